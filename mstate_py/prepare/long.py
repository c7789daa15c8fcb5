"""Building long data from stays, for msprep, from_stays and simulation alike."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TypeAlias, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..compute.compiled import Loop
from ..compute.orders import order_within
from ..compute.picking import Name, take, take_columns
from ..core.aliases import Data
from ..core.arrays import Floats, Ints, offsets
from ..core.errors import MstateError, listing
from ..core.tables import as_frame, as_list, column, matched, vector
from ..states.matrix import TransitionMatrix
from ..states.msdata import LONG_COLUMNS, MsData, with_tmat
from .history import Stays

Keep: TypeAlias = str | Sequence[Hashable] | NDArray[np.generic] | Data
"""The names of covariates to carry along, or their values."""


def kept_columns(
    keep: Keep | None, data: pd.DataFrame | None, rows: pd.Index
) -> dict[Hashable, pd.Series]:
    """Read ``keep``: column names, or a table, matrix or vector for the rows with some index."""
    if isinstance(keep, pd.DataFrame):
        return dict(matched(as_frame(keep, "keep"), rows, "keep").items())
    if isinstance(keep, Mapping):
        kept = dict(keep)
    elif hasattr(keep, "columns"):
        kept = {name: values.array for name, values in as_frame(keep, "keep").items()}
    elif isinstance(keep, pd.Series):
        kept = {"keep" if keep.name is None else keep.name: keep}
    elif np.asarray(keep).ndim == 2:
        kept = {f"keep{j + 1}": values for j, values in enumerate(np.asarray(keep).T)}
    elif (names := as_list(keep)) and not all(isinstance(name, str) for name in names):
        kept = {"keep": keep if np.iterable(keep) else names}
    elif names and data is None:
        raise MstateError("keep names columns, so data is needed as well.")
    else:
        return {name: column(data, name) for name in cast(list[str], names)}
    frame = pd.DataFrame(index=rows)
    return {
        name: pd.Series(values, rows) if np.isscalar(values) else vector(values, frame, "keep")
        for name, values in kept.items()
    }


def build_long(
    stays: Stays, ids: pd.Series, kept: Mapping[Name, pd.Series], tmat: TransitionMatrix
) -> MsData:
    """Give each stay a row per transition out of its state.

    ``stays.subject`` holds the position at which each stay finds its id and covariates.
    """
    kept = {name: v for name, v in kept.items() if not (name == "id" and v.equals(ids))}
    if clashes := [name for name in kept if name in LONG_COLUMNS]:
        raise MstateError(f"Long data have their own {listing(clashes)}. Rename what you keep.")
    # Within a stay, R orders the rows by the number of the state that they lead to.
    order = order_within(tmat.graph.origin, tmat.graph.target)
    first = offsets(np.bincount(tmat.graph.origin, minlength=tmat.n_states))
    size = int(np.diff(first)[stays.state].sum())
    source = np.empty(size, np.int64)
    codes = np.empty((4, size), np.int64)
    times = np.empty((3, size))
    exits = (first, order, tmat.graph.target)
    _fill_rows(
        stays.subject, stays.state, stays.to, stays.start, stays.stop, *exits, source, codes, times
    )
    columns = zip(LONG_COLUMNS, (take(ids, source), *codes[:3], *times, codes[3]), strict=True)
    return with_tmat(dict(columns) | take_columns(kept, source), tmat)


@Loop
def _fill_rows(
    subject: Ints,
    state: Ints,
    to: Ints,
    start: Floats,
    stop: Floats,
    first: Ints,
    exits: Ints,
    target: Ints,
    source: Ints,
    codes: Ints,
    times: Floats,
) -> None:
    row = 0
    for i in range(len(state)):
        for at in range(first[state[i]], first[state[i] + 1]):
            k = exits[at]
            source[row] = subject[i]
            codes[0, row], codes[1, row], codes[2, row] = state[i] + 1, target[k] + 1, k + 1
            codes[3, row] = target[k] == to[i]
            times[0, row], times[1, row], times[2, row] = start[i], stop[i], stop[i] - start[i]
            row += 1
