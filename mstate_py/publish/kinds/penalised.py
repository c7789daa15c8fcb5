"""Saving the result of ``coxme``, or of ``coxph`` with a penalty or a frailty."""

from dataclasses import replace

from ...models.cox.model import FittedCox, PenalisedCox
from ..penalties import read_penalised, refuse_small_groups, with_effects_of, write_penalised
from ..regression import altered
from ..saved import Document, Saved
from . import Kind, coxph


def write(fit: PenalisedCox) -> Document:
    """Describe a Cox model, with its penalties and random effects."""
    return {**coxph.write(fit), **write_penalised(fit.inner.penalised, fit.inner.rates)}


def read(saved: Saved) -> PenalisedCox:
    """Rebuild a penalised Cox model."""
    fit = coxph.read(saved)
    penalised, rates = read_penalised(saved, fit.inner.terms, fit.inner.rates)
    inner = altered(fit.inner, penalised=penalised, rates=rates)
    if penalised.random:
        del vars(inner)["baselines"]  # With them, msfit would ignore the effects.
    return PenalisedCox(fit.formula, fit.n, fit.n_events, inner, fit.ties)


def pool(fit: PenalisedCox, least: int) -> PenalisedCox:
    """Pool the baselines, as for any Cox model."""
    refuse_small_groups(fit.inner, least, fit.inner.by_transition is not None)
    inner = (pooled := coxph.pool(fit, least)).inner
    inner = altered(inner, rates=with_effects_of(fit.inner.rates, inner.rates))
    return replace(fit, n=pooled.n, n_events=pooled.n_events, inner=inner)


KIND = Kind("penalised coxph", PenalisedCox, FittedCox, write, read, pool)
