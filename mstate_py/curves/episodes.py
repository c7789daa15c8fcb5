"""Follow-up as episodes at risk in a state, and the counts that estimators make of them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..compute.grids import locate
from ..compute.orders import Slots, codes_as_met, group_rows, opens_run, stable_order
from ..core.arrays import Bools, Floats, Ints, weights_at
from ..core.errors import warn
from ..core.tables import Subjects
from ..core.times import tolerance
from ..cox.sums import weight_at_risk
from ..formulas.sample import Sample
from ..hazards.jumps import Hazards, greenwood_noise
from ..prepare.history import Stays
from ..prepare.rules import GAP
from ..prepare.stays import check_stays, follow_moves, order_of_stays
from ..states.matrix import CENSORED, TransitionMatrix, tmat_of_moves


@dataclass(frozen=True)
class Episodes:
    """Stays, or pieces of them, with weights.

    Their starts and stops are positions on ``grid``; a start of -1 means from the beginning. The
    steps of every estimate are the distinct stop times, and an episode is at risk in the steps
    ``first <= step < end``.
    """

    grid: Floats
    stays: Stays
    weight: Floats
    n_states: int

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickle, also from a release whose stays hold times in place of positions."""
        if "grid" not in state:
            stays = state["stays"]
            grid = np.union1d(stays.start[np.isfinite(stays.start)], stays.stop)
            stays = replace(stays, start=locate(grid, stays.start), stop=locate(grid, stays.stop))
            state = state | {"grid": grid, "stays": stays}
        vars(self).update(state)

    def take(self, rows: Ints | Bools) -> "Episodes":
        return Episodes(self.grid, self.stays.take(rows), self.weight[rows], self.n_states)

    @cached_property
    def _placed(self) -> tuple[Floats, Ints, Ints]:
        stays = self.stays
        steps = Slots(stays.stop, len(self.grid), len(stays.stop))
        return self.grid[steps.codes], steps.until(stays.start), steps.until(stays.stop)

    @property
    def time(self) -> Floats:
        return self._placed[0]

    @property
    def first(self) -> Ints:
        return self._placed[1]

    @property
    def end(self) -> Ints:
        return self._placed[2]

    def at_risk(self) -> Floats:
        """Return states × steps of the weight at risk."""
        return self._by_state(self.first, self.end, len(self.time))

    def at_risk_at(self, times: Floats, origin: float) -> Floats:
        """Return states × times of the weight with start < time ≤ stop; at ``origin``, entering."""
        cuts, back = np.unique(times - tolerance(self.time), return_inverse=True)
        start, stop = self.grid[self.stays.start], self.grid[self.stays.stop]
        first, end = (np.searchsorted(cuts, bound, "right") for bound in (start, stop))
        first[(self.stays.start < 0) | (start <= origin)] = 0
        return self._by_state(first, end, len(cuts))[:, back]

    def _by_state(self, first: Ints, end: Ints, n_slots: int) -> Floats:
        table = np.zeros((self.n_states, n_slots))
        for state, rows in enumerate(group_rows(self.stays.state, self.n_states)):
            if len(rows):
                table[state] = self._weight_at_risk(rows, first, end, n_slots)
        return table

    def _weight_at_risk(self, rows: Ints, first: Ints, end: Ints, n_slots: int) -> Floats:
        return weight_at_risk(self.weight[rows], first[rows], end[rows], n_slots)

    def ending(self, rows: Ints) -> Floats:
        """Return the weight of some episodes that ends at each step."""
        totals = np.bincount(self.end[rows] - 1, self.weight[rows], len(self.time))
        return totals.astype(float, copy=False)

    def entered(self) -> Floats:
        """Return states × steps of the weight that enters each state."""
        table = np.zeros((self.n_states, len(self.time)))
        for state, rows in enumerate(group_rows(self.stays.to + 1, self.n_states + 1)[1:]):
            if len(rows):
                table[state] = self.ending(rows)
        return table

    def observed_model(self) -> TransitionMatrix:
        """Return the matrix of the moves that were seen."""
        seen = np.zeros((self.n_states, self.n_states), dtype=bool)
        moved = self.stays.to != CENSORED
        seen[self.stays.state[moved], self.stays.to[moved]] = True
        seen[0, 1] |= not moved.any()
        return tmat_of_moves(self.n_states, np.argwhere(seen))

    def nelson_aalen(self, tmat: TransitionMatrix, vartype: str | None) -> Hazards:
        """Return the jumps d/Y of each transition, with no correction for ties."""
        counts: dict[int, tuple[Ints, Floats, Floats]] = {}
        for state, rows in enumerate(group_rows(self.stays.state, self.n_states)):
            if not len(exits := np.flatnonzero(tmat.graph.origin == state)):
                continue
            to = self.stays.to[rows]
            sizes = self._weight_at_risk(rows, self.first, self.end, len(self.time))
            for k in exits.tolist():
                ending = self.ending(rows[to == tmat.graph.target[k]])
                steps = np.flatnonzero(ending > 0)
                counts[k] = steps, ending[steps], sizes[steps]
        step, events, at_risk = zip(*(counts[k] for k in range(tmat.n_transitions)), strict=True)
        jumps = [(s, d / y) for s, d, y in zip(step, events, at_risk, strict=True)]
        noise = None
        if vartype == "greenwood":
            noise = greenwood_noise(step, events, at_risk, tmat.graph.origin)
        elif vartype == "aalen":
            noise = {(k, k): (s, size / at_risk[k]) for k, (s, size) in enumerate(jumps)}
        return Hazards.without_covariates(self.time, jumps, noise)


