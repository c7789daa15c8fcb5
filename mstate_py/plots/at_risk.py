"""The table of numbers at risk under a plot."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Floats
from ..core.errors import MstateError
from .page import Page, small_font, text_width
from .style import Pen

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Annotation

_LINE = 1.35
_MARK = "at risk"


class AtRisk(NamedTuple):
    """``numbers`` gives groups × times of numbers. Without ``times``, they stand at the ticks.

    ``events`` gives groups × times × kinds of counts, which follow the numbers in brackets.
    ``by_state`` holds the tables for subplots of one state each, if these differ.
    """

    groups: Sequence[str]
    numbers: Callable[[Floats], Floats]
    times: Floats | None
    events: Callable[[Floats], Floats] | None = None
    heading: str = "At risk"
    by_state: Mapping[str, AtRisk] | None = None


class Row(NamedTuple):
    """A group's name in the table, and the pen of its curve, to stand for a name that is long."""

    name: str = " "
    pen: Pen | None = None


@dataclass(frozen=True)
class RiskTable:
    """The table under one subplot. Its numbers come last, when the subplot's width is known."""

    page: Page
    ax: Axes
    at_risk: AtRisk
    rows: Mapping[str, Row]
    size: float
    top: float

    @classmethod
    def start(cls, page: Page, ax: Axes, at_risk: AtRisk, rows: Mapping[str, Row]) -> RiskTable:
        """Write the heading and the rows' names, under the axis and any earlier table."""
        if at_risk.times is not None and ax.get_autoscalex_on():
            ax.update_datalim([(time, 0) for time in at_risk.times], updatey=False)
            ax.autoscale_view()
        above = [text.get_window_extent() for text in ax.texts if text.get_gid() == _MARK]
        lowest = min(box.y0 for box in [ax.xaxis.get_tightbbox() or ax.bbox, *above])
        size = page.font(height=_LINE * (len(rows) + 1) / 0.35)
        table = cls(page, ax, at_risk, rows, size, page.points(ax.bbox.y0 - lowest) + 4)
        table.write(at_risk.heading, 0, size).set(fontweight="bold", ha="left")
        indent = 8 + size * text_width(table.numbers(table.times()[:1]).ravel()) / 2
        widest = size * text_width(row.name for row in rows.values())
        has_room = widest <= (130 if page.is_own and len(page.axes) == 1 else 0.22 * page.room[0])
        for i, row in enumerate(rows.values(), start=1):
            is_named = has_room or row.pen is None
            table.write(row.name if is_named else " ", i, size, indent=indent).set(ha="right")
            if not is_named and row.pen is not None:
                table.draw_sample(row.pen, i, indent)
        return table

    @property
    def height(self) -> float:
        return _LINE * self.size * (len(self.rows) + 1) + 4

    def finish(self) -> None:
        """Write the numbers, each column under a tick of its own."""
        ax, times, size = self.ax, self.times(), self.size
        if not len(times):
            return
        width = text_width(self.numbers(times).ravel()) + 0.8
        places = ax.transData.transform([(time, 1) for time in times])[:, 0]
        gap = self.page.points(np.abs(np.diff(places)).min(initial=ax.bbox.width))
        if self.at_risk.times is None:
            ticks = times = times[:: int(np.ceil(width * size / gap))]
        else:
            size, usual = small_font(min(size, gap / width)), self.visible(ax.get_xticks())
            clear = 0.08 * abs(np.diff(ax.get_xlim())[0])
            ticks = np.union1d(
                times, usual[(usual < times[0] - clear) | (usual > times[-1] + clear)]
            )
        ax.set_xticks(ticks)
        for i, numbers in enumerate(self.numbers(times), start=1):
            for time, number in zip(times, numbers, strict=True):
                self.write(number, i, size, time)

    def times(self) -> Floats:
        given = self.at_risk.times
        times = self.visible(self.ax.get_xticks() if given is None else np.unique(given))
        if given is not None and len(given) and not len(times):
            raise MstateError("None of the times in at_risk lies within xlim.")
        return times

    def visible(self, times: Floats) -> Floats:
        low, high = sorted(self.ax.get_xlim())
        slack = 1e-9 * (high - low)
        return np.asarray(times[(times >= low - slack) & (times <= high + slack)], dtype=float)

    def numbers(self, times: Floats) -> NDArray[np.object_]:
        shown = [self.at_risk.groups.index(group) for group in self.rows]
        counts = self.at_risk.numbers(times)[shown]
        texts = np.array([[f"{number:,.0f}" for number in row] for row in counts], dtype=object)
        if self.at_risk.events is not None:
            events = self.at_risk.events(times)[shown]
            for cell in np.ndindex(texts.shape):
                texts[cell] += f" ({'/'.join(f'{number:,.0f}' for number in events[cell])})"
        return texts

    def depth(self, row: int) -> float:
        return self.top + _LINE * self.size * (row + 0.5)

    def write(
        self, text: str, row: int, size: float, time: float | None = None, indent: float = 0
    ) -> Annotation:
        """Write under a time, or at the left edge. A number goes when its time leaves the axis."""
        return self.ax.annotate(
            text,
            (time or 0, 0),
            (-indent, -self.depth(row)),
            xycoords="axes fraction" if time is None else ("data", "axes fraction"),
            textcoords="offset points",
            annotation_clip=time is not None,
            ha="center",
            va="center",
            fontsize=size,
            gid=_MARK,
        )

    def draw_sample(self, pen: Pen, row: int, indent: float) -> None:
        from matplotlib.patches import Polygon
        from matplotlib.transforms import BboxTransformTo, ScaledTranslation

        ends = np.array([(-indent - 20, -self.depth(row)), (-indent, -self.depth(row))]) / 72
        at_corner = self.ax.figure.dpi_scale_trans + ScaledTranslation(
            0, 0, BboxTransformTo(self.ax.bbox)
        )
        sample = Polygon(ends, closed=False, fill=False, clip_on=False, transform=at_corner)
        sample.set(color=pen.colour, linewidth=pen.width, linestyle=pen.dash)
        self.ax.add_artist(sample)
