"""Follow-up as episodes at risk in a state, and the counts that estimators make of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..cox.sums import weight_at_risk
from ..hazards.jumps import Hazards, greenwood_noise
from ..prepare.history import Stays
from ..states.matrix import CENSORED, TransitionMatrix
from ..times import locate, steps_before


@dataclass(frozen=True)
class Episodes:
    """Stays, or pieces of them, with weights. A start of -inf means from the beginning.

    Times that count as tied must already be equal. The steps of every estimate are the distinct
    stop times, and an episode is at risk in the steps ``first <= step < end``.
    """

    stays: Stays
    weight: Floats
    n_states: int

    def take(self, rows: Ints | Bools) -> "Episodes":
        return Episodes(self.stays.take(rows), self.weight[rows], self.n_states)

    @cached_property
    def _placed(self) -> tuple[Floats, Ints, Ints]:
        time = np.unique(self.stays.stop)
        return time, locate(time, self.stays.start) + 1, locate(time, self.stays.stop) + 1

    @property
    def time(self) -> Floats:
        return self._placed[0]

    @property
    def first(self) -> Ints:
        return self._placed[1]

    @property
    def end(self) -> Ints:
        return self._placed[2]

    def at_risk(self, state: int) -> Floats:
        """Return the weight at risk in a state at each step."""
        rows = self.stays.state == state
        return weight_at_risk(self.weight[rows], self.first[rows], self.end[rows], len(self.time))

    def at_risk_at(self, times: Floats, origin: float) -> Floats:
        """Return states × times of the weight with start < time ≤ stop; at ``origin``, entering."""
        stays, table = self.stays, np.zeros((self.n_states, len(times)))
        for state in np.unique(stays.state):
            rows = stays.state == state
            start = np.where(stays.start[rows] <= origin, -np.inf, stays.start[rows])
            for bounds, sign in ((start, 1), (stays.stop[rows], -1)):
                order = np.argsort(bounds)
                finite = bounds[order][np.isfinite(bounds[order])]
                passed = len(order) - len(finite) + steps_before(finite, times)
                table[state] += sign * np.append(0, np.cumsum(self.weight[rows][order]))[passed]
        return np.where(np.abs(table) < 1e-9 * self.weight.min(), 0.0, table)

    def ending(self, rows: Bools) -> Floats:
        """Return the weight of some episodes that ends at each step."""
        return np.bincount(self.end[rows] - 1, self.weight[rows], len(self.time)).astype(float)

    def observed_model(self) -> TransitionMatrix:
        """Return the matrix of the moves that were seen."""
        seen = np.zeros((self.n_states, self.n_states), dtype=bool)
        moved = self.stays.to != CENSORED
        seen[self.stays.state[moved], self.stays.to[moved]] = True
        seen[0, 1] |= not moved.any()
        return TransitionMatrix._of_moves(self.n_states, np.argwhere(seen))

    def nelson_aalen(self, tmat: TransitionMatrix, vartype: str | None) -> Hazards:
        """Return the jumps d/Y of each transition, with no correction for ties."""
        step, events, at_risk = [], [], []
        sizes = {state: self.at_risk(state) for state in np.unique(tmat._origin)}
        moves = np.flatnonzero(self.stays.to != CENSORED)
        transition = tmat._numbers[self.stays.state[moves], self.stays.to[moves]]
        for k, origin in enumerate(tmat._origin):
            rows = moves[transition == k]
            steps, which = np.unique(self.end[rows] - 1, return_inverse=True)
            step.append(steps.astype(np.int64))
            events.append(np.bincount(which, self.weight[rows], len(steps)).astype(float))
            at_risk.append(sizes[origin][steps])
        jumps = [(s, d / y) for s, d, y in zip(step, events, at_risk, strict=True)]
        noise = None
        if vartype == "greenwood":
            noise = greenwood_noise(step, events, at_risk, tmat._origin)
        elif vartype == "aalen":
            noise = {(k, k): (s, size / at_risk[k]) for k, (s, size) in enumerate(jumps)}
        return Hazards.without_covariates(self.time, jumps, noise)
