"""Curves with confidence bands, drawn from tidy tables."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..core.errors import MstateError, one_of
from .at_risk import AtRisk, RiskTable, Row
from .legend import Entry, add_legend
from .page import Page, has_subplot_below
from .ratios import tick_ratios
from .style import COLOURS, INK, Drawn, Pen, Style, Subplots, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_CURVES = 200
_POINTWISE = ("lower", "upper")
_SIMULTANEOUS = ("band_lower", "band_upper")
_OPACITY = {_POINTWISE: 0.16, _SIMULTANEOUS: 0.08}
_NEVER_NEGATIVE = ("probability", "time_in_state", "hazard", "reduction")


@dataclass(frozen=True)
class Layout:
    """The part that each column of a tidy table plays, and what is drawn with the curves.

    If ``band``, the columns lower and upper give a pointwise interval, and band_lower and
    band_upper a simultaneous band. ``reference`` is the value of no effect. ``beside`` is a name
    and a table like the main one, whose curves are drawn thinly. The groups of ``at_risk`` are
    the values of the column group. ``names_state`` is false where there can be only one state.
    A y that ``is_ratio`` gets a log scale.
    """

    y: str = "probability"
    x: str = "time"
    colour: str | None = None
    dash: str | None = None
    steps: bool = True
    band: bool = True
    reference: float | None = None
    beside: tuple[str, pd.DataFrame] | None = None
    at_risk: AtRisk | None = None
    names_state: bool = True
    is_ratio: bool = False


class _Curve(NamedTuple):
    """A curve's values of the colour and dash columns, and how it is drawn."""

    first: Hashable
    second: Hashable
    pen: Pen

    def rows(self, table: pd.DataFrame, layout: Layout) -> pd.DataFrame:
        rows = rows_of(rows_of(table, layout.colour, self.first), layout.dash, self.second)
        return rows.sort_values(layout.x, kind="stable")


def levels_of(table: pd.DataFrame, name: str | None) -> list[Hashable]:
    """Return a column's values in their order: a categorical's own, or that of appearance."""
    if name is None or name not in table.columns:
        return [None]
    found = table[name].drop_duplicates()
    ordered = isinstance(found.dtype, pd.CategoricalDtype)
    return list(found.sort_values() if ordered else found)


def rows_of(table: pd.DataFrame, name: str | None, level: Hashable) -> pd.DataFrame:
    """Return the rows with one of the values that ``levels_of`` gave."""
    return table if level is None else table[table[name] == level]


def colour_index(table: pd.DataFrame, name: str | None, level: Hashable, position: int) -> int:
    """Give a state the same colour in every plot, whichever other states are shown."""
    if level is not None and isinstance(table[name].dtype, pd.CategoricalDtype):
        categories = table[name].cat.categories
        if len(categories) <= len(COLOURS):
            return int(categories.get_loc(level))
    return position


def draw_curves(table: pd.DataFrame, layout: Layout, ax: Subplots | None, style: Style) -> Axes:
    """Draw a curve for each combination of the colour and dash columns."""
    curves = _curves(table, layout, style)
    page = Page.single(ax)
    _draw(page.axes[0], table, layout, curves)
    page.label(style)
    entries = _entries(curves, style) + _notes(table, layout, curves)
    finish(page, layout, entries, style, [_risk_rows(layout, curves, style)])
    return page.axes[0]


def draw_subplots(
    table: pd.DataFrame,
    by: str,
    layout: Layout,
    ax: Subplots | None,
    style: Style,
    share_y: bool = True,
    add: Callable[[Axes, str], None] | None = None,
) -> NDArray[np.object_]:
    """Draw the curves of each value of the column ``by`` in a subplot of their own.

    ``add`` draws more for a value on its axes, before the ranges and labels are settled.
    """
    levels, curves = levels_of(table, by), _curves(table, layout, style)
    page = Page.grid(ax, len(levels), share_y)
    for axis, level in zip(page.axes, levels, strict=True):
        _draw(axis, rows_of(table, by, level), layout, curves)
        if add is not None:
            add(axis, str(level))
    is_alone = layout.colour == by and layout.dash is None
    page.share_ranges(share_y)
    page.label(style, style.names(levels) if is_alone else map(literal, levels), share_y)
    entries = ([] if is_alone else _entries(curves, style)) + _notes(table, layout, curves)
    rows = _risk_rows(layout, curves, style)
    if layout.at_risk is not None and (own := layout.at_risk.by_state) and by == "state":
        counts = [own[str(level)] for level in levels]
        finish(page, layout, entries, style, [rows] * len(levels), counts=counts)
    else:
        lowest = [{} if has_subplot_below(axis, page.axes) else rows for axis in page.axes]
        finish(page, layout, entries, style, lowest)
    return page.drawn


