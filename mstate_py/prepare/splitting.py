"""Cutting rows of follow-up into pieces."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..compute.orders import opens_run, order_within
from ..compute.picking import take, take_columns
from ..core.aliases import Data, Level, PerRow, Times
from ..core.arguments import public
from ..core.arrays import Bools, Floats, Ints, ranges
from ..core.errors import MstateError, refuse_if_large, show
from ..core.tables import as_frame, column, is_logical, is_numeric, require
from ..core.times import read_time, read_times, steps_before, steps_until
from ..formulas.design import columns_read
from ..formulas.sample import Surv
from ..formulas.scope import Scope
from ..formulas.syntax import Node, parse_formula
from ..states.matrix import TransitionMatrix
from ..states.msdata import tmat_or_none, with_tmat
from .columns import id_order
from .history import read_history

_LONG_RESPONSE = Surv.of(parse_formula("Surv(Tstart, Tstop, status) ~ 1"))


class Pieces(NamedTuple):
    """Each piece's ``row``, and how many cuts lie at or before its start."""

    row: Ints
    cuts_before: Ints
    is_first: Bools
    is_last: Bools

    @classmethod
    def of(cls, first_cut: Ints, end_cut: Ints, width: int = 4) -> Pieces:
        """Cut each row at the cuts ``first_cut:end_cut``; a piece will have ``width`` columns."""
        counts = np.maximum(end_cut - first_cut, 0) + 1
        size = float(counts.sum())
        refuse_if_large(f"Splitting into {size:,.0f} rows", size * width, "Use fewer cut points.")
        row = np.repeat(np.arange(len(counts)), counts)
        is_first = opens_run(row)
        return cls(row, ranges(first_cut, counts), is_first, np.roll(is_first, -1))

    def spans(
        self, start: Floats | Ints, stop: Floats | Ints, cuts: Floats | Ints
    ) -> tuple[Floats, Floats]:
        """Return where each piece starts and stops."""
        edges = np.concatenate([[np.nan], cuts, [np.nan]])
        begin = np.where(self.is_first, np.take(start, self.row), edges[self.cuts_before])
        return begin, np.where(self.is_last, np.take(stop, self.row), edges[self.cuts_before + 1])

    def by_subject(self, ids: pd.Series, start: Floats, stop: Floats, cuts: Floats) -> Pieces:
        """Put the pieces in order of subject and time, as long data have them."""
        order = order_within(id_order(ids).take(self.row), *self.spans(start, stop, cuts))
        return Pieces._make(np.take(values, order) for values in self)

    def closing(self, status: pd.Series, censored: Level | None) -> pd.Series:
        """Keep each row's status for its last piece, and censor the others."""
        return pd.Series(take(status, self.row), copy=False).where(self.is_last, censored)


def censoring_code(status: pd.Series) -> Level | None:
    """Return what a status column holds for no event: its first level, False, '' or 0."""
    if isinstance(status.dtype, pd.CategoricalDtype):
        return status.cat.categories[0] if len(status.cat.categories) else None
    return False if is_logical(status) else 0 if is_numeric(status) else ""


def as_long(
    pieces: pd.DataFrame | dict[str, pd.Series], tmat: TransitionMatrix | None
) -> pd.DataFrame:
    """Make a table of split rows or their columns; long data, with ``time`` anew, if ``tmat``."""
    if tmat is None:
        return pd.DataFrame(pieces, copy=False)
    if "time" in pieces:
        pieces["time"] = pieces["Tstop"] - pieces["Tstart"]
    return with_tmat(pieces, tmat)


