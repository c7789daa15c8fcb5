"""The reduction factor that known cause-specific hazards imply."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from ...core.aliases import Times
from ...core.arguments import public
from ...core.errors import MstateError
from ...core.times import read_times

Hazard = Callable[[float], float] | float


@public
def implied_reduction_factor(hazard: Hazard, competing: Hazard, times: Times) -> pd.DataFrame:
    """Solve -d log r / dt = α₁(1 - r) + α₂ from r(0) = 1, for the hazards of two causes.

    Parameters
    ----------
    hazard, competing : functions of time, or constants
        The cause-specific hazards α₁ and α₂. They may be infinite at time 0, as a Weibull's can.

    Returns
    -------
    DataFrame
        time, reduction, and the ``probability`` of the cause of interest, its cumulative incidence.

    Examples
    --------
    >>> ms.implied_reduction_factor(1.2, lambda t: 0.96 * t, [0, 1, 2]).round(3)
       time  reduction  probability
    0   0.0      1.000        0.000
    1   1.0      0.501        0.628
    2   2.0      0.046        0.712
    """
    from scipy.integrate import solve_ivp

    times = read_times("times", times)
    if times.min() < 0:
        raise MstateError("times must be 0 or more.")

    def slopes(log_time: float, totals: np.ndarray) -> list[float]:
        time = float(np.exp(log_time))
        own, other = (float(rate(time) if callable(rate) else rate) for rate in (hazard, competing))
        if not (0 <= own < np.inf and 0 <= other < np.inf):
            raise MstateError(
                f"Hazards must be finite and 0 or more, but are {own:g} and {other:g} at time "
                f"{time:g}."
            )
        r = np.exp(-totals[0])
        return [time * (own * (1 - r) + other), time * own * r]

    # On the scale of log time, a hazard that is infinite at 0 is smooth.
    grid, back = np.unique(times, return_inverse=True)
    totals, later = np.zeros((2, len(grid))), grid > 0
    if later.any():
        logs = np.log(grid[later])
        span = logs[0] - 100, logs[-1]
        totals[:, later] = solve_ivp(
            slopes, span, [0.0, 0.0], "DOP853", logs, rtol=1e-10, atol=1e-12, max_step=0.5
        ).y
    return pd.DataFrame(
        {
            "time": times,
            "reduction": np.exp(-totals[0, back]),
            "probability": -np.expm1(-totals[1, back]),
        }
    )
