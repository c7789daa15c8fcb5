"""A cohort's mean prediction, as users see it."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from ...display import Report, Result
from ...errors import count
from ..prediction import Prediction


@dataclass(frozen=True, repr=False, eq=False)
class Standardized(Result):
    """Mean predictions over a cohort; the result of ``MsCox.standardize``.

    Attributes
    ----------
    table : Prediction
        group, from, to, s, time, the mean, se, lower and upper. The group is 'all', or the value
        that the covariate was set to.
    contrasts : Prediction
        Each group's difference from the first, and its ratio to it. Empty for one group.
    n : int
        The patients in the cohort.

    Examples
    --------
    >>> prothr = ms.datasets.load("prothr").query("Tstop > Tstart")
    >>> cohort = prothr.drop_duplicates("id")
    >>> means = ms.mscox("treat", prothr).standardize(cohort, 1000, by="treat")
    >>> means.contrasts.query("to == 'Death'")[["contrast", "estimate", "se"]].round(3)
         contrast  estimate     se
    2  difference    -0.045  0.033
    5       ratio     0.861  0.094
    """

    table: Prediction
    contrasts: Prediction
    n: int

    def to_frame(self) -> pd.DataFrame:
        """Return the table of means."""
        return self.table.to_frame()

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draw the means, with the options of ``Prediction.plot``."""
        return self.table.plot(ax, **options)

    def _report(self) -> Report:
        report: Report = [f"Mean prediction for {count(self.n, 'patient')}", self.table]
        return [*report, "", "Contrasts", self.contrasts] if len(self.contrasts) else report
