"""Fitting a Cox model to every transition of long data at once."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...compute.seeds import Seed, entropy_of
from ...core.aliases import Data, PerRow
from ...core.arguments import public
from ...core.errors import MstateError, one_of
from ...cox.likelihood import TIES
from ...cox.newton import Solution, maximise
from ...cox.penalised import Penalised, maximise_penalised
from ...cox.residuals import FittedRows, robust_variance
from ...prediction.groups import with_random_effects
from ...prepare.history import read_history
from ...states.matrix import TransitionMatrix
from .coding import Coded, code_transitions, read_formula
from .effects import Assignments, Effects, Groups
from .model import FittedStates, MsCox, PenalisedMsCox
from .random import Random, RandomChoice, starting_shares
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
    random: Random | None = None,
) -> MsCox:
    """Fit a multi-state Cox model. By default each transition has its own effects and baseline.

    A transition is given by number, as ``"PR -> RelDeath"``, or as ``("PR", "RelDeath")``. A row is
    left out only if a covariate of its own transition is missing.

    Parameters
    ----------
    formula : str
        A right side, such as ``"age + sex + strata(centre)"``, or ``"1"``. A ``ridge()`` or
        ``pspline()`` has a penalty of its own for each transition.
    data : long data
    ties : 'efron' or 'breslow'
    clock : 'forward' or 'reset'
        Whether time runs from the start, or from the entry into the present state.
    only : dict
        Terms for some transitions alone: ``{3: "age + sex"}`` or ``{"age": [2, 3]}``. The name
        ``Tentry`` stands for the time at which the present state was entered. A column that equals
        that time in most of a transition's rows is recognised as such, and one that seems to be
        computed from it gets a warning. ``{3: "strata(tcd)"}`` stratifies one transition.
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
    random : column names, or a dict
        Gaussian random effects. ``"centre"`` gives each centre one effect on all transitions, and
        ``{"centre": [[1], [2, 3]]}`` an independent one for each set of transitions. With these or
        a penalty, the result is a ``PenalisedMsCox``.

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
    parsed = read_formula(formula, history, "mscox", special=True)
    sharing = only, common, proportional, same_baseline
    effects = Effects.read(parsed, history.tmat, *sharing, special=True)
    choice = None if random is None else RandomChoice.read(random, history)
    missing = None if choice is None else choice.missing
    coded = code_transitions(history, parsed, effects, clock, weights, cluster, missing)
    training = Training.of(coded, ties, robust)
    index, likelihood = history.data.index, training.likelihood()
    rows = FittedRows(likelihood, index, coded.clusters, coded.follow, history.subject, robust)
    solution, penalised, rows = _solve(coded, rows, choice)
    solution.warn_of_trouble(coded.names)
    return _wrap(coded, training, rows, solution, penalised, choice, seed)


def _solve(
    coded: Coded, rows: FittedRows, choice: RandomChoice | None
) -> tuple[Solution, Penalised | None, FittedRows]:
    """Maximise the likelihood. The rows come back with any random effects in their offsets."""
    likelihood = rows.likelihood
    if choice is None and not coded.penalties:
        return maximise(likelihood, np.zeros(likelihood.width), likelihood.events), None, rows
    if choice is not None and (rows.is_robust or rows.cluster is not None):
        raise MstateError(
            "random= cannot be combined with a cluster, a robust variance or sampling weights "
            "(any that are not whole numbers). Use one way to allow for groups."
        )
    terms = [] if choice is None else choice.within(coded)
    solution, penalised, given = maximise_penalised(likelihood, coded.penalties, terms)
    return solution, penalised, replace(rows, likelihood=given)


def _wrap(
    coded: Coded,
    training: Training,
    rows: FittedRows,
    solution: Solution,
    penalised: Penalised | None,
    choice: RandomChoice | None,
    seed: Seed,
) -> MsCox:
    """Make the result of a fit."""
    structure = coded.structure_given(solution.active)
    penalties = [replace(each, df=None) for each in penalised.penalties] if penalised else []
    training = replace(training, structure=structure, penalties=tuple(penalties))
    rates = training.rates(rows.likelihood, solution.beta, rows.is_sampled)
    if choice and penalised and penalised.random:
        start = starting_shares(coded)
        rates = with_random_effects(rates, penalised.random, choice.placings, start)
    is_resampled = not structure.is_markov and choice is None
    inner = FittedStates(
        left_out=coded.left_out,
        names=coded.names,
        terms=tuple(each.label(each.column.term) for each in structure.coefficients),
        solution=solution,
        robust=robust_variance(rows, solution),
        rows=rows,
        notes=rows.notes,
        penalised=penalised,
        rates=rates,
        replicates=Replicates(training.kept() if is_resampled else None, entropy_of(seed)),
        events=coded.events,
    )
    kind = MsCox if penalised is None else PenalisedMsCox
    return kind(coded.formula, rows.likelihood.size, sum(coded.events), inner, training.ties)
