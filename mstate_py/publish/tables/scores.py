"""The table of ``validate`` and ``cross_validate``."""

import pandas as pd

from ...validation.measures import KEYS, MEASURES
from ...validation.result import Validation
from .predictions import start, when_names
from .sheet import Grid, Heading, Sheet
from .wording import Wording, figure, interval_name, p_text

_COUNTS = {"n": "Subjects", "events": "Events", "censored": "Censored"}
_MEASURES = {
    "brier": ("Brier score", 1, 3),
    "scaled_brier": ("Scaled Brier score, %", 100, 1),
    "auc": ("AUC", 1, 3),
    "observed": ("Observed risk, %", 100, 1),
    "expected": ("Expected risk, %", 100, 1),
    "oe_ratio": ("Observed/expected", 1, 2),
    "calibration_intercept": ("Calibration intercept", 1, 2),
    "calibration_slope": ("Calibration slope", 1, 2),
    "integrated_brier": ("Integrated Brier score", 1, 3),
}
"""Each measure's name, what it is multiplied by, and its decimals."""


def validation_sheet(result: Validation, words: Wording) -> Sheet:
    """Put the models side by side, with their differences; or the times, for one model."""
    scores, interval = result.table, interval_name(result.inner.conf_int)
    models = [str(model) for model in scores["model"].unique()]
    states = [str(state) for end in ("from", "to") for state in scores[end].unique()]
    words.check(dict.fromkeys(models, ()), dict.fromkeys(states))
    places = _places(scores, words, by_time=len(models) > 1)
    spanner, grid = f"Estimate ({interval})", Grid()

    def place(row: pd.Series, model: str) -> tuple[str, Heading]:
        section, when = places[tuple(row[KEYS])]
        return section, Heading(spanner, words.variable(model) if len(models) > 1 else when)

    def text(row: pd.Series) -> str:
        _, factor, digits = _MEASURES[row["measure"]]
        return words.estimate((factor * row[["estimate", "lower", "upper"]]), digits=digits)

    for _, row in result.counts.iterrows():
        for model in models if tuple(row[KEYS]) in places else ():
            section, heading = place(row, model)
            for name, label in _COUNTS.items():
                grid.put(section, label, heading, figure(round(row[name], 1)))
    for _, row in scores.sort_values("measure", key=_rank, kind="stable").iterrows():
        section, heading = place(row, str(row["model"]))
        grid.put(section, _MEASURES[row["measure"]][0], heading, text(row))
    for _, row in result.contrasts[result.contrasts["reference"].isin(models)].iterrows():
        pair = f"{words.variable(row['model'])} − {words.variable(row['reference'])}"
        cell = places[tuple(row[KEYS])][0], _MEASURES[row["measure"]][0]
        grid.put(*cell, Heading(pair, f"Difference ({interval})"), text(row))
        if words.p:
            grid.put(*cell, Heading(pair, "p"), p_text(row["p"]))
    has_auc = (scores["measure"] == "auc").any()
    short = "AUC, area under the ROC curve; " * bool(has_auc) + "CI, confidence interval"
    method = [
        line.removeprefix("Validation. ") for line in result.inner.heading if line != "Validation"
    ]
    notes = [short, start(scores, words), *method, *result.inner.notes]
    return grid.sheet("Predictive performance", "", notes)


def _rank(measures: pd.Series) -> pd.Series:
    return measures.astype(str).map(MEASURES.index)


def _places(
    scores: pd.DataFrame, words: Wording, by_time: bool
) -> dict[tuple[object, ...], tuple[str, str]]:
    """Return the section and the time's name for each outcome, landmark and time."""
    keys, places = scores[KEYS].drop_duplicates(), {}
    for key, when in zip(keys.itertuples(index=False), when_names(keys, words), strict=True):
        origin, section = (words.state(str(state)) for state in key[:2])
        section += f", from {origin}" * (keys["from"].nunique() > 1)
        section += f", {when.replace('Time', 'time', 1)}" * by_time
        places[tuple(key)] = section, when
    return places
