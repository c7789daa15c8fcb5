"""Nodes and weights for averaging over the distribution of random effects."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats
from ..core.errors import MstateError

MOST_NODES = 5_000
_NEGLIGIBLE = 1e-8


class Nodes(NamedTuple):
    """Nodes × transitions of what is added to the log hazards, and each node's probability."""

    shift: Floats
    weight: Floats


def joint_nodes(terms: Sequence[tuple[tuple[int, ...], str, float]], n_transitions: int) -> Nodes:
    """Cross the nodes of independent terms, given as their transitions, distribution and variance.

    Gaussian terms on the same transitions add up to one. Gamma terms never share a transition.
    """
    summed: dict[tuple[tuple[int, ...], str], float] = {}
    for transitions, distribution, variance in terms:
        if variance > 0:
            summed[transitions, distribution] = (
                summed.get((transitions, distribution), 0) + variance
            )
    shift, weight = np.zeros((1, n_transitions)), np.ones(1)
    for (transitions, distribution), variance in summed.items():
        values, chances = (_gamma if distribution == "gamma" else _gaussian)(variance)
        added = np.outer(values, np.isin(np.arange(n_transitions), transitions))
        shift = (shift[:, None] + added).reshape(-1, n_transitions)
        weight = np.outer(weight, chances).ravel()
        shift, weight = shift[weight > _NEGLIGIBLE], weight[weight > _NEGLIGIBLE]
        if len(weight) > MOST_NODES:
            raise MstateError(
                f"Averaging over {len(summed)} random effects takes over {MOST_NODES:,} "
                "predictions for each patient. Name a fitted group, or let transitions share "
                "their effects."
            )
    return Nodes(shift, weight / weight.sum())


def _gaussian(variance: float) -> tuple[Floats, Floats]:
    """Gauss-Hermite nodes. A wider effect makes a probability steeper in it, so it needs more."""
    sd = np.sqrt(variance)
    values, weights = np.polynomial.hermite_e.hermegauss(min(int(4 + 6 * sd + 8 * variance), 200))
    return sd * values, weights / weights.sum()


def _gamma(variance: float) -> tuple[Floats, Floats]:
    """The trapezoidal rule for the logarithm of a gamma variable with mean 1."""
    step = min(0.8 * np.sqrt(variance), 0.6)
    values = step * np.arange(-40, 16)
    log_density = (values - np.expm1(values)) / variance
    weights = np.exp(log_density)
    # Further down, the hazard is as good as zero and the weights are a geometric series.
    weights[0] /= -np.expm1(-step / variance)
    return values, weights / weights.sum()
