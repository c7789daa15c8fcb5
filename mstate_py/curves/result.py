"""Curves by group, as users see them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pandas as pd

from ..core.aliases import States, Times
from ..core.arrays import Floats
from ..core.display import Report, Result, named
from ..core.errors import MstateError, show
from ..core.intervals import interval
from ..core.times import read_horizon, read_times, within_follow_up
from ..plots.style import Drawn, StyleOptions, Subplots
from ..prepare.events import count_endings
from ..states.matrix import CENSORED
from .figure import plot_curves
from .tables import Curves


@dataclass(frozen=True, repr=False, eq=False)
class SurvFit(Result):
    """Kaplan-Meier or Aalen-Johansen curves by group; the result of ``survfit``.

    Attributes
    ----------
    groups, states : tuple of str
        A Kaplan-Meier curve has the one state 'event-free'.
    by : tuple of str
        The variables that form the groups.

    Examples
    --------
    >>> km = ms.survfit("Surv(futime, death) ~ sex", ms.datasets.load("mgus2"))
    >>> km.summary(120)[["group", "probability", "se", "at_risk"]].round(3)
      group  probability     se  at_risk
    0     F        0.462  0.021    223.0
    1     M        0.376  0.019    215.0
    """

    groups: tuple[str, ...]
    states: tuple[str, ...]
    conf_int: float
    conf_type: str
    inner: Curves
    by: tuple[str, ...] = ()

    @property
    def labels(self) -> tuple[str, ...]:
        """The groups with the names of their variables, such as 'sex = 0'."""
        if len(self.by) != 1:
            return self.groups
        return tuple(f"{self.by[0]} = {group}" for group in self.groups)

    def summary(self, times: Times | None = None, extend: bool = False) -> pd.DataFrame:
        """Return group, state, time, probability, se, lower, upper, at_risk and events.

        By default at every time at which a row of the group ends. ``at_risk`` is the weight in the
        state just before the time. ``events`` counts entries into the state since the time listed
        before, or for Kaplan-Meier the events. Times past a group's follow-up need ``extend``.
        """
        asked = None if times is None else np.sort(read_times("times", times))
        tables = []
        for g, curve in enumerate(self.inner.curves):
            own = None if asked is None else within_follow_up(asked, curve.time[-1], extend)
            tables.append(self.inner.table(g, own))
        return pd.concat(tables, ignore_index=True)

    def to_frame(self) -> pd.DataFrame:
        """Return the summary at every time."""
        return self.summary()

    def rmean(self, tau: float | None = None) -> pd.DataFrame:
        """Return the restricted mean time in each state, up to ``tau``, with its error.

        By default up to the last time of any group. The columns are group, state, time (which is
        ``tau``), time_in_state, se, lower and upper.
        """
        last, origin = (
            max(curve.time[-1] for curve in self.inner.curves),
            self.inner.curves[0].origin,
        )
        tau, n = read_horizon(tau, origin, float(last), "the curves start, at"), len(self.states)
        means, errors = zip(*(curve.mean(tau) for curve in self.inner.curves), strict=True)
        mean, se = (np.array(values)[:, :n].ravel() for values in (means, errors))
        lower, upper = interval(mean, se, self.conf_int, "plain", top=tau - origin)
        group, state = np.divmod(np.arange(len(mean)), n)
        labels = {"group": named(group, self.groups), "state": named(state, self.states)}
        values = {"time_in_state": mean, "se": se, "lower": lower, "upper": upper}
        return pd.DataFrame({**labels, "time": tau, **values})

    def quantile(self, probs: Times = (0.25, 0.5, 0.75)) -> pd.DataFrame:
        """Return the times by which these shares of a Kaplan-Meier curve have had the event.

        The columns are group, prob, time, lower and upper; NaN where the curve never gets there.
        """
        if not self.inner.is_survival:
            raise MstateError("Quantiles belong to a Kaplan-Meier curve. For states, use rmean().")
        probs = read_times("probs", probs)
        if ((probs <= 0) | (probs >= 1)).any():
            raise MstateError(f"probs must lie between 0 and 1, not {show(probs)}.")
        rows = []
        for name, curve in zip(self.groups, self.inner.curves, strict=True):
            survival, se = curve.probability[1:, 0], curve.se[1:, 0]
            lines = (survival, *self.inner.interval(survival, se))
            rows += [(name, p, *(_crossing(curve.time, y, 1 - p) for y in lines)) for p in probs]
        table = pd.DataFrame(rows, columns=["group", "prob", "time", "lower", "upper"])
        return table.astype({"group": pd.CategoricalDtype(list(self.groups))})

    def median(self) -> pd.DataFrame:
        """Return each Kaplan-Meier curve's median, with its interval."""
        return self.quantile(0.5).drop(columns="prob")

    @property
    def transitions(self) -> pd.DataFrame:
        """The number of moves between states, and of subjects last seen in each, in all groups."""
        names = ["event-free", "event"] if self.inner.is_survival else list(self.states)
        counts = np.zeros((len(names), len(names) + 1), dtype=np.int64)
        for curve in self.inner.curves:
            stays = curve.episodes.stays
            counts += count_endings(
                stays.take((stays.to != CENSORED) | np.roll(stays.is_first, -1)), len(names)
            )
        return pd.DataFrame(
            counts, pd.Index(names, name="from"), pd.Index([*names, "(censored)"], name="to")
        )

    def plot(
        self,
        ax: Subplots | None = None,
        type: str = "single",
        ord: States | None = None,
        band: bool = True,
        at_risk: bool | Times = True,
        fun: str | None = None,
        **style: Unpack[StyleOptions],
    ) -> Drawn:
        """Draw the curves.

        Parameters
        ----------
        type : 'single', 'separate' (a panel per state), 'filled' or 'stacked' (a panel per group)
        ord : states
            Those to show, in order. By default, lines leave out an entry state that has no name.
        band : bool
            Whether lines get confidence bands.
        at_risk : bool or times
            Whether a single panel gets a table of the numbers at risk, or at which times.
        fun : 'event'
            Draws one minus a Kaplan-Meier curve.
        style
            xlab, ylab, title, xlim, ylim, cols, lty, lwd, legend and legend_pos.
        """
        return plot_curves(self, ax, type, ord, band, at_risk, fun, style)

    def _report(self) -> Report:
        means = self.rmean()
        table = means[["group", "state"]].assign(
            subjects=np.repeat(
                [c.episodes.is_first.sum() for c in self.inner.curves], len(self.states)
            ),
            events=np.concatenate(
                [c.episodes.entered().sum(axis=1)[-len(self.states) :] for c in self.inner.curves]
            ),
            rmean=means["time_in_state"],
            se=means["se"],
        )
        if self.inner.is_survival:
            median = self.median().drop(columns="group").rename(columns={"time": "median"})
            table = pd.concat([table.drop(columns="state"), median], axis=1)
        kind = "Kaplan-Meier" if self.inner.is_survival else "Aalen-Johansen"
        errors = "jackknife" if self.inner.curves[0].robust else "Greenwood"
        footer = f"rmean is the mean time in the state up to {means['time'][0]:g}."
        return [
            f"{kind} estimate with {errors} errors",
            *self.inner.left_out.lines(),
            table,
            footer,
        ]


def _crossing(time: Floats, curve: Floats, level: float) -> float:
    """Find where a curve first reaches a level; the middle of the stretch if it stays there."""
    reached, passed = (np.flatnonzero(curve <= level + slack) for slack in (1e-9, -1e-9))
    if not reached.size:
        return np.nan
    return float(time[reached[0]] + time[(passed if passed.size else reached)[0]]) / 2
