"""From a model to one that is fit to publish."""

from typing import cast

from ..core.errors import MstateError, whole_number
from .kinds import Model, kind_of
from .saved import Saved
from .steps import pooled_at


def with_refits(model: Model, B: int | None) -> Model:
    """Return a model with the bootstrap fits that its intervals need, if it is not Markov."""
    kind = kind_of(model)
    if kind.with_refits is not None and not model.inner.rates.structure.is_markov:
        return cast(Model, kind.with_refits(model, None if B is None else whole_number("B", B, 0)))
    if B is not None:
        raise MstateError("Only a Cox model that is not Markov has bootstrap fits; leave out B=.")
    return model


def pooled(model: Model, min_events: int = 10, B: int | None = None) -> Model:
    """Return the model that ``save(model, path, B, min_events=min_events)`` writes.

    It is rebuilt from that file's document, so it holds nothing else of the fit. A model that is
    already pooled as coarsely stays as it is.
    """
    kind, least = kind_of(model), whole_number("min_events", min_events, 2)
    if kind.pool is None:
        raise MstateError(
            f"A model from {kind.name} cannot be pooled. Publish its tables, or save it without "
            "min_events and keep the file as confidential as the data."
        )
    model = with_refits(model, B)
    if pooled_at(model.inner.rates) >= least:
        return model
    return cast(Model, kind.read(Saved(kind.write(kind.pool(model, least)))))
