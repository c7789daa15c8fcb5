"""The chance of staying under observation, and how each subject moves its estimate.

Times are positions on a grid. A subject's weight covers the censorings at the first ``steps`` of
these. At one time, absorption comes before censoring.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..core.arrays import Bools, Floats, Ints, ratio, running_total
from ..core.errors import MstateError, collect_warnings, warn
from ..cox.influence import Influence
from ..curves.censoring import Observation
from ..models.cox.coxph import coxph
from ..models.cox.model import CoxModel


def _beyond(steps: Ints, values: Floats, n_steps: int) -> Floats:
    """For each step, sum the values of the subjects whose weights cover it."""
    return np.cumsum(np.bincount(steps, values, n_steps + 1)[::-1], dtype=float)[::-1][1:]


@dataclass(frozen=True)
class KaplanMeier:
    """The reverse Kaplan-Meier estimate."""

    end: Ints
    is_censored: Bools
    weight: Floats
    curve: Observation

    @classmethod
    def of(cls, end: Ints, is_censored: Bools, weight: Floats) -> "KaplanMeier":
        curve = Observation.of(int(end.max()) + 1, None, end, is_censored, weight)
        return cls(end, is_censored, weight, curve)

    def inverse(self, steps: Ints) -> Floats:
        """Return one over each subject's chance of being uncensored."""
        return 1 / self.curve.uncensored[steps]

    def influence(self, steps: Ints, by_log_inverse: Floats) -> Floats:
        """Return each subject's influence on a score, through everyone's ``inverse``."""
        at_risk, censored = self.curve.at_risk, self.curve.censored
        by_censoring = ratio(_beyond(steps, by_log_inverse, len(at_risk)), at_risk - censored)
        by_exposure = running_total(by_censoring * ratio(censored, at_risk))
        own = self.is_censored * by_censoring[self.end]
        return self.weight * (own - by_exposure[self.end + self.is_censored])


@dataclass(frozen=True)
class _Stratum:
    """Some subjects with their covariates and risks, and their baseline's jumps and slopes."""

    subjects: Ints
    z: Floats
    risk: Floats
    time: Floats
    hazard: Floats
    slope: Floats

    def jumps(self, steps: Ints) -> Ints:
        return np.searchsorted(self.time, 2 * steps[self.subjects])


@dataclass(frozen=True)
class CoxCensoring:
    """A Cox model of censoring, in which the chance of being uncensored is exp(-Λ)."""

    strata: list[_Stratum]
    of_fit: Influence

    @classmethod
    def of(
        cls,
        end: Ints,
        is_censored: Bools,
        weight: Floats,
        given: str | CoxModel,
        covariates: pd.DataFrame,
        ids: pd.Index,
    ) -> "CoxCensoring":
        formula, ties = (given, "efron") if isinstance(given, str) else (given.formula, given.ties)
        response = {"(end)": 2 * end + is_censored, "(censored)": is_censored}
        rows = covariates.assign(**response, id=ids)
        formula = f"Surv(`(end)`, `(censored)`) ~ {formula.rpartition('~')[2]}"
        try:
            with collect_warnings() as messages:
                fit = coxph(formula, rows, ties, weight, robust=True).inner
            if fit.fitted_rows().cluster is not None:
                raise MstateError("Give the cluster as cluster=, not in the formula.")
            coded = fit.rates.read(rows)
        except MstateError as error:
            raise MstateError(f"In the model of censoring: {error}") from None
        for message in messages:
            warn(f"In the model of censoring: {message}")
        strata = []
        for (_, stratum), baseline in fit.rates.baselines.items():
            own = np.flatnonzero(coded.stratum == stratum)
            z = fit.rates.centred(0, baseline, coded.values[own])
            risk = fit.rates.risk(baseline, z, coded.offset[own])
            strata.append(_Stratum(own, z, risk, baseline.time, baseline.hazard, baseline.slope))
        assert fit.influence is not None
        return cls(strata, fit.influence)

    def inverse(self, steps: Ints) -> Floats:
        hazard = np.zeros(len(steps))
        for each in self.strata:
            hazard[each.subjects] = each.risk * running_total(each.hazard)[each.jumps(steps)]
        return np.exp(hazard)

    def influence(self, steps: Ints, by_log_inverse: Floats) -> Floats:
        by_slot, by_coefficient = [], np.zeros(self.of_fit.on_beta.shape[1])
        for each in self.strata:
            jumps, pull = each.jumps(steps), by_log_inverse[each.subjects] * each.risk
            by_jump = _beyond(jumps, pull, len(each.hazard))
            by_slot.append(by_jump * each.hazard)
            by_coefficient += by_jump @ each.slope
            by_coefficient += (pull * running_total(each.hazard)[jumps]) @ each.z
        return self.of_fit(np.concatenate(by_slot), by_coefficient)
