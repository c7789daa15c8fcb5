"""Penalties and random effects, as parts of a document."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ..compute.orders import distinct_rows
from ..core.arrays import Bools, Floats
from ..core.errors import MstateError, count, listing
from ..cox.fitted import Fitted
from ..cox.penalised import Penalised
from ..cox.variances import RandomEffects
from ..formulas.penalties import Penalty
from ..formulas.random import RandomTerm
from ..formulas.syntax import parse_expression
from ..prediction.group_errors import GroupErrors
from ..prediction.groups import Grouping, MixedRates
from ..prediction.rates import Rates
from .pooling.census import patients_of
from .saved import Document, Saved, require

_LEVEL = 0.95


@dataclass(frozen=True, eq=False)
class LoadedEffects:
    """Stands in for ``RandomEffects``, with what that had worked out from the rows."""

    terms: list[RandomTerm]
    variances: Floats
    estimated: Bools
    by_term: list[tuple[Floats, Floats]]
    df: Floats
    loglik: float
    statistics: Floats
    limits: Floats

    def effects(self, k: int) -> tuple[Floats, Floats]:
        return self.by_term[k]

    def intervals(self, conf_int: float) -> Floats:
        if conf_int != _LEVEL:
            raise MstateError("A loaded model has only 95% profile intervals; leave out conf_int.")
        return self.limits


def write_penalised(penalised: Penalised | None, rates: Rates) -> Document:
    """Describe a fit's penalties, and any random effects."""
    assert penalised is not None
    penalties = [
        {
            "term": each.term,
            "columns": each.columns,
            "matrix": each.matrix,
            "weight": each.weight,
            "df": each.df,
            "spacing": each.spacing,
        }
        for each in penalised.penalties
    ]
    random = penalised.random and _write_random(penalised.random, cast(MixedRates, rates))
    return {"penalties": penalties, "var2": penalised.sampling_variance, "random": random}


def _write_random(random: RandomEffects, rates: MixedRates) -> Document:
    errors, limits = rates.errors, random.intervals(_LEVEL)
    terms = [
        {
            "name": term.name,
            "expressions": term.expressions,
            "transitions": term.transitions,
            "distribution": term.distribution,
            "variance": term.variance,
            "estimated": bool(random.estimated[k]),
            "groups": [_plain(label) for label in random.terms[k].labels],
            "labels": term.labels,
            "effects": term.effects,
            "effect_variances": random.effects(k)[1],
            "df": float(random.df[k]),
            "statistic": float(random.statistics[k]),
            "limits": limits[k].tolist(),
        }
        for k, term in enumerate(rates.groupings)
    ]
    return {
        "terms": terms,
        "loglik": float(random.loglik),
        "start": rates.start,
        "period": errors.period,
        "cells": errors.cells.ravel() + 1,
        "expected": errors.expected,
        "precision": errors.precision,
        "response": errors.response,
    }


def _plain(label: object) -> object:
    return label if isinstance(label, int | float) else str(label)


def read_penalised(saved: Saved, terms: tuple[str, ...], rates: Rates) -> tuple[Penalised, Rates]:
    """Rebuild a fit's penalties, and add any random effects to its rates."""
    penalties = tuple(_read_penalty(each, terms) for each in saved["penalties"].each())
    penalised = Penalised(penalties, saved["var2"].floats(len(terms), len(terms)))
    if (random := saved.get("random")) is None:
        return penalised, rates
    rates = _read_mixed_rates(random, rates)
    effects = cast(RandomEffects, _read_effects(random, rates.groupings))
    return replace(penalised, random=effects), rates


def _read_penalty(saved: Saved, terms: tuple[str, ...]) -> Penalty:
    term, columns = saved["term"].text(), saved["columns"].indices(-1, len(terms))
    require(len(columns) and all(terms[j] == term for j in columns), "a penalty")
    df, spacing = saved.get("df"), saved.get("spacing")
    return Penalty(
        term=term,
        columns=columns,
        matrix=saved["matrix"].floats(len(columns), len(columns)),
        weight=saved["weight"].finite(),
        df=df.finite() if df else None,
        spacing=spacing.finite() if spacing else None,
    )


