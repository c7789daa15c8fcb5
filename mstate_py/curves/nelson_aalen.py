"""The cumulative hazard of one move in one group, and the survival curve exp(-H)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..compute.orders import opens_run, order_within, run_numbers
from ..core.arrays import Bools, Floats, ranges, ratio, root, running_total
from ..core.times import steps_until
from .curve import Curve


@dataclass(frozen=True)
class CumulativeHazard:
    """A hazard's jump at each step of a curve, among the episodes that are ``exposed`` to it.

    Weight at risk lowers a jump at the rate ``by_risk``, which is also the jump's variance for
    counts. The weight of an episode that ``moved`` then raises it at the rate ``by_event``.
    """

    curve: Curve
    exposed: Bools
    moved: Bools
    jump: Floats
    by_risk: Floats
    by_event: Floats

    @classmethod
    def of(cls, curve: Curve, origin: int, target: int, ctype: int) -> "CumulativeHazard":
        """Estimate by Nelson and Aalen or, if ``ctype`` is 2, with tied events one by one."""
        episodes, n = curve.episodes, len(curve.time)
        exposed, at_risk = episodes.state == origin, episodes.at_risk()[origin]
        moved = exposed & (episodes.to == target)
        events = np.bincount(episodes.end[moved] - 1, episodes.weight[moved], n)
        turns = np.bincount(episodes.end[moved] - 1, minlength=n)
        turns = turns if ctype == 2 else np.minimum(turns, 1)
        step = np.repeat(np.arange(n), turns)
        share = events[step] / turns[step]
        left = at_risk[step] - share * ranges(np.zeros_like(turns), turns)
        jump, by_risk = (np.bincount(step, share / left**k, n).astype(float) for k in (1, 2))
        return cls(curve, exposed, moved, jump, by_risk, ratio(at_risk * by_risk, events))

    @cached_property
    def value(self) -> Floats:
        """The hazard before any step and after each."""
        return running_total(self.jump)

    @cached_property
    def se(self) -> Floats:
        """The standard errors of ``value``."""
        return root(self._jackknife() if self.curve.robust else running_total(self.by_risk))

    def by_episode(self, factors: Floats) -> Floats:
        """Return episodes × outputs of the derivative, by weight, of ``jump @ factors``."""
        episodes, total = self.curve.episodes, running_total(self.by_risk[:, None] * factors)
        found = (total[episodes.first] - total[episodes.end]) * self.exposed[:, None]
        at = episodes.end[self.moved] - 1
        found[self.moved] += self.by_event[at, None] * factors[at]
        return found

    def _jackknife(self) -> Floats:
        """Sum the units' squared influences at every step.

        A unit's influence is c - w × total, where its c and its weight at risk w change only when
        one of its episodes starts or ends. So it is enough to follow Σc², Σcw and Σw².
        """
        episodes, own, total = self.curve.episodes, self.exposed, running_total(self.by_risk)
        first, end, scale = episodes.first[own], episodes.end[own], self.curve.scale[own]
        unit, row = np.tile(episodes.units()[1][own], 2), np.append(first, end)
        at_exit = self.by_event[end - 1] * self.moved[own] - total[end]
        changes = np.column_stack(
            [np.append(scale * total[first], scale * at_exit), np.append(scale, -scale)]
        )
        order = order_within(unit, row)
        opens, running = opens_run(unit[order]), running_total(changes[order])
        c, w = (running[1:] - running[:-1][opens][run_numbers(opens)]).T

        def summed(values: Floats) -> Floats:
            steps = np.where(opens, values, values - np.roll(values, 1))
            return np.bincount(row[order], steps, len(total)).cumsum()

        return summed(c * c) - 2 * total * summed(c * w) + total**2 * summed(w * w)


@dataclass(frozen=True)
class ExponentialCurve(Curve):
    """Survival as the exponential of minus the cumulative hazard; R's ``stype=2``."""

    ctype: int = 1

    @cached_property
    def hazard(self) -> CumulativeHazard:
        return CumulativeHazard.of(self, 0, 1, self.ctype)

    @cached_property
    def probability(self) -> Floats:  # type: ignore[override]
        return np.column_stack([np.exp(-self.hazard.value), -np.expm1(-self.hazard.value)])

    @cached_property
    def se(self) -> Floats:
        return np.outer(self.probability[:, 0] * self.hazard.se, np.ones(2))

    def mean(self, tau: float) -> tuple[Floats, Floats]:
        return self.gaps(tau) @ self.probability, self.integral_se(self.gaps(tau))

    def integral_se(self, gaps: Floats) -> Floats:
        areas = self._areas(gaps[:, None])
        if not self.robust:
            return np.full(2, root(self.hazard.by_risk @ areas[:, 0] ** 2))
        influence = self.scale * self.hazard.by_episode(areas)[:, 0]
        return np.full(2, np.linalg.norm(np.bincount(self.episodes.units()[1], influence)))

    def by_episode(self, state: int, times: Floats, integrate: bool) -> Floats:
        """Return episodes × times of the derivative by each episode's weight."""
        if integrate:
            gaps = np.column_stack([self.gaps(time) for time in times])
        else:
            gaps = np.equal.outer(np.arange(len(self.time) + 1), steps_until(self.time, times))
        return self.hazard.by_episode(self._areas(gaps)) * (1 if state else -1)

    def _areas(self, gaps: Floats) -> Floats:
        """Return, for each column of ``gaps``, the area under the curve after each step."""
        return np.cumsum((gaps * self.probability[:, :1])[:0:-1], axis=0)[::-1]
