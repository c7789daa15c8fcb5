"""The hazards of a parametric model, as prediction needs them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Floats, Ints, offsets
from ...prediction.smooth import Cumulative, SmoothRates
from ...prediction.structure import Structure
from .families import Family

Key = tuple[int, int]
"""A transition and a stratum."""


def parameters_of(families: Mapping[Key, Family], n_coefficients: int) -> dict[Key, Ints]:
    """Return where each baseline's parameters lie, after the coefficients."""
    ends = n_coefficients + offsets([len(family.names) for family in families.values()])
    return {key: np.arange(ends[i], ends[i + 1]) for i, key in enumerate(families)}


@dataclass(frozen=True, kw_only=True)
class ParametricRates(SmoothRates):
    """``families`` has a baseline for each transition and stratum with events."""

    families: Mapping[Key, Family]

    @cached_property
    def parameters(self) -> dict[Key, Ints]:
        return parameters_of(self.families, len(self.centre))

    def cumulative(self, k: int, stratum: int, times: Floats) -> Cumulative | None:
        if (family := self.families.get((k, stratum))) is None:
            return None
        columns = self.parameters[k, stratum]
        curve = family.curve(self.beta[columns], times)
        return Cumulative(curve.value, columns, curve.slope)

    def breaks(self, stratum: int) -> Floats:
        own = [family.breaks for (_, q), family in self.families.items() if q == stratum]
        return np.concatenate([np.zeros(0), *own])

    def reported(self) -> tuple[Floats, Floats]:
        """Return all parameters as flexsurv has them, for covariates of zero, and their slopes."""
        values, slopes = self.beta.copy(), np.eye(len(self.beta))
        for key, own in self.parameters.items():
            family, acting = self.families[key], self.structure.acting_on[key[0]]
            values[own], slopes[np.ix_(own, own)] = family.reported(self.beta[own])
            values[own[family.is_level]] -= self.centre[acting] @ self.beta[acting]
            slopes[np.ix_(own[family.is_level], acting)] = -self.centre[acting]
        return values, slopes


def baseline_label(structure: Structure, key: Key) -> str:
    """Name a baseline by its transition and any stratum."""
    label = structure.tmat.graph.labels[key[0]]
    return f"{label} ({structure.strata[key[1]]})" if structure.strata else label
