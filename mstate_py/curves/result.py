"""Curves by group, as users see them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pandas as pd

from ..core.aliases import Level, States, Sums, Times
from ..core.arrays import Floats
from ..core.display import Report, Result, named
from ..core.errors import MstateError, collect_warnings, did_you_mean, listing, one_of, show, warn
from ..core.intervals import critical_value, interval
from ..core.tables import as_list, level_name
from ..core.times import read_time, read_times, steps_until, within_follow_up
from ..plots.style import Drawn, StyleOptions, Subplots
from ..prepare.events import count_endings
from ..prepare.history import Stays
from ..states.graph import find_all
from ..states.matrix import CENSORED
from .contrasts import Comparison, Contrasts
from .figure import Counted, plot_curves, state_names
from .tables import Curves, group_labels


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
        return group_labels(self.by, self.groups)

    def summary(
        self, times: Times | None = None, extend: bool = False, *, band: bool | None = None
    ) -> pd.DataFrame:
        """Return group, state, time, probability, se, lower, upper, at_risk and events.

        By default at every time at which a row of the group ends. ``at_risk`` is the weight in the
        state just before the time. ``events`` counts entries into the state since the time listed
        before, or for Kaplan-Meier the events. Times past a group's follow-up need ``extend``.

        ``band`` adds band_lower and band_upper, which hold at all these times at once, for each
        group and state. By default the fit's own ``band`` decides. It covers less than it should
        if it takes in the first few events or the last few subjects.
        """
        by_group = enumerate(self._times_by_group(times, extend))
        return pd.concat([self.inner.table(g, own, band) for g, own in by_group], ignore_index=True)

    def cumhaz(self, times: Times | None = None, extend: bool = False) -> pd.DataFrame:
        """Return the cumulative hazard of each move: Nelson-Aalen's, unless ``ctype`` was 2.

        The columns are group, from, to, time, hazard, se, lower and upper, at the times of
        ``summary``. The intervals are pointwise, and on the log scale unless the fit's are plain.

        Examples
        --------
        >>> km = ms.survfit("Surv(futime, death) ~ sex", ms.datasets.load("mgus2"))
        >>> km.cumhaz(120)[["group", "hazard", "se"]].round(3)
          group  hazard     se
        0     F   0.768  0.045
        1     M   0.972  0.049
        """
        tables = []
        for g, own in enumerate(self._times_by_group(times, extend)):
            axis = self.inner.curves[g].time
            own = axis if own is None else own
            tables.append(self.inner.hazard_table(g, own, steps_until(axis, own)))
        return pd.concat(tables, ignore_index=True)

    def _times_by_group(self, times: Times | None, extend: bool) -> list[Floats | None]:
        if times is None:
            return [None] * len(self.groups)
        asked = np.sort(read_times("times", times))
        self._warn_of_unobserved(asked[-1], ends=False)
        return [within_follow_up(asked, curve.time[-1], extend) for curve in self.inner.curves]

    def to_frame(self, *, band: bool | None = None) -> pd.DataFrame:
        """Return the summary at every time."""
        return self.summary(band=band)

    def _warn_of_unobserved(self, until: float, ends: bool) -> None:
        if lines := self.inner.unobserved(until, self.labels, ends):
            warn(" ".join(lines))

    @property
    def _last_time(self) -> float:
        return float(max(curve.time[-1] for curve in self.inner.curves))

    def rmean(self, tau: float | None = None) -> pd.DataFrame:
        """Return the restricted mean time in each state, up to ``tau``, with its error.

        By default up to the last time of any group. The columns are group, state, time (which is
        ``tau``), time_in_state, se, lower and upper. It warns if that includes time in which
        nobody of a group is at risk.
        """
        tau = self._last_time if tau is None else read_time("tau", tau)
        if tau < (origin := self.inner.curves[0].origin):
            raise MstateError(f"tau={tau:g} lies before the curves start, at {origin:g}.")
        self._warn_of_unobserved(tau, ends=True)
        return self._means(tau)

    def _means(self, tau: float) -> pd.DataFrame:
        n, origin = len(self.states), self.inner.curves[0].origin
        means, errors = zip(*(curve.mean(tau) for curve in self.inner.curves), strict=True)
        mean, se = (np.array(values)[:, :n].ravel() for values in (means, errors))
        lower, upper = interval(mean, se, self.conf_int, "plain", top=tau - origin)
        group, state = np.divmod(np.arange(len(mean)), n)
        labels = {"group": named(group, self.groups), "state": named(state, self.states)}
        values = {"time_in_state": mean, "se": se, "lower": lower, "upper": upper}
        return pd.DataFrame({**labels, "time": tau, **values})

    def contrast(
        self,
        times: Times | None = None,
        measure: str = "probability",
        *,
        to: States | Sums | None = None,
        reference: Level | None = None,
        conf_int: float | None = None,
        band: bool | None = None,
        extend: bool = False,
    ) -> Contrasts:
        """Compare each group with a reference group, by difference and by ratio.

        The errors are the jackknife's, and allow for clusters or subjects in several groups.

        Parameters
        ----------
        times : numbers
            By default up to 100 of the event times. Those past the follow-up of either group are
            left out with a warning, unless ``extend`` carries its curve forward.
        measure : 'probability' or 'time_in_state'
            The second is the restricted mean, from the start up to each time.
        to : states, or a dict of sums
            Such as ``{"alive": ["Tx", "PR"]}``. By default every state. ``cuminc`` takes causes as
            they stand in the data, and a Kaplan-Meier curve also has the state 'event'.
        reference : group
            By default the first.
        conf_int, band
            By default the fit's own. A band holds at all ``times`` at once.

        Returns
        -------
        Contrasts
            contrast ('difference' or 'ratio'), group, state, time, estimate, se, lower, upper and
            p. A ratio's interval and test are on the log scale.

        Examples
        --------
        >>> km = ms.survfit("Surv(futime, death) ~ sex", ms.datasets.load("mgus2"))
        >>> km.contrast(120).round(3)
             contrast   group       state   time  estimate     se  lower  upper      p
        0  difference  M vs F  event-free  120.0    -0.086  0.028 -0.141 -0.031  0.002
        1       ratio  M vs F  event-free  120.0     0.814  0.055  0.714  0.928  0.002
        """
        integrate = one_of("measure", measure, ("probability", "time_in_state")) != "probability"
        critical_value(level := self.conf_int if conf_int is None else conf_int)
        with_band = self.inner.band if band is None else band
        sums, base = self._sums(to), self._reference(reference)
        comparison = Comparison(self.inner, base, sums, integrate, level, with_band)
        asked = comparison.default_times() if times is None else read_times("times", times)
        table = comparison.table(np.unique(asked), extend)
        self._warn_of_unobserved(table["time"].max(), ends=integrate)
        table.attrs.update(conf_int=level, measure=measure, steps=times is None and not integrate)
        table.attrs["origin"] = float(self.inner.curves[0].origin)
        table.attrs["titles"] = dict(zip(self.states, state_names(self), strict=True))
        return table

    def _reference(self, given: Level | None) -> int:
        if len(self.groups) < 2:
            raise MstateError("contrast compares groups, but these curves have only one.")
        name = self.groups[0] if given is None else level_name(given)
        for names in (self.groups, self.labels):
            if name in names:
                return names.index(name)
        raise MstateError(
            f"reference must be a group, not {show(given)}. {did_you_mean(name, self.groups)}"
        )

    def _sums(self, to: States | Sums | None) -> dict[str, list[int]]:
        """Read states, or named sums of them."""
        if isinstance(to, Mapping):
            sums = {str(name): sorted(set(self._positions(own))) for name, own in to.items()}
        else:
            states = range(len(self.states)) if to is None else self._positions(to)
            sums = {self.inner.all_states[state]: [state] for state in states}
        if not sums or not all(sums.values()):
            raise MstateError("to= must list at least one state under each name.")
        return sums

    def _positions(self, states: States) -> list[int]:
        """Find states by name or number; for ``cuminc``, a number is the name of a cause."""
        given, are_causes = as_list(states), self.inner.grouped is not None
        return find_all(
            "state", map(level_name, given) if are_causes else given, self.inner.all_states
        )

    def quantile(
        self, probs: Times = (0.25, 0.5, 0.75), *, state: States | None = None
    ) -> pd.DataFrame:
        """Return the times by which these shares have had the event.

        The columns are group, prob, time, lower and upper; NaN where the curve never gets there.
        Among several states, name as ``state`` those that nobody leaves; for ``cuminc`` the default
        is every cause. The table then has a column state.
        """
        states, probs = self._final_states(state), read_times("probs", probs)
        if ((probs < 0) | (probs > 1)).any():
            raise MstateError(f"probs must lie between 0 and 1, not {show(probs)}.")
        rows = []
        for name, curve in zip(self.groups, self.inner.curves, strict=True):
            time = np.append(curve.origin, curve.time)
            for s in states:
                estimate = curve.probability[:, s]
                lower, upper = self.inner.interval(estimate, curve.se[:, s])
                free = (estimate, lower, upper)
                if not self.inner.is_survival:
                    free = (1 - estimate, 1 - upper, 1 - lower)
                rows += [
                    (name, self.states[s], p, *(_crossing(time, y, 1 - p) for y in free))
                    for p in probs
                ]
        table = pd.DataFrame(rows, columns=["group", "state", "prob", "time", "lower", "upper"])
        self._warn_of_unobserved(table["time"].max(), ends=False)
        kinds = {"group": self.groups, "state": self.states}
        table = table.astype({name: pd.CategoricalDtype(list(v)) for name, v in kinds.items()})
        return table.drop(columns="state") if self.inner.is_survival else table

    def _final_states(self, given: States | None) -> list[int]:
        """Read the states to find quantiles of."""
        states = find_all("state", as_list(given), self.states)
        if self.inner.is_survival:
            return [0]
        can_leave = self.inner.can_leave
        if not states or can_leave[states].any():
            final = [name for name, left in zip(self.states, can_leave, strict=True) if not left]
            raise MstateError(
                "Quantiles belong to a state that nobody leaves. "
                + (f"Pass one of {listing(final)} as state=. " if final else "")
                + "For other states, use rmean()."
            )
        return states

    def median(self, *, state: States | None = None) -> pd.DataFrame:
        """Return each curve's median with its interval, as ``quantile`` does."""
        return self.quantile(0.5, state=state).drop(columns="prob")

    @property
    def transitions(self) -> pd.DataFrame:
        """The number of moves between states, and of subjects last seen in each, in all groups."""
        names = list(self.inner.all_states)
        stays = Stays.joined(curve.episodes.stays for curve in self.inner.curves)
        stays = stays.take(np.lexsort((stays.stop, stays.subject)))
        endings = stays.take((stays.to != CENSORED) | np.roll(stays.is_first, -1))
        counts = count_endings(endings, len(names))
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
        *,
        events: bool = False,
        **style: Unpack[StyleOptions],
    ) -> Drawn:
        """Draw the curves.

        Parameters
        ----------
        type : 'single', 'separate' (a subplot per state), 'filled' or 'stacked' (one per group)
        ord : states
            Those to show, in order. By default, lines leave out an entry state that has no name.
        band : bool
            Whether lines get their pointwise intervals, and the simultaneous band of a fit
            that was made with ``band=True``.
        at_risk : bool or times
            Whether a table of the numbers at risk stands under the plot, or at which times.
        fun : 'event' or 'cumhaz'
            Draws one minus a Kaplan-Meier curve; or the cumulative hazards of the moves into the
            states ``ord``, with pointwise intervals.
        events : bool
            Whether that table also counts the entries so far into each state that is drawn.
        style
            xlab, ylab, title, xlim, ylim, cols, lty, lwd, legend and legend_pos.
        """
        table = Counted(at_risk, events)
        return plot_curves(self, ax, type, as_list(ord) or None, band, table, fun, style)

    def _report(self) -> Report:
        n, means = len(self.states), self._means(self._last_time)
        entered = [curve.episodes.entered().sum(axis=1)[-n:] for curve in self.inner.curves]
        table = means[["group", "state"]].assign(
            group=np.repeat(self.labels, n),
            subjects=np.repeat(self.inner.subjects(), n),
            events=np.concatenate(entered),
            rmean=means["time_in_state"],
            se=means["se"],
        )
        if self.inner.is_survival:
            with collect_warnings():
                median = self.median().drop(columns="group").rename(columns={"time": "median"})
            table = pd.concat([table.drop(columns="state"), median], axis=1)
        return [
            *self.inner.heading(self.inner.estimate),
            table,
            f"rmean is the mean time in the state up to {self._last_time:g}.",
            *self.inner.unobserved(self._last_time, self.labels, ends=True),
        ]


def _crossing(time: Floats, curve: Floats, level: float) -> float:
    """Find where a curve first reaches a level; the middle of the stretch if it stays there."""
    if level == 1:
        return np.nan if (curve[1:] >= 1).all() or np.isnan(curve[0]) else float(time[0])
    reached, passed = (np.flatnonzero(curve <= level + slack) for slack in (1e-9, -1e-9))
    if not reached.size:
        return np.nan
    return float(time[reached[0]] + time[(passed if passed.size else reached)[0]]) / 2
