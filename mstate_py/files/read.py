"""Opening a file as a table, whatever its format."""

from __future__ import annotations

import bz2
import gzip
import lzma
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd

from ..core.aliases import Level
from ..core.arguments import public
from ..core.errors import MstateError, did_you_mean, one_of, whole_number
from ..core.tables import as_list, level_name
from .cells import Cell, Spelling
from .columns import typed
from .delimited import decode, split
from .extras import reader
from .labelled import read_labelled
from .layout import table_of
from .r_format import unserialize
from .r_tables import choose_table
from .workbook import read_sheet

Codes = Level | Iterable[Level]

_SUFFIXES = {
    **dict.fromkeys(("xlsx", "xlsm", "xlsb", "xls", "ods"), "excel"),
    **dict.fromkeys(("rdata", "rda"), "rdata"),
    **dict.fromkeys(("parquet", "pq"), "parquet"),
    **dict.fromkeys(("sav", "zsav"), "sav"),
    **dict.fromkeys(("xpt", "xport"), "xport"),
    **{suffix: suffix for suffix in ("por", "dta", "sas7bdat", "rds")},
}
_CELL_OPTIONS = {"header", "decimal", "dayfirst", "case", "na_values", "as_text", "latest_year"}
_OPTIONS = {
    "text": _CELL_OPTIONS | {"sep", "encoding"},
    "excel": _CELL_OPTIONS | {"sheet"},
    "parquet": set(),
    "rdata": {"name", "encoding"},
    "por": set(),
    **{kind: {"encoding"} for kind in ("sav", "dta", "rds")},
    **{kind: {"encoding", "catalog"} for kind in ("sas7bdat", "xport")},
}
_UNPACK = {b"\x1f\x8b": gzip.decompress, b"\xfd7zXZ": lzma.decompress}
_UNPACK |= {b"BZh%d1AY" % level: bz2.decompress for level in range(1, 10)}


@public
def read_data(
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    header: int | Iterable[str] | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    case: str | None = None,
    na_values: Codes | Mapping[str, Codes] | None = None,
    as_text: str | Iterable[str] | None = None,
    sheet: str | int | None = None,
    name: str | None = None,
    catalog: str | os.PathLike[str] | None = None,
    latest_year: int | None = None,
) -> pd.DataFrame:
    r"""Read delimited text, Excel, SPSS, Stata, SAS, Parquet, or R's .rds or .RData.

    Value labels and factor levels become categoricals in their order. An R ``msdata`` object
    becomes long data with its transition matrix. Text and workbooks need no options as a rule;
    where a file is ambiguous, the error names the option that settles it.

    Parameters
    ----------
    format : str
        'text', 'excel', 'sav', 'por', 'dta', 'sas7bdat', 'xport', 'parquet', 'rds' or 'rdata', if
        the file's suffix does not say.
    encoding, sep, decimal : str
        Such as 'cp1250', ';' and ','.
    header : int or names
        The line, from 1, that names the columns; or the names, if no line does.
    dayfirst : bool
        Whether 03/04/2020 is the third of April.
    case : 'merge' or 'keep'
        What to do with values that differ only in case or spacing.
    na_values : values, or a dict of them by column
        What means missing, beside an empty cell, 'NA' and '.'. The code 999 also covers 999.0.
    as_text : column names
        Columns to leave as they are written.
    sheet, name, catalog
        A workbook's sheet, by name or by number from 1; a data frame in an .RData file; and a SAS
        catalog of value labels, unless it lies beside the file.
    latest_year : int
        The last year that a year of two digits can mean.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> text = "Trial export\n\nid;weight;therapy\n007;71,5;None\n012;.;Oral\n"
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = pathlib.Path(folder, "trial.csv").write_text(text)
    ...     ms.read_data(pathlib.Path(folder, "trial.csv"))
        id  weight therapy
    0  007    71.5    None
    1  012     NaN    Oral
    """
    given = {key for key, value in locals().items() if value is not None} - {"path", "format"}
    path = Path(path).expanduser()
    if not path.is_file():
        beside = [each.name for each in path.parent.iterdir()] if path.parent.is_dir() else []
        hint = did_you_mean(path.name, beside) if beside else "Check the folder."
        raise MstateError(f"There is no file {str(path)!r}. {hint}")
    by_suffix = _SUFFIXES.get(path.suffix.lower().lstrip("."), "text")
    kind = by_suffix if format is None else one_of("format", format, tuple(_OPTIONS))
    if unused := sorted(given - _OPTIONS[kind]):
        raise MstateError(f"{unused[0]}= does not apply to a file of the format {kind!r}.")
    if decimal is not None:
        one_of("decimal", decimal, (".", ","))
    if case is not None:
        one_of("case", case, ("merge", "keep"))
    if latest_year is not None:
        latest_year = whole_number("latest_year", latest_year, 100)
    if isinstance(header, Iterable) and not isinstance(header, str):
        heading: int | list[Cell] | None = list(header)
    else:
        heading = None if header is None else whole_number("header", header)
    try:
        if kind == "parquet":
            table = reader("pyarrow.parquet", "Parquet files").read_table(path)
            return table.to_pandas(date_as_object=False)
        if kind in ("rds", "rdata"):
            return choose_table(path.name, unserialize(_unpacked(path), encoding), name)
        if kind not in ("text", "excel"):
            return read_labelled(path, kind, encoding, catalog)
        if kind == "excel":
            rows = read_sheet(path, sheet)
        else:
            rows, sep = split(decode(_unpacked(path), encoding), sep)
    except (MstateError, PermissionError, MemoryError, Warning):
        raise
    except Exception as error:
        raise MstateError(
            f"{path.name} cannot be read in the format {kind!r}: {error}. It may be damaged, or "
            "of another format, which format= names."
        ) from error
    cells = table_of(rows, heading, sep)
    missing = _missing_codes(na_values, cells.columns)
    texts = _columns_named("as_text", as_list(as_text), cells.columns)
    return typed(cells, Spelling(decimal, dayfirst, case, missing, texts, sep, latest_year))


def _columns_named(option: str, names: list[str], columns: pd.Index) -> list[str]:
    for name in names:
        if name not in columns:
            raise MstateError(
                f"The file has no column {name!r}, which {option}= names. "
                + did_you_mean(name, columns)
            )
    return names


def _missing_codes(
    given: Codes | Mapping[str, Codes] | None, columns: pd.Index
) -> dict[str, set[str]]:
    by_column = given if isinstance(given, Mapping) else dict.fromkeys(columns, as_list(given))
    _columns_named("na_values", list(by_column), columns)
    codes = {name: as_list(by_column.get(name)) for name in columns}
    if any(not pd.api.types.is_scalar(code) for own in codes.values() for code in own):
        raise MstateError("na_values must hold text or numbers.")
    return {name: set(map(level_name, own)) for name, own in codes.items()}


def _unpacked(path: Path) -> bytes:
    raw = path.read_bytes()
    return next((unpack(raw) for mark, unpack in _UNPACK.items() if raw.startswith(mark)), raw)
