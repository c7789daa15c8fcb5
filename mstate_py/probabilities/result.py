"""Transition probabilities, as users see them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Unpack, cast

import numpy as np
import pandas as pd

from ..core.aliases import State, States, Times
from ..core.arrays import Floats
from ..core.display import Report, Result, named, spread_rows
from ..core.errors import MstateError, count, expect, listing, refuse_if_large
from ..core.intervals import interval
from ..core.moved import moved_names
from ..core.tables import as_list
from ..core.times import is_after, read_time, read_times, steps_until, within_follow_up
from ..hazards.jumps import floor_of
from ..plots.curves import Layout
from ..plots.probabilities import draw_mirrored, draw_probabilities
from ..plots.style import Drawn, Style, StyleOptions, Subplots, literal
from ..states.matrix import TransitionMatrix
from .product import Product

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__getattr__ = moved_names(__name__)


@dataclass(frozen=True, repr=False, eq=False)
class ProbTrans(Result):
    """Transition probabilities over time; the result of ``probtrans``.

    ``pt[1]`` or ``pt["Tx"]`` is R's table from that state: time, pstate1, …, se1, …. With a fixed
    horizon, ``time`` is the time of prediction.

    Attributes
    ----------
    tmat, predt, direction, method, form
        As given to ``probtrans``.

    Examples
    --------
    >>> haz = pd.DataFrame({"time": [1, 2], "Haz": [0.2, 0.7], "trans": 1})
    >>> pt = ms.probtrans(ms.MsFit.from_frame(haz, ms.trans_comprisk(1)), predt=0)
    >>> pt["eventfree"]
       time  pstate1  pstate2
    0   0.0      1.0      0.0
    1   1.0      0.8      0.2
    2   2.0      0.4      0.6
    """

    tmat: TransitionMatrix
    predt: float
    direction: str
    method: str
    form: str
    inner: Product

    def __getitem__(self, state: State) -> pd.DataFrame:
        probability, se = self.inner.all_times(self._start(state))
        numbers = range(1, self.tmat.n_states + 1)
        names = ["time", *(f"pstate{h}" for h in numbers)]
        names += [] if se is None else [f"se{h}" for h in numbers]
        values = np.column_stack([self.inner.time, probability, *([] if se is None else [se])])
        return pd.DataFrame(values, columns=names, copy=False)

    def __len__(self) -> int:
        return len(self.inner.starts.names)

    def __iter__(self) -> Iterator[pd.DataFrame]:
        return (self[name] for name in self.inner.starts.names)

    @property
    def covariance(self) -> Floats:
        """R's ``varMatrix``: S² × S² × times, with P(g → h) at position (g - 1) + S × (h - 1)."""
        if self.inner.covariance is None:
            raise MstateError("The covariance array needs probtrans(..., covariance=True).")
        return self.inner.covariance

    def covariance_at(self, time: float) -> pd.DataFrame:
        """Return the covariance of all probabilities at one time, labelled as in R."""
        times = self._checked(np.array([read_time("time", time)]), True)
        row = steps_until(self.inner.time, times)[0] - 1
        numbers = range(1, self.tmat.n_states + 1)
        names = [f"from{g}to{h}" for h in numbers for g in numbers]
        return pd.DataFrame(self.covariance[:, :, row], names, names, copy=True)

    def summary(
        self,
        times: Times | None = None,
        from_: States | None = None,
        to: States | None = None,
        variance: bool = True,
        conf_int: float = 0.95,
        conf_type: str = "log",
        extend: bool = False,
    ) -> pd.DataFrame:
        """Return from, to, time, probability, se, lower and upper.

        Parameters
        ----------
        times : numbers
            By default every time. Those past follow-up need ``extend``.
        from_, to : states
            By default from the first state to all. As in R, 0 means all.
        conf_type : 'log', 'plain', 'log-log', 'logit' or 'none'
        """
        times = (
            self.inner.time if times is None else self._checked(read_times("times", times), extend)
        )
        starts = [0] if from_ is None else _all_or(from_, len(self), self._start)
        ends = _all_or(0 if to is None else to, self.tmat.n_states, self.tmat.graph.state)
        refuse_if_large(
            "This table", 8 * len(starts) * len(ends) * len(times), "Choose fewer times."
        )
        probability, se = (values[:, ends].ravel() for values in self.inner.at(starts, times))
        se = se if variance else np.full(se.shape, np.nan)
        lower, upper = interval(probability, se, conf_int, conf_type, bottom=floor_of(probability))
        return pd.DataFrame(
            {
                "from": named(np.repeat(starts, len(ends) * len(times)), self.inner.starts.names),
                "to": named(np.tile(np.repeat(ends, len(times)), len(starts)), self.tmat.states),
                "time": np.tile(times, len(starts) * len(ends)),
                "probability": probability,
                "se": se,
                "lower": lower,
                "upper": upper,
            },
            copy=False,
        )

    def to_frame(self, conf_int: float = 0.95, conf_type: str = "log") -> pd.DataFrame:
        """Return the summary from every state at every time."""
        return self.summary(from_=0, conf_int=conf_int, conf_type=conf_type)

    def plot(
        self,
        ax: Subplots | None = None,
        from_: State | None = None,
        type: str = "filled",
        ord: States | None = None,
        conf_int: float = 0.95,
        conf_type: str = "log",
        **style: Unpack[StyleOptions],
    ) -> Drawn:
        """Draw the probabilities from one state, by default the first.

        Parameters
        ----------
        type : 'filled', 'stacked', 'single' or 'separate'
            The last two have confidence bands. 'separate' returns an array of axes.
        ord : states
            Those to show, from the bottom of a stack upwards.
        style
            xlab, ylab, title, xlim, ylim, cols, lty, lwd, legend and legend_pos.
        """
        options = Style.read(style, **self._axis_labels(from_))
        table = self.summary(from_=from_, conf_int=conf_int, conf_type=conf_type)
        order = self.tmat.graph.names(ord)
        return draw_probabilities(table, Layout(colour="to"), type, order, ax, options)

    def plot_mirrored(
        self,
        other: ProbTrans,
        ax: Axes | None = None,
        titles: Sequence[str] = ("First", "Second"),
        horizon: float | None = None,
        from_: State | None = None,
        ord: States | None = None,
        **style: Unpack[StyleOptions],
    ) -> Axes:
        """Draw this result and another back to back, so that they meet at ``horizon``."""
        expect("other", other, ProbTrans, "probtrans or lmaj")
        if other.tmat.states != self.tmat.states:
            raise MstateError("Both results must have the same states.")
        tables = [pt.summary(from_=from_) for pt in (self, other)]
        order = self.tmat.graph.names(ord)
        options = Style.read(style, **self._axis_labels(from_))
        return draw_mirrored(tables, titles, Layout(colour="to"), order, horizon, ax, options)

    def _axis_labels(self, from_: State | None) -> StyleOptions:
        """Name the horizon if it is fixed, and the starting state unless it is the first."""
        start = self.inner.starts.names[0 if from_ is None else self._start(from_)]
        origin = "" if start == self.tmat.states[0] else f", from {literal(start)}"
        if self.inner.backward:
            return {"xlab": "Time of prediction", "ylab": f"Probability at {self.predt:g}{origin}"}
        return {"ylab": f"Probability{origin}"}

    def _start(self, given: State) -> int:
        return self.tmat.graph.state(given)

    def _checked(self, times: Floats, extend: bool) -> Floats:
        last = self.predt if self.inner.backward else np.inf
        if (outside := is_after(self.inner.time[0], times) | is_after(times, last)).any():
            raise MstateError(
                f"This result covers times from {self.inner.time[0]:g} to {self.inner.time[-1]:g}, "
                f"not {listing(times[outside])}."
            )
        return within_follow_up(times, self.inner.time[-1], extend)

    def _title(self) -> str:
        span = f"P(s, {self.predt:g})" if self.inner.backward else f"P({self.predt:g}, t)"
        errors = f"{self.method if self.inner.has_errors else 'no'} standard errors"
        return f"Transition probabilities {span}, {self.form} form, {errors}"

    def _report(self) -> Report:
        times = self.inner.time[spread_rows(len(self.inner.time))]
        can_move = self.inner.starts.vectors[:, ~self.tmat.graph.is_absorbing].any(axis=1)
        shown = np.flatnonzero(can_move).tolist()
        shown, others = shown[:4], [self.inner.starts.names[g] for g in shown[4:]]
        report: Report = [self._title(), *([self.inner.remark] if self.inner.remark else [])]
        for g, probability, se in zip(shown, *self.inner.at(shown, times), strict=True):
            cells = [list(map(_with_error, *row)) for row in zip(probability.T, se.T, strict=True)]
            table = pd.DataFrame(cells, columns=list(self.tmat.states))
            table.insert(0, "s" if self.inner.backward else "t", times, allow_duplicates=True)
            among = f"{len(times)} of {count(len(self.inner.time), 'time')}"
            report += ["", f"From {self.inner.starts.names[g]}, at {among}:", table]
        if others:
            report += ["", f"For {listing(others)}, use summary(from_=...)."]
        return report


def _with_error(probability: float, se: float) -> str:
    return f"{probability:.4f}" + ("" if np.isnan(se) else f" ({se:.4f})")


def _all_or(given: States, n: int, find: Callable[[State], int]) -> list[int]:
    chosen = cast(list[State], as_list(given))
    return list(range(n)) if chosen == [0] else [find(state) for state in chosen]
