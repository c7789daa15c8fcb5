"""The transition matrix: which moves between states a model allows."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..arrays import Bools, Ints
from ..display import Report, Result
from ..errors import MstateError, did_you_mean, listing, show, whole_number
from ..plots.diagram import arrange, draw_diagram
from ..tables import as_list, level_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

State = str | int
Transition = int | str | tuple[str, str]
CENSORED = -1
"""Stands for the state entered, among positions from 0, when a stay ends without a move."""


def find(kind: str, given: Any, names: Sequence[str]) -> int:
    """Return the position of a state or transition given by name, or by number from 1."""
    if isinstance(given, str):
        if given not in names:
            raise MstateError(f"There is no {kind} {show(given)}. {did_you_mean(given, names)}")
        return names.index(given)
    is_number = isinstance(given, int | float | np.number) and not isinstance(given, bool)
    if not is_number or given not in range(1, len(names) + 1):
        raise MstateError(
            f"There is no {kind} {show(given)}. As in R, {kind}s are numbered from 1, "
            f"here to {len(names)}; or use a name: {listing(names)}."
        )
    return int(given) - 1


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

    def __init__(self, mapping: Mapping[Any, Iterable[State] | None]) -> None:
        if not isinstance(mapping, Mapping):
            raise MstateError(
                "TransitionMatrix takes a dict from each state to the states that it leads to. "
                "For a matrix use TransitionMatrix.from_matrix, and for lists trans_mat."
            )
        names = [level_name(state) for state in mapping]
        moves = []
        for origin, targets in enumerate(mapping.values()):
            for target in as_list(targets):
                if isinstance(target, str) and target not in names:
                    raise MstateError(
                        f"{names[origin]!r} leads to {target!r}, which is not listed as a state. "
                        f"{did_you_mean(target, names)} List an absorbing state as {target!r}: []."
                    )
                is_key = target in mapping
                moves.append(
                    (origin, find("state", level_name(target) if is_key else target, names))
                )
        self._set(names, moves)

    def _set(self, names: Sequence[str], moves: Sequence[tuple[int, int]]) -> TransitionMatrix:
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
        object.__setattr__(self, "states", tuple(names))
        object.__setattr__(self, "_moves", tuple(moves))
        return self

    @classmethod
    def from_matrix(cls, array: Any, names: Sequence[str] | None = None) -> TransitionMatrix:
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
            cells = np.nan_to_num(table.astype("Float64").to_numpy(float, na_value=np.nan))
        except (TypeError, ValueError):
            raise MstateError("A transition matrix must be a square table of numbers.") from None
        if cells.shape[0] != cells.shape[1]:
            raise MstateError(f"A transition matrix must be square, but has shape {cells.shape}.")
        given = cells[cells != 0]
        if all(dtype.kind == "b" for dtype in table.dtypes):
            given = np.arange(1, len(given) + 1)
        if not np.array_equal(np.sort(given), np.arange(1, len(given) + 1)):
            raise MstateError(
                f"Transitions must be numbered 1 to {len(given)}, each once, "
                f"but are numbered {listing(np.sort(given), 12)}."
            )
        return cls._of_moves(len(cells), np.argwhere(cells)[np.argsort(given)], names)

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
                "from": self._origin + 1,
                "to": self._target + 1,
                "fromname": names[self._origin],
                "toname": names[self._target],
                "transname": self._labels,
            }
        )

    @property
    def absorbing(self) -> tuple[str, ...]:
        """The names of the states that nobody leaves."""
        return tuple(self.states[state] for state in np.flatnonzero(self._is_absorbing))

    @property
    def is_circular(self) -> bool:
        """Whether some state can be visited twice."""
        return bool(self._reaches.diagonal().any())

    def to_matrix(self) -> pd.DataFrame:
        """Return R's form: transition numbers, and NaN where there is no move."""
        return pd.DataFrame(
            np.where(self._numbers < 0, np.nan, self._numbers + 1),
            pd.Index(self.states, name="from"),
            pd.Index(self.states, name="to"),
        )

    def to_frame(self) -> pd.DataFrame:
        """Return a row per transition: ``trans``, ``from`` and ``to``."""
        table = self.transitions[["transno", "fromname", "toname"]]
        return table.set_axis(["trans", "from", "to"], axis=1)

    def plot(
        self,
        ax: Axes | None = None,
        counts: Any = None,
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
        if hasattr(counts, "frequencies"):
            counts = counts.frequencies.to_numpy()[self._origin, self._target]
        values = range(1, self.n_transitions + 1) if counts is None else as_list(counts)
        if len(values) != self.n_transitions or isinstance(counts, pd.DataFrame):
            raise MstateError(f"counts must be events(data), or {self.n_transitions} numbers.")
        if positions is None:
            places = arrange(self._depth, self._origin, self._target)
        else:
            given = self._by_state(positions)
            if missing := [name for i, name in enumerate(self.states) if given[i] is None]:
                raise MstateError(f"positions lacks {listing(missing)}.")
            places = np.array(given, dtype=float)
        labels = [f"{value:,.0f}" for value in values]
        return draw_diagram(self.states, places, self._origin, self._target, labels, ax)

    def _report(self) -> Report:
        return [self.to_matrix().map(lambda k: "." if np.isnan(k) else f"{k:.0f}")]

    # Within the package, states and transitions are positions from 0.

    @classmethod
    def _of_moves(
        cls, n_states: int, pairs: Ints, names: Sequence[str] | None = None
    ) -> TransitionMatrix:
        moves = [(origin, target) for origin, target in pairs.tolist()]
        return object.__new__(cls)._set(_state_names(names, n_states), moves)

    @cached_property
    def _origin(self) -> Ints:
        return np.array([origin for origin, _ in self._moves], dtype=np.int64)

    @cached_property
    def _target(self) -> Ints:
        return np.array([target for _, target in self._moves], dtype=np.int64)

    @cached_property
    def _labels(self) -> tuple[str, ...]:
        return tuple(f"{self.states[a]} -> {self.states[b]}" for a, b in self._moves)

    @cached_property
    def _numbers(self) -> Ints:
        """The transition from each state to each other one, or -1."""
        numbers = np.full((self.n_states, self.n_states), -1, dtype=np.int64)
        numbers[self._origin, self._target] = np.arange(self.n_transitions)
        return numbers

    @cached_property
    def _is_absorbing(self) -> Bools:
        return self._numbers.max(axis=1) < 0

    @cached_property
    def _reaches(self) -> Bools:
        """Whether one or more moves lead from each state to each other one."""
        reaches = self._numbers >= 0
        for via in range(self.n_states):
            reaches |= reaches[:, [via]] & reaches[via]
        return reaches

    @cached_property
    def _depth(self) -> Ints:
        """The most moves that it takes to reach each state, not counting moves back in a cycle."""
        onward = ~self._reaches[self._target, self._origin] | (self._origin < self._target)
        depth = np.zeros(self.n_states, dtype=np.int64)
        for _ in range(self.n_states):
            np.maximum.at(depth, self._target[onward], depth[self._origin[onward]] + 1)
        return depth

    def _state(self, given: Any) -> int:
        return find("state", given, self.states)

    def _by_state(self, given: Mapping[State, Any]) -> list[Any]:
        """Return a dict's values in order of state, with None for a state that it lacks."""
        values = {self._state(state): value for state, value in given.items()}
        return [values.get(state) for state in range(self.n_states)]

    def _names(self, given: Any) -> list[str] | None:
        """Return the names of some states, if any are given."""
        names = [self.states[self._state(state)] for state in as_list(given)]
        if len(set(names)) < len(names):
            raise MstateError(f"A state is listed twice in {listing(names, 12)}.")
        return names or None

    def _transition(self, given: Any) -> int:
        """Find a transition by number, by a name such as 'Tx -> PR', or by its two states."""
        if isinstance(given, tuple) and len(given) == 2 and isinstance(given[0], str):
            given = " -> ".join(self.states[self._state(state)] for state in given)
        elif isinstance(given, str) and given not in self._labels:
            given = " -> ".join(part.strip() for part in given.replace("→", "->").split("->"))
        return find("transition", given, self._labels)


def _state_names(names: Sequence[str] | None, n_states: int) -> list[str]:
    if names is None:
        return [f"State {i}" for i in range(1, n_states + 1)]
    if len(as_list(names)) != n_states:
        raise MstateError(f"names must name {n_states} states, not {len(as_list(names))}.")
    return [level_name(name) for name in names]


def as_tmat(trans: Any) -> TransitionMatrix:
    """Accept a transition matrix, or what its constructors accept."""
    if isinstance(trans, TransitionMatrix):
        return trans
    if isinstance(trans, Mapping):
        return TransitionMatrix(trans)
    if np.ndim(trans) != 2:
        raise MstateError(f"trans must be a TransitionMatrix, not {show(trans)}.")
    return TransitionMatrix.from_matrix(trans)


def trans_mat(
    lists: Sequence[Iterable[State] | None], names: Sequence[str] | None = None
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
    moves = [(a, find("state", b, states)) for a, row in enumerate(lists) for b in as_list(row)]
    return object.__new__(TransitionMatrix)._set(states, moves)


def trans_illdeath(names: Sequence[str] | None = None) -> TransitionMatrix:
    """Build the illness-death model: transitions 1 → 2, 1 → 3 and 2 → 3.

    Examples
    --------
    >>> ms.trans_illdeath().states
    ('healthy', 'illness', 'death')
    """
    return trans_mat([[2, 3], [3], []], ["healthy", "illness", "death"] if names is None else names)


def trans_comprisk(K: int, names: Sequence[str] | None = None) -> TransitionMatrix:
    """Build the model of ``K`` competing risks. ``names`` may leave out the first state.

    Examples
    --------
    >>> ms.trans_comprisk(2, ["AIDS", "SI"]).states
    ('eventfree', 'AIDS', 'SI')
    """
    K = whole_number("K", K)
    given = [f"cause{k}" for k in range(1, K + 1)] if names is None else as_list(names)
    lists: list[list[State]] = [list(range(2, K + 2)), *([] for _ in range(K))]
    return trans_mat(lists, ["eventfree", *given] if len(given) == K else given)
