"""Sums over risk sets and over rows' intervals: the loops of the Cox engine.

Event times are slots 0 to m - 1, and a row is at risk in the slots ``first <= slot < end``.
Both kinds of sum are running totals, in which late entry subtracts. Wherever a result is a tiny
share of what was added, and so has lost its digits, it is summed again from a binary tree, using
additions only.

Arrays are made outside the kernels, which then compile sooner, and because NumPy asks the system
for huge pages and Numba does not.
"""

import math

import numpy as np

from ..compute.compiled import Loop, inner
from ..core.arrays import Bools, Floats, Ints

_TINY_SHARE = 1e-5
_CHUNK = 4096
_FEW_SLOTS = 16


@inner
def _add_row(totals: Floats, slot: int, risk: float, x: Floats, row: int) -> None:
    totals[slot, 0] += risk
    for j in range(len(x)):
        totals[slot, j + 1] += risk * x[j, row]


def risk_set_sums(x: Floats, risk: Floats, first: Ints, end: Ints, m: int) -> Floats:
    """Return S0 and S1 side by side: the sums of risk, and of risk × x, at each slot."""
    sums, is_lossy = np.zeros((m + 1, len(x) + 1)), np.empty(m, dtype=bool)
    if _sum_risk_sets(x, risk, first, end, sums, np.zeros(m + 1), is_lossy):
        lossy = np.flatnonzero(is_lossy)
        rows = np.flatnonzero((first <= lossy[-1]) & (end > lossy[0]))
        tree = np.zeros((2 * len(lossy), len(x) + 1))
        low, high = (np.searchsorted(lossy, slots[rows]) + len(lossy) for slots in (first, end))
        _add_to_leaves(x, risk, rows, low, high, tree)
        sums[lossy + 1] = tree[len(lossy) :]
    return sums[1:]


@Loop
def _sum_risk_sets(
    x: Floats, risk: Floats, first: Ints, end: Ints, sums: Floats, removed: Floats, is_lossy: Bools
) -> bool:
    """Fill ``sums[1:]``, and say whether any slot has lost its digits."""
    for i in range(len(risk)):
        if first[i] < end[i]:
            _add_row(sums, end[i], risk[i], x, i)
            if first[i] > 0:
                _add_row(sums, first[i], -risk[i], x, i)
                removed[first[i]] += risk[i]
    any_lossy, all_removed = False, 0.0
    for slot in range(len(is_lossy) - 1, -1, -1):
        all_removed += removed[slot + 1]
        is_lossy[slot] = sums[slot + 1, 0] < _TINY_SHARE * all_removed
        any_lossy |= is_lossy[slot]
        for j in range(sums.shape[1]):
            sums[slot, j] += sums[slot + 1, j]
    return any_lossy


@Loop
def _add_to_leaves(
    x: Floats, risk: Floats, rows: Ints, low: Ints, high: Ints, tree: Floats
) -> None:
    """Add each of some rows to the leaves ``low:high`` of a binary heap, through their parents."""
    for at, i in enumerate(rows):
        left, right = low[at], high[at]
        while left < right:
            if left & 1:
                _add_row(tree, left, risk[i], x, i)
            if right & 1:
                _add_row(tree, right - 1, risk[i], x, i)
            left, right = (left + 1) >> 1, right >> 1
    for node in range(2, len(tree)):
        for j in range(tree.shape[1]):
            tree[node, j] += tree[node >> 1, j]


def weight_at_risk(weight: Floats, first: Ints, end: Ints, m: int) -> Floats:
    """Return the total weight at risk at each slot."""
    first, end = first.astype(np.int32, copy=False), end.astype(np.int32, copy=False)
    return risk_set_sums(np.empty((0, len(weight))), weight, first, end, m)[:, 0]


@Loop
def add_rows(x: Floats, risk: Floats, rows: Ints, slots: Ints, sums: Floats) -> None:
    """Add each of some rows to the sums of one slot."""
    for at, i in enumerate(rows):
        _add_row(sums, slots[at], risk[i], x, i)


@Loop
def add_sums(own: Floats, places: Ints, sums: Floats) -> None:
    """Add one block's S0 and S1 to those of its component, where its columns have ``places``."""
    for slot in range(len(own)):
        sums[slot, 0] += own[slot, 0]
        for j, place in enumerate(places):
            sums[slot, place + 1] += own[slot, j + 1]


def interval_sums(values: Floats, first: Ints, end: Ints) -> Floats:
    """Sum ``values`` over each row's slots."""
    m, sums, lossy = len(values), np.empty(len(first)), np.empty(len(first), dtype=np.int32)
    if n_lossy := _sum_intervals(values, first, end, np.empty((m + 1, 2)), sums, lossy):
        _sum_leaves(np.tile(values, 2), first, end, lossy[:n_lossy], sums)
    return sums


