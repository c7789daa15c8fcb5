"""Numbers that stand for something else: a label, a missing value, a date or a duration."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.errors import count, listing, warn
from ..core.tables import Label, level_name

DAY = 86400
Code = float | str


def with_labels(
    values: pd.Series, labels: Mapping[Code, str], missing: Sequence[tuple[Code, Code]] = ()
) -> pd.Series:
    """Return a column as a categorical in the order of its codes, if every value has a label.

    A code within one of the ``missing`` ranges becomes missing, and gives no level.
    """
    is_text = values.dtype.kind not in "iuf"
    own = [code for code in labels if isinstance(code, str) == is_text and code == code]
    codes = pd.Series(sorted(own), dtype=object)
    for low, high in missing:
        values, codes = values.mask(values.between(low, high)), codes[~codes.between(low, high)]
    if codes.empty:
        return values
    positions = pd.Index(codes.tolist()).get_indexer(values)
    if (values.notna() & (positions < 0)).any():
        if found := [f"{level_name(code)} = {labels[code]}" for code in codes[codes.isin(values)]]:
            warn(
                f"Only some values of {values.name!r} have labels ({listing(found, quote=False)}), "
                "so the column keeps its codes. Set any that mean 'unknown' to missing."
            )
        return values
    uses = Counter(labels[code] for code in codes)
    texts = [labels[c] if uses[labels[c]] == 1 else f"{labels[c]} ({level_name(c)})" for c in codes]
    if not is_text:
        texts = [Label(text, float(code)) for text, code in zip(texts, codes, strict=True)]
    levels = pd.Index(texts, dtype=object)
    return pd.Series(pd.Categorical.from_codes(positions, levels), values.index)


def dates_since(origin: str, seconds: Floats, name: str) -> pd.Series:
    """Return dates from the seconds since an origin. Any outside the years 1 to 9999 is missing."""
    start = np.datetime64(origin, "us")
    first, last = (np.array(["0001", "10000"], "M8[us]") - start) / np.timedelta64(1, "s")
    return pd.Series(start + durations(seconds, name, first, last).to_numpy())


def durations(seconds: Floats, name: str, least: float = -1e12, most: float = 1e12) -> pd.Series:
    """Return durations in microseconds, since nanoseconds reach only 292 years."""
    absurd = (seconds < least) | (seconds >= most)
    if absurd.any():
        warn(
            f"Column {name!r} holds an impossible date or time in {count(absurd.sum(), 'row')} "
            f"({listing(np.flatnonzero(absurd) + 1)}, counting from 1). It is read as missing."
        )
    unknown = absurd | np.isnan(seconds)
    fraction, whole = np.modf(np.where(unknown, 0, seconds))
    ticks = whole.astype(np.int64) * 10**6 + np.round(fraction * 1e6).astype(np.int64)
    return pd.Series(ticks.astype("m8[us]")).mask(unknown)
