"""Reading visits: who was seen when, in which state or set of states, and with what covariates."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...compute.grids import time_grid
from ...compute.orders import codes_as_met, opens_run, order_within
from ...core.aliases import Level, PerRow, States
from ...core.arrays import Bools, Floats, Ints
from ...core.errors import MstateError, count, show
from ...core.tables import (
    Subjects,
    column,
    factor_codes,
    level_name,
    level_numbers,
    numbers,
    require,
    vector,
)
from ...formulas.design import Design, columns_read, design_matrix, offset_of
from ...formulas.rows import LeftOut, Rows
from ...formulas.scope import Scope
from ...formulas.syntax import Formula
from ...prediction.structure import Structure
from ...prepare.columns import read_ids, read_states
from ...states.matrix import TransitionMatrix
from ..multistate.effects import Effects
from .visits import Visits, latest, require_possible


@dataclass(frozen=True)
class Panel:
    """Visits with the form of their model, and what to say about the rows that were read."""

    visits: Visits
    subjects: Subjects
    structure: Structure
    has_clusters: bool
    left_out: LeftOut
    notes: tuple[str, ...]


def read_panel(
    data: pd.DataFrame,
    tmat: TransitionMatrix,
    formula: Formula,
    effects: Effects,
    columns: tuple[PerRow, PerRow, PerRow],
    exact: Bools,
    censored: Mapping[Level, States],
    weights: PerRow | None,
    cluster: PerRow | None,
) -> Panel:
    """Sort, check and code the visits. ``columns`` gives their id, time and state."""
    ids = read_ids(columns[0], data)
    subjects, subject = Subjects(ids), codes_as_met(ids)
    time = _read_times(vector(columns[1], data, "time"), subjects)
    seen = _read_seen(vector(columns[2], data, "state"), tmat, exact, censored, subjects)
    is_known = seen.sum(axis=1) == 1

    order, expressions = order_within(subject, time), [*effects.expressions(), *formula.offsets]
    filled, is_carried = _carried_forward(data, columns_read(expressions), subject, order, time)
    rows = Rows(scope := Scope(filled, subjects=subjects), None, weights)
    clusters = rows.read_clusters(cluster, formula)
    rows.drop(np.isnan(time) | ~seen.any(axis=1))
    for name, given in (("weights", weights), ("cluster", clusters)):
        if given is not None:
            _require_constant(name, vector(given, data, name), subject, subjects)
    lacks = np.zeros(len(data), dtype=bool)
    for expression in expressions:
        if (missing := scope.missing(expression)) is not None:
            lacks |= missing
    order = order[rows.used[order]]
    is_early = _precedes(~lacks[order], subject[order])
    rows.drop(_marked(order[is_early], len(data)))
    left_out, order = rows.left_out, order[~is_early]

    order = _without_repeats(
        order, subject, time, seen, filled[columns_read(expressions)], subjects
    )
    order, notes = _informative(order, subject, is_known)
    starts = _marked(order[:-1][np.diff(subject[order]) == 0], len(data))
    _require_covariates(expressions, scope, starts)
    if carried := int((is_carried & starts).sum()):
        notes.append(
            f"Missing covariates take their last measured values in {count(carried, 'row')}"
        )

    structure = _structure(tmat, formula, effects, scope, starts, time[order])
    offset = offset_of(formula.offsets, scope)
    visits = Visits(
        subject=subject[order],
        time=time[order],
        state=np.where(is_known, seen.argmax(axis=1), -1)[order],
        seen=seen[order],
        values=design_matrix(structure.design.columns, scope).T[:, order],
        offset=np.zeros(len(order)) if offset is None else offset[order],
        weight=np.ones(len(order)) if rows.weights is None else rows.weights[order],
        unit=codes_as_met((subject if clusters is None else clusters)[order]),
    )
    require_possible(visits, tmat.graph, exact, subjects := subjects.take(order))
    return Panel(visits, subjects, structure, clusters is not None, left_out, tuple(notes))


def _marked(rows: Ints, n: int) -> Bools:
    return np.bincount(rows, minlength=n) > 0


def _precedes(is_marked: Bools, subject: Ints) -> Bools:
    """Mark the rows that come before any marked row of their subject."""
    return latest(is_marked) < latest(opens_run(subject))


def _read_times(values: pd.Series, subjects: Subjects) -> Floats:
    """Read times, making equal those that differ only by rounding."""
    time = numbers(values, subjects).copy()
    require(~np.isinf(time), values, "finite times", subjects)
    if (is_given := ~np.isnan(time)).any():
        grid, (place,) = time_grid(time[is_given])
        time[is_given] = grid[place]
    return time


def _read_seen(
    values: pd.Series,
    tmat: TransitionMatrix,
    exact: Bools,
    censored: Mapping[Level, States],
    subjects: Subjects,
) -> Bools:
    """Return visits × states: which states each row allows. A missing state allows none."""
    graph, (level_codes, levels) = tmat.graph, factor_codes(values)
    state = read_states(values, tmat, subjects, [*censored, None], sure=True)
    seen = state[:, None] == np.arange(len(exact))
    taken = {_spelling(name) for name in graph.states}
    if level_numbers(graph.states) is None:
        taken |= {str(number + 1) for number in range(len(exact))}
    for code, states in censored.items():
        members = _marked(np.array(graph.positions(states), dtype=np.int64), len(exact))
        if members.sum() < 2 or _spelling(code) in taken:
            raise MstateError(
                "censored= takes codes that are not states, each with two or more states, as in "
                f"{{'alive': ['well', 'ill']}}; it has {show(code)}: {show(states)}."
            )
        if (certain := members & exact & graph.is_absorbing).any():
            raise MstateError(
                f"censored= lets {show(code)} stand for {graph.states[certain.argmax()]!r}, but "
                "exact= says that every entry into that state is seen. Take it out of one of them."
            )
        is_code = [_spelling(level) == _spelling(code) for level in levels]
        seen[np.array([*is_code, False])[level_codes]] = members
    return seen


def _spelling(level: Level) -> str:
    """Write a code so that 99, 99.0 and '99' are the same."""
    number = level_numbers([level])
    return level_name(level if number is None else float(number[0]))


def _carried_forward(
    data: pd.DataFrame, names: list[str], subject: Ints, order: Ints, time: Floats
) -> tuple[pd.DataFrame, Bools]:
    """Fill missing covariates with the subject's last measured ones, and mark the rows filled."""
    filled, is_carried = pd.DataFrame(data).copy(deep=False), np.zeros(len(data), dtype=bool)
    order = order[~np.isnan(time[order])]
    for name in names:
        if (is_measured := column(data, name).notna().to_numpy()[order]).all():
            continue
        is_gap, source = (
            ~is_measured & ~_precedes(is_measured, subject[order]),
            np.arange(len(data)),
        )
        source[order[is_gap]] = order[latest(is_measured)[is_gap]]
        filled[name] = data[name].array.take(source)
        is_carried[order[is_gap]] = True
    return filled, is_carried


