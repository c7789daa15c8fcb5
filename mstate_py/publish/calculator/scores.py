"""The result of ``validate``, as the page shows it."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from ...core.errors import MstateError, listing, warn
from ...validation.measures import KEYS
from ...validation.result import Validation
from ..pooling.rounding import to_multiple

_MEASURES = {
    "auc": ("AUC", "An AUC of 0.5 is chance, and 1 is perfect."),
    "brier": ("Brier score", "A lower Brier score is better."),
    "scaled_brier": ("Scaled Brier score", "A scaled score of 0 is that of one risk for all."),
    "oe_ratio": ("Observed / expected", "The ideal ratio of observed to expected is 1."),
    "calibration_slope": ("Calibration slope", "The ideal slope is 1."),
}


class Scores(NamedTuple):
    """A table of text. A row has an outcome, its setting, and each estimate with its limits."""

    heading: str
    level: str
    measures: list[tuple[str, str]]
    rows: list[tuple[str, str, list[tuple[str, str]]]]


def scores_of(validation: Validation, names: Mapping[str, str], unit: str, least: int) -> Scores:
    """Lay out the scores with round counts, leaving out those that rest on a few patients."""
    table, counts = validation.table, validation.counts
    if table["model"].nunique() > 1:
        raise MstateError(
            f"validation= scores several models ({listing(table['model'].unique())}). "
            "Validate the calculator's model alone."
        )
    without = counts["n"] - counts["events"] - counts["censored"]
    enough = counts[(counts["events"] >= least) & (without >= least)]
    measures = [name for name in _MEASURES if name in set(table["measure"])]
    if enough.empty or not measures:
        raise MstateError(
            f"validation= has nothing to show. It needs one of {listing(_MEASURES)}, for an "
            f"outcome that {least} patients had and {least} did not."
        )
    if len(enough) < len(counts):
        warn(
            f"The page leaves out {len(counts) - len(enough)} of the validation's {len(counts)} "
            f"outcomes, which fewer than {least} patients had, or fewer than {least} did not."
        )
    rows = []
    for i, (origin, to, s, time, n, events) in enumerate(enough[[*KEYS, "n", "events"]].to_numpy()):
        own = table.merge(enough[KEYS].iloc[[i]]).set_index("measure").reindex(measures)
        n, events = (to_multiple(int(each), least) for each in (n, events))
        sizes = f"about {n:,} patients, {events:,} events"
        setting = f"From {names.get(origin, origin)} at time {s:g}; {sizes}"
        word = re.sub("^(year|month|week|day|hour)s$", r"\1", unit) if time == 1 else unit
        outcome = f"{names.get(to, to)} at {time:g} {word}".strip()
        rows.append((outcome, setting, [_cell(row) for _, row in own.iterrows()]))
    level = f"{100 * validation.inner.conf_int:g}"
    return Scores(validation.inner.heading[0], level, [_MEASURES[m] for m in measures], rows)


def _cell(row: pd.Series) -> tuple[str, str]:
    estimate = "–" if pd.isna(row["estimate"]) else f"{row['estimate']:z.2f}"
    return estimate, "" if pd.isna(row["lower"]) else f"{row['lower']:z.2f} to {row['upper']:z.2f}"
