"""How uncertain estimated random effects are, together with the baselines that they move.

Each baseline's time is cut into a few periods, within which the groups' shares of the risk count as
constant. For known β the model is then a Poisson regression on cells, with a parameter for each
period and each effect. Its information is sparse however many groups there are.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..compute.orders import distinct_rows
from ..core.arrays import Floats, Ints, ratio, running_total
from ..cox.baseline import Baseline
from ..cox.influence import sparse
from ..cox.variances import RandomEffects

if TYPE_CHECKING:
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import SuperLU

_PERIODS = 8


@dataclass(frozen=True)
class GroupErrors:
    """The effects of all terms lie end to end, and so do the jumps of all baselines.

    Each jump has a ``period``. A row of ``cells`` holds a period and then each term's effect, or -1
    for none; it has ``expected`` events. ``precision`` is that of each effect's own distribution,
    and 0 if it is fixed at zero. An effect falls by its ``response`` as a coefficient rises.
    """

    period: Ints
    cells: Ints
    expected: Floats
    precision: Floats
    response: Floats

    @classmethod
    def of(cls, random: RandomEffects, baselines: Iterable[Baseline]) -> GroupErrors:
        """Sum up the fitted rows, given the baselines in the order of the likelihood."""
        stacked, width, baselines = random.mixed.stacked, random.mixed.width, list(baselines)
        terms = zip(stacked.codes, stacked.spans, random.variances, strict=True)
        effects = np.column_stack(
            [np.where((own < 0) | (v == 0), -1, own + span.start - width) for own, span, v in terms]
        )
        period = np.concatenate(
            [i * _PERIODS + _periods(b.events) for i, b in enumerate(baselines)]
        )
        hazard = np.concatenate([ratio(each.events, each.at_risk) for each in baselines])
        rows = np.flatnonzero(stacked.first < stacked.end)
        first, end = stacked.first[rows], stacked.end[rows]
        baseline = period[first] // _PERIODS
        kind, example = distinct_rows(np.column_stack([baseline, effects[rows]]))
        cells, expected = [], []
        for j in range(_PERIODS):
            total = running_total(hazard * (period % _PERIODS == j))
            own = np.bincount(kind, random.mode.curvature.risk[rows] * (total[end] - total[first]))
            some = example[own > 0]
            cells.append(np.column_stack([baseline[some] * _PERIODS + j, effects[rows[some]]]))
            expected.append(own[own > 0])
        own_part = random.mode.precision[width:], random.spread.response[width:]
        return cls(period, np.concatenate(cells), np.concatenate(expected), *own_part)

    def by_baseline(self, n_jumps: Iterable[int]) -> GroupErrors:
        """Return the same with one period for each baseline, which now has so many jumps."""
        cells = np.column_stack([self.cells[:, 0] // _PERIODS, self.cells[:, 1:]])
        cells, kind = np.unique(cells, axis=0, return_inverse=True)
        period = np.concatenate([np.full(n, i) for i, n in enumerate(n_jumps)])
        expected = np.bincount(kind.ravel(), self.expected).astype(float)
        return replace(self, period=period, cells=cells, expected=expected)

    def __getstate__(self) -> dict[str, object]:
        """Leave out the factorisation, which cannot be pickled."""
        return {name: value for name, value in vars(self).items() if name != "_factors"}

    @property
    def n_terms(self) -> int:
        return len(self.cells) + len(self.precision)

    @cached_property
    def _totals(self) -> Floats:
        """The expected events of each period."""
        n_periods = self.period.max(initial=0) + 1
        return np.bincount(self.cells[:, 0], self.expected, n_periods).astype(float)

    @cached_property
    def by_period(self) -> csr_array:
        """Periods × jumps: adds up the jumps of each period."""
        n = len(self.period)
        return sparse([(self.period, np.arange(n), np.ones(n))], len(self._totals), n)

    @cached_property
    def shares(self) -> csr_array:
        """Effects × periods: a group's share of the risk, by which its effect lowers a log jump."""
        cell, term = np.nonzero(self.cells[:, 1:] >= 0)
        period = self.cells[cell, 0]
        entries = self.cells[cell, term + 1], period, self.expected[cell] / self._totals[period]
        return sparse([entries], len(self.precision), len(self._totals))

    @cached_property
    def _root(self) -> csr_array:
        """A matrix whose cross-product is the information of the effects, and then the periods."""
        n, n_cells = len(self.precision), len(self.cells)
        cell, term = np.nonzero(self.cells[:, 1:] >= 0)
        size, effects = np.sqrt(self.expected), np.arange(n)
        entries = [
            (cell, self.cells[cell, term + 1], size[cell]),
            (np.arange(n_cells), n + self.cells[:, 0], size),
            (n_cells + effects, effects, np.sqrt(self.precision)),
        ]
        return sparse(entries, n_cells + n, n + len(self._totals))

    @cached_property
    def _factors(self) -> SuperLU:
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        information = (self._root.T @ self._root).tocoo()
        # What no cell involves stands apart, and the root then takes it out again.
        idle = np.flatnonzero(information.diagonal() == 0)
        entries = [
            (information.row, information.col, information.data),
            (idle, idle, np.ones(len(idle))),
        ]
        matrix = csc_array(sparse(entries, *information.shape))
        matrix.indices, matrix.indptr = matrix.indices.astype("i"), matrix.indptr.astype("i")
        return splu(matrix, diag_pivot_thresh=0)

    def terms(self, by_effect: Floats) -> Floats:
        """Turn effects × outputs of derivatives into independent terms of error, for known β."""
        right = np.vstack([by_effect, np.zeros((len(self._totals), by_effect.shape[1]))])
        return np.asarray(self._root @ self._factors.solve(right))

    def drawn(self, rng: np.random.Generator) -> Floats:
        """Draw the errors of the effects, for known β."""
        score = self._root.T @ rng.standard_normal(self.n_terms)
        return np.asarray(self._factors.solve(score)[: len(self.precision)])


def _periods(events: Floats) -> Ints:
    """Number a baseline's jumps by periods that hold about as many events each."""
    before = running_total(events)
    return np.asarray(ratio(before[:-1], before[-1:]) * _PERIODS + 1e-9).astype(np.int64)
