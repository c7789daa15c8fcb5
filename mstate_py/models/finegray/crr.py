"""Fine and Gray's regression, without expanding the data."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ...compute.orders import Slots, codes_as_met, stable_order
from ...compute.parallel import in_threads
from ...core.aliases import Data, Level, PerRow
from ...core.arguments import public
from ...core.arrays import Floats, Ints
from ...core.display import Report, chi_square_line
from ...core.errors import MstateError, whole_number
from ...core.tables import vector
from ...cox.baseline import baselines_of
from ...cox.fitted import Fitted
from ...cox.influence import Influence
from ...cox.layout import FollowUp
from ...cox.likelihood import Likelihood, RiskSets, likelihood_of
from ...cox.newton import MAX_ITERATIONS, maximise
from ...cox.regression import Regression
from ...cox.residuals import FittedRows, sandwich
from ...curves.causes import Causes
from ...formulas.design import Design, design_matrix, design_values, offset_of, strata_of
from ...formulas.sample import Sample
from ...formulas.scope import Scope
from ...prediction.predictor import Predictor
from ...prediction.rates import Uncertainty
from ...prediction.request import Request
from ...prediction.structure import Structure
from ...prepare.columns import read_ids
from .expansion import entries
from .incidence import Subdistribution
from .reading import Reading
from .risk_sets import ExtendedRiskSets
from .time_effects import TimeEffects, TimeFunctions


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedFineGray(Fitted):
    """A fit with its hazard, and the extended risk sets if it has its rows."""

    rates: Subdistribution
    risk_sets: ExtendedRiskSets | None
    reading: Reading | None = None

    @cached_property
    def influence(self) -> Influence | None:
        if self.rows is None or self.risk_sets is None or not self.rows.is_robust:
            return None
        sets = list(self.rows.likelihood.at(self.solution.beta))
        return self.risk_sets.influence(sets, self.solution.variance, self.rows.unit)

    def score_variance(self, scale: Floats, adjustment: Floats) -> Floats:
        sets, width = list(self.fitted_rows().likelihood.at(self.solution.beta)), len(self.names)
        assert self.risk_sets is not None
        scores = self.risk_sets.scores(sets, width, scale)
        scores -= adjustment @ self.risk_sets.scores(sets, width)
        return scores @ scores.T


@dataclass(frozen=True, repr=False, eq=False)
class FineGrayFit(Regression, Predictor):
    """A fitted Fine-Gray model; the result of ``crr``. ``cox_zph(fit)`` checks its proportionality.

    ``anova(fit)`` tests each whole term.

    ``coef`` holds log subdistribution hazard ratios, and ``loglik`` the pseudo log likelihood. It
    predicts the cause's incidence from the start, so its tables have ``state`` for from, to and s.

    Examples
    --------
    >>> fit = ms.crr("Surv(time, status) ~ ccr5", ms.datasets.load("aidssi"), cause=1)
    >>> fit.predict(pd.DataFrame({"ccr5": ["WW", "WM"]}), times=10).round(3)
       subject state  time  probability     se  lower  upper
    0        0     1  10.0        0.380  0.032  0.319  0.445
    1        1     1  10.0        0.161  0.042  0.094  0.260
    """

    n_competing: int
    inner: FittedFineGray

    @property
    def cause(self) -> str:
        """The cause whose incidence is modelled."""
        return self.tmat.states[1]

    @property
    def _ratio_name(self) -> str:
        return "Subdistribution hazard ratio"

    def _uncertainty(self, request: Request) -> Uncertainty:
        return Uncertainty(self.inner.variance, self.inner.influence)

    def _report(self) -> Report:
        sizes = self._size_lines()
        sizes[0] += f", {self.n_competing:,} competing events"
        report: Report = [f"Fine-Gray model for cause {self.cause}: {self.formula}", *sizes]
        if not self.inner.names:
            return report
        wald = chi_square_line("Wald test", self.inner.wald, int(self.inner.solution.active.sum()))
        table = self.summary().drop(columns="naive_se").rename_axis(None)
        return [*report, "", table, "", *self._trouble_lines(), wald]


def require_right_censored(sample: Sample, caller: str) -> None:
    """Refuse (start, stop] data and strata, which the reduction factor does not cover."""
    if sample.start is not None or sample.formula.strata:
        raise MstateError(
            f"{caller} takes Surv(time, status) without strata(). For late entry or strata, "
            "use crr."
        )


@public
def crr(
    formula: str,
    data: Data,
    cause: Level = 1,
    cencode: Level | None = 0,
    cengroup: PerRow | None = None,
    weights: PerRow | None = None,
    *,
    tf: TimeFunctions | None = None,
    subset: PerRow | None = None,
    cluster: PerRow | None = None,
    maxiter: int = MAX_ITERATIONS,
    robust: bool | None = None,
    id: PerRow | None = None,
) -> FineGrayFit:
    """Fit proportional subdistribution hazards, with Fine and Gray's variance.

    Parameters
    ----------
    formula : str
        ``Surv(time, status) ~ covariates``, where the status holds the causes.
        ``Surv(start, stop, status)`` allows late entry, and ``strata()`` gives each stratum its own
        baseline. With either, the coefficients are those of ``finegray`` followed by ``coxph`` with
        Breslow's ties, and the variance allows for the estimated weights.
    cause, cencode : values of the status
        The cause of interest, and the code for censoring (None if there is none).
    maxiter : int
        The most Newton steps.
    cengroup : column name or values
        Groups whose censoring distributions are estimated apart; by default the strata. One value,
        such as 0, lets small strata share a distribution.
    tf : dict
        Adds terms times functions of time: ``{"sex": "log(t)"}``, or a Python function. The time
        of the fit then grows with the number of distinct values of those terms.
    weights, subset, cluster, robust
        As in ``coxph``. The coefficients always have Fine and Gray's sandwich variance.
    id : column name or values
        Needed where a subject has several rows. After a competing event, the last one holds.

    Examples
    --------
    >>> ms.crr("Surv(time, status) ~ ccr5", ms.datasets.load("aidssi"), cause=1)
    Fine-Gray model for cause 1: Surv(time, status) ~ ccr5
    324 rows, 113 events, 107 competing events
    Left out: 5 rows with missing values
    <BLANKLINE>
              coef     se       z       p hazard_ratio  lower  upper
    ccr5WM -1.0043 0.2950 -3.4040 0.00066       0.3663 0.2054 0.6531
    <BLANKLINE>
    Wald test: 11.59 on 1 df, p = 0.00066
    """
    sample, changing = Sample(formula, data, subset, weights), TimeEffects.formulas(tf)
    parsed, scope = sample.formula, sample.scope
    sample.drop_incomplete(expression for terms, _ in changing for expression in terms.covariates)
    clusters, group = sample.read_clusters(cluster, parsed), _censoring_groups(sample, cengroup)
    causes = Causes.read(sample, cencode)
    code, used = causes.find(cause), sample.used
    design = Design.learn(parsed, scope, used)
    strata = strata_of(parsed.strata, scope)
    stratum = None if strata is None else strata.codes
    # In order of time, the sums over subjects and those over times can run side by side.
    rows = np.flatnonzero(used)
    rows = rows.take(stable_order(sample.stop[rows]))
    event, offset = causes.codes == code, offset_of(parsed.offsets, scope)
    follow = FollowUp(
        sample.grid, sample.start, sample.stop, event, sample.weights, offset, stratum
    ).take(rows)
    competing = causes.competing(code)[rows]
    clusters = None if clusters is None else clusters[rows]
    group, entry, subject = _subjects(sample, causes, id, stratum if group is None else group, rows)
    risk_sets = ExtendedRiskSets.of(follow, competing, group, clusters, robust, entry, subject)

    event_codes = Slots(follow.stop[follow.event], len(sample.grid), len(rows)).codes
    time_effects = TimeEffects.learn(changing, scope, used, sample.grid[event_codes])
    names = (*(column.name for column in design.columns), *time_effects.names)
    likelihood = _likelihood(risk_sets, scope, rows, design, time_effects, event_codes)
    solution = maximise(
        likelihood, np.zeros(len(names)), likelihood.events, whole_number("maxiter", maxiter)
    )
    solution.warn_of_trouble(names)

    fitted = FittedRows(likelihood, sample.data.index[rows], clusters, follow, subject, robust)
    sets = list(likelihood.at(solution.beta))
    variance = sandwich(solution.variance, risk_sets.scores(sets, len(names)))
    labels = () if strata is None else tuple(strata.labels)
    rates = _rates(causes.labels[code], design, labels, fitted, sets, solution.beta)
    if tf:
        slots = np.concatenate([each.component.slot_code for each in sets])
        basis = time_effects.basis[np.searchsorted(event_codes, slots)]
        rates = replace(rates, over_time=replace(time_effects, basis=basis))
    return FineGrayFit(
        formula=parsed.text,
        n=len(rows),
        n_events=int(event.sum()),
        n_competing=int(competing.sum()),
        inner=FittedFineGray(
            left_out=sample.left_out,
            names=names,
            terms=(*(column.term for column in design.columns), *time_effects.names),
            solution=solution,
            robust=variance,
            rows=fitted,
            notes=fitted.notes,
            rates=rates,
            risk_sets=risk_sets,
            reading=Reading.of(cencode, causes, id, cluster),
        ),
    )


def _likelihood(
    risk_sets: ExtendedRiskSets,
    scope: Scope,
    rows: Ints,
    design: Design,
    time_effects: TimeEffects,
    event_codes: Ints,
) -> Likelihood:
    """Lay out the covariates of some rows, which are in the order of the risk sets' subjects."""
    basis = np.zeros((len(risk_sets.follow.grid), len(time_effects.names)))
    basis[event_codes] = time_effects.basis
    values = in_threads(
        lambda values: values.take(rows), design_values(design.columns, scope), len(rows)
    )
    scales = design_matrix(time_effects.design.columns, scope)[rows]
    parts = risk_sets.parts(values, scales, basis)
    return likelihood_of(parts, len(values) + len(time_effects.names), "breslow")


