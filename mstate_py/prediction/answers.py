"""From a model's estimates to tables: for each patient, and for means and their contrasts."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..compute.seeds import entropy_of, stream
from ..core.aliases import Data
from ..core.arrays import Floats, Ints
from ..core.display import named
from ..core.errors import MstateError, refuse_if_large, warn
from ..probabilities.sampling import Capped
from . import markov, mixture
from .cohort import Cohort
from .estimates import Estimates
from .groups import GroupedCohort, MixedRates, treatment_column
from .plan import Target
from .population import Population
from .questions import Questions, read_outcomes, shared_by_patients
from .rates import Rates, Uncertainty
from .request import Request
from .simulated import Simulation
from .table import Prediction


class Answers:
    """Answers one request, by the product formula if the model is Markov and else by simulation.

    ``uncertainty`` may be slow, so it is asked for once the patients have been read.
    """

    def __init__(
        self, rates: Rates, uncertainty: Callable[[], Uncertainty], request: Request
    ) -> None:
        self.rates, self.request, self._uncertainty = rates, request, uncertainty
        if rates.is_smooth and request.form == "product":
            raise MstateError("A smooth hazard has no jumps, so no product form; leave out form=.")
        self.tmat = rates.structure.tmat
        self.outcomes, readout = read_outcomes(request.to, rates.structure)
        self.target = Target(
            readout=readout,
            integrate=request.measure == "time_in_state",
            form=request.form or rates.structure.form,
            variance=request.variance,
            band=request.conf_int if request.band else None,
            n_jobs=request.n_jobs,
        )
        self.entropy = entropy_of(0 if request.seed is None else request.seed)
        self.capped: list[Capped | None] = []
        self.is_mixed = isinstance(rates, MixedRates)
        self.solver = mixture if self.is_mixed else markov
        self.treatments: set[int] = set()

    @cached_property
    def errors(self) -> Uncertainty:
        if not self.request.variance:
            return Uncertainty(np.zeros((len(self.rates.beta), len(self.rates.beta))))
        return self._uncertainty()

    def read(self, patients: Data) -> tuple[Cohort, Questions]:
        cohort = self.rates.read(patients, self.request.id, self.request.path)
        if isinstance(cohort, GroupedCohort):
            self.treatments |= set(cohort.treatment.tolist())
        asked = Questions.read(
            self.rates.structure, cohort, self.request, self.rates.every_time, self.rates.is_smooth
        )
        if self.request.band and asked.times.shape[1] == 1 and np.ptp(asked.s[asked.patient == 0]):
            warn(
                "A band holds over the times of one landmark, and each landmark here has one time. "
                "So the band is the pointwise interval, and does not hold over the landmarks."
            )
        return cohort, asked

    def finish(self) -> None:
        """Say, once, if a step was capped."""
        if capped := [each for each in self.capped if each is not None]:
            min(capped).warn(self.tmat)

    def _simulate(
        self, cohort: Cohort, asked: Questions, population: Population | None = None
    ) -> tuple[Floats, Floats]:
        size = (self.request.B * self.request.variance + 1) * asked.times.size * len(self.outcomes)
        refuse_if_large(
            "The bootstrap replicates", 2 * size, "Ask for fewer patients or times, or lower B."
        )
        fits = [self.rates, *self.errors.refits]
        simulation = Simulation(fits, cohort, asked, self.target, self.request.M, self.entropy)
        if population is not None:
            paths = max(2, -(-self.request.M // len(cohort.labels)))
            simulation = replace(
                simulation, paths=paths, turn=population.turn, weights=population.share
            )
        means, monte_carlo, capped = simulation.run()
        self.capped.append(capped)
        return means, monte_carlo

    def each(self, cohort: Cohort, asked: Questions) -> Prediction:
        """Return a row per patient, landmark, state, outcome and time."""
        if self.rates.structure.is_markov:
            found, capped = self.solver.each(self.rates, self.errors, cohort, asked, self.target)
            self.capped.append(capped)
        else:
            means, monte_carlo = self._simulate(cohort, asked)
            found = Estimates(means[0], replicates=means[1:], monte_carlo=monte_carlo)
        columns = self._columns(
            found, self.request.measure, self.request.conf_type, self._top(asked)
        )
        treatment = cohort.treatment[asked.patient] if isinstance(cohort, GroupedCohort) else None
        return self.table("subject", cohort.labels.take(asked.patient), asked, columns, treatment)

    def mean(
        self, cohort: Cohort, asked: Questions, population: Population
    ) -> tuple[Estimates, Questions]:
        """Average over the patients, for each landmark and state; and say what they all share."""
        n = len(cohort.labels)
        if (asked.wanted.reshape(n, -1) != asked.wanted.reshape(n, -1)[0]).any():
            raise MstateError("A mean needs every time to lie after every patient's landmark.")
        average = self._exact_mean if self.rates.structure.is_markov else self._simulated_mean
        return average(cohort, asked, population), shared_by_patients(asked, n)

    def _simulated_mean(
        self, cohort: Cohort, asked: Questions, population: Population
    ) -> Estimates:
        means, monte_carlo = self._simulate(cohort, asked, population)
        shares = np.tile(population.share, (len(means), 1))
        if population.is_sampled:
            shares[1:] = population.resampled(stream(self.entropy), len(means) - 1)
        means = means.reshape(*shares.shape, -1, *means.shape[2:])
        totals = np.einsum("bn,bn...->b...", shares, means)
        return Estimates(totals[0], None, totals[1:], monte_carlo)

    def _exact_mean(self, cohort: Cohort, asked: Questions, population: Population) -> Estimates:
        model, n = (self.rates, self.errors, cohort), len(cohort.labels)
        if not self.request.variance:
            found, capped = self.solver.each(*model, asked, self.target)
            self.capped.append(capped)
            by_patient = found.value.reshape(n, -1, *found.value.shape[1:])
            return Estimates(np.tensordot(population.share, by_patient, 1))
        per_patient, parts = len(asked.patient) // n, []
        for i in range(per_patient):
            own = asked.take(slice(i, None, per_patient))
            parts.append(self.solver.with_mean(*model, own, self.target, population.share))
            self.capped.append(parts[-1][2])
        values = np.stack([part[0] for part in parts], axis=1)
        terms = np.stack([part[1] for part in parts], axis=1)
        if population.is_sampled:
            terms = np.concatenate([terms, population.terms(values)])
        return Estimates(np.tensordot(population.share, values, 1), terms)

    def _columns(
        self,
        found: Estimates,
        name: str,
        kind: str,
        top: Floats | float,
        bottom: Floats | float = 0,
    ) -> dict[str, Floats]:
        table = found.columns(name, self.request.conf_int, kind, self.request.band, top, bottom)
        if self.rates.is_smooth and self.request.extend and name == "probability":
            width = table["upper"] - table["lower"]
            if ((width > 0.1) & (width > 20 * table["se"])).any():
                warn(
                    "Some probabilities are too close to 0 or 1 for the delta method: their "
                    "intervals are far wider than their standard errors, and neither can be "
                    "trusted. Ask for earlier times."
                )
        return table

    def _top(self, asked: Questions) -> Floats | float:
        if not self.target.integrate:
            return 1.0
        return np.nan_to_num(asked.times - asked.s[:, None], nan=np.inf)[..., None]

    def means_table(
        self, groups: Sequence[str], means: Sequence[Estimates], asked: Questions
    ) -> Prediction:
        """Return a row per group, landmark, state, outcome and time."""
        top, kind = self._top(asked), self.request.conf_type
        kind = "log" if np.isinf(top).any() and kind in ("logit", "log-log") else kind
        parts = [self._columns(mean, self.request.measure, kind, top) for mean in means]
        return self._stacked("group", groups, asked, parts)

    def contrasts_table(self, first: Estimates, second: Estimates, asked: Questions) -> Prediction:
        """Return the difference, with a plain interval, and the ratio, with a log one."""
        top = self._top(asked)
        plain, log = ("none", "none") if self.request.conf_type == "none" else ("plain", "log")
        difference = self._columns(first.against(second, False), "estimate", plain, top, -top)
        quotient = self._columns(first.against(second, True), "estimate", log, np.inf)
        return self._stacked("contrast", ["difference", "ratio"], asked, [difference, quotient])

    def _stacked(
        self, name: str, labels: Sequence[str], asked: Questions, parts: list[dict[str, Floats]]
    ) -> Prediction:
        which, jobs = np.divmod(np.arange(len(parts) * len(asked.s)), len(asked.s))
        columns = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
        return self.table(name, named(which, labels), asked.take(jobs), columns)

    def table(
        self,
        name: str,
        labels: pd.Index | pd.Categorical,
        asked: Questions,
        columns: dict[str, Floats],
        treatment: Ints | None = None,
    ) -> Prediction:
        """Lay out arrays of jobs × times × outcomes, with time varying fastest.

        Without each job's ``treatment`` of random effects, all get that of the patients as a whole.
        """
        wanted = np.broadcast_to(
            asked.wanted[:, None], (len(asked.s), len(self.outcomes), asked.times.shape[1])
        )
        job, outcome, time = np.nonzero(wanted)
        table = {
            name: labels.take(job),
            "from": named(asked.state[job], self.tmat.states),
            "to": named(outcome, self.outcomes),
            "s": asked.s[job],
            "time": asked.times[job, time],
        }
        if self.rates.structure.cause is not None:
            table = {name: table[name], "state": table["to"], "time": table["time"]}
        table |= {key: values.transpose(0, 2, 1)[wanted] for key, values in columns.items()}
        if self.is_mixed:
            table |= treatment_column(self.treatments if treatment is None else treatment, job)
        found = Prediction(table, copy=False)
        found.attrs.update(conf_int=self.request.conf_int, measure=self.request.measure)
        return found
