"""A fitted multi-state model without its data: all that a prediction needs."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Floats, Ints
from ...cox.baseline import Baseline, checked_risk
from ...formulas.design import Column, Design, columns_read
from ...states.matrix import TransitionMatrix
from .effects import Coefficient, of_transition

ENTRY_TIME = "Tentry"


@dataclass(frozen=True)
class Structure:
    """The form of the model. ``design`` holds each distinct column once.

    Transition k has the baseline of the group ``baseline[k]``, and takes the data columns
    ``entry[k]`` to be the time at which its state was entered. ``follow_up`` is the last time in
    each of the ``strata``. ``unseen`` lists the coefficients whose column is zero in all their
    rows.
    """

    tmat: TransitionMatrix
    clock: str
    design: Design
    coefficients: tuple[Coefficient, ...]
    baseline: tuple[int, ...]
    entry: tuple[tuple[str, ...], ...]
    strata: tuple[str, ...]
    follow_up: tuple[float, ...]
    unseen: tuple[int, ...] = ()

    @property
    def is_markov(self) -> bool:
        return self.clock == "forward" and not any(self.entry)

    @cached_property
    def acting_on(self) -> list[Ints]:
        """For each transition, its coefficients."""
        return [of_transition(self.coefficients, k) for k in range(self.tmat.n_transitions)]

    @cached_property
    def column_of(self) -> Ints:
        """For each coefficient, the position of its column in the design."""
        places = {column: j for j, column in enumerate(self.design.columns)}
        return np.array([places[each.column] for each in self.coefficients], dtype=np.int64)

    def follows_entry(self, k: int, column: Column) -> bool:
        """Say whether, for transition k, a column is a function of the time of entry."""
        return not set(self.entry[k]).isdisjoint(columns_read(e for e, _ in column.parts))


@dataclass(frozen=True)
class Rates:
    """Estimates for a structure: coefficients, and a baseline for each group and stratum."""

    structure: Structure
    beta: Floats
    baselines: Mapping[tuple[int, int], Baseline]

    def in_stratum(self, stratum: int) -> list[Baseline | None]:
        """Return each transition's baseline; None where it had no rows."""
        return [self.baselines.get((group, stratum)) for group in self.structure.baseline]

    def centred(self, k: int, baseline: Baseline, values: Floats) -> Floats:
        """Turn rows of the design into a transition's covariates, in its baseline's columns."""
        own = self.structure.acting_on[k]
        z = np.tile(-baseline.centre, (len(values), 1))
        z[:, np.searchsorted(baseline.columns, own)] += values[:, self.structure.column_of[own]]
        return z

    def risk(self, baseline: Baseline, z: Floats, offset: Floats) -> Floats:
        """Return what multiplies a baseline for these covariates."""
        return checked_risk(
            np.einsum("ij,j->i", z, self.beta[baseline.columns]) + offset - baseline.offset
        )
