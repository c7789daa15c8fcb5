"""What a fit learns about its columns, kept so that every later patient is coded alike."""

from dataclasses import replace
from typing import TypedDict, cast

import numpy as np

from ..core.arrays import Bools
from ..core.errors import MstateError, did_you_mean, listing
from ..core.tables import Label, Subjects
from .expressions import Node, describe
from .values import Factor, Learnt

Memory = dict[str, object]
"""The levels, knots and centres of a fit. It holds only what JSON can, and goes in model files."""

_BINDS_UNLIKE_PYTHON = {
    *(
        (name, side, "In")
        for name in ("Add", "Sub", "Mult", "Div", "Mod", "FloorDiv")
        for side in (0, 1)
    ),
    *((name, 1, inner) for name in ("Mult", "Div") for inner in ("Mod", "FloorDiv")),
    *(("sequence", side, inner) for side in (0, 1) for inner in ("USub", "Pow")),
}
"""An operator, a side, and an operator on that side which needs brackets in Python but not in R."""


class _Levels(TypedDict):
    labels: list[str]
    numbers: list[float] | None
    logical: bool
    text: bool
    ordered: bool
    converted: bool


class Coding:
    """Writes a new memory while a model is fitted. Given one, it only reads."""

    def __init__(self, memory: Memory | None) -> None:
        self.is_fitted = memory is not None
        self.memory: Memory = {} if memory is None else memory

    def learnt(self, node: Node) -> Learnt:
        """Return the memory of one call of a function. It is empty only if that may learn."""
        key = f"learnt {node.key}"
        if self.is_fitted:
            return {**cast(Learnt, self.memory.get(key, {})), "is_fitted": True}
        return cast(Learnt, self.memory.setdefault(key, {}))

    def seen(self, expression: str) -> list[int] | None:
        """Return the codes of a factor that occur in the fitted rows."""
        return cast(list[int] | None, self.memory.get(f"seen {expression}"))

    def see(self, expression: str, factor: Factor, rows: Bools | None) -> list[int]:
        """Note and return the codes of a factor that occur in the rows to be fitted."""
        if (seen := self.seen(expression)) is None:
            seen = self.memory[f"seen {expression}"] = factor.present(rows)
        return seen

    def with_levels(self, node: Node, factor: Factor, subjects: Subjects) -> Factor:
        """Note a factor's levels while fitting, and afterwards code it by those."""
        if not self.is_fitted:
            self.memory[node.key] = _describe_levels(factor)
            return factor
        if node.key not in self.memory:
            raise self.lost(node)
        kept = cast(_Levels, self.memory[node.key])
        labels, numbers = kept["labels"], kept["numbers"]
        if len(set(labels)) < len(labels):
            raise MstateError(f"{node.text} has levels with one name. Rename them, and fit again.")
        coded = factor.recoded(list(map(Label, labels, numbers)) if numbers else labels)
        if (unknown := (coded.codes < 0) & (factor.codes >= 0)).any():
            found = [factor.levels[code] for code in factor.present(unknown)]
            raise MstateError(
                f"{describe(node)} is {listing(found)} for {subjects.name(unknown)}, a level "
                f"that the fitted data do not have. {did_you_mean(found[0], labels)}"
            )
        return replace(
            coded,
            is_logical=kept["logical"],
            is_text=kept["text"],
            is_ordered=kept.get("ordered", False),
            is_converted=kept.get("converted", False),
        )

    def stratum_names(self, node: Node) -> list[str]:
        """Name the arguments of strata(), as the labels of its fitted levels do."""
        names = [arg.text if arg.kind == "call" else arg.name for arg in node.args]
        key = f"names {node.key}"  # Older models lack it.
        if not self.is_fitted:
            self.memory.setdefault(key, names)
        return cast(list[str], self.memory.get(key) or [describe(arg, "") for arg in node.args])

    def check_reading(self, node: Node) -> None:
        """Refuse what older models misread, such as ``2 * x %% 3`` as ``(2 * x) %% 3``."""
        inner = {(node.name, i, arg.name) for i, arg in enumerate(node.args) if arg.kind == "call"}
        if inner & _BINDS_UNLIKE_PYTHON or (node.calls("In") and "constant nan" in node.key):
            if not self.is_fitted:
                self.memory[f"read {node.key}"] = True
            elif f"read {node.key}" not in self.memory:
                raise self.lost(node)

    @staticmethod
    def lost(node: Node) -> MstateError:
        return MstateError(
            f"This model does not record how {node.text} was coded when it was fitted, so new "
            "patients cannot be coded alike. Fit it again with this version of the package."
        )


def _describe_levels(factor: Factor) -> _Levels:
    numbers = factor.numbers
    return {
        "labels": factor.labels,
        "numbers": numbers.tolist() if numbers is not None and np.isfinite(numbers).all() else None,
        "logical": factor.is_logical,
        "text": factor.is_text,
        "ordered": factor.is_ordered,
        "converted": factor.is_converted,
    }
