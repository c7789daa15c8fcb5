"""Likelihood-ratio tests between nested Cox models."""

import numpy as np
import pandas as pd

from ..core.arguments import public
from ..core.display import Table, chi_square_table
from ..core.errors import MstateError, expect, listing, warn
from ..core.intervals import quadratic_form
from .fit import CoxFit
from .newton import maximise
from .regression import Regression


@public
def anova(*fits: Regression) -> Table:
    """Test each of several nested fits against the one before, or add one fit's terms in turn.

    Returns a row per model, with its ``loglik`` and the ``statistic``, ``df`` and ``p`` of the
    step that leads to it. Fits with random effects are compared by their integrated likelihoods,
    and each estimated variance is one degree of freedom. For one fit of ``crr``, which has no
    likelihood, it gives each whole term's Wald test, allowing for all other terms.

    Examples
    --------
    >>> mgus = ms.datasets.load("mgus2")
    >>> ms.anova(ms.coxph("Surv(futime, death) ~ age + sex", mgus))
    Likelihood-ratio tests of terms added in turn
          loglik statistic df       p
    term
    NULL -6269.2        NA  0      NA
    age  -6088.6    361.20  1  <1e-16
    sex  -6073.6     30.01  1 4.3e-08
    """
    if not fits:
        raise MstateError("anova needs at least one fit.")
    if len(fits) == 1 and isinstance(fits[0], Regression) and not isinstance(fits[0], CoxFit):
        return _wald_tests(fits[0])
    for fit in fits:
        expect("Each argument", fit, CoxFit, "coxph or mscox (or one fit of crr, alone)")
        if (penalised := fit.inner.penalised) and penalised.penalties:
            fit.inner.refuse_penalised("anova", "See its tests and spline_tests.")
    return _likelihood_ratios(tuple(fit for fit in fits if isinstance(fit, CoxFit)))


def _likelihood_ratios(fits: tuple[CoxFit, ...]) -> Table:
    if any(fit.inner.robust is not None for fit in fits):
        warn("Likelihood-ratio tests take no account of clusters or sampling weights.")
    if len(fits) == 1:
        fits[0].inner.refuse_penalised("anova of one model", "Give it two nested fits.")
        title = "of terms added in turn"
        index = pd.Index(["NULL", *dict.fromkeys(fits[0].inner.terms)], name="term")
        solutions = _in_turn(fits[0], list(index[1:]))
    else:
        _require_same_data(fits)
        title, index = "between models", pd.Index(_labels(fits), name="model")
        solutions = [_maximum(fit) for fit in fits]
    loglik, size = np.array(solutions).T
    statistic = np.append(np.nan, 2 * np.abs(np.diff(loglik)))
    table = chi_square_table(statistic, np.append(0, np.abs(np.diff(size))), index)
    table.insert(0, "loglik", loglik)
    return Table(f"Likelihood-ratio tests {title}", table)


def _maximum(fit: CoxFit) -> tuple[float, int]:
    """Return a fit's log likelihood, and how many parameters it has."""
    size = int(fit.inner.solution.active.sum())
    if fit.inner.penalised and (random := fit.inner.penalised.random):
        return random.highest_loglik, size + int(random.estimated.sum())
    return fit.loglik[1], size


def _wald_tests(fit: Regression) -> Table:
    solution, index = (
        fit.inner.solution,
        pd.Index(list(dict.fromkeys(fit.inner.terms)), name="term"),
    )
    statistic, df = [], []
    for term in index:
        own = np.flatnonzero(np.isin(fit.inner.terms, term) & solution.active)
        value, rank = quadratic_form(solution.beta[own], fit.inner.variance[np.ix_(own, own)])
        is_sound = len(own) and rank == len(own) and not solution.infinite[own].any()
        statistic.append(value if is_sound else np.nan)
        df.append(len(own))
    kind = "Wald" if fit.inner.robust is None else "Robust Wald"
    table = chi_square_table(statistic, df, index)
    return Table(f"{kind} tests of each term, given the others", table)


def _labels(fits: tuple[CoxFit, ...]) -> list[str]:
    """Name models by their formulas or, if two share one, also by number and by what is new."""
    formulas = [fit.formula for fit in fits]
    if len(set(formulas)) == len(fits):
        return formulas
    labels = []
    for i, fit in enumerate(fits):
        neighbour = fits[i - 1 if i else 1]
        own = [term for term in dict.fromkeys(fit.inner.terms) if term not in neighbour.inner.terms]
        detail = f" (with {listing(own, 3, quote=False)})" if own else ""
        labels.append(f"{i + 1}: {fit.formula}{detail}")
    return labels


def _in_turn(fit: CoxFit, terms: list[str]) -> list[tuple[float, int]]:
    likelihood, zero = fit.inner.fitted_rows().likelihood, np.zeros(len(fit.inner.names))
    solutions = [
        maximise(likelihood, zero, likelihood.events, free=np.isin(fit.inner.terms, terms[:used]))
        for used in range(len(terms) + 1)
    ]
    return [(solution.loglik[1], solution.active.sum()) for solution in solutions]


def _require_same_data(fits: tuple[CoxFit, ...]) -> None:
    first = fits[0]
    for fit in fits[1:]:
        if (fit.n, fit.n_events) != (first.n, first.n_events):
            raise MstateError(
                f"The fits use different data: {first.n:,} and {fit.n:,} rows, {first.n_events:,} "
                f"and {fit.n_events:,} events. Fit both to the rows that are complete for both."
            )
        if fit.ties != first.ties or not np.isclose(fit.loglik[0], first.loglik[0], 1e-9, 1e-9):
            raise MstateError(
                "The fits differ in their times, ties, strata, weights or offsets, "
                "so their likelihoods cannot be compared."
            )
