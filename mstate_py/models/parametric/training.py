"""Fitting parametric hazards to coded long data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...compute.orders import codes_as_met, group_rows
from ...core.arrays import Floats, Ints, ratio
from ...core.errors import MstateError, count, listing, refuse_if_large, warn
from ...core.tables import Subjects
from ...core.weights import are_sampling_weights
from ...cox.likelihood import Evaluation
from ...cox.newton import Solution, maximise
from ...cox.residuals import sandwich
from ...prediction.structure import Structure
from ..multistate.coding import Coded
from .choices import Choice, simpler
from .families import Family, Piecewise, Spline, Weibull
from .likelihood import Part, Stays, climbable, derivatives, unit_scores
from .rates import Key, ParametricRates, baseline_label, parameters_of

MOST_PARAMETERS = 2000
_ITERATIONS = 200
_LEAST_SHAPE = 1e-3
_BARRIER = 0.01


@dataclass(frozen=True)
class Estimate:
    """The maximum, any robust variance, and each transition's log likelihood."""

    rates: ParametricRates
    solution: Solution
    robust: Floats | None
    logliks: Floats


@dataclass(frozen=True)
class Training:
    """The ``stays`` of each transition and stratum that has events, and how to fit them."""

    structure: Structure
    stays: dict[Key, Stays]
    centre: Floats
    choices: Sequence[Choice]
    is_sampled: bool
    is_robust: bool

    @classmethod
    def of(cls, coded: Coded, choices: Sequence[Choice], robust: bool | None) -> "Training":
        structure = replace(coded.structure, form="exponential")
        is_sampled = are_sampling_weights(coded.follow.weight, robust)
        is_robust = (coded.clusters is not None or is_sampled) if robust is None else robust
        unit = codes_as_met(coded.history.subject) if coded.clusters is None else coded.clusters
        if is_robust and not np.ptp(unit[np.concatenate(coded.rows)]):
            raise MstateError(
                "All rows are in one cluster, which gives no robust variance. cluster must name a "
                "column that tells independent subjects or centres apart."
            )
        centre = _centre(coded)
        stays = {
            key: _stays(coded, key, rows, centre, unit) for key, rows in _groups(coded).items()
        }
        return cls(structure, stays, centre, choices, is_sampled, is_robust)

    def families(self, pooled: int = 1) -> dict[Key, Family]:
        """Make each baseline's family. Its knots or cuts are means over ``pooled`` events."""
        found = {}
        for key, stays in self.stays.items():
            counts = np.ones(len(stays.events)) if self.is_sampled else stays.weight[stays.events]
            found[key] = self.choices[key[0]].family(stays, counts, pooled)
        return found

    def parts(self, families: dict[Key, Family]) -> tuple[list[Part], Floats]:
        """Return the parts of the likelihood, and the parameters of constant, crude hazards."""
        places, start = parameters_of(families, len(self.centre)), [0 * self.centre]
        for key, stays in self.stays.items():
            exposure = (stays.weight * np.exp(stays.offset)) @ (stays.stop - stays.start)
            if exposure == 0:
                raise MstateError(f"No time is spent at risk of {stays.label}, so it has no rate.")
            start.append(families[key].constant(stays.weight[stays.events].sum() / exposure))
        if (size := sum(map(len, start))) > MOST_PARAMETERS:
            raise MstateError(
                f"The model has {size:,} parameters; the limit is {MOST_PARAMETERS:,}. Use fewer "
                "strata, cuts or terms."
            )
        parts = [Part(stays, families[key], places[key]) for key, stays in self.stays.items()]
        return parts, np.concatenate(start)

    def fit(self, pooled: int = 1) -> Estimate:
        """Maximise the likelihood, and name whatever cannot be trusted."""
        families = self.families(pooled)
        parts, start = self.parts(families)
        solution = _maximum(
            parts, _start_for_splines(parts, start, len(self.centre)), len(self.centre)
        )
        _require_baselines(parts, solution)
        beta, robust = solution.beta, None
        if self.is_robust:
            n_units = max(stays.unit.max() for stays in self.stays.values())
            refuse_if_large("The robust variance", len(beta) * n_units, "Fit fewer parameters.")
            robust = sandwich(solution.variance, unit_scores(parts, beta))
        transitions = [part.stays.transition for part in parts]
        own = [part.derivatives(beta)[0] for part in parts]
        logliks = np.bincount(transitions, own, len(self.choices)).astype(float)
        rates = ParametricRates(self.structure, beta, centre=self.centre, families=families)
        for line in doubts(rates):
            warn(line)
        return Estimate(rates, solution, robust, logliks)


def doubts(rates: ParametricRates) -> list[str]:
    """Say where a fitted hazard is negative, or zero for want of events."""
    lines = []
    for key, family in rates.families.items():
        label, theta = baseline_label(rates.structure, key), rates.beta[rates.parameters[key]]
        if isinstance(family, Spline) and (span := family.negative_span(theta)):
            lines.append(
                f"The spline hazard of {label} is negative between {span[0]:.3g} and "
                f"{span[1]:.3g}, where predictions take it to be zero. Its likelihood and AIC are "
                "too good. Use fewer knots, or another baseline."
            )
        if isinstance(family, Piecewise) and not family.has_events.all():
            ends = [0, *family.cuts, np.inf]
            empty = (f"{ends[j]:g} to {ends[j + 1]:g}" for j in np.flatnonzero(~family.has_events))
            lines.append(
                f"{label} has no events from {listing(empty, quote=False)}, so its hazard is zero "
                "there, with no error. Use fewer cuts."
            )
    return lines


