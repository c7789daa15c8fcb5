"""What every plot shares: its options, colours, axes and the treatment of labels."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, TypeAlias, TypedDict, Union

import numpy as np
from numpy.typing import NDArray

from ..core.errors import MstateError, count, did_you_mean
from ..core.tables import as_list

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, then colours from Paul Tol's muted one. Both were designed for readers
# with colour-vision deficiency.
COLOURS = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#555555"),
    *("#332288", "#882255", "#999933", "#44AA99"),
)
DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 3)))
INK = "#333333"
MOST_PANELS = 64

Subplots: TypeAlias = Union["Axes", Sequence["Axes"], NDArray[np.object_]]
"""Where to draw: one Matplotlib axes, or one for each subplot."""

Drawn: TypeAlias = Union["Axes", NDArray[np.object_]]
"""The axes of a plot, or an array of them if it has several subplots."""

Colour: TypeAlias = str | tuple[float, ...]
Dash: TypeAlias = str | tuple[float, Sequence[float]]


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
    cols: Any = None
    lty: Any = None
    lwd: float = 1.6
    legend: Sequence[str] | bool = True
    legend_pos: str | None = None

    @classmethod
    def read(cls, given: Mapping[str, Any], **defaults: Any) -> Style:
        known = [field.name for field in fields(cls)]
        for name in given:
            if name not in known:
                raise MstateError(f"plot has no option {name!r}. {did_you_mean(name, known)}")
        return cls(**{**defaults, **given})

    def colour(self, index: int) -> Any:
        colours = as_list(self.cols) or COLOURS
        return colours[index % len(colours)]

    def dash(self, index: int) -> Any:
        dashes = as_list(self.lty) or DASHES
        return dashes[index % len(dashes)]

    def names(self, labels: Sequence[Any]) -> list[str]:
        """Return the legend's texts: the user's, or else these labels."""
        if isinstance(self.legend, bool):
            return [literal(label) for label in labels]
        given = as_list(self.legend)
        if len(given) != len(labels):
            raise MstateError(f"legend has {count(len(given), 'label')}, but needs {len(labels)}.")
        return [str(label) for label in given]


def literal(label: Any) -> str:
    """Keep Matplotlib from reading text that came from data as mathematics."""
    return str(label).replace("$", r"\$")


def with_arrow(transition: str) -> str:
    """Set the arrow in a transition's name as one character."""
    return transition.replace("->", "→")


def one_axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.2)) -> Axes:
    """Return the user's axes, or those of a new figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(figsize=size, layout="constrained")[1]
    if not hasattr(ax, "plot"):
        raise MstateError("ax must be one Matplotlib axes. Pass other options by name.")
    return ax


def several_axes(ax: Any, n_panels: int, share_y: bool = True) -> np.ndarray:
    """Return the user's axes, one for each panel, or those of a new grid."""
    if ax is not None:
        axes = np.ravel(ax)
        if len(axes) < n_panels or not hasattr(axes[0], "plot"):
            raise MstateError(f"This plot has {n_panels} panels, so ax must hold {n_panels} axes.")
        return axes[:n_panels]
    if n_panels > MOST_PANELS:
        raise MstateError(
            f"This plot would have {n_panels:,} panels. Select {MOST_PANELS} or fewer."
        )
    import matplotlib.pyplot as plt

    across = n_panels if n_panels <= 3 else math.ceil(math.sqrt(n_panels))
    down = math.ceil(n_panels / across)
    size = (max(3.1 * across + 0.4, 5), 2.6 * down + 0.6)
    figure, grid = plt.subplots(
        down, across, figsize=size, sharey=share_y, squeeze=False, layout="constrained"
    )
    for spare in grid.ravel()[n_panels:]:
        figure.delaxes(spare)
    return grid.ravel()[:n_panels]


def finish(ax: Axes, style: Style) -> Axes:
    """Label the axes and set their limits."""
    ax.set(xlabel=style.xlab, ylabel=style.ylab)
    ax.spines[["top", "right"]].set_visible(False)
    if style.title is not None:
        ax.set_title(style.title)
    if style.xlim is not None:
        ax.set_xlim(style.xlim)
    if style.ylim is not None:
        ax.set_ylim(style.ylim)
    return ax


def add_legend(
    ax: Axes, handles: Sequence[Any], texts: Sequence[str], style: Style, outside: bool = False
) -> None:
    """Add a legend, beside the plot if there is no room within."""
    if style.legend is False or not handles:
        return
    place: dict[str, Any] = {"loc": style.legend_pos or "best"}
    if style.legend_pos == "outside" or (style.legend_pos is None and outside):
        place = {"loc": "center left", "bbox_to_anchor": (1.01, 0.5)}
    # Texts are set afterwards, since a legend leaves out any that start with an underscore.
    legend = ax.legend(handles, [" "] * len(handles), frameon=False, fontsize="small", **place)
    for entry, text in zip(legend.get_texts(), texts, strict=True):
        entry.set_text(text)
