"""Saving the result of ``mscox``."""

from dataclasses import replace

from ...models.multistate.model import FittedStates, MsCox
from ...models.multistate.training import Replicates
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
        "events": _events(model),
        "replicates": write_refits(inner.replicates.fits),
    }


def _without_influence(model: MsCox) -> MsCox:
    """A simulation takes its errors from the refits alone."""
    return replace(model, inner=altered(model.inner, influence=None))


def _events(model: MsCox) -> tuple[int, ...]:
    return model.inner.events or model._count_events()  # noqa: SLF001


def read(saved: Saved) -> MsCox:
    """Rebuild a multi-state model."""
    fitted, events = read_fitted(saved), saved["events"].wholes()
    rates = read_rates(saved, fitted["solution"].beta)
    require(len(rates.structure.coefficients) == len(rates.beta), "the structure")
    require(len(events) in (0, rates.structure.tmat.n_transitions), "the list of events")
    replicates = Replicates(None, 0, read_refits(saved["replicates"], rates))
    inner = FittedStates(**fitted, rates=rates, replicates=replicates, events=events)
    return MsCox(*read_sizes(saved), completed(inner, saved, rates), saved["ties"].text())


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
    replicates = Replicates(None, 0, [pooling.refit(fit) for fit in inner.replicates.fits])
    events = tuple(to_multiple(n, least) for n in _events(model))
    return pooling.applied(model, pooling.rates(), replicates=replicates, events=events)


KIND = Kind("mscox", MsCox, FittedStates, write, read, pool, with_refits)
