"""Stays of length zero, which no fit can see unless they are lengthened."""

from dataclasses import replace

import numpy as np

from ..compute.orders import opens_run, run_numbers
from ..core.arrays import Bools, Floats
from ..core.errors import MstateError, warn
from ..core.tables import Subjects
from ..core.times import steps_before, steps_until
from ..states.matrix import CENSORED
from .history import Stays


def settle_ties(stays: Stays, first: Bools, shift: float | None, subjects: Subjects) -> Stays:
    """Warn of stays of length zero, or lengthen them. ``first`` marks each subject's first stay."""
    if shift is not None and shift <= 0:
        raise MstateError(f"tie_shift must be positive, not {shift:g}.")
    empty = stays.stop <= stays.start
    if not empty.any():
        return stays
    if shift is None:
        warn(
            f"There is a stay of length zero for {subjects.name(stays.subject[empty])}. A fit "
            "leaves such rows out, along with any event that ends them. To keep them, give "
            "tie_shift= a length below the precision of the times, such as half a day."
        )
        return stays
    # An empty row that ends in no move, and that another row continues, is not a stay.
    needed = ~empty | (stays.to != CENSORED) | np.roll(first, -1)
    stays, empty, first = stays.take(needed), empty[needed], opens_run(run_numbers(first)[needed])
    rows = np.arange(len(first))
    opening = np.maximum.accumulate(rows * (first | ~empty))
    leading = empty[opening]
    _enter_earlier(stays, empty & ~leading, shift, subjects)
    if not leading.any():
        return stays
    place = (rows - opening + 1)[leading]
    stays.stop[leading] += _room(stays, stays.stop[leading], shift) * place / place.max()
    continues = np.roll(leading, 1) & ~first
    return replace(stays, start=np.where(continues, np.roll(stays.stop, 1), stays.start))


def _enter_earlier(stays: Stays, tied: Bools, shift: float, subjects: Subjects) -> None:
    """Lengthen some stays, in place, at the cost of the stay before each."""
    times, rows = np.union1d(stays.start, stays.stop), np.flatnonzero(tied)
    entered = stays.start[rows]
    for row in rows[::-1]:
        stays.start[row] = stays.stop[row - 1] = stays.stop[row] - shift
    if (swallowed := stays.stop[rows - 1] <= stays.start[rows - 1]).any():
        raise MstateError(
            f"tie_shift={shift:g} is as long as the stay before the tie for "
            f"{subjects.name(stays.subject[rows[swallowed]])}. Use a smaller shift."
        )
    if (passes := steps_until(times, stays.start[rows]) < steps_before(times, entered)).any():
        warn(
            f"tie_shift={shift:g} moves an event of {subjects.name(stays.subject[rows[passes]])} "
            "past other times in the data, which changes who is at risk then. Use a smaller shift."
        )


def _room(stays: Stays, entry: Floats, shift: float) -> Floats:
    """Return how far moves on entry are put off: the shift, or halfway to anyone's next time."""
    times = np.union1d(stays.start, stays.stop)
    passed = steps_until(times, entry)
    gap = np.append(times, np.inf)[passed] - entry
    return np.where(steps_until(times, entry + shift) > passed, gap / 2, shift)
