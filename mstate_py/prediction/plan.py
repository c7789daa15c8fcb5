"""Cutting the questions to a Markov model into tasks, and coding each for the loops."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from ..compute.orders import distinct, distinct_rows, group_rows
from ..compute.parallel import batches, run_tasks
from ..core.arrays import Floats, Ints, offsets, ranges
from ..core.times import steps_until
from ..cox.baseline import Baseline
from ..hazards.jumps import Hazards
from ..probabilities.recursion import Jobs, Patients, jobs_of
from ..probabilities.steps import CAPPED, EXPONENTIAL, Errors, Steps, errors_of, steps_of
from .cohort import Cohort
from .questions import Questions
from .rates import Rates, Uncertainty

Out = TypeVar("Out")


class Target(NamedTuple):
    """What to compute: sums of states, as probabilities or as their integrals over time.

    ``band`` is the level of a simultaneous band, if one is wanted.
    """

    readout: Floats
    integrate: bool
    form: str
    variance: bool
    band: float | None
    n_jobs: int | None


class Hazard(NamedTuple):
    """The baselines of one kind of patient, and their jumps in order of time."""

    stratum: int
    baselines: list[Baseline | None]
    steps: Steps
    errors: Errors


@dataclass(frozen=True)
class Plan:
    """The distinct jobs ``asked``, their summed ``weights``, and ``which`` answers a question."""

    rates: Rates
    errors: Uncertainty
    cohort: Cohort
    asked: Questions
    target: Target
    kind: Ints
    which: Ints
    weights: Floats

    @classmethod
    def of(
        cls,
        rates: Rates,
        errors: Uncertainty,
        cohort: Cohort,
        asked: Questions,
        target: Target,
        weights: Floats | None = None,
    ) -> "Plan":
        cohort, asked = rates.at_landmarks(cohort, asked)
        patient, kind = asked.patient, rates.kinds(cohort)[asked.patient]
        if len(cohort.first) == len(cohort.values):
            patient = distinct_rows(cohort.traits())[0][patient]
        which, examples = distinct_rows(
            np.column_stack([patient, kind, asked.state, asked.s, asked.times[:, [0, -1]]])
        )
        summed = np.bincount(which, weights).astype(float)
        return cls(
            rates, errors, cohort, asked.take(examples), target, kind[examples], which, summed
        )

    @property
    def form(self) -> int:
        return EXPONENTIAL if self.target.form == "exponential" else CAPPED

    @property
    def n_terms(self) -> int:
        """About how many numbers it takes to hold one error."""
        units = 0 if self.errors.influence is None else len(self.errors.influence.on_beta)
        jumps = 1000 if self.rates.is_smooth else len(self.rates.relative_errors)
        return jumps + len(self.errors.sigma) + units + 1

    @property
    def block_size(self) -> int:
        """How many jobs go together: enough for vector instructions, and to dwarf a task's cost."""
        return 256 * int(np.clip(400 // self.n_terms, 1, 8))

    def n_stops(self) -> int:
        """Count the times at which some job starts or stops."""
        return len(np.unique(np.append(self.asked.times[:2048], self.asked.s[:2048])))

    def run(
        self, solve: Callable[["Plan", Hazard, Ints], Out], size: int, title: str
    ) -> Iterator[tuple[Ints, Out]]:
        """Solve the jobs in tasks of one kind and at most ``size``. Yields jobs and answers."""
        tasks, shared = [], {}
        for kind, jobs in enumerate(group_rows(self.kind, self.kind.max() + 1)):
            jobs = jobs[np.argsort(self.asked.s[jobs], kind="stable")]
            own = [jobs[batch.start : batch.stop] for batch in batches(len(jobs), size)]
            if len(own) > 1 and not self.rates.is_smooth:
                shared[kind] = self.hazard(jobs)
            tasks += own
        work, counts = partial(_solve, solve), [len(jobs) for jobs in tasks]
        found = run_tasks(
            work,
            (self, shared),
            tasks,
            self.target.n_jobs,
            title,
            True,
            sizes=counts,
            unit="predictions",
        )
        return zip(tasks, found, strict=True)

    def hazard(self, jobs: Ints) -> Hazard:
        asked = self.asked.take(jobs)
        example = int(asked.patient[0])
        times, patients = np.append(asked.s, asked.times), distinct(asked.patient)
        changes = self.cohort.until[
            ranges(self.cohort.first[patients], self.cohort.n_rows[patients])
        ]
        times = np.append(times, changes[(times.min() < changes) & (changes < times.max())])
        baselines = self.rates.hazards(self.cohort, example, times)
        hazards = Hazards.of_baselines(baselines, self.errors.sigma)
        steps = steps_of(hazards, self.rates.structure.tmat)
        return Hazard(int(self.cohort.stratum[example]), baselines, steps, errors_of(hazards))

    def code(self, hazard: Hazard, chosen: Ints) -> tuple[Patients, Jobs]:
        """Code some jobs, and their patients' rows."""
        rates, cohort, steps, asked = self.rates, self.cohort, hazard.steps, self.asked.take(chosen)
        patients = distinct(asked.patient)
        counts = cohort.n_rows[patients]
        rows = ranges(cohort.first[patients], counts)
        risk, values = np.zeros((len(rows), len(steps.origin))), cohort.values[rows]
        z = np.zeros((*risk.shape, hazard.errors.slope.shape[1]))
        for k, baseline in enumerate(hazard.baselines):
            if baseline is not None:
                z[:, k, : len(baseline.columns)] = own = rates.centred(k, baseline, values)
                risk[:, k] = rates.risk(baseline, own, rates.offset(k, cohort, rows))
        times = np.column_stack([asked.s, asked.times])
        passed = steps_until(steps.time, times)
        passed[(asked.s == 0) & rates.structure.counts_zero, 0] = 0
        jobs = jobs_of(
            np.eye(steps.n_states)[asked.state],
            passed[:, 0],
            passed[:, 1:],
            offsets(counts)[np.searchsorted(patients, asked.patient)],
            times if self.target.integrate else None,
        )
        return Patients(risk, z, steps_until(steps.time, cohort.until[rows])), jobs

    def by_slot(self, hazard: Hazard, by_jump: Floats) -> Floats:
        """Add up derivatives by the transitions' jumps, by the baseline's jump behind each."""
        total = np.zeros((len(self.rates.relative_errors), *by_jump.shape[1:]))
        for k, key in enumerate(self.rates.structure.baseline_keys(hazard.stratum)):
            if (slots := self.rates.slots.get(key)) is not None:
                total[slots] += by_jump[hazard.steps.transition == k]
        return total


def _solve(
    solve: Callable[[Plan, Hazard, Ints], Out], shared: tuple[Plan, dict[int, Hazard]], jobs: Ints
) -> Out:
    plan, hazards = shared
    return solve(plan, hazards.get(int(plan.kind[jobs[0]])) or plan.hazard(jobs), jobs)
