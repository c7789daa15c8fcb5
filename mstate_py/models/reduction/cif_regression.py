"""Four routes from covariates to a cumulative incidence, behind one interface."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ...compute.orders import group_rows
from ...core.aliases import Data, Level, PerRow
from ...core.arguments import public
from ...core.arrays import ratio
from ...core.display import Report
from ...core.errors import MstateError, one_of
from ...cox.baseline import baselines_of
from ...cox.fitted import Fitted
from ...cox.layout import FollowUp, OverTime, Part
from ...cox.likelihood import TIES, likelihood_of
from ...cox.newton import maximise
from ...cox.regression import Regression
from ...curves.causes import Causes
from ...formulas.design import Design, columns_read, design_values
from ...formulas.sample import Sample
from ...prediction.predictor import Predictor
from ...prediction.rates import Rates, Uncertainty
from ...prediction.request import Request
from ...prepare.history import Stays
from ...prepare.long import build_long
from ...states.matrix import trans_comprisk
from ..finegray.crr import crr, require_right_censored
from ..finegray.incidence import Subdistribution
from ..finegray.reading import Reading
from ..finegray.time_effects import TimeFunctions
from ..multistate.model import MsCox
from ..multistate.mscox import mscox
from .estimate import estimate_reduction
from .result import ReductionFactor

METHODS = {
    "multistate": "cause-specific hazards of all causes",
    "reduction": "cause-specific hazard times the reduction factor",
    "finegray": "Fine-Gray",
    "offset": "Fine-Gray on the cause-specific risk sets",
}
_BEFORE_ZERO = -1.0


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedIncidence(Fitted):
    """A fit with the model that predicts for it."""

    model: Subdistribution | MsCox
    cause: str
    reading: Reading | None = None

    @cached_property
    def rates(self) -> Rates:
        if isinstance(self.model, Subdistribution):
            return self.model
        rates = self.model.inner.rates
        structure = replace(rates.structure, cause=self.cause, counts_zero=True)
        return replace(rates, structure=structure)


@dataclass(frozen=True, repr=False, eq=False)
class IncidenceFit(Regression, Predictor):
    """A model of one cause's incidence; the result of ``cif_regression``.

    ``coef`` holds the cause's log hazard ratios: cause-specific for 'multistate' and 'reduction',
    and of the subdistribution for 'finegray' and 'offset'. It predicts as a Fine-Gray fit does. The
    errors are the delta method's for 'multistate', and otherwise those of the paper's appendix,
    which take the reduction factor and the censoring weights as known.

    Attributes
    ----------
    cause, method : str
    reduction : ReductionFactor or None

    Examples
    --------
    >>> aidssi = ms.datasets.load("aidssi")
    >>> fit = ms.cif_regression("Surv(time, status) ~ ccr5", aidssi, 1, "offset")
    >>> fit.predict({"ccr5": "WM"}, times=10).round(3)
       subject state  time  probability     se  lower  upper
    0        0     1  10.0        0.161  0.043  0.093  0.264
    """

    cause: str
    method: str
    reduction: ReductionFactor | None
    inner: FittedIncidence

    @property
    def _ratio_name(self) -> str:
        is_cause_specific = self.method in ("multistate", "reduction")
        return f"{'Cause-specific' if is_cause_specific else 'Subdistribution'} hazard ratio"

    def _uncertainty(self, request: Request) -> Uncertainty:
        fit = self.inner.model.inner if isinstance(self.inner.model, MsCox) else self.inner
        return Uncertainty(fit.solution.variance)

    def _report(self) -> Report:
        title = f"Incidence of cause {self.cause} by {METHODS[self.method]}: {self.formula}"
        return [
            title,
            *self._size_lines(),
            "",
            self.summary().rename_axis(None),
            *self._trouble_lines(),
        ]


@public
def cif_regression(
    formula: str,
    data: Data,
    cause: Level = 1,
    method: str | int = "multistate",
    *,
    cencode: Level | None = 0,
    ties: str | None = None,
    reduction: str | Mapping[str, str | TimeFunctions | None] | None = None,
    subset: PerRow | None = None,
) -> IncidenceFit:
    """Model a cumulative incidence by one of the approaches of Putter et al. (2020), section 4.

    Parameters
    ----------
    formula, cause, cencode, subset
        As in ``crr``.
    method : str, or the paper's number
        1. 'multistate': a Cox model for each cause, combined by the Aalen-Johansen product.
        2. 'reduction': the cause's Cox hazard, times the estimated reduction factor.
        3. 'finegray': proportional subdistribution hazards.
        4. 'offset': the same model on the cause-specific risk sets, with minus the log of the
           reduction factor as a time-dependent offset.
    ties : 'efron' (default) or 'breslow'
        For methods 1 and 2. The others use Breslow's method, as ``crr`` does.
    reduction : str or dict
        For methods 2 and 4: the ``method`` of ``reduction_factor``, by default 'poisson', or its
        arguments, such as ``{"method": "pooled", "link": "logit"}``.

    Examples
    --------
    >>> ms.cif_regression("Surv(time, status) ~ ccr5", ms.datasets.load("aidssi"), 1, "offset")
    Incidence of cause 1 by Fine-Gray on the cause-specific risk sets: Surv(time, status) ~ ccr5
    324 rows, 113 events
    Left out: 5 rows with missing values
    <BLANKLINE>
              coef     se       z     p hazard_ratio  lower  upper
    ccr5WM -1.0043 0.3059 -3.2835 0.001       0.3663 0.2011 0.6671
    """
    by_number: dict[str | int, str] = dict(enumerate(METHODS, start=1))
    method = one_of("method", by_number.get(method, method), tuple(METHODS))
    is_cause_specific = method in ("multistate", "reduction")
    ties = one_of(
        "ties",
        ties or ("efron" if is_cause_specific else "breslow"),
        TIES if is_cause_specific else ("breslow",),
    )
    if reduction is not None and method in ("multistate", "finegray"):
        raise MstateError(f"method={method!r} uses no reduction factor; leave out reduction=.")
    sample = Sample(formula, data, subset)
    require_right_censored(sample, "cif_regression")
    sample.formula.without("cif_regression", "offsets", "cluster")
    if method == "finegray":
        fit = crr(formula, data, cause, cencode, subset=subset)
        shared = {each.name: getattr(fit.inner, each.name) for each in fields(Fitted)}
        inner = replace(
            FittedIncidence(**shared, model=fit.inner.rates, cause=fit.cause),
            rows=None,
            reading=fit.inner.reading,
        )
        return IncidenceFit(fit.formula, fit.n, fit.n_events, inner, fit.cause, method, None)

    factor = None if method == "multistate" else _reduction(sample, cause, cencode, reduction)
    causes = Causes.read(sample, cencode)
    code, design = causes.find(cause), Design.learn(sample.formula, sample.scope, sample.used)
    follow = FollowUp(sample.grid, None, sample.stop, causes.codes == code)
    values = design_values(design.columns, sample.scope)
    names = tuple(c.name for c in design.columns)
    whole = Part(follow, np.flatnonzero(sample.used), np.arange(len(names)), values)
    likelihood = likelihood_of(
        [_with_offset(whole, factor) if factor and method == "offset" else [whole]],
        len(names),
        ties,
    )
    solution = maximise(likelihood, np.zeros(len(names)), likelihood.events)
    if factor is None:
        predictor: Subdistribution | MsCox = _all_causes(sample, causes, ties)
    else:
        solution.warn_of_trouble(names)
        baseline = replace(
            baselines_of(next(likelihood.at(solution.beta)), False)[0],
            last_time=factor.inner.last_time,
        )
        multiplier = factor.inner.known_at if method == "reduction" else None
        predictor = Subdistribution.of(
            factor.cause, design, baseline, solution.beta, reduction=multiplier
        )
    return IncidenceFit(
        formula=sample.formula.text,
        n=len(whole.rows),
        n_events=int(follow.event.sum()),
        cause=causes.labels[code],
        method=method,
        reduction=factor,
        inner=FittedIncidence(
            left_out=sample.left_out,
            names=names,
            terms=tuple(column.term for column in design.columns),
            solution=solution,
            robust=None,
            rows=None,
            model=predictor,
            cause=causes.labels[code],
            reading=Reading.of(cencode, causes),
        ),
    )


def _reduction(
    sample: Sample,
    cause: Level,
    cencode: Level | None,
    given: str | Mapping[str, str | TimeFunctions | None] | None,
) -> ReductionFactor:
    options = {"method": "poisson", "link": None, "baseline": None, "tf": None}
    chosen = {"method": given} if isinstance(given, str) else dict(given or {})
    for name in chosen:
        one_of("An entry of reduction", name, tuple(options))
    return estimate_reduction(sample, cause, cencode, **(options | chosen))  # type: ignore[arg-type]


def _with_offset(whole: Part, factor: ReductionFactor) -> list[Part]:
    """Split the rows by pattern, and weight each pattern's risk by 1 / r(t).

    Where r is zero nobody of the pattern is free, and free / r is taken at its limit: the weight
    of the pattern's competing events, which one stand-in row then carries.
    """
    cells, follow, parts = factor.inner.cells, whole.follow, []
    n_free = np.zeros(len(follow.stop), dtype=np.int32)
    n_free[whole.rows] = cells.n_free
    on_events = replace(follow, grid=cells.time, stop=n_free - 1)
    always = replace(
        on_events, stop=np.full_like(n_free, len(cells.time) - 1), event=np.zeros_like(follow.event)
    )
    fitted = np.nan_to_num(factor.inner.fitted())
    for r, carried, members in zip(
        fitted, cells.carried, group_rows(cells.pattern, len(fitted)), strict=True
    ):
        rows = whole.rows[members]
        parts.append(replace(whole, follow=on_events, rows=rows, over_time=OverTime(ratio(1.0, r))))
        if (orphaned := carried * (r == 0)).any():
            parts.append(replace(whole, follow=always, rows=rows[:1], over_time=OverTime(orphaned)))
    return parts


def _all_causes(sample: Sample, causes: Causes, ties: str) -> MsCox:
    """Fit every cause's hazard. Follow-up starts before zero, so that an event at zero counts."""
    rows, formula = np.flatnonzero(sample.used), sample.formula
    to = causes.states[rows]
    stays = Stays(
        rows,
        np.zeros_like(rows),
        to,
        np.full(len(rows), _BEFORE_ZERO),
        sample.grid[sample.stop[rows]],
    )
    kept = {name: sample.data[name] for name in columns_read(formula.covariates)}
    tmat = trans_comprisk(len(causes.levels), ["(s0)", *causes.labels])
    long = build_long(stays, pd.Series(np.arange(len(sample.used))), kept, tmat)
    return mscox(" + ".join(":".join(term) for term in formula.terms) or "1", long, ties)
