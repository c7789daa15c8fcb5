"""What a Cox fit with penalties or random effects reports."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd

from ..core.arrays import Floats, root
from ..core.display import Report, number, p_value
from ..core.errors import MstateError, one_of
from ..core.intervals import chi_square_p, critical_value, quadratic_form
from ..formulas.penalties import Penalty
from ..plots.random_effects import draw_caterpillar
from ..plots.style import Style, StyleOptions, literal
from .fit import CoxFit
from .penalised import Penalised, degrees_of_freedom
from .variances import RandomEffects

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TEST = ["statistic", "df"]


@dataclass(frozen=True, repr=False, eq=False)
class PenalisedFit(CoxFit):
    """A Cox fit with ``ridge()``, ``pspline()`` or random effects.

    As in R, ``se`` and ``var`` come from the penalised information, and ``loglik`` holds the
    partial likelihood, without the penalty and given the fitted effects.
    """

    @property
    def _penalised(self) -> Penalised:
        assert self.inner.penalised is not None
        return self.inner.penalised

    @property
    def _random(self) -> RandomEffects:
        if self._penalised.random is None:
            raise MstateError("This fit has no random effects. Add frailty(), or use coxme.")
        return self._penalised.random

    def _by_random_term(self, values: Floats, name: str) -> pd.Series:
        index = pd.Index([term.name for term in self._random.terms], name="term")
        return pd.Series(values, index, name=name, copy=True)

    @property
    def var2(self) -> pd.DataFrame:
        """R's second covariance, H⁻¹ I H⁻¹: that of sampling alone, without the penalty's bias."""
        names = list(self.inner.names)
        return pd.DataFrame(self._penalised.sampling_variance, names, names, copy=True)

    @property
    def df(self) -> pd.Series:
        """The effective degrees of freedom of each term, the random ones last."""
        terms = np.array(self.inner.terms, dtype=object)
        variances = self.inner.solution.variance, self._penalised.sampling_variance
        found = [
            (term, degrees_of_freedom(*variances, np.flatnonzero(terms == term)))
            for term in dict.fromkeys(terms)
        ]
        if self._penalised.random:
            found += self._by_random_term(self._random.df, "df").items()
        return pd.DataFrame(found, columns=["term", "df"]).set_index("term")["df"]

    @property
    def theta(self) -> pd.Series:
        """The ``theta`` of each ridge and spline, whether given or found from ``df``."""
        found = {}
        for penalty in self._penalised.penalties:
            weight = penalty.weight or 0.0
            found[penalty.term] = weight if penalty.spacing is None else weight / (1 + weight)
        return pd.Series(found, name="theta", dtype=float).rename_axis("term")

    @property
    def tests(self) -> pd.DataFrame:
        """Tests against the model without covariates or random effects.

        The likelihood ratio has the effective degrees of freedom. The integrated one counts each
        estimated variance as one. The Wald test is of the coefficients alone.
        """
        (null, fitted), df = self.loglik, self.df
        rows = {"Likelihood ratio": (2 * (fitted - null), df.sum())}
        fixed = self.inner.solution.active.sum()
        if self._penalised.penalties:
            fixed = df.iloc[: len(set(self.inner.terms))].sum()
        elif random := self._penalised.random:
            size = fixed + random.estimated.sum()
            rows["Integrated likelihood ratio"] = (2 * (random.loglik - null), size)
        if self.inner.names:
            rows["Wald"] = (self.inner.wald, fixed)
        return _with_p(pd.DataFrame.from_dict(rows, "index", float, _TEST).rename_axis("test"))

    @property
    def spline_tests(self) -> pd.DataFrame:
        """For each ``pspline()``, the slope and test of its linear part, and a test of the rest."""
        rows = [
            row
            for penalty in self._penalised.penalties
            if penalty.spacing is not None
            for row in self._spline_parts(penalty, penalty.spacing)
        ]
        table = pd.DataFrame(rows, columns=["term", "part", "coef", "se", *_TEST])
        return _with_p(table.set_index(["term", "part"]).astype(float))

    def _spline_parts(
        self, penalty: Penalty, spacing: float
    ) -> list[tuple[str, str, float, float, float, float]]:
        """Regress the coefficients on their knots, by generalised least squares."""
        if not self.inner.solution.active[penalty.columns].all():  # Another term holds a part.
            unknown = np.nan, np.nan, np.nan, np.nan
            return [(penalty.term, part, *unknown) for part in ("linear", "nonlinear")]
        beta = self.inner.solution.beta[penalty.columns]
        variance = self.inner.variance[np.ix_(penalty.columns, penalty.columns)]
        line = np.vander(np.arange(len(beta)), 2)
        weighted = np.linalg.pinv(variance, hermitian=True) @ line
        covariance = np.linalg.pinv(line.T @ weighted)
        slope, se = (covariance @ weighted.T @ beta)[0], np.sqrt(covariance[0, 0])
        linear, whole = (slope / se) ** 2, quadratic_form(beta, variance)[0]
        rest = max(whole - linear, 0.0), self.df[penalty.term] - 1
        return [
            (penalty.term, "linear", slope / spacing, se / spacing, linear, 1.0),
            (penalty.term, "nonlinear", np.nan, np.nan, *rest),
        ]

    @property
    def random_variance(self) -> pd.Series:
        """The variance of each random term: of the log hazard, or of a gamma frailty itself."""
        return self._by_random_term(self._random.variances, "variance")

    @property
    def integrated_loglik(self) -> float:
        """The log partial likelihood with the random effects integrated out."""
        return self._random.loglik

    def random_summary(self, conf_int: float = 0.95) -> pd.DataFrame:
        """Return each variance with its profile interval, and its likelihood-ratio test.

        As a variance cannot be negative, ``p`` is half that of chi-square on 1 df, and 1 where the
        statistic is zero. A variance that was given has neither interval nor test.
        """
        random, table = self._random, self.random_variance.to_frame()
        table.insert(0, "distribution", [term.distribution for term in random.terms])
        table.insert(1, "groups", [len(term.labels) for term in random.terms])
        table[["lower", "upper"]] = random.intervals(conf_int)
        statistic = random.statistics
        p = np.where(statistic == 0, 1.0, chi_square_p(statistic, 1) / 2)
        return table.assign(statistic=statistic, df=1, p=p)

    @property
    def random_effects(self) -> pd.DataFrame:
        """A row per group: term, group, its ``effect`` on the log hazard, se, and hazard_ratio with
        a 95% interval. The errors take the variances as known."""
        return self._effects(0.95)

    def _effects(self, conf_int: float) -> pd.DataFrame:
        tables = []
        for k, term in enumerate(self._random.terms):
            effect, variance = self._random.effects(k)
            own = {"term": term.name, "group": list(term.labels), "effect": effect}
            tables.append(pd.DataFrame(own | {"se": root(variance)}))
        table = pd.concat(tables, ignore_index=True)
        effect, margin = table["effect"], critical_value(conf_int) * table["se"]
        bounds = {"hazard_ratio": effect, "lower": effect - margin, "upper": effect + margin}
        return table.assign(**{name: np.exp(value) for name, value in bounds.items()})

    def plot_random_effects(
        self,
        term: str | None = None,
        ax: Axes | None = None,
        conf_int: float = 0.95,
        **style: Unpack[StyleOptions],
    ) -> Axes:
        """Draw a caterpillar plot: one term's groups, by default the first's, in order of risk."""
        Style.read(style)  # A wrong option is named before any work.
        names = list(self.random_variance.index)
        term = names[0] if term is None else one_of("term", term, names)
        table = self._effects(conf_int)
        label = f"Hazard ratio with {100 * conf_int:g}% interval"
        options = Style.read(style, xlab=label, ylab=f"{literal(term)}, in order of risk")
        return draw_caterpillar(table[table["term"] == term], ax, options)

    def _report(self) -> Report:
        report = [*self._heading(), *self._size_lines()]
        splines = self.spline_tests
        if self.inner.names:
            shown = ~np.isin(self.inner.terms, splines.index.get_level_values("term"))
            if len(splines) == 0:
                report += self._tables()
            elif shown.any():
                report += ["", self.summary()[shown].rename_axis(None)]
        if len(splines):
            report += ["", splines.rename_axis([None, None])]
        if self._penalised.random:
            if self.inner.rows is None:
                report += ["", "Random effects:", self.random_variance.to_frame().rename_axis(None)]
            else:
                report += ["", "Random effects, with 95% profile intervals:"]
                report.append(self.random_summary().drop(columns="df").rename_axis(None))
            for name in self.random_variance.index[self.random_variance == 0]:
                report.append(f"The variance of {name} is zero: its groups' effects are all 0.")
        report += ["", *self._trouble_lines()]
        for term, theta in self.theta.items():
            report.append(f"{term}: theta = {theta:.4g}, {self.df[term]:.2f} df")
        if self.inner.robust is not None:
            report.append("Standard errors and Wald tests are robust; the other test is not.")
        for name, test in self.tests.iterrows():
            p = p_value(test["p"])
            report.append(
                f"{name} test: {number(test['statistic'])} on {number(test['df'])} df, "
                f"p {p.replace('<', '< ') if '<' in p else '= ' + p}"
            )
        return report


def _with_p(table: pd.DataFrame) -> pd.DataFrame:
    """Add the p of chi-square tests, whose degrees of freedom may be below one."""
    from scipy.special import chdtrc

    df = table["df"].where(table["df"] > 1e-6)
    return table.assign(p=chdtrc(df, table["statistic"].clip(lower=0)))
