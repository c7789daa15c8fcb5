"""Errors of the product from bootstrap replicates of the hazards."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..core.arrays import Floats, Ints
from .product import Product
from .recursion import Outcome
from .steps import Steps


@dataclass(frozen=True, eq=False)
class ResampledProduct(Product):
    """A product whose covariance is that over ``replicates`` × transitions × times of jumps."""

    replicates: Floats = field(kw_only=True)

    @property
    def has_errors(self) -> bool:
        return True

    def run(
        self, vectors: Floats, stops: Ints, full: bool = False, times: Floats | None = None
    ) -> Outcome:
        def outcome_of(steps: Steps) -> Outcome:
            return Product.run(replace(self, steps=steps), vectors, stops, False, times)

        def squared(values: Floats) -> Floats:
            return values[..., None] * values[..., None, :] if full else values**2

        B, n_transitions, n_times = self.replicates.shape
        every_jump = self.steps._replace(
            first=np.arange(n_times + 1) * n_transitions,
            transition=np.tile(np.arange(n_transitions), n_times),
        )
        estimate = outcome_of(self.steps)
        total, squares = np.zeros(estimate.mean.shape), squared(np.zeros(estimate.mean.shape))
        for jumps in self.replicates:
            change = outcome_of(every_jump._replace(size=jumps.T.flatten())).mean - estimate.mean
            total += change
            squares += squared(change)
        return estimate._replace(covariance=(squares - squared(total) / B) / (B - 1))
