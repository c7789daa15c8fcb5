"""The seam between a model and prediction: what its hazards are, and how uncertain."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..core.aliases import Data, PerRow
from ..core.arrays import Floats, Ints, offsets, ratio, root
from ..core.times import is_after
from ..cox.baseline import Baseline, checked_risk
from ..cox.influence import Influence
from .cohort import Cohort
from .questions import Questions
from .structure import Structure


@dataclass(frozen=True)
class Rates:
    """A fitted model without its data: over each step, a hazard adds exp(β'z) × its baseline's.

    ``beta`` holds all parameters, the coefficients first. ``baselines`` has one for each group of
    transitions and stratum. A model whose steps are other than these overrides ``hazards``.
    """

    structure: Structure
    beta: Floats
    baselines: Mapping[tuple[int, int], Baseline]

    is_smooth: ClassVar[bool] = False
    """Whether the steps are a grid that ``hazards`` fits to the times asked for."""

    @property
    def covariates(self) -> list[str]:
        """The data columns that a prediction reads."""
        return self.structure.covariates

    def read(self, patients: Data, id: PerRow | None = None, path: str | None = None) -> Cohort:
        """Code the patients."""
        return Cohort.read(self.structure, patients, id, path)

    def at_landmarks(self, cohort: Cohort, asked: Questions) -> tuple[Cohort, Questions]:
        """Code the patients anew, if that depends on the landmark. The jobs keep their order."""
        return cohort, asked

    def kinds(self, cohort: Cohort) -> Ints:
        """Return a code from 0 for each patient, which is equal where their baselines are."""
        return cohort.stratum

    def hazards(self, cohort: Cohort, patient: int, times: Floats) -> list[Baseline | None]:
        """Return each transition's baseline for patients of one's kind; None if it has no hazard.

        ``times`` holds the landmarks, horizons and changes of covariates at hand, on the hazards'
        own clock. Transitions that share the errors of their jumps get the same object.
        """
        keys = self.structure.baseline_keys(int(cohort.stratum[patient]))
        return [self.baselines.get(key) for key in keys]

    def offset(self, k: int, cohort: Cohort, rows: Ints) -> Floats:
        """Return what some rows add to the log hazard of a transition, besides β'z."""
        return cohort.offset[rows]

    def every_time(self, cohort: Cohort, first: float, last: float) -> Floats:
        """Return the times at which a prediction can change; if there are none, an even grid."""
        if self.is_smooth or not self.structure.is_markov:
            return np.linspace(first, max(last, first), 101)
        strata = set(cohort.stratum.tolist())
        strata |= {own[q] for own in self.structure.own_strata for q in strata}
        times = np.concatenate([b.time for (_, q), b in self.baselines.items() if q in strata])
        return np.unique(
            np.concatenate(
                [[first, max(last, first)], times[is_after(times, first) & (times < last)]]
            )
        )

    @cached_property
    def slots(self) -> dict[tuple[int, int], slice]:
        """Where each baseline's jumps lie, when those of all are put end to end."""
        ends = offsets([len(baseline.time) for baseline in self.baselines.values()])
        return {key: slice(ends[i], ends[i + 1]) for i, key in enumerate(self.baselines)}

    @cached_property
    def relative_errors(self) -> Floats:
        """The standard error of each jump's logarithm, for known β."""
        parts = [ratio(root(each.variance), each.hazard) for each in self.baselines.values()]
        return np.concatenate([np.zeros(0), *parts])

    def centred(self, k: int, baseline: Baseline, values: Floats) -> Floats:
        """Turn rows of the design into a transition's covariates, in its baseline's columns."""
        own = self.structure.acting_on[k]
        z = np.tile(-baseline.centre, (len(values), 1))
        z[:, np.searchsorted(baseline.columns, own)] += values[:, self.structure.column_of[own]]
        return z

    def risk(self, baseline: Baseline, z: Floats, offset: Floats) -> Floats:
        """Return what multiplies a baseline for these covariates."""
        return checked_risk(
            np.einsum("ij,j->i", z, self.beta[baseline.columns]) + offset - baseline.offset
        )


@dataclass(frozen=True)
class Uncertainty:
    """How uncertain some rates are.

    ``sigma`` is the covariance of the parameters, of which the baselines' jumps are independent;
    unless each cluster's ``influence`` takes the place of both. A simulation uses the ``refits``.
    """

    sigma: Floats
    influence: Influence | None = None
    refits: Sequence[Rates] = ()

    def terms(self, rates: Rates, by_slot: Floats, by_parameter: Floats) -> Floats:
        """Return errors as independent terms, from derivatives by log jumps and by parameters."""
        width = int(np.prod(by_slot.shape[1:]))
        by_slot, by_parameter = (each.reshape(len(each), width) for each in (by_slot, by_parameter))
        if self.influence is not None:
            return self.influence(by_slot, by_parameter)
        return np.vstack([rates.relative_errors[:, None] * by_slot, self.root @ by_parameter])

    @cached_property
    def root(self) -> Floats:
        """A matrix whose cross-product is ``sigma``."""
        scale = root(self.sigma.diagonal()) + (self.sigma.diagonal() <= 0)
        sizes, directions = np.linalg.eigh(self.sigma / np.outer(scale, scale))
        return (directions * root(sizes)).T * scale
