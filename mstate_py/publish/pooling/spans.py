"""Choosing the steps of a pooled baseline.

Their edges are round numbers, as in a histogram, and never taken from an event's time.
"""

from collections import defaultdict

import numpy as np

from ...compute.orders import group_rows
from ...core.arrays import Floats, Ints
from ..steps import Spans
from .census import Census, how_many
from .rounding import down_to, round_unit, up_to

_MOST_STEPS = 100


class _Events:
    """The events at each jump of a baseline, and how many patients a step needs."""

    def __init__(self, census: Census, n_jumps: int, least: int) -> None:
        patient, weight = census.patient[census.event], census.weight[census.event]
        self.needed = max(least, how_many(patient) // _MOST_STEPS)
        self.at = [
            list(zip(patient[own].tolist(), weight[own].tolist(), strict=True))
            for own in group_rows(census.end[census.event] - 1, n_jumps)
        ]


class _Step:
    """Some jumps, with the weight of each patient's events at them."""

    def __init__(self, events: _Events, *jumps: int) -> None:
        self.events, self.total, self.largest = events, 0.0, 0.0
        self.jumps: list[int] = []
        self.weights: dict[int, float] = defaultdict(float)
        self.add(*jumps)

    def add(self, *jumps: int) -> None:
        self.jumps += jumps
        for patient, weight in (event for jump in jumps for event in self.events.at[jump]):
            self.weights[patient] += weight
            self.total, self.largest = self.total + weight, max(self.largest, self.weights[patient])

    @property
    def is_full(self) -> bool:
        """Whether it has enough patients, none of whom outweighs all the others."""
        return len(self.weights) >= self.events.needed and 2 * self.largest <= self.total


def choose_spans(census: Census, time: Floats, least: int, end: float) -> tuple[Spans, Ints] | None:
    """Return the spans and each jump's step, which is -1 after the ``end``; None if too few.

    A time that enough events share is a step of its own. The others are pooled around it.
    """
    events = _Events(census, len(time), least)
    singles = [_Step(events, jump) for jump in range(np.searchsorted(time, end, "right"))]
    heaps = [single for single in singles if single.is_full]
    steps, ends, rest = _fill(events, [s.jumps[0] for s in singles if not s.is_full], time)
    while rest.jumps and not rest.is_full and steps:
        rest = _Step(events, *steps.pop().jumps, *rest.jumps)
    if rest.is_full:
        ends[len(steps) :] = [up_to(time[rest.jumps[-1]], _unit(rest, time))]
        steps.append(rest)
    elif rest.jumps and not heaps:
        return None
    else:
        for jump in rest.jumps:
            min(heaps, key=lambda heap: abs(time[heap.jumps[0]] - time[jump])).add(jump)
    if not all(heap.is_full for heap in heaps):
        return None
    ends = ends[: len(steps)]
    starts = [down_to(time[step.jumps[0]], _unit(step, time)) for step in steps]
    shared = time[[heap.jumps[0] for heap in heaps]]
    first = np.append(np.maximum(starts, [-np.inf, *ends][:-1]), shared)
    last = np.append(np.minimum(ends, end), shared)
    order, step_of = np.lexsort((first, last)), np.full(len(time), -1)
    for place, own in enumerate(order):
        step_of[(steps + heaps)[own].jumps] = place
    return Spans(first[order], last[order], least), step_of


def _unit(step: _Step, time: Floats) -> float:
    return round_unit((time[step.jumps[-1]] - time[step.jumps[0]]) / 2)


def _fill(
    events: _Events, jumps: list[int], time: Floats
) -> tuple[list[_Step], list[float], _Step]:
    """End each step at the next round time once it is full. Returns steps, ends and the rest."""
    steps, ends, step, end = [], [], _Step(events), np.inf
    for jump in jumps:
        if time[jump] > end:
            if step.is_full:
                steps.append(step)
                ends.append(end)
                step = _Step(events)
            end = np.inf
        step.add(jump)
        if end == np.inf and step.is_full:
            end = up_to(time[jump], _unit(step, time))
    return steps, ends, step