def _require_constant(name: str, values: pd.Series, subject: Ints, subjects: Subjects) -> None:
    """Refuse a weight or cluster that changes, or goes missing, within a subject."""
    codes = codes_as_met(values)
    one_of_own = np.empty(subject.max() + 1, dtype=np.int64)
    one_of_own[subject] = codes
    if (differs := codes != one_of_own[subject]).any():
        raise MstateError(
            f"{name} must be the same in all of a subject's rows, but is not for "
            f"{subjects.name(differs)}. Give every row the subject's value."
        )


def _without_repeats(
    order: Ints,
    subject: Ints,
    time: Floats,
    seen: Bools,
    covariates: pd.DataFrame,
    subjects: Subjects,
) -> Ints:
    """Keep one of some rows that say the same about one time, and refuse rows that disagree."""
    repeats = 1 + np.flatnonzero((np.diff(subject[order]) == 0) & (np.diff(time[order]) == 0))
    one, other = order[repeats - 1], order[repeats]
    if (differs := (seen[one] != seen[other]).any(axis=1)).any():
        raise MstateError(
            f"There are two states at one time for {subjects.name(one[differs])}, first at "
            f"{time[one[differs][0]]:g}. Keep one of the rows, or move the earlier state a little "
            "back in time."
        )
    for name, values in covariates.items() if len(repeats) else ():
        codes = codes_as_met(values)
        if (differs := codes[one] != codes[other]).any():
            raise MstateError(
                f"Column {name!r} has two values at one time for {subjects.name(one[differs])}. "
                "Keep one of the rows."
            )
    return np.delete(order, repeats)


def _informative(order: Ints, subject: Ints, is_known: Bools) -> tuple[Ints, list[str]]:
    """Start each subject at the first known state, and keep those who are seen after it."""
    is_early = _precedes(is_known[order], subject[order])
    order = order[~is_early]
    is_alone = np.bincount(subject[order])[subject[order]] == 1
    if is_alone.all():
        raise MstateError(
            "No subject is seen again after a known state, so there is nothing to estimate. The "
            "data need a row per visit, with id= naming the subject."
        )
    reasons = [
        (is_early.sum(), "row", "before the subject's first known state"),
        (is_alone.sum(), "subject", "seen only once"),
    ]
    notes = [f"Left out: {count(n, noun)} {reason}" for n, noun, reason in reasons if n]
    return order[~is_alone], notes


def _require_covariates(expressions: Iterable[str], scope: Scope, starts: Bools) -> None:
    for expression in expressions:
        scope.require_finite(expression, starts)
        if (missing := scope.missing(expression)) is not None and (missing & starts).any():
            raise MstateError(
                f"{expression} has no value at some later visits of "
                f"{scope.subjects.name(missing & starts)}, though its columns have. Mend these, or "
                "make them missing to use the last measured values."
            )


def _structure(
    tmat: TransitionMatrix,
    formula: Formula,
    effects: Effects,
    scope: Scope,
    starts: Bools,
    times: Floats,
) -> Structure:
    coefficients = tuple(effects.coefficients(scope, starts))
    columns = tuple(dict.fromkeys(each.column for each in coefficients))
    return Structure(
        tmat=tmat,
        clock="forward",
        design=Design(columns, (), formula.offsets, scope.memory),
        coefficients=coefficients,
        baseline=tuple(range(tmat.n_transitions)),
        entry=((),) * tmat.n_transitions,
        strata=(),
        follow_up=(float(times.max()),),
        first_entry=(float(times.min()),),
        form="exponential",
    )
