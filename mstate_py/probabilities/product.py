"""The product from one time of prediction, computed when and where it is asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..compute.parallel import in_threads
from ..core.arrays import Floats, Ints, root
from ..core.times import is_after, steps_until
from .recursion import METHODS, Options, Outcome, jobs_of, propagate
from .steps import EXPONENTIAL, PRODUCT, Errors, Steps

_KEPT_NUMBERS = 20_000_000
"""Up to this size the tables from all states are kept. Past it, each is computed when asked for."""


@dataclass(frozen=True)
class Starts:
    """The distributions over states that the rows of a result start from."""

    names: tuple[str, ...]
    vectors: Floats
    covariance: Floats | None = None


@dataclass(frozen=True, eq=False)
class Product:
    """The options of ``probtrans``, the steps, and a ``remark`` for the printout."""

    predt: float
    direction: str
    method: str
    form: str
    steps: Steps
    errors: Errors | None
    starts: Starts
    remark: str = ""
    covariance: Floats | None = None
    kept: dict[int, tuple[Floats, Floats | None]] = field(default_factory=dict, init=False)

    @property
    def backward(self) -> bool:
        return self.direction == "fixedhorizon"

    @property
    def has_errors(self) -> bool:
        return self.errors is not None

    @cached_property
    def begin(self) -> int:
        return int(steps_until(self.steps.time, self.predt))

    @cached_property
    def time(self) -> Floats:
        axis = self.steps.time
        if not self.backward:
            return np.append(self.predt, axis[self.begin :])
        time = np.union1d(min(0.0, self.predt), axis[: self.begin])
        return np.append(time, self.predt) if is_after(self.predt, time[-1]) else time

    def run(
        self, vectors: Floats, stops: Ints, full: bool = False, times: Floats | None = None
    ) -> Outcome:
        form = EXPONENTIAL if self.form == "exponential" else PRODUCT
        options = Options(form, METHODS.index(self.method), self.backward)
        jobs = jobs_of(vectors, self.begin, stops, times=times)
        return propagate(self.steps, self.errors, jobs, options, None, self.starts.covariance, full)

    def solve(self, starts: Sequence[int], stops: Ints) -> list[tuple[Floats, Floats | None]]:
        """Return times × states of probabilities and errors, at some ascending ``stops``."""

        def run(vector: Floats) -> list[Floats]:
            outcome = self.run(vector[None], stops[::-1] if self.backward else stops)
            arrays = [outcome.mean[0]]
            if self.has_errors:
                arrays.append(root(outcome.covariance[0], out=outcome.covariance[0]))
            return [values[::-1, starts] for values in arrays] if self.backward else arrays

        vectors = self.starts.vectors if self.backward else self.starts.vectors[list(starts)]
        found = in_threads(run, list(vectors), len(self.steps.size))
        if self.backward:
            # Each run gave a column of P; a table is a row of it.
            parts = list(zip(*found, strict=True))
            found = [
                [np.column_stack([c[:, i] for c in part]) for part in parts]
                for i in range(len(starts))
            ]
        return [(arrays[0], arrays[1] if len(arrays) > 1 else None) for arrays in found]

    def all_times(self, start: int) -> tuple[Floats, Floats | None]:
        if start in self.kept:
            return self.kept[start]
        stops = steps_until(self.steps.time, self.time)
        if 2 * len(stops) * len(self.starts.names) * self.steps.n_states > _KEPT_NUMBERS:
            return self.solve([start], stops)[0]
        self.kept.update(enumerate(self.solve(range(len(self.starts.names)), stops)))
        return self.kept[start]

    def at(self, starts: Sequence[int], times: Floats) -> tuple[Floats, Floats]:
        """Return starts × states × times of probabilities, and of errors or NaN."""
        stops, back = np.unique(steps_until(self.steps.time, times), return_inverse=True)
        found = self.solve(starts, stops)
        probability = np.array([p[back].T for p, _ in found])
        se = np.array([(p * np.nan if se is None else se)[back].T for p, se in found])
        return probability, se
