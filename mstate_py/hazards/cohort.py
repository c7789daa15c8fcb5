"""A cohort's observed and expected hazards, with each subject counted any number of times."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats, Ints, ratio, running_total
from ..cox.sums import weight_at_risk
from .population import Exposure


@dataclass(frozen=True)
class RateChanges:
    """Where a ``row`` changes the summed population hazard, by ``size``, in the span of time that
    ends at ``grid[span]``; it has ``left`` until that end."""

    row: Ints
    span: Ints
    size: Floats
    left: Floats

    @classmethod
    def of(cls, pieces: list[Exposure], grid: Floats, days: float) -> "RateChanges":
        """Read successive pieces of rows, for a grid whose unit is so many ``days``."""
        current, rows, times, sizes = np.zeros(len(pieces[0].row)), [], [], []
        for piece in pieces:
            sizes.append(piece.hazard * days - current[piece.row])
            current[piece.row] = piece.hazard * days
            rows.append(piece.row)
            times.append(piece.start / days)
        rows.append(pieces[0].row)
        sizes.append(-current)
        for piece in pieces:
            current[piece.row] = piece.stop / days
        time = np.concatenate([*times, current])
        span = np.searchsorted(grid[:-1], time)
        return cls(np.concatenate(rows), span, np.concatenate(sizes), grid[span] - time)

    def expected(self, weight: Floats, grid: Floats) -> Floats:
        """Return the deaths expected in the span that ends at each time of the grid."""
        size = self.size * weight[self.row]
        rate = running_total(np.bincount(self.span, size, len(grid)).astype(float))[:-1]
        within = np.bincount(self.span, size * self.left, len(grid))
        return rate * np.diff(grid, prepend=grid[0]) + within


@dataclass(frozen=True)
class RiskRows:
    """One transition's rows, at risk after ``grid[start]`` up to ``grid[stop]``.

    ``upto`` counts the times of the grid up to each time at which hazards are wanted.
    """

    subject: Ints
    grid: Floats
    start: Ints
    stop: Ints
    events: Ints
    upto: Ints
    changes: RateChanges | None = None

    @classmethod
    def of(
        cls, subject: Ints, start: Floats, stop: Floats, events: Ints, axis: Floats
    ) -> "RiskRows":
        """Place some times, which must already be equal where they differ only by rounding."""
        grid, places = np.unique(np.concatenate([start, stop, axis]), return_inverse=True)
        first, last, wanted = np.split(places, [len(start), 2 * len(start)])
        return cls(subject, grid, first, last, events, wanted + 1)

    def counts(self, copies: Floats) -> tuple[Floats, Floats]:
        """Return the numbers at risk and of events at each time of the grid."""
        weight, n = copies[self.subject], len(self.grid)
        events = np.bincount(self.stop[self.events], weight[self.events], n).astype(float)
        return weight_at_risk(weight, self.start + 1, self.stop + 1, n), events

    def hazards(self, copies: Floats, efron: bool = False) -> tuple[Floats, Floats]:
        """Return the observed and the population's cumulative hazards at the wanted times."""
        at_risk, events = self.counts(copies)
        observed, expected = ratio(events, at_risk), np.zeros_like(events)
        if efron:
            from scipy.special import digamma

            observed = digamma(at_risk + 1) - digamma(at_risk - events + 1)
        if self.changes is not None:
            expected = ratio(self.changes.expected(copies[self.subject], self.grid), at_risk)
        return running_total(observed)[self.upto], running_total(expected)[self.upto]
