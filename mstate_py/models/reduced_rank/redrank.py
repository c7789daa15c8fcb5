"""Reduced-rank proportional hazards (Fiocco, Putter and van Houwelingen 2005)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...core.aliases import Data
from ...core.arguments import public
from ...core.arrays import Floats, Ints, ratio
from ...core.display import Report, Result
from ...core.errors import MstateError, collect_warnings, count, warn, whole_number
from ...core.tables import as_frame, column
from ...core.times import read_time
from ...cox.likelihood import Evaluation, Likelihood
from ...cox.newton import Solution, maximise
from ...formulas.design import Design
from ...formulas.sample import LeftOut
from ...formulas.syntax import Formula, parse_formula, parse_terms, quote
from ...states.matrix import TransitionMatrix
from ...states.msdata import tmat_of
from ..multistate.model import MsCox
from ..multistate.mscox import mscox

_CLOCKS = {None: "forward", "Surv(Tstart, Tstop, status)": "forward", "Surv(time, status)": "reset"}
_MOST_ROUNDS = 2_000


@dataclass(frozen=True, repr=False, eq=False)
class ReducedRankFit(Result):
    """Effects of limited rank, ``beta = alpha @ gamma``; the result of ``redrank``.

    Attributes
    ----------
    alpha : DataFrame
        How covariates make up each prognostic score. The columns are orthonormal.
    gamma : DataFrame
        The effect of each score on each transition.
    beta : DataFrame
        The effects, by transition, of the covariates of reduced rank.
    beta_full : Series
        The coefficients of the terms in ``full``.
    loglik, df, niter

    Examples
    --------
    >>> prothr = ms.datasets.load("prothr").query("Tstop > Tstart")
    >>> ms.redrank("treat + I(id %% 2)", data=prothr, R=1).df
    5
    """

    alpha: pd.DataFrame
    gamma: pd.DataFrame
    beta: pd.DataFrame
    beta_full: pd.Series
    loglik: float
    df: int
    niter: int
    _design: Design
    _left_out: LeftOut

    def scores(self, patients: Data) -> pd.DataFrame:
        """Return the prognostic scores of some rows; R's ``alphaX``."""
        frame = as_frame(patients, "patients")
        scores = self._design.matrix(self._design.scope(frame)) @ self.alpha.to_numpy()
        return pd.DataFrame(scores, frame.index, self.alpha.columns)

    def to_frame(self) -> pd.DataFrame:
        """Return transition, term and coef."""
        table = self.beta.unstack().rename("coef").reset_index()
        others = self.beta_full.reset_index().assign(transition="all")
        return pd.concat([table, others], ignore_index=True) if len(others) else table

    def _report(self) -> Report:
        title = (
            f"Rank {len(self.gamma)} model: log likelihood {self.loglik:.3f} on {self.df} df, "
            f"{count(self.niter, 'round')}"
        )
        report: Report = [title, *self._left_out.lines(), "", "Scores (alpha)", self.alpha]
        report += ["", "Their effects (gamma)", self.gamma.T, "", "Effects (beta)", self.beta.T]
        if len(self.beta_full):
            report += ["", "Other terms", self.beta_full.to_frame()]
        return report


