"""A column of cells, cleaned of spaces, missing values and spreadsheets' errors."""

import datetime
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..core.arrays import Ints
from ..core.errors import count, warn

Cell = str | float | datetime.date | datetime.time | datetime.timedelta | None
"""Text, or what a workbook has already given a type."""

Lines = list[tuple[int, Sequence[Cell]]]
"""Each row's line number and its cells."""

UNSTORED = "#FORMULA!"
"""Stands in a workbook's cell for a formula whose value was never stored."""

_MISSING = {"", "NA", "."}
_MISSING_AMONG_NUMBERS = {"", ".", "na", "n/a", "nan", "null", "<na>", "nat", "-", "?", "\\n"}
_ERROR = re.compile(r"#[¡¿]?[^\W\d][\w/]+[!?]|#N/[AD]|#NV|#GETTING_DATA|#{3,}|Err:5\d\d")
_SIGNS = str.maketrans("−－＋．，／：٫", "--+.,/:.")  # noqa: RUF001


@dataclass(frozen=True)
class Spelling:
    """What the user has said about how values are written. Missing codes are listed by column."""

    decimal: str | None
    dayfirst: bool | None
    case: str | None
    na_values: Mapping[str, set[str]]
    as_text: list[str]
    sep: str | None
    latest_year: int | None


@dataclass(frozen=True)
class Column:
    """A column as codes into its distinct values."""

    name: str
    lines: pd.Index
    codes: Ints
    values: list[Cell]

    @cached_property
    def texts(self) -> list[str]:
        """The values that must be read if the column is to hold numbers or dates."""
        return [v for v in self.values if isinstance(v, str) and not means_missing(v)]

    def where(self, value: Cell) -> str:
        line = self.lines[np.argmax(self.codes == self.values.index(value))]
        return f"Column {self.name!r} holds {value!r} on line {line}"

    def spread(self, values: ArrayLike | Sequence[Cell]) -> pd.Series:
        return pd.Series(values).take(self.codes).reset_index(drop=True)


def text_of(cell: Cell) -> str:
    """Write a cell as it would be typed."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell).strip()


def means_missing(text: str) -> bool:
    """Say whether text among numbers is one of the usual ways to write that there is none."""
    return text.casefold() in _MISSING_AMONG_NUMBERS or bool(_ERROR.fullmatch(text))


def plain_digits(text: str) -> str:
    """Write a number or a date with the digits and signs of ASCII, and leave other text alone."""
    if text.isascii() or not re.fullmatch(r"[-+\d.,/: eE]*\d", plain := text.translate(_SIGNS)):
        return text
    return re.sub(r"\d", lambda digit: str(int(digit[0])), plain)


def clean_column(name: str, cells: pd.Series, spelling: Spelling) -> Column:
    """Return a column's distinct values, with None for those that are missing."""
    missing, is_free = _MISSING | spelling.na_values[name], name not in spelling.as_text
    # A code is the same with or without a decimal zero, also among dates or words.
    for code in spelling.na_values[name]:
        if whole := re.fullmatch(r"(-?\d+)([.,]00?)?", code):
            missing |= {whole[1] + end for end in ("", ".0", ",0", ".00", ",00")}

    def cleaned(cell: Cell) -> Cell:
        if isinstance(cell, str):
            cell = unicodedata.normalize("NFC", cell).strip().strip("\u200b\ufeff")
            cell = cell[2:-1] if cell[:2] == '="' and re.fullmatch(r'="[^"]*"', cell) else cell
            cell = plain_digits(cell) if is_free and cell not in missing else cell
        return None if text_of(cell) in missing else cell

    codes, values = pd.factorize(cells.to_numpy(), use_na_sentinel=False)
    column = Column(name, cells.index, codes, [cleaned(value) for value in values])
    errors = [
        i
        for i, value in enumerate(column.values)
        if isinstance(value, str) and (_ERROR.fullmatch(value) if is_free else value == UNSTORED)
    ]
    if errors:
        first = column.values[errors[0]]
        cause = (
            "a formula without a stored value (open the workbook and save it again)"
            if first == UNSTORED
            else "a spreadsheet's error value"
        )
        warn(
            f"{column.where(first)}, which stands for {cause}. Such cells are read as missing, in "
            f"{count(np.isin(codes, errors).sum(), 'row')}."
        )
    for i in errors:
        column.values[i] = None
    return column
