"""The curves behind a result, and the tidy tables made of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from ..core.arrays import Bools, Floats, Ints, running_total
from ..core.display import named
from ..core.errors import count, listing
from ..core.intervals import interval
from ..core.times import is_after, steps_until
from ..formulas.sample import LeftOut
from ..formulas.syntax import parse_expression
from ..states.matrix import CENSORED
from .curve import Curve
from .influence import band_critical
from .nelson_aalen import CumulativeHazard, ExponentialCurve

ENTRY_STATE = "(s0)"


@dataclass(frozen=True)
class Curves:
    """A curve for each group.

    ``grouped`` says whether ``cuminc`` was given groups, and is None for ``survfit``.
    """

    groups: tuple[str, ...]
    states: tuple[str, ...]
    conf_int: float
    conf_type: str
    curves: Sequence[Curve]
    left_out: LeftOut = field(default_factory=LeftOut)
    grouped: bool | None = None
    weights_line: str = ""
    band: bool = False
    ctype: int = 1

    @property
    def is_survival(self) -> bool:
        return len(self.states) == 1

    @property
    def unplotted(self) -> str:
        """The state that plots of lines leave out."""
        return ENTRY_STATE if self.grouped is None else self.states[0]

    @property
    def can_leave(self) -> Bools:
        """Which states anyone is ever at risk in."""
        n = self.curves[0].episodes.n_states
        return np.any([np.bincount(c.episodes.state, minlength=n) for c in self.curves], axis=0)

    def table(self, g: int, times: Floats | None = None, band: bool | None = None) -> pd.DataFrame:
        """Return one group's rows of the summary, by default at the curve's own times."""
        curve, n = self.curves[g], len(self.states)
        entered = curve.episodes.entered()
        rows: Ints | slice
        if times is None:
            times, rows, at_risk = curve.time, slice(1, None), curve.episodes.at_risk()
        else:
            rows = steps_until(curve.time, times)
            at_risk = curve.episodes.at_risk_at(times, curve.origin)
            entered = np.diff(running_total(entered.T)[rows], axis=0, prepend=0).T
        probability, se = (values[rows, :n].T.flatten() for values in (curve.probability, curve.se))
        lower, upper = self.interval(probability, se)
        columns = {
            "group": named(np.broadcast_to(np.int32(g), len(se)), self.groups),
            "state": named(np.arange(n, dtype=np.int16).repeat(len(times)), self.states),
            "time": np.tile(times, n),
            "probability": probability,
            "se": se,
            "lower": lower,
            "upper": upper,
            "at_risk": at_risk[:n].ravel(),
            "events": entered[-n:].ravel(),
        }
        if self.band if band is None else band:
            asked = np.arange(len(curve.time) + 1)[rows]
            critical = [band_critical(curve, state, asked, self.conf_int) for state in range(n)]
            bounds = self.interval(probability, se, np.repeat(critical, len(times)))
            columns["band_lower"], columns["band_upper"] = bounds
        return pd.DataFrame(columns, copy=False)

    @property
    def all_states(self) -> tuple[str, ...]:
        """The states, with the one that a survival curve leaves unnamed."""
        return (*self.states, "event") if self.is_survival else self.states

    @cached_property
    def moves(self) -> list[tuple[int, int]]:
        """The two states of each move that anyone makes, in any group."""
        seen = np.zeros((len(self.all_states), len(self.all_states)), dtype=bool)
        seen[0, 1] = self.is_survival
        for episodes in (curve.episodes for curve in self.curves):
            moved = episodes.to != CENSORED
            seen[episodes.state[moved], episodes.to[moved]] = True
        return [(origin, target) for origin, target in np.argwhere(seen).tolist()] or [(0, 1)]

    def hazard_table(self, g: int, times: Floats, rows: Ints) -> pd.DataFrame:
        """Return one group's cumulative hazards at ``times``, which follow ``rows`` steps."""
        hazards = [CumulativeHazard.of(self.curves[g], *move, self.ctype) for move in self.moves]
        value = np.concatenate([hazard.value[rows] for hazard in hazards])
        se = np.concatenate([hazard.se[rows] for hazard in hazards])
        scale = self.conf_type if self.conf_type in ("plain", "none") else "log"
        lower, upper = interval(value, se, self.conf_int, scale, top=np.inf)
        origin, target = np.repeat(self.moves, len(times), axis=0).T
        labels = {
            "group": named(np.full(len(se), g), self.groups),
            "from": named(origin, self.all_states),
            "to": named(target, self.all_states),
            "time": np.tile(times, len(hazards)),
        }
        return pd.DataFrame({**labels, "hazard": value, "se": se, "lower": lower, "upper": upper})

    def hazards_from_origin(self) -> pd.DataFrame:
        """Return every group's cumulative hazards, from the time at which its curve starts."""
        parts = [
            self.hazard_table(g, np.append(c.origin, c.time), np.arange(len(c.time) + 1))
            for g, c in enumerate(self.curves)
        ]
        return pd.concat(parts, ignore_index=True)

    @property
    def estimate(self) -> str:
        """What the printout of ``survfit`` calls the curves."""
        if isinstance(self.curves[0], ExponentialCurve):
            hazard = "Fleming-Harrington" if self.ctype == 2 else "Nelson-Aalen"
            return f"Survival from the {hazard} hazard"
        return f"{'Kaplan-Meier' if self.is_survival else 'Aalen-Johansen'} estimate"

    def interval(
        self, probability: Floats, se: Floats, critical: Floats | None = None
    ) -> tuple[Floats, Floats]:
        lower, upper = interval(probability, se, self.conf_int, self.conf_type, critical=critical)
        # As in R: once a survival curve reaches zero, the data say nothing about its interval.
        if self.is_survival:
            lower[probability == 0] = upper[probability == 0] = np.nan
        return lower, upper

    def from_origin(self) -> pd.DataFrame:
        """Return every curve's table, with a first row at the time at which it starts."""
        parts = []
        for g, curve in enumerate(self.curves):
            before = np.array([curve.origin - 1e-6 * (curve.time[-1] - curve.origin or 1)])
            parts += [self.table(g, before).assign(time=curve.origin), self.table(g)]
        return pd.concat(parts, ignore_index=True)

    def at_risk(self, times: Floats) -> Floats:
        """Return groups × times of the numbers at risk, in any state."""
        return np.array([c.episodes.at_risk_at(times, c.origin).sum(axis=0) for c in self.curves])

    def heading(self, estimate: str) -> list[str]:
        """Return the lines that open a printout."""
        plain = "Aalen" if isinstance(self.curves[0], ExponentialCurve) else "Greenwood"
        errors = f"{'jackknife' if self.curves[0].robust else plain} errors"
        if self.curves[0].episodes.cluster is not None:
            clusters = np.unique(np.concatenate([c.episodes.units()[0] for c in self.curves]))
            errors += f" from {count(len(clusters), 'cluster')}"
        lines = [f"{estimate} with {errors}", self.weights_line, *self.left_out.lines()]
        return [line for line in lines if line]

    def subjects(self) -> list[float]:
        """Return the size of each group."""
        return [
            c.episodes.weight[c.episodes.is_first].sum() if c.counts else c.episodes.is_first.sum()
            for c in self.curves
        ]

    def unobserved(self, until: float, labels: Sequence[str], ends: bool) -> list[str]:
        """Describe the time before ``until`` in which a curve could change but nobody is at risk.

        The time before a group's first entry and after its last exit counts only with ``ends``.
        """
        can_leave, gaps, last_times, emptied = self.can_leave, [], [], []
        for label, curve in zip(labels, self.curves, strict=True):
            whose = f" for {label}" if len(labels) > 1 else ""
            starts, stops = curve.episodes.gaps(curve.origin)
            rows = steps_until(curve.time, starts)
            is_open = curve.probability[rows][:, can_leave].any(axis=1)
            matters = is_after(until, starts) & is_open
            too_late = is_after(until, stops) & ~is_open
            emptied += [f"{start:g}{whose}" for start in starts[too_late][:1]]
            for start, stop, row in zip(
                starts[matters], stops[matters], rows[matters], strict=True
            ):
                if np.isfinite(stop) and (ends or row > 0):
                    gaps.append(f"from {start:g} to {stop:g}{whose}")
                elif ends:
                    last_times.append(f"{start:g}{whose}")
        lines = []
        if gaps:
            lines.append(
                f"Nobody is at risk {listing(gaps, quote=False)}, so the estimate takes it that "
                "nothing happens then. With start_time=, survfit begins later."
            )
        if emptied:
            lines.append(
                f"Everyone then at risk had an event by {listing(emptied, quote=False)}, so those "
                "who enter later play no part. Start later: with start_time= in survfit, or later "
                "entries."
            )
        if last_times:
            lines.append(
                f"Follow-up ends at {listing(last_times, quote=False)}. The last probabilities are "
                f"carried forward to {until:g}."
            )
        return lines


def group_variables(expressions: Sequence[str]) -> tuple[str, ...]:
    """Name the variables that form the groups: 'sex' for sex, factor(sex) or strata(sex)."""
    names = []
    for expression in expressions:
        node = parse_expression(expression)
        if node.kind == "call" and node.value in ("factor", "strata") and len(node.args) == 1:
            node = node.args[0]
        names.append(str(node.value) if node.kind == "column" else expression)
    return tuple(names)


def group_labels(by: Sequence[str], groups: Sequence[str]) -> tuple[str, ...]:
    """Write 'sex = 0' for '0'. Groups formed by several variables hold their names already."""
    return tuple(f"{by[0]} = {group}" if len(by) == 1 else group for group in groups)
