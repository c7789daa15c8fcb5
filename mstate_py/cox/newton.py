"""Maximising a concave log likelihood by Newton's method with step halving."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Bools, Floats, ratio
from ..core.errors import MstateError, listing, warn
from .likelihood import Evaluation

MAX_ITERATIONS = 60
_ALIASED = 1e-11
_SMALL_STEP = 1e-8
_FLAT = 1e-10


@dataclass(frozen=True)
class Solution:
    """The maximum. Coefficients that are not ``active`` are aliased, and held at zero."""

    beta: Floats
    active: Bools
    variance: Floats
    loglik: tuple[float, float]
    score_test: float
    iterations: int
    converged: bool
    infinite: Bools

    def warn_of_trouble(self, names: Sequence[str]) -> None:
        """Name the coefficients that run to infinity, or say that the fit stopped early."""
        if self.infinite.any():
            warn(
                f"The coefficient of {listing(np.array(names)[self.infinite].tolist(), 10)} runs "
                "to infinity: the likelihood keeps rising with it, as when a group has no events. "
                "Its estimate, standard error and Wald test mean nothing. Merge levels or drop the "
                "term."
            )
        elif not self.converged and self.iterations:
            warn(f"The fit did not converge in {self.iterations} iterations.")


def independent_columns(information: Floats, gross: Floats, tolerance: float = _ALIASED) -> Bools:
    """Mark the columns that add information to those before them."""
    scale = ratio(1.0, np.sqrt(np.abs(gross)))
    left = information * (scale[:, None] * scale)
    kept = left.diagonal() > tolerance
    try:
        part = left if kept.all() else left[kept][:, kept]
        if np.linalg.cholesky(part).diagonal().min(initial=1) ** 2 > tolerance:
            return kept
    except np.linalg.LinAlgError:
        pass
    for j in range(len(left)):
        kept[j] = left[j, j] > tolerance
        if kept[j]:
            left[j + 1 :, j + 1 :] -= np.outer(left[j + 1 :, j], left[j, j + 1 :] / left[j, j])
    return kept


def inverse(information: Floats, active: Bools) -> Floats:
    """Invert the active part of an information matrix, whatever the scales of its columns."""
    scale = active / np.sqrt(np.where(active, information.diagonal(), 1))
    scales = scale[:, None] * scale
    result = np.linalg.inv(information * scales + np.diag(~active)) * scales
    return (result + result.T) / 2


def maximise(
    evaluate: Callable[[Floats], Evaluation],
    start: Floats,
    events: float,
    max_iterations: int = MAX_ITERATIONS,
    free: Bools | None = None,
) -> Solution:
    """Climb from ``start``, moving only the coefficients that are ``free`` and not aliased.

    It stops when the next step would change no linear predictor by more than about 1e-8, or when
    the likelihood has gone flat under a step that stays large: the mark of an infinite estimate.
    """
    beta, now = np.array(start, dtype=np.float64), evaluate(start)
    if not np.isfinite(now.loglik) or not np.isfinite(now.information).all():
        raise MstateError(
            "The likelihood overflows at the starting values. Check the offset, init and the "
            "scale of the covariates."
        )
    active = independent_columns(now.information, now.gross if free is None else now.gross * free)
    spread = np.sqrt(now.gross / max(events, 1e-300))
    first, score_test, iterations, per_event = now.loglik, np.nan, 0, min(events, 1.0)
    while True:
        movable = active & independent_columns(now.information, now.gross * active, 1e-14)
        variance = inverse(now.information, movable)
        step = variance @ now.score
        gain, reach = float(step @ now.score), np.abs(step) * spread
        score_test = gain if iterations == 0 else score_test
        small = reach.max(initial=0) < _SMALL_STEP
        flat = gain < _FLAT * per_event and (
            reach.max(initial=0) > 1e-3 or gain < 1e-20 * per_event
        )
        if small and max_iterations:
            beta += step
        if small or flat or iterations == max_iterations:
            break
        iterations += 1
        # A first step far beyond any plausible effect would land where the likelihood is flat.
        step *= min(1.0, 20 / reach.max())
        for _ in range(50):
            trial = evaluate(beta + step)
            finite = np.isfinite(trial.loglik) and np.isfinite(trial.information).all()
            if finite and trial.loglik >= now.loglik - 1e-12 * abs(now.loglik):
                beta, now = beta + step, trial
                break
            step /= 2
        else:
            break
    levelled = flat or (iterations > 0 and gain < 1e-4 * per_event)
    infinite = active & ((levelled & (reach > 1e-3)) | ~movable)
    variance[active & ~movable, active & ~movable] = 1e12
    loglik = (first, now.loglik)
    return Solution(beta, active, variance, loglik, score_test, iterations, small or flat, infinite)
