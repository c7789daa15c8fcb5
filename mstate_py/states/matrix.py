"""The transition matrix: which moves between states a model allows."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Protocol, TypeAlias, runtime_checkable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ..core.aliases import State, States, Transitions
from ..core.arguments import public
from ..core.arrays import Ints
from ..core.display import Report, Result
from ..core.errors import MstateError, did_you_mean, listing, show, whole_number
from ..core.tables import as_list, by_name, level_name
from ..plots.diagram import arrange, draw_diagram
from .graph import Graph, Position, find_all
from .split import split_deaths

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CENSORED = -1
"""Stands for the state entered, among positions from 0, when a stay ends without a move."""


@runtime_checkable
class Counted(Protocol):
    """The result of ``events``."""

    @property
    def frequencies(self) -> pd.DataFrame: ...


@dataclass(frozen=True, init=False, repr=False)
class TransitionMatrix(Result):
    """The states of a model and the direct moves between them. Immutable and comparable.

    Parameters
    ----------
    mapping : dict
        For each state, in order, the states that it leads to, by name or by number from 1.
        Transitions are numbered from 1 in the order in which they are listed.

    Examples
    --------
    >>> tmat = ms.TransitionMatrix({"Tx": ["PR", "RelDeath"], "PR": ["RelDeath"], "RelDeath": []})
    >>> tmat
    to       Tx PR RelDeath
    from
    Tx        .  1        2
    PR        .  .        3
    RelDeath  .  .        .
    >>> tmat.absorbing, tmat.is_circular
    (('RelDeath',), False)
    """

    states: tuple[str, ...]
    _moves: tuple[tuple[int, int], ...]

    @public
    def __init__(self, mapping: Mapping[State, States | None]) -> None:
        if not isinstance(mapping, Mapping):
            raise MstateError(
                "TransitionMatrix takes a dict from each state to the states that it leads to. "
                "For a matrix use TransitionMatrix.from_matrix, and for lists trans_mat."
            )
        names = [level_name(state) for state in mapping]
        origins, ends = [], []
        for origin, targets in enumerate(mapping.values()):
            for target in as_list(targets):
                if isinstance(target, str) and target not in names:
                    raise MstateError(
                        f"{names[origin]!r} leads to {target!r}, which is not listed as a state. "
                        f"{did_you_mean(target, names)} List an absorbing state as {target!r}: []."
                    )
                origins.append(origin)
                is_key = np.isscalar(target) and target in mapping
                ends.append(level_name(target) if is_key else target)
        moves = list(zip(origins, find_all("state", ends, names), strict=True))
        _filled(self, names, moves)

    @classmethod
    @public
    def from_matrix(
        cls, array: ArrayLike | pd.DataFrame, names: Sequence[State] | None = None
    ) -> TransitionMatrix:
        """Read R's form: transition numbers 1 to K, and NaN, None or 0 where there is no move.

        A boolean matrix, as the etm package uses, is numbered row by row. A DataFrame's index
        names the states unless ``names`` does.

        Examples
        --------
        >>> ms.TransitionMatrix.from_matrix([[None, 1], [None, None]], ["alive", "dead"]).states
        ('alive', 'dead')
        """
        if names is None and isinstance(array, pd.DataFrame) and array.index.dtype.kind != "i":
            names = list(array.index)
        try:
            table = pd.DataFrame(array)
            if table.index.is_unique and set(table.columns) == set(table.index):
                table = table[list(table.index)]
            cells = np.nan_to_num(table.astype("Float64").to_numpy(float, na_value=np.nan))
        except (TypeError, ValueError):
            raise MstateError("A transition matrix must be a square table of numbers.") from None
        if cells.shape[0] != cells.shape[1]:
            raise MstateError(f"A transition matrix must be square, but has shape {cells.shape}.")
        labels = [label for label in table.index if isinstance(label, str)]
        if labels and sorted(labels) == sorted(wanted := _state_names(names, len(cells))):
            order = [labels.index(name) for name in wanted]
            cells = cells[np.ix_(order, order)]
        given = cells[cells != 0]
        if all(dtype.kind == "b" for dtype in table.dtypes):
            given = np.arange(1, len(given) + 1)
        if not np.array_equal(np.sort(given), np.arange(1, len(given) + 1)):
            raise MstateError(
                f"Transitions must be numbered 1 to {len(given)}, each once, "
                f"but are numbered {listing(np.sort(given), 12)}."
            )
        return tmat_of_moves(len(cells), np.argwhere(cells)[np.argsort(given)], names)

    @property
    def n_states(self) -> int:
        """The number of states."""
        return len(self.states)

    @property
    def n_transitions(self) -> int:
        """The number of transitions."""
        return len(self._moves)

    @property
    def transitions(self) -> pd.DataFrame:
        """A row per transition, in the columns of R's ``to.trans2``."""
        names = np.array(self.states, dtype=object)
        return pd.DataFrame(
            {
                "transno": np.arange(1, self.n_transitions + 1),
                "from": self.graph.origin + 1,
                "to": self.graph.target + 1,
                "fromname": names[self.graph.origin],
                "toname": names[self.graph.target],
                "transname": self.graph.labels,
            }
        )

    @property
    def absorbing(self) -> tuple[str, ...]:
        """The names of the states that nobody leaves."""
        return tuple(self.states[state] for state in np.flatnonzero(self.graph.is_absorbing))

    @property
    def is_circular(self) -> bool:
        """Whether some state can be visited twice."""
        return bool(self.graph.reaches.diagonal().any())

    def to_matrix(self) -> pd.DataFrame:
        """Return R's form: transition numbers, and NaN where there is no move."""
        return pd.DataFrame(
            np.where(self.graph.numbers < 0, np.nan, self.graph.numbers + 1),
            pd.Index(self.states, name="from"),
            pd.Index(self.states, name="to"),
        )

    def split(self, split_transitions: Transitions) -> TransitionMatrix:
        """Split some transitions into death as ``msfit_relsurv`` does; R's ``modify_transMat``.

        Examples
        --------
        >>> ms.trans_illdeath().split([2, 3]).states
        ('healthy', 'illness', 'death.p', 'death.e')
        """
        names, moves, _ = split_deaths(self.graph, split_transitions)
        return tmat_of_moves(len(names), moves, names)

    def to_frame(self) -> pd.DataFrame:
        """Return a row per transition: ``trans``, ``from`` and ``to``."""
        table = self.transitions[["transno", "fromname", "toname"]]
        return table.set_axis(["trans", "from", "to"], axis=1)

    def plot(
        self,
        ax: Axes | None = None,
        counts: Counted | Iterable[float] | None = None,
        positions: Mapping[State, tuple[float, float]] | None = None,
    ) -> Axes:
        """Draw the states as boxes and the transitions as numbered arrows.

        Parameters
        ----------
        counts : result of ``events``, or a number per transition
            Written on the arrows instead of the transition numbers.
        positions : dict
            The (x, y) of every state, about 1 apart, in place of the automatic layout.
        """
        if isinstance(counts, Counted):
            counts = counts.frequencies.to_numpy()[self.graph.origin, self.graph.target]
        counts = by_name(counts, self.graph.labels, "counts")
        values = range(1, self.n_transitions + 1) if counts is None else as_list(counts)
        if len(values) != self.n_transitions or isinstance(counts, pd.DataFrame):
            raise MstateError(f"counts must be events(data), or {self.n_transitions} numbers.")
        if positions is None:
            places = arrange(self.graph.depth, self.graph.origin, self.graph.target)
        else:
            given = self.graph.by_state(positions)
            if missing := [name for i, name in enumerate(self.states) if given[i] is None]:
                raise MstateError(f"positions lacks {listing(missing)}.")
            places = np.array(given, dtype=float)
        labels = [f"{value:,.0f}" for value in values]
        return draw_diagram(self.states, places, self.graph.origin, self.graph.target, labels, ax)

    def _report(self) -> Report:
        return [self.to_matrix().map(lambda k: "." if np.isnan(k) else f"{k:.0f}")]

    @cached_property
    def graph(self) -> Graph:
        """The same with positions from 0, for the package's own use. It is not public."""
        return Graph(self.states, self._moves)


