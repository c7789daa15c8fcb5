"""Saving the result of ``mscox`` with penalties or random effects."""

from dataclasses import replace

from ...models.multistate.model import FittedStates, PenalisedMsCox
from ..penalties import read_penalised, refuse_small_groups, with_effects_of, write_penalised
from ..regression import altered
from ..saved import Document, Saved
from . import Kind, mscox


def write(model: PenalisedMsCox) -> Document:
    """Describe a multi-state model, with its penalties and random effects."""
    return {**mscox.write(model), **write_penalised(model.inner.penalised, model.inner.rates)}


def read(saved: Saved) -> PenalisedMsCox:
    """Rebuild a penalised multi-state model."""
    model = mscox.read(saved)
    penalised, rates = read_penalised(saved, model.inner.terms, model.inner.rates)
    inner = altered(model.inner, penalised=penalised, rates=rates)
    return PenalisedMsCox(model.formula, model.n, model.n_events, inner, model.ties)


def with_refits(model: PenalisedMsCox, wanted: int | None) -> PenalisedMsCox:
    """Return the model with its bootstrap fits. One with random effects needs none."""
    if wanted is not None:
        remedy = "It draws its parameters when it predicts, so leave out B=."
        model.inner.refuse_penalised("Storing bootstrap fits", remedy, only_random=True)
    if model.inner.penalised and model.inner.penalised.random:
        return model
    return replace(model, inner=mscox.with_refits(model, wanted).inner)


def pool(model: PenalisedMsCox, least: int) -> PenalisedMsCox:
    """Pool the baselines, as for any multi-state model."""
    refuse_small_groups(model.inner, least, True)
    inner = (pooled := mscox.pool(model, least)).inner
    inner = altered(inner, rates=with_effects_of(model.inner.rates, inner.rates))
    return replace(model, n=pooled.n, n_events=pooled.n_events, inner=inner)


KIND = Kind("penalised mscox", PenalisedMsCox, FittedStates, write, read, pool, with_refits)
