"""Smooth or piecewise-constant hazards, as steps on a grid that fits the question.

The times asked for and the hazards' break points are edges of cells, and a cell's jump is the exact
increase of the cumulative hazard. A small cell is taken one transition at a time, there and back,
which is of second order like its matrix exponential and far quicker. Probabilities come within
0.0001 of the exact solution, and times in state within that share of the whole span asked for.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from ..compute.orders import distinct_rows
from ..core.arrays import Floats, Ints, offsets, ratio, running_total
from ..core.errors import MstateError
from ..core.times import RELATIVE_TOLERANCE
from ..cox.baseline import Baseline, checked_risk
from .cohort import Cohort
from .rates import Rates

_LARGEST_HAZARD = 1e12
"""Past this cumulative hazard, rounding would spoil the matrix exponential."""
_LARGEST_SPLIT = 0.1
"""A cell with a larger jump is one step, since the order of its transitions would matter."""
_MOST_CELLS, _MOST_PIECES = 500_000, 24


class Cumulative(NamedTuple):
    """A cumulative hazard at some times, and its ``slope``: times × the parameters ``columns``."""

    value: Floats
    columns: Ints
    slope: Floats


class Fineness(NamedTuple):
    """How small cells are: the largest ``jump``, and the largest difference between its halves.

    Once a hazard has added up to ``plateau``, the cells far from any time asked for may grow: their
    jump is then the share ``growth`` of the hazard that lies between them and that time.
    """

    jump: float
    unevenness: float
    plateau: float
    growth: float


SOLVING = Fineness(jump=0.025, unevenness=4e-5, plateau=20.0, growth=0.03)
SAMPLING = Fineness(jump=0.002, unevenness=4e-5, plateau=0.0, growth=0.004)
"""For paths and tables of hazards, in which a cell's events all happen at one time."""


