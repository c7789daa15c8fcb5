"""Fitting a landmark model (van Houwelingen and Putter 2012; Nicolaie and others 2013)."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from ...compute.orders import codes_as_met
from ...core.aliases import Data, PerRow, States, Times
from ...core.arguments import public
from ...core.arrays import Floats, ratio, root
from ...core.errors import MstateError, listing, one_of
from ...core.tables import Subjects
from ...core.weights import are_sampling_weights, weights_line
from ...cox.likelihood import TIES
from ...cox.newton import maximise
from ...cox.residuals import FittedRows, sandwich, unit_scores
from ...formulas.design import columns_read
from ...formulas.syntax import Formula
from ...prepare.history import read_history
from ...states.graph import FIRST, Graph
from ...states.matrix import TransitionMatrix
from ..multistate.coding import Coded, code_transitions, read_formula
from ..multistate.effects import Assignments, Effects, Groups
from ..multistate.training import Replicates, Training
from .model import FittedLandmarks, LandmarkModel
from .rates import LandmarkRates
from .sets import LANDMARK, Sets
from .stack import Stack


@public
def landmark_model(
    formula: str,
    long: Data,
    landmarks: Times,
    window: float,
    from_: States = FIRST,
    baseline: str = "stratified",
    *,
    ties: str = "breslow",
    only: Assignments | None = None,
    common: str | Iterable[str] | Assignments | None = None,
    proportional: Groups | None = None,
    same_baseline: Groups | None = None,
    weights: PerRow | None = None,
    cluster: PerRow | None = None,
    robust: bool | None = None,
    trans: TransitionMatrix | None = None,
) -> LandmarkModel:
    """Fit the transitions within a window after each landmark, on what was known at the landmark.

    Each landmark takes the subjects who are then under observation in ``from_``, with their
    covariates as last measured, and censors them at the window's end. One Cox model for every
    transition is fitted to the stack of these data sets. Its errors are always robust.

    Parameters
    ----------
    formula : str
        A right side. ``LM`` is the landmark, so ``"age * LM"`` lets the effect of age change with
        it. ``Tentry`` is the time at which the state at the landmark was entered.
    long : long data
        A marker that changes has a row for each value, as ``tmerge`` gives.
    landmarks, window : numbers
    from_ : one state or several
        Several states share the effects, but each has its own baselines.
    baseline : 'stratified' or 'smooth'
        'stratified' gives each landmark its own baselines, which absorb any term in ``LM`` alone.
        'smooth' has one, which the terms ``LM + I(LM^2)`` scale, and predicts between landmarks
        too. Another term in ``LM`` alone, such as ``ns(LM, 3)``, takes the place of these two.
    ties : 'breslow' or 'efron'
        Stacking repeats events, and Efron's method would take the repeats for ties.
    only, common, proportional, same_baseline, weights, trans
        As in ``mscox``.
    cluster : column name or values
        The independent units, if they are not the subjects.
    robust : bool
        True makes the weights sampling weights, and False counts of subjects.

    Examples
    --------
    >>> prothr = ms.datasets.load("prothr").query("Tstop > Tstart")
    >>> model = ms.landmark_model("treat", prothr, [0, 500, 1000], window=1000, from_="Low")
    >>> model.coef.round(2).tolist()[:3]
    [-0.45, -0.51, 0.44]
    """
    one_of("ties", ties, TIES)
    history = read_history(long, trans)
    sets = Sets.read(landmarks, window, from_, baseline, history.tmat.graph)
    parsed, notes = _with_landmark_terms(read_formula(formula, history, "landmark_model"), sets)
    effects = Effects.read(parsed, history.tmat, only, common, proportional, same_baseline)
    effects = _within_reach(effects, sets, history.tmat.graph)
    expressions = [*effects.expressions(), *parsed.strata, *parsed.offsets]
    stack = Stack.of(history, sets, columns_read(filter(None, [*expressions, parsed.cluster])))
    units = stack.spread(cluster, "cluster")
    coded = code_transitions(
        stack.history, parsed, effects, "forward", stack.spread(weights, "weights"), units
    )
    inner = _fit(_by_set(coded, stack, sets), stack, sets, ties, robust)
    inner = replace(inner, notes=(*notes, *inner.notes))
    return LandmarkModel(parsed.text, sum(map(len, coded.rows)), sum(coded.events), inner, ties)


def _with_landmark_terms(formula: Formula, sets: Sets) -> tuple[Formula, list[str]]:
    """Settle the terms in the landmark alone, and say for the printout what was changed."""
    alone = [term for term in formula.terms if columns_read(term) == [LANDMARK]]
    if not sets.is_smooth:
        terms = tuple(term for term in formula.terms if term not in alone)
        absorbed = [e for e in formula.covariates if columns_read([e]) == [LANDMARK]]
        note = f"Absorbed by the baselines: {listing(map(':'.join, alone), quote=False)}"
        changed = replace(formula, terms=terms, margins=(*formula.margins, *absorbed))
        return changed, [note] * bool(alone)
    if set(alone) - {(LANDMARK,)}:
        return formula, []
    powers = [(LANDMARK,), (f"I({LANDMARK}^2)",)][: len(sets.landmarks) - 1]
    return replace(formula, terms=tuple(dict.fromkeys([*formula.terms, *powers]))), []


def _within_reach(effects: Effects, sets: Sets, graph: Graph) -> Effects:
    """Give no effects to the transitions that cannot follow the states at the landmark."""
    possible = [any(a == b or graph.reaches[a, b] for a in sets.states) for b in graph.origin]
    return replace(
        effects,
        terms=[terms if possible[k] else [] for k, terms in enumerate(effects.terms)],
        scaled=[k for k in effects.scaled if possible[k]],
    )


def _by_set(coded: Coded, stack: Stack, sets: Sets) -> Coded:
    """Cross the formula's strata with the sets that have their own baselines."""
    n_strata, own = len(coded.structure.follow_up), coded.follow.stratum
    stratum = stack.baseline * n_strata + (0 if own is None else own)
    used, last = np.concatenate(coded.rows), np.full(sets.n_baselines * n_strata, np.nan)
    np.fmax.at(last, stratum[used], stack.history.stop[used])
    structure = replace(
        coded.structure,
        entry=((),) * len(coded.rows),
        strata=(coded.structure.strata or ("all",)) * sets.n_baselines,
        follow_up=tuple(last.tolist()),
        first_entry=(),
    )
    return replace(coded, structure=structure, follow=replace(coded.follow, stratum=stratum))


