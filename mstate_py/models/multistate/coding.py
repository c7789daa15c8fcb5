"""Coding long data for a model of every transition: its rows, columns, times and structure."""

from dataclasses import dataclass, replace

import numpy as np

from ...compute.grids import time_grid
from ...compute.orders import group_rows
from ...core.aliases import PerRow
from ...core.arrays import Bools, Floats, Ints
from ...core.errors import MstateError, listing, one_of
from ...core.times import tolerance
from ...cox.layout import FollowUp
from ...formulas.design import Design, columns_read, design_values, offset_of, penalties_of
from ...formulas.penalties import Penalty
from ...formulas.sample import LeftOut, Rows
from ...formulas.scope import Scope
from ...formulas.syntax import Formula, parse_formula
from ...prediction.structure import ENTRY_TIME, Structure
from ...prepare.history import History
from ...states.msdata import LONG_COLUMNS
from .effects import Effects, refuse_random_terms
from .entry import entry_columns, warn_of_doubtful_entry
from .strata import code_strata


@dataclass(frozen=True)
class Coded:
    """Each transition's ``rows``, and the ``values`` of the design. Arrays cover every row."""

    formula: str
    history: History
    structure: Structure
    follow: FollowUp
    rows: list[Ints]
    values: list[Floats]
    clusters: Ints | None
    left_out: LeftOut
    events: tuple[int, ...]
    penalties: tuple[Penalty, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(each.label(each.column.name) for each in self.structure.coefficients)

    def structure_given(self, estimated: Bools) -> Structure:
        """Note the effects that are unknown because their column is all zero, despite events."""
        structure, unseen = self.structure, []
        for j in np.flatnonzero(~estimated[: len(structure.coefficients)]).tolist():
            rows = np.concatenate([self.rows[k] for k in structure.coefficients[j].transitions])
            if (
                self.follow.event[rows].any()
                and not self.values[structure.column_of[j]][rows].any()
            ):
                unseen.append(j)
        return replace(structure, unseen=tuple(unseen))


def read_formula(formula: str, history: History, caller: str, special: bool = False) -> Formula:
    """Parse a right side, in which a dot stands for the patients' own columns."""
    own = [name for name in history.data.columns if name not in (*LONG_COLUMNS, ENTRY_TIME)]
    if (parsed := parse_formula(formula, own, special)).response:
        raise MstateError(
            f"{caller} does not take a left side in its formula {parsed.text!r}. Long data hold "
            "their own times and events; give only the right side, such as 'age + sex'."
        )
    return refuse_random_terms(parsed)


def code_transitions(
    history: History,
    formula: Formula,
    effects: Effects,
    clock: str,
    weights: PerRow | None,
    cluster: PerRow | None,
    incomplete: Bools | None = None,
) -> Coded:
    """Choose the rows that each transition can use, less any ``incomplete``, and code them."""
    one_of("clock", clock, ("forward", "reset"))
    rows = _complete_rows(history, formula, effects, weights)
    rows.drop(incomplete)
    clusters, scope = rows.read_clusters(cluster, formula), rows.scope
    follow = _follow_up(history, rows, clock, formula)
    left_out, everything = rows.left_out, rows.used.all()
    transition = history.transition if everything else np.where(rows.used, history.transition, -1)
    by_transition = group_rows(transition + 1, history.tmat.n_transitions + 1)[1:]
    events = tuple(int(np.count_nonzero(history.event[own])) for own in by_transition)
    if not any(events):
        raise MstateError("The rows used have no events, so there is nothing to estimate.")

    coefficients = tuple(effects.coefficients(scope, None if everything else rows.used))
    columns = tuple(dict.fromkeys(each.column for each in coefficients))
    strata = code_strata(history, scope, rows.used, formula.strata, effects.strata(formula.strata))
    follow, each_rows = replace(follow, stratum=strata.codes), list(enumerate(by_transition))
    structure = Structure(
        tmat=history.tmat,
        clock=clock,
        design=Design(columns, strata.expressions, formula.offsets, scope.memory),
        coefficients=coefficients,
        baseline=tuple(effects.baseline[k] if len(own) else -1 for k, own in each_rows),
        entry=tuple(
            entry_columns(history, scope, effects.terms[k], k, own) for k, own in each_rows
        ),
        strata=strata.labels,
        follow_up=strata.follow_up,
        first_entry=strata.first_entry * (clock == "forward"),
        own_strata=strata.own,
    )
    values = design_values(columns, scope)
    warn_of_doubtful_entry(history, structure, values, by_transition)
    return Coded(
        formula.text,
        history,
        structure,
        follow,
        by_transition,
        values,
        clusters,
        left_out,
        events,
        _penalties(structure, scope),
    )


def _penalties(structure: Structure, scope: Scope) -> tuple[Penalty, ...]:
    """Give each ridge() and pspline() a penalty for each transition, or set that shares it."""
    coefficients, found = structure.coefficients, []
    for transitions in dict.fromkeys(each.transitions for each in coefficients):
        own = np.flatnonzero([each.transitions == transitions for each in coefficients])
        for penalty in penalties_of([coefficients[j].column for j in own], scope):
            term = coefficients[own[0]].label(penalty.term)
            found.append(replace(penalty, term=term, columns=own[penalty.columns]))
    return tuple(found)


def _complete_rows(
    history: History, formula: Formula, effects: Effects, weights: PerRow | None
) -> Rows:
    scope, users = Scope(history.data), effects.expressions()
    everywhere = [*formula.strata, *formula.offsets]
    own_strata = [expression for own in effects.strata() for expression in own]
    refused = {*LONG_COLUMNS, ENTRY_TIME} & set(columns_read([*everywhere, *own_strata]))
    refused |= set(LONG_COLUMNS) & set(columns_read(users)) - {"Tstart"}
    if refused := refused - {"id"}:
        raise MstateError(
            f"{listing(sorted(refused))} describes a row of long data, not a patient. Transitions "
            "have their own effects and baselines already; see only=, common= and proportional=."
        )
    if ENTRY_TIME in columns_read(users):
        scope.extra[ENTRY_TIME] = history.entry
    if any(len(own) < history.tmat.n_transitions for own in users.values()):
        for expression in everywhere:
            scope.learn_on(expression, np.ones(len(history.data), dtype=bool))
        for expression, transitions in users.items():
            scope.learn_on(expression, np.isin(history.transition, transitions))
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
    return FollowUp(
        grid=grid,
        start=start,
        stop=stop,
        event=history.event,
        weight=rows.weights,
        offset=offset_of(formula.offsets, rows.scope),
    )
