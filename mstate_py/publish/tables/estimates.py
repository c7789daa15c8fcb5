"""The ratios of any kind of fit, as the rows of ``effect_rows``."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...core.arrays import Floats, Ints, root
from ...core.errors import MstateError
from ...core.intervals import critical_value
from ...cox.effect_rows import effect_rows
from ...cox.effect_terms import Terms
from ...cox.fitted import Fitted
from ...cox.newton import Solution
from ...cox.regression import Regression, terms_of
from ...formulas.rows import LeftOut
from ...models.pseudo.regression import PseudoFit
from ...resampling.pool import PooledFit
from ...resampling.rubin import Combined

Single = Regression | PseudoFit


def single_fit(fit: Single | PooledFit) -> Single:
    """Return the fit that knows the coding: itself, or the first of the imputations."""
    single = fit.inner.first if isinstance(fit, PooledFit) else fit
    if isinstance(single, Regression) or (isinstance(single, PseudoFit) and single.design):
        return single
    raise MstateError(
        "This result does not record the levels of its covariates, as it comes from an older "
        "version or another package. Fit it again."
    )


def fit_terms(fit: Single) -> Terms:
    """Read a fit's terms. Those of a regression on pseudo-values leave out its intercepts."""
    if isinstance(fit, Regression):
        return terms_of(fit)
    assert fit.design is not None
    columns = fit.design.columns
    own = slice(len(fit.coef) - len(columns), None)
    beta, variance = fit.coef.to_numpy()[own], fit.var.to_numpy()[own, own]
    active = np.isfinite(beta)
    fitted = Fitted(
        left_out=LeftOut(),
        names=tuple(column.name for column in columns),
        terms=tuple(column.term for column in columns),
        solution=Solution(beta, active, variance, (0, 0), 0, 0, True, np.zeros_like(active)),
        robust=variance,
        rows=None,
    )
    return Terms(fitted, fit.design, columns, (("",),) * len(columns), ("",), {})


def estimate_rows(fit: Single | PooledFit, terms: Terms, conf_int: float) -> pd.DataFrame:
    """Return the rows, with ``margin``: half the interval's width around ``coef``."""
    if not isinstance(fit, PooledFit):
        rows = effect_rows(terms, conf_int)
        return rows.assign(margin=critical_value(conf_int) * rows["se"])
    own = slice(len(fit.coef) - len(terms.fitted.names), None)
    betas, variances = fit.inner.coefficients[:, own], fit.inner.variances[:, own, own]
    betas, solution = np.nan_to_num(betas), terms.fitted.solution
    infinite = np.isin(terms.fitted.names, list(fit.inner.infinite))
    fitted = replace(terms.fitted, solution=replace(solution, infinite=infinite))
    rows = effect_rows(replace(terms, fitted=fitted), conf_int).assign(margin=np.nan)
    for i, row in rows.iterrows():
        if row["kind"] == "test" and not np.isnan(row["p"]):
            among = row["tested"][solution.active[row["tested"]]]
            is_plain = row["df"] == len(among)
            rows.loc[i, "p"] = _joint_p(betas, variances, among) if is_plain else np.nan
        elif row["kind"] == "ratio":
            weights = row["contrast"]
            values = row["coef"] + (betas - betas[0]) @ weights
            se = root(variances @ weights @ weights)
            pooled = Combined.of(values[:, None], se[:, None], fit.dfcom)
            found = pooled.value, pooled.critical(conf_int) * pooled.se, pooled.p
            rows.loc[i, ["coef", "margin", "p"]] = np.concatenate(found)
    return rows


def _joint_p(betas: Floats, variances: Floats, among: Ints) -> float:
    """Test several coefficients over imputations: D1 of Li, Raghunathan and Rubin (1991)."""
    from scipy.special import fdtrc

    (m, k), mean = betas[:, among].shape, betas[:, among].mean(axis=0)
    precision = np.linalg.pinv(variances.mean(axis=0)[np.ix_(among, among)], hermitian=True)
    between = np.atleast_2d(np.cov(betas[:, among], rowvar=False))
    increase = max((1 + 1 / m) * np.trace(between @ precision) / k, 1e-6)
    if (t := k * (m - 1)) > 4:
        df = 4 + (t - 4) * (1 + (1 - 2 / t) / increase) ** 2
    else:
        df = t * (1 + 1 / k) * (1 + 1 / increase) ** 2 / 2
    return float(fdtrc(k, min(df, 1e7), mean @ precision @ mean / (k * (1 + increase))))
