"""Giving each column of cells its type: numbers, dates, truth values or text."""

import datetime
import re
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..core.errors import MstateError, did_you_mean, listing, warn

_MISSING = {"", "NA", "."}
_MISSING_AMONG_NUMBERS = {"na", "n/a", "#n/a", "nan", "null", "<na>", "nat", "-", "?", "\\n"}
_GROUPED = r"[1-9]\d{{0,2}}(?:[{0} '’\xa0\u202f]\d{{3}})+"
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:(?:\d+|{_GROUPED.format(other)})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?|Inf|inf)"
    )
    for mark, other in ((".", ","), (",", "."))
}
_CLOCK = r"(?:[ T]\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AP]M)?)?"
_YEAR_FIRST = re.compile(r"\d{4}([-/.])\d\d?\1\d\d?" + _CLOCK + r"(?:Z|[-+]\d\d:?\d\d)?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)" + _CLOCK)
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_MONTH_NAMED = re.compile(
    rf"(?:\d\d?[- ]?{_MONTH}[- ]?|{_MONTH} \d\d?,? )\d{{4}}{_CLOCK}", re.IGNORECASE
)


@dataclass(frozen=True)
class Spelling:
    """What the user has said about how values are written."""

    decimal: str | None
    dayfirst: bool | None
    case: str | None
    na_values: set[str]
    as_text: list[str]
    sep: str | None


@dataclass(frozen=True)
class _Column:
    """A column as codes into its distinct values. A workbook's cells may already have a type."""

    name: str
    lines: pd.Index
    codes: np.ndarray
    values: list[Any]

    @property
    def texts(self) -> list[str]:
        """The values that must be read if the column is to hold numbers or dates."""
        return [
            v
            for v in self.values
            if isinstance(v, str) and v.casefold() not in _MISSING_AMONG_NUMBERS
        ]

    def where(self, value: Any) -> str:
        line = self.lines[np.argmax(self.codes == self.values.index(value))]
        return f"Column {self.name!r} holds {value!r} on line {line}"

    def spread(self, values: Any) -> pd.Series:
        return pd.Series(values).take(self.codes).reset_index(drop=True)


def typed(cells: pd.DataFrame, spelling: Spelling) -> pd.DataFrame:
    """Type every column. What one column shows of the decimal mark or date order settles others."""
    for name in spelling.as_text:
        if name not in cells.columns:
            raise MstateError(
                f"The file has no column {name!r}. {did_you_mean(name, cells.columns)}"
            )
    columns = [_distinct(str(name), values, spelling) for name, values in cells.items()]
    free = [column for column in columns if column.name not in spelling.as_text]
    marks = {column.name: _possible_marks(column) for column in free}
    orders = {column.name: _possible_orders(column) for column in free}
    shown_marks = {mark for own in marks.values() if len(own) == 1 for mark in own}
    shown_orders = {order for own in orders.values() if len(own) == 1 for order in own}
    table = {}
    for column in columns:
        if column.name in spelling.as_text:
            values = column.spread([_as_text(value) for value in column.values])
        elif marks[column.name]:
            values = _numbers(
                column, _choose_mark(column, marks[column.name], shown_marks, spelling)
            )
        elif orders[column.name]:
            values = _dates(
                column, _choose_order(column, orders[column.name], shown_orders, spelling)
            )
        else:
            values = _words(column, spelling)
        table[column.name] = values
    return pd.DataFrame(table)


def _distinct(name: str, cells: pd.Series, spelling: Spelling) -> _Column:
    def cleaned(cell: Any) -> Any:
        cell = (
            unicodedata.normalize("NFC", cell).strip().strip("\u200b\ufeff")
            if isinstance(cell, str)
            else cell
        )
        if isinstance(cell, str) and re.fullmatch(r'="[^"]*"|−[\d.,]+', cell):
            cell = cell.removeprefix("=").strip('"').replace("−", "-")
        is_missing = cell in _MISSING or (
            spelling.na_values and _as_text(cell) in spelling.na_values
        )
        return None if is_missing else cell

    codes, values = pd.factorize(cells.to_numpy(), use_na_sentinel=False)
    return _Column(name, cells.index, codes, [cleaned(value) for value in values])


def _as_text(value: Any) -> str | None:
    if isinstance(value, float):
        return None if np.isnan(value) else str(int(value)) if value.is_integer() else repr(value)
    return None if value is None else str(value)


def _possible_marks(column: _Column) -> set[str]:
    """Return the decimal marks under which every value is a number; none for ids such as 007."""
    texts = column.texts
    if any(
        not isinstance(v, str | int | float | None) or isinstance(v, bool) for v in column.values
    ):
        return set()
    if any(re.fullmatch(r"0\d+|\d{16,}", text) for text in texts):
        return set()
    return {mark for mark, pattern in _NUMBER.items() if all(map(pattern.fullmatch, texts))}


