"""Times: which of them count as tied, and where they fall on a step function."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .arrays import Bools, Floats, Ints
from .errors import MstateError, listing, show, warn
from .tables import Subjects, is_duration, numbers

RELATIVE_TOLERANCE = float(np.sqrt(np.finfo(float).eps))


def tolerance(times: Floats) -> float:
    """Return the gap below which two of these times differ only by rounding, as R's survival."""
    return RELATIVE_TOLERANCE * float(np.abs(times).mean()) if times.size else 0.0


def steps_until(grid: Floats, times: ArrayLike) -> Ints:
    """Count the grid points at or before each time, allowing for rounding."""
    return np.searchsorted(grid, np.asarray(times) + tolerance(grid), side="right")


def steps_before(grid: Floats, times: ArrayLike) -> Ints:
    """Count the grid points strictly before each time, allowing for rounding."""
    return np.searchsorted(grid, np.asarray(times) - tolerance(grid), side="left")


def is_after(times: Floats | float, limit: Floats | float) -> Bools:
    """Say which times lie past a limit by more than rounding."""
    return np.asarray(times) > limit + RELATIVE_TOLERANCE * np.abs(limit)


def warn_of_days(name: str, values: pd.Series) -> None:
    """Say that durations count as days, where they meet times whose unit is not known."""
    if is_duration(values):
        warn(
            f"{name} is a duration, and is read in days. That is right only if the data's times "
            "are in days. To be sure, give a number in their unit."
        )


def _as_numbers(name: str, given: object) -> Floats:
    """Return numbers, or durations in days, in the shape given; NaN for anything else."""
    try:
        values = np.asarray(given)
        if values.dtype.kind in "mO" and is_duration(flat := pd.Series(values.ravel())):
            warn_of_days(name, flat)
            return numbers(flat, Subjects(flat.index)).reshape(values.shape)
        return np.array(np.nan) if values.dtype.kind == "M" else np.asarray(values, np.float64)
    except (TypeError, ValueError):
        return np.array(np.nan)


def read_times(name: str, given: object) -> Floats:
    """Read an argument that holds one or more finite times."""
    times = np.atleast_1d(_as_numbers(name, given))
    if times.ndim != 1 or not times.size or not np.isfinite(times).all():
        raise MstateError(f"{name} must be one or more finite numbers, not {show(given)}.")
    return times


def read_time(name: str, given: object) -> float:
    """Read an argument that holds one finite time."""
    time = _as_numbers(name, given)
    if time.ndim or not np.isfinite(time):
        raise MstateError(f"{name} must be one finite number, not {show(given)}.")
    return float(time)


def within_follow_up(times: Floats, last: float, extend: bool) -> Floats:
    """Leave out, with a warning, the times after ``last``, unless told to ``extend`` the curve."""
    late = is_after(times, last)
    if extend or not late.any():
        return times
    warn(
        f"Follow-up ends at {last:g}, so there is no estimate at {listing(times[late])}. "
        "Pass extend=True to carry the last estimate forward."
    )
    return times[~late]


def refuse_past_follow_up(
    last: float, late: Floats, whose: str = "", is_smooth: bool = False
) -> None:
    """Refuse to predict at any ``late`` times, those past the end of follow-up."""
    if len(late):
        way = (
            "extrapolate the fitted hazards" if is_smooth else "go on as if no later hazard exists"
        )
        raise MstateError(
            f"Follow-up ends at {last:g}, so there is no prediction at {listing(late)}{whose}. "
            f"Pass extend=True to {way}."
        )


def read_horizon(tau: float | None, first: float, last: float, start: str) -> float:
    """Read the end of an integral that begins at ``first``, which a message calls ``start``."""
    tau = last if tau is None else read_time("tau", tau)
    if tau < first:
        raise MstateError(f"tau={tau:g} lies before {start} {first:g}.")
    if is_after(tau, last):
        warn(f"Follow-up ends at {last:g}. The last probabilities are carried forward to {tau:g}.")
    return tau
