"""Sums over risk sets and over rows' intervals: the loops of the Cox engine.

Event times are slots 0 to m - 1, and a row is at risk in the slots ``first <= slot < end``.
Both kinds of sum are running totals, in which late entry subtracts. Wherever a result is a tiny
share of what was added, and so has lost its digits, it is summed again from a binary tree, using
additions only.
"""

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..compiled import in_place, inner, kernel, summing_kernel

_TINY_SHARE = 1e-5
_CHUNK = 1024


@inner
def _add_row(totals: Floats, slot: int, risk: float, x: Floats, row: int) -> None:
    totals[slot, 0] += risk
    for j in range(len(x)):
        totals[slot, j + 1] += risk * x[j, row]


def risk_set_sums(x: Floats, risk: Floats, first: Ints, end: Ints, m: int) -> Floats:
    """Return S0 and S1 side by side: the sums of risk, and of risk × x, at each slot."""
    # NumPy asks the system for huge pages, which Numba does not; for large arrays that is quicker.
    sums = np.zeros((m + 1, len(x) + 1))
    _sum_risk_sets(x, risk, first, end, sums, np.zeros(m + 1))
    return sums[1:]


@kernel
def _sum_risk_sets(
    x: Floats, risk: Floats, first: Ints, end: Ints, sums: Floats, removed: Floats
) -> None:
    m, width = len(sums) - 1, len(x) + 1
    for i in range(len(risk)):
        if first[i] < end[i]:
            _add_row(sums, end[i], risk[i], x, i)
            if first[i] > 0:
                _add_row(sums, first[i], -risk[i], x, i)
                removed[first[i]] += risk[i]
    for slot in range(m - 1, 0, -1):
        removed[slot] += removed[slot + 1]
        for j in range(width):
            sums[slot, j] += sums[slot + 1, j]

    lossy_before = np.zeros(m + 1, dtype=np.int32)
    for slot in range(m):
        is_lossy = sums[slot + 1, 0] < _TINY_SHARE * removed[slot + 1]
        lossy_before[slot + 1] = lossy_before[slot] + is_lossy
    n_lossy = lossy_before[m]
    if n_lossy == 0:
        return
    tree = np.zeros((2 * n_lossy, width))
    for i in range(len(risk)):
        low, high = lossy_before[first[i]] + n_lossy, lossy_before[end[i]] + n_lossy
        while low < high:
            if low & 1:
                _add_row(tree, low, risk[i], x, i)
            if high & 1:
                _add_row(tree, high - 1, risk[i], x, i)
            low, high = (low + 1) >> 1, high >> 1
    for node in range(2, 2 * n_lossy):
        for j in range(width):
            tree[node, j] += tree[node >> 1, j]
    for slot in range(m):
        if lossy_before[slot + 1] > lossy_before[slot]:
            for j in range(width):
                sums[slot + 1, j] = tree[n_lossy + lossy_before[slot], j]


def weight_at_risk(weight: Floats, first: Ints, end: Ints, m: int) -> Floats:
    """Return the total weight at risk at each slot."""
    slots = first.astype(np.int32), end.astype(np.int32)
    return risk_set_sums(np.empty((0, len(weight))), weight, *slots, m)[:, 0]


@in_place
def add_event_sums(x: Floats, risk: Floats, end: Ints, events: Ints, sums: Floats) -> None:
    """Add the rows ``events`` to the sums of the slots in which they end."""
    for i in events:
        _add_row(sums, end[i] - 1, risk[i], x, i)


@kernel
def interval_sums(values: Floats, rebate: Floats, first: Ints, end: Ints, event: Bools) -> Floats:
    """Sum ``values`` over each row's slots, less the last one's ``rebate`` if it has an event."""
    m = len(values)
    running = np.zeros((m + 1, 3))
    tree = np.zeros(2 * m)
    for slot in range(m):
        running[slot + 1, 0] = running[slot, 0] + values[slot]
        running[slot + 1, 1] = running[slot, 1] + abs(values[slot])
        running[slot + 1, 2] = rebate[slot]
        tree[m + slot] = values[slot]
    for node in range(m - 1, 0, -1):
        tree[node] = tree[2 * node] + tree[2 * node + 1]
    sums = np.empty(len(first))
    for i in range(len(first)):
        low, high = first[i], end[i]
        total = running[high, 0] - running[low, 0]
        if running[high, 1] - running[low, 1] < _TINY_SHARE * running[high, 1]:
            total, left, right = 0.0, low + m, high + m
            while left < right:
                if left & 1:
                    total += tree[left]
                if right & 1:
                    total += tree[right - 1]
                left, right = (left + 1) >> 1, right >> 1
        sums[i] = total - event[i] * running[high, 2]
    return sums


