"""Probabilities of states over time: stacked, filled, single, separate and mirrored."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..core.errors import MstateError, one_of
from .at_risk import Row
from .curves import (
    Layout,
    colour_index,
    draw_curves,
    draw_subplots,
    finish,
    hold_from_zero,
    levels_of,
    rows_of,
)
from .legend import Entry
from .page import LETTER, Page
from .style import INK, Drawn, Style, Subplots, literal, wrapped

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

TYPES = ("filled", "stacked", "single", "separate")


def draw_probabilities(
    table: pd.DataFrame,
    layout: Layout,
    type: str,
    order: Sequence[Hashable] | None,
    ax: Subplots | None,
    style: Style,
) -> Drawn:
    """Draw a table whose colour column holds states and whose dash column, if any, groups.

    ``order`` picks the states to show, from the bottom of a stack upwards. Returns one axes, or
    an array of them where the plot has subplots.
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
        if len(groups) > 1 and len(order) == 1:
            layout = replace(layout, colour=group, dash=None)
            if style.title is None and layout.names_state:
                style = replace(style, title=literal(order[0]))
        elif not layout.names_state:
            layout = replace(layout, colour=None)
        return draw_curves(table, layout, ax, style)
    if type == "separate":
        layout = replace(layout, colour=group if len(groups) > 1 else state, dash=None)
        return draw_subplots(table, state, layout, ax, style)
    page = Page.single(ax) if len(groups) == 1 else Page.grid(ax, len(groups))
    for axis, level in zip(page.axes, groups, strict=True):
        entries = _draw_stack(axis, rows_of(table, group, level), layout, order, type, style)
    page.share_ranges(y_too=True)
    page.label(style, map(literal, groups) if len(groups) > 1 else ())
    finish(page, layout, entries, style, [{str(level): Row()} for level in groups], is_full=True)
    return page.axes[0] if len(groups) == 1 else page.drawn


def _draw_stack(
    ax: Axes,
    table: pd.DataFrame,
    layout: Layout,
    order: Sequence[Hashable],
    type: str,
    style: Style,
    mirror: float | None = None,
) -> list[Entry]:
    """Pile the states up, and return their legend. A mirror reflects the times about itself."""
    times = np.unique(table[layout.x])
    x = times if mirror is None else 2 * mirror - times
    floor = np.zeros(len(times))
    drawstyle = "steps-post" if layout.steps else "default"
    entries = []
    for i, (state, text) in enumerate(zip(order, style.names(order), strict=True)):
        rows = rows_of(table, layout.colour, state).drop_duplicates(layout.x, keep="last")
        top = floor + rows.set_index(layout.x)[layout.y].reindex(times).fillna(0).to_numpy()
        index = i if style.cols is not None else colour_index(table, layout.colour, state, i)
        colour, dash = style.colour(index), style.dash(i if style.lty is not None else 0)
        (line,) = ax.plot(x, top, drawstyle=drawstyle, color=colour, ls=dash, lw=style.lwd)
        handle: Artist = line
        if type == "filled":
            line.set(color=INK, linewidth=style.lwd / 3, linestyle=style.dash(0))
            handle = ax.fill_between(x, floor, top, step="post" if layout.steps else None)
            handle.set(color=colour, alpha=0.85, linewidth=0)
        entries.append(Entry(handle, text))
        floor = top
    ax.set_xmargin(0)
    ax.update_datalim([(0, 1)], updatex=False)
    hold_from_zero(ax, layout, 1 if type == "filled" else 1.01)
    return entries[::-1]


def draw_mirrored(
    tables: Sequence[pd.DataFrame],
    titles: Sequence[str],
    layout: Layout,
    order: Sequence[Hashable] | None,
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
    page = Page.single(ax, (6.8, 4.2))
    ax = page.axes[0]
    size = 1.2 * page.font(width=45)
    letters = int((0.35 if page.is_own else 0.24) * page.room[0] / (LETTER * size))
    order = levels_of(pd.concat(tables), layout.colour) if order is None else order
    for side, table in enumerate(tables):
        shown = table[table[layout.x] <= end]
        closing = shown[shown[layout.x] == shown[layout.x].max()].assign(**{layout.x: end})
        rows, mirror = pd.concat([shown, closing]), end if side else None
        entries = _draw_stack(ax, rows, layout, order, "filled", style, mirror)
        title = wrapped(literal(titles[side]), letters)
        text = ax.text(0.25 + side / 2, 1.02, title, transform=ax.transAxes)
        text.set(ha="center", va="bottom", size=size)
    ticks = np.asarray(
        MaxNLocator(int(np.clip(page.room[0] / 90, 2, 5)), steps=[1, 2, 5, 10]).tick_values(
            start, end
        )
    )
    ticks = ticks[(ticks >= start) & (ticks < end - min(70 / page.room[0], 0.5) * (end - start))]
    texts = [f"{tick:.4g}" for tick in ticks]
    ax.set_xticks([*ticks, end, *(2 * end - ticks[::-1])], [*texts, f"{end:.4g}", *texts[::-1]])
    ax.axvline(end, color="white", linewidth=1.2)
    page.label(style)
    if style.title is not None:
        highest = max(text.get_window_extent().y1 for text in ax.texts)
        ax.set_title(style.title, pad=page.points(highest - ax.bbox.y1) + 6)
    finish(page, layout, entries, style, is_full=True)
    return ax
