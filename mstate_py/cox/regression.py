"""What every proportional-hazards result offers: coefficients, their errors, a table and a plot."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd

from ..core.aliases import Level
from ..core.arrays import Floats, root
from ..core.display import Result
from ..core.errors import MstateError, count, listing
from ..plots.effects import draw_forest
from ..plots.style import Style, StyleOptions, with_arrow
from .effect import Effect, Levels, effect_of
from .effect_rows import effect_rows, forest_rows
from .effect_terms import Terms, ratio_columns
from .fitted import Fitted

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class Regression(Result):
    """Fitted coefficients. ``n`` counts the rows used, and ``n_events`` their events."""

    formula: str
    n: int
    n_events: int
    inner: Fitted

    @property
    def _ratio_name(self) -> str:
        """What the exponential of a coefficient is called."""
        return "Hazard ratio"

    def _series(self, values: Floats, name: str) -> pd.Series:
        index = pd.Index(
            self.inner.names, name="term", dtype=object if not self.inner.names else None
        )
        return pd.Series(np.where(self.inner.solution.active, values, np.nan), index, name=name)

    @property
    def coef(self) -> pd.Series:
        """The log hazard ratios; NaN for a column that is aliased with earlier ones."""
        return self._series(self.inner.solution.beta, "coef")

    @property
    def se(self) -> pd.Series:
        """The standard errors, robust if the fit has a robust variance."""
        return self._series(root(self.inner.variance.diagonal()), "se")

    @property
    def var(self) -> pd.DataFrame:
        """The covariance of the coefficients, robust if the fit has it; zero where aliased."""
        return pd.DataFrame(
            self.inner.variance, list(self.inner.names), list(self.inner.names), copy=True
        )

    @property
    def naive_var(self) -> pd.DataFrame:
        """The inverse of the information."""
        return pd.DataFrame(
            self.inner.solution.variance, list(self.inner.names), list(self.inner.names), copy=True
        )

    @property
    def loglik(self) -> tuple[float, float]:
        """The log partial likelihood without the covariates, and with them."""
        return self.inner.solution.loglik

    @property
    def n_incomplete(self) -> int:
        """The number of rows left out for a missing value."""
        return self.inner.left_out.incomplete

    def summary(self, conf_int: float = 0.95) -> pd.DataFrame:
        """Return a row per coefficient; ``lower`` and ``upper`` bound the hazard ratio."""
        table = pd.DataFrame(
            ratio_columns(self.coef.to_numpy(), self.se.to_numpy(), conf_int), self.coef.index
        )
        if self.inner.robust is not None:
            naive = self._series(root(self.inner.solution.variance.diagonal()), "naive_se")
            table.insert(2, "naive_se", naive.to_numpy())
        return table

    def to_frame(self, conf_int: float = 0.95) -> pd.DataFrame:
        """Return the summary with the terms as a column."""
        return self.summary(conf_int).reset_index()

    def effect(
        self,
        covariate: str,
        reference: Level | None = None,
        values: Levels | None = None,
        *,
        at: Mapping[str, Levels] | None = None,
        conf_int: float = 0.95,
    ) -> Effect:
        """Return the hazard ratio along a covariate, against a reference value, per transition.

        Parameters
        ----------
        covariate : column name
            As in the data: 'age' for ``ns(age, 3)``. Every term that reads it counts.
        reference : number or level
            By default the rounded median of the fitted rows, or a factor's first level.
        values : numbers or levels
            By default a factor's levels, or a grid over the middle 95% of the fitted rows.
        at : dict
            One or more values of each covariate that interacts with this one. By default each
            level of a factor and the median of a number; the result shows which.

        Examples
        --------
        >>> fit = ms.coxph("Surv(futime, death) ~ ns(age, 3) + sex", ms.datasets.load("mgus2"))
        >>> table = fit.effect("age", reference=50, values=[50, 80]).to_frame()
        >>> table[["age", "hazard_ratio", "lower", "upper"]].round(2)
            age  hazard_ratio  lower  upper
        0  50.0          1.00    1.0   1.00
        1  80.0          6.18    4.9   7.81
        """
        name = self._ratio_name
        return effect_of(terms_of(self), covariate, reference, values, at, conf_int, name)

    def plot(
        self, ax: Axes | None = None, conf_int: float = 0.95, **style: Unpack[StyleOptions]
    ) -> Axes:
        """Draw a forest plot of the hazard ratios.

        A spline or polynomial is shown by its ratios at a few values, and a joint test.
        """
        if not self.inner.names:
            raise MstateError("This fit has no coefficients to plot.")
        table = forest_rows(readable_rows(self, conf_int))
        table["transition"] = table["transition"].cat.rename_categories(with_arrow)
        label = f"{self._ratio_name} with {100 * conf_int:g}% interval"
        group = "transition" if table["transition"].iloc[0] else None
        return draw_forest(table, group, ax, Style.read(style, xlab=label, ylab=""))

    def _size_lines(self) -> list[str]:
        return [
            f"{count(self.n, 'row')}, {count(self.n_events, 'event')}",
            *self.inner.left_out.lines(),
            *self.inner.notes,
        ]

    def _trouble_lines(self) -> list[str]:
        names, solution = np.array(self.inner.names, dtype=object), self.inner.solution
        notes = {
            "Aliased, so not estimated": ~solution.active,
            "Running to infinity": solution.infinite,
        }
        return [
            f"{note}: {listing(names[on], 10, False)}" for note, on in notes.items() if on.any()
        ]


def terms_of(fit: Regression) -> Terms:
    """Return a fit's coefficients as functions of its covariates."""
    return Terms.of(fit.inner, "transition" in fit.summary())


def readable_rows(fit: Regression, conf_int: float = 0.95) -> pd.DataFrame:
    """Return a fit's ratios, reference levels and joint tests; see ``effect_rows``."""
    return effect_rows(terms_of(fit), conf_int)
