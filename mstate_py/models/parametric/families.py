"""The families of baseline hazard.

Each works on a scale of time taken from its events, so that no unit of time needs other starting
values, and turns its parameters θ into flexsurv's for the user.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from math import factorial
from typing import ClassVar, NamedTuple

import numpy as np

from ...core.arrays import Bools, Floats
from ...core.times import is_after

_SERIES = np.array([[1 / (factorial(n) * (n + m + 1)) for n in range(10)] for m in range(3)])


class Terms(NamedTuple):
    """A function at some times, its ``slope`` by θ, and the weighted sum of its Hessians."""

    value: Floats
    slope: Floats
    curvature: Floats


class Family(ABC):
    """A baseline. Its functions take ``features``, which are worked out once for given times."""

    name: ClassVar[str]
    needs_positive_times: ClassVar[bool] = False

    @property
    @abstractmethod
    def names(self) -> list[str]:
        """The names of the parameters."""

    @property
    def is_level(self) -> Bools:
        """Which of the reported parameters take up the log of a factor on the hazard."""
        return np.isin(self.names, ["rate", "scale", "gamma0"])

    @property
    def breaks(self) -> Floats:
        """The knots or cuts."""
        return np.zeros(0)

    @abstractmethod
    def constant(self, rate: float) -> Floats:
        """Return the θ of a constant hazard."""

    @abstractmethod
    def features(self, times: Floats) -> Floats:
        """Return what ``cumulative`` needs to know of some times."""

    def event_features(self, times: Floats) -> Floats:
        """Return what ``log_hazard`` needs to know of some times."""
        return self.features(times)

    @abstractmethod
    def cumulative(self, theta: Floats, features: Floats, weight: Floats) -> Terms:
        """Return the cumulative hazard, from an origin of the family's choosing."""

    @abstractmethod
    def log_hazard(self, theta: Floats, features: Floats, weight: Floats) -> Terms:
        """Return the logarithm of the hazard."""

    @abstractmethod
    def reported(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return flexsurv's parameters, and their derivatives by θ."""

    def curve(self, theta: Floats, times: Floats) -> Terms:
        """Return the cumulative hazard to predict with."""
        return self.cumulative(theta, self.features(times), np.zeros(len(times)))


@dataclass(frozen=True)
class Piecewise(Family):
    """A constant hazard exp(θ) up to and including each cut; zero in a piece without events."""

    cuts: Floats
    has_events: Bools

    name: ClassVar[str] = "piecewise"

    @property
    def names(self) -> list[str]:
        pieces = np.flatnonzero(self.has_events).tolist()
        return [f"rate{j + 1}" for j in pieces] if len(self.cuts) else ["rate"]

    @property
    def is_level(self) -> Bools:
        return np.ones(len(self.names), dtype=bool)

    @property
    def breaks(self) -> Floats:
        return self.cuts

    def constant(self, rate: float) -> Floats:
        return np.full(len(self.names), np.log(rate))

    def features(self, times: Floats) -> Floats:
        lower, upper = np.append(-np.inf, self.cuts), np.append(self.cuts, np.inf)
        return (np.clip(times[:, None], lower, upper) - np.append(0, self.cuts))[:, self.has_events]

    def event_features(self, times: Floats) -> Floats:
        piece = is_after(times[:, None], self.cuts).sum(axis=1)
        return (piece[:, None] == np.flatnonzero(self.has_events)).astype(float)

    def cumulative(self, theta: Floats, features: Floats, weight: Floats) -> Terms:
        slope = features * np.exp(theta)
        return Terms(slope.sum(axis=1), slope, np.diag(weight @ slope))

    def log_hazard(self, theta: Floats, features: Floats, weight: Floats) -> Terms:
        value = np.where(features.any(axis=1), features @ theta, -np.inf)
        return Terms(value, features, np.zeros((len(theta), len(theta))))

    def reported(self, theta: Floats) -> tuple[Floats, Floats]:
        return theta, np.eye(len(theta))


@dataclass(frozen=True)
class Weibull(Family):
    """The hazard exp(θ₁) u^(p - 1), where u is time over ``unit`` and the shape p is exp(θ₀)."""

    unit: float

    name: ClassVar[str] = "weibull"
    needs_positive_times: ClassVar[bool] = True

    @property
    def names(self) -> list[str]:
        return ["shape", "scale"]

    def constant(self, rate: float) -> Floats:
        return np.array([0, np.log(rate)])

    def features(self, times: Floats) -> Floats:
        return np.array([_log_time(times, self.unit), times > 0])

    def cumulative(self, theta: Floats, features: Floats, weight: Floats) -> Terms:
        power = np.exp(theta[0]) * features[0]
        value = self.unit * np.exp(theta[1] - theta[0] + power) * features[1]
        slope = np.column_stack([value * (power - 1), value])
        mixed, level = weight @ slope
        shape = weight @ (value * ((power - 1) ** 2 + power))
        return Terms(value, slope, np.array([[shape, mixed], [mixed, level]]))

    def log_hazard(self, theta: Floats, features: Floats, weight: Floats) -> Terms:
        power = np.exp(theta[0]) * features[0]
        slope = np.column_stack([power, np.ones(len(power))])
        return Terms(theta[1] + power - features[0], slope, np.diag([weight @ power, 0]))

    def reported(self, theta: Floats) -> tuple[Floats, Floats]:
        shape, log_unit = np.exp(theta[0]), np.log(self.unit)
        scale = theta[1] - theta[0] + (1 - shape) * log_unit
        return np.array([theta[0], scale]), np.array([[1, 0], [-1 - shape * log_unit, 1]])


@dataclass(frozen=True)
class Gompertz(Family):
    """The hazard exp(θ₁ + θ₀ u), where u is the time since ``origin``, over ``unit``."""

    origin: float
    unit: float

    name: ClassVar[str] = "gompertz"

    @property
    def names(self) -> list[str]:
        return ["shape", "rate"]

    def constant(self, rate: float) -> Floats:
        return np.array([0, np.log(rate)])

    def features(self, times: Floats) -> Floats:
        return (times - self.origin) / self.unit

    def cumulative(self, theta: Floats, features: Floats, weight: Floats) -> Terms:
        u, (zeroth, first, second) = features, _exponential_moments(theta[0] * features)
        size = self.unit * np.exp(theta[1]) * u
        slope = np.column_stack([size * u * first, size * zeroth])
        (mixed, level), shape = weight @ slope, weight @ (size * u * u * second)
        return Terms(slope[:, 1], slope, np.array([[shape, mixed], [mixed, level]]))

    def log_hazard(self, theta: Floats, features: Floats, weight: Floats) -> Terms:
        slope = np.column_stack([features, np.ones(len(features))])
        return Terms(slope @ theta, slope, np.zeros((2, 2)))

    def reported(self, theta: Floats) -> tuple[Floats, Floats]:
        slopes = np.array([[1 / self.unit, 0], [-self.origin / self.unit, 1]])
        return slopes @ theta, slopes


@dataclass(frozen=True)
class Spline(Family):
    """Royston and Parmar's: the log cumulative hazard is a natural cubic spline of log time.

    The first and last of the ``knots`` are its boundaries. θ holds the spline's value at the first
    knot and its rise to each next one, which stay well apart where the usual coefficients do not.
    """

    knots: Floats

    name: ClassVar[str] = "spline"
    needs_positive_times: ClassVar[bool] = True

    @property
    def names(self) -> list[str]:
        return [f"gamma{j}" for j in range(len(self.knots))]

    @property
    def breaks(self) -> Floats:
        return self.knots

    @property
    def _unit(self) -> float:
        return float(np.exp(np.log(self.knots).mean()))

    def constant(self, rate: float) -> Floats:
        return np.diff(np.log(rate * self.knots), prepend=0)

    @cached_property
    def _to_gamma(self) -> Floats:
        """The matrix that turns θ into the coefficients of ``_powers``."""
        return np.linalg.inv(np.diff(self._powers(self.knots, False).T, axis=0, prepend=0))

    def _basis(self, times: Floats, is_slope: bool) -> Floats:
        return self._to_gamma.T @ self._powers(times, is_slope)

    def _powers(self, times: Floats, is_slope: bool) -> Floats:
        """Return Royston and Parmar's basis, or its derivative by log time."""
        x, knots = _log_time(times, self._unit), np.log(self.knots / self._unit)
        past = np.maximum(x - knots[:, None], 0)
        powers = past * past * (3 if is_slope else past)
        share = ((knots[-1] - knots[1:-1]) / (knots[-1] - knots[0]))[:, None]
        line = [0 * x, 1 + 0 * x] if is_slope else [1 + 0 * x, x]
        return np.vstack([*line, powers[1:-1] - share * powers[0] - (1 - share) * powers[-1]])

    def features(self, times: Floats) -> Floats:
        return self._basis(times, False) * (times > 0)

    def event_features(self, times: Floats) -> Floats:
        return np.array([self._basis(times, False), self._basis(times, True) / times])

    def cumulative(self, theta: Floats, features: Floats, weight: Floats) -> Terms:
        slope = features * np.exp(theta @ features)
        return Terms(slope[0], slope.T, (slope * weight) @ features.T)

    def log_hazard(self, theta: Floats, features: Floats, weight: Floats) -> Terms:
        log_cumulative, growth = theta @ features
        relative = features[1] / growth
        curvature = -(relative * weight) @ relative.T
        return Terms(log_cumulative + np.log(growth), (features[0] + relative).T, curvature)

    def reported(self, theta: Floats) -> tuple[Floats, Floats]:
        slopes = self._to_gamma.copy()
        slopes[0] -= np.log(self._unit) * slopes[1]
        return slopes @ theta, slopes

    def curve(self, theta: Floats, times: Floats) -> Terms:
        """One that falls before its first knot would be infinite at 0, and is held level there."""
        rises = self._to_gamma[1] @ theta > 0
        return super().curve(theta, times if rises else np.maximum(times, self.knots[0]))

    def barrier(self, theta: Floats) -> tuple[float, Floats, Floats]:
        """Return the mean log of the spline's slope, with its score and information."""
        slopes = self._basis(self._times_between_knots(20), True)
        growth = theta @ slopes
        relative = slopes / growth
        return np.log(growth).mean(), relative.mean(axis=1), relative @ relative.T / len(growth)

    def _times_between_knots(self, n: int) -> Floats:
        return np.geomspace(self.knots[:-1], self.knots[1:], n).T.ravel()

    def negative_span(self, theta: Floats) -> tuple[float, float] | None:
        """Return the first and last times at which the hazard is negative, if it ever is."""
        times = self._times_between_knots(200)
        is_negative = theta @ self._basis(times, True) < 0
        times[[0, -1]] = 0, np.inf
        return (times[is_negative][0], times[is_negative][-1]) if is_negative.any() else None


def _log_time(times: Floats, unit: float) -> Floats:
    """Return log(time / unit), or zero for a time that is not positive."""
    return np.log(np.where(times > 0, times / unit, 1))


def _exponential_moments(z: Floats) -> Floats:
    """Return the integrals of exp(z v) times 1, v and v², for v from 0 to 1."""
    is_small = np.abs(z) < 0.1
    large, moments = np.where(is_small, 1, z), np.empty((3, len(z)))
    moments[0], grown = np.expm1(large) / large, np.exp(large)
    for power in (1, 2):
        moments[power] = (grown - power * moments[power - 1]) / large
    moments[:, is_small] = _SERIES @ np.vander(z[is_small], _SERIES.shape[1], increasing=True).T
    return moments
