"""Files of SPSS, Stata, SAS and R, whose value labels and factor levels become categoricals."""

import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..core.errors import MstateError, did_you_mean, listing, warn
from ..core.tables import Label, is_temporal, level_name
from ..states.matrix import TransitionMatrix
from ..states.msdata import LONG_COLUMNS, with_tmat
from .extras import reader

_PACKAGES = {"sav": "SPSS", "por": "SPSS", "dta": "Stata", "sas7bdat": "SAS", "xport": "SAS"}


def with_labels(values: pd.Series, labels: Mapping[Any, str]) -> pd.Series:
    """Return a column as a categorical in the order of its codes, if every value has a label."""
    is_text = values.dtype.kind not in "iuf"
    codes = sorted(code for code in labels if isinstance(code, str) == is_text and code == code)
    positions = pd.Index(codes).get_indexer(values)
    if (values.notna() & (positions < 0)).any():
        if (positions >= 0).any():
            found = [
                f"{level_name(codes[i])} = {labels[codes[i]]}"
                for i in np.unique(positions[positions >= 0])
            ]
            warn(
                f"Only some values of {values.name!r} have labels ({listing(found, quote=False)}), "
                "so the column keeps its codes. Set any that mean 'unknown' to missing."
            )
        return values
    uses = Counter(labels[code] for code in codes)
    texts = [labels[c] if uses[labels[c]] == 1 else f"{labels[c]} ({level_name(c)})" for c in codes]
    levels = (
        texts
        if is_text
        else [Label(text, float(code)) for text, code in zip(texts, codes, strict=True)]
    )
    return pd.Series(
        pd.Categorical.from_codes(positions, pd.Index(levels, dtype=object)), values.index
    )


def read_labelled(path: Path, kind: str, encoding: str | None, catalog: Any) -> pd.DataFrame:
    """Read a file of SPSS, Stata or SAS. Declared missing values become missing."""
    library = reader("pyreadstat", f"{_PACKAGES[kind]} files")
    options = {} if encoding is None else {"encoding": encoding}
    frame, meta = getattr(library, f"read_{kind}")(str(path), **options)
    labels = dict(meta.variable_value_labels)
    if catalog is None and _PACKAGES[kind] == "SAS":
        beside = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
        catalog = next((each for each in beside if each.exists()), None)
    if catalog is not None:
        formats = library.read_sas7bcat(str(catalog), **options)[1].value_labels
        labels |= {
            name: formats[used] for name, used in meta.variable_to_label.items() if used in formats
        }
    for name, values in frame.items():
        if values.dtype.kind not in "iufM":
            values = (
                pd.to_datetime(values)
                if is_temporal(values)
                else values.mask(values == "").infer_objects()
            )
        frame[name] = (
            with_labels(values, labels[name])
            if labels.get(name) and values.dtype.kind != "M"
            else values
        )
    return frame


def read_r(path: Path, is_single: bool, name: str | None, encoding: str | None) -> pd.DataFrame:
    """Read an .rds file, or one data frame of an .RData file. An msdata object keeps its matrix."""
    library = reader("rdata", "R's files")
    constructors = {
        **library.conversion.DEFAULT_CLASS_MAP,
        "data.frame": _data_frame,
        "Date": lambda days, _: pd.to_datetime(_numbers(days), unit="D").array,
        "POSIXct": lambda seconds, _: pd.to_datetime(_numbers(seconds), unit="s", utc=True).array,
        "difftime": lambda amounts, about: (
            pd.to_timedelta(_numbers(amounts) * _SECONDS[about["units"][0]], "s").array
        ),
        "haven_labelled": _haven_labelled,
    }
    with warnings.catch_warnings():
        # The library remarks on every class, such as a tibble's, that it reads as its parent.
        warnings.filterwarnings(
            "ignore", "Missing constructor|Unknown encoding|Wrong extension|Unknown file type"
        )
        parsed, converter = library.parser.parse_file(path), library.conversion.SimpleConverter
        options = {
            "constructor_dict": constructors,
            "default_encoding": encoding or parsed.extra.encoding or "utf-8",
        }
        # A workspace may hold functions and fits that cannot be converted, so only tables are.
        objects = {"": parsed.object} if is_single else dict(_pairs(parsed.object))
        tables = {
            key: converter(**options).convert(each)
            for key, each in objects.items()
            if _is_table(each)
        }
    if not tables:
        raise MstateError(f"{path.name} holds no data frame.")
    if name is not None and name not in tables:
        raise MstateError(f"{path.name} has no data frame {name!r}. {did_you_mean(name, tables)}")
    if name is None and len(tables) > 1:
        raise MstateError(
            f"{path.name} holds the data frames {listing(tables, 12)}. Choose one with name=."
        )
    return tables[name or next(iter(tables))]


