"""Which baseline each transition has, and where its knots or cuts lie."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ...core.aliases import Times, Transition
from ...core.arrays import Floats
from ...core.errors import MstateError, count, listing, one_of, warn, whole_number
from ...core.tables import as_list
from ...core.times import is_after, read_times
from ...states.matrix import TransitionMatrix
from .families import Family, Gompertz, Piecewise, Spline, Weibull
from .likelihood import Stays

BASELINES = ("exponential", "weibull", "gompertz", "piecewise", "spline")
MOST_KNOTS, MOST_CUTS = 10, 200
_BELONGS_TO = {
    "n_knots": "spline",
    "knots": "spline",
    "boundary_knots": "spline",
    "cuts": "piecewise",
}

TimesByTransition: TypeAlias = Times | Mapping[Transition, Times]
"""Times for all the transitions that need them, or a dict with those of each."""


@dataclass(frozen=True)
class Choice:
    """One transition's baseline. Times that are None are to be taken from its events."""

    baseline: str
    n_knots: int = 2
    knots: Floats | None = None
    boundary_knots: Floats | None = None
    cuts: Floats | None = None

    def family(self, stays: Stays, counts: Floats, pooled: int) -> Family:
        """Make the family for some rows, whose events each stand for ``counts`` of them.

        A knot or cut that comes from the events is a mean over ``pooled`` of them.
        """
        times, weight = stays.stop[stays.events], stays.weight[stays.events]
        if self.baseline == "exponential":
            return Piecewise(np.zeros(0), np.ones(1, dtype=bool))
        if self.baseline == "piecewise":
            cuts = self._cuts(stays, _quantiles(times, counts, np.arange(1, 4) / 4, pooled))
            pieces = is_after(times[:, None], cuts).sum(axis=1)
            return Piecewise(cuts, np.bincount(pieces, minlength=len(cuts) + 1) > 0)
        mean = float(np.average(times, weights=weight))
        if self.baseline == "gompertz":
            spread = np.average(stays.stop - stays.start, weights=stays.weight)
            return Gompertz(mean, float(spread))
        _require_positive_times(stays, self.baseline)
        if self.baseline == "weibull":
            return Weibull(mean)
        shares = np.linspace(0, 1, self.n_knots + 2)
        return Spline(self._knots(stays, np.exp(_quantiles(np.log(times), counts, shares, pooled))))

    def _cuts(self, stays: Stays, quartiles: Floats) -> Floats:
        first = stays.start.min()
        if self.cuts is None:
            last = stays.stop[stays.events].max()
            return _distinct(quartiles[is_after(quartiles, first) & is_after(last, quartiles)])
        is_inside = is_after(self.cuts, first) & is_after(stays.stop.max(), self.cuts)
        if (outside := self.cuts[~is_inside & (self.cuts != 0)]).size:
            warn(
                f"Nobody is at risk of {stays.label} on one side of {listing(outside.tolist())}, "
                "so its hazard has no cut there."
            )
        return self.cuts[is_inside]

    def _knots(self, stays: Stays, quantiles: Floats) -> Floats:
        ends = quantiles[[0, -1]] if self.boundary_knots is None else self.boundary_knots
        inner = quantiles[1:-1] if self.knots is None else self.knots
        knots = np.concatenate([ends[:1], inner, ends[1:]])
        if is_after(knots[1:], knots[:-1]).all():
            return knots
        if self.knots is not None or self.boundary_knots is not None:
            raise MstateError(
                f"The knots of {stays.label}, {listing(inner.tolist())}, must lie between its "
                f"boundary knots, {ends[0]:g} and {ends[1]:g}. Give knots= and boundary_knots= as "
                "times, not as their logarithms."
            )
        if len(knots := _distinct(knots)) < 2:
            raise MstateError(
                f"The events of {stays.label} are too few for a spline. {simpler(stays)}"
            )
        warn(
            f"The events of {stays.label} have so few different times that its spline has "
            f"{count(len(knots) - 2, 'inner knot')}, not {self.n_knots}."
        )
        return knots


