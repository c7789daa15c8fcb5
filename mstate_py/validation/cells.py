"""Predictions beside what happened, and their scores with errors."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..core.errors import warn
from .landmark import Horizon, Landmark
from .outcomes import Outcome
from .scores import Cases, Score


@dataclass(frozen=True)
class Estimate:
    """A number with the independent terms of its error, which carry through arithmetic."""

    value: float
    terms: Floats

    @property
    def se(self) -> float:
        return float(np.linalg.norm(self.terms))

    def __add__(self, other: "Estimate") -> "Estimate":
        return Estimate(self.value + other.value, self.terms + other.terms)

    def __sub__(self, other: "Estimate") -> "Estimate":
        return Estimate(self.value - other.value, self.terms - other.terms)

    def __mul__(self, factor: float) -> "Estimate":
        return Estimate(self.value * factor, self.terms * factor)

    def __truediv__(self, other: "Estimate") -> "Estimate":
        below = other.value or np.nan
        value = self.value / below
        return Estimate(value, (self.terms - value * other.terms) / below)


class Refit(NamedTuple):
    """How often each subject is in a bootstrap sample, and what its models predict for all."""

    copies: Ints
    risks: Mapping[str, Floats]


@dataclass(frozen=True)
class Predicted:
    """Each model's predictions from a landmark, as outcomes × times × subjects.

    With ``refits``, scores are corrected for optimism.
    """

    landmark: Landmark
    outcomes: Sequence[Outcome]
    risks: Mapping[str, Floats]
    refits: Sequence[Refit] = ()

    def by_time(self) -> Iterator[list["Cell"]]:
        """Yield, for each horizon, a cell per outcome."""
        for j, time in enumerate(self.landmark.times.tolist()):
            horizon = self.landmark.horizon(time)
            yield [Cell(self, horizon, (k, j)) for k in range(len(self.outcomes))]


@dataclass(frozen=True)
class Cell:
    """One outcome at one horizon; ``place`` is its position among the predictions."""

    predicted: Predicted
    horizon: Horizon
    place: tuple[int, int]

    @property
    def name(self) -> str:
        return self.predicted.outcomes[self.place[0]].name

    @property
    def key(self) -> dict[str, object]:
        """The columns that tell its rows from others in a table."""
        landmark, time = self.horizon.landmark, self.horizon.time
        return {"from": landmark.start.name, "to": self.name, "s": landmark.s, "time": time}

    def __str__(self) -> str:
        return f"{self.name!r} at time {self.horizon.time:g}, from {self.horizon.landmark}"

    @cached_property
    def outcome(self) -> Bools:
        start = self.horizon.landmark.start
        members = start.states_of(self.predicted.outcomes[self.place[0]])
        return np.isin(start.graph.states, members)[self.horizon.state]

    @cached_property
    def counts(self) -> tuple[float, float, float]:
        """How many are known to have the outcome, are known not to, and are censored before."""
        landmark, is_known = self.horizon.landmark, self.horizon.inverse > 0
        weight = None if landmark.sampling.is_sampled else landmark.weight
        kind = np.where(is_known, ~self.outcome, 2)
        having, lacking, unknown = np.bincount(kind, weight, 3)
        return having, lacking, unknown

    def cases(self, model: str | None) -> Cases:
        """Return a model's cases; without a model, everyone's risk is 1."""
        weight = self.horizon.landmark.weight
        risk = np.ones(len(weight)) if model is None else self.predicted.risks[model][self.place]
        return Cases(risk, self.outcome, weight, self.horizon.inverse)

    def with_error(self, score: Score) -> Estimate:
        landmark = self.horizon.landmark
        through_censoring = landmark.censoring.influence(self.horizon.steps, score.by_inverse)
        return Estimate(score.value, landmark.terms(score.by_weight + through_censoring))

    def estimate(self, rule: Callable[[Cases], Score], model: str | None) -> Estimate:
        return self.estimates(lambda cases: [rule(cases)], model)[0]

    def estimates(self, rule: Callable[[Cases], list[Score]], model: str | None) -> list[Estimate]:
        """Score a model, less the optimism that any refits show."""
        cases = self.cases(model)
        found = [self.with_error(score) for score in rule(cases)]
        if model is None or not self.predicted.refits or np.isnan(found[0].value):
            return found
        gaps = []
        for copies, risks in self.predicted.refits:
            tested = replace(cases, risk=risks[model][self.place])
            trained = replace(tested, weight=tested.weight * copies)
            pairs = zip(rule(trained), rule(tested), strict=True)
            gaps.append([own.value - other.value for own, other in pairs])
        usable = np.array(gaps)[np.isfinite(gaps).all(axis=1)]
        if len(usable) < len(gaps):
            warn(
                f"{len(gaps) - len(usable)} of {len(gaps)} bootstrap samples give no value for a "
                f"score of {self}, and are left out of its optimism."
            )
        optimism = usable.mean(axis=0) if len(usable) else np.full(len(found), np.nan)
        return [replace(e, value=e.value - gap) for e, gap in zip(found, optimism, strict=True)]
