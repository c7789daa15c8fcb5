"""Fitting a Cox model from a formula."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..core.arguments import public
from ..core.arrays import Floats
from ..core.errors import MstateError, one_of, whole_number
from ..core.weights import are_sampling_weights
from ..formulas.design import Design, columns_read, design_values, offset_of, strata_of
from ..formulas.sample import Sample
from ..states.matrix import TransitionMatrix
from ..states.msdata import tmat_or_none
from .baseline import Baseline, baselines_of
from .fit import CoxFit
from .fitted import Fitted
from .layout import FollowUp, parts_by_stratum
from .likelihood import TIES, likelihood_of
from .newton import MAX_ITERATIONS, maximise
from .residuals import FittedRows, robust_variance


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedFormula(Fitted):
    """A fit with what it takes to apply it to new rows.

    ``by_transition`` holds the fitted rows' ``trans`` and the columns that make up the strata.
    """

    design: Design
    strata: tuple[str, ...]
    tmat: TransitionMatrix | None
    by_transition: dict[str, pd.Series] | None

    @cached_property
    def baselines(self) -> dict[int, Baseline]:
        fitted = self.fitted_rows()
        sampling = are_sampling_weights(fitted.follow.weight)
        found = fitted.likelihood.map(lambda sets: baselines_of(sets, sampling), self.solution.beta)
        return {stratum: baseline for component in found for stratum, baseline in component.items()}


@dataclass(frozen=True, repr=False, eq=False)
class FormulaFit(CoxFit):
    """The result of ``coxph``."""

    inner: FittedFormula


@public
def coxph(
    formula: str,
    data: Any,
    ties: str = "efron",
    weights: Any = None,
    cluster: Any = None,
    subset: Any = None,
    *,
    robust: bool | None = None,
    init: Any = None,
    iter_max: int = MAX_ITERATIONS,
    method: str | None = None,
) -> CoxFit:
    """Fit a Cox proportional-hazards model.

    Parameters
    ----------
    formula : str
        R's: ``Surv(time, status) ~ ...`` or ``Surv(start, stop, status) ~ ...``, with factors,
        interactions, splines, ``strata()``, ``offset()`` and ``cluster()``.
    data : table
        Rows with a missing value are left out, and counted in the printout.
    ties : 'efron' or 'breslow'
        ``method`` is R's other name for it.
    weights : column name or values
        Whole numbers count subjects. Other weights are sampling weights, and make the variance
        robust.
    cluster : column name or values
        Rows that belong together, for a robust variance.
    subset : expression or booleans
        The rows to use, such as ``"trans == 1"``.
    robust : bool
        Overrides whether the variance is robust.
    init, iter_max
        The starting coefficients, and the most Newton steps; with 0 the model stays at ``init``.

    Examples
    --------
    >>> ms.coxph("Surv(time, status == 1) ~ ccr5", ms.datasets.load("aidssi"))
    Cox model (Efron ties): Surv(time, status == 1) ~ ccr5
    324 rows, 113 events
    Left out: 5 rows with missing values
    <BLANKLINE>
              coef     se       z       p hazard_ratio  lower  upper
    ccr5WM -1.2358 0.3071 -4.0240 5.7e-05       0.2906 0.1592 0.5305
    <BLANKLINE>
    Likelihood ratio test: 21.98 on 1 df, p = 2.8e-06
    Wald test: 16.19 on 1 df, p = 5.7e-05
    Score test: 18.29 on 1 df, p = 1.9e-05
    Concordance: 0.587 (se 0.018)
    """
    if method is not None and ties not in ("efron", method):
        raise MstateError(f"ties={ties!r} and method={method!r} contradict each other.")
    ties = one_of("ties", ties if method is None else method, TIES)
    sample = Sample(formula, data, subset, weights)
    parsed, scope = sample.formula, sample.scope
    clusters = sample.read_clusters(cluster, parsed)
    event, left_out = sample.read_events(), sample.left_out
    design = Design.learn(parsed, scope, None if sample.used.all() else sample.used)
    if design.columns and not event.any():
        raise MstateError("The rows used have no events, so no coefficient can be estimated.")
    strata, offset = strata_of(parsed.strata, scope), offset_of(parsed.offsets, scope)
    stratum = None if strata is None else strata.codes
    follow = FollowUp(
        grid=sample.grid,
        start=sample.start,
        stop=sample.stop,
        event=event,
        weight=sample.weights,
        offset=offset,
        stratum=stratum,
    )
    parts = parts_by_stratum(follow, sample.used, design_values(design.columns, scope))
    names = tuple(column.name for column in design.columns)
    likelihood = likelihood_of([[part] for part in parts], len(names), ties)
    start = _starting_values(init, len(names))
    solution = maximise(likelihood, start, likelihood.events, whole_number("iter_max", iter_max, 0))
    solution.warn_of_trouble(names)
    fitted = FittedRows(likelihood, sample.data.index, clusters, follow)
    return FormulaFit(
        formula=parsed.text,
        n=likelihood.size,
        n_events=int(event.sum()),
        ties=ties,
        inner=FittedFormula(
            left_out=left_out,
            names=names,
            terms=tuple(column.term for column in design.columns),
            solution=solution,
            robust=robust_variance(fitted, solution, robust),
            rows=fitted,
            design=design,
            strata=() if strata is None else tuple(strata.labels),
            tmat=tmat_or_none(data),
            by_transition=_by_transition(sample),
        ),
    )


def _starting_values(init: Any, width: int) -> Floats:
    start = np.zeros(width) if init is None else np.atleast_1d(np.asarray(init, dtype=np.float64))
    if start.shape != (width,):
        raise MstateError(f"init must hold {width} values, one for each coefficient.")
    return np.nan_to_num(start)


def _by_transition(sample: Sample) -> dict[str, pd.Series] | None:
    if "trans" not in sample.data.columns:
        return None
    columns = {
        name: sample.data[name]
        for name in dict.fromkeys(["trans", *columns_read(sample.formula.strata)])
    }
    return {
        name: values.copy() if sample.used.all() else values[sample.used]
        for name, values in columns.items()
    }
