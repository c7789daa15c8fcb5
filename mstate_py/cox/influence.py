"""Each cluster's influence on anything that is computed from a Cox fit's baselines and β.

The influence is the derivative by the logarithm of the cluster's weight. A row moves the jump at
its own event, and every jump at which it is at risk. Its share of the latter is a difference of two
cumulative sums, so no array of rows × times is needed.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..core.arrays import Floats, Ints, ratio
from .layout import Component
from .likelihood import RiskSets, scaled

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_MANY_ROWS = 10
"""Fewer rows than this may be those of one subject with a rare value."""
Entries = tuple[Ints, Ints, Floats]
"""Rows, columns and values of a sparse matrix. Those in one cell add up."""


@dataclass(frozen=True)
class Influence:
    """A linear map from derivatives by log jumps and by β to each independent unit's influence.

    ``on_beta`` is units × coefficients. Each of the ``chains`` adds a share of the jumps: it
    multiplies by its matrices in turn, taking cumulative sums between them. The jumps are those of
    all baselines, end to end. ``n_units`` counts the units that have rows. ``is_confined`` says
    that a stratum or a level lies within one of them, so that its error cannot be seen.
    """

    on_beta: Floats
    chains: tuple[tuple[csr_array, ...], ...]
    n_units: int
    is_confined: bool = False

    def __call__(self, by_slot: Floats, by_coefficient: Floats) -> Floats:
        """Return units × outputs, given jumps × outputs and coefficients × outputs."""
        total = self.on_beta @ by_coefficient
        for first, *others in self.chains:
            values = first @ by_slot
            for matrix in others:
                values = matrix @ np.cumsum(values, axis=0, out=values)
            total += values
        return total


def sparse(entries: Sequence[Entries], n_rows: int, n_columns: int) -> csr_array:
    """Add up some entries."""
    from scipy.sparse import csr_array

    rows, columns, values = (np.concatenate(each) for each in zip(*entries, strict=True))
    return csr_array((values, (rows, columns)), shape=(n_rows, n_columns))


def influence_of(risk_sets: Iterable[RiskSets], unit: Ints, on_beta: Floats) -> Influence:
    """Work out the influence on the baselines, given each row's ``unit`` and that on β."""
    direct: list[Entries] = []
    # By what multiplies their rows' risk over time: the jumps' responses, and the rows' intervals.
    shared: dict[int, tuple[list[Entries], list[Entries]]] = {}
    n_slots, has_rows = 0, np.zeros(len(on_beta), dtype=bool)
    is_confined = False
    for sets in risk_sets:
        is_confined |= _is_confined(sets.component, unit)
        component, slots = sets.component, n_slots + np.arange(len(sets.hazard))
        response = ratio(sets.hazard_variance, sets.hazard)
        shared.setdefault(0, ([], []))[0].append((slots + 1, slots, response))
        for block, risk in zip(component.blocks, sets.risks, strict=True):
            who, at = unit[block.rows], block.event_slots()
            has_rows[who] = True
            share = block.event_weights() / component.weight[at]
            direct.append((who[block.events], slots[at], share))
            # By Efron's method a tied event is at risk for only a part of its own jump.
            at = component.tied_slots[block.tie]
            rebate = risk[block.tied_rows] * sets.tie_terms[1][block.tie] / sets.hazard[at]
            direct.append((who[block.tied_rows], slots[at], rebate))
            key = 0 if (factor := sets.time_factor(block)) is None else len(shared)
            responses, intervals = shared.setdefault(key, ([], []))
            if key:
                responses.append((slots + 1, slots, scaled(response, factor)))
            risk = risk * (block.first < block.end)
            intervals += [(who, n_slots + block.first, risk), (who, n_slots + block.end, -risk)]
        n_slots += len(slots)
    chains = [
        (sparse(responses, n_slots + 1, n_slots), sparse(intervals, len(on_beta), n_slots + 1))
        for responses, intervals in shared.values()
        if intervals
    ]
    by_events = (sparse(direct, len(on_beta), n_slots),)
    return Influence(on_beta, (by_events, *chains), has_rows.sum(), is_confined)


def _is_confined(component: Component, unit: Ints) -> bool:
    """Say whether all the rows of a stratum, or all that a covariate sets apart, share a unit."""
    groups, units = [], []
    for block in component.blocks:
        who, is_at_risk = unit[block.rows], block.first < block.end
        groups.append(-1 - component.slot_stratum[block.first[is_at_risk]])
        units.append(who[is_at_risk])
        for place, x in zip(block.places.tolist(), block.x, strict=True):
            if len(x) and (x != x[0]).any():
                units.append(min(who[x > x.min()], who[x < x.max()], key=len))
                groups.append(np.full(len(units[-1]), place))
    by_group = pd.Series(np.concatenate(units)).groupby(np.concatenate(groups))
    return bool(((by_group.min() == by_group.max()) & (by_group.size() >= _MANY_ROWS)).any())