def _groups(coded: Coded) -> dict[Key, Ints]:
    """Return the rows of each transition and stratum that has events."""
    stratum, n_strata = coded.follow.stratum, len(coded.structure.strata)
    found: dict[Key, Ints] = {}
    for k, rows in enumerate(coded.rows):
        if stratum is None:
            found[k, 0] = rows
        else:
            found |= {
                (k, q): rows[own] for q, own in enumerate(group_rows(stratum[rows], n_strata))
            }
    return {key: rows for key, rows in found.items() if coded.follow.event[rows].any()}


def _centre(coded: Coded) -> Floats:
    """Return the mean of each coefficient's covariate, over the time at risk."""
    history, structure = coded.history, coded.structure
    totals, sizes = np.zeros((2, len(structure.coefficients)))
    for rows, own in zip(coded.rows, structure.acting_on, strict=True):
        exposure = coded.follow.weights(rows) * (history.stop[rows] - history.start[rows])
        totals[own] += [coded.values[j][rows] @ exposure for j in structure.column_of[own]]
        sizes[own] += exposure.sum()
    return ratio(totals, sizes)


def _stays(coded: Coded, key: Key, rows: Ints, centre: Floats, unit: Ints) -> Stays:
    follow, own = coded.follow, coded.structure.acting_on[key[0]]
    assert follow.start is not None
    x = np.reshape([coded.values[j][rows] for j in coded.structure.column_of[own]], (-1, len(rows)))
    return Stays(
        transition=key[0],
        stratum=key[1],
        label=baseline_label(coded.structure, key),
        subjects=Subjects(Subjects.of(coded.history.data).labels.take(rows)),
        patient=coded.history.subject[rows],
        start=np.append(follow.grid, 0)[follow.start[rows]],
        stop=follow.grid[follow.stop[rows]],
        events=np.flatnonzero(follow.event[rows]),
        weight=follow.weights(rows),
        offset=np.zeros(len(rows)) if follow.offset is None else follow.offset[rows],
        x=x - centre[own, None],
        columns=own,
        unit=unit[rows],
    )


def _start_for_splines(parts: Sequence[Part], start: Floats, p: int) -> Floats:
    """Approach the maximum among positive hazards.

    With late entry a spline's likelihood can have other, false maxima, where a negative hazard
    counts as a gain.
    """
    if any(isinstance(part.family, Spline) and part.stays.start.any() for part in parts):
        return _maximum(parts, start, p, _BARRIER).beta
    return start


def _maximum(parts: Sequence[Part], start: Floats, p: int, barrier: float = 0) -> Solution:
    """Climb with the baselines' parameters first, so that only coefficients count as aliased."""
    order, back = np.roll(np.arange(len(start)), -p), np.roll(np.arange(len(start)), p)

    def evaluate(beta: Floats) -> Evaluation:
        loglik, score, information = derivatives(parts, beta[back])
        for part in parts:
            if barrier and isinstance(part.family, Spline):
                own, events = part.parameters, part.stays.weight[part.stays.events].sum()
                with np.errstate(all="ignore"):
                    value, slope, curvature = part.family.barrier(beta[back][own])
                loglik += barrier * events * value
                score[own] += barrier * events * slope
                information[np.ix_(own, own)] += barrier * events * curvature
        return climbable(loglik, score[order], information[np.ix_(order, order)])

    events = sum(part.stays.weight[part.stays.events].sum() for part in parts)
    found = maximise(evaluate, start[order], events, _ITERATIONS)
    return replace(
        found,
        beta=found.beta[back],
        active=found.active[back],
        variance=found.variance[np.ix_(back, back)],
        infinite=found.infinite[back],
    )


def _require_baselines(parts: Sequence[Part], solution: Solution) -> None:
    """Refuse a baseline that the data do not determine."""
    gain = np.zeros(len(solution.beta))
    if not solution.converged:
        score = derivatives(parts, solution.beta)[1]
        gain = score * (solution.variance @ score)
    for part in parts:
        stays, own = part.stays, part.parameters
        if isinstance(part.family, Weibull) and solution.beta[own[0]] < np.log(_LEAST_SHAPE):
            raise MstateError(
                f"The hazard of {stays.label} falls faster than any Weibull hazard, so the shape "
                f"runs to 0. {simpler(stays)}"
            )
        if isinstance(part.family, Piecewise):
            continue
        # With late entry, a spline can likewise flatten out while its level runs to infinity.
        is_flat = (
            isinstance(part.family, Spline) and np.abs(solution.beta[own[1:]]).max() < _LEAST_SHAPE
        )
        # A baseline's level follows a coefficient to infinity; its shape has no such excuse.
        is_lost = solution.infinite[own] & ~part.family.is_level
        is_climbing = gain[part.positions].sum() > 1e-4
        if is_flat or is_climbing or is_lost.any() or not solution.active[own].all():
            raise MstateError(
                f"The {part.family.name} baseline of {stays.label} cannot be determined from its "
                f"{count(len(stays.events), 'event')}. {simpler(stays)}"
            )
