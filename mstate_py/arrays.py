"""Names for the kinds of array that the package passes around, and grouping by integer code."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[Any]


def group_order(codes: Ints, n_groups: int) -> tuple[Ints, Ints]:
    """Sort positions by code, keeping their order within a code.

    Returns ``order`` and ``first``: group ``g`` is ``order[first[g]:first[g + 1]]``.
    """
    first = offsets(np.bincount(codes, minlength=n_groups))
    if n_groups <= 2**8:
        return np.argsort(codes.astype(np.uint8), kind="stable"), first
    # Sorting each code with its position in the low bits is far quicker than a stable argsort.
    keys = codes.astype(np.int64) << 32 | np.arange(len(codes))
    keys.sort()
    return np.bitwise_and(keys, 2**32 - 1, out=keys), first


def group_rows(codes: Ints, n_groups: int) -> list[Ints]:
    """Return the positions that hold each of the codes 0 to ``n_groups - 1``."""
    if n_groups <= 8:
        return [np.flatnonzero(codes == code) for code in range(n_groups)]
    order, first = group_order(codes, n_groups)
    return np.split(order, first[1:-1])


def distinct(codes: Ints) -> Ints:
    """Return the codes that occur, in order. NumPy's ``unique`` is far slower on integers."""
    codes = np.sort(codes)
    return codes[np.diff(codes, prepend=codes[:1] - 1) != 0]


def offsets(counts: Any) -> Ints:
    """Return where each run starts, then where the last one ends, given their lengths."""
    first = np.zeros(len(counts) + 1, dtype=np.int64)
    np.cumsum(counts, out=first[1:])
    return first


def ranges(first: Ints, counts: Ints) -> Ints:
    """Join the ranges ``first[i]:first[i] + counts[i]`` into one array."""
    starts = offsets(counts)
    return np.repeat(first - starts[:-1], counts) + np.arange(starts[-1])


def running_total(values: Floats) -> Floats:
    """Return cumulative sums down the first axis, after a leading zero."""
    total = np.zeros((len(values) + 1, *values.shape[1:]))
    np.cumsum(values, axis=0, out=total[1:])
    return total


def ratio(top: Any, bottom: Any, otherwise: float = 0.0) -> Floats:
    """Divide, giving ``otherwise`` where the denominator is zero."""
    out = np.full(np.broadcast(top, bottom).shape, otherwise)
    return np.divide(top, bottom, out=out, where=np.not_equal(bottom, 0))


def root(variance: Any) -> Floats:
    """Return standard errors from variances that rounding may have left just below zero."""
    return np.sqrt(np.maximum(variance, 0.0))


def read_only(*arrays: NDArray[Any]) -> tuple[NDArray[Any], ...]:
    """Return contiguous, read-only views, so that a kernel is compiled for one kind of array."""
    views = tuple(np.ascontiguousarray(values).view() for values in arrays)
    for view in views:
        view.flags.writeable = False
    return views
