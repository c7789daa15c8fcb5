"""Differences and ratios between the curves of groups, with jackknife errors."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

from ..core.arguments import public
from ..core.arrays import Floats, Ints, ratio, root
from ..core.display import named, spread_rows
from ..core.errors import MstateError, one_of
from ..core.intervals import band_quantile, chi_square_p, interval
from ..core.times import is_after, steps_until, within_follow_up
from ..plots.curves import Layout, draw_curves, draw_subplots
from ..plots.style import Drawn, Style, StyleOptions, Subplots, literal
from ..plots.tidy import PlottedFrame
from .curve import Curve
from .influence import unit_influence
from .tables import Curves

KINDS = ("difference", "ratio")
_MOST_DEFAULT_TIMES = 100
_ROUNDING = 1e-12


class Contrasts(PlottedFrame):
    """Differences and ratios between groups, as a tidy DataFrame with a ``plot``.

    Examples
    --------
    >>> km = ms.survfit("Surv(futime, death) ~ sex", ms.datasets.load("mgus2"))
    >>> km.contrast().plot().get_ylabel().splitlines()
    ['Difference in probability', 'M vs F']
    """

    @classmethod
    def _is_one(cls, names: set[str]) -> bool:
        return names >= {"contrast", "group", "state", "time", "estimate"}

    @public
    def plot(
        self,
        ax: Subplots | None = None,
        contrast: str | None = None,
        band: bool = True,
        **style: Unpack[StyleOptions],
    ) -> Drawn:
        """Draw a 'difference' or 'ratio' against time, in a subplot for each state.

        ``contrast`` is by default the first in the table. ``band=False`` leaves out the intervals.
        """
        if self.empty:
            raise MstateError("There are no rows to plot.")
        kinds = list(self["contrast"].unique())
        kind = kinds[0] if contrast is None else one_of("contrast", contrast, kinds)
        table = self.to_frame()[self["contrast"] == kind]
        titles, steps = self.attrs.get("titles", {}), self.attrs.get("steps", False)
        table = table.assign(state=[titles.get(state, state) for state in table["state"]])
        label, is_ratio = kind.capitalize(), kind == "ratio"
        if measure := self.attrs.get("measure"):
            label += f" {'of' if is_ratio else 'in'} {measure.replace('_', ' ')}"
        if is_ratio:
            table = table.assign(estimate=table["estimate"].where(table["estimate"] > 0))
        if is_alone := table["group"].nunique() == 1:
            label += f"\n{literal(table['group'].iloc[0])}"
        colour = None if is_alone else "group"
        layout = Layout("estimate", "time", colour, None, steps, band, is_ratio, is_ratio=is_ratio)
        if table["state"].nunique() > 1:
            return draw_subplots(table, "state", layout, ax, Style.read(style, ylab=label))
        title = literal(table["state"].iloc[0])
        return draw_curves(table, layout, ax, Style.read(style, ylab=label, title=title))


class _Estimate(NamedTuple):
    """A value at each time, and the influence on it of the ``units`` with these codes."""

    value: Floats
    units: Ints
    influence: Floats

    def first(self, n: int) -> _Estimate:
        return _Estimate(self.value[:n], self.units, self.influence[:, :n])


@dataclass(frozen=True)
class Comparison:
    """What to compare with the group ``reference``: each of the ``sums`` of states, by name."""

    curves: Curves
    reference: int
    sums: dict[str, list[int]]
    integrate: bool
    conf_int: float
    band: bool

    def default_times(self) -> Floats:
        """Return times at which something happens, spread over the follow-up of all groups."""
        curves = self.curves.curves
        last = min(curve.time[-1] for curve in curves)
        moves = [curve.time[curve.episodes.entered().any(axis=0)] for curve in curves]
        times = np.unique(np.concatenate([*moves, [last]]))
        times = times[times <= last]
        return times[spread_rows(len(times), _MOST_DEFAULT_TIMES)]

    def table(self, times: Floats, extend: bool) -> Contrasts:
        """Compare each group with the reference, at those sorted ``times`` that both reach."""
        curves, names = self.curves.curves, self.curves.groups
        if self.integrate and is_after(curves[0].origin, times[0]):
            raise MstateError(
                f"The curves start at {curves[0].origin:g}, so times cannot hold {times[0]:g}."
            )
        base = curves[self.reference]
        others = [g for g in range(len(curves)) if g != self.reference]
        ends = [min(curves[g].time[-1], base.time[-1]) for g in others]
        reached = {end: within_follow_up(times, end, extend) for end in ends}
        labels = [f"{names[g]} vs {names[self.reference]}" for g in others]
        parts = {}
        for j, states in enumerate(self.sums.values()):
            second = self._estimate(base, states, times)
            for i, (g, end) in enumerate(zip(others, ends, strict=True)):
                first, own = self._estimate(curves[g], states, reached[end]), reached[end]
                for k, kind in enumerate(KINDS):
                    columns = self._columns(first, second.first(len(own)), own, kind == "ratio")
                    parts[k, i, j] = pd.DataFrame(columns)
        table = pd.concat([parts[key] for key in sorted(parts)], ignore_index=True)
        codes = np.repeat(sorted(parts), [len(parts[key]) for key in sorted(parts)], axis=0).T
        keys = {"contrast": KINDS, "group": labels, "state": list(self.sums)}
        for place, (name, levels) in enumerate(keys.items()):
            table.insert(place, name, named(codes[place], levels))
        return Contrasts(table)

    def _top(self, times: Floats) -> Floats:
        return times - self.curves.curves[0].origin if self.integrate else np.ones(len(times))

    def _estimate(self, curve: Curve, states: list[int], times: Floats) -> _Estimate:
        """Return a sum of states. At either end of its range it is exact, and has no error."""
        probability, top = curve.probability[:, states].sum(axis=1), self._top(times)
        if self.integrate:
            value = np.array([curve.gaps(time) @ probability for time in times])
        else:
            value = probability[steps_until(curve.time, times)]
        units = curve.episodes.units()[0]
        influence = np.zeros((len(units), len(times)))
        for state in states:
            influence += unit_influence(curve, state, times, self.integrate)[1]
        value = np.where(value > top * (1 - _ROUNDING), top, value)
        influence[:, (value == 0) | (value == top)] = 0
        return _Estimate(value, units, influence)

    def _columns(
        self, first: _Estimate, second: _Estimate, times: Floats, as_ratio: bool
    ) -> dict[str, Floats]:
        """A unit that is in both groups has one influence on their contrast: the sum of its two."""
        units = np.union1d(first.units, second.units)
        value = ratio(first.value, second.value, np.nan) if as_ratio else first.value - second.value
        terms: Floats = np.zeros((len(units), len(times)))
        terms[np.searchsorted(units, first.units)] = first.influence
        terms[np.searchsorted(units, second.units)] -= second.influence * (value if as_ratio else 1)
        if as_ratio:
            terms = ratio(terms, second.value, np.nan)
        se = root(np.einsum("ij,ij->j", terms, terms))
        se[as_ratio & ~(value > 0)] = np.nan
        with np.errstate(all="ignore"):
            z = np.where(se > 0, (np.log(value) * value if as_ratio else value) / se, np.nan)
        scale, top = ("log", np.inf) if as_ratio else ("plain", self._top(times))
        scale = "none" if self.curves.conf_type == "none" else scale

        def limits(critical: float | None) -> tuple[Floats, Floats]:
            bottom = 0.0 if as_ratio else -top
            return interval(value, se, self.conf_int, scale, top, bottom, critical)

        columns = {"time": times, "estimate": value, "se": se}
        columns["lower"], columns["upper"] = limits(None)
        columns["p"] = chi_square_p(z**2, 1)
        if self.band:
            critical = band_quantile(np.nan_to_num(terms), self.conf_int)
            columns["band_lower"], columns["band_upper"] = limits(critical)
        return columns
