"""Weighted logistic regressions of the outcome on the log odds that were predicted."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats
from ..formulas.bases import ns
from ..formulas.values import Learnt
from .scores import Cases, Score, ranks

SUREST = 1e-6
"""A prediction nearer than this to 0 or 1 is moved to that distance, to have log odds."""
_MOST_STEPS = 40
_POINTS = 50
_LEAST_GAP = 0.1
"""The share of their whole span by which two knots must differ."""
_KNOTS = ((0.05, 0.35, 0.65, 0.95), (0.1, 0.5, 0.9))


def log_odds(risk: Floats) -> Floats:
    risk = np.clip(risk, SUREST, 1 - SUREST)
    return np.log(risk / (1 - risk))


def chance(odds: Floats) -> Floats:
    """Turn log odds into probabilities."""
    return 0.5 + 0.5 * np.tanh(odds / 2)


def _maximise(x: Floats, y: Floats, weight: Floats, offset: Floats) -> tuple[Floats, Floats] | None:
    """Return the coefficients and their inverse information, if they are finite and unique."""

    def deviance(beta: Floats) -> float:
        odds = beta @ x + offset
        return float(weight @ (np.logaddexp(0, odds) - y * odds))

    beta = np.zeros(len(x))
    least = deviance(beta)
    for _ in range(_MOST_STEPS):
        fitted = chance(beta @ x + offset)
        information = (x * (weight * fitted * (1 - fitted))) @ x.T
        sizes = np.linalg.eigvalsh(information)
        if not sizes[0] > 1e-13 * max(sizes[-1], 1):
            return None
        inverse = np.linalg.inv(information)
        step = inverse @ (x @ (weight * (y - fitted)))
        if np.abs(step).max() < 1e-8 * (1 + np.abs(beta).max()):
            return beta + step, inverse
        while (reached := deviance(beta + step)) > least + 1e-12:
            step /= 2
        beta, least = beta + step, reached
    return None


def _regress(cases: Cases, columns: list[Floats], offset: Floats | None = None) -> list[Score]:
    """Return the intercept and each column's coefficient."""
    x, seen = np.array([np.ones(len(cases.risk)), *columns]), cases.known > 0
    offset = np.zeros(len(seen)) if offset is None else offset
    y = cases.outcome[seen].astype(float)
    fit = (
        _maximise(x[:, seen], y, cases.known[seen], offset[seen]) if 0 < y.sum() < len(y) else None
    )
    if fit is None:
        return [Score.unknown(cases)] * len(x)
    beta, inverse = fit
    influence = inverse @ x * (cases.known * (cases.outcome - chance(beta @ x + offset)))
    return [Score(float(value), each, each) for value, each in zip(beta, influence, strict=True)]


def intercept(cases: Cases) -> Score:
    """What must be added to all log odds for the mean risk to be right."""
    return _regress(cases, [], log_odds(cases.risk))[0]


def slope(cases: Cases) -> Score:
    """What the log odds must be multiplied by, given a free intercept."""
    odds = log_odds(cases.risk)
    return _regress(cases, [odds - odds.mean()])[1]


def _quantiles(cases: Cases, shares: tuple[float, ...]) -> Floats:
    order = np.argsort(cases.risk)
    places = np.searchsorted(np.cumsum(cases.share[order]), np.array(shares) - 1e-9)
    return cases.risk[order[places]]


@dataclass(frozen=True)
class Curve:
    """A natural spline in the log odds, or with no ``knots`` a line, to be read at ``risks``."""

    centre: float
    knots: Floats
    risks: Floats

    @classmethod
    def of(cls, cases: Cases) -> "Curve":
        """Take four knots, or fewer if the predictions lie in a few heaps or give no finite fit."""
        low, middle, high = _quantiles(cases, (0.01, 0.5, 0.99))
        centre, n_distinct = float(log_odds(middle)), ranks(cases.risk).max() + 1
        risks = np.linspace(low, high, _POINTS if ranks(np.array([low, high])).any() else 1)
        for shares in _KNOTS:
            knots = _quantiles(cases, shares).clip(SUREST, 1 - SUREST)
            curve = cls(centre, log_odds(knots) - centre, risks)
            are_apart = np.diff(curve.knots).min() > _LEAST_GAP * np.ptp(curve.knots)
            if (
                n_distinct > 2 * len(knots)
                and are_apart
                and np.isfinite(curve.coefficients(cases)[0].value)
            ):
                return curve
        return cls(centre, np.zeros(0), risks)

    def columns(self, risk: Floats) -> list[Floats]:
        odds = log_odds(risk) - self.centre
        if not len(self.knots):
            return [odds] if len(self.risks) > 1 else []
        learnt = Learnt(knots=self.knots[1:-1].tolist(), ends=self.knots[[0, -1]].tolist())
        return list(ns(learnt, odds).T)

    def coefficients(self, cases: Cases) -> list[Score]:
        return _regress(cases, self.columns(cases.risk))

    @property
    def basis(self) -> Floats:
        """Coefficients × the risks at which the curve is read."""
        return np.array([np.ones(len(self.risks)), *self.columns(self.risks)])
