"""What must hold of every figure, measured on the drawn page."""

from itertools import combinations

import numpy as np


def faults(drawn):
    """List what is wrong with the axes that a plot returned."""
    axes = list(np.ravel(drawn))
    axes[0].figure.canvas.draw()
    page, found = axes[0].figure.bbox.padded(1), []
    labels = [(text.get_text(), text.get_window_extent()) for ax in axes for text in written(ax)]
    labels += [(text.get_text(), text.get_window_extent()) for text in axes[0].figure.texts]
    for text, box in labels:
        if not (page.contains(*box.min) and page.contains(*box.max)):
            found.append(f"off the page: {text}")
    for (first, one), (second, other) in combinations(labels, 2):
        if one.padded(-1.5).overlaps(other.padded(-1.5)):
            found.append(f"{first} overlaps {second}")
    for ax in axes:
        lines = [line.get_transform().transform_path(line.get_path()) for line in ax.lines]
        bands = [ax.transData.transform_path(p) for c in ax.collections for p in c.get_paths()]
        points = np.concatenate([np.empty((0, 2)), *(path.vertices for path in lines + bands)])
        frame = ax.bbox.padded(0.5)
        if ((points < frame.min) | (points > frame.max)).any():
            found.append("values outside the axes")
        if ax.get_legend() is not None:
            box = ax.get_legend().get_window_extent()
            is_inside = box.overlaps(ax.bbox)
            if is_inside and any(path.intersects_bbox(box, filled=False) for path in lines):
                found.append("the legend covers a curve")
        if ax.get_xlim() != axes[0].get_xlim():
            found.append("subplots differ in their x range")
    return found


def written(ax):
    """Return the texts that are drawn in and around the axes."""
    texts = [ax.title, *ax.texts, *(ax.get_legend().get_texts() if ax.get_legend() else [])]
    for axis in (ax.xaxis, ax.yaxis) if ax.axison else ():
        low, high = sorted(axis.get_view_interval())
        ticks = axis.get_major_ticks(len(axis.get_majorticklocs()))
        texts += [axis.label, *(tick.label1 for tick in ticks if low <= tick.get_loc() <= high)]
    return [text for text in texts if text.get_visible() and text.get_text().strip()]
