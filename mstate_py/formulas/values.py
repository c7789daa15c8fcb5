"""What an expression evaluates to: numbers, a matrix of them, or a factor."""

from dataclasses import dataclass, replace
from typing import Any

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

    The levels of a factor that ``is_text`` were only found in the data, not declared.
    """

    codes: Ints
    levels: list[Any]
    is_logical: bool = False
    is_text: bool = False

    @property
    def labels(self) -> list[str]:
        return [level_name(level) for level in self.levels]

    def find(self, level: Any) -> int:
        """Return the code of a level given by its label or by its number; -1 if there is none."""
        return int(self.find_all([level])[0])

    def find_all(self, levels: list[Any]) -> Ints:
        by_label = {label: code for code, label in enumerate(self.labels)}
        if (stands_for := level_numbers(self.levels)) is not None:
            by_label = {
                level_name(n): code for code, n in enumerate(stands_for.tolist())
            } | by_label
        return np.array([by_label.get(level_name(level), -1) for level in levels], dtype=np.int64)

    def recoded(self, levels: list[Any]) -> "Factor":
        """Return the same values coded by other levels; those not among them become missing."""
        codes = np.append(replace(self, levels=levels).find_all(self.levels), -1)[self.codes]
        return replace(self, codes=codes, levels=levels)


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
    return Factor(*factor_codes(values), is_text=not isinstance(values.dtype, pd.CategoricalDtype))


def as_factor(value: Any) -> Factor:
    """Treat each distinct value as a level."""
    return (
        value if isinstance(value, Factor) else Factor(*factor_codes(pd.Series(value, copy=False)))
    )


def as_numbers(value: Any) -> Any:
    """Use a value in arithmetic."""
    if isinstance(value, str):
        raise MstateError(f"the text {value!r} stands where a number is needed")
    if not isinstance(value, Factor):
        return np.asarray(value, dtype=np.float64)
    if (stands_for := level_numbers(value.levels)) is None:
        raise MstateError(f"categories ({listing(value.levels, 3)}) stand where numbers are needed")
    return np.append(stands_for, np.nan)[value.codes]


def is_missing(value: Any) -> Bools:
    """Mark the rows in which a value is missing."""
    if isinstance(value, Factor):
        return value.codes < 0
    missing = np.isnan(as_numbers(value))
    return missing.any(axis=1) if missing.ndim == 2 else missing


def crossed(factors: list[Factor], names: list[str | None]) -> Factor:
    """Combine factors into one whose levels are the combinations found, the first varying slowest.

    A level is written 'name=value' for each factor that has a name.
    """
    codes, missing = np.zeros(len(factors[0].codes), dtype=np.int64), np.asarray(False)
    labels: list[tuple[str, ...]] = [()]
    for factor, name in zip(factors, names, strict=True):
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
