"""The steps of Fine and Gray's weights, and how each subject moves them."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...compute.orders import Slots
from ...core.arrays import Bools, Floats, Ints, ratio, running_total
from ...cox.influence import sparse
from ...curves.censoring import Observation

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class WeightSteps(NamedTuple):
    """The ``times`` at which members of a group are censored, or enter, and the ``hazard`` of it.

    A member is exposed at the times ``since <= time < passed``. The members ``who`` take the step
    at their ``own`` time. A member lowers a step's log weight by ``scale`` × (took it - hazard).
    """

    times: Ints
    hazard: Floats
    scale: Floats
    since: Ints | None
    passed: Ints
    who: Ints
    own: Ints

    @classmethod
    def of_censoring(
        cls,
        observation: Observation,
        entry: Ints | None,
        stop: Ints,
        is_censored: Bools,
        events_first: bool,
        exact: bool,
    ) -> WeightSteps:
        who = np.flatnonzero(is_censored)
        times = Slots(stop[who], len(observation.at_risk), len(stop))
        at_risk = observation.at_risk[times.codes]
        hazard = observation.censored[times.codes] / at_risk
        left = at_risk * (1 - hazard) * (hazard < 1 - 1e-12) if exact else at_risk
        since = None if entry is None else times.until(entry)
        passed = times.until(stop - ~is_censored if events_first else stop)
        return cls(times.codes, hazard, ratio(1.0, left), since, passed, who, passed[who] - 1)

    @classmethod
    def of_entry(
        cls, observation: Observation, entry: Ints, stop: Ints, weight: Floats
    ) -> WeightSteps:
        times = Slots(entry, len(observation.at_risk), len(stop))
        since, passed = times.until(entry) - 1, times.until(stop - 1)
        staying = (observation.at_risk - observation.censored)[times.codes]
        staying *= staying > 1e-9 * weight.min()
        entering = np.bincount(since, weight)
        hazard, everyone = entering / (staying + entering), np.arange(len(stop))
        return cls(times.codes, hazard, ratio(-1.0, staying), since, passed, everyone, since)

    def shares(self, values: Floats) -> Floats:
        """Return each member's sum, over its times, of a value × (took the step - hazard)."""
        total = running_total(-values * self.hazard)
        shares = total.take(self.passed)
        if self.since is not None:
            shares -= total.take(self.since)
        shares[self.who] += values[self.own]
        return shares

    def shares_of_totals(self, unit: Ints, weight: Floats, n_units: int) -> csr_array:
        """Return ``shares``, weighted and by unit, as a map of running totals of value × hazard."""
        who, jump = unit[self.who], weight[self.who] / self.hazard[self.own]
        entries = [(unit, self.passed, -weight), (who, self.own + 1, jump), (who, self.own, -jump)]
        if self.since is not None:
            entries.append((unit, self.since, weight))
        return sparse(entries, n_units, len(self.times) + 1)
