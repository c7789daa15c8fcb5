"""Fitting a Markov model in continuous time to states that are seen at visits."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from ...core.aliases import Data, Level, PerRow, States, Times, Transition
from ...core.arguments import public
from ...core.arrays import Bools, Floats
from ...core.errors import MstateError, listing, warn
from ...core.tables import as_list, frame_with_rows
from ...core.times import read_times
from ...core.weights import are_sampling_weights, warn_of_few_clusters, weights_line
from ...cox.newton import Solution
from ...formulas.syntax import parse_formula
from ...prediction.structure import Structure
from ...states.graph import Graph
from ...states.matrix import Trans, as_tmat
from ..multistate.effects import Assignments, Effects
from ..parametric.fitted import coefficients_of
from .likelihood import Intervals, Layout, Likelihood
from .maximum import Maximum, crude_start, find_maximum
from .model import MsPanel, PanelFit
from .rates import PanelRates, all_cuts, periods_of, places
from .reading import Panel, read_panel

_MOST_PARAMETERS = 500


@public
def mspanel(
    formula: str,
    data: Data,
    trans: Trans,
    id: PerRow = "id",
    time: PerRow = "time",
    state: PerRow = "state",
    exact: States | None = None,
    cuts: Times | Mapping[Transition, Times] | None = None,
    *,
    censored: Mapping[Level, States] | None = None,
    only: Assignments | None = None,
    common: str | Iterable[str] | Assignments | None = None,
    weights: PerRow | None = None,
    cluster: PerRow | None = None,
    robust: bool | None = None,
) -> MsPanel:
    """Fit a Markov model in continuous time to states that are seen only at visits.

    It needs no starting values. The states are taken to be observed without error.

    Parameters
    ----------
    formula : str
        A right side, such as ``"age + sex"``, or ``"1"``. A covariate holds from its visit to the
        next, and where it is missing the subject's last measured value does.
    data : table
        A row per visit, in any order.
    trans : TransitionMatrix
        The moves that can happen in an instant. Several can happen between two visits.
    id, time, state : column names
        A state is given by name, or by number from 1.
    exact : states
        Those, such as death, for which every entry has a row at its very time. A row that repeats
        such a state is a visit during the same stay.
    cuts : times, or a dict of them by transition
        Where the intensities change. By default they are constant.
    censored : dict
        Codes in the column ``state`` that stand for any of some states, as in
        ``{"alive": ["well", "ill"]}``.
    only, common
        As in ``mscox``.
    weights, cluster, robust
        As in ``coxph``. A subject's rows must all have the same weight and cluster.

    Examples
    --------
    >>> visits = pd.DataFrame({"id": [1, 1, 1, 2, 2, 2], "time": [0, 1, 2, 0, 1, 2]})
    >>> visits["state"] = ["well", "well", "ill", "well", "well", "well"]
    >>> ms.mspanel("1", visits, {"well": ["ill"], "ill": []}).intensities().round(3)
       from   to  intensity     se  lower  upper
    0  well  ill      0.288  0.289   0.04  2.056
    """
    frame, tmat, columns = frame_with_rows(data), as_tmat(trans), (id, time, state)
    taken = [each for each in columns if isinstance(each, str)]
    parsed = parse_formula(formula, [name for name in frame.columns if name not in taken])
    effects = Effects.read(
        parsed.without("mspanel", "response", "strata"), tmat, only, common, None, None
    )
    is_exact = np.isin(range(len(tmat.states)), tmat.graph.positions(exact))
    own_cuts = _read_cuts(cuts, tmat.graph)
    panel = read_panel(
        frame, tmat, parsed, effects, columns, is_exact, censored or {}, weights, cluster
    )

    intervals = panel.visits.intervals(is_exact)
    likelihood = Likelihood(_layout(panel.structure, intervals, is_exact, own_cuts), intervals)
    start = _start(likelihood, panel, intervals, own_cuts)
    found = find_maximum(likelihood, start, len(panel.structure.coefficients))
    if (lost := likelihood.negligible(found.theta)).size:
        raise MstateError(
            f"The visits of {panel.subjects.name(panel.visits.ends[lost])} are so unlike the rest "
            "that their probability is too small to compute. Check their times and covariates."
        )

    given = None if weights is None else panel.visits.weight
    is_robust = panel.has_clusters or are_sampling_weights(given) if robust is None else robust
    inner = _fit(panel, likelihood, start, found, own_cuts, is_robust)
    exact_line = f"Entry times are known for: {listing(np.array(tmat.states)[is_exact], 20, False)}"
    notes = [weights_line(given, robust), exact_line * bool(is_exact.any())]
    inner = replace(inner, notes=(*filter(None, notes), *_report_trouble(inner, found)))
    inner = replace(inner, id_column=id) if isinstance(id, str) else inner
    return MsPanel(parsed.text, len(panel.visits.time), int(panel.visits.changes.sum()), inner)


def _read_cuts(
    given: Times | Mapping[Transition, Times] | None, graph: Graph
) -> tuple[Floats, ...]:
    """Return each transition's cuts, in order."""

    def read(times: Times | None) -> Floats:
        listed = as_list(times)
        return np.unique(read_times("cuts", listed)) if listed else np.zeros(0)

    if not isinstance(given, Mapping):
        return (read(given),) * len(graph.moves)
    own = {graph.transition(key): times for key, times in given.items()}
    if len(own) < len(given):
        raise MstateError("cuts= lists a transition twice.")
    return tuple(read(own.get(k)) for k in range(len(graph.moves)))