def draw_by_colour(
    table: pd.DataFrame, layout: Layout, type: str, ax: Subplots | None, style: Style
) -> Drawn:
    """Draw the curves of the colour column in a 'single' plot, or in 'separate' subplots."""
    if one_of("type", type, ("single", "separate")) == "single":
        return draw_curves(table, layout, ax, style)
    return draw_subplots(table, str(layout.colour), layout, ax, style)


def finish(
    page: Page,
    layout: Layout,
    entries: Sequence[Entry],
    style: Style,
    risk_rows: Sequence[Mapping[str, Row]] = (),
    is_full: bool = False,
    counts: Sequence[AtRisk] = (),
) -> None:
    """Add each subplot's rows of numbers at risk, and the legend, and make room for them.

    ``counts`` gives each subplot its own numbers, in place of the layout's.
    """
    for ax in page.axes if layout.is_ratio else ():
        tick_ratios(ax.yaxis, page.points(ax.bbox.height))
    tables = [
        RiskTable.start(page, ax, counts[i] if counts else layout.at_risk, rows)
        for i, (ax, rows) in enumerate(zip(page.axes, risk_rows, strict=False))
        if rows and layout.at_risk is not None
    ]
    page.grow(height=sum({round(table.ax.bbox.y0): table.height for table in tables}.values()))
    add_legend(page, entries, style, beside=is_full)
    if tables:
        page.settle()
    for table in tables:
        table.finish()
    page.fit()


def hold_from_zero(ax: Axes, layout: Layout, top: float) -> None:
    """Start the y axis at zero, and let the margin over a probability stop at ``top``."""
    if layout.y in _NEVER_NEGATIVE and ax.lines:
        ax.update_datalim([(0, 0)], updatex=False)
        ax.lines[-1].sticky_edges.y[:] = [0, top] if layout.y == "probability" else [0]


def draw_reference(ax: Axes, y: float) -> None:
    """Mark the value of no effect."""
    ax.axhline(y, color=INK, linewidth=0.7, linestyle=":", zorder=1)


def _curves(table: pd.DataFrame, layout: Layout, style: Style) -> list[_Curve]:
    """List the curves that the table holds, and give each its pen."""
    colours, dashes = levels_of(table, layout.colour), levels_of(table, layout.dash)
    if len(colours) * len(dashes) > MOST_CURVES:
        raise MstateError(
            f"This plot would have {len(colours) * len(dashes):,} curves. "
            f"Select {MOST_CURVES} or fewer."
        )
    # The eye tells many colours apart, but few dashes.
    swapped = len(dashes) > max(3, len(colours)) and style.cols is None and style.lty is None
    curves = []
    for i, first in enumerate(colours):
        rows = rows_of(table, layout.colour, first)
        index = i if style.cols is not None else colour_index(table, layout.colour, first, i)
        for second in levels_of(rows, layout.dash):
            j = dashes.index(second)
            hue, dash = (j, i) if swapped else (index, j)
            if style.lty is not None and len(dashes) == 1:
                dash = i
            else:
                dash += hue // len(COLOURS) * (len(colours) if swapped else len(dashes))
            curves.append(
                _Curve(first, second, Pen(style.colour(hue), style.dash(dash), style.lwd))
            )
    return curves


def _draw(ax: Axes, table: pd.DataFrame, layout: Layout, curves: Sequence[_Curve]) -> None:
    if layout.is_ratio:
        ax.set_yscale("log")
    for curve in curves:
        if len(rows := curve.rows(table, layout)):
            _draw_intervals(ax, rows, layout, curve.pen)
            _draw_line(ax, rows, layout, curve.pen)
    if layout.beside is not None:
        for curve in curves:
            _draw_line(ax, curve.rows(layout.beside[1], layout), layout, _thin(curve.pen, curves))
    hold_from_zero(ax, layout, 1.01)
    if layout.reference is not None:
        draw_reference(ax, layout.reference)
    ax.set_xmargin(0 if layout.steps else 0.02)


