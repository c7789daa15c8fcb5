"""Keeping subjects at risk after a competing event, as added rows with weights."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...compute.orders import group_order
from ...compute.picking import Name, Picked, take_columns
from ...core.aliases import PerRow
from ...core.arrays import Bools, Floats, Ints, ranges, weights_at
from ...core.errors import MstateError, listing, refuse_if_large, warn
from ...curves.causes import Causes
from ...curves.censoring import Observation
from ...curves.episodes import read_episodes
from ...formulas.sample import Sample
from ...prepare.columns import read_ids
from ...states.matrix import CENSORED, trans_comprisk

_USE_CRR = "crr fits the same model without expanding the data."


class Spans(NamedTuple):
    """One stratum's subjects with a competing event, and the spans to keep them at risk in."""

    rows: Ints
    observation: Observation
    starts: Ints
    ends: Ints


@dataclass(frozen=True)
class Expansion:
    """Each row used, then those added to it: the ``row`` it comes from, and its ``number`` from 0.

    ``censoring`` and ``truncation`` are the two weights.
    """

    row: Ints
    number: Ints
    start: Floats
    stop: Floats
    censoring: Floats
    truncation: Floats

    @classmethod
    def of(cls, sample: Sample, strata: list[Spans], stop: Ints, width: int) -> "Expansion":
        """End the sample's rows at ``stop``, and add the spans that follow.

        The table to be made of them will have ``width`` further columns.
        """
        used, grid = np.flatnonzero(sample.used), sample.grid
        firsts = [np.searchsorted(own.ends, stop[own.rows], side="right") for own in strata]
        counts = [len(own.ends) - first for own, first in zip(strata, firsts, strict=True)]
        size = sum(float(own.sum()) for own in counts)
        refuse_if_large(f"The weighted data, of {size:,.0f} rows,", size * (width + 12), _USE_CRR)

        # A time of zero must still lie after its row's start.
        zero, ones = 0.0 if grid[sample.stop[used].min()] > 0 else -1.0, np.ones(len(used))
        begin = zero * ones if sample.start is None else grid[sample.start[used]]
        pieces = [[used, begin, grid[stop[used]], ones, ones]]
        for own, first, n_added in zip(strata, firsts, counts, strict=True):
            row, at = np.repeat(own.rows, n_added), ranges(first, n_added)
            span = grid[np.maximum(own.starts[at], stop[row])], grid[own.ends[at]]
            censoring, truncation = own.observation.weights(sample.stop[row], own.ends[at])
            pieces.append([values[censoring > 0] for values in (row, *span, censoring, truncation)])
        row, *others = (np.concatenate(values) for values in zip(*pieces, strict=True))
        order, first = group_order(row, len(stop))
        number = np.arange(len(row)) - first[row[order]]
        return cls(row[order], number, *(values[order] for values in others))

    def carried(self, columns: Mapping[Name, pd.Series]) -> dict[Name, Picked]:
        """Repeat some columns of the sample for the added rows."""
        return take_columns(columns, self.row)


def entries(sample: Sample, causes: Causes, id: PerRow | None) -> tuple[Ints | None, Bools]:
    """Return each row's subject's entry, and which rows are their subject's last."""
    if id is None:
        sample.require_single_rows()
        return sample.start, sample.used
    to = causes.states
    ids = read_ids(id, sample.data)
    episodes, rows = read_episodes(
        sample, ids, ["", *causes.labels], None, to, trans_comprisk(len(causes.levels))
    )
    first, last = episodes.is_first, np.zeros(len(to), dtype=bool)
    last[rows[np.roll(first, -1)]] = True
    if sample.start is None:
        return None, last
    entry = sample.start.copy()
    entry[rows[np.roll(first, -1)]] = sample.start[rows[first]]
    return entry, last


def observations(
    sample: Sample, causes: Causes, entry: Ints | None, last: Bools, weights: Floats | None = None
) -> list[tuple[Ints, Observation]]:
    """Return each stratum's subjects, as their ``last`` rows, and its chance of observation."""
    found = []
    for rows in sample.by_stratum(np.flatnonzero(last)):
        start, is_censored = None if entry is None else entry[rows], causes.codes[rows] == CENSORED
        stop, weight = sample.stop[rows], weights_at(weights, rows)
        found.append((rows, Observation.of(len(sample.grid), start, stop, is_censored, weight)))
    return found


def warn_of_left_out(sample: Sample) -> None:
    """Count the incomplete rows in a warning, since a plain table has no printout to do so."""
    if sample.left_out.incomplete:
        warn(
            f"Left out {sample.left_out.incomplete:,} of the rows, for a missing time, status, "
            "stratum or weight."
        )


def side_by_side(*groups: Mapping[str, object] | Mapping[Hashable, object]) -> pd.DataFrame:
    """Join groups of columns into a table, refusing a name that occurs twice."""
    names = [name for group in groups for name in group]
    if clashes := sorted({str(name) for name in names if names.count(name) > 1}):
        raise MstateError(f"The result has its own {listing(clashes)}. Rename or drop that column.")
    return pd.DataFrame(
        {name: values for group in groups for name, values in group.items()}, copy=False
    )