def _layout(
    structure: Structure, intervals: Intervals, exact: Bools, cuts: tuple[Floats, ...]
) -> Layout:
    place = places(structure, cuts)
    if place.max() >= _MOST_PARAMETERS:
        raise MstateError(
            f"The model has {place.max() + 1:,} parameters; the limit is {_MOST_PARAMETERS}. Use "
            "fewer cuts, or only= and common=."
        )
    values, weight = intervals.values, intervals.weight / len(intervals.weight)
    varies = np.ptp(values, axis=1) > 0
    centre = np.where(varies, values @ weight, values[:, 0])
    scale = np.where(varies, np.sqrt((values - centre[:, None]) ** 2 @ weight), 1.0)
    return Layout(structure.tmat.graph, exact, all_cuts(cuts), place, centre, scale)


def _start(
    likelihood: Likelihood, panel: Panel, intervals: Intervals, cuts: tuple[Floats, ...]
) -> Floats:
    """Return crude estimates, unless there is an intensity about which the visits say nothing."""
    if not (changes := panel.visits.changes.sum()):
        raise MstateError("No subject is seen to change state, so there is nothing to estimate.")
    log_rate = np.log(changes / (intervals.stop - intervals.start).sum()) - intervals.offset.mean()
    start, is_empty = crude_start(likelihood, len(panel.structure.coefficients), log_rate)
    if is_empty.any():
        raise MstateError(
            f"The data cannot determine the intensity of {_name(panel.structure, cuts, is_empty)}, "
            "since nobody can have been at risk of it. Take the transition out of the matrix"
            f"{', or move the cuts' * bool(len(likelihood.layout.cuts))}."
        )
    return start


def _fit(
    panel: Panel,
    likelihood: Likelihood,
    start: Floats,
    found: Maximum,
    cuts: tuple[Floats, ...],
    is_robust: bool,
) -> PanelFit:
    """Bring the maximum back to the data's own covariates and weights, with its variance."""
    visits, structure, layout = panel.visits, panel.structure, likelihood.layout
    p, ends = len(structure.coefficients), visits.ends
    scale = np.append(layout.scale[structure.column_of], np.ones(len(start) - p))
    mean_weight, scales = visits.weight[ends].mean(), np.outer(scale, scale)
    sigma = naive = found.variance() / scales / mean_weight
    if is_robust:
        scores = likelihood.unit_scores(found.theta, visits.unit[ends])
        sigma = found.variance(scores) / scales
        warn_of_few_clusters(len(scores))
    beta, loglik = found.theta / scale, (np.nan, float(found.totals.loglik * mean_weight))
    solution = Solution(
        beta, found.free, naive, loglik, np.nan, 0, found.converged, found.undetermined
    )
    structure = replace(structure, unseen=_unseen(structure, likelihood, start, found))
    centre = layout.centre[structure.column_of]
    return PanelFit(
        left_out=panel.left_out,
        names=tuple(each.label(each.column.name) for each in structure.coefficients),
        terms=tuple(each.label(each.column.term) for each in structure.coefficients),
        solution=coefficients_of(solution, p),
        robust=sigma[:p, :p] if is_robust else None,
        rows=None,
        rates=PanelRates(structure=structure, beta=beta, centre=centre, cuts=cuts),
        sigma=sigma,
        n_parameters=int(found.free[:p].sum()) + len(beta) - p,
        visits=visits,
        row_notes=panel.notes,
        n_subjects=int(visits.opens.sum()),
        mean_offset=float(np.average(visits.offset[ends - 1], weights=visits.weight[ends])),
    )