@public
def redrank(
    redrank: str,
    full: str | Data = "1",
    data: Data | None = None,
    R: int = 1,
    strata: str | None = None,
    Gamma_start: ArrayLike | None = None,
    method: str = "efron",
    eps: float = 1e-5,
    print_level: int = 0,
    *,
    trans: TransitionMatrix | None = None,
) -> ReducedRankFit:
    """Let the covariates act on all transitions through only ``R`` prognostic scores.

    Parameters
    ----------
    redrank : str
        The covariates of reduced rank. R's left side ``Surv(time, status)`` resets the clock;
        ``Surv(Tstart, Tstop, status)``, or none, does not.
    full : str
        Terms outside the restriction, each with one coefficient as in R. For an effect per
        transition, name the columns of ``expand_covs``.
    data : long data
    strata : column name
        Transitions with one value share a baseline. By default each has its own; a column that
        varies within transitions stratifies each further.
    Gamma_start : R × K matrix
        By default the fit starts from the leading directions of the full-rank fit, so that the
        result is the same every time.
    method : 'efron' or 'breslow'
        R's ``redrank`` always uses Efron's method, whatever its own argument says.
    eps : float
        Stop when a round raises the log likelihood by less.
    print_level : int
        Above 0, print the log likelihood of each round.

    Examples
    --------
    >>> prothr = ms.datasets.load("prothr").query("Tstop > Tstart")
    >>> ms.redrank("treat + I(id %% 2)", data=prothr, R=1).beta.shape
    (2, 4)
    """
    if data is None and not isinstance(full, str):
        full, data = "1", full
    tmat, frame, eps = tmat_of(data, trans), as_frame(data), read_time("eps", eps)
    reduced = parse_formula(redrank).without("redrank", "cluster")
    others = parse_terms(str(full), "full=")
    if reduced.response not in _CLOCKS:
        raise MstateError(
            "The left side must be Surv(Tstart, Tstop, status), Surv(time, status) or absent."
        )
    if not set(reduced.terms).isdisjoint(others.terms):
        raise MstateError("A term cannot be both of reduced rank and in full=.")
    model = _full_rank(reduced, others, frame, strata, method, tmat)
    structure, n_transitions = model.inner.rates.structure, tmat.n_transitions
    terms = {":".join(term) for term in reduced.terms}
    columns = [each.column for each in structure.coefficients]
    is_reduced = np.array([each.term in terms for each in columns], dtype=bool)
    places = np.flatnonzero(is_reduced).reshape(n_transitions, -1).T
    rest = np.flatnonzero(~is_reduced)
    if (R := whole_number("R", R)) > min(places.shape):
        raise MstateError(
            f"R can be at most {min(places.shape)}: there are {count(len(places), 'column')} and "
            f"{count(n_transitions, 'transition')}."
        )
    if Gamma_start is None:
        gamma = _leading(model.inner.solution, places, R)
    else:
        gamma = _read_start(Gamma_start, R, tmat.graph.labels)
    likelihood = model.inner.fitted_rows().likelihood
    beta, solution, rounds = _alternate(likelihood, places, rest, gamma, eps, print_level)

    left, sizes, right = np.linalg.svd(beta[places], full_matrices=False)
    signs = np.sign(left[np.abs(left).argmax(axis=0), np.arange(len(sizes))])[:R]
    scored = tuple(columns[j] for j in places[:, 0])
    names = pd.Index([each.name for each in scored], name="term")
    other_names = pd.Index([columns[j].name for j in rest], name="term", dtype=object)
    labels = pd.Index(tmat.graph.labels, name="transition")
    scores = [f"score{r + 1}" for r in range(R)]
    return ReducedRankFit(
        alpha=pd.DataFrame(left[:, :R] * signs, names, scores),
        gamma=pd.DataFrame((signs * sizes[:R])[:, None] * right[:R], scores, labels),
        beta=pd.DataFrame(beta[places], names, labels),
        beta_full=pd.Series(beta[rest], other_names, name="coef"),
        loglik=solution.loglik[1],
        df=R * (sum(places.shape) - R) + len(rest),
        niter=rounds,
        _design=replace(structure.design, columns=scored, offsets=()),
        _left_out=model.inner.left_out,
    )


