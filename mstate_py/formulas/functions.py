"""The only functions and operators that a formula can call."""

import difflib
import math
from collections.abc import Callable
from functools import partial, reduce

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.errors import MstateError, show, whole_number
from . import bases, factors, penalties
from .values import (
    Factor,
    Learnt,
    Value,
    as_factor,
    as_numbers,
    constants,
    fixed_numbers,
    is_missing,
    is_per_row,
    logical,
    per_row,
)

_LONGEST_RANGE = 10_000


def _aligned(*operands: Value) -> list[Floats]:
    """Read operands as numbers that pair up row by row, so that no row depends on its position."""
    if any(map(is_per_row, operands)) and any(
        isinstance(v, list) and len(v) != 1 for v in operands
    ):
        raise MstateError("a column cannot be paired with several values; to match them, use %in%")
    values = [as_numbers(operand) for operand in operands]
    if any(value.ndim == 2 for value in values):
        return [value[:, None] if value.ndim == 1 else value for value in values]
    return values


def _arithmetic(operation: np.ufunc) -> Callable[..., Floats]:
    if operation.nin == 1:
        return lambda x: operation(as_numbers(x))
    return lambda x, *others: reduce(operation, _aligned(x, *others))


def _compare(operation: np.ufunc, left: Value, right: Value) -> Factor:
    if operation in (np.equal, np.not_equal):
        if isinstance(right, Factor):
            left, right = right, left
        if isinstance(left, Factor) and isinstance(right, Factor):
            same = left.codes == right.recoded(left.levels).codes
            return logical(operation(same, True), is_missing(left) | is_missing(right))
        if isinstance(left, Factor) and isinstance(right, str | float | bool):
            is_na = right != right
            return logical(operation(_among(left, right).codes, 1), is_missing(left) | is_na)
    left, right = _ranks(left, right) or _aligned(left, right)
    return logical(operation(left, right), np.isnan(left) | np.isnan(right))


def _ranks(*sides: Value) -> list[Floats]:
    """Place both sides in an ordered factor's order, or text in the alphabet's; else nothing."""
    if any(isinstance(side, np.ndarray | list) for side in sides):
        return []
    coded = [s if isinstance(s, Factor) else Factor(np.array(0), constants(s)) for s in sides]
    has_text = any(isinstance(side, str) for side in sides)
    if ordered := [side for side in coded if side.is_ordered]:
        order = ordered[0].levels
    elif has_text and all(side.is_text for side in sides if isinstance(side, Factor)):
        order = as_factor(pd.Series([label for side in coded for label in side.labels])).levels
    elif has_text:
        raise MstateError("these levels have no order; use ordered(), or %in%")
    else:
        return []
    placed = [side.recoded(order) for side in coded]
    for side, ranks in zip(coded, placed, strict=True):
        if unknown := side.present(ranks.codes < 0):
            if not has_text:
                return []
            raise MstateError(f"{show(side.levels[unknown[0]])} is not a level")
    return [np.where(side.codes < 0, np.nan, side.codes) for side in placed]


def _among(x: Value, choices: Value) -> Factor:
    listed = constants(choices)
    with_missing = is_missing(x) & any(choice != choice for choice in listed)
    if isinstance(x, Factor):
        return logical(np.isin(x.codes, x.find_all(listed)) & (x.codes >= 0) | with_missing)
    return logical(np.isin(as_numbers(x), fixed_numbers(choices)) | with_missing)


def _connect(deciding: bool, *operands: Value) -> Factor:
    """'and' is decided by any false operand and 'or' by any true one, even beside a missing one."""
    values = np.array(np.broadcast_arrays(*_aligned(*operands)))
    missing = np.isnan(values)
    decided = (~missing & ((values != 0) == deciding)).any(axis=0)
    return logical(decided == deciding, ~decided & missing.any(axis=0))


def _ifelse(test: Value, yes: Value, no: Value) -> Floats | Factor:
    if not any(map(_is_words, (yes, no))):
        test, yes, no = _aligned(test, yes, no)
        return np.where(np.isnan(test), np.nan, np.where(test != 0, yes, no))
    test = per_row(test)
    chosen = pd.Series(np.where(test != 0, _words(yes), _words(no))).mask(np.isnan(test))
    found = as_factor(chosen)
    return Factor(found.codes, found.levels, is_text=True)


def _is_words(value: Value) -> bool:
    return isinstance(value, str) or (isinstance(value, Factor) and value.numbers is None)


def _words(value: Value) -> np.ndarray:
    found = as_factor(value if is_per_row(value) else pd.Series(constants(value)))
    if isinstance(value, list):
        raise MstateError("each branch must be one value, or a column")
    return np.array([*found.labels, None], dtype=object)[found.codes]


def _as_numeric(x: Value) -> Floats:
    """As in R, a factor gives the position of each level, from 1, and text the number it spells."""
    if isinstance(x, Factor) and not x.is_logical and (x.is_converted or not x.is_text):
        return np.where(x.codes < 0, np.nan, x.codes + 1.0)
    return as_numbers(x)


def _seq(
    from_: Value, to: Value, by: Value | None = None, length_out: Value | None = None
) -> Floats:
    (first,), (last,) = fixed_numbers(from_), fixed_numbers(to)
    if length_out is None:
        (step,) = [1.0 if last >= first else -1.0] if by is None else fixed_numbers(by)
        size = np.floor((last - first) / step + 1e-10) + 1
    elif by is None:
        size = whole_number("length.out", length_out, 2)
        step = (last - first) / (size - 1)
    else:
        raise MstateError("give by or length.out, not both")
    if not 1 <= size <= _LONGEST_RANGE + 1:
        raise MstateError(f"a range must reach its end within {_LONGEST_RANGE:,} steps")
    return np.asarray(np.clip(first + step * np.arange(size), min(first, last), max(first, last)))