@dataclass(frozen=True, kw_only=True)
class SmoothRates(Rates, ABC):
    """Rates whose baselines are formulas. A subclass gives ``cumulative``, and any ``breaks``.

    The baselines hold for covariates at ``centre``, which has an entry for each coefficient. The
    structure's ``form`` must be 'exponential'. A draw of the parameters keeps the ``fitted`` grid.
    """

    centre: Floats
    baselines: dict[tuple[int, int], Baseline] = field(default_factory=dict)
    fitted: "SmoothRates | None" = None

    is_smooth: ClassVar[bool] = True

    @abstractmethod
    def cumulative(self, k: int, stratum: int, times: Floats) -> Cumulative | None:
        """Return transition k's cumulative baseline hazard, from any origin; None if it has none.

        Where it falls, the hazard is taken to be zero.
        """

    def breaks(self, stratum: int) -> Floats:
        """Return the times at which some hazard jumps or changes its formula."""
        return np.zeros(0)

    def drawn(self, beta: Floats) -> Self:
        """Return the same with other parameters."""
        return replace(self, beta=beta, fitted=self)

    def kinds(self, cohort: Cohort) -> Ints:
        """Patients of one stratum share a grid if their largest hazards are of a size."""
        levels = np.maximum.reduceat(self._levels(cohort, slice(None)), cohort.first)
        return distinct_rows(np.column_stack([cohort.stratum, levels]))[0]

    def hazards(self, cohort: Cohort, patient: int, times: Floats) -> list[Baseline | None]:
        is_solved, stratum = self.structure.is_markov, int(cohort.stratum[patient])
        asked = _apart(np.append(times, [0.0] * (self.structure.clock == "reset")))
        edges, largest = (self.fitted or self).grid(
            cohort, patient, asked, SOLVING if is_solved else SAMPLING
        )
        room, n = _room_for_steps(edges, asked), self.structure.tmat.n_transitions
        is_split = (largest <= _LARGEST_SPLIT) & is_solved
        found: list[Baseline | None] = []
        # The transitions go in order of size, so that their numbers play no part.
        for k, rank in enumerate(np.argsort(np.argsort(self._sizes(stratum))).tolist()):
            # All but one take half their jump on the way there, and half on the way back.
            parts = 1 + (is_split & (rank > 0))
            cell = np.repeat(np.arange(len(parts)), parts)
            way = np.where(np.diff(cell, prepend=-1), -1, 1) * is_split[cell]
            place = 0.5 + way * rank / (2 * n - 1)
            time = room[cell, 0] + place * (room[cell, 1] - room[cell, 0])
            found.append(self.steps(k, stratum, edges, cell, time))
        return found

    def steps(
        self, k: int, stratum: int, edges: Floats, cell: Ints, time: Floats
    ) -> Baseline | None:
        """Share each cell's increase of a cumulative hazard among the steps that lie in it."""
        if (curve := self.cumulative(k, stratum, edges)) is None:
            return None
        own, increase = self.structure.acting_on[k], np.diff(curve.value)[cell]
        columns, share = np.union1d(own, curve.columns), (increase > 0) / np.bincount(cell)[cell]
        slope, centre = np.zeros((len(cell), len(columns))), np.zeros(len(columns))
        by_parameter = np.diff(curve.slope, axis=0)[cell] * share[:, None]
        slope[:, np.searchsorted(columns, curve.columns)] = by_parameter
        centre[np.searchsorted(columns, own)] = self.centre[own]
        zeros = np.zeros(len(cell))
        return Baseline(
            time=time,
            hazard=increase * share,
            variance=zeros,
            columns=columns,
            slope=slope,
            centre=centre,
            offset=0.0,
            last_time=float(edges[-1]),
            events=zeros,
            at_risk=zeros,
        )

    def grid(
        self, cohort: Cohort, patient: int, asked: Floats, fineness: Fineness
    ) -> tuple[Floats, Floats]:
        """Return the edges of cells between ascending times, and a bound on each cell's jumps."""
        stratum, first = int(cohort.stratum[patient]), cohort.first[patient]
        rows = slice(first, first + cohort.n_rows[patient])
        with np.errstate(all="ignore"):
            totals = np.diff(self._values(stratum, asked[[0, -1]]), axis=0)[0]
            totals = totals * self._risks(cohort, rows).max(axis=0)
        if not (is_sound := np.abs(totals) < _LARGEST_HAZARD).all():
            raise MstateError(
                f"By time {asked[-1]:g} the cumulative hazard of "
                f"{self.structure.tmat.graph.labels[int(np.argmin(is_sound))]} is over "
                f"{_LARGEST_HAZARD:g} for {cohort.subjects.name(np.array([patient]))}. Ask for "
                "earlier times, and check the units of the times and covariates."
            )
        highest = ratio(2.0 ** self._levels(cohort, rows).max(), self._sizes(stratum))
        breaks = np.append(self.breaks(stratum), np.linspace(asked[0], asked[-1], 17))
        edges = np.union1d(asked, np.clip(breaks, asked[0], asked[-1]))
        return _refined(lambda t: self._values(stratum, t) * highest, edges, asked, fineness)

    def _values(self, stratum: int, times: Floats) -> Floats:
        """Return times × transitions of cumulative baseline hazards."""
        curves = (self.cumulative(k, stratum, times) for k in range(len(self.structure.baseline)))
        return np.column_stack([0 * times if each is None else each.value for each in curves])

    def _sizes(self, stratum: int) -> Floats:
        """Return what each baseline adds up to over follow-up."""
        if stratum not in self._known_sizes:
            first = self.structure.first_entry[stratum] if self.structure.first_entry else 0.0
            values = self._values(stratum, np.linspace(first, self.structure.follow_up[stratum], 5))
            self._known_sizes[stratum] = np.abs(np.diff(values, axis=0)).sum(axis=0)
        return self._known_sizes[stratum]

    @cached_property
    def _known_sizes(self) -> dict[int, Floats]:
        return {}

    def _risks(self, cohort: Cohort, rows: slice) -> Floats:
        """Return rows × transitions of relative risks, for an average time of entry."""
        structure, values = self.structure, cohort.values[rows]
        effects = np.zeros((values.shape[1], len(structure.baseline)))
        at_centre = np.zeros(len(structure.baseline))
        for k, own in enumerate(structure.acting_on):
            for j in own.tolist():
                if not structure.follows_entry(k, structure.coefficients[j].column):
                    effects[structure.column_of[j], k] += self.beta[j]
                    at_centre[k] += self.beta[j] * self.centre[j]
        return checked_risk(values @ effects - at_centre + cohort.offset[rows, None])

    def _levels(self, cohort: Cohort, rows: slice) -> Floats:
        """Return the power of two that bounds each row's cumulative hazards over follow-up."""
        row_numbers = np.arange(*rows.indices(len(cohort.values)))
        patients = np.searchsorted(cohort.first, row_numbers, side="right") - 1
        strata, which = np.unique(cohort.stratum[patients], return_inverse=True)
        sizes = np.array([self._sizes(stratum) for stratum in strata.tolist()])[which]
        return np.ceil(np.log2((self._risks(cohort, rows) * sizes).max(axis=1, initial=0.5)))


