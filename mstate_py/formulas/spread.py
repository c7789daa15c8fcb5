"""Where the values of a numeric covariate lie, in round numbers: for defaults, never for a fit."""

import math
from typing import TypedDict, cast

import numpy as np

from ..core.arrays import Bools, Floats
from .coding import Memory
from .expressions import Node, parse_expression
from .scope import Scope

PERCENTS = (2.5, 10, 25, 50, 75, 90, 97.5)
_FEW, _MOST_SORTED = 12, 20_000


class Spread(TypedDict):
    """The ``percentiles`` at ``PERCENTS``, ``ends`` that hold all values, and these if ``few``."""

    percentiles: list[float]
    ends: list[float]
    few: list[float]


def spread_of(memory: Memory, column: str) -> Spread | None:
    """Return what a fit noted. An older one noted nothing, and a file fit to publish drops it."""
    return cast(Spread | None, memory.get(f"spread {column}"))


def note_spreads(expression: str, scope: Scope, rows: Bools | None) -> None:
    """Note the spread, over the rows to be fitted, of each numeric column in an expression."""
    for name in parse_expression(expression).columns():
        if scope.coding.is_fitted or spread_of(scope.memory, name) is not None:
            continue
        if isinstance(values := scope.value(Node("column", name)), np.ndarray):
            own = scope.teachers(expression, rows)
            values = np.sort(_thinned(values if own is None else values[own]))
            first, last = values.searchsorted(-np.inf, "right"), values.searchsorted(np.inf)
            if first < last:
                scope.memory[f"spread {name}"] = _spread(values[first:last])


def _thinned(values: Floats) -> Floats:
    """Keep the extremes and an even sample of a long column, whose sorting would slow every fit."""
    if len(values) < 2 * _MOST_SORTED:
        return values
    rows = np.arange(_MOST_SORTED) * (np.sqrt(5) - 1) / 2 % 1  # No period of the data is shared.
    sample = values[(rows * len(values)).astype(np.intp)]
    return np.append(sample, [np.fmin.reduce(values), np.fmax.reduce(values)])


def _spread(rising: Floats) -> Spread:
    points = rising[np.ceil(np.array(PERCENTS) / 100 * len(rising)).astype(int) - 1].tolist()
    ends, few = [float(rising[0]), float(rising[-1])], [float(rising[0])]
    while few[-1] < ends[1] and len(few) <= _FEW:
        few.append(float(rising[rising.searchsorted(few[-1], "right")]))
    if len(few) <= _FEW and len(rising) >= 2 * len(few):
        return {"percentiles": points, "ends": ends, "few": few}
    width = points[-2] - points[1] or ends[1] - ends[0] or 1.0
    return {
        "percentiles": [rounded(x, width) for x in points],
        "ends": [rounded(ends[0], width, -1), rounded(ends[1], width, 1)],
        "few": [],
    }


def rounded(x: float, width: float, direction: int = 0) -> float:
    """Round to two digits of ``width`` or, nearer to zero, of x; down or up if asked."""
    size = min(width, abs(x) or width)
    if not 1e-300 < size < math.inf:
        return x
    unit = 10.0 ** (math.floor(math.log10(size)) - 1)
    steps = round(x / unit, 6)
    whole = math.ceil(steps) if direction > 0 else math.floor(steps) if direction else round(steps)
    return float(f"{whole * unit:.14g}")
