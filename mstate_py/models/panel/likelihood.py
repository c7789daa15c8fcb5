"""The likelihood of visits, with its derivatives.

It is a product over chains. A chain runs from a known state to the next one, through any visits
that show only a set of states, in steps over which the intensities are constant.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from ...compute.parallel import in_threads
from ...core.arrays import Bools, Floats, Ints, offsets, ranges
from ...core.times import steps_before, steps_until
from ...states.graph import Graph
from .exponential import advance

Out = TypeVar("Out")

LOG_OF_ZERO = -1e4
"""A log intensity whose exponential is exactly zero, and with which sums stay finite."""
_LARGEST_HAZARD = 1e8
"""Past this, a step's hazard is held level, since squaring would lose too many digits."""
_SMALLEST_PROBABILITY = 1e-280
LOG_OF_NEGLIGIBLE = -640
"""A log likelihood below this may be that of the smallest probability, and has no true slope."""
_STEPS_PER_BLOCK = 4096
_NUDGE = 1e-5


class Intervals(NamedTuple):
    """Spans of time that start in the state ``origin``; if that is -1, where the one before ended.

    Each ends in one of the states ``seen`` (intervals × states), which it ``enters`` just then or
    is only found in. ``values`` is columns of the design × intervals.
    """

    start: Floats
    stop: Floats
    origin: Ints
    seen: Bools
    enters: Bools
    values: Floats
    offset: Floats
    weight: Floats


@dataclass(frozen=True)
class Layout:
    """How parameters give intensities, and which states are ``exact``.

    A step's features are its covariates, less ``centre`` and over ``scale``, and then an indicator
    of each period between ``cuts``. ``place`` is transitions × features: the position of the
    parameter that multiplies that feature in that log intensity, or -1.
    """

    graph: Graph
    exact: Bools
    cuts: Floats
    place: Ints
    centre: Floats
    scale: Floats

    @cached_property
    def spread(self) -> Floats:
        """The matrix that copies the parameters to their places."""
        return (self.place.reshape(-1, 1) == np.arange(self.place.max() + 1)).astype(float)

    def effects(self, theta: Floats) -> Floats:
        """Return transitions × features of multipliers."""
        return np.append(theta, 0.0)[self.place]


class Expected(NamedTuple):
    """Each chain's log likelihood, and transitions × steps of what is expected given the visits.

    The ``moves`` made, less the cumulative ``hazard`` met, is the derivative by the log intensity.
    """

    loglik: Floats
    moves: Floats
    hazard: Floats

    @property
    def score(self) -> Floats:
        return self.moves - self.hazard


