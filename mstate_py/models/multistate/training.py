"""Fitting a structure to its rows, or to a bootstrap sample of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...compute.parallel import batches, run_tasks
from ...compute.seeds import stream
from ...core.arrays import Bools, Floats, Ints
from ...core.errors import MstateError, count, warn
from ...core.weights import are_sampling_weights
from ...cox.baseline import baselines_of
from ...cox.layout import FollowUp, Part
from ...cox.likelihood import Likelihood, likelihood_of
from ...cox.newton import maximise
from ...prediction.rates import Rates
from ...prediction.structure import Structure


@dataclass(frozen=True)
class Training:
    """The coded data: each transition's ``rows``, the design's ``values``, and who each row is."""

    structure: Structure
    follow: FollowUp
    rows: Sequence[Ints]
    values: Sequence[Floats]
    unit: Ints
    ties: str

    @property
    def groups(self) -> list[int]:
        """The baseline groups that have rows, in the order of their components."""
        return list(
            dict.fromkeys(
                self.structure.baseline[k] for k, rows in enumerate(self.rows) if len(rows)
            )
        )

    def likelihood(self) -> Likelihood:
        structure = self.structure
        parts: dict[int, list[Part]] = {group: [] for group in self.groups}
        for k, (rows, own) in enumerate(zip(self.rows, structure.acting_on, strict=True)):
            if len(rows):
                values = [self.values[j] for j in structure.column_of[own]]
                parts[structure.baseline[k]].append(Part(self.follow, rows, own, values))
        return likelihood_of(list(parts.values()), len(structure.coefficients), self.ties)


def rates_of(
    structure: Structure,
    groups: list[int],
    likelihood: Likelihood,
    beta: Floats,
    weight: Floats | None,
) -> Rates:
    """Work out the baselines that go with some coefficients."""
    sampling = are_sampling_weights(weight)
    found = likelihood.map(lambda sets: baselines_of(sets, sampling), beta)
    baselines = {
        (group, q): b
        for group, component in zip(groups, found, strict=True)
        for q, b in component.items()
    }
    return Rates(structure, beta, baselines)


@dataclass(frozen=True)
class Replicates:
    """Bootstrap refits of a model that is not Markov, made when first needed and then kept."""

    training: Training | None
    entropy: int
    fits: list[Rates | None] = field(default_factory=list)

    def first(self, wanted: int, rates: Rates, active: Bools, n_jobs: int | None) -> list[Rates]:
        """Return the first ``wanted`` refits of some fitted rates, less those that failed."""
        if (have := len(self.fits)) < wanted:
            if self.training is None:
                raise MstateError(
                    f"This model was saved with {count(have, 'bootstrap fit')}, and holds no rows "
                    f"to make more. Pass B={have}."
                )
            tasks = [range(have, wanted)[b.start : b.stop] for b in batches(wanted - have, 5)]
            shared = self.training, rates.beta, active, self.entropy
            made = run_tasks(_refit, shared, tasks, n_jobs, "Refitting", True)
            self.fits[have:] = [fit for batch in made for fit in batch]
        fits = [
            fit
            for fit in self.fits[:wanted]
            if fit is not None and fit.baselines.keys() == rates.baselines.keys()
        ]
        if len(fits) < wanted:
            warn(
                f"{wanted - len(fits)} of {wanted} bootstrap fits failed for want of a level or "
                "stratum, and are left out."
            )
        return fits


def _refit(shared: tuple[Training, Floats, Bools, int], replicates: range) -> list[Rates | None]:
    """Fit bootstrap samples of the subjects. One that loses a coefficient or a baseline is None."""
    training, beta, active, entropy = shared
    n, fits = int(training.unit.max()) + 1, []
    for replicate in replicates:
        times_drawn = np.bincount(stream(entropy, replicate).integers(n, size=n), minlength=n)
        sample = replace(
            training, rows=[np.repeat(r, times_drawn[training.unit[r]]) for r in training.rows]
        )
        fits.append(_fit(sample, beta, active) if sample.groups == training.groups else None)
    return fits


def _fit(sample: Training, start: Floats, active: Bools) -> Rates | None:
    likelihood = sample.likelihood()
    try:
        solution = maximise(likelihood, start, likelihood.events, free=active)
    except MstateError:
        return None
    if not solution.converged or (solution.active != active).any():
        return None
    rates = rates_of(sample.structure, sample.groups, likelihood, solution.beta, None)
    # Simulation needs only the jumps.
    bare: dict[str, Any] = {
        "variance": np.zeros(0),
        "slope": np.zeros((0, 0)),
        "events": np.zeros(0),
        "at_risk": np.zeros(0),
    }
    return replace(rates, baselines={key: replace(b, **bare) for key, b in rates.baselines.items()})
