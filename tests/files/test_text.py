"""Delimited text: a guess that changes a value or loses a row is never silent."""
# ruff: noqa: RUF001

import bz2
import csv
import datetime
import io
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mstate_py as ms
from tests.files.support import cells, read_aloud

DAY = pd.Timestamp("2020-01-15")
EXAMPLES = 75


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "data.csv"

    def read(content, **options):
        is_text = isinstance(content, str)
        path.write_bytes(content.replace(" / ", "\n").encode() if is_text else content)
        return read_aloud(path, **options)

    return read


def is_said(message, said):
    return re.search(message, said) if message else not said


@pytest.mark.parametrize(
    ("written", "options", "expected", "message"),
    [
        ("999.0|5", {"na_values": 999}, [None, 5], ""),
        ("999|5", {"na_values": "999.0"}, [None, 5], ""),
        ("9.99e2|999.0000|-9.90|5", {"na_values": [999, -9.9]}, [None, None, None, 5], ""),
        ('"99,90"|"5,5"', {"na_values": 99.9}, [None, 5.5], ""),
        ("999.0|2020-01-15", {"na_values": np.int64(999)}, [None, DAY], ""),
        ("0999|999", {"na_values": 999}, ["0999", None], ""),
        ("1|2", {"na_values": {"x": 1, "n": []}}, [None, 2], ""),
        ("1.1|1.10|2.1", {}, ["1.1", "1.10", "2.1"], "'1.10' on line 3.*kept apart"),
        ("1.1|1.10", {"decimal": "."}, [1.1, 1.1], ""),
        ("0.5|0.50|2", {}, [0.5, 0.5, 2], "read as one number"),
        ("1|1.0|10|1.10", {}, [1, 1, 10, 1.1], ""),
        ("-|+1|+2", {}, ["-", "+1", "+2"], ""),
        ("-|+1.5|-2", {}, [None, 1.5, -2], "'-' on line 2, which is read as missing"),
        ("-|1", {"na_values": "-"}, [None, 1], ""),
        *(
            (f"{error}|62.5", {}, [None, 62.5], f"'x' holds '{re.escape(error)}' on line 2")
            for error in ("#DIV/0!", "#REF!", "#NAME?", "#N/A", "#WERT!", "#####", "Err:502")
        ),
        ("#REF!|oral", {}, [None, "oral"], "error value"),
        ("#REF!|1", {"na_values": "#REF!"}, [None, 1], ""),
        ("#REF!|#12", {"as_text": "x"}, ["#REF!", "#12"], ""),
        ("６２．５|－３|−1e-2|٦٢", {}, [62.5, -3, -0.01, 62], ""),
        ("male|male.", {}, ["male", "male."], "both 'male' and 'male.'"),
        ("male|ｍａｌｅ", {}, ["male", "ｍａｌｅ"], "kept apart"),
        ("10²|m²", {}, ["10²", "m²"], ""),
        ("0|1|1|0|unknown", {}, ["0", "1", "1", "0", "unknown"], "'unknown' on line 6"),
        ("15-Jan-20|15JAN20", {}, [DAY, DAY], "read as 2020-01-15.*latest_year="),
        ("15-Jan-20|1-Feb-45", {"latest_year": 2025}, [DAY, pd.Timestamp("1945-02-01")], ""),
        ("15/01/20", {"latest_year": 2025}, [DAY], ""),
        ('"January 15, 2020"|15/Jan/2020|15JAN2020:00:00:00|2020-1-15 12:00 AM', {}, [DAY] * 4, ""),
        ("2020-01-15 1:30:00.5 PM", {}, [DAY + pd.Timedelta(hours=13.5, seconds=0.5)], ""),
        ("2020-01-15T01:00+01:00|2020-01-15", {}, [DAY.tz_localize("UTC")] * 2, "time zone"),
        ("9999-12-31|2020-01-15|", {}, [datetime.datetime(9999, 12, 31), DAY, None], ""),
        ('"said ""no"" , left"|"a" ', {}, ['said "no" , left', "a"], ""),
    ],
)
def test_values(read, written, options, expected, message):
    rows = [f"{n},{value}" for n, value in enumerate(written.split("|"), 1)]
    data, said = read(" / ".join(["n,x", *rows]), **options)
    assert cells(data["x"]) == expected
    assert cells(data["n"]) == list(range(1, len(rows) + 1))
    assert is_said(message, said), said


