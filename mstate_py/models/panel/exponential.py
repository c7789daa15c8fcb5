"""Row vectors times matrix exponentials, with exact derivatives. The last axis counts the cases.

The series is uniformisation: with λ the largest rate of leaving, exp(A) = exp(−λ) exp(A + λI),
and no term of the latter is negative. So a small probability keeps its digits, an impossible move
gets exactly zero, and eigenvalues play no part. Derivatives come from one pass back through the
same terms.
"""

from collections.abc import Callable

import numpy as np

from ...core.arrays import Floats

Pullback = Callable[[Floats], tuple[Floats, Floats]]
"""From the derivatives of a number by the result, to those by the vectors and by the matrices."""

_STIFF = 6.0
"""Past this λ, squaring a matrix takes fewer operations than a longer series."""
_TRUNCATION = 1e-13


def advance(vectors: Floats, generators: Floats) -> tuple[Floats, Pullback]:
    """Return v exp(A) for states × cases of v, and states × states × cases of A.

    No A may be negative off its diagonal, or have a row whose sum is positive.
    """
    is_stiff = _leaving(generators) > _STIFF
    if not is_stiff.any():
        return _series(vectors, generators)
    result, back = _series(vectors, generators * ~is_stiff)
    result[:, is_stiff], back_stiff = _squared(vectors[:, is_stiff], generators[..., is_stiff])

    def pull(by_result: Floats) -> tuple[Floats, Floats]:
        by_vector, by_matrix = back(by_result)
        by_vector[:, is_stiff], by_matrix[..., is_stiff] = back_stiff(by_result[:, is_stiff])
        return by_vector, by_matrix

    return result, pull


def _leaving(generators: Floats) -> Floats:
    return -np.einsum("iin->in", generators).min(axis=0)


def _n_terms(rate: float, n_states: int) -> int:
    """Count the terms needed, also for a state that takes the most moves to reach."""
    n, term = 0, 1.0
    while term > _TRUNCATION:
        n += 1
        term *= rate / n
    return n + n_states - 1


def _series(vectors: Floats, generators: Floats) -> tuple[Floats, Pullback]:
    rate, shifted = _leaving(generators), generators.copy()
    np.einsum("iin->in", shifted)[:] += rate
    n_terms, damping = _n_terms(rate.max(), len(vectors)), np.exp(-rate)
    inverse_factorials = np.cumprod(1 / np.maximum(np.arange(n_terms), 1))
    powers = np.empty((n_terms, *vectors.shape))
    powers[0] = vectors
    for m in range(1, n_terms):
        np.einsum("in,ijn->jn", powers[m - 1], shifted, out=powers[m])

    def pull(by_result: Floats) -> tuple[Floats, Floats]:
        by_power = np.multiply.outer(inverse_factorials, by_result * damping)
        for m in range(n_terms - 1, 0, -1):
            by_power[m - 1] += np.einsum("ijn,jn->in", shifted, by_power[m])
        return by_power[0], np.einsum("min,mjn->ijn", powers[:-1], by_power[1:])

    return np.einsum("m,min->in", inverse_factorials, powers) * damping, pull


def _squared(vectors: Floats, generators: Floats) -> tuple[Floats, Pullback]:
    """Find the whole matrix for a short time, a row at a time, and square it up to the whole."""
    n_states, n = vectors.shape
    halvings = int(np.ceil(np.log2(_leaving(generators).max())))
    identity = np.repeat(np.eye(n_states), n, axis=1)
    rows, back = _series(identity, np.tile(generators / 2.0**halvings, n_states))
    powers = [rows.reshape(n_states, n_states, n).swapaxes(0, 1)]
    for _ in range(halvings):
        powers.append(np.einsum("ijn,jkn->ikn", powers[-1], powers[-1]))

    def pull(by_result: Floats) -> tuple[Floats, Floats]:
        by_power = vectors[:, None] * by_result
        for power in powers[-2::-1]:
            as_left = np.einsum("ikn,jkn->ijn", by_power, power)
            by_power = as_left + np.einsum("ijn,ikn->jkn", power, by_power)
        by_copy = back(by_power.swapaxes(0, 1).reshape(n_states, -1))[1]
        by_matrix = by_copy.reshape(n_states, n_states, n_states, n).sum(axis=2) / 2.0**halvings
        return np.einsum("ijn,jn->in", powers[-1], by_result), by_matrix

    return np.einsum("in,ijn->jn", vectors, powers[-1]), pull
