"""The tables behind the calibration and decision curves."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from ..core.arrays import Floats, root
from ..core.intervals import band_quantile, critical_value
from . import scores
from .calibration import Curve, chance
from .cells import Cell
from .measures import tidy

TREAT_ALL = "treat all"
_BINS = 50


def _joined(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat(parts, ignore_index=True)
    return tidy(table, list(table.columns))


def calibration_table(cells: Sequence[Cell], conf_int: float) -> pd.DataFrame:
    """Return the observed risk along each model's predictions, with intervals and a band."""
    models = cells[0].predicted.risks
    return _joined([_calibration(cell, model, conf_int) for model in models for cell in cells])


def _calibration(cell: Cell, model: str, conf_int: float) -> pd.DataFrame:
    curve = Curve.of(cell.cases(model))
    coefficients, basis = cell.estimates(curve.coefficients, model), curve.basis
    odds = np.array([each.value for each in coefficients]) @ basis
    # The triangular factor has the covariance of all the subjects' terms, in a few rows.
    terms = np.linalg.qr(np.nan_to_num([each.terms for each in coefficients]).T, mode="r") @ basis
    se, seen = root((terms**2).sum(axis=0)), chance(odds)
    columns = {"predicted": curve.risks, "observed": seen, "se": se * seen * (1 - seen)}
    widths = {"": critical_value(conf_int), "band_": band_quantile(terms, conf_int)}
    for kind, width in widths.items():
        columns[f"{kind}lower"] = chance(odds - width * se)
        columns[f"{kind}upper"] = chance(odds + width * se)
    return pd.DataFrame({"model": model} | cell.key | columns)


def spread_table(cells: Sequence[Cell]) -> pd.DataFrame:
    """Return a histogram of each model's predictions: the share in each bin, at its middle."""
    parts = []
    for cell in cells:
        cases = {model: cell.cases(model) for model in cell.predicted.risks}
        top = max(each.risk.max() for each in cases.values()) or 1.0
        for model, each in cases.items():
            share, edges = np.histogram(each.risk, _BINS, (0, top), weights=each.share)
            columns = {"predicted": (edges[1:] + edges[:-1]) / 2, "share": share}
            parts.append(pd.DataFrame({"model": model} | cell.key | columns))
    return _joined(parts)


def benefit_table(cells: Sequence[Cell], thresholds: Floats, conf_int: float) -> pd.DataFrame:
    """Return the net benefit of each model, and of treating everyone, at each threshold."""
    parts, width = [], critical_value(conf_int)
    for model in [*cells[0].predicted.risks, None]:
        for cell in cells:
            rules = (partial(scores.net_benefit, threshold=each) for each in thresholds)
            found = (cell.estimate(rule, model) for rule in rules)
            value, se = np.array([(each.value, each.se) for each in found]).T
            columns = {"threshold": thresholds, "estimate": value, "se": se}
            columns |= {"lower": value - width * se, "upper": value + width * se}
            name = TREAT_ALL if model is None else model
            parts.append(pd.DataFrame({"model": name} | cell.key | columns))
    return _joined(parts)
