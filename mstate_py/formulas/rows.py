"""Narrowing a table down to the rows that a fit can use, and counting what is left out."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..compute.orders import codes_as_met
from ..core.aliases import PerRow
from ..core.arrays import Bools, Floats, Ints
from ..core.errors import MstateError, count, warn
from ..core.tables import factor_codes, vector
from ..core.weights import case_weights
from .scope import Scope
from .syntax import Formula, parse_expression


@dataclass(frozen=True)
class LeftOut:
    """How many rows a fit left out, and why; and from how many subjects, if the rows had ids."""

    incomplete: int = 0
    empty: int = 0
    empty_events: int = 0
    weightless: int = 0
    incomplete_subjects: int = 0
    empty_subjects: int = 0
    weightless_subjects: int = 0

    def lines(self) -> list[str]:
        """Return a line for the printout for each reason."""
        of_length_zero = f"of length zero, {self.empty_events:,} of them events"
        reasons = [
            (self.incomplete, "with missing values", self.incomplete_subjects),
            (self.empty, of_length_zero, self.empty_subjects),
            (self.weightless, "with weight zero", self.weightless_subjects),
        ]
        return [
            f"Left out: {count(rows, 'row')} {reason}"
            + (f", from {count(subjects, 'subject')}" if subjects else "")
            for rows, reason, subjects in reasons
            if rows
        ]


class Rows:
    """Narrows a table down to the rows that a fit can use, counting those that it leaves out."""

    def __init__(self, scope: Scope, subset: PerRow | None, weights: PerRow | None) -> None:
        self.scope = scope
        self.used = np.ones(len(scope.data), dtype=bool) if subset is None else scope.mask(subset)
        self._dropped: dict[str, Bools] = {}
        self._empty_events = 0
        self._all_missing: list[str] = []
        self._weights = case_weights(weights, scope.data, scope.subjects)
        if self._weights is not None:
            self.drop(np.isnan(self._weights))
            self.drop(self._weights == 0, "weightless")

    @property
    def weights(self) -> Floats | None:
        """The case weights; zero for rows left out, which so have no say in their kind."""
        return None if self._weights is None else np.where(self.used, self._weights, 0.0)

    def drop(self, rows: Bools | None, reason: str = "incomplete") -> None:
        if rows is not None and (rows := rows & self.used).any():
            self._dropped[reason] = self._dropped.get(reason, False) | rows
            self.used = self.used & ~rows

    def drop_incomplete(self, expressions: Iterable[str], among: Bools | None = None) -> None:
        for expression in expressions:
            if (missing := self.scope.missing(expression)) is not None:
                self._all_missing += [expression] if missing.all() else []
                self.drop(missing if among is None else missing & among)
                self.scope.require_finite(
                    expression, self.used if among is None else self.used & among
                )

    def drop_empty(self, empty: Bools, event: Bools) -> None:
        """Leave out rows of length zero, in which nobody is ever at risk."""
        if (empty := empty & self.used).any():
            self._empty_events += (lost := int(np.count_nonzero(empty & event)))
            warn(
                f"Left out {count(empty.sum(), 'row')} of length zero, {lost:,} of them events, "
                f"for {self.scope.subjects.name(empty)}. To keep them, lengthen them with "
                "tie_shift= in msprep or from_stays."
            )
            self.drop(empty, "empty")

    def read_clusters(self, given: PerRow | None, formula: Formula) -> Ints | None:
        """Return a code for each row's cluster, from the argument or from the formula."""
        if given is not None and formula.cluster:
            raise MstateError("Give the cluster either in the formula or as cluster=, not both.")
        if given is not None:
            codes = codes_as_met(vector(given, self.scope.data, "cluster"))
        elif formula.cluster:
            if len(args := parse_expression(formula.cluster).args) != 1:
                raise MstateError("cluster() takes one column.")
            # Evaluated apart, so that the fitted coding does not come to hold the subjects' ids.
            codes = factor_codes(Scope(self.scope.data).series(args[0]))[0].astype(np.int64)
        else:
            return None
        self.drop(codes < 0)
        return codes

    def require_rows(self) -> None:
        if not self.used.any():
            reasons = "".join(f" {line}." for line in self._count().lines())
            for name in self._all_missing:
                reasons += f" {name!r} is empty: it is missing in every row. Leave it out."
            raise MstateError(f"No rows are left to analyse.{reasons}")

    @property
    def left_out(self) -> LeftOut:
        self.require_rows()
        return self._count()

    def _count(self) -> LeftOut:
        counts, subjects = {"empty_events": self._empty_events}, self.scope.subjects
        for reason, rows in self._dropped.items():
            counts[reason] = int(np.count_nonzero(rows))
            if subjects.are_ids:
                counts[f"{reason}_subjects"] = subjects.take(rows).labels.nunique()
        return LeftOut(**counts)
