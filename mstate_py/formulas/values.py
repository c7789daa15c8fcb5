"""What an expression evaluates to: numbers, a matrix of them, or a factor."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias, TypedDict

import numpy as np
import pandas as pd

from ..core.arrays import Bools, Floats, Ints
from ..core.errors import MstateError, listing
from ..core.tables import (
    Subjects,
    factor_codes,
    is_logical,
    is_numeric,
    is_temporal,
    level_name,
    level_numbers,
    numbers,
)


@dataclass(frozen=True)
class Factor:
    """Codes into levels, -1 where missing. A logical value is a factor of False and True.

    The levels of a factor that ``is_text`` were only found in the data, not declared. One that
    ``is_converted`` went through factor(), which found its levels.
    """

    codes: Ints
    levels: Sequence[Hashable]
    is_logical: bool = False
    is_text: bool = False
    is_ordered: bool = False
    is_converted: bool = False

    @property
    def labels(self) -> list[str]:
        return [level_name(level) for level in self.levels]

    @property
    def numbers(self) -> Floats | None:
        """The numbers that the levels are or stand for, if they all do."""
        return level_numbers(self.levels)

    def present(self, rows: Bools | None = None) -> list[int]:
        """List the codes that occur, in all rows or in some."""
        codes = np.ravel(self.codes if rows is None else self.codes[rows])
        return [int(code) for code in np.flatnonzero(np.bincount(codes.astype(np.intp) + 1)[1:])]

    def find(self, level: Hashable) -> int:
        """Return the code of a level given by its label or by its number; -1 if there is none."""
        return int(self.find_all([level])[0])

    def find_all(self, levels: Sequence[Hashable]) -> Ints:
        by_label = {label: code for code, label in enumerate(self.labels)}
        if (stands_for := self.numbers) is not None:
            by_label = {
                level_name(n): code for code, n in enumerate(stands_for.tolist())
            } | by_label
        return np.array([by_label.get(level_name(level), -1) for level in levels], dtype=np.int64)

    def recoded(self, levels: Sequence[Hashable]) -> "Factor":
        """Return the same values coded by other levels; those not among them become missing."""
        if levels == self.levels:
            return replace(self, levels=levels)
        codes = np.append(replace(self, levels=levels).find_all(self.levels), -1)[self.codes]
        return replace(self, codes=codes, levels=levels)

    def merged(self) -> "Factor":
        """Join the levels that have one label."""
        return self.recoded(list(dict(zip(self.labels, self.levels, strict=True)).values()))


Value: TypeAlias = Floats | Factor | float | str | Sequence[Hashable]
"""An array or a factor has a value for each row. All else, a list too, is the same in all rows."""


class Learnt(TypedDict, total=False):
    """What one call of a function learnt from the fitted data."""

    is_fitted: bool
    value: float
    weight: float
    df: float
    values: list[float]
    center: float
    scale: float
    knots: list[float]
    ends: list[float]
    alpha: list[float]
    norms2: list[float]
    breaks: list[float]
    levels: list[str]


def logical(truth: Bools, missing: Bools | bool = False) -> Factor:
    """Wrap the result of a comparison."""
    return Factor(np.where(missing, -1, truth).astype(np.int8), [False, True], is_logical=True)


def from_column(values: pd.Series, subjects: Subjects) -> Floats | Factor:
    """Read a column as a formula sees it."""
    if is_logical(values):
        read = numbers(values, subjects)
        return logical(read == 1, np.isnan(read))
    if is_numeric(values) or is_temporal(values):
        return numbers(values, subjects)
    if isinstance(values.dtype, pd.CategoricalDtype):
        return Factor(*factor_codes(values), is_ordered=bool(values.dtype.ordered))
    is_ordered = bool(getattr(getattr(values.dtype, "pyarrow_dtype", None), "ordered", False))
    return Factor(*factor_codes(values), is_text=not is_ordered, is_ordered=is_ordered)


def is_per_row(value: Value) -> bool:
    """Say whether a value can differ between rows."""
    return isinstance(value, np.ndarray | Factor)


def constants(value: Value) -> list[Hashable]:
    """Read an argument such as levels or knots, which must not depend on the rows at hand."""
    if isinstance(value, np.ndarray | Factor):
        raise MstateError("a column stands where fixed values, such as c(1, 2), are needed")
    return list(value) if isinstance(value, list) else [value]


def fixed_numbers(value: Value) -> Floats:
    """Read ``constants`` that must be numbers."""
    return as_numbers(constants(value))


def per_row(value: Value) -> Floats:
    """Read an argument that must be one number in each row."""
    if not is_per_row(value) or (found := as_numbers(value)).ndim != 1:
        raise MstateError("it needs one column of numbers")
    return found


def as_factor(value: Value | pd.Series) -> Factor:
    """Treat each distinct value as a level. As in R, 0.1 + 0.2 and 0.3 are one."""
    if isinstance(value, Factor):
        return value
    if not isinstance(value, np.ndarray | pd.Series) or value.ndim != 1:
        raise MstateError("A factor must be made from one column.")
    found = Factor(*factor_codes(pd.Series(value, copy=False)))
    has_fractions = any(isinstance(level, float) and level % 1 > 0 for level in found.levels)
    return found.merged() if has_fractions else found


def as_numbers(value: Value) -> Floats:
    """Use a value in arithmetic."""
    if isinstance(value, str):
        raise MstateError(f"the text {value!r} stands where a number is needed")
    if not isinstance(value, Factor):
        return np.asarray(value, dtype=np.float64)
    if (stands_for := value.numbers) is None:
        raise MstateError(f"categories ({listing(value.levels, 3)}) stand where numbers are needed")
    return np.append(stands_for, np.nan)[value.codes]


def is_missing(value: Value) -> Bools:
    """Mark the rows in which a value is missing."""
    if isinstance(value, Factor):
        return value.codes < 0
    missing = np.isnan(as_numbers(value))
    return np.asarray(missing.any(axis=1)) if missing.ndim == 2 else missing


def crossed(factors: list[Factor], names: Sequence[str | None] | None = None) -> Factor:
    """Combine factors into one whose levels are the combinations found, the first varying slowest.

    A level is written 'name=value' for each factor that has a name.
    """
    codes, missing = np.zeros(len(factors[0].codes), dtype=np.int64), np.asarray(False)
    labels: list[tuple[str, ...]] = [()]
    for factor, name in zip(factors, names or [None] * len(factors), strict=True):
        own = [label if name is None else f"{name}={label}" for label in factor.labels]
        missing = missing | (factor.codes < 0)
        codes = codes * len(own) + factor.codes
        present = codes[~missing] if missing.any() else codes
        if len(labels) * len(own) <= max(len(codes), 1024):
            is_found = np.bincount(present, minlength=len(labels) * len(own) + 1) > 0
            found = np.flatnonzero(is_found)
            codes = (np.cumsum(is_found) - 1).take(codes, mode="clip")
        else:
            found = np.unique(present)
            codes = np.searchsorted(found, codes)
        labels = [(*labels[code // len(own)], own[code % len(own)]) for code in found]
    return Factor(np.where(missing, -1, codes), [", ".join(parts) for parts in labels])
