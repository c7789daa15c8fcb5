"""From terms to the columns of a design, with R's contrasts and R's names."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from ..core.arrays import Bools, Floats
from ..core.errors import MstateError, listing, refuse_if_large
from ..core.tables import Subjects
from .coding import Memory
from .penalties import Penalty, column_names
from .scope import Scope
from .spread import note_spreads
from .syntax import PENALISED, Formula, Term, parse_expression
from .values import Factor, as_factor, crossed

MOST_COEFFICIENTS = 5_000
_MOST_TEXT_LEVELS = 500


@dataclass(frozen=True)
class Column:
    """A product of parts. Each is an expression, with the level or basis column to take from it."""

    name: str
    term: str
    parts: tuple[tuple[str, int], ...]

    def values(self, scope: Scope) -> Floats:
        """Return the column; that of a plain numeric covariate is not copied."""
        result = None
        for expression, index in self.parts:
            value = scope.value(expression)
            if isinstance(value, Factor):
                value = (value.codes == index).astype(np.float64)
            elif value.ndim == 2:
                value = np.ascontiguousarray(value[:, index])
            try:
                with np.errstate(over="raise", invalid="ignore"):
                    result = value if result is None else result * value
            except FloatingPointError:
                raise MstateError(f"{self.name} is too large to hold. Rescale it.") from None
        return np.broadcast_to(1.0, len(scope.data)) if result is None else result


def code_terms(
    terms: Sequence[Term], scope: Scope, rows: Bools | None, margins: Sequence[str] = ()
) -> list[Column]:
    """List the columns of some terms, given the rows that the fit will use.

    As in R, a factor loses its first level if the term without it is in the model. ``margins``
    are the strata that count as terms for this, though they have no columns.
    """
    columns: list[Column] = []
    earlier = [{expression} for expression in margins]
    for term in terms:
        choices = []
        for expression in term:
            rest = set(term) - {expression}
            margin_is_in = not rest or any(rest <= other for other in earlier)
            choices.append(_choices(expression, scope, rows, margin_is_in))
            note_spreads(expression, scope, rows)
        earlier.append(set(term))
        if len(columns) + math.prod(map(len, choices)) > MOST_COEFFICIENTS:
            raise MstateError(
                f"With {':'.join(term)} the model has over {MOST_COEFFICIENTS:,} coefficients. "
                "Use strata() for a factor with many levels."
            )
        for backwards in product(*choices[::-1]):
            names, parts = zip(*backwards[::-1], strict=True)
            columns.append(Column(":".join(names), ":".join(term), parts))
    return columns


def _choices(
    expression: str, scope: Scope, rows: Bools | None, drop_first: bool
) -> list[tuple[str, tuple[str, int]]]:
    value = scope.value(expression)
    if not isinstance(value, Factor):
        if (node := parse_expression(expression)).calls(*PENALISED):
            names = column_names(node, value.shape[1])
            return [(name, (expression, j)) for j, name in enumerate(names)]
        if value.ndim == 1 or value.shape[1] == 1:
            return [(expression, (expression, 0))]
        return [(f"{expression}{j + 1}", (expression, j)) for j in range(value.shape[1])]
    levels = scope.coding.see(expression, value, scope.teachers(expression, rows))
    if not value.is_text:
        own = scope.teachers(expression, None) if value.is_converted else None
        levels = list(range(len(value.levels))) if own is None else value.present(own)
    elif not value.is_converted and len(levels) > _MOST_TEXT_LEVELS:
        raise MstateError(
            f"{expression} is text with {len(levels):,} different values "
            f"({listing(value.levels, 3)}). "
            "If these are numbers, convert the column; if they are levels, use factor()."
        )
    if len(levels) < 2:
        raise MstateError(
            f"{expression} has only the level {listing(value.levels[i] for i in levels)}, "
            "so its effect cannot be estimated. Take it out of the formula."
        )
    labels = value.labels
    return [(expression + labels[code], (expression, code)) for code in levels[drop_first:]]


def penalties_of(columns: Sequence[Column], scope: Scope) -> list[Penalty]:
    """Return the penalty of each ridge() and pspline() among the columns of a design."""
    places: dict[str, list[int]] = {}
    for j, column in enumerate(columns):
        if column.parts and parse_expression(column.parts[0][0]).calls(*PENALISED):
            places.setdefault(column.parts[0][0], []).append(j)
    return [
        Penalty.of(term, np.array(own), scope.coding.learnt(parse_expression(term)))
        for term, own in places.items()
    ]


def design_values(columns: Sequence[Column], scope: Scope) -> list[Floats]:
    """Evaluate the columns of a design, after checking that they will fit in memory."""
    plain = sum(column.name == column.term and len(column.parts) == 1 for column in columns)
    remedy = "Use strata() for a factor with many levels."
    refuse_if_large(
        f"A design of {len(columns):,} columns", (len(columns) - plain) * len(scope.data), remedy
    )
    return [column.values(scope) for column in columns]


def design_matrix(columns: Sequence[Column], scope: Scope) -> Floats:
    """Return the columns of a design side by side."""
    return _side_by_side(design_values(columns, scope), scope)


def _side_by_side(values: list[Floats], scope: Scope) -> Floats:
    return np.array(values, dtype=float).reshape(len(values), len(scope.data)).T


def strata_of(expressions: Sequence[str], scope: Scope) -> Factor | None:
    """Combine the strata() terms of a formula."""
    factors = [as_factor(scope.value(expression)) for expression in expressions]
    if len(factors) < 2:
        return factors[0] if factors else None
    return crossed(factors)


def offset_of(expressions: Sequence[str], scope: Scope) -> Floats | None:
    """Add up the offset() terms of a formula."""
    return np.sum([scope.numbers(e) for e in expressions], axis=0) if expressions else None


def columns_read(expressions: Iterable[str]) -> list[str]:
    """List the data columns that some expressions read."""
    return list(dict.fromkeys(name for e in expressions for name in parse_expression(e).columns()))


@dataclass(frozen=True)
class Design:
    """A fitted formula's right side: all that it takes to code new rows in the same way."""

    columns: tuple[Column, ...]
    strata: tuple[str, ...]
    offsets: tuple[str, ...]
    memory: Memory

    @classmethod
    def learn(cls, formula: Formula, scope: Scope, rows: Bools | None) -> "Design":
        columns = tuple(code_terms(formula.terms, scope, rows, formula.margins))
        return cls(columns, formula.strata, formula.offsets, scope.memory)

    @property
    def expressions(self) -> list[str]:
        """The expressions behind the columns and the offsets."""
        in_columns = (expression for column in self.columns for expression, _ in column.parts)
        return list(dict.fromkeys((*in_columns, *self.offsets)))

    def scope(self, data: pd.DataFrame, subjects: Subjects | None = None) -> Scope:
        """Return a scope that applies the fitted coding to new rows."""
        return Scope(data, self.memory, subjects)

    def matrix(self, scope: Scope) -> Floats:
        """Return the columns for new rows, as a row per row, after checking them."""
        require_known(self.expressions, scope)
        return _side_by_side([column.values(scope) for column in self.columns], scope)


def require_known(expressions: Iterable[str], scope: Scope) -> None:
    """Refuse new rows with a missing or infinite covariate, or a level that no fitted row had."""
    for expression in expressions:
        if (missing := scope.missing(expression)) is not None and missing.any():
            raise MstateError(
                f"{expression} is missing for {scope.subjects.name(missing)}. "
                "Fill it in, or leave these rows out."
            )
        scope.require_finite(expression, None)
        if (seen := scope.coding.seen(expression)) is not None:
            factor = as_factor(scope.value(expression))
            if (unseen := ~np.isin(factor.codes, seen)).any():
                raise MstateError(
                    f"{expression} is "
                    f"{listing(factor.levels[c] for c in factor.present(unseen))} "
                    f"for {scope.subjects.name(unseen)}, a level that no fitted row has."
                )
