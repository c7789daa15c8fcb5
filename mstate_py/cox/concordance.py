"""Harrell's concordance within strata, with its infinitesimal-jackknife standard error."""

from collections.abc import Iterable

import numpy as np

from ..compute.compiled import Loop, inner
from ..compute.orders import group_order
from ..core.arrays import Floats, Ints
from .likelihood import RiskSets


def concordance(
    risk_sets: Iterable[RiskSets], cluster: Ints | None, counts: Floats | None
) -> tuple[float, float]:
    """Return the share of pairs in which the earlier event has the higher risk, and its error.

    ``counts`` are the weights, if each row is to stand for so many independent subjects.
    """
    parts = [_pairs(sets) for sets in risk_sets]
    rows, agreeing, comparable = (np.concatenate(values) for values in zip(*parts, strict=True))
    # Each pair is counted for both of its members.
    if (pairs := comparable.sum() / 2) <= 0:
        return np.nan, np.nan
    share = agreeing.sum() / 2 / pairs
    influence = (agreeing - share * comparable) / pairs
    influence = influence if counts is None else influence / np.sqrt(counts[rows])
    influence = influence if cluster is None else np.bincount(cluster[rows], influence)
    return float(share), float(np.sqrt((influence**2).sum()))


def _pairs(sets: RiskSets) -> tuple[Ints, Floats, Floats]:
    blocks, m = sets.component.blocks, len(sets.component.time)
    rows, first, end, event = (
        np.concatenate([getattr(block, name) for block in blocks])
        for name in ("rows", "first", "end", "event")
    )
    weight = np.concatenate(
        [np.ones(len(b.rows)) if b.weight is None else b.weight for b in blocks]
    )
    levels, rank = np.unique(
        np.concatenate([sets.linear_predictor(b) for b in blocks]), return_inverse=True
    )
    # A row outlives the events in its slots, except those tied with its own.
    joins, leaves = group_order(first, m + 1), group_order(end - event, m + 1)
    trees, (agreeing, comparable) = np.zeros((2, len(levels) + 1)), np.zeros((2, len(rank)))
    _count_pairs(rank, weight, event, *joins, *leaves, trees, agreeing, comparable)
    return rows, agreeing * weight, comparable * weight


@inner
def _add(tree: Floats, rank: int, weight: float) -> None:
    """Add to a Fenwick tree of weight by rank, whose first element holds the total."""
    tree[0] += weight
    node = rank + 1
    while node < len(tree):
        tree[node] += weight
        node += node & -node


@inner
def _below(tree: Floats, rank: int) -> float:
    """Return the weight below a rank, plus half of that at it."""
    total = 0.0
    for side in range(2):
        node = rank + side
        while node > 0:
            total += tree[node]
            node -= node & -node
    return total / 2


@Loop
def _count_pairs(
    rank: Ints,
    weight: Floats,
    event: Ints,
    joining: Ints,
    first_joining: Ints,
    leaving: Ints,
    first_leaving: Ints,
    trees: Floats,
    agreeing: Floats,
    comparable: Floats,
) -> None:
    """Count each row's pairs: as the event, and as the survivor of events while it is at risk."""
    at_risk, failed = trees[0], trees[1]
    for slot in range(len(first_joining) - 1):
        for at in range(first_joining[slot], first_joining[slot + 1]):
            i = joining[at]
            _add(at_risk, rank[i], weight[i])
            agreeing[i] -= failed[0] - _below(failed, rank[i])
            comparable[i] -= failed[0]
        for at in range(first_leaving[slot], first_leaving[slot + 1]):
            i = leaving[at]
            _add(at_risk, rank[i], -weight[i])
            agreeing[i] += failed[0] - _below(failed, rank[i])
            comparable[i] += failed[0]
        for at in range(first_leaving[slot], first_leaving[slot + 1]):
            i = leaving[at]
            if event[i]:
                agreeing[i] += _below(at_risk, rank[i])
                comparable[i] += at_risk[0]
                _add(failed, rank[i], weight[i])
