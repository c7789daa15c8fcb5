"""The caterpillar plot of random effects."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .effects import draw_forest
from .page import Page
from .style import INK, Style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED = 40


def draw_caterpillar(table: pd.DataFrame, ax: Axes | None, style: Style) -> Axes:
    """Draw each ``group``'s ``hazard_ratio``, ``lower`` and ``upper``, the highest at the top.

    A few groups are named, as in a forest plot. Many go by their rank.
    """
    from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

    table = table.sort_values("hazard_ratio", ascending=False, kind="stable")
    if len(table) <= _MOST_NAMED:
        return draw_forest(table.assign(term=table["group"]), None, ax, style)
    page = Page.single(ax, (5.2, 4.6))
    ax, ranks = page.axes[0], np.arange(len(table), 0, -1)
    colour, are_many = style.colour(0), len(table) > 5000
    ax.hlines(
        ranks, table["lower"], table["upper"], color=colour, lw=0.6, alpha=0.4, rasterized=are_many
    )
    ax.plot(table["hazard_ratio"], ranks, "o", ms=2.5, mew=0, color=colour, rasterized=are_many)
    ax.axvline(1, color=INK, linewidth=0.7, linestyle=":")
    ax.set_xscale("log")
    decades = np.ptp(np.log10(ax.get_xlim()))
    steps = (1, 1.5, 2, 3, 5, 7) if decades < 1.2 else (1, 2, 5) if decades < 3 else (1,)
    ax.xaxis.set_major_locator(LogLocator(subs=steps))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_locator(NullLocator())
    page.label(style)
    page.fit()
    return ax
