"""Transition-specific covariates, under R's column names."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..core.aliases import Data, Level
from ..core.arguments import public
from ..core.arrays import Floats, Ints
from ..core.errors import MstateError, listing, refuse_if_large
from ..core.tables import (
    Subjects,
    as_frame,
    as_list,
    column,
    column_numbers,
    factor_codes,
    is_logical,
    is_numeric,
    is_temporal,
    level_name,
    numbers,
    require,
)
from ..states.matrix import Trans
from ..states.msdata import MsData, tmat_of, with_tmat


@public
def expand_covs(
    data: Data,
    covs: str | Iterable[str],
    append: bool = True,
    longnames: bool = True,
    *,
    trans: Trans | None = None,
) -> MsData:
    """Give each covariate a column per transition, which is zero on the other transitions' rows.

    A factor first becomes an indicator for each level but its first. ``mscox`` needs none of this.

    Parameters
    ----------
    data : long data
        Or any table with a column ``trans``, such as the ``newdata`` of ``msfit``.
    covs : column names
    append : bool
        Whether to return the data with the new columns, or these alone.
    longnames : bool
        Whether a level appears by name (``dissubALL.1``) or by number (``dissub1.1``).
    trans : TransitionMatrix
        Needed if the data carry none.

    Examples
    --------
    >>> ms.expand_covs(ms.datasets.load("prothr"), "treat", append=False).columns.tolist()
    ['treatPrednisone.1', 'treatPrednisone.2', 'treatPrednisone.3', 'treatPrednisone.4']
    """
    tmat, data = tmat_of(data, trans), as_frame(data)
    subjects, n_transitions = Subjects.of(data), tmat.n_transitions
    number = column_numbers(data, "trans", subjects)
    on_transition = number == np.arange(1, n_transitions + 1)[:, None]
    require(on_transition.any(axis=0), data["trans"], f"a number 1 to {n_transitions}", subjects)
    coded = [
        part for name in as_list(covs) for part in _code(column(data, name), longnames, subjects)
    ]
    names = [f"{stem}.{k}" for stem, _, _ in coded for k in range(1, n_transitions + 1)]
    if len(set(names)) < len(names):
        repeated = pd.Index(names)[pd.Index(names).duplicated()]
        raise MstateError(
            f"Several new columns would be called {listing(repeated)}. List each covariate "
            f"once, rename one, or use longnames={not longnames}."
        )
    remedy = "mscox fits the same model without expanded columns."
    refuse_if_large(f"{len(names):,} expanded columns", len(names) * len(data), remedy)
    block = np.empty((len(coded), n_transitions, len(data)))
    for target, (_, values, level) in zip(block, coded, strict=True):
        if level is not None:
            values = np.where(values < 0, np.nan, values == level)
        np.multiply(values, on_transition, out=target)
        target += 0.0  # a negative value times zero is -0.0
    expanded = pd.DataFrame(block.reshape(len(names), len(data)).T, data.index, names, copy=False)
    if not append:
        return with_tmat(expanded, tmat)
    stale = list(set(names).intersection(data.columns))
    others = data.drop(columns=stale) if stale else data
    return with_tmat(pd.concat([others, expanded], axis=1), tmat)


def _code(
    values: pd.Series, longnames: bool, subjects: Subjects
) -> list[tuple[str, Floats | Ints, int | None]]:
    """Return a name and numbers for a covariate, or a name, codes and a level per indicator."""
    if is_numeric(values) or is_temporal(values):
        read = numbers(values, subjects)
        require(~np.isinf(read), values, "finite numbers", subjects)
        return [(str(values.name), read, None)]
    levels: list[Level]
    if is_logical(values):
        codes, levels = np.nan_to_num(numbers(values, subjects), nan=-1).astype(int), [False, True]
    else:
        codes, levels = factor_codes(values)
    if len(levels) < 2:
        raise MstateError(
            f"Column {values.name!r} has only the level {listing(levels)}, so it gives no "
            "indicator. Make it a categorical with all the levels of the fitted data."
        )

    def stem(level: int) -> str:
        if longnames:
            return re.sub(r"[^\w.]", ".", f"{values.name}{level_name(levels[level])}")
        return f"{values.name}{level if len(levels) > 2 else ''}"

    return [(stem(level), codes, level) for level in range(1, len(levels))]
