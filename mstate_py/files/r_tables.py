"""R's data frames, with each class of column as its counterpart in pandas."""

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.errors import MstateError, did_you_mean, listing, warn
from ..states.matrix import TransitionMatrix
from ..states.msdata import LONG_COLUMNS, with_tmat
from .coded import DAY, dates_since, durations, with_labels
from .r_format import INTEGER, LIST, LOGICAL, MISSING_INTEGER, NULL, RAW, REAL, TEXT, RObject

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": DAY, "weeks": 7 * DAY}
_PLAIN_CLASSES = {
    *("AsIs", "labelled", "haven_labelled", "haven_labelled_spss", "vctrs_vctr", "glue"),
    *("numeric", "double", "integer", "character", "logical", "list", "vctrs_list_of"),
    *("matrix", "array", "table"),
}


def choose_table(file: str, content: RObject, name: str | None) -> pd.DataFrame:
    """Return the one data frame in a file, or the one that is named."""
    objects = {"": content} if content.kind == LIST else content.named()
    tables = {key: each for key, each in objects.items() if "data.frame" in each.texts("class")}
    if not tables:
        raise MstateError(f"{file} holds no data frame.")
    if name is not None and name not in tables:
        raise MstateError(f"{file} has no data frame {name!r}. {did_you_mean(name, tables)}")
    if name is None and len(tables) > 1:
        raise MstateError(
            f"{file} holds the data frames {listing(tables, 12)}. Choose one with name=."
        )
    table = tables[name or next(iter(tables))]
    columns = _columns(table, "")
    names = pd.Index([name for name, _ in columns])
    if names.has_duplicates:
        twice = listing(names[names.duplicated()])
        raise MstateError(f"Two columns are called {twice}. Rename one in the file.")
    frame = pd.DataFrame(dict(columns))
    if not all(str(row).lstrip("-").isdigit() for row in table.texts("row.names")):
        frame.index = pd.Index(table.texts("row.names"))
    is_long = "trans" in table.attributes and {"from", "to", "trans"} <= set(frame.columns)
    return _long_data(frame, table.attribute("trans")) if is_long else frame


def _columns(table: RObject, prefix: str) -> list[tuple[str, pd.Series]]:
    """Return the columns. One that is a matrix or a table gives several, as in R's write.csv."""
    columns = []
    for own_name, column in zip(table.texts("names"), table.items, strict=True):
        name, shape = f"{prefix}{own_name}", column.attribute("dim").values.tolist()
        if "data.frame" in column.texts("class"):
            columns += _columns(column, f"{name}.")
        elif len(shape) == 2 and shape[1] > 1 and column.kind != LIST:
            titles = _dimension_names(column, 1) or range(1, shape[1] + 1)
            parts = [f"{name}.{title}" for title in titles]
            warn(f"Column {name!r} is a matrix, so it is read as {listing(parts)}.")
            for part, values in zip(parts, column.values.reshape(shape[::-1]), strict=True):
                columns.append((part, _plain(part, RObject(column.kind, values))))
        elif np.prod(shape[1:]) == 1 and (converted := _column(name, column)) is not None:
            columns.append((name, converted))
        else:
            classes = listing(column.texts("class")) or "unknown"
            warn(f"Column {name!r} (class {classes}) cannot be read, and is left out.")
    return columns


def _column(name: str, column: RObject) -> pd.Series | None:
    classes = set(column.texts("class"))
    if "factor" in classes:
        return _factor(name, column)
    if "integer64" in classes:
        values = column.values.view(np.int64)
        missing = values == np.iinfo(np.int64).min
        return pd.Series(pd.arrays.IntegerArray(values, missing) if missing.any() else values)
    if "Date" in classes:
        return dates_since("1970-01-01", _numbers(column) * DAY, name)
    if "POSIXct" in classes:
        return dates_since("1970-01-01", _numbers(column), name).dt.tz_localize("UTC")
    if "POSIXlt" in classes:
        return _from_calendar(name, column)
    if classes & {"difftime", "ITime"}:
        unit = (column.texts("units") or ["secs"])[0]
        return durations(_numbers(column) * _SECONDS[unit], name)
    if column.kind == LIST:
        return _list(name, column) if classes <= _PLAIN_CLASSES else None
    if not (LOGICAL <= column.kind <= TEXT or column.kind == RAW):
        return None
    if not classes <= _PLAIN_CLASSES:
        warn(
            f"Column {name!r} has the class {listing(column.texts('class'))}, which is not known "
            "here, so it holds what unclass() gives in R. Check it, or convert it in R."
        )
    is_labelled = classes & {"haven_labelled", "labelled"}
    return _labelled(name, column) if is_labelled else _plain(name, column)