def _full_rank(
    reduced: Formula,
    others: Formula,
    frame: pd.DataFrame,
    strata: str | None,
    ties: str,
    tmat: TransitionMatrix,
) -> MsCox:
    """Fit the model without the restriction, for its likelihood and for starting values."""
    shared, further = _read_strata(strata, frame)
    terms = [":".join(term) for term in reduced.terms]
    right = " + ".join([*terms, *reduced.strata, *reduced.offsets, *further]) or "1"
    common, clock = [":".join(term) for term in others.terms], _CLOCKS[reduced.response]
    with collect_warnings() as messages:
        model = mscox(right, frame, ties, clock, common=common, same_baseline=shared, trans=tmat)
    # An infinite coefficient of this fit is what reducing the rank is meant to cure.
    for message in messages:
        if "runs to infinity" not in message:
            warn(message)
    return model


def _leading(solution: Solution, places: Ints, rank: int) -> Floats:
    """Return the patterns over transitions that explain most of the standardised effects."""
    estimates = np.where(solution.infinite, 0, solution.beta)[places]
    errors = np.sqrt(np.median(solution.variance.diagonal()[places], axis=1))
    return np.linalg.svd(ratio(estimates, errors[:, None]))[2][:rank]


def _read_strata(strata: str | None, frame: pd.DataFrame) -> tuple[list[list[int]], list[str]]:
    """Return the groups of transitions that share a baseline, and further strata() terms."""
    if strata is None:
        return [], []
    values = column(frame, strata).groupby(column(frame, "trans").to_numpy())
    if (values.nunique() > 1).any():
        return [], [f"strata({quote(strata)})"]
    first = values.first()
    return [list(own.index) for _, own in first.groupby(first.to_numpy()) if len(own) > 1], []


def _read_start(given: ArrayLike, rank: int, labels: tuple[str, ...]) -> Floats:
    if isinstance(given, pd.DataFrame) and set(given.columns) == set(labels):
        given = given[list(labels)]
    gamma, shape = np.atleast_2d(np.asarray(given, dtype=float)), (rank, len(labels))
    gamma = gamma if gamma.shape == shape else gamma.T
    if gamma.shape != shape or not np.isfinite(gamma).all() or np.linalg.matrix_rank(gamma) < rank:
        raise MstateError(f"Gamma_start must be a {rank} × {len(labels)} matrix of rank {rank}.")
    return gamma


def _alternate(
    likelihood: Likelihood,
    reduced: Ints,
    full: Ints,
    gamma: Floats,
    eps: float,
    print_level: int,
) -> tuple[Floats, Solution, int]:
    """Maximise over alpha and gamma in turn; given one, beta is linear in the other."""
    (p, n_transitions), rank = reduced.shape, len(gamma)

    def given(mapping: Floats, start: Floats) -> tuple[Floats, Floats, Solution]:
        basis = np.zeros((likelihood.width, mapping.shape[1] + full.size))
        basis[reduced.ravel(), : mapping.shape[1]] = mapping
        basis[full.ravel(), mapping.shape[1] :] = np.eye(full.size)

        def evaluate(theta: Floats) -> Evaluation:
            at = likelihood(basis @ theta)
            return Evaluation(
                at.loglik, at.score @ basis, basis.T @ at.information @ basis, at.gross @ basis**2
            )

        solution = maximise(evaluate, np.append(start, beta[full]), likelihood.events)
        return solution.beta[: start.size].reshape(start.shape), basis @ solution.beta, solution

    alpha: Floats = np.zeros((p, rank))
    beta: Floats = np.zeros(likelihood.width)
    before = -np.inf
    for rounds in range(1, _MOST_ROUNDS + 1):
        alpha, beta, _ = given(np.kron(np.eye(p), gamma.T), alpha)
        gamma, beta, solution = given(np.kron(alpha, np.eye(n_transitions)), gamma)
        if print_level > 0:
            print(f"Round {rounds}: log likelihood {solution.loglik[1]:.6f}")
        if solution.loglik[1] - before < eps:
            break
        before = solution.loglik[1]
    else:
        warn(f"redrank did not converge in {_MOST_ROUNDS:,} rounds.")
    if solution.infinite.any():
        warn("An effect runs to infinity even at this rank. Lower R, or merge levels.")
    return beta, solution, rounds
