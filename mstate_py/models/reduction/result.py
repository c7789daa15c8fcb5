"""An estimate of the reduction factor, as users see it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pandas as pd

from ...core.aliases import Data, PerRow, Times
from ...core.arrays import Floats, ratio, root
from ...core.display import Report, Result, named, spread_rows
from ...core.errors import MstateError, count, listing
from ...core.intervals import chi_square_p, critical_value
from ...core.tables import Subjects, is_numeric
from ...core.times import is_after, read_times, steps_until
from ...formulas.design import Design, require_known
from ...formulas.sample import LeftOut, groups_of
from ...plots.curves import Layout, draw_by_colour
from ...plots.style import Drawn, Style, StyleOptions, Subplots
from ...prediction.patients import patient_labels, patient_rows
from .cells import Cells
from .regressions import PerTime, Pooled


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedReduction:
    """The counts by pattern of covariates, and the model of them if there is one."""

    cells: Cells
    design: Design
    labels: tuple[str, ...]
    covariates: tuple[str, ...]
    patterns: Floats
    model: PerTime | Pooled | None
    last_time: float
    left_out: LeftOut

    def fitted(self) -> Floats:
        """Return r for the fitted patterns."""
        cells = self.cells
        return (
            ratio(cells.free, cells.extended, np.nan)
            if self.model is None
            else self.model.fitted(self.patterns)
        )

    def at(self, frame: pd.DataFrame, subjects: Subjects | None = None) -> Floats:
        """Return new rows × event times of r."""
        scope = self.design.scope(frame, subjects)
        if self.model is not None:
            return self.model.fitted(self.design.matrix(scope))
        require_known(self.covariates, scope)
        groups = groups_of(self.covariates, scope, np.ones(len(frame), dtype=bool))
        found = pd.Index(self.labels).get_indexer(groups.labels)[groups.codes]
        if (found < 0).any():
            raise MstateError(
                f"The fitted data have no group {groups.labels[groups.codes[found < 0][0]]!r}."
            )
        return self.fitted()[found]

    def known_at(self, frame: pd.DataFrame) -> Floats:
        """Return r for new rows, as zero where nobody like them is left in either risk set."""
        return np.nan_to_num(self.at(frame))


@dataclass(frozen=True, repr=False, eq=False)
class ReductionFactor(Result):
    """An estimate of the reduction factor; the result of ``reduction_factor``.

    Attributes
    ----------
    cause, method : str

    Examples
    --------
    >>> aidssi = ms.datasets.load("aidssi")
    >>> estimate = ms.reduction_factor("Surv(time, status) ~ ccr5", aidssi, cause=1)
    >>> estimate.predict({"ccr5": "WM"}, times=[5, 10]).round(3)
       subject  time  reduction
    0        0   5.0      0.848
    1        0  10.0      0.653
    """

    cause: str
    method: str
    inner: FittedReduction

    def to_frame(self, conf_int: float = 0.95) -> pd.DataFrame:
        """Return the estimate as a tidy table, whose columns depend on the method.

        'nonparametric': group, time, reduction, at_risk and extended_at_risk (the two risk sets),
        hazard and subdistribution_hazard (their jumps). 'poisson': term, time, coef, se, lower and
        upper; NaN where a coefficient has no finite estimate. 'pooled': term, coef, se, lower,
        upper, z and p.
        """
        cells, model, labels = self.inner.cells, self.inner.model, self.inner.labels
        which = np.repeat(np.arange(len(labels)), len(cells.time))
        time = np.tile(cells.time, len(labels))
        if model is None:
            sizes = {"at_risk": cells.free, "extended_at_risk": cells.extended}
            values = {"reduction": self.inner.fitted(), **sizes}
            values["hazard"], values["subdistribution_hazard"] = (
                ratio(cells.events, y, np.nan) for y in sizes.values()
            )
            return pd.DataFrame(
                {
                    "group": named(which, labels),
                    "time": time,
                    **{k: v.ravel() for k, v in values.items()},
                }
            )
        if isinstance(model, PerTime):
            coef, se = (
                np.where(model.known, values, np.nan).T.ravel()
                for values in (model.gamma, model.se)
            )
            table = pd.DataFrame(
                {"term": named(which, labels), "time": time, "coef": coef, "se": se}
            )
        else:
            active = model.solution.active
            coef, se = (
                np.where(active, v, np.nan)
                for v in (model.solution.beta, root(model.variance.diagonal()))
            )
            table = pd.DataFrame({"term": labels, "coef": coef, "se": se})
        margin = critical_value(conf_int) * se
        table = table.assign(lower=coef - margin, upper=coef + margin)
        return (
            table
            if isinstance(model, PerTime)
            else table.assign(z=coef / se, p=chi_square_p((coef / se) ** 2, 1))
        )

    def predict(
        self, patients: Data, times: Times | None = None, *, id: PerRow | None = None
    ) -> pd.DataFrame:
        """Return subject, time and reduction: the estimate at the last event time so far, or 1."""
        frame, axis = patient_rows(patients), self.inner.cells.time
        labels = patient_labels(frame, id)
        times = axis if times is None else np.sort(read_times("times", times))
        if (late := is_after(times, self.inner.last_time)).any():
            raise MstateError(
                f"Follow-up ends at {self.inner.last_time:g}, so there is no estimate at "
                f"{listing(times[late])}."
            )
        steps = np.pad(self.inner.at(frame, Subjects(labels)), ((0, 0), (1, 0)), constant_values=1)
        values = steps[:, steps_until(axis, times)]
        return pd.DataFrame(
            {
                "subject": labels.repeat(len(times)),
                "time": np.tile(times, len(frame)),
                "reduction": values.ravel(),
            }
        )

    def plot(
        self,
        ax: Subplots | None = None,
        patients: Data | None = None,
        type: str = "single",
        conf_int: float | None = None,
        **style: Unpack[StyleOptions],
    ) -> Drawn:
        """Draw r(t) for some ``patients``; without them, by group or the Poisson coefficients.

        ``type`` is 'single' or 'separate' subplots. ``conf_int`` adds bands to the coefficients.
        """
        shows_coefficients = patients is None and self.method == "poisson"
        label = "Effect on the log reduction factor" if shows_coefficients else "Reduction factor"
        options = Style.read(style, ylab=label)
        if patients is None and self.method == "pooled":
            raise MstateError("The pooled model is drawn for given covariates: pass patients=.")
        if conf_int is not None and not shows_coefficients:
            raise MstateError("Only the coefficients of method='poisson' have bands.")
        table = self.to_frame(conf_int or 0.95) if patients is None else self.predict(patients)
        y, by = ("coef", "term") if shows_coefficients else ("reduction", table.columns[0])
        if by == "subject" and is_numeric(table[by]):
            table[by] = "subject " + table[by].astype(str)
        elif by == "group" and len(self.inner.covariates) == 1:
            table[by] = table[by].cat.rename_categories(
                lambda level: f"{self.inner.covariates[0]} = {level}"
            )
        reference = 0 if shows_coefficients else None
        layout = Layout(y, colour=by, band=conf_int is not None, reference=reference)
        return draw_by_colour(table, layout, type, ax, options)

    @property
    def _known_at(self) -> Callable[[pd.DataFrame], Floats]:
        """Pickles of ``cif_regression`` from release 0.1 ask for this method by name."""
        return self.inner.known_at

    def _report(self) -> Report:
        time = self.inner.cells.time
        link = f", {self.inner.model.link} link" if isinstance(self.inner.model, Pooled) else ""
        title = (
            f"Reduction factor for cause {self.cause} ({self.method}{link}), at "
            f"{count(len(time), 'event time')}"
        )
        table = self.to_frame()
        if self.method != "pooled":
            table = table[table["time"].isin(time[spread_rows(len(time))])]
            table = table.pivot(
                index="time", columns=table.columns[0], values=table.columns[2]
            ).rename_axis(columns=None)
            table = table.set_axis(list(table.columns), axis=1).rename_axis(None)
            table.insert(0, "time", table.index, allow_duplicates=True)
        return [title, *self.inner.left_out.lines(), table.reset_index(drop=True)]
