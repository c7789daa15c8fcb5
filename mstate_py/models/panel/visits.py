"""Visits in order, the intervals between them, and whether the model can give them."""

from dataclasses import dataclass, replace

import numpy as np

from ...compute.orders import group_rows, opens_run
from ...core.arrays import Bools, Floats, Ints
from ...core.errors import MstateError, listing
from ...core.tables import (
    Subjects,
)
from ...states.graph import Graph
from .likelihood import Intervals


@dataclass(frozen=True)
class Visits:
    """The rows used, by subject and time. Each subject has several, and starts in a known state.

    ``state`` is -1 where only the set ``seen`` (visits × states) is known. ``values`` is columns of
    the design × visits, and ``unit`` numbers the clusters, or else the subjects.
    """

    subject: Ints
    time: Floats
    state: Ints
    seen: Bools
    values: Floats
    offset: Floats
    weight: Floats
    unit: Ints

    @property
    def opens(self) -> Bools:
        """Mark each subject's first visit."""
        return opens_run(self.subject)

    @property
    def ends(self) -> Ints:
        """The visits that end an interval."""
        return np.flatnonzero(~self.opens)

    @property
    def last_known(self) -> Ints:
        """The state at each visit, or at the last one before it where that was known."""
        return self.state[latest(self.state >= 0)]

    @property
    def changes(self) -> Bools:
        """Mark the visits that show another state than the last one known."""
        return (np.diff(self.last_known, prepend=-1) != 0) & ~self.opens

    def enters(self, exact: Bools) -> Bools:
        """Mark the entries into an exact state. A row that repeats one is a visit in that stay."""
        return self.changes & exact[self.state]

    def intervals(self, exact: Bools) -> Intervals:
        """Pair each visit with the next. The weights get a mean of one."""
        ends = self.ends
        return Intervals(
            start=self.time[ends - 1],
            stop=self.time[ends],
            origin=self.state[ends - 1],
            seen=self.seen[ends],
            enters=self.enters(exact)[ends],
            values=self.values[:, ends - 1],
            offset=self.offset[ends - 1],
            weight=self.weight[ends] / self.weight[ends].mean(),
        )


def latest(is_marked: Bools) -> Ints:
    """Return the last marked row at or before each row, or -1."""
    return np.maximum.accumulate(np.where(is_marked, np.arange(len(is_marked)), -1))


def require_possible(visits: Visits, graph: Graph, exact: Bools, subjects: Subjects) -> None:
    """Follow the states that each subject can be in, and name the visits at which none is left."""
    unseen = replace(graph, moves=tuple(move for move in graph.moves if not exact[move[1]]))
    reaches = unseen.reaches | np.eye(len(exact), dtype=bool)
    ends, enters, is_known = visits.ends, visits.enters(exact), visits.state >= 0
    since_known = ends - 1 - latest(is_known)[ends - 1]
    can_be, is_impossible = visits.seen.copy(), np.zeros(len(is_known), dtype=bool)
    for own in group_rows(since_known, since_known.max() + 1):
        rows = ends[own]
        reached = can_be[rows - 1] @ reaches
        reached = np.where(enters[rows, None], reached @ (graph.numbers >= 0), reached)
        is_impossible[rows] = ~(reached & visits.seen[rows]).any(axis=1)
        narrows = ~is_known[rows] & ~is_impossible[rows]
        can_be[rows[narrows]] &= reached[narrows]
    if not is_impossible.any():
        return
    row = int(is_impossible.argmax())
    before, after = (
        " or ".join(repr(graph.states[state]) for state in np.flatnonzero(states))
        for states in (can_be[row - 1], visits.seen[row])
    )
    remedy = "Mend the data, or add the transition; misclassified states are not modelled."
    if (can_be[row - 1] @ graph.reaches & visits.seen[row]).any():
        states = listing(np.array(graph.states)[exact].tolist())
        remedy = f"Every entry into an exact state ({states}) needs a row of its own."
    raise MstateError(
        f"The transition matrix cannot give the visits of {subjects.name(is_impossible)}. The "
        f"first goes from {before} at {visits.time[row - 1]:g} to {after} at {visits.time[row]:g}. "
        f"{remedy}"
    )
