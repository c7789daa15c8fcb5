"""What is scored, and which states stand for it in a cohort and in a model, matched by name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np

from ..core.aliases import States, Sums
from ..core.errors import MstateError, did_you_mean, listing
from ..core.tables import as_list, level_name
from ..states.graph import Graph

_NAME_THE_SUM = (
    "If one side has a single state where the other has several, name the sum after that state, "
    "as in to={'event': ['relapse', 'death']}."
)


class Outcome(NamedTuple):
    """Being in one of some states."""

    name: str
    members: tuple[str, ...]

    def among(self, states: Sequence[str]) -> list[str] | None:
        """Return its members if all are among some states, or else the state that has its name."""
        if set(self.members) <= set(states):
            return list(self.members)
        return [self.name] if self.name in states else None


@dataclass(frozen=True)
class Start:
    """The state that subjects are in at the landmark, in the cohort's matrix.

    For a plain table, the user may say which of a model's states it ``stands_for``.
    """

    graph: Graph
    state: int
    stands_for: str | None = None

    @property
    def name(self) -> str:
        return self.graph.states[self.state]

    @property
    def possible(self) -> list[str]:
        """The states in which they can be later."""
        is_possible = self.graph.reaches[self.state].copy()
        is_possible[self.state] = True
        return [self.graph.states[state] for state in np.flatnonzero(is_possible)]

    @property
    def absorbing(self) -> list[str]:
        return [self.graph.states[state] for state in np.flatnonzero(self.graph.is_absorbing)]

    def crossing(self, members: Sequence[str]) -> list[str]:
        """Return the possible states from which one can go on into, or out of, a sum of states."""
        states, possible = self.graph.states, self.possible
        inside = np.isin(states, members)
        crosses = (self.graph.reaches & (inside[:, None] != inside)).any(axis=1)
        return [states[state] for state in np.flatnonzero(crosses) if states[state] in possible]

    def states_of(self, outcome: Outcome) -> list[str]:
        """Return the cohort's states that make up an outcome."""
        states = self.graph.states
        if (found := outcome.among(states)) is None:
            lacking = next(name for name in outcome.members if name not in states)
            raise MstateError(
                f"The data have no state {lacking!r}, which to= asks for. "
                f"{did_you_mean(lacking, states)} {_NAME_THE_SUM}"
            )
        return found

    def are_all_states(self, outcomes: Sequence[Outcome]) -> bool:
        """Say whether every subject has exactly one of several outcomes."""
        named = [name for outcome in outcomes for name in self.states_of(outcome)]
        return len(outcomes) > 1 and all(named.count(name) == 1 for name in self.possible)


@dataclass(frozen=True)
class Offer:
    """The states that a model predicts from some start.

    A model of one ``event`` need not call it as the cohort does; ``no_event`` is its other state.
    ``possible`` lists the states that it can reach, if it has a matrix.
    """

    label: str
    states: Sequence[str]
    event: str | None = None
    no_event: str | None = None
    possible: Sequence[str] | None = None

    def default(self, start: Start) -> list[str]:
        """Return the cohort's states that are scored unless the user chooses."""
        others = [name for name in start.possible if name != start.name]
        if self.event in start.possible:
            return [str(self.event)]
        if self.event is not None and self.event not in start.graph.states and len(others) == 1:
            return others
        if self.possible is None and set(self.states) <= set(start.graph.states):
            return [name for name in start.possible if name in self.states]
        if self.possible is not None and set(self.possible) == set(start.possible):
            return start.possible
        raise MstateError(
            f"{self.label} predicts {listing(self.possible or self.states, 12)}, but the data have "
            f"{listing(start.possible, 12)}. Say with to= what is to be scored. {_NAME_THE_SUM}"
        )

    def sums(self, outcomes: Sequence[Outcome], start: Start) -> dict[str, list[str]]:
        """Return, for each outcome, the model's states whose probabilities add up to it."""
        sums: dict[str, list[str]] = {}
        for outcome in outcomes:
            found = outcome.among(self.states) or self._by_role(outcome, start)
            if found is None or found in sums.values():
                raise MstateError(
                    f"{self.label} has no prediction for {outcome.name!r}: it predicts "
                    f"{listing(self.states, 12)}. Choose with to=. {_NAME_THE_SUM}"
                )
            sums[outcome.name] = found
        return sums

    def _by_role(self, outcome: Outcome, start: Start) -> list[str] | None:
        """Take an event whose name the cohort lacks to be the outcome that one can move to."""
        if self.event is None or self.event in start.graph.states:
            return None
        if start.name not in start.states_of(outcome):
            return [self.event]
        return None if self.no_event is None else [self.no_event]


def read_outcomes(
    to: States | Sums | None, start: Start, offers: Sequence[Offer], are_causes: bool
) -> list[Outcome]:
    """Read ``to``. By default: what all the models predict.

    A number is the position of a state in the cohort's matrix, unless numbers ``are_causes``.
    """
    if to is None:
        defaults = [offer.default(start) for offer in offers]
        names = [name for name in start.possible if all(name in each for each in defaults)]
        if len(names) == len(start.possible) == 2:
            names.remove(start.name)
        if not names:
            raise MstateError("The models predict no state in common. Choose one with to=.")
        return [Outcome(name, (name,)) for name in names]

    def name_of(state: object) -> str:
        if isinstance(state, str) or (are_causes and isinstance(state, Real)):
            return level_name(state)
        return start.graph.states[start.graph.state(state)]

    def named(given: States) -> tuple[str, ...]:
        return tuple(map(name_of, as_list(given)))

    if isinstance(to, Mapping):
        outcomes = [Outcome(str(name), named(members)) for name, members in to.items()]
    else:
        outcomes = [Outcome(name, (name,)) for name in dict.fromkeys(named(to))]
    if not outcomes or not all(outcome.members for outcome in outcomes):
        raise MstateError("to= must list at least one state under each name.")
    return outcomes


def read_starts(from_: States, graph: Graph, first_states: Sequence[str]) -> list[Start]:
    """Read ``from_``. The name of a model's first state will do for the cohort's first."""
    given = [
        graph.states[0] if each in first_states and each not in graph.states else each
        for each in as_list(from_)
    ]
    if not given:
        raise MstateError("from_ must name at least one state.")
    starts = [Start(graph, state) for state in dict.fromkeys(graph.positions(given))]
    if absorbing := [start.name for start in starts if graph.is_absorbing[start.state]]:
        raise MstateError(f"from_ is {listing(absorbing)}, which nobody can leave.")
    return starts
