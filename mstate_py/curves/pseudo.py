"""Pseudo-values of the Aalen-Johansen estimate (Andersen, Klein and Rosthøj 2003)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..compute.orders import group_rows
from ..core.aliases import Data, States, Times
from ..core.arguments import public
from ..core.arrays import Floats, Ints
from ..core.display import named
from ..core.errors import MstateError, listing, one_of, refuse_if_large, warn
from ..core.tables import Subjects
from ..core.times import is_after, read_time, read_times, steps_until
from ..prepare.history import History, read_history
from ..states.matrix import CENSORED, TransitionMatrix
from .curve import Curve
from .influence import unit_influence
from .lmaj import episodes_after

MOST_UPDATES = 10**9
"""The exact jackknife takes up to so many subjects × distinct moves and times."""


@public
def pseudo(
    long: Data,
    times: Times,
    s: float = 0,
    from_: States | None = None,
    measure: str = "probability",
    method: str = "infinitesimal",
    *,
    trans: TransitionMatrix | None = None,
) -> pd.DataFrame:
    """Return each subject's pseudo-value for being in each state, or for the time spent in it.

    A pseudo-value stands in for an outcome that censoring may hide, and without censoring it is
    that outcome. It is valid if censoring does not depend on the covariates that it is put against.

    Only subjects under observation at ``s`` count. Those who enter later are left out with a
    warning: they had to survive until then, so their pseudo-values would bias a regression.

    Parameters
    ----------
    times, s : numbers
        The times of the outcome, and the landmark.
    from_ : one state or several
        The states at the landmark; by default any.
    measure : 'probability' or 'time_in_state'
        The time is that between ``s`` and each of ``times``.
    method : 'infinitesimal' or 'jackknife'
        The first is that of R's survival, and suits any size. The second leaves out each subject in
        turn, as R's prodlim and pseudo do. It takes up to 10⁹ subjects × event times.

    Returns
    -------
    DataFrame
        subject, state, time and value.

    Examples
    --------
    >>> prothr = ms.datasets.load("prothr").query("Tstop > Tstart")
    >>> ms.pseudo(prothr, 1500, s=500, from_="Low").head(3).round(3)
       subject   state    time  value
    0        2  Normal  1500.0  1.041
    1        2     Low  1500.0 -0.027
    2        2   Death  1500.0 -0.015
    """
    history = read_history(long, trans)
    found = PseudoValues.of(history, times, s, from_, measure, method)
    states = range(history.tmat.n_states)
    values = found.values(list(states))
    subject, state, time = np.indices(values.shape).reshape(3, -1)
    table = {
        "subject": history.data["id"].array.take(found.rows[subject]),
        "state": named(state, history.tmat.states),
        "time": found.times[time],
        "value": values.ravel(),
    }
    return pd.DataFrame(table)


@dataclass(frozen=True)
class PseudoValues:
    """The curve from a landmark, one of the data's ``rows`` per subject, and what is asked."""

    curve: Curve
    rows: Ints
    times: Floats
    integrate: bool
    is_exact: bool

    @classmethod
    def of(
        cls,
        history: History,
        times: Times,
        s: float,
        from_: States | None,
        measure: str,
        method: str,
    ) -> PseudoValues:
        one_of("measure", measure, ("probability", "time_in_state"))
        one_of("method", method, ("infinitesimal", "jackknife"))
        s, horizons = read_time("s", s), np.unique(read_times("times", times))
        if (early := ~is_after(horizons, s)).any():
            raise MstateError(f"times must lie after s={s:g}, unlike {listing(horizons[early])}.")
        graph = history.tmat.graph
        if not (names := list(graph.states) if from_ is None else graph.names(from_)):
            raise MstateError("from_ must name at least one state.")
        episodes = episodes_after(history, s, names)[0]
        _warn_of_the_unseen(history, s)
        curve = Curve(episodes, s, np.flatnonzero(episodes.is_first), robust=True)
        late = is_after(horizons, curve.time[-1])
        if late.any() and curve.probability[-1, ~graph.is_absorbing].any():
            raise MstateError(
                f"Follow-up ends at {curve.time[-1]:g}, so there are no pseudo-values at "
                f"{listing(horizons[late])}. Choose earlier times."
            )
        codes, first = np.unique(history.subject, return_index=True)
        rows = first[np.searchsorted(codes, episodes.units()[0])]
        return cls(curve, rows, horizons, measure == "time_in_state", method == "jackknife")

    def values(self, states: list[int]) -> Floats:
        """Return subjects × states × times."""
        curve, n = self.curve, len(self.rows)
        size = n * curve.episodes.n_states * len(self.times)
        refuse_if_large("The pseudo-values", 6 * size, "Ask for fewer times.")
        if self.integrate:
            whole = np.array([curve.gaps(time) @ curve.probability for time in self.times])
        else:
            whole = curve.probability[steps_until(curve.time, self.times)]
        whole = whole.T[states]
        if self.is_exact:
            return n * whole - (n - 1) * self._without_each()[:, states]
        influence = [unit_influence(curve, a, self.times, self.integrate)[1] for a in states]
        return whole + n * np.stack(influence, axis=1)

    def _without_each(self) -> Floats:
        """Return subjects × states × times of the estimate from all the others."""
        curve, n, stops = self.curve, len(self.rows), steps_until(self.curve.time, self.times)
        if n * (n_moves := int(curve.steps.first[stops[-1]])) > MOST_UPDATES:
            raise MstateError(
                f"The exact jackknife of {n:,} subjects over {n_moves:,} event times is past the "
                f"limit of {MOST_UPDATES:,} for their product. Use method='infinitesimal', which "
                "is all but the same at this size."
            )
        found = np.zeros((len(self.times), curve.episodes.n_states, n))
        spent, since = np.zeros(found.shape[1:]), curve.origin
        for step, probability in enumerate(_leave_one_out(curve, stops[-1])):
            for j in np.flatnonzero(stops == step):
                so_far = spent + probability * (self.times[j] - since)
                found[j] = so_far if self.integrate else probability
            if self.integrate and step < stops[-1]:
                spent += probability * (curve.time[step] - since)
                since = curve.time[step]
        return found.T


