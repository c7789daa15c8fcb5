"""One penalised partial likelihood: for ridges, smoothing splines and random effects."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..core.errors import warn
from ..formulas.penalties import Penalty
from ..formulas.random import RandomTerm
from .likelihood import Evaluation, Likelihood
from .mixed import MixedLikelihood
from .newton import MAX_ITERATIONS, Solution, independent_columns, inverse, maximise
from .variances import RandomEffects

_MOST_ROUNDS = 50
_WIDEST = 18.0
"""How far the logarithm of a penalty's weight may be from that which matches the information."""


@dataclass(frozen=True, eq=False)
class Penalised:
    """What a penalised fit has beyond its ``Solution``, whose variance is H⁻¹.

    H is the information I plus the penalties', and ``sampling_variance`` is H⁻¹ I H⁻¹. Each of the
    ``penalties`` has the weight that was used.
    """

    penalties: tuple[Penalty, ...]
    sampling_variance: Floats
    random: RandomEffects | None = None

    @property
    def description(self) -> str:
        """Name the penalised terms, for a message."""
        random = [f"a random effect of {t.name}" for t in self.random.terms] if self.random else []
        return " and ".join([*(penalty.term for penalty in self.penalties), *random])


def degrees_of_freedom(variance: Floats, sampling_variance: Floats, columns: Ints) -> float:
    """Return Gray's effective degrees of freedom of some coefficients."""
    own = np.ix_(columns, columns)
    return float(
        (inverse(variance[own], variance[own].diagonal() > 0) * sampling_variance[own]).sum()
    )


def maximise_penalised(
    likelihood: Likelihood,
    penalties: Sequence[Penalty] = (),
    random: Sequence[RandomTerm] = (),
    start: Floats | None = None,
    max_iterations: int = MAX_ITERATIONS,
) -> tuple[Solution, Penalised, Likelihood]:
    """Fit coefficients and random effects, with the weights and variances that are not given.

    The solution's ``loglik`` is the partial likelihood, without any penalty. The likelihood that is
    returned has the fitted effects in its offsets, so its baselines are those of an effect of zero.
    """
    beta = np.zeros(likelihood.width) if start is None else start
    first = likelihood(beta)
    shrinkage: Floats = np.zeros(first.information.shape)
    weights = _weights(penalties, first.information, shrinkage, first.gross)
    for _ in range(_MOST_ROUNDS):
        penalty, effects = _matrix(penalties, weights, likelihood.width), None
        solution = _maximise_fixed(likelihood, penalty, beta, max_iterations)
        if random:
            effects = RandomEffects.estimate(MixedLikelihood(likelihood, random, penalty, solution))
            beta, spread = effects.mode.parameters[: likelihood.width], effects.spread
            solution = replace(solution, beta=beta, variance=spread.variance)
            information, shrinkage = spread.information, spread.shrinkage
            loglik = effects.mode.curvature.loglik
        else:
            loglik, _, information, _ = likelihood(solution.beta)
        used, weights = weights, _weights(penalties, information, shrinkage, first.gross)
        if np.allclose(weights, used, 1e-4 if random else 1e-7, 0):
            break
        # An infinite coefficient would start where its column looks aliased.
        beta = np.where(solution.infinite, 0, solution.beta)
    else:
        warn("The search for the penalty that gives these degrees of freedom did not converge.")
    variance = solution.variance
    penalised = Penalised(
        tuple(replace(each, weight=float(w)) for each, w in zip(penalties, used, strict=True)),
        variance - variance @ (penalty + shrinkage) @ variance,
        effects,
    )
    _warn_of_missed_df(penalised, variance)
    if effects:
        components = effects.mixed.stacked.components(effects.mode.parameters)
        likelihood = Likelihood(components, likelihood.width)
    return (
        replace(solution, loglik=(first.loglik, loglik), score_test=np.nan),
        penalised,
        likelihood,
    )


def _maximise_fixed(
    likelihood: Likelihood, penalty: Floats, start: Floats, max_iterations: int
) -> Solution:
    def evaluate(beta: Floats) -> Evaluation:
        loglik, score, information, gross = likelihood(beta)
        pull = penalty @ beta
        return Evaluation(
            loglik - float(pull @ beta) / 2, score - pull, information + penalty, gross + lift
        )

    # A spline that no row reaches is still estimated, through its neighbours.
    lift = np.minimum(penalty.diagonal(), 1e-6 * likelihood.events)
    return maximise(evaluate, start, likelihood.events, max_iterations)


def _matrix(penalties: Sequence[Penalty], weights: Floats, width: int) -> Floats:
    total = np.zeros((width, width))
    for penalty, weight in zip(penalties, weights, strict=True):
        total[np.ix_(penalty.columns, penalty.columns)] += weight * penalty.matrix
    return total


def _weights(
    penalties: Sequence[Penalty], information: Floats, shrinkage: Floats, gross: Floats
) -> Floats:
    """Find the weights that give the degrees of freedom asked for, were the information fixed."""
    from scipy.optimize import brentq

    units = np.array([_unit(penalty, gross) for penalty in penalties])
    weights = np.array(
        [unit if p.weight is None else p.weight for p, unit in zip(penalties, units, strict=True)]
    )
    sought = [k for k, penalty in enumerate(penalties) if penalty.weight is None]
    if not sought:
        return weights
    first = _matrix(penalties, weights, len(gross))
    active: Bools = independent_columns(information + first, gross + first.diagonal())

    def excess(log_weight: float, k: int) -> float:
        weights[k] = units[k] * np.exp(log_weight)
        penalty = _matrix(penalties, weights, len(gross))
        variance = inverse(information + penalty, active)
        sampling = variance @ (information - shrinkage) @ variance
        return degrees_of_freedom(variance, sampling, penalties[k].columns) - (penalties[k].df or 0)

    for k in sought * (1 if len(sought) == 1 else 4):
        if excess(-_WIDEST, k) > 0 and excess(_WIDEST, k) < 0:
            excess(brentq(excess, -_WIDEST, _WIDEST, (k,), xtol=1e-10), k)
    return weights


def _unit(penalty: Penalty, gross: Floats) -> float:
    """Return a weight at which a penalty is about as large as the information."""
    return float(gross[penalty.columns].sum() / (penalty.matrix.trace() or 1.0)) or 1.0


def _warn_of_missed_df(penalised: Penalised, variance: Floats) -> None:
    for penalty in penalised.penalties:
        df = degrees_of_freedom(variance, penalised.sampling_variance, penalty.columns)
        if penalty.df is not None and abs(df - penalty.df) > 0.01:
            warn(f"These data give {penalty.term} {df:.2f} degrees of freedom, not {penalty.df:g}.")
