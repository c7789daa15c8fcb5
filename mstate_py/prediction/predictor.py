"""The questions that every model answers."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable
from typing import Protocol, cast

import pandas as pd

from ..compute.seeds import Seed
from ..core.aliases import Data, Level, PerRow, States, Sums, Times
from ..core.display import Result
from ..core.errors import MstateError, warn
from ..core.tables import as_frame
from ..core.weights import warn_of_few_clusters
from ..states.graph import FIRST, Position
from ..states.matrix import TransitionMatrix
from .answers import Answers
from .partitions import by_partition
from .population import Population
from .questions import shared_by_both
from .rates import Rates, Uncertainty
from .request import DaskFrame, Request
from .standardized import Standardized, counterfactuals, standardized
from .table import Prediction

START = Position(0)
"""The default landmark: time 0, or the first that a model was fitted for."""
_UNWEIGHTED = "Each counts the same; if they are a weighted sample, pass weights="


class HasRates(Protocol):
    @property
    def rates(self) -> Rates: ...


class Predictor(Result):
    """A model that predicts. It keeps its hazards as ``inner.rates``, and gives their errors."""

    inner: HasRates

    @abstractmethod
    def _uncertainty(self, request: Request) -> Uncertainty:
        """Return how uncertain the rates are."""

    @property
    def tmat(self) -> TransitionMatrix:
        """The transition matrix."""
        return self.inner.rates.structure.tmat

    def predict(
        self,
        patients: Data | DaskFrame,
        times: Times | str | None = None,
        s: Times | str = START,
        from_: States = FIRST,
        *,
        to: States | Sums | None = None,
        window: Times | str | None = None,
        entered: PerRow | None = None,
        path: str | None = None,
        id: PerRow | None = None,
        conf_int: float = 0.95,
        conf_type: str = "logit",
        variance: bool = True,
        band: bool = False,
        form: str | None = None,
        extend: bool = False,
        M: int = 10_000,
        B: int = 200,
        seed: Seed = None,
        n_jobs: int | None = None,
    ) -> Prediction:
        """Predict each patient's probability of being in each state.

        A Markov model uses the product formula and the delta method. Any other is simulated, with
        percentile intervals from bootstrap refits, and the table gains the Monte Carlo error
        ``mc_se``. A step in which the hazards sum to more than one is capped, with a warning.

        With random effects, the column ``random_effect`` says whether a patient's was 'estimated'
        or, for a group that is absent, missing or new, 'averaged' over its distribution among those
        who are in ``from_`` at ``s``. The errors take the effects' variances as known.

        Parameters
        ----------
        patients : table or dict
            Ordinary rows with the model's covariates. A Dask DataFrame gives a Dask DataFrame.
        times, s, from_
            The times to predict for, by default all; the landmark; and the state at the landmark.
            A list gives every patient each of its values. A column's name or a Series gives each
            patient their own.
        to : states, or a dict of sums
            What to report, such as ``{"alive": ["Tx", "PR"]}``. By default every state.
        window : numbers
            In place of ``times``: predict for s + window.
        path : column name
            For covariates that change: rows with one ``id`` are one patient, and this column holds
            the time from which each row applies.
        entered : number or column name
            For a model that is not Markov: when the state ``from_`` was entered.
        id : column name
            What names the subjects. By default a column 'id', or else the index.
        conf_int, conf_type, variance
            0.95, and 'logit' (default), 'log', 'log-log', 'plain' or 'none'. ``variance=False``
            skips the errors.
        band : bool
            Add band_lower and band_upper, which hold for all of a row's ``times`` at once.
        form : 'product' or 'exponential'
            Each step is I + dA, the default of ``mscox``, or exp(dA), that of other models.
        extend : bool
            Allow times past the end of follow-up, where a Cox model's hazards are taken to be zero
            and smooth ones go on.
        M, B, seed
            For simulation: 10,000 paths per patient, 200 refits, and the paths' seed. Without
            one the paths are the same every time.
        n_jobs : int
            By default threads on all cores. The result does not depend on it.

        Returns
        -------
        Prediction
            subject, from, to, s, time, probability, se, lower and upper.
        """
        return self._each(patients, Request.of(locals() | {"measure": "probability"}))

    def time_in_state(
        self,
        patients: Data | DaskFrame,
        times: Times | str | None,
        s: Times | str = START,
        from_: States = FIRST,
        *,
        to: States | Sums | None = None,
        window: Times | str | None = None,
        entered: PerRow | None = None,
        path: str | None = None,
        id: PerRow | None = None,
        conf_int: float = 0.95,
        conf_type: str = "logit",
        variance: bool = True,
        band: bool = False,
        form: str | None = None,
        extend: bool = False,
        M: int = 10_000,
        B: int = 200,
        seed: Seed = None,
        n_jobs: int | None = None,
    ) -> Prediction:
        """Predict the time that each patient will spend in each state between s and ``times``.

        It takes the arguments of ``predict``, and has ``time_in_state`` for ``probability``.
        """
        return self._each(patients, Request.of(locals() | {"measure": "time_in_state"}))

    def contrast(
        self,
        patient: Data,
        reference: Data,
        times: Times | str | None = None,
        s: Times | str = START,
        from_: States = FIRST,
        *,
        measure: str = "probability",
        to: States | Sums | None = None,
        window: Times | str | None = None,
        entered: PerRow | None = None,
        path: str | None = None,
        id: PerRow | None = None,
        conf_int: float = 0.95,
        conf_type: str = "plain",
        variance: bool = True,
        band: bool = False,
        form: str | None = None,
        extend: bool = False,
        M: int = 10_000,
        B: int = 200,
        seed: Seed = None,
        n_jobs: int | None = None,
    ) -> Prediction:
        """Compare one patient with another, allowing for the errors that the two share.

        ``measure`` is 'probability' or 'time_in_state'; the other arguments are ``predict``'s.
        Returns contrast ('difference' or 'ratio'), from, to, s, time, estimate, se, lower, upper.
        """
        answers = self._answers(Request.of(locals()))
        if conf_type not in ("plain", "none"):
            raise MstateError(
                "A difference has a plain interval and a ratio a log one; leave out conf_type."
            )
        sides = [answers.read(one) for one in (patient, reference)]
        if (most := max(len(cohort.labels) for cohort, _ in sides)) > 1:
            raise MstateError(
                f"contrast compares two single patients, but was given {most:,}. "
                "For the means of a cohort, use standardize."
            )
        (first, asked), (second, other) = (
            answers.mean(*side, Population.of(side[0])) for side in sides
        )
        answers.finish()
        return answers.contrasts_table(first, second, shared_by_both(asked, other))

    def standardize(
        self,
        patients: Data,
        times: Times | str | None = None,
        s: Times | str = START,
        from_: States = FIRST,
        *,
        by: str | None = None,
        values: Level | Iterable[Level] | None = None,
        measure: str = "probability",
        population: bool = False,
        weights: PerRow | None = None,
        cluster: PerRow | None = None,
        robust: bool | None = None,
        to: States | Sums | None = None,
        window: Times | str | None = None,
        entered: PerRow | None = None,
        path: str | None = None,
        id: PerRow | None = None,
        conf_int: float = 0.95,
        conf_type: str = "logit",
        variance: bool = True,
        band: bool = False,
        form: str | None = None,
        extend: bool = False,
        M: int = 10_000,
        B: int = 200,
        seed: Seed = None,
        n_jobs: int | None = None,
    ) -> Standardized:
        """Average the predictions of a cohort. The other arguments are ``predict``'s.

        Parameters
        ----------
        by, values
            A covariate to set, for everyone, to each of ``values`` in turn; by default to each
            value that the cohort has. Each is contrasted with the first.
        measure : 'probability' or 'time_in_state'
        population : bool
            By default the errors are those of the mean of these very patients. With True they
            also allow for the patients being a sample of a population.
        weights : column name or values
            Each patient's weight in the mean, as for a cohort that is itself a weighted sample.
            The fit's own weights are not used here.
        cluster, robust
            With ``population``: the patients that were sampled together; and whether ``weights``
            are sampling weights. By default whole numbers count patients, as in ``coxph``.
        """
        answers, frame = self._answers(Request.of(locals())), as_frame(patients, "patients")
        if path is None:
            self._require_row_per_patient(frame)
        cohorts = counterfactuals(self.inner.rates.covariates, frame, by, values)
        means, sample = {}, None
        for name, rows in cohorts.items():
            cohort, asked = answers.read(rows)
            sample = sample or Population.of(cohort, population, weights, cluster, robust)
            means[name], shared = answers.mean(cohort, asked, sample)
        if population and cluster is None and weights is None and answers.errors.influence:
            warn(
                "The fit allows for clusters or weights, but population=True takes these patients "
                "for a plain random sample. Pass cluster= or weights= here as well."
            )
        answers.finish()
        assert sample is not None
        note = _UNWEIGHTED if weights is None and answers.errors.influence else sample.note
        return standardized(answers, means, shared, len(cohort.labels), by, note)

    def _require_row_per_patient(self, frame: pd.DataFrame) -> None:
        if {"id", "trans", "Tstart"} <= set(frame.columns) and not frame["id"].is_unique:
            raise MstateError(
                "standardize needs a row per patient, not long data. Use the wide data."
            )

    def _answers(self, request: Request) -> Answers:
        def uncertainty() -> Uncertainty:
            errors = self._uncertainty(request)
            if errors.influence is not None:
                warn_of_few_clusters(errors.influence.n_units)
            if errors.influence is not None and errors.influence.is_confined:
                warn(
                    "A stratum or a level of a covariate lies within one cluster, so the robust "
                    "errors of predictions for it are far too small. Do not adjust for the "
                    "variable that you cluster by, or fit again with robust=False."
                )
            return errors

        return Answers(self.inner.rates, uncertainty, request)

    def _each(self, patients: Data | DaskFrame, request: Request) -> Prediction:
        answers = self._answers(request)
        if isinstance(patients, DaskFrame):
            return cast(Prediction, by_partition(answers, patients))
        table = answers.each(*answers.read(patients))
        answers.finish()
        return table
