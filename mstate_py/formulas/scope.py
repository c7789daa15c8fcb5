"""Evaluating expressions on a table, with the same coding at prediction as in the fit."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Bools, Floats
from ..core.errors import MstateError, did_you_mean, listing
from ..core.tables import (
    Label,
    Subjects,
    column,
    column_numbers,
    level_numbers,
    numbers,
    plain_column,
    vector,
)
from .functions import PLAIN, REMEMBERING
from .syntax import Node, parse_expression
from .values import Factor, as_factor, as_numbers, crossed, from_column, is_missing

Memory = dict[str, Any]
"""What the fitted data taught about levels, knots and centres. It holds only what JSON can."""


class Scope:
    """A table in which expressions are evaluated.

    Without ``memory`` it learns the coding from the table. With it, it applies that coding, and
    refuses a level that the fitted data did not have.
    """

    def __init__(
        self, data: pd.DataFrame, memory: Memory | None = None, subjects: Subjects | None = None
    ) -> None:
        self.data, self.subjects = data, subjects or Subjects.of(data)
        self.learning = memory is None
        self.memory: Memory = {} if memory is None else memory
        self.extra: dict[str, Floats] = {}
        self._known: dict[Node, Any] = {}
        self._missing: dict[str, Bools | None] = {}
        self._teachers: dict[Node, Bools] = {}

    def learn_on(self, expression: str, rows: Bools) -> None:
        """Have an expression learn its knots, centres and levels from the marked rows alone.

        It is still evaluated in every row. Call this before the expression is first used. A part
        that several expressions share learns from all the rows that were given for them.
        """
        for node in parse_expression(expression).walk():
            self._teachers[node] = self._teachers.get(node, False) | rows

    def teachers(self, expression: str, among: Bools | None) -> Bools | None:
        """Narrow some rows down to those that teach an expression. None stands for all rows."""
        rows = self._teachers.get(parse_expression(expression))
        if rows is None or not rows.any():
            return among
        return rows if among is None else rows & among

    def value(self, expression: str | Node) -> Any:
        """Return an expression's value in each row: numbers, a matrix or a Factor."""
        node = parse_expression(expression) if isinstance(expression, str) else expression
        value = self._evaluate(node, expression if isinstance(expression, str) else "the formula")
        shape = np.shape(value.codes if isinstance(value, Factor) else value)
        if shape == () and not isinstance(value, str):
            return np.full(len(self.data), as_numbers(value))
        if isinstance(value, list | str) or shape[0] != len(self.data):
            raise MstateError(f"{describe(node)} must give a value for each row of the data.")
        return value

    def numbers(self, expression: str | Node) -> Floats:
        """Return an expression's value, which must be one number in each row."""
        node = parse_expression(expression) if isinstance(expression, str) else expression
        if node.kind == "column" and node.value not in self.extra:
            return column_numbers(self.data, node.value, self.subjects)
        try:
            value = as_numbers(self.value(expression))
        except MstateError as error:
            raise MstateError(f"Cannot use {describe(node)} as numbers: {error}") from None
        if value.ndim != 1:
            raise MstateError(f"{describe(node)} must give one number for each row.")
        return value

    def constant(self, node: Node) -> Any:
        """Return the value of an expression that is the same in all rows, such as c(0, 40)."""
        return self._evaluate(node, "the formula")

    def series(self, node: Node) -> pd.Series:
        """Return an expression's value as a new column. A plain column keeps its type."""
        if node.kind == "column":
            return column(self.data, node.value).reset_index(drop=True)
        if node.kind == "constant":
            return pd.Series([node.value] * len(self.data))
        value = self.value(node)
        if isinstance(value, Factor) and not value.is_logical:
            return pd.Series(pd.Categorical.from_codes(value.codes, value.levels))
        return pd.Series(self.numbers(node))

    def missing(self, expression: str) -> Bools | None:
        """Mark the rows in which an expression is missing, if there are any."""
        if expression not in self._missing:
            value = self.value(expression)
            whole = (
                value.codes.min() >= 0 if isinstance(value, Factor) else np.isfinite(value).all()
            )
            self._missing[expression] = None if whole else is_missing(value)
        return self._missing[expression]

    def require_finite(self, expression: str, rows: Bools | None) -> None:
        """Refuse an infinite value, such as the logarithm of zero, in the rows that are used."""
        value = self.value(expression)
        if self.missing(expression) is None or isinstance(value, Factor):
            return
        infinite = np.isinf(value).reshape(len(value), -1).any(axis=1)
        if (infinite := infinite if rows is None else infinite & rows).any():
            raise MstateError(f"{expression} is infinite for {self.subjects.name(infinite)}.")

    def mask(self, subset: Any) -> Bools:
        """Read ``subset``: an expression, or True or False for each row."""
        if isinstance(subset, str):
            # Evaluated apart, so that the fitted coding holds only what a prediction needs.
            truth = Scope(self.data).numbers(subset)
        else:
            truth = numbers(vector(subset, self.data, "subset"), self.subjects)
        if not np.isin(truth[~np.isnan(truth)], (0, 1)).all():
            raise MstateError("subset must be a condition, or hold True or False for each row.")
        return truth == 1

    def _evaluate(self, node: Node, whole: str) -> Any:
        if node.kind == "constant":
            return node.value
        if node not in self._known:
            value = self._column(node.value) if node.kind == "column" else self._call(node, whole)
            self._known[node] = self._with_levels(node, value)
        return self._known[node]

    def _column(self, name: str) -> Any:
        if name in self.extra:
            return self.extra[name]
        if not self.learning and _key(Node("column", name)) not in self.memory:
            return column_numbers(self.data, name, self.subjects)
        if self.learning and (plain := plain_column(self.data, name)) is not None:
            return plain.astype(float, copy=False)
        value = from_column(column(self.data, name), self.subjects)
        return value if self.learning else as_factor(value)

    def _call(self, node: Node, whole: str) -> Any:
        name = node.value
        if name not in PLAIN and name not in REMEMBERING and name != "strata":
            known = [f for f in (*PLAIN, *REMEMBERING, "strata") if f.islower()]
            raise MstateError(
                f"{whole} calls {name}(), which formulas do not offer there. "
                f"{did_you_mean(name, known)} Or compute the column beforehand."
            )
        args = [self._evaluate(arg, whole) for arg in node.args]
        keywords = {k.replace(".", "_"): self._evaluate(v, whole) for k, v in node.keywords}
        try:
            with np.errstate(all="ignore"):
                if name == "strata":
                    return _strata(node, args, **keywords)
                if name in PLAIN:
                    return PLAIN[name](*args, **keywords)
                learnt = self.memory.setdefault("learnt " + _key(node), {})
                if not learnt and (rows := self._teachers.get(node)) is not None and rows.any():
                    own = {key: _in_rows(value, rows) for key, value in keywords.items()}
                    REMEMBERING[name](learnt, *(_in_rows(arg, rows) for arg in args), **own)
                return REMEMBERING[name](learnt, *args, **keywords)
        except (TypeError, ValueError, IndexError, AttributeError) as error:
            raise MstateError(f"Cannot evaluate {whole}: {error}.") from None

    def _with_levels(self, node: Node, value: Any) -> Any:
        """Note a factor's levels while learning, and afterwards code it by those."""
        if not isinstance(value, Factor) or (value.is_logical and node.kind != "column"):
            return value
        if self.learning:
            self.memory[_key(node)] = _describe_levels(value)
            return value
        learnt = self.memory[_key(node)]
        stands_for = learnt["numbers"] or [None] * len(learnt["labels"])
        levels = [
            text if number is None else Label(text, number)
            for text, number in zip(learnt["labels"], stands_for, strict=True)
        ]
        coded = replace(value.recoded(levels), is_logical=learnt["logical"], is_text=learnt["text"])
        if (unknown := (coded.codes < 0) & (value.codes >= 0)).any():
            found = [value.levels[code] for code in np.unique(value.codes[unknown])]
            raise MstateError(
                f"{describe(node)} is {listing(found)} for {self.subjects.name(unknown)}, a level "
                f"that the fitted data do not have. {did_you_mean(found[0], learnt['labels'])}"
            )
        return coded


