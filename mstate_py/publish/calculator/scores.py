"""The result of ``validate``, as the page shows it."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...core.errors import MstateError, listing, warn
from ...prediction.predictor import Predictor
from ...validation.measures import KEYS
from ...validation.result import Validation
from ...validation.sources import Asked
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


def _origins(validation: Validation, model: Predictor) -> dict[str, str]:
    """Refuse another model's scores. Return the model's name for each state scored from."""
    remedy = "Pass the result of validate or cross_validate for the calculator's own model."
    for scored in validation.inner.models:
        if what := scored.difference(model):
            raise MstateError(f"validation= scores a model with other {what}. {remedy}")
    source, origins = Asked("The model", model, False, 1, None), {}
    for each in validation.inner.predicted:
        start = each.landmark.start
        try:
            source.offer(start).sums(each.outcomes, start)
        except MstateError:
            raise MstateError(
                f"validation= scores {listing(outcome.name for outcome in each.outcomes)} from "
                f"{start.name!r}, but the model has {listing(model.tmat.states, 12)}. {remedy}"
            ) from None
        origins[start.name] = source.origin(start)
    return origins


def _heading(validation: Validation, least: int) -> str:
    """Say how the scores were made, and on how many patients."""
    subjects = np.hstack([each.landmark.subjects for each in validation.inner.predicted])
    size = f"about {to_multiple(len(np.unique(subjects)), least):,} patients"
    title = validation.inner.heading[0]
    if title == "Validation":
        caution = "too kind if the model was fitted to them"
        how = "not cross-validated" if validation.inner.models else "from given predictions"
        return f"Scored on {size}, {how} ({caution})"
    return f"{title}, on {size}"


def scores_of(
    validation: Validation, model: Predictor, names: Mapping[str, str], unit: str, least: int
) -> Scores:
    """Lay out the scores with round counts, leaving out those that rest on a few patients."""
    table, counts = validation.table, validation.counts
    if table["model"].nunique() > 1:
        raise MstateError(
            f"validation= scores several models ({listing(table['model'].unique())}). "
            "Validate the calculator's model alone."
        )
    origins = _origins(validation, model)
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
        setting = f"From {names[origins[origin]]} at time {s:g}; {sizes}"
        word = re.sub("^(year|month|week|day|hour)s$", r"\1", unit) if time == 1 else unit
        outcome = f"{names.get(to, to)} at {time:g} {word}".strip()
        rows.append((outcome, setting, [_cell(row) for _, row in own.iterrows()]))
    level = f"{100 * validation.inner.conf_int:g}"
    return Scores(_heading(validation, least), level, [_MEASURES[m] for m in measures], rows)


def _cell(row: pd.Series) -> tuple[str, str]:
    estimate = "–" if pd.isna(row["estimate"]) else f"{row['estimate']:z.2f}"
    return estimate, "" if pd.isna(row["lower"]) else f"{row['lower']:z.2f} to {row['upper']:z.2f}"
