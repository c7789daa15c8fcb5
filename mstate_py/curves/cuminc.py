"""Cumulative incidence of competing risks."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np
import pandas as pd

from ..core.aliases import Data, Level, PerRow, States, Times
from ..core.arguments import public
from ..core.arrays import Floats, Ints
from ..core.display import Report, named
from ..core.errors import MstateError, one_of
from ..core.intervals import check_interval
from ..core.tables import as_frame, as_list, factor_codes, level_name, vector
from ..core.times import is_after, steps_until
from ..core.weights import are_sampling_weights, weights_line
from ..formulas.sample import Sample
from ..formulas.values import Factor
from ..plots.style import Drawn, StyleOptions, Subplots
from ..states.matrix import CENSORED
from .causes import Causes, is_formula, read_causes
from .curve import Curve, curves_by_group
from .episodes import read_episodes, with_clusters
from .figure import plot_incidences
from .result import SurvFit
from .tables import ENTRY_STATE, Curves, group_variables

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
        *,
        events: bool = False,
        **style: Unpack[StyleOptions],
    ) -> Drawn:
        """Draw the incidences overlaid, or 'stacked' or 'filled', as ``SurvFit.plot`` does.

        ``ord`` takes causes as they stand in the data. ``naive=True`` adds one minus Kaplan-Meier
        as thin dotted lines.
        """
        return plot_incidences(
            self, ax, type, as_list(ord) or None, band, at_risk, fun, naive, style, events
        )

    def _final_states(self, given: States | None) -> list[int]:
        causes = self.states[1:] if given is None else [level_name(c) for c in as_list(given)]
        return super()._final_states(causes)

    def _report(self) -> Report:
        causes, counts, parts = self.states[1:], [], []
        times = round_times(self.inner.curves[0].origin, self._last_time)
        for label, curve in zip(self.labels, self.inner.curves, strict=True):
            counts.append(curve.episodes.entered().sum(axis=1)[1:])
            own = np.append(times[is_after(curve.time[-1], times)], curve.time[-1])
            rows, at_risk = (
                steps_until(curve.time, own),
                curve.episodes.at_risk_at(own, curve.origin),
            )
            part = {"group": label, "time": own, "at_risk": at_risk[0]}
            for s, cause in enumerate(causes, 1):
                part[f"CI.{cause}"], part[f"seCI.{cause}"] = (
                    curve.probability[rows, s],
                    curve.se[rows, s],
                )
            parts.append(pd.DataFrame(part))
        events = pd.DataFrame(counts, columns=[f"events.{cause}" for cause in causes])
        sizes = pd.DataFrame({"group": self.labels, "subjects": self.inner.subjects(), **events})
        return [
            *self.inner.heading("Cumulative incidence (CI) of each cause"),
            sizes,
            "",
            pd.concat(parts, ignore_index=True),
            *self.inner.unobserved(self._last_time, self.labels, ends=False),
        ]


def _one_cause(curve: Curve, state: int) -> Curve:
    to = np.where(curve.episodes.to == state, 1, CENSORED)
    return replace(curve, episodes=replace(curve.episodes, to=to, n_states=2))


def round_times(first: float, last: float) -> Floats:
    """Return a few round times between two others."""
    rough = (last - first) / 5 or 1.0
    power = 10 ** np.floor(np.log10(rough))
    step = power * next(factor for factor in (1, 2, 5, 10) if factor * power >= rough * (1 - 1e-9))
    return step * np.arange(first // step + 1, last // step + 1)


def incidence_curves(
    sample: Sample, causes: Causes, robust: bool, clusters: Ints | None = None
) -> tuple[list[Curve], list[str]]:
    """Return the Aalen-Johansen curve of each group, and the groups' names."""
    episodes, rows = read_episodes(sample, None, [EVENT_FREE, *causes.labels], None, causes.states)
    episodes = with_clusters(episodes, None if clusters is None else clusters[rows], robust)
    groups = sample.groups()
    return curves_by_group(episodes, groups.codes.take(rows), True, not robust), groups.labels


@public
def cuminc(
    time: PerRow,
    status: PerRow | Data | None = None,
    data: Data | None = None,
    group: PerRow | pd.DataFrame | None = None,
    cencode: Level | None = 0,
    entry: PerRow | None = None,
    weights: PerRow | None = None,
    *,
    na_status: str = "remove",
    conf_int: float = 0.95,
    conf_type: str = "log",
    robust: bool | None = None,
    cluster: PerRow | None = None,
    band: bool = False,
) -> CumInc:
    """Estimate the cumulative incidence of each cause, with jackknife errors.

    Parameters
    ----------
    time, status, group, entry, weights : column names, or the values
        ``status`` holds numbers or labels. ``entry`` is the time of late entry. ``group`` may be
        several columns. Or give a formula and the data: ``cuminc("Surv(t, cause) ~ sex", data)``,
        where the first level of a categorical status means censoring.
    cencode : value
        The status that means censoring, or None if there is none.
    na_status : 'remove' or 'extra'
        Whether rows with a missing status are left out, and counted, or form a cause 'unknown'.
    conf_int, conf_type : 0.95, and 'log', 'plain', 'log-log', 'logit' or 'none'
    robust : bool
        True makes weights sampling weights, and False counts. By default whole numbers are counts.
    cluster, band
        As in ``survfit``.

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
        if is_formula(time):
            raise MstateError("na_status='extra' takes time and status as columns, not a formula.")
        status, cencode = _with_unknown(status, data, cencode)
    roles = {"entry": entry, "group": group, "cluster": cluster}
    sample, causes = read_causes(time, status, data, cencode, weights, roles)
    clusters = sample.read_clusters(cluster if is_formula(time) else None, sample.formula)
    if robust is None:
        robust = clusters is not None or are_sampling_weights(sample.weights)
    curves, groups = incidence_curves(sample, causes, robust, clusters)
    first = EVENT_FREE if EVENT_FREE not in causes.labels else ENTRY_STATE
    shown = tuple(groups), (first, *causes.labels), conf_int, conf_type
    by, line = group_variables(sample.formula.expressions), weights_line(sample.weights, robust)
    return CumInc(*shown, Curves(*shown, curves, sample.left_out, bool(by), line, band), by)


def _with_unknown(
    status: PerRow | Data | None, data: Data | None, cencode: Level | None
) -> tuple[PerRow | Data | None, Level | None]:
    """Return the status with the cause 'unknown' where it is missing, and the censoring code."""
    values = vector(status, None if data is None else as_frame(data), "status")
    codes, levels = factor_codes(values)
    if status is None or not (codes < 0).any():
        return status, cencode
    filled = named(np.where(codes < 0, len(levels), codes), [*map(level_name, levels), "unknown"])
    if cencode == 0 and Factor(codes, levels).find(cencode) < 0:
        cencode = None
    return pd.Series(filled, values.index) if isinstance(status, pd.Series) else filled, cencode