def _numbers(vector: RObject) -> Floats:
    """Return floats. R's NA becomes a plain NaN, on which arithmetic raises no warning."""
    values = vector.values.astype(float)
    is_missing = np.isnan(values) if vector.kind == REAL else values == MISSING_INTEGER
    return np.where(is_missing, np.nan, values)


def _plain(name: str, vector: RObject) -> pd.Series:
    if vector.kind == TEXT:
        texts = vector.values.tolist()
        try:
            "".join(filter(None, texts)).encode()
        except UnicodeEncodeError:
            raise MstateError(
                f"Column {name!r} holds text in another encoding than the file says. Name it as "
                "encoding=, such as 'cp1252'."
            ) from None
        return pd.Series(texts, name=name)
    if vector.kind not in (LOGICAL, INTEGER, REAL):
        return pd.Series(vector.values, name=name)
    values = pd.Series(_numbers(vector), name=name)
    if vector.kind == LOGICAL:
        return values.astype("boolean" if values.hasnans else bool)
    return values if values.hasnans or vector.kind == REAL else values.astype(np.int64)


def _factor(name: str, column: RObject) -> pd.Series:
    """Return a categorical. A level NA, as addNA makes, stays a level as it does in R's models."""
    levels = _plain(name, column.attribute("levels"))
    levels = levels.fillna("<NA>" if (levels == "NA").any() else "NA")
    codes = np.nan_to_num(_numbers(column)).astype(int) - 1
    is_ordered = "ordered" in column.texts("class")
    return pd.Series(pd.Categorical.from_codes(codes, levels.tolist(), is_ordered))


def _labelled(name: str, column: RObject) -> pd.Series:
    labels, span = column.attribute("labels"), column.attribute("na_range").values.tolist()
    missing = [(code, code) for code in column.attribute("na_values").values.tolist()]
    return with_labels(
        _plain(name, column),
        dict(zip(labels.values.tolist(), labels.texts("names"), strict=False)),
        missing + ([(span[0], span[1])] if span else []),
    )


def _from_calendar(name: str, column: RObject) -> pd.Series:
    """Read POSIXlt: in UTC if it names its time zone, and otherwise as the clock showed."""
    part = {key: _numbers(each) for key, each in column.named().items() if each.kind != TEXT}
    months = (part["year"] - 70) * 12 + part["mon"]
    days = np.nan_to_num(months).astype(int).astype("M8[M]").astype("M8[D]").astype(float)
    clock = part["hour"] * 3600 + part["min"] * 60 + part["sec"]
    shown = dates_since("1970-01-01", (days + part["mday"] - 1) * DAY + clock, name)
    if not (zone := (column.texts("tzone") or [""])[0]):
        return shown
    is_summer = np.broadcast_to(part["isdst"] > 0, len(shown))
    local = shown.dt.tz_localize(zone, ambiguous=is_summer, nonexistent="shift_forward")
    return local.dt.tz_convert("UTC")


def _list(name: str, column: RObject) -> pd.Series | None:
    """Return a list of single values as those, and a list of vectors as arrays."""
    cells = []
    for item in column.items:
        values = pd.Series([np.nan]) if item.kind == NULL else _column(name, item)
        if values is None:
            return None
        cells.append(values)
    if all(len(cell) == 1 for cell in cells):
        return pd.Series([cell.iloc[0] for cell in cells])
    return pd.Series([cell.to_numpy() for cell in cells], dtype=object)


def _dimension_names(matrix: RObject, axis: int) -> list[str]:
    names = matrix.attribute("dimnames").items
    return names[axis].values.tolist() if names else []


def _long_data(frame: pd.DataFrame, matrix: RObject) -> pd.DataFrame:
    for name in frame.columns.intersection(["id", "from", "to", "trans", "status"]):
        if frame[name].dtype.kind == "f" and (frame[name] % 1 == 0).all():
            frame[name] = frame[name].astype(np.int64)
    if "id" not in frame.columns and frame.columns[0] not in LONG_COLUMNS:
        # R's msprep names the first column after the user's id.
        frame.insert(0, "id", frame.iloc[:, 0])
    cells = _numbers(matrix).reshape(matrix.attribute("dim").values.tolist(), order="F")
    states = _dimension_names(matrix, 0) or None
    tmat = TransitionMatrix.from_matrix(np.where(cells > 0, cells, np.nan), states)
    return with_tmat(frame, tmat)