def _in_rows(value: Any, rows: Bools) -> Any:
    if isinstance(value, Factor):
        return replace(value, codes=value.codes[rows])
    return value[rows] if isinstance(value, np.ndarray) and value.shape[:1] == rows.shape else value


def _describe_levels(factor: Factor) -> dict[str, Any]:
    stands_for = level_numbers(factor.levels)
    finite = stands_for is not None and np.isfinite(stands_for).all()
    return {
        "labels": factor.labels,
        "numbers": stands_for.tolist() if stands_for is not None and finite else None,
        "logical": factor.is_logical,
        "text": factor.is_text,
    }


def _strata(node: Node, args: list[Any]) -> Factor:
    if not args:
        raise MstateError("strata() needs a column")
    named = not all(isinstance(arg, Factor) and not arg.is_logical for arg in args)
    return crossed(
        [as_factor(arg) for arg in args], [describe(a, "") if named else None for a in node.args]
    )


def _key(node: Node) -> str:
    if node.kind != "call":
        return f"{node.kind} {node.value!r}"
    parts = [*map(_key, node.args), *(f"{name}={_key(arg)}" for name, arg in node.keywords)]
    return f"{node.value}({', '.join(parts)})"


def describe(node: Node, quote: str = "'") -> str:
    """Name an expression in a message or a label."""
    if node.kind != "call":
        return f"{quote}{node.value}{quote}"
    inside = ", ".join(describe(arg, "") for arg in node.args)
    return (
        f"{node.value}({inside})"
        if node.value.islower()
        else ", ".join(dict.fromkeys(node.columns()))
    )
