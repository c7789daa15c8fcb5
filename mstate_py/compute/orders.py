"""Sorting and grouping rows by integer codes."""

import numpy as np
import pandas as pd

from ..core.arrays import Bools, Floats, Ints, offsets
from ..core.tables import is_plain


def is_sorted(codes: Ints) -> bool:
    """Say whether no code is smaller than the one before."""
    return bool((codes[1:] >= codes[:-1]).all())


def stable_order(codes: Ints) -> Ints:
    """Sort positions by codes below 2³¹, keeping their order within a code."""
    if is_sorted(codes):
        return np.arange(len(codes), dtype=np.int32)
    # NumPy sorts numbers far faster than positions, so each position rides in its code's low bits.
    keys = codes.astype(np.int64) << 32 | np.arange(len(codes))
    keys.sort()
    return keys.astype(np.int32)


def order_within(groups: Ints, *keys: Floats | Ints) -> Ints:
    """Sort positions by group, then by each key in turn, keeping the order of equals."""
    return np.lexsort((*keys[::-1], groups))


def places_in(order: Ints) -> Ints:
    """Invert an order: return the place at which each position comes."""
    places = np.empty(len(order), dtype=np.int32)
    places[order] = np.arange(len(order), dtype=np.int32)
    return places


def run_numbers(opens: Bools) -> Ints:
    """Number runs of rows from 0, given which rows open one."""
    numbers = np.cumsum(opens, dtype=np.int32)
    return np.subtract(numbers, 1, out=numbers)


def codes_as_met(values: pd.Series | Ints) -> Ints:
    """Number the distinct values from 0 as they first appear. A missing value gets -1."""
    if is_plain(values, "iu") and is_sorted(plain := np.asarray(values)):
        return run_numbers(opens_run(plain)).astype(np.int64)
    return pd.factorize(values)[0]


def group_order(codes: Ints, n_groups: int) -> tuple[Ints, Ints]:
    """Sort positions by code, keeping their order within a code.

    Returns ``order`` and ``first``: group ``g`` is ``order[first[g]:first[g + 1]]``.
    """
    if len(codes) and not 0 <= codes.min() <= codes.max() < n_groups:
        raise IndexError(f"A code lies outside the {n_groups} groups.")
    return stable_order(codes), offsets(np.bincount(codes, minlength=n_groups))


def group_rows(codes: Ints, n_groups: int) -> list[Ints]:
    """Return the positions that hold each of the codes 0 to ``n_groups - 1``."""
    if n_groups <= 8:
        return [np.flatnonzero(codes == code) for code in range(n_groups)]
    order, first = group_order(codes, n_groups)
    return np.split(order.astype(np.int64), first[1:-1])


def distinct(codes: Ints) -> Ints:
    """Return the codes that occur, in order. NumPy's ``unique`` is far slower on integers."""
    codes = np.sort(codes)
    return codes[opens_run(codes)]


class Slots:
    """The distinct ``codes`` among some that lie below ``n_codes``, and any code's place there.

    It makes a table of all codes, unless that would dwarf the ``n_lookups`` that are to come.
    """

    def __init__(self, codes: Ints, n_codes: int, n_lookups: int) -> None:
        self._table = None
        if n_codes > 8 * n_lookups:
            self.codes = distinct(codes).astype(np.int64)
            return
        is_slot = np.zeros(n_codes + 1, dtype=bool)
        is_slot[codes] = True
        self.codes, self._table = np.flatnonzero(is_slot), np.cumsum(is_slot, dtype=np.int32)
        self._table[-1] = 0  # where the code -1 lands

    def until(self, codes: Ints) -> Ints:
        """Count the slots at or before each code."""
        if self._table is None:
            return np.searchsorted(self.codes, codes, side="right").astype(np.int32)
        return self._table.take(codes)


def distinct_rows(matrix: Floats | Ints) -> tuple[Ints, Ints]:
    """Return a code for each row that is equal where rows are, and one row with each code."""
    codes = np.zeros(len(matrix), dtype=np.int64)
    for values in matrix.T if len(matrix) > 1 else ():
        own, levels = pd.factorize(values, use_na_sentinel=False)
        codes = pd.factorize(codes * len(levels) + own)[0]
    example = np.zeros(codes.max(initial=-1) + 1, dtype=np.int64)
    example[codes] = np.arange(len(codes))
    return codes, example


def opens_run(codes: Ints) -> Bools:
    """Mark the first code, and each that differs from the one before."""
    opens = np.ones(len(codes), dtype=bool)
    np.not_equal(codes[1:], codes[:-1], out=opens[1:])
    return opens
