"""A fitted model for visits: its intensities, mean stays and prevalence."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...core.aliases import Data, PerRow, Time, Times
from ...core.arrays import Floats, root
from ...core.display import Report, named
from ...core.errors import MstateError, count, listing, refuse_if_large
from ...core.intervals import critical_value
from ...core.times import is_after, read_time, read_times
from ..parametric.fitted import SmoothFit, SmoothModel
from .prevalence import Prevalence, prevalence_of
from .rates import PanelRates, periods_of
from .visits import Visits


@dataclass(frozen=True, eq=False, kw_only=True)
class PanelFit(SmoothFit):
    """A fit with its ``visits``, unless it was loaded, and the mean of its offsets.

    ``row_notes`` count rows, and ``min_events`` is that with which it was made fit to publish.
    """

    rates: PanelRates
    visits: Visits | None
    n_subjects: int
    mean_offset: float
    row_notes: tuple[str, ...]
    min_events: int = 0
    id_column: str = "id"


@dataclass(frozen=True, repr=False, eq=False)
class MsPanel(SmoothModel):
    """A Markov model fitted to visits; the result of ``mspanel``.

    ``summary`` and ``plot`` give the hazard ratios, and it predicts as ``MsCox`` does.

    Attributes
    ----------
    n, n_events : int
        The visits used, and those that show a change of state.
    loglik, aic : float

    Examples
    --------
    >>> visits = {"id": [1, 1, 2, 2], "time": [0, 1, 0, 1], "state": [1, 2, 1, 1]}
    >>> ms.mspanel("1", visits, {"well": ["ill"], "ill": []}).sojourn().round(2)
      state  sojourn    se  lower  upper
    0  well     1.44  1.47    0.2  10.65
    """

    inner: PanelFit

    @property
    def n_subjects(self) -> int:
        """The number of subjects used."""
        return self.inner.n_subjects

    @property
    def converged(self) -> bool:
        """Whether the search ended at a maximum."""
        return self.inner.solution.converged

    def intensities(
        self, patients: Data | None = None, *, id: PerRow | None = None, conf_int: float = 0.95
    ) -> pd.DataFrame:
        """Return each transition's intensity, per unit of time, with an interval on the log scale.

        Without ``patients`` the covariates are at their means over the visits, as in R's msm. The
        columns are subject (if there are covariates or patients), from, to, start and stop (if
        there are cuts), intensity, se, lower and upper.
        """
        labels, rates, slope = self._intensities(patients, id)
        graph, (transition, start, stop) = self.tmat.graph, periods_of(self.inner.rates.cuts)
        keys = pd.DataFrame(
            {
                "from": named(graph.origin[transition], graph.states),
                "to": named(graph.target[transition], graph.states),
            }
        )
        if len(transition) > self.tmat.n_transitions:
            keys = keys.assign(start=start, stop=stop)
        return self._table(labels, keys, "intensity", rates, slope, conf_int)

    def sojourn(
        self,
        patients: Data | None = None,
        s: Time = 0,
        *,
        id: PerRow | None = None,
        conf_int: float = 0.95,
    ) -> pd.DataFrame:
        """Return the mean length of one stay in each state that can be left.

        ``patients`` is as in ``intensities``. The stay starts at ``s``, by default 0, which
        matters only with cuts; the last intensities then hold for ever. The columns are subject,
        state, s (if there are cuts), sojourn, se, lower and upper.
        """
        labels, rates, slope = self._intensities(patients, id)
        graph, start = self.tmat.graph, read_time("s", s)
        states = np.flatnonzero(~graph.is_absorbing)
        stays = [self.inner.rates.mean_stay(state, start, rates) for state in states.tolist()]
        mean, by_rate = (np.stack(parts, axis=1) for parts in zip(*stays, strict=True))
        keys = pd.DataFrame({"state": named(states, graph.states)})
        if any(map(len, self.inner.rates.cuts)):
            keys["s"] = start
        return self._table(
            labels, keys, "sojourn", mean, by_rate / mean[..., None] @ slope, conf_int
        )

    def prevalence(self, times: Times | None = None, *, conf_int: float = 0.95) -> Prevalence:
        """Compare the share of the subjects in each state with what the model expects.

        A subject is observed in the last state known. The model predicts from each subject's first
        visit, with the covariates of that visit. By default there are 21 ``times`` over follow-up.
        """
        critical_value(conf_int)
        if (visits := self.inner.visits) is None:
            raise MstateError("prevalence needs the visits, which a loaded model does not keep.")
        first, last = visits.time.min(), visits.time.max()
        asked = (
            np.linspace(first, last, 21) if times is None else np.unique(read_times("times", times))
        )
        if (outside := is_after(asked, last) | is_after(-asked, -first)).any():
            raise MstateError(
                f"The visits run from {first:g} to {last:g}, so nothing is observed at the times "
                f"{listing(asked[outside])}. For what the model expects then, use standardize."
            )
        return prevalence_of(visits, self.inner.rates, self.inner.sigma, asked, conf_int)

    def _require_row_per_patient(self, frame: pd.DataFrame) -> None:
        if (name := self.inner.id_column) in frame.columns and not frame[name].is_unique:
            raise MstateError(
                f"standardize needs a row per patient, but {name!r} repeats, as in a table of "
                f"visits. For the first visits, sort by time and use .drop_duplicates({name!r})."
            )

    def _intensities(
        self, patients: Data | None, id: PerRow | None
    ) -> tuple[pd.Index | None, Floats, Floats]:
        """Return the patients' labels, their intensities, and the derivatives of the logs."""
        rates = self.inner.rates
        if patients is None:
            if id is not None:
                raise MstateError("id= names the patients, so give patients as well.")
            labels = pd.Index(["mean"]) if rates.structure.covariates else None
            mean = rates.layout.centre[None], np.array([self.inner.mean_offset])
            return labels, *rates.intensities(*mean)
        cohort = rates.read(patients, id)
        size = 3 * len(cohort.labels) * len(rates.is_zero) * len(rates.beta)
        refuse_if_large("The errors of the intensities", size, "Ask for fewer patients at a time.")
        return cohort.labels, *rates.intensities(cohort.values, cohort.offset)

    def _table(
        self,
        labels: pd.Index | None,
        keys: pd.DataFrame,
        name: str,
        estimate: Floats,
        log_slope: Floats,
        conf_int: float,
    ) -> pd.DataFrame:
        """Tabulate patients × keys of estimates. One at zero or infinity has no standard error."""
        table = pd.DataFrame(keys.iloc[np.tile(keys.index, len(estimate))]).reset_index(drop=True)
        if labels is not None:
            table.insert(0, "subject", labels.repeat(len(keys)))
        value, error = (
            estimate.ravel(),
            root((log_slope @ self.inner.sigma * log_slope).sum(axis=2)),
        )
        error = np.where((value > 0) & np.isfinite(value), error.ravel(), np.nan)
        with np.errstate(over="ignore"):
            factor = np.exp(critical_value(conf_int) * error)
            bounds = {"lower": value / factor, "upper": value * factor}
        return table.assign(**{name: value}, se=value * error, **bounds)

    def _report(self) -> Report:
        inner, table = self.inner, self.intensities()
        where = ", at the means of the covariates" if "subject" in table else ""
        report: Report = [
            f"Markov model for visits: {self.formula}",
            f"{count(self.n, 'visit')} of {count(self.n_subjects, 'subject')}, "
            f"{count(self.n_events, 'change')} of state",
            *inner.left_out.lines(),
            *inner.row_notes,
            *inner.notes,
            "",
            f"Intensities{where}",
            table.drop(columns="subject", errors="ignore"),
            *self._tables(),
            "",
            *self._trouble_lines(),
        ]
        if inner.robust is not None:
            report.append("Standard errors are robust.")
        fit = f"Log likelihood: {self.loglik:.3f} with {count(inner.n_parameters, 'parameter')}"
        return [*report, f"{fit}, AIC {self.aic:.2f}"]
