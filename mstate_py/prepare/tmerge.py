"""Adding events and time-varying covariates to rows of follow-up."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..compute.grids import time_grid
from ..compute.picking import take_rows
from ..core.aliases import Data, Level, PerRow
from ..core.arguments import public
from ..core.arrays import Bools, Floats, Ints
from ..core.errors import MstateError, did_you_mean, warn
from ..core.tables import Subjects, as_frame, as_list, column, numbers, require, vector
from ..core.times import read_time, warn_of_days
from ..formulas.scope import Scope
from ..formulas.syntax import Node, parse_expression
from ..states.msdata import tmat_or_none
from .columns import read_ids
from .history import read_history
from .splitting import Pieces, as_long, censoring_code

KINDS = ("event", "cumevent", "tdc", "cumtdc")
_EVENT_COLUMNS = "tmerge events"


@dataclass(frozen=True)
class Options:
    """What ``options`` may hold."""

    idname: str
    tstartname: str = "tstart"
    tstopname: str = "tstop"
    delay: float = 0.0
    na_rm: bool = True
    tdcstart: Level | None = None
    events: str | Sequence[str] | None = None


@dataclass(frozen=True)
class Update:
    """One operation's records, in the order of the data: whose they are, when, and what value."""

    kind: str
    subject: Ints
    time: Floats
    value: pd.Series
    init: Level | None


@public
def tmerge(
    data1: Data,
    data2: Data,
    id: str = "id",
    tstart: PerRow | None = None,
    tstop: PerRow | None = None,
    options: Mapping[str, Level | Sequence[str] | None] | None = None,
    **operations: str,
) -> pd.DataFrame:
    """Split the rows of ``data1`` at the times in ``data2``, and add a column per operation.

    The first call turns a row per subject into a span of follow-up, from ``tstart`` (0 by default)
    to ``tstop`` (by default the time of the first ``event``). Later calls add to its result.
    ``data1`` may also be long data.

    Parameters
    ----------
    operations : str
        R's, as text, with expressions in the columns of ``data2``. Missing times are skipped.

        - ``"event(time, value)"``: the value (1 by default) on the row that ends at that time.
        - ``"cumevent(time, value)"``: likewise, the sum of the values so far.
        - ``"tdc(time, value, init)"``: the last value recorded at or before the row's start.
          Before any, it is ``init``, or the column's value in ``data1``, or missing.
          ``"tdc(time)"`` turns from 0 to 1.
        - ``"cumtdc(time, value, init)"``: the sum of the values at or before the row's start.
    options : dict
        R's ``idname``, ``tstartname``, ``tstopname``, ``delay``, ``na_rm`` and ``tdcstart``; and
        ``events``, the columns of ``data1`` that mark events, if it does not come from ``tmerge``.

    Examples
    --------
    >>> people = pd.DataFrame({"id": [1], "last": [10], "died": [1]})
    >>> visits = pd.DataFrame({"id": 1, "day": [0, 4, 7], "weight": [80, None, 74]})
    >>> rows = ms.tmerge(people[["id"]], people, "id", death="event(last, died)")
    >>> ms.tmerge(rows, visits, "id", weight="tdc(day, weight)")
       id  tstart  tstop  death  weight
    0   1     0.0    7.0      0    80.0
    1   1     7.0   10.0      1    74.0
    """
    tmat, rows, records = tmat_or_none(data1), as_frame(data1, "data1"), as_frame(data2, "data2")
    chosen = _read_options(options, id, tmat is not None)
    span_names = chosen.tstartname, chosen.tstopname
    ids = read_ids(id if id in rows.columns else chosen.idname, rows)
    subject, known = pd.factorize(ids)
    subjects, scope = Subjects(known), Scope(records, subjects=Subjects(read_ids(id, records)))
    owner = pd.Index(known).get_indexer(records[id])
    if (owner < 0).any():
        warn(
            f"data1 has no rows for {scope.subjects.name(owner < 0)} of data2, so these are left "
            "out."
        )
    updates = {
        name: _read_update(name, text, scope, owner, chosen) for name, text in operations.items()
    }
    if reserved := {ids.name, *span_names} & set(updates):
        raise MstateError(f"An operation cannot be called {reserved.pop()!r}.")

    if set(span_names) <= set(rows.columns) and tstart is None and tstop is None:
        start, stop = (numbers(rows[name], Subjects(ids)) for name in span_names)
        require(stop >= start, rows[span_names[1]], "times after the row's start", Subjects(ids))
        events = _event_columns(rows, chosen.events, tmat is not None)
    else:
        start, stop = _first_span(
            rows, subject, subjects, scope, owner, tstart, tstop, updates, span_names[0]
        )
        events = as_list(chosen.events)

    # A key orders times within subjects.
    grid, codes = time_grid(start, stop, *(update.time for update in updates.values()))
    owners = [subject, subject, *(update.subject for update in updates.values())]
    start_key, stop_key, *keys = (s * len(grid) + c for s, c in zip(owners, codes, strict=True))
    cuts = np.unique(np.concatenate([*keys, start_key[:0]]))
    inside = np.searchsorted(cuts, start_key, "right"), np.searchsorted(cuts, stop_key)
    pieces = Pieces.of(*inside, rows.shape[1] + 4)
    cut_times = grid[cuts % len(grid)]
    pieces = pieces if tmat is None else pieces.by_subject(ids, start, stop, cut_times)
    table = take_rows(pd.DataFrame(rows), pieces.row)
    table = table.rename(columns={ids.name: chosen.idname})
    table[span_names[0]], table[span_names[1]] = pieces.spans(start, stop, cut_times)
    for name in events:
        table[name] = pieces.closing(column(rows, name), censoring_code(rows[name]))
    spans = [key.astype(np.int64) for key in pieces.spans(start_key, stop_key, cuts)]
    for (name, update), key in zip(updates.items(), keys, strict=True):
        before = table.get(name)
        if update.kind.endswith("event"):
            table[name] = _at_stop(name, update, key, spans[1], before, subjects)
            events.append(name)
        else:
            table[name] = _at_start(update, key, spans[0], len(grid), before)
    table = as_long(table, tmat)
    table.attrs[_EVENT_COLUMNS] = list(dict.fromkeys(events))
    return table


