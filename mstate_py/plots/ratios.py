"""Writing ratios, and ticking a log axis with round ones."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axis import Axis

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_ROUND_RATIOS = {0.125: (1, 1.5, 2, 3, 5, 7), 0.3: (1, 2, 5), 0.47: (1, 3)}
"""Ticks within a decade, by the least distance between two of them."""


def tick_ratios(axis: Axis, width: float) -> None:
    """Put as many round ratios on a log axis as its width in points will hold."""
    from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

    decades = float(np.ptp(np.log10(axis.get_view_interval())))
    # The room between two ticks, in decades, that the longest label needs.
    letters = max(len(_tick_text(10.0 ** round(np.log10(end)))) for end in axis.get_view_interval())
    least = (7 * max(letters, 3) + 6) * decades / width
    steps = [subs for gap, subs in _ROUND_RATIOS.items() if gap >= least]
    # Labels that stand above one another need less room than those side by side.
    is_upright = axis is axis.axes.yaxis
    if decades < (0.45 if is_upright and least <= min(_ROUND_RATIOS) else 0.6):
        bins, fewest = max(2, int(width / 45)), 3 if is_upright else 2
        axis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 5, 10], min_n_ticks=fewest))
    elif steps:
        axis.set_major_locator(LogLocator(subs=steps[0], numticks=99))
    else:
        axis.set_major_locator(LogLocator(10 ** np.ceil(least), numticks=99))
    axis.set_major_formatter(FuncFormatter(lambda value, _: _tick_text(value)))
    axis.set_minor_locator(NullLocator())


def _tick_text(value: float) -> str:
    return f"{value:,g}" if 1e-3 <= value < 1e6 else ratio_text(value, 1).removeprefix("1×")


def ratio_text(value: float, digits: int) -> str:
    """Write a ratio as a journal would: 0.0123, 140, 3,930 or 2.10×10¹⁰."""
    if value in (0, np.inf):
        return "∞" if value else "0"
    mantissa, power = f"{value:.{digits - 1}e}".split("e")
    if -4 < int(power) < 6:
        return f"{float(f'{mantissa}e{power}'):,.{max(digits - 1 - int(power), 0)}f}"
    return f"{mantissa}×10{str(int(power)).translate(_RAISED)}"
