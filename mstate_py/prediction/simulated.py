"""Predictions from a model that is not Markov, by simulating each patient's paths."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..compute.orders import distinct_rows
from ..compute.parallel import batches, run_tasks
from ..compute.seeds import stream
from ..core.arrays import Floats, Ints
from ..core.times import is_after
from ..probabilities.sampling import PATHS_PER_TASK, Capped, Exits, Walkers, exits_of, walk
from ..states.matrix import CENSORED
from .cohort import Cohort, design_at_entry
from .plan import Target
from .questions import Questions
from .rates import Rates

_GROUPS = 200
"""The Monte Carlo error of a mean is kept as so many terms, for pairing with another mean's."""


class _Task(NamedTuple):
    """Some ``paths`` of some ``jobs``, whose random numbers follow from their ``turn``."""

    fit: int
    jobs: Ints
    turn: Ints
    paths: range


@dataclass(frozen=True)
class Simulation:
    """The jobs to simulate with ``paths`` each, under the fitted rates and then each replicate's.

    Every fit gets the same random numbers, so that replicates differ by their estimates and hardly
    by chance. So does every patient, whose prediction then does not depend on the company. Only for
    a mean, in which chance should average out, do the patients take numbers in ``turn``.
    """

    fits: list[Rates]
    cohort: Cohort
    questions: Questions
    target: Target
    paths: int
    entropy: int
    turn: Ints | None = None
    weights: Floats | None = None

    def run(self) -> tuple[Floats, Floats, Capped | None]:
        """Return fits × jobs × times × outcomes of means, the first fit's Monte Carlo error as
        independent terms, and the first step that it capped.

        With ``weights``, the terms are those of the weighted sum over patients.
        """
        asked, tasks = self.questions, self._tasks()
        means = np.zeros((len(self.fits), *asked.times.shape, self.target.readout.shape[1]))
        per_patient = len(asked.s) // len(self.cohort.labels)
        size = (1, len(asked.s)) if self.weights is None else (_GROUPS, per_patient)
        errors, capped = np.zeros((*size, *means.shape[2:])), []
        counts = [len(task.jobs) * len(task.paths) for task in tasks]
        results = run_tasks(
            _simulate,
            self,
            tasks,
            self.target.n_jobs,
            "Simulating",
            True,
            sizes=counts,
            unit="paths",
        )
        for task, (total, error, cap) in zip(tasks, results, strict=True):
            means[task.fit, task.jobs] += total / self.paths
            if task.fit == 0:
                errors[:, task.jobs if self.weights is None else slice(None)] += error
                capped += [cap] if cap else []
        if self.weights is None:
            errors = np.sqrt(np.maximum(errors / self.paths - means[0] ** 2, 0) / (self.paths - 1))
        return means, errors, min(capped, default=None)

    def _tasks(self) -> list[_Task]:
        patient, at_once = self.questions.patient, max(PATHS_PER_TASK // self.paths, 1)
        kind, tasks = self.fits[0].kinds(self.cohort)[patient], []
        turn = np.zeros_like(patient) if self.turn is None else self.turn[patient]
        order = np.lexsort((kind, turn // at_once))
        changes = (np.diff(kind[order]) != 0) | (np.diff(turn[order] // at_once) != 0)
        for alike in np.split(order, np.flatnonzero(changes) + 1):
            for jobs in np.split(alike, range(at_once, len(alike), at_once)):
                tasks += [
                    _Task(fit, jobs, turn[jobs], paths)
                    for paths in batches(self.paths, PATHS_PER_TASK)
                    for fit in range(len(self.fits))
                ]
        return tasks


def _simulate(plan: Simulation, task: _Task) -> tuple[Floats, Floats, Capped | None]:
    """Return each job's sums over some of its paths, and their squares or terms of error."""
    rates, cohort, asked = plan.fits[task.fit], plan.cohort, plan.questions.take(task.jobs)
    structure, n_paths = rates.structure, len(task.paths)
    on_clock = np.column_stack([asked.s, asked.times])
    on_clock -= asked.entered[:, None] * (structure.clock == "reset")
    baselines = rates.hazards(cohort, int(asked.patient[0]), on_clock.ravel())
    job = np.repeat(np.arange(len(task.jobs)), n_paths)
    row = cohort.first[asked.patient][job]

    def risks(walkers: Walkers, who: Ints, table: Exits) -> tuple[Floats, Floats]:
        while (expired := who[cohort.until[row[who]] <= walkers.now[who]]).size:
            row[expired] += 1
        by_entry = any(structure.entry[k] for k in table.transition)
        kind, example = distinct_rows(np.column_stack([row[who], walkers.entered[who] * by_entry]))
        rows, entered = row[who[example]], walkers.entered[who[example]]
        risk = np.zeros((len(rows), len(table.transition)))
        for j, k in enumerate(table.transition.tolist()):
            if (baseline := baselines[k]) is not None and len(rows):
                z = rates.centred(k, baseline, design_at_entry(structure, cohort, k, rows, entered))
                risk[:, j] = rates.risk(baseline, z, rates.offset(k, cohort, rows))
        return risk[kind], cohort.until[row[who]]

    jumps = [(np.zeros(0), np.zeros(0)) if b is None else (b.time, b.hazard) for b in baselines]
    at_once = min(max(PATHS_PER_TASK // plan.paths, 1), 1 if plan.turn is None else len(plan.turn))
    batch, place = np.divmod(task.turn, at_once)
    draw = (place[:, None] * n_paths + np.arange(n_paths)).ravel()
    stays, capped = walk(
        Walkers(asked.state[job], asked.s[job], asked.entered[job], asked.times[job, -1]),
        structure.tmat,
        exits_of(structure.tmat, jumps),
        risks,
        structure.clock == "reset",
        stream(plan.entropy, 0, int(batch[0]), task.paths.start),
        plan.target.form == "exponential",
        (at_once * n_paths, draw),
    )
    moves, readout = stays.take(stays.to != CENSORED), plan.target.readout
    change, start = readout[moves.to] - readout[moves.state], readout[asked.state]
    sums = np.zeros((*asked.times.shape, readout.shape[1]))
    errors = []
    for i, times in enumerate(asked.times.T):
        at, span = times[job[moves.subject]], np.ones(len(times))
        if plan.target.integrate:
            share, span = np.maximum(at - moves.stop, 0), times - asked.s
        else:
            share = ~is_after(moves.stop, at)
        for r in range(readout.shape[1]):
            moved = np.bincount(moves.subject, share * change[:, r], len(job))
            values = moved.reshape(len(times), n_paths) + (span * start[:, r])[:, None]
            sums[:, i, r] = values.sum(axis=1)
            errors += [_error(plan, task, values)] if task.fit == 0 else []
    by_output = np.stack(errors, axis=2) if errors else np.zeros((0, 0, 0))
    return sums, by_output.reshape(*by_output.shape[:2], *sums.shape[1:]), capped


def _error(plan: Simulation, task: _Task, values: Floats) -> Floats:
    """Return the sums of squares of jobs × paths; for a mean, groups × questions of its terms."""
    if plan.weights is None:
        return (values**2).sum(axis=1)[None]
    n_paths, per_patient = len(task.paths), len(plan.questions.s) // len(plan.weights)
    freedom = max(min(n_paths, _GROUPS), 2)
    scale = plan.weights[task.jobs // per_patient] / plan.paths * np.sqrt(freedom / (freedom - 1))
    terms = (values - values.mean(axis=1, keepdims=True)) * scale[:, None]
    group = (task.turn[:, None] * n_paths + np.arange(n_paths)) % _GROUPS
    cells = group * per_patient + (task.jobs % per_patient)[:, None]
    summed = np.bincount(cells.ravel(), terms.ravel(), _GROUPS * per_patient)
    return summed.astype(float).reshape(_GROUPS, -1)
