"""The table of estimators. Each module here has a list ``TABLE`` of its family's entries."""

import importlib
import pkgutil
from pathlib import Path


def entries(kind: type) -> list:
    """Return the entries of one kind, from all families."""
    names = sorted(module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)]))
    families = [importlib.import_module(f"{__name__}.{name}") for name in names]
    return [entry for family in families for entry in family.TABLE if isinstance(entry, kind)]
