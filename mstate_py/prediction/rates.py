"""The seam between a model and prediction: what its hazards are, and how uncertain."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..core.aliases import Data, PerRow
from ..core.arrays import Floats, Ints
from ..cox.baseline import Baseline, checked_risk
from .cohort import Cohort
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

    def read(self, patients: Data, id: PerRow | None = None, path: str | None = None) -> Cohort:
        """Code the patients."""
        return Cohort.read(self.structure, patients, id, path)

    def kinds(self, cohort: Cohort) -> Ints:
        """Return a code from 0 for each patient, which is equal where their baselines are."""
        return cohort.stratum

    def hazards(self, cohort: Cohort, patient: int, times: Floats) -> list[Baseline | None]:
        """Return each transition's baseline for patients of one's kind; None if it has no hazard.

        ``times`` holds all the landmarks and horizons at hand. Transitions that share the errors
        of their jumps get the same object.
        """
        stratum = int(cohort.stratum[patient])
        return [self.baselines.get((group, stratum)) for group in self.structure.baseline]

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
    """``sigma``, the covariance of the parameters; or, for simulation, other likely ``refits``."""

    sigma: Floats
    refits: Sequence[Rates] = ()

    @classmethod
    def none(cls, rates: Rates) -> "Uncertainty":
        return cls(np.zeros((len(rates.beta), len(rates.beta))))
