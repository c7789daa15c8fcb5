"""The box-and-arrow diagram of a multi-state model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..core.arrays import Floats, Ints
from .page import SMALLEST_FONT, Page, text_width
from .style import COLOURS, INK, literal, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMN_GAP = 1.6


def _distances(points: Floats, starts: Floats, ends: Floats) -> Floats:
    """Return the distance from each point to each segment."""
    along, offset = ends - starts, points[:, None] - starts
    share = (offset * along).sum(axis=2) / np.maximum((along**2).sum(axis=1), 1e-12)
    return np.linalg.norm(offset - np.clip(share, 0, 1)[..., None] * along, axis=2)


def _clutter(places: Floats, origin: Ints, target: Ints) -> float:
    """Score a layout: boxes that touch, then arrows through boxes, crossings and length."""
    starts, ends = places[origin], places[target]
    states = np.arange(len(places))[:, None]
    bystander = (states != origin) & (states != target)
    grazing = np.maximum(0.5 - _distances(places, starts, ends), 0)[bystander].sum()
    touching = (np.linalg.norm(places[:, None] - places, axis=2) < 0.9).sum() - len(places)
    along = ends - starts

    def side(points: Floats) -> Floats:
        offset = points[:, None] - starts
        return along[:, 0] * offset[..., 1] - along[:, 1] * offset[..., 0]

    straddles = side(starts) * side(ends) < -1e-9
    crossings = (straddles & straddles.T).sum() / 2
    return float(100 * touching + 60 * grazing + crossings + 0.25 * (along[:, 1] ** 2).sum())


def arrange(depth: Ints, origin: Ints, target: Ints) -> Floats:
    """Put states in columns by depth, then move each up or down while that tidies the picture."""
    places = np.zeros((len(depth), 2))
    places[:, 0] = depth * max(_COLUMN_GAP, 0.8 * (np.bincount(depth).max() - 3))
    for level in np.unique(depth):
        size = int((depth == level).sum())
        places[depth == level, 1] = (size - 1) / 2 - np.arange(size)
    reach = np.abs(places[:, 1]).max() + 1.5
    heights = np.arange(reach, -reach - 0.1, -0.5)
    rng = np.random.default_rng(0)
    best, least = places, np.inf
    for attempt in range(12 if len(origin) <= 20 else 1):
        trial = places.copy()
        if attempt:
            trial[:, 1] += rng.integers(-2, 3, len(depth)) / 2
        score = _clutter(trial, origin, target)
        for state in [*range(1, len(depth)), 0] * 3:
            for height in heights:
                before, trial[state, 1] = trial[state, 1], height
                if (moved := _clutter(trial, origin, target)) < score - 1e-9:
                    score = moved
                else:
                    trial[state, 1] = before
        if score < least - 1e-9:
            best, least = trial, score
    return best


def draw_diagram(
    names: Sequence[str],
    places: Floats,
    origin: Ints,
    target: Ints,
    labels: Sequence[str],
    ax: Axes | None,
) -> Axes:
    """Draw a box for each state and a labelled arrow for each transition."""
    from matplotlib import rcParams
    from matplotlib.colors import to_rgba
    from matplotlib.patches import FancyArrowPatch
    from matplotlib.transforms import ScaledTranslation

    names = [wrapped(literal(name), 18) for name in names]
    span = np.ptp(places, axis=0) + np.array([1.2, 0.8])
    needed = _unit(names, labels, places)
    inches = np.minimum(np.maximum(needed * 10 / 72, 1.15) * span + 0.15, 24)
    page = Page.single(ax, (inches[0], inches[1]))
    ax = page.axes[0]
    ax.set_axis_off()
    page.settle()
    unit = np.array([page.points(side) for side in ax.bbox.size]) / span
    size = float(np.clip((unit / needed).min(), SMALLEST_FONT, rcParams["font.size"]))
    boxes = []
    for i, (name, (x, y)) in enumerate(zip(names, places, strict=True)):
        colour = COLOURS[i % len(COLOURS)]
        box = {"boxstyle": "round,pad=0.6", "fc": to_rgba(colour, 0.18), "ec": colour, "lw": 1.4}
        text = ax.text(x, y, name, ha="center", va="center", size=size, bbox=box, zorder=1)
        boxes.append(text.get_bbox_patch())
    starts, ends, aside = places[origin], places[target], _sidesteps(places, origin, target)
    taken = list(places)
    for k, label in enumerate(labels):
        arrow = FancyArrowPatch(
            tuple(starts[k]),
            tuple(ends[k]),
            arrowstyle="-|>",
            mutation_scale=1.3 * size,
            patchA=boxes[origin[k]],
            patchB=boxes[target[k]],
        )
        moved = ax.transData + ScaledTranslation(
            aside[k, 0], aside[k, 1], ax.figure.dpi_scale_trans
        )
        arrow.set(color=INK, linewidth=1, zorder=2, in_layout=False, transform=moved)
        ax.add_artist(arrow)
        taken.append(_clearest_spot(k, starts + aside, ends + aside, np.array(taken)))
        backing = {"fc": "white", "ec": "none", "pad": 1.2}
        x, y = taken[-1] - aside[k]
        ax.text(
            x, y, label, ha="center", va="center", size=0.83 * size, bbox=backing, transform=moved
        )
    low, high = places.min(axis=0), places.max(axis=0)
    ax.set(xlim=(low[0] - 0.6, high[0] + 0.6), ylim=(low[1] - 0.4, high[1] + 0.4))
    return ax


def _unit(names: Sequence[str], labels: Sequence[str], places: Floats) -> Floats:
    """Return the width and height that a unit of the layout needs, in a font of size one."""
    width = text_width(names) + 1.4
    height = 1.2 * max(name.count("\n") + 1 for name in names) + 1.4
    apart = np.abs(places[:, None] - places)
    across = apart[..., 0][(apart[..., 1] < 0.7) & (apart[..., 0] > 0.3)].min(initial=_COLUMN_GAP)
    arrow = text_width(labels) + 3
    return np.array([max((width + arrow) / across, width / 1.2), max(height / 0.8, height + 1.5)])


def _sidesteps(places: Floats, origin: Ints, target: Ints) -> Floats:
    """Return the shift, in inches, that sets the two arrows of a reversible move side by side."""
    pairs = set(zip(origin, target, strict=True))
    reversible = np.array([(b, a) in pairs for a, b in zip(origin, target, strict=True)])
    along = places[target] - places[origin]
    normal = along[:, ::-1] * [-1, 1] / np.linalg.norm(along, axis=1, keepdims=True)
    return 0.085 * normal * reversible[:, None]


def _clearest_spot(k: int, starts: Floats, ends: Floats, taken: Floats) -> Floats:
    """Find the point on an arrow that is farthest from other arrows, labels and boxes."""
    shares = np.array([0.5, 0.44, 0.56, 0.38, 0.62, 0.32, 0.68, 0.26, 0.74])
    spots = starts[k] + shares[:, None] * (ends[k] - starts[k])
    to_arrows = np.delete(_distances(spots, starts, ends), k, axis=1).min(axis=1, initial=0.15)
    to_text = np.linalg.norm(spots[:, None] - taken, axis=2).min(axis=1, initial=0.45)
    return spots[np.argmax(np.round(2 * to_arrows + to_text, 6))]
