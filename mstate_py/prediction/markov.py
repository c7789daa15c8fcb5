"""Predictions from a Markov model: the product formula, with errors by the delta method."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..compute.parallel import batches
from ..core.arrays import Floats, Ints, root
from ..core.display import spread_rows
from ..core.errors import refuse_if_large
from ..core.intervals import MOST_BAND_TIMES, band_quantile
from ..probabilities.influence import Block
from ..probabilities.recursion import Options, Outcome, propagate
from ..probabilities.sampling import Capped
from .cohort import Cohort
from .estimates import Estimates
from .plan import Hazard, Plan, Target
from .questions import Questions
from .rates import Rates, Uncertainty

_NUMBERS_PER_TASK = 4_000_000
_FEW_STOPS = 40
_Found = tuple[Floats, Floats, Floats, Capped | None]
"""Jobs × times × outcomes of estimates and errors, bands' critical values, and a capped step."""


def each(
    rates: Rates, errors: Uncertainty, cohort: Cohort, asked: Questions, target: Target
) -> tuple[Estimates, Capped | None]:
    """Return jobs × times × outcomes of estimates, and the first capped step."""
    plan, (_, n_times) = Plan.of(rates, errors, cohort, asked, target), asked.times.shape
    shape = (len(plan.asked.s), n_times, target.readout.shape[1])
    if target.variance and (errors.influence is not None or target.band):
        at_once = max(4 * _NUMBERS_PER_TASK // (plan.n_terms * shape[2]), 1)
        if n_times > max(at_once, MOST_BAND_TIMES if target.band else 0):
            return in_parts(partial(each, rates, errors, cohort), asked, target, at_once)
        numbers = plan.n_terms * n_times * shape[2]
        refuse_if_large(f"A band at {n_times:,} times", 4 * numbers, "Ask for fewer times.")
        solve, size = _by_terms, min(_NUMBERS_PER_TASK // numbers, plan.block_size)
    elif plan.n_stops() > _FEW_STOPS * (1 if target.variance else max(shape[0] // 20, 1)):
        solve, size = _by_recursion, 500_000 // (plan.n_terms + 5 * n_times + 1)
    else:
        solve, size = _by_block, plan.block_size
    (mean, se), critical, capped = np.empty((2, *shape)), np.empty((shape[0], 1, shape[2])), []
    for jobs, found in plan.run(solve, size, "Predicting"):
        mean[jobs], se[jobs], critical[jobs] = found[:3]
        capped += [found[3]] if found[3] else []
    estimates = Estimates(mean[plan.which], se[None, plan.which], critical=critical[plan.which])
    return estimates, min(capped, default=None)


def in_parts(
    solve: Callable[[Questions, Target], tuple[Estimates, Capped | None]],
    asked: Questions,
    target: Target,
    size: int,
) -> tuple[Estimates, Capped | None]:
    """Take so many times at once, and the bands' critical values from evenly spread ones."""

    def at(times: range | Ints, target: Target) -> tuple[Estimates, Capped | None]:
        return solve(replace(asked, times=asked.times[:, times]), target)

    n_times = asked.times.shape[1]
    parts = [at(times, target._replace(band=None)) for times in batches(n_times, size)]
    value = np.concatenate([found.value for found, _ in parts], axis=1)
    se = np.concatenate([found.se for found, _ in parts], axis=1)
    spread = spread_rows(n_times, MOST_BAND_TIMES)
    critical = at(spread, target)[0].critical if target.band else None
    return Estimates(value, se[None], critical=critical), parts[-1][1]


def first_capped(hazard: Hazard, cells: Ints) -> Capped | None:
    """Return the earliest of some jobs' first capped steps."""
    if not (cells := cells[cells >= 0]).size:
        return None
    step, state = divmod(int(cells.min()), hazard.steps.n_states)
    return Capped(float(hazard.steps.time[step]), state)


def _found(hazard: Hazard, outcome: Block | Outcome, readout: Floats, variance: Floats) -> _Found:
    mean = outcome.mean[..., -len(readout) :] @ readout
    return mean, root(variance), np.full(1, np.nan), first_capped(hazard, outcome.capped)


def _by_recursion(plan: Plan, hazard: Hazard, chosen: Ints) -> _Found:
    """Take one job at a time forward, which is quicker where nearly every step has a stop."""
    (patients, jobs), readout = plan.code(hazard, chosen), plan.target.readout
    errors = hazard.errors if plan.target.variance else None
    outcome = propagate(hazard.steps, errors, jobs, Options(plan.form), patients, full=True)
    variance, n = np.full(1, np.nan), len(readout)
    if plan.target.variance:
        variance = (outcome.covariance[..., -n:, -n:] @ readout * readout).sum(axis=2)
    return _found(hazard, outcome, readout, variance)


def _by_block(plan: Plan, hazard: Hazard, chosen: Ints) -> _Found:
    block, readout = Block(hazard.steps, *plan.code(hazard, chosen), plan.form), plan.target.readout
    variance: Floats = np.full(1, np.nan)
    if plan.target.variance:
        variance = block.variances(hazard.errors, readout).T
        variance = variance.reshape(len(chosen), -1, readout.shape[1])
    return _found(hazard, block, readout, variance)


def _by_terms(plan: Plan, hazard: Hazard, chosen: Ints) -> _Found:
    """Split each error into independent terms, as robust errors and bands need."""
    block, target = Block(hazard.steps, *plan.code(hazard, chosen), plan.form), plan.target
    by_jump, by_coefficient = block.influence(hazard.errors, target.readout)
    terms = plan.errors.terms(plan.rates, plan.by_slot(hazard, by_jump), by_coefficient)
    terms = terms.reshape(len(terms), block.mean.shape[1], target.readout.shape[1], len(chosen))
    variance = np.einsum("itrj,itrj->jtr", terms, terms)
    mean, se, critical, capped = _found(hazard, block, target.readout, variance)
    if target.band:
        by_job = [[band_quantile(own.T, target.band) for own in job] for job in terms.T]
        critical = np.array(by_job)[:, None]
    return mean, se, critical, capped


def _summed(plan: Plan, hazard: Hazard, chosen: Ints) -> tuple[_Found, Floats, Floats]:
    block, readout = Block(hazard.steps, *plan.code(hazard, chosen), plan.form), plan.target.readout
    by_jump, by_coefficient = block.influence(hazard.errors, readout, plan.weights[chosen])
    found = _found(hazard, block, readout, np.zeros(1))
    return found, plan.by_slot(hazard, by_jump), by_coefficient


def with_mean(
    rates: Rates,
    errors: Uncertainty,
    cohort: Cohort,
    asked: Questions,
    target: Target,
    weights: Floats,
) -> tuple[Floats, Floats, Capped | None]:
    """Return the jobs' estimates, the error of their weighted sum, and the first capped step.

    The error is independent terms × times × outcomes. The terms mean the same for any cohort, so
    those of a difference are the difference of the terms.
    """
    plan = Plan.of(rates, errors, cohort, asked, target, weights)
    shape = (asked.times.shape[1], target.readout.shape[1])
    outputs = shape[0] * shape[1]
    refuse_if_large(
        f"The errors at {outputs:,} times and states",
        8 * outputs * plan.n_terms,
        "Ask for fewer times.",
    )
    values, capped = np.empty((len(plan.asked.s), *shape)), []
    by_slot = np.zeros((len(rates.relative_errors), outputs, 1))
    by_coefficient = np.zeros((len(errors.sigma), outputs, 1))
    size = min(_NUMBERS_PER_TASK // (8 * outputs * len(target.readout)), plan.block_size)
    for jobs, (found, slots, coefficients) in plan.run(_summed, size, "Averaging"):
        values[jobs] = found[0]
        by_slot += slots
        by_coefficient += coefficients
        capped += [found[3]] if found[3] else []
    terms = errors.terms(rates, by_slot, by_coefficient)
    return values[plan.which], terms.reshape(len(terms), *shape), min(capped, default=None)
