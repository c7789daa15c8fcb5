"""The log-rank test of the Markov assumption (Titman and Putter 2020)."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, Unpack

import numpy as np
import pandas as pd

from ..compute.parallel import batches, run_tasks
from ..compute.seeds import Seed, entropy_of, stream
from ..core.aliases import Data, Times, Transition
from ..core.arguments import public
from ..core.arrays import Floats, Ints, ratio
from ..core.display import Report, Result, p_value
from ..core.errors import MstateError, count, did_you_mean, one_of, refuse_if_large, whole_number
from ..core.tables import as_frame, as_list, column, matched
from ..core.times import read_time, read_times
from ..cox.formula import FormulaFit, fit_formula
from ..formulas.design import design_values
from ..formulas.syntax import parse_formula
from ..plots.curves import Layout, draw_subplots
from ..plots.effects import draw_traces
from ..plots.style import Drawn, Style, StyleOptions, Subplots
from ..prepare.history import read_history
from ..states.matrix import Trans
from .landmark_scores import Whereabouts, landmark_scores

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Summary: TypeAlias = str | Callable[[Floats], float]
Summaries: TypeAlias = Summary | Iterable[Summary] | Mapping[str, Summary]

SUMMARIES = ("mean", "max", "weighted")
OVERALL = "(overall)"


@dataclass(frozen=True, repr=False, eq=False)
class MarkovTest(Result):
    """A test of the Markov assumption for one transition; the result of ``markov_test``.

    Attributes
    ----------
    table : DataFrame
        state, summary, statistic and p: a row per qualifying state and summary, then overall.
    z : DataFrame
        The standardised log-rank statistic at each time of the grid, a column per qualifying state.
    chisq : Series
        The overall statistic at each time.
    n_events : Series
        The events after each time.
    weights : DataFrame
        The weight of each time in the 'weighted' summary of each trace.
    fit : CoxFit
        The transition's Cox model.

    Examples
    --------
    >>> prothr = ms.datasets.load("prothr").query("Tstop > Tstart")
    >>> ms.markov_test(prothr, transition=1, grid=[100, 500, 1000], B=50, seed=1).z.round(2)
            Normal   Low
    time
    100.0    -5.38  5.38
    500.0    -4.24  4.24
    1000.0   -0.49  0.49
    """

    transition: str
    table: pd.DataFrame
    z: pd.DataFrame
    chisq: pd.Series
    n_events: pd.Series
    weights: pd.DataFrame
    fit: FormulaFit
    _traces: Floats
    _dist: str

    def to_frame(self) -> pd.DataFrame:
        """Return the table of tests."""
        return self.table.copy()

    def plot(
        self,
        ax: Subplots | None = None,
        what: str = "states",
        traces: int = 30,
        quantiles: bool = True,
        **style: Unpack[StyleOptions],
    ) -> Drawn:
        """Draw the observed trace of each of the 'states', or the 'overall' one.

        Behind it are some bootstrap ``traces`` and, if ``quantiles``, the band that holds 95% of
        all of them at each time.
        """
        overall = one_of("what", what, ("states", "overall")) == "overall"
        observed = self.chisq.to_frame(OVERALL) if overall else self.z
        drawn = self._traces[..., -1:] if overall else self._traces[..., :-1]
        table = observed.rename_axis(columns="state").unstack().rename("value").reset_index()
        if quantiles:
            bounds = np.quantile(drawn, [0, 0.95] if overall else [0.025, 0.975], axis=0)
            table["lower"], table["upper"] = (bound.T.ravel() for bound in bounds)
        ylab = "Chi-square" if overall else "Log-rank statistic"
        options = Style.read(style, xlab="Landmark time", ylab=ylab)
        some = drawn[: whole_number("traces", traces, 0)]

        def add_traces(axis: Axes, state: str) -> None:
            draw_traces(axis, observed.index.to_numpy(), some[..., observed.columns.get_loc(state)])

        layout = Layout("value", steps=False)
        axes = draw_subplots(table, "state", layout, ax, options, add=add_traces)
        return axes[0] if overall else axes

    def _report(self) -> Report:
        # No replicate reached a statistic whose p is 0, which shows only that p is below 1 / B.
        below = f"<{1 / len(self._traces):.2g}"
        shown = ["NA" if np.isnan(p) else p_value(p) if p else below for p in self.table["p"]]
        return [
            f"Markov test for {self.transition}: does the state at each of "
            f"{count(len(self.z), 'landmark')} matter later?",
            f"p-values from {len(self._traces):,} wild bootstrap replicates ({self._dist} "
            "multipliers)",
            self.table.assign(p=shown),
        ]


class _Plan(NamedTuple):
    """Each event's share of every statistic, and what standardises these at each landmark."""

    shares: Floats
    scale: Floats
    precision: Floats
    dist: str
    entropy: int

    def traces(self, scores: Floats) -> Floats:
        """Return z for each state, then the chi-square; zero where the data say nothing."""
        chisq = np.einsum("bgi,bgi->bg", np.einsum("bgi,gij->bgj", scores, self.precision), scores)
        return np.concatenate([scores * self.scale, chisq[..., None]], axis=2)


