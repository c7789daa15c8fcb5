"""What a regression keeps for the package's own use."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.arrays import Floats
from ..core.errors import MstateError
from ..core.intervals import quadratic_form
from ..formulas.sample import LeftOut
from .concordance import concordance
from .exact import ExactLikelihood
from .influence import Influence, influence_of
from .newton import Solution
from .penalised import Penalised
from .residuals import FittedRows, unit_scores


@dataclass(frozen=True, eq=False, kw_only=True)
class Fitted:
    """The coefficients' ``names`` and ``terms``, their estimates, and the rows behind them.

    ``robust`` is the sandwich variance, if there is one. ``notes`` are lines for the printout.
    """

    left_out: LeftOut
    names: tuple[str, ...]
    terms: tuple[str, ...]
    solution: Solution
    robust: Floats | None
    rows: FittedRows | None
    notes: tuple[str, ...] = ()
    penalised: Penalised | None = None
    has_tt: bool = False

    def refuse_tt(self, what: str) -> None:
        """Refuse what needs a row's covariates to stay as they are."""
        if self.has_tt:
            raise MstateError(
                f"{what} is not offered for a fit with tt(). Split the rows with survsplit, and "
                "make the covariate a column."
            )

    def refuse_exact(self, what: str) -> None:
        """Refuse what needs each event's own share of the score."""
        if self.rows is not None and isinstance(self.rows.likelihood, ExactLikelihood):
            raise MstateError(f"{what} is not offered with ties='exact'. Use ties='efron'.")

    def refuse_penalised(self, what: str, remedy: str, only_random: bool = False) -> None:
        """Refuse what would be wrong for a fit with penalties, or for one with random effects."""
        if self.penalised is not None and (self.penalised.random or not only_random):
            raise MstateError(
                f"{what} is not offered for a fit with {self.penalised.description}. {remedy}"
            )

    @property
    def variance(self) -> Floats:
        return self.solution.variance if self.robust is None else self.robust

    def fitted_rows(self) -> FittedRows:
        if self.rows is None:
            raise MstateError(
                "This needs the fitted rows, which a loaded model or one from cif_regression does "
                "not keep. Fit it with coxph, mscox or crr."
            )
        return self.rows

    @cached_property
    def concordance(self) -> tuple[float, float]:
        rows = self.fitted_rows()
        counts = rows.follow.weight if rows.robust is False and rows.cluster is None else None
        unit = rows.unit if self.has_tt else rows.cluster
        return concordance(rows.likelihood.at(self.solution.beta), unit, counts)

    @cached_property
    def influence(self) -> Influence | None:
        """Each cluster's influence on the baselines and on β, if the errors are to be robust."""
        if self.rows is None or not self.rows.is_robust:
            return None
        beta = self.solution.beta
        on_beta = unit_scores(self.rows, beta).T @ self.solution.variance
        return influence_of(self.rows.likelihood.at(beta), self.rows.unit, on_beta)

    def score_variance(self, scale: Floats, adjustment: Floats) -> Floats | None:
        """For ``cox_zph``: the variance of the adjusted score, unless the information gives it.

        Under sampling weights it does not, for it grows with their scale. R uses it all the same,
        and so does a fit without ``robust=True``.
        """
        if not (rows := self.fitted_rows()).is_sampled or not rows.robust:
            return None
        scores = unit_scores(rows, self.solution.beta, scale)
        scores -= adjustment @ unit_scores(rows, self.solution.beta)
        return scores @ scores.T

    @property
    def wald(self) -> float:
        """The Wald statistic of all coefficients; NaN if there are too few clusters for one."""
        statistic, rank = quadratic_form(self.solution.beta, self.variance)
        is_sound = (
            self.robust is None or rank >= (self.solution.active & ~self.solution.infinite).sum()
        )
        return statistic if is_sound else np.nan
