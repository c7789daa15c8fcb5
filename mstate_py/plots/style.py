"""What every plot shares: its options, colours and the treatment of labels."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, TypedDict, Union, Unpack

import numpy as np
from numpy.typing import NDArray

from ..core.errors import MstateError, count, did_you_mean, one_of, show
from ..core.tables import as_list

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

# Okabe and Ito's palette, then colours from Paul Tol's muted one. Both were designed for readers
# with colour-vision deficiency. Yellow comes last, as a line in it is hard to see.
COLOURS = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#555555", "#882255"),
    *("#332288", "#999933", "#44AA99", "#F0E442"),
)
DASHES = (
    *("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 3))),
    *((0, (1, 3.5)), (0, (2, 1))),
)
INK = "#333333"

Subplots: TypeAlias = Union["Axes", Sequence["Axes"], NDArray[np.object_]]
"""Where to draw: one Matplotlib axes, or one for each subplot."""

Drawn: TypeAlias = Union["Axes", NDArray[np.object_]]
"""The axes of a plot, or an array of them if it has several subplots."""

Colour: TypeAlias = str | tuple[float, ...]
Dash: TypeAlias = str | tuple[float, Sequence[float]]


class Pen(NamedTuple):
    """How a line is drawn."""

    colour: Colour
    dash: Dash
    width: float

    def line(self) -> Line2D:
        """Return a line to stand in a legend."""
        from matplotlib.lines import Line2D

        line = Line2D([], [])
        line.update({"color": self.colour, "linestyle": self.dash, "linewidth": self.width})
        return line


class StyleOptions(TypedDict, total=False):
    """The options that every ``plot`` method takes, under R's names."""

    xlab: str
    ylab: str
    title: str | None
    xlim: tuple[float, float] | None
    ylim: tuple[float, float] | None
    cols: str | Sequence[Colour] | None
    lty: str | Sequence[Dash] | None
    lwd: float
    legend: Sequence[str] | bool
    legend_pos: str | None


@dataclass(frozen=True)
class Style:
    """A plot's ``StyleOptions``, with the defaults filled in."""

    xlab: str = "Time"
    ylab: str = "Probability"
    title: str | None = None
    xlim: tuple[float, float] | None = None
    ylim: tuple[float, float] | None = None
    cols: str | Sequence[Colour] | None = None
    lty: str | Sequence[Dash] | None = None
    lwd: float = 1.6
    legend: Sequence[str] | bool = True
    legend_pos: str | None = None

    @classmethod
    def read(cls, given: StyleOptions, **defaults: Unpack[StyleOptions]) -> Style:
        known = [field.name for field in fields(cls)]
        for name in given:
            if name not in known:
                raise MstateError(f"plot has no option {name!r}. {did_you_mean(name, known)}")
        style = cls(**(defaults | given))
        style.check()
        return style

    def check(self) -> None:
        """Name an option that cannot be drawn, before any figure is made."""
        from matplotlib.colors import is_color_like
        from matplotlib.legend import Legend

        def are_limits(ends: object) -> bool:
            return ends is None or all(isinstance(end, Real | None) for end in as_list(ends))

        rules = {
            "xlab": ("text", isinstance(self.xlab, str | Real | None)),
            "ylab": ("text", isinstance(self.ylab, str | Real | None)),
            "title": ("text", isinstance(self.title, str | Real | None)),
            "xlim": ("two numbers", are_limits(self.xlim)),
            "ylim": ("two numbers", are_limits(self.ylim)),
            "cols": ("Matplotlib colours", all(map(is_color_like, as_list(self.cols)))),
            "lty": (
                "Matplotlib line styles, such as '--'",
                all(isinstance(dash, str | tuple) for dash in as_list(self.lty)),
            ),
            "lwd": ("a number", isinstance(self.lwd, Real)),
            "legend": ("True, False or labels", isinstance(self.legend, Real | Iterable | None)),
            "legend_pos": ("a position", isinstance(self.legend_pos, str | int | tuple | None)),
        }
        for name, (wanted, is_met) in rules.items():
            if not is_met:
                raise MstateError(f"{name} must be {wanted}, not {show(getattr(self, name))}.")
        if isinstance(self.legend_pos, str):
            one_of("legend_pos", self.legend_pos, (*Legend.codes, "outside"))

    def colour(self, index: int) -> Colour:
        colours = as_list(self.cols) or COLOURS
        return colours[index % len(colours)]

    def dash(self, index: int) -> Dash:
        dashes: Sequence[Dash] = as_list(self.lty) or DASHES
        return dashes[index % len(dashes)]

    def names(self, labels: Sequence[object]) -> list[str]:
        """Return the legend's texts: the user's, or else these labels."""
        if isinstance(self.legend, bool):
            return [literal(label) for label in labels]
        given = as_list(self.legend)
        if len(given) != len(labels):
            raise MstateError(f"legend has {count(len(given), 'label')}, but needs {len(labels)}.")
        return [str(label) for label in given]


def literal(label: object) -> str:
    """Keep Matplotlib from reading text that came from data as mathematics.

    A group such as 'age = >40' is written 'age >40'.
    """
    return re.sub(" = (?=[<>≤≥])", " ", str(label)).replace("$", r"\$")


def wrapped(text: str, letters: int) -> str:
    """Break a long label into lines. One with mathematics, which only a user writes, is kept."""
    if len(text) <= letters or "\n" in text or "$" in text.replace(r"\$", ""):
        return text
    return textwrap.fill(text, max(letters, 8), break_on_hyphens=False)


def with_arrow(transition: str) -> str:
    """Set the arrow in a transition's name as one character."""
    return transition.replace("->", "→")