def _read_options(given: Mapping[str, object] | None, id: str, is_long: bool) -> Options:
    if not isinstance(id, str):
        raise MstateError("id must name the column that both tables share.")
    chosen = vars(Options("id", "Tstart", "Tstop") if is_long else Options(id))
    for name, value in (given or {}).items():
        if (name := str(name).replace(".", "_")) not in chosen:
            raise MstateError(f"tmerge has no option {name!r}. {did_you_mean(name, chosen)}")
        chosen[name] = value
    return Options(**chosen)


def _event_columns(
    rows: pd.DataFrame, stated: str | Sequence[str] | None, is_long: bool
) -> list[str]:
    """Return the columns whose value belongs to a row's end, and must not be copied on a split."""
    if not is_long and stated is None and _EVENT_COLUMNS not in rows.attrs:
        raise MstateError(
            "data1 has start and stop times, but does not come straight from tmerge, so it is not "
            "known which columns mark events. Name them: options={'events': ['status']}, or []."
        )
    if is_long:
        read_history(rows)
    remembered = rows.attrs.get(_EVENT_COLUMNS, [])
    if stated is None and (lost := [name for name in remembered if name not in rows.columns]):
        raise MstateError(
            f"data1 has lost the event column {lost[0]!r}. Name those that mark events now: "
            "options={'events': [...]}."
        )
    return [*(["status"] if is_long else []), *(remembered if stated is None else as_list(stated))]


def _read_update(name: str, text: str, scope: Scope, owner: Ints, options: Options) -> Update:
    node = parse_expression(text) if isinstance(text, str) else Node("constant", text)
    kind = str(node.value)
    args = [*node.args, *(value for key, value in node.keywords if key in ("value", "x"))]
    init = args[2] if len(args) == 3 else dict(node.keywords).get("init")
    known_keywords = {key for key, _ in node.keywords} <= {"value", "x", "init"}
    is_valid = node.kind == "call" and kind in KINDS and 1 <= len(args) <= 3 and known_keywords
    if not is_valid or (init is not None and kind.endswith("event")):
        raise MstateError(
            f"{name}= must be text such as 'event(time, status)' or 'tdc(time, value)', "
            f"calling one of {', '.join(KINDS)}; it is {text!r}."
        )
    time = scope.numbers(args[0])
    if args[0].kind == "column" and options.tstartname == "Tstart":
        warn_of_days(repr(args[0].value), scope.data[args[0].value])
    require(~np.isinf(time), pd.Series(time, name=name), "finite times", scope.subjects)
    value = scope.series(args[1]) if len(args) > 1 else pd.Series(np.ones(len(time), dtype=int))
    if kind.startswith("cum"):
        value = value if value.dtype.kind in "iuf" else pd.Series(numbers(value, scope.subjects))
    before = None
    if init is not None:
        before = init.value if init.kind == "constant" else scope.numbers(init)[0]
    elif kind == "tdc":
        before = options.tdcstart if len(args) > 1 else 0
    if kind.endswith("tdc"):
        # As in R, the delay spares what is known at the start of follow-up.
        time = time + read_time("delay", options.delay) * (time > 0)
    kept = (owner >= 0) & ~np.isnan(time)
    if options.na_rm and (kind != "event" or len(args) == 1):
        kept &= value.notna().to_numpy()
    return Update(kind, owner[kept], time[kept], value[kept].reset_index(drop=True), before)