def simpler(stays: Stays) -> str:
    """Say how to give a transition a baseline that can always be fitted."""
    return f"Give it another baseline, such as baseline={{{stays.transition + 1}: 'exponential'}}."


def read_choices(tmat: TransitionMatrix, baseline: object, **options: object) -> list[Choice]:
    """Read each transition's baseline, and the ``options`` that belong to it."""
    everywhere = list(range(tmat.n_transitions))
    named = _by_transition("baseline", baseline, tmat, everywhere)
    kinds = [one_of("baseline", named.get(k, "weibull"), BASELINES) for k in everywhere]
    own: list[dict[str, object]] = [{} for _ in everywhere]
    for name, given in options.items():
        if given is None:
            continue
        users = [k for k in everywhere if kinds[k] == _BELONGS_TO[name]]
        values = _by_transition(name, given, tmat, users)
        if not users or not values.keys() <= set(users):
            raise MstateError(
                f"{name}= is only for a transition with baseline={_BELONGS_TO[name]!r}."
            )
        for k, value in values.items():
            own[k][name] = _read_option(name, value)
    if any({"n_knots", "knots"} <= each.keys() for each in own):
        raise MstateError("Give a transition either n_knots= or knots=, not both.")
    return [Choice(kind, **each) for kind, each in zip(kinds, own, strict=True)]  # type: ignore[arg-type]


def _by_transition(
    name: str, given: object, tmat: TransitionMatrix, default: list[int]
) -> dict[int, object]:
    if not isinstance(given, Mapping):
        return dict.fromkeys(default, given)
    found = {tmat.graph.transition(key): value for key, value in given.items()}
    if len(found) < len(given):
        raise MstateError(f"{name}= lists a transition twice.")
    return found


def _read_option(name: str, given: object) -> int | Floats:
    value: int | Floats
    if name == "n_knots":
        value = size = whole_number(name, given, 0)
    else:
        value = _distinct(np.sort(read_times(name, given))) if as_list(given) else np.zeros(0)
        size = len(value)
        if name != "cuts" and (value <= 0).any():
            raise MstateError(f"{name} must be times after 0, and not their logarithms.")
        if name == "boundary_knots" and size != 2:
            raise MstateError("boundary_knots must be two different times.")
    if size > (most := MOST_CUTS if name == "cuts" else MOST_KNOTS):
        raise MstateError(f"{name} asks for {size:,}; the limit is {most}.")
    return value


def _require_positive_times(stays: Stays, baseline: str) -> None:
    is_early = stays.start < 0
    is_early[stays.events] |= stays.stop[stays.events] <= 0
    if is_early.any():
        raise MstateError(
            f"A {baseline} baseline starts at time 0, but {stays.label} has an event at 0 or "
            f"follow-up before it for {stays.subjects.name(is_early)}. Move those times after 0, "
            "or use an exponential, gompertz or piecewise baseline."
        )


def _distinct(times: Floats) -> Floats:
    """Drop the ascending times that are tied with the one before."""
    return np.append(times[:1], times[1:][is_after(times[1:], times[:-1])])


def _quantiles(values: Floats, counts: Floats, shares: Floats, pooled: int) -> Floats:
    """Return R's default quantiles of counted values, or the means of ``pooled`` around them."""
    order = np.argsort(values)
    values, counts = values[order], counts[order]
    if pooled > 1:
        counts = np.ones(len(values))
    ranks, totals = (np.append(0, np.cumsum(each)) for each in (counts, counts * values))
    width = min(pooled, ranks[-1])
    first = np.clip(shares * (ranks[-1] - 1) - (width - 1) / 2, 0, ranks[-1] - width)
    found = (np.interp(first + width, ranks, totals) - np.interp(first, ranks, totals)) / width
    return np.clip(found, values[0], values[-1])
