"""Where the classes in old pickles went. To move or rename one, add a line here."""

import importlib
import sys
from collections.abc import Callable
from dataclasses import fields
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import get_type_hints

_PACKAGE = "mstate_py."

MOVED = {
    "cox.coxph": "models.cox.coxph",
    "cox.coxph:FormulaFit": "models.cox.model:CoxModel",
    "cox.panels": "cox.layout",
    "cox.panels:Panel": "cox.layout:Component",
    "datasets": "files.datasets",
    "display": "core.display",
    "models.multistate.rates": "prediction.rates",
    "models.multistate.standardized": "prediction.standardized",
    "models.prediction": "prediction.table",
    "models.redrank": "models.reduced_rank.redrank",
    "prepare.msdata": "states.msdata",
    "probabilities.result:Starts": "probabilities.product",
    "tables": "core.tables",
}
"""From a module that is gone, or a ``module:name``, to its present place."""

RENAMED = {"Likelihood": {"panels": "components"}, "FineGrayFit": {"_model": "_rates"}}
"""For each class, its earlier fields and their present names."""


class Stored:
    """A base for classes that have changed since a release pickled them.

    Underscored fields that the class no longer has are taken to have moved into its ``inner``.
    """

    def __setstate__(self, state: dict[str, object]) -> None:
        names = RENAMED.get(type(self).__name__, {})
        state = {names.get(name, name): value for name, value in state.items()}
        if "inner" not in state and "inner" in getattr(self, "__dataclass_fields__", ()):
            kind = get_type_hints(type(self))["inner"]
            earlier = {name[1:]: state.pop(name) for name in list(state) if name[0] == "_"}
            earlier = state | earlier
            known = {each.name for each in fields(kind) if each.init} & set(earlier)
            state["inner"] = kind(**{name: earlier[name] for name in known})
        vars(self).update(state)


class MovedModules:
    """Lets a module in ``MOVED`` be imported, as a stand-in that looks its names up anew."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        is_moved = name.startswith(_PACKAGE) and name.removeprefix(_PACKAGE) in MOVED
        return ModuleSpec(name, self) if is_moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Leave it to Python to make the module."""

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__.removeprefix(_PACKAGE)
        if any(key.startswith(f"{old}:") for key in MOVED):
            vars(module)["__getattr__"] = moved_names(module.__name__)
        else:
            sys.modules[module.__name__] = importlib.import_module(_PACKAGE + MOVED[old])


def moved_names(module: str) -> Callable[[str], object]:
    """Return the ``__getattr__`` of a module that has lost names. One that stays must set it."""
    old = module.removeprefix(_PACKAGE)

    def look_up(name: str) -> object:
        if not (place := MOVED.get(f"{old}:{name}") or MOVED.get(old)):
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        place, _, renamed = place.partition(":")
        return getattr(importlib.import_module(_PACKAGE + place), renamed or name)

    return look_up
