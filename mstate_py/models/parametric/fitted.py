"""What every model with smooth hazards and a full likelihood offers."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...compute.seeds import stream
from ...core.arrays import Bools, Floats, ratio, root
from ...core.display import Report, named
from ...cox.fitted import Fitted
from ...cox.newton import Solution
from ...cox.regression import Regression
from ...prediction.predictor import Predictor
from ...prediction.rates import Uncertainty
from ...prediction.request import Request
from ...prediction.smooth import SmoothRates


@dataclass(frozen=True, eq=False, kw_only=True)
class SmoothFit(Fitted):
    """``solution`` and ``robust`` cover the coefficients, and ``sigma`` all of ``rates.beta``."""

    rates: SmoothRates
    sigma: Floats
    n_parameters: int


def coefficients_of(solution: Solution, p: int) -> Solution:
    """Keep the first p parameters of a maximum."""
    return replace(
        solution,
        beta=solution.beta[:p],
        active=solution.active[:p],
        variance=solution.variance[:p, :p],
        infinite=solution.infinite[:p],
    )


@dataclass(frozen=True, repr=False, eq=False)
class SmoothModel(Regression, Predictor):
    """A model with a full likelihood. ``coef`` holds the log hazard ratios, as in ``mscox``."""

    inner: SmoothFit

    @property
    def loglik(self) -> float:  # type: ignore[override]
        """The log likelihood of the fit."""
        return self.inner.solution.loglik[1]

    @property
    def aic(self) -> float:
        """Akaike's criterion: twice the number of parameters, less twice the log likelihood."""
        return 2 * (self.inner.n_parameters - self.loglik)

    def summary(self, conf_int: float = 0.95) -> pd.DataFrame:
        """Return a row per coefficient, grouped by ``transition``, with its ``covariate``."""
        table, coefficients = super().summary(conf_int), self.inner.rates.structure.coefficients
        labels = [", ".join(self.tmat.graph.labels[k] for k in c.transitions) for c in coefficients]
        table.insert(0, "transition", named(*pd.factorize(pd.Series(labels, dtype=object))))
        table.insert(1, "covariate", [each.column.name for each in coefficients])
        return table

    def _tables(self) -> Report:
        """Return the effects, in a table per transition."""
        report: Report = []
        for label, rows in self.summary().groupby("transition", observed=True):
            table = rows.set_index("covariate").drop(columns="transition").rename_axis(None)
            report += ["", str(label), table]
        return report

    def _uncertainty(self, request: Request) -> Uncertainty:
        rates, errors = self.inner.rates, Uncertainty(self.inner.sigma)
        if rates.structure.is_markov:
            return errors
        draws = rates.beta + _deviations(errors.sigma, self.inner.solution.infinite, request.B)
        return replace(errors, refits=[rates.drawn(beta) for beta in draws])


def _deviations(sigma: Floats, infinite: Bools, n: int) -> Floats:
    """Draw normal errors of the parameters, holding still the coefficients that are infinite."""
    held = np.flatnonzero(infinite)
    sigma = sigma - sigma[:, held] @ np.linalg.pinv(sigma[np.ix_(held, held)]) @ sigma[held]
    scale = root(sigma.diagonal())
    scale[held] = 0
    sizes, axes = np.linalg.eigh(ratio(sigma, np.outer(scale, scale)))
    # Unlike the eigenvectors, the symmetric root does not turn on rounding errors.
    symmetric_root = (axes * root(sizes)) @ axes.T
    return stream(0).standard_normal((n, len(sigma))) @ symmetric_root * scale
