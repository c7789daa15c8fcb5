"""The determinant of the random effects' information, and the diagonal of its inverse.

With few groups both are exact. Terms of many groups are eliminated first, one by one, each as if
its own block were diagonal; for one term that is the approximation of R's coxme.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.errors import MstateError
from ..formulas.random import RandomTerm
from .curvature import Curvature

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_ALWAYS_EXACT, _FEW_GROUPS, _MOST_EXACT = 50, 300, 3_000
_FEW_CELLS = 1_000_000


def sparse_terms(terms: Sequence[RandomTerm], n_slots: int) -> list[int]:
    """List the terms that are to be approximated, the one of most groups first."""
    sizes = [len(term.labels) for term in terms]
    are_few = sum(sizes) <= _FEW_GROUPS and sum(sizes) * n_slots <= _FEW_CELLS
    chosen = [
        k
        for k, term in enumerate(terms)
        if (not are_few and sizes[k] > _ALWAYS_EXACT if term.sparse is None else term.sparse)
    ]
    if (exact := sum(sizes) - sum(sizes[k] for k in chosen)) > _MOST_EXACT:
        raise MstateError(
            f"sparse=FALSE takes at most {_MOST_EXACT:,} groups, not {exact:,}. Leave it out."
        )
    return sorted(chosen, key=lambda k: -sizes[k])


class Elimination:
    """Factorises the information of the ``live`` terms' effects, with their ``precision`` added."""

    def __init__(
        self, curvature: Curvature, precision: Floats, live: Sequence[int], sparse: Sequence[int]
    ) -> None:
        spans, places = curvature.stacked.spans, np.arange(curvature.stacked.size)
        many = [k for k in sparse if k in live]
        rough, exact = (
            np.concatenate([places[:0], *(places[spans[k]] for k in terms)])
            for terms in (many, [k for k in live if k not in many])
        )
        self.order: Ints = np.append(rough, exact)
        self.steps: list[tuple[Floats, csr_array]] = []
        columns = curvature.columns(exact)
        self.rest = columns[exact] + np.diag(precision[exact])
        if many:
            sizes = [len(places[spans[k]]) for k in many]
            self._eliminate(
                curvature.between_groups(many, rough), precision[rough], columns[rough], sizes
            )

    def _eliminate(
        self, rough: csr_array, precision: Floats, border: Floats, sizes: list[int]
    ) -> None:
        from scipy.sparse import bmat, csr_array, diags

        left = rough + diags(precision)
        if len(self.rest):
            edge = csr_array(border)
            left = bmat([[left, edge], [edge.T, csr_array(self.rest)]])
        for size in sizes:
            left = csr_array(left)
            pivots, edge = left.diagonal()[:size], left[:size, size:]
            self.steps.append((pivots, csr_array(diags(1 / pivots) @ edge)))
            left = left[size:, size:] - edge.T @ self.steps[-1][1]
        self.rest = left.toarray()

    @property
    def log_determinant(self) -> float:
        total = sum(np.log(pivots).sum() for pivots, _ in self.steps)
        return float(total + np.linalg.slogdet(self.rest)[1])

    def variances(self) -> Floats:
        """Return the diagonal of the inverse, for the parameters in ``order``."""
        covariance = np.linalg.inv(self.rest)
        found, exact = covariance.diagonal(), len(covariance)
        for pivots, shares in reversed(self.steps):
            rough = len(found) - exact
            on_exact = shares[:, rough:].toarray()
            own = 1 / pivots + shares[:, :rough].power(2) @ found[:rough]
            found = np.append(own + ((on_exact @ covariance) * on_exact).sum(axis=1), found)
        return found
