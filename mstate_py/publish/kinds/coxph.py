"""Saving the result of ``coxph``."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...models.cox.means import Means
from ...models.cox.model import CoxModel, FittedCox
from ..baselines import read_rates, write_rates
from ..pooling.cells import cells_of
from ..pooling.census import how_many
from ..pooling.fits import Pooling
from ..regression import altered, completed, read_fitted, read_sizes, write_regression
from ..saved import Document, Saved, require
from ..structure import read_tmat, write_tmat
from . import Kind


def write(fit: CoxModel) -> Document:
    """Describe a Cox model, with what ``msfit`` needs if it was fitted to long data."""
    inner, means = fit.inner, fit.inner.means
    return {
        **write_regression(fit),
        **write_rates(inner.rates),
        "ties": fit.ties,
        "concordance": inner.concordance,
        "means": {
            "sample": means.sample,
            "by_stratum": means.by_stratum,
            "offset": means.offset,
            "weighted_offset": means.weighted_offset,
        },
        "matrix": None if inner.tmat is None else write_tmat(inner.tmat),
        "by_transition": inner.by_transition and _write_by_transition(inner.by_transition),
    }


def _write_by_transition(columns: dict[str, pd.Series]) -> Document:
    """Keep a column's value for each transition, or null if the transition does not settle it."""
    transition = pd.factorize(columns["trans"], use_na_sentinel=False)[0]
    examples = np.unique(transition, return_index=True)[1]

    def settled(values: pd.Series) -> list[object] | None:
        codes = pd.factorize(values)[0]
        if (codes != codes[examples][transition]).any():
            return None
        own = values.iloc[examples].tolist()
        return [value if isinstance(value, int | float) else str(value) for value in own]

    return {name: settled(values) for name, values in columns.items()}


def _read_by_transition(saved: Saved) -> dict[str, pd.Series]:
    """Stand in for the fitted rows with two per transition, which differ where those did."""
    n, columns = len(saved["trans"].each()), {}
    for name in saved.mapping():
        kept = saved.get(name)
        values = [each.value for each in kept.each()] * 2 if kept else [0] * n + [1] * n
        require(len(values) == 2 * n, "a list by transition")
        columns[name] = pd.Series(values, name=name)
    return columns


def read(saved: Saved) -> CoxModel:
    """Rebuild a Cox model."""
    fitted, matrix, rows = read_fitted(saved), saved.get("matrix"), saved.get("by_transition")
    rates, kept = read_rates(saved, fitted["solution"].beta), saved["means"]
    structure, p = rates.structure, len(rates.beta)
    require(structure.tmat.n_transitions == 1, "the structure")
    require(len(structure.design.columns) == len(structure.coefficients) == p, "the design")
    means = Means(
        sample=kept["sample"].floats(p),
        by_stratum=kept["by_stratum"].floats(len(structure.follow_up), p),
        offset=kept["offset"].finite(),
        weighted_offset=kept["weighted_offset"].finite(),
    )
    inner = FittedCox(
        **fitted,
        design=structure.design,
        strata=structure.strata,
        tmat=read_tmat(matrix) if matrix else None,
        by_transition=_read_by_transition(rows) if rows else None,
    )
    baselines = {q: baseline for (_, q), baseline in rates.baselines.items()}
    inner = altered(completed(inner, saved, rates), rates=rates, baselines=baselines, means=means)
    return CoxModel(*read_sizes(saved), inner, saved["ties"].text())


def pool(fit: CoxModel, least: int) -> CoxModel:
    """Pool the model. A stratum with a rare level gets the reference of the whole sample."""
    inner, by_stratum = fit.inner, fit.inner.means.by_stratum.copy()
    pooling = Pooling(inner, inner.rates, least, is_long=inner.by_transition is not None)
    for (_, q), census in pooling.censuses.items():
        for term in pooling.terms:
            patient, x = term.values(census, np.arange(len(inner.names)))
            if any(how_many(patient[cell]) < least for cell in cells_of(x)):
                by_stratum[q, term.own] = inner.means.sample[term.own]
    return pooling.applied(fit, pooling.rates(), means=replace(inner.means, by_stratum=by_stratum))


KIND = Kind("coxph", CoxModel, FittedCox, write, read, pool)
