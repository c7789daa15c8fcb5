"""Estimating the variances of random effects, with their profile intervals and tests."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np

from ..core.arrays import Bools, Floats
from ..core.errors import MstateError, warn
from ..core.intervals import critical_value
from ..formulas.random import RandomTerm
from .mixed import MixedLikelihood, Mode, Spread

LARGEST_VARIANCE = 50.0
_FIRST_GUESS = 0.2


class Search:
    """Moves over the variances, starting each fit from the one before.

    It works on log(1 + variance × events per group), scaled to have an error of about 1. There
    the likelihood is nearly quadratic, and zero is an ordinary boundary.
    """

    def __init__(self, mixed: MixedLikelihood, near: Mode | None = None) -> None:
        self.mixed, self.mode = mixed, near
        self.events = np.array([max(mixed.events[span].mean(), 1e-3) for span in mixed.spans])
        self.scale = np.sqrt([len(term.labels) / 2 for term in mixed.terms])
        self.top = self.position(np.full(len(mixed.terms), LARGEST_VARIANCE))

    def position(self, variances: Floats) -> Floats:
        return np.asarray(self.scale * np.log1p(variances * self.events))

    def moved(self, variances: Floats, which: Bools, position: Floats | float) -> Floats:
        """Return the variances with some of them put at a position."""
        variances = variances.copy()
        variances[which] = np.expm1(position / self.scale[which]) / self.events[which]
        return variances

    def fit(self, variances: Floats) -> Mode:
        self.mode = self.mixed.mode(variances, self.mode)
        return self.mode

    def maximise(self, variances: Floats, free: Bools) -> tuple[Floats, float]:
        """Return the best values of the ``free`` variances, and the integrated log likelihood."""
        from scipy.optimize import minimize

        if not free.any():
            return variances, self.mixed.integrated(self.fit(variances))

        def loss(position: Floats) -> float:
            return -self.mixed.integrated(self.fit(self.moved(variances, free, position)))

        # The rounding error of the likelihood, which differences must exceed, grows with the data.
        step = 3e-6 * np.sqrt(max(self.mixed.stacked.likelihood.events, 100))
        best = minimize(
            loss,
            self.position(variances)[free],
            method="L-BFGS-B",
            bounds=[(0, top) for top in self.top[free]],
            options={"eps": step, "gtol": 2 * step, "ftol": 1e-15, "maxls": 8},
        )
        if np.abs(best.jac[(best.x > step) & (best.x < self.top[free])]).max(initial=0) > 0.05:
            warn("The search for the variance of the random effects did not converge.")
        return self.moved(variances, free, best.x * (best.x > 2 * step)), -float(best.fun)

    def restricted(self, variances: Floats, free: Bools) -> Floats:
        """Solve the REML equations: a variance is the mean of its effects' squares and errors."""
        for _ in range(100):
            before = variances
            for k in np.flatnonzero(free).tolist():
                variances = self._restricted_one(variances, k)
            if free.sum() < 2 or np.allclose(variances, before, 1e-5, 1e-9):
                return variances
        raise MstateError("The variances of these frailties did not converge. Use coxme.")

    def _restricted_one(self, variances: Floats, k: int) -> Floats:
        own, span = np.arange(len(variances)) == k, self.mixed.spans[k]

        def excess(position: float) -> float:
            mode = self.fit(self.moved(variances, own, position))
            squares = mode.parameters[span] ** 2 + self.mixed.spread(mode).diagonal[span]
            return float((squares.mean() / mode.variances[k] - 1) / -np.expm1(-position / scale))

        scale, low = self.scale[k], 1e-4
        if excess(low) <= 0:
            return self.moved(variances, own, 0.0)
        return self.moved(variances, own, _crossing(excess, low, scale / 2, self.top[k]))


def _crossing(
    function: Callable[[float], float], inside: float, step: float, limit: float
) -> float:
    """Walk from where a function is positive to where it is zero, or else to the limit."""
    from scipy.optimize import brentq

    function = cache(function)
    while inside != limit:
        outside = min(inside + step, limit) if step > 0 else max(inside + step, limit)
        if function(outside) < 0:
            return float(brentq(function, inside, outside, xtol=1e-6))
        inside, step = outside, 2 * step
    return limit


