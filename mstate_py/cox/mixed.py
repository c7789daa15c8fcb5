"""Coefficients and random effects for given variances, and the likelihood of those variances."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats, ratio
from ..core.errors import MstateError
from ..formulas.random import RandomTerm
from .curvature import Curvature, Stacked
from .determinant import Elimination, sparse_terms
from .likelihood import Likelihood
from .newton import Solution, inverse

_MOST_STEPS, _MOST_PRODUCTS = 100, 1_000
_SMALL_STEP = 1e-9


@dataclass(frozen=True, eq=False)
class Mode:
    """The penalised likelihood at some ``parameters``: coefficients, then each term's effects.

    ``pull`` and ``precision`` are the first and second derivatives of the effects' penalty.
    """

    variances: Floats
    parameters: Floats
    curvature: Curvature
    penalised_loglik: float
    pull: Floats
    precision: Floats

    @property
    def live(self) -> list[int]:
        """The terms whose variance is not zero."""
        return [k for k, variance in enumerate(self.variances) if variance > 0]


@dataclass(frozen=True, eq=False)
class Spread:
    """The uncertainty at a mode, for known variances.

    ``information`` is that of the coefficients with the effects eliminated, before their own
    penalty; ``shrinkage`` is the part of it that is owed to the effects' penalty. ``response`` is
    parameters × coefficients: how far each effect falls as a coefficient rises. ``diagonal`` holds
    each effect's variance, at its place among the parameters.
    """

    variance: Floats
    information: Floats
    shrinkage: Floats
    response: Floats
    diagonal: Floats


class MixedLikelihood:
    """A partial likelihood with random terms, and a quadratic ``penalty`` on its coefficients.

    ``plain`` is the fit without the terms. What is aliased or infinite there is held where it is.
    """

    def __init__(
        self, likelihood: Likelihood, terms: Sequence[RandomTerm], penalty: Floats, plain: Solution
    ) -> None:
        self.terms, self.penalty, self.plain = terms, penalty, plain
        self.stacked = Stacked(likelihood, terms)
        self.width, self.spans = likelihood.width, self.stacked.spans
        self.sparse = sparse_terms(terms, self.stacked.n_slots)
        self.free = plain.active & ~plain.infinite
        self.events = self.stacked.transposed @ self.stacked.events
        self.start = np.append(plain.beta, np.zeros(self.stacked.size - self.width))
        acting = np.array(self.stacked.codes) >= 0
        for term, rows in zip(terms, acting, strict=True):
            if term.distribution == "gamma" and (acting.sum(axis=0)[rows] > 1).any():
                raise MstateError(
                    f"The gamma frailty of {term.name} cannot share rows with another random "
                    "effect. For several, use coxme."
                )

    def require_contrasts(self, at: Mode) -> None:
        """Refuse to estimate a variance if no two of its groups are ever at risk together."""
        for k, term in enumerate(self.terms):
            rows = (self.stacked.codes[k] >= 0) & (at.curvature.expected > 0)
            is_sought = term.variance is None and rows.any()
            if is_sought and at.curvature.kept_share(k)[rows].max() < 1e-7:
                raise MstateError(
                    f"No two groups of {term.name} are at risk in one stratum at one event, so "
                    "their variance cannot be estimated. Leave out strata() or the random term."
                )

    def _at(self, variances: Floats, parameters: Floats, known: Curvature | None = None) -> Mode:
        curvature = known or Curvature(self.stacked, parameters)
        pull, precision = np.zeros((2, len(parameters)))
        pull[: self.width] = self.penalty @ parameters[: self.width]
        cost = float(pull @ parameters) / 2
        for term, span, variance in zip(self.terms, self.spans, variances, strict=True):
            if variance == 0:
                continue
            effects = parameters[span]
            if term.distribution == "gamma":
                excess = np.expm1(effects)
                pull[span], precision[span] = excess / variance, np.exp(effects) / variance
                cost += (excess - effects).sum() / variance
            else:
                pull[span], precision[span] = effects / variance, 1 / variance
                cost += (effects**2).sum() / variance / 2
        return Mode(variances, parameters, curvature, curvature.loglik - cost, pull, precision)

    def mode(self, variances: Floats, near: Mode | None = None) -> Mode:
        """Maximise over coefficients and effects by Newton's method, from a mode nearby."""
        start, known = (near.parameters.copy(), near.curvature) if near else (self.start, None)
        for span, variance in zip(self.spans, variances, strict=True):
            if variance == 0 and start[span].any():
                start[span], known = 0, None
        now = self._at(variances, start, known)
        for _ in range(_MOST_STEPS):
            score = now.curvature.score - now.pull
            step = self._solve(now, score[:, None], 1e-4, with_coefficients=True)[:, 0]
            reach = np.abs(self.stacked.design @ step).max()
            if reach < _SMALL_STEP:
                return now
            step *= min(1, 5 / reach)
            floor = now.penalised_loglik - 1e-11 * (1 + abs(now.penalised_loglik))
            for _ in range(30):
                trial = self._at(variances, now.parameters + step)
                if floor <= trial.penalised_loglik < np.inf:
                    break
                step /= 2
            else:
                break
            now = trial
            if reach < 1e-5:  # What is left is a small share of this step.
                return now
        raise MstateError(
            "The random effects did not converge. Check that the covariates do not separate those "
            "with events from the others, and give a smaller variance if you gave one."
        )

    def _solve(self, at: Mode, right: Floats, tolerance: float, with_coefficients: bool) -> Floats:
        """Divide some columns by the penalised information, by conjugate gradients."""
        width, precision = self.width, at.precision[:, None]
        expected = (self.stacked.transposed @ at.curvature.expected)[:, None]
        by_effect = ratio(1.0 * (precision > 0), expected + precision)
        by_coefficient = self.plain.variance * np.outer(self.free, self.free) * with_coefficients
        found, direction, left = np.zeros(right.shape), np.zeros(right.shape), right.copy()
        size = goal = np.zeros(right.shape[1])
        for step in range(_MOST_PRODUCTS):
            guess = by_effect * left
            guess[:width] = by_coefficient @ left[:width]
            before, size = size, (guess * left).sum(axis=0)
            goal = goal if step else tolerance**2 * size
            if (size <= goal).all():
                break
            direction = guess + ratio(size, before) * direction
            product = at.curvature.times(direction) + precision * direction
            product[:width] += self.penalty @ direction[:width]
            length = ratio(size * (size > goal), (direction * product).sum(axis=0))
            found += length * direction
            left -= length * product
        return found

    def integrated(self, mode: Mode) -> float:
        """Return the log likelihood with the effects integrated out.

        That is exact for gamma terms, and Laplace's approximation for Gaussian ones.
        """
        total = mode.penalised_loglik
        gaussian = [k for k in mode.live if self.terms[k].distribution == "gaussian"]
        for k in mode.live:
            if k not in gaussian:
                total += _gamma_integral(self.events[self.spans[k]], 1 / mode.variances[k])
        if gaussian:
            factors = Elimination(mode.curvature, mode.precision, gaussian, self.sparse)
            total -= (factors.log_determinant - np.log(mode.precision[factors.order]).sum()) / 2
        return total

    def spread(self, mode: Mode) -> Spread:
        """Work out the variances of coefficients and effects. The former are never approximated."""
        columns = mode.curvature.columns(np.arange(self.width))
        response = self._solve(mode, columns, 1e-9, with_coefficients=False)
        information = columns[: self.width] - columns.T @ response
        information = (information + information.T) / 2
        variance = inverse(information + self.penalty, self.free)
        diagonal = ((response @ variance) * response).sum(axis=1)
        factors = Elimination(mode.curvature, mode.precision, mode.live, self.sparse)
        diagonal[factors.order] += factors.variances()
        variance += np.diag(self.plain.variance.diagonal() * self.plain.infinite)
        shrinkage = (response.T * mode.precision) @ response
        return Spread(variance, information, shrinkage, response, diagonal)


def _gamma_integral(events: Floats, shape: float) -> float:
    """Return what the marginal likelihood of gamma frailties adds to their penalised one."""
    from scipy.special import betaln, gammaln

    d, groups = np.unique(events[events > 0], return_counts=True)
    if shape > 1e3 * d.max(initial=0):  # Stirling's series, where the logarithms would cancel.
        return float(groups @ (-np.log1p(d / shape) / 2 - d / (12 * shape * (shape + d))))
    rising = gammaln(d) - betaln(shape, d) - d * np.log(shape)
    return float(groups @ (rising + d - (shape + d) * np.log1p(d / shape)))
