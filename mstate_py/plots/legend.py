"""A legend that covers nothing: in a clear corner of the plot, or else beside it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from .page import LETTER, Page, text_width, top_right
from .style import Style, wrapped

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.legend import Legend

_CORNERS = ("upper right", "upper left", "lower left", "lower right", "center right")
_MOST_ROWS = 25


class Entry(NamedTuple):
    """One line of a legend."""

    handle: Artist
    text: str


def add_legend(page: Page, entries: Sequence[Entry], style: Style, beside: bool = False) -> None:
    """Add one legend for all the subplots, after all else that takes room has been drawn."""
    ax = top_right(page.axes)
    entries = [*_earlier(ax, entries), *entries]
    if style.legend is False or not entries:
        return
    if style.legend_pos not in (None, "outside"):
        _make(page, ax, entries, 0.6).set(loc=style.legend_pos)
        return
    if not beside and style.legend_pos is None and len(entries) <= 6:
        page.settle()
        legend = _make(page, ax, entries, 0.6)
        for corner in _CORNERS:
            legend.set(loc=corner)
            if _is_clear(legend, ax):
                return
    legend = _make(page, ax, entries, 0.3)
    legend.set_loc("upper left")
    legend.set_bbox_to_anchor((1, 1))
    box = legend.get_window_extent()
    rows = round(page.figure.bbox.height / ax.bbox.height - 0.4) if len(page.axes) > 1 else 1
    page.grow(page.points(box.width), rows * max(0, page.points(box.height - ax.bbox.height)))


def _earlier(ax: Axes, entries: Sequence[Entry]) -> list[Entry]:
    """Return what the legend of an earlier plot on these axes names, and the new one does not."""
    if (legend := ax.get_legend()) is None:
        return []
    texts = [text.get_text().replace("\n", " ") for text in legend.get_texts()]
    pairs, new = zip(legend.legend_handles, texts, strict=True), {entry.text for entry in entries}
    return [Entry(handle, text) for handle, text in pairs if handle and text not in new]


def _make(page: Page, ax: Axes, entries: Sequence[Entry], share: float) -> Legend:
    """Make a legend whose text takes about this share of a user's width, at most."""
    columns = math.ceil(len(entries) / _MOST_ROWS)
    size = page.font()
    while True:
        letters = 36 if page.is_own else int(share * page.room[0] / (LETTER * size * columns))
        texts = [wrapped(entry.text, max(letters, 16)) for entry in entries]
        height = sum(1.6 + 1.2 * text.count("\n") for text in texts) / columns
        if page.font(columns * text_width(texts) / (share + 0.05), height / 0.7) >= size:
            break
        size = max(size - 0.5, page.font(math.inf))
    # Texts are set afterwards, since a legend leaves out any that start with an underscore.
    handles, blanks = [entry.handle for entry in entries], [" "] * len(entries)
    legend = ax.legend(
        handles, blanks, frameon=False, fontsize=size, ncols=columns, handlelength=2.4
    )
    for line, text in zip(legend.get_texts(), texts, strict=True):
        line.set_text(text)
    return legend


def _is_clear(legend: Legend, ax: Axes) -> bool:
    """Say whether the legend lies within the axes, and off every line and band."""
    box = legend.get_window_extent()
    if not (ax.bbox.contains(*box.min) and ax.bbox.contains(*box.max)):
        return False
    box = box.padded(0.03 * ax.bbox.height)
    lines = (line.get_transform().transform_path(line.get_path()) for line in ax.lines)
    bands = (ax.transData.transform_path(p) for each in ax.collections for p in each.get_paths())
    return not (
        any(path.intersects_bbox(box, filled=False) for path in lines)
        or any(path.intersects_bbox(box, filled=True) for path in bands)
    )
