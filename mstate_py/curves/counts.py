"""Numbers at risk and events by group, which the rank tests compare."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..compute.orders import Slots, group_rows
from ..core.arrays import Bools, Floats, Ints
from ..core.errors import MstateError, refuse_if_large
from ..core.weights import are_sampling_weights
from ..cox.sums import weight_at_risk
from ..formulas.sample import Sample, groups_of
from ..formulas.values import Factor

COUNTS_LINE = "Weights are counts"


@dataclass(frozen=True)
class GroupCounts:
    """One stratum's counts, as groups × event times.

    ``rows`` lists each group's rows in the sample, and ``end`` the event times that each reaches.
    ``weight`` has every row's count.
    """

    at_risk: Floats
    rows: list[Ints]
    end: list[Ints]
    weight: Floats

    def events(self, event: Bools) -> Floats:
        """Count some of the events, marked among all rows of the sample."""
        size = self.at_risk.shape[1]
        return np.array(
            [
                np.bincount(end[event[rows]] - 1, self.weight[rows[event[rows]]], size)
                for rows, end in zip(self.rows, self.end, strict=True)
            ],
            dtype=float,
        )


def groups_to_compare(sample: Sample, test: str, tables: int, model: str) -> Factor:
    """Read the groups for a test that makes so many ``tables`` of groups × groups.

    ``model`` names the function to turn to for what the test cannot do.
    """
    if are_sampling_weights(sample.weights):
        raise MstateError(
            f"{test} takes weights as counts, so they must be whole numbers. For sampling weights, "
            f"use {model} with robust=True."
        )
    groups = groups_of(sample.formula.covariates, sample.scope, sample.used)
    if (n_groups := len(groups.levels)) < 2:
        raise MstateError(f"{test} needs at least two groups, but the rows used form only one.")
    remedy = f"For a measurement, use cut() or {model}."
    refuse_if_large(f"Comparing {n_groups:,} groups", tables * n_groups**2, remedy)
    return groups


def counts_by_stratum(
    sample: Sample, groups: Factor, event: Bools, tables: int, remedy: str
) -> Iterator[GroupCounts]:
    """Yield the counts of each stratum with events, to a test that makes ``tables`` such arrays."""
    n_groups = len(groups.levels)
    weight = np.ones(len(event)) if sample.weights is None else sample.weights
    for rows in sample.by_stratum(np.flatnonzero(sample.used)):
        slots = Slots(sample.stop[rows[event[rows]]], len(sample.grid), len(rows))
        if not (size := len(slots.codes)):
            continue
        refuse_if_large(f"Comparing {n_groups:,} groups", tables * n_groups * size, remedy)
        members = [rows[own] for own in group_rows(groups.codes[rows], n_groups)]
        at_risk, ends = np.empty((n_groups, size)), []
        for g, own in enumerate(members):
            ends.append(end := slots.until(sample.stop[own]))
            first = np.zeros_like(end) if sample.start is None else slots.until(sample.start[own])
            at_risk[g] = weight_at_risk(weight[own], first, end, size)
        yield GroupCounts(at_risk, members, ends, weight)
