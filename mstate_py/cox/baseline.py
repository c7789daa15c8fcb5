"""Baseline hazards: what remains of the risk sets once a model is fitted."""

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.errors import MstateError
from .likelihood import Likelihood, RiskSets


@dataclass(frozen=True)
class Baseline:
    """The jumps of one stratum's cumulative hazard, for covariates at ``centre``.

    ``variance`` is each jump's variance for known β, and ``slope`` its derivative by the
    coefficients ``columns``. ``events`` and ``at_risk`` are weighted counts; the latter is S0.
    """

    time: Floats
    hazard: Floats
    variance: Floats
    columns: Ints
    slope: Floats
    centre: Floats
    offset: float
    last_time: float
    events: Floats
    at_risk: Floats

    def widened(self, width: int) -> "Baseline":
        """Return the same for all coefficients, adding those whose columns are zero here."""
        if len(self.columns) == width:
            return self
        slope, centre = np.zeros((len(self.time), width)), np.zeros(width)
        slope[:, self.columns], centre[self.columns] = self.slope, self.centre
        return replace(self, columns=np.arange(width), slope=slope, centre=centre)


def all_baselines(
    likelihood: Likelihood, beta: Floats, sampling_weights: bool
) -> list[dict[int, Baseline]]:
    """Return the baselines of each component."""
    return likelihood.map(lambda sets: baselines_of(sets, sampling_weights), beta)


def baselines_of(sets: RiskSets, sampling_weights: bool) -> dict[int, Baseline]:
    """Return the baseline of each stratum in a component.

    A sampling weight w stands for one event counted w times, with variance w², not for w events.
    """
    component, variance = sets.component, sets.hazard_variance
    if sampling_weights:
        squares = sum(
            np.bincount(block.event_slots(), block.event_weights() ** 2, len(variance))
            for block in component.blocks
        )
        variance = variance * squares / component.weight
    slope = (
        sets.slope + np.outer(sets.hazard, component.mean) if component.mean.any() else sets.slope
    )
    at_risk = sets.sums[:, 0].copy()
    first = np.searchsorted(component.slot_stratum, np.arange(len(component.strata) + 1))
    baselines = {}
    for i, stratum in enumerate(component.strata.tolist()):
        slots = slice(first[i], first[i + 1])
        baselines[stratum] = Baseline(
            time=component.time[slots],
            hazard=sets.hazard[slots],
            variance=variance[slots],
            columns=component.columns,
            slope=slope[slots],
            centre=component.centre[i] + component.mean,
            offset=component.mean_offset,
            last_time=float(component.last_time[i]),
            events=component.weight[slots],
            at_risk=at_risk[slots],
        )
    return baselines


def checked_risk(eta: Floats) -> Floats:
    """Return exp(eta), unless a covariate is so far from the fitted data that it overflows."""
    if np.max(eta, initial=0) > 300:
        raise MstateError(
            f"A patient's log hazard ratio is {np.max(eta):.0f}, far beyond the fitted data. "
            "Check the covariates' units."
        )
    return np.exp(eta)
