"""A formula's Surv() response and its groups, read from the rows that can be used."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..compute.grids import time_grid
from ..compute.orders import group_rows
from ..core.aliases import Data, PerRow
from ..core.arrays import Bools, Floats, Ints
from ..core.errors import MstateError, listing, warn
from ..core.tables import (
    Label,
    frame_with_rows,
    indicator,
    level_numbers,
    numbers,
    require,
)
from .design import strata_of
from .rows import LeftOut, Rows
from .scope import Scope, describe
from .syntax import Formula, Node, parse_expression, parse_formula
from .values import Factor, as_factor, as_numbers, crossed, is_missing

__all__ = ["LeftOut", "Rows", "Sample", "Surv", "groups_of"]


@dataclass(frozen=True)
class Surv:
    """The arguments of Surv(): ``start`` is None for right-censored data."""

    start: Node | None
    stop: Node
    status: Node
    is_multistate: bool

    @classmethod
    def of(cls, formula: Formula) -> "Surv":
        node = parse_expression(formula.response) if formula.response else None
        if node is None or not node.calls("Surv"):
            raise MstateError(
                f"The formula must start with Surv(time, status) ~ or Surv(start, stop, status) ~, "
                f"but is {formula.text!r}."
            )
        named = dict(node.keywords)
        kind = named.pop("type", Node("constant", "right")).value
        given, args = list(node.args), []
        for name in ("time", "time2", "event"):
            if name in named or given:
                args.append(named.pop(name) if name in named else given.pop(0))
        if named or given or not args or kind not in ("right", "counting", "mstate"):
            raise MstateError(
                "Surv() takes (time, status) or (start, stop, status). "
                "Left- and interval-censored times are not offered."
            )
        stop, status = (*args, Node("constant", 1.0))[:2] if len(args) < 3 else args[1:]
        return cls(args[0] if len(args) == 3 else None, stop, status, kind == "mstate")

    def status_column(self, scope: Scope) -> pd.Series:
        """Return the status as a column for new data, with a status of 1 and 2 made 0 and 1."""
        status = scope.series(self.status)
        if status.dtype.kind in "iuf" and self.is_one_two(numbers(status, scope.subjects)):
            return status - 1
        return status

    def is_one_two(self, status: Floats, used: Bools | None = None) -> bool:
        """Say whether 1 means censored and 2 an event, as R decides it, and warn if so."""
        if not (status == 2).any():
            return False
        if not np.isin(status[~np.isnan(status) if used is None else used], (1, 2)).all():
            return False
        name = describe(self.status)
        warn(f"{name} holds 1 and 2. As in R, 1 is read as censored and 2 as an event.")
        return True


class Sample(Rows):
    """The rows for a formula with a Surv() response. Arrays cover every row; see ``used``.

    ``start`` and ``stop`` are positions on ``grid``; ``start`` is None for right-censored data.
    """

    def __init__(
        self,
        formula: str,
        data: Data,
        subset: PerRow | None = None,
        weights: PerRow | None = None,
        covariates: bool = True,
        special: bool = False,
    ) -> None:
        self.data = frame_with_rows(data)
        self.formula = parse_formula(formula, self.data.columns, special)
        super().__init__(Scope(self.data), subset, weights)
        self.scope.takes_tt = special
        self.surv = surv = Surv.of(self.formula)
        # Evaluated apart, so that the fitted coding holds only what a prediction needs.
        self.status = Scope(self.data).value(surv.status)
        if isinstance(self.status, np.ndarray) and self.status.ndim != 1:
            raise MstateError(f"The status {surv.status.text} must be one column.")
        times = [self._read_time(node) for node in (surv.stop, surv.start) if node is not None]
        self.drop(is_missing(self.status))
        self.drop_incomplete(self.formula.expressions if covariates else ())
        self.require_rows()
        if not self.used.all():
            filler = times[0][np.argmax(self.used)]
            times = [np.where(self.used, values, filler) for values in times]
        self.grid, (self.stop, *start) = time_grid(*times)
        self.start = start[0] if start else None
        if surv.start is not None and (backwards := self.stop < start[0]).any():
            raise MstateError(
                f"{describe(surv.stop)} is earlier than {describe(surv.start)} for "
                f"{self.scope.subjects.name(backwards)}."
            )

    def _read_time(self, node: Node) -> Floats:
        times = self.scope.numbers(node)
        lowest = 0 if self.surv.start is None else -np.inf
        if not (times.min() >= lowest and np.isfinite(times).all()):
            self.drop(np.isnan(times))
            valid = ~self.used | (np.isfinite(times) & (times >= lowest))
            rule = "finite times" + (" of 0 or more" if lowest == 0 else "")
            require(valid, pd.Series(times, name=describe(node, "")), rule, self.scope.subjects)
        return times

    @property
    def has_states(self) -> bool:
        """Whether the status is a factor of states, rather than an indicator of one event."""
        status = self.status
        if self.surv.is_multistate or not isinstance(status, Factor):
            return self.surv.is_multistate
        stands_for = level_numbers(status.levels)
        if stands_for is None:
            return True
        # Value labels on 0 and 1, or on 1 and 2, still describe an indicator.
        codings = [{0, 1}, {1, 2}] if isinstance(status.levels[0], Label) else [{0, 1}]
        return not any(set(stands_for) <= coding for coding in codings)

    def read_events(self) -> Bools:
        """Read the status as an indicator, and leave out rows of length zero."""
        name, subjects = describe(self.surv.status, ""), self.scope.subjects
        if self.has_states:
            raise MstateError(
                f"The status {name!r} has the categories {listing(as_factor(self.status).levels)}. "
                f"Pick one event, as in Surv(time, {name} == ...), or use mscox or crr."
            )
        status = as_numbers(self.status)
        if self.surv.is_one_two(status, self.used):
            status = status - 1
        try:
            event = indicator(pd.Series(status, name=name, copy=False), subjects, self.used)
        except MstateError as error:
            raise MstateError(
                f"{error} For one of several causes, write Surv(time, {name} == 1); "
                f"for the probability of each, give survfit factor({name})."
            ) from None
        self.drop_zero_length(event)
        return event & self.used

    def drop_zero_length(self, event: Bools) -> None:
        if self.start is not None:
            self.drop_empty(self.start == self.stop, event)

    @property
    def last_time(self) -> float:
        return float(self.grid[self.stop[self.used].max()])

    def require_single_rows(self) -> None:
        """Refuse to take (start, stop] rows as subjects of their own if their ids say otherwise."""
        has_ids = self.start is not None and "id" in self.data.columns
        if has_ids and self.data["id"][self.used].duplicated().any():
            raise MstateError(
                "Subjects have several rows, so pass id='id' to join them into histories."
            )

    def by_stratum(self, rows: Ints) -> list[Ints]:
        """Split some rows by the formula's strata(), leaving out the strata that have none."""
        if (strata := strata_of(self.formula.strata, self.scope)) is None:
            return [rows]
        return [rows[own] for own in group_rows(strata.codes[rows], len(strata.levels)) if len(own)]

    def groups(self) -> Factor:
        """Read the right side as groups: one for each combination of values in the rows used."""
        return groups_of(self.formula.expressions, self.scope, self.used)


def groups_of(expressions: Sequence[str], scope: Scope, used: Bools) -> Factor:
    """Cross some expressions into groups, named by value alone if there is only one expression."""
    if not expressions:
        return Factor(np.where(used, 0, -1), ["all"])
    values = [scope.value(expression) for expression in expressions]
    if any(isinstance(value, np.ndarray) and value.ndim == 2 for value in values):
        raise MstateError("Groups cannot be formed from a spline or polynomial. Use cut().")
    factors = [Factor(np.where(used, f.codes, -1), f.levels) for f in map(as_factor, values)]
    return crossed(factors, expressions if len(expressions) > 1 else None)
