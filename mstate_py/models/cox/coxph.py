"""The Cox model of one event."""

from __future__ import annotations

from ...core.aliases import Data, PerRow, Values
from ...core.arguments import public
from ...core.errors import MstateError, one_of
from ...cox.formula import fit_formula
from ...cox.likelihood import TIES
from ...cox.newton import MAX_ITERATIONS
from ...formulas.syntax import parse_formula
from ...formulas.time_transforms import TimeTransforms
from .model import CoxModel, FittedCox, PenalisedCox


@public
def coxph(
    formula: str,
    data: Data,
    ties: str = "efron",
    weights: PerRow | None = None,
    cluster: PerRow | None = None,
    subset: PerRow | None = None,
    *,
    robust: bool | None = None,
    init: Values | None = None,
    iter_max: int = MAX_ITERATIONS,
    method: str | None = None,
    tt: TimeTransforms | None = None,
) -> CoxModel:
    """Fit a Cox proportional-hazards model.

    Parameters
    ----------
    formula : str
        R's: ``Surv(time, status) ~ ...`` or ``Surv(start, stop, status) ~ ...``, with factors,
        interactions, splines, ``strata()``, ``offset()`` and ``cluster()``. With ``frailty()``,
        ``ridge()`` or ``pspline()`` the result is a ``PenalisedCox``.
    data : table
        Rows with a missing value are left out, and counted in the printout.
    ties : 'efron', 'breslow' or 'exact'
        ``method`` is R's other name for it. 'exact' is conditional logistic regression.
    weights : column name or values
        Counts of subjects, or sampling weights; see ``robust``.
    cluster : column name or values
        Rows that belong together, for a robust variance.
    subset : expression or booleans
        The rows to use, such as ``"trans == 1"``.
    robust : bool
        True makes the variance robust and the weights sampling weights; False makes them counts.
        By default, as in R, it is true if there is a cluster or a weight is not a whole number.
    init, iter_max
        The starting coefficients, and the most Newton steps; with 0 the model stays at ``init``.
    tt : function, or a list with one for each ``tt()`` term
        Given arrays ``(x, t)``, or ``(x, t, riskset, weights)``, it returns the covariate at those
        times. R's default is the odds of the rank of x within its risk set.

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
    ties = one_of("ties", ties if method is None else method, (*TIES, "exact"))
    for term in parse_formula(formula, special=True).random:
        if term.startswith("("):
            raise MstateError(f"For {term} use coxme; coxph takes frailty().")
    fit = fit_formula(formula, data, ties, weights, cluster, subset, robust, init, iter_max, tt)
    kind = CoxModel if fit.inner.penalised is None else PenalisedCox
    return kind(fit.formula, fit.n, fit.n_events, FittedCox(**vars(fit.inner)), ties)
