"""tt(): covariates that are worked out anew for each row of each risk set."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..core.arrays import Floats, Ints
from ..core.errors import MstateError, count
from .expressions import Node, parse_expression
from .scope import Scope
from .syntax import Formula
from .values import Factor, as_numbers

TimeTransform = Callable[..., ArrayLike]
TimeTransforms = TimeTransform | Sequence[TimeTransform]


class AtRisk(NamedTuple):
    """Each row of the data once for every event time at which it is at risk."""

    rows: Ints
    time: Floats
    risk_set: Ints
    weight: Floats


def transforms_of(formula: Formula, given: TimeTransforms | None) -> dict[str, TimeTransform]:
    """Pair the formula's tt() terms with their functions: one for all, or one each."""
    terms = [each for each in formula.covariates if parse_expression(each).calls("tt")]
    if given is None:
        return dict.fromkeys(terms, _rank_odds)
    functions = list(given) if isinstance(given, Sequence) else [given]
    if not all(map(callable, functions)):
        raise MstateError("tt must be a function of x and t, or a list of such functions.")
    if not terms or len(functions) not in (1, len(terms)):
        raise MstateError(
            f"tt holds {count(len(functions), 'function')}, but the formula has "
            f"{count(len(terms), 'tt() term')}."
        )
    return dict(zip(terms, functions * len(terms), strict=False))


def _rank_odds(x: Floats, t: Floats, risk_set: Ints, weights: Floats) -> Floats:
    """R's default, after O'Brien: the odds of the rank within the risk set."""
    if x.dtype.kind != "f" or x.ndim != 1:
        raise MstateError("Without a function, tt() ranks its argument, which must be numbers.")
    ranks = pd.Series(x).groupby(risk_set).rank().to_numpy()
    return np.asarray((ranks - 0.5) / (np.bincount(risk_set)[risk_set] + 0.5 - ranks))


class RiskSetScope(Scope):
    """The values of another scope, for the rows of all risk sets, with tt() applied."""

    def __init__(self, base: Scope, at_risk: AtRisk, transforms: dict[str, TimeTransform]) -> None:
        super().__init__(pd.DataFrame(index=pd.RangeIndex(len(at_risk.rows))))
        self.coding, self.memory = base.coding, base.memory
        self._base, self._at_risk = base, at_risk
        self._transformed = {term: self._apply_tt(term, tt) for term, tt in transforms.items()}

    def value(self, expression: str | Node) -> Floats | Factor:
        if isinstance(expression, str) and expression in self._transformed:
            return self._transformed[expression]
        return self._untransformed(expression)

    def _untransformed(self, expression: str | Node) -> Floats | Factor:
        value, rows = self._base.value(expression), self._at_risk.rows
        return replace(value, codes=value.codes[rows]) if isinstance(value, Factor) else value[rows]

    def _apply_tt(self, term: str, function: TimeTransform) -> Floats:
        value, at_risk = self._untransformed(term), self._at_risk
        if isinstance(value, Factor) and value.numbers is None:
            x = np.array(value.labels)[value.codes]
        else:
            x = as_numbers(value)
        arguments = x, at_risk.time.copy(), at_risk.risk_set.copy(), at_risk.weight.copy()
        result = function(*arguments[: _needed(function)])
        try:
            found = np.asarray(result, dtype=np.float64)
        except (TypeError, ValueError):
            found = np.zeros(())
        if found.ndim not in (1, 2) or len(found) != len(x):
            raise MstateError(f"tt must give a number, or a row of them, for each x of {term}.")
        if (bad := ~np.isfinite(found).reshape(len(x), -1).all(axis=1)).any():
            raise MstateError(f"{term} is missing or infinite at time {at_risk.time[bad].min():g}.")
        return found


def _needed(function: TimeTransform) -> int:
    """Count how many of x, t, riskset and weights a function must be given."""
    for size in (2, 3, 4):
        try:
            inspect.signature(function).bind(*range(size))
        except TypeError:
            continue
        except ValueError:  # A function of NumPy's may have no signature.
            pass
        return size
    raise MstateError("tt must take (x, t), or (x, t, riskset, weights).")
