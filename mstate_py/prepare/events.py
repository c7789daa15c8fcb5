"""Counting the moves in long data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..core.aliases import Data, State
from ..core.arguments import public
from ..core.arrays import Ints
from ..core.display import Report, Result
from ..states.matrix import Trans, TransitionMatrix
from .history import Stays, read_history

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class Events(Result):
    """How the stays in each state ended; the result of ``events``.

    Examples
    --------
    >>> counts = ms.events(ms.datasets.load("prothr"))
    >>> float(counts.proportions.loc["Low", "Death"].round(3))
    0.346
    """

    tmat: TransitionMatrix
    _counts: Ints

    @property
    def frequencies(self) -> pd.DataFrame:
        """Stays by state and by the state entered next, then 'no event' and 'total entering'."""
        return pd.DataFrame(
            np.column_stack([self._counts, self._counts.sum(axis=1)]),
            pd.Index(self.tmat.states, name="from"),
            pd.Index([*self.tmat.states, "no event", "total entering"], name="to"),
        )

    @property
    def proportions(self) -> pd.DataFrame:
        """The frequencies as shares of the total entering."""
        table = self.frequencies
        return table.iloc[:, :-1].div(table.iloc[:, -1], axis=0)

    def to_frame(self) -> pd.DataFrame:
        """Return a row per transition, with its ``events`` and their ``proportion``."""
        cells = self.tmat.graph.origin, self.tmat.graph.target
        shares = self.proportions.to_numpy()[cells]
        return self.tmat.to_frame().assign(events=self._counts[cells], proportion=shares)

    def plot(
        self, ax: Axes | None = None, positions: Mapping[State, tuple[float, float]] | None = None
    ) -> Axes:
        """Draw the state diagram with the number of events on each arrow."""
        return self.tmat.plot(ax, counts=self, positions=positions)

    def _report(self) -> Report:
        return ["Frequencies", self.frequencies, "", "Proportions", self.proportions]


def count_endings(stays: Stays, n_states: int) -> Ints:
    """Count stays by state and by how they end; the last column is for censoring."""
    cells = stays.state * (n_states + 1) + stays.to % (n_states + 1)
    return np.bincount(cells, minlength=n_states * (n_states + 1)).reshape(n_states, -1)


@public
def events(long: Data, trans: Trans | None = None) -> Events:
    """Count how the stays in each state ended. A stay split into several rows counts once.

    Examples
    --------
    >>> ms.events(ms.datasets.load("prothr")).frequencies
    to      Normal  Low  Death  no event  total entering
    from
    Normal       0  274    104       154             532
    Low        314    0    188        42             544
    Death        0    0      0       292             292
    """
    history = read_history(long, trans)
    tmat = history.tmat
    counts = count_endings(history.stays, tmat.n_states)
    counts[tmat.graph.is_absorbing, -1] = counts[:, :-1].sum(axis=0)[tmat.graph.is_absorbing]
    return Events(tmat, counts)
