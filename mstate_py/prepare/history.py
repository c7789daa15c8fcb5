"""The one validator: reads long data as subjects' successive stays, noting every broken rule."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..compute.orders import opens_run, order_within, run_numbers
from ..core.aliases import Data
from ..core.arguments import public
from ..core.arrays import Bools, Floats, Ints, read_only
from ..core.errors import MstateError, listing, show
from ..core.tables import Subjects, column, column_numbers, frame_with_rows, is_plain, numbers
from ..core.times import tolerance
from ..states.graph import warn_of_numbers
from ..states.matrix import CENSORED, Trans, TransitionMatrix
from ..states.msdata import MsData, tmat_of, tmat_or_none, with_tmat
from .rules import ABSORBED, FORBIDDEN, RULES, UNREAD, check_histories, check_rows

Kind = TypeVar("Kind", bound=np.generic)


@dataclass(frozen=True)
class Stays:
    """Stays in order of subject and time. States count from 0; ``to`` may be CENSORED."""

    subject: Ints
    state: Ints
    to: Ints
    start: Floats
    stop: Floats

    @classmethod
    def joined(cls, parts: Iterable[Stays]) -> Stays:
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(np.concatenate(values) for values in columns))

    def take(self, rows: Ints | Bools) -> Stays:
        return Stays(*(values[rows] for values in vars(self).values()))

    @property
    def is_first(self) -> Bools:
        """Which stays are their subject's first."""
        return opens_run(self.subject)


@dataclass(frozen=True)
class History:
    """Long data as arrays, in the table's row order, with states and transitions from 0.

    ``order`` sorts the rows by subject and time, and is None if they already are. ``opens`` marks,
    in that order, the first row of each stay. ``broken`` holds each row's broken rule, or 0.
    """

    data: pd.DataFrame
    tmat: TransitionMatrix
    subject: Ints
    origin: Ints
    transition: Ints
    start: Floats
    stop: Floats
    event: Bools
    order: Ints | None
    opens: Bools
    broken: Ints

    def in_order(self, values: NDArray[Kind]) -> NDArray[Kind]:
        """Sort a value per row by subject and time."""
        return values if self.order is None else values[self.order]

    @cached_property
    def first_rows(self) -> Ints:
        """The row that opens each stay."""
        first = np.flatnonzero(self.opens)
        return first if self.order is None else self.order[first]

    @cached_property
    def stay_of_row(self) -> Ints:
        """The stay that each row belongs to."""
        stay = run_numbers(self.opens)
        if self.order is not None:
            stay[self.order] = stay.copy()
        return stay

    @cached_property
    def stays(self) -> Stays:
        """The stays, each whole however many rows it was split into."""
        rows, moves = self.first_rows, np.flatnonzero(self.event)
        to = np.full(len(rows), CENSORED)
        to[self.stay_of_row[moves]] = self.tmat.graph.target[self.transition[moves]]
        stop = np.maximum.reduceat(self.in_order(self.stop), np.flatnonzero(self.opens))
        state = self.origin[rows].astype(np.int64)
        return Stays(self.subject[rows], state, to, self.start[rows], stop)

    @cached_property
    def entry(self) -> Floats:
        """When each row's state was entered: the column ``Tentry``, or else the stay's start."""
        if "Tentry" in self.data.columns:
            return numbers(self.data["Tentry"], Subjects.of(self.data))
        return self.start[self.first_rows][self.stay_of_row]

    def problems(self) -> pd.DataFrame:
        """Return a row for each subject, rule and time at which the rule is broken."""
        rows = np.flatnonzero(self.broken)
        rows = rows[order_within(self.subject[rows], self.start[rows])]
        rules = np.array(["", *RULES], dtype=object)[self.broken[rows]]
        table = pd.DataFrame(
            {
                "subject": self.data["id"].array.take(rows),
                "rule": rules,
                "time": self.start[rows],
                "detail": [RULES[rule] for rule in rules],
            }
        )
        return table.drop_duplicates(ignore_index=True)

    def checked(self, advice: str = "check(data) lists every problem.", waived: int = 0) -> History:
        """Return self if no rule but ``waived`` is broken; else name each rule and its subjects."""
        if not self.broken.any() or np.isin(self.broken, (0, waived)).all():
            return self
        lines = []
        for code, (rule, meaning) in enumerate(RULES.items(), start=1):
            if code != waived and (rows := np.flatnonzero(self.broken == code)).size:
                who, when = Subjects.of(self.data).name(rows), show(self.start[rows[0]])
                moves = f" ({self._moves(rows)})" if code == FORBIDDEN else ""
                lines.append(f"- {rule}: {meaning}{moves}, for {who}; first seen at time {when}.")
        raise MstateError(
            "\n".join(["These event histories break a rule:", *lines, advice]).strip()
        )

    def _moves(self, rows: Ints) -> str:
        """List the moves of some rows, with the states by name where they have one."""
        names = dict(enumerate(self.tmat.states, start=1))
        pairs = self.data[["from", "to"]].iloc[rows].drop_duplicates().to_numpy()
        return listing((f"{names.get(a, a)} -> {names.get(b, b)}" for a, b in pairs), quote=False)


def subject_codes(ids: pd.Series) -> Ints:
    """Return integers that are equal where the ids are, and -1 for a missing id."""
    if is_plain(ids, "i") and ids.to_numpy().min() >= 0:
        return ids.to_numpy().astype(np.int64, copy=False)
    return pd.factorize(ids)[0].astype(np.int64, copy=False)


