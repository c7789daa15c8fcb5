"""The share of the subjects in each state over time, as observed and as the model expects."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pandas as pd

from ...compute.compiled import Loop
from ...compute.orders import distinct_rows, opens_run
from ...core.arrays import Bools, Floats, Ints, ratio, root, running_total
from ...core.display import Report, Result, named, spread_rows
from ...core.intervals import interval
from ...core.tables import column
from ...core.times import is_after, steps_before, steps_until
from ...plots.legend import Entry, add_legend
from ...plots.page import Page
from ...plots.style import Drawn, Pen, Style, StyleOptions, Subplots, literal
from .likelihood import LOG_OF_NEGLIGIBLE, Intervals, Likelihood
from .rates import PanelRates
from .visits import Visits

_CURVES = {
    "expected": "Expected",
    "adjusted": "Observed, allowing for censoring",
    "observed": "Observed, crude",
}


@dataclass(frozen=True, repr=False, eq=False)
class Prevalence(Result):
    """Observed against expected shares of each state; the result of ``MsPanel.prevalence``.

    Attributes
    ----------
    table : DataFrame
        A row per state and time. Of the ``n`` subjects who are under observation or absorbed,
        ``count`` were last seen in the state, and ``observed`` is their share. ``adjusted`` is the
        Aalen-Johansen estimate from the same visits. ``expected`` is the model's, with ``se``,
        ``lower`` and ``upper``.

    Examples
    --------
    >>> visits = {"id": [1, 1, 2, 2], "time": [0, 1, 0, 1], "state": [1, 2, 1, 1]}
    >>> model = ms.mspanel("1", visits, {"well": ["ill"], "ill": []})
    >>> model.prevalence(1)["expected"].round(3).tolist()
    [0.5, 0.5]
    """

    table: pd.DataFrame

    def __getitem__(self, name: str) -> pd.Series:
        return column(self.table, name).copy()

    def to_frame(self) -> pd.DataFrame:
        """Return a row per state and time."""
        return self.table.copy()

    def plot(
        self, ax: Subplots | None = None, band: bool = True, **style: Unpack[StyleOptions]
    ) -> Drawn:
        """Draw a subplot per state: the expected share with its ``band``, and the observed ones."""
        chosen = Style.read(style, ylab="Prevalence")
        labels, states = chosen.names(list(_CURVES.values())), self.table["state"].cat.categories
        pens = [Pen(chosen.colour(i), chosen.dash(i), chosen.lwd) for i in range(len(_CURVES))]
        page, marker = Page.grid(ax, len(states)), "o" * (len(self.table) == len(states))
        for own, (_, rows) in zip(
            page.axes, self.table.groupby("state", observed=True), strict=True
        ):
            for name, (colour, dash, width) in zip(_CURVES, pens, strict=True):
                own.plot(rows["time"], rows[name], color=colour, ls=dash, lw=width, marker=marker)
            if band:
                ends = rows["lower"], rows["upper"]
                own.fill_between(rows["time"], *ends, color=pens[0].colour, alpha=0.16, lw=0)
        page.label(chosen, map(literal, states))
        add_legend(
            page, list(map(Entry, (pen.line() for pen in pens), labels)), chosen, beside=True
        )
        page.fit()
        return page.drawn

    def _report(self) -> Report:
        report: Report = ["Prevalence: 'adjusted' allows for censoring, and 'observed' does not"]
        for state, rows in self.table.groupby("state", observed=True):
            shown = rows.iloc[spread_rows(len(rows), 11)].drop(columns="state")
            report += ["", str(state), shown.reset_index(drop=True)]
        return report


def prevalence_of(
    visits: Visits, rates: PanelRates, sigma: Floats, times: Floats, conf_int: float
) -> Prevalence:
    """Compare the visits with the model, at ascending times."""
    graph = rates.structure.tmat.graph
    counts, adjusted = _observed(visits, graph.is_absorbing, times)
    expected, se = _expected(visits, rates, sigma, times)
    lower, upper = interval(expected, se, conf_int, "logit")
    n = np.broadcast_to(counts.sum(axis=1, keepdims=True), counts.shape)
    columns = {"n": n, "count": counts, "observed": ratio(counts, n, np.nan), "adjusted": adjusted}
    columns |= {"expected": expected, "se": se, "lower": lower, "upper": upper}
    state = named(np.repeat(np.arange(len(graph.states)), len(times)), graph.states)
    table = {"state": state, "time": np.tile(times, len(graph.states))}
    return Prevalence(pd.DataFrame(table | {name: own.T.ravel() for name, own in columns.items()}))


def _observed(visits: Visits, is_absorbing: Bools, times: Floats) -> tuple[Floats, Floats]:
    """Return times × states of counts and of Aalen-Johansen estimates, by the last state known."""
    state, opens = visits.last_known, visits.opens
    arrivals = np.flatnonzero(opens | visits.changes)
    arrivals = arrivals[np.argsort(visits.time[arrivals], kind="stable")]
    losses = np.flatnonzero(np.roll(opens, -1) & ~is_absorbing[state])
    losses = losses[np.argsort(visits.time[losses], kind="stable")]
    # Those who join the study come from a state of their own, after the real ones.
    n_states, when, weight = len(is_absorbing), visits.time[arrivals], visits.weight[arrivals]
    origin, target = np.where(opens[arrivals], n_states, state[arrivals - 1]), state[arrivals]
    unit = np.eye(n_states + 1, n_states)
    arrived = running_total((unit[target] - unit[origin]) * weight[:, None])
    lost = running_total(unit[state[losses]] * visits.weight[losses, None])

    before = arrived[np.searchsorted(when, when)] - lost[np.searchsorted(visits.time[losses], when)]
    at_risk = np.column_stack([before, np.ones(len(when))])[np.arange(len(when)), origin]
    totals = np.zeros((len(when) + 1, n_states))
    _move(opens_run(when), origin, target, ratio(weight, at_risk), totals)  # type: ignore[arg-type]
    passed = steps_until(when, times)
    counts = arrived[passed] - lost[steps_before(visits.time[losses], times)]
    counts[counts < 1e-6 * weight.min()] = 0
    totals = np.maximum(totals[passed], 0)
    return counts, ratio(totals, totals.sum(axis=1, keepdims=True), np.nan)


@Loop
def _move(is_new_time: Bools, origin: Ints, target: Ints, share: Floats, totals: Floats) -> None:
    """Fill in what each state holds after each arrival, which takes a share of its origin's."""
    before, n_states = 0, totals.shape[1]
    for i in range(len(share)):
        if is_new_time[i]:
            before = i
        for state in range(n_states):
            totals[i + 1, state] = totals[i, state]
        moved = share[i]
        if origin[i] < n_states:
            moved *= totals[before, origin[i]]
            totals[i + 1, origin[i]] -= moved
        totals[i + 1, target[i]] += moved


