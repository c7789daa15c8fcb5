"""From a model's estimates to tables: for each patient, and for means and their contrasts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..compute.seeds import Seed, entropy_of, stream
from ..core.arrays import Floats
from ..core.display import named
from ..core.errors import MstateError, one_of, refuse_if_large, whole_number
from ..core.intervals import check_interval
from ..models.multistate.rates import Rates
from ..probabilities.probtrans import FORMS
from . import markov
from .cohort import Cohort
from .estimates import Estimates
from .questions import Questions, read_outcomes, shared_by_patients
from .simulated import Simulation
from .table import Prediction


@dataclass(frozen=True)
class Settings:
    """The options that ``predict``, ``time_in_state``, ``contrast`` and ``standardize`` share."""

    to: Any = None
    window: Any = None
    entered: Any = None
    path: str | None = None
    id: Any = None
    conf_int: float = 0.95
    conf_type: str = "logit"
    variance: bool = True
    form: str = "product"
    extend: bool = False
    M: int = 10_000
    B: int = 200
    seed: Seed = None
    n_jobs: int | None = None

    def __post_init__(self) -> None:
        check_interval(self.conf_int, self.conf_type)
        one_of("form", self.form, FORMS)
        whole_number("M", self.M, 2)
        whole_number("B", self.B, 0)


class Answers:
    """Answers one request, by the product formula if the model is Markov and else by simulation."""

    def __init__(
        self,
        rates: Rates,
        sigma: Floats,
        replicates: Callable[[int, int | None], list[Rates]],
        settings: Settings,
        integrate: bool,
    ) -> None:
        self.rates, self.sigma, self.settings, self._replicates = rates, sigma, settings, replicates
        self.tmat = rates.structure.tmat
        self.outcomes, readout = read_outcomes(settings.to, self.tmat)
        self.target = markov.Target(
            readout, integrate, settings.form, settings.variance, settings.n_jobs
        )
        self.name = "time_in_state" if integrate else "probability"
        self.entropy = entropy_of(settings.seed)
        self.capped: list[Any] = []
        self._fits: list[Rates] = []

    def read(self, patients: Any, times: Any, s: Any, from_: Any) -> tuple[Cohort, Questions]:
        chosen = self.settings
        cohort = Cohort.read(self.rates, patients, chosen.id, chosen.path)
        asked = Questions.read(
            self.rates, cohort, times, s, from_, chosen.window, chosen.entered, chosen.extend
        )
        return cohort, asked

    def finish(self) -> None:
        """Say, once, if a step was capped."""
        if capped := [each for each in self.capped if each is not None]:
            min(capped).warn(self.tmat)

    def _simulate(
        self, cohort: Cohort, asked: Questions, paths: int, key: int = 0
    ) -> tuple[Floats, Floats]:
        wanted = int(self.settings.B) * self.settings.variance
        size = (wanted + 1) * asked.times.size * len(self.outcomes)
        refuse_if_large(
            "The bootstrap replicates", 2 * size, "Ask for fewer patients or times, or lower B."
        )
        self._fits = self._fits or [self.rates, *self._replicates(wanted, self.settings.n_jobs)]
        simulation = Simulation(self._fits, cohort, asked, self.target, paths, self.entropy, key)
        means, variance, capped = simulation.run()
        self.capped.append(capped)
        return means, variance

    def each(self, cohort: Cohort, asked: Questions) -> Prediction:
        """Return a row per patient, landmark, state, outcome and time."""
        if self.rates.structure.is_markov:
            value, se, capped = markov.predict(self.rates, self.sigma, cohort, asked, self.target)
            self.capped.append(capped)
            found = Estimates(value, terms=se[None])
        else:
            means, variance = self._simulate(cohort, asked, int(self.settings.M))
            found = Estimates(means[0], replicates=means[1:], monte_carlo=variance)
        top = self._top(asked)
        columns = found.columns(self.name, self.settings.conf_int, self.settings.conf_type, top)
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
                cohort, asked, max(2, -(-int(self.settings.M) // n)), key
            )
            weights = np.full((len(means), n), 1 / n)
            if population:
                weights[1:] = stream(self.entropy).multinomial(n, weights[0], len(means) - 1) / n
            totals = np.einsum("bn,bn...->b...", weights, means.reshape(len(means), *shape))
            return Estimates(
                totals[0], None, totals[1:], variance.reshape(shape).sum(axis=0) / n**2
            ), shared_by_patients(asked, n)
        values, _, capped = markov.predict(
            self.rates, self.sigma, cohort, asked, self.target._replace(variance=False)
        )
        self.capped.append(capped)
        values, terms = values.reshape(shape), None
        if self.settings.variance:
            parts = [
                markov.error_terms(
                    self.rates,
                    self.sigma,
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

    def _top(self, asked: Questions) -> Any:
        if not self.target.integrate:
            return 1.0
        return np.nan_to_num(asked.times - asked.s[:, None], nan=np.inf)[..., None]

    def means_table(
        self, groups: Sequence[str], means: Sequence[Estimates], asked: Questions
    ) -> Prediction:
        """Return a row per group, landmark, state, outcome and time."""
        top, kind = self._top(asked), self.settings.conf_type
        kind = "log" if np.isinf(top).any() and kind in ("logit", "log-log") else kind
        parts = [mean.columns(self.name, self.settings.conf_int, kind, top) for mean in means]
        return self._stacked("group", groups, asked, parts)

    def contrasts_table(self, first: Estimates, second: Estimates, asked: Questions) -> Prediction:
        """Return the difference, with a plain interval, and the ratio, with a log one."""
        level, top = self.settings.conf_int, self._top(asked)
        plain, log = ("none", "none") if self.settings.conf_type == "none" else ("plain", "log")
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
        self, name: str, labels: Any, asked: Questions, columns: dict[str, Floats]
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
        return Prediction(
            table | {key: v.transpose(0, 2, 1)[wanted] for key, v in columns.items()}, copy=False
        )
