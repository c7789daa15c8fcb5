"""Fitting a Cox model from a formula."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..core.aliases import Data, PerRow, Values
from ..core.arrays import Floats
from ..core.errors import MstateError, whole_number
from ..core.tables import by_name
from ..formulas.design import (
    Design,
    columns_read,
    design_values,
    offset_of,
    penalties_of,
    strata_of,
)
from ..formulas.penalties import Penalty
from ..formulas.random import RandomTerm, fixed_and_random, is_factor_of, read_random_terms
from ..formulas.sample import Sample
from ..formulas.time_transforms import RiskSetScope, TimeTransforms, transforms_of
from ..states.matrix import TransitionMatrix
from ..states.msdata import tmat_or_none
from .baseline import Baseline, all_baselines
from .exact import ExactLikelihood
from .expansion import split_at_events
from .fit import CoxFit
from .fitted import Fitted
from .layout import FollowUp, parts_by_stratum
from .likelihood import likelihood_of
from .newton import MAX_ITERATIONS, Solution, maximise
from .penalised import Penalised, maximise_penalised
from .residuals import FittedRows, robust_variance


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedFormula(Fitted):
    """A fit with what it takes to apply it to new rows.

    ``by_transition`` holds the fitted rows' ``trans`` and the columns that make up the strata.
    ``cluster_column`` is the argument ``cluster``, if that named a column.
    """

    design: Design
    strata: tuple[str, ...]
    tmat: TransitionMatrix | None
    by_transition: dict[str, pd.Series] | None
    cluster_column: str | None = None

    @cached_property
    def baselines(self) -> dict[int, Baseline]:
        remedy = "Use the fit's predict, or mscox with random=."
        self.refuse_penalised("msfit", remedy, only_random=True)
        fitted = self.fitted_rows()
        self.refuse_tt("Predicting or saving")
        found = all_baselines(fitted.likelihood, self.solution.beta, fitted.is_sampled)
        return {stratum: baseline for component in found for stratum, baseline in component.items()}


@dataclass(frozen=True, repr=False, eq=False)
class FormulaFit(CoxFit):
    """A Cox fit that ``msfit`` can apply to a patient."""

    inner: FittedFormula


def fit_formula(
    formula: str,
    data: Data,
    ties: str = "efron",
    weights: PerRow | None = None,
    cluster: PerRow | None = None,
    subset: PerRow | None = None,
    robust: bool | None = None,
    init: Values | None = None,
    iter_max: int = MAX_ITERATIONS,
    tt: TimeTransforms | None = None,
) -> FormulaFit:
    """Fit the model of ``coxph``."""
    sample = Sample(formula, data, subset, weights, special=True)
    parsed, scope = sample.formula, sample.scope
    clusters = sample.read_clusters(cluster, parsed)
    random = read_random_terms(parsed.random, sample)
    event, left_out = sample.read_events(), sample.left_out
    if (parsed.terms or random) and not event.any():
        raise MstateError("The rows used have no events, so no coefficient can be estimated.")
    random = [term.within(sample.used) for term in random]
    strata, offset = strata_of(parsed.strata, scope), offset_of(parsed.offsets, scope)
    follow = FollowUp(
        grid=sample.grid,
        start=sample.start,
        stop=sample.stop,
        event=event,
        weight=sample.weights,
        offset=offset,
        stratum=None if strata is None else strata.codes,
    )
    used, index, source = sample.used, sample.data.index, None
    if transforms := transforms_of(parsed, tt):
        follow, at_risk = split_at_events(follow, used)
        scope, source = RiskSetScope(scope, at_risk, transforms), at_risk.rows
        used, index = np.ones(len(source), dtype=bool), pd.RangeIndex(len(source))
        clusters = None if clusters is None else clusters[source]
        random = [replace(term, codes=term.codes[source]) for term in random]
    design = Design.learn(parsed, scope, None if used.all() else used)
    for term in random:
        if any(is_factor_of(column, term.expressions) for column in design.columns):
            raise fixed_and_random(term.name)
    parts = parts_by_stratum(follow, used, design_values(design.columns, scope))
    names = tuple(column.name for column in design.columns)
    likelihood = likelihood_of([[part] for part in parts], len(names), ties)
    start = None if init is None else _starting_values(by_name(init, names, "init"), len(names))
    fitted = FittedRows(likelihood, index, clusters, follow, source, robust, start)
    if ties == "exact":
        fitted = _with_exact_ties(fitted, bool(random))
    steps, penalties = whole_number("iter_max", iter_max, 0), penalties_of(design.columns, scope)
    solution, penalised, fitted = _solve(fitted, penalties, random, steps)
    solution.warn_of_trouble(names)
    return FormulaFit(
        formula=parsed.text,
        n=int(np.count_nonzero(sample.used)),
        n_events=int(event.sum()),
        ties=ties,
        inner=FittedFormula(
            left_out=left_out,
            names=names,
            terms=tuple(column.term for column in design.columns),
            solution=solution,
            robust=robust_variance(fitted, solution),
            rows=fitted,
            notes=fitted.notes,
            penalised=penalised,
            has_tt=bool(transforms),
            design=design,
            strata=() if strata is None else tuple(strata.labels),
            tmat=tmat_or_none(data),
            by_transition=_by_transition(sample),
            cluster_column=cluster if isinstance(cluster, str) else None,
        ),
    )


def _solve(
    fitted: FittedRows, penalties: list[Penalty], random: list[RandomTerm], steps: int
) -> tuple[Solution, Penalised | None, FittedRows]:
    likelihood = fitted.likelihood
    start = np.zeros(likelihood.width) if fitted.init is None else fitted.init
    if not penalties and not random:
        return maximise(likelihood, start, likelihood.events, steps), None, fitted
    if random:
        _require_plain_options(fitted, fitted.init is None and steps == MAX_ITERATIONS)
    solution, penalised, given = maximise_penalised(likelihood, penalties, random, start, steps)
    return solution, penalised, replace(fitted, likelihood=given)


def _with_exact_ties(fitted: FittedRows, has_random: bool) -> FittedRows:
    is_weighted = (fitted.follow.weights(fitted.used) != 1).any()
    if has_random or is_weighted or fitted.is_robust:
        raise MstateError(
            "ties='exact' cannot be combined with weights, a cluster, a robust variance or random "
            "effects. Use ties='efron'."
        )
    likelihood = ExactLikelihood(fitted.likelihood.components, fitted.likelihood.width)
    return replace(fitted, likelihood=likelihood)


def _require_plain_options(fitted: FittedRows, is_default_search: bool) -> None:
    if fitted.is_robust or fitted.cluster is not None:
        raise MstateError(
            "Random effects cannot be combined with a cluster, a robust variance or sampling "
            "weights (any that are not whole numbers). Use one way to allow for groups."
        )
    if not is_default_search:
        raise MstateError("init and iter_max are not offered with random effects. Leave them out.")


def _starting_values(init: Values, width: int) -> Floats:
    start = np.atleast_1d(np.asarray(init, dtype=np.float64))
    if start.shape != (width,):
        raise MstateError(f"init must hold {width} values, one for each coefficient.")
    return np.nan_to_num(start)


def _by_transition(sample: Sample) -> dict[str, pd.Series] | None:
    if "trans" not in sample.data.columns:
        return None
    columns = {
        name: sample.data[name]
        for name in dict.fromkeys(["trans", *columns_read(sample.formula.strata)])
    }
    return {
        name: values.copy() if sample.used.all() else values[sample.used]
        for name, values in columns.items()
    }