@pytest.mark.parametrize("ids", [["1.1", "1.10"], ["1.1", "1.10", "2"], ["1E2", "10E1"]])
def test_ids_stay_apart(read, ids):
    data, said = read(" / ".join(["id,t", *(f"{each},5.5" for each in ids)]), decimal=".")
    assert (data["id"].tolist(), said) == (ids, "")


@pytest.mark.parametrize(
    ("text", "options", "ids", "message"),
    [
        ("id,sex,t, / P1,m,5, / P2,f,6,moved away / P3,f,7,", {}, ["P1", "P2", "P3"], ""),
        ("Trial / id,sex,, / P1,m,, / P2,f,a,b / P3,f,,", {}, ["P1", "P2", "P3"], ""),
        ("Who,,Outcome, / id,sex,t,d / P1,m,5,1", {}, ["P1"], "line 1 for part of a title"),
        ("Trial / id,t / P1,5", {"header": np.int64(2)}, ["P1"], ""),
        ("P1,5", {"header": np.array(["id", "t"])}, ["P1"], ""),
        ("id,t / P1,5 / id,t / P2,6", {}, ["P1", "P2"], "repeated on line 3"),
        ("id,t,bp / no.,yrs,mmHg / P1,5,120", {}, ["P1"], "Line 2 is taken for the columns' units"),
        ("id,t / no.,cycles / P1,5 / P2,6", {}, ["no.", "P1", "P2"], "gives the units"),
        ("id,t / ,- / P1,5", {}, ["P1"], "Line 2 is taken for the columns' units"),
        ('id,note / P1,"a; / b;c"', {}, ["P1"], ""),
        ("id,dose,unit / P1,,kg / P2,5,kg", {}, ["P1", "P2"], ""),
        ('id,note / P1," / P2," / P3,x', {}, ["P1", "P3"], "swallowed"),
        ("id,t / 1,P1,5 / 2,P2,6", {}, ["P1", "P2"], "row name"),
        (" / ".join(["id,drugs", *["P,a;b"] * 12]), {}, ["P"] * 12, ""),
        (bz2.compress(b"id,t\nP1,5", 1), {}, ["P1"], ""),
    ],
)
def test_rows(read, text, options, ids, message):
    data, said = read(text, **options)
    assert data["id"].tolist() == ids
    assert is_said(message, said), said


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("P1,male,2020-01-01,1 / P2,female,2020-01-02,0", {}, "Line 1 looks like data"),
        ("Smith,male,Leeds,5 / Jones,female,York,6", {}, "Line 1 looks like data"),
        ("P1,male,lost,1 / P2,male,5,0", {}, "Line 1 looks like data"),
        ("P1,male / P2,female", {}, "Line 1 looks like data"),
        ("id,t,d", {}, "header .'id', 't', 'd'., but no rows"),
        ("id,t / 1,2 / 3,\x004", {}, "Line 3 holds a NUL"),
        ("a,b\nZoë,é\n".encode() + b"1,\xe9", {}, "mostly UTF-8, but line 3"),
        ("id,t / 1,2020-13-01", {}, "no date"),
        ("id,t / 1,2", {"header": "id"}, "header must be"),
        ("id,t / 1,2", {"header": 3}, "not a line"),
        ("id,t / 1,2", {"na_values": {"tt": 9}}, "Did you mean 't'"),
        ("id,t / 1,2", {"na_values": object()}, "na_values must hold"),
        ("id,t / 1,2", {"as_text": object()}, "as_text= names"),
        ("id,t / 1,2", {"header": object()}, "header must be"),
    ],
)
def test_refusals_name_their_cause(read, text, options, message):
    with pytest.raises(ms.MstateError, match=message):
        read(text, **options)


