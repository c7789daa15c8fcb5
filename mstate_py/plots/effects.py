"""Plots of regression effects: the forest plot, and residuals or traces against time."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from .curves import levels_of, rows_of
from .legend import Entry, add_legend
from .page import LETTER, Page, text_width
from .ratios import ratio_text, tick_ratios
from .style import INK, Style, Subplots, literal, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FARTHEST = 1e100


def draw_forest(table: pd.DataFrame, group: str | None, ax: Subplots | None, style: Style) -> Axes:
    """Draw ``term``, ``hazard_ratio``, ``lower`` and ``upper``, under a heading per group.

    A ratio that is NaN is called not estimable. A ``text`` stands in place of a row's figures.
    """
    page = Page.single(ax, (3.8, 0.9))
    ax, groups = page.axes[0], levels_of(table, group)
    largest = page.font(height=4 * (len(table) + len(groups)))
    letters = 50 if page.is_own else max(int(0.35 * page.room[0] / (LETTER * largest)), 16)
    ticks: list[float] = []
    names: list[str] = []

    def add_line(name: object, gap: float = 0) -> float:
        """Give a name its place below the last, in lines of text."""
        taken = (names[-1].count("\n") + 1) / 2 - ticks[-1] if names else 0
        names.append(wrapped(literal(name), letters))
        ticks.append(-taken - gap - 0.5 - (names[-1].count("\n") + 1) / 2)
        return ticks[-1]

    headings, handles = [], []
    figures: dict[float, str] = {}
    for i, level in enumerate(groups):
        if level is not None:
            headings.append(len(ticks))
            add_line(level, gap=0.5 if i else 0)
        rows = rows_of(table, group, level)
        places = [add_line(term) for term in rows["term"]]
        values = rows[["hazard_ratio", "lower", "upper"]].to_numpy(float)
        texts = rows.get("text", [""] * len(rows))
        for place, text, own in zip(places, texts, values, strict=True):
            figures[place] = text or _ratio_with_interval(own)
        ratio, lower, upper = np.clip(values, 1 / _FARTHEST, _FARTHEST).T
        colour = style.colour(i)
        ax.hlines(places, lower, upper, color=colour, linewidth=style.lwd, linestyle=style.dash(0))
        handles += ax.plot(ratio, places, "s", color=colour, ms=4.5)
    lines = 1.2 - ticks[-1] + names[-1].count("\n") / 2
    width = 1.1 * text_width(names) + text_width(figures.values())
    size = page.font(width / 0.62, 1.7 * lines)
    page.grow(width * size, 1.35 * lines * size)
    for place, text in figures.items():
        ax.text(1.02, place, text, transform=ax.get_yaxis_transform(), va="center", size=size)
    ax.axvline(1, color=INK, linewidth=0.7, linestyle=":")
    ax.update_datalim([(1, 0)], updatey=False)
    ax.set_yticks(ticks, names, fontsize=size)
    for heading in headings:
        ax.get_yticklabels()[heading].set_fontweight("bold")
    ax.set(xscale="log", ylim=(-lines, 0))
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    page.label(style)
    if not isinstance(style.legend, bool) or style.legend_pos is not None:
        entries = list(map(Entry, handles, style.names(groups)))
        add_legend(page, entries, replace(style, legend_pos=style.legend_pos or "best"))
    tick_ratios(ax.xaxis, 0.3 * page.room[0])
    page.settle()
    tick_ratios(ax.xaxis, page.points(ax.bbox.width))
    page.fit()
    return ax


def _ratio_with_interval(values: Floats) -> str:
    """Use three digits, or as many more as tell the ratio from its bounds."""
    if np.isnan(values).any():
        return "not estimable"
    for digits in range(3, 8):
        texts = [ratio_text(value, digits) for value in values]
        if len(set(texts)) == len(set(values)):
            break
    return "{} ({} to {})".format(*texts)


def draw_points(ax: Axes, x: Floats, y: Floats) -> None:
    """Scatter residuals behind a curve."""
    ax.plot(
        x, y, "o", ms=2.5, mew=0, color="#888888", alpha=0.5, zorder=0, rasterized=len(x) > 5000
    )


def draw_traces(ax: Axes, x: Floats, traces: Floats) -> None:
    """Draw each row of ``traces`` faintly behind a curve."""
    ax.plot(x, traces.T, color="#BBBBBB", linewidth=0.5, alpha=0.6, zorder=0)
