"""The table that every model's ``predict`` returns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd

from ..core.aliases import States
from ..core.arguments import public
from ..core.errors import MstateError, did_you_mean
from ..core.tables import as_list, is_numeric
from ..plots.curves import Layout, levels_of
from ..plots.probabilities import draw_mirrored, draw_probabilities
from ..plots.style import Drawn, Style, StyleOptions, Subplots, literal
from ..plots.tidy import PlottedFrame
from ..states.graph import find_all

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_VALUES = {"probability": "Probability", "time_in_state": "Time in state", "estimate": "Contrast"}


class Prediction(PlottedFrame):
    """Predictions as a tidy DataFrame, whose ``plot`` compares patients. Filtering keeps that.

    Examples
    --------
    >>> model = ms.mscox("treat", ms.datasets.load("prothr").query("Tstop > Tstart"))
    >>> arms = pd.DataFrame({"id": ["Placebo", "Prednisone"], "treat": ["Placebo", "Prednisone"]})
    >>> curves = model.predict(arms, range(0, 3000, 30), to="Death")
    >>> [text.get_text() for text in curves.plot().get_legend().get_texts()]
    ['Placebo', 'Prednisone']
    """

    @classmethod
    def _is_one(cls, names: set[str]) -> bool:
        has_states = not names.isdisjoint(("to", "state"))
        return "time" in names and has_states and not names.isdisjoint(_VALUES)

    @public
    def plot(
        self,
        ax: Subplots | None = None,
        type: str | None = None,
        ord: States | None = None,
        band: bool = True,
        **style: Unpack[StyleOptions],
    ) -> Drawn:
        """Draw a curve per patient against time or, if each landmark has one time, the landmark.

        Parameters
        ----------
        type : 'single', 'separate', 'filled' or 'stacked'
            'separate' has a subplot per state, and is the default for several patients and
            several states. The last two have a subplot per patient.
        ord : states
            Those to show, in order.
        band : bool
            Whether lines get their pointwise intervals, and a simultaneous band if there is one.
        style
            xlab, ylab, title, xlim, ylim, cols, lty, lwd, legend and legend_pos.
        """
        table, layout, defaults = self._for_plot(band)
        order = self._order(table, ord)
        several = table["curve"].nunique() > 1 and len(order or levels_of(table, "to")) > 1
        type = type or ("separate" if several else "single")
        if layout.y != "probability" and type in ("filled", "stacked"):
            raise MstateError("Only probabilities can be stacked.")
        if "state" in self.columns:
            names = {
                name: f"cause {name}" for name in levels_of(table, "to") if str(name).isdigit()
            }
            table["to"] = table["to"].astype("category").cat.rename_categories(names)
            order = order and [names.get(name, name) for name in order]
        return draw_probabilities(table, layout, type, order, ax, Style.read(style, **defaults))

    @public
    def plot_mirrored(
        self,
        ax: Axes | None = None,
        titles: Sequence[str] | None = None,
        horizon: float | None = None,
        ord: States | None = None,
        **style: Unpack[StyleOptions],
    ) -> Axes:
        """Stack two patients' probabilities back to back, so that they meet at ``horizon``."""
        table, layout, defaults = self._for_plot(False)
        options = Style.read(style, **defaults)
        if layout.y != "probability":
            raise MstateError("Only probabilities can be stacked.")
        names = list(table["curve"].unique())
        sides = [table[table["curve"] == name] for name in names]
        return draw_mirrored(
            sides, titles or names, layout, self._order(table, ord), horizon, ax, options
        )

    @staticmethod
    def _order(table: pd.DataFrame, given: States | None) -> list[str] | None:
        states = list(table["to"].astype("category").cat.categories)
        order = [states[i] for i in find_all("state", as_list(given), states)]
        shown = levels_of(table, "to")
        if absent := [state for state in order if state not in shown]:
            raise MstateError(
                f"The table has no rows for {absent[0]!r}. {did_you_mean(absent[0], shown)}"
            )
        return order or None

    def _for_plot(self, band: bool) -> tuple[pd.DataFrame, Layout, StyleOptions]:
        """Choose the x axis, and name a curve by whatever else varies."""
        table = pd.DataFrame(self).rename(columns={"state": "to"})
        if table.empty:
            raise MstateError("There are no rows to plot.")
        y = next(name for name in _VALUES if name in table.columns)
        label = _VALUES[y]
        if "contrast" in table.columns:
            table = table[table["contrast"] == table["contrast"].iloc[0]]
            label = str(table["contrast"].iloc[0]).capitalize()
        who = [name for name in ("subject", "group") if name in table.columns]
        per_landmark = (
            table.groupby([*who, "s"], observed=True, dropna=False)["time"].nunique()
            if "s" in table
            else None
        )
        by_landmark = (
            per_landmark is not None and per_landmark.max() == 1 and table["s"].nunique() > 1
        )
        subject = "subject {}" if "subject" in table and is_numeric(table["subject"]) else "{}"
        templates = {"subject": subject, "group": "{}", "from": "from {}", "s": "s = {:g}"}
        varying = [
            n
            for n in templates
            if n in table and table[n].nunique() > 1 and not (n == "s" and by_landmark)
        ]
        parts = [[templates[name].format(value) for value in table[name]] for name in varying]
        table["curve"] = [", ".join(texts) for texts in zip(*parts, strict=True)] if parts else ""
        steps = y != "time_in_state" and not by_landmark and _are_event_times(table["time"])
        if "contrast" in table and "group" in table and "group" not in varying:
            label += f", {literal(table['group'].iloc[0])}"
        if "from" in table and "from" not in varying:
            states = table["from"].astype("category").cat
            label += f", from {literal(table['from'].iloc[0])}" if states.codes.iloc[0] else ""
        reference = float(table["contrast"].iloc[0] == "ratio") if "contrast" in table else None
        layout = Layout(y, "s" if by_landmark else "time", "to", "curve", steps, band, reference)
        return (
            table,
            layout,
            {"xlab": "Time of prediction" if by_landmark else "Time", "ylab": label},
        )


def _are_event_times(times: pd.Series) -> bool:
    """Tell the times at which a curve steps from a grid, between whose points it is unknown."""
    gaps = np.diff(np.unique(times))
    return len(gaps) >= 30 and not np.allclose(gaps, gaps[0], atol=0)
