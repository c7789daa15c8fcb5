"""Finding the maximum without help, also where it lies at an intensity of zero or at infinity.

The parameters are p coefficients of scaled covariates and then log intensities, and the weights
have a mean of one. So no tolerance here depends on the units of the data.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Bools, Floats, ratio
from ...cox.newton import independent_columns
from .likelihood import LOG_OF_ZERO, Likelihood, Totals

_ROUNDS = 8
_FLAT = 1e-3
"""A direction with less information, or with a longer step still to go, is not determined."""
_NEXT_TO_NO_MOVES = 1e-2
_SMALL_STEP = 3e-8
_SMALL_GAIN = 1e-4


@dataclass(frozen=True)
class Maximum:
    """Where the search ended. Parameters that are not ``free`` are aliased, or logs of zero.

    ``axes`` are the eigenvectors of the information, and ``sizes`` its eigenvalues.
    """

    theta: Floats
    free: Bools
    totals: Totals
    sizes: Floats
    axes: Floats

    @classmethod
    def at(cls, likelihood: Likelihood, theta: Floats, free: Bools) -> "Maximum":
        sizes, vectors = np.linalg.eigh(likelihood.information(theta)[np.ix_(free, free)])
        return cls(
            theta, free, likelihood.totals(theta), sizes, np.eye(len(free))[:, free] @ vectors
        )

    @property
    def _variances(self) -> Floats:
        return 1 / np.maximum(self.sizes, 1e-8)

    @property
    def steps(self) -> Floats:
        """Newton's step along each axis."""
        return self.totals.score @ self.axes * self._variances

    @property
    def converged(self) -> bool:
        gain = (self.totals.score @ self.axes) ** 2 / np.maximum(self.sizes, _FLAT)
        return bool(gain.sum() < _SMALL_GAIN and self.sizes.min() > -_FLAT)

    @property
    def is_flat(self) -> Bools:
        return (self.sizes < _FLAT) | (self.converged & (np.abs(self.steps) > _FLAT))

    @property
    def undetermined(self) -> Bools:
        """Mark the parameters that move along a direction in which the likelihood is level."""
        return (self.axes[:, self.is_flat] ** 2).sum(axis=1) > 1e-3

    def variance(self, scores: Floats | None = None) -> Floats:
        """Invert the information, or make the sandwich with independent units' ``scores``.

        A sandwich would be small where the likelihood is level, so there the inverse stays.
        """
        middle = np.diag(self._variances)
        if scores is not None:
            influence = scores @ self.axes * self._variances * ~self.is_flat
            middle = influence.T @ influence + middle * self.is_flat
        return self.axes @ middle @ self.axes.T


def crude_start(likelihood: Likelihood, p: int, log_rate: float) -> tuple[Floats, Bools]:
    """Start from one rate for all, and a few times divide the expected moves by the time at risk.

    Also marks the intensities at which nobody can have been at risk.
    """
    theta = np.zeros(likelihood.layout.spread.shape[1])
    theta[p:] = log_rate
    for _ in range(3):
        totals = likelihood.totals(theta)
        theta[p:] += np.log(ratio(totals.moves[p:] + 0.1, totals.hazard[p:], 1.0))
    theta[p:][totals.moves[p:] == 0] = LOG_OF_ZERO
    return theta, totals.hazard[p:] == 0


def find_maximum(likelihood: Likelihood, start: Floats, p: int) -> Maximum:
    """Climb by BFGS, fix at zero the intensities that head there, and finish by Newton's method."""
    theta = start
    for remaining in range(_ROUNDS, -1, -1):
        free = _estimable(likelihood, np.where(theta == LOG_OF_ZERO, theta, start), p)
        theta = np.where(free | (theta == LOG_OF_ZERO), theta, 0.0)
        theta = _climb(likelihood, theta, free, "BFGS")
        if remaining and (settled := _at_the_boundary(likelihood, theta, free, p)) is not None:
            theta = settled
            continue
        found = Maximum.at(likelihood, theta, free)
        if found.converged or not remaining:
            break
        theta = _climb(likelihood, theta, free, "trust-exact")
    return _polished(likelihood, found)


def _estimable(likelihood: Likelihood, theta: Floats, p: int) -> Bools:
    """Mark the intensities that are not zero, and the coefficients that add something to them."""
    information = np.roll(likelihood.information_if_seen(theta), (-p, -p), axis=(0, 1))
    return np.roll(independent_columns(information, information.diagonal()), p)


def _climb(likelihood: Likelihood, theta: Floats, free: Bools, method: str) -> Floats:
    """Run one of scipy's optimisers, in coordinates whose unit is about a standard error."""
    from scipy.optimize import minimize

    sizes, vectors = np.linalg.eigh(likelihood.score_products(theta)[np.ix_(free, free)])
    basis = np.eye(len(theta))[:, free] @ vectors / np.sqrt(np.abs(sizes) + 1)

    def loss(x: Floats) -> tuple[float, Floats]:
        totals = likelihood.totals(theta + basis @ x)
        return -totals.loglik, -totals.score @ basis

    def curvature(x: Floats) -> Floats:
        return basis.T @ likelihood.information(theta + basis @ x) @ basis

    is_newton = method == "trust-exact"
    # Rounding in a sum of so many terms hides the gain from any smaller gradient.
    options = {"gtol": max(1e-6, 5e-8 * likelihood.size**0.5), "maxiter": 15 if is_newton else 200}
    hess = curvature if is_newton else None
    found = minimize(
        loss, np.zeros(len(sizes)), jac=True, hess=hess, method=method, options=options
    )
    x, gradient = found.x, found.jac
    # The gradient stays precise where the gains are lost in rounding, so follow it further.
    for _ in range(0 if is_newton else 4):
        step = -found.hess_inv @ gradient
        if not _SMALL_STEP / 10 < np.abs(basis @ step).max() < _FLAT:
            break
        if np.linalg.norm(nearer := loss(x + step)[1]) > np.linalg.norm(gradient):
            break
        x, gradient = x + step, nearer
    return theta + basis @ x


def _at_the_boundary(likelihood: Likelihood, theta: Floats, free: Bools, p: int) -> Floats | None:
    """Make tiny intensities zero if that costs nothing, or lift those that want to rise.

    On the log scale the likelihood is level near zero, so an optimiser stops there either way.
    """
    totals, settled = likelihood.totals(theta), theta.copy()
    is_tiny = free & (np.abs(totals.hazard) < _NEXT_TO_NO_MOVES)
    for j in p + np.flatnonzero(is_tiny[p:]):
        trial = settled.copy()
        lifted = theta[j] + np.log(0.1 / max(totals.hazard[j], 1e-300))
        trial[j] = lifted if totals.moves[j] > 1.05 * totals.hazard[j] else LOG_OF_ZERO
        if likelihood.totals(trial).loglik > totals.loglik - 1e-7:
            settled = trial
    return None if np.array_equal(settled, theta) else settled


def _polished(likelihood: Likelihood, found: Maximum) -> Maximum:
    """Take the last of Newton's steps, which are too small for an optimiser to see their gain."""
    for _ in range(3 if found.converged else 0):
        step = found.axes @ (found.steps * (found.sizes >= _FLAT))
        if np.abs(step).max() < _SMALL_STEP:
            return Maximum(found.theta + step, found.free, found.totals, found.sizes, found.axes)
        nearer = Maximum.at(likelihood, found.theta + step, found.free)
        if not nearer.converged or nearer.totals.loglik < found.totals.loglik - _SMALL_GAIN:
            break
        found = nearer
    return found
