"""R's spline and polynomial bases. Each keeps what it learns from the data in ``memory``."""

from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.errors import MstateError, whole_number
from .values import as_numbers

MOST_COLUMNS = 100


def _size(name: str, value: Any) -> int:
    if (size := whole_number(name, value)) > MOST_COLUMNS:
        raise MstateError(f"{name} can be at most {MOST_COLUMNS}")
    return size


def _knots(
    memory: dict[str, Any], x: Floats, inner: int, knots: Any, boundary: Any, degree: int
) -> Floats:
    if not memory:
        known = x[np.isfinite(x)]
        ends = (known.min(), known.max()) if boundary is None else np.sort(boundary)
        if knots is None:
            inside = known[(known >= ends[0]) & (known <= ends[1])]
            knots = np.quantile(inside, np.linspace(0, 1, max(inner, 0) + 2)[1:-1])
        memory.update(knots=np.sort(np.atleast_1d(knots)).tolist(), ends=[float(e) for e in ends])
    low, high = memory["ends"]
    if not all(low < knot < high for knot in memory["knots"]) or not low < high:
        raise MstateError("the knots must lie strictly within the range of the data; lower df")
    return np.array([low] * (degree + 1) + memory["knots"] + [high] * (degree + 1))


def _b_splines(knots: Floats, degree: int) -> Any:
    from scipy.interpolate import BSpline

    return BSpline(knots, np.eye(len(knots) - degree - 1)[:, 1:], degree)


def bs(
    memory: dict[str, Any],
    x: Any,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3,
    Boundary_knots: Any = None,
) -> Floats:
    """B-splines, with inner knots at quantiles unless they are given."""
    x, degree = as_numbers(x), _size("degree", degree)
    inner = 0 if df is None else _size("df", df) - degree
    return np.asarray(
        _b_splines(_knots(memory, x, inner, knots, Boundary_knots, degree), degree)(x)
    )


def ns(
    memory: dict[str, Any], x: Any, df: Any = None, knots: Any = None, Boundary_knots: Any = None
) -> Floats:
    """Natural cubic splines: B-splines that are straight at and beyond the boundary knots."""
    x, inner = as_numbers(x), 0 if df is None else _size("df", df) - 1
    splines = _b_splines(_knots(memory, x, inner, knots, Boundary_knots, 3), 3)
    within = np.clip(x, *memory["ends"])
    basis = splines(within) + splines(within, nu=1) * (x - within)[:, None]
    curvature = splines(memory["ends"], nu=2)
    return np.asarray(basis @ np.linalg.qr(curvature.T, mode="complete")[0][:, 2:])


def poly(memory: dict[str, Any], x: Any, degree: Any = 1, raw: bool = False) -> Floats:
    """Orthogonal polynomials, or plain powers if ``raw``."""
    from formulaic.transforms.poly import poly as orthogonal

    x, degree = as_numbers(x), _size("degree", degree)
    if raw:
        return x[:, None] ** np.arange(1, degree + 1)
    known = np.isfinite(x)
    if not memory and len(np.unique(x[known])) <= degree:
        raise MstateError("degree must be less than the number of distinct values")
    state = {name: dict(enumerate(values)) for name, values in memory.items()}
    basis = np.full((len(x), degree), np.nan)
    basis[known] = np.asarray(orthogonal(x[known], degree=degree, _state=state))
    memory.update({name: [float(v[i]) for i in range(len(v))] for name, v in state.items()})
    return basis
