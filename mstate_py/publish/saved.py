"""A document of plain values and arrays, and the checked reading of one.

Reading checks each type, shape and position, because the compiled loops trust theirs.
"""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from ..core.arrays import Bools, Floats, Ints

Document = dict[str, object]
T = TypeVar("T")


def require(condition: object, what: str) -> None:
    """Refuse a document in which something is inconsistent."""
    if not condition:
        raise ValueError(f"{what} does not fit the rest")


class Saved:
    """A value in a document. ``saved["coef"].floats(3)`` reads an entry as three finite numbers.

    In a shape, -1 allows any length.
    """

    def __init__(self, value: object, name: str = "the document") -> None:
        self.value, self.name = value, name

    def _as(self, kind: type[T]) -> T:
        value = self.value.item() if isinstance(self.value, np.generic) else self.value
        if not isinstance(value, kind):
            raise ValueError(f"{self.name} is not of the type {kind.__name__}")
        return value

    def __getitem__(self, key: str) -> "Saved":
        return Saved(self.mapping()[key], key)

    def get(self, key: str) -> "Saved | None":
        """Return an entry, unless it is absent or null."""
        return None if self.mapping().get(key) is None else self[key]

    def mapping(self) -> Mapping[str, object]:
        return self._as(dict)

    def each(self) -> list["Saved"]:
        values = self.value if isinstance(self.value, tuple) else self._as(list)
        return [Saved(value, self.name) for value in values]

    def text(self) -> str:
        return self._as(str)

    def texts(self) -> tuple[str, ...]:
        return tuple(each.text() for each in self.each())

    def choice(self, *allowed: str) -> str:
        require(self.text() in allowed, self.name)
        return self.text()

    def flag(self) -> bool:
        return self._as(bool)

    def whole(self) -> int:
        return self._as(int)

    def wholes(self) -> tuple[int, ...]:
        return tuple(each.whole() for each in self.each())

    def number(self) -> float:
        """Read a statistic, which need not be finite."""
        return float(self.value) if isinstance(self.value, int) else self._as(float)

    def finite(self) -> float:
        require(np.isfinite(self.number()), self.name)
        return self.number()

    def position(self, size: int) -> int:
        require(0 <= self.whole() < size, self.name)
        return self.whole()

    def positions(self, size: int) -> tuple[int, ...]:
        return tuple(each.position(size) for each in self.each())

    def floats(self, *shape: int) -> Floats:
        array = np.array(self.value, dtype=np.float64)
        require(self._has_shape(array, shape) and np.isfinite(array).all(), self.name)
        return array

    def flags(self, *shape: int) -> Bools:
        return self.floats(*shape) != 0

    def indices(self, length: int, size: int) -> Ints:
        """Read an array of positions."""
        array = np.array(self.value)
        require(self._has_shape(array, (length,)) and array.dtype.kind == "i", self.name)
        require(((array >= 0) & (array < size)).all(), self.name)
        return array.astype(np.int64)

    @staticmethod
    def _has_shape(array: Floats, shape: tuple[int, ...]) -> bool:
        return array.ndim == len(shape) and all(
            n in (-1, size) for n, size in zip(shape, array.shape, strict=True)
        )
