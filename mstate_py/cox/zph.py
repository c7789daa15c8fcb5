"""The score test of proportional hazards (Grambsch and Therneau 1994), and its plot."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd

from ..compute.orders import distinct, is_sorted, stable_order
from ..core.arguments import public
from ..core.arrays import Floats, Ints, before, ratio, root
from ..core.display import Report, Table, chi_square_table
from ..core.errors import MstateError, did_you_mean, expect, listing, one_of, whole_number
from ..core.intervals import critical_value, quadratic_form
from ..core.tables import as_list
from ..formulas.bases import Learnt, ns
from ..plots.curves import Layout, draw_subplots
from ..plots.effects import draw_points
from ..plots.style import Drawn, Style, StyleOptions, Subplots
from .likelihood import RiskSets
from .regression import Regression
from .residuals import FittedRows, Schoenfeld
from .sums import weight_at_risk

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TRANSFORMS = ("km", "rank", "identity", "log")
_COUNTS = (
    "As in R, these tests take the weights for counts. Fit with robust=True to allow for sampling."
)
Transform = str | Callable[[Floats], Floats]


@dataclass(frozen=True, repr=False, eq=False)
class ProportionalityTests(Table):
    """Tests of proportional hazards, a row per term and one for all; the result of ``cox_zph``.

    Attributes
    ----------
    residuals : DataFrame
        Scaled Schoenfeld residuals by event time. Each estimates the coefficient at that time; it
        is NaN where the event's stratum does not use the coefficient.
    infinite : tuple of str
        The coefficients that run to infinity. They have no residuals, and are in no test.

    Examples
    --------
    >>> fit = ms.coxph("Surv(futime, death) ~ age + sex", ms.datasets.load("mgus2"))
    >>> axes = ms.cox_zph(fit).plot()
    >>> [ax.get_title() for ax in axes]
    ['age', 'sexM']
    """

    residuals: pd.DataFrame
    _x: Floats
    _variance: pd.Series
    infinite: tuple[str, ...] = ()
    _notes: tuple[str, ...] = ()

    def plot(
        self,
        ax: Subplots | None = None,
        var: str | Iterable[str] | None = None,
        df: int = 4,
        resid: bool = True,
        conf_int: float = 0.95,
        **style: Unpack[StyleOptions],
    ) -> Drawn:
        """Draw each coefficient over time: a spline with ``df`` degrees of freedom, and its band.

        ``var`` names the coefficients to draw, and ``resid`` adds the residuals. Time is spaced
        by the test's transform. Returns an array of axes, or one if ``var`` is one name.
        """
        names = [name for name in self.residuals.columns if name not in self.infinite]
        names = names if var is None else as_list(var)
        if not names:
            raise MstateError("There is no finite coefficient to plot.")
        for name in names:
            if name in self.infinite:
                raise MstateError(f"{name!r} runs to infinity, so it has no residuals.")
            if name not in self.residuals.columns:
                raise MstateError(
                    f"There is no coefficient {name!r}. {did_you_mean(name, self.residuals)}"
                )
        table = pd.concat(
            [self._smooth(name, whole_number("df", df, 2), conf_int) for name in names]
        )
        options = Style.read(style, ylab="Coefficient")
        times, x = self._scale()
        if options.xlim is not None:
            low, high = np.interp(options.xlim, times, x)
            options = replace(options, xlim=(low, high))

        def add(axis: Axes, name: str) -> None:
            shown = self._tick_times(
                options.xlim, 5 if axis.bbox.width > 2.2 * axis.figure.dpi else 3
            )
            axis.set_xticks(np.interp(shown, times, x), [f"{time:g}" for time in shown])
            if resid:
                draw_points(axis, self._x, self.residuals[name].to_numpy())

        layout = Layout("beta", "x", steps=False, reference=0)
        axes = draw_subplots(table, "term", layout, ax, options, share_y=False, add=add)
        return axes[0] if isinstance(var, str) else axes

    def _report(self) -> Report:
        return [*super()._report(), *self._notes]

    def _scale(self) -> tuple[Floats, Floats]:
        times, first = np.unique(self.residuals.index, return_index=True)
        return times, self._x[first]

    def _tick_times(self, limits: tuple[float, float] | None, n: int) -> Floats:
        """Return about n round times, evenly spread on the transformed scale."""
        times, x = self._scale()
        order, (low, high) = np.argsort(x), limits or (x.min(), x.max())
        even = np.interp(np.linspace(low, high, 2 * n + 1)[1::2], x[order], times[order])
        for digits in range(2, 16):
            rounded = np.array([float(f"{time:.{digits}g}") for time in even])
            if len(set(rounded)) == len(set(even)):
                break
        return np.unique(rounded[(rounded >= times[0]) & (rounded <= times[-1])])

    def _smooth(self, name: str, df: int, conf_int: float) -> pd.DataFrame:
        y = self.residuals[name].to_numpy()
        x, y = self._x[~np.isnan(y)], y[~np.isnan(y)]
        if len(np.unique(x)) <= df:
            raise MstateError(f"{name!r} has too few event times for df={df}.")
        memory: Learnt = {}
        ns(memory, np.unique(x), df - 1)
        even = np.linspace(x.min(), x.max(), 80)
        basis, at = (np.column_stack([np.ones(len(v)), ns(memory, v)]) for v in (x, even))
        unscaled = np.linalg.pinv(basis.T @ basis)
        beta = at @ unscaled @ (basis.T @ y)
        margin = critical_value(conf_int) * root(
            self._variance[name] * ((at @ unscaled) * at).sum(axis=1)
        )
        bands = {"lower": beta - margin, "upper": beta + margin}
        return pd.DataFrame({"term": name, "x": even, "beta": beta, **bands})


@public
def cox_zph(
    fit: Regression, transform: Transform = "km", terms: bool = True
) -> ProportionalityTests:
    """Test whether each effect is constant over time, against one that changes with ``transform``.

    Parameters
    ----------
    fit : result of ``coxph``, ``mscox`` or ``crr``
        For ``crr`` the test uses Fine and Gray's variance of the score.
    transform : 'km', 'rank', 'identity', 'log' or a function of time
        'km' is one minus the Kaplan-Meier curve just before each time.
    terms : bool
        Whether a factor or spline is tested as a whole, or each coefficient apart.

    Examples
    --------
    >>> ms.cox_zph(ms.coxph("Surv(futime, death) ~ age + sex", ms.datasets.load("mgus2")))
    Score tests of proportional hazards (transform: km)
           statistic df       p
    term
    age       22.998  1 1.6e-06
    sex        1.133  1   0.287
    GLOBAL    23.214  2 9.1e-06
    """
    expect("fit", fit, Regression, "coxph, mscox or crr")
    fit.inner.refuse_tt("cox_zph")
    fit.inner.refuse_exact("cox_zph")
    fit.inner.refuse_penalised("cox_zph", "Test a fit without it, with ns() or strata() instead.")
    fitted, solution = fit.inner.fitted_rows(), fit.inner.solution
    if not (active := solution.active).any():
        raise MstateError("This fit has no coefficients to test.")
    width = len(active)
    events = Schoenfeld.of(fitted.likelihood, solution.beta)
    codes = events.code
    scale = _time_scale(transform, fitted, codes)
    centred = scale - scale[codes].mean()
    score = (events.weight * centred[codes]) @ events.residuals

    def moments(sets: RiskSets) -> tuple[Ints, Floats, Floats]:
        g = centred[sets.component.slot_code]
        return sets.component.columns, sets.moments(g)[1], sets.moments(g * g)[1]

    cross, second = np.zeros((2, width, width))
    for columns, by_g, by_square in fitted.likelihood.map(moments, solution.beta):
        cross[np.ix_(columns, columns)] += by_g
        second[np.ix_(columns, columns)] += by_square
    adjustment = cross @ solution.variance
    variance = fit.inner.score_variance(centred, adjustment)
    notes = [_COUNTS] if variance is None and fitted.is_sampled else []
    variance = second - adjustment @ cross if variance is None else variance

    labels = np.array(fit.inner.terms if terms else fit.inner.names, dtype=object)
    groups = {label: active & (labels == label) for label in dict.fromkeys(labels[active])}
    tested = [on & ~solution.infinite for on in (*groups.values(), active)]
    tests = [
        quadratic_form(score[on], variance[on][:, on]) if on.any() else (np.nan, 0) for on in tested
    ]
    statistic, df = zip(*tests, strict=True)
    table = chi_square_table(statistic, df, pd.Index([*groups, "GLOBAL"], name="term"))
    events.rescale(solution.beta, solution.variance)
    scaled = events.residuals
    np.copyto(scaled, np.nan, where=~events.involved | solution.infinite)
    if not is_sorted(codes):
        order = stable_order(codes)
        scaled, codes = scaled[order], codes[order]
    names = np.array(fit.inner.names, dtype=object)[active]
    time = pd.Index(fitted.follow.grid[codes], name="time")
    residuals = pd.DataFrame(scaled if active.all() else scaled[:, active], time, names, copy=False)
    spread = pd.Series((solution.variance.diagonal() * events.total)[active], names)
    title = (
        "Score tests of proportional hazards (transform: "
        f"{getattr(transform, '__name__', transform)})"
    )
    infinite = tuple(names[solution.infinite[active]])
    if infinite:
        notes.append(f"Running to infinity, so in no test: {listing(infinite, 10, quote=False)}")
    return ProportionalityTests(
        title, table, residuals, scale[codes], spread, infinite, tuple(notes)
    )


def _time_scale(transform: Transform, fitted: FittedRows, event_codes: Ints) -> Floats:
    """Return the transform at each time of the grid. Only those of events matter."""
    follow, used = fitted.follow, fitted.used
    grid, stop = follow.grid, follow.stop[used]
    if not callable(transform) and one_of("transform", transform, TRANSFORMS) == "rank":
        ending = np.bincount(stop, minlength=len(grid))
        return np.cumsum(ending) - (ending - 1) / 2
    if transform == "km":
        first = np.zeros_like(stop) if follow.start is None else follow.start[used] + 1
        at_risk = weight_at_risk(np.ones(len(used)), first, stop + 1, len(grid))
        hazard = ratio(np.bincount(event_codes, minlength=len(grid)), at_risk)
        return 1 - before(np.cumprod(1 - hazard), 1)
    function = transform if callable(transform) else np.log if transform == "log" else np.asarray
    scale, codes = np.zeros(len(grid)), distinct(event_codes)
    with np.errstate(all="ignore"):
        scale[codes] = function(grid[codes])
    if not np.isfinite(scale).all():
        raise MstateError(f"The transform is not finite at time {grid[~np.isfinite(scale)][0]:g}.")
    return scale
