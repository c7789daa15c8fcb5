"""The chance of being under observation, behind all censoring weights (Geskus 2011)."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Bools, Floats, Ints, before, ratio
from ..cox.sums import weight_at_risk


@dataclass(frozen=True)
class Observation:
    """Product-limit estimates on a grid of times, each just before the time.

    ``uncensored`` is G(t-). Under late entry ``entered`` is proportional to H(t-), the chance of
    having entered. Where everyone at risk is censored, G starts afresh in a new ``era``.
    ``at_risk`` and ``censored`` are the weights behind each step of G.
    """

    uncensored: Floats
    entered: Floats
    era: Ints
    changes: Bools
    at_risk: Floats
    censored: Floats

    @classmethod
    def of(
        cls,
        n_times: int,
        start: Ints | None,
        stop: Ints,
        is_censored: Bools,
        weight: Floats | None = None,
        events_first: bool = True,
    ) -> "Observation":
        """Estimate from each subject's positions on the grid.

        At one time events come first, then censorings, then entries. Unless ``events_first``,
        those with an event still count as at risk of being censored at that time, as in ``crr``.
        """
        weight = np.ones(len(stop)) if weight is None else weight
        first = np.zeros(len(stop), dtype=np.int32) if start is None else start + 1
        at_risk = weight_at_risk(weight, first, stop + 1, n_times)
        censored = np.bincount(stop, weight * is_censored, n_times).astype(float, copy=False)
        ending = np.bincount(stop, weight, n_times).astype(float, copy=False)
        exposed = at_risk - (ending - censored) * events_first
        staying = 1 - ratio(censored, exposed)
        ends = staying < 1e-12
        entered, changes = np.broadcast_to(1.0, n_times), staying < 1
        if start is not None:
            remaining = at_risk - ending
            growth = 1 + ratio(
                np.bincount(start, weight, n_times), remaining * (remaining > 1e-9 * weight.min())
            )
            entered, changes = before(np.cumprod(growth), 1), changes | (growth > 1)
        return cls(
            uncensored=before(np.where(ends, 1, staying).cumprod(), 1),
            entered=entered,
            era=np.cumsum(ends, dtype=np.int32) - ends,
            changes=changes,
            at_risk=exposed,
            censored=censored,
        )

    @property
    def survival(self) -> Floats:
        """G(t-) for data without late entry."""
        return self.uncensored * (self.era == 0)

    def weights(self, since: Ints, at: Ints) -> tuple[Floats, Floats]:
        """Return the censoring and truncation weights at ``at``, after events at ``since``."""
        censoring = self.uncensored[at] / self.uncensored[since] * (self.era[at] == self.era[since])
        return censoring, self.entered[at] / self.entered[since]
