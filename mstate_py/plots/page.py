"""The axes of one plot, and the room that its labels take. Lengths are in points."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Floats
from ..core.errors import MstateError, warn
from .style import Style, Subplots, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import LayoutEngine
    from matplotlib.transforms import Bbox

MOST_SUBPLOTS = 64
SMALLEST_FONT = 4.5
LETTER = 0.56
"""The width of an average letter, in a font of size one."""


@dataclass(frozen=True)
class Page:
    """Our own figure grows to hold what is written around its axes. A user's keeps its size."""

    axes: list[Axes]
    is_own: bool

    @classmethod
    def single(cls, ax: Subplots | None, inches: tuple[float, float] = (6.4, 4.2)) -> Page:
        """Take the user's axes, or make a figure."""
        import matplotlib.pyplot as plt

        if ax is None:
            return cls([plt.subplots(figsize=inches, layout="constrained")[1]], True)
        if not isinstance(ax, plt.Axes):
            raise MstateError("ax must be one Matplotlib axes. Pass other options by name.")
        return cls([ax], False)

    @classmethod
    def grid(cls, ax: Subplots | None, n: int, share_y: bool = True) -> Page:
        """Take the user's axes, one for each of ``n`` subplots, or make a figure with them."""
        import matplotlib.pyplot as plt

        if ax is not None:
            axes = list(np.ravel(np.array(ax, dtype=object)))[:n]
            if len(axes) < n or not all(isinstance(each, plt.Axes) for each in axes):
                raise MstateError(f"This plot has {n} subplots, so ax must hold {n} axes.")
            return cls(axes, False)
        if n > MOST_SUBPLOTS:
            raise MstateError(
                f"This plot would have {n:,} subplots. Select {MOST_SUBPLOTS} or fewer."
            )
        across = n if n <= 3 else math.ceil(math.sqrt(n))
        down = math.ceil(n / across)
        inches = (max(3.1 * across + 0.4, 5), 2.6 * down + 0.6)
        figure = plt.figure(figsize=inches, layout="constrained")
        axes = [figure.add_subplot(down, across, i + 1) for i in range(n)]
        for i, each in enumerate(axes[1:], start=1):
            each.sharex(axes[0])
            if share_y:
                each.sharey(axes[0])
                each.tick_params(labelleft=i % across == 0)
        return cls(axes, True)

    @property
    def figure(self) -> Figure:
        return self.axes[0].figure.figure

    @property
    def drawn(self) -> NDArray[np.object_]:
        return np.array(self.axes, dtype=object)

    def points(self, pixels: float) -> float:
        return pixels * 72 / self.figure.dpi

    @property
    def room(self) -> tuple[float, float]:
        """The width and height that a subplot has, with all its labels."""
        width, height = np.min([_cell(ax).size for ax in self.axes], axis=0)
        return self.points(width), self.points(height)

    def font(self, width: float = 0, height: float = 0) -> float:
        """Return a small font, such that a user's room is this many times its size, or more."""
        if self.is_own:
            return small_font()
        across, down = self.room
        return small_font(min(across / (width or 1), down / (height or 1)))

    def grow(self, width: float = 0, height: float = 0) -> None:
        """Enlarge a figure of our own."""
        if self.is_own:
            self.figure.set_size_inches(
                self.figure.get_size_inches() + np.array([width, height]) / 72
            )

    def label(self, style: Style, titles: Iterable[str] = (), share_y: bool = True) -> None:
        """Label the axes and set the limits asked for. Subplots get a title each."""
        left = min(_place(ax).x0 for ax in self.axes)
        for ax in self.axes:
            ax.set_xlabel(style.xlab, wrap=True)
            ax.set_ylabel("" if share_y and _place(ax).x0 > left + 1 else style.ylab, wrap=True)
            ax.spines[["top", "right"]].set_visible(False)
            if style.xlim is not None:
                ax.set_xlim(style.xlim)
            if style.ylim is not None:
                ax.set_ylim(style.ylim)
        titles = list(titles)
        for ax, title in zip(self.axes, titles, strict=False):
            letters = int(
                0.8 * self.room[0] / (LETTER * ax.xaxis.label.get_fontproperties().get_size())
            )
            ax.set_title(wrapped(title, letters), fontsize="medium")
        if style.title is not None and titles:
            self.axes[0].figure.suptitle(style.title, wrap=True)
        elif style.title is not None:
            self.axes[0].set_title(style.title, wrap=True)

    def share_ranges(self, y_too: bool) -> None:
        """Let every subplot span the values of all."""
        corners = np.concatenate([ax.dataLim.get_points() for ax in self.axes])
        for ax in self.axes:
            ax.update_datalim(corners, updatey=y_too)
            ax.autoscale_view()

    def settle(self) -> None:
        """Lay the figure out now, so that the axes can be measured."""
        if (engine := self._engine) is not None:
            engine.execute(self.figure)
        self.fit()

    @property
    def _engine(self) -> LayoutEngine | None:
        from matplotlib.layout_engine import PlaceHolderLayoutEngine

        engine = self.figure.get_layout_engine()
        return None if isinstance(engine, PlaceHolderLayoutEngine) else engine

    def fit(self) -> None:
        """Unless a layout engine will see to it, shrink the axes until their labels fit."""
        if self._engine is not None:
            return
        # A second pass catches the labels that moved with the axes.
        for _ in range(2):
            excess = np.array([_overflow(ax) for ax in self.axes])
            if not excess.any():
                return
            excess[:, :, 1] = excess[:, :, 1].max(axis=0)
            if not all(_shrink(ax, *own) for ax, own in zip(self.axes, excess, strict=True)):
                warn("The axes are too small for this plot's labels. Make the figure larger.")
                return


