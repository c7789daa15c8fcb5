"""Fitting a structure to its rows, or to a bootstrap sample of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...compute.parallel import batches, run_tasks
from ...compute.seeds import stream
from ...core.arrays import Bools, Floats, Ints, ratio
from ...core.errors import MstateError, count, warn
from ...core.weights import are_sampling_weights
from ...cox.baseline import all_baselines
from ...cox.layout import FollowUp, Part
from ...cox.likelihood import Likelihood, likelihood_of
from ...cox.newton import maximise
from ...cox.penalised import maximise_penalised
from ...formulas.penalties import Penalty
from ...prediction.rates import Rates
from ...prediction.structure import Structure
from .coding import Coded

_MOST_DRAWS = 10**6
"""Up to so many counted subjects are drawn one by one, exactly as their copies would be."""


@dataclass(frozen=True)
class Training:
    """The coded data: each transition's ``rows``, the design's ``values``, and who each row is.

    The units are resampled, unless the weights ``count`` them: then the subjects counted are.
    A sample is fitted with the ``penalties`` that the data got.
    """

    structure: Structure
    follow: FollowUp
    rows: Sequence[Ints]
    values: Sequence[Floats]
    unit: Ints
    ties: str
    counts: bool = False
    penalties: tuple[Penalty, ...] = ()

    @classmethod
    def of(cls, coded: Coded, ties: str, robust: bool | None) -> "Training":
        weight, is_clustered = (
            coded.follow.weight,
            coded.clusters is not None and robust is not False,
        )
        unit = (
            coded.clusters if coded.clusters is not None and is_clustered else coded.history.subject
        )
        counts = not (weight is None or is_clustered or are_sampling_weights(weight, robust))
        return cls(coded.structure, coded.follow, coded.rows, coded.values, unit, ties, counts)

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

    def rates(self, likelihood: Likelihood, beta: Floats, is_sampled: bool = False) -> Rates:
        """Work out the baselines that go with some coefficients."""
        found = zip(self.groups, all_baselines(likelihood, beta, is_sampled), strict=True)
        baselines = {(group, q): each for group, own in found for q, each in own.items()}
        return Rates(self.structure, beta, baselines)

    def kept(self) -> "Training":
        """Copy the data for a bootstrap, with the units numbered from 0 by what happened to them.

        The samples then depend on neither the ids nor the order of the rows.
        """
        rows, follow = np.concatenate(self.rows), self.follow
        own = np.unique(self.unit[rows], return_inverse=True)[1]
        last, event_times = np.zeros(own.max() + 1), np.zeros(own.max() + 1)
        assert follow.start is not None
        # Time is counted in event times, which splitting a row does not change.
        has_event = np.bincount(follow.stop[rows], follow.event[rows], len(follow.grid) + 1) > 0
        passed = np.append(0, np.cumsum(has_event))
        stop = passed[follow.stop[rows] + 1]
        np.maximum.at(last, own, stop)
        np.add.at(event_times, own, stop * follow.event[rows])
        span = stop - passed[follow.start[rows] + 1]
        keys = [np.bincount(own, span * values[rows]).astype(np.float32) for values in self.values]
        unit = np.zeros(len(self.unit), dtype=np.int64)
        unit[rows] = np.argsort(
            np.lexsort(np.array([*keys, np.bincount(own, span), event_times, last]))
        )[own]
        return replace(self, values=[np.array(column) for column in self.values], unit=unit)

    def resampled(self, rng: np.random.Generator) -> "Training":
        """Draw one bootstrap sample."""
        n, follow = int(self.unit.max()) + 1, self.follow
        if not self.counts:
            drawn = np.bincount(rng.integers(n, size=n), minlength=n)[self.unit]
            return replace(self, rows=[np.repeat(own, drawn[own]) for own in self.rows])
        assert follow.weight is not None
        copies = np.zeros(n)
        np.maximum.at(copies, self.unit, follow.weight)
        total = max(round(copies.sum()), 1)
        if total > _MOST_DRAWS:
            times = rng.multinomial(total, copies / copies.sum())
        else:
            picks = (rng.integers(total, size=total) + 0.5) * (copies.sum() / total)
            times = np.bincount(np.searchsorted(np.cumsum(copies), picks), minlength=n)
        weight = follow.weight * ratio(times, copies)[self.unit]
        rows = [own[weight[own] > 0] for own in self.rows]
        return replace(self, follow=replace(follow, weight=weight), rows=rows)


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
            made = run_tasks(_refit, shared, tasks, n_jobs, "Refitting", True, unit="replicates")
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
    samples = (training.resampled(stream(entropy, replicate)) for replicate in replicates)
    return [
        _fit(each, beta, active) if each.groups == training.groups else None for each in samples
    ]


def _fit(sample: Training, start: Floats, active: Bools) -> Rates | None:
    likelihood = sample.likelihood()
    try:
        if sample.penalties:
            solution = maximise_penalised(likelihood, sample.penalties, start=start)[0]
        else:
            solution = maximise(likelihood, start, likelihood.events, free=active)
    except MstateError:
        return None
    if not solution.converged or (solution.active != active).any():
        return None
    rates, empty = sample.rates(likelihood, solution.beta), np.zeros(0)
    # Simulation needs only the jumps.
    baselines = {
        key: replace(each, variance=empty, slope=np.zeros((0, 0)), events=empty, at_risk=empty)
        for key, each in rates.baselines.items()
    }
    return replace(rates, baselines=baselines)
