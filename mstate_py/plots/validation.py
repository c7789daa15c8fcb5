"""Plots of a validation: calibration, scores over time, and decision curves."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .curves import levels_of, rows_of
from .legend import Entry, add_legend
from .page import MOST_SUBPLOTS, Page
from .style import INK, Drawn, Pen, Style, StyleOptions, Subplots, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KEYS = ["from", "s", "time", "to"]
_GUIDE = Pen(INK, ":", 0.9)
_BASELINE = Pen("#888888", "--", 1.1)
_SPREAD = 0.13
"""The height of the histogram of predictions, as a share of the risks shown."""
_NAMES = {
    "brier": "Brier score",
    "scaled_brier": "Scaled Brier score",
    "auc": "AUC",
    "observed": "Observed probability",
    "expected": "Expected probability",
    "oe_ratio": "Observed / expected",
    "calibration_intercept": "Calibration intercept",
    "calibration_slope": "Calibration slope",
    "integrated_brier": "Integrated Brier score",
}
_GUIDES = {
    "scaled_brier": 0,
    "auc": 0.5,
    "oe_ratio": 1,
    "calibration_intercept": 0,
    "calibration_slope": 1,
}


def _subplots(table: pd.DataFrame) -> tuple[list[pd.DataFrame], list[str]]:
    """Split a table by outcome, landmark and time, and give each part a title."""
    parts, titles = [], []
    for (start, s, time, to), rows in table.groupby(_KEYS, observed=True):
        given = f", from {start} at {s:g}" if s or table[["from", "s"]].nunique().max() > 1 else ""
        parts.append(rows)
        titles.append(literal(f"{to} at {time:g}{given}"))
    return parts, titles


def _page(ax: Subplots | None, n: int, across: int) -> Page:
    """Make room for subplots that each have their own ranges, so many to a row if that fits."""
    import matplotlib.pyplot as plt

    if ax is not None or n > MOST_SUBPLOTS:
        return Page.grid(ax, n)
    if n == 1:
        return Page.single(None, (5.4, 4.4))
    if not 1 < across <= 5:
        across = n if n <= 3 else math.ceil(math.sqrt(n))
    down = math.ceil(n / across)
    figure = plt.figure(figsize=(3.2 * across + 0.4, 2.8 * down + 0.4), layout="constrained")
    return Page([figure.add_subplot(down, across, i + 1) for i in range(n)], True)


def _pens(models: Sequence[object], style: Style) -> dict[object, Pen]:
    """Give each model a colour, and a dash of its own if the user lists some."""
    return {
        model: Pen(style.colour(i), style.dash(0 if style.lty is None else i), style.lwd)
        for i, model in enumerate(models)
    }


def _line(ax: Axes, x: object, y: object, pen: Pen, marker: str = "") -> None:
    points = np.asarray(x), np.asarray(y)
    ax.plot(*points, color=pen.colour, ls=pen.dash, lw=pen.width, marker=marker, ms=4)


def _curve(ax: Axes, rows: pd.DataFrame, x: str, y: str, pen: Pen, band: bool) -> None:
    """Draw a line with its band, or a lone point with its interval."""
    _line(ax, rows[x], rows[y], pen, "o" * (len(rows) == 1))
    if band and len(rows) == 1:
        ax.vlines(rows[x], rows["lower"], rows["upper"], color=pen.colour, lw=1)
    elif band:
        ax.fill_between(rows[x], rows["lower"], rows["upper"], color=pen.colour, alpha=0.16, lw=0)


def _finish(page: Page, pens: dict[object, Pen], others: Sequence[Entry], style: Style) -> Drawn:
    """Add the legend, in which a lone model without a name needs no line."""
    entries = list(map(Entry, (pen.line() for pen in pens.values()), style.names(list(pens))))
    if list(pens) == ["model"] and style.legend is True and not others:
        entries = []
    add_legend(page, [*entries, *others], style, beside=len(page.axes) > 1)
    page.fit()
    return page.axes[0] if len(page.axes) == 1 else page.drawn


def draw_calibration(
    curves: pd.DataFrame, spread: pd.DataFrame, ax: Subplots | None, band: bool, given: StyleOptions
) -> Drawn:
    """Draw observed against predicted risks, over a histogram of the predictions."""
    style = Style.read(given, xlab="Predicted probability", ylab="Observed probability")
    (parts, titles), pens = _subplots(curves), _pens(levels_of(curves, "model"), style)
    page = _page(ax, len(parts), curves["to"].nunique())
    for own, rows, bins in zip(page.axes, parts, _subplots(spread)[0], strict=True):
        half = bins["predicted"].min()
        top = min(1.0, 1.05 * np.nanmax([bins["predicted"].max() + half, rows["observed"].max()]))
        floor = -(_SPREAD + 0.02) * top
        _line(own, [0, top], [0, top], _GUIDE)
        own.axhline(0, color=INK, lw=0.4)
        for model, pen in pens.items():
            _curve(own, rows_of(rows, "model", model), "predicted", "observed", pen, band)
            bars = rows_of(bins, "model", model)
            edges = np.append(0, bars["predicted"] + half)
            heights = floor + _SPREAD * top * bars["share"] / bars["share"].max()
            own.stairs(heights, edges, baseline=floor, fill=True, color=pen.colour, alpha=0.45)
        ticks = own.xaxis.get_major_locator().tick_values(0, top)
        own.set_yticks([tick for tick in ticks if 0 <= tick <= top + 1e-9])
        own.set(xlim=(0, top), ylim=(floor, top))
    page.label(style, titles, share_y=False)
    return _finish(page, pens, [], style)


def draw_benefit(
    table: pd.DataFrame, everyone: str, ax: Subplots | None, band: bool, given: StyleOptions
) -> Drawn:
    """Draw net benefit against the threshold, with that of treating ``everyone`` and nobody."""
    style = Style.read(given, xlab="Threshold probability", ylab="Net benefit")
    pens = _pens([model for model in levels_of(table, "model") if model != everyone], style)
    parts, titles = _subplots(table)
    page = _page(ax, len(parts), table["to"].nunique())
    for own, rows in zip(page.axes, parts, strict=True):
        # Past the highest prediction nobody is treated, and there is nothing more to see.
        treats = rows.loc[(rows["model"] != everyone) & (rows["se"] > 0), "threshold"]
        if style.xlim is None and len(treats):
            rows = rows[rows["threshold"] <= 1.1 * treats.max() + 0.01]
        own.axhline(0, color=_GUIDE.colour, ls=_GUIDE.dash, lw=_GUIDE.width)
        _curve(own, rows_of(rows, "model", everyone), "threshold", "estimate", _BASELINE, False)
        for model, pen in pens.items():
            _curve(own, rows_of(rows, "model", model), "threshold", "estimate", pen, band)
        top = max(rows["upper" if band else "estimate"].max(), 0.01)
        own.set_ylim(-0.2 * top, 1.05 * top)
    page.label(style, titles, share_y=False)
    others = [Entry(_BASELINE.line(), "all"), Entry(_GUIDE.line(), "none")]
    return _finish(page, pens, others, style)


def draw_scores(
    table: pd.DataFrame,
    null: pd.DataFrame,
    measures: Sequence[str],
    ax: Subplots | None,
    band: bool,
    given: StyleOptions,
) -> Drawn:
    """Draw a subplot per measure and outcome, over the horizons or else over the landmarks."""
    pens = _pens(levels_of(table, "model"), Style.read(given))
    table = pd.concat([table, null], ignore_index=True)
    table["window"] = [float(f"{span:.9g}") for span in table["time"] - table["s"]]
    fixed = min(("s", "window", "time"), key=lambda name: table[name].nunique())
    x, phrase = ("time", "from {:g}") if fixed == "s" else ("s", "at {:g}")
    phrase = "{:g} ahead" if fixed == "window" else phrase
    style = Style.read(given, xlab="Time" if x == "time" else "Landmark", ylab="")
    parts = [
        (measure, key, rows)
        for measure in measures
        for key, rows in rows_of(table, "measure", measure).groupby(
            ["from", fixed, "to"], observed=True, sort=False
        )
    ]
    page = _page(ax, len(parts), sum(measure == measures[0] for measure, _, _ in parts))
    titles, others = [], {}
    for own, (measure, (start, value, to), rows) in zip(page.axes, parts, strict=True):
        title = f"{start} → {to}" if table["from"].nunique() > 1 else str(to)
        titles.append(literal(title) + f", {phrase.format(value)}" * bool(value))
        if rows[x].nunique() <= 6:
            own.set_xticks(rows[x].unique())
        if measure in _GUIDES:
            own.axhline(_GUIDES[measure], color=_GUIDE.colour, ls=_GUIDE.dash, lw=_GUIDE.width)
        for model in levels_of(rows, "model"):
            points, pen = rows_of(rows, "model", model).sort_values(x), pens.get(model, _BASELINE)
            _curve(own, points, x, "estimate", pen, band and model in pens)
            if len(points) <= 12:
                own.plot(points[x], points["estimate"], "o", color=pen.colour, ms=3)
            if model not in pens:
                others[model] = Entry(pen.line(), literal(model))
    page.label(style, titles, share_y=False)
    for own, (measure, _, _) in zip(page.axes, parts, strict=True):
        own.set_ylabel(style.ylab or _NAMES[measure])
    return _finish(page, pens, list(others.values()), style)
