"""Which patients stand behind each baseline."""

from collections import defaultdict
from dataclasses import dataclass, fields

import numpy as np

from ...compute.orders import group_rows
from ...core.arrays import Bools, Floats, Ints
from ...core.errors import MstateError
from ...cox.layout import Block, Component
from ...cox.residuals import FittedRows
from ...prediction.rates import Rates

Key = tuple[int, int]
"""A baseline's group of transitions, and its stratum."""


def how_many(patients: Ints) -> int:
    """Count patients, each once."""
    return len(np.unique(patients))


def by_patient(patient: Ints, values: Floats | Ints) -> Floats:
    """Return each patient's largest value."""
    known, own = np.unique(patient, return_inverse=True)
    largest = np.full(len(known), -np.inf)
    np.maximum.at(largest, own, values)
    return largest


@dataclass(frozen=True)
class Census:
    """The rows of one baseline, each at risk at its jumps ``first <= jump < end``.

    ``x`` has the baseline's columns, with NaN where a coefficient does not act on the row.
    """

    patient: Ints
    transition: Ints
    first: Ints
    end: Ints
    event: Bools
    weight: Floats
    start: Floats
    stop: Floats
    x: Floats

    @classmethod
    def joined(cls, pieces: list["Census"]) -> "Census":
        return cls(*(np.concatenate([vars(p)[f.name] for p in pieces]) for f in fields(cls)))

    def take(self, rows: Ints | Bools) -> "Census":
        return Census(**{name: values[rows] for name, values in vars(self).items()})

    def at_risk(self, n_jumps: int) -> Ints:
        """Count the patients at risk at each jump, once however many rows they have."""
        order = np.lexsort((self.first, self.patient))
        shift = self.patient[order] * (n_jumps + 1)
        reach = np.maximum.accumulate(self.end[order] + shift)
        first = np.maximum(self.first[order], np.append(0, reach[:-1]) - shift)
        entries, exits = (np.bincount(at, minlength=n_jumps + 1) for at in (first, reach - shift))
        return np.cumsum(entries - exits)[:-1]


def patients_of(rows: FittedRows, is_long: bool) -> Ints:
    """Say whose each row is. Where subjects are unknown, a cluster counts as one patient."""
    if (known := rows.cluster if rows.subject is None else rows.subject) is not None:
        return known.astype(np.int64)
    if is_long or rows.follow.start is not None:
        raise MstateError(
            "min_events counts patients, but this fit does not know which rows are one patient's. "
            "Fit it again with cluster='id'; robust=False keeps its errors as they are."
        )
    return np.arange(len(rows.index))


def take_census(rows: FittedRows, rates: Rates, patient: Ints) -> dict[Key, Census]:
    """Sort the fitted rows by baseline."""
    components, groups = rows.likelihood.components, rates.structure.baseline
    if len(groups) == 1:
        members = [[0] * len(component.blocks) for component in components]
    else:
        present = dict.fromkeys(group for group in groups if group >= 0)
        members = [[k for k, own in enumerate(groups) if own == group] for group in present]
    pieces: dict[Key, list[Census]] = defaultdict(list)
    for component, transitions in zip(components, members, strict=True):
        group = groups[transitions[0]]
        columns = rates.baselines[group, int(component.strata[0])].columns
        for block, k in zip(component.blocks, transitions, strict=True):
            for q, piece in _by_stratum(rows, component, block, columns, patient, k).items():
                pieces[group, q].append(piece)
    return {key: Census.joined(pieces[key]) for key in rates.baselines}


def _by_stratum(
    rows: FittedRows, component: Component, block: Block, columns: Ints, patient: Ints, k: int
) -> dict[int, Census]:
    follow, strata = rows.follow, component.strata
    stratum = block.rows * 0 if follow.stratum is None else follow.stratum[block.rows]
    place = np.searchsorted(strata, stratum)
    x = np.full((len(place), len(columns)), np.nan)
    values = block.x.T + component.centre[:, block.places][place]
    x[:, np.searchsorted(columns, component.columns[block.places])] = values.round(9)
    if block.over_time is not None:
        x[:, np.searchsorted(columns, block.over_time.columns)] = block.over_time.scale
    before = np.searchsorted(component.slot_stratum, place)
    entry = np.full(len(place), -1) if follow.start is None else follow.start[block.rows]
    whole = Census(
        patient=patient[block.rows],
        transition=np.full(len(place), k),
        first=block.first - before,
        end=block.end - before,
        event=block.event,
        weight=follow.weights(block.rows),
        start=np.where(entry < 0, 0.0, follow.grid[entry]),
        stop=follow.grid[follow.stop[block.rows]],
        x=x,
    )
    return {
        int(q): whole.take(own)
        for q, own in zip(strata, group_rows(place, len(strata)), strict=True)
        if len(own)
    }
