"""The log-rank test and its G-rho family (Harrington and Fleming 1982)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..core.aliases import Data, PerRow
from ..core.arguments import public
from ..core.arrays import Floats, before, ratio
from ..core.display import Report, Result, chi_square_line
from ..core.intervals import chi_square_p, quadratic_form
from ..core.times import read_time
from ..formulas.sample import LeftOut, Sample
from .counts import COUNTS_LINE, counts_by_stratum, groups_to_compare
from .tables import group_labels, group_variables


@dataclass(frozen=True, repr=False, eq=False)
class LogRankTest(Result):
    """A comparison of survival between groups; the result of ``logrank_test``.

    Attributes
    ----------
    statistic, df, p
    table : DataFrame
        Each group's rows ``n``, and its ``observed`` and ``expected`` events.
    by : tuple of str
        The variables that form the groups.

    Examples
    --------
    >>> ms.logrank_test("Surv(futime, death) ~ sex", ms.datasets.load("mgus2")).df
    1
    """

    statistic: float
    df: int
    p: float
    table: pd.DataFrame
    _left_out: LeftOut
    by: tuple[str, ...] = ()
    _weighted: bool = False

    def to_frame(self) -> pd.DataFrame:
        """Return one row: statistic, df and p."""
        return pd.DataFrame({"statistic": [self.statistic], "df": self.df, "p": self.p})

    def _report(self) -> Report:
        return [
            chi_square_line("Log-rank test", self.statistic, self.df),
            *self._left_out.lines(),
            *[COUNTS_LINE] * self._weighted,
            self.table.set_axis(pd.Index(group_labels(self.by, self.table.index), name="group")),
        ]


@public
def logrank_test(
    formula: str,
    data: Data,
    subset: PerRow | None = None,
    rho: float = 0.0,
    *,
    weights: PerRow | None = None,
) -> LogRankTest:
    """Test whether groups have the same hazard, as R's ``survdiff`` does.

    Parameters
    ----------
    formula : str
        ``Surv(time, status) ~ groups + strata(...)``. Rows may be (start, stop].
    rho : float
        Each time is weighted by the pooled survival just before it, to this power.
    weights : column name or values
        Whole numbers: how many subjects each row stands for.

    Examples
    --------
    >>> ms.logrank_test("Surv(futime, death) ~ trt + strata(sex)", ms.datasets.load("myeloid"))
    Log-rank test: 10.5 on 1 df, p = 0.001
              n observed expected
    group
    trt = A 317      171   142.43
    trt = B 329      149   177.57
    """
    sample, rho = Sample(formula, data, subset, weights), read_time("rho", rho)
    sample.formula.without("logrank_test", "offsets", "cluster")
    event, left_out = sample.read_events(), sample.left_out
    groups = groups_to_compare(sample, "A log-rank test", 6, "coxph")
    n_groups = len(groups.levels)
    totals, variance = np.zeros((2, n_groups)), np.zeros((n_groups, n_groups))
    for counts in counts_by_stratum(sample, groups, event, 4, "Use coxph."):
        own, spread = _compare(counts.at_risk, counts.events(event), rho)
        totals, variance = totals + own, variance + spread
    statistic, df = quadratic_form(totals[0] - totals[1], variance)
    used, weight = sample.used, sample.weights
    sizes = np.bincount(groups.codes[used], None if weight is None else weight[used])
    table = pd.DataFrame(
        {"n": sizes.astype(np.int64), "observed": totals[0], "expected": totals[1]},
        pd.Index(groups.labels, name="group"),
    )
    p, by = float(chi_square_p(statistic, df)), group_variables(sample.formula.covariates)
    return LogRankTest(statistic, df, p, table, left_out, by, weight is not None)


def _compare(at_risk: Floats, events: Floats, rho: float) -> tuple[Floats, Floats]:
    """Return observed and expected events, and the hypergeometric variance of their difference."""
    y, d = at_risk.sum(axis=0), events.sum(axis=0)
    weight = before(np.cumprod(1 - d / y), 1) ** rho
    share, spread = at_risk / y, weight**2 * ratio(d * (y - d), y - 1)
    variance = np.diag(share @ spread) - (share * spread) @ share.T
    return np.array([events @ weight, share @ (weight * d)]), variance
