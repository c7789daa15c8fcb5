"""Stacking the landmark data sets into one history, with covariates frozen at each landmark."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...compute.orders import opens_run
from ...core.aliases import PerRow
from ...core.arrays import Ints
from ...core.errors import MstateError, listing, refuse_if_large, warn
from ...core.tables import is_numeric, vector
from ...core.times import is_after
from ...prediction.structure import ENTRY_TIME
from ...prepare.history import History
from ...prepare.landmarks import under_way
from .known import Measurements
from .sets import LANDMARK, Sets


@dataclass(frozen=True)
class Stack:
    """The stacked ``history``. Each row is cut from one of the ``rows`` of the ``source``.

    ``baseline`` numbers each row's baseline.
    """

    source: History
    history: History
    rows: Ints
    baseline: Ints

    @classmethod
    def of(cls, source: History, sets: Sets, covariates: Sequence[str]) -> "Stack":
        if LANDMARK in covariates and LANDMARK in source.data.columns:
            raise MstateError(f"{LANDMARK} stands for the landmark. Rename the data's own column.")
        measured = Measurements(source, [name for name in covariates if name != LANDMARK])
        rows, states, tables, total = [], [], [], 0
        for s in sets.landmarks:
            own, state = _rows_in_window(source, sets, s)
            total += len(own)
            remedy = "Use fewer landmarks, or a shorter window."
            refuse_if_large("The stacked data", total * (len(covariates) + 30), remedy)
            rows.append(own)
            states.append(state)
            tables.append(measured.at(s, source.subject[own]).assign(**{LANDMARK: s}))
        chosen, table = np.concatenate(rows), pd.concat(tables, ignore_index=True)
        history = _cut(source, chosen, table, sets.window)
        _warn_of_foresight(history, covariates)
        landmark, graph = table[LANDMARK].to_numpy(), source.tmat.graph
        baseline = sets.baseline_of(landmark, np.concatenate(states), graph)
        return cls(source, history, chosen, baseline)

    def sizes(self, rows: Ints | slice = slice(None)) -> Ints:
        """Count each landmark's subjects who have any of some stacked rows."""
        landmark = pd.factorize(self.history.data[LANDMARK])[0]
        opens = opens_run(landmark) | opens_run(self.history.subject)
        is_counted = np.zeros(opens.sum(), dtype=bool)
        is_counted[np.cumsum(opens)[rows] - 1] = True
        return np.bincount(landmark[opens][is_counted], minlength=landmark[-1] + 1)

    def spread(self, given: PerRow | None, name: str) -> pd.Series | None:
        """Read a value per row of the source, and return one per stacked row."""
        return None if given is None else vector(given, self.source.data, name).iloc[self.rows]


def _rows_in_window(source: History, sets: Sets, s: float) -> tuple[Ints, Ints]:
    """Return a landmark's rows in order of subject and time, and their subjects' states at s."""
    stays, end = source.stays, s + sets.window
    present = under_way(stays, s) & np.isin(stays.state, sets.states)
    if not present.any():
        names = listing(source.tmat.states[a] for a in sets.states)
        raise MstateError(f"Nobody is under observation in {names} at the landmark {s:g}.")
    who = pd.Index(stays.subject[present]).get_indexer(source.subject)
    begun = is_after(end, source.start) | ~is_after(source.stop, end)
    inside = (who >= 0) & is_after(source.stop, s) & begun
    rows = source.in_order(np.arange(len(who)))[source.in_order(inside)]
    return rows, stays.state[present][who[rows]]


def _cut(source: History, rows: Ints, table: pd.DataFrame, window: float) -> History:
    """Cut some rows to the windows of their landmarks."""
    s = table[LANDMARK].to_numpy()
    # With no time of entry after the landmark to go by, no column is taken for one.
    table = table if ENTRY_TIME in table.columns else table.assign(**{ENTRY_TIME: 0.0})
    return History(
        data=table.set_axis(source.data.index[rows]),
        tmat=source.tmat,
        subject=source.subject[rows],
        origin=source.origin[rows],
        transition=source.transition[rows],
        start=np.maximum(source.start[rows], s),
        stop=np.minimum(source.stop[rows], s + window),
        event=source.event[rows] & ~is_after(source.stop[rows], s + window),
        order=None,
        opens=opens_run(source.stay_of_row[rows]) | opens_run(pd.factorize(s)[0]),
        broken=source.broken[rows],
    )


def _warn_of_foresight(history: History, covariates: Sequence[str]) -> None:
    """Warn of a column that, at the landmark, holds the time of a move that is yet to come."""
    moves = np.flatnonzero(history.event)
    for name in covariates:
        if name in (LANDMARK, ENTRY_TIME) or not is_numeric(history.data[name]):
            continue
        values = history.data[name].iloc[moves].to_numpy(dtype=float, na_value=np.nan)
        foretold = np.isclose(values, history.stop[moves], rtol=1e-6, atol=0)
        for k in np.unique(history.transition[moves[foretold]]):
            own = history.transition[moves] == k
            if foretold[own].mean() > 0.8 and len(np.unique(values[own & foretold])) > 3:
                warn(
                    f"Column {name!r} holds the time of {history.tmat.graph.labels[k]}, which is "
                    "not yet known at the landmark, so the model sees the future. Leave it out."
                )
                break
