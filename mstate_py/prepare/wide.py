"""From wide data, a row per subject, to long data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import is_list_like

from ..compute.compiled import Loop
from ..core.aliases import Data, PerRow, State, Time
from ..core.arguments import public
from ..core.arrays import Bools, Floats, Ints
from ..core.errors import MstateError, did_you_mean, listing, warn
from ..core.tables import (
    Subjects,
    as_frame,
    as_list,
    common_index,
    frame_with_rows,
    indicator,
    numbers,
    require,
    vector,
)
from ..core.times import RELATIVE_TOLERANCE
from ..states.matrix import CENSORED, Trans, TransitionMatrix, as_tmat
from ..states.msdata import MsData
from .columns import Calendar, Origin, id_order, read_ids, read_states
from .history import Stays
from .long import Keep, build_long, kept_columns
from .ties import settle_ties

PerState: TypeAlias = (
    Sequence[PerRow | None] | Mapping[State, PerRow | None] | NDArray[np.generic] | Data
)
"""A column for each state: in a list, a dict or a matrix."""

NO_END, TIED, UNSEEN, UNUSED = 1, 2, 4, 8


@public
def msprep(
    time: PerState,
    status: PerState,
    data: Data | None = None,
    trans: Trans | None = None,
    start: Mapping[str, Origin] | None = None,
    id: PerRow | None = None,
    keep: Keep | None = None,
    *,
    tie_shift: Time | None = None,
    origin: Origin | None = None,
    unit: str | None = None,
) -> MsData:
    """Turn a row per subject into a row per transition at risk.

    From each state a subject moves at the earliest event among the states that it leads to.
    Without such an event the subject is censored at the earliest of their times.

    Parameters
    ----------
    time, status : list of column names, dict by state, or n × S matrix
        For each state, when it was entered or follow-up ended, and 1 if it was entered. None for
        a state that nobody enters. A time may be missing where its status is 0.
    data : table
        The wide data. Not needed if the other arguments hold the values themselves.
    trans : TransitionMatrix
        Without cycles; ``from_stays`` reads histories that have them.
    start : dict
        ``state`` and ``time`` at which subjects come under observation, each one value, a
        column's name or a value per subject. By default state 1 at time 0.
    id : column name or values
        The subjects' ids, which go in the column ``id``. By default 1 to n.
    keep : column names or table
        Covariates to carry along. Here and in every argument, a Series or DataFrame is matched to
        the rows by its index.
    tie_shift : float
        The length to give a stay that begins and ends at one time. Its entry moves back by this
        much. At the start of follow-up its end moves forward instead, by less if that would reach
        another time in the data.
    origin, unit
        For times that are dates: the column (or one date) that is time zero, and 'hours', 'days'
        (the default), 'weeks', 'months' or 'years'.

    Returns
    -------
    MsData
        Sorted by id, with the columns id, from, to, trans, Tstart, Tstop, time and status.

    Examples
    --------
    >>> ebmt = ms.datasets.load("ebmt3")
    >>> long = ms.msprep([None, "prtime", "rfstime"], [None, "prstat", "rfsstat"], ebmt,
    ...                  ms.trans_illdeath(), keep="age")
    >>> long.head(3)
       id  from  to  trans  Tstart  Tstop   time  status  age
    0   1     1   2      1     0.0   23.0   23.0       1  >40
    1   1     1   3      2     0.0   23.0   23.0       0  >40
    2   1     2   3      3    23.0  744.0  721.0       0  >40
    """
    tmat = as_tmat(trans)
    if tmat.is_circular:
        raise MstateError(
            "This model has a cycle, and wide data hold only one visit to each state. "
            "Give a row per stay to from_stays instead."
        )
    given = None if data is None else frame_with_rows(data)
    time_of, status_of = _per_state("time", time, tmat), _per_state("status", status, tmat)
    columns = [*time_of.values(), *status_of.values()]
    frame = _bare_rows(*columns, id, keep) if given is None else given
    times = {s: vector(each, frame, f"time {s + 1}") for s, each in time_of.items()}
    statuses = {s: vector(each, frame, f"status {s + 1}") for s, each in status_of.items()}
    ids = read_ids(np.arange(1, len(frame) + 1) if id is None else id, frame)
    subjects = Subjects(ids)
    order = _sorted_subjects(ids, subjects)
    calendar = Calendar.of(origin, unit, frame, subjects)
    state, entry = _read_start(start, frame, tmat, calendar)
    when, seen = _read_visits(times, statuses, state, tmat, calendar)
    stays, notes = _trace(order, state, entry, when, seen, tmat)
    _report(notes, subjects)
    stays = settle_ties(stays, stays.is_first, calendar.length("tie_shift", tie_shift), subjects)
    return build_long(stays, ids, kept_columns(keep, given, frame.index), tmat)


def _bare_rows(*columns: object) -> pd.DataFrame:
    """Stand in for the data when the arguments hold the values themselves."""
    first, index = vector(columns[0], None, "time"), common_index(*columns)
    return frame_with_rows(pd.DataFrame(index=first.index if index is None else index))


def _per_state(name: str, given: object, tmat: TransitionMatrix) -> dict[int, object]:
    """Return the column, or its name, of each state that can be entered."""
    if isinstance(given, pd.Series | pd.DataFrame) and set(given.keys()) == set(tmat.states):
        given = dict(given.items())
    if isinstance(given, Mapping):
        entries = tmat.graph.by_state(given)
    elif isinstance(given, pd.DataFrame):
        entries = [values for _, values in given.items()]
    elif hasattr(given, "columns"):
        entries = [values.array for _, values in as_frame(given, name).items()]
    elif (entries := as_list(given)) and all(is_list_like(row) for row in entries):
        # Lists are the rows of a matrix, but a Series for each state is that state's column.
        are_columns = len(entries) == tmat.n_states and common_index(*entries) is not None
        entries = entries if are_columns else [v.array for _, v in pd.DataFrame(given).items()]
    if len(entries) != tmat.n_states:
        raise MstateError(
            f"{name} must have an entry for each of the {tmat.n_states} states "
            f"({listing(tmat.states)}), but has {len(entries)}. Use None for a starting state."
        )
    columns = {state: entries[state] for state in np.unique(tmat.graph.target).tolist()}
    for state, entry in columns.items():
        if not isinstance(entry, str) and not is_list_like(entry):
            raise MstateError(f"{name} needs a column for state {tmat.states[state]!r}.")
    return columns


def _sorted_subjects(ids: pd.Series, subjects: Subjects) -> Ints:
    keys = id_order(ids)
    order = np.argsort(keys, kind="stable")
    if (repeated := np.diff(keys[order]) == 0).any():
        raise MstateError(
            f"Wide data have one row per subject, but column {ids.name!r} repeats "
            f"{subjects.name(order[1:][repeated])}. For a row per stay, use from_stays."
        )
    return order


def _read_start(
    start: Mapping[str, Origin] | None,
    data: pd.DataFrame,
    tmat: TransitionMatrix,
    calendar: Calendar,
) -> tuple[Ints, Floats]:
    state, entry = np.zeros(len(data), dtype=np.int64), np.zeros(len(data))
    if start is not None and not isinstance(start, Mapping):
        raise MstateError("start must be a dict such as {'state': 1, 'time': 'entry'}.")
    for key, given in (start or {}).items():
        if key == "state":
            if isinstance(given, str) and (given in tmat.states or given not in data.columns):
                state[:] = tmat.graph.state(given)
            else:
                state[:] = read_states(vector(given, data, "state"), tmat, calendar.subjects)
        elif key == "time":
            values = vector(given, data, "start time")
            as_number = values.dtype.kind in "iuf"
            entry[:] = numbers(values, calendar.subjects) if as_number else calendar.read(values)
            require(np.isfinite(entry), values, "finite times", calendar.subjects)
        else:
            raise MstateError(f"start has no entry {key!r}. {did_you_mean(key, ['state', 'time'])}")
    if (ended := tmat.graph.is_absorbing[state]).any():
        warn(f"{calendar.subjects.name(ended)} start in an absorbing state, and so have no rows.")
    return state, entry


def _read_visits(
    times: dict[int, pd.Series],
    statuses: dict[int, pd.Series],
    start: Ints,
    tmat: TransitionMatrix,
    calendar: Calendar,
) -> tuple[Floats, Bools]:
    """Return S × n arrays of times and of whether each state was entered, checked."""
    subjects = calendar.subjects
    when = np.empty((tmat.n_states, len(start)))
    seen = np.zeros(when.shape, dtype=bool)
    for state, values in times.items():
        needed = tmat.graph.reaches[:, state][start]
        when[state] = time = calendar.read(values)
        seen[state] = event = indicator(statuses[state], subjects, needed) & needed
        if not (time.min() >= 0 and time.max() < np.inf):
            valid = ~needed | ~((time < 0) | np.isinf(time))
            require(valid, values, "finite times of 0 or more", subjects)
            rule = f"a time wherever {statuses[state].name!r} is 1"
            require(~(event & np.isnan(time)), values, rule, subjects)
    return when, seen


def _trace(
    order: Ints, state: Ints, entry: Floats, when: Floats, seen: Bools, tmat: TransitionMatrix
) -> tuple[Stays, Ints]:
    # A subject has at most one stay more than events. Memory that goes unused is never touched.
    room = len(order) + np.count_nonzero(seen)
    codes, times = np.empty((3, room), dtype=np.int64), np.empty((2, room))
    notes = np.zeros(len(order), dtype=np.int8)
    model = (tmat.graph.numbers, tmat.graph.is_absorbing)
    used = _follow(order, state, entry, when, seen, *model, codes, times, notes)
    return Stays(*codes[:, :used], *times[:, :used]), notes


@Loop
def _follow(
    order: Ints,
    start: Ints,
    entry: Floats,
    when: Floats,
    seen: Bools,
    numbers: Ints,
    is_absorbing: Bools,
    codes: Ints,
    times: Floats,
    notes: Ints,
) -> int:
    """Follow each subject from state to state, writing stays and noting what is doubtful."""
    used, n_states = 0, len(numbers)
    for i in order:
        state, now = start[i], entry[i]
        while state != CENSORED and not is_absorbing[state]:
            to, moved, last_seen = CENSORED, np.inf, np.inf
            for target in range(n_states):
                if numbers[state, target] < 0:
                    continue
                time = when[target, i]
                slack = RELATIVE_TOLERANCE * abs(time)
                if not time >= now - slack:
                    notes[i] |= UNUSED * seen[target, i]
                    continue
                time = now if time <= now + slack else time
                if not seen[target, i]:
                    last_seen = min(last_seen, time)
                elif time < moved - slack:
                    to, moved = target, time
            if to == CENSORED and last_seen == np.inf:
                notes[i] |= NO_END
                break
            stop = last_seen if to == CENSORED else moved
            slack = RELATIVE_TOLERANCE * abs(stop)
            notes[i] |= UNSEEN * (last_seen < stop - slack)
            for other in range(n_states):
                if not seen[other, i] or other == to:
                    continue
                if to == CENSORED:
                    notes[i] |= UNUSED * (is_absorbing[other] or when[other, i] > stop + slack)
                elif abs(when[other, i] - stop) <= slack:
                    notes[i] |= TIED * (numbers[state, other] >= 0 and numbers[to, other] < 0)
                elif is_absorbing[to] and not is_absorbing[other]:
                    notes[i] |= UNUSED * (when[other, i] > stop)
            codes[0, used], codes[1, used], codes[2, used] = i, state, to
            times[0, used], times[1, used] = now, stop
            used, state, now = used + 1, to, stop
    return used


def _report(notes: Ints, subjects: Subjects) -> None:
    found = int(np.bitwise_or.reduce(notes))

    def who(note: int) -> str:
        return subjects.name((notes & note) > 0)

    if found & NO_END:
        raise MstateError(
            f"A stay has no end for {who(NO_END)}: for every state that could come next, the time "
            "is missing or earlier than the entry into the present state. Correct the times."
        )
    if found & TIED:
        warn(
            f"Two competing events share a time for {who(TIED)}. As in R, the state with the "
            "lower number is entered. Change one of the times to choose otherwise."
        )
    if found & UNSEEN:
        warn(
            f"For {who(UNSEEN)}, follow-up for one transition ends before another takes place. "
            "As in R, the subject stays at risk of both until that event."
        )
    if found & UNUSED:
        warn(
            f"An event is left out for {who(UNUSED)}: no path through the transition matrix "
            "reaches it at its time. Check the order of the times, and the matrix."
        )
