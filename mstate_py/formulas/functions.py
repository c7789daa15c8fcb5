"""The only functions and operators that a formula can call."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from ..core.errors import MstateError
from ..core.tables import as_list, level_name
from . import bases
from .values import Factor, as_factor, as_numbers, is_missing, logical


def _arithmetic(operation: Any) -> Callable[..., Any]:
    if operation.nin == 1:
        return lambda x: operation(as_numbers(x))
    return lambda x, *others: reduce(operation, map(as_numbers, others), as_numbers(x))


def _comparison(operation: Any) -> Callable[..., Factor]:
    def compare(left: Any, right: Any) -> Factor:
        if operation in (np.equal, np.not_equal):
            if isinstance(right, Factor):
                left, right = right, left
            if isinstance(left, Factor) and isinstance(right, Factor):
                same = left.codes == right.recoded(left.levels).codes
                return logical(operation(same, True), is_missing(left) | is_missing(right))
            if isinstance(left, Factor) and np.ndim(right) == 0:
                return logical(operation(_among(left, right).codes, 1), is_missing(left))
        left, right = as_numbers(left), as_numbers(right)
        return logical(operation(left, right), np.isnan(left) | np.isnan(right))

    return compare


def _among(x: Any, choices: Any) -> Factor:
    if isinstance(x, Factor):
        return logical(np.isin(x.codes, x.find_all(as_list(choices))) & (x.codes >= 0))
    return logical(np.isin(x, [as_numbers(choice) for choice in as_list(choices)]))


def _connective(deciding: bool) -> Callable[..., Factor]:
    """'and' is decided by any false operand and 'or' by any true one, even beside a missing one."""

    def connect(*operands: Any) -> Factor:
        values = np.array(np.broadcast_arrays(*map(as_numbers, operands)))
        missing = np.isnan(values)
        decided = (~missing & ((values != 0) == deciding)).any(axis=0)
        return logical(decided == deciding, ~decided & missing.any(axis=0))

    return connect


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    test = as_numbers(test)
    if isinstance(yes, str) and isinstance(no, str):
        return as_factor(np.where(np.isnan(test), np.array(None), np.where(test != 0, yes, no)))
    return np.where(np.isnan(test), np.nan, np.where(test != 0, as_numbers(yes), as_numbers(no)))


def _factor(x: Any, levels: Any = None, labels: Any = None) -> Factor:
    factor = replace(as_factor(x), is_logical=False)
    if levels is not None:
        factor = replace(factor.recoded(as_list(levels)), is_text=False)
    if labels is None:
        return factor
    if len(as_list(labels)) != len(factor.levels):
        raise MstateError(f"labels must name {len(factor.levels)} levels; give levels as well")
    return replace(factor, levels=as_list(labels))


def _relevel(x: Any, ref: Any) -> Factor:
    factor = as_factor(x)
    if (code := factor.find(ref)) < 0:
        raise MstateError(f"{level_name(ref)!r} is not a level")
    return factor.recoded([factor.levels[code], *factor.levels[:code], *factor.levels[code + 1 :]])


def _as_numeric(x: Any) -> Any:
    """As in R, a declared factor gives the position of each level, from 1."""
    if isinstance(x, Factor) and not x.is_logical and not x.is_text:
        return np.where(x.codes < 0, np.nan, x.codes + 1.0)
    return as_numbers(x)


def _cut(x: Any, breaks: Any, labels: Any = None, right: bool = True) -> Factor:
    x, edges = as_numbers(x), np.sort(np.atleast_1d(as_numbers(breaks)))
    if len(edges) < 2:
        raise MstateError("breaks must list the edges, as in c(0, 40, 60, Inf)")
    codes = np.searchsorted(edges, x, side="left" if right else "right") - 1
    digits = next((n for n in range(3, 13) if len({f"{e:.{n}g}" for e in edges}) == len(edges)), 12)
    pairs = pairwise(f"{edge:.{digits}g}".replace("inf", "Inf") for edge in edges)
    levels = [f"({low},{high}]" if right else f"[{low},{high})" for low, high in pairs]
    return _factor(Factor(np.where(codes < len(levels), codes, -1), levels), labels=labels)


def _sequence(first: float, last: float) -> list[float]:
    if not 0 <= last - first <= 10_000:
        raise MstateError("a range such as 1:3 must rise, by at most 10,000")
    return list(np.arange(first, last + 1e-9))


def _statistic(summary: Callable[..., Any], **options: Any) -> Callable[..., float]:
    def remembered(memory: dict[str, Any], x: Any, na_rm: bool = True) -> float:
        if not memory:
            x = as_numbers(x)
            memory["value"] = float(summary(x[~np.isnan(x)] if na_rm else x, **options))
        return float(memory["value"])

    return remembered


def _scale(memory: dict[str, Any], x: Any, center: Any = True, scale: Any = True) -> Any:
    x = as_numbers(x)
    if not memory:
        known = x[~np.isnan(x)]
        middle = float(known.mean() if center is True else center)
        spread = np.sqrt(((known - middle) ** 2).sum() / (len(known) - 1))
        memory.update(center=middle, scale=float(spread if scale is True else scale or 1))
    return (x - memory["center"]) / memory["scale"]


def _log(x: Any, base: Any = np.e) -> Any:
    return np.log(as_numbers(x)) / np.log(as_numbers(base))


_ARITHMETIC = {
    "Add": np.add,
    "Sub": np.subtract,
    "Mult": np.multiply,
    "Div": np.divide,
    "Pow": np.power,
    "Mod": np.mod,
    "FloorDiv": np.floor_divide,
    "USub": np.negative,
    "UAdd": np.positive,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "floor": np.floor,
    "ceiling": np.ceil,
    "sin": np.sin,
    "cos": np.cos,
    "pmin": np.minimum,
    "pmax": np.maximum,
}
_COMPARISONS = {
    "Eq": np.equal,
    "NotEq": np.not_equal,
    "Lt": np.less,
    "LtE": np.less_equal,
    "Gt": np.greater,
    "GtE": np.greater_equal,
}
PLAIN: dict[str, Callable[..., Any]] = {
    **{name: _arithmetic(operation) for name, operation in _ARITHMETIC.items()},
    **{name: _comparison(operation) for name, operation in _COMPARISONS.items()},
    "In": _among,
    "And": _connective(False),
    "Or": _connective(True),
    "Not": lambda x: logical(as_numbers(x) == 0, is_missing(x)),
    "I": lambda x: x,
    "offset": as_numbers,
    "c": lambda *items: [value for item in items for value in as_list(item)],
    "sequence": _sequence,
    "log": _log,
    "round": lambda x, digits=0: np.round(as_numbers(x), int(digits)),
    "ifelse": _ifelse,
    "is.na": lambda x: logical(is_missing(x)),
    "as.numeric": _as_numeric,
    "as.integer": lambda x: np.trunc(_as_numeric(x)),
    "factor": _factor,
    "as.factor": _factor,
    "C": _factor,
    "relevel": _relevel,
    "cut": _cut,
}

REMEMBERING: dict[str, Callable[..., Any]] = {
    "bs": bases.bs,
    "ns": bases.ns,
    "poly": bases.poly,
    "scale": _scale,
    "mean": _statistic(np.mean),
    "median": _statistic(np.median),
    "sd": _statistic(np.std, ddof=1),
}
"""Functions whose first argument keeps what they learnt from the fitted data, for prediction."""
