"""Combining the results from imputed data sets."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Protocol, Unpack, cast, runtime_checkable

import numpy as np
import pandas as pd

from ..core.arguments import public
from ..core.arrays import Floats, root
from ..core.display import Report, Result
from ..core.errors import MstateError, count, listing, one_of, show, warn
from ..core.intervals import critical_value
from ..cox.penalised import Penalised
from ..cox.regression import Regression
from ..plots.effects import draw_forest
from ..plots.style import Style, StyleOptions, with_arrow
from ..prediction.standardized import Standardized
from ..prediction.table import Prediction
from .pooled_tables import SCALES, pool_tables
from .rubin import Combined

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@runtime_checkable
class Fit(Protocol):
    """Any result with coefficients."""

    @property
    def formula(self) -> str: ...
    @property
    def n(self) -> int: ...
    @property
    def coef(self) -> pd.Series: ...
    @property
    def var(self) -> pd.DataFrame: ...
    def summary(self) -> pd.DataFrame: ...


@dataclass(frozen=True)
class Imputations:
    """Each fit's coefficients and their covariance, a row of ``labels`` for each coefficient, and
    which are ``infinite`` in any fit. ``ratio`` is the fits' column of exp(coef), if any.
    ``first`` is the first fit, whose coding labels a table. ``random_variance`` is the mean
    variance of each random term."""

    coefficients: Floats
    variances: Floats
    labels: pd.DataFrame
    infinite: Sequence[str]
    ratio: str
    ratio_name: str
    first: Fit | None = None
    random_variance: pd.Series | None = None


@dataclass(frozen=True, repr=False, eq=False)
class PooledFit(Result):
    """Coefficients combined by Rubin's rules; the result of ``pool`` for fits.

    It does not predict: pool the fits' predictions instead. ``m`` counts the imputations, and
    ``dfcom`` is the degrees of freedom that complete data would have.

    Examples
    --------
    >>> mgus = ms.datasets.load("mgus2")
    >>> fits = [ms.coxph("Surv(futime, death) ~ hgb", mgus.fillna({"hgb": x})) for x in (12, 14)]
    >>> ms.pool(fits).coef.round(2).to_dict()
    {'hgb': -0.17}
    """

    formula: str
    m: int
    dfcom: float
    conf_int: float
    inner: Imputations

    def _combined(self) -> Combined:
        se = root(self.inner.variances.diagonal(axis1=1, axis2=2))
        return Combined.of(self.inner.coefficients, se, self.dfcom)

    @property
    def coef(self) -> pd.Series:
        """The mean coefficients."""
        return pd.Series(self._combined().value, self.inner.labels.index, name="coef")

    @property
    def se(self) -> pd.Series:
        """Their standard errors, from the variance within and between imputations."""
        return pd.Series(self._combined().se, self.inner.labels.index, name="se")

    @property
    def var(self) -> pd.DataFrame:
        """Their covariance; zero where aliased."""
        between = np.cov(np.nan_to_num(self.inner.coefficients), rowvar=False)
        total, names = self.inner.variances.mean(axis=0), list(self.inner.labels.index)
        return pd.DataFrame(total + (1 + 1 / self.m) * between, names, names)

    def summary(self, conf_int: float | None = None) -> pd.DataFrame:
        """Return coef, se, t, df, p, hazard_ratio, lower, upper and fmi.

        ``fmi`` is the fraction of missing information. The ratio is named as in the fits; where
        they have none, lower and upper bound the coefficient.
        """
        pooled = self._combined()
        margin = pooled.critical(self.conf_int if conf_int is None else conf_int) * pooled.se
        bounds = {"lower": pooled.value - margin, "upper": pooled.value + margin}
        with np.errstate(all="ignore"):
            test = {"t": pooled.value / pooled.se, "df": pooled.df, "p": pooled.p}
            if ratio := self.inner.ratio:
                bounds = {n: np.exp(v) for n, v in {ratio: pooled.value, **bounds}.items()}
        estimates = {"coef": pooled.value, "se": pooled.se}
        return self.inner.labels.assign(**estimates, **test, **bounds, fmi=pooled.fmi)

    def to_frame(self, conf_int: float | None = None) -> pd.DataFrame:
        """Return the summary with the terms as a column."""
        return self.summary(conf_int).reset_index()

    def plot(
        self, ax: Axes | None = None, conf_int: float | None = None, **style: Unpack[StyleOptions]
    ) -> Axes:
        """Draw a forest plot of the hazard ratios."""
        if not self.inner.ratio:
            raise MstateError("These fits have no ratios to plot. Use summary().")
        table, level = self.to_frame(conf_int), conf_int or self.conf_int
        table = table.rename(columns={self.inner.ratio: "hazard_ratio"})
        table.loc[table["term"].isin(self.inner.infinite), "hazard_ratio":"upper"] = np.nan
        group = "transition" if "transition" in table else None
        if group:
            table = table.assign(
                term=table["covariate"], transition=table[group].cat.rename_categories(with_arrow)
            )
        label = f"{self.inner.ratio_name} with {100 * level:g}% interval"
        return draw_forest(table, group, ax, Style.read(style, xlab=label, ylab=""))

    def _report(self) -> Report:
        table = self.summary().drop(columns="covariate", errors="ignore").rename_axis(None)
        kind = "Rubin's" if np.isinf(self.dfcom) else f"Barnard and Rubin's, from {self.dfcom:g}"
        penalised, is_shown = _penalised(self.inner.first), np.ones(len(table), dtype=bool)
        notes: Report = []
        for penalty in penalised.penalties if penalised else ():
            if penalty.spacing is not None:
                is_shown[penalty.columns] = False
                notes += ["", f"{penalty.term} is a curve: pool predictions to see its effect."]
        if (variances := self.inner.random_variance) is not None:
            notes += ["", "Random effects, mean over the imputations:"]
            notes.append(variances.to_frame().rename_axis(None))
        shown: Report = ["", table[is_shown]] if is_shown.any() else []
        return [
            f"Pooled over {count(self.m, 'imputation')}: {self.formula}",
            *shown,
            *notes,
            "",
            f"Degrees of freedom are {kind}; fmi is the fraction of missing information",
        ]


@public
def pool(
    results: Iterable[Fit | pd.DataFrame | Standardized],
    dfcom: float | None = None,
    *,
    scale: str | None = None,
    conf_int: float = 0.95,
) -> PooledFit | Prediction | Standardized:
    """Combine fits, or predictions, from imputed data sets by Rubin's rules.

    Parameters
    ----------
    results : one for each imputation
        Fits of one model; or results of ``predict``, ``time_in_state``, ``contrast`` or
        ``standardize`` for the same question. Predictions come back in their own form, with the
        further columns df and fmi, the fraction of missing information.
    dfcom : float
        The degrees of freedom of complete data, for Barnard and Rubin's correction. By default a
        fit's events less its coefficients; for predictions infinity, which gives Rubin's.
    scale : 'logit', 'log-log', 'log' or 'plain'
        Where probabilities, and times as shares of the horizon, are pooled; by default the logit.
        Only 'plain' means still sum to one over three or more states. Their intervals are
        logit ones, so they too stay in range. Ratios are always pooled as logarithms.

    Examples
    --------
    >>> mgus = ms.datasets.load("mgus2")
    >>> fits = [ms.coxph("Surv(futime, death) ~ hgb", mgus.fillna({"hgb": x})) for x in (12, 14)]
    >>> risks = ms.pool(fit.predict({"hgb": 11}, 120, to="event") for fit in fits)
    >>> risks[["probability", "se"]].round(2)
       probability    se
    0         0.73  0.02
    """
    critical_value(conf_int)
    given = _of_one_kind(results)
    if dfcom is not None and (isinstance(dfcom, bool) or not dfcom > 0):
        raise MstateError(f"dfcom must be a positive number, not {show(dfcom)}.")
    if not isinstance(first := given[0], pd.DataFrame | Standardized):
        if scale is not None:
            raise MstateError("scale is for predictions. Coefficients are pooled as they are.")
        return _pool_fits(cast(list[Fit], given), dfcom, conf_int)
    options = (
        one_of("scale", "logit" if scale is None else scale, SCALES),
        conf_int,
        dfcom or np.inf,
    )
    if not isinstance(first, Standardized):
        return pool_tables(cast(list[pd.DataFrame], given), *options)
    means = cast(list[Standardized], given)
    _require_same([{"patients": each.n, "covariate that was set": each.by} for each in means])
    return replace(
        first,
        table=pool_tables([each.table for each in means], *options),
        contrasts=pool_tables([each.contrasts for each in means], *options),
    )


def _of_one_kind(results: Iterable[object]) -> list[object]:
    is_one = isinstance(results, pd.DataFrame | Result) or not isinstance(results, Iterable)
    given: list[object] = [results] if is_one else list(results)
    if len(given) < 2:
        raise MstateError("results must hold a fit or prediction from each of 2 or more data sets.")
    if not isinstance(given[0], Fit | pd.DataFrame | Standardized):
        raise MstateError(
            f"results must hold fits with coefficients, or predictions, not a "
            f"{type(given[0]).__name__}."
        )
    kinds = ["table" if isinstance(each, pd.DataFrame) else type(each).__name__ for each in given]
    _require_same([{"kind": kind} for kind in kinds])
    return given


def _require_same(facts: Sequence[dict[str, object]], remedy: str = "") -> None:
    for number, own in enumerate(facts, 1):
        for name in facts[0] | own:
            if (one := facts[0].get(name)) != (other := own.get(name)):
                raise MstateError(
                    f"Results 1 and {number} differ in their {name}: {show(one)} and "
                    f"{show(other)}. {remedy}".strip()
                )


def _pool_fits(fits: Sequence[Fit], dfcom: float | None, conf_int: float) -> PooledFit:
    first = fits[0]
    _require_same(
        [_model_of(fit) for fit in fits], "Fit one model to the same rows of each data set."
    )
    codings = [_coding_of(fit) for fit in fits]
    _require_same(
        [{k: v for k, v in own.items() if "learnt ridge(" in k} for own in codings],
        "ridge() scales by each data set's variances. Give it scale=FALSE, and scale the "
        "covariates by fixed numbers.",
    )
    _require_same(
        codings,
        "Give factors the same levels, and splines, cut() and scale() fixed knots, breaks and "
        "centres. Or pool predictions, which do not depend on the coding.",
    )
    if not len(first.coef):
        raise MstateError("These fits have no coefficients. Pool their predictions.")
    if all(fit.coef.equals(first.coef) for fit in fits):
        warn("All the fits are identical. Check that each was fitted to its own imputed data set.")
    names = first.coef.index
    regressions = [fit for fit in fits if isinstance(fit, Regression)]
    infinite = [name for fit in regressions for name in names[fit.inner.solution.infinite]]
    if infinite:
        warn(f"{listing(dict.fromkeys(infinite))} ran to infinity, so pooling it means little.")
    if dfcom is None:
        size = min((fit.n_events for fit in regressions), default=first.n)
        dfcom = max(size - first.coef.count(), 1)
    summary = first.summary()
    ratio = next((name for name in summary if name.endswith("ratio")), "")
    inner = Imputations(
        coefficients=np.array([fit.coef for fit in fits]),
        variances=np.array([fit.var.loc[names, names] for fit in fits]),
        labels=summary.select_dtypes(exclude="number"),
        infinite=infinite,
        ratio=ratio,
        ratio_name=_ratio_name(first, ratio),
        first=first,
        random_variance=_mean_random_variance(fits),
    )
    return PooledFit(first.formula, len(fits), float(dfcom), conf_int, inner)


def _penalised(fit: Fit | None) -> Penalised | None:
    return getattr(getattr(fit, "inner", None), "penalised", None)


def _mean_random_variance(fits: Sequence[Fit]) -> pd.Series | None:
    found = [each.random for each in map(_penalised, fits) if each and each.random]
    if not found:
        return None
    mean = np.mean([each.variances for each in found], axis=0)
    return pd.Series(mean, [term.name for term in found[0].terms], name="variance")


def _model_of(fit: Fit) -> dict[str, object]:
    options = ["cause", "formula", "ties", "method", "link"]
    if not getattr(getattr(fit, "inner", None), "has_tt", False):
        options += ["tmat", "clock"]  # A fit with tt() does not predict, so it has neither.
    penalised = _penalised(fit)
    random = penalised.random.terms if penalised and penalised.random else []
    return {
        "random effects": [term.name for term in random],
        "coefficients": list(fit.coef.index),
        "aliased coefficients": list(fit.coef.index[fit.coef.isna()]),
        **{name: getattr(fit, name, None) for name in options},
        "number of rows": fit.n,
    }


def _coding_of(fit: Fit) -> dict[str, object]:
    """Return the levels, knots and centres that a fit learnt from its data."""
    inner = getattr(fit, "inner", fit)
    owner = (
        inner if hasattr(inner, "design") or not hasattr(inner, "rates") else inner.rates.structure
    )
    memory = owner.design.memory if getattr(owner, "design", None) else {}
    return {f"coding ({k})": value for k, value in memory.items() if not k.startswith("spread ")}


def _ratio_name(fit: Fit, column: str) -> str:
    method = getattr(fit, "method", "finegray" if hasattr(fit, "n_competing") else None)
    kind = "subdistribution " if method in ("finegray", "offset") else ""
    return (kind + column.replace("_", " ")).capitalize()