@public
def markov_test(
    data: Data,
    id: str = "id",
    formula: str | None = None,
    transition: Transition | None = None,
    grid: Times | None = None,
    B: int = 1000,
    fn: Summaries = "mean",
    fn2: Summaries = "mean",
    min_time: float = 0.0,
    other_weights: Iterable[float] | None = None,
    dist: str = "poisson",
    *,
    seed: Seed = None,
    n_jobs: int | None = None,
    trans: Trans | None = None,
) -> MarkovTest:
    """Test whether a transition's hazard after each landmark depends on the state at that landmark.

    Parameters
    ----------
    data : long data
    formula : str
        Covariates to adjust for, as the right side of a Cox model for the transition.
    transition : number or name
    grid : numbers
        The landmarks. Where the data cannot tell, a statistic is zero, as in R.
    fn, fn2 : 'mean', 'max', 'weighted', a function of a trace, or a list or dict of these
        How to sum up each state's trace, by absolute value for the named ones, and the overall one.
    min_time, other_weights
        For 'weighted', which giving either adds. By default the weights are Titman and Putter's,
        times the gap to the landmark before; the first gap starts at ``min_time``.
        ``other_weights`` gives a weight per landmark instead.
    dist : 'poisson' or 'normal'
        The multipliers of the wild bootstrap.
    seed, n_jobs
        The result depends on the seed alone.

    Examples
    --------
    >>> prothr = ms.datasets.load("prothr").query("Tstop > Tstart")
    >>> ms.markov_test(prothr, transition="Low -> Death", grid=range(100, 2000, 100), seed=1)
    Markov test for Low -> Death: does the state at each of 19 landmarks matter later?
    p-values from 1,000 wild bootstrap replicates (poisson multipliers)
        state summary statistic     p
       Normal    mean    0.9114 0.322
          Low    mean    0.9114 0.322
    (overall)    mean    1.0821 0.377
    """
    if id != "id":
        data = as_frame(data).assign(id=lambda frame: column(frame, id))
    history, B = read_history(data, trans), whole_number("B", B)
    one_of("dist", dist, ("poisson", "normal"))
    if transition is None or grid is None:
        raise MstateError("markov_test needs transition= and grid=, the landmark times.")
    tmat, landmarks = history.tmat, np.unique(read_times("grid", grid))
    k = tmat.graph.transition(transition)
    origin = tmat.graph.origin[k]
    states = np.union1d(np.flatnonzero(tmat.graph.reaches[:, origin]), origin)
    if len(states) < 2:
        raise MstateError(
            f"Nobody enters {tmat.states[origin]!r} from another state, so "
            "there is no history to test."
        )
    terms = parse_formula(formula or "1").without("markov_test", "response", "cluster")
    rows = np.flatnonzero(history.transition == k)
    if not history.event[rows].any():
        raise MstateError(f"The transition {tmat.graph.labels[k]} has no events.")
    frame, where = history.data, Whereabouts.of(history, rows)
    del history  # which is several times the size of what is still needed
    fit, covariates = _transition_fit(terms.text.removeprefix("~"), frame, rows)
    size = (fit.n_events + 3 * B) * len(landmarks) * (len(states) + 1)
    refuse_if_large("The bootstrap", size, "Use fewer landmarks.")
    scores, covariance, shares, n_events = landmark_scores(
        fit, covariates, where, landmarks, states
    )
    occupied = np.array([where.occupied(s, states) for s in landmarks], dtype=float)

    variance = np.einsum("gii->gi", covariance)
    scale = ratio(1.0, np.sqrt(np.where(variance > 1e-9, variance, 0)))
    if not scale.any():
        raise MstateError("At no landmark are there later events and subjects in different states.")
    covariance[~scale.any(axis=1)] = 0
    precision = np.linalg.pinv(covariance, 1e-9, hermitian=True)
    plan = _Plan(shares, scale, precision, dist, entropy_of(seed))
    observed = plan.traces(scores[None])
    parts = run_tasks(_draw, plan, batches(B, 250), n_jobs, "Bootstrap", True, unit="replicates")
    drawn = np.concatenate(list(parts))
    names, index = [*(tmat.states[j] for j in states), OVERALL], pd.Index(landmarks, name="time")
    first = read_time("min_time", min_time)
    weights = _weights(landmarks, first, other_weights, n_events, occupied)
    extra = ["weighted"] if other_weights is not None or min_time else []
    tests, every = [], np.concatenate([observed, drawn])
    for j, name in enumerate(names):
        summaries = _summaries(fn2 if name == OVERALL else fn, extra, weights[:, j])
        for label, summary in summaries.items():
            values = summary(every[..., j])
            p = _p_value(values) if every[..., j].any() else np.nan
            tests.append((name, label, values[0], p))
    return MarkovTest(
        transition=tmat.graph.labels[k],
        table=pd.DataFrame(tests, columns=["state", "summary", "statistic", "p"]),
        z=pd.DataFrame(observed[0, :, :-1], index, names[:-1]),
        chisq=pd.Series(observed[0, :, -1], index, name="chisq"),
        n_events=pd.Series(n_events, index, name="events"),
        weights=pd.DataFrame(weights, index, names),
        fit=fit,
        _traces=drawn,
        _dist=dist,
    )


