"""A fitted multi-state Cox model, and what it predicts."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from ...core.display import Report, named
from ...core.errors import MstateError, did_you_mean, one_of
from ...core.tables import as_frame
from ...cox.fit import CoxFit
from ...cox.fitted import Fitted
from ...hazards.msfit import patient_hazards
from ...hazards.result import MsFit
from ...prediction.answers import Answers, Settings
from ...prediction.cohort import Cohort, design_at_entry
from ...prediction.partitions import by_partition
from ...prediction.questions import shared_by_both
from ...prediction.standardized import Standardized, counterfactuals
from ...prediction.table import Prediction
from ...states.matrix import TransitionMatrix
from .rates import Rates
from .training import Replicates

_MEASURES = ("probability", "time_in_state")


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedStates(Fitted):
    """A fit with its hazards and, if it is not Markov, its bootstrap refits."""

    rates: Rates
    replicates: Replicates

    def refits(self, wanted: int, n_jobs: int | None) -> list[Rates]:
        return self.replicates.first(wanted, self.rates, self.solution.active, n_jobs)


@dataclass(frozen=True, repr=False, eq=False)
class MsCox(CoxFit):
    """A fitted multi-state Cox model; the result of ``mscox``, with the methods of ``CoxFit``.

    A coefficient's name ends in the number of its transition, or in those that share it.

    Examples
    --------
    >>> model = ms.mscox("treat", ms.datasets.load("prothr").query("Tstop > Tstart"))
    >>> model.predict({"treat": "Placebo"}, times=2000, s=500, from_="Low").round(3)
       subject from      to      s    time  probability     se  lower  upper
    0        0  Low  Normal  500.0  2000.0        0.316  0.035  0.251  0.389
    1        0  Low     Low  500.0  2000.0        0.159  0.028  0.112  0.222
    2        0  Low   Death  500.0  2000.0        0.525  0.042  0.442  0.607
    """

    inner: FittedStates

    @property
    def tmat(self) -> TransitionMatrix:
        """The transition matrix."""
        return self.inner.rates.structure.tmat

    @property
    def clock(self) -> str:
        """'forward' or 'reset'."""
        return self.inner.rates.structure.clock

    @property
    def is_markov(self) -> bool:
        """Whether the clock is forward and no hazard depends on when a state was entered."""
        return self.inner.rates.structure.is_markov

    def summary(self, conf_int: float = 0.95) -> pd.DataFrame:
        """Return a row per coefficient, grouped by ``transition``, with its ``covariate``."""
        table, coefficients = super().summary(conf_int), self.inner.rates.structure.coefficients
        groups = pd.factorize(
            pd.Series(
                [", ".join(self.tmat.graph.labels[k] for k in c.transitions) for c in coefficients],
                dtype=object,
            )
        )
        table.insert(0, "transition", named(*groups))
        table.insert(1, "covariate", [each.column.name for each in coefficients])
        return table

    def predict(
        self, patients: Any, times: Any = None, s: Any = 0, from_: Any = 1, **options: Any
    ) -> Prediction:
        """Predict each patient's probability of being in each state.

        A Markov model uses the product formula and the delta method. Any other is simulated, with
        percentile intervals from bootstrap refits, and the table gains the Monte Carlo error
        ``mc_se``. A step in which the hazards sum to more than one is capped, with a warning.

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
        form : 'product' or 'exponential'
        extend : bool
            Allow times past the end of follow-up, where the hazards are taken to be zero.
        M, B, seed
            For simulation: 10,000 paths per patient, 200 refits, and the paths' seed.
        n_jobs : int
            By default threads on all cores. The result does not depend on it.

        Returns
        -------
        Prediction
            subject, from, to, s, time, probability, se, lower and upper.
        """
        return self._each(patients, (times, s, from_), options, integrate=False)

    def time_in_state(
        self, patients: Any, times: Any, s: Any = 0, from_: Any = 1, **options: Any
    ) -> Prediction:
        """Predict the time that each patient will spend in each state between s and ``times``.

        It takes the arguments of ``predict``, and has ``time_in_state`` for ``probability``.
        """
        return self._each(patients, (times, s, from_), options, integrate=True)

    def contrast(
        self,
        patient: Any,
        reference: Any,
        times: Any = None,
        s: Any = 0,
        from_: Any = 1,
        *,
        measure: str = "probability",
        **options: Any,
    ) -> Prediction:
        """Compare one patient with another, allowing for the errors that the two share.

        ``measure`` is 'probability' or 'time_in_state'; the other arguments are ``predict``'s.
        Returns contrast ('difference' or 'ratio'), from, to, s, time, estimate, se, lower, upper.
        """
        answers = self._answers(options, one_of("measure", measure, _MEASURES) == "time_in_state")
        if options.get("conf_type", "none") != "none":
            raise MstateError(
                "A difference has a plain interval and a ratio a log one; leave out conf_type."
            )
        means = []
        for key, one in enumerate((patient, reference)):
            cohort, asked = answers.read(one, times, s, from_)
            if len(cohort.labels) != 1:
                raise MstateError(
                    f"contrast compares two single patients, but was given {len(cohort.labels):,}. "
                    "For the means of a cohort, use standardize."
                )
            means.append(answers.mean(cohort, asked, key))
        answers.finish()
        return answers.contrasts_table(
            means[0][0], means[1][0], shared_by_both(means[0][1], means[1][1])
        )

    def standardize(
        self,
        patients: Any,
        times: Any = None,
        s: Any = 0,
        from_: Any = 1,
        *,
        by: str | None = None,
        values: Any = None,
        measure: str = "probability",
        population: bool = False,
        **options: Any,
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
        """
        answers = self._answers(options, one_of("measure", measure, _MEASURES) == "time_in_state")
        frame = as_frame(patients, "patients")
        if (
            options.get("path") is None
            and "id" in frame.columns
            and {"trans", "Tstart"} <= set(frame.columns)
            and frame["id"].duplicated().any()
        ):
            raise MstateError(
                "standardize needs a row per patient, not long data. Use the wide data."
            )
        cohorts = (
            {"all": frame}
            if by is None and values is None
            else counterfactuals(self.inner.rates.structure, frame, by, values)
        )
        means = []
        for key, rows in enumerate(cohorts.values()):
            cohort, asked = answers.read(rows, times, s, from_)
            mean, shared = answers.mean(cohort, asked, key, population)
            means.append(mean)
        answers.finish()
        names = list(cohorts)
        contrasts = pd.concat(
            [answers.contrasts_table(mean, means[0], shared) for mean in means],
            keys=[f"{name} vs {names[0]}" for name in names],
            names=["group"],
        )
        contrasts = (
            contrasts.iloc[len(contrasts) // len(means) :]
            .reset_index("group")
            .reset_index(drop=True)
        )
        return Standardized(
            answers.means_table(names, means, shared), Prediction(contrasts), len(cohort.labels)
        )

    def msfit(
        self, patient: Any, variance: bool = True, vartype: str = "delta", entered: Any = None
    ) -> MsFit:
        """Return one patient's cumulative hazards, for ``probtrans``, ``mssample`` or a plot.

        ``vartype`` is 'delta' or R's 'aalen'. A hazard that depends on when its state was entered
        is given for the time ``entered``, or for the patient's own column with that time.
        """
        one_of("vartype", vartype, ("delta", "aalen"))
        rates, structure = self.inner.rates, self.inner.rates.structure
        cohort = Cohort.read(rates, patient)
        if len(cohort.labels) != 1:
            raise MstateError(
                f"msfit takes one patient, not {len(cohort.labels):,}. For many, use predict."
            )
        if entered is not None and not any(structure.entry):
            raise MstateError("No hazard depends on the time of entry; leave out entered=.")
        z = np.zeros((self.tmat.n_transitions, len(self.inner.names)))
        for k, own in enumerate(structure.acting_on):
            source: Any = 0.0
            if structure.entry[k]:
                source = structure.entry[k][0] if entered is None else entered
            if isinstance(source, str) and entered is None and source not in cohort.frame.columns:
                raise MstateError(
                    f"The hazard of {self.tmat.graph.labels[k]} depends on {source}. Give entered=."
                )
            values = design_at_entry(
                rates, cohort, k, cohort.first, cohort.numbers(source, "entered")
            )
            z[k, own] = values[0, structure.column_of[own]]
        baselines = rates.in_stratum(int(cohort.stratum[0]))
        offset = np.repeat(cohort.offset, len(z))
        found = patient_hazards(
            self.tmat,
            baselines,
            z,
            offset,
            rates.beta,
            self.inner.variance,
            vartype if variance else None,
        )
        return replace(found, inner=replace(found.inner, is_markov=self.is_markov))

    def _answers(self, options: dict[str, Any], integrate: bool) -> Answers:
        known = [each.name for each in fields(Settings)]
        if unknown := [name for name in options if name not in known]:
            raise MstateError(
                f"There is no option {unknown[0]!r}. {did_you_mean(unknown[0], known)}"
            )
        return Answers(
            self.inner.rates, self.inner.variance, self.inner.refits, Settings(**options), integrate
        )

    def _each(
        self, patients: Any, request: tuple[Any, Any, Any], options: dict[str, Any], integrate: bool
    ) -> Any:
        answers = self._answers(options, integrate)
        if hasattr(patients, "map_partitions"):
            if not self.is_markov:
                self.inner.refits(answers.settings.B * answers.settings.variance, None)
            bare = replace(
                self,
                inner=replace(
                    self.inner, rows=None, replicates=replace(self.inner.replicates, training=None)
                ),
            )
            return by_partition(bare._each, patients, request, options, answers)
        table = answers.each(*answers.read(patients, *request))
        answers.finish()
        return table

    def _heading(self) -> Report:
        structure, labels = self.inner.rates.structure, self.tmat.graph.labels
        lines: Report = [
            f"Multi-state Cox model ({self.ties.capitalize()} ties, {self.clock} clock): "
            f"{self.formula}"
        ]
        for group in dict.fromkeys(structure.baseline):
            members = ", ".join(
                label for label, own in zip(labels, structure.baseline, strict=True) if own == group
            )
            if group < 0 or structure.baseline.count(group) > 1:
                lines.append(f"{'No rows' if group < 0 else 'One baseline'}: {members}")
        if entry := sorted({name for names in structure.entry for name in names}):
            lines.append(f"Not Markov: {', '.join(entry)} is the time at which a state was entered")
        return lines

    def _tables(self) -> Report:
        report: Report = []
        for label, rows in self.summary().groupby("transition", observed=True):
            report += [
                "",
                str(label),
                rows.set_index("covariate").drop(columns="transition").rename_axis(None),
            ]
        return report
