"""The form of a model: its states, and which covariates and baselines each transition has."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.arrays import Ints
from ..formulas.design import Column, Design, columns_read
from ..states.matrix import TransitionMatrix, trans_comprisk

ENTRY_TIME = "Tentry"


@dataclass(frozen=True)
class Coefficient:
    """One effect of a column, on one transition or on several that share it."""

    column: Column
    transitions: tuple[int, ...]

    def label(self, stem: str) -> str:
        return f"{stem}.{'+'.join(str(k + 1) for k in self.transitions)}"


@dataclass(frozen=True)
class Structure:
    """The form of the model. ``design`` holds each distinct column once.

    Transition k has the baseline of the group ``baseline[k]``, and takes the data columns
    ``entry[k]`` to be the time at which its state was entered. ``follow_up`` is the last time in
    each of the ``strata``, or NaN without rows, and ``first_entry`` the first, where known.
    ``unseen`` lists the coefficients whose column is zero in all their rows.

    ``form`` is that of a step, unless the user chooses. ``counts_zero`` says that follow-up starts
    before any event at time 0. A model of the incidence of one ``cause`` predicts only that.

    If some strata are only some transitions', then in stratum q transition k has the baseline that
    is kept under the stratum ``own_strata[k][q]``.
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
    first_entry: tuple[float, ...] = ()
    form: str = "product"
    counts_zero: bool = False
    cause: str | None = None
    own_strata: tuple[tuple[int, ...], ...] = ()

    @classmethod
    def of_one_event(
        cls, states: tuple[str, str], design: Design, strata: tuple[str, ...], last: list[float]
    ) -> "Structure":
        """Return the form of a survival model: one transition, on which every column acts."""
        return cls(
            tmat=trans_comprisk(1, states),
            clock="forward",
            design=design,
            coefficients=tuple(Coefficient(column, (0,)) for column in design.columns),
            baseline=(0,),
            entry=((),),
            strata=strata,
            follow_up=tuple(last),
            form="exponential",
            counts_zero=True,
        )

    @property
    def is_markov(self) -> bool:
        return self.clock == "forward" and not any(self.entry)

    @cached_property
    def acting_on(self) -> list[Ints]:
        """For each transition, its coefficients."""
        users = [each.transitions for each in self.coefficients]
        return [np.flatnonzero([k in own for own in users]) for k in range(len(self.baseline))]

    @cached_property
    def column_of(self) -> Ints:
        """For each coefficient, the position of its column in the design."""
        places = {column: j for j, column in enumerate(self.design.columns)}
        return np.array([places[each.column] for each in self.coefficients], dtype=np.int64)

    @property
    def covariates(self) -> list[str]:
        """The data columns that the model reads."""
        return columns_read((*self.design.expressions, *self.design.strata))

    def baseline_keys(self, stratum: int) -> list[tuple[int, int]]:
        """Return each transition's group and stratum of baselines, for a patient's stratum."""
        own = [each[stratum] for each in self.own_strata] or [stratum] * len(self.baseline)
        return list(zip(self.baseline, own, strict=True))

    def follows_entry(self, k: int, column: Column) -> bool:
        """Say whether, for transition k, a column is a function of the time of entry."""
        return not set(self.entry[k]).isdisjoint(columns_read(e for e, _ in column.parts))