def _read_grouping(saved: Saved, n_transitions: int) -> Grouping:
    labels = saved["labels"].texts()
    term = Grouping(
        name=saved["name"].text(),
        expressions=saved["expressions"].texts(),
        transitions=saved["transitions"].positions(n_transitions),
        distribution=saved["distribution"].choice("gaussian", "gamma"),
        variance=saved["variance"].finite(),
        labels=labels,
        effects=saved["effects"].floats(len(labels)),
    )
    is_sound = term.variance >= 0 and len(set(labels)) == len(labels) > 0
    require(is_sound and [parse_expression(each) for each in term.expressions], "a random term")
    return term


def _read_mixed_rates(saved: Saved, rates: Rates) -> MixedRates:
    tmat = rates.structure.tmat
    groupings = tuple(_read_grouping(each, tmat.n_transitions) for each in saved["terms"].each())
    n, expected = sum(len(term.labels) for term in groupings), saved["expected"].floats(-1)
    period = saved["period"].indices(len(rates.relative_errors), 100 * len(rates.baselines))
    width, n_periods = len(groupings) + 1, period.max(initial=0) + 1
    cells = saved["cells"].indices(len(expected) * width, max(n, n_periods) + 1)
    cells, precision = cells.reshape(-1, width) - 1, saved["precision"].floats(n)
    is_sound = np.isin(cells[:, 0], period).all() and (cells[:, 1:] < n).all()
    require(n and is_sound and (expected > 0).all() and (precision >= 0).all(), "a random term")
    response = saved["response"].floats(n, len(rates.beta))
    errors = GroupErrors(period, cells, expected, precision, response)
    start = saved["start"].floats(tmat.n_states)
    return MixedRates(rates.structure, rates.beta, rates.baselines, groupings, errors, start)


def _read_effects(saved: Saved, groupings: tuple[Grouping, ...]) -> LoadedEffects:
    parts, terms, by_term = saved["terms"].each(), [], []
    for part, term in zip(parts, groupings, strict=True):
        groups = [_plain(each.value) for each in part["groups"].each()]
        require(len(groups) == len(term.labels), "a random term")
        terms.append(RandomTerm(term.name, np.zeros(0, np.int64), groups, term.distribution))
        by_term.append((term.effects, part["effect_variances"].floats(len(groups))))
    limits = [[limit.number() for limit in part["limits"].each()] for part in parts]
    return LoadedEffects(
        terms=terms,
        variances=np.array([term.variance for term in groupings]),
        estimated=np.array([part["estimated"].flag() for part in parts]),
        by_term=by_term,
        df=np.array([part["df"].number() for part in parts]),
        loglik=saved["loglik"].number(),
        statistics=np.array([part["statistic"].number() for part in parts]),
        limits=np.reshape(limits, (len(parts), 2)),
    )


def refuse_small_groups(inner: Fitted, least: int, is_long: bool) -> None:
    """Refuse an effect, or a combination of effects, that describes too few patients."""
    if inner.rows is None or inner.penalised is None or inner.penalised.random is None:
        return
    terms, used = inner.penalised.random.terms, inner.rows.used
    codes = np.column_stack([term.codes[used] for term in terms])
    cell, example = distinct_rows(codes)
    if inner.rows.subject is None and (is_long or inner.rows.follow.start is not None):
        raise MstateError(
            "min_events counts patients, but this fit does not know which rows are one patient's. "
            "Fit the model with mscox and random=."
        )
    members = np.unique(np.column_stack([cell, patients_of(inner.rows, is_long)[used]]), axis=0)
    sizes = np.where((codes[example] < 0).all(axis=1), least, np.bincount(members[:, 0]))
    if sizes.min() < least:
        rarest = zip(terms, codes[example[sizes.argmin()]], strict=True)
        names = (f"{term.name} = {term.labels[code]}" for term, code in rarest if code >= 0)
        raise MstateError(
            f"The random effect of {listing(names, quote=False)} rests on only "
            f"{count(int(sizes.min()), 'patient')}, fewer than min_events={least}. Merge small "
            "groups, and fit again."
        )


def with_effects_of(exact: Rates, pooled: Rates) -> Rates:
    """Give pooled rates any random effects of the exact ones, with no detail about time."""
    if not isinstance(exact, MixedRates):
        return pooled
    errors = exact.errors.by_baseline(len(each.time) for each in pooled.baselines.values())
    start = exact.start.round(2)
    return MixedRates(
        pooled.structure, pooled.beta, pooled.baselines, exact.groupings, errors, start
    )
