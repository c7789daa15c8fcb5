"""Columns of numbers, whichever mark they use, and codes that only look like numbers."""

import re

import numpy as np
import pandas as pd

from ..core.errors import MstateError, warn
from .cells import Cell, Column, Spelling, means_missing

_ID = re.compile(r"(.*[\W_]|pat|patient|subj|subject)?(id|code)|patient|subject", re.IGNORECASE)
_GROUPED = r"[1-9]\d{{0,2}}(?:[{0} '’\xa0\u202f]\d{{3}})+"
NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:(?:\d+|{_GROUPED.format(other)})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?|Inf|inf)"
    )
    for mark, other in ((".", ","), (",", "."))
}


def holds_codes(column: Column, spelling: Spelling) -> bool:
    """Say whether values that look like numbers would lose their meaning as numbers."""
    texts = column.texts
    if "-" in column.values and any(text.startswith("+") for text in texts):
        return all(re.fullmatch(r"\+?\d", text) for text in texts)
    is_id = bool(_ID.fullmatch(column.name))
    if spelling.decimal is not None and not is_id:
        return False
    if is_id and any(re.fullmatch(r"\d+[eE]\d+", text) for text in texts):
        return bool(possible_marks(column))
    spellings: dict[str, str] = {}
    for text in texts:
        short = text.rstrip("0")
        if spellings.setdefault(short, text) != text and re.fullmatch(r"\d+[.,]\d+", short):
            break
    else:
        return False
    if not possible_marks(column):
        return False
    # Codes such as 1.1 and 1.10 count from 1 on both sides of the mark, which measurements do not.
    are_codes = is_id or all(re.fullmatch(r"[1-9]\d*[.,][1-9]\d*", each) for each in texts)
    if not is_id:
        outcome = (
            "They are kept apart, as text. If they are one number, name the mark as decimal=."
            if are_codes
            else "They are read as one number. Confirm that with decimal=, or pass as_text=."
        )
        warn(f"{column.where(text)}, and elsewhere {spellings[short]!r}. {outcome}")
    return are_codes


def possible_marks(column: Column) -> set[str]:
    """Return the decimal marks under which every value is a number; none for ids such as 007."""
    texts = column.texts
    if any(
        not isinstance(v, str | int | float | None) or isinstance(v, bool) for v in column.values
    ):
        return set()
    if any(re.fullmatch(r"0\d+|-?\d{16,}", text) for text in texts):
        return set()
    return {mark for mark, pattern in NUMBER.items() if all(map(pattern.fullmatch, texts))}


def choose_mark(column: Column, possible: set[str], shown: set[str], spelling: Spelling) -> str:
    """Choose the decimal mark, given those that the file's other columns have ``shown``."""
    marked = [text for text in column.texts if "." in text or "," in text]
    if spelling.decimal is not None and spelling.decimal not in possible:
        odd = next(text for text in column.texts if not NUMBER[spelling.decimal].fullmatch(text))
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


def as_numbers(column: Column, mark: str, spelling: Spelling) -> pd.Series:
    """Return integers if the values are written as such, and otherwise floats."""

    def number(value: Cell) -> float:
        if isinstance(value, int | float):
            return value
        if not isinstance(value, str) or means_missing(value):
            return np.nan
        return float(re.sub(rf"[^\w+\-{mark}]", "", value).replace(",", "."))

    if "-" in column.values:
        warn(
            f"{column.where('-')}, which is read as missing. Confirm that with na_values='-', or "
            "keep the column as it is written with as_text=."
        )
    values = np.array([number(value) for value in column.values], dtype=float)
    for code in spelling.na_values[column.name]:
        if re.fullmatch(r"[-+]?(0|[1-9]\d*)(\.\d+)?(e[-+]?\d+)?", code):
            values[values == float(code)] = np.nan
    is_whole = (np.abs(values) < 2**53).all() and (values % 1 == 0).all()
    written_whole = not any(mark in text for text in column.texts)
    return column.spread(values.astype(np.int64) if is_whole and written_whole else values)
