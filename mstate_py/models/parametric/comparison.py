"""Fitted hazards beside estimates that assume no shape, as tables to draw."""

import numpy as np
import pandas as pd

from ...core.arrays import Floats, ratio, root, running_total
from ...core.intervals import critical_value
from ...plots.style import with_arrow
from .families import Family
from .likelihood import Stays
from .rates import ParametricRates
from .training import Training

_MOST_BINS, _POINTS = 25, 300


def fitted_and_crude(
    training: Training,
    rates: ParametricRates,
    sigma: Floats,
    cumulative: bool,
    conf_int: float,
    until: float | None,
) -> pd.DataFrame:
    """Return transition, curve, time, hazard, lower and upper, for covariates at their means.

    The fitted curves go on ``until`` a time, if that is past follow-up.
    """
    tables = []
    for key, stays in training.stays.items():
        family, own = rates.families[key], rates.parameters[key]
        risk = stays.weight * np.exp(stays.linear_predictor(rates.beta))
        edges, crude = _breslow(stays, risk) if cumulative else _binned_rates(stays, risk)
        times = _times_to_draw(family, edges, cumulative)
        if until is not None and until > times[-1]:
            times = np.append(times, np.linspace(times[-1], until, _POINTS)[1:])
        value, slope = _fitted(family, rates.beta[own], times, cumulative)
        error = root(np.einsum("ij,ij->i", slope @ sigma[np.ix_(own, own)], slope))
        factor = np.exp(np.minimum(critical_value(conf_int) * error, 50))
        curves = {
            "Nonparametric": {"time": edges.repeat(2)[1:-1], "hazard": crude.repeat(2)},
            "Fitted": {
                "time": times,
                "hazard": value,
                "lower": value / factor,
                "upper": value * factor,
            },
        }
        for name, columns in curves.items():
            tables.append(
                pd.DataFrame(columns).assign(transition=with_arrow(stays.label), curve=name)
            )
    return pd.concat(tables, ignore_index=True)


def _times_to_draw(family: Family, edges: Floats, cumulative: bool) -> Floats:
    """Follow the events, take in both sides of each break, and keep off a pole at the start."""
    by_events = np.interp(np.linspace(0, len(edges) - 1, _POINTS), np.arange(len(edges)), edges)
    beside = family.breaks + 1e-6 * np.abs(family.breaks)
    evenly = np.linspace(edges[0], edges[-1], _POINTS)
    first = edges[0] if cumulative else edges[0] + (edges[1] - edges[0]) / 4
    times = np.concatenate([by_events, evenly, family.breaks, beside])
    return np.unique(np.clip(times, first, edges[-1]))


def _fitted(
    family: Family, theta: Floats, times: Floats, cumulative: bool
) -> tuple[Floats, Floats]:
    """Return the hazard, or its integral from the first time, and the slopes of its logarithm."""
    if cumulative:
        curve = family.curve(theta, times)
        value = curve.value - curve.value[0]
        return value, ratio(curve.slope - curve.slope[0], value[:, None])
    with np.errstate(all="ignore"):
        logs = family.log_hazard(theta, family.event_features(times), 0 * times)
    return np.nan_to_num(np.exp(logs.value)), logs.slope * np.isfinite(logs.value)[:, None]


def _breslow(stays: Stays, risk: Floats) -> tuple[Floats, Floats]:
    """Return the edges of the steps of the cumulative hazard, and its value on each."""
    times, which = np.unique(stays.stop[stays.events], return_inverse=True)

    def before(ends: Floats) -> Floats:
        return np.bincount(np.searchsorted(times, ends, "right"), risk, len(times) + 1).cumsum()[
            :-1
        ]

    # A row of length zero is at risk of its own event, as is everyone who starts with it.
    first = stays.start.min()
    at_risk = before(np.where(stays.start == first, -np.inf, stays.start)) - before(stays.stop)
    jumps = ratio(np.bincount(which, stays.weight[stays.events]), at_risk)
    return np.concatenate([[first], times, [stays.stop.max()]]), running_total(jumps)


def _binned_rates(stays: Stays, risk: Floats) -> tuple[Floats, Floats]:
    """Return the edges of bins, and in each the events over the time at risk."""
    times, first, last = stays.stop[stays.events], stays.start.min(), stays.stop.max()
    shares = np.linspace(0, 1, min(int(np.sqrt(len(times) / 2)) + 2, _MOST_BINS + 1))
    edges = np.unique([first, *np.quantile(times, shares[1:-1]), last])
    events = np.bincount(
        np.searchsorted(edges[1:-1], times), stays.weight[stays.events], len(edges) - 1
    )
    exposure = [risk @ (np.clip(edge, stays.start, stays.stop) - stays.start) for edge in edges]
    return edges, ratio(events, np.diff(exposure))
