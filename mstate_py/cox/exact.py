"""The exact partial likelihood of tied events, which is that of conditional logistic regression.

Where d events tie, the denominator sums over all subsets of d rows at risk. A recursion adds the
rows one by one. It keeps, for each size of subset, the ratio of that sum to the one for the size
below, with the mean and covariance of the subset's total covariates; so nothing overflows.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..compute.compiled import Loop, inner
from ..core.arrays import Bools, Floats, Ints, offsets, ranges
from ..core.errors import MstateError
from .layout import Component
from .likelihood import Likelihood, RiskSets

_MOST_WORK, _MOST_NUMBERS = 3e9, 5e7


class _Plan(NamedTuple):
    """For each tied slot, from the last: the rows to add, its events, the largest subsets still
    needed, and whether to start afresh. Without late entry a risk set grows from the next."""

    members: Ints
    first: Ints
    events: Ints
    depth: Ints
    is_fresh: Bools


def _plan(component: Component) -> _Plan:
    (block,), tied = component.blocks, np.flatnonzero(component.count > 1)
    count, stratum = component.count[tied], component.slot_stratum[tied]
    low, high = np.searchsorted(tied, block.first), np.searchsorted(tied, block.end)
    rows = np.flatnonzero(low < high)
    low, high = low[rows], high[rows]
    depth, is_fresh = count, np.ones(len(tied), dtype=bool)
    if (low == np.searchsorted(stratum, stratum[low])).all():
        most = np.zeros(len(component.strata), dtype=count.dtype)
        np.maximum.at(most, stratum, count)
        low, depth, is_fresh = high - 1, most[stratum], np.diff(stratum, append=-1) != 0
    until, cells = offsets(depth), (len(component.columns) + 2) ** 2
    work, largest = float((until[high] - until[low]).sum()) * cells, count.max(initial=0)
    if work > _MOST_WORK or max((high - low).sum(), largest * cells) > _MOST_NUMBERS:
        raise MstateError(
            f"ties='exact' would take too long here, with up to {largest:,} events at one time. "
            "Use ties='efron'."
        )
    slots = ranges(low, high - low)
    members = np.repeat(rows, high - low)[np.argsort(slots, kind="stable")]
    first = offsets(np.bincount(slots, minlength=len(tied)))
    return _Plan(members, first, count, depth, is_fresh)


@inner
def _add_row(
    x: Floats, row: int, risk: float, size: int, ratios: Floats, means: Floats, spread: Floats
) -> None:
    """Subsets of each size either lack the new row, or join it to a subset of the size below."""
    for k in range(size, 0, -1):
        joined = risk / (ratios[k] + risk)
        ratios[k] += risk
        if k > 1:
            ratios[k] *= ratios[k - 1] / (ratios[k - 1] + risk)
        ratios[k] = max(ratios[k], 1e-300)
        for a in range(len(x) - 1, -1, -1):
            gap = means[k - 1, a] + x[a, row] - means[k, a]
            for b in range(a + 1):
                between = (1 - joined) * gap * (means[k - 1, b] + x[b, row] - means[k, b])
                spread[k, a, b] += joined * (spread[k - 1, a, b] - spread[k, a, b] + between)
            means[k, a] += joined * gap


@Loop
def _sum_subsets(
    x: Floats,
    risk: Floats,
    members: Ints,
    first: Ints,
    count: Ints,
    depth: Ints,
    is_fresh: Bools,
    ratios: Floats,
    means: Floats,
    spread: Floats,
    expected: Floats,
    information: Floats,
) -> float:
    """Add each tie's mean and covariance (its lower half), and return the log denominators' sum."""
    log_total, size = 0.0, 0
    for tie in range(len(count) - 1, -1, -1):
        if is_fresh[tie]:
            size = 0
        for at in range(first[tie], first[tie + 1]):
            if size < depth[tie]:
                size += 1
                ratios[size] = 0.0
                for a in range(len(x)):
                    means[size, a] = 0.0
                    for b in range(a + 1):
                        spread[size, a, b] = 0.0
            _add_row(x, members[at], risk[members[at]], size, ratios, means, spread)
        for k in range(1, count[tie] + 1):
            log_total += math.log(ratios[k])
        for a in range(len(x)):
            expected[a] += means[count[tie], a]
            for b in range(a + 1):
                information[a, b] += spread[count[tie], a, b]
    return log_total


class ExactLikelihood(Likelihood):
    """Takes unweighted components of one block each, laid out for Breslow's method.

    Its risk sets, and so its baselines and martingale residuals, remain Breslow's.
    """

    def __init__(self, components: Sequence[Component], width: int) -> None:
        super().__init__(components, width)
        self._plans = [_plan(component) for component in components]

    def _denominators(self, i: int, sets: RiskSets) -> tuple[float, Floats, Floats, Floats]:
        plan, is_single, p = self._plans[i], sets.component.count == 1, len(sets.beta)
        expected, information, _ = sets.moments(is_single.astype(np.float64))
        sizes, tied = plan.events.max(initial=0) + 1, np.zeros((p, p))
        state = np.zeros(sizes), np.zeros((sizes, p)), np.zeros((sizes, p, p))
        x, risk = sets.component.blocks[0].x, np.maximum(sets.risks[0], 1e-300)
        log_total = _sum_subsets(x, risk, *plan, *state, expected, tied)
        log_total += np.log(sets.sums[is_single, 0]).sum()
        return log_total, expected, information + tied + np.tril(tied, -1).T, sets.moments()[2]
