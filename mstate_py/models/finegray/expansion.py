"""Weighted data sets whose Cox fit is the Fine-Gray fit, in the columns of R's two functions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Bools, Floats, Ints, group_rows, offsets, ranges
from ...curves.censoring import Observation
from ...errors import MstateError, listing, refuse_if_large, warn
from ...formulas.design import strata_of
from ...formulas.sample import Sample

_USE_CRR = "crr fits the same model without expanding the data."


@dataclass(frozen=True)
class _Extension:
    """The rows that follow competing events: whose they are, their span as positions on the grid,
    and their two weights."""

    row: Ints
    start: Ints
    stop: Ints
    censoring: Floats
    truncation: Floats

    @classmethod
    def of(
        cls, groups: list[tuple[Ints, Observation, Ints, Ints]], stop: Ints, width: int, since: Ints
    ) -> "_Extension":
        """Give each group's rows, with competing events at ``since``, its spans after ``stop``."""
        firsts = [np.searchsorted(ends, stop[rows], side="right") for rows, _, _, ends in groups]
        size = sum(
            float((len(group[3]) - first).sum())
            for group, first in zip(groups, firsts, strict=True)
        )
        refuse_if_large(f"The weighted data, of {size:,.0f} rows,", size * (width + 12), _USE_CRR)
        pieces = []
        for (rows, observation, starts, ends), first in zip(groups, firsts, strict=True):
            row, at = np.repeat(rows, len(ends) - first), ranges(first, len(ends) - first)
            weights = observation.weights(since[row], ends[at])
            piece = (row, np.maximum(starts[at], stop[row]), ends[at], *weights)
            pieces.append([values[weights[0] > 0] for values in piece])
        return cls(*(np.concatenate(values) for values in zip(*pieces, strict=True)))

    def after(self, used: Ints) -> tuple[Ints, Ints]:
        """Return the order that puts these rows after the original ones, and each one's number."""
        row = np.concatenate([used, self.row])
        order = np.argsort(row, kind="stable")
        return order, np.arange(len(row)) - offsets(np.bincount(row))[row[order]]


def _observations(
    sample: Sample, is_censored: Bools, entry: Ints | None, last: Bools
) -> list[tuple[Ints, Observation]]:
    """Return each stratum's subjects, as their ``last`` rows, and its chance of observation."""
    rows, strata = np.flatnonzero(last), strata_of(sample.formula.strata, sample.scope)
    within = (
        [rows]
        if strata is None
        else [rows[own] for own in group_rows(strata.codes[rows], len(strata.levels))]
    )
    return [
        (
            own,
            Observation.of(
                len(sample.grid),
                None if entry is None else entry[own],
                sample.stop[own],
                is_censored[own],
            ),
        )
        for own in within
        if len(own)
    ]


def _say_left_out(sample: Sample) -> None:
    if sample.left_out.incomplete:
        warn(
            f"Left out {sample.left_out.incomplete:,} of the rows, for a missing time, status, "
            "stratum or weight."
        )


def _joined(*groups: dict[Any, Any]) -> pd.DataFrame:
    names = [name for group in groups for name in group]
    if clashes := sorted({name for name in names if names.count(name) > 1}):
        raise MstateError(f"The result has its own {listing(clashes)}. Rename or drop that column.")
    return pd.DataFrame(
        {name: values for group in groups for name, values in group.items()}, copy=False
    )
