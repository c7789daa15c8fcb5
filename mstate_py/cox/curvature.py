"""The information of a partial likelihood with random effects, without forming its matrix.

With respect to the rows' linear predictors it is the diagonal of their expected events, less one
outer product for each event. Multiplying by it takes two cumulative sums over the event times.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..compute.parallel import batches
from ..core.arrays import Floats, Ints, offsets, running_total
from ..formulas.random import RandomTerm
from .influence import Entries, sparse
from .layout import Component
from .likelihood import Likelihood, RiskSets

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_CELLS_AT_ONCE = 500_000


class Stacked:
    """The rows of all blocks end to end, and likewise the slots and ties of all components.

    The parameters are the coefficients, and then the effects of each term: those of term k are
    ``spans[k]``. ``design`` is rows × parameters.
    """

    def __init__(self, likelihood: Likelihood, terms: Sequence[RandomTerm]) -> None:
        self.likelihood, self.width = likelihood, likelihood.width
        edges = self.width + offsets([len(term.labels) for term in terms])
        self.spans = [slice(*edges[k : k + 2]) for k in range(len(terms))]
        self.size, self.n_rows, self.n_slots = int(edges[-1]), 0, 0
        entries: list[Entries] = []
        by_block, tied_slots, n_ties = [], [], 0
        for component in likelihood.components:
            for block in component.blocks:
                assert block.over_time is None
                rows = self.n_rows + np.arange(len(block.rows))
                for column, x in zip(component.columns[block.places], block.x, strict=True):
                    entries.append((rows, np.full(len(rows), column), x))
                events = np.bincount(block.events, block.event_weights(), len(rows))
                slots = block.first + self.n_slots, block.end + self.n_slots
                ties = rows[block.tied_rows], block.tie + n_ties
                by_block.append((block.rows, events, *slots, *ties))
                self.n_rows += len(rows)
            tied_slots.append(component.tied_slots + self.n_slots)
            self.n_slots += len(component.time)
            n_ties += len(component.tied_slots)
        source, self.events, self.first, self.end, self.tied_rows, self.tie = (
            np.concatenate(each) for each in zip(*by_block, strict=True)
        )
        self.tied_slots = np.concatenate(tied_slots)
        self.codes = [term.codes[source].astype(np.int64) for term in terms]
        for codes, span in zip(self.codes, self.spans, strict=True):
            rows = np.flatnonzero(codes >= 0)
            entries.append((rows, span.start + codes[rows], np.ones(len(rows))))
        self.design = sparse(entries, self.n_rows, self.size)
        self.transposed = self.design.T
        rows = np.flatnonzero(self.first < self.end)
        ones = np.ones(len(rows))
        limits = [(rows, self.end[rows], ones), (rows, self.first[rows], -ones)]
        self.intervals = sparse(limits, self.n_rows, self.n_slots + 1)
        self.ties = sparse([(self.tie, self.tied_rows, ones[: len(self.tie)])], n_ties, self.n_rows)
        self.by_slot = self.intervals.T

    def components(self, parameters: Floats) -> list[Component]:
        """Return the components with the random effects added to their offsets."""
        shift = np.zeros(self.n_rows)
        for codes, span in zip(self.codes, self.spans, strict=True):
            shift += np.append(parameters[span], 0.0).take(codes)
        components, at = [], 0
        for component in self.likelihood.components:
            blocks = []
            for block in component.blocks:
                own = shift[at : (at := at + len(block.rows))]
                offset = own if block.offset is None else own + block.offset
                blocks.append(replace(block, offset=offset))
            components.append(replace(component, blocks=blocks))
        return components

    @cached_property
    def changes(self) -> list[tuple[Ints, Ints, Ints, Ints]]:
        """For each term: the group and slot of each change in a group's risk set, in that order,
        and at which of these each row enters and leaves."""
        found = []
        for codes in self.codes:
            keys = (codes + 1) * (self.n_slots + 1) + np.array([self.first, self.end])
            distinct, places = np.unique(keys.ravel(), return_inverse=True)
            group, slot = np.divmod(distinct, self.n_slots + 1)
            found.append((group, slot, places[: self.n_rows], places[self.n_rows :]))
        return found


class Curvature:
    """The log partial likelihood at some parameters, with its score and its information."""

    def __init__(self, stacked: Stacked, parameters: Floats) -> None:
        self.stacked, self.loglik = stacked, 0.0
        by_block, by_slot, by_tie = [], [], []
        with np.errstate(all="ignore"):
            for component in stacked.components(parameters):
                sets = RiskSets(component, parameters)
                self.loglik -= sets.log_total
                for block, risk in zip(component.blocks, sets.risks, strict=True):
                    at_events = sets.linear_predictor(block).take(block.events)
                    self.loglik += float((at_events * block.event_weights()).sum())
                    by_block.append((risk, risk * sets.exposure(block)))
                by_slot.append(sets.hazard_variance)
                by_tie.append(sets.tie_terms[1:])
        self.risk, self.expected = (np.concatenate(each) for each in zip(*by_block, strict=True))
        self.by_slot, self.by_tie = np.concatenate(by_slot), np.concatenate(by_tie, axis=1)

    @property
    def score(self) -> Floats:
        return np.asarray(self.stacked.transposed @ (self.stacked.events - self.expected))

    def times(self, directions: Floats) -> Floats:
        """Multiply the information by a matrix of parameters × directions."""
        stacked, risk = self.stacked, self.risk[:, None]
        change = stacked.design @ directions
        weighted = risk * change
        sums = np.cumsum((stacked.by_slot @ weighted)[:0:-1], axis=0)[::-1]
        running = np.zeros((len(sums) + 1, sums.shape[1]))
        np.multiply(self.by_slot[:, None], sums, out=running[1:])
        change *= self.expected[:, None]
        if len(stacked.tie):
            tied, (once, twice) = stacked.ties @ weighted, self.by_tie[:, :, None]
            running[stacked.tied_slots + 1] -= once * tied
            rebate = once * sums[stacked.tied_slots] - twice * tied
            change[stacked.tied_rows] += risk[stacked.tied_rows] * rebate[stacked.tie]
        change -= risk * (stacked.intervals @ np.cumsum(running, axis=0, out=running))
        return np.asarray(stacked.transposed @ change)

    def columns(self, wanted: Ints) -> Floats:
        """Return some columns of the information."""
        found = np.empty((self.stacked.size, len(wanted)))
        for some in batches(len(wanted), max(_CELLS_AT_ONCE // self.stacked.n_rows, 1)):
            units = np.zeros((self.stacked.size, len(some)))
            units[wanted[some], np.arange(len(some))] = 1
            found[:, some] = self.times(units)
        return found

    def kept_share(self, k: int) -> Floats:
        """Return, for each row, its group's information as a share of the group's expected events.

        The groups are those of term k, and the share is 1 for a row that has none.
        """
        stacked, risk = self.stacked, self.risk
        group, slot, enters, leaves = stacked.changes[k]
        at_risk = np.cumsum(
            np.bincount(enters, risk, len(slot)) - np.bincount(leaves, risk, len(slot))
        )
        lost = at_risk[:-1] ** 2 * np.diff(running_total(self.by_slot)[slot])
        lost = np.bincount(group[:-1], lost * (group[:-1] == group[1:]), group[-1] + 1)
        at, tied_risk = leaves[stacked.tied_rows], risk[stacked.tied_rows]
        once, twice = self.by_tie[:, stacked.tie]
        rebate = 2 * once * at_risk[at - 1] - twice * np.bincount(at, tied_risk, len(slot))[at]
        lost -= np.bincount(group[at], tied_risk * rebate, len(lost))
        expected = np.bincount(stacked.codes[k] + 1, self.expected, len(lost))
        lost[0] = 0
        return np.clip(1 - lost / np.maximum(expected, 1e-300), 0, 1)[stacked.codes[k] + 1]

    def between_groups(self, terms: Sequence[int], effects: Ints) -> csr_array:
        """Approximate the information of some terms' effects, the term of most groups first.

        Groups that share no row count as independent. For one term, that leaves its diagonal.
        """
        from scipy.sparse import csr_array

        share = np.ones(self.stacked.n_rows)
        for k in reversed(terms):
            share = np.where(self.stacked.codes[k] < 0, share, self.kept_share(k))
        members = self.stacked.design[:, effects]
        return csr_array(members.T @ members.multiply((self.expected * share)[:, None]))
