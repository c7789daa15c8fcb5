"""Regression models for being free of any event, among those in the Fine-Gray risk set."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Bools, Floats, root
from ...core.errors import refuse_if_large
from ...cox.likelihood import Evaluation
from ...cox.newton import Solution, maximise
from ...cox.residuals import sandwich
from .cells import Cells

LINKS = ("log", "logit", "cloglog")
_NEGLIGIBLE = 1e-7


def inverse_link(eta: Floats, link: str) -> Floats:
    """Return r. The paper's cloglog link is log(-log r)."""
    with np.errstate(over="ignore"):
        if link == "logit":
            return 1 / (1 + np.exp(-eta))
        return np.exp(eta) if link == "log" else np.exp(-np.exp(eta))


@dataclass(frozen=True)
class PerTime:
    """A Poisson fit at each event time: times × coefficients, the intercept first.

    A coefficient is not ``known`` where its level has left the risk set, or nobody in it is free.
    """

    gamma: Floats
    se: Floats
    known: Bools

    def fitted(self, x: Floats) -> Floats:
        r = inverse_link(self.gamma[:, 0] + x @ self.gamma[:, 1:].T, "log")
        return np.where(r < _NEGLIGIBLE, 0.0, r)

    @classmethod
    def of(cls, cells: Cells, x: Floats) -> "PerTime":
        """Take Newton steps for all times at once, on standardised columns."""
        centre, spread = x.mean(axis=0), x.std(axis=0) + (x.std(axis=0) == 0)
        design = np.column_stack([np.ones(len(x)), (x - centre) / spread])
        (n, p), extended, free = design.shape, cells.extended.T, cells.free.T
        refuse_if_large("The Poisson fits", (n + 4 * len(free)) * p * p, "Use fewer covariates.")
        squares = (design[:, :, None] * design[:, None]).reshape(n, -1)

        def products(weights: Floats) -> Floats:
            return (weights @ squares).reshape(-1, p, p)

        gamma, active = np.zeros((len(free), p)), np.arange(len(free))
        gamma[:, 0] = np.log(free.sum(axis=1) / extended.sum(axis=1))
        for _ in range(200):
            mean = extended[active] * np.exp(np.minimum(gamma[active] @ design.T, 30))
            score = (free[active] - mean) @ design
            step = np.einsum(
                "tij,tj->ti", np.linalg.pinv(products(mean), 1e-14, hermitian=True), score
            )
            reach = np.abs(step @ design.T * (extended[active] > 0)).max(axis=1)
            gamma[active] += step / np.maximum(reach / 2, 1)[:, None]
            if not (active := active[(step * score).sum(axis=1) > 1e-10]).size:
                break
        r = np.exp(np.minimum(gamma @ design.T, 30))
        information = products(extended * r * (r > _NEGLIGIBLE))
        inverse = np.linalg.pinv(information, 1e-11, hermitian=True)
        spread_of_score = products(free * (1 - r) ** 2 + cells.carried_squares.T * r**2)
        back = np.diag(np.append(1, 1 / spread))
        back[0, 1:] = -centre / spread
        variance = np.einsum("ij,tjk,ik->ti", back, inverse @ spread_of_score @ inverse, back)
        # A coefficient is estimable if it lies in the row space of the information.
        known = np.abs(back @ inverse @ information - back).max(axis=2) < 1e-6 * np.abs(back).max(
            axis=1
        )
        return cls(gamma @ back.T, root(variance), known)


@dataclass(frozen=True)
class Pooled:
    """One model over all event times: link(r) = γ₀(t) + γ'x + the terms x × f(t)."""

    link: str
    baseline: Floats
    basis: Floats
    solution: Solution
    variance: Floats

    def fitted(self, x: Floats) -> Floats:
        return inverse_link(_design(self.baseline, self.basis, x) @ self.solution.beta, self.link)

    @classmethod
    def of(cls, cells: Cells, x: Floats, baseline: Floats, basis: Floats, link: str) -> "Pooled":
        """Fit as if the risk sets were independent; then let the sandwich allow for subjects."""
        refuse_if_large(
            "The pooled model",
            3 * cells.free.size * (baseline.shape[1] + x.shape[1]),
            "Round the covariates.",
        )
        design = _design(baseline, basis, x)
        rows, free, carried = design.reshape(-1, design.shape[2]), cells.free, cells.carried

        def evaluate(gamma: Floats) -> Evaluation:
            with np.errstate(all="ignore"):
                if_free, if_not = _contributions(design @ gamma, link)
                loglik, score, curvature = (free * if_free + carried * if_not).reshape(3, -1)
                information = (rows.T * curvature) @ rows
            return Evaluation(loglik.sum(), score @ rows, information, information.diagonal())

        solution = maximise(evaluate, np.zeros(rows.shape[1]), cells.extended.sum())
        if_free, if_not = _contributions(design @ solution.beta, link)
        scores = np.zeros((rows.shape[1], len(cells.pattern)))
        at_exit = (cells.pattern, cells.n_free)
        for j, score in enumerate(scores):
            while_free, afterwards = (
                np.pad(np.cumsum(slope * design[..., j], axis=1), ((0, 0), (1, 0)))
                for slope in (if_free[1], if_not[1] * cells.uncensored)
            )
            score += while_free[at_exit] + cells.later_weight * (
                afterwards[cells.pattern, -1] - afterwards[at_exit]
            )
        return cls(link, baseline, basis, solution, sandwich(solution.variance, scores))


def _design(baseline: Floats, basis: Floats, x: Floats) -> Floats:
    """Return patterns × times × coefficients. The last columns of x are multiplied by ``basis``."""
    fixed, shape = x.shape[1] - basis.shape[1], (len(x), len(baseline))
    parts = (baseline[None], x[:, None, :fixed], x[:, None, fixed:] * basis)
    return np.concatenate(
        [np.broadcast_to(part, (*shape, part.shape[2])) for part in parts], axis=2
    )


def _contributions(eta: Floats, link: str) -> tuple[Floats, Floats]:
    """Return the log likelihood, its slope and minus its curvature: if free, and if not.

    The log link takes the outcome to be Poisson, so that r may exceed 1.
    """
    r = inverse_link(eta, link)
    if link == "log":
        return np.array([eta - r, 1 - r, r]), np.array([-r, -r, r])
    if link == "logit":
        return np.array([-np.logaddexp(0, -eta), 1 - r, r * (1 - r)]), np.array(
            [-np.logaddexp(0, eta), -r, r * (1 - r)]
        )
    u = np.exp(np.clip(eta, -200, 200))
    h = u * r / -np.expm1(-u)
    return np.array([-u, -u, u]), np.array([np.log(-np.expm1(-u)), h, h * (u + h - 1)])