@dataclass(frozen=True, eq=False)
class RandomEffects:
    """Fitted random terms: the ``mode`` at their variances, and its ``spread``."""

    mixed: MixedLikelihood
    mode: Mode
    spread: Spread
    _intervals: dict[float, Floats] = field(default_factory=dict)

    @classmethod
    def estimate(cls, mixed: MixedLikelihood) -> "RandomEffects":
        terms, search = mixed.terms, Search(mixed)
        variances = np.array([_FIRST_GUESS if t.variance is None else t.variance for t in terms])
        free, reml = np.array([[t.variance is None, t.reml] for t in terms]).T
        mixed.require_contrasts(search.fit(variances))
        if (free & ~reml).any():
            variances, _ = search.maximise(variances, free & ~reml)
        mode = search.fit(search.restricted(variances, free & reml))
        for term, variance in zip(terms, mode.variances, strict=True):
            if term.variance is None and variance > 0.999 * LARGEST_VARIANCE:
                warn(
                    f"The variance of {term.name} runs to infinity, and was stopped at "
                    f"{LARGEST_VARIANCE:g}. Its groups differ too much; make them strata()."
                )
        return cls(mixed, mode, mixed.spread(mode))

    @property
    def terms(self) -> Sequence[RandomTerm]:
        return self.mixed.terms

    @property
    def variances(self) -> Floats:
        return self.mode.variances

    @property
    def estimated(self) -> Bools:
        return np.array([term.variance is None for term in self.terms])

    def effects(self, k: int) -> tuple[Floats, Floats]:
        """Return the effects of one term on the log hazard, and their variances."""
        span = self.mixed.spans[k]
        return self.mode.parameters[span], self.spread.diagonal[span]

    @property
    def df(self) -> Floats:
        """The effective degrees of freedom of each term."""
        lost = self.mode.precision * self.spread.diagonal
        by_term = np.array([(1 - lost[span]).sum() for span in self.mixed.spans])
        return np.where(self.variances > 0, by_term, 0.0)

    @cached_property
    def loglik(self) -> float:
        """The integrated log likelihood at the fitted variances."""
        return self.mixed.integrated(self.mode)

    @cached_property
    def _peak(self) -> tuple[Floats, float]:
        if not any(term.reml for term in self.terms):
            return self.variances, self.loglik
        return Search(self.mixed, self.mode).maximise(self.variances, self.estimated)

    @property
    def highest_loglik(self) -> float:
        """The integrated log likelihood at its maximum, from which REML differs a little."""
        return self._peak[1]

    def _deviance(self, search: Search, k: int, position: float) -> float:
        """Return twice the fall of the likelihood with one variance moved and the others free."""
        own, (variances, peak) = np.arange(len(self.terms)) == k, self._peak
        _, loglik = search.maximise(search.moved(variances, own, position), self.estimated & ~own)
        return max(2 * (peak - loglik), 0.0)

    @cached_property
    def statistics(self) -> Floats:
        """The likelihood-ratio statistic of each estimated variance against zero."""
        search, found = Search(self.mixed, self.mode), np.where(self.estimated, 0.0, np.nan)
        for k in np.flatnonzero(self.estimated & (self._peak[0] > 0)).tolist():
            found[k] = self._deviance(search, k, 0.0)
        return found

    def intervals(self, conf_int: float) -> Floats:
        """Return terms × 2 limits of the profile likelihood; NaN for a variance that was given."""
        if conf_int not in self._intervals:
            z, limits = critical_value(conf_int), np.full((len(self.terms), 2), np.nan)
            for k in np.flatnonzero(self.estimated).tolist():
                limits[k] = self._limit(k, -z), self._limit(k, z)
            self._intervals[conf_int] = limits
        return self._intervals[conf_int]

    def _limit(self, k: int, z: float) -> float:
        search, variances = Search(self.mixed, self.mode), self._peak[0]

        def margin(position: float) -> float:
            return float(abs(z) - np.sqrt(self._deviance(search, k, position)))

        end = search.top[k] if z > 0 else 0.0
        position = _crossing(margin, search.position(variances)[k], 1.2 * z, end)
        if position == search.top[k]:
            return np.inf
        return float(search.moved(variances, np.arange(len(variances)) == k, position)[k])