def _leave_one_out(curve: Curve, n_steps: int) -> Iterator[Floats]:
    """Yield states × subjects of the curves that each lack one subject: at first, and each step.

    A subject is taken out of the number at risk in the state that they are in, and out of the
    count of their own move. The array is changed in place.
    """
    episodes, at_risk = curve.episodes, curve.episodes.at_risk()
    subject, n = episodes.units()[1], len(curve.initial)
    state = episodes.state[curve.initial]
    following = np.where(np.roll(episodes.is_first, -1), CENSORED, np.roll(episodes.state, -1))
    is_in = state == np.arange(episodes.n_states)[:, None]
    probability = (n * curve.start[:, None] - is_in) / max(n - 1, 1)
    yield probability
    for step, ending in enumerate(group_rows(episodes.end - 1, len(curve.time))[:n_steps]):
        moving, flows = ending[episodes.to[ending] != CENSORED], []
        for a, b in sorted(set(zip(episodes.state[moving], episodes.to[moving], strict=True))):
            movers = subject[moving[(episodes.state[moving] == a) & (episodes.to[moving] == b)]]
            everyone, others = at_risk[a, step], max(at_risk[a, step] - 1, 1)
            hazard = np.where(state == a, len(movers) / others, len(movers) / everyone)
            hazard[movers] = (len(movers) - 1) / others
            flows.append((a, b, probability[a] * hazard))
        for a, b, flow in flows:
            probability[a] -= flow
            probability[b] += flow
        state[subject[ending]] = following[ending]
        yield probability


def _warn_of_the_unseen(history: History, s: float) -> None:
    """Name those who enter after the landmark, or whose whole follow-up is that instant."""
    stays = history.stays
    first, last = stays.is_first, np.roll(stays.is_first, -1)
    late = is_after(stays.start[first], s)
    instant = ~is_after(s, stays.start[first]) & ~is_after(stays.stop[last], s)
    subjects, rows = Subjects.of(history.data), history.first_rows[first]
    if late.any():
        warn(
            f"Follow-up starts after s={s:g} for {subjects.name(rows[late])}. They get no "
            "pseudo-values, as theirs would be biased. A later s would take more of them in."
        )
    if instant.any():
        warn(
            f"Follow-up starts and ends at s={s:g} for {subjects.name(rows[instant])}, so they "
            "get no pseudo-values. To keep them, use tie_shift= in msprep or from_stays."
        )
