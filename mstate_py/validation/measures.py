"""From predictions to the tables of scores and of differences between models."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import combinations

import numpy as np
import pandas as pd

from ..core.arrays import ratio
from ..core.errors import MstateError, one_of, warn
from ..core.intervals import chi_square_p, interval
from ..core.tables import Subjects, as_list
from ..core.times import is_after
from . import calibration, scores
from .cells import Cell, Estimate, Predicted
from .landmark import Landmark
from .sources import NULL

ALL_STATES = "all states"
FEW_CASES = 10
KEYS = ["from", "to", "s", "time"]
MEASURES = (
    *("brier", "scaled_brier", "auc", "observed", "expected", "oe_ratio"),
    *("calibration_intercept", "calibration_slope", "integrated_brier"),
)
_RULES = {
    "auc": scores.auc,
    "calibration_intercept": calibration.intercept,
    "calibration_slope": calibration.slope,
}
NEEDS_GRID = (
    "integrated_brier needs several times, with every step from the landmark to the last under a "
    "quarter of the whole, such as five or more evenly spaced ones."
)
_ROUNDING = 1e-14
"""A score or an error below this is what rounding leaves of zero."""
_CONTRASTED = ("brier", "scaled_brier", "auc", "integrated_brier")
_ADVICE = {
    "cases": f"Fewer than {FEW_CASES} subjects are known to have, or to lack, an outcome, so its "
    "scores and intervals are unreliable; with none, some are missing",
    "weights": "The weights for censoring are extreme, so the scores rest on few subjects. Choose "
    "an earlier time, or a simpler model of censoring",
    "sure": "Some predictions of 0 or 1 proved wrong. For calibration they are moved by "
    f"{calibration.SUREST:g}, and may dominate it",
    "slope": "There is no calibration slope where the predictions are all equal, or separate the "
    "outcomes completely",
}

Row = dict[str, object]
ByModel = dict[str, Estimate]


def read_measures(given: str | Iterable[str] | None) -> list[str]:
    chosen = [one_of("measures", name, MEASURES) for name in as_list(given)]
    if given is not None and not chosen:
        raise MstateError("measures must name at least one measure.")
    return [name for name in MEASURES if name in chosen or given is None]


def has_fine_grid(landmark: Landmark) -> bool:
    """Say whether the times lie close enough together to integrate a score from the landmark."""
    steps = np.diff(landmark.times, prepend=landmark.s)
    return bool(is_after(steps.sum(), 4 * steps.max()))


def tidy(rows: Sequence[Row] | pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    """Make a table whose names sort in the order in which they first appear."""
    table = pd.DataFrame(rows, columns=columns)
    for name in table.columns.intersection(["model", "reference", "from", "to", "measure"]):
        table[name] = pd.Categorical(table[name], table[name].unique())
    return table


def _bounds(measure: str, value: float, se: float, top: float, level: float) -> list[float]:
    """Return an interval from the scale that suits the measure."""
    estimate, error = np.array([value]), np.array([se])
    if measure == "scaled_brier":
        upper, lower = 1 - np.array(interval(1 - estimate, error, level, "log", np.inf))
    elif measure == "oe_ratio":
        lower, upper = interval(estimate, error, level, "log", np.inf)
    elif measure.startswith("calibration") or measure == "difference":
        lower, upper = interval(estimate, error, level, "plain", np.inf, -np.inf)
    else:
        lower, upper = interval(estimate, error, level, "logit", top)
    return [lower[0], upper[0]]


@dataclass
class Scoring:
    """Gathers the rows of the tables, and what is doubtful about them."""

    measures: Collection[str]
    conf_int: float
    rows: list[Row] = field(default_factory=list)
    differences: list[Row] = field(default_factory=list)
    counts: list[Row] = field(default_factory=list)
    doubts: dict[str, list[str]] = field(default_factory=lambda: {kind: [] for kind in _ADVICE})

    def add(self, predicted: Predicted) -> None:
        """Score everything from one landmark. The Brier score starts there at 0."""
        landmark, areas = predicted.landmark, dict[str, ByModel]()
        has_total = landmark.start.are_all_states(predicted.outcomes)
        # By the trapezoid rule, each time stands for half the way to both of its neighbours.
        edges = np.concatenate([[landmark.s], landmark.times, landmark.times[-1:]])
        shares = (edges[2:] - edges[:-2]) / (2 * (edges[-1] - edges[0]))
        for share, cells in zip(shares, predicted.by_time(), strict=True):
            self.doubts["weights"] += cells[0].horizon.doubts()
            briers = {cell.name: self._add_cell(cell) for cell in cells}
            if has_total:
                briers[ALL_STATES] = reduce(_sum, briers.values())
                self._add_brier(cells[0].key | {"to": ALL_STATES}, briers[ALL_STATES])
            for name, found in briers.items():
                part = {model: each * share for model, each in found.items()}
                areas[name] = _sum(areas[name], part) if name in areas else part
        if has_fine_grid(landmark):
            for name, found in areas.items():
                self._record(cells[0].key | {"to": name}, "integrated_brier", found)

    def _add_cell(self, cell: Cell) -> ByModel:
        """Record every measure of a cell, and return the Brier scores."""
        models, key = list(cell.predicted.risks), cell.key
        briers = {NULL: cell.estimate(scores.null_brier, None)}
        briers |= {model: cell.estimate(scores.brier, model) for model in models}
        self._add_brier(key, briers)
        if {"observed", "expected", "oe_ratio"} & set(self.measures):
            seen = cell.estimate(scores.observed, None)
            if not min(cell.counts[:2]):
                seen = replace(seen, terms=seen.terms * np.nan)
            means = {model: cell.with_error(scores.expected(cell.cases(model))) for model in models}
            self._record(key, "observed", dict.fromkeys(models, seen))
            self._record(key, "expected", means)
            self._record(key, "oe_ratio", {model: seen / means[model] for model in models})
        for measure, rule in _RULES.items():
            if measure in self.measures:
                found = {model: cell.estimate(rule, model) for model in models}
                self._record(key, measure, found)
                if measure == "calibration_slope":
                    self._check_calibration(cell, found)
        having, lacking, unknown = cell.counts
        self.counts.append(key | {"n": sum(cell.counts), "events": having, "censored": unknown})
        if min(having, lacking) < FEW_CASES:
            self.doubts["cases"].append(f"{having:,.0f} with and {lacking:,.0f} without {cell}")
        return briers

    def _check_calibration(self, cell: Cell, slopes: ByModel) -> None:
        for model, slope in slopes.items():
            cases = cell.cases(model)
            if (wrong := (cases.risk == ~cases.outcome) & (cases.inverse > 0)).any():
                who = Subjects(cell.horizon.landmark.ids).name(wrong)
                self.doubts["sure"].append(f"{model!r} for {who} on {cell}")
            if np.isnan(slope.value) and min(cell.counts[:2]):
                self.doubts["slope"].append(f"{model!r} on {cell}")

    def _add_brier(self, key: Row, briers: ByModel) -> None:
        self._record(key, "brier", briers)
        null = briers[NULL]
        scaled = {model: (null - each) / null for model, each in briers.items() if model != NULL}
        self._record(key, "scaled_brier", scaled)

    def _record(self, key: Row, measure: str, found: Mapping[str, Estimate]) -> None:
        if measure not in self.measures:
            return
        key, top = key | {"measure": measure}, 2 if key["to"] == ALL_STATES else 1
        for model, each in found.items():
            self.rows.append({"model": model} | key | self._numbers(measure, each, top))
        for reference, model in combinations(found, 2) if measure in _CONTRASTED else ():
            numbers = self._numbers("difference", found[model] - found[reference], top)
            self.differences.append({"model": model, "reference": reference} | key | numbers)

    def _numbers(self, scale: str, found: Estimate, top: float) -> Row:
        value, se = (0.0 if abs(each) < _ROUNDING else each for each in (found.value, found.se))
        lower, upper = _bounds(scale, value, se, top, self.conf_int)
        return {"estimate": value, "se": se, "lower": lower, "upper": upper}

    def warn(self) -> None:
        """Give one warning for each kind of doubt."""
        for kind, places in self.doubts.items():
            if places:
                more = f"; and {len(places) - 3:,} more" if len(places) > 3 else ""
                warn(f"{_ADVICE[kind]}: {'; '.join(places[:3])}{more}.")

    def table(self, of_null: bool) -> pd.DataFrame:
        """Return the scores of the models, or those of a model without covariates."""
        rows = [row for row in self.rows if (row["model"] == NULL) == of_null]
        table = tidy(rows, ["model", *KEYS, "measure", "estimate", "se", "lower", "upper"])
        table["measure"] = table["measure"].cat.set_categories(list(self.measures))
        return table.sort_values(["model", *KEYS, "measure"], ignore_index=True)

    def contrasts(self) -> pd.DataFrame:
        keys = ["model", "reference", *KEYS, "measure"]
        table = tidy(self.differences, [*keys, "estimate", "se", "lower", "upper"])
        z = ratio(table["estimate"].to_numpy(float), table["se"].to_numpy(float), np.nan)
        return table.assign(p=chi_square_p(z**2, 1)).sort_values(keys, ignore_index=True)


def _sum(first: ByModel, second: ByModel) -> ByModel:
    return {model: each + second[model] for model, each in first.items()}
