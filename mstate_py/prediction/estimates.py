"""Estimates with their errors, and the difference or ratio of two."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats, ratio
from ..core.intervals import band_quantile, critical_value, interval, percentile_interval


@dataclass(frozen=True)
class Estimates:
    """Jobs × times × outcomes, with errors: independent ``terms``, or bootstrap ``replicates``.

    ``monte_carlo`` holds independent terms of a simulation's own error. Where ``terms`` holds only
    the standard errors, a band needs its ``critical`` values.
    """

    value: Floats
    terms: Floats | None = None
    replicates: Floats | None = None
    monte_carlo: Floats | None = None
    critical: Floats | None = None

    @property
    def se(self) -> Floats:
        if self.replicates is not None and len(self.replicates) > 1:
            return np.hypot(self.replicates.std(axis=0, ddof=1), _size(self.monte_carlo))
        return _size(self.terms) + 0 * self.value

    def against(self, other: "Estimates", as_ratio: bool) -> "Estimates":
        """Return the difference from another mean, or the ratio to it."""
        value = ratio(self.value, other.value, np.nan) if as_ratio else self.value - other.value

        def combined(own: Floats | None, theirs: Floats | None) -> Floats | None:
            if own is None or theirs is None:
                return None
            return ratio(own - value * theirs, other.value, np.nan) if as_ratio else own - theirs

        replicates = None
        if self.replicates is not None and other.replicates is not None:
            pair = self.replicates, other.replicates
            replicates = ratio(*pair, np.nan) if as_ratio else pair[0] - pair[1]
        terms = combined(self.terms, other.terms)
        return Estimates(value, terms, replicates, combined(self.monte_carlo, other.monte_carlo))

    def columns(
        self,
        name: str,
        conf_int: float,
        conf_type: str,
        band: bool,
        top: Floats | float,
        bottom: Floats | float = 0.0,
    ) -> dict[str, Floats]:
        """Return the estimate, its error, its interval and its band, as columns of a table."""
        value, se, z = np.clip(self.value, bottom, top), self.se, critical_value(conf_int)

        def limits(critical: Floats | float) -> tuple[Floats, Floats]:
            if self.replicates is None or len(self.replicates) < 2 or conf_type == "none":
                return interval(value, se, conf_int, conf_type, top, bottom, critical)
            # All replicates share their random numbers, so the percentiles lack that error.
            lower, upper = percentile_interval(self.replicates, conf_int)
            below, above = (
                np.hypot(np.maximum(gap, 0), z * _size(self.monte_carlo)) * (critical / z)
                for gap in (value - lower, upper - value)
            )
            return np.clip(value - below, bottom, top), np.clip(value + above, bottom, top)

        table = {name: value, "se": se}
        table["lower"], table["upper"] = limits(z)
        if self.monte_carlo is not None:
            table["mc_se"] = _size(self.monte_carlo)
        if band:
            table["band_lower"], table["band_upper"] = limits(self._band_quantiles(conf_int))
        return table

    def _band_quantiles(self, conf_int: float) -> Floats:
        if self.critical is not None:
            return self.critical
        terms = self.terms if self.replicates is None else self.replicates - self.replicates.mean(0)
        assert terms is not None
        (n_jobs, _, n_outcomes), found = self.value.shape, []
        for job, outcome in np.ndindex(n_jobs, n_outcomes):
            found.append(band_quantile(np.nan_to_num(terms[:, job, :, outcome]), conf_int))
        return np.reshape(found, (n_jobs, 1, n_outcomes))


def _size(terms: Floats | None) -> Floats:
    """Return the standard error that independent terms add up to; NaN if there are none."""
    return np.array(np.nan) if terms is None else np.sqrt(np.einsum("i...,i...->...", terms, terms))
