"""What every proportional-hazards result offers: coefficients, their errors, a table and a plot."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd

from ..core.arrays import Floats, root
from ..core.display import Result
from ..core.errors import MstateError, count, listing
from ..core.intervals import chi_square_p, critical_value
from ..plots.effects import draw_forest
from ..plots.style import Style, StyleOptions, with_arrow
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
        coef, se = self.coef, self.se
        margin, table = critical_value(conf_int) * se, {"coef": coef, "se": se}
        if self.inner.robust is not None:
            table["naive_se"] = self._series(
                root(self.inner.solution.variance.diagonal()), "naive_se"
            )
        with np.errstate(all="ignore"):
            table |= {"z": coef / se, "p": chi_square_p((coef / se).to_numpy() ** 2, 1)}
            bounds = {"hazard_ratio": coef, "lower": coef - margin, "upper": coef + margin}
            return pd.DataFrame(table | {name: np.exp(value) for name, value in bounds.items()})

    def to_frame(self, conf_int: float = 0.95) -> pd.DataFrame:
        """Return the summary with the terms as a column."""
        return self.summary(conf_int).reset_index()

    def plot(
        self, ax: Axes | None = None, conf_int: float = 0.95, **style: Unpack[StyleOptions]
    ) -> Axes:
        """Draw a forest plot of the hazard ratios."""
        if not self.inner.names:
            raise MstateError("This fit has no coefficients to plot.")
        table = self.to_frame(conf_int)
        table.loc[self.inner.solution.infinite, ["hazard_ratio", "lower", "upper"]] = np.nan
        label = f"{self._ratio_name} with {100 * conf_int:g}% interval"
        group = "transition" if "transition" in table else None
        if group:
            table["term"] = table["covariate"]
            table[group] = table[group].cat.rename_categories(with_arrow)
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
