"""The curves behind a result, and the tidy tables made of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..core.arrays import Floats, Ints, running_total
from ..core.display import named
from ..core.intervals import interval
from ..core.times import steps_until
from ..formulas.sample import LeftOut
from .curve import Curve

ENTRY_STATE = "(s0)"


@dataclass(frozen=True)
class Curves:
    """A curve for each group. Plots of lines leave out the state ``unplotted``."""

    groups: tuple[str, ...]
    states: tuple[str, ...]
    conf_int: float
    conf_type: str
    curves: Sequence[Curve]
    left_out: LeftOut = field(default_factory=LeftOut)
    grouped: bool | None = None

    @property
    def is_survival(self) -> bool:
        return len(self.states) == 1

    @property
    def unplotted(self) -> str:
        return ENTRY_STATE if self.grouped is None else self.states[0]

    def table(self, g: int, times: Floats | None = None) -> pd.DataFrame:
        """Return one group's rows of the summary, by default at the curve's own times."""
        curve, n = self.curves[g], len(self.states)
        entered = curve.episodes.entered()
        rows: Ints | slice
        if times is None:
            times, rows, at_risk = curve.time, slice(1, None), curve.episodes.at_risk()
        else:
            rows = steps_until(curve.time, times)
            at_risk = curve.episodes.at_risk_at(times, curve.origin)
            entered = np.diff(running_total(entered.T)[rows], axis=0, prepend=0).T
        probability, se = (values[rows, :n].T.flatten() for values in (curve.probability, curve.se))
        lower, upper = self.interval(probability, se)
        columns = {
            "group": named(np.broadcast_to(np.int32(g), len(se)), self.groups),
            "state": named(np.arange(n, dtype=np.int16).repeat(len(times)), self.states),
            "time": np.tile(times, n),
            "probability": probability,
            "se": se,
            "lower": lower,
            "upper": upper,
            "at_risk": at_risk[:n].ravel(),
            "events": entered[-n:].ravel(),
        }
        return pd.DataFrame(columns, copy=False)

    def interval(self, probability: Floats, se: Floats) -> tuple[Floats, Floats]:
        lower, upper = interval(probability, se, self.conf_int, self.conf_type)
        # As in R: once a survival curve reaches zero, the data say nothing about its interval.
        if self.is_survival:
            lower[probability == 0] = upper[probability == 0] = np.nan
        return lower, upper

    def from_origin(self) -> pd.DataFrame:
        """Return every curve's table, with a first row at the time at which it starts."""
        parts = []
        for g, curve in enumerate(self.curves):
            before = np.array([curve.origin - 1e-6 * (curve.time[-1] - curve.origin or 1)])
            parts += [self.table(g, before).assign(time=curve.origin), self.table(g)]
        return pd.concat(parts, ignore_index=True)

    def at_risk(self, times: Floats) -> Floats:
        """Return groups × times of the numbers at risk, in any state."""
        return np.array([c.episodes.at_risk_at(times, c.origin).sum(axis=0) for c in self.curves])
