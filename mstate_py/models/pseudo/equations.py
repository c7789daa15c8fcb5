"""Estimating equations for a mean through a link, with independence and equal variances."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints, ratio
from ...core.errors import MstateError, listing, warn


class Link(NamedTuple):
    """A link, its inverse, that one's derivative, and what the exponential of an effect is."""

    of: Callable[[Floats], Floats]
    mean: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]
    ratio_name: str | None


def _expit(eta: Floats) -> Floats:
    return np.exp(-np.logaddexp(0, -eta))


LINKS = {
    "identity": Link(np.positive, np.positive, np.ones_like, None),
    "log": Link(np.log, np.exp, np.exp, "ratio"),
    "logit": Link(
        lambda p: np.log(p / (1 - p)), _expit, lambda eta: _expit(eta) * _expit(-eta), "odds_ratio"
    ),
    "cloglog": Link(
        lambda p: np.log(-np.log1p(-p)),
        lambda eta: -np.expm1(-np.exp(eta)),
        lambda eta: np.exp(eta - np.exp(eta)),
        "hazard_ratio",
    ),
}


def solve(
    x: Floats, y: Floats, top: Floats, offset: Floats, unit: Ints, link: Link, names: Sequence[str]
) -> tuple[Floats, Floats]:
    """Fit the mean ``top`` × link⁻¹(xβ + offset). Returns β and its sandwich variance by unit."""
    from scipy.optimize import least_squares

    basis, back = _orthonormal(x, names)

    def residuals(gamma: Floats) -> Floats:
        return top * link.mean(basis @ gamma + offset) - y

    def slopes(gamma: Floats) -> Floats:
        return (top * link.slope(basis @ gamma + offset))[:, None] * basis

    start = basis.T @ (link.of(np.mean(y / top, keepdims=True)) - offset)
    with np.errstate(over="ignore"):
        gamma = least_squares(residuals, start, slopes, method="lm", xtol=1e-14, ftol=1e-15).x
        # The sum of squares is too flat to give the last digits, which its derivative does give.
        for _ in range(20):
            step = np.linalg.lstsq(slopes(gamma), residuals(gamma), rcond=None)[0]
            if not 1e-12 < np.abs(basis @ step).max() / (1 + np.abs(basis @ gamma).max()) < 1e-4:
                break
            gamma = gamma - step
        changes = (back @ np.linalg.pinv(slopes(gamma))) * residuals(gamma)
        moving = np.abs(back @ step) * x.std(axis=0) > 1e-3 * (1 + np.abs(basis @ gamma).max())
        is_flat = np.linalg.cond(slopes(gamma)) > 1e7
    if moving.any() or is_flat:
        which = listing(np.array(names)[moving].tolist(), quote=False) or "a coefficient"
        warn(
            f"The estimate of {which} runs to infinity, as the pseudo-values of some subjects "
            "average to the end of the link's range or beyond. Its error means nothing. Merge "
            "levels, or use link='identity'."
        )
    by_unit = np.array([np.bincount(unit, each) for each in changes])
    return back @ gamma, by_unit @ by_unit.T


def _orthonormal(x: Floats, names: Sequence[str]) -> tuple[Floats, Floats]:
    """Return an orthonormal basis of the columns, and the map from its coefficients to theirs."""
    if len(x) <= x.shape[1]:
        raise MstateError(f"{len(x):,} pseudo-values are too few for {x.shape[1]:,} coefficients.")
    scale = ratio(1.0, np.linalg.norm(x, axis=0))
    basis, triangle = np.linalg.qr(x * scale)
    if (aliased := np.abs(triangle.diagonal()) < 1e-9).any():
        raise MstateError(
            f"{names[int(np.argmax(aliased))]} is constant among the subjects at the landmark, or "
            "follows from the other columns. Take it out of the formula, or drop the unused level."
        )
    return basis, scale[:, None] * np.linalg.inv(triangle)
