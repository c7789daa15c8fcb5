"""The patients of a mean, as a sample of a population."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..core.aliases import PerRow
from ..core.arrays import Floats, Ints
from ..core.errors import MstateError
from ..core.tables import require
from ..core.weights import are_sampling_weights, case_weights, weights_line
from .cohort import Cohort


@dataclass(frozen=True)
class Population:
    """Each patient's ``share`` of the mean, and the independent ``unit`` that they belong to.

    A unit stands for ``copies`` of itself. ``turn`` ranks the patients by their covariates, which
    keeps the order of rows out of a simulation. ``is_sampled`` asks for the error of sampling them.
    """

    share: Floats
    unit: Ints
    copies: Floats
    turn: Ints
    is_sampled: bool
    note: str = ""

    @classmethod
    def of(
        cls,
        cohort: Cohort,
        is_sampled: bool = False,
        weights: PerRow | None = None,
        cluster: PerRow | None = None,
        robust: bool | None = None,
    ) -> "Population":
        keys = np.column_stack([cohort.stratum, cohort.offset[cohort.first]])
        order = np.lexsort((*keys.T, *cohort.values[cohort.first].T))
        unit = turn = np.argsort(order)
        weight, copies, note = np.ones(len(turn)), np.ones(len(turn)), ""
        if robust is not None and not (is_sampled and weights is not None and cluster is None):
            raise MstateError(
                "robust= says how to read weights=, with population=True and without cluster=."
            )
        if weights is not None:
            given = cohort.per_patient(weights, "weights")
            require(given.notna().to_numpy(), given, "weights", cohort.subjects)
            weight = np.asarray(case_weights(given, given.to_frame(), cohort.subjects))
            if not weight.any():
                raise MstateError("Every weight is zero, so there is no mean.")
            copies = copies if are_sampling_weights(weight, robust) else weight[order]
            note = weights_line(weight, robust) if is_sampled and cluster is None else ""
        if cluster is not None:
            if not is_sampled:
                raise MstateError("cluster= says how patients were sampled; add population=True.")
            given = cohort.per_patient(cluster, "cluster")
            require(given.notna().to_numpy(), given, "a cluster", cohort.subjects)
            unit = pd.factorize(given.iloc[order])[0][turn]
            copies = np.ones(unit.max() + 1)
        return cls(weight / weight.sum(), unit, copies, turn, is_sampled, note)

    def terms(self, values: Floats) -> Floats:
        """Return the error of the mean of patients × anything, as independent terms."""
        deviations = (values - np.tensordot(self.share, values, 1)).T * self.share
        terms = np.zeros((len(self.copies), *values.shape[1:]))
        np.add.at(terms, self.unit, deviations.T)
        return (terms.T / np.sqrt(np.maximum(self.copies, 1))).T

    def resampled(self, rng: np.random.Generator, n: int) -> Floats:
        """Return the patients' shares in each of n bootstrap samples."""
        total = self.copies.sum()
        drawn = rng.multinomial(int(total), self.copies / total, n) / np.maximum(self.copies, 1)
        shares = drawn[:, self.unit] * self.share
        return shares / shares.sum(axis=1, keepdims=True)