def _known(x: Value, na_rm: Value) -> Floats:
    if not isinstance(na_rm, bool):
        raise MstateError("it takes one column, and na.rm=TRUE or FALSE")
    x = as_numbers(x)
    return x[~np.isnan(x)] if na_rm else x


def _statistic(
    summary: Callable[[Floats], float], memory: Learnt, x: Value, na_rm: Value = True
) -> float:
    if not memory:
        known = _known(x, na_rm)
        memory["value"] = float(summary(known)) if known.size else float("nan")
    return float(memory["value"])


def _quantile(
    memory: Learnt, x: Value, probs: Value | None = None, na_rm: Value = True
) -> list[float]:
    if not memory:
        shares = np.linspace(0, 1, 5) if probs is None else fixed_numbers(probs)
        memory["values"] = np.quantile(_known(x, na_rm), shares).tolist()
    return memory["values"]


def _scale(memory: Learnt, x: Value, center: Value = True, scale: Value = True) -> Floats:
    x = as_numbers(x) if memory else per_row(x)
    if not memory:
        known = x[np.isfinite(x)]
        (middle,) = [known.sum() / len(known)] if center is True else fixed_numbers(center)
        spread = np.sqrt(((known - middle) ** 2).sum() / (len(known) - 1))
        (divisor,) = [spread] if scale is True else fixed_numbers(scale or 1.0)
        memory.update({"center": float(middle), "scale": float(divisor)})
    return (x - memory["center"]) / memory["scale"]


def _round(x: Value, digits: Value = 0) -> Floats:
    (places,) = fixed_numbers(digits)
    return np.round(as_numbers(x), int(places))


_ARITHMETIC: dict[str, np.ufunc] = {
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
    "sign": np.sign,
    "floor": np.floor,
    "ceiling": np.ceil,
    "trunc": np.trunc,
    "sin": np.sin,
    "cos": np.cos,
    "pmin": np.minimum,
    "pmax": np.maximum,
}
_COMPARISONS: dict[str, np.ufunc] = {
    "Eq": np.equal,
    "NotEq": np.not_equal,
    "Lt": np.less,
    "LtE": np.less_equal,
    "Gt": np.greater,
    "GtE": np.greater_equal,
}
PLAIN: dict[str, Callable[..., Value]] = {
    **{name: _arithmetic(operation) for name, operation in _ARITHMETIC.items()},
    **{name: partial(_compare, operation) for name, operation in _COMPARISONS.items()},
    "In": _among,
    "And": partial(_connect, False),
    "Or": partial(_connect, True),
    "Not": lambda x: logical(as_numbers(x) == 0, is_missing(x)),
    "(": lambda x: x,
    "I": lambda x: x,
    "tt": lambda x: x,  # Only to find the rows that are complete; see time_transforms.
    "offset": lambda x: as_numbers(x),
    "c": lambda *items: [value for item in items for value in constants(item)],
    "sequence": lambda first, last: _seq(first, last),
    "seq": _seq,
    "log": lambda x, base=math.e: np.divide(*map(np.log, _aligned(x, base))),
    "round": _round,
    "ifelse": _ifelse,
    "is.na": lambda x: logical(is_missing(x)),
    "as.numeric": _as_numeric,
    "as.integer": lambda x: np.trunc(_as_numeric(x)),
    "interaction": factors.interaction,
}
"""Functions whose value in a row depends on that row alone."""

REMEMBERING: dict[str, Callable[..., Value]] = {
    "bs": bases.bs,
    "ns": bases.ns,
    "poly": bases.poly,
    "pspline": penalties.pspline,
    "ridge": penalties.ridge,
    "scale": _scale,
    "mean": partial(_statistic, np.mean),
    "median": partial(_statistic, np.median),
    "sd": partial(_statistic, lambda x: np.sqrt(x.var() * x.size / np.float64(x.size - 1))),
    "min": partial(_statistic, np.min),
    "max": partial(_statistic, np.max),
    "quantile": _quantile,
    "factor": factors.factor,
    "as.factor": factors.as_it_is,
    "C": factors.as_it_is,
    "droplevels": lambda memory, x: factors.factor(memory, x),
    "ordered": factors.ordered,
    "relevel": factors.relevel,
    "cut": factors.cut,
}
"""Functions that learn from the data. Their first argument, ``memory``, keeps what they learnt.

They may learn only while it is empty, which at prediction it never is.
"""

_SPLINE = "For a smooth curve, write ns(x, df=4), or in coxph pspline(x)."
_INSTEAD = {
    "s": _SPLINE,
    "nsk": _SPLINE,
    "rcs": "ns(x, knots=c(...), Boundary.knots=c(...)) is the same curve, given the same knots.",
    "strat": "Write strata().",
    "cluster": "It must be a term of its own.",
    "Surv": "It belongs before the ~.",
}


def advice(unknown: str) -> str:
    """Say what to write in place of a function that formulas do not offer."""
    if instead := _INSTEAD.get(unknown) or _INSTEAD.get(unknown.partition(".")[0]):
        return instead
    offered = [name for name in (*PLAIN, *REMEMBERING, "strata") if name.islower()]
    alike = [name for name in offered if abs(len(name) - len(unknown)) < 2]
    if close := difflib.get_close_matches(unknown.lower(), alike, n=1):
        return f"Did you mean {close[0]!r}? Or compute the column beforehand."
    return "Compute the column beforehand."