def _censoring_groups(sample: Sample, cengroup: PerRow | None) -> Ints | None:
    if cengroup is None:
        return None
    group = pd.factorize(vector(cengroup, sample.data, "cengroup"))[0]
    sample.drop(group < 0)
    return group


def _subjects(
    sample: Sample, causes: Causes, id: PerRow | None, group: Ints | None, rows: Ints
) -> tuple[Ints, Ints | None, Ints | None]:
    """Return, for some rows, the censoring group of a subject's last one and -1 for others; when
    the subject entered; and who it is, unless every row is a subject without a start."""
    entry, is_last = entries(sample, causes, id)
    codes = np.zeros(len(rows), np.int32) if group is None else pd.factorize(group[rows])[0]
    if entry is None:
        return codes, None, None
    if id is None:
        return codes, entry[rows], np.arange(len(rows))
    own = np.full(len(rows), -1)
    own[is_last[rows]] = pd.factorize(codes[is_last[rows]])[0]
    return own, entry[rows], codes_as_met(read_ids(id, sample.data).iloc[rows])


def _rates(
    cause: str,
    design: Design,
    strata: tuple[str, ...],
    fitted: FittedRows,
    risk_sets: list[RiskSets],
    beta: Floats,
) -> Subdistribution:
    """Return each stratum's hazard, which ends with its subjects' own follow-up."""
    follow, last = fitted.follow, np.full(max(len(strata), 1), np.nan)
    if follow.stratum is None:
        last[0] = follow.grid[follow.stop[-1]]
    else:
        np.fmax.at(last, follow.stratum, follow.grid[follow.stop])
    baselines = {
        (0, q): replace(baseline, last_time=float(last[q]))
        for sets in risk_sets
        for q, baseline in baselines_of(sets, fitted.is_sampled).items()
    }
    form = Structure.of_one_event((f"not {cause}", cause), design, strata, last.tolist())
    first = () if follow.start is None else follow.first_times(fitted.used, len(last))
    return Subdistribution(replace(form, cause=cause, first_entry=first), beta, baselines)
