"""A pooled baseline: steps that each stand for many events, and the jumps that they are used as."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..core.arrays import Floats, Ints, offsets
from ..cox.baseline import Baseline
from ..prediction.rates import Rates

_PARTS = 10
_PLACE = 0.5 - np.pi / 1000
"""Where a jump lies in its part of a span: all but in the middle, so as to miss round times."""


@dataclass(frozen=True)
class Spans:
    """When each step happens: from ``start`` to ``end``, or at one time that many events share.

    A span is used as equal jumps spread evenly over it. So a landmark within it gets its share,
    transitions interleave, and a product over the jumps is as fine as that over the events was.
    """

    start: Floats
    end: Floats
    min_events: int

    @cached_property
    def parts(self) -> Ints:
        """The number of jumps in each step."""
        return np.where(self.end > self.start, _PARTS, 1)

    @cached_property
    def jumps(self) -> tuple[Floats, Ints]:
        """The times of the jumps in order, and the step of each."""
        step = np.repeat(np.arange(len(self.parts)), self.parts)
        place = (np.arange(len(step)) - offsets(self.parts)[step] + _PLACE) / _PARTS
        time = self.start[step] + place * (self.end - self.start)[step]
        order = np.argsort(time)
        return time[order], step[order]

    def spread(self, values: Floats) -> Floats:
        """Share out a value or a row per step among its jumps. Refits have no errors to share."""
        return (values.T / self.parts).T[self.jumps[1]] if len(values) else values


@dataclass(frozen=True)
class PooledBaseline(Baseline):
    """The jumps of a pooled baseline. A file holds only its ``spans`` and ``steps``."""

    spans: Spans
    steps: Baseline

    @classmethod
    def of(cls, spans: Spans, steps: Baseline) -> "PooledBaseline":
        hazard, variance, slope = map(spans.spread, (steps.hazard, steps.variance, steps.slope))
        jumps = replace(steps, time=spans.jumps[0], hazard=hazard, variance=variance, slope=slope)
        return cls(**vars(jumps), spans=spans, steps=steps)


def pooled_at(rates: Rates) -> int:
    """Return the ``min_events`` with which some rates were pooled, or 0 if they are exact."""
    return min(
        (
            b.spans.min_events if isinstance(b, PooledBaseline) else 0
            for b in rates.baselines.values()
        ),
        default=0,
    )
