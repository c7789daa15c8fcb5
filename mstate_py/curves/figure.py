"""The plots of ``survfit`` and ``cuminc``."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.aliases import State
from ..core.errors import MstateError, one_of
from ..core.tables import as_list, level_name
from ..core.times import read_times
from ..plots.curves import Layout, draw_at_risk, draw_beside, visible_ticks
from ..plots.probabilities import draw_probabilities
from ..plots.style import Style
from ..states.graph import find

if TYPE_CHECKING:
    from .cuminc import CumInc
    from .result import SurvFit


def plot_curves(
    fit: SurvFit,
    ax: Any,
    type: str,
    ord: Sequence[State] | None,
    band: bool,
    at_risk: Any,
    fun: str | None,
    style: dict[str, Any],
) -> Any:
    """Draw the curves; the arguments are those of ``SurvFit.plot``."""
    is_survival = len(fit.states) == 1
    table, label = fit.inner.from_origin(), "Survival" if is_survival else "Probability"
    if fun is not None:
        one_of("fun", fun, ("event",))
        if not is_survival:
            raise MstateError("fun='event' is for a Kaplan-Meier curve.")
        flipped = 1 - table[["probability", "upper", "lower"]].to_numpy()
        table[["probability", "lower", "upper"]], label = flipped, "Probability of the event"
    order = [fit.states[find("state", state, fit.states)] for state in as_list(ord)]
    if not order and type in ("single", "separate"):
        order = [state for state in fit.states if state != fit.inner.unplotted]
    layout = Layout(colour="state", dash="group", band=band)
    axes = draw_probabilities(table, layout, type, order or None, ax, Style.read(style, ylab=label))
    if is_survival and type == "single" and len(fit.groups) == 1 and "legend" not in style:
        axes.get_legend().remove()
    if at_risk is not False and np.ndim(axes) == 0:
        times = visible_ticks(axes) if at_risk is True else read_times("at_risk", at_risk)
        draw_at_risk(axes, list(fit.groups), times, fit.inner.at_risk(times))
    elif not isinstance(at_risk, bool):
        raise MstateError("The numbers at risk go under a single panel, but this plot has several.")
    return axes


def plot_incidences(
    fit: CumInc,
    ax: Any,
    type: str,
    ord: Sequence[State] | None,
    band: bool,
    at_risk: Any,
    fun: str | None,
    naive: bool,
    style: dict[str, Any],
) -> Any:
    """Draw the incidences; the arguments are those of ``CumInc.plot``."""
    if ord is not None:
        ord = [level_name(cause) for cause in as_list(ord)]
    elif type in ("filled", "stacked"):
        ord = [*fit.states[1:], fit.states[0]]
    if naive and type != "single":
        raise MstateError("The naive curves can be added only to type='single'.")
    style = {"ylab": "Cumulative incidence", **style} if type in ("single", "separate") else style
    axes = plot_curves(fit, ax, type, ord, band, at_risk, fun, style)
    if naive:
        table = fit.naive[lambda rows: rows["state"].isin(ord or fit.states)]
        curves = [rows for _, rows in table.groupby(["state", "group"], observed=True)]
        draw_beside(
            axes,
            [(c["time"], c["probability"]) for c in curves],
            "1 − Kaplan-Meier",
            "ylim" not in style,
        )
    return axes