def _transition_fit(right: str, long: pd.DataFrame, rows: Ints) -> tuple[FormulaFit, list[Floats]]:
    """Fit a Cox model to some rows, and return it with the columns of its design."""
    own = long.take(rows)
    fit = fit_formula(f"Surv(Tstart, Tstop, status) ~ {right}", own)
    return fit, design_values(fit.inner.design.columns, fit.inner.design.scope(own))


def _p_value(values: Floats) -> float:
    """Return the share of replicates that reach the first value, allowing for rounding."""
    observed = values[0]
    if not np.isfinite(observed):
        return np.nan
    return float(np.mean(values[1:] >= observed - 1e-9 * abs(observed)))


def _draw(plan: _Plan, replicates: range) -> Floats:
    rng, shape = stream(plan.entropy, replicates.start), (len(replicates), len(plan.shares))
    scores = np.zeros((len(replicates), plan.scale.size))
    # A block of events at a time keeps the multipliers small, however many events there are.
    for block in batches(shape[1], 4096):
        size = (shape[0], len(block))
        multipliers = (
            rng.poisson(1, size) - 1.0 if plan.dist == "poisson" else rng.standard_normal(size)
        )
        scores += multipliers @ plan.shares[block.start : block.stop].reshape(len(block), -1)
    return plan.traces(scores.reshape(-1, *plan.scale.shape))


def _weights(
    landmarks: Floats,
    min_time: float,
    given: Iterable[float] | None,
    n_events: Ints,
    occupied: Floats,
) -> Floats:
    """Return a weight per landmark for each state's trace, then for the overall one."""
    if isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex):
        given = matched(given, pd.Index(landmarks), "other_weights")
    if given is not None:
        weights = read_times("other_weights", given)
        if weights.shape != landmarks.shape or weights.min() < 0 or not weights.any():
            raise MstateError(
                f"other_weights must hold {len(landmarks)} weights of 0 or more, in order of time."
            )
        return np.tile(weights[:, None], occupied.shape[1] + 1)
    share = ratio(occupied, occupied.sum(axis=1, keepdims=True))
    information = n_events[:, None] * share * (1 - share)
    gaps = np.diff(np.maximum(landmarks, min_time), prepend=min_time)[:, None]
    return gaps * np.column_stack([np.sqrt(information), information.max(axis=1)])


def _summaries(
    given: Summaries, extra: list[str], weights: Floats
) -> dict[str, Callable[[Floats], Floats]]:
    """Return functions that sum up each row of an array of traces."""
    built_in: dict[str, Callable[[Floats], Floats]] = {
        "mean": lambda traces: np.abs(traces).mean(axis=1),
        "max": lambda traces: np.abs(traces).max(axis=1),
        "weighted": lambda traces: np.abs(traces) @ ratio(weights, weights.sum(), np.nan),
    }
    listed = given.items() if isinstance(given, Mapping) else [("", fn) for fn in as_list(given)]
    found: dict[str, Callable[[Floats], Floats]] = {}
    for i, (label, each) in enumerate([*listed, *((name, name) for name in extra)], start=1):
        if callable(each):
            name = getattr(each, "__name__", "<lambda>")
            name = f"function {i}" if name == "<lambda>" else name
            found[label or name] = partial(np.apply_along_axis, each, 1)
        elif isinstance(each, str) and each in built_in:
            found[label or each] = built_in[each]
        else:
            raise MstateError(f"There is no summary {each!r}. {did_you_mean(each, SUMMARIES)}")
    return found
