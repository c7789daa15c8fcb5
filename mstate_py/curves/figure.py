"""The plots of ``survfit`` and ``cuminc``."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from ..core.aliases import State, Times
from ..core.arrays import Floats, running_total
from ..core.display import named
from ..core.errors import MstateError, listing, one_of
from ..core.tables import as_list, level_name
from ..core.times import read_times, steps_until
from ..plots.at_risk import AtRisk
from ..plots.curves import Layout, draw_by_colour
from ..plots.probabilities import draw_probabilities
from ..plots.style import Drawn, Style, StyleOptions, Subplots, literal, with_arrow
from ..states.graph import find_all

if TYPE_CHECKING:
    from .cuminc import CumInc
    from .result import SurvFit

_OPPOSITE = {"probability": "probability", "lower": "upper", "upper": "lower"}
_OPPOSITE |= {"band_lower": "band_upper", "band_upper": "band_lower"}


class Counted(NamedTuple):
    """What the table under a plot is to hold, as the user asked for it."""

    at_risk: bool | Times
    events: bool


def plot_curves(
    fit: SurvFit,
    ax: Subplots | None,
    type: str,
    ord: Sequence[State] | None,
    band: bool,
    counted: Counted,
    fun: str | None,
    style: StyleOptions,
    beside: tuple[str, pd.DataFrame] | None = None,
) -> Drawn:
    """Draw the curves; the arguments are those of ``SurvFit.plot``."""
    if fun is not None and one_of("fun", fun, ("event", "cumhaz")) == "cumhaz":
        if beside is not None:
            raise MstateError("The naive curves cannot be added to fun='cumhaz'.")
        return _plot_hazards(fit, ax, type, ord, band, counted, style)
    is_survival = len(fit.states) == 1
    table, label = (
        _labelled(fit, fit.inner.from_origin()),
        "Survival" if is_survival else "Probability",
    )
    names = state_names(fit)
    order = [names[i] for i in find_all("state", as_list(ord), fit.states)]
    if fun is not None:
        if not is_survival:
            raise MstateError("fun='event' is for a Kaplan-Meier curve.")
        flipped = {name: 1 - table[other] for name, other in _OPPOSITE.items() if other in table}
        table, label, order = (
            table.assign(**flipped, state="event"),
            "Probability of the event",
            ["event"],
        )
    if not order and type in ("single", "separate"):
        order = [names[i] for i, state in enumerate(fit.states) if state != fit.inner.unplotted]
    drawn = [names.index(name) for name in order or names if name in names]
    layout = Layout(
        colour="state",
        dash="group",
        band=band,
        beside=beside,
        at_risk=_numbers_at_risk(fit, counted, drawn),
        names_state=not is_survival,
    )
    return draw_probabilities(table, layout, type, order or None, ax, Style.read(style, ylab=label))


def _plot_hazards(
    fit: SurvFit,
    ax: Subplots | None,
    type: str,
    ord: Sequence[State] | None,
    band: bool,
    counted: Counted,
    style: StyleOptions,
) -> Drawn:
    table, names = fit.inner.hazards_from_origin(), [*state_names(fit), "event"]
    entered = find_all("state", as_list(ord), fit.inner.all_states) or range(len(names))
    moves = [move for state in entered for move in fit.inner.moves if move[1] == state]
    if not moves:
        raise MstateError(f"Nobody enters {listing(as_list(ord))}, so there is no hazard to draw.")
    place = np.full((len(names), len(names)), -1)
    place[tuple(np.transpose(moves))] = np.arange(len(moves))
    shown = place[table["from"].cat.codes, table["to"].cat.codes]
    is_alone = len({origin for origin, _ in fit.inner.moves}) == 1
    labels = [names[b] if is_alone else with_arrow(f"{names[a]} -> {names[b]}") for a, b in moves]
    groups = table["group"].cat.rename_categories(list(fit.labels))
    table = table.assign(group=groups, move=named(shown, labels))[shown >= 0]
    layout = Layout(
        "hazard",
        colour="move",
        dash="group",
        band=band,
        at_risk=_numbers_at_risk(fit, counted, (target for _, target in moves)),
        names_state=not fit.inner.is_survival,
    )
    return draw_by_colour(table, layout, type, ax, Style.read(style, ylab="Cumulative hazard"))


def plot_incidences(
    fit: CumInc,
    ax: Subplots | None,
    type: str,
    ord: Sequence[State] | None,
    band: bool,
    at_risk: bool | Times,
    fun: str | None,
    naive: bool,
    style: StyleOptions,
    events: bool = False,
) -> Drawn:
    """Draw the incidences; the arguments are those of ``CumInc.plot``."""
    if ord is not None:
        ord = [level_name(cause) for cause in as_list(ord)]
    elif type in ("filled", "stacked"):
        ord = [*fit.states[1:], fit.states[0]]
    if naive and type != "single":
        raise MstateError("The naive curves can be added only to type='single'.")
    if type in ("single", "separate") and fun is None:
        style = {"ylab": "Cumulative incidence", **style}
    beside = ("1 − Kaplan-Meier", _labelled(fit, fit.naive)) if naive else None
    return plot_curves(fit, ax, type, ord, band, Counted(at_risk, events), fun, style, beside)


def _labelled(fit: SurvFit, table: pd.DataFrame) -> pd.DataFrame:
    """Name the groups and states as a reader needs them."""
    groups = table["group"].cat.rename_categories(list(fit.labels))
    return table.assign(group=groups, state=table["state"].cat.rename_categories(state_names(fit)))


def state_names(fit: SurvFit) -> list[str]:
    """Say what a name that is only a number stands for."""
    kind = "cause" if fit.states[0] == "event-free" else "state"
    names = [f"{kind} {state}" if state.isdigit() else state for state in fit.states]
    return names if len(set(names)) == len(names) else list(fit.states)


def _numbers_at_risk(fit: SurvFit, counted: Counted, drawn: Iterable[int]) -> AtRisk | None:
    """Describe the table under the plot. Its events are the entries into the states ``drawn``."""
    is_flag = isinstance(counted.at_risk, bool | np.bool_)
    if is_flag and not counted.at_risk:
        if counted.events:
            raise MstateError(
                "events=True adds to the numbers at risk, so at_risk cannot be False."
            )
        return None
    times = None if is_flag else read_times("at_risk", counted.at_risk)
    plain, names = AtRisk(fit.labels, fit.inner.at_risk, times), state_names(fit)
    if not counted.events:
        return plain

    def with_events(states: list[int], heading: str = "events") -> AtRisk:
        events = partial(_events_by, fit, states)
        return plain._replace(events=events, heading=f"At risk ({heading})")

    if fit.inner.is_survival:
        return with_events([1])
    entered = {target for _, target in fit.inner.moves}
    states = [state for state in dict.fromkeys(drawn) if state in entered] or sorted(entered)
    table = with_events(states, "events: " + " / ".join(literal(names[state]) for state in states))
    own = {name: with_events([s]) if s in entered else plain for s, name in enumerate(names)}
    return table._replace(by_state=own)


def _events_by(fit: SurvFit, states: list[int], times: Floats) -> Floats:
    """Return groups × times × states of the entries into some states, up to each time."""
    counts = []
    for curve in fit.inner.curves:
        total = running_total(curve.episodes.entered()[states].T)
        counts.append(total[steps_until(curve.time, times)])
    return np.array(counts)
