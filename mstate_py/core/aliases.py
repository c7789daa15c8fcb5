"""Names for the kinds of argument that public functions take."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from datetime import timedelta
from typing import Protocol, TypeAlias, runtime_checkable

import numpy as np
import pandas as pd
from numpy.typing import NDArray


@runtime_checkable
class OtherTable(Protocol):
    """A Polars or Arrow table."""

    @property
    def schema(self) -> object: ...


Data: TypeAlias = pd.DataFrame | pd.Series | Mapping[str, object] | OtherTable
"""A pandas, Polars or Arrow table, a dict of columns, or a single row."""

Level: TypeAlias = str | int | float | bool
"""One value of a column."""

PerRow: TypeAlias = str | float | pd.Series | Sequence[Hashable] | NDArray[np.generic]
"""A column's name, one value for all rows, or a value for each."""

Time: TypeAlias = float | timedelta | np.timedelta64
Times: TypeAlias = Time | Iterable[Time] | pd.Series
"""One time, or several."""

Values: TypeAlias = float | Iterable[float] | Mapping[str, float] | pd.Series
"""Numbers in order, or by name."""

State: TypeAlias = str | int
"""A state's name, or its number from 1."""

States: TypeAlias = State | Iterable[State]

Sums: TypeAlias = Mapping[str, States]
"""Named sums of states, such as ``{"alive": ["Tx", "PR"]}``."""

Transition: TypeAlias = int | str | tuple[str, str]
"""A transition's number from 1, a name such as ``"Tx -> PR"``, or its two states."""

Transitions: TypeAlias = Transition | Iterable[Transition]
