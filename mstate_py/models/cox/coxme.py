"""The Cox model with Gaussian random intercepts."""

from __future__ import annotations

from ...core.aliases import Data, PerRow
from ...core.arguments import public
from ...core.errors import MstateError, one_of
from ...cox.formula import fit_formula
from ...cox.likelihood import TIES
from ...formulas.syntax import parse_formula
from .model import FittedCox, PenalisedCox


@public
def coxme(
    formula: str,
    data: Data,
    weights: PerRow | None = None,
    subset: PerRow | None = None,
    *,
    ties: str = "efron",
) -> PenalisedCox:
    """Fit a Cox model with Gaussian random intercepts, by Laplace's approximation.

    Parameters
    ----------
    formula : str
        As for ``coxph``, with terms such as ``(1 | centre)``. ``(1 | centre/id)`` is nested, and
        ``(1 | centre) + (1 | year)`` crossed.
    weights : column name or values
        Counts of subjects within a group. Sampling weights are refused.
    data, subset, ties
        As for ``coxph``.

    Examples
    --------
    >>> cgd = ms.datasets.load("cgd")
    >>> fit = ms.coxme("Surv(tstart, tstop, status) ~ treat + age + (1 | id)", cgd)
    >>> fit.random_variance.round(2).to_dict()
    {'id': 0.57}
    """
    random = parse_formula(formula, special=True).random
    if not random or not all(term.startswith("(") for term in random):
        raise MstateError(
            "coxme needs random intercepts such as (1 | centre) in its formula, and no frailty(). "
            "For other models use coxph."
        )
    fit = fit_formula(formula, data, one_of("ties", ties, TIES), weights, subset=subset)
    return PenalisedCox(fit.formula, fit.n, fit.n_events, FittedCox(**vars(fit.inner)), ties)
