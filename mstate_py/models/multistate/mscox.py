"""Fitting a Cox model to every transition of long data at once."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...compute.grids import time_grid
from ...compute.orders import group_rows
from ...compute.seeds import Seed, entropy_of
from ...core.arguments import public
from ...core.arrays import Bools, Floats, Ints
from ...core.errors import MstateError, listing, one_of
from ...core.times import tolerance
from ...cox.layout import FollowUp
from ...cox.likelihood import TIES
from ...cox.newton import Solution, maximise
from ...cox.residuals import FittedRows, robust_variance
from ...formulas.design import Design, columns_read, design_values, offset_of, strata_of
from ...formulas.sample import Rows
from ...formulas.scope import Scope
from ...formulas.syntax import Formula, parse_formula, quote
from ...formulas.values import Factor
from ...prediction.structure import ENTRY_TIME, Structure
from ...prepare.history import History, read_history
from ...states.matrix import TransitionMatrix
from ...states.msdata import LONG_COLUMNS
from .effects import Effects
from .model import FittedStates, MsCox
from .training import Replicates, Training, rates_of


@public
def mscox(
    formula: str,
    data: Any,
    ties: str = "efron",
    clock: str = "forward",
    only: Mapping[Any, Any] | None = None,
    common: Any = None,
    proportional: Any = None,
    same_baseline: Any = None,
    weights: Any = None,
    cluster: Any = None,
    *,
    robust: bool | None = None,
    trans: TransitionMatrix | None = None,
    seed: Seed = 0,
) -> MsCox:
    """Fit a multi-state Cox model. By default each transition has its own effects and baseline.

    A transition is given by number, as ``"PR -> RelDeath"``, or as ``("PR", "RelDeath")``. A row is
    left out only if a covariate of its own transition is missing.

    Parameters
    ----------
    formula : str
        A right side, such as ``"age + sex + strata(centre)"``, or ``"1"``.
    data : long data
    ties : 'efron' or 'breslow'
    clock : 'forward' or 'reset'
        Whether time runs from the start, or from the entry into the present state.
    only : dict
        Terms for some transitions alone: ``{3: "age + sex"}`` or ``{"age": [2, 3]}``. The name
        ``Tentry`` stands for the time at which the present state was entered. A column that equals
        that time in all of a transition's rows is recognised as such.
    common : terms, or a dict like ``only``
        Terms whose effect all transitions share, or those listed: ``{"age": [2, 3]}``.
    proportional, same_baseline : groups of transitions
        ``[[2, 3]]`` gives these one baseline: up to a fitted factor, or exactly.
    weights, cluster, robust
        As in ``coxph``.
    trans : TransitionMatrix
        Needed if the data carry none.
    seed : int
        For a model that is not Markov: fixes the bootstrap samples behind its intervals.

    Examples
    --------
    >>> long = ms.datasets.load("prothr").query("Tstop > Tstart")
    >>> ms.mscox("treat", long, proportional=[[2, 4]]).coef.round(2)
    term
    treatPrednisone.1   -0.26
    treatPrednisone.2   -0.28
    treatPrednisone.3    0.31
    treatPrednisone.4    0.17
    baseline.4           1.30
    Name: coef, dtype: float64
    """
    one_of("ties", ties, TIES)
    one_of("clock", clock, ("forward", "reset"))
    history = read_history(data, trans)
    tmat, frame = history.tmat, history.data
    parsed = parse_formula(
        formula, [name for name in frame.columns if name not in (*LONG_COLUMNS, ENTRY_TIME)]
    )
    parsed.without("mscox", "response")
    effects = Effects.read(parsed, tmat, only, common, proportional, same_baseline)
    rows = _complete_rows(history, parsed, effects, weights)
    clusters, scope = rows.read_clusters(cluster, parsed), rows.scope
    follow = _follow_up(history, rows, clock, parsed)
    left_out, everything = rows.left_out, rows.used.all()
    transition = history.transition if everything else np.where(rows.used, history.transition, -1)
    by_transition = group_rows(transition + 1, tmat.n_transitions + 1)[1:]

    coefficients = tuple(effects.coefficients(scope, None if everything else rows.used))
    columns = tuple(dict.fromkeys(each.column for each in coefficients))
    strata = strata_of(parsed.strata, scope)
    structure = Structure(
        tmat=tmat,
        clock=clock,
        design=Design(columns, parsed.strata, parsed.offsets, scope.memory),
        coefficients=coefficients,
        baseline=tuple(
            effects.baseline[k] if len(own) else -1 for k, own in enumerate(by_transition)
        ),
        entry=tuple(
            _entry_columns(history, scope, effects, k, own) for k, own in enumerate(by_transition)
        ),
        strata=() if strata is None else tuple(strata.labels),
        follow_up=_last_times(history, rows.used, follow.stratum),
    )
    unit = history.subject if clusters is None else clusters
    training = Training(structure, follow, by_transition, design_values(columns, scope), unit, ties)
    likelihood = training.likelihood()
    if not likelihood.events:
        raise MstateError("The rows used have no events, so there is nothing to estimate.")
    solution = maximise(likelihood, np.zeros(len(coefficients)), likelihood.events)
    names = tuple(each.label(each.column.name) for each in coefficients)
    solution.warn_of_trouble(names)
    structure = replace(structure, unseen=_unseen(training, solution))
    fitted = FittedRows(likelihood, frame.index, clusters, follow)
    kept = None if structure.is_markov else _for_bootstrap(training, structure, rows.used)
    return MsCox(
        formula=parsed.text,
        n=likelihood.size,
        n_events=sum(int(component.count.sum()) for component in likelihood.components),
        ties=ties,
        inner=FittedStates(
            left_out=left_out,
            names=names,
            terms=tuple(each.label(each.column.term) for each in coefficients),
            solution=solution,
            robust=robust_variance(fitted, solution, robust, history.subject),
            rows=fitted,
            rates=rates_of(structure, training.groups, likelihood, solution.beta, follow.weight),
            replicates=Replicates(kept, entropy_of(seed)),
        ),
    )


def _complete_rows(history: History, formula: Formula, effects: Effects, weights: Any) -> Rows:
    scope, users = Scope(history.data), effects.expressions()
    everywhere = [*formula.strata, *formula.offsets]
    refused = {*LONG_COLUMNS, ENTRY_TIME} & set(columns_read(everywhere))
    refused |= set(LONG_COLUMNS) & set(columns_read(users)) - {"Tstart"}
    if refused := refused - {"id"}:
        raise MstateError(
            f"{listing(sorted(refused))} describes a row of long data, not a patient. Transitions "
            "have their own effects and baselines already; see only=, common= and proportional=."
        )
    if ENTRY_TIME in columns_read(users):
        scope.extra[ENTRY_TIME] = history.entry
    rows = Rows(scope, None, weights)
    rows.drop_incomplete(everywhere)
    for expression, transitions in users.items():
        if scope.missing(expression) is not None:
            rows.drop_incomplete([expression], np.isin(history.transition, transitions))
    return rows


def _follow_up(history: History, rows: Rows, clock: str, formula: Formula) -> FollowUp:
    zero = history.entry if clock == "reset" else None
    if zero is None:
        grid, (start, stop) = time_grid(history.start, history.stop)
    else:
        if not (valid := zero <= history.start + tolerance(history.stop)).all():
            raise MstateError(
                f"{ENTRY_TIME} is missing or after Tstart for {rows.scope.subjects.name(~valid)}."
            )
        grid, (start, stop, at_entry) = time_grid(
            history.start - zero, history.stop - zero, np.zeros(1)
        )
        # As with Surv(time, status), a stay is at risk from its very start, time zero included.
        start[start <= at_entry] = -1
    rows.drop_empty(start >= stop, history.event)
    strata, offset = strata_of(formula.strata, rows.scope), offset_of(formula.offsets, rows.scope)
    return FollowUp(
        grid=grid,
        start=start,
        stop=stop,
        event=history.event,
        weight=rows.weights,
        offset=offset,
        stratum=None if strata is None else strata.codes,
    )


def _entry_columns(
    history: History, scope: Scope, effects: Effects, k: int, rows: Ints
) -> tuple[str, ...]:
    """Find the columns that, for transition k, hold the time at which its state was entered."""
    tmat, found = history.tmat, []
    for name in columns_read(e for term in effects.terms[k] for e in term):
        is_entered = tmat.graph.origin[k] in tmat.graph.target
        if name == ENTRY_TIME or (is_entered and _equals_entry(history, scope, name, rows)):
            found.append(name)
        elif name == "Tstart":
            raise MstateError(
                f"Tstart changes within stays. For the time of entry, write {ENTRY_TIME}."
            )
    return tuple(found)


def _equals_entry(history: History, scope: Scope, name: str, rows: Ints) -> bool:
    values, some = scope.value(quote(name)), rows[:200]
    if not len(rows) or isinstance(values, Factor):
        return False
    slack = 100 * tolerance(history.stop[some])
    # The entry times are worked out only for a column that passes a quick look.
    gaps = history.start[some] - values[some]
    if not gaps.min() >= -slack:
        return False
    entry = history.entry[rows]
    return bool((np.abs(values[rows] - entry) <= slack).all() and np.ptp(entry) > 0)


def _last_times(history: History, used: Bools, stratum: Ints | None) -> tuple[float, ...]:
    if stratum is None:
        return (float(history.stop.max(where=used, initial=-np.inf)),)
    last = pd.Series(history.stop[used]).groupby(stratum[used]).max()
    return tuple(last.reindex(range(stratum.max() + 1), fill_value=np.nan).tolist())


def _unseen(training: Training, solution: Solution) -> tuple[int, ...]:
    """Find effects that are unknown because their column is all zero, though there are events."""
    structure, found = training.structure, []
    for j in np.flatnonzero(~solution.active).tolist():
        rows = np.concatenate([training.rows[k] for k in structure.coefficients[j].transitions])
        if (
            training.follow.event[rows].any()
            and not training.values[structure.column_of[j]][rows].any()
        ):
            found.append(j)
    return tuple(found)


def _for_bootstrap(training: Training, structure: Structure, used: Bools) -> Training:
    """Keep a copy of the coded data, with the subjects or clusters in use numbered from 0."""
    unit = np.zeros(len(used), dtype=np.int64)
    unit[used] = np.unique(training.unit[used], return_inverse=True)[1]
    values: list[Floats] = [np.array(column) for column in training.values]
    return replace(training, structure=structure, values=values, unit=unit)