@summing_kernel
def linear_predictor(x: Floats, beta: Floats, shift: float) -> Floats:
    """Return β'x - shift for each row."""
    eta = np.empty(x.shape[1])
    for start in range(0, len(eta), _CHUNK):
        part = eta[start : start + _CHUNK]
        for i in range(len(part)):
            part[i] = -shift
        for j in range(len(x)):
            column, coefficient = x[j, start : start + _CHUNK], beta[j]
            for i in range(len(part)):
                part[i] += coefficient * column[i]
    return eta


@summing_kernel
def weighted_products(x: Floats, weight: Floats) -> Floats:
    """Return X'WX, a chunk of rows at a time so that they stay in the cache."""
    p = len(x)
    products, weighted = np.zeros((p, p)), np.empty(_CHUNK)
    for start in range(0, len(weight), _CHUNK):
        part = weight[start : start + _CHUNK]
        for j in range(p):
            column = x[j, start : start + _CHUNK]
            for i in range(len(part)):
                weighted[i] = part[i] * column[i]
            for k in range(j + 1):
                other, total = x[k, start : start + _CHUNK], 0.0
                for i in range(len(part)):
                    total += weighted[i] * other[i]
                products[j, k] += total
                products[k, j] = products[j, k]
    return products


@kernel
def tie_terms(sums: Floats, tied: Floats, count: Ints, weight: Floats) -> tuple[Floats, float]:
    """Sum w/D, wf/D, w/D², wf/D² and wf²/D² over the events at each slot, and w log D overall.

    With Efron's method the k-th of d tied events has f = k/d and D = S0 - f × (their total risk),
    and w is their mean weight. With Breslow's, for which ``tied`` is empty, f = 0.
    """
    terms, log_total = np.zeros((5, len(sums))), 0.0
    for slot in range(len(sums)):
        d = count[slot] if len(tied) else 1
        w = weight[slot] / d
        for k in range(d):
            f = k / d
            denominator = sums[slot, 0] - f * tied[slot, 0] if k else sums[slot, 0]
            share = w / denominator
            log_total += w * np.log(denominator)
            terms[0, slot] += share
            terms[2, slot] += share / denominator
            if k:
                terms[1, slot] += share * f
                terms[3, slot] += share * f / denominator
                terms[4, slot] += share * f * f / denominator
    return terms, log_total


@kernel
def mean_products(
    sums: Floats, tied: Floats, terms: Floats, scale: Floats
) -> tuple[Floats, Floats]:
    """Sum the risk-set mean x̄, and x̄x̄', over the events, each slot multiplied by ``scale``."""
    p = sums.shape[1] - 1
    total, products = np.zeros(p), np.zeros((p, p))
    for slot in range(len(sums)):
        g, has_ties = scale[slot], terms[1, slot] != 0
        for j in range(p):
            s1 = sums[slot, j + 1]
            total[j] += g * terms[0, slot] * s1
            with_s1 = g * terms[2, slot] * s1
            if has_ties:
                e1 = tied[slot, j + 1]
                total[j] -= g * terms[1, slot] * e1
                with_s1 -= g * terms[3, slot] * e1
                with_e1 = g * (terms[4, slot] * e1 - terms[3, slot] * s1)
                for k in range(j + 1):
                    products[j, k] += with_e1 * tied[slot, k + 1]
            for k in range(j + 1):
                products[j, k] += with_s1 * sums[slot, k + 1]
    for j in range(p):
        for k in range(j):
            products[k, j] = products[j, k]
    return total, products
