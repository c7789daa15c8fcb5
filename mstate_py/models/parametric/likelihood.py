"""The full likelihood of proportional hazards, with late entry, and its derivatives."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints, ratio
from ...core.tables import Subjects
from ...cox.likelihood import Evaluation
from .families import Family


@dataclass(frozen=True)
class Stays:
    """The rows of one transition and stratum, with their times on the model's clock.

    ``x`` has a row for each coefficient in ``columns``, centred. ``events`` lists the rows that end
    in one, and ``unit`` is each row's cluster or subject.
    """

    transition: int
    stratum: int
    label: str
    subjects: Subjects
    patient: Ints
    start: Floats
    stop: Floats
    events: Ints
    weight: Floats
    offset: Floats
    x: Floats
    columns: Ints
    unit: Ints

    def linear_predictor(self, beta: Floats) -> Floats:
        return beta[self.columns] @ self.x + self.offset


class _Pieces(NamedTuple):
    """A log likelihood; by row, the ``expected`` events, and the slopes by θ of these and of the
    events' log hazards; and the information on θ."""

    loglik: float
    expected: Floats
    expected_slope: Floats
    event_slope: Floats
    information: Floats


class Part:
    """The likelihood of some stays, whose baseline has the ``parameters`` at these positions."""

    def __init__(self, stays: Stays, family: Family, parameters: Ints) -> None:
        self.stays, self.family, self.parameters = stays, family, parameters
        self.positions = np.append(parameters, stays.columns)
        self._late = (
            np.flatnonzero(stays.start != 0) if family.needs_positive_times else slice(None)
        )
        self._at_start = family.features(stays.start[self._late])
        self._at_stop = family.features(stays.stop)
        self._at_events = family.event_features(stays.stop[stays.events])
        self._event_weight = stays.weight[stays.events]

    def _pieces(self, beta: Floats) -> _Pieces:
        stays, family, theta = self.stays, self.family, beta[self.parameters]
        eta = stays.linear_predictor(beta)
        risk = stays.weight * np.exp(eta)
        stop = family.cumulative(theta, self._at_stop, risk)
        start = family.cumulative(theta, self._at_start, risk[self._late])
        events = family.log_hazard(theta, self._at_events, self._event_weight)
        expected, slope = stop.value.copy(), stop.slope.copy(order="K")
        expected[self._late] -= start.value
        slope[self._late] -= start.slope
        return _Pieces(
            loglik=float(self._event_weight @ (events.value + eta[stays.events]) - risk @ expected),
            expected=risk * expected,
            expected_slope=risk[:, None] * slope,
            event_slope=self._event_weight[:, None] * events.slope,
            information=stop.curvature - start.curvature - events.curvature,
        )

    def derivatives(self, beta: Floats) -> tuple[float, Floats, Floats]:
        """Return the log likelihood, and its score and information at ``positions``."""
        pieces, x = self._pieces(beta), self.stays.x
        by_theta = pieces.event_slope.sum(axis=0) - pieces.expected_slope.sum(axis=0)
        by_effect = x[:, self.stays.events] @ self._event_weight - x @ pieces.expected
        mixed = x @ pieces.expected_slope
        information = np.block(
            [[pieces.information, mixed.T], [mixed, (x * pieces.expected) @ x.T]]
        )
        return pieces.loglik, np.append(by_theta, by_effect), information

    def scores(self, beta: Floats) -> Floats:
        """Return ``positions`` × rows of each row's weighted score."""
        pieces, events = self._pieces(beta), self.stays.events
        by_theta, residual = -pieces.expected_slope, -pieces.expected
        by_theta[events] += pieces.event_slope
        residual[events] += self._event_weight
        return np.vstack([by_theta.T, self.stays.x * residual])


def derivatives(parts: Sequence[Part], beta: Floats) -> tuple[float, Floats, Floats]:
    """Return the log likelihood of all parts, its score and its information."""
    loglik, score, information = 0.0, np.zeros(len(beta)), np.zeros((len(beta), len(beta)))
    for part in parts:
        with np.errstate(all="ignore"):
            own = part.derivatives(beta)
            loglik += own[0]
            score[part.positions] += own[1]
            information[np.ix_(part.positions, part.positions)] += own[2]
    return loglik, score, information


def climbable(loglik: float, score: Floats, information: Floats) -> Evaluation:
    """Where the likelihood is not concave, turn its curvature over, so that a step climbs."""
    if np.isfinite(loglik) and np.isfinite(information).all():
        size = np.sqrt(np.abs(information.diagonal()))
        sizes = np.outer(size, size)
        curvatures, axes = np.linalg.eigh(ratio(information, sizes))
        if curvatures[0] < -1e-12:
            information = (axes * np.abs(curvatures)) @ axes.T * sizes
    return Evaluation(loglik, score, information, information.diagonal().copy())


def unit_scores(parts: Sequence[Part], beta: Floats) -> Floats:
    """Return parameters × units of summed scores."""
    n_units = max(int(part.stays.unit.max()) for part in parts) + 1
    scores = np.zeros((len(beta), n_units))
    for part in parts:
        for position, own in zip(part.positions, part.scores(beta), strict=True):
            scores[position] += np.bincount(part.stays.unit, own, n_units)
    return scores
