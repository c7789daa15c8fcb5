"""What a regression keeps for the package's own use."""

from dataclasses import dataclass
from functools import cached_property

from ..core.arrays import Floats
from ..core.errors import MstateError
from ..formulas.sample import LeftOut
from .concordance import concordance
from .newton import Solution
from .residuals import FittedRows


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
        return concordance(rows.likelihood.at(self.solution.beta), rows.cluster)

    def score_variance(self, scale: Floats, adjustment: Floats) -> Floats | None:
        """For ``cox_zph``: the variance of the adjusted score, unless the information gives it."""
        return None
