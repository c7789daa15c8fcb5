"""A fitted Cox model of one event, and what it predicts."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ...core.aliases import Data, PerRow
from ...core.arrays import Floats, Ints, root, running_total
from ...core.display import named
from ...core.errors import MstateError, one_of, warn
from ...core.times import steps_until
from ...cox.baseline import Baseline, all_baselines
from ...cox.formula import FittedFormula, FormulaFit
from ...cox.penalised_fit import PenalisedFit
from ...formulas.sample import Sample
from ...prediction.answers import Answers
from ...prediction.groups import GroupedCohort, with_random_effects
from ...prediction.predictor import Predictor
from ...prediction.rates import Rates, Uncertainty
from ...prediction.request import Request
from ...prediction.structure import Structure
from .means import Means

STATES = ("event-free", "event")


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedCox(FittedFormula):
    """A fit whose hazards are worked out when first needed, or come from a file."""

    @cached_property
    def rates(self) -> Rates:
        width, n_strata = len(self.names), max(len(self.strata), 1)
        random = self.penalised.random if self.penalised else None
        own = self.baselines if random is None else self._baselines_at_zero()
        last = [own[q].last_time if q in own else np.nan for q in range(n_strata)]
        structure = Structure.of_one_event(STATES, self.design, self.strata, last)
        if (follow := self.fitted_rows().follow).start is not None:
            first = follow.first_times(self.fitted_rows().used, n_strata)
            structure = replace(
                structure, counts_zero=bool(np.nanmin(first) < 0), first_entry=first
            )
        baselines = {(0, q): baseline.widened(width) for q, baseline in own.items()}
        rates = Rates(structure, self.solution.beta, baselines)
        if random is None:
            return rates
        placings = [(term.expressions, (0,)) for term in random.terms]
        return with_random_effects(rates, random, placings, np.array([1.0, 0.0]))

    def _baselines_at_zero(self) -> dict[int, Baseline]:
        """Return the baselines of a group whose random effects are zero."""
        self.refuse_tt("Predicting")
        found = all_baselines(self.fitted_rows().likelihood, self.solution.beta, False)
        return {q: baseline for component in found for q, baseline in component.items()}

    @cached_property
    def means(self) -> Means:
        return Means.of(self.fitted_rows(), len(self.names), max(len(self.strata), 1))


@dataclass(frozen=True, repr=False, eq=False)
class CoxModel(FormulaFit, Predictor):
    """The result of ``coxph``: a ``CoxFit`` that predicts, as R's ``survfit`` does from one.

    It is a model of two states, 'event-free' and 'event', whose steps are exponential by default.

    Examples
    --------
    >>> fit = ms.coxph("Surv(futime, death) ~ age + sex", ms.datasets.load("mgus2"))
    >>> fit.predict({"age": 70, "sex": "F"}, times=120, to="event-free").round(3)
       subject        from          to    s   time  probability    se  lower  upper
    0        0  event-free  event-free  0.0  120.0        0.512  0.02  0.473   0.55
    """

    inner: FittedCox

    def linear_predictor(
        self, patients: Data, reference: str = "strata", *, id: PerRow | None = None
    ) -> pd.DataFrame:
        """Return subject, linear_predictor and its se: the log hazard ratio to a reference.

        As in R, ``reference`` is 'strata' for the means of the fitted rows in the patient's
        stratum, 'sample' for those of all rows, or 'zero'. Without strata, and for 'sample', a
        column that holds only 0, 1 and -1 has the reference 0. An offset counts from its mean.
        Random effects are left out; they are in ``random_effects``.
        """
        one_of("reference", reference, ("strata", "sample", "zero"))
        cohort = self.inner.rates.read(patients, id)
        means, z = self.inner.means, cohort.values
        if reference == "strata" and self.inner.strata:
            z = z - means.by_stratum[cohort.stratum]
        elif reference != "zero":
            z = z - means.sample
        value = z @ self.inner.solution.beta + cohort.offset - means.offset
        se = root(((z @ self.inner.variance) * z).sum(axis=1))
        return pd.DataFrame({"subject": cohort.labels, "linear_predictor": value, "se": se})

    def expected_events(self, patients: Data, *, id: PerRow | None = None) -> pd.DataFrame:
        """Return subject and expected: the cumulative hazard over each row's own follow-up.

        The rows need the columns of the formula's ``Surv()``, and fitted groups for random effects.
        """
        rates = self.inner.rates
        cohort = rates.read(patients, id)
        sample = Sample(self.formula.partition("~")[0] + "~ 1", cohort.frame)
        if not sample.used.all():
            raise MstateError(f"Surv() is missing for {cohort.subjects.name(~sample.used)}.")
        if isinstance(cohort, GroupedCohort) and (is_new := cohort.treatment > 0).any():
            raise MstateError(
                f"No random effect was estimated for {cohort.subjects.name(is_new)}. Name a fitted "
                "group, or use predict."
            )
        expected = np.zeros(len(cohort.labels))
        for q in np.unique(cohort.stratum).tolist():
            rows, baseline = np.flatnonzero(cohort.stratum == q), rates.baselines[0, q]
            by_time = running_total(baseline.hazard)[steps_until(baseline.time, sample.grid)]
            hazard = by_time[sample.stop[rows]]
            hazard -= 0 if sample.start is None else by_time[sample.start[rows]]
            z = rates.centred(0, baseline, cohort.values[rows])
            expected[rows] = hazard * rates.risk(baseline, z, rates.offset(0, cohort, rows))
        return pd.DataFrame({"subject": cohort.labels, "expected": expected})

    def basehaz(self, centered: bool = True) -> pd.DataFrame:
        """Return R's table of the cumulative baseline hazard: hazard, time and any strata.

        It is that of the reference 'sample' of ``linear_predictor``, or if not ``centered`` that
        of covariates at zero. There is a row for each time at which a row ends; from a loaded
        model, for each event time. Random effects are at zero.
        """
        inner, tables = self.inner, []
        reference = inner.means.sample * centered
        for (_, q), baseline in sorted(inner.rates.baselines.items(), key=lambda item: item[0]):
            times = baseline.time if inner.rows is None else self._times_in(q)
            hazard = running_total(baseline.hazard)[steps_until(baseline.time, times)]
            offset = np.full(1, inner.means.weighted_offset)
            hazard *= inner.rates.risk(baseline, reference[None] - baseline.centre, offset)
            tables.append(pd.DataFrame({"hazard": hazard, "time": times, "strata": q}))
        table = pd.concat(tables, ignore_index=True)
        strata: Ints = table.pop("strata").to_numpy()
        return table.assign(strata=named(strata, inner.strata)) if inner.strata else table

    def _times_in(self, stratum: int) -> Floats:
        follow, rows = self.inner.fitted_rows().follow, self.inner.fitted_rows().used
        rows = rows if follow.stratum is None else rows[follow.stratum[rows] == stratum]
        return follow.grid[np.unique(follow.stop[rows])]

    def _uncertainty(self, request: Request) -> Uncertainty:
        return Uncertainty(self.inner.variance, self.inner.influence)

    def _answers(self, request: Request) -> Answers:
        if (rows := self.inner.by_transition) is not None and rows["trans"].nunique() > 1:
            warn(
                "This fit covers several transitions, and its prediction takes one as if no other "
                "could happen. For the probabilities of states, use msfit and probtrans, or mscox."
            )
        return super()._answers(request)


@dataclass(frozen=True, repr=False, eq=False)
class PenalisedCox(PenalisedFit, CoxModel):
    """The result of ``coxme``, and of ``coxph`` with ``frailty()``, ``ridge()`` or ``pspline()``.

    Examples
    --------
    >>> fit = ms.coxph("Surv(futime, death) ~ sex + pspline(age, df=3)", ms.datasets.load("mgus2"))
    >>> fit.df.round(2).tolist()
    [1.0, 3.0]
    """

    inner: FittedCox
