"""Predictions from a Markov model: the product formula, with errors by the delta method."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..compute.orders import distinct_rows, group_rows
from ..compute.parallel import batches, run_tasks
from ..core.arrays import Floats, Ints, offsets, ranges, root
from ..core.errors import refuse_if_large
from ..core.times import steps_until
from ..hazards.jumps import Hazards
from ..probabilities.influence import influence
from ..probabilities.recursion import Jobs, Options, Patients, jobs_of, propagate
from ..probabilities.sampling import Capped
from ..probabilities.steps import CAPPED, EXPONENTIAL, Errors, Steps, errors_of, steps_of
from .cohort import Cohort
from .questions import Questions
from .rates import Rates

_JUMPS_PER_TASK = 500_000


class Target(NamedTuple):
    """What to compute: sums of states, as probabilities or as their integrals over time."""

    readout: Floats
    integrate: bool
    form: str
    variance: bool
    n_jobs: int | None


class _Stratum(NamedTuple):
    """One stratum's baselines, and where each jump lies among the jumps of all baselines."""

    steps: Steps
    errors: Errors
    slot: Ints
    baselines: list


@dataclass(frozen=True)
class _Plan:
    rates: Rates
    cohort: Cohort
    strata: dict[int, _Stratum]
    first: Ints
    questions: Questions
    weights: Floats
    target: Target

    @property
    def form(self) -> int:
        return EXPONENTIAL if self.target.form == "exponential" else CAPPED

    def prepare(self, stratum: int, chosen: Ints) -> tuple[Steps, Errors, Patients, Jobs]:
        """Code the patients of some jobs for the recursions."""
        (steps, errors, _, baselines), asked = self.strata[stratum], self.questions.take(chosen)
        patients, position = np.unique(asked.patient, return_inverse=True)
        counts = self.first[patients + 1] - self.first[patients]
        rows = ranges(self.first[patients], counts)
        risk = np.zeros((len(rows), len(steps.origin)))
        z, values = np.zeros((*risk.shape, errors.slope.shape[1])), self.cohort.values[rows]
        for k, baseline in enumerate(baselines):
            if baseline is not None:
                z[:, k, : len(baseline.columns)] = own = self.rates.centred(k, baseline, values)
                risk[:, k] = self.rates.risk(baseline, own, self.cohort.offset[rows])
        times = np.column_stack([asked.s, asked.times])
        passed = steps_until(steps.time, times)
        passed[(asked.s == 0) & self.rates.structure.counts_zero, 0] = 0
        start = np.eye(steps.n_states)[asked.state]
        jobs = jobs_of(
            start,
            passed[:, 0],
            passed[:, 1:],
            offsets(counts)[position],
            times if self.target.integrate else None,
        )
        return (
            steps,
            errors,
            Patients(risk, z, steps_until(steps.time, self.cohort.until[rows])),
            jobs,
        )


