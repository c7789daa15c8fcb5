"""The landmark Aalen-Johansen estimator (Putter and Spitoni 2018)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..compute.grids import time_grid
from ..core.aliases import Data, State, States
from ..core.arguments import public
from ..core.arrays import Ints
from ..core.errors import MstateError, count, listing, one_of
from ..core.tables import as_frame
from ..core.times import is_after, read_time
from ..formulas.sample import Rows
from ..formulas.scope import Scope
from ..prepare.history import History, Stays, read_history
from ..prepare.landmarks import under_way
from ..probabilities.product import Product, Starts
from ..probabilities.result import ProbTrans
from ..probabilities.steps import errors_of, steps_of
from ..states.matrix import CENSORED, TransitionMatrix
from ..states.msdata import tmat_of
from .episodes import Episodes


@dataclass(frozen=True, repr=False, eq=False)
class LandmarkEstimate(ProbTrans):
    """Probabilities from a landmark; the result of ``lmaj``, with the methods of ``ProbTrans``.

    Attributes
    ----------
    n : int
        The subjects at the landmark.

    Examples
    --------
    >>> ms.lmaj(ms.datasets.load("prothr").query("Tstop > Tstart"), 500, "Low").n
    93
    """

    n: int = 0

    @property
    def table(self) -> pd.DataFrame:
        """R's table: time, pstate1, …, se1, …."""
        return self[self.inner.starts.names[0]]

    def _start(self, given: State) -> int:
        name = self.inner.starts.names[0]
        if given != name and self.tmat.states[self.tmat.graph.state(given)] != name:
            raise MstateError(f"This estimate starts from {name!r}; its table is .table.")
        return 0

    def _title(self) -> str:
        return (
            f"Landmark Aalen-Johansen estimate from {count(self.n, 'subject')} at time "
            f"{self.predt:g}, {self.method} standard errors"
        )


@public
def lmaj(
    long: Data,
    s: float,
    from_: States,
    method: str = "aalen",
    trans: TransitionMatrix | None = None,
) -> LandmarkEstimate:
    """Estimate P(state at t | in ``from_`` at s) from only the subjects who were, Markov or not.

    Parameters
    ----------
    from_ : one state or several
        With several, the errors allow for the chance in how subjects are spread over them.
    method : 'aalen' or 'greenwood'
        The variance recursion, as in ``probtrans``.

    Examples
    --------
    >>> prothr = ms.datasets.load("prothr").query("Tstop > Tstart")
    >>> ms.lmaj(prothr, 500, "Low").summary(1500)[["to", "probability", "se"]].round(3)
           to  probability     se
    0  Normal        0.316  0.050
    1     Low        0.290  0.050
    2   Death        0.394  0.053
    """
    tmat, s = tmat_of(long, trans), read_time("s", s)
    one_of("method", method, ("aalen", "greenwood"))
    if not (names := tmat.graph.names(from_)):
        raise MstateError("from_ must name at least one state.")
    episodes, counts = episodes_after(read_history(as_frame(long), tmat), s, names)
    hazards = episodes.nelson_aalen(tmat, method).at_events()
    n = int(counts.sum())
    shares = counts / n
    starts = Starts(
        (" or ".join(names),), shares[None], (np.diag(shares) - np.outer(shares, shares)) / n
    )
    options = s, "forward", method, "product"
    product = Product(*options, steps_of(hazards, tmat), errors_of(hazards), starts)
    return LandmarkEstimate(tmat, *options, product, n)


def episodes_after(history: History, s: float, names: list[str]) -> tuple[Episodes, Ints]:
    """Return what follows s for the subjects then in some states, and their number by state."""
    stays, rows, counts = _stays_after(history, s, names)
    grid, (start, stop) = time_grid(stays.start, stays.stop)
    columns = stays.subject, stays.state, stays.to, start, stop, np.ones(len(rows))
    episodes = Episodes(grid, history.tmat.n_states, *columns)
    if not (empty := start == stop).any():
        return episodes, counts
    Rows(Scope(history.data[["id"]].take(rows)), None, None).drop_empty(empty, stays.to != CENSORED)
    return episodes.take(~empty), counts


def _stays_after(history: History, s: float, names: list[str]) -> tuple[Stays, Ints, Ints]:
    """Return those subjects' stays, cut to start at s; the row that opens each; and the numbers."""
    tmat, stays = history.tmat, history.stays
    present = under_way(stays, s) & np.isin(stays.state, [tmat.graph.state(name) for name in names])
    if not present.any():
        raise MstateError(f"Nobody is under observation in {listing(names)} at time {s:g}.")
    later = np.isin(stays.subject, stays.subject[present]) & is_after(stays.stop, s)
    counts, followed = np.bincount(stays.state[present], minlength=tmat.n_states), stays.take(later)
    np.maximum(followed.start, s, out=followed.start)
    return followed, history.first_rows[later], counts
