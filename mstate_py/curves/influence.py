"""Each unit's influence on a curve at chosen times, and the simultaneous band that follows."""

import numpy as np

from ..core.arrays import Floats, Ints, root, running_total
from ..core.display import spread_rows
from ..core.errors import refuse_if_large
from ..core.intervals import MOST_BAND_TIMES, band_quantile, critical_value
from ..core.times import steps_until
from ..probabilities.influence import Block
from ..probabilities.recursion import jobs_of, unchanged
from ..probabilities.steps import PRODUCT, errors_of
from ..states.matrix import CENSORED
from .curve import Curve
from .nelson_aalen import ExponentialCurve

_NUMBERS_AT_ONCE = 20_000_000
_FEWEST_BAND_TIMES = 50


def unit_influence(
    curve: Curve, state: int, times: Floats, integrate: bool = False
) -> tuple[Ints, Floats]:
    """Return the units' codes, and units × times of their influence on a state's probability.

    With ``integrate`` it is on the time in that state since the origin. ``times`` must be sorted.
    Units are clusters or subjects, with codes that all groups of a fit share. The influence is the
    derivative by a unit's weight times ``curve.scale``, so its squares sum to the variance.
    """
    from scipy.sparse import csr_array

    codes, unit = curve.episodes.units()
    what = f"The influence of {len(codes):,} subjects or clusters at {len(times):,} times"
    refuse_if_large(what, len(codes) * len(times), "Ask for fewer times.")
    by_unit = csr_array((curve.scale, (unit, np.arange(len(unit)))))
    found, block = np.empty((len(codes), len(times))), max(_NUMBERS_AT_ONCE // 4 // len(unit), 1)
    for at in range(0, len(times), block):
        own = slice(at, at + block)
        found[:, own] = by_unit @ _by_episode(curve, state, times[own], integrate)
    return codes, found


def _by_episode(curve: Curve, state: int, times: Floats, integrate: bool) -> Floats:
    """Return episodes × times of the derivative by each episode's weight.

    One backward sweep gives the derivative by every jump d/Y. An episode is part of Y for a run of
    its state's jumps, which is a difference of cumulative sums, and part of d for at most one.
    """
    if isinstance(curve, ExponentialCurve):
        return curve.by_episode(state, times, integrate)
    episodes, steps, states = curve.episodes, curve.steps, np.eye(curve.episodes.n_states)
    stops, spans = steps_until(curve.time, times), np.append(curve.origin, times)
    jobs = jobs_of(curve.start[None], 0, stops, times=spans if integrate else None)
    errors = errors_of(episodes.nelson_aalen(episodes.observed_model(), None))
    patient, readout = unchanged(steps, errors), states[:, [state]]
    by_log_jump = Block(steps, patient, jobs, PRODUCT).influence(errors, readout)[0][..., 0]
    step = np.repeat(np.arange(len(curve.time)), np.diff(steps.first))
    origin, target = steps.origin[steps.transition], steps.target[steps.transition]
    by_event = by_log_jump / (steps.size * episodes.at_risk()[origin, step])[:, None]

    found = np.zeros((len(episodes.state), len(times)))
    for a in np.unique(origin):
        rows, jumps = np.flatnonzero(episodes.state == a), np.flatnonzero(origin == a)
        total = running_total(by_event[jumps] * steps.size[jumps, None])
        first, end = np.searchsorted(step[jumps], [episodes.first[rows], episodes.end[rows]])
        found[rows] = total[first] - total[end]
        for b in np.unique(target[jumps]):
            moved, own = rows[episodes.to[rows] == b], jumps[target[jumps] == b]
            found[moved] += by_event[own[np.searchsorted(step[own], episodes.end[moved] - 1)]]

    if curve.start.max() < 1:
        jobs = jobs_of(states, 0, stops, times=spans if integrate else None)
        from_each = Block(steps, patient, jobs, PRODUCT).mean[:, :, state]
        by_start = (from_each - curve.start @ from_each) / episodes.weight[curve.initial].sum()
        found[curve.initial] += by_start[episodes.state[curve.initial]]
    return found


def band_critical(curve: Curve, state: int, rows: Ints, conf_int: float) -> float:
    """Return the critical value of a band for one state, over some rows of the probabilities."""
    episodes = curve.episodes
    moves = (episodes.to != CENSORED) & ((episodes.state == state) | (episodes.to == state))
    changes = np.union1d(0, episodes.end[moves])
    rows = np.unique(changes[np.searchsorted(changes, rows, side="right") - 1])
    rows = rows[curve.se[rows, state] > 0]
    if len(rows) < 2:
        return critical_value(conf_int)
    affordable = max(_NUMBERS_AT_ONCE // len(episodes.state), _FEWEST_BAND_TIMES)
    rows = rows[spread_rows(len(rows), min(MOST_BAND_TIMES, affordable))]
    if curve.robust:
        terms = unit_influence(curve, state, np.append(-np.inf, curve.time)[rows])[1]
    else:
        # Greenwood's errors of log S add up independently from one time to the next.
        variance = (curve.se[rows, state] / curve.probability[rows, state]) ** 2
        terms = np.triu(np.tile(root(np.diff(variance, prepend=0))[:, None], len(rows)))
    return band_quantile(terms, conf_int)
