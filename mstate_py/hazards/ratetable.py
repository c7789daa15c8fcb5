"""A population's mortality by age, calendar year and sex."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..core.aliases import Data
from ..core.arguments import public
from ..core.arrays import Floats, Ints
from ..core.display import Report, Result, named, spread_rows
from ..core.errors import MstateError, count, listing, one_of, refuse_if_large, show, warn
from ..core.tables import (
    Subjects,
    as_list,
    column,
    column_numbers,
    factor_codes,
    frame_with_rows,
    level_name,
    require,
)
from .hmd import read_hmd

YEAR = 365.25
DAYS_IN = {"day": 1.0, "month": YEAR / 12, "year": YEAR}
OLDEST = 130
YEARS = (1500, 2500)


@dataclass(frozen=True, repr=False, eq=False)
class RateTable(Result):
    """A population's hazards of death; the result of ``ratetable``.

    Attributes
    ----------
    ages, years : array
        Where each band starts, in years. It lasts until the next; the last is as wide as the one
        before.
    groups : dict
        The levels of each further variable, such as sex.
    hazard : array
        Per year, by age, year and then each group.
    by_birthday : bool
        As given to ``ratetable``.

    Examples
    --------
    >>> table = ms.ratetable({"age": [60, 70], "year": 2000, "hazard": [0.01, 0.03]})
    >>> table.to_frame()
        age    year  hazard
    0  60.0  2000.0    0.01
    1  70.0  2000.0    0.03
    """

    ages: Floats
    years: Floats
    groups: dict[str, tuple[str, ...]]
    hazard: Floats
    by_birthday: bool = False

    def to_frame(self) -> pd.DataFrame:
        """Return age, year, the groups and the hazard per year."""
        age, year, *codes = np.indices(self.hazard.shape).reshape(self.hazard.ndim, -1)
        groups = {
            name: named(own, levels)
            for (name, levels), own in zip(self.groups.items(), codes, strict=True)
        }
        bands = {"age": self.ages[age], "year": self.years[year]}
        return pd.DataFrame({**bands, **groups, "hazard": self.hazard.ravel()})

    def _report(self) -> Report:
        table, last = self.to_frame(), self.years[-1]
        shown = table["age"].isin(self.ages[spread_rows(len(self.ages), 5)])
        return [
            f"Rate table for ages {self.ages[0]:g} to {self.ages[-1]:g} and years "
            f"{self.years[0]:g} to {last:g}" + "".join(f", by {name}" for name in self.groups),
            f"The year changes on {'each birthday' if self.by_birthday else '1 January'}",
            "Some hazards, per year:",
            table[shown & (table["year"] == last)].reset_index(drop=True),
        ]


@public
def ratetable(
    frame: Data | str | os.PathLike[str] | None = None,
    per: str | None = None,
    *,
    by: str | Iterable[str] | None = None,
    male: str | os.PathLike[str] | None = None,
    female: str | os.PathLike[str] | None = None,
    by_birthday: bool = False,
) -> RateTable:
    """Read a population's mortality, for ``msfit_relsurv`` and ``pyears``.

    Parameters
    ----------
    frame : table, or the path of a Human Mortality Database file of death rates
        A row for every combination of ``age`` in years, calendar ``year`` and, if there is such a
        column, ``sex``. It holds the ``hazard``, or else the ``probability`` of dying in a year.
    per : 'year', 'month' or 'day'
        The unit of the hazard; by default a year. Hazards that are unlike human mortality in that
        unit are refused if it is not stated, and get a warning if it is.
    by : column names
        The variables beside age and year, if they are not just sex.
    male, female : paths
        In place of ``frame``: the Human Mortality Database's period life tables.
    by_birthday : bool
        Whether a person moves to the next calendar year on their birthday, as R's survival has it
        for ``survexp.us``, and not on 1 January.

    Examples
    --------
    >>> rows = {"age": [60, 70] * 2, "sex": ["f", "f", "m", "m"], "year": 2000}
    >>> ms.ratetable({**rows, "hazard": [2e-5, 5e-5, 3e-5, 8e-5]}, per="day").hazard[0, 0].round(4)
    array([0.0073, 0.011 ])
    """
    paths = {sex: path for sex, path in {"male": male, "female": female}.items() if path}
    if (frame is None) == (not paths):
        raise MstateError("ratetable takes either frame, or the life tables male= and female=.")
    if paths or isinstance(frame, str | os.PathLike):
        if per not in (None, "year") or by is not None:
            raise MstateError(
                "Human Mortality Database files are by sex and per year: no per or by."
            )
        frame = read_hmd(frame, paths)  # type: ignore[arg-type]
    data = frame_with_rows(frame, "frame")
    names = ["sex"] * ("sex" in data) if by is None else as_list(by)
    if not {"age", "year"}.isdisjoint(names):
        raise MstateError("by names the variables other than age and year.")
    ages, age = _bands(data, "age", (0, OLDEST), "ages in years")
    years, year = _bands(data, "year", YEARS, "calendar years")
    groups = {name: _group(data, name) for name in names}
    hazard = _yearly_hazards(data, per)
    hazard = _filled({"age": (ages, age), "year": (years, year), **groups}, hazard)
    _check_unit(ages, hazard, per)
    levels = {name: tuple(labels) for name, (labels, _) in groups.items()}
    return RateTable(ages, years, levels, hazard, by_birthday)


def _bands(
    data: pd.DataFrame, name: str, limits: tuple[float, float], what: str
) -> tuple[Floats, Ints]:
    rows = Subjects(data.index, are_ids=False)
    values, (low, high) = column_numbers(data, name, rows), limits
    require((values >= low) & (values <= high), data[name], f"{what}, {low} to {high}", rows)
    return np.unique(values, return_inverse=True)


def _group(data: pd.DataFrame, name: str) -> tuple[list[str], Ints]:
    codes, levels = factor_codes(column(data, name))
    require(codes >= 0, data[name], "a value in every row", Subjects(data.index, are_ids=False))
    present, codes = np.unique(codes, return_inverse=True)
    return [level_name(levels[code]) for code in present], codes


def _yearly_hazards(data: pd.DataFrame, per: str | None) -> Floats:
    rows, unit = Subjects(data.index, are_ids=False), one_of("per", per or "year", list(DAYS_IN))
    if "hazard" in data or "probability" not in data:
        hazard = column_numbers(data, "hazard", rows)
        require((hazard >= 0) & (hazard < np.inf), data["hazard"], "numbers of 0 or more", rows)
    else:
        share = column_numbers(data, "probability", rows)
        hint = "Leave out an open last age, where it is 1."
        require((share >= 0) & (share < 1), data["probability"], "0 to below 1", rows, hint)
        hazard = -np.log1p(-share)
    return hazard * (YEAR / DAYS_IN[unit])


def _filled(axes: dict[str, tuple[Floats | Sequence[str], Ints]], hazard: Floats) -> Floats:
    """Lay out the hazards as an array, which must get exactly one in each cell."""
    shape = [len(levels) for levels, _ in axes.values()]
    refuse_if_large("This rate table", 2 * np.prod(shape, dtype=float), "Check by=.")
    cell = np.ravel_multi_index([codes for _, codes in axes.values()], shape)
    rows = np.bincount(cell, minlength=np.prod(shape))
    problems = {
        "several rows": (rows > 1, "If another column tells them apart, name it in by=."),
        "no row": (rows == 0, "It needs every combination."),
    }
    for problem, (cells, remedy) in problems.items():
        if cells.any():
            first = zip(axes.items(), np.unravel_index(cells.argmax(), shape), strict=True)
            where = listing((f"{n} {show(own[0][i])}" for (n, own), i in first), 9, quote=False)
            raise MstateError(
                f"The rate table has {problem} for {count(cells.sum(), 'cell')}, such as {where}. "
                f"{remedy}"
            )
    return np.bincount(cell, hazard).astype(float).reshape(shape)


def _check_unit(ages: Floats, hazard: Floats, per: str | None) -> None:
    """Compare with a Gompertz curve, from which old-age mortality never strays eightfold."""
    is_old = (ages >= 60) & (ages < 100)
    own, leeway = (is_old, 8) if is_old.any() else (np.ones(len(ages), dtype=bool), 40)
    found = np.median(hazard[own].reshape(own.sum(), -1), axis=1)
    usual = 5e-4 + np.exp(0.085 * np.minimum(ages[own], 105) - 9.5)
    if 1 / leeway < np.median(found / usual) < leeway:
        return
    at = len(found) // 2
    message = (
        f"Read per {per or 'year'}, the table's hazard at age {ages[own][at]:g} is {found[at]:.3g} "
        f"a year, where human mortality is near {usual[at]:.1g}. State the unit with per='day', "
        "'month' or 'year', and divide rates that are per 1,000 or 100,000."
    )
    if per is None:
        raise MstateError(message)
    warn(message)
