"""The scores of Gray's (1988) test in one stratum, and their covariance.

Arrays of counts are groups × event times. ``h`` estimates how many of a group would be under
observation if nobody failed, and ``free`` is one minus the incidence of all groups pooled.
"""

import numpy as np

from ..compute.compiled import Loop, inner
from ..core.arrays import Floats
from ..core.errors import MstateError


def gray_scores(at_risk: Floats, own: Floats, every: Floats, rho: float) -> tuple[Floats, Floats]:
    """Test a cause, given its ``own`` events and those of ``every`` cause."""
    n_groups, n_times = at_risk.shape
    survival, free = np.ones((n_groups, n_times + 1)), np.ones(n_times + 1)
    counts = at_risk, own, every, rho, survival, free
    _score(*counts, room := np.zeros((3, n_groups)))
    if not np.isfinite(score := room[0].copy()).all():
        raise MstateError(
            f"With rho={rho:g} an event gets an infinite weight, because the pooled incidence has "
            "reached 1 before it. Use a rho of 0 or more."
        )
    covariance, later = np.zeros((2, n_groups, n_groups))
    _covariance(*counts, covariance, later, room)
    return score, covariance


@inner
def _ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom != 0 else 0.0


@inner
def _observed(
    at_risk: Floats, own: Floats, survival: Floats, t: int, h: Floats
) -> tuple[float, float]:
    """Fill h at one time. Returns its total, and the number of events."""
    h_total, events = 0.0, 0.0
    for g in range(len(h)):
        h[g] = _ratio(at_risk[g, t], survival[g, t])
        h_total, events = h_total + h[g], events + own[g, t]
    return h_total, events


@inner
def _weight(free: float, rho: float, h: Floats, events: float) -> float:
    """Weigh a time, unless it says nothing for want of an event or of a second group."""
    n_present = 0
    for size in h:
        n_present += size > 0
    return np.maximum(free, 0.0) ** rho if events and n_present > 1 else 0.0


@Loop
def _score(
    at_risk: Floats,
    own: Floats,
    every: Floats,
    rho: float,
    survival: Floats,
    free: Floats,
    room: Floats,
) -> None:
    """Run forward in time, filling ``room[0]``, and ``survival`` and ``free`` after their ones."""
    n_groups, n_times = at_risk.shape
    score, incidence, h = room[0], room[1], room[2]
    for t in range(n_times):
        h_total, events = _observed(at_risk, own, survival, t, h)
        weight, extended = _weight(free[t], rho, h, events), 0.0
        for g in range(n_groups):
            extended += h[g] * (1 - incidence[g])
        for g in range(n_groups):
            score[g] += weight * (own[g, t] - h[g] * (1 - incidence[g]) * _ratio(events, extended))
            incidence[g] += _ratio(own[g, t], h[g])
            survival[g, t + 1] = survival[g, t] * (1 - _ratio(every[g, t], at_risk[g, t]))
        free[t + 1] = free[t] - events / h_total


@Loop
def _covariance(
    at_risk: Floats,
    own: Floats,
    every: Floats,
    rho: float,
    survival: Floats,
    free: Floats,
    covariance: Floats,
    later: Floats,
    room: Floats,
) -> None:
    """Run backward, adding up how a jump of each kind in group j moves every group's score.

    It does so at once, by ``direct``, and through the events that follow, by ``later[j]``.
    """
    n_groups, n_times = at_risk.shape
    h, direct, by_own = room[0], room[1], room[2]
    for t in range(n_times - 1, -1, -1):
        h_total, events = _observed(at_risk, own, survival, t, h)
        weight, jump = _weight(free[t], rho, h, events), events / h_total
        for j in range(n_groups):
            odds, other = _ratio(free[t + 1], survival[j, t + 1]), every[j, t] - own[j, t]
            if other:
                size = _untied(other, at_risk[j, t]) * _ratio(other, h[j] ** 2)
                _add_square(covariance, later[j], size * odds**2)
            if events:
                for g in range(n_groups):
                    direct[g] = weight * h[g] * ((g == j) - h[j] / h_total)
                    by_own[g] = direct[g] + (1 - odds) * later[j, g]
                    later[j, g] += direct[g] * _ratio(jump, free[t])
                size = _untied(events, h_total * survival[j, t]) * _ratio(jump, h[j])
                _add_square(covariance, by_own, size)


@inner
def _untied(events: float, at_risk: float) -> float:
    """Return the hypergeometric correction for tied events."""
    return 1 - _ratio(events - 1, at_risk - 1) if events > 1 else 1.0


@inner
def _add_square(total: Floats, vector: Floats, size: float) -> None:
    for i in range(len(vector)):
        scaled = size * vector[i]
        for j in range(len(vector)):
            total[i, j] += scaled * vector[j]
