"""Importing the library that reads a format, with a remedy if it is missing."""

import importlib
from types import ModuleType

from ..core.errors import MstateError


def reader(module: str, what: str) -> ModuleType:
    """Import an optional library."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0].replace("_", "-")
        raise MstateError(
            f"Reading {what} needs the package {package}. Install it with 'pip install {package}', "
            'or every reader at once with mstate-py\'s extra: pip install ".[io]" in its folder.'
        ) from None
