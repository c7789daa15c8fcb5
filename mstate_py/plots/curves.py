"""Curves with confidence bands, drawn from tidy tables."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..core.errors import MstateError, one_of
from .style import COLOURS, INK, Style, add_legend, finish, literal, one_axes, several_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_CURVES = 200


@dataclass(frozen=True)
class Layout:
    """The part that each column of a tidy table plays. ``lower`` and ``upper`` give a band."""

    y: str = "probability"
    x: str = "time"
    colour: str | None = None
    dash: str | None = None
    steps: bool = True
    band: bool = True


def levels_of(table: pd.DataFrame, name: str | None) -> list[Any]:
    """Return a column's values in their order: a categorical's own, or that of appearance."""
    if name is None or name not in table.columns:
        return [None]
    found = table[name].drop_duplicates()
    ordered = isinstance(found.dtype, pd.CategoricalDtype)
    return list(found.sort_values() if ordered else found)


def rows_of(table: pd.DataFrame, name: str | None, level: Any) -> pd.DataFrame:
    """Return the rows with one of the values that ``levels_of`` gave."""
    return table if level is None else table[table[name] == level]


def colour_index(table: pd.DataFrame, name: str | None, level: Any, position: int) -> int:
    """Give a state the same colour in every plot, whichever other states are shown."""
    if level is not None and isinstance(table[name].dtype, pd.CategoricalDtype):
        categories = table[name].cat.categories
        if len(categories) <= len(COLOURS):
            return int(categories.get_loc(level))
    return position


def draw_curves(table: pd.DataFrame, layout: Layout, ax: Axes | None, style: Style) -> Axes:
    """Draw a curve for each combination of the colour and dash columns."""
    colours, dashes = levels_of(table, layout.colour), levels_of(table, layout.dash)
    if len(colours) * len(dashes) > MOST_CURVES:
        raise MstateError(
            f"This plot would have {len(colours) * len(dashes):,} curves. "
            f"Select {MOST_CURVES} or fewer."
        )
    ax = one_axes(ax)
    handles, labels = [], []
    for i, first in enumerate(colours):
        index = i if style.cols is not None else colour_index(table, layout.colour, first, i)
        for j, second in enumerate(dashes):
            rows = rows_of(rows_of(table, layout.colour, first), layout.dash, second)
            if rows.empty:
                continue
            own_dash = style.lty is not None and len(dashes) == 1
            dash = style.dash(i if own_dash else j + i // len(COLOURS))
            handles.append(_draw_one(ax, rows, layout, style.colour(index), dash, style.lwd))
            parts = [first] if len(dashes) == 1 or len(colours) > 1 else []
            parts += [second] if len(dashes) > 1 else []
            labels.append(", ".join(str(part) for part in parts if part is not None))
    if any(labels) or not isinstance(style.legend, bool):
        add_legend(ax, handles, style.names(labels), style, outside=len(handles) > 4)
    ax.set_xmargin(0 if layout.steps else 0.02)
    return finish(ax, style)


def _draw_one(
    ax: Axes, rows: pd.DataFrame, layout: Layout, colour: Any, dash: Any, width: float
) -> Any:
    rows = rows.sort_values(layout.x, kind="stable")
    x, y = rows[layout.x].to_numpy(float), rows[layout.y].to_numpy(float)
    if layout.band and "lower" in rows.columns and rows["lower"].notna().any():
        lower, upper = rows["lower"].to_numpy(float), rows["upper"].to_numpy(float)
        if len(x) == 1:
            ax.vlines(x, lower, upper, color=colour)
        step: Any = "post" if layout.steps else None
        ax.fill_between(x, lower, upper, step=step, color=colour, alpha=0.16, linewidth=0)
    few = len(x) == 1 or (not layout.steps and len(x) <= 12)
    return ax.plot(
        x,
        y,
        drawstyle="steps-post" if layout.steps else "default",
        color=colour,
        linestyle=dash,
        linewidth=width,
        marker="o" if few else None,
        markersize=3.5,
    )[0]


def draw_panels(
    table: pd.DataFrame, panel: str, layout: Layout, ax: Any, style: Style, share_y: bool = True
) -> np.ndarray:
    """Draw the curves of each value of the column ``panel`` in a panel of their own."""
    levels = levels_of(table, panel)
    axes = several_axes(ax, len(levels), share_y)
    alone = layout.colour == panel and layout.dash is None
    titles = style.names(levels) if alone else [literal(level) for level in levels]
    for i, (axis, level) in enumerate(zip(axes, levels, strict=True)):
        own = replace(style, legend=style.legend if i == len(levels) - 1 and not alone else False)
        if alone and style.cols is not None:
            own = replace(own, cols=[style.colour(i)])
        draw_curves(rows_of(table, panel, level), layout, axis, own)
        title_panel(axis, titles[i], style, share_y)
    return axes


def draw_by_colour(table: pd.DataFrame, layout: Layout, type: str, ax: Any, style: Style) -> Any:
    """Draw the curves of the colour column in a 'single' panel, or in 'separate' ones."""
    if one_of("type", type, ("single", "separate")) == "single":
        return draw_curves(table, layout, ax, style)
    return draw_panels(table, str(layout.colour), layout, ax, style)


def title_panel(axis: Axes, title: str, style: Style, share_y: bool = True) -> None:
    """Title one of several panels, and keep the y label for the first column."""
    axis.set_title(title, fontsize="medium")
    if style.title is not None:
        axis.figure.suptitle(style.title)
    spec = axis.get_subplotspec()
    if share_y and spec is not None and not spec.is_first_col():
        axis.set_ylabel("")


def draw_reference(ax: Axes, y: float) -> None:
    """Mark the value of no effect."""
    ax.axhline(y, color=INK, linewidth=0.7, linestyle=":", zorder=1)


def draw_at_risk(ax: Axes, labels: list[Any], times: np.ndarray, counts: np.ndarray) -> None:
    """Write a row of numbers at risk for each label under the axis, one at each of the times."""

    def write(text: str, x: float, row: int, **options: Any) -> None:
        ax.annotate(
            text,
            (x, 0),
            xytext=(options.pop("indent", 0), -38 - 12 * row),
            textcoords="offset points",
            va="top",
            fontsize="small",
            annotation_clip=False,
            **options,
        )

    margin = {"xycoords": "axes fraction", "ha": "right", "indent": -22}
    write("At risk", 0, 0, fontweight="bold", **margin)
    for row, (label, numbers) in enumerate(zip(labels, counts, strict=True), start=1):
        write(literal(label), 0, row, **margin)
        for time, number in zip(times, numbers, strict=True):
            write(f"{number:,.0f}", time, row, xycoords=("data", "axes fraction"), ha="center")


def visible_ticks(ax: Axes) -> np.ndarray:
    """Return the x ticks within the axis' limits."""
    low, high = ax.get_xlim()
    ticks = np.asarray(ax.get_xticks())
    return ticks[(ticks >= low) & (ticks <= high)]


def draw_beside(ax: Axes, curves: list[tuple[Any, Any]], label: str, make_room: bool) -> None:
    """Add a thin dotted companion to each line, in its colour, with one entry in the legend."""
    from matplotlib.lines import Line2D

    for line, (x, y) in zip(list(ax.lines), curves, strict=True):
        ax.plot(x, y, ":", drawstyle="steps-post", color=line.get_color(), linewidth=1.2)
    if make_room:
        ax.set_ylim(0, min(1.05 * ax.dataLim.y1, 1.01))
    if (legend := ax.get_legend()) is not None:
        handles = [*legend.legend_handles, Line2D([], [], color=INK, linestyle=":", linewidth=1.2)]
        texts = [*(text.get_text() for text in legend.get_texts()), label]
        add_legend(ax, handles, texts, Style(), outside=len(handles) > 5)
