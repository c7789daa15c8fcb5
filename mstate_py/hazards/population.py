"""Following subjects through a rate table, as they age and the years pass."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.aliases import PerRow
from ..core.arrays import Floats, Ints
from ..core.errors import MstateError, did_you_mean, expect, listing, one_of, warn
from ..core.tables import (
    Subjects,
    factor_codes,
    is_duration,
    is_temporal,
    level_name,
    numbers,
    require,
    vector,
)
from ..formulas.scope import Scope
from ..formulas.syntax import parse_expression
from .ratetable import DAYS_IN, OLDEST, YEAR, YEARS, RateTable

RateMap = Mapping[str, PerRow]
"""For a rate table's age, year and groups: a column of the data, an expression, or values."""

_SLACK = 1e-6
"""In days: closer to a birthday or a new year than this is on it."""


class Exposure(NamedTuple):
    """Pieces of rows, from ``start`` to ``stop`` in days, with a constant ``hazard`` per day."""

    row: Ints
    start: Floats
    stop: Floats
    hazard: Floats


@dataclass(frozen=True)
class Population:
    """Some rows' places in a rate table at time 0: ``age`` in days, ``date`` in days since 1970,
    and a code for their ``group``."""

    table: RateTable
    age: Floats
    date: Floats
    group: Ints
    subjects: Subjects

    @classmethod
    def read(
        cls, table: RateTable, rmap: RateMap | None, data: pd.DataFrame, rows: Ints
    ) -> "Population":
        """Read some rows of the data. What ``rmap`` leaves out is the column of that name."""
        expect("ratetable", table, RateTable, "ratetable")
        names, subjects = ["age", "year", *table.groups], Subjects.of(data).take(rows)
        if rmap is not None and not isinstance(rmap, Mapping):
            raise MstateError("rmap must be a dict, such as {'age': 'age * 365.25', 'year': 'dx'}.")
        for name in set(rmap or {}) - set(names):
            raise MstateError(
                f"rmap names {name!r}, which the rate table lacks. {did_you_mean(name, names)}"
            )
        values = {name: _mapped(name, rmap or {}, data).iloc[rows] for name in names}
        age, date = _ages(values["age"], subjects), _dates(values["year"], subjects)
        if table.by_birthday:
            born = date - age
            date = age + _days(np.floor(born).astype("M8[D]").astype("M8[Y]"))
        group = np.zeros(len(rows), dtype=np.int64)
        for name, levels in table.groups.items():
            group = group * len(levels) + _levels(values[name], levels, subjects)
        return cls(table, age, date, group, subjects)

    def take(self, rows: Ints) -> "Population":
        places = self.age[rows], self.date[rows], self.group[rows]
        return Population(self.table, *places, self.subjects.take(rows))

    def exposure(self, start: Floats, stop: Floats) -> Iterator[Exposure]:
        """Cut each row's follow-up, in days, wherever its hazard changes; yield a piece of each."""
        table, row = self.table, np.flatnonzero(start < stop)
        hazard = table.hazard.reshape(len(table.ages), len(table.years), -1) / YEAR
        next_age = np.append(table.ages[1:] * YEAR, np.inf)
        next_year = np.append(_days_of_years(table.years[1:]), np.inf)
        now = start[row]
        age = np.searchsorted(next_age, self.age[row] + now + _SLACK)
        year = np.searchsorted(next_year, self.date[row] + now + _SLACK)
        while len(row):
            birthday, new_year = next_age[age] - self.age[row], next_year[year] - self.date[row]
            until = np.minimum(np.minimum(birthday, new_year), stop[row])
            yield Exposure(row, now, until, hazard[age, year, self.group[row]])
            age += birthday <= until + _SLACK
            year += new_year <= until + _SLACK
            going = np.flatnonzero(until < stop[row])
            row, now, age, year = row[going], until[going], age[going], year[going]

    def expected(self, start: Floats, stop: Floats) -> Floats:
        """Return each row's cumulative hazard between two times, in days."""
        total = np.zeros(len(start))
        for piece in self.exposure(start, stop):
            total[piece.row] += piece.hazard * (piece.stop - piece.start)
        return total

    def warn_of_outside(self, start: Floats, stop: Floats) -> None:
        """Name the follow-up, in days, at ages or in years that the table lacks, or too brief."""
        if stop.max() < 50:
            warn(f"Follow-up lasts only {stop.max():g} days. If it does not, set time_format.")
        ages, years = _span(self.table.ages), _span(self.table.years)
        clocks = {
            "ages": (ages, ages * YEAR, self.age),
            "years": (years, _days_of_years(years), self.date),
        }
        for name, (span, (low, high), origin) in clocks.items():
            first, last = origin + np.maximum(start, 0), origin + stop
            sides = {
                "before": np.minimum(last, low) - first,
                "after": last - np.maximum(first, high),
            }
            for side, days in sides.items():
                if (rows := days > 1).any():
                    warn(
                        f"The rate table covers the {name} from {span[0]:g} up to {span[1]:g}, but "
                        f"{days[rows].sum() / YEAR:,.4g} years at risk lie {side} that, for "
                        f"{self.subjects.name(rows)}. They get the nearest hazard. Check the "
                        "units, or extend the table."
                    )


