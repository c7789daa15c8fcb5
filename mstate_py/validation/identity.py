"""What a validation keeps of a model, so that its scores are not shown for another."""

from dataclasses import dataclass

import numpy as np

from ..prediction.predictor import Predictor


@dataclass(frozen=True)
class Identity:
    """A model's states, covariates and non-zero coefficients, which pooling and saving keep.

    Cross-validation scores a way of fitting and no one fit, so it keeps only the states.
    """

    states: tuple[str, ...]
    covariates: frozenset[str] | None = None
    coefficients: tuple[float, ...] = ()

    @classmethod
    def of(cls, model: Predictor) -> "Identity":
        rates = model.inner.rates
        beta = np.nan_to_num(rates.beta[: len(rates.structure.coefficients)])
        return cls(model.tmat.states, frozenset(rates.covariates), tuple(beta[beta != 0].tolist()))

    def difference(self, model: Predictor) -> str | None:
        """Name what is different in a model, if anything is."""
        other = self.of(model)
        if set(self.states) != set(other.states):
            return "states"
        if self.covariates is None:
            return None
        if self.covariates != other.covariates:
            return "covariates"
        own, theirs = np.sort(self.coefficients), np.sort(other.coefficients)
        is_same = len(own) == len(theirs) and np.allclose(own, theirs, rtol=1e-6, atol=1e-10)
        return None if is_same else "coefficients"