@dataclass(frozen=True)
class Block:
    """Some chains, longest first. The steps ``levels[d]`` are the d-th of those that have as many.

    ``first`` is each chain's first interval. The arrays after ``levels`` have the steps last.
    """

    layout: Layout
    first: Ints
    origin: Floats
    levels: list[slice]
    length: Floats
    seen: Bools
    enters: Bools
    features: Floats
    offset: Floats
    weight: Floats

    def predictors(self, theta: Floats) -> Floats:
        """Return transitions × steps of log intensities."""
        return self.layout.effects(theta) @ self.features + self.offset

    def expected(self, predictors: Floats) -> Expected:
        """Go forward along the chains for their likelihoods, and back for the derivatives."""
        graph = self.layout.graph
        origin, target, is_seen = graph.origin, graph.target, self.layout.exact[graph.target]
        ceiling = np.log(_LARGEST_HAZARD / self.length)
        rates = np.exp(np.minimum(predictors, ceiling))
        hazards = rates * self.length
        leaves, arrives = (np.eye(len(graph.states))[:, ends] for ends in (origin, target))
        # Nobody enters an exact state unseen, so such moves only take probability away, and
        # one that is absorbing can be left out of the matrices.
        is_live = ~(self.layout.exact & graph.is_absorbing)
        row, column = (np.cumsum(is_live)[ends] - 1 for ends in (origin, target))
        generators = np.zeros((is_live.sum(), is_live.sum(), len(self.length)))
        generators[row[~is_seen], column[~is_seen]] = hazards[~is_seen]
        np.einsum("iin->in", generators)[:] = -leaves[is_live] @ hazards

        loglik, now, tape = np.zeros(len(self.first)), self.origin, []
        for own in self.levels:
            n = own.stop - own.start
            before = now[:, :n].copy()
            before[is_live], pull = advance(before[is_live], generators[..., own])
            entries = before[origin] * rates[:, own] * self.enters[own]
            now = np.where(self.enters[own], arrives @ entries, before) * self.seen[:, own]
            total = np.maximum(now.sum(axis=0), _SMALLEST_PROBABILITY)
            now /= total
            loglik[:n] += np.log(total)
            tape.append((own, pull, entries, total))

        (moves, met), later = np.empty((2, *rates.shape)), np.ones(self.origin.shape)
        for own, pull, entries, total in reversed(tape):
            n = len(total)
            by_now = later[:, :n] * self.seen[:, own] / total
            by_entry = leaves @ (rates[:, own] * by_now[target])
            later[:, :n] = np.where(self.enters[own], by_entry, by_now)
            later[is_live, :n], by_matrix = pull(later[is_live, :n])
            unseen = hazards[:, own] * by_matrix[row, column] * ~is_seen[:, None]
            moves[:, own] = unseen + entries * by_now[target]
            met[:, own] = hazards[:, own] * by_matrix[row, row]
        return Expected(loglik, np.where(predictors < ceiling, moves, met), met)

    def summed(self, by_step: Floats) -> Floats:
        """Turn derivatives by the log intensities into the weighted sum of those by parameters."""
        return ((by_step * self.weight) @ self.features.T).ravel() @ self.layout.spread

    def by_chain(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return each chain's log likelihood and chains × parameters of its score, unweighted."""
        found = self.expected(self.predictors(theta))
        by_step = (found.score[:, None] * self.features).reshape(-1, len(self.length))
        for own in self.levels[1:]:
            by_step[:, : own.stop - own.start] += by_step[:, own]
        return found.loglik, by_step[:, : len(self.first)].T @ self.layout.spread

    def information(self, theta: Floats) -> Floats:
        """Return the observed information, from central differences of the exact score."""
        predictors, spread = self.predictors(theta), self.layout.spread

        def fall(direction: Floats) -> Floats:
            below, above = (self.expected(predictors + h * direction) for h in (-_NUDGE, _NUDGE))
            return (below.score - above.score) / (2 * _NUDGE)

        if len(self.levels) > 1:
            directions = (self.layout.effects(unit) @ self.features for unit in np.eye(len(theta)))
            return np.array([self.summed(fall(direction)) for direction in directions])
        # Chains of one step share no intensity, so one nudge per transition serves all parameters.
        rows = []
        for direction in np.eye(len(predictors)):
            weighted = (fall(direction[:, None]) * self.weight)[:, None] * self.features
            rows.append(self.features @ weighted.reshape(len(spread), -1).T)
        return spread.T @ np.vstack(rows) @ spread

    def information_if_seen(self, theta: Floats) -> Floats:
        """Return the information that there would be if every move were seen."""
        hazard = self.expected(self.predictors(theta)).hazard * self.weight
        spreads = self.layout.spread.reshape(len(hazard), len(self.features), -1)
        parts = zip(spreads, hazard, strict=True)
        return np.sum([s.T @ (self.features * own) @ self.features.T @ s for s, own in parts], 0)


class Totals(NamedTuple):
    """The log likelihood, and the two sums over steps whose difference is its score."""

    loglik: float
    moves: Floats
    hazard: Floats

    @property
    def score(self) -> Floats:
        return self.moves - self.hazard


class Likelihood:
    """The likelihood of some intervals, in blocks small enough for the processor's cache."""

    def __init__(self, layout: Layout, intervals: Intervals) -> None:
        self.layout, self.size = layout, len(intervals.start)
        self.blocks = list(_blocks(layout, intervals))

    def map(self, function: Callable[[Block], Out]) -> list[Out]:
        return in_threads(function, self.blocks, self.size)

    def totals(self, theta: Floats) -> Totals:
        def of(block: Block) -> tuple[float, Floats, Floats]:
            found = block.expected(block.predictors(theta))
            loglik = float(found.loglik @ block.weight[block.levels[0]])
            return loglik, block.summed(found.moves), block.summed(found.hazard)

        return Totals(*map(sum, zip(*self.map(of), strict=True)))  # type: ignore[arg-type]

    def information(self, theta: Floats) -> Floats:
        found = np.sum(self.map(lambda block: block.information(theta)), axis=0)
        return (found + found.T) / 2

    def information_if_seen(self, theta: Floats) -> Floats:
        return np.sum(self.map(lambda block: block.information_if_seen(theta)), axis=0)

    def score_products(self, theta: Floats) -> Floats:
        """Return the sum of the chains' squared scores, which stands in for the information."""

        def of(block: Block) -> Floats:
            scores = block.by_chain(theta)[1]
            return scores.T * block.weight[block.levels[0]] @ scores

        return np.sum(self.map(of), axis=0)

    def negligible(self, theta: Floats) -> Ints:
        """Return the first interval of each chain whose probability is too small to compute."""

        def of(block: Block) -> Ints:
            return block.first[block.expected(block.predictors(theta)).loglik < LOG_OF_NEGLIGIBLE]

        return np.concatenate(self.map(of))

    def unit_scores(self, theta: Floats, unit: Ints) -> Floats:
        """Return units × parameters of weighted scores, given each interval's unit."""
        sums = np.zeros((unit.max() + 1, len(theta)))
        for block in self.blocks:
            scores = block.by_chain(theta)[1] * block.weight[block.levels[0], None]
            np.add.at(sums, unit[block.first], scores)
        return sums


def _blocks(layout: Layout, intervals: Intervals) -> Iterator[Block]:
    """Cut the intervals into steps, and put chains of like size and length of time together."""
    first_period = steps_until(layout.cuts, intervals.start)
    n_steps = np.maximum(steps_before(layout.cuts, intervals.stop) - first_period, 0) + 1
    interval, period = np.repeat(np.arange(len(n_steps)), n_steps), ranges(first_period, n_steps)
    bounds, edges = offsets(n_steps), np.concatenate([[-np.inf], layout.cuts, [np.inf]])
    start, stop, closes = edges[period], edges[period + 1], np.zeros(len(period), dtype=bool)
    start[bounds[:-1]], stop[bounds[1:] - 1] = intervals.start, intervals.stop
    closes[bounds[1:] - 1] = True

    first = np.flatnonzero(intervals.origin >= 0)
    first_step, length = bounds[first], stop - start
    size = np.diff(first_step, append=len(period))
    order = np.lexsort((length[first_step], -size))
    part = 2 * (np.cumsum(size[order]) // _STEPS_PER_BLOCK) + (size[order] == 1)
    for chains in np.split(order, np.flatnonzero(np.diff(part)) + 1):
        levels = [first_step[chains[size[chains] > d]] + d for d in range(size[chains[0]])]
        steps, ends = np.concatenate(levels), offsets([len(level) for level in levels]).tolist()
        own = interval[steps]
        covariates = (intervals.values[:, own] - layout.centre[:, None]) / layout.scale[:, None]
        yield Block(
            layout=layout,
            first=first[chains],
            origin=np.eye(len(layout.exact)).take(intervals.origin[first[chains]], axis=1),
            levels=list(map(slice, ends, ends[1:])),
            length=length[steps],
            seen=np.ascontiguousarray(intervals.seen[own].T | ~closes[steps]),
            enters=intervals.enters[own] & closes[steps],
            features=np.vstack([covariates, np.eye(len(edges) - 1)[:, period[steps]]]),
            offset=intervals.offset[own],
            weight=intervals.weight[own],
        )