Trans: TypeAlias = (
    TransitionMatrix
    | Mapping[State, States | None]
    | pd.DataFrame
    | Sequence[Sequence[float | None]]
    | NDArray[np.generic]
)
"""A transition matrix, or what its constructors accept."""


def tmat_of_moves(
    n_states: int, pairs: Ints, names: Sequence[State] | None = None
) -> TransitionMatrix:
    """Build a matrix from each transition's two states, as positions from 0."""
    moves = [(origin, target) for origin, target in pairs.tolist()]
    return _filled(object.__new__(TransitionMatrix), _state_names(names, n_states), moves)


def _filled(
    tmat: TransitionMatrix, names: Sequence[str], moves: Sequence[tuple[int, int]]
) -> TransitionMatrix:
    if len(set(names)) < len(names):
        raise MstateError(f"States need different names, but these are {listing(names, 12)}.")
    if not moves:
        raise MstateError("A transition matrix needs at least one transition.")
    seen = set()
    for origin, target in moves:
        if origin == target:
            raise MstateError(
                f"State {names[origin]!r} cannot lead to itself. For a recurrent event, give "
                "each count a state of its own, or alternate between two states."
            )
        if (origin, target) in seen:
            raise MstateError(f"{names[origin]} -> {names[target]} is listed twice.")
        seen.add((origin, target))
    object.__setattr__(tmat, "states", tuple(names))
    object.__setattr__(tmat, "_moves", tuple(moves))
    return tmat


