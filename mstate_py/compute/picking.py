"""Picking rows by position out of columns and tables."""

from collections.abc import Hashable, Mapping
from typing import TypeAlias, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..core.arrays import Ints
from ..core.tables import is_plain
from .parallel import in_threads

Name = TypeVar("Name", bound=Hashable)
Picked: TypeAlias = NDArray[np.generic] | pd.Series
_NUMBERS = "iufbmM"


def take(values: pd.Series, rows: Ints) -> Picked:
    """Pick a column's values, keeping their type."""
    if is_plain(values, _NUMBERS):
        return values.to_numpy().take(rows)
    return pd.Series(values.array.take(rows), dtype=values.dtype, copy=False)


def take_columns(columns: Mapping[Name, pd.Series], rows: Ints) -> dict[Name, Picked]:
    """Pick the same rows of several columns. Only NumPy's own are safe to pick in threads."""
    plain = {name: v.to_numpy() for name, v in columns.items() if is_plain(v, _NUMBERS)}
    found = in_threads(lambda values: values.take(rows), list(plain.values()), len(rows))
    picked = dict(zip(plain, found, strict=True))
    return {name: picked[name] if name in picked else take(v, rows) for name, v in columns.items()}


def take_rows(frame: pd.DataFrame, rows: Ints) -> pd.DataFrame:
    """Pick a table's rows into one of the same kind, numbered from 0."""
    table = frame.take(rows)
    table.index = pd.RangeIndex(len(rows))
    return table
