"""Giving each column of cells its type: numbers, dates, truth values or text."""

import datetime
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..core.errors import MstateError, count, did_you_mean, listing, warn
from ..core.tables import as_list, level_name

UNSTORED = "#FORMULA!"
"""Stands in a workbook's cell for a formula whose value was never stored."""

_MISSING = {"", "NA", "."}
_MISSING_AMONG_NUMBERS = {"na", "n/a", "nan", "null", "<na>", "nat", "-", "?", "\\n"}
_ERROR = re.compile(r"#[¡¿]?[^\W\d][\w/]+[!?]|#N/[AD]|#NV|#GETTING_DATA|#{3,}|Err:5\d\d")
_SIGNS = str.maketrans("−－＋．，／：٫", "--+.,/:.")  # noqa: RUF001
_ID = re.compile(r"(.*[\W_]|pat|patient|subj|subject)?(id|code)|patient|subject", re.IGNORECASE)
_GROUPED = r"[1-9]\d{{0,2}}(?:[{0} '’\xa0\u202f]\d{{3}})+"
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:(?:\d+|{_GROUPED.format(other)})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?|Inf|inf)"
    )
    for mark, other in ((".", ","), (",", "."))
}
_CLOCK = (
    r"(?:[ T:](?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:\.\d+)?)?)(?: ?(?P<half>[AP])M)?"
    r"(?P<zone>Z|[-+]\d\d(?::?\d\d)?)?)?"
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = (
    "(?P<month>jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|"
    "sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)"
)
_DATES = [
    re.compile(form + _CLOCK, re.IGNORECASE)
    for form in (
        r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
        r"(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)(?P=mark)(?P<year>\d{4}|\d\d)",
        rf"(?P<day>\d\d?)\.?[-/ ]?{_MONTH}\.?[-/ ]?(?P<year>\d{{4}}|\d\d)",
        rf"{_MONTH}\.?[- ](?P<day>\d\d?),?[- ](?P<year>\d{{4}}|\d\d)",
    )
]
_YEAR_LAST = _DATES[1]


@dataclass(frozen=True)
class Spelling:
    """What the user has said about how values are written."""

    decimal: str | None
    dayfirst: bool | None
    case: str | None
    na_values: Any
    as_text: list[str]
    sep: str | None
    latest_year: int | None

    def missing_in(self, column: str) -> set[str]:
        """Return the codes that mean missing in a column."""
        codes = self.na_values
        return set(
            map(level_name, as_list(codes.get(column) if isinstance(codes, Mapping) else codes))
        )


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


def means_missing(text: str) -> bool:
    """Say whether text among numbers is one of the usual ways to write that there is none."""
    return (
        text in _MISSING
        or text.casefold() in _MISSING_AMONG_NUMBERS
        or bool(_ERROR.fullmatch(text))
    )


def is_quantity(text: str) -> bool:
    """Say whether text is a number or a date."""
    text = _plain_digits(text)
    return any(pattern.fullmatch(text) for pattern in (*_NUMBER.values(), *_DATES))


def _plain_digits(text: str) -> str:
    """Write a number or a date with the digits and signs of ASCII, and leave other text alone."""
    if text.isascii() or not re.fullmatch(r"[-+\d.,/: eE]*\d", plain := text.translate(_SIGNS)):
        return text
    return re.sub(r"\d", lambda digit: str(int(digit[0])), plain)


def typed(cells: pd.DataFrame, spelling: Spelling) -> pd.DataFrame:
    """Type every column. What one column shows of the decimal mark or date order settles others."""
    by_column = list(spelling.na_values) if isinstance(spelling.na_values, Mapping) else []
    for name in spelling.as_text + by_column:
        if name not in cells.columns:
            raise MstateError(
                f"The file has no column {name!r}. {did_you_mean(name, cells.columns)}"
            )
    columns = [_distinct(str(name), values, spelling) for name, values in cells.items()]
    free = [column for column in columns if column.name not in spelling.as_text]
    codes = {column.name for column in free if _holds_codes(column, spelling)}
    free = [column for column in free if column.name not in codes]
    marks = {column.name: _possible_marks(column) for column in free}
    orders = {column.name: _possible_orders(column) for column in free}
    shown_marks = {mark for own in marks.values() if len(own) == 1 for mark in own}
    shown_orders = {order for own in orders.values() if len(own) == 1 for order in own}
    table = {}
    for column in columns:
        if column.name not in marks:
            values = column.spread([_as_text(value) for value in column.values])
        elif marks[column.name]:
            values = _numbers(
                column, _choose_mark(column, marks[column.name], shown_marks, spelling), spelling
            )
        elif orders[column.name]:
            values = _dates(
                column, _choose_order(column, orders[column.name], shown_orders, spelling), spelling
            )
        else:
            values = _words(column, spelling)
        table[column.name] = values
    return pd.DataFrame(table)


def _distinct(name: str, cells: pd.Series, spelling: Spelling) -> _Column:
    missing, is_free = spelling.missing_in(name), name not in spelling.as_text
    # A code is the same with or without a decimal zero, also among dates or words.
    whole = {re.sub(r"(?<=\d)[.,]00?$", "", code) for code in missing}
    missing |= {
        code + end
        for code in whole
        if code.lstrip("-").isdigit()
        for end in ("", ".0", ",0", ".00", ",00")
    }

    def cleaned(cell: Any) -> Any:
        if isinstance(cell, str):
            cell = unicodedata.normalize("NFC", cell).strip().strip("\u200b\ufeff")
            cell = cell[2:-1] if re.fullmatch(r'="[^"]*"', cell) else cell
            cell = _plain_digits(cell) if is_free and cell not in missing else cell
        return None if cell in _MISSING or (missing and _as_text(cell) in missing) else cell

    codes, values = pd.factorize(cells.to_numpy(), use_na_sentinel=False)
    column = _Column(name, cells.index, codes, [cleaned(value) for value in values])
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


def _holds_codes(column: _Column, spelling: Spelling) -> bool:
    """Say whether values that look like numbers would lose their meaning as numbers."""
    texts = column.texts
    if "-" in column.values and any(text.startswith("+") for text in texts):
        return all(re.fullmatch(r"\+?\d", text) for text in texts)
    is_id = bool(_ID.fullmatch(column.name))
    if not _possible_marks(column) or (spelling.decimal is not None and not is_id):
        return False
    if is_id and any(re.fullmatch(r"\d+[eE]\d+", text) for text in texts):
        return True
    spellings: dict[str, str] = {}
    for text in texts:
        short = text.rstrip("0")
        if re.fullmatch(r"\d+[.,]\d+", short) and spellings.setdefault(short, text) != text:
            break
    else:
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
    if any(re.fullmatch(r"0\d+|-?\d{16,}", text) for text in texts):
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


def _numbers(column: _Column, mark: str, spelling: Spelling) -> pd.Series:
    def number(value: Any) -> float:
        if not isinstance(value, str):
            return np.nan if value is None else float(value)
        if value.casefold() in _MISSING_AMONG_NUMBERS:
            return np.nan
        return float(re.sub(rf"[^\w+\-{mark}]", "", value).replace(",", "."))

    if "-" in column.values:
        warn(
            f"{column.where('-')}, which is read as missing. Confirm that with na_values='-', or "
            "keep the column as it is written with as_text=."
        )
    values = np.array([number(value) for value in column.values], dtype=float)
    for code in spelling.missing_in(column.name):
        if re.fullmatch(r"[-+]?(0|[1-9]\d*)(\.\d+)?(e[-+]?\d+)?", code):
            values[values == float(code)] = np.nan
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
    if not all(map(_date_parts, column.texts)):
        return set()
    possible = {True, False}
    for text in column.texts:
        if parts := _YEAR_LAST.fullmatch(text):
            day_first = int(parts["first"]) > 12 or parts["mark"] == "."
            possible -= {False} if day_first else {True} if int(parts["second"]) > 12 else set()
            if not possible:
                raise MstateError(
                    f"{column.where(text)}, but other dates there put day and month the other way "
                    "round."
                )
    return possible


def _choose_order(
    column: _Column, possible: set[bool], shown: set[bool], spelling: Spelling
) -> bool:
    parts = [found for found in map(_YEAR_LAST.fullmatch, column.texts) if found]
    short = [found[0] for found in parts if len(found["year"]) == 2]
    if short and spelling.latest_year is None:
        raise MstateError(
            f"{column.where(short[0])}, whose century is unknown. Give the last year that it can "
            "mean as latest_year=, or keep the column as text with as_text=."
        )
    doubtful = [found[0] for found in parts if int(found["first"]) != int(found["second"])]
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


def _date_parts(text: str) -> dict[str, str] | None:
    return next((found.groupdict("") for form in _DATES if (found := form.fullmatch(text))), None)


def _date(parts: dict[str, str], dayfirst: bool, latest_year: int) -> datetime.datetime:
    day, month = parts.get("day", ""), parts.get("month", "")
    if not day:
        day, month = (parts["first"], parts["second"])[:: 1 if dayfirst else -1]
    if not month.isdigit():
        month = str(_MONTHS.index(month[:3].casefold()) + 1)
    year, hour = int(parts["year"]), int(parts["hour"] or 0)
    if len(parts["year"]) == 2:
        year = latest_year - (latest_year - year) % 100
    if parts["half"] and hour <= 12:
        hour = hour % 12 + 12 * (parts["half"] in "Pp")
    clock = f"{hour:02}{parts['rest']}{parts['zone'].upper()}"
    date = datetime.datetime.fromisoformat(f"{year:04}-{month:0>2}-{day:0>2}T{clock}")
    return date.astimezone(datetime.UTC).replace(tzinfo=None) if parts["zone"] else date


def _dates(column: _Column, dayfirst: bool, spelling: Spelling) -> pd.Series:
    latest_year = spelling.latest_year or datetime.date.today().year
    written = {text: parts for text in column.texts if (parts := _date_parts(text))}
    dates = {}
    for text, parts in written.items():
        try:
            dates[text] = _date(parts, dayfirst, latest_year)
        except (ValueError, OverflowError):
            raise MstateError(
                f"{column.where(text)}, which is no date. If it means missing, list it in "
                "na_values=."
            ) from None
    short = [text for text, parts in written.items() if len(parts["year"]) == 2]
    if short and spelling.latest_year is None:
        warn(
            f"{column.where(short[0])}, which is read as {dates[short[0]].date()}: years of two "
            f"digits are taken to lie from {latest_year - 99} to {latest_year}. Give the last year "
            "that they can mean as latest_year=."
        )
    local = [text for text, parts in written.items() if not parts["zone"]]
    if 0 < len(local) < len(written):
        warn(f"{column.where(local[0])} without a time zone, unlike others. It is read as UTC.")
    cells = [dates.get(value) if isinstance(value, str) else value for value in column.values]
    # Nanoseconds, the default of pandas 2, do not reach the common 9999-12-31.
    values = column.spread(np.array(cells, dtype="datetime64[us]"))
    return values.dt.tz_localize("UTC") if len(local) < len(written) else values


def _warn_of_stray_words(column: _Column, texts: list[Any], frequency: np.ndarray) -> None:
    """Warn if a few words keep a column from being numbers or dates."""
    present = [i for i, text in enumerate(texts) if text and not means_missing(text)]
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


def _words(column: _Column, spelling: Spelling) -> pd.Series:
    values = [_as_text(value) for value in column.values]
    present = [value for value in values if value is not None]
    if {value.casefold() for value in present} <= {"true", "false"}:
        truths = [None if value is None else value.casefold() == "true" for value in values]
        return column.spread(pd.array(truths, dtype="boolean") if None in truths else truths)
    frequency = np.bincount(column.codes, minlength=len(values))
    _warn_of_stray_words(column, values, frequency)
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


def _warn_of_near_twins(column: _Column, texts: list[str]) -> None:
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
