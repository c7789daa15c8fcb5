"""Predictions from a model that is not Markov, by simulating each patient's paths."""

from dataclasses import dataclass

import numpy as np

from ..compute.orders import distinct_rows, group_rows
from ..compute.parallel import batches, run_tasks
from ..compute.seeds import stream
from ..core.arrays import Floats, Ints
from ..core.times import is_after
from ..probabilities.sampling import PATHS_PER_TASK, Capped, Exits, Walkers, exits_of, walk
from ..states.matrix import CENSORED
from .cohort import Cohort, design_at_entry
from .markov import Target
from .questions import Questions
from .rates import Rates


@dataclass(frozen=True)
class Simulation:
    """The jobs to simulate with ``paths`` each, under the fitted rates and then each replicate's.

    Every fit gets the same random numbers, so that replicates differ by their estimates and
    hardly by chance. ``key`` tells apart simulations that must be independent.
    """

    fits: list[Rates]
    cohort: Cohort
    questions: Questions
    target: Target
    paths: int
    entropy: int
    key: int = 0

    def run(self) -> tuple[Floats, Floats, Capped | None]:
        """Return fits × jobs × times × outcomes of means, the first fit's Monte Carlo variances,
        and the first step that it capped."""
        stratum, tasks = self.cohort.stratum[self.questions.patient], []
        rounds = batches(self.paths, PATHS_PER_TASK)
        for q, jobs in enumerate(group_rows(stratum, stratum.max() + 1)):
            for batch in batches(len(jobs), PATHS_PER_TASK // self.paths):
                tasks += [
                    (fit, q, jobs[batch.start : batch.stop], paths)
                    for paths in rounds
                    for fit in range(len(self.fits))
                ]
        shape = (len(stratum), self.questions.times.shape[1], self.target.readout.shape[1])
        means, squares, capped = np.zeros((len(self.fits), *shape)), np.zeros(shape), []
        results = run_tasks(_simulate, self, tasks, self.target.n_jobs, "Simulating", True)
        for (fit, _, jobs, _), (total, square, cap) in zip(tasks, results, strict=True):
            means[fit, jobs] += total / self.paths
            if fit == 0:
                squares[jobs] += square / self.paths
                capped += [cap] if cap else []
        return (
            means,
            np.maximum(squares - means[0] ** 2, 0) / (self.paths - 1),
            min(capped, default=None),
        )


def _simulate(
    plan: Simulation, task: tuple[int, int, Ints, range]
) -> tuple[Floats, Floats, Capped | None]:
    """Return each job's sums, and sums of squares, over some of its paths."""
    fit, _, jobs, paths = task
    rates, cohort, asked = plan.fits[fit], plan.cohort, plan.questions.take(jobs)
    tmat, baselines = (
        rates.structure.tmat,
        rates.hazards(cohort, int(asked.patient[0]), asked.times),
    )
    job = np.repeat(np.arange(len(jobs)), len(paths))
    row = cohort.first[asked.patient][job]
    walkers = Walkers(asked.state[job], asked.s[job], asked.entered[job], asked.times[job, -1])

    def risks(walkers: Walkers, who: Ints, table: Exits) -> tuple[Floats, Floats]:
        while (expired := who[cohort.until[row[who]] <= walkers.now[who]]).size:
            row[expired] += 1
        by_entry = any(rates.structure.entry[k] for k in table.transition)
        kind, example = distinct_rows(np.column_stack([row[who], walkers.entered[who] * by_entry]))
        rows, entered = row[who[example]], walkers.entered[who[example]]
        risk = np.zeros((len(rows), len(table.transition)))
        for j, k in enumerate(table.transition.tolist()):
            if (baseline := baselines[k]) is not None and len(rows):
                z = rates.centred(
                    k, baseline, design_at_entry(rates.structure, cohort, k, rows, entered)
                )
                risk[:, j] = rates.risk(baseline, z, cohort.offset[rows])
        return risk[kind], cohort.until[row[who]]

    exits = exits_of(
        tmat, [(np.zeros(0), np.zeros(0)) if b is None else (b.time, b.hazard) for b in baselines]
    )
    rng = stream(plan.entropy, plan.key, int(jobs[0]), paths.start)
    reset, exponential = rates.structure.clock == "reset", plan.target.form == "exponential"
    stays, capped = walk(walkers, tmat, exits, risks, reset, rng, exponential)

    moves, readout = stays.take(stays.to != CENSORED), plan.target.readout
    change, start = readout[moves.to] - readout[moves.state], readout[asked.state]
    sums = np.zeros((2, len(jobs), asked.times.shape[1], readout.shape[1]))
    for i, times in enumerate(asked.times.T):
        at = times[job[moves.subject]]
        share = (
            np.maximum(at - moves.stop, 0) if plan.target.integrate else ~is_after(moves.stop, at)
        )
        span = times - asked.s if plan.target.integrate else np.ones(len(jobs))
        for r in range(readout.shape[1]):
            values = np.bincount(moves.subject, share * change[:, r], len(job)).reshape(
                len(jobs), -1
            )
            values = values + (span * start[:, r])[:, None]
            sums[:, :, i, r] = values.sum(axis=1), (values**2).sum(axis=1)
    return sums[0], sums[1], capped
