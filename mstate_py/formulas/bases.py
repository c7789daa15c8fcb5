"""R's spline and polynomial bases. Each keeps what it learns from the data in ``memory``."""

from typing import TYPE_CHECKING

import numpy as np

from ..core.arrays import Floats
from ..core.errors import MstateError, flag, whole_number
from .values import Learnt, Value, fixed_numbers, per_row

if TYPE_CHECKING:
    from scipy.interpolate import BSpline

MOST_COLUMNS = 100


def _size(name: str, value: Value) -> int:
    if (size := whole_number(name, value)) > MOST_COLUMNS:
        raise MstateError(f"{name} can be at most {MOST_COLUMNS}")
    return size


def _learn_knots(
    x: Floats, df: Value | None, knots: Value | None, boundary: Value | None, without_knots: int
) -> Learnt:
    """Place the knots of a basis that has ``without_knots`` columns, and one more for each."""
    known = x[np.isfinite(x)]
    ends = [known.min(), known.max()] if boundary is None else sorted(fixed_numbers(boundary))
    if len(ends) != 2 or not np.isfinite(ends).all():
        raise MstateError("Boundary.knots must be two numbers")
    if knots is not None:
        inner = np.sort(fixed_numbers(knots))
    else:
        count = 0 if df is None else max(_size("df", df) - without_knots, 0)
        inside = known[(known >= ends[0]) & (known <= ends[1])]
        inner = np.quantile(inside, np.linspace(0, 1, count + 2)[1:-1])
    if (size := len(inner) + without_knots) > MOST_COLUMNS:
        raise MstateError(f"these knots give {size:,} columns, and the limit is {MOST_COLUMNS}")
    return {"knots": inner.tolist(), "ends": [float(end) for end in ends]}


def _b_splines(memory: Learnt, degree: int) -> "BSpline":
    from scipy.interpolate import BSpline

    low, high = memory["ends"]
    if not all(low < knot < high for knot in memory["knots"]) or not low < high:
        raise MstateError("the knots must lie strictly within the range of the data; lower df")
    knots = np.array([low] * (degree + 1) + memory["knots"] + [high] * (degree + 1))
    return BSpline(knots, np.eye(len(knots) - degree - 1)[:, 1:], degree)


def keeping_infinity(x: Floats, basis: Floats) -> Floats:
    """Have an infinite value refused as such, rather than left out as missing."""
    basis[np.isinf(x)] = np.inf
    return basis


def bs(
    memory: Learnt,
    x: Value,
    df: Value | None = None,
    knots: Value | None = None,
    degree: Value = 3,
    Boundary_knots: Value | None = None,
) -> Floats:
    """B-splines, with inner knots at quantiles unless they are given."""
    x, degree = per_row(x), _size("degree", degree)
    if not memory:
        memory.update(_learn_knots(x, df, knots, Boundary_knots, degree))
    return keeping_infinity(x, _b_splines(memory, degree)(x))


def ns(
    memory: Learnt,
    x: Value,
    df: Value | None = None,
    knots: Value | None = None,
    Boundary_knots: Value | None = None,
) -> Floats:
    """Natural cubic splines: B-splines that are straight at and beyond the boundary knots."""
    x = per_row(x)
    if not memory:
        memory.update(_learn_knots(x, df, knots, Boundary_knots, 1))
    splines, (low, high) = _b_splines(memory, 3), memory["ends"]
    within = np.clip(x, low, high)
    basis = splines(within) + splines(within, nu=1) * (x - within)[:, None]
    curvature = splines([low, high], nu=2)
    return keeping_infinity(x, basis @ np.linalg.qr(curvature.T, mode="complete")[0][:, 2:])


def poly(memory: Learnt, x: Value, degree: Value = 1, raw: Value = False) -> Floats:
    """Orthogonal polynomials, by their three-term recurrence; or plain powers if ``raw``."""
    x, degree = per_row(x), _size("degree", degree)
    if flag("raw", raw):
        return x[:, None] ** np.arange(1, degree + 1)
    known, is_learning = np.isfinite(x), not memory
    if is_learning:
        if len(np.unique(x[known])) <= degree:
            raise MstateError("degree must be less than the number of distinct values")
        memory.update({"alpha": [], "norms2": [float(known.sum())]})
    centres, norms, columns = memory["alpha"], memory["norms2"], [np.ones(len(x))]
    for k in range(degree):
        if is_learning:
            centres.append(float((x * columns[k] ** 2)[known].sum() / norms[k]))
        earlier = np.divide(norms[k], norms[k - 1]) * columns[k - 1] if k else 0.0
        columns.append((x - centres[k]) * columns[k] - earlier)
        if is_learning:
            norms.append(float((columns[-1][known] ** 2).sum()))
    return keeping_infinity(x, np.column_stack(columns[1:]) / np.sqrt(norms[1:]))
