"""What every proportional-hazards result offers: coefficients, their errors, a table and a plot."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..arrays import Floats, root
from ..display import Result
from ..errors import MstateError, count, listing
from ..formulas.sample import LeftOut
from ..intervals import chi_square_p, critical_value
from ..plots.effects import draw_forest
from ..plots.style import Style, with_arrow
from .newton import Solution
from .residuals import FittedRows

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class Regression(Result):
    """Fitted coefficients. ``n`` counts the rows used, and ``n_events`` their events."""

    formula: str
    n: int
    n_events: int
    _left_out: LeftOut
    _names: tuple[str, ...]
    _terms: tuple[str, ...]
    _solution: Solution
    _robust: Floats | None
    _rows: FittedRows | None

    def _fitted_rows(self) -> FittedRows:
        if self._rows is None:
            raise MstateError(
                "This needs the fitted rows, which a loaded model or one from cif_regression does "
                "not keep. Fit it with coxph, mscox or crr."
            )
        return self._rows

    def _score_variance(self, scale: Floats, adjustment: Floats) -> Floats | None:
        """For ``cox_zph``: the variance of the adjusted score, unless the information gives it."""
        return None

    @property
    def _variance(self) -> Floats:
        return self._solution.variance if self._robust is None else self._robust

    def _series(self, values: Floats, name: str) -> pd.Series:
        index = pd.Index(self._names, name="term", dtype=object if not self._names else None)
        return pd.Series(np.where(self._solution.active, values, np.nan), index, name=name)

    @property
    def coef(self) -> pd.Series:
        """The log hazard ratios; NaN for a column that is aliased with earlier ones."""
        return self._series(self._solution.beta, "coef")

    @property
    def se(self) -> pd.Series:
        """The standard errors, robust if the fit has a robust variance."""
        return self._series(root(self._variance.diagonal()), "se")

    @property
    def var(self) -> pd.DataFrame:
        """The covariance of the coefficients, robust if the fit has it; zero where aliased."""
        return pd.DataFrame(self._variance, list(self._names), list(self._names), copy=True)

    @property
    def naive_var(self) -> pd.DataFrame:
        """The inverse of the information."""
        return pd.DataFrame(
            self._solution.variance, list(self._names), list(self._names), copy=True
        )

    @property
    def loglik(self) -> tuple[float, float]:
        """The log partial likelihood without the covariates, and with them."""
        return self._solution.loglik

    @property
    def n_incomplete(self) -> int:
        """The number of rows left out for a missing value."""
        return self._left_out.incomplete

    def summary(self, conf_int: float = 0.95) -> pd.DataFrame:
        """Return a row per coefficient; ``lower`` and ``upper`` bound the hazard ratio."""
        coef, se = self.coef, self.se
        margin, table = critical_value(conf_int) * se, {"coef": coef, "se": se}
        if self._robust is not None:
            table["naive_se"] = self._series(root(self._solution.variance.diagonal()), "naive_se")
        with np.errstate(all="ignore"):
            table |= {"z": coef / se, "p": chi_square_p((coef / se).to_numpy() ** 2, 1)}
            bounds = {"hazard_ratio": coef, "lower": coef - margin, "upper": coef + margin}
            return pd.DataFrame(table | {name: np.exp(value) for name, value in bounds.items()})

    def to_frame(self, conf_int: float = 0.95) -> pd.DataFrame:
        """Return the summary with the terms as a column."""
        return self.summary(conf_int).reset_index()

    def plot(self, ax: Axes | None = None, conf_int: float = 0.95, **style: Any) -> Axes:
        """Draw a forest plot of the hazard ratios."""
        if not self._names:
            raise MstateError("This fit has no coefficients to plot.")
        table = self.to_frame(conf_int)
        label = f"Hazard ratio with {100 * conf_int:g}% interval"
        group = "transition" if "transition" in table else None
        if group:
            table["term"] = table["covariate"]
            table[group] = table[group].cat.rename_categories(with_arrow)
        return draw_forest(table, group, ax, Style.read(style, xlab=label, ylab=""))

    def _size_lines(self) -> list[str]:
        return [f"{count(self.n, 'row')}, {count(self.n_events, 'event')}", *self._left_out.lines()]

    def _trouble_lines(self) -> list[str]:
        names, solution = np.array(self._names, dtype=object), self._solution
        notes = {
            "Aliased, so not estimated": ~solution.active,
            "Running to infinity": solution.infinite,
        }
        return [
            f"{note}: {listing(names[on], 10, False)}" for note, on in notes.items() if on.any()
        ]
