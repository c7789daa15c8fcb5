"""Which values of a covariate to compare, from what a fitted design remembers of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from ..core.aliases import Level
from ..core.errors import MstateError, did_you_mean, listing, show, warn
from ..core.tables import as_list, level_name
from ..core.times import read_times
from ..formulas.design import Design
from ..formulas.expressions import Node, parse_expression
from ..formulas.spread import rounded, spread_of
from ..formulas.values import Learnt

_FEWEST_POINTS = 45
_MOST_SHOWN = 6


@dataclass(frozen=True)
class Covariate:
    """A column of the data, with its ``levels`` if it takes few values.

    ``marks`` are up to five values over its range, and ``span`` is where to draw a curve. ``ends``
    hold all fitted values. Any of these is empty if the fit does not know it.
    """

    name: str
    is_factor: bool = False
    is_text: bool = False
    levels: tuple[Level, ...] = ()
    middle: float | None = None
    marks: tuple[float, ...] = ()
    span: tuple[float, ...] = ()
    ends: tuple[float, ...] = ()
    middle_is: str = "the rounded median of the fitted rows"

    @classmethod
    def of(cls, name: str, design: Design) -> "Covariate":
        column, memory = Node("column", name), design.memory
        nodes = [parse_expression(each) for each in design.expressions]
        calls = [n for each in nodes for n in each.walk() if column.key in (a.key for a in n.args)]
        if kept := cast(dict[str, list[str]], memory.get(column.key)):
            own = [e for e in design.expressions if parse_expression(e).key == column.key]
            seen = cast(list[int], memory.get(f"seen {own[0]}")) if own else None
            labels = [x for i, x in enumerate(kept["labels"]) if not seen or i in seen]
            return cls(name, True, True, tuple(_in_fitted_order(labels, calls, design)))
        spread = spread_of(memory, name)
        for call in calls:
            kept = cast(dict[str, list[str]], memory.get(call.key))
            if kept and not call.calls("cut"):
                is_renamed = len(call.args) > 2 or "labels" in dict(call.keywords)
                numbers = None if is_renamed else kept["numbers"]
                if found := numbers or (spread and spread["few"]):
                    own_levels = [x for x in found if not spread or x in (spread["few"] or found)]
                    return cls(
                        name, True, False, tuple(_in_fitted_order(own_levels, calls, design))
                    )
        if spread:
            low, *marks, high = spread["percentiles"]
            few, ends = tuple(spread["few"]), tuple(spread["ends"])
            shown = few if 0 < len(few) <= _MOST_SHOWN else tuple(dict.fromkeys(marks))
            span = (low, high) if low < high else ends
            return cls(name, len(few) == 2, False, few, marks[2], shown, span, ends)
        for call in calls:
            learnt = cast(Learnt, memory.get(f"learnt {call.key}", {}))
            if "ends" in learnt and call.args[0].key == column.key:
                low, high = learnt["ends"]
                marks = [rounded(x, high - low) for x in np.linspace(low, high, 7)[1:-1].tolist()]
                where = "the middle of the spline's range"
                return cls(name, False, False, (), marks[2], tuple(marks), (low, high), (), where)
        return cls(name)

    @property
    def is_known(self) -> bool:
        return bool(self.levels or self.span)

    def along(self) -> list[Level]:
        """Return the values of a whole curve."""
        self._require_known("values=[...]")
        if self.levels:
            return list(self.levels)
        low, high = self.span
        power = 10.0 ** np.floor(np.log10((high - low) / _FEWEST_POINTS or 1.0))
        step = max(
            k * power for k in (1, 2, 5) if k == 1 or k * power * _FEWEST_POINTS <= high - low
        )
        grid = step * np.arange(np.ceil(low / step), high / step)
        return [*sorted({low, high, *self.marks, *(float(f"{x:.14g}") for x in grid)})]

    def few(self) -> list[Level]:
        """Return the values to tabulate."""
        return list(self.levels if self.is_factor else self.marks)

    def reference(self) -> tuple[Level, str]:
        """Return the default reference, and what it is."""
        self._require_known("reference=")
        if self.is_factor or self.middle is None:
            return self.levels[0], "its first level"
        return self.middle, self.middle_is

    def settings(self) -> tuple[list[Level], str]:
        """Return the values at which to show another covariate's effect, and what they are."""
        self._require_known(f"at={{{self.name!r}: ...}}")
        if self.is_factor or 0 < len(self.levels) <= _MOST_SHOWN:
            return list(self.levels), "each of its values"
        middle, what = self.reference()
        return [middle], f"{level_name(middle)}, {what}"

    def read(self, given: object, argument: str) -> list[Level]:
        """Check values that were asked for, and warn of those outside the fitted range."""
        if not self.is_text:
            numbers = read_times(argument, given)
            if self.ends and (far := (numbers < self.ends[0]) | (numbers > self.ends[1])).any():
                warn(
                    f"The fitted rows have {self.name} from about {self.ends[0]:g} to "
                    f"{self.ends[1]:g}, so the ratios with {listing(numbers[far])} extrapolate."
                )
            return [*dict.fromkeys(numbers.tolist())]
        names = [level_name(each) for each in as_list(given)]
        if set(self.levels) == {"FALSE", "TRUE"}:
            names = [{"0": "FALSE", "1": "TRUE"}.get(each, each) for each in names]
        unknown = [each for each in names if each not in self.levels]
        if unknown or not names:
            raise MstateError(
                f"{argument} must be among the fitted levels of {self.name}, not {show(given)}. "
                f"{did_you_mean(unknown[0] if unknown else '', self.levels)}"
            )
        return [*dict.fromkeys(names)]

    def _require_known(self, remedy: str) -> None:
        if not self.is_known:
            raise MstateError(
                f"This model does not record which values of {self.name!r} it was fitted to, as it "
                f"was saved to be published or by an older version. Give {remedy}."
            )


def _in_fitted_order(levels: Sequence[Level], calls: list[Node], design: Design) -> list[Level]:
    """Follow the order that factor() or relevel() gave the levels, unless it renamed them."""
    by_name: dict[str, Level] = {level_name(each): each for each in levels}
    for expression in design.expressions:
        node = parse_expression(expression)
        seen = cast(list[int] | None, design.memory.get(f"seen {expression}"))
        if seen and len(set(node.columns())) == 1 and any(each in calls for each in node.walk()):
            labels = cast(dict[str, list[str]], design.memory.get(node.key, {})).get("labels", [])
            ordered = [label for code, label in enumerate(labels) if code in seen]
            if ordered and set(ordered) <= set(by_name):
                return [by_name[label] for label in ordered]
    return list(by_name.values())
