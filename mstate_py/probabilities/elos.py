"""The expected length of stay in each state."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike

from ..core.arguments import public
from ..core.arrays import Floats, root
from ..core.display import Report, Result, named
from ..core.errors import MstateError, expect
from ..core.intervals import interval
from ..core.times import read_horizon, steps_until
from ..hazards.jumps import floor_of
from .result import ProbTrans


@dataclass(frozen=True, repr=False, eq=False)
class LengthOfStay(Result):
    """Expected times in each state between ``s`` and ``tau``; the result of ``elos``.

    Attributes
    ----------
    table, se : DataFrame
        R's matrix, with a row per starting state, and its standard errors (NaN if there are none).

    Examples
    --------
    >>> prothr = ms.datasets.load("prothr").query("Tstop > Tstart")
    >>> stay = ms.elos(ms.lmaj(prothr, 500, "Low"), 1500)
    >>> stay.table.sum(axis=1).round().tolist()
    [1000.0]
    """

    s: float
    tau: float
    table: pd.DataFrame
    se: pd.DataFrame

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Floats:
        return np.array(self.table, dtype=dtype)

    def to_frame(self, conf_int: float = 0.95, conf_type: str = "log") -> pd.DataFrame:
        """Return from, to, s, time (which is ``tau``), time_in_state, se, lower and upper."""
        mean, se = self.table.to_numpy().ravel(), self.se.to_numpy().ravel()
        top = self.tau - self.s
        lower, upper = interval(mean, se, conf_int, conf_type, top, floor_of(mean))
        start, end = np.indices(self.table.shape).reshape(2, -1)
        states = {"from": named(start, self.table.index), "to": named(end, self.table.columns)}
        values = {"time_in_state": mean, "se": se, "lower": lower, "upper": upper}
        return pd.DataFrame({**states, "s": self.s, "time": self.tau, **values})

    def _report(self) -> Report:
        title = f"Expected time in each state from {self.s:g} to {self.tau:g}"
        errors: Report = [] if self.se.isna().all(axis=None) else ["", "Standard errors", self.se]
        return [title, self.table, *errors]


@public
def elos(pt: ProbTrans, tau: float | None = None) -> LengthOfStay:
    """Integrate forward probabilities up to ``tau``, by default their last time.

    The standard errors follow the ``method`` of ``pt``.

    Examples
    --------
    >>> haz = pd.DataFrame({"time": [1, 4], "Haz": [0.5, 0.5], "trans": 1})
    >>> ms.elos(ms.probtrans(ms.MsFit.from_frame(haz, ms.trans_comprisk(1)), 0), tau=3)
    Expected time in each state from 0 to 3
    to         eventfree  cause1
    from
    eventfree          2       1
    cause1             0       3
    """
    expect("pt", pt, ProbTrans, "probtrans or lmaj")
    if pt.direction != "forward":
        raise MstateError("elos needs forward probabilities, not those for a fixed horizon.")
    last, n = float(pt.inner.time[-1]), pt.tmat.n_states
    tau = read_horizon(tau, pt.predt, last, "the time of prediction,")
    stops = steps_until(pt.inner.steps.time, [tau])
    outcome = pt.inner.run(pt.inner.starts.vectors, stops, times=np.array([pt.predt, tau]))
    mean = outcome.mean[:, 0, n:]
    se = root(outcome.covariance[:, 0, n:]) if pt.inner.has_errors else mean * np.nan
    labels = pd.Index(pt.inner.starts.names, name="from"), pd.Index(pt.tmat.states, name="to")
    return LengthOfStay(pt.predt, tau, pd.DataFrame(mean, *labels), pd.DataFrame(se, *labels))