def _unseen(
    structure: Structure, likelihood: Likelihood, start: Floats, found: Maximum
) -> tuple[int, ...]:
    """List the coefficients whose column is zero for all who are at risk of moves that happen."""
    aliased, layout = np.flatnonzero(~found.free[: len(structure.coefficients)]), likelihood.layout
    if not aliased.size:
        return ()
    hazard, unseen = likelihood.totals(np.where(found.free, start, found.theta)).hazard, []
    for j in aliased.tolist():
        periods = layout.place[list(structure.coefficients[j].transitions), len(layout.centre) :]
        total, own = hazard[np.unique(periods)].sum(), structure.column_of[j]
        mean_times_total = hazard[j] + total * layout.centre[own] / layout.scale[own]
        if abs(mean_times_total) < 1e-9 * total:
            unseen.append(j)
    return tuple(unseen)


def _name(structure: Structure, cuts: tuple[Floats, ...], chosen: Bools) -> str:
    """Name some intensities by their transitions and periods."""
    names = [
        structure.tmat.graph.labels[k]
        + f" after {start:g}" * bool(start > -np.inf)
        + f" until {stop:g}" * bool(stop < np.inf)
        for k, start, stop in zip(*(each[chosen] for each in periods_of(cuts)), strict=True)
    ]
    return listing(names, 10, False)


def _report_trouble(inner: PanelFit, found: Maximum) -> list[str]:
    """Warn of what the data leave open, and return lines that say so in the printout."""
    structure, cuts, notes = inner.rates.structure, inner.rates.cuts, []
    infinite = [structure.coefficients[j] for j in np.flatnonzero(inner.solution.infinite)]
    if not found.converged:
        warn("The fit did not converge. Try fewer transitions, cuts or covariates.")
        notes.append("The fit did not converge")
    if inner.rates.is_zero.any():
        names = _name(structure, cuts, inner.rates.is_zero)
        warn(
            f"The intensity of {names} is estimated to be zero: the visits are best explained "
            "without that move. It has no standard error, and other intervals take it as known. "
            "Take the transition out of the matrix, or give it fewer cuts."
        )
        notes.append(f"Estimated to be zero: {names}")
    if infinite:
        labels = structure.tmat.graph.labels
        effects = [
            f"{each.column.name} on {', '.join(labels[k] for k in each.transitions)}"
            for each in infinite
        ]
        warn(
            f"The data cannot determine the effect of {listing(effects, 10, False)}: the "
            "likelihood is level or keeps rising with it, as when a group makes no such moves. Its "
            "estimate, standard error and test mean nothing. Merge levels, or use only= or common=."
        )
    explained = [k for each in infinite for k in each.transitions]
    is_open = found.undetermined[len(inner.names) :] & ~np.isin(periods_of(cuts)[0], explained)
    if is_open.any():
        names = _name(structure, cuts, is_open)
        warn(
            f"The data cannot determine the intensity of {names}: the likelihood is level or keeps "
            "rising with it, as when a state is never seen or visits are far apart for such quick "
            "moves. Its estimate means nothing. Merge states, or drop transitions or cuts."
        )
        notes.append(f"Not determined by the data: {names}")
    return notes