def read_episodes(
    sample: Sample,
    ids: pd.Series | None,
    states: list[str],
    current: Ints | None,
    to: Ints,
    tmat: TransitionMatrix | None = None,
) -> tuple[Episodes, Ints]:
    """Return the rows used as checked episodes, in order of subject and time, and those rows.

    Without ``tmat`` any move is allowed.
    """
    rows, n_states = np.flatnonzero(sample.used), max(len(states), 2)
    sample.require_rows()
    if ids is None:
        # Subjects numbered in order of time spare every later step its jumps about in memory.
        rows, subject = rows.take(stable_order(sample.stop[rows])), np.arange(len(rows))
    else:
        subject = codes_as_met(ids)[rows]
        order = order_of_stays(subject, None, sample.stop[rows])
        rows, subject = rows[order], subject[order]
    grid, stop, to = sample.grid, sample.stop.take(rows), to.take(rows)
    start = np.full_like(stop, -1) if sample.start is None else sample.start.take(rows)
    first = opens_run(subject)
    if len(states) == 1:
        state = np.zeros(len(rows), dtype=np.int64)
    else:
        state = follow_moves(first, to, 0) if current is None else current[rows].astype(np.int64)
    if (stutters := state == to).any():
        who = (sample.scope.subjects if ids is None else Subjects(ids)).name(
            np.sort(rows[stutters])
        )
        warn(f"A row ends by entering the state that it is already in for {who}. That is no move.")
        to = np.where(stutters, CENSORED, to)
    if ids is not None and not first.all():
        # Kaplan-Meier lets a subject leave the risk set and return, after an event too.
        moves, waived = (to, 0) if len(states) > 1 else (np.full(len(to), CENSORED), GAP)
        anywhere = tmat_of_moves(n_states, np.argwhere(1 - np.eye(n_states)))
        begin = np.zeros(len(rows)) if sample.start is None else grid.take(start)
        check_stays(
            Stays(rows, state, moves, begin, grid.take(stop)), ids, tmat or anywhere, waived
        )
    weight = weights_at(sample.weights, rows)
    return Episodes(grid, Stays(subject, state, to, start, stop), weight, n_states), rows
