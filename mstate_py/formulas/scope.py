"""Evaluating expressions on a table, with the same coding at prediction as in the fit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..core.aliases import PerRow
from ..core.arrays import Bools, Floats
from ..core.errors import MstateError
from ..core.tables import Subjects, column, column_numbers, numbers, vector
from .coding import Coding, Memory
from .expressions import Node, describe, parse_expression
from .factors import strata
from .functions import PLAIN, REMEMBERING, advice
from .values import Factor, Value, as_factor, as_numbers, from_column, is_missing, is_per_row

__all__ = ["Scope", "describe"]


class Scope:
    """A table in which expressions are evaluated.

    Without ``memory`` it learns the coding from the table. With it, it applies that coding, and
    refuses a level that the fitted data did not have. Only a scope that ``takes_tt`` lets
    tt(x) stand for x, on behalf of a fitter that goes on to transform it.
    """

    takes_tt = False

    def __init__(
        self, data: pd.DataFrame, memory: Memory | None = None, subjects: Subjects | None = None
    ) -> None:
        self.data, self.subjects = data, subjects or Subjects.of(data)
        self.coding = Coding(memory)
        self.memory = self.coding.memory
        self.extra: dict[str, Floats] = {}
        self._known: dict[Node, Value] = {}
        self._missing: dict[str, Bools | None] = {}
        self._teachers: dict[str, Bools] = {}

    def learn_on(self, expression: str, rows: Bools) -> None:
        """Have an expression learn its knots, centres and levels from the marked rows alone.

        It is still evaluated in every row. Call this before the expression is first used. A part
        that several expressions share learns from all the rows that were given for them.
        """
        for node in parse_expression(expression).walk():
            self._teachers[node.key] = self._teachers.get(node.key, False) | rows

    def teachers(self, expression: str, among: Bools | None) -> Bools | None:
        """Narrow some rows down to those that teach an expression. None stands for all rows."""
        rows = self._teachers.get(parse_expression(expression).key)
        if rows is None or not rows.any():
            return among
        return rows if among is None else rows & among

    def value(self, expression: str | Node) -> Floats | Factor:
        """Return an expression's value in each row: numbers, a matrix or a Factor."""
        node = parse_expression(expression) if isinstance(expression, str) else expression
        value = self._evaluate(node, node.text)
        if isinstance(value, np.ndarray | Factor):
            return value
        if not isinstance(value, float | int):
            raise MstateError(f"{node.text} must give a value for each row of the data.")
        return np.full(len(self.data), float(value))

    def numbers(self, expression: str | Node) -> Floats:
        """Return an expression's value, which must be one number in each row."""
        node = parse_expression(expression) if isinstance(expression, str) else expression
        if node.kind == "column" and node.name not in self.extra:
            return column_numbers(self.data, node.name, self.subjects)
        try:
            value = as_numbers(self.value(expression))
        except MstateError as error:
            raise MstateError(f"Cannot use {describe(node)} as numbers: {error}") from None
        if value.ndim != 1:
            raise MstateError(f"{describe(node)} must give one number for each row.")
        return value

    def constant(self, node: Node) -> Value:
        """Return the value of an expression that is the same in all rows, such as c(0, 40)."""
        return self._evaluate(node, node.text)

    def series(self, node: Node) -> pd.Series:
        """Return an expression's value as a new column. A plain column keeps its type."""
        if node.kind == "column":
            return column(self.data, node.name).reset_index(drop=True)
        if node.kind == "constant":
            return pd.Series([node.value] * len(self.data))
        value = self.value(node)
        if isinstance(value, Factor) and not value.is_logical:
            return pd.Series(pd.Categorical.from_codes(value.codes, pd.Index(value.levels)))
        return pd.Series(self.numbers(node))

    def missing(self, expression: str) -> Bools | None:
        """Mark the rows in which an expression is missing, if there are any."""
        if expression not in self._missing:
            value = self.value(expression)
            known = value.codes >= 0 if isinstance(value, Factor) else np.isfinite(value)
            self._missing[expression] = None if known.all() else is_missing(value)
        return self._missing[expression]

    def require_finite(self, expression: str, rows: Bools | None) -> None:
        """Refuse an infinite value, such as the logarithm of zero, in the rows that are used."""
        value = self.value(expression)
        if self.missing(expression) is None or isinstance(value, Factor):
            return
        infinite = np.asarray(np.isinf(value).reshape(len(value), -1).any(axis=1))
        if (infinite := infinite if rows is None else infinite & rows).any():
            raise MstateError(f"{expression} is infinite for {self.subjects.name(infinite)}.")

    def mask(self, subset: PerRow) -> Bools:
        """Read ``subset``: an expression, or True or False for each row."""
        if isinstance(subset, str):
            # Evaluated apart, so that the fitted coding holds only what a prediction needs.
            truth = Scope(self.data).numbers(subset)
        else:
            truth = numbers(vector(subset, self.data, "subset"), self.subjects)
        if not np.isin(truth[~np.isnan(truth)], (0, 1)).all():
            raise MstateError("subset must be a condition, or hold True or False for each row.")
        return truth == 1

    def _evaluate(self, node: Node, whole: str) -> Value:
        if node.kind == "constant":
            return node.value
        if node not in self._known:
            value = self._column(node) if node.kind == "column" else self._call(node, whole)
            # A condition always has the same two levels; a logical column may come back as 0 and 1.
            if isinstance(value, Factor) and (node.kind == "column" or not value.is_logical):
                value = self.coding.with_levels(node, value, self.subjects)
            self._known[node] = value
        return self._known[node]

    def _column(self, node: Node) -> Floats | Factor:
        name, is_fitted = node.name, self.coding.is_fitted
        if name in self.extra:
            return self.extra[name]
        if is_fitted and node.key not in self.memory:
            return column_numbers(self.data, name, self.subjects)
        value = from_column(column(self.data, name), self.subjects)
        return as_factor(value) if is_fitted else value

    def _call(self, node: Node, whole: str) -> Value:
        if not node.calls(*PLAIN, *REMEMBERING, "strata"):
            raise MstateError(
                f"{whole} calls {node.name}(), which formulas do not offer there. "
                f"{advice(node.name)}"
            )
        if node.calls("tt") and not self.takes_tt:
            raise MstateError(
                f"{node.text} can be fitted by coxph, but not here. "
                "For an effect that changes with time, split the rows with survsplit."
            )
        self.coding.check_reading(node)
        args = [self._evaluate(arg, whole) for arg in node.args]
        keywords = {_in_python(name): self._evaluate(arg, whole) for name, arg in node.keywords}
        try:
            with np.errstate(all="ignore"):
                value = self._apply(node, args, keywords)
            return _checked(value, any(map(is_per_row, (*args, *keywords.values()))))
        except KeyError:
            raise self.coding.lost(node) from None
        except (TypeError, ValueError, IndexError, ArithmeticError) as error:
            raise MstateError(f"Cannot evaluate {whole}: {str(error).rstrip('.')}.") from None

    def _apply(self, node: Node, args: list[Value], keywords: dict[str, Value]) -> Value:
        if node.name == "strata":
            return strata(self.coding.stratum_names(node), *args, **keywords)
        if node.name not in REMEMBERING:
            return PLAIN[node.name](*args, **keywords)
        function, learnt = REMEMBERING[node.name], self.coding.learnt(node)
        if not learnt and (rows := self._teachers.get(node.key)) is not None and rows.any():
            own = {name: _in_rows(value, rows) for name, value in keywords.items()}
            function(learnt, *(_in_rows(arg, rows) for arg in args), **own)
        return function(learnt, *args, **keywords)


def _in_python(keyword: str) -> str:
    return "from_" if keyword == "from" else keyword.replace(".", "_")


def _in_rows(value: Value, rows: Bools) -> Value:
    if isinstance(value, Factor):
        return replace(value, codes=value.codes[rows])
    return value[rows] if isinstance(value, np.ndarray) else value


def _checked(value: Value, reads_rows: bool) -> Value:
    """See to it that only what has a value for each row is an array or a factor."""
    if isinstance(value, Factor) and value.codes.ndim > 1:
        raise MstateError("a spline or polynomial has several columns, where one is needed")
    if not reads_rows and isinstance(value, np.ndarray | np.generic | Factor):
        value = as_numbers(value).tolist()
    return value[0] if isinstance(value, list) and len(value) == 1 else value
