"""Pooling tables of predictions, row by row."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..core.arrays import Bools, Floats, ratio
from ..core.errors import MstateError, listing, warn
from ..core.intervals import interval
from ..prediction.table import Prediction
from .rubin import Combined

SCALES = ("logit", "log-log", "log", "plain")
_VALUES = ("probability", "time_in_state", "estimate")
_ERRORS = ("se", "lower", "upper", "mc_se", "band_lower", "band_upper")


def pool_tables(
    tables: Sequence[pd.DataFrame], scale: str, conf_int: float, dfcom: float
) -> Prediction:
    """Pool probabilities and times as shares on a scale; ratios by their logs; the rest plainly."""
    (name, keys), attrs = _columns(tables), tables[0].attrs
    tables = [_in_order_of(keys, table, number) for number, table in enumerate(tables, 1)]
    values, se = (np.array([table[n].to_numpy(float) for table in tables]) for n in (name, "se"))
    if name == "estimate":
        is_ratio = np.asarray(keys["contrast"] == "ratio")
        top, bottom, scale = np.full(len(keys), np.inf), np.where(is_ratio, 0, -np.inf), "log"
        unit, scaled = np.ones(len(keys)), is_ratio & (values > 0).all(axis=0)
        conf_types = np.where(is_ratio, "log", "plain")
    else:
        span = keys["time"] - keys.get("s", 0) if name == "time_in_state" else np.ones(len(keys))
        top = unit = np.asarray(span, dtype=float)
        shares, bottom = ratio(values, top), np.zeros(len(keys))
        scaled = ((shares > 1e-12) & (shares < 1 - 1e-12)).all(axis=0) & (scale != "plain")
        conf_types = np.full(len(keys), "logit" if scale == "plain" else scale)
    pooled = _on_scale(values, se, unit, scaled, scale, dfcom)
    critical, (lower, upper) = pooled.critical(conf_int), np.empty((2, len(keys)))
    for kind in set(conf_types.tolist()):
        own = conf_types == kind
        limits = top[own], bottom[own], critical[own]
        lower[own], upper[own] = interval(
            pooled.value[own], pooled.se[own], conf_int, kind, *limits
        )
    errors = {"se": pooled.se, "lower": lower, "upper": upper, "df": pooled.df, "fmi": pooled.fmi}
    found = Prediction(keys.assign(**{name: pooled.value}, **errors))
    found.attrs = {**attrs, "conf_int": conf_int}
    return found


def _on_scale(
    values: Floats, se: Floats, unit: Floats, scaled: Bools, scale: str, dfcom: float
) -> Combined:
    """Pool some columns, as shares of their ``unit``, on a scale, and bring the result back."""
    pooled = Combined.of(values, se, dfcom)
    if scaled.any():
        unit = unit[scaled]
        linked, slope = _link(values[:, scaled] / unit, scale)
        own = Combined.of(linked, se[:, scaled] / unit * slope, dfcom)
        share = _inverse_link(own.value, scale)
        own = own._replace(value=share * unit, se=own.se / _link(share, scale)[1] * unit)
        for column, found in zip(pooled, own, strict=True):
            column[scaled] = found
    return pooled


def _link(p: Floats, scale: str) -> tuple[Floats, Floats]:
    """Return shares on a scale, and the size of its slope there."""
    if scale == "logit":
        return np.log(p / (1 - p)), 1 / (p * (1 - p))
    if scale == "log-log":
        return np.log(-np.log(p)), -1 / (p * np.log(p))
    return np.log(p), 1 / p


def _inverse_link(value: Floats, scale: str) -> Floats:
    if scale == "logit":
        return 1 / (1 + np.exp(-value))
    return np.exp(-np.exp(value) if scale == "log-log" else value)


def _columns(tables: Sequence[pd.DataFrame]) -> tuple[str, pd.DataFrame]:
    """Return the name of the estimates, and the columns that say what each row is."""
    first = tables[0]
    name = next((name for name in _VALUES if name in first), "")
    needed = {name, "se", "time", *(["contrast"] if name == "estimate" else [])}
    if not needed <= set(first) or "fmi" in first:
        raise MstateError(
            "results must be fits, or tables from predict, time_in_state or contrast that are not "
            f"yet pooled. These have the columns {listing(first.columns, 12)}."
        )
    for number, table in enumerate(tables, 1):
        if odd := set(table) ^ set(first):
            raise MstateError(
                f"Results 1 and {number} differ in the columns {listing(sorted(odd))}."
            )
    if "band_lower" in first:
        warn("Simultaneous bands cannot be pooled, so the result has only pointwise intervals.")
    keys = pd.DataFrame(first).drop(columns=[name, *_ERRORS], errors="ignore")
    return name, keys.reset_index(drop=True)


def _in_order_of(keys: pd.DataFrame, table: pd.DataFrame, number: int) -> pd.DataFrame:
    wanted, own = (pd.MultiIndex.from_frame(t[list(keys)].astype(object)) for t in (keys, table))
    if own.equals(wanted):
        return table
    odd = wanted.symmetric_difference(own, sort=False)
    if not len(odd) and own.is_unique and wanted.is_unique:
        return table.take(own.get_indexer(wanted))
    example = ", ".join(f"{n} {v}" for row in odd[:1] for n, v in zip(keys, row, strict=True))
    raise MstateError(
        f"Results 1 and {number} differ in their rows"
        + (f": only one has {example}" if example else "")
        + ". Ask each fit for the same patients, states and times."
    )