def _fit(coded: Coded, stack: Stack, sets: Sets, ties: str, robust: bool | None) -> FittedLandmarks:
    history, training = coded.history, Training.of(coded, ties, robust)
    unit = codes_as_met(history.subject) if coded.clusters is None else coded.clusters
    scale = _scale_of_counts(coded, robust)
    likelihood = training.likelihood()
    solution = maximise(likelihood, np.zeros(likelihood.width), likelihood.events)
    solution.warn_of_trouble(coded.names)
    rows = FittedRows(likelihood, history.data.index, unit, coded.follow, history.subject, True)
    scores = unit_scores(rows, solution.beta) * (1.0 if scale is None else scale)
    structure = coded.structure_given(solution.active)
    baselines = training.rates(likelihood, solution.beta).baselines
    analysed = stack.sizes(np.concatenate(coded.rows))
    return FittedLandmarks(
        left_out=coded.left_out,
        names=coded.names,
        terms=tuple(each.label(each.column.term) for each in structure.coefficients),
        solution=solution,
        robust=sandwich(solution.variance, scores),
        rows=rows,
        notes=tuple(filter(None, [weights_line(coded.follow.weight, robust)])),
        rates=LandmarkRates(structure, solution.beta, baselines, sets),
        replicates=Replicates(None, 0),
        events=coded.events,
        sizes=tuple(analysed.tolist()),
        omitted=tuple((stack.sizes() - analysed).tolist()),
        scale=scale,
    )


def _scale_of_counts(coded: Coded, robust: bool | None) -> Floats | None:
    """Return 1 / √k for each subject whose weight k counts independent copies of them."""
    weight = coded.follow.weight
    if weight is None and robust is False:
        raise MstateError(
            "A subject is in several landmark data sets, so the errors must be robust. "
            "robust=False only says that weights are counts; leave it out."
        )
    if weight is None or coded.clusters is not None or are_sampling_weights(weight, robust):
        return None
    subject, used = codes_as_met(coded.history.subject), np.concatenate(coded.rows)
    copies = pd.Series(weight).groupby(subject).max().to_numpy()
    if (changes := weight[used] != copies[subject[used]]).any():
        raise MstateError(
            "The weights count subjects, but change over time for "
            f"{Subjects.of(coded.history.data).name(used[changes])}. For sampling weights, pass "
            "robust=True."
        )
    return ratio(1.0, root(copies))
