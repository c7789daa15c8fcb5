"""The kinds of model that can be saved. Each file here defines one, as ``KIND``."""

import importlib
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Generic, TypeVar

from ...core.errors import MstateError, listing
from ...prediction.predictor import Predictor
from ..saved import Document, Saved

Model = TypeVar("Model", bound=Predictor)


@dataclass(frozen=True)
class Kind(Generic[Model]):
    """How to save the models whose class is exactly ``model``, and that of their ``inner``.

    ``name`` goes in the file, and is that of the function that fits them. ``pool`` makes one fit to
    publish, given the fewest patients that a number may describe. ``with_refits`` gives one that is
    not Markov so many bootstrap fits, or its default number.
    """

    name: str
    model: type[Model]
    inner: type
    write: Callable[[Model], Document]
    read: Callable[[Saved], Model]
    pool: Callable[[Model, int], Model] | None = None
    with_refits: Callable[[Model, int | None], Model] | None = None


@cache
def all_kinds() -> dict[str, Kind[Predictor]]:
    """Return the kinds by name."""
    files = (f"{__name__}.{each.name}" for each in pkgutil.iter_modules(__path__))
    kinds = (importlib.import_module(name).KIND for name in files)
    return {kind.name: kind for kind in kinds}


def kind_of(model: object) -> Kind[Predictor]:
    """Find a model's kind. That of a base class will not do, since it would lose something."""
    for kind in all_kinds().values():
        if type(model) is kind.model and type(model.inner) is kind.inner:
            return kind
    raise MstateError(
        f"save takes a fitted model ({listing(all_kinds(), 20, False)}), and then a path; "
        f"not this {type(model).__name__}."
    )