def _choose_mark(column: _Column, possible: set[str], shown: set[str], spelling: Spelling) -> str:
    marked = [text for text in column.texts if "." in text or "," in text]
    if spelling.decimal is not None and spelling.decimal not in possible:
        odd = next(text for text in column.texts if not _NUMBER[spelling.decimal].fullmatch(text))
        raise MstateError(
            f"{column.where(odd)}, which is no number with decimal={spelling.decimal!r}."
        )
    if spelling.decimal is not None or len(possible) == 1 or not marked:
        return spelling.decimal or max(possible)
    usual = "," if spelling.sep == ";" else "."
    # 1.234 or 1,234: a decimal if the rest of the file, or its kind, writes decimals that way.
    if len(shown) == 1 or (not shown and all(usual in text for text in marked)):
        return next(iter(shown), usual)
    raise MstateError(
        f"{column.where(marked[0])}, which may be a decimal or thousands. Say which with "
        "decimal='.' or decimal=','."
    )


def _numbers(column: _Column, mark: str) -> pd.Series:
    def number(value: Any) -> float:
        if not isinstance(value, str):
            return np.nan if value is None else float(value)
        if value.casefold() in _MISSING_AMONG_NUMBERS:
            return np.nan
        return float(re.sub(rf"[^\w+\-{mark}]", "", value).replace(",", "."))

    values = np.array([number(value) for value in column.values], dtype=float)
    is_whole = (
        np.isfinite(values).all() and (values % 1 == 0).all() and (np.abs(values) < 2**53).all()
    )
    written_whole = not any(mark in text for text in column.texts)
    return column.spread(values.astype(np.int64) if is_whole and written_whole else values)


def _possible_orders(column: _Column) -> set[bool]:
    """Return the values of ``dayfirst`` under which every value is a date."""
    if any(
        isinstance(value, int | float | datetime.time | datetime.timedelta)
        for value in column.values
    ):
        return set()
    possible = {True, False}
    for text in column.texts:
        if parts := _YEAR_LAST.fullmatch(text):
            day_first = int(parts[1]) > 12 or parts[2] == "."
            possible -= {False} if day_first else {True} if int(parts[3]) > 12 else set()
            if not possible:
                raise MstateError(
                    f"{column.where(text)}, but other dates there put day and month the other way "
                    "round."
                )
        elif not (_YEAR_FIRST.fullmatch(text) or _MONTH_NAMED.fullmatch(text)):
            return set()
    return possible


def _choose_order(
    column: _Column, possible: set[bool], shown: set[bool], spelling: Spelling
) -> bool:
    parts = [found for found in map(_YEAR_LAST.fullmatch, column.texts) if found]
    if short := [found[0] for found in parts if len(found[4]) == 2]:
        raise MstateError(
            f"{column.where(short[0])}, whose century is unknown. Save four-digit years, or keep "
            "the column as text with as_text=."
        )
    doubtful = [found[0] for found in parts if int(found[1]) != int(found[3])]
    if spelling.dayfirst is not None and spelling.dayfirst not in possible:
        raise MstateError(
            f"Column {column.name!r} has dates ({listing(doubtful, 3)}) that contradict "
            f"dayfirst={spelling.dayfirst}."
        )
    if spelling.dayfirst is not None:
        return spelling.dayfirst
    if len(possible) == 1 or not doubtful or len(shown) == 1:
        return min(possible if len(possible) == 1 or not doubtful else shown)
    raise MstateError(
        f"{column.where(doubtful[0])}, which may have the day or the month first. Say which with "
        "dayfirst=True or dayfirst=False."
    )


def _dates(column: _Column, dayfirst: bool) -> pd.Series:
    def unambiguous(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        if parts := _YEAR_LAST.fullmatch(value):
            day, month = (parts[1], parts[3]) if dayfirst else (parts[3], parts[1])
            return (
                f"{parts[4]}-{month}-{day}{value[parts.end(4) :]}"
                if int(month) <= 12
                else "invalid"
            )
        return None if value.casefold() in _MISSING_AMONG_NUMBERS else value

    values = pd.Series([unambiguous(value) for value in column.values], dtype=object)
    zoned = any(re.search(r":\d\d(\.\d+)?(Z|[-+]\d\d:?\d\d)$", text) for text in column.texts)
    dates = pd.to_datetime(values, format="mixed", errors="coerce", utc=zoned)
    if (invalid := dates.isna() & values.notna()).any():
        raise MstateError(
            f"{column.where(column.values[int(invalid.argmax())])}, which is no date."
        )
    return column.spread(dates)


def _words(column: _Column, spelling: Spelling) -> pd.Series:
    values = [_as_text(value) for value in column.values]
    present = [value for value in values if value is not None]
    if {value.casefold() for value in present} <= {"true", "false"}:
        truths = [None if value is None else value.casefold() == "true" for value in values]
        return column.spread(pd.array(truths, dtype="boolean") if None in truths else truths)
    words = [v for v in present if not any(pattern.fullmatch(v) for pattern in _NUMBER.values())]
    if words and len(words) < len(present) / 4:
        warn(
            f"{column.where(words[0])} among numbers, so the column stays text. If that means "
            "missing, list it in na_values=."
        )
    frequency = np.bincount(column.codes, minlength=len(values))
    spellings: dict[str, str] = {}
    for i in np.argsort(-frequency, kind="stable").tolist():
        if (value := values[i]) is not None:
            usual = spellings.setdefault(" ".join(value.casefold().split()), value)
            if usual != value and spelling.case is None:
                raise MstateError(
                    f"{column.where(value)}, and elsewhere {usual!r}. These differ only in case or "
                    "spacing. Pass case='merge' if they are one value, or case='keep' if they are "
                    "two."
                )
            values[i] = usual if spelling.case == "merge" else value
    return column.spread(values)
