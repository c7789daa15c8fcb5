"""Finding the covariates that give away when a state was entered."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...core.arrays import Floats, Ints, ratio
from ...core.errors import MstateError, listing, warn
from ...core.tables import Subjects
from ...core.times import tolerance
from ...formulas.design import columns_read
from ...formulas.scope import Scope
from ...formulas.syntax import Term, quote
from ...formulas.values import Factor
from ...prediction.structure import ENTRY_TIME, Structure
from ...prepare.history import History

_MOST = 0.5
"""A column is the time of entry if over this share of the rows agree; tie_shift may move some."""
_ROWS_TO_LOOK_AT = 1000


def entry_columns(
    history: History, scope: Scope, terms: Sequence[Term], k: int, rows: Ints
) -> tuple[str, ...]:
    """Find the columns that, for transition k, hold the time at which its state was entered."""
    found, some = [], _some(history, k, rows)
    for name in columns_read(e for term in terms for e in term):
        if name == ENTRY_TIME or (len(some) and _equals_entry(history, scope, name, some)):
            found.append(name)
        elif name == "Tstart":
            raise MstateError(
                f"Tstart changes within stays. For the time of entry, write {ENTRY_TIME}."
            )
    return tuple(found)


def _some(history: History, k: int, rows: Ints) -> Ints:
    """Pick evenly among a transition's rows, or none if no transition leads to its state."""
    graph = history.tmat.graph
    return (
        rows[:: len(rows) // _ROWS_TO_LOOK_AT + 1] if graph.origin[k] in graph.target else rows[:0]
    )


def _equals_entry(history: History, scope: Scope, name: str, rows: Ints) -> bool:
    if isinstance(values := scope.value(quote(name)), Factor):
        return False
    values, slack = values[rows], 100 * tolerance(history.stop[rows])
    # The times of entry are worked out only for a column that passes a quick look.
    if (np.abs(values - history.start[rows]) <= slack).mean() < 0.02:
        return False
    entry = history.entry[rows]
    agrees = np.abs(values - entry) <= slack
    # Rows at time 0 agree with any column of mostly zeros, so they are no evidence.
    telling = agrees[entry != 0]
    return bool(agrees.all() and np.ptp(entry) > 0) or (
        len(np.unique(entry[agrees])) > 2 and min(agrees.mean(), telling.mean()) > _MOST
    )


def warn_of_doubtful_entry(
    history: History, structure: Structure, values: Sequence[Floats], rows: Sequence[Ints]
) -> None:
    """Warn where a prediction would need a time of entry that the model does not know to be one."""
    graph = history.tmat.graph
    for k, own in enumerate(structure.acting_on):
        columns = [structure.design.columns[j] for j in structure.column_of[own]]
        unknown = [j for j, column in enumerate(columns) if not structure.follows_entry(k, column)]
        if unknown and len(some := _some(history, k, rows[k])) > len(unknown) + 10:
            x = np.array([values[j][some] for j in structure.column_of[own][unknown]])
            if len(telling := _telling(history, some, x)):
                names = dict.fromkeys(columns[unknown[j]].term for j in telling)
                warn(
                    f"In the rows of {graph.labels[k]}, {listing(names, quote=False)} gives away "
                    f"when {graph.states[graph.origin[k]]!r} was entered. The model takes it to be "
                    "known from the start, so predictions from an earlier state would be wrong. "
                    f"Write it as a function of {ENTRY_TIME}, such as log({ENTRY_TIME}), in only=."
                )
    if not structure.is_markov and ENTRY_TIME not in history.data.columns:
        _warn_of_late_entry(history, structure)


def _telling(history: History, rows: Ints, x: Floats) -> Ints:
    """Find the columns that rise or fall with the time of entry, or that add up to it."""
    # A quick look at the rows' starts spares most fits from working out the times of entry.
    if _explained(_standardised(x), _standardised(history.start[rows]))[1] < 0.02:
        return np.zeros(0, dtype=np.int64)
    stays = history.stays
    is_later = ~stays.is_first[history.stay_of_row[rows]]
    if is_later.sum() <= len(x) + 10:
        return np.zeros(0, dtype=np.int64)
    x, entry = _standardised(x[:, is_later]), _standardised(history.entry[rows][is_later])
    ranks = _standardised(pd.DataFrame(np.vstack([entry, x]).T).rank().to_numpy().T)
    agreement, most = ranks[1:] @ ranks[0], np.sort(ranks[1:]) @ np.sort(ranks[0])
    is_monotone = (np.abs(agreement) > 0.97 * most) & (np.abs(agreement) * len(entry) ** 0.5 > 3.3)
    weights, share = _explained(x, entry)
    return np.flatnonzero(
        is_monotone if is_monotone.any() else (np.abs(weights) > 0.05) & (share > 0.995)
    )


def _explained(x: Floats, y: Floats) -> tuple[Floats, float]:
    """Regress y on the rows of x, all standardised. Returns the weights and R²."""
    weights = np.linalg.lstsq(x @ x.T, x @ y, rcond=1e-13)[0]
    return weights, float(weights @ x @ y)


def _standardised(values: Floats) -> Floats:
    """Give each row a mean of zero and a length of one."""
    centred = values - values.mean(axis=-1, keepdims=True)
    return ratio(centred, np.linalg.norm(centred, axis=-1, keepdims=True))


def _warn_of_late_entry(history: History, structure: Structure) -> None:
    graph, stays = history.tmat.graph, history.stays
    depends = [bool(names) or structure.clock == "reset" for names in structure.entry]
    is_late = stays.is_first & (stays.start > 0) & np.isin(stays.state, graph.origin[depends])
    if is_late.any():
        who = Subjects.of(history.data).name(history.first_rows[is_late])
        warn(
            f"Follow-up starts after time 0 for {who}, and that is taken for the time at which "
            "they entered their first state. If they were in it before, give the data a column "
            f"{ENTRY_TIME} with the time at which each row's state was entered; such a column also "
            "ends this warning."
        )
