"""Probabilities of states over time: stacked, filled, single, separate and mirrored."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..core.errors import MstateError, one_of
from .curves import (
    Layout,
    colour_index,
    draw_curves,
    draw_panels,
    levels_of,
    rows_of,
    title_panel,
)
from .style import INK, Style, add_legend, finish, literal, one_axes, several_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TYPES = ("filled", "stacked", "single", "separate")


def draw_probabilities(
    table: pd.DataFrame,
    layout: Layout,
    type: str,
    order: Sequence[str] | None,
    ax: Any,
    style: Style,
) -> Any:
    """Draw a table whose colour column holds states and whose dash column, if any, groups.

    ``order`` picks the states to show, from the bottom of a stack upwards. Returns one axes, or
    an array of them where the plot has panels.
    """
    one_of("type", type, TYPES)
    state, group = layout.colour, layout.dash
    assert state is not None
    if not isinstance(style.legend, bool) and order is not None:
        # As in R, a legend lists the states in their own order.
        every = levels_of(table, state)
        if len(style.legend) == len(every):
            texts = dict(zip(every, style.legend, strict=True))
            shown = order if type in TYPES[:2] else [name for name in every if name in order]
            style = replace(style, legend=[texts[name] for name in shown])
    order = levels_of(table, state) if order is None else order
    table = table[table[state].isin(order)]
    groups = levels_of(table, group)
    if type == "single":
        by_group = len(groups) > 1 and len(order) == 1
        layout = replace(layout, colour=group, dash=None) if by_group else layout
        return _from_zero(draw_curves(table, layout, ax, style), style)
    if type == "separate":
        layout = replace(layout, colour=group if len(groups) > 1 else state, dash=None)
        return _from_zero(draw_panels(table, state, layout, ax, style), style)
    if len(groups) == 1:
        return _draw_stack(table, layout, order, type == "filled", one_axes(ax), style)
    axes = several_axes(ax, len(groups))
    for axis, level in zip(axes, groups, strict=True):
        own = style if axis is axes[-1] else replace(style, legend=False)
        _draw_stack(rows_of(table, group, level), layout, order, type == "filled", axis, own)
        title_panel(axis, literal(level), style)
    return axes


def _from_zero(axes: Any, style: Style) -> Any:
    if style.ylim is None:
        for ax in np.ravel(axes):
            ax.set_ylim(min(0, ax.dataLim.y0), min(ax.get_ylim()[1], 1.01))
    return axes


def _draw_stack(
    table: pd.DataFrame,
    layout: Layout,
    order: Sequence[str],
    filled: bool,
    ax: Axes,
    style: Style,
    place: Any = lambda x: x,
) -> Axes:
    times = np.unique(table[layout.x])
    floor = np.zeros(len(times))
    handles: list[Any] = []
    for i, state in enumerate(order):
        rows = rows_of(table, layout.colour, state).drop_duplicates(layout.x).set_index(layout.x)
        top = floor + rows[layout.y].reindex(times).fillna(0).to_numpy()
        index = i if style.cols is not None else colour_index(table, layout.colour, state, i)
        line: dict[str, Any] = {"drawstyle": "steps-post" if layout.steps else "default"}
        if filled:
            step: Any = "post" if layout.steps else None
            shade = {"step": step, "color": style.colour(index), "alpha": 0.85, "linewidth": 0}
            handles.append(ax.fill_between(place(times), floor, top, **shade))
            line |= {"color": INK, "linewidth": style.lwd / 3, "linestyle": style.dash(0)}
            ax.plot(place(times), top, **line)
        else:
            dash = style.dash(i if style.lty is not None else 0)
            line |= {"color": style.colour(index), "linewidth": style.lwd, "linestyle": dash}
            handles += ax.plot(place(times), top, **line)
        floor = top
    add_legend(ax, handles[::-1], style.names(order)[::-1], style, outside=True)
    ax.set_xmargin(0)
    ax.set_ylim(0, 1 if filled else 1.01)
    return finish(ax, style)


def draw_mirrored(
    tables: Sequence[pd.DataFrame],
    titles: Sequence[Any],
    layout: Layout,
    order: Sequence[str] | None,
    horizon: float | None,
    ax: Axes | None,
    style: Style,
) -> Axes:
    """Fill two stacks back to back, so that they meet at the horizon."""
    from matplotlib.ticker import MaxNLocator

    if len(tables) != 2 or len(titles) != 2:
        raise MstateError("A mirrored plot needs exactly two predictions and two titles.")
    start = min(table[layout.x].min() for table in tables)
    last = min(table[layout.x].max() for table in tables)
    end = last if horizon is None else horizon
    if not start < end <= last:
        raise MstateError(f"horizon must lie after {start:g} and at or before {last:g}.")
    ax = one_axes(ax, (7.5, 4.2))
    order = levels_of(pd.concat(tables), layout.colour) if order is None else order
    for side, table in enumerate(tables):
        shown = table[table[layout.x] <= end]
        closing = shown[shown[layout.x] == shown[layout.x].max()].assign(**{layout.x: end})
        place = (lambda x: 2 * end - x) if side else (lambda x: x)
        own = replace(style, legend=style.legend if side else False, title=None)
        _draw_stack(pd.concat([shown, closing]), layout, order, True, ax, own, place)
        ax.text(0.25 + side / 2, 1.02, literal(titles[side]), transform=ax.transAxes, ha="center")
    ticks = np.asarray(MaxNLocator(5).tick_values(start, end))
    ticks = ticks[(ticks >= start) & (ticks < end - 0.1 * (end - start))]
    texts = [f"{tick:.4g}" for tick in ticks]
    ax.set_xticks([*ticks, end, *(2 * end - ticks[::-1])], [*texts, f"{end:.4g}", *texts[::-1]])
    ax.axvline(end, color="white", linewidth=1.2)
    if style.title is not None:
        ax.set_title(style.title, pad=20)
    return ax