def read_time_format(time_format: str) -> float:
    """Return the days in a unit of time."""
    return DAYS_IN[one_of("time_format", time_format, ("days", "months", "years"))[:-1]]


def _span(starts: Floats) -> Floats:
    width = starts[-1] - starts[-2] if len(starts) > 1 else 1
    return np.array([starts[0], starts[-1] + width])


def _mapped(name: str, rmap: RateMap, data: pd.DataFrame) -> pd.Series:
    if name not in rmap and name not in data:
        raise MstateError(
            f"The rate table needs each subject's {name}, but the data have no such column. Say "
            f"where it is with rmap={{{name!r}: ...}}; msprep keeps columns with keep=."
        )
    given = rmap.get(name, name)
    if isinstance(given, str) and given not in data:
        return Scope(data).series(parse_expression(given)).rename(given)
    return vector(given, data, f"rmap[{name!r}]")


def _ages(values: pd.Series, subjects: Subjects) -> Floats:
    age = numbers(values, subjects)
    require((age >= 0) & (age < OLDEST * YEAR), values, "ages in days at time 0", subjects)
    if 0 < age.max() < OLDEST and not is_duration(values):
        raise MstateError(
            f"As in R, ages are in days, but {values.name!r} is at most {age.max():g}. If that is "
            f"in years, pass rmap={{'age': '{values.name} * 365.25'}}. For newborns, pass a column "
            "of durations."
        )
    return age


def _dates(values: pd.Series, subjects: Subjects) -> Floats:
    """Read dates, or calendar years with their fraction, as days since 1970."""
    rule, hint = "dates or calendar years at time 0", "pd.to_datetime makes dates of text."
    if is_temporal(values) and not is_duration(values):
        require(values.notna().to_numpy(), values, rule, subjects)
        moments = pd.to_datetime(values).dt.tz_localize(None).to_numpy("M8[s]")
        return moments.astype(np.int64) / 86_400
    years = pd.to_numeric(values.astype(object), errors="coerce").to_numpy(float)
    require((years >= YEARS[0]) & (years <= YEARS[1]), values, rule, subjects, hint)
    return _days_of_years(years)


def _days(moments: np.ndarray) -> Floats:
    return moments.astype("M8[D]").astype(np.float64)


def _days_of_years(years: Floats) -> Floats:
    whole = (np.floor(years) - 1970).astype(np.int64).astype("M8[Y]")
    first = _days(whole)
    return first + years % 1 * (_days(whole + 1) - first)


def _levels(values: pd.Series, levels: tuple[str, ...], subjects: Subjects) -> Ints:
    """Match values to a table's levels: exactly or, as 'M' fits 'male', by how words begin."""

    def find(value: str) -> int:
        if value in levels:
            return levels.index(value)
        fits = [i for i, level in enumerate(levels) if _abbreviates(value, level)]
        return fits[0] if len(fits) == 1 else -1

    codes, own = factor_codes(values)
    found = np.array([*(find(level_name(value)) for value in own), -1])[codes]
    require(found >= 0, values, f"one of the rate table's {listing(levels, 8)}", subjects)
    return found


def _abbreviates(one: str, other: str) -> bool:
    short, long = sorted((one.casefold(), other.casefold()), key=len)
    return short == long or (len(short) == 1 and short.isalpha() and long.startswith(short))