def _pairs(node: Any) -> Iterator[tuple[str, Any]]:
    """Yield the names and the unconverted values in one of R's pair lists."""
    while node is not None and node.tag is not None:
        symbol = node.tag.referenced_object or node.tag
        yield symbol.value.value.decode(errors="replace"), node.value[0]
        node = node.value[1]


def _is_table(node: Any) -> bool:
    classes = dict(_pairs(node.attributes)).get("class")
    return classes is not None and any(name.value == b"data.frame" for name in classes.value)


_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 604800}


def _numbers(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _names_along(array: Any) -> list[str] | None:
    """Return the names of an R vector's elements, or of a matrix's rows."""
    has_names = hasattr(array, "coords") and array.dims[0] in array.coords
    return [str(name) for name in array.coords[array.dims[0]].values] if has_names else None


def _haven_labelled(values: Any, about: Mapping[str, Any]) -> Any:
    if (texts := _names_along(about.get("labels"))) is None:
        return _column(values).array
    return with_labels(
        _column(values), dict(zip(about["labels"].values.tolist(), texts, strict=True))
    ).array


def _column(values: Any) -> pd.Series:
    if not isinstance(values, np.ndarray):
        return pd.Series(values)
    if values.ndim > 1:
        raise MstateError("A column of this data frame is a matrix. Split it in R first.")
    if values.dtype.kind == "b" and np.ma.is_masked(values):
        return pd.Series(pd.array(values.tolist(), dtype="boolean"))
    if values.dtype.kind in "if":
        return pd.Series(
            _numbers(values)
            if np.ma.is_masked(values) or values.dtype.kind == "f"
            else np.asarray(values, np.int64)
        )
    return pd.Series(values.tolist())


def _data_frame(columns: Mapping[str, Any], about: Mapping[str, Any]) -> pd.DataFrame:
    frame = pd.DataFrame({str(name): _column(values) for name, values in columns.items()})
    for name, values in frame.select_dtypes("category").items():
        if not any(isinstance(level, Label) for level in values.cat.categories):
            frame[name] = values.cat.rename_categories(
                [str(level) for level in values.cat.categories]
            )
    row_names = about.get("row.names")
    if (
        isinstance(row_names, np.ndarray)
        and row_names.dtype.kind in "UO"
        and not all(str(n).isdigit() for n in row_names)
    ):
        frame.index = pd.Index(row_names.tolist())
    if (matrix := about.get("trans")) is None or not {"from", "to", "trans"} <= set(frame.columns):
        return frame
    cells = _numbers(getattr(matrix, "values", matrix))
    for name in frame.columns.intersection(["id", "from", "to", "trans", "status"]):
        if frame[name].dtype.kind == "f" and (frame[name] % 1 == 0).all():
            frame[name] = frame[name].astype(np.int64)
    if "id" not in frame.columns and frame.columns[0] not in LONG_COLUMNS:
        # R's msprep names the first column after the user's id.
        frame.insert(0, "id", frame.iloc[:, 0])
    return with_tmat(
        frame,
        TransitionMatrix.from_matrix(np.where(cells > 0, cells, np.nan), _names_along(matrix)),
    )
