"""A fitted parametric multi-state model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TypedDict, Unpack

import numpy as np
import pandas as pd

from ...core.aliases import Data, Times
from ...core.arrays import Floats, root
from ...core.display import Report, named, number
from ...core.errors import MstateError, count, listing
from ...core.intervals import critical_value
from ...core.times import is_after, read_times, refuse_past_follow_up
from ...cox.newton import Solution
from ...hazards.msfit import patient_hazards
from ...hazards.result import MsFit
from ...plots.curves import Layout, draw_subplots
from ...plots.style import COLOURS, Drawn, Style, StyleOptions, Subplots
from ...prediction.smooth import SAMPLING
from ...prediction.structure import Structure
from ..multistate.model import one_patient
from .comparison import fitted_and_crude
from .fitted import SmoothFit, SmoothModel, coefficients_of
from .rates import ParametricRates, baseline_label
from .training import Estimate, Training, doubts


@dataclass(frozen=True, eq=False, kw_only=True)
class ParametricFit(SmoothFit):
    """By transition: the name of its baseline, its events and its log likelihood.

    A loaded model has no ``training``. ``min_events`` is that for which it was made fit to publish.
    """

    rates: ParametricRates
    baselines: tuple[str, ...]
    events: tuple[int, ...]
    logliks: Floats
    training: Training | None
    min_events: int = 0

    def kept_training(self) -> Training:
        if self.training is None:
            raise MstateError("This needs the fitted rows, which a loaded model does not keep.")
        return self.training


class Estimated(TypedDict):
    """The fields of a ``ParametricFit`` that come from the maximum."""

    solution: Solution
    robust: Floats | None
    rates: ParametricRates
    sigma: Floats
    n_parameters: int
    logliks: Floats


def estimated(estimate: Estimate, structure: Structure) -> Estimated:
    """Split a maximum into the coefficients, and all that prediction needs."""
    p, robust = len(structure.coefficients), estimate.robust
    return {
        "solution": coefficients_of(estimate.solution, p),
        "robust": None if robust is None else robust[:p, :p],
        "rates": replace(estimate.rates, structure=structure),
        "sigma": estimate.solution.variance if robust is None else robust,
        "n_parameters": int(estimate.solution.active.sum()),
        "logliks": estimate.logliks,
    }


@dataclass(frozen=True, repr=False, eq=False)
class MsParam(SmoothModel):
    """A fitted parametric multi-state model; the result of ``msparam``.

    ``coef``, ``se``, ``summary`` and ``plot`` cover the log hazard ratios, as in ``mscox``.
    ``parameters`` adds those of the baselines.

    Examples
    --------
    >>> model = ms.msparam("treat", ms.datasets.load("prothr").query("Tstop > Tstart"))
    >>> model.predict({"treat": "Placebo"}, times=7305, to="Death", extend=True).round(3)
       subject    from     to    s    time  probability     se  lower  upper
    0        0  Normal  Death  0.0  7305.0        0.929  0.021  0.876   0.96
    """

    inner: ParametricFit

    @property
    def clock(self) -> str:
        """'forward' or 'reset'."""
        return self.inner.rates.structure.clock

    @property
    def is_markov(self) -> bool:
        """Whether the clock is forward and no hazard depends on when a state was entered."""
        return self.inner.rates.structure.is_markov

    @property
    def aic_by_transition(self) -> pd.DataFrame:
        """Each transition's baseline, events, parameters, loglik and aic, which add up.

        A coefficient that several transitions share counts for each in equal parts.
        """
        inner, rates = self.inner, self.inner.rates
        sizes = np.zeros(self.tmat.n_transitions)
        for (k, _), own in rates.parameters.items():
            sizes[k] += len(own)
        for each, is_active in zip(
            rates.structure.coefficients, inner.solution.active, strict=True
        ):
            users = [k for k in each.transitions if inner.events[k]]
            sizes[users] += is_active / max(len(users), 1)
        columns = {"baseline": inner.baselines, "events": inner.events, "parameters": sizes}
        columns |= {"loglik": inner.logliks, "aic": 2 * (sizes - inner.logliks)}
        return pd.DataFrame(columns, pd.Index(self.tmat.graph.labels, name="transition"))

    @property
    def breaks(self) -> dict[str, list[float]]:
        """The cuts of each piecewise baseline, and all the knots of each spline, as times."""
        rates = self.inner.rates
        return {
            baseline_label(rates.structure, key): family.breaks.tolist()
            for key, family in rates.families.items()
            if len(family.breaks)
        }

    def parameters(self, conf_int: float = 0.95) -> pd.DataFrame:
        """Return every parameter, as flexsurv's ``coef`` has it: the baselines', then the effects.

        A baseline holds for covariates of zero. Rates, and a Weibull's shape and scale, are
        logarithms. The columns are transition, parameter, estimate, se, lower and upper.
        """
        rates, effects, var = self.inner.rates, self.summary(), self.parameter_var
        p, keys = len(effects), [key for key, own in rates.parameters.items() for _ in own]
        labels = [*(baseline_label(rates.structure, key) for key in keys), *effects["transition"]]
        names = [name for family in rates.families.values() for name in family.names]
        estimate = np.append(rates.reported()[0][p:], self.coef)
        se = root(np.diagonal(var)) + 0 * estimate
        margin = critical_value(conf_int) * se
        columns = {
            "transition": named(*pd.factorize(pd.Series(labels, dtype=object))),
            "parameter": [*names, *effects["covariate"]],
            "estimate": estimate,
            "se": se,
            "lower": estimate - margin,
            "upper": estimate + margin,
        }
        return pd.DataFrame(columns, var.index.rename("term"))

    @property
    def parameter_var(self) -> pd.DataFrame:
        """The covariance of ``parameters``, robust if the fit has it."""
        rates, strata = self.inner.rates, self.inner.rates.structure.strata
        names = [
            f"({name}).{k + 1}" + (f" {strata[q]}" if strata else "")
            for (k, q), family in rates.families.items()
            for name in family.names
        ]
        slopes = np.roll(rates.reported()[1], -len(self.inner.names), axis=0)
        names += self.inner.names
        return pd.DataFrame(slopes @ self.inner.sigma @ slopes.T, names, names)

    def msfit(
        self,
        patient: Data,
        variance: bool = True,
        entered: float | str | None = None,
        *,
        times: Times | None = None,
        extend: bool = False,
    ) -> MsFit:
        """Return one patient's cumulative hazards on a fine grid, for ``mssample`` or a plot.

        The grid runs from 0 to the last of ``times``, by default the end of follow-up, and the
        hazards are exact at its points, which include ``times``. ``entered`` is as for ``mscox``.
        """
        rates = self.inner.rates
        cohort, z = one_patient(rates, patient, entered)
        stratum = int(cohort.stratum[0])
        last = rates.structure.follow_up[stratum]
        asked = np.array([last]) if times is None else read_times("times", times)
        if not extend:
            refuse_past_follow_up(last, asked[is_after(asked, last)], is_smooth=True)
        edges = rates.grid(cohort, 0, np.union1d(0, asked), SAMPLING)[0]
        cells = np.arange(len(edges) - 1)
        baselines = [rates.steps(k, stratum, edges, cells, edges[1:]) for k in range(len(z))]
        offset, vartype = np.repeat(cohort.offset, len(z)), "delta" if variance else None
        found = patient_hazards(
            self.tmat, baselines, z, offset, rates.beta, self.inner.sigma, vartype
        )
        return replace(found, inner=replace(found.inner, is_markov=self.is_markov))

    def plot_hazards(
        self,
        ax: Subplots | None = None,
        cumulative: bool = False,
        conf_int: float = 0.95,
        **style: Unpack[StyleOptions],
    ) -> Drawn:
        """Draw each fitted hazard and its interval over an estimate that assumes no shape.

        Both hold for average covariates. That estimate is the events over the time at risk, in
        bins with about equal events, or Breslow's if ``cumulative``. An ``xlim`` past follow-up
        shows how the fitted hazards go on.
        """
        options = Style.read(
            style,
            xlab="Time" if self.clock == "forward" else "Time in the state",
            ylab="Cumulative hazard" if cumulative else "Hazard",
            cols=["#999999", COLOURS[0]],
        )
        inner, until = self.inner, None if options.xlim is None else options.xlim[-1]
        table = fitted_and_crude(
            inner.kept_training(), inner.rates, inner.sigma, cumulative, conf_int, until
        )
        layout = Layout("hazard", colour="curve", steps=False)
        return draw_subplots(table, "transition", layout, ax, options, False)

    def _report(self) -> Report:
        inner, structure = self.inner, self.inner.rates.structure
        report: Report = [f"Parametric multi-state model ({self.clock} clock): {self.formula}"]
        if entry := sorted({name for names in structure.entry for name in names}):
            report.append(
                f"Not Markov: {', '.join(entry)} is the time at which a state was entered"
            )
        report += [*self._size_lines(), "", self.aic_by_transition.rename_axis(None)]
        report += [*self._tables(), "", "Baselines at covariates of zero, on flexsurv's scales"]
        table = self.parameters()[: len(inner.rates.beta) - len(inner.names)]
        report += [table.reset_index(drop=True), ""]
        for label, times in self.breaks.items():
            report.append(f"Knots or cuts of {label}: {listing(map(number, times), 12, False)}")
        report += [*self._trouble_lines(), *doubts(inner.rates)]
        if not (inner.solution.converged or inner.solution.infinite.any()):
            report.append("The fit did not converge.")
        if inner.robust is not None:
            report.append("Standard errors are robust; the likelihood and AIC are not.")
        size = count(inner.n_parameters, "parameter")
        return [*report, f"Log likelihood: {self.loglik:.3f} with {size}. AIC: {self.aic:.3f}"]
