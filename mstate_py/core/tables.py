"""Reading columns out of users' tables, with errors that name the column and the subjects."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar, cast, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from .aliases import Level
from .arrays import Bools, Floats, Ints
from .errors import MstateError, count, did_you_mean, listing, warn

if TYPE_CHECKING:
    import polars

Given = TypeVar("Given")
Indexed = TypeVar("Indexed", pd.Series, pd.DataFrame)


class Label(str):
    """A value label from SPSS, Stata or SAS that remembers the number it stands for."""

    number: float

    def __new__(cls, text: str, number: float = np.nan) -> "Label":
        label = super().__new__(cls, text)
        label.number = number
        return label


@dataclass(frozen=True)
class Subjects:
    """What to call the rows of a table in a message: their subjects' ids, or their index.

    ``source`` holds the labels, or is a table whose column 'id' does.
    """

    source: pd.DataFrame | pd.Series | pd.Index | Ints
    are_ids: bool = True

    @property
    def labels(self) -> pd.Series | pd.Index:
        return self.source["id"] if isinstance(self.source, pd.DataFrame) else self.source

    @classmethod
    def of(cls, data: pd.DataFrame) -> "Subjects":
        return cls(data) if "id" in data.columns else cls(data.index, are_ids=False)

    def take(self, rows: Ints | Bools) -> "Subjects":
        return Subjects(pd.Index(self.labels)[rows], self.are_ids)

    def name(self, rows: Ints | Bools) -> str:
        """Write '1,169 subjects (ids 1, 2, 3, …)'."""
        labels = pd.Index(self.labels)[rows]
        if not self.are_ids:
            return f"{count(len(labels), 'row')} (index {listing(labels, quote=False)})"
        ids = labels.unique()
        word = "id" if len(ids) == 1 else "ids"
        return f"{count(len(ids), 'subject')} ({word} {listing(ids, quote=False)})"


def as_frame(data: object, name: str = "data") -> pd.DataFrame:
    """Return a pandas, Polars or Arrow table, a mapping or a single row as a DataFrame."""
    if isinstance(data, pd.DataFrame):
        frame = data
    elif isinstance(data, pd.Series):
        frame = data.to_frame().T.infer_objects()
    elif isinstance(data, Mapping):
        try:
            one_row = all(np.ndim(value) == 0 for value in data.values())
            frame = pd.DataFrame([dict(data)] if one_row else dict(data))
        except (TypeError, ValueError) as error:
            raise MstateError(f"{name} must hold columns of one length. {error}.") from None
    elif type(data).__module__.partition(".")[0] == "polars" and hasattr(data, "lazy"):
        frame = pd.DataFrame({c.name: _from_polars(c) for c in data.lazy().collect()})
    elif hasattr(data, "to_pandas") and hasattr(data, "schema"):
        frame = data.to_pandas()
    else:
        given = "nothing" if data is None else f"a {type(data).__name__}"
        raise MstateError(f"{name} must be a pandas, Polars or Arrow table, but is {given}.")
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()].unique()
        raise MstateError(f"{name} has more than one column named {listing(repeated)}.")
    return frame


def frame_with_rows(data: object, name: str = "data") -> pd.DataFrame:
    """Return a table as ``as_frame`` does, refusing one without rows."""
    if not len(frame := as_frame(data, name)):
        raise MstateError("The data have no rows." if name == "data" else f"{name} has no rows.")
    return frame


def _from_polars(values: "polars.Series") -> ArrayLike:
    """Convert one column, without the Arrow library that Polars' own conversion needs."""
    if hasattr(values.dtype, "categories") and str(values.dtype).startswith("Enum"):
        return pd.Categorical(values.to_list(), categories=values.dtype.categories.to_list())
    if zone := getattr(values.dtype, "time_zone", None):
        return pd.to_datetime(values.to_numpy(), utc=True).tz_convert(zone)
    return values.to_numpy()


def column(data: pd.DataFrame, name: Hashable) -> pd.Series:
    """Return a column, or suggest what was meant."""
    if not isinstance(name, Hashable) or name not in data.columns:
        raise MstateError(f"The data have no column {name!r}. {did_you_mean(name, data.columns)}")
    return data[name]


def is_plain(values: pd.Series | NDArray[np.generic], kinds: str) -> bool:
    """Say whether a column or array is NumPy's own, and of one of some kinds such as 'iuf'."""
    return isinstance(values.dtype, np.dtype) and values.dtype.kind in kinds


