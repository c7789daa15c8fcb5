"""Workbooks, and the files of R, SPSS, Stata and SAS. The scripts in samples/ wrote the samples."""

import datetime
import gzip
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

import mstate_py as ms
from tests.files.support import SAMPLES, cells, read_aloud

DAY, LAST = pd.Timestamp("2020-01-15"), datetime.datetime(9999, 12, 31)
INSTANTS = [pd.Timestamp("2020-07-14 22:30Z"), None, pd.Timestamp("2020-01-15 11:00Z")]
CLOCK = [pd.Timedelta(seconds=90), None, pd.Timedelta(hours=1)]
SMALL = {
    "n": [1, 2],
    "x": [0.1, None],
    "text": ['Zoë \\? "a"', None],
    "pasted": ["1e+05", "0.333333333333333"],
}
EXPECTED = {
    "fread.rds": {
        "id": [9434765919, 9007199254740993, -1],
        "seen": [DAY, None, pd.Timestamp("2020-01-17")],
        "gaps": [9434765919, None, 0],
    },
    "classes.rds": {
        "count": [1, None, 3],
        "yes": [True, None, False],
        "day": [DAY, None, LAST],
        "instant": INSTANTS,
        "parts": INSTANTS,
        "weeks": [pd.Timedelta(days=7), None, pd.Timedelta(days=3.5)],
        "hms": CLOCK,
        "itime": CLOCK,
        "with_na": ["y", "NA", "x"],
        "grade": ["low", "high", None],
        "codes": ["no", None, "yes"],
        "range": [40, None, None],
        "letters": ["male", None, "female"],
        "tagged": ["no", None, "yes"],
        "as_is": [1.5, None, 3],
        "hmisc": [1.5, None, 3],
        "scaled": [-1, 0, 1],
        "singles": [1.5, None, 3],
        "pasted": ["10", None, "100000"],
        "latin": ["Zoë", None, ""],
        "y.time": [5, 6, 7],
        "y.status": [1, 0, 1],
        "m.1": [1, 2, 3],
        "m.2": [4, 5, 6],
        "inner.u": [1, 2, 3],
        "inner.v": ["p", "q", "r"],
    },
    "ascii.rds": SMALL,
    "native.rds": SMALL,
    "version2.rds": SMALL,
    "formats.dta": {
        "day": [DAY, None],
        "left": [DAY, None],
        "old": [DAY, None],
        "instant": [pd.Timestamp("2020-01-15 12:00"), None],
        "month": [720, None],
        "amount": [21929, None],
        "tagged": ["no", None],
    },
    "missing.sav": {
        "codes": ["no", None, "yes"],
        "range": ["no", None, "yes"],
        "letters": ["male", None, "female"],
        "day": [DAY, None, LAST],
        "absurd": [DAY, None, None],
        "hours": [pd.Timedelta(seconds=90), None, pd.Timedelta(hours=30)],
    },
    "plain.ods": {"id": [1, 2], "day": [DAY, DAY], "x": [1.5, None]},
    "plain.xls": {"id": [1, 2], "x": [1.5, None]},
    "error.xls": {"id": [1, 2], "x": [1.5, None]},
    "calculated.xlsx": {"id": [1, 2], "x": [0, 2]},
    "uncalculated.xlsx": {"id": [1, 2], "x": [None, None]},
}
SAID = {
    "classes.rds": ["'y' is a matrix", "'m' is a matrix"],
    "formats.dta": ["'month' has Stata's format %tm"],
    "missing.sav": ["'absurd' holds an impossible date or time in 1 row (2,"],
    "error.xls": ["error values"],
    "uncalculated.xlsx": ["formula without a stored value"],
}


@pytest.mark.parametrize("name", EXPECTED)
def test_samples(name):
    data, said = read_aloud(SAMPLES / name)
    assert {column: cells(values) for column, values in data.items()} == EXPECTED[name]
    assert all(
        part in line for part, line in zip(SAID.get(name, []), said.splitlines(), strict=True)
    )


@pytest.mark.parametrize("name", ["classes.rds", "missing.sav"])
def test_a_missing_code_is_no_level(name):
    data, _ = read_aloud(SAMPLES / name)
    assert data["codes"].cat.categories.tolist() == ["no", "yes"]
    assert data["letters"].cat.categories.tolist() == ["female", "male"]


