"""Confidence intervals from estimates and their standard errors."""

from functools import lru_cache
from statistics import NormalDist

import numpy as np

from .arrays import Bools, Floats, ratio
from .errors import MstateError, one_of, show

CONF_TYPES = ("log", "plain", "log-log", "logit", "none")
MOST_BAND_TIMES = 400
"""A band over more times than this takes its critical value from so many, evenly spread."""
_BAND_DRAWS = 10_000


def critical_value(conf_int: float) -> float:
    """Return the normal quantile for a two-sided interval."""
    if not isinstance(conf_int, float | np.floating) or not 0 < conf_int < 1:
        raise MstateError(f"conf_int must lie between 0 and 1, such as 0.95, not {show(conf_int)}.")
    return NormalDist().inv_cdf(0.5 + conf_int / 2)


def check_interval(conf_int: float, conf_type: str) -> None:
    """Refuse the options of an interval before the work that it is to follow."""
    critical_value(conf_int)
    one_of("conf_type", conf_type, CONF_TYPES)


def interval(
    estimate: Floats,
    se: Floats,
    conf_int: float = 0.95,
    conf_type: str = "log",
    top: Floats | float = 1.0,
    bottom: Floats | float = 0.0,
    critical: Floats | float | None = None,
) -> tuple[Floats, Floats]:
    """Return an interval that is symmetric on the scale ``conf_type``, cut to ``bottom``–``top``.

    The log-log and logit scales take the estimate as a share of ``top``. An estimate at a bound,
    where the scale is undefined, gets the plain interval. A band passes its ``critical`` value.
    """
    margin = (critical_value(conf_int) if critical is None else critical) * se
    if one_of("conf_type", conf_type, CONF_TYPES) == "none":
        return np.full(np.shape(estimate), np.nan), np.full(np.shape(estimate), np.nan)
    with np.errstate(all="ignore"):
        if conf_type == "plain":
            lower, upper = estimate - margin, estimate + margin
        else:
            lower, upper, inside = _on_scale(estimate, margin, conf_type, top)
            np.subtract(estimate, margin, out=lower, where=~inside)
            np.add(estimate, margin, out=upper, where=~inside)
    return np.clip(lower, bottom, top, out=lower), np.clip(upper, bottom, top, out=upper)


def _on_scale(
    estimate: Floats, margin: Floats, conf_type: str, top: Floats | float
) -> tuple[Floats, Floats, Bools]:
    """Return the bounds from the log, logit or log-log scale, and where that scale is defined."""
    if conf_type == "log":
        factor = margin / estimate
        np.exp(factor, out=factor)
        return estimate / factor, np.multiply(estimate, factor, out=factor), estimate > 0
    p, margin = ratio(estimate, top), ratio(margin, top)
    if conf_type == "logit":
        factor = np.exp(margin / (p * (1 - p)))
        low, high = p / (p + (1 - p) * factor), p / (p + (1 - p) / factor)
    else:
        factor = np.exp(margin / (p * -np.log(p)))
        low, high = p**factor, p ** (1 / factor)
    return low * top, high * top, (p > 1e-12) & (p < 1 - 1e-12)


def band_quantile(terms: Floats, conf_int: float) -> float:
    """Return the critical value of the largest |Z| over some times, for a simultaneous band.

    ``terms`` holds independent errors × times. The normal draws are fixed, so the value depends on
    the correlations alone.
    """
    se = np.sqrt(np.einsum("ij,ij->j", terms, terms))
    varies = np.flatnonzero(se > 1e-9 * np.nanmax(se, initial=0))
    if len(varies) < 2:
        return critical_value(conf_int)
    if len(varies) > MOST_BAND_TIMES:
        varies = varies[np.linspace(0, len(varies) - 1, MOST_BAND_TIMES).round().astype(int)]
    scaled = terms[:, varies] / se[varies]
    sizes, directions = np.linalg.eigh(scaled.T @ scaled)
    mixing = directions * np.sqrt(np.where(sizes > 1e-10, sizes, 0)) @ directions.T
    largest = np.abs(mixing @ _normal_draws()[: len(varies)]).max(axis=0)
    return max(float(np.quantile(largest, conf_int)), critical_value(conf_int))


@lru_cache(maxsize=1)
def _normal_draws() -> Floats:
    return np.random.default_rng(0).standard_normal((MOST_BAND_TIMES, _BAND_DRAWS))


def chi_square_p(statistic: Floats | float, df: Floats | float) -> Floats:
    """Return the upper tail of the chi-square distribution; NaN without degrees of freedom."""
    from scipy.special import chdtrc

    return np.where(np.asarray(df) > 0, chdtrc(np.maximum(df, 1), np.maximum(statistic, 0)), np.nan)


def quadratic_form(score: Floats, variance: Floats) -> tuple[float, int]:
    """Return the chi-square statistic u' V⁻ u and its degrees of freedom, the rank of V."""
    scale = ratio(1.0, np.sqrt(np.maximum(np.diag(variance), 0)))
    sizes, directions = np.linalg.eigh(variance * np.outer(scale, scale))
    kept = sizes > 1e-11
    projected = (score * scale) @ directions[:, kept]
    return float((projected**2 / sizes[kept]).sum()), int(kept.sum())


def percentile_interval(replicates: Floats, conf_int: float) -> tuple[Floats, Floats]:
    """Return the central interval of bootstrap replicates, which lie along the first axis.

    The k-th smallest of B replicates stands for the quantile k / (B + 1), which keeps the coverage
    right for small B.
    """
    critical_value(conf_int)
    tail = (1 - conf_int) / 2
    lower, upper = np.quantile(replicates, [tail, 1 - tail], axis=0, method="weibull")
    return lower, upper
