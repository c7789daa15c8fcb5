"""Saving the result of ``mscox``."""

from dataclasses import replace

import numpy as np

from ...models.multistate.model import FittedStates, MsCox
from ...models.multistate.training import Replicates
from ...prediction.structure import Structure
from ..baselines import read_rates, read_refits, write_rates, write_refits
from ..pooling.fits import Pooling
from ..pooling.rounding import to_multiple
from ..regression import altered, completed, read_fitted, read_sizes, write_regression
from ..saved import Document, Saved, require
from . import Kind

_REFITS = 200


def write(model: MsCox) -> Document:
    """Describe a multi-state model, with the bootstrap fits that it has made."""
    inner = model.inner
    return {
        **write_regression(model if model.is_markov else _without_influence(model)),
        **write_rates(inner.rates),
        "ties": model.ties,
        "concordance": inner.concordance,
        "events": inner.count_events(),
        "replicates": write_refits(inner.replicates.fits),
        "own_strata": inner.rates.structure.own_strata,
        "entropy": str(inner.replicates.entropy),
    }


def _without_influence(model: MsCox) -> MsCox:
    """A simulation takes its errors from the refits alone."""
    return replace(model, inner=altered(model.inner, influence=None))


def read(saved: Saved) -> MsCox:
    """Rebuild a multi-state model."""
    fitted, events = read_fitted(saved), saved["events"].wholes()
    rates = read_rates(saved, fitted["solution"].beta)
    rates = replace(rates, structure=_with_own_strata(saved.get("own_strata"), rates.structure))
    require(len(rates.structure.coefficients) == len(rates.beta), "the structure")
    require(len(events) in (0, rates.structure.tmat.n_transitions), "the list of events")
    entropy = int(seed.text()) if (seed := saved.get("entropy")) else 0
    replicates = Replicates(None, entropy, read_refits(saved["replicates"], rates))
    inner = FittedStates(**fitted, rates=rates, replicates=replicates, events=events)
    return MsCox(*read_sizes(saved), completed(inner, saved, rates), saved["ties"].text())


def _with_own_strata(saved: Saved | None, structure: Structure) -> Structure:
    n = len(structure.follow_up)
    own = tuple(each.positions(n) for each in saved.each()) if saved else ()
    is_whole = len(own) in (0, len(structure.baseline)) and all(len(each) == n for each in own)
    require(is_whole, "a list by stratum")
    return replace(structure, own_strata=own)


def with_refits(model: MsCox, wanted: int | None) -> MsCox:
    """Return the model with just the bootstrap fits to store."""
    inner = model.inner
    if wanted is None:
        wanted = max(len(inner.replicates.fits), 0 if inner.rows is None else _REFITS)
    inner.refits(wanted, None)
    replicates = replace(inner.replicates, fits=inner.replicates.fits[:wanted])
    return replace(model, inner=altered(inner, replicates=replicates))


def pool(model: MsCox, least: int) -> MsCox:
    """Pool the model, and its refits into the same steps."""
    inner = model.inner
    pooling = Pooling(inner, inner.rates, least)
    replicates = Replicates(
        None, inner.replicates.entropy, [pooling.refit(fit) for fit in inner.replicates.fits]
    )
    events = tuple(to_multiple(n, least) for n in inner.count_events())
    rates = pooling.rates()
    if inner.rates.structure.own_strata:
        rates = replace(rates, structure=_combined(rates.structure, inner.rates.structure))
    return pooling.applied(model, rates, replicates=replicates, events=events)


def _combined(pooled: Structure, exact: Structure) -> Structure:
    """Follow each combination of strata for as long as all its pooled baselines are."""
    own = np.array(exact.own_strata)[np.array(exact.baseline) >= 0]
    last = np.minimum(np.array(pooled.follow_up)[own].min(axis=0), exact.follow_up)
    first = np.array(pooled.first_entry)[own].min(axis=0).tolist() if pooled.first_entry else []
    return replace(
        pooled,
        strata=tuple(
            f"(unused {q})" if np.isnan(last[q]) else s for q, s in enumerate(exact.strata)
        ),
        follow_up=tuple(last.tolist()),
        first_entry=tuple(first),
    )


KIND = Kind("mscox", MsCox, FittedStates, write, read, pool, with_refits)