PIECES = [
    *',,,;;\t| \n\n\n\r"".-+:e0159\x00\xa0\ufeff²６٦−ſİ',
    *("id", "t", "NA", "Inf", "TRUE", "Total", "days", "#REF!", "sep=", '="', "1e999", "1.10"),
    *("2020-01-15", "9999-12-31", "0000-00-00", "31/02/2020", "1.2.20", "15-Jan-20", "1 ſep 2020"),
    *(" 25:61", "T23:00", " PM", "Z", "-05:00", "1,234", "9" * 20),
]
NOISE = st.lists(st.sampled_from(PIECES), max_size=30).map("".join)
CELL = st.lists(st.sampled_from([p for p in PIECES if p not in ',\n\r"\x00']), max_size=3)
ROWS = st.lists(st.tuples(CELL.map("".join), CELL.map("".join)).map(",".join), max_size=4)
OPTIONS = {
    "sep": st.sampled_from(',; \t"\n^\\]'),
    "header": st.integers(-1, 3) | st.lists(st.sampled_from(["a", "b", ""]), max_size=3),
    "decimal": st.sampled_from(".,"),
    "dayfirst": st.booleans(),
    "case": st.sampled_from(["merge", "keep"]),
    "na_values": st.sampled_from([9, "-", [1.5, "x"]]),
    "as_text": st.just("id"),
    "latest_year": st.sampled_from([100, 2030, 10**6]),
}


@settings(max_examples=2 * EXAMPLES)
@given(
    (NOISE | ROWS.map(lambda rows: "\n".join(["id,t", *rows]))).map(str.encode) | st.binary(),
    st.just({}) | st.fixed_dictionaries({}, optional=OPTIONS),
)
def test_any_text_gives_a_table_or_a_message(read, content, options):
    try:
        data, _ = read(content, **options)
    except ms.MstateError as error:
        # Only a broken archive may be answered with another error's words.
        assert error.__cause__ is None or content.startswith((b"\x1f\x8b", b"\xfd7zXZ", b"BZh"))
    else:
        assert len(data) > 0 and data.columns.is_unique


VALUES = [
    st.integers(-(10**14), 10**14),
    st.floats(allow_nan=False, allow_infinity=False).filter(lambda x: abs(x) < 1e15),
    st.booleans(),
    st.dates().map(lambda day: datetime.datetime(day.year, day.month, day.day)),
    st.text("ab ,;|\t\n\"'é#1", max_size=8).map("q{}z".format),
    st.integers(0, 999).map("{:05}".format),
]


@st.composite
def tables(draw):
    n = draw(st.integers(1, 6))
    table = {"id": draw(st.sampled_from([list(range(n)), [f"P{i}" for i in range(n)]]))}
    for name in draw(st.lists(st.sampled_from(["t", "x 1", "a,b", "é"]), min_size=1, unique=True)):
        values = draw(st.sampled_from(VALUES))
        table[name] = draw(st.lists(st.none() | values, min_size=n, max_size=n))
    return table


@settings(max_examples=EXAMPLES)
@given(
    tables(),
    st.sampled_from(",;\t|"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_a_table_comes_back_whole(read, table, sep, quoting, ending, encoding):
    writer = csv.writer(
        text := io.StringIO(), delimiter=sep, quoting=quoting, lineterminator=ending
    )
    writer.writerows([list(table), *zip(*table.values(), strict=True)])
    data, _ = read(text.getvalue().encode(encoding), decimal=".", case="keep")
    assert {name: cells(values) for name, values in data.items()} == table
