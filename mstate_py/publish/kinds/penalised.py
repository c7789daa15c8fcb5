"""Saving the result of ``coxph`` with ``ridge()`` or ``pspline()``."""

from ...cox.penalised import Penalised
from ...formulas.penalties import Penalty
from ...models.cox.model import FittedCox, PenalisedCox
from ..regression import altered
from ..saved import Document, Saved, require
from . import Kind, coxph


def write(fit: PenalisedCox) -> Document:
    """Describe a Cox model and its penalties."""
    fit.inner.refuse_penalised("save", "Pickle it instead.", only_random=True)
    penalised = fit.inner.penalised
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
    return {**coxph.write(fit), "penalties": penalties, "var2": penalised.sampling_variance}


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


def read(saved: Saved) -> PenalisedCox:
    """Rebuild a penalised Cox model."""
    fit = coxph.read(saved)
    terms = fit.inner.terms
    penalties = tuple(_read_penalty(each, terms) for each in saved["penalties"].each())
    penalised = Penalised(penalties, saved["var2"].floats(len(terms), len(terms)))
    inner = altered(fit.inner, penalised=penalised)
    return PenalisedCox(fit.formula, fit.n, fit.n_events, inner, fit.ties)


def pool(fit: PenalisedCox, least: int) -> PenalisedCox:
    """Pool the baselines, as for any Cox model."""
    fit.inner.refuse_penalised("save", "Pickle it instead.", only_random=True)
    pooled = coxph.pool(fit, least)
    return PenalisedCox(pooled.formula, pooled.n, pooled.n_events, pooled.inner, pooled.ties)


KIND = Kind("penalised coxph", PenalisedCox, FittedCox, write, read, pool)