def _expected(
    visits: Visits, rates: PanelRates, sigma: Floats, times: Floats
) -> tuple[Floats, Floats]:
    """Average the predictions from the first visits so far. Returns times × states, with errors.

    A probability is the likelihood of being found in that state, which comes with its derivatives.
    """
    first, n_states = np.flatnonzero(visits.opens), len(rates.layout.exact)
    traits = np.vstack([visits.time, visits.state, visits.offset, visits.values])[:, first]
    kind, examples = distinct_rows(traits.T)
    weight, first = np.bincount(kind, visits.weight[first]).astype(float), first[examples]
    expected, slope = np.zeros((len(times), n_states)), np.zeros((len(times), n_states, len(sigma)))
    for i, time in enumerate(times):
        share = weight * ~is_after(visits.time[first], time)
        share, is_later = share / share.sum(), is_after(time, visits.time[first])
        expected[i] = np.bincount(visits.state[first], share * ~is_later, n_states)
        if not is_later.any():
            continue
        rows, state = np.repeat(first[is_later], n_states), np.tile(range(n_states), is_later.sum())
        questions = Intervals(
            start=visits.time[rows],
            stop=np.full(len(rows), time),
            origin=visits.state[rows],
            seen=np.eye(n_states, dtype=bool)[state],
            enters=np.zeros(len(rows), dtype=bool),
            values=visits.values[:, rows],
            offset=visits.offset[rows],
            weight=np.repeat(share[is_later], n_states),
        )
        for block in Likelihood(rates.layout, questions).blocks:
            loglik, scores = block.by_chain(rates.beta)
            part = np.exp(loglik) * (loglik > LOG_OF_NEGLIGIBLE) * questions.weight[block.first]
            by_state = questions.seen[block.first].T * part
            expected[i] += by_state.sum(axis=1)
            slope[i] += by_state @ scores
    return expected, root((slope @ sigma * slope).sum(axis=2))