@public
def survsplit(
    formula: str | Data,
    data: Data | Times | None = None,
    cut: Times | None = None,
    *,
    subset: PerRow | None = None,
    id: str | None = None,
    zero: float = 0.0,
    episode: str | None = None,
    start: str = "tstart",
    end: str = "tstop",
    event: str = "event",
    added: str | None = None,
) -> pd.DataFrame:
    """Split each row at the times ``cut``, say to let an effect differ between periods.

    Parameters
    ----------
    formula : str, or long data
        ``Surv(...) ~ columns to keep``, or ``~ .`` for all. Long data need no formula:
        ``survsplit(long, cut=[1, 2])``.
    subset : expression or booleans
        The rows to keep.
    id, episode, added : str
        Names for new columns: the original row's number; the period, from 1; and whether the row
        is an added one.
    zero : float
        Where right-censored rows start.
    start, end, event : str
        Names for the response's columns, where the formula gives none.

    Examples
    --------
    >>> rows = pd.DataFrame({"t": [10, 3], "dead": [1, 1]})
    >>> ms.survsplit("Surv(t, dead) ~ .", rows, cut=[3, 6], episode="period")
          t  dead  tstart  period
    0   3.0     0     0.0       1
    1   6.0     0     3.0       2
    2  10.0     1     6.0       3
    3   3.0     1     0.0       1
    """
    arguments = ("id", "episode", "start", "end", "event", "added")
    for argument, name in zip(arguments, (id, episode, start, end, event, added), strict=True):
        if not isinstance(name, str | int | None):
            raise MstateError(f"{argument} must be a name for a new column, not {show(name)}.")
    if isinstance(formula, str):
        frame, cuts = as_frame(data), np.unique(read_times("cut", cut))
    elif data is None or cut is None:
        frame, cuts = as_frame(formula), np.unique(read_times("cut", data if cut is None else cut))
    else:
        raise MstateError("Give survsplit a formula and data, or long data alone.")
    if subset is not None:
        frame = frame[Scope(frame).mask(subset)]
    if not isinstance(formula, str):
        surv, kept = _LONG_RESPONSE, list(read_history(frame).data.columns)
    else:
        parsed = parse_formula(formula, frame.columns)
        surv, wanted = Surv.of(parsed), columns_read([*parsed.expressions, str(parsed.response)])
        kept = sorted((column(frame, name).name for name in wanted), key=frame.columns.get_loc)
    scope = Scope(frame)
    stop, status = scope.numbers(surv.stop), _status(scope, surv)
    if surv.start is None:
        begin = np.full(len(frame), read_time("zero", zero))
    else:
        begin = scope.numbers(surv.start)
    rule = "times that do not lie before the row's start"
    require(~(stop < begin), pd.Series(stop, name=_name(surv.stop, end)), rule, scope.subjects)
    known = ~np.isnan(begin + stop) & status.notna().to_numpy()
    first = steps_until(cuts, begin)
    pieces = Pieces.of(first, np.where(known, steps_before(cuts, stop), first), len(kept) + 4)
    is_long = surv == _LONG_RESPONSE and {"id", "from", "to"} <= set(kept)
    if (tmat := tmat_or_none(frame) if is_long else None) is not None:
        pieces = pieces.by_subject(frame["id"], begin, stop, cuts)

    spans = pieces.spans(begin, stop, cuts)
    extras: dict[str, Ints | Bools] = {}
    if id is not None:
        extras[id] = pieces.row + 1
    if episode is not None:
        extras[episode] = pieces.cuts_before + 1
    if added is not None:
        extras[added] = ~pieces.is_last
    response = {
        (surv.start, start): spans[0],
        (surv.stop, end): spans[1],
        (surv.status, event): pieces.closing(status, censoring_code(status)),
    }
    new = [default for node, default in response if not _name(node, "")]
    if clashes := [name for name in (*new, *extras) if name in kept]:
        raise MstateError(f"The data already have a column {clashes[0]!r}. Choose another name.")
    changed = {_name(*key): values for key, values in response.items()} | extras
    anew = [*changed] if tmat is None else [*changed, "time"]
    same = {name: frame[name] for name in kept if name not in anew}
    columns = dict.fromkeys(kept) | take_columns(same, pieces.row)
    return as_long(columns | changed, tmat)


def _name(node: Node | None, default: str) -> str:
    return str(node.value) if node is not None and node.kind == "column" else default


def _status(scope: Scope, surv: Surv) -> pd.Series:
    """Return the status, having made sure of its code for censoring."""
    status = surv.status_column(scope)
    if censoring_code(status) == "":
        raise MstateError(f"Make {status.name!r} a categorical whose first level means censoring.")
    return status