def _draw_line(ax: Axes, rows: pd.DataFrame, layout: Layout, pen: Pen) -> None:
    is_sparse = len(rows) == 1 or (not layout.steps and len(rows) <= 12)
    ax.plot(
        rows[layout.x].to_numpy(float),
        rows[layout.y].to_numpy(float),
        drawstyle="steps-post" if layout.steps else "default",
        color=pen.colour,
        linestyle=pen.dash,
        linewidth=pen.width,
        marker="o" if is_sparse else None,
        markersize=3.5,
    )


def _intervals(table: pd.DataFrame, layout: Layout) -> list[tuple[str, str]]:
    """Return the pairs of columns that bound something to be drawn."""
    pairs = _OPACITY if layout.band else ()
    return [pair for pair in pairs if pair[0] in table.columns and table[pair[0]].notna().any()]


def _draw_intervals(ax: Axes, rows: pd.DataFrame, layout: Layout, pen: Pen) -> None:
    x = rows[layout.x].to_numpy(float)
    for pair in _intervals(rows, layout):
        lower, upper = (rows[name].to_numpy(float) for name in pair)
        if len(x) == 1:
            ax.vlines(x, lower, upper, color=pen.colour, alpha=4 * _OPACITY[pair])
        else:
            ax.fill_between(
                x,
                lower,
                upper,
                step="post" if layout.steps else None,
                color=pen.colour,
                alpha=_OPACITY[pair],
                linewidth=0,
            )


def _thin(pen: Pen, curves: Sequence[_Curve]) -> Pen:
    """Return the pen of a curve's companion: dotted, unless dashes already have a meaning."""
    if all(curve.pen.dash == pen.dash for curve in curves):
        return pen._replace(dash=":", width=0.75 * pen.width)
    return pen._replace(width=0.4 * pen.width)


def _entries(curves: Sequence[_Curve], style: Style) -> list[Entry]:
    """Name each curve or, if there are many, each colour and each dash."""
    firsts = list(dict.fromkeys(curve.first for curve in curves))
    seconds = list(dict.fromkeys(curve.second for curve in curves))
    if len(curves) > 4 and min(len(firsts), len(seconds)) > 1 and style.legend is True:
        return [
            Entry(_shared_pen(curves, part, level).line(), literal(level))
            for part, levels in enumerate((firsts, seconds))
            for level in levels
        ]
    labels = []
    for curve in curves:
        parts = [curve.first] if len(seconds) == 1 or len(firsts) > 1 else []
        parts += [curve.second] if len(seconds) > 1 else []
        labels.append(", ".join(str(part) for part in parts if part is not None))
    if not any(labels) and isinstance(style.legend, bool):
        return []
    return [Entry(c.pen.line(), text) for c, text in zip(curves, style.names(labels), strict=True)]


def _shared_pen(curves: Sequence[_Curve], part: int, level: Hashable) -> Pen:
    """Return what the curves with one value of the colour (0) or dash (1) column have in common."""
    pens = [curve.pen for curve in curves if curve[part] == level]
    colour = pens[0].colour if all(pen.colour == pens[0].colour for pen in pens) else INK
    return pens[0]._replace(colour=colour)


def _notes(table: pd.DataFrame, layout: Layout, curves: Sequence[_Curve]) -> list[Entry]:
    """Return the legend's entries for what is drawn beside the curves."""
    from matplotlib.patches import Patch

    notes = []
    if layout.beside is not None:
        pen = _thin(curves[0].pen, curves)._replace(colour=INK)
        notes.append(Entry(pen.line(), layout.beside[0]))
    if _SIMULTANEOUS in (drawn := _intervals(table, layout)):
        for i, pair in enumerate(drawn):
            shade = Patch(color=INK, alpha=sum(_OPACITY[each] for each in drawn[i:]), linewidth=0)
            name = "Pointwise interval" if pair == _POINTWISE else "Simultaneous band"
            notes.append(Entry(shade, name))
    return notes


def _risk_rows(layout: Layout, curves: Sequence[_Curve], style: Style) -> dict[str, Row]:
    """Name each group as the legend does."""
    if layout.at_risk is None:
        return {}
    groups = layout.at_risk.groups
    if len(groups) == 1:
        return {groups[0]: Row()}
    by_colour = layout.colour == "group"
    names = (style if by_colour else replace(style, legend=True)).names(groups)
    return {
        group: Row(name, _shared_pen(curves, 0 if by_colour else 1, group))
        for group, name in zip(groups, names, strict=True)
    }
