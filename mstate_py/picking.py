"""Picking rows by position out of arrays, columns and tables, however long."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .arrays import Ints, read_only
from .compiled import AHEAD, in_place, prefetch
from .parallel import in_threads
from .tables import is_plain

_MANY_ROWS = 50_000
_MANY_COLUMNS = 64
"""pandas warns of a fragmented table if a column is added to 100 that lie apart."""
_NUMBERS = "iufbmM"


def gather(values: np.ndarray, rows: Ints) -> np.ndarray:
    """Return ``values[rows]`` for a vector of numbers. The positions must be in range."""
    if len(rows) < _MANY_ROWS or values.itemsize not in (4, 8):
        return values.take(rows)
    # As bits, all types of one size share a compiled loop.
    picked, bits = np.empty(len(rows), values.dtype), f"u{values.itemsize}"
    values, rows = read_only(values.view(bits), rows)
    _gather(values, rows, picked.view(bits))
    return picked


@in_place
def _gather(values: Ints, rows: Ints, picked: Ints) -> None:
    for i, row in enumerate(rows):
        if i + 2 * AHEAD < len(rows):
            prefetch(values, rows[i + 2 * AHEAD])
        picked[i] = values[row]


def take(values: pd.Series, rows: Ints) -> Any:
    """Pick a column's values, keeping their type."""
    if is_plain(values, _NUMBERS):
        return gather(values.to_numpy(), rows)
    return pd.Series(values.array.take(rows), dtype=values.dtype, copy=False)


def take_columns(columns: Mapping[Any, pd.Series], rows: Ints) -> dict[Any, Any]:
    """Pick the same rows of several columns. Only NumPy's own are safe to pick in threads."""
    plain = {name: v.to_numpy() for name, v in columns.items() if is_plain(v, _NUMBERS)}
    found = in_threads(partial(gather, rows=rows), list(plain.values()), len(rows))
    picked = dict(zip(plain, found, strict=True))
    return {name: picked[name] if name in picked else take(v, rows) for name, v in columns.items()}


def is_tall(frame: pd.DataFrame) -> bool:
    """Say whether ``take_rows`` goes column by column, or else leaves the table to pandas."""
    return len(frame) >= _MANY_ROWS and 0 < frame.shape[1] <= _MANY_COLUMNS


def take_rows(frame: pd.DataFrame, rows: Ints, renumber: bool = False) -> pd.DataFrame:
    """Pick a table's rows into one of the same kind, with their index or numbered from 0."""
    if is_tall(frame):
        columns = take_columns(dict(frame.items()), rows)
        table = frame._constructor(columns, copy=False).__finalize__(frame)
        table.columns = frame.columns
    else:
        table = frame.take(rows)
    table.index = pd.RangeIndex(len(rows)) if renumber else frame.index.take(rows)
    return table
