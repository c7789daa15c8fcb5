"""Turning times into positions on a grid of the distinct times."""

import numpy as np
import pandas as pd

from ..core.arrays import Floats, Ints
from ..core.times import tolerance


def time_grid(*columns: Floats) -> tuple[Floats, list[Ints]]:
    """Return the distinct times in some finite columns, and each value's position among them.

    Times that differ only by rounding become one, the smallest.
    """
    coded = [pd.factorize(np.asarray(values, dtype=float), size_hint=4096) for values in columns]
    times, place = np.unique(np.concatenate([seen for _, seen in coded]), return_inverse=True)
    is_new = np.diff(times, prepend=-np.inf) > tolerance(times)
    position = (np.cumsum(is_new, dtype=np.int32) - 1).take(place)
    parts = np.split(position, np.cumsum([len(seen) for _, seen in coded[:-1]]))
    return times[is_new], [part.take(codes) for part, (codes, _) in zip(parts, coded, strict=True)]


def locate(grid: Floats, values: Floats) -> Ints:
    """Return the position of the last grid point at or before each value, or -1."""
    return (np.searchsorted(grid, values, side="right") - 1).astype(np.int32)
