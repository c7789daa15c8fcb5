"""From a model's estimates to tables: for each patient, and for means and their contrasts."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
import pandas as pd

from ..compute.seeds import entropy_of, stream
from ..core.aliases import Data
from ..core.arrays import Floats
from ..core.display import named
from ..core.errors import MstateError, refuse_if_large
from ..probabilities.sampling import Capped
from . import markov
from .cohort import Cohort
from .estimates import Estimates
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
        self.rates, self.request, self.uncertainty = rates, request, cache(uncertainty)
        self.tmat = rates.structure.tmat
        self.outcomes, readout = read_outcomes(request.to, rates.structure)
        integrate, form = request.measure == "time_in_state", request.form or rates.structure.form
        self.target = markov.Target(readout, integrate, form, request.variance, request.n_jobs)
        self.entropy = entropy_of(request.seed)
        self.capped: list[Capped | None] = []

    def read(self, patients: Data) -> tuple[Cohort, Questions]:
        cohort = self.rates.read(patients, self.request.id, self.request.path)
        return cohort, Questions.read(self.rates, cohort, self.request)

    def finish(self) -> None:
        """Say, once, if a step was capped."""
        if capped := [each for each in self.capped if each is not None]:
            min(capped).warn(self.tmat)

    def _simulate(
        self, cohort: Cohort, asked: Questions, paths: int, key: int = 0
    ) -> tuple[Floats, Floats]:
        wanted = int(self.request.B) * self.request.variance
        size = (wanted + 1) * asked.times.size * len(self.outcomes)
        refuse_if_large(
            "The bootstrap replicates", 2 * size, "Ask for fewer patients or times, or lower B."
        )
        fits = [self.rates, *self.uncertainty().refits]
        simulation = Simulation(fits, cohort, asked, self.target, paths, self.entropy, key)
        means, variance, capped = simulation.run()
        self.capped.append(capped)
        return means, variance

    def each(self, cohort: Cohort, asked: Questions) -> Prediction:
        """Return a row per patient, landmark, state, outcome and time."""
        if self.rates.structure.is_markov:
            value, se, capped = markov.predict(
                self.rates, self.uncertainty().sigma, cohort, asked, self.target
            )
            self.capped.append(capped)
            found = Estimates(value, terms=se[None])
        else:
            means, variance = self._simulate(cohort, asked, int(self.request.M))
            found = Estimates(means[0], replicates=means[1:], monte_carlo=variance)
        top = self._top(asked)
        columns = found.columns(
            self.request.measure, self.request.conf_int, self.request.conf_type, top
        )
        return self.table("subject", cohort.labels.take(asked.patient), asked, columns)

    def mean(
        self, cohort: Cohort, asked: Questions, key: int, population: bool = False
    ) -> tuple[Estimates, Questions]:
        """Average over the patients, for each landmark and state; and say what they all share."""
        n = len(cohort.labels)
        per_patient = len(asked.patient) // n
        if (asked.wanted.reshape(n, -1) != asked.wanted.reshape(n, -1)[0]).any():
            raise MstateError("A mean needs every time to lie after every patient's landmark.")
        shape = (n, per_patient, asked.times.shape[1], len(self.outcomes))
        if not self.rates.structure.is_markov:
            means, variance = self._simulate(
                cohort, asked, max(2, -(-int(self.request.M) // n)), key
            )
            weights = np.full((len(means), n), 1 / n)
            if population:
                weights[1:] = stream(self.entropy).multinomial(n, weights[0], len(means) - 1) / n
            totals = np.einsum("bn,bn...->b...", weights, means.reshape(len(means), *shape))
            return Estimates(
                totals[0], None, totals[1:], variance.reshape(shape).sum(axis=0) / n**2
            ), shared_by_patients(asked, n)
        values, _, capped = markov.predict(
            self.rates,
            self.uncertainty().sigma,
            cohort,
            asked,
            self.target._replace(variance=False),
        )
        self.capped.append(capped)
        values, terms = values.reshape(shape), None
        if self.request.variance:
            parts = [
                markov.error_terms(
                    self.rates,
                    self.uncertainty().sigma,
                    cohort,
                    asked.take(slice(i, None, per_patient)),
                    self.target,
                )
                for i in range(per_patient)
            ]
            terms = np.stack(parts, axis=1).reshape(-1, *shape[1:])
            if population:
                terms = np.concatenate([terms, (values - values.mean(axis=0)) / n])
        return Estimates(values.mean(axis=0), terms), shared_by_patients(asked, n)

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
        parts = [
            mean.columns(self.request.measure, self.request.conf_int, kind, top) for mean in means
        ]
        return self._stacked("group", groups, asked, parts)

    def contrasts_table(self, first: Estimates, second: Estimates, asked: Questions) -> Prediction:
        """Return the difference, with a plain interval, and the ratio, with a log one."""
        level, top = self.request.conf_int, self._top(asked)
        plain, log = ("none", "none") if self.request.conf_type == "none" else ("plain", "log")
        difference = first.against(second, False).columns("estimate", level, plain, top, -top)
        quotient = first.against(second, True).columns("estimate", level, log, np.inf)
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
    ) -> Prediction:
        """Lay out arrays of jobs × times × outcomes, with time varying fastest."""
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
        return Prediction(
            table | {key: v.transpose(0, 2, 1)[wanted] for key, v in columns.items()}, copy=False
        )