@Loop
def _sum_intervals(
    values: Floats, first: Ints, end: Ints, running: Floats, sums: Floats, lossy: Ints
) -> int:
    """Fill ``sums``, list the rows that have lost their digits in ``lossy``, and count those."""
    total, size, n_lossy = 0.0, 0.0, 0
    running[0, 0] = running[0, 1] = 0.0
    for slot, value in enumerate(values):
        total, size = total + value, size + abs(value)
        running[slot + 1, 0], running[slot + 1, 1] = total, size
    for i in range(len(first)):
        low, high = first[i], end[i]
        if low > 0 and high - low <= _FEW_SLOTS:
            sums[i] = 0.0
            for slot in range(low, high):
                sums[i] += values[slot]
            continue
        sums[i] = running[high, 0] - running[low, 0]
        if running[high, 1] - running[low, 1] < _TINY_SHARE * running[high, 1]:
            lossy[n_lossy], n_lossy = i, n_lossy + 1
    return n_lossy


@Loop
def _sum_leaves(tree: Floats, first: Ints, end: Ints, rows: Ints, sums: Floats) -> None:
    """Sum some rows' slots again, from a binary heap whose second half holds the values."""
    m = len(tree) // 2
    for node in range(m - 1, 0, -1):
        tree[node] = tree[2 * node] + tree[2 * node + 1]
    for i in rows:
        sums[i], left, right = 0.0, first[i] + m, end[i] + m
        while left < right:
            if left & 1:
                sums[i] += tree[left]
            if right & 1:
                sums[i] += tree[right - 1]
            left, right = (left + 1) >> 1, right >> 1


def weighted_products(x: Floats, weight: Floats) -> Floats:
    """Return X'WX, summed a chunk of rows at a time so that they stay in the cache."""
    products = np.zeros((len(x), len(x)))
    for start in range(0, len(weight), _CHUNK):
        part = x[:, start : start + _CHUNK]
        products += (part * weight[start : start + _CHUNK]) @ part.T
    return (products + products.T) / 2


@Loop
def event_terms(
    sums: Floats,
    weight: Floats,
    tied_slots: Ints,
    count: Ints,
    tied: Floats,
    terms: Floats,
    tie_terms: Floats,
) -> float:
    """Sum w/D and w/D² over the events of each slot; and wf/D, wf/D² and wf²/D² where they tie.

    With Efron's method the k-th of d tied events has f = k/d and D = S0 - f × (their total risk),
    and w is their mean weight. Otherwise D = S0. Returns the sum of w log D over all events.
    """
    log_total, tie = 0.0, 0
    for slot in range(len(sums)):
        is_tied = tie < len(tied_slots) and tied_slots[tie] == slot
        d = count[slot] if is_tied else 1
        w, hazard, variance = weight[slot] / d, 0.0, 0.0
        for k in range(d):
            f = k / d
            denominator = sums[slot, 0] - f * tied[tie, 0] if k else sums[slot, 0]
            share = w / denominator
            log_total += w * math.log(denominator) if denominator > 0 else np.nan
            hazard, variance = hazard + share, variance + share / denominator
            if k:
                tie_terms[0, tie] += share * f
                tie_terms[1, tie] += share * f / denominator
                tie_terms[2, tie] += share * f * f / denominator
        terms[0, slot], terms[1, slot] = hazard, variance
        tie += is_tied
    return log_total


@Loop
def combine(
    sums: Floats, by_slot: Floats, tied_slots: Ints, tied: Floats, by_tie: Floats, out: Floats
) -> None:
    """Fill columns × slots with S1 × ``by_slot``, less the tied share of S1 × ``by_tie``."""
    for slot in range(len(sums)):
        for j in range(len(out)):
            out[j, slot] = by_slot[slot] * sums[slot, j + 1]
    for tie, slot in enumerate(tied_slots):
        for j in range(len(out)):
            out[j, slot] -= by_tie[tie] * tied[tie, j + 1]


@Loop
def add_means(
    sums: Floats,
    terms: Floats,
    tied_slots: Ints,
    tied: Floats,
    tie_terms: Floats,
    total: Floats,
    products: Floats,
) -> None:
    """Add each event's risk-set mean x̄ to ``total``, and x̄x̄' to ``products``."""
    p = len(total)
    for slot in range(len(sums)):
        for j in range(p):
            total[j] += terms[0, slot] * sums[slot, j + 1]
            with_s1 = terms[1, slot] * sums[slot, j + 1]
            for k in range(j + 1):
                products[j, k] += with_s1 * sums[slot, k + 1]
    for tie, slot in enumerate(tied_slots):
        for j in range(p):
            s1, e1 = sums[slot, j + 1], tied[tie, j + 1]
            total[j] -= tie_terms[0, tie] * e1
            with_s1 = -tie_terms[1, tie] * e1
            with_e1 = tie_terms[2, tie] * e1 - tie_terms[1, tie] * s1
            for k in range(j + 1):
                products[j, k] += with_s1 * sums[slot, k + 1] + with_e1 * tied[tie, k + 1]
    for j in range(p):
        for k in range(j):
            products[k, j] = products[j, k]
