"""Splitting rows at every event time, for covariates that change at each."""

from dataclasses import replace

import numpy as np

from ..core.arrays import Bools, ranges
from ..core.errors import MstateError
from ..formulas.time_transforms import AtRisk
from .layout import FollowUp

_MOST_ROWS = 20_000_000


def split_at_events(follow: FollowUp, used: Bools) -> tuple[FollowUp, AtRisk]:
    """Return a row for each member of each risk set, at risk at that time alone."""
    rows = np.flatnonzero(used)
    own, size = follow.take(rows), len(follow.grid)
    base = np.zeros(len(rows), np.int64) if own.stratum is None else own.stratum * np.int64(size)
    base = base.astype(np.int64)
    keys = np.unique((base + own.stop)[own.event])
    first = np.searchsorted(keys, base + (-1 if own.start is None else own.start), "right")
    lengths = np.searchsorted(keys, base + own.stop, "right") - first
    if lengths.sum() > _MOST_ROWS:
        raise MstateError(
            f"tt() needs a row for each member of each risk set: {lengths.sum():,} here, and the "
            f"limit is {_MOST_ROWS:,}. Round the times, or split at a few times with survsplit."
        )
    risk_set, rows = ranges(first, lengths), np.repeat(rows, lengths)
    stop, split = (keys % size).astype(follow.stop.dtype)[risk_set], follow.take(rows)
    split = replace(split, start=stop - 1, stop=stop, event=split.event & (split.stop == stop))
    return split, AtRisk(rows, follow.grid[stop], risk_set, follow.weights(rows))
