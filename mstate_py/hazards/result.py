"""A patient's cumulative transition hazards, as users see them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, Unpack

import numpy as np
import pandas as pd

from ..core.aliases import Data, Times, Transition, Transitions
from ..core.arrays import Floats, Ints, root
from ..core.display import Report, Result, named, spread_rows
from ..core.errors import MstateError, count, one_of, refuse_if_large, show
from ..core.intervals import interval
from ..core.tables import as_list
from ..core.times import read_times, steps_until, within_follow_up
from ..plots.curves import Layout, draw_by_colour
from ..plots.style import Drawn, Style, StyleOptions, Subplots, with_arrow
from ..states.matrix import TransitionMatrix, as_tmat
from .frames import read_hazard_tables
from .jumps import PatientHazards, cumulate, floor_of


@dataclass(frozen=True, repr=False, eq=False)
class MsFit(Result):
    """Cumulative transition hazards and their covariances; the result of ``msfit``.

    Attributes
    ----------
    tmat : TransitionMatrix
    vartype : str or None
        'aalen', 'greenwood', 'delta', 'bootstrap' or, from ``from_frame``, 'given'. None without
        variances.

    Examples
    --------
    >>> haz = pd.DataFrame({"time": [1, 2], "Haz": [0.2, 0.5], "trans": 1})
    >>> msf = ms.MsFit.from_frame(haz, ms.trans_comprisk(1))
    >>> msf.scale({1: 2}).haz
       time  Haz  trans
    0   1.0  0.4      1
    1   2.0  1.0      1
    """

    tmat: TransitionMatrix
    vartype: str | None
    inner: PatientHazards

    @classmethod
    def from_frame(cls, haz: Data, trans: TransitionMatrix, var_haz: Data | None = None) -> MsFit:
        """Adopt cumulative hazards from elsewhere.

        ``haz`` has the columns time, Haz and trans; each transition may have its own times, and
        one without rows has no hazard. ``var_haz`` has time, varHaz, trans1 and trans2.
        """
        tmat = as_tmat(trans)
        hazards = read_hazard_tables(haz, var_haz, tmat)
        return cls(tmat, None if var_haz is None else "given", PatientHazards(hazards))

    @cached_property
    def haz(self) -> pd.DataFrame:
        """R's table: time, Haz and trans, at every event time and at the end of follow-up."""
        hazards, n = self.inner.hazards, self.tmat.n_transitions
        refuse_if_large("haz", 3 * n * len(hazards.time), "Use summary(times=...).")
        values = self._cumulative(np.arange(1, len(hazards.time) + 1), range(n)).ravel()
        number = np.repeat(np.arange(1, n + 1), len(hazards.time))
        return pd.DataFrame(
            {"time": np.tile(hazards.time, n), "Haz": values, "trans": number}, copy=False
        )

    @cached_property
    def var_haz(self) -> pd.DataFrame:
        """R's table: time, varHaz, trans1 and trans2, for each pair with trans1 ≤ trans2."""
        if self.vartype is None:
            raise MstateError("These hazards have no variances. Use msfit(..., variance=True).")
        time, (first, second) = self.inner.hazards.time, np.triu_indices(self.tmat.n_transitions)
        refuse_if_large("var_haz", 4 * len(first) * len(time), "Use summary(times=...).")
        row = {pair: i for i, pair in enumerate(zip(first.tolist(), second.tolist(), strict=True))}
        values = np.zeros((len(first), len(time)))
        for pair, jumps in self.inner.covariance_jumps(self.vartype):
            values[row[pair]] = cumulate(jumps, np.arange(1, len(time) + 1))
        pairs = {
            "trans1": np.repeat(first + 1, len(time)),
            "trans2": np.repeat(second + 1, len(time)),
        }
        return pd.DataFrame(
            {"time": np.tile(time, len(first)), "varHaz": values.ravel(), **pairs}, copy=False
        )

    def with_trans(self, tmat: TransitionMatrix) -> Self:
        """Attach the same hazards, by number, to another matrix, say one that splits a state."""
        tmat = as_tmat(tmat)
        if tmat.n_transitions != self.tmat.n_transitions:
            raise MstateError(
                f"The hazards are of {count(self.tmat.n_transitions, 'transition')}, "
                f"but the new matrix has {tmat.n_transitions}."
            )
        return replace(self, tmat=tmat)

    def scale(self, factors: Mapping[Transition, float]) -> Self:
        """Multiply the hazards of some transitions by known factors; their errors follow."""
        if not isinstance(factors, Mapping):
            raise MstateError("scale takes a dict from transitions to factors, such as {1: 1.5}.")
        by = np.ones(self.tmat.n_transitions)
        for transition, factor in factors.items():
            if not isinstance(factor, int | float | np.number) or not 0 <= float(factor) < np.inf:
                raise MstateError(f"A factor must be finite and 0 or more, not {show(factor)}.")
            by[self.tmat.graph.transition(transition)] = factor
        return replace(self, inner=self.inner.scaled(by))

    def summary(
        self,
        times: Times | None = None,
        transitions: Transitions | None = None,
        variance: bool = True,
        conf_int: float = 0.95,
        conf_type: str = "log",
        extend: bool = False,
    ) -> pd.DataFrame:
        """Return trans, from, to, time, hazard, se, lower and upper, by default at every time.

        ``conf_type`` is 'log', 'plain' or 'none'. Times past follow-up need ``extend``.
        """
        tmat, axis = self.tmat, self.inner.hazards.time
        at = axis
        if times is not None:
            at = within_follow_up(read_times("times", times), axis[-1], extend)
        chosen = [tmat.graph.transition(k) for k in as_list(transitions)]
        chosen = chosen or list(range(tmat.n_transitions))
        refuse_if_large("This table", 7 * len(chosen) * len(at), "Choose fewer times.")
        upto = steps_until(axis, at)
        hazard = self._cumulative(upto, chosen).ravel()
        se = np.full(hazard.shape, np.nan)
        if variance and self.vartype is not None:
            se = root([self.inner.hazards.variance(k, upto) for k in chosen]).ravel()
        one_of("conf_type", conf_type, ("log", "plain", "none"))
        lower, upper = interval(hazard, se, conf_int, conf_type, np.inf, floor_of(hazard))
        k = np.repeat(chosen, len(at))
        return pd.DataFrame(
            {
                "trans": k + 1,
                "from": named(tmat.graph.origin[k], tmat.states),
                "to": named(tmat.graph.target[k], tmat.states),
                "time": np.tile(at, len(chosen)),
                "hazard": hazard,
                "se": se,
                "lower": lower,
                "upper": upper,
            }
        )

    def to_frame(self) -> pd.DataFrame:
        """Return the summary at every time."""
        return self.summary()

    def plot(
        self,
        ax: Subplots | None = None,
        type: str = "single",
        conf_int: float = 0.95,
        conf_type: str = "none",
        **style: Unpack[StyleOptions],
    ) -> Drawn:
        """Draw the cumulative hazards in a 'single' plot, or in 'separate' subplots.

        ``conf_type='log'`` or ``'plain'`` adds bands. ``style`` takes the options of every plot.
        """
        times = np.union1d(min(0, self.inner.hazards.time[0]), self.inner.hazards.time)
        table = self.summary(times, conf_int=conf_int, conf_type=conf_type)
        labels = [with_arrow(label) for label in self.tmat.graph.labels]
        table["transition"] = named(table["trans"].to_numpy() - 1, labels)
        layout = Layout("hazard", colour="transition")
        options = Style.read(style, ylab="Cumulative hazard")
        return draw_by_colour(table, layout, type, ax, options)

    def _cumulative(self, upto: Ints, chosen: Iterable[int]) -> Floats:
        hazards = self.inner.hazards
        return np.array([cumulate((hazards.step[k], hazards.size[k]), upto) for k in chosen])

    def _report(self) -> Report:
        time, n = self.inner.hazards.time, self.tmat.n_transitions
        rows = spread_rows(len(time))
        values = self._cumulative(rows + 1, range(n)).T
        table = pd.DataFrame(values, columns=list(self.tmat.graph.labels))
        table.insert(0, "time", time[rows])
        kind = "no variances" if self.vartype is None else f"{self.vartype} variances"
        return [f"Cumulative hazards at {len(rows)} of {count(len(time), 'time')} ({kind})", table]