def _margin(asked: Floats) -> float:
    """Return a distance at which no step is taken to be tied with one of these times."""
    return 1.5 * RELATIVE_TOLERANCE * float(np.abs(asked).max())


def _apart(times: Floats) -> Floats:
    """Sort times, and drop those that leave no room for steps after the one before."""
    times = np.unique(times)
    return times[np.diff(times, prepend=-np.inf) > 3 * _margin(times)]


def _refined(
    cumulative: Callable[[Floats], Floats], edges: Floats, asked: Floats, fineness: Fineness
) -> tuple[Floats, Floats]:
    """Cut cells until all are fine enough. Returns the edges, and each cell's largest jump."""
    values, middles = cumulative(edges), cumulative((edges[:-1] + edges[1:]) / 2)
    for remaining in range(35, -1, -1):
        early, late = np.maximum(middles - values[:-1], 0), np.maximum(values[1:] - middles, 0)
        jump, width = early + late, np.diff(edges)
        slack = _slack(jump, np.searchsorted(edges, asked), fineness)
        excess = np.maximum(
            jump / (slack * fineness.jump),
            np.sqrt(np.abs(early - late) / (np.maximum(slack / 8, 1) * fineness.unevenness)),
        ).max(axis=1)
        pieces = np.where(excess > 1, np.minimum(1.15 * excess + 1, _MOST_PIECES), 1).astype(
            np.int64
        )
        pieces[width < 1e-13 * np.abs(edges[1:])] = 1
        if not remaining or (pieces == 1).all():
            break
        if pieces.sum() > _MOST_CELLS:
            raise MstateError(
                f"The hazards are so large that {len(asked):,} times would take over "
                f"{_MOST_CELLS:,} steps. Ask for fewer or earlier times."
            )
        cell = np.repeat(np.arange(len(pieces)), pieces)
        share = (np.arange(len(cell)) - offsets(pieces)[cell]) / pieces[cell]
        # A hazard that may be infinite at 0 gets cells that halve towards it.
        at_pole = ((edges[:-1] == 0) & (early > 1.1 * late).any(axis=1))[cell] & (share > 0)
        share[at_pole] = 2.0 ** ((share - 1) * pieces[cell])[at_pole]
        edges, is_cut = np.append(edges[cell] + share * width[cell], edges[-1]), pieces[cell] > 1
        values, middles = values[np.append(cell, -1)], middles[cell]
        left, right = edges[:-1][is_cut], edges[1:][is_cut]
        both = cumulative(np.append(left, (left + right) / 2))
        values[:-1][is_cut], middles[is_cut] = both[: len(left)], both[len(left) :]
    return edges, jump.max(axis=1)


def _slack(jump: Floats, stops: Ints, fineness: Fineness) -> Floats:
    """Return by what factor each cell's jumps may be larger, for being far from the ``stops``."""
    total = running_total(jump)
    span = np.repeat(np.arange(len(stops) - 1), np.diff(stops))
    before, after = total[stops[span]], total[stops[span + 1]]
    distance = np.minimum(total[:-1] - before, after - total[1:])
    beyond = distance - fineness.plateau * ratio(after - before, total[-1])
    return np.maximum(fineness.growth * beyond / fineness.jump, 1)


def _room_for_steps(edges: Floats, asked: Floats) -> Floats:
    """Return each cell's ends, moved by a rounding error so that its steps have distinct times.

    Near a hazard that is infinite at 0, cells are so thin that they would count as tied with 0.
    """
    stops, margin = np.searchsorted(edges, asked), _margin(asked)
    span = np.repeat(np.arange(len(asked) - 1), np.diff(stops))[:, None]
    ends = np.arange(len(edges) - 1)[:, None] + np.arange(2)
    squeezed = (edges[ends] - asked[span]) * (1 - 2 * margin / np.diff(asked)[span])
    return asked[span] + squeezed + margin * (1 + (ends - stops[span]) / np.diff(stops)[span])
