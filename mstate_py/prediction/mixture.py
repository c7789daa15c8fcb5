"""Predictions from a Markov model with random effects: a weighted mean over their values.

A patient whose effects were all estimated has one node. For any other, a node's weight is its
probability given that the patient is in the state asked about at the landmark.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..compute.parallel import batches
from ..core.arrays import Floats, Ints, ratio
from ..core.errors import refuse_if_large
from ..core.intervals import MOST_BAND_TIMES, band_quantile
from ..probabilities.influence import Block
from ..probabilities.recursion import Jobs, Patients
from ..probabilities.sampling import Capped
from .cohort import Cohort
from .estimates import Estimates
from .groups import MixedRates, groups_of
from .markov import first_capped, in_parts
from .plan import Hazard, Plan, Target
from .questions import Questions
from .rates import Rates, Uncertainty

_NUMBERS_AT_ONCE = 4_000_000
_PAIRS = 2048
"""About so many pairs of a job and a node go through the steps together."""
_TELLING = 0.01
"""A capped step is reported once the nodes that have met one hold this much of a job's weight."""


class Mixture:
    """Some jobs of one kind. ``values`` is nodes × jobs × outputs, and ``mean`` their average."""

    def __init__(self, plan: Plan, hazard: Hazard, chosen: Ints) -> None:
        assert isinstance(plan.rates, MixedRates)
        self.plan, self.rates, self.hazard = plan, plan.rates, hazard
        asked = plan.asked.take(chosen)
        self.group, self.state = groups_of(plan.cohort)[asked.patient], asked.state
        self.nodes, self.ahead = self.rates.nodes(self.group[0]), plan.code(hazard, chosen)
        every, n = range(len(self.nodes.weight)), len(chosen)
        self.past, self.reached = None, np.zeros((len(every), n))
        if len(every) > 1 and (asked.s > 0).any():
            self.past = self._code_past(asked)
            at_landmark = self._block(self.past, every).mean.reshape(len(every), n, -1)
            self.reached = at_landmark[:, np.arange(n), asked.state].clip(0) * (asked.s > 0)
        # A state that cannot have been reached says nothing about the effects.
        weight = self.nodes.weight[:, None] * (self.reached + ~self.reached.any(axis=0))
        self.weight = weight / weight.sum(axis=0)
        block, readout = self._block(self.ahead, every), plan.target.readout
        self.values = (block.mean @ readout).reshape(len(every), n, -1)
        self.mean: Floats = np.einsum("nj,njo->jo", self.weight, self.values)
        order = np.argsort(cells := block.capped.reshape(self.weight.shape), axis=0)
        cells, weight = (np.take_along_axis(each, order, 0) for each in (cells, self.weight))
        self.capped = first_capped(hazard, cells[np.cumsum(weight * (cells >= 0), 0) >= _TELLING])

    def _code_past(self, asked: Questions) -> tuple[Patients, Jobs]:
        """Code the way from the start to each job's landmark."""
        past = replace(asked, s=0 * asked.s, times=asked.s.clip(0)[:, None])
        plan = replace(self.plan, asked=past, target=self.plan.target._replace(integrate=False))
        patients, jobs = plan.code(self.hazard, np.arange(len(asked.s)))
        return patients, jobs._replace(start=np.tile(self.rates.start, (len(asked.s), 1)))

    def _block(self, coded: tuple[Patients, Jobs], nodes: range) -> Block:
        """Take every job through the steps at each of some nodes."""
        (patients, jobs), n = coded, len(nodes)
        risk = np.exp(self.nodes.shift[nodes])[:, None] * patients.risk
        rows = np.arange(n)[:, None] * len(patients.risk) + jobs.patient
        patients = Patients._make(np.concatenate([each] * n) for each in patients)
        jobs = Jobs._make(np.concatenate([each] * n) for each in jobs)
        return Block(
            self.hazard.steps,
            patients._replace(risk=risk.reshape(patients.risk.shape)),
            jobs._replace(patient=rows.ravel()),
            self.plan.form,
        )

    def _derivatives(self, nodes: range) -> list[Floats]:
        """Return what some nodes add to the means' derivatives by log jumps, and by β."""
        errors, readout, weight = self.hazard.errors, self.plan.target.readout, self.weight[nodes]
        found = [
            np.einsum("ponj,nj->poj", part.reshape(*part.shape[:2], *weight.shape), weight)
            for part in self._block(self.ahead, nodes).influence(errors, readout)
        ]
        if self.past is not None:
            # The weights move as well, towards the nodes at which the landmark gets more likely.
            pull = ratio(weight, self.reached[nodes])[..., None] * (self.values[nodes] - self.mean)
            parts = self._block(self.past, nodes).influence(errors, np.eye(len(readout)))
            state = np.tile(self.state, len(nodes))
            for total, part in zip(found, parts, strict=True):
                own = part[:, state, np.arange(len(state))].reshape(len(part), *weight.shape)
                total += np.einsum("pnj,njo->poj", own, pull, optimize=True)
        return found

    def derivatives(self, weights: Floats | None = None) -> list[Floats]:
        """Return the means' derivatives by the baselines' log jumps, by β and by the effects.

        The columns are outputs × jobs or, with ``weights``, the outputs of the jobs' weighted sum.
        """
        steps, rates = self.hazard.steps, self.rates
        at_once = max(_NUMBERS_AT_ONCE // (self.mean.size * (len(steps.size) + 1)), 1)
        parts = map(self._derivatives, batches(len(self.weight), at_once))
        by_jump, by_coefficient = next(parts)
        for jumps, coefficients in parts:
            by_jump += jumps
            by_coefficient += coefficients
        by_term = np.tensordot(rates.acts[:, steps.transition].astype(float), by_jump, 1)
        if weights is not None:
            by_jump, by_coefficient = by_jump @ weights[:, None], by_coefficient @ weights[:, None]
        by_effect = np.zeros((rates.first_effect[-1], *by_jump.shape[1:]))
        job, term = np.nonzero(self.group >= 0)
        effect, own = rates.first_effect[term] + self.group[job, term], by_term[term, :, job]
        if weights is None:
            by_effect[effect, :, job] = own
        else:
            np.add.at(by_effect[..., 0], effect, own * weights[job, None])
        found = self.plan.by_slot(self.hazard, by_jump), by_coefficient, by_effect
        return [each.reshape(len(each), by_effect[0].size) for each in found]


def _task_size(plan: Plan, numbers_per_job: int) -> int:
    """Return how many jobs go together, having refused any that has too many nodes."""
    assert isinstance(plan.rates, MixedRates)
    patterns = np.unique(groups_of(plan.cohort).clip(None, 0), axis=0)
    nodes = max(len(plan.rates.nodes(pattern).weight) for pattern in patterns)
    by_node = plan.asked.times.shape[1] * plan.rates.structure.tmat.n_states
    refuse_if_large(f"Averaging over {nodes:,} nodes", 6 * nodes * by_node, "Ask for fewer times.")
    return max(min(_PAIRS // nodes, _NUMBERS_AT_ONCE // max(numbers_per_job, nodes * by_node)), 1)


def _n_terms(plan: Plan) -> int:
    assert isinstance(plan.rates, MixedRates)
    return plan.n_terms + plan.rates.errors.n_terms


def _solve_each(
    plan: Plan, hazard: Hazard, chosen: Ints
) -> tuple[Floats, Floats, Floats, Capped | None]:
    """Return jobs × times × outcomes of means and errors, bands' critical values, and any cap."""
    mixture, target = Mixture(plan, hazard, chosen), plan.target
    mean = mixture.mean.reshape(len(chosen), -1, target.readout.shape[1])
    se = critical = np.full(1, np.nan)
    if target.variance:
        terms = mixture.rates.error_terms(plan.errors, *mixture.derivatives())
        terms = terms.reshape(len(terms), *mean.shape[1:], len(chosen))
        se = np.sqrt(np.einsum("itrj,itrj->jtr", terms, terms))
        if target.band:
            by_job = [[band_quantile(own.T, target.band) for own in job] for job in terms.T]
            critical = np.array(by_job)[:, None]
    return mean, se, critical, mixture.capped


def each(
    rates: Rates, errors: Uncertainty, cohort: Cohort, asked: Questions, target: Target
) -> tuple[Estimates, Capped | None]:
    """Return jobs × times × outcomes of estimates, and the first capped step."""
    plan, (_, n_times) = Plan.of(rates, errors, cohort, asked, target), asked.times.shape
    shape = (len(plan.asked.s), n_times, target.readout.shape[1])
    per_time = _n_terms(plan) * shape[2] * target.variance
    at_once = max(2 * _NUMBERS_AT_ONCE // max(per_time, 1), 1)
    if n_times > max(at_once, MOST_BAND_TIMES if target.band else 0):
        return in_parts(partial(each, rates, errors, cohort), asked, target, at_once)
    refuse_if_large(f"A band at {n_times:,} times", 4 * per_time * n_times, "Ask for fewer times.")
    (mean, se), critical, capped = np.empty((2, *shape)), np.empty((shape[0], 1, shape[2])), []
    for jobs, found in plan.run(_solve_each, _task_size(plan, per_time * n_times), "Predicting"):
        mean[jobs], se[jobs], critical[jobs] = found[:3]
        capped += [found[3]] if found[3] else []
    estimates = Estimates(mean[plan.which], se[None, plan.which], critical=critical[plan.which])
    return estimates, min(capped, default=None)


def _solve_sum(
    plan: Plan, hazard: Hazard, chosen: Ints
) -> tuple[Floats, list[Floats], Capped | None]:
    mixture = Mixture(plan, hazard, chosen)
    return mixture.mean, mixture.derivatives(plan.weights[chosen]), mixture.capped


def with_mean(
    rates: Rates,
    errors: Uncertainty,
    cohort: Cohort,
    asked: Questions,
    target: Target,
    weights: Floats,
) -> tuple[Floats, Floats, Capped | None]:
    """Return the jobs' estimates, the error of their weighted sum as terms, and any capped step."""
    assert isinstance(rates, MixedRates)
    plan = Plan.of(rates, errors, cohort, asked, target, weights)
    shape = (asked.times.shape[1], target.readout.shape[1])
    outputs = shape[0] * shape[1]
    what = f"The errors at {outputs:,} times and states"
    refuse_if_large(what, 8 * outputs * _n_terms(plan), "Ask for fewer times.")
    values, capped = np.empty((len(plan.asked.s), outputs)), []
    sizes = len(rates.relative_errors), len(rates.beta), rates.first_effect[-1]
    totals = [np.zeros((size, outputs)) for size in sizes]
    size = _task_size(plan, plan.n_terms * outputs)
    for jobs, (mean, derivatives, cap) in plan.run(_solve_sum, size, "Averaging"):
        values[jobs] = mean
        totals = [total + own for total, own in zip(totals, derivatives, strict=True)]
        capped += [cap] if cap else []
    terms = rates.error_terms(errors, *totals).reshape(-1, *shape)
    return values[plan.which].reshape(-1, *shape), terms, min(capped, default=None)
