"""Intensities that are constant between cuts, and what follows from them directly."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Bools, Floats, Ints, offsets, ratio
from ...cox.baseline import checked_risk
from ...prediction.cohort import Cohort
from ...prediction.smooth import Cumulative, Fineness, SmoothRates
from ...prediction.structure import Structure
from .likelihood import LOG_OF_ZERO, Layout


def all_cuts(cuts: tuple[Floats, ...]) -> Floats:
    """Return the times at which any intensity changes."""
    return np.unique(np.concatenate(cuts))


def places(structure: Structure, cuts: tuple[Floats, ...]) -> Ints:
    """Return the ``place`` of a ``Layout``: coefficients, then log intensities by transition."""
    effects = np.full((len(cuts), len(structure.design.columns)), -1)
    for k, own in enumerate(structure.acting_on):
        effects[k, structure.column_of[own]] = own
    first = len(structure.coefficients) + offsets([len(own) + 1 for own in cuts])
    starts = np.append(-np.inf, all_cuts(cuts))
    periods = [first[k] + np.searchsorted(own, starts, side="right") for k, own in enumerate(cuts)]
    return np.hstack([effects, np.array(periods)])


def periods_of(cuts: tuple[Floats, ...]) -> tuple[Ints, Floats, Floats]:
    """Return the transition of each log intensity, and the start and stop of its period."""
    transition = np.repeat(np.arange(len(cuts)), [len(own) + 1 for own in cuts])
    start = np.concatenate([np.append(-np.inf, own) for own in cuts])
    return transition, start, np.concatenate([np.append(own, np.inf) for own in cuts])


@dataclass(frozen=True, kw_only=True)
class PanelRates(SmoothRates):
    """``beta`` has the coefficients, then each transition's log intensities between ``cuts``."""

    cuts: tuple[Floats, ...]

    @cached_property
    def layout(self) -> Layout:
        """That under which ``beta`` gives the probabilities of states."""
        structure = self.structure
        centre = np.zeros(len(structure.design.columns))
        centre[structure.column_of] = self.centre
        graph, place = structure.tmat.graph, places(structure, self.cuts)
        none = np.zeros(len(graph.states), dtype=bool)
        return Layout(graph, none, all_cuts(self.cuts), place, centre, np.ones(len(centre)))

    @property
    def is_zero(self) -> Bools:
        """Mark the intensities that are estimated to be zero."""
        return self.beta[len(self.centre) :] == LOG_OF_ZERO

    def cumulative(self, k: int, stratum: int, times: Floats) -> Cumulative | None:
        transition, start, stop = periods_of(self.cuts)
        if not (own := np.flatnonzero((transition == k) & ~self.is_zero)).size:
            return None
        columns, start, stop = len(self.centre) + own, start[own], stop[own]
        spent = np.clip(times[:, None], start, stop) - np.clip(0, start, stop)
        slope = spent * np.exp(self.beta[columns])
        return Cumulative(slope.sum(axis=1), columns, slope)

    def breaks(self, stratum: int) -> Floats:
        return self.layout.cuts

    def grid(
        self, cohort: Cohort, patient: int, asked: Floats, fineness: Fineness
    ) -> tuple[Floats, Floats]:
        """Have every cell taken whole: its matrix exponential is exact for constant intensities."""
        edges, largest = super().grid(cohort, patient, asked, fineness)
        return edges, np.full(len(largest), np.inf)

    def intensities(self, values: Floats, offset: Floats) -> tuple[Floats, Floats]:
        """Return patients × periods of intensities, and their logs' derivatives by ``beta``."""
        p, transition = len(self.centre), periods_of(self.cuts)[0]
        slope = np.zeros((len(values), len(transition), len(self.beta)))
        slope[:, :, p:] = np.eye(len(transition))
        centred = values[:, self.structure.column_of] - self.centre
        for j, k in enumerate(transition):
            own = self.structure.acting_on[k]
            slope[:, j, own] = centred[:, own]
        return checked_risk(slope @ self.beta + offset[:, None]), slope

    def mean_stay(self, state: int, s: float, rates: Floats) -> tuple[Floats, Floats]:
        """Return the mean length of a stay from s, and its derivatives by the log ``rates``."""
        transition, start, stop = periods_of(self.cuts)
        leaves = self.structure.tmat.graph.origin[transition] == state
        edges = np.concatenate([[s], self.layout.cuts[self.layout.cuts > s]])
        applies = leaves & (start <= edges[:, None]) & (edges[:, None] < stop)
        leaving = rates @ applies.T
        mean, slope = ratio(1.0, leaving[:, -1]), np.zeros(leaving.shape)
        slope[:, -1] = -(mean**2)
        # Going back, a stay lasts part of one period, and with the chance `kept` all that follows.
        for j in range(len(edges) - 2, -1, -1):
            width, rate = edges[j + 1] - edges[j], leaving[:, j]
            kept, within = np.exp(-rate * width), ratio(-np.expm1(-rate * width), rate, width)
            slope *= kept[:, None]
            slope[:, j] = ratio(width * kept - within, rate) - width * kept * mean
            mean = within + kept * mean
        return np.where(leaving[:, -1] > 0, mean, np.inf), slope @ applies * rates