def _codes(data: pd.DataFrame, name: str, subjects: Subjects, names: tuple[str, ...] = ()) -> Ints:
    """Read whole numbers, or names as their numbers from 1. Missing is -1 and unreadable -2."""
    values = column(data, name)
    if is_plain(values, "iu"):
        return values.to_numpy(np.int64)
    if names and any(isinstance(value, str) for value in values.dropna().iloc[:1]):
        found = pd.Index(names).get_indexer(values.astype(object))
        if (found >= 0).any():
            return np.where(values.isna(), -1, np.where(found < 0, -2, found + 1))
    read = numbers(values, subjects)
    whole = (read == np.floor(read)) & (np.abs(read) < 2**31)
    return np.where(np.isnan(read), -1, np.where(whole, read, -2)).astype(np.int64)


def inspect_history(data: Data, trans: Trans | None = None) -> History:
    """Read long data and note the rules that it breaks, without raising for them."""
    tmat = tmat_of(data, trans)
    data = frame_with_rows(data)
    ids, subjects = column(data, "id"), Subjects.of(data)
    start, stop = (column_numbers(data, name, subjects) for name in ("Tstart", "Tstop"))
    origin, target = (_codes(data, name, subjects, tmat.states) for name in ("from", "to"))
    number = _codes(data, "trans", subjects, tmat.graph.labels) if "trans" in data else origin[:0]
    status = _codes(data, "status", subjects)
    subject, start, stop = read_only(subject_codes(ids), start, stop)
    origin, target, number, status = read_only(origin, target, number, status)
    transition, state = np.zeros((2, len(data)), dtype=np.int32)
    event, broken = status == 1, np.zeros(len(data), dtype=np.int8)
    given = (subject, start, stop, origin, target, number, status)
    in_order = check_rows(
        *given, tmat.graph.numbers, tmat.graph.is_absorbing, state, transition, broken
    )
    order = None
    if broken.any() or not in_order:
        # A subject with a row that cannot be read is not followed, or that row would leave a gap.
        readable = np.isin(broken, (0, FORBIDDEN, ABSORBED)) & (transition != UNREAD)
        order = np.flatnonzero(~np.isin(subject, subject[~readable]))
        keys = subject[order], start[order], stop[order], tmat.graph.depth[state[order]]
        order = order[order_within(*keys)]
    sample = stop[:: len(stop) // 10_000 + 1]
    walked = np.arange(len(data)) if order is None else order
    rows = (subject, state, target, start, stop, event)
    slack = tolerance(sample[np.isfinite(sample)])
    opens = np.zeros(len(walked), dtype=bool)
    covered = np.zeros(tmat.n_states), np.full(tmat.n_states, -1)
    swapped = check_histories(
        walked, *rows, tmat.graph.is_absorbing, slack, *covered, opens, broken
    )
    order = walked if swapped else order
    return History(data, tmat, subject, state, transition, start, stop, event, order, opens, broken)


def read_history(data: Data, trans: Trans | None = None) -> History:
    """Read long data that must keep every rule."""
    return inspect_history(data, trans).checked()


@public
def check(long: Data, trans: Trans | None = None) -> pd.DataFrame:
    """List every rule that long data break, by subject. An empty table means all is well.

    Every function that reads histories applies these same rules, and refuses data that break one.
    A stay may be split into several rows, and may have length zero.

    Returns
    -------
    DataFrame
        ``subject``; ``rule``, one of 'missing value', 'status', 'negative length', 'forbidden
        move', 'after absorbing state', 'two events', 'overlap', 'gap' and 'jump'; the ``time`` at
        which the offending row starts; and a ``detail`` that explains the rule.

    Examples
    --------
    >>> prothr = ms.datasets.load("prothr")
    >>> prothr.loc[(prothr["id"] == 2) & (prothr["Tstart"] == 251), "Tstart"] = 260
    >>> ms.check(prothr)[["subject", "rule", "time"]]
       subject rule   time
    0        2  gap  260.0
    """
    return inspect_history(long, trans).problems()


@public
def as_msdata(frame: Data, trans: Trans | None = None) -> MsData:
    """Adopt a table that is already long, after checking it.

    It needs the columns id, from, to, Tstart, Tstop and status. States may be names or numbers,
    and become numbers. ``trans`` and ``time`` are added if they are absent.

    Examples
    --------
    >>> rows = {"id": [1], "from": "alive", "to": "dead", "Tstart": 0, "Tstop": 4, "status": 1}
    >>> ms.as_msdata(pd.DataFrame(rows), ms.TransitionMatrix({"alive": ["dead"], "dead": []}))
       id  from  to  trans  Tstart  Tstop  time  status
    0   1     1   2      1       0      4     4       1
    """
    history = read_history(frame, trans)
    if tmat_or_none(frame) is None:
        given = [state for name in ("from", "to") for state in history.data[name].unique()]
        warn_of_numbers(given, history.tmat.states)
    table, k = pd.DataFrame(history.data).copy(), history.transition.astype(np.int64)
    table["from"], table["to"] = history.tmat.graph.origin[k] + 1, history.tmat.graph.target[k] + 1
    table["status"] = history.event.astype(np.int64)
    for name, values in (("Tstart", history.start), ("Tstop", history.stop)):
        if table[name].dtype.kind not in "iuf":
            table[name] = values
    if "trans" in table:
        table["trans"] = k + 1
    else:
        table.insert(table.columns.get_loc("to") + 1, "trans", k + 1)
    if "time" not in table:
        table.insert(table.columns.get_loc("Tstop") + 1, "time", table["Tstop"] - table["Tstart"])
    return with_tmat(table, history.tmat)
