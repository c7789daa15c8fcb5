"""The Aalen-Johansen estimate of one group; with two states, the Kaplan-Meier estimate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..compute.orders import group_rows
from ..core.arrays import Bools, Floats, Ints, root
from ..core.errors import warn
from ..core.times import is_after, steps_until
from ..probabilities.recursion import GREENWOOD, Options, jobs_of, propagate
from ..probabilities.steps import Errors, Steps, errors_of, steps_of
from ..states.matrix import CENSORED
from .episodes import Episodes
from .jackknife import jackknife_variance


@dataclass(frozen=True)
class Curve:
    """Probabilities in state from ``origin`` on, starting as the episodes ``initial`` do.

    The variance is the infinitesimal jackknife's if ``robust``, and otherwise Greenwood's. The
    weights are ``counts`` of subjects, or else sampling weights.
    """

    episodes: Episodes
    origin: float
    initial: Ints
    robust: bool
    counts: bool = False

    @property
    def time(self) -> Floats:
        return self.episodes.time

    @property
    def scale(self) -> Floats:
        """What multiplies each episode's influence. That of k copies counts k times, not k²."""
        return np.sqrt(self.episodes.weight) if self.counts else self.episodes.weight

    @property
    def steps(self) -> Steps:
        return self._steps[0]

    @cached_property
    def start(self) -> Floats:
        states, weight = self.episodes.state[self.initial], self.episodes.weight[self.initial]
        return np.bincount(states, weight, self.episodes.n_states) / weight.sum()

    @cached_property
    def _steps(self) -> tuple[Steps, Errors | None]:
        tmat = self.episodes.observed_model()
        hazards = self.episodes.nelson_aalen(tmat, None if self.robust else "greenwood")
        errors = None if hazards.noise is None else errors_of(hazards)
        return steps_of(hazards, tmat), errors

    @cached_property
    def _products(self) -> tuple[Floats, Floats]:
        jobs = jobs_of(self.start[None], 0, np.arange(len(self.time) + 1))
        outcome = propagate(*self._steps, jobs, Options(method=GREENWOOD))
        probability = np.minimum(outcome.mean[0], 1, out=outcome.mean[0])
        probability[probability < 1e-14] = 0
        return probability, outcome.covariance[0]

    @property
    def probability(self) -> Floats:
        """A row before any step and one after each, with a column per state."""
        return self._products[0]

    @cached_property
    def se(self) -> Floats:
        """The standard errors of ``probability``."""
        variance = self._jackknife(None) if self.robust else self._products[1].copy()
        se = root(variance, out=variance)
        se[(self.probability == 0) | (self.probability >= 1 - 1e-14)] = 0
        return se

    def _jackknife(self, gaps: Floats | None) -> Floats:
        return jackknife_variance(
            self.episodes, self.scale, self.steps, self.start, self.initial, gaps
        )

    def mean(self, tau: float) -> tuple[Floats, Floats]:
        """Return the time spent in each state up to ``tau``, and its standard error."""
        mean, upto = self.gaps(tau) @ self.probability, int(steps_until(self.time, tau))
        if self.robust:
            # Like R, interpolate the errors between the curve's times. That is within a fraction
            # of a percent of the jackknife at tau itself, and keeps ported results the same.
            if not 0 < upto < len(self.time) or not is_after(tau, self.time[upto - 1]):
                return mean, self.integral_se(self.gaps(tau))
            before, after = self.time[upto - 1 : upto + 1]
            low, high = (self.integral_se(self.gaps(time)) for time in (before, after))
            return mean, low + (high - low) * (tau - before) / (after - before)
        jobs = jobs_of(self.start[None], 0, np.array([upto]), times=np.array([self.origin, tau]))
        variance = propagate(*self._steps, jobs, Options(method=GREENWOOD)).covariance[0, 0]
        return mean, root(variance[self.episodes.n_states :])

    def gaps(self, tau: float) -> Floats:
        """Return for how long, up to ``tau``, each row of ``probability`` holds."""
        return np.diff(np.clip(np.concatenate([[self.origin], self.time, [tau]]), self.origin, tau))

    def integral_se(self, gaps: Floats) -> Floats:
        """Return the jackknife error of ``gaps @ probability``."""
        return root(self._jackknife(gaps)[0])


def curves_by_group(
    episodes: Episodes, group: Ints, robust: bool, counts: bool, start_time: float | None = None
) -> list[Curve]:
    """Estimate a curve for each of the group codes 0, 1, …, by R's rule for where curves start.

    If subjects enter in different states, or there is a ``start_time``, a curve starts from the
    states of those at risk at the first event, or at that time.
    """
    grid = episodes.grid
    if start_time is None:
        origin = 0.0 if episodes.start.min() < 0 else float(grid[episodes.start.min()])
        moment = episodes.stop[episodes.to != CENSORED].min(initial=episodes.stop.max())
    else:
        origin, moment = start_time, np.searchsorted(grid, start_time)
    entry_states = np.flatnonzero(np.bincount(episodes.state[episodes.is_first]))
    common = entry_states[0] if start_time is None and len(entry_states) == 1 else None
    groups = map(episodes.take, group_rows(group, group.max() + 1)) if group.any() else [episodes]
    curves = [
        Curve(own, origin, np.flatnonzero(_starters(own, common, moment)), robust, counts)
        for own in groups
    ]
    if episodes.cluster is not None and any(len(c.episodes.units()[0]) < 2 for c in curves):
        warn("A group lies in a single cluster, so its errors are 0 and mean nothing.")
    return curves


def _starters(episodes: Episodes, state: int | None, moment: int) -> Bools:
    """Mark subjects' first episodes in the ``state`` in which all begin, if there are any.

    Otherwise mark the episodes at risk at a position on the grid, or else the next to start.
    """
    if state is not None and (first := episodes.is_first & (episodes.state == state)).any():
        return first
    if (at_risk := (episodes.start < moment) & (moment <= episodes.stop)).any():
        return at_risk
    later = episodes.start[episodes.start >= moment]
    return episodes.start == (later if len(later) else episodes.start).min()
