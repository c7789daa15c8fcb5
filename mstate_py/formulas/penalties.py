"""ridge() and pspline(): their columns, and the penalties on their coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.errors import MstateError, flag, whole_number
from .bases import MOST_COLUMNS, keeping_infinity
from .expressions import Node
from .values import Learnt, Value, fixed_numbers, per_row


@dataclass(frozen=True, eq=False)
class Penalty:
    """Takes ``weight * b' matrix b / 2`` off the log likelihood, for the coefficients ``columns``.

    Without a ``weight``, it gets the one that leaves ``df`` degrees of freedom. ``spacing`` is the
    distance between a spline's knots, and None for a ridge.
    """

    term: str
    columns: Ints
    matrix: Floats
    weight: float | None
    df: float | None
    spacing: float | None = None

    @classmethod
    def of(cls, term: str, columns: Ints, memory: Learnt) -> "Penalty":
        """Return the penalty of a term, from what its function has learnt."""
        weight, df = memory.get("weight"), memory.get("df")
        if "ends" not in memory:
            return cls(term, columns, np.diag(memory["values"]), weight, df)
        # The first spline's coefficient is held at zero, as a Cox model has no intercept.
        differences = np.diff(np.eye(len(columns) + 1), 2, axis=0)[:, 1:]
        spacing = memory["knots"][1] - memory["knots"][0]
        return cls(term, columns, differences.T @ differences, weight, df, spacing)


def one_number(name: str, value: Value) -> float:
    """Read an option that must be a number of 0 or more."""
    found = fixed_numbers(value)
    if len(found) != 1 or not 0 <= found[0] < np.inf:
        raise MstateError(f"{name} must be one number, of 0 or more")
    return float(found[0])


def column_names(node: Node, width: int) -> Sequence[str]:
    """Return R's names for the columns of a penalised term."""
    if node.calls("ridge"):
        return [f"ridge({arg.text})" for arg in node.args]
    x = node.args[0] if node.args else dict(node.keywords)["x"]
    return [f"ps({x.text}){j + 3}" for j in range(width)]


def ridge(
    memory: Learnt,
    *columns: Value,
    theta: Value | None = None,
    df: Value | None = None,
    eps: Value = 0.1,
    scale: Value = True,
) -> Floats:
    """Columns whose coefficients are drawn towards zero; with ``scale``, per standard deviation."""
    if not columns:
        raise MstateError("it needs a column")
    values = [per_row(column) for column in columns]
    if not memory:
        one_number("eps", eps)
        if theta is not None and df is not None:
            raise MstateError("give theta or df, not both")
        if theta is not None:
            memory["weight"] = one_number("theta", theta)
        else:
            memory["df"] = len(values) / 2 if df is None else one_number("df", df)
            if not 0 < memory["df"] <= len(values):
                raise MstateError(f"df must be above 0 and at most {len(values)}")
        memory["values"] = [_variance(x) if flag("scale", scale) else 1.0 for x in values]
    return np.column_stack(values)


def _variance(x: Floats) -> float:
    known = x[np.isfinite(x)]
    return float(known.var(ddof=1)) if len(known) > 1 else 0.0


def pspline(
    memory: Learnt,
    x: Value,
    df: Value | None = None,
    theta: Value | None = None,
    nterm: Value | None = None,
    degree: Value = 3,
    eps: Value = 0.1,
    Boundary_knots: Value | None = None,
) -> Floats:
    """B-splines on even knots, straight beyond the boundary, and drawn towards a line."""
    from scipy.interpolate import BSpline

    x, degree = per_row(x), whole_number("degree", degree)
    if not memory:
        one_number("eps", eps)
        target = 4.0 if df is None else one_number("df", df)
        if target <= 1:
            raise MstateError("df must be above 1; choosing it by AIC is not offered")
        intervals = round(2.5 * target if nterm is None else one_number("nterm", nterm))
        if not 3 <= intervals <= MOST_COLUMNS - degree:
            raise MstateError(f"nterm must be from 3 to {MOST_COLUMNS - degree}")
        if theta is None:
            if target > intervals:
                raise MstateError("df can be at most nterm")
            memory["df"] = target
        elif df is not None:
            raise MstateError("give theta or df, not both")
        elif (share := one_number("theta", theta)) < 1:
            memory["weight"] = share / (1 - share)
        else:
            raise MstateError("theta must be below 1; for a straight line, write the column itself")
        memory.update(_even_knots(x, Boundary_knots, intervals, degree))
    knots, (low, high) = memory["knots"], memory["ends"]
    within = np.clip(x, low, high)
    splines = BSpline(knots, np.eye(len(knots) - degree - 1)[:, 1:], degree)
    basis, beyond = splines(within), np.flatnonzero(x != within)
    basis[beyond] += splines(within[beyond], nu=1) * (x - within)[beyond, None]
    return keeping_infinity(x, basis)


def _even_knots(x: Floats, boundary: Value | None, intervals: int, degree: int) -> Learnt:
    known = x[np.isfinite(x)]
    ends = [known.min(), known.max()] if boundary is None else sorted(fixed_numbers(boundary))
    if len(ends) != 2 or not np.isfinite(ends).all() or ends[0] == ends[1]:
        raise MstateError("it needs a column that varies, and Boundary.knots two different numbers")
    steps = np.arange(-degree, intervals + degree + 1)
    knots = ends[0] + steps * (ends[1] - ends[0]) / intervals
    return {"knots": knots.tolist(), "ends": [float(end) for end in ends]}
