"""Cumulative hazards as their jumps, with everything that their errors are made of."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np

from ..compute.orders import distinct
from ..core.arrays import Floats, Ints, ratio, running_total
from ..cox.baseline import Baseline

Pair = tuple[int, int]
Jumps = tuple[Ints, Floats]
"""The steps at which a function jumps, as positions among the times, and by how much."""


@dataclass(frozen=True)
class Hazards:
    """The jumps of each transition's cumulative hazard, on one axis of times.

    Their errors have two independent parts. ``noise`` holds, for each pair k ≤ j that has any,
    the covariance of the jumps if β were known; it is None without variances. ``slope[k]`` is the
    derivative of each jump by the coefficients ``columns[k]``, whose covariance is ``sigma``.
    """

    time: Floats
    step: Sequence[Ints]
    size: Sequence[Floats]
    noise: Mapping[Pair, Jumps] | None
    columns: Sequence[Ints]
    slope: Sequence[Floats]
    sigma: Floats

    @classmethod
    def without_covariates(
        cls, time: Floats, jumps: Sequence[Jumps], noise: Mapping[Pair, Jumps] | None
    ) -> "Hazards":
        step, size = zip(*jumps, strict=True)
        columns = [np.zeros(0, dtype=np.int64)] * len(step)
        slope = [np.zeros((len(steps), 0)) for steps in step]
        return cls(time, step, size, noise, columns, slope, np.zeros((0, 0)))

    @classmethod
    def of_baselines(
        cls,
        baselines: Sequence[Baseline | None],
        sigma: Floats,
        columns: Sequence[Ints] | None = None,
    ) -> "Hazards":
        """Give each transition its stratum's baseline, or zero hazard if it has none.

        ``columns`` may add coefficients whose covariates are zero throughout the stratum.
        """
        present = [baseline for baseline in baselines if baseline is not None]
        last = [max(baseline.last_time for baseline in present)]
        time = np.unique(np.concatenate([*(baseline.time for baseline in present), last]))
        step, size, used, slope, noise = [], [], [], [], {}
        for k, baseline in enumerate(baselines):
            own = baseline or _NO_BASELINE
            step.append(np.searchsorted(time, own.time))
            size.append(own.hazard)
            used.append(own.columns if columns is None else np.union1d(own.columns, columns[k]))
            slope.append(np.zeros((len(own.time), len(used[k]))))
            slope[k][:, np.searchsorted(used[k], own.columns)] = own.slope
            for other in range(k + 1):
                if baseline is not None and baselines[other] is baseline:
                    noise[other, k] = step[k], baseline.variance
        return cls(time, step, size, noise, used, slope, sigma)

    @property
    def has_covariates(self) -> bool:
        return bool(self.sigma.any())

    def at_events(self) -> "Hazards":
        """Drop the times at which nothing jumps, except the last."""
        is_kept = np.zeros(len(self.time), dtype=bool)
        is_kept[np.concatenate([*self.step, [-1]])] = True
        return self.on_axis(self.time[is_kept], np.cumsum(is_kept) - 1)

    def on_axis(self, time: Floats, place: Ints) -> "Hazards":
        """Move the jumps to other times, among which each present one has its ``place``."""
        noise = self.noise and {pair: (place[at], size) for pair, (at, size) in self.noise.items()}
        return replace(self, time=time, step=[place[at] for at in self.step], noise=noise)

    def for_patient(self, risk: Floats, z: Sequence[Floats] | None = None) -> "Hazards":
        """Multiply each hazard by ``risk``: exp(β'z) if ``z`` is given, and else a constant."""
        slope = self.slope
        if z is not None:
            slope = [s + np.outer(d, x) for s, d, x in zip(slope, self.size, z, strict=True)]
        noise = self.noise and {
            (k, j): (steps, values * (risk[k] * risk[j]))
            for (k, j), (steps, values) in self.noise.items()
        }
        size = [r * own for r, own in zip(risk, self.size, strict=True)]
        slope = [r * own for r, own in zip(risk, slope, strict=True)]
        return replace(self, size=size, slope=slope, noise=noise)

    def variance(self, k: int, upto: Ints) -> Floats:
        """Return the variance of one cumulative hazard after each number of steps in ``upto``."""
        assert self.noise is not None
        gradient = cumulate((self.step[k], self.slope[k]), upto)
        sigma = self.sigma[self.columns[k][:, None], self.columns[k]]
        known = cumulate(self.noise[k, k], upto) if (k, k) in self.noise else 0.0
        return known + np.einsum("ij,ij->i", gradient @ sigma, gradient)

    def covariance_jumps(self, skew: Floats | None = None) -> Iterator[tuple[Pair, Jumps]]:
        """Yield the jumps of the whole covariance of each pair of cumulative hazards that has any.

        ``skew`` holds the risks r, to put R's r_k² in place of r_k r_j within a stratum.
        """
        assert self.noise is not None
        gradients = [running_total(slope) for slope in self.slope]
        for k, j in combinations_with_replacement(range(len(self.step)), 2):
            sigma = self.sigma[self.columns[k][:, None], self.columns[j]]
            noise = self.noise.get((k, j))
            if noise is not None and skew is not None and k != j:
                noise = noise[0], noise[1] * ratio(skew[k], skew[j])
            if not sigma.any():
                if noise is not None:
                    yield (k, j), noise
                continue
            steps = self.step[k] if k == j else distinct(np.append(self.step[k], self.step[j]))
            left, right = (
                gradients[i][np.searchsorted(self.step[i], steps, "right")] for i in (k, j)
            )
            values = np.diff(np.einsum("ij,ij->i", left @ sigma, right), prepend=0.0)
            if noise is not None:
                values[np.searchsorted(steps, noise[0])] += noise[1]
            yield (k, j), (steps, values)


@dataclass(frozen=True)
class PatientHazards:
    """A patient's hazards, with the ``risk`` that multiplied each baseline.

    ``replicates`` holds any bootstrap samples × transitions × times of jumps.
    """

    hazards: Hazards
    risk: Floats | None = None
    is_markov: bool = True
    replicates: Floats | None = None

    def scaled(self, by: Floats) -> "PatientHazards":
        """Multiply each transition's hazard by a constant."""
        replicates = None if self.replicates is None else self.replicates * by[:, None]
        return replace(self, hazards=self.hazards.for_patient(by), replicates=replicates)

    def covariance_jumps(self, vartype: str | None) -> Iterator[tuple[Pair, Jumps]]:
        return self.hazards.covariance_jumps(self.risk if vartype == "aalen" else None)


_EMPTY = np.zeros(0)
_NO_BASELINE = Baseline(
    time=_EMPTY,
    hazard=_EMPTY,
    variance=_EMPTY,
    columns=np.zeros(0, np.int64),
    slope=np.zeros((0, 0)),
    centre=_EMPTY,
    offset=0.0,
    last_time=0.0,
    events=_EMPTY,
    at_risk=_EMPTY,
)


def cumulate(jumps: Jumps, upto: Ints) -> Floats:
    """Return a function's value after each number of steps in ``upto``."""
    steps, values = jumps
    return running_total(values)[np.searchsorted(steps, upto)]


def floor_of(estimate: Floats) -> Floats:
    """Return the least that an interval may reach: 0, unless its estimate, an excess, is below."""
    return np.where(estimate < -1e-12, -np.inf, 0.0)


def greenwood_noise(
    step: Sequence[Ints], events: Sequence[Floats], at_risk: Sequence[Floats], origin: Ints
) -> dict[Pair, Jumps]:
    """Return the multinomial covariance of the jumps d/Y of the transitions out of each state."""
    noise: dict[Pair, Jumps] = {}
    for k, (steps, d, y) in enumerate(zip(step, events, at_risk, strict=True)):
        noise[k, k] = steps, np.maximum(y - d, 0) * d / y**3
        for other in np.flatnonzero(origin[:k] == origin[k]).tolist():
            shared, mine, theirs = np.intersect1d(steps, step[other], True, return_indices=True)
            sizes = y[mine] * at_risk[other][theirs]
            noise[other, k] = shared, -d[mine] * events[other][theirs] / sizes**1.5
    return noise