def _first_span(
    rows: pd.DataFrame,
    subject: Ints,
    subjects: Subjects,
    scope: Scope,
    owner: Ints,
    tstart: PerRow | None,
    tstop: PerRow | None,
    updates: dict[str, Update],
    start_name: str,
) -> tuple[Floats, Floats]:
    """Return each subject's span of follow-up, in a first call."""
    n = len(subjects.labels)
    if len(subject) > n:
        repeated = subjects.name(np.bincount(subject) > 1)
        raise MstateError(
            f"In a first call data1 must have a row per subject, but repeats {repeated}."
        )

    def per_subject(given: PerRow, name: str, extreme: str) -> Floats:
        if isinstance(given, str):
            times = scope.numbers(given)
        else:
            times = numbers(vector(given, scope.data, name), scope.subjects)
        return _extreme(owner, times, n, extreme)

    first_event = next((update for update in updates.values() if update.kind == "event"), None)
    if tstop is not None:
        stop = per_subject(tstop, "tstop", "max")
    elif first_event is not None:
        stop = _extreme(first_event.subject, first_event.time, n, "max")
    else:
        raise MstateError("A first call needs tstop=, or an event(), to say when follow-up ends.")
    if tstart is not None:
        start = per_subject(tstart, "tstart", "min")
    else:
        start = numbers(rows[start_name], subjects) if start_name in rows.columns else np.zeros(n)
    if not (valid := np.isfinite(start + stop) & (start < stop)).all():
        raise MstateError(
            f"Follow-up must end after it starts, but does not for {subjects.name(~valid)}."
        )
    return start, stop


def _extreme(subject: Ints, times: Floats, n: int, extreme: str) -> Floats:
    return pd.Series(times).groupby(subject).agg(extreme).reindex(range(n)).to_numpy()


def _in_time_order(update: Update, key: Ints) -> tuple[Ints, pd.Series]:
    order = np.argsort(key, kind="stable")
    values = update.value.take(order).reset_index(drop=True)
    if update.kind.startswith("cum"):
        values = values.groupby(update.subject[order]).cumsum(skipna=False)
    return key[order], values


def _filled(
    values: pd.Series, at: Ints, found: Bools, otherwise: Level | pd.Series | None
) -> pd.Series:
    """Take ``values[at]`` where found, and elsewhere a constant or a column's own value."""
    taken = values.reindex(np.where(found, at, -1)).reset_index(drop=True)
    if otherwise is None:
        return taken
    if isinstance(taken.dtype, pd.CategoricalDtype):
        extra = pd.Index(pd.Series(otherwise).dropna().unique().tolist())
        taken = taken.cat.set_categories(
            extra.difference(taken.cat.categories, sort=False).append(taken.cat.categories)
        )
        return taken.where(
            found, otherwise.astype(object) if isinstance(otherwise, pd.Series) else otherwise
        )
    filled = taken.astype(object).where(found, otherwise).infer_objects()
    is_whole = values.dtype.kind in "iu" and filled.dtype.kind == "f" and (filled % 1 == 0).all()
    return filled.astype(values.dtype) if is_whole else filled


def _at_start(
    update: Update, key: Ints, start: Ints, width: int, before: pd.Series | None
) -> pd.Series:
    """Carry the last value at or before each row's start forward."""
    key, values = _in_time_order(update, key)
    at = np.searchsorted(key, start, side="right") - 1
    found = np.append(key, -1)[at] // width == start // width
    if update.kind == "cumtdc":
        base = update.init if update.init is not None else 0 if before is None else before
        return _filled(values, at, found, 0) + base
    return _filled(values, at, found, update.init if before is None else before)


def _at_stop(
    name: str, update: Update, key: Ints, stop: Ints, before: pd.Series | None, subjects: Subjects
) -> pd.Series:
    """Put each event's value on the row that ends at its time."""
    nothing = censoring_code(update.value)
    happened = (update.value.notna() & (update.value != nothing)).to_numpy(bool)
    if (lost := happened & ~np.isin(key, stop)).any():
        warn(
            f"{name!r} has events outside the follow-up of {subjects.name(update.subject[lost])}. "
            "They are left out."
        )
    real = key[happened]
    key, values = _in_time_order(update, key)
    key, values = key[values.notna()], values.dropna().reset_index(drop=True)
    at = np.searchsorted(key, stop, side="right") - 1
    found = np.append(key, -1)[at] == stop
    if update.kind == "cumevent":
        found &= np.isin(stop, real)
    return _filled(values, at, found, nothing if before is None else before)