def _state_names(names: Sequence[State] | None, n_states: int) -> list[str]:
    if names is None:
        return [f"State {i}" for i in range(1, n_states + 1)]
    if len(as_list(names)) != n_states:
        raise MstateError(f"names must name {n_states} states, not {len(as_list(names))}.")
    return [level_name(name) for name in names]


def as_tmat(trans: Trans | None) -> TransitionMatrix:
    """Accept a transition matrix, or what its constructors accept."""
    if isinstance(trans, TransitionMatrix):
        return trans
    if isinstance(trans, Mapping):
        return TransitionMatrix(trans)
    if trans is None or np.asarray(trans, dtype=object).ndim != 2:
        raise MstateError(f"trans must be a TransitionMatrix, not {show(trans)}.")
    return TransitionMatrix.from_matrix(trans)


@public
def trans_mat(
    lists: Sequence[States | None], names: Sequence[State] | None = None
) -> TransitionMatrix:
    """Build a transition matrix from a list, for each state, of the states that it leads to.

    Examples
    --------
    >>> ms.trans_mat([[2, 3], [3], []], ["healthy", "illness", "death"]) == ms.trans_illdeath()
    True
    """
    if isinstance(lists, Mapping):
        return trans_mat(list(lists.values()), list(lists.keys()) if names is None else names)
    states = _state_names(names, len(lists))
    origins = [origin for origin, row in enumerate(lists) for _ in as_list(row)]
    ends = find_all("state", (end for row in lists for end in as_list(row)), states)
    moves = list(zip(origins, ends, strict=True))
    return _filled(object.__new__(TransitionMatrix), states, moves)


@public
def trans_illdeath(names: Sequence[State] | None = None) -> TransitionMatrix:
    """Build the illness-death model: transitions 1 → 2, 1 → 3 and 2 → 3.

    Examples
    --------
    >>> ms.trans_illdeath().states
    ('healthy', 'illness', 'death')
    """
    names = ["healthy", "illness", "death"] if names is None else names
    return tmat_of_moves(3, np.array([[0, 1], [0, 2], [1, 2]]), names)


@public
def trans_comprisk(K: int, names: Sequence[State] | None = None) -> TransitionMatrix:
    """Build the model of ``K`` competing risks. ``names`` may leave out the first state.

    Examples
    --------
    >>> ms.trans_comprisk(2, ["AIDS", "SI"]).states
    ('eventfree', 'AIDS', 'SI')
    """
    K = whole_number("K", K)
    given = [f"cause{k}" for k in range(1, K + 1)] if names is None else as_list(names)
    lists: list[list[State]] = [[Position(k) for k in range(2, K + 2)], *([] for _ in range(K))]
    return trans_mat(lists, ["eventfree", *given] if len(given) == K else given)
