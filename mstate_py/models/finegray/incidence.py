"""A subdistribution hazard, from which the cumulative incidence is F = 1 - exp(-Λ)."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...compute.orders import distinct_rows
from ...core.aliases import Data, PerRow
from ...core.arrays import Floats, Ints
from ...cox.baseline import Baseline
from ...formulas.design import Design
from ...prediction.cohort import Cohort
from ...prediction.rates import Rates
from ...prediction.structure import Structure
from .time_effects import TimeEffects

Reduction = Callable[[pd.DataFrame], Floats]


@dataclass(frozen=True)
class Subdistribution(Rates):
    """The hazard of a cause, in each stratum. Effects ``over_time`` come last in β.

    ``reduction`` turns patients into a further known factor for each jump.
    """

    over_time: TimeEffects | None = None
    reduction: Reduction | None = None

    @classmethod
    def of(
        cls,
        cause: str,
        design: Design,
        baseline: Baseline,
        beta: Floats,
        over_time: TimeEffects | None = None,
        reduction: Reduction | None = None,
    ) -> "Subdistribution":
        form = Structure.of_one_event((f"not {cause}", cause), design, (), [baseline.last_time])
        return cls(replace(form, cause=cause), beta, {(0, 0): baseline}, over_time, reduction)

    def __setstate__(self, state: dict[str, object]) -> None:
        """Unpickle, also from a release that kept the arguments of ``of``, and ``sigma``."""
        is_earlier = state.pop("sigma", None) is not None
        vars(self).update(vars(self.of(**state)) if is_earlier else state)  # type: ignore[arg-type]

    def read(self, patients: Data, id: PerRow | None = None, path: str | None = None) -> Cohort:
        """Code the patients, with the covariates of any effects over time after the others."""
        cohort = super().read(patients, id, path)
        if self.over_time is None or path is not None:
            return cohort
        design = self.over_time.design
        scales = design.matrix(design.scope(cohort.frame, cohort.subjects))
        return replace(cohort, values=np.hstack([cohort.values, scales]))

    def kinds(self, cohort: Cohort) -> Ints:
        fixed = len(self.structure.design.columns) * (self.reduction is None)
        return distinct_rows(np.column_stack([cohort.stratum, cohort.values[:, fixed:]]))[0]

    def hazards(self, cohort: Cohort, patient: int, times: Floats) -> list[Baseline | None]:
        key, fixed = (0, int(cohort.stratum[patient])), len(self.structure.design.columns)
        if (baseline := self.baselines.get(key)) is None:
            return [None]
        changing = np.zeros(baseline.slope.shape)
        if self.over_time is not None:
            changing[:, fixed:] = (
                self.over_time.basis[self.slots[key]] * cohort.values[patient, fixed:]
            )
        factor = np.exp(changing @ self.beta)
        if self.reduction is not None:
            factor = factor * self.reduction(cohort.frame.take([patient]))[0]
        slope = factor[:, None] * (baseline.slope + changing * baseline.hazard[:, None])
        hazard, variance = factor * baseline.hazard, factor**2 * baseline.variance
        return [replace(baseline, hazard=hazard, variance=variance, slope=slope)]
