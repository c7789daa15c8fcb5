"""Rubin's rules, for estimates with a row per imputation."""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats, ratio
from ..core.intervals import critical_value


class Combined(NamedTuple):
    """Pooled estimates, with their degrees of freedom and fraction of missing information."""

    value: Floats
    se: Floats
    df: Floats
    fmi: Floats

    @classmethod
    def of(cls, values: Floats, se: Floats, dfcom: float) -> "Combined":
        """Use Barnard and Rubin's degrees of freedom, which are Rubin's for an infinite dfcom."""
        m = len(values)
        between = (1 + 1 / m) * (values - values[0]).var(axis=0, ddof=1)
        total = (se**2).mean(axis=0) + between
        share = ratio(between, total)
        inverse = share**2 / (m - 1)
        if np.isfinite(dfcom):
            inverse += ratio(dfcom + 3, (dfcom + 1) * dfcom * (1 - share), np.inf)
        df = ratio(1.0, inverse, np.inf)
        return cls(values.mean(axis=0), np.sqrt(total), df, share + (1 - share) * 2 / (df + 3))

    def critical(self, conf_int: float) -> Floats:
        """Return the quantiles of t for a two-sided interval."""
        from scipy.special import stdtrit

        critical_value(conf_int)
        return stdtrit(np.minimum(self.df, 1e10), 0.5 + conf_int / 2)

    @property
    def p(self) -> Floats:
        """The two-sided p-values for estimates of zero."""
        from scipy.special import stdtr

        return 2 * stdtr(np.minimum(self.df, 1e10), -np.abs(ratio(self.value, self.se, np.nan)))
