"""Estimates with their errors, and the difference or ratio of two."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Floats, ratio, root
from ..core.intervals import interval, percentile_interval


@dataclass(frozen=True)
class Estimates:
    """Estimates with their errors: independent ``terms``, or else bootstrap ``replicates``."""

    value: Floats
    terms: Floats | None = None
    replicates: Floats | None = None
    monte_carlo: Floats | None = None

    def against(self, other: "Estimates", as_ratio: bool) -> "Estimates":
        """Return the difference from another mean, or the ratio to it."""
        value = ratio(self.value, other.value, np.nan) if as_ratio else self.value - other.value
        slope = ratio(1.0, other.value, np.nan) if as_ratio else 1.0
        other_slope = -value * slope if as_ratio else -1.0
        terms = replicates = monte_carlo = None
        if self.terms is not None and other.terms is not None:
            terms = slope * self.terms + other_slope * other.terms
        if self.replicates is not None and other.replicates is not None:
            pair = self.replicates, other.replicates
            replicates = ratio(*pair, np.nan) if as_ratio else pair[0] - pair[1]
        if self.monte_carlo is not None and other.monte_carlo is not None:
            monte_carlo = slope**2 * self.monte_carlo + other_slope**2 * other.monte_carlo
        return Estimates(value, terms, replicates, monte_carlo)

    def columns(
        self, name: str, conf_int: float, conf_type: str, top: Any, bottom: Any = 0.0
    ) -> dict[str, Floats]:
        """Return the estimate, its error and its interval, as columns of a table."""
        value = np.clip(self.value, bottom, top)
        if self.replicates is not None and len(self.replicates) > 1:
            se = self.replicates.std(axis=0, ddof=1)
            bounds = percentile_interval(self.replicates, conf_int)
            lower, upper = (bound + (np.nan if conf_type == "none" else 0) for bound in bounds)
        else:
            se = (
                value * np.nan
                if self.terms is None
                else np.sqrt(np.einsum("i...,i...->...", self.terms, self.terms))
            )
            lower, upper = interval(value, se, conf_int, conf_type, top, bottom)
        table = {
            name: value,
            "se": se,
            "lower": np.clip(lower, bottom, top),
            "upper": np.clip(upper, bottom, top),
        }
        return table if self.monte_carlo is None else table | {"mc_se": root(self.monte_carlo)}