def column_numbers(data: pd.DataFrame, name: Hashable, subjects: Subjects) -> Floats:
    """Return a column, found by name, as ``numbers`` does."""
    return numbers(column(data, name), subjects)


@overload
def as_list(values: Iterable[Given] | None) -> list[Given]: ...
@overload
def as_list(values: Given) -> list[Given]: ...
def as_list(values: object) -> Sequence[object]:
    """Read nothing, one value or several as a list."""
    if values is None:
        return []
    is_one = isinstance(values, str) or getattr(values, "ndim", 1) == 0
    return list(values) if isinstance(values, Iterable) and not is_one else [values]


def vector(given: object, data: pd.DataFrame | None, name: str) -> pd.Series:
    """Read an argument that is a column's name, one value for all rows, or a value per row.

    A Series is matched to the rows by its index. The result has the index of ``data``.
    """
    if isinstance(given, str):
        if data is None:
            raise MstateError(f"{name}={given!r} names a column, so data is needed as well.")
        return column(data, given)
    try:
        ndim = np.ndim(cast(ArrayLike, given))
    except ValueError:
        ndim = 2
    if ndim > 1:
        raise MstateError(f"{name} must be a column's name or one value per row, not a table.")
    is_one = ndim == 0 and not isinstance(given, Mapping)
    if is_one and not (pd.api.types.is_scalar(given) or isinstance(given, np.ndarray)):
        kind = type(given).__name__
        raise MstateError(f"{name} must be a column's name or one value per row, not a {kind}.")
    if is_one and data is not None:
        return pd.Series(given, index=data.index, name=name)
    values = given if isinstance(given, pd.Series) else pd.Series(given)
    values = values.rename(name) if values.name is None else values
    if data is None:
        return values
    return matched(values, data.index, name, isinstance(given, pd.Series | Mapping))


def matched(values: Indexed, index: pd.Index, name: str, by_index: bool = True) -> Indexed:
    """Return a value or row for each label of ``index``, found by that label.

    Values go by position if they came without an index, or with a warning if theirs does not fit.
    """
    own, as_many = values.index, len(values) == len(index)
    if by_index and own.equals(index):
        return values
    if by_index and own.nlevels == index.nlevels and index.isin(own).all():
        # Labels 0, 1, 2, … may be mere row numbers, left by reset_index or by concat.
        renumbered = _counts_rows(own) and not index.is_unique if as_many else _counts_rows(index)
        if own.is_unique and not renumbered:
            return values.reindex(index)
        if as_many and not own.is_unique:
            raise MstateError(
                f"{name} has the index of the data in another order, and labels repeat, so it "
                "cannot be matched. Put it in the data as a column, or give both a unique index."
            )
    if not as_many:
        raise MstateError(f"{name} has {count(len(values), 'value')} for {len(index):,} rows.")
    if by_index:
        warn(
            f"The index of {name} ({listing(own, 3)}) does not match the labels that it is for "
            f"({listing(index, 3)}), so it is read by position. If that is right, pass its "
            ".to_numpy(); if not, give it those labels."
        )
    return values.set_axis(index)


def _counts_rows(index: pd.Index) -> bool:
    return bool(index.equals(pd.RangeIndex(len(index))))


def by_name(given: Given, names: Sequence[str], name: str) -> Given:
    """Put a Series, or a table's rows, in the order of some names or of their numbers from 1.

    Anything without labels of its own is returned as it is.
    """
    if not isinstance(given, pd.Series | pd.DataFrame) or _counts_rows(given.index):
        return given
    labels = range(1, len(names) + 1) if given.index.dtype.kind in "iuf" else names
    return matched(given, pd.Index(labels), name)


def common_index(*given: object) -> pd.Index | None:
    """Return the first index among some arguments: the one to match the others to, without data."""
    indexed = (each.index for each in given if isinstance(each, pd.Series | pd.DataFrame))
    return next(indexed, None)


def level_numbers(levels: Iterable[object]) -> Floats | None:
    """Return the numbers that a factor's levels are or stand for, if they all do."""
    try:
        return np.array([float(getattr(level, "number", cast(str, level))) for level in levels])
    except (TypeError, ValueError):
        return None


def is_numeric(values: pd.Series) -> bool:
    """Say whether a column holds plain numbers: not categories, text, dates or booleans."""
    if values.dtype == object:
        kinds = ("integer", "floating", "mixed-integer-float", "decimal", "empty")
        return pd.api.types.infer_dtype(values) in kinds
    return values.dtype.kind in "iuf"


