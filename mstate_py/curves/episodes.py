"""Follow-up as episodes at risk in a state, and the counts that estimators make of them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..compute.grids import locate
from ..compute.orders import Slots, codes_as_met, group_rows, opens_run, run_numbers, stable_order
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
    """Stays, or pieces of them, with weights, in order of subject and time.

    ``start`` and ``stop`` are positions on ``grid``; a start of -1 means from the beginning. The
    steps of every estimate are the distinct stop times, and an episode is at risk in the steps
    ``first <= step < end``. ``cluster`` holds a code for each, unless subjects are independent.
    """

    grid: Floats
    n_states: int
    subject: Ints
    state: Ints
    to: Ints
    start: Ints
    stop: Ints
    weight: Floats
    cluster: Ints | None = None

    def __setstate__(self, state: dict[str, object]) -> None:
        """Unpickle, also from a release that kept ``stays``, with times or with positions."""
        if isinstance(stays := state.pop("stays", None), Stays):
            state |= vars(stays)
            if "grid" not in state:
                grid = np.union1d(stays.start[np.isfinite(stays.start)], stays.stop)
                state.update(
                    grid=grid, start=locate(grid, stays.start), stop=locate(grid, stays.stop)
                )
        vars(self).update(state)

    def take(self, rows: Ints | Bools) -> "Episodes":
        columns = self.subject, self.state, self.to, self.start, self.stop
        subject, state, to, start, stop = (values[rows] for values in columns)
        weight, cluster = self.weight[rows], None if self.cluster is None else self.cluster[rows]
        return Episodes(self.grid, self.n_states, subject, state, to, start, stop, weight, cluster)

    @property
    def is_first(self) -> Bools:
        return opens_run(self.subject)

    def units(self) -> tuple[Ints, Ints]:
        """Return the codes of the independent units, clusters or subjects, and each episode's."""
        if self.cluster is not None:
            return np.unique(self.cluster, return_inverse=True)
        return self.subject[self.is_first], run_numbers(self.is_first)

    @property
    def stays(self) -> Stays:
        """The episodes with their times; those from the beginning start at 0."""
        start = np.append(self.grid, 0.0)[self.start]
        return Stays(self.subject, self.state, self.to, start, self.grid[self.stop])

    @cached_property
    def _placed(self) -> tuple[Floats, Ints, Ints]:
        steps = Slots(self.stop, len(self.grid), len(self.stop))
        return self.grid[steps.codes], steps.until(self.start), steps.until(self.stop)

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
        """Return states × times of the weight with start < time ≤ stop.

        Nobody is at risk before ``origin``. If follow-up begins there, those who enter then are.
        """
        slack = tolerance(self.time)
        cuts, back = np.unique(times - slack, return_inverse=True)
        start = np.append(self.grid, -np.inf)[self.start]
        first, end = np.searchsorted(cuts, [start, self.grid[self.stop]], "right")
        if start.min() == origin:
            first[start == origin] = 0
        return self._by_state(first, end, len(cuts))[:, back] * (times + slack >= origin)

    def gaps(self, origin: float) -> tuple[Floats, Floats]:
        """Return the starts and ends of the spans after ``origin`` in which nobody is at risk."""
        left = np.append(origin, self.grid[np.sort(self.stop)])
        entered = np.append(np.append(self.grid, origin)[np.sort(self.start)], np.inf)
        return left[entered > left], entered[entered > left]

    def _by_state(self, first: Ints, end: Ints, n_slots: int) -> Floats:
        table = np.zeros((self.n_states, n_slots))
        for state, rows in enumerate(group_rows(self.state, self.n_states)):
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
        for state, rows in enumerate(group_rows(self.to + 1, self.n_states + 1)[1:]):
            if len(rows):
                table[state] = self.ending(rows)
        return table

    def observed_model(self) -> TransitionMatrix:
        """Return the matrix of the moves that were seen."""
        seen = np.zeros((self.n_states, self.n_states), dtype=bool)
        moved = self.to != CENSORED
        seen[self.state[moved], self.to[moved]] = True
        seen[0, 1] |= not moved.any()
        return tmat_of_moves(self.n_states, np.argwhere(seen))

    def nelson_aalen(self, tmat: TransitionMatrix, vartype: str | None) -> Hazards:
        """Return the jumps d/Y of each transition, with no correction for ties."""
        counts: dict[int, tuple[Ints, Floats, Floats]] = {}
        for state, rows in enumerate(group_rows(self.state, self.n_states)):
            if not len(exits := np.flatnonzero(tmat.graph.origin == state)):
                continue
            to = self.to[rows]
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
        order = order_of_stays(subject, None, sample.grid[sample.stop[rows]])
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
    weight = weights_at(sample.weights, rows)
    episodes = Episodes(grid, n_states, subject, state, to, start, stop, weight)
    if ids is not None and not first.all():
        # Kaplan-Meier lets a subject leave the risk set and return, after an event too.
        moves, waived = (to, 0) if len(states) > 1 else (np.full(len(to), CENSORED), GAP)
        anywhere = tmat_of_moves(n_states, np.argwhere(1 - np.eye(n_states)))
        check_stays(replace(episodes.stays, subject=rows, to=moves), ids, tmat or anywhere, waived)
    return episodes, rows


def with_clusters(episodes: Episodes, clusters: Ints | None, robust: bool) -> Episodes:
    """Make some clusters the independent units; as in R, only for errors that are ``robust``."""
    if clusters is None or robust:
        return replace(episodes, cluster=clusters)
    if len(np.unique(clusters)) < episodes.is_first.sum():
        warn("With robust=False the errors take no account of the clusters.")
    return episodes
