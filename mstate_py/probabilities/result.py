"""Transition probabilities, as users see them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints, root
from ..display import Report, Result, named, spread_rows
from ..errors import MstateError, count, expect, listing, refuse_if_large
from ..intervals import interval
from ..parallel import in_threads
from ..plots.curves import Layout
from ..plots.probabilities import draw_mirrored, draw_probabilities
from ..plots.style import Style
from ..states.matrix import State, TransitionMatrix
from ..tables import as_list
from ..times import is_after, read_time, read_times, steps_until, within_follow_up
from .recursion import METHODS, Options, Outcome, jobs_of, propagate
from .steps import EXPONENTIAL, PRODUCT, Errors, Steps

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KEPT_NUMBERS = 20_000_000
"""Up to this size the tables from all states are kept. Past it, each is computed when asked for."""


@dataclass(frozen=True)
class Starts:
    """The distributions over states that the rows of a result start from."""

    names: tuple[str, ...]
    vectors: Floats
    covariance: Floats | None = None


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
    _steps: Steps
    _errors: Errors | None
    _starts: Starts
    _remark: str = ""
    _covariance: Floats | None = None
    _kept: dict[int, tuple[Floats, Floats | None]] = field(default_factory=dict, init=False)

    def __getitem__(self, state: State) -> pd.DataFrame:
        probability, se = self._all_times(self._start(state))
        numbers = range(1, self.tmat.n_states + 1)
        names = ["time", *(f"pstate{h}" for h in numbers)]
        names += [] if se is None else [f"se{h}" for h in numbers]
        values = np.column_stack([self._time, probability, *([] if se is None else [se])])
        return pd.DataFrame(values, columns=names, copy=False)

    def __len__(self) -> int:
        return len(self._starts.names)

    def __iter__(self) -> Iterator[pd.DataFrame]:
        return (self[name] for name in self._starts.names)

    @property
    def covariance(self) -> Floats:
        """R's ``varMatrix``: S² × S² × times, with P(g → h) at position (g - 1) + S × (h - 1)."""
        if self._covariance is None:
            raise MstateError("The covariance array needs probtrans(..., covariance=True).")
        return self._covariance

    def covariance_at(self, time: float) -> pd.DataFrame:
        """Return the covariance of all probabilities at one time, labelled as in R."""
        row = (
            steps_until(self._time, self._checked(np.array([read_time("time", time)]), True))[0] - 1
        )
        numbers = range(1, self.tmat.n_states + 1)
        names = [f"from{g}to{h}" for h in numbers for g in numbers]
        return pd.DataFrame(self.covariance[:, :, row], names, names, copy=True)

    def summary(
        self,
        times: Any = None,
        from_: Any = None,
        to: Any = None,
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
        times = self._time if times is None else self._checked(read_times("times", times), extend)
        starts = [0] if from_ is None else _all_or(from_, len(self), self._start)
        ends = _all_or(0 if to is None else to, self.tmat.n_states, self.tmat._state)
        refuse_if_large(
            "This table", 8 * len(starts) * len(ends) * len(times), "Choose fewer times."
        )
        probability, se = (values[:, ends].ravel() for values in self._at(starts, times))
        se = se if variance else np.full(se.shape, np.nan)
        lower, upper = interval(probability, se, conf_int, conf_type)
        return pd.DataFrame(
            {
                "from": named(np.repeat(starts, len(ends) * len(times)), self._starts.names),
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
        ax: Any = None,
        from_: State | None = None,
        type: str = "filled",
        ord: Sequence[State] | None = None,
        conf_int: float = 0.95,
        conf_type: str = "log",
        **style: Any,
    ) -> Any:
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
        table = self._one_start(from_, conf_int=conf_int, conf_type=conf_type)
        options = Style.read(style, xlab=self._time_label)
        return draw_probabilities(
            table, Layout(colour="to"), type, self.tmat._names(ord), ax, options
        )

    def plot_mirrored(
        self,
        other: ProbTrans,
        ax: Axes | None = None,
        titles: Sequence[str] = ("First", "Second"),
        horizon: float | None = None,
        from_: State | None = None,
        ord: Sequence[State] | None = None,
        **style: Any,
    ) -> Axes:
        """Draw this result and another back to back, so that they meet at ``horizon``."""
        expect("other", other, ProbTrans, "probtrans or lmaj")
        if other.tmat.states != self.tmat.states:
            raise MstateError("Both results must have the same states.")
        tables, order = [pt._one_start(from_) for pt in (self, other)], self.tmat._names(ord)
        options = Style.read(style, xlab=self._time_label)
        return draw_mirrored(tables, titles, Layout(colour="to"), order, horizon, ax, options)

    def _one_start(self, from_: State | None, **options: Any) -> pd.DataFrame:
        start = self._starts.names[0 if from_ is None else self._start(from_)]
        return self.summary(from_=start, **options)

    @property
    def _backward(self) -> bool:
        return self.direction == "fixedhorizon"

    @property
    def _time_label(self) -> str:
        return "Time of prediction" if self._backward else "Time"

    @cached_property
    def _begin(self) -> int:
        return int(steps_until(self._steps.time, self.predt))

    @cached_property
    def _time(self) -> Floats:
        axis = self._steps.time
        if not self._backward:
            return np.append(self.predt, axis[self._begin :])
        time = np.union1d(min(0.0, self.predt), axis[: self._begin])
        return np.append(time, self.predt) if is_after(self.predt, time[-1]) else time

    def _start(self, given: Any) -> int:
        return self.tmat._state(given)

    def _checked(self, times: Floats, extend: bool) -> Floats:
        last = self.predt if self._backward else np.inf
        if (outside := is_after(self._time[0], times) | is_after(times, last)).any():
            raise MstateError(
                f"This result covers times from {self._time[0]:g} to {self._time[-1]:g}, "
                f"not {listing(times[outside])}."
            )
        return within_follow_up(times, self._time[-1], extend)

    def _run(
        self, vectors: Floats, stops: Ints, full: bool = False, times: Floats | None = None
    ) -> Outcome:
        form = EXPONENTIAL if self.form == "exponential" else PRODUCT
        options = Options(form, METHODS.index(self.method), self._backward)
        jobs = jobs_of(vectors, self._begin, stops, times=times)
        return propagate(
            self._steps, self._errors, jobs, options, None, self._starts.covariance, full
        )

    def _solve(self, starts: Sequence[int], stops: Ints) -> list[tuple[Floats, Floats | None]]:
        """Return times × states of probabilities and errors, at some ascending ``stops``."""

        def run(vector: Floats) -> list[Floats]:
            outcome = self._run(vector[None], stops[::-1] if self._backward else stops)
            arrays = [outcome.mean[0], *([] if self._errors is None else [outcome.covariance[0]])]
            return [values[::-1, starts] for values in arrays] if self._backward else arrays

        vectors = self._starts.vectors if self._backward else self._starts.vectors[list(starts)]
        found = in_threads(run, list(vectors), len(self._steps.size))
        if self._backward:
            # Each run gave a column of P; a table is a row of it.
            parts = list(zip(*found, strict=True))
            found = [
                [np.column_stack([c[:, i] for c in part]) for part in parts]
                for i in range(len(starts))
            ]
        for arrays in found:
            for variance in arrays[1:]:
                root(variance, out=variance)
        return [(arrays[0], arrays[1] if len(arrays) > 1 else None) for arrays in found]

    def _all_times(self, start: int) -> tuple[Floats, Floats | None]:
        if start in self._kept:
            return self._kept[start]
        stops = steps_until(self._steps.time, self._time)
        if 2 * len(stops) * len(self) * self.tmat.n_states > _KEPT_NUMBERS:
            return self._solve([start], stops)[0]
        self._kept.update(enumerate(self._solve(range(len(self)), stops)))
        return self._kept[start]

    def _at(self, starts: Sequence[int], times: Floats) -> tuple[Floats, Floats]:
        """Return starts × states × times of probabilities, and of errors or NaN."""
        stops, back = np.unique(steps_until(self._steps.time, times), return_inverse=True)
        found = self._solve(starts, stops)
        probability = np.array([p[back].T for p, _ in found])
        se = np.array([(p * np.nan if se is None else se)[back].T for p, se in found])
        return probability, se

    def _title(self) -> str:
        span = f"P(s, {self.predt:g})" if self._backward else f"P({self.predt:g}, t)"
        errors = "no standard errors" if self._errors is None else f"{self.method} standard errors"
        return f"Transition probabilities {span}, {self.form} form, {errors}"

    def _report(self) -> Report:
        times = self._time[spread_rows(len(self._time))]
        shown = [
            g for g, row in enumerate(self._starts.vectors) if row[~self.tmat._is_absorbing].any()
        ][:4]
        report: Report = [self._title(), *([self._remark] if self._remark else [])]
        for g, probability, se in zip(shown, *self._at(shown, times), strict=True):
            cells = [
                [
                    f"{p:.4f}" + ("" if np.isnan(e) else f" ({e:.4f})")
                    for p, e in zip(ps, es, strict=True)
                ]
                for ps, es in zip(probability, se, strict=True)
            ]
            table = pd.DataFrame(np.transpose(cells), columns=list(self.tmat.states))
            table.insert(0, "s" if self._backward else "t", times, allow_duplicates=True)
            among = f"{len(times)} of {count(len(self._time), 'time')}"
            report += ["", f"From {self._starts.names[g]}, at {among}:", table]
        return report


def _all_or(given: Any, n: int, find: Any) -> list[int]:
    chosen = as_list(given)
    return list(range(n)) if chosen == [0] else [find(state) for state in chosen]