def test_row_names_and_the_order_of_levels():
    data, _ = read_aloud(SAMPLES / "classes.rds")
    assert data.index.tolist() == ["a", "b", "c"]
    assert data["with_na"].cat.categories.tolist() == ["y", "x", "NA"]
    assert data["grade"].cat.ordered


def test_a_column_that_is_not_understood_is_named():
    data, said = read_aloud(SAMPLES / "odd.rds")
    assert [visits.tolist() for visits in data["visits"]] == [[1, 2], [3], [4, 5, 6]]
    assert cells(data["day"]) == [DAY, None, None]
    assert "'month' has the class 'yearmon'" in said and "'day' holds an impossible" in said
    assert "'record' (class 'pair'" in said and "record" not in data
    with pytest.raises(ms.MstateError, match="Two columns are called 'a'"):
        ms.read_data(SAMPLES / "twice.rds")


def test_fits_and_other_tables_in_a_workspace_are_passed_over():
    trial = ms.read_data(SAMPLES / "workspace.RData", name="trial")
    assert trial.to_dict("list") == {"t": [5, 6, 7, 8], "d": [1, 0, 1, 0]}
    with pytest.raises(ms.MstateError, match="'trial', 'other'. Choose one"):
        ms.read_data(SAMPLES / "workspace.RData")


@pytest.mark.parametrize("name", ["fread.rds", "ascii.rds"])
def test_a_file_of_r_that_is_cut_short_is_refused(name, tmp_path):
    raw = (SAMPLES / name).read_bytes()
    raw = gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw
    for end in range(0, len(raw) - 4, 7):
        (tmp_path / name).write_bytes(raw[:end])
        with pytest.raises(ms.MstateError, match="may be damaged"):
            ms.read_data(tmp_path / name)


@pytest.mark.parametrize(
    ("writer", "suffix", "shown", "stored", "expected"),
    [
        *(("xport", "xpt", f, 21929, DAY) for f in ("DATE9.", "DDMMYYP10.", "MONYY7.", "WORDDATE")),
        *(("xport", "xpt", f, 21929 * 86400, DAY) for f in ("DATETIME20.", "E8601DT19.")),
        ("xport", "xpt", "TIME8.", 90, CLOCK[0]),
        ("xport", "xpt", "BEST12.", 21929, 21929),
        *(("sav", "sav", f, 13798425600, DAY) for f in ("EDATE10", "MOYR8", "DATETIME23.2")),
        ("por", "por", "ADATE10", 13798425600, DAY),
        ("sav", "sav", "WKDAY3", 4, 4),
        ("dta", "dta", "%ty", 2020, 2020),
    ],
)
def test_formats_of_dates(writer, suffix, shown, stored, expected, tmp_path):
    path, table = tmp_path / f"data.{suffix}", pd.DataFrame({"X": [stored, np.nan], "N": 1.0})
    getattr(pyreadstat, f"write_{writer}")(table, str(path), variable_format={"X": shown})
    assert cells(ms.read_data(path)["X"]) == [expected, None]


def test_errors_and_formulas_in_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["#REF!"])
    sheet = book.create_sheet("data")
    for row in (["id", "x", "y"], [1, "#REF!", 999], [2, 1.5, "=A3"], ["#N/A", "#NUM!", "#NULL!"]):
        sheet.append([""] * 26 + row)
    book.save(tmp_path / "data.xlsx")
    data, said = read_aloud(tmp_path / "data.xlsx", sheet="data", na_values="999.0")
    assert [cells(data[name]) for name in data] == [[1, 2, None], [None, 1.5, None], [None] * 3]
    assert "'x' holds '#REF!' on line 2" in said and "on line 3, which stands for a formula" in said


def test_errors_in_an_open_document(tmp_path):
    with (
        zipfile.ZipFile(SAMPLES / "plain.ods") as old,
        zipfile.ZipFile(tmp_path / "a.ods", "w") as new,
    ):
        error = b'office:value="1.5" xmlns:calcext="urn:calc" calcext:value-type="error"'
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'office:value="1.5"', error))
    with pytest.warns(ms.MstateWarning, match="error values"):
        ms.read_data(tmp_path / "a.ods")


def test_empty_sheets_and_charts_are_passed_over(tmp_path):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("data")
    book.create_chartsheet().add_chart(openpyxl.chart.LineChart())
    sheet["C4"], sheet["D4"], sheet["C5"], sheet["D5"] = "id", "day", 1, DAY
    book.save(tmp_path / "data.xlsx")
    assert ms.read_data(tmp_path / "data.xlsx").to_dict("list") == {"id": [1], "day": [DAY]}
