"""Names for the kinds of array that the package passes around, and small tools for them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating]
Ints = NDArray[np.signedinteger]
Bools = NDArray[np.bool_]


def offsets(counts: Ints | Bools | Sequence[int]) -> Ints:
    """Return where each run starts, then where the last one ends, given their lengths."""
    first = np.zeros(len(counts) + 1, dtype=np.int64)
    np.cumsum(counts, out=first[1:])
    return first


def ranges(first: Ints, counts: Ints) -> Ints:
    """Join the ranges ``first[i]:first[i] + counts[i]`` into one array."""
    starts = offsets(counts)
    joined = np.repeat(first - starts[:-1], counts)
    return np.add(joined, np.arange(starts[-1]), out=joined)


def running_total(values: Floats) -> Floats:
    """Return cumulative sums down the first axis, after a leading zero."""
    total = np.zeros((len(values) + 1, *values.shape[1:]))
    np.cumsum(values, axis=0, out=total[1:])
    return total


def before(values: Floats, first: float) -> Floats:
    """Return a step function's value just before each step; the steps lie along the last axis."""
    shifted = np.empty(values.shape)
    shifted[..., :1], shifted[..., 1:] = first, values[..., :-1]
    return shifted


def ratio(top: ArrayLike, bottom: ArrayLike, otherwise: float = 0.0) -> Floats:
    """Divide, giving ``otherwise`` where the denominator is zero."""
    out = np.full(np.broadcast(top, bottom).shape, otherwise)
    return np.divide(top, bottom, out=out, where=np.not_equal(bottom, 0))


def root(variance: ArrayLike, out: Floats | None = None) -> Floats:
    """Return standard errors from variances that rounding may have left just below zero."""
    clipped = np.asarray(np.maximum(variance, 0.0, out=out))
    return np.sqrt(clipped, out=clipped)


def read_only(*arrays: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return contiguous, read-only views, so that a kernel is compiled for one kind of array."""
    views = tuple(np.ascontiguousarray(values).view() for values in arrays)
    for view in views:
        view.flags.writeable = False
    return views


def weights_at(weights: Floats | None, rows: Ints) -> Floats:
    """Return the weights of some rows, which are ones if there are no weights."""
    return np.ones(len(rows)) if weights is None else weights[rows]
