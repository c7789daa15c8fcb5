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
from ..formulas.random import read_random_terms
from ..formulas.sample import Sample
from ..states.matrix import TransitionMatrix
from ..states.msdata import tmat_or_none
from .baseline import Baseline, all_baselines
from .fit import CoxFit
from .fitted import Fitted
from .layout import FollowUp, parts_by_stratum
from .likelihood import likelihood_of
from .newton import MAX_ITERATIONS, maximise
from .penalised import maximise_penalised
from .residuals import FittedRows, robust_variance


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedFormula(Fitted):
    """A fit with what it takes to apply it to new rows.

    ``by_transition`` holds the fitted rows' ``trans`` and the columns that make up the strata.
    """

    design: Design
    strata: tuple[str, ...]
    tmat: TransitionMatrix | None
    by_transition: dict[str, pd.Series] | None

    @cached_property
    def baselines(self) -> dict[int, Baseline]:
        remedy = "To predict for the average group, fit with cluster= instead."
        self.refuse_penalised("Predicting hazards", remedy, only_random=True)
        fitted = self.fitted_rows()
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
) -> FormulaFit:
    """Fit the model of ``coxph``."""
    sample = Sample(formula, data, subset, weights, special=True)
    parsed, scope = sample.formula, sample.scope
    clusters = sample.read_clusters(cluster, parsed)
    random = read_random_terms(parsed.random, sample)
    event, left_out = sample.read_events(), sample.left_out
    design = Design.learn(parsed, scope, None if sample.used.all() else sample.used)
    if (design.columns or random) and not event.any():
        raise MstateError("The rows used have no events, so no coefficient can be estimated.")
    strata, offset = strata_of(parsed.strata, scope), offset_of(parsed.offsets, scope)
    stratum = None if strata is None else strata.codes
    follow = FollowUp(
        grid=sample.grid,
        start=sample.start,
        stop=sample.stop,
        event=event,
        weight=sample.weights,
        offset=offset,
        stratum=stratum,
    )
    parts = parts_by_stratum(follow, sample.used, design_values(design.columns, scope))
    names = tuple(column.name for column in design.columns)
    likelihood = likelihood_of([[part] for part in parts], len(names), ties)
    start = _starting_values(by_name(init, names, "init"), len(names))
    steps, penalised = whole_number("iter_max", iter_max, 0), None
    fitted = FittedRows(likelihood, sample.data.index, clusters, follow, robust=robust)
    if random:
        _require_plain_options(fitted, init is None and steps == MAX_ITERATIONS)
    if (penalties := penalties_of(design.columns, scope)) or random:
        random = [term.within(sample.used) for term in random]
        solution, penalised, given = maximise_penalised(likelihood, penalties, random, start, steps)
        fitted = replace(fitted, likelihood=given)
    else:
        solution = maximise(likelihood, start, likelihood.events, steps)
    solution.warn_of_trouble(names)
    return FormulaFit(
        formula=parsed.text,
        n=likelihood.size,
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
            design=design,
            strata=() if strata is None else tuple(strata.labels),
            tmat=tmat_or_none(data),
            by_transition=_by_transition(sample),
        ),
    )


def _require_plain_options(fitted: FittedRows, is_default_search: bool) -> None:
    if fitted.is_robust or fitted.cluster is not None:
        raise MstateError(
            "Random effects cannot be combined with a cluster, a robust variance or sampling "
            "weights (any that are not whole numbers). Use one way to allow for groups."
        )
    if not is_default_search:
        raise MstateError("init and iter_max are not offered with random effects. Leave them out.")


def _starting_values(init: Values | None, width: int) -> Floats:
    start = np.zeros(width) if init is None else np.atleast_1d(np.asarray(init, dtype=np.float64))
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
