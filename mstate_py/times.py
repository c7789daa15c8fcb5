"""Times: which of them count as tied, and where they fall on a step function."""

from typing import Any

import numpy as np

from .arrays import Floats, Ints, read_only
from .compiled import AHEAD, in_place, prefetch
from .errors import MstateError, listing, show, warn

RELATIVE_TOLERANCE = float(np.sqrt(np.finfo(float).eps))


def tolerance(times: Floats) -> float:
    """Return the gap below which two of these times differ only by rounding, as R's survival."""
    return RELATIVE_TOLERANCE * float(np.abs(times).mean()) if times.size else 0.0


def time_grid(*columns: Floats) -> tuple[Floats, list[Ints]]:
    """Return the distinct times in some finite columns, and each value's position among them.

    Times that differ only by rounding become one, the smallest.
    """
    columns = read_only(*(np.asarray(values, dtype=np.float64) for values in columns))
    pooled = np.empty(sum(len(values) for values in columns))
    used = 0
    for values in columns:
        used += _copy_changes(values, pooled[used:])
    pooled = pooled[:used]
    pooled.sort()
    times = pooled[: _copy_changes(read_only(pooled)[0], pooled)]
    grid = times[np.diff(times, prepend=-np.inf) > tolerance(times)]
    return grid, [locate(grid, values) for values in columns]


@in_place
def _copy_changes(values: Floats, out: Floats) -> int:
    """Copy the values that differ from the one before, and count them. May work in place."""
    used, previous = 0, np.nan
    for value in values:
        out[used] = value
        used += value != previous
        previous = value
    return used


def locate(grid: Floats, values: Floats) -> Ints:
    """Return the position of the last grid point at or before each value, or -1."""
    if not len(grid):
        return np.full(len(values), -1, dtype=np.int32)
    first, found = np.zeros(2 * len(grid) + 2, dtype=np.int32), np.empty(len(values), np.int32)
    scale = 2 * len(grid) / (grid[-1] - grid[0]) if len(grid) > 1 else 1.0
    grid, values = read_only(grid, values)
    _search_buckets(grid, values, scale, first, found)
    return found


@in_place
def _search_buckets(grid: Floats, values: Floats, scale: float, first: Ints, found: Ints) -> None:
    """Cut the grid's range into even buckets, and search only each value's own."""

    def bucket_of(time: float) -> int:
        return int(min(max((time - grid[0]) * scale, 0.0), len(first) - 2.0))

    for time in grid:
        first[bucket_of(time) + 1] += 1
    for bucket in range(len(first) - 1):
        first[bucket + 1] += first[bucket]
    for i, time in enumerate(values):
        if i + 2 * AHEAD < len(values):
            prefetch(first, bucket_of(values[i + 2 * AHEAD]))
            prefetch(grid, first[bucket_of(values[i + AHEAD])])
        low, high = first[bucket_of(time)], first[bucket_of(time) + 1]
        while low < high:
            middle = (low + high) >> 1
            if grid[middle] <= time:
                low = middle + 1
            else:
                high = middle
        found[i] = low - 1


def steps_until(grid: Floats, times: Any) -> Ints:
    """Count the grid points at or before each time, allowing for rounding."""
    return np.searchsorted(grid, np.asarray(times) + tolerance(grid), side="right")


def steps_before(grid: Floats, times: Any) -> Ints:
    """Count the grid points strictly before each time, allowing for rounding."""
    return np.searchsorted(grid, np.asarray(times) - tolerance(grid), side="left")


def is_after(times: Any, limit: Any) -> Any:
    """Say which times lie past a limit by more than rounding."""
    return np.asarray(times) > limit + RELATIVE_TOLERANCE * np.abs(limit)


def read_times(name: str, given: Any) -> Floats:
    """Read an argument that holds one or more finite times."""
    try:
        times = np.atleast_1d(np.asarray(given, dtype=np.float64))
    except (TypeError, ValueError):
        times = np.empty(0)
    if times.ndim != 1 or not times.size or not np.isfinite(times).all():
        raise MstateError(f"{name} must be one or more finite numbers, not {show(given)}.")
    return times


def read_time(name: str, given: Any) -> float:
    """Read an argument that holds one finite time."""
    try:
        time = float(given) if np.ndim(given) == 0 else np.nan
    except (TypeError, ValueError):
        time = np.nan
    if not np.isfinite(time):
        raise MstateError(f"{name} must be one finite number, not {show(given)}.")
    return time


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


def refuse_past_follow_up(last: float, late: Floats, whose: str = "") -> None:
    """Refuse to predict at any ``late`` times, those past the end of follow-up."""
    if len(late):
        raise MstateError(
            f"Follow-up ends at {last:g}, so there is no prediction at {listing(late)}{whose}. "
            "Pass extend=True to go on as if no later hazard exists."
        )


def read_horizon(tau: float | None, first: float, last: float, start: str) -> float:
    """Read the end of an integral that begins at ``first``, which a message calls ``start``."""
    tau = last if tau is None else read_time("tau", tau)
    if tau < first:
        raise MstateError(f"tau={tau:g} lies before {start} {first:g}.")
    if is_after(tau, last):
        warn(f"Follow-up ends at {last:g}. The last probabilities are carried forward to {tau:g}.")
    return tau
