"""Reading the columns that describe a history: ids, states, and times that may be dates."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..core.aliases import Level, PerRow
from ..core.arrays import Floats, Ints
from ..core.errors import MstateError, did_you_mean, one_of
from ..core.tables import (
    Subjects,
    factor_codes,
    is_duration,
    is_plain,
    is_temporal,
    level_name,
    level_numbers,
    numbers,
    require,
    vector,
)
from ..core.times import read_time
from ..states.graph import warn_of_numbers
from ..states.matrix import TransitionMatrix

Origin: TypeAlias = PerRow | date | np.datetime64
"""A column of dates, or one date, that is time zero."""

DAYS_IN = {"hours": 1 / 24, "days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}


def read_ids(given: object, data: pd.DataFrame) -> pd.Series:
    """Read the subjects' ids, none of which may be missing."""
    ids = vector(given, data, "id")
    if ids.hasnans:
        require(ids.notna().to_numpy(), ids, "an id in every row", Subjects(data.index, False))
    return ids


def id_order(ids: pd.Series) -> Ints:
    """Return integers that sort as the ids do."""
    if is_plain(ids, "i"):
        return ids.to_numpy()
    try:
        return pd.factorize(ids, sort=True)[0]
    except TypeError:
        return pd.factorize(ids)[0]


def read_states(
    values: pd.Series,
    tmat: TransitionMatrix,
    subjects: Subjects,
    censored: Sequence[Level | None] = (),
    sure: bool = False,
) -> Ints:
    """Read states, by name or by number from 1, as positions. Codes for censoring become -1.

    It warns of numbers that could be read both ways, unless they are names and it is ``sure``.
    """
    codes, levels = factor_codes(values)
    ends = {level_name(code) for code in censored}
    names, states = [level_name(level) for level in levels], list(tmat.states)
    # Numbers are names only in a model whose states are all named by numbers.
    by_name = level_numbers(states) is not None
    positions = []
    for level, name in zip(levels, names, strict=True):
        read = level_numbers([level])
        number = np.nan if read is None else float(read[0])
        if name in ends or level_name(number) in ends:
            positions.append(-1)
        elif name in states and (by_name or isinstance(level, str)):
            positions.append(states.index(name))
        else:
            is_position = not by_name and number in range(1, len(states) + 1)
            positions.append(int(number) - 1 if is_position else -2)
    found = np.array([*positions, -1 if any(pd.isna(code) for code in censored) else -2])[codes]
    if (unknown := found == -2).any():
        hint = did_you_mean(values.iloc[np.argmax(unknown)], states)
        hint += " Name the code for censoring with censored=." if len(censored) else ""
        require(~unknown, values, "a state's name or number", subjects, hint)
    if not (sure and by_name):
        used = np.flatnonzero(np.bincount(codes[found >= 0]))
        warn_of_numbers([levels[code] for code in used], states, by_name)
    return found


@dataclass(frozen=True)
class Calendar:
    """Turns dates and durations into numbers: ``unit``s since each row's ``origin``."""

    origin: pd.Series | None
    unit: str | None
    subjects: Subjects

    @classmethod
    def of(
        cls, origin: Origin | None, unit: str | None, data: pd.DataFrame, subjects: Subjects
    ) -> "Calendar":
        if unit is not None:
            one_of("unit", unit, tuple(DAYS_IN))
        if origin is None:
            return cls(None, unit, subjects)
        if isinstance(origin, str) and origin not in data.columns and origin[:4].isdigit():
            origin = pd.to_datetime(origin, errors="coerce")
        dates = vector(origin, data, "origin")
        require(dates.notna().to_numpy(), dates, "a date of origin", subjects)
        return cls(_as_dates(dates, subjects), unit, subjects)

    def length(self, name: str, given: object) -> float | None:
        """Read an optional length of time: a number, or a duration."""
        if given is None:
            return None
        if self.unit is not None and is_duration(values := pd.Series([given])):
            given = self.read(values)[0]
        return read_time(name, given)

    def read(self, values: pd.Series) -> Floats:
        """Return a column of times as numbers, NaN where missing."""
        if values.isna().all():
            return np.full(len(values), np.nan)
        if is_duration(values):
            elapsed = pd.to_timedelta(values).array
        elif self.origin is not None:
            try:
                elapsed = _as_dates(values, self.subjects).array - self.origin.array
            except TypeError:
                raise MstateError(
                    f"Only one of {values.name!r} and the origin has a time zone. Give both one."
                ) from None
        elif is_temporal(values):
            raise MstateError(
                f"Column {values.name!r} holds dates. Name the column with each subject's time "
                "zero as origin=, and choose a unit=, such as 'days' or 'years'."
            )
        elif self.unit is not None:
            raise MstateError(
                f"unit= converts dates and durations, but {values.name!r} holds neither. "
                "Divide the column instead."
            )
        else:
            return numbers(values, self.subjects)
        days = np.asarray(elapsed / pd.Timedelta(days=1), dtype=float)
        return days / DAYS_IN[self.unit or "days"]


def _as_dates(values: pd.Series, subjects: Subjects) -> pd.Series:
    """Return dates as they are, and read text only in the unambiguous form 2020-04-03."""
    if isinstance(values.dtype, pd.CategoricalDtype | pd.ArrowDtype):
        values = values.astype(object)
    if is_temporal(values):
        return pd.to_datetime(values)
    text = values.astype("string")
    dates = pd.to_datetime(text, format="ISO8601", errors="coerce")
    valid = values.isna() | (dates.notna() & text.str.match(r"\d{4}-\d").fillna(False))
    hint = "Read the file with read_data, or convert the column with pandas.to_datetime."
    require(valid.to_numpy(bool), values, "dates, since origin= is given", subjects, hint)
    return dates
