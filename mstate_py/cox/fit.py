"""A fitted Cox model."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from ..core.aliases import PerRow
from ..core.arrays import Floats, Ints, ratio, root
from ..core.display import Report, chi_square_line, chi_square_table
from ..core.errors import MstateError, one_of
from ..core.tables import vector
from . import residuals as residual_kinds
from .regression import Regression
from .residuals import Schoenfeld, summed_scores


@dataclass(frozen=True, repr=False, eq=False)
class CoxFit(Regression):
    """A fitted Cox model; the result of ``coxph``, and the base of that of ``mscox``.

    Attributes
    ----------
    formula, ties : str
    n, n_events : int
        The rows used, and their events.

    Examples
    --------
    >>> fit = ms.coxph("Surv(futime, death) ~ age + sex", ms.datasets.load("mgus2"))
    >>> fit.coef.round(3).to_dict()
    {'age': 0.062, 'sexM': 0.358}
    >>> round(fit.concordance, 3)
    0.667
    """

    ties: str

    @property
    def concordance(self) -> float:
        """The share of comparable pairs, within strata, in which the higher risk fails first."""
        return self.inner.concordance[0]

    @property
    def concordance_se(self) -> float:
        """The standard error of the concordance."""
        return self.inner.concordance[1]

    @property
    def tests(self) -> pd.DataFrame:
        """The likelihood-ratio, Wald and score tests that every coefficient is zero.

        Only the Wald test uses a robust variance, and it needs more clusters than coefficients.
        """
        solution = self.inner.solution
        statistics = [
            2 * (solution.loglik[1] - solution.loglik[0]),
            self.inner.wald,
            solution.score_test,
        ]
        names = pd.Index(["Likelihood ratio", "Wald", "Score"], name="test")
        return chi_square_table(statistics, [solution.active.sum()] * 3, names)

    @property
    def robust_score_test(self) -> pd.Series:
        """The statistic, df and p of the score test with a robust variance: R's ``rscore``.

        The fit must have robust errors, and more clusters than coefficients.
        """
        self.inner.refuse_penalised("The robust score test", "See its Wald test.")
        if self.inner.robust is None:
            raise MstateError("The robust score test needs a fit with cluster= or robust=True.")
        active = self.inner.solution.active
        statistic = residual_kinds.robust_score(self.inner.fitted_rows(), active)
        return chi_square_table([statistic], [active.sum()], pd.Index(["Robust score"])).iloc[0]

    def residuals(
        self, type: str = "martingale", collapse: PerRow | None = None, weighted: bool | None = None
    ) -> pd.Series | pd.DataFrame:
        """Return residuals, under the index of the rows that were used.

        Parameters
        ----------
        type : str
            'martingale' or 'deviance' (a Series); 'score', 'dfbeta' or 'dfbetas' (a column per
            coefficient); 'schoenfeld' or 'scaledsch' (a row per event, indexed by its time).
        collapse : values
            One per row of the data, such as ``data["id"]``: residuals are summed over equal values.
        weighted : bool
            Whether to multiply by the case weights. As in R, by default only dfbeta(s) are.
        """
        one_of("type", type, residual_kinds.TYPES)
        self._require_residual(type)
        fitted, solution, names = (
            self.inner.fitted_rows(),
            self.inner.solution,
            list(self.inner.names),
        )
        weighted = type.startswith("dfbeta") if weighted is None else weighted
        if type in ("schoenfeld", "scaledsch"):
            if collapse is not None:
                raise MstateError("Schoenfeld residuals belong to events, and cannot be collapsed.")
            events = Schoenfeld.of(fitted.likelihood, solution.beta)
            if type == "scaledsch":
                events.rescale(solution.beta, solution.variance)
            values = events.residuals * events.weight[:, None] if weighted else events.residuals
            return pd.DataFrame(
                values, pd.Index(fitted.follow.grid[events.code], name="time"), names
            )
        used = fitted.used
        weight = fitted.follow.weights(used)
        values = self._row_residuals(type, used, weight)
        table = pd.DataFrame(values * weight[:, None] if weighted else values, fitted.index[used])
        events_in = pd.Series(
            fitted.follow.event[used] * (weight if weighted else 1.0), table.index
        )
        if collapse is not None:
            keys = vector(collapse, pd.DataFrame(index=fitted.index), "collapse").iloc[used]
            by = pd.Index(keys)
            table, events_in = (v.groupby(by, observed=True).sum() for v in (table, events_in))
        if type == "deviance":
            table[0] = residual_kinds.deviance(table[0].to_numpy(), events_in.to_numpy())
        one_column = type in ("martingale", "deviance")
        return table[0].rename(type) if one_column else table.set_axis(names, axis=1)

    def _require_residual(self, type: str) -> None:
        what = f"The residual {type!r}"
        if type in ("dfbeta", "dfbetas", "scaledsch"):
            remedy = "The other types are, given the fitted effects."
            self.inner.refuse_penalised(what, remedy, only_random=True)
        if type not in ("martingale", "deviance"):
            self.inner.refuse_exact(what)
        if type not in ("schoenfeld", "scaledsch"):
            self.inner.refuse_tt(what)

    def _row_residuals(self, type: str, used: Ints, weight: Floats) -> Floats:
        fitted, solution = self.inner.fitted_rows(), self.inner.solution
        if type in ("martingale", "deviance"):
            return residual_kinds.martingale(fitted, solution.beta)[used, None]
        sets = fitted.likelihood.at(solution.beta)
        weighted = summed_scores(sets, len(self.inner.names), len(fitted.index), None)
        scores = (weighted[:, used] / weight).T
        if type == "score":
            return scores
        changes = scores @ solution.variance
        return changes if type == "dfbeta" else ratio(changes, root(solution.variance.diagonal()))

    def _heading(self) -> Report:
        return [f"Cox model ({self.ties.capitalize()} ties): {self.formula}"]

    def _tables(self) -> Report:
        return ["", self.summary().rename_axis(None)]

    def _report(self) -> Report:
        report = [*self._heading(), *self._size_lines()]
        if not self.inner.names:
            return [*report, f"No covariates. Log likelihood: {self.loglik[1]:.3f}"]
        report += [*self._tables(), "", *self._trouble_lines()]
        if self.inner.robust is not None:
            report.append("Standard errors and the Wald test are robust; the other tests are not.")
        for name, test in self.tests.iterrows():
            report.append(chi_square_line(f"{name} test", test["statistic"], int(test["df"])))
        return [*report, f"Concordance: {self.concordance:.3f} (se {self.concordance_se:.3f})"]
