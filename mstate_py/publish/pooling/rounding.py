"""Round numbers, which say less about any one patient."""

import math

import numpy as np

from ...core.arrays import Floats


def round_unit(most: float) -> float:
    """Return the largest of ... 0.5, 1, 2, 5, 10, 20 ... that is no more than a positive number."""
    power = 10.0 ** math.floor(math.log10(most))
    return max((k * power for k in (2, 5) if k * power <= most), default=power)


def down_to(value: float, unit: float) -> float:
    """Round down to a multiple of a unit."""
    return float(f"{math.floor(value / unit) * unit:.15g}")


def up_to(value: float, unit: float) -> float:
    """Round up to a multiple of a unit."""
    return 0.0 - down_to(-value, unit)


def reached_by(times: Floats, least: int) -> float:
    """Return a late time that ``least`` patients reach: one that so many share, or a round one."""
    time = float(np.sort(times)[-least])
    if np.count_nonzero(times == time) >= least:
        return time
    return down_to(time, round_unit(float(time - times.min() or np.ptp(times)) / 20))


def to_digits(values: Floats, digits: int = 3) -> Floats:
    """Keep some significant digits, so that a sum cannot be taken apart into its terms."""
    size = np.abs(values)
    scale = 10.0 ** (digits - 1 - np.floor(np.log10(np.where(size > 1e-290, size, 1))))
    return np.asarray(np.round(values * scale) / scale)


def to_multiple(number: int, least: int) -> int:
    """Round a count, so that neither it nor its difference from another is a small number."""
    return (number + least // 2) // least * least
