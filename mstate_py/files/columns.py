"""Giving each column of cells its type: numbers, dates, truth values or text."""

import unicodedata

import numpy as np
import pandas as pd

from ..core.arrays import Ints
from ..core.errors import MstateError, warn
from .cells import Column, Spelling, clean_column, means_missing, plain_digits, text_of
from .dates import as_dates, choose_order, date_parts, possible_orders
from .decimals import NUMBER, as_numbers, choose_mark, holds_codes, possible_marks


def typed(cells: pd.DataFrame, spelling: Spelling) -> pd.DataFrame:
    """Type every column. What one column shows of the decimal mark or date order settles others."""
    columns = [clean_column(name, values, spelling) for name, values in cells.items()]
    free = [c for c in columns if c.name not in spelling.as_text and not holds_codes(c, spelling)]
    marks = {column.name: possible_marks(column) for column in free}
    orders = {column.name: possible_orders(column) for column in free}
    shown_marks = {mark for own in marks.values() if len(own) == 1 for mark in own}
    shown_orders = {order for own in orders.values() if len(own) == 1 for order in own}

    def convert(column: Column) -> pd.Series:
        if column.name not in marks:
            return column.spread([text_of(value) or None for value in column.values])
        if marks[column.name]:
            mark = choose_mark(column, marks[column.name], shown_marks, spelling)
            return as_numbers(column, mark, spelling)
        if orders[column.name]:
            dayfirst = choose_order(column, orders[column.name], shown_orders, spelling)
            return as_dates(column, dayfirst, spelling)
        return _words(column, spelling)

    return pd.DataFrame({column.name: convert(column) for column in columns})


def is_quantity(text: str) -> bool:
    """Say whether text is a number or a date."""
    text = plain_digits(text)
    return any(pattern.fullmatch(text) for pattern in NUMBER.values()) or bool(date_parts(text))


def _words(column: Column, spelling: Spelling) -> pd.Series:
    values = [text_of(value) or None for value in column.values]
    if {value.casefold() for value in values if value} <= {"true", "false"}:
        truths = [None if value is None else value.casefold() == "true" for value in values]
        return column.spread(pd.array(truths, dtype="boolean") if None in truths else truths)
    frequency = np.bincount(column.codes, minlength=len(values))
    _warn_of_stray_words(column, frequency)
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
    if spelling.case != "keep":
        _warn_of_near_twins(column, list(spellings.values()))
    return column.spread(values)


def _warn_of_stray_words(column: Column, frequency: Ints) -> None:
    """Warn if a few words keep a column from being numbers or dates."""
    texts = [text_of(value) for value in column.values]
    present = [i for i, text in enumerate(texts) if not means_missing(text)]
    words = [i for i in present if not is_quantity(texts[i])]
    if len(words) in (0, len(present)):
        return
    is_first_alone = words == [0] and frequency[0] == 1
    is_rare = frequency[words].sum() < min(4, frequency[present].sum() / 4)
    if is_first_alone or is_rare or len(words) < len(present) / 4:
        units = " If that line gives the units, delete it." if is_first_alone else ""
        warn(
            f"{column.where(column.values[words[0]])} among numbers or dates, so the column stays "
            f"text. If that means missing, list it in na_values=.{units}"
        )


def _warn_of_near_twins(column: Column, texts: list[str]) -> None:
    """Warn of values that differ only in a closing full stop, or in the width of their letters."""
    seen: dict[str, str] = {}
    for text in texts:
        usual = seen.setdefault(unicodedata.normalize("NFKC", text).rstrip("."), text)
        if usual != text:
            warn(
                f"Column {column.name!r} holds both {usual!r} and {text!r}, which are kept apart. "
                "Mend the file if they are one value, or confirm with case='keep'."
            )
            return
