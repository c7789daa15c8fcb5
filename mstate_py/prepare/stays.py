"""A row per stay, as the etm and survival packages hold histories, to long data and back."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..compute.orders import opens_run, order_within
from ..compute.picking import take, take_columns
from ..core.aliases import Data, Level, PerRow, Time
from ..core.arguments import public
from ..core.arrays import Bools, Floats, Ints
from ..core.errors import MstateError, listing, warn
from ..core.tables import Subjects, as_list, column, frame_with_rows, level_name, require, vector
from ..core.times import tolerance
from ..states.graph import FIRST
from ..states.matrix import CENSORED, Trans, TransitionMatrix, as_tmat
from ..states.msdata import LONG_COLUMNS, MsData
from .columns import Calendar, Origin, id_order, read_ids, read_states
from .history import History, Stays, inspect_history, read_history
from .long import Keep, build_long, kept_columns
from .ties import settle_ties

_USUAL_NAMES = {
    "start": ("Tstart", "tstart", "start", "entry"),
    "stop": ("Tstop", "tstop", "stop", "exit"),
}


@public
def from_stays(
    data: Data,
    trans: Trans,
    id: PerRow = "id",
    start: PerRow | None = None,
    stop: PerRow | None = None,
    from_: PerRow | None = None,
    to: PerRow = "to",
    censored: Level | Iterable[Level | None] | None = 0,
    keep: Keep | None = None,
    *,
    tie_shift: Time | None = None,
    origin: Origin | None = None,
    unit: str | None = None,
) -> MsData:
    """Turn a row per stay into long data. Cycles, late entry and any starting state are allowed.

    A stay may be split into several rows, as ``tmerge`` does for a covariate that changes: all
    but its last row then end as censored, or in the state that the subject is already in.

    Parameters
    ----------
    id, to : column names
        The subject, and the state entered at ``stop``, by name or by number from 1.
    start, stop : column names
        By default the first found of Tstart, tstart, start and entry, and of Tstop, tstop, stop
        and exit. Data in the layout of R's etm with only a column ``time`` start at 0.
    from_ : column name or state
        The state during the stay; by default the column 'from'. Given one state, or without such
        a column, subjects start there (or in state 1) and follow their moves.
    censored : value or list
        What ``to`` holds when no state is entered: 0 by default, 'cens' in etm's layout, or None
        for a missing value.
    keep : column names
        Covariates to carry along; they may differ between rows.
    tie_shift, origin, unit
        As in ``msprep``.

    Examples
    --------
    >>> tmat = ms.TransitionMatrix({"well": ["ill"], "ill": ["well"]})
    >>> stays = pd.DataFrame({"id": 1, "start": [0, 2, 5], "stop": [2, 5, 9], "to": [2, 1, 0]})
    >>> ms.from_stays(stays, tmat)
       id  from  to  trans  Tstart  Tstop  time  status
    0   1     1   2      1     0.0    2.0   2.0       1
    1   1     2   1      2     2.0    5.0   3.0       1
    2   1     1   2      1     5.0    9.0   4.0       0
    """
    tmat, data = as_tmat(trans), frame_with_rows(data)
    ids = read_ids(id, data)
    subjects = Subjects(ids)
    codes: list[Level | None] = [None] if censored is None else as_list(censored)
    if clashes := [code for code in codes if level_name(code) in tmat.states]:
        raise MstateError(f"{listing(clashes)} is a state. Name the censoring code with censored=.")
    calendar = Calendar.of(origin, unit, data, subjects)
    begin, end = _read_span(start, stop, data, calendar)
    keys = id_order(ids)
    order = order_of_stays(keys, begin, end)
    first = opens_run(keys[order])
    end = end[order]
    begin = np.where(first, 0.0, np.roll(end, 1)) if begin is None else begin[order]
    end = np.where(np.abs(end - begin) <= tolerance(end), begin, end)
    if from_ is None:
        from_ = "from" if "from" in data.columns else FIRST
    has_states = from_ in data.columns if isinstance(from_, str) else np.iterable(from_)
    # The states that are left settle how numbers are meant, as does a first state never entered.
    entered = vector(to, data, "to")
    sure = has_states or (0 not in tmat.graph.target and bool(entered.isin([1]).any()))
    target = read_states(entered, tmat, subjects, codes, sure)[order]
    if has_states:
        state = read_states(vector(from_, data, "from"), tmat, subjects)[order]
    else:
        if isinstance(from_, str) and from_ not in tmat.states:
            column(data, from_)
        state = follow_moves(first, target, tmat.graph.state(from_))
    repeated = target == state
    target[repeated] = CENSORED
    stays = Stays(order, state, target, begin, end)
    # Stays of length zero that share a time may have come in any order.
    if (in_turn := check_stays(stays, ids, tmat).order) is not None:
        stays = stays.take(in_turn)
    if repeated.any():
        _warn_of_visits(state[repeated], subjects.name(order[repeated]), tmat)
    stays = settle_ties(stays, first, calendar.length("tie_shift", tie_shift), subjects)
    return build_long(stays, ids, kept_columns(keep, data, data.index), tmat)


def _warn_of_visits(states: Ints, who: str, tmat: TransitionMatrix) -> None:
    moves = listing(f"{tmat.states[each]} -> {tmat.states[each]}" for each in np.unique(states))
    warn(
        f"A row ends in the state that it is in ({moves}) for {who}. This is read as a visit at "
        "which nothing changed. If so, give such rows the code for censoring; if to= names a "
        "status, recode that as the state entered."
    )


def order_of_stays(keys: Ints, begin: Floats | None, end: Floats) -> Ints:
    """Sort rows by subject and time, unless they come that way."""
    later = np.diff(end if begin is None else begin) > 0
    if ((keys[1:] > keys[:-1]) | ((keys[1:] == keys[:-1]) & later)).all():
        return np.arange(len(keys))
    return order_within(keys, end) if begin is None else order_within(keys, begin, end)


def _read_span(
    start: PerRow | None, stop: PerRow | None, data: pd.DataFrame, calendar: Calendar
) -> tuple[Floats | None, Floats]:
    def read(name: str, given: PerRow | None) -> Floats:
        usual = [label for label in _USUAL_NAMES[name] if label in data.columns]
        if given is None and not usual:
            raise MstateError(f"Name the column with each stay's {name} time as {name}=.")
        values = vector(usual[0] if given is None else given, data, name)
        times = calendar.read(values)
        require(np.isfinite(times), values, "finite times", calendar.subjects)
        return times

    usual = {label for labels in _USUAL_NAMES.values() for label in labels}
    if start is None and stop is None and "time" in data and usual.isdisjoint(data.columns):
        return None, read("stop", "time")
    return read("start", start), read("stop", stop)


def follow_moves(first: Bools, to: Ints, initial: Ints | int) -> Ints:
    """Return the state during each of some sorted rows, from the moves that end earlier rows."""
    entered = np.where(first, initial, np.roll(to, 1))
    return entered[np.maximum.accumulate(np.where(entered == CENSORED, 0, np.arange(len(to))))]


def check_stays(stays: Stays, ids: pd.Series, tmat: TransitionMatrix, waived: int = 0) -> History:
    """Put stays through the validator, as one long row each."""
    some_exit = np.argmax(tmat.graph.numbers >= 0, axis=1)
    rows = {
        "id": take(ids, stays.subject),
        "from": stays.state + 1,
        "to": np.where(stays.to == CENSORED, some_exit[stays.state], stays.to) + 1,
        "Tstart": stays.start,
        "Tstop": stays.stop,
        "status": (stays.to != CENSORED).astype(np.int64),
    }
    return inspect_history(pd.DataFrame(rows, copy=False), tmat).checked("", waived)


@public
def to_stays(
    long: Data,
    keep: str | Iterable[str] | None = None,
    *,
    censored: Level | None = 0,
    trans: Trans | None = None,
) -> pd.DataFrame:
    """Return a row per stay: id, from, to, Tstart, Tstop and the covariates.

    The rows of a split stay are joined, except where a kept covariate changes.

    Parameters
    ----------
    keep : column names
        By default every covariate, leaving out those that differ between the transitions at risk
        at one time, such as the columns of ``expand_covs``.
    censored : value
        What ``to`` holds when no state is entered.

    Examples
    --------
    >>> ms.to_stays(ms.datasets.load("prothr")).head(3)
       id  from  to  Tstart  Tstop    treat
    0   1     2   3     0.0  151.0  Placebo
    1   2     2   1     0.0  251.0  Placebo
    2   2     1   2   251.0  434.0  Placebo
    """
    if not pd.api.types.is_scalar(censored):
        raise MstateError("censored must be one value, such as 0 or 'cens'.")
    history = read_history(long, trans)
    data, stays, opens = history.data, history.stays, history.opens
    rows, start = history.in_order(np.arange(len(data))), history.in_order(history.start)
    same_time = ~opens & (start == np.roll(start, 1))
    names = [name for name in data.columns if name not in LONG_COLUMNS] if keep is None else keep
    kept, cuts = {}, opens.copy()
    for name in as_list(names):
        codes = history.in_order(pd.factorize(column(data, name))[0])
        changes = ~opens & (codes != np.roll(codes, 1))
        if not (changes & same_time).any():
            kept[name], cuts = data[name], cuts | changes
        elif keep is not None:
            raise MstateError(
                f"Column {name!r} differs between the transitions of one stay for "
                f"{Subjects.of(data).name(rows[changes & same_time])}, so it has no single value."
            )
    rows = rows[cuts]
    stay, last = history.stay_of_row[rows], np.roll(opens[cuts], -1)
    moved = last & (stays.to[stay] != CENSORED)
    to = pd.Series(stays.to[stay] + 1)
    table = {
        "id": take(data["id"], rows),
        "from": stays.state[stay] + 1,
        "to": (to if isinstance(censored, int) else to.astype(object)).where(moved, censored),
        "Tstart": history.start[rows],
        "Tstop": np.where(last, stays.stop[stay], np.roll(history.start[rows], -1)),
    }
    return pd.DataFrame(table | take_columns(kept, rows))
