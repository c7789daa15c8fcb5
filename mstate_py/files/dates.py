"""Columns of dates, in the ways that people and programs write them."""

import datetime
import re

import numpy as np
import pandas as pd

from ..core.errors import MstateError, listing, warn
from .cells import Column, Spelling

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


def date_parts(text: str) -> dict[str, str] | None:
    return next((found.groupdict("") for form in _DATES if (found := form.fullmatch(text))), None)


def possible_orders(column: Column) -> set[bool]:
    """Return the values of ``dayfirst`` under which every value is a date."""
    no_date = (int, float, datetime.time, datetime.timedelta)
    if any(isinstance(value, no_date) for value in column.values):
        return set()
    if not all(map(date_parts, column.texts)):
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


def choose_order(column: Column, possible: set[bool], shown: set[bool], spelling: Spelling) -> bool:
    """Say whether the day is first, given what the file's other columns have ``shown``."""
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


def as_dates(column: Column, dayfirst: bool, spelling: Spelling) -> pd.Series:
    """Return dates, in UTC if any has a time zone."""
    latest_year = spelling.latest_year or datetime.date.today().year
    written = {text: parts for text in column.texts if (parts := date_parts(text))}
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