def small_font(at_most: float = np.inf) -> float:
    """Return the size of Matplotlib's 'small' font, or a smaller one that can still be read."""
    from matplotlib.font_manager import FontProperties

    return min(FontProperties(size="small").get_size(), max(at_most, SMALLEST_FONT))


def text_width(texts: Iterable[str]) -> float:
    """Return the width of the widest line among these texts, in a font of size one."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font, lines = FontProperties(size=1), {line for text in texts for line in text.split("\n")}
    widths = [text_to_path.get_text_width_height_descent(line, font, False)[0] for line in lines]
    return max(widths, default=0.0)


def has_subplot_below(ax: Axes, others: Iterable[Axes]) -> bool:
    """Say whether one of the other axes stands under this one."""
    own = _place(ax)
    middle = (own.x0 + own.x1) / 2
    return any(box.y1 <= own.y0 + 1 and box.containsx(middle) for box in map(_place, others))


def top_right(axes: Iterable[Axes]) -> Axes:
    """Return the last axes of the first row."""
    return max(axes, key=lambda ax: (round(_place(ax).y1), _place(ax).x1))


def _place(ax: Axes) -> Bbox:
    """Return where the axes stood, in pixels, before anything made room for labels."""
    spec = ax.get_subplotspec()
    box = ax.get_position() if spec is None else spec.get_position(ax.figure)  # type: ignore[arg-type]
    return box.transformed(ax.figure.transSubfigure)


def _cell(ax: Axes) -> Bbox:
    """Return the part of the page that belongs to the axes, in pixels.

    Most of a gap between two axes goes to the one whose tick labels stand in it.
    """
    own, cell = _place(ax), ax.figure.bbox.frozen()
    for text in ax.figure.texts:
        if text.get_text() == ax.figure.get_suptitle():
            cell.y1 = text.get_window_extent().y0
    for other in map(_place, ax.figure.axes):
        for d in (0, 1):
            if other.max[1 - d] <= own.min[1 - d] + 1 or other.min[1 - d] >= own.max[1 - d] - 1:
                continue
            low, high = cell.get_points()
            if other.max[d] <= own.min[d] + 1:
                low[d] = max(low[d], 0.75 * other.max[d] + 0.25 * own.min[d])
            elif other.min[d] >= own.max[d] - 1:
                high[d] = min(high[d], 0.75 * own.max[d] + 0.25 * other.min[d])
    return cell


def _overflow(ax: Axes) -> Floats:
    """Return how far the labels reach past the cell: left and below, then right and above."""
    used, cell = ax.get_tightbbox(for_layout_only=True) or ax.bbox, _cell(ax)
    excess = np.array([np.subtract(cell.min, used.min), np.subtract(used.max, cell.max)])
    return np.where(excess > 0, excess + 3, 0)


def _shrink(ax: Axes, low: Floats, high: Floats) -> bool:
    """Move the sides of the axes inwards, unless that would leave next to nothing."""
    from matplotlib.transforms import Bbox

    box = Bbox([ax.bbox.min + low, ax.bbox.max - high])
    if box.width < 0.1 * _place(ax).width or box.height < 0.1 * _place(ax).height:
        return False
    in_layout = ax.get_in_layout()
    ax.set_position(box.transformed(ax.figure.transSubfigure.inverted()))
    ax.set_in_layout(in_layout)
    return True