def is_logical(values: pd.Series) -> bool:
    """Say whether a column holds only True, False and missing values."""
    if values.dtype == object:
        return bool(pd.api.types.infer_dtype(values) == "boolean")
    return bool(values.dtype.kind == "b")


def is_temporal(values: pd.Series) -> bool:
    """Say whether a column holds dates or durations."""
    if values.dtype == object:
        return pd.api.types.infer_dtype(values) in ("date", "datetime", "timedelta")
    return values.dtype.kind in "mM"


def is_duration(values: pd.Series) -> bool:
    """Say whether a column holds durations, such as the difference between two dates."""
    if values.dtype == object:
        return pd.api.types.infer_dtype(values) in ("timedelta", "timedelta64")
    return values.dtype.kind == "m"


def numbers(values: pd.Series, subjects: Subjects) -> Floats:
    """Return a column as floats: durations in days, NaN where missing. It may be a view."""
    if is_plain(values, "iufb"):
        return np.ascontiguousarray(values.to_numpy(), dtype=np.float64)
    if is_numeric(values) or is_logical(values):
        return values.to_numpy(dtype=np.float64, na_value=np.nan)
    if is_duration(values):
        return (pd.to_timedelta(values) / pd.Timedelta(days=1)).to_numpy(float, na_value=np.nan)
    if is_temporal(values):
        raise MstateError(
            f"Column {values.name!r} holds dates where numbers are needed. Subtract the date that "
            "is time zero; msprep and from_stays do so, given origin=."
        )
    codes, levels = factor_codes(values)
    if (found := level_numbers(levels)) is not None:
        return np.append(found, np.nan)[codes]
    text = [code for code, level in enumerate(levels) if level_numbers([level]) is None]
    raise MstateError(
        f"Column {values.name!r} must hold numbers, but holds {listing(levels[c] for c in text)} "
        f"for {subjects.name(np.isin(codes, text))}."
    )


def factor_codes(values: pd.Series) -> tuple[Ints, list[Level]]:
    """Return a column's codes (-1 where missing) and levels.

    A categorical keeps its order. Other values are sorted, text without regard to case as in R.
    """
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.array.codes, values.dtype.categories.tolist()
    if hasattr(getattr(values.dtype, "pyarrow_dtype", None), "index_type"):
        return factor_codes(values.array.__arrow_array__().to_pandas())
    # Without the hint, pandas makes room for as many levels as there are rows.
    plain = values.to_numpy() if is_plain(values, "iuf") else values
    try:
        codes, uniques = pd.factorize(plain, size_hint=64)
    except TypeError:
        several = (value for value in values if not pd.api.types.is_hashable(value))
        raise MstateError(
            f"Column {values.name!r} must hold single values, but holds {listing(several, 3)}."
        ) from None
    levels = uniques.tolist()
    if is_numeric(values):
        order = np.argsort(np.array(levels))
    else:
        text = [str(level) for level in levels]
        order = np.array(sorted(range(len(text)), key=lambda i: (text[i].casefold(), text[i])), int)
    rank = np.full(len(levels) + 1, -1)
    rank[order] = np.arange(len(levels))
    return rank[codes], [levels[i] for i in order]


def level_name(level: object) -> str:
    """Write a level as R does: 2.0 is '2' and True is 'TRUE'."""
    if isinstance(level, bool | np.bool_):
        return "TRUE" if level else "FALSE"
    return f"{level:.15g}" if isinstance(level, float) else str(level)


def require(valid: Bools, values: pd.Series, rule: str, subjects: Subjects, hint: str = "") -> None:
    """Raise an error that names the column, its invalid values and their subjects."""
    if valid.all():
        return
    wrong = values[~valid]
    found = [listing(wrong.dropna().unique().tolist(), 3)] if wrong.notna().any() else []
    found += ["missing values"] if wrong.isna().any() else []
    raise MstateError(
        f"Column {values.name!r} must hold {rule}, but holds {' and '.join(found)} for "
        f"{subjects.name(~valid)}. {hint}".strip()
    )


def indicator(values: pd.Series, subjects: Subjects, needed: Bools | None = None) -> Bools:
    """Read a column of 0 and 1. Rows that are not ``needed`` may hold anything."""
    status = values.to_numpy() if is_plain(values, "iub") else numbers(values, subjects)
    event = status == 1
    valid = event | (status == 0)
    if needed is not None:
        valid |= ~needed
    if not valid.all():
        shifted = (status == 2).any() and not (status == 0).any()
        hint = "If 1 means censored and 2 an event, subtract 1." if shifted else ""
        require(valid, values, "0 or 1", subjects, hint)
    return event
