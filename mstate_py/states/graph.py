"""A transition matrix as the package reads it: states and transitions are positions from 0."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import TypeVar

import numpy as np

from ..core.aliases import State
from ..core.arrays import Bools, Ints
from ..core.errors import MstateError, did_you_mean, listing, show, warn
from ..core.tables import as_list, level_name

Value = TypeVar("Value")


class Position(int):
    """A number from 1 that cannot be a name, because the package wrote it and not the user."""


FIRST = Position(1)
"""The default for an argument that takes a state."""


def warn_of_numbers(
    given: Iterable[object], names: Sequence[str], as_names: bool = False, kind: str = "state"
) -> None:
    """Warn if the numbers among some values would all do as positions, and as other names."""
    numbers = [level_name(each) for each in given if not isinstance(each, str | Position)]
    at = {str(position): name for position, name in enumerate(names, start=1)}
    if not all(number in at and number in names for number in numbers):
        return
    if doubtful := [number for number in numbers if at[number] != number]:
        number = doubtful[0]
        readings = [f"{kind} number {number}, which is {at[number]!r}", f"the {kind} {number!r}"]
        warn(
            f"The number {number} is read as {readings[as_names]}, but could mean "
            f"{readings[not as_names]}. To leave no doubt, name the {kind} as text: "
            f"{at[number]!r} or {number!r}."
        )


def find_all(kind: str, given: Iterable[object], names: Sequence[str]) -> list[int]:
    """Return the positions of states or transitions given by name, or by number from 1."""
    given = list(given)
    positions = [_position(kind, each, names) for each in given]
    warn_of_numbers(given, names, kind=kind)
    return positions


def find(kind: str, given: object, names: Sequence[str]) -> int:
    """Return the position of one state or transition."""
    return find_all(kind, [given], names)[0]


def _position(kind: str, given: object, names: Sequence[str]) -> int:
    if isinstance(given, str):
        if given not in names:
            raise MstateError(f"There is no {kind} {show(given)}. {did_you_mean(given, names)}")
        return names.index(given)
    numbers: list[object] = [*range(1, len(names) + 1)]
    if isinstance(given, bool) or not isinstance(given, Real) or given not in numbers:
        raise MstateError(
            f"There is no {kind} {show(given)}. As in R, {kind}s are numbered from 1, "
            f"here to {len(names)}; or use a name, as text: {listing(names)}."
        )
    return numbers.index(given)


@dataclass(frozen=True)
class Graph:
    """The states, and the two states of each transition."""

    states: tuple[str, ...]
    moves: tuple[tuple[int, int], ...]

    @cached_property
    def origin(self) -> Ints:
        return np.array([origin for origin, _ in self.moves], dtype=np.int64)

    @cached_property
    def target(self) -> Ints:
        return np.array([target for _, target in self.moves], dtype=np.int64)

    @cached_property
    def labels(self) -> tuple[str, ...]:
        return tuple(f"{self.states[a]} -> {self.states[b]}" for a, b in self.moves)

    @cached_property
    def numbers(self) -> Ints:
        """The transition from each state to each other one, or -1."""
        numbers = np.full((len(self.states), len(self.states)), -1, dtype=np.int64)
        numbers[self.origin, self.target] = np.arange(len(self.moves))
        return numbers

    @cached_property
    def is_absorbing(self) -> Bools:
        return self.numbers.max(axis=1) < 0

    @cached_property
    def reaches(self) -> Bools:
        """Whether one or more moves lead from each state to each other one."""
        reaches = self.numbers >= 0
        for via in range(len(self.states)):
            reaches |= reaches[:, [via]] & reaches[via]
        return reaches

    @cached_property
    def depth(self) -> Ints:
        """The most moves that it takes to reach each state, not counting moves back in a cycle."""
        onward = ~self.reaches[self.target, self.origin] | (self.origin < self.target)
        depth = np.zeros(len(self.states), dtype=np.int64)
        for _ in range(len(self.states)):
            np.maximum.at(depth, self.target[onward], depth[self.origin[onward]] + 1)
        return depth

    def state(self, given: object) -> int:
        return find("state", given, self.states)

    def positions(self, given: object) -> list[int]:
        """Return the positions of no, one or several states."""
        return find_all("state", as_list(given), self.states)

    def by_state(self, given: Mapping[State, Value]) -> list[Value | None]:
        """Return a dict's values in order of state, with None for a state that it lacks."""
        values = dict(zip(self.positions(given), given.values(), strict=True))
        return [values.get(state) for state in range(len(self.states))]

    def names(self, given: object) -> list[str] | None:
        """Return the names of some states, if any are given."""
        names = [self.states[state] for state in self.positions(given)]
        if len(set(names)) < len(names):
            raise MstateError(f"A state is listed twice in {listing(names, 12)}.")
        return names or None

    def transition(self, given: object) -> int:
        """Find a transition by number, by a name such as 'Tx -> PR', or by its two states."""
        if isinstance(given, tuple) and len(given) == 2 and isinstance(given[0], str):
            given = " -> ".join(self.states[self.state(state)] for state in given)
        elif isinstance(given, str) and given not in self.labels:
            given = " -> ".join(part.strip() for part in given.replace("→", "->").split("->"))
        return find("transition", given, self.labels)
