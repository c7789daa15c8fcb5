"""A plot's axes hold all its values, and every label lies on the page."""

import inspect
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import PathCollection
from matplotlib.text import Text

from .cases import for_each, fullest_case
from .entries import Entry, Estimator
from .table import entries

_passed = set()


def points_outside(ax) -> list[str]:
    """Find what is drawn beyond the limits. Bands may be cut, since they can be boundless."""
    drawn = [line.get_xydata() for line in ax.lines if line.get_transform() == ax.transData]
    drawn += [each.get_offsets() for each in ax.collections if isinstance(each, PathCollection)]
    points = np.concatenate([np.empty((0, 2)), *drawn])
    pixels = ax.transData.transform(points[np.isfinite(points).all(axis=1)])
    outside = [point for point in pixels if not ax.bbox.padded(1).contains(*point)]
    return [f"{ax.transData.inverted().transform(point)} is off the axes" for point in outside[:1]]


def labels_outside(figure, monkeypatch) -> list[str]:
    """Draw the figure, and find the texts that are drawn beyond its edge."""
    drawn, draw = [], Text.draw
    with monkeypatch.context() as patch:
        patch.setattr(Text, "draw", lambda text, *args: (drawn.append(text), draw(text, *args)))
        figure.draw_without_rendering()
    page = figure.bbox.padded(1)
    return [
        f"{text.get_text()!r} is off the page"
        for text in drawn
        if text.get_visible() and text.get_text()
        if not all(page.contains(*corner) for corner in text.get_window_extent().corners())
    ]


def faults_of(axes, monkeypatch) -> list[str]:
    figure = np.ravel(axes)[0].figure
    found = labels_outside(figure, monkeypatch)
    assert any(ax.has_data() or ax.texts for ax in figure.axes), "Nothing is drawn."
    return found + [fault for ax in figure.axes for fault in points_outside(ax)]


@for_each(fullest_case(entry) for entry in entries(Entry) if entry.fit)
def test_a_plot_shows_everything(case, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    results = case.results if isinstance(case.entry, Estimator) else {}
    for name, result in {**results, "fit": case.fit}.items():
        plot = getattr(type(result), "plot", None)
        if not getattr(plot, "__module__", "").startswith("mstate_py"):
            continue
        # Drawing is slow, so results of one class and shape are drawn once.
        kind = (type(result), *result.to_frame().columns)
        if kind in _passed:
            continue
        takes_patients = "patients" in inspect.signature(plot).parameters
        draw = partial(result.plot, patients=case.study.patients) if takes_patients else result.plot
        axes = draw()
        found = faults_of(axes, monkeypatch)
        if np.size(axes) == 1 and name == "fit":
            own = plt.subplots(layout="constrained")[1]
            found += [f"on given axes, {x}" for x in faults_of(draw(ax=own), monkeypatch)]
        assert not found, f"In the plot of {name}: " + "; ".join(found)
        _passed.add(kind)