def _make_plan(
    rates: Rates,
    sigma: Floats,
    cohort: Cohort,
    questions: Questions,
    target: Target,
    outputs: int = 1,
) -> tuple[_Plan, list[tuple[int, Ints]], Ints]:
    """Return the plan, its tasks, and which of its distinct jobs answers each question."""
    patient, stratum = questions.patient, rates.kinds(cohort)[questions.patient]
    if len(cohort.first) == len(cohort.values):
        patient = distinct_rows(np.column_stack([cohort.values, cohort.offset]))[0][patient]
    ends = questions.times[:, [0, -1]]
    which, examples = distinct_rows(
        np.column_stack([patient, stratum, questions.state, questions.s, ends])
    )
    first_slot = dict(
        zip(rates.baselines, offsets([len(b.time) for b in rates.baselines.values()]), strict=False)
    )
    strata, tasks = {}, []
    for q, jobs in enumerate(group_rows(stratum[examples], stratum.max() + 1)):
        if not len(jobs):
            continue
        example = int(questions.patient[examples[jobs[0]]])
        baselines = rates.hazards(cohort, example, questions.times)
        hazards = Hazards.of_baselines(baselines, sigma)
        steps = steps_of(hazards, rates.structure.tmat)
        slot = np.zeros(len(steps.size), dtype=np.int64)
        for k, group in enumerate(rates.structure.baseline):
            slot[steps.transition == k] = first_slot.get(
                (group, int(cohort.stratum[example])), 0
            ) + np.arange(len(hazards.step[k]))
        strata[q] = _Stratum(steps, errors_of(hazards), slot, baselines)
        cost = len(steps.size) + 5 * questions.times.shape[1] + 1
        size = max(_JUMPS_PER_TASK // cost, 32 if outputs > 1 else 1)
        tasks += [(q, jobs[batch.start : batch.stop]) for batch in batches(len(jobs), size)]
    first = np.append(cohort.first, len(cohort.values))
    weights = np.bincount(which) / len(which)
    plan = _Plan(
        rates=rates,
        strata=strata,
        cohort=cohort,
        first=first,
        questions=questions.take(examples),
        weights=weights,
        target=target,
    )
    return plan, tasks, which


def _predict(plan: _Plan, task: tuple[int, Ints]) -> tuple[Floats, Floats, Capped | None]:
    steps, errors, patients, jobs = plan.prepare(*task)
    target, n = plan.target, steps.n_states
    outcome = propagate(
        steps, errors if target.variance else None, jobs, Options(plan.form), patients, full=True
    )
    mean = np.einsum("jth,hr->jtr", outcome.mean[..., -n:], target.readout)
    se = np.full(mean.shape, np.nan)
    if target.variance:
        se = root(
            np.einsum(
                "jtgr,gr->jtr", outcome.covariance[..., -n:, -n:] @ target.readout, target.readout
            )
        )
    cells = outcome.capped[outcome.capped >= 0]
    return (
        mean,
        se,
        Capped(float(steps.time[cells.min() // n]), int(cells.min() % n)) if cells.size else None,
    )


def predict(
    rates: Rates, sigma: Floats, cohort: Cohort, questions: Questions, target: Target
) -> tuple[Floats, Floats, Capped | None]:
    """Return jobs × times × outcomes of estimates and errors, and the first capped step."""
    plan, tasks, which = _make_plan(rates, sigma, cohort, questions, target)
    mean, se = np.empty((2, len(plan.weights), questions.times.shape[1], target.readout.shape[1]))
    capped = []
    for (_, jobs), found in zip(
        tasks, run_tasks(_predict, plan, tasks, target.n_jobs, "Predicting", True), strict=True
    ):
        mean[jobs], se[jobs] = found[:2]
        capped += [found[2]] if found[2] else []
    return mean[which], se[which], min(capped, default=None)


def _differentiate(plan: _Plan, task: tuple[int, Ints]) -> tuple[Floats, Floats]:
    return influence(*plan.prepare(*task), plan.form, plan.weights[task[1]], plan.target.readout)


def error_terms(
    rates: Rates, sigma: Floats, cohort: Cohort, questions: Questions, target: Target
) -> Floats:
    """Return the error of the mean over the jobs as independent terms of unit variance.

    There is a row per term and a column per time and outcome. The rows mean the same for any
    cohort, so the terms of a difference are the difference of the terms.
    """
    outputs = questions.times.shape[1] * target.readout.shape[1]
    variance = np.concatenate([baseline.variance for baseline in rates.baselines.values()])
    refuse_if_large(
        f"The errors at {outputs:,} times and states",
        8 * outputs * len(variance),
        "Ask for fewer times.",
    )
    plan, tasks, _ = _make_plan(rates, sigma, cohort, questions, target, outputs)
    by_slot, by_coefficient = np.zeros((len(variance), outputs)), np.zeros((len(sigma), outputs))
    for (q, _), found in zip(
        tasks, run_tasks(_differentiate, plan, tasks, target.n_jobs, "Errors", True), strict=True
    ):
        stratum = plan.strata[q]
        for k in range(len(stratum.steps.origin)):
            own = stratum.steps.transition == k
            by_slot[stratum.slot[own]] += found[0][own]
        by_coefficient += found[1]
    scale = root(sigma.diagonal()) + (sigma.diagonal() <= 0)
    sizes, directions = np.linalg.eigh(sigma / np.outer(scale, scale))
    return np.vstack(
        [root(variance)[:, None] * by_slot, (directions * root(sizes)).T * scale @ by_coefficient]
    )
