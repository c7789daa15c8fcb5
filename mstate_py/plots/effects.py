"""Plots of regression effects: the forest plot, and residuals or traces against time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from .curves import levels_of, rows_of
from .style import INK, Style, add_legend, finish, literal, one_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_forest(table: pd.DataFrame, group: str | None, ax: Axes | None, style: Style) -> Axes:
    """Draw ``term``, ``hazard_ratio``, ``lower`` and ``upper``, under a heading per group."""
    from matplotlib.ticker import FormatStrFormatter, LogLocator, NullLocator

    groups = levels_of(table, group)
    lines = len(table) + 1.3 * sum(level is not None for level in groups)
    ax = one_axes(ax, (6.8, 1.1 + 0.24 * lines))
    ticks: list[float] = []
    texts, headings, handles, y = [], [], [], 0.0
    for i, level in enumerate(groups):
        if level is not None:
            y -= 1.3
            headings.append(len(ticks))
            ticks.append(y)
            texts.append(literal(level))
        rows = rows_of(table, group, level)
        places = y - 1 - np.arange(len(rows))
        y, colour = places[-1], style.colour(i)
        ticks += list(places)
        texts += [literal(term) for term in rows["term"]]
        bounded = (rows["lower"] > 1e-6) & (rows["upper"] < 1e6)
        ends = rows["lower"].where(bounded), rows["upper"].where(bounded)
        ax.hlines(places, *ends, color=colour, linewidth=style.lwd, linestyle=style.dash(0))
        handles += ax.plot(rows["hazard_ratio"].where(bounded), places, "s", color=colour, ms=4.5)
        for place, row, known in zip(places, rows.itertuples(), bounded, strict=True):
            figures = f"{row.hazard_ratio:#.3g} ({row.lower:#.3g} to {row.upper:#.3g})"
            text = figures if known else "not estimable"
            ax.text(
                1.02, place, text, transform=ax.get_yaxis_transform(), va="center", size="small"
            )
    ax.axvline(1, color=INK, linewidth=0.7, linestyle=":")
    ax.set_yticks(ticks, texts, fontsize="small")
    for heading in headings:
        ax.get_yticklabels()[heading].set_fontweight("bold")
    ax.set(xscale="log", ylim=(y - 0.8, ticks[0] + 0.8))
    decades = float(np.diff(np.log10(style.xlim or ax.get_xlim()))[0])
    subs = (1, 1.5, 2, 3, 5, 7) if decades < 1.3 else (1, 2, 5) if decades < 3 else (1,)
    ax.xaxis.set_major_locator(LogLocator(subs=subs))
    ax.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    ax.xaxis.set_minor_locator(NullLocator())
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    if not isinstance(style.legend, bool) or style.legend_pos is not None:
        add_legend(ax, handles, style.names(groups), style)
    return finish(ax, style)


def draw_points(ax: Axes, x: Floats, y: Floats) -> None:
    """Scatter residuals behind a curve."""
    ax.plot(
        x, y, "o", ms=2.5, mew=0, color="#888888", alpha=0.5, zorder=0, rasterized=len(x) > 5000
    )


def draw_traces(ax: Axes, x: Floats, traces: Floats) -> None:
    """Draw each row of ``traces`` faintly behind a curve."""
    ax.plot(x, traces.T, color="#BBBBBB", linewidth=0.5, alpha=0.6, zorder=0)
