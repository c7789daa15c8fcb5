"""Fitting a Cox model to every transition of long data at once."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...compute.seeds import Seed, entropy_of
from ...core.aliases import Data, PerRow
from ...core.arguments import public
from ...core.errors import one_of
from ...cox.likelihood import TIES, Likelihood
from ...cox.newton import Solution, maximise
from ...cox.residuals import FittedRows, robust_variance
from ...prepare.history import read_history
from ...states.matrix import TransitionMatrix
from .coding import Coded, code_transitions, read_formula
from .effects import Assignments, Effects, Groups
from .model import FittedStates, MsCox
from .training import Replicates, Training


@public
def mscox(
    formula: str,
    data: Data,
    ties: str = "efron",
    clock: str = "forward",
    only: Assignments | None = None,
    common: str | Iterable[str] | Assignments | None = None,
    proportional: Groups | None = None,
    same_baseline: Groups | None = None,
    weights: PerRow | None = None,
    cluster: PerRow | None = None,
    *,
    robust: bool | None = None,
    trans: TransitionMatrix | None = None,
    seed: Seed = 0,
) -> MsCox:
    """Fit a multi-state Cox model. By default each transition has its own effects and baseline.

    A transition is given by number, as ``"PR -> RelDeath"``, or as ``("PR", "RelDeath")``. A row is
    left out only if a covariate of its own transition is missing.

    Parameters
    ----------
    formula : str
        A right side, such as ``"age + sex + strata(centre)"``, or ``"1"``.
    data : long data
    ties : 'efron' or 'breslow'
    clock : 'forward' or 'reset'
        Whether time runs from the start, or from the entry into the present state.
    only : dict
        Terms for some transitions alone: ``{3: "age + sex"}`` or ``{"age": [2, 3]}``. The name
        ``Tentry`` stands for the time at which the present state was entered. A column that equals
        that time in most of a transition's rows is recognised as such, and one that seems to be
        computed from it gets a warning.
    common : terms, or a dict like ``only``
        Terms whose effect all transitions share, or those listed: ``{"age": [2, 3]}``.
    proportional, same_baseline : groups of transitions
        ``[[2, 3]]`` gives these one baseline: up to a fitted factor, or exactly.
    weights, cluster, robust
        As in ``coxph``.
    trans : TransitionMatrix
        Needed if the data carry none.
    seed : int
        For a model that is not Markov: fixes the bootstrap samples behind its intervals.

    Examples
    --------
    >>> long = ms.datasets.load("prothr").query("Tstop > Tstart")
    >>> ms.mscox("treat", long, proportional=[[2, 4]]).coef.round(2)
    term
    treatPrednisone.1   -0.26
    treatPrednisone.2   -0.28
    treatPrednisone.3    0.31
    treatPrednisone.4    0.17
    baseline.4           1.30
    Name: coef, dtype: float64
    """
    one_of("ties", ties, TIES)
    history = read_history(data, trans)
    parsed = read_formula(formula, history, "mscox")
    effects = Effects.read(parsed, history.tmat, only, common, proportional, same_baseline)
    coded = code_transitions(history, parsed, effects, clock, weights, cluster)
    training = Training.of(coded, ties, robust)
    likelihood = training.likelihood()
    solution = maximise(likelihood, np.zeros(likelihood.width), likelihood.events)
    solution.warn_of_trouble(coded.names)
    return wrap(coded, training, likelihood, solution, robust, seed)


def wrap(
    coded: Coded,
    training: Training,
    likelihood: Likelihood,
    solution: Solution,
    robust: bool | None,
    seed: Seed,
) -> MsCox:
    """Make the result of a fit."""
    history, structure = coded.history, coded.structure_given(solution.active)
    rows = FittedRows(
        likelihood, history.data.index, coded.clusters, coded.follow, history.subject, robust
    )
    training = replace(training, structure=structure)
    inner = FittedStates(
        left_out=coded.left_out,
        names=coded.names,
        terms=tuple(each.label(each.column.term) for each in structure.coefficients),
        solution=solution,
        robust=robust_variance(rows, solution),
        rows=rows,
        notes=rows.notes,
        rates=training.rates(likelihood, solution.beta, rows.is_sampled),
        replicates=Replicates(None if structure.is_markov else training.kept(), entropy_of(seed)),
        events=coded.events,
    )
    return MsCox(coded.formula, likelihood.size, sum(coded.events), inner, training.ties)
