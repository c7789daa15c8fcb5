"""The text files of the Human Mortality Database: period life tables and death rates."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from ..core.errors import MstateError, count, listing, warn

File = str | os.PathLike[str]


def read_hmd(rates: File | None, life_tables: Mapping[str, File]) -> pd.DataFrame:
    """Return age, year, sex and the hazard per year, from either kind of file."""
    if rates is None:
        parts = [_life_table(path, sex) for sex, path in life_tables.items()]
    else:
        table = _read(rates, ["Female", "Male"], "death rates, such as Mx_1x1.txt")[1]
        parts = [table.assign(sex=sex.lower(), hazard=table[sex]) for sex in ("Male", "Female")]
    table = pd.concat(parts, ignore_index=True).sort_values("age", kind="stable")
    if (lacking := table["hazard"].isna()).any():
        warn(
            f"The file lacks {count(lacking.sum(), 'rate')}, at the ages "
            f"{listing(table['age'][lacking].unique())}. Each gets that of the age before."
        )
        table["hazard"] = table.groupby(["year", "sex"])["hazard"].ffill()
    return table[["age", "year", "sex", "hazard"]]


def _life_table(path: File, sex: str) -> pd.DataFrame:
    """Use -log(1 - qx), as R's relsurv does, but the death rate for wider and open age bands."""
    title, table = _read(path, ["mx", "qx"], f"a life table, such as {sex[0]}ltper_1x1.txt")
    if (stated := re.search(r"\b(female|male|total)s?\b", title)) and stated[1] != sex:
        raise MstateError(f"{sex}= is {path}, whose title says {stated[0]!r}.")
    is_one_year = table["Age"].str.isdigit() & (table["qx"] < 1)
    hazard = -np.log1p(-table["qx"].where(is_one_year))
    return table.assign(sex=sex, hazard=hazard.fillna(table["mx"]))


def _read(path: File, values: list[str], kind: str) -> tuple[str, pd.DataFrame]:
    """Return a file's title in lower case, and its table with the start of each band."""
    try:
        lines = Path(path).read_text("utf-8-sig", errors="replace").splitlines()
    except OSError as error:
        raise MstateError(f"Cannot read {path}: {error.strerror}.") from None
    rows = [line.split() for line in lines if line.strip()]
    top = next((i for i, row in enumerate(rows[:5]) if {"Year", "Age", *values} <= set(row)), None)
    title = " ".join(word for row in rows[: top or 0] for word in row).lower()
    if top is None or (title and not re.search("life table|death rate", title)):
        raise MstateError(
            f"{path} is not a Human Mortality Database file of {kind}, with the columns Year, Age, "
            f"{' and '.join(values)}. Life tables go in male= and female=. For any other file, "
            "pass read_data(path)."
        )
    if "cohort" in title:
        raise MstateError(f"{path} is by year of birth. A rate table needs the period file.")
    if ragged := [row for row in rows[top:] if len(row) != len(rows[top])]:
        raise MstateError(f"{path} has a line that does not fit its header: {' '.join(ragged[0])}")
    table = pd.DataFrame(rows[top + 1 :], columns=rows[top], dtype=str)
    try:
        numbers = {name: table[name].mask(table[name] == ".").astype(float) for name in values}
        for name in ("Age", "Year"):
            numbers[name.lower()] = table[name].str.replace(r"[-+].*", "", regex=True).astype(float)
    except ValueError as error:
        raise MstateError(f"{path} holds text where a number belongs: {error}.") from None
    return title, table.assign(**numbers)
