"""Cumulative incidence of competing risks."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np
import pandas as pd

from ..core.aliases import Data, Level, PerRow, States, Times
from ..core.arguments import public
from ..core.display import named
from ..core.errors import one_of
from ..core.intervals import check_interval
from ..core.tables import as_frame, factor_codes, level_name, vector
from ..formulas.sample import Sample
from ..formulas.values import Factor
from ..plots.style import Drawn, StyleOptions, Subplots
from ..states.matrix import CENSORED
from .causes import Causes, sample_of_columns
from .curve import Curve, curves_by_group
from .episodes import read_episodes
from .figure import plot_incidences
from .result import SurvFit
from .tables import Curves

EVENT_FREE = "event-free"


@dataclass(frozen=True, repr=False, eq=False)
class CumInc(SurvFit):
    """Cumulative incidences by group; the result of ``cuminc``, with the methods of ``SurvFit``.

    Examples
    --------
    >>> incidence = ms.cuminc("time", "status", ms.datasets.load("aidssi"))
    >>> incidence.summary(10)[["state", "probability", "se"]].round(3)
            state  probability     se
    0  event-free        0.330  0.028
    1           1        0.335  0.028
    2           2        0.335  0.028
    """

    @property
    def table(self) -> pd.DataFrame:
        """R's table, at the event times: [group], time, Surv, CI.…, seSurv and seCI.…."""
        names, tables = ["Surv", *(f"CI.{cause}" for cause in self.states[1:])], []
        for g, curve in enumerate(self.inner.curves):
            rows = np.flatnonzero(curve.episodes.entered().any(axis=0))
            values = [each[1:][rows] for each in (*curve.probability.T, *curve.se.T)]
            columns = zip([*names, *(f"se{name}" for name in names)], values, strict=True)
            tables.append(pd.DataFrame({"time": curve.time[rows], **dict(columns)}, copy=False))
            if self.inner.grouped:
                tables[-1].insert(0, "group", named(np.full(len(rows), g), self.groups))
        return pd.concat(tables, ignore_index=True)

    @property
    def naive(self) -> pd.DataFrame:
        """One minus Kaplan-Meier for each cause, with the others censored. It overstates the risk.

        The columns are group, state, time and probability.
        """
        tables = []
        for g, curve in enumerate(self.inner.curves):
            for state in range(1, len(self.states)):
                alone = _one_cause(curve, state)
                labels = {"group": named(np.full(len(curve.time) + 1, g), self.groups)}
                labels["state"] = named(np.full(len(curve.time) + 1, state), self.states)
                values = {
                    "time": np.append(curve.origin, curve.time),
                    "probability": alone.probability[:, 1],
                }
                tables.append(pd.DataFrame(labels | values))
        return pd.concat(tables, ignore_index=True)

    def plot(
        self,
        ax: Subplots | None = None,
        type: str = "single",
        ord: States | None = None,
        band: bool = True,
        at_risk: bool | Times = True,
        fun: str | None = None,
        naive: bool = False,
        **style: Unpack[StyleOptions],
    ) -> Drawn:
        """Draw the incidences overlaid, or 'stacked' or 'filled', as ``SurvFit.plot`` does.

        ``ord`` takes causes as they stand in the data. ``naive=True`` adds one minus Kaplan-Meier
        as thin dotted lines.
        """
        return plot_incidences(self, ax, type, ord, band, at_risk, fun, naive, style)


def _one_cause(curve: Curve, state: int) -> Curve:
    to = np.where(curve.episodes.to == state, 1, CENSORED)
    return replace(curve, episodes=replace(curve.episodes, to=to, n_states=2))


def incidence_curves(sample: Sample, causes: Causes) -> tuple[list[Curve], list[str]]:
    """Return the Aalen-Johansen curve of each group, and the groups' names."""
    episodes, rows = read_episodes(sample, None, [EVENT_FREE, *causes.labels], None, causes.states)
    groups = sample.groups()
    return curves_by_group(episodes, groups.codes.take(rows), robust=True), groups.labels


@public
def cuminc(
    time: PerRow,
    status: PerRow,
    data: Data | None = None,
    group: PerRow | None = None,
    cencode: Level | None = 0,
    entry: PerRow | None = None,
    weights: PerRow | None = None,
    *,
    na_status: str = "remove",
    conf_int: float = 0.95,
    conf_type: str = "log",
) -> CumInc:
    """Estimate the cumulative incidence of each cause, with jackknife errors.

    Parameters
    ----------
    time, status, group, entry, weights : column names, or the values
        ``status`` holds numbers or labels. ``entry`` is the time of late entry.
    cencode : value
        The status that means censoring, or None if there is none.
    na_status : 'remove' or 'extra'
        Whether rows with a missing status are left out, and counted, or form a cause 'unknown'.
    conf_type : 'log', 'plain', 'log-log', 'logit' or 'none'

    Examples
    --------
    >>> ms.cuminc([2, 3, 5, 8], [1, 2, 1, 2]).table[["time", "Surv", "CI.1", "CI.2"]]
       time  Surv  CI.1  CI.2
    0   2.0  0.75  0.25  0.00
    1   3.0  0.50  0.25  0.25
    2   5.0  0.25  0.50  0.25
    3   8.0  0.00  0.50  0.50
    """
    check_interval(conf_int, conf_type)
    if one_of("na_status", na_status, ("remove", "extra")) == "extra":
        values = vector(status, None if data is None else as_frame(data), "status")
        codes, levels = factor_codes(values)
        if (codes < 0).any():
            labels = [*map(level_name, levels), "unknown"]
            status = pd.Series(named(np.where(codes < 0, len(levels), codes), labels), values.index)
            cencode = None if Factor(codes, levels).find(cencode) < 0 and cencode == 0 else cencode
    sample = sample_of_columns(time, status, data, group, entry, weights=weights)
    causes = Causes.read(sample, cencode)
    curves, groups = incidence_curves(sample, causes)
    first = EVENT_FREE if EVENT_FREE not in causes.labels else "(s0)"
    shown = tuple(groups), (first, *causes.labels), conf_int, conf_type
    inner = Curves(*shown, curves, sample.left_out, group is not None)
    return CumInc(*shown, inner, tuple(name.strip("`()") for name in sample.formula.expressions))
