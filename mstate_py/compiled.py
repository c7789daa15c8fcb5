"""The decorator for the package's sequential loops, which Numba compiles once and caches."""

import os
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _private_cache_folder() -> str | None:
    """Return a temporary folder that only this user can write to; a cache holds executable code."""
    if not hasattr(os, "getuid"):
        return None
    try:
        folder = Path(tempfile.gettempdir(), f"mstate-py-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    return str(folder) if status.st_uid == os.getuid() and not status.st_mode & 0o077 else None


def _compile(function: Function, **options: Any) -> Function:
    jit = partial(numba.njit, nogil=True, error_model="numpy", **options)
    # Numba tries the package's own folder, then the user's cache folder.
    try:
        return cast(Function, jit(cache=True)(function))
    except RuntimeError:
        folder = _private_cache_folder()
    if folder is None:
        return cast(Function, jit()(function))
    config: Any = numba.config
    configured, config.CACHE_DIR = config.CACHE_DIR, folder
    try:
        return cast(Function, jit(cache=True)(function))
    finally:
        config.CACHE_DIR = configured


def kernel(function: Function) -> Function:
    """Compile a loop that runs without the interpreter lock."""
    return _compile(function)


def in_place(function: Function) -> Function:
    """Compile a kernel that only fills the arrays it is given.

    Without allocation no array needs its references counted, which costs more than a short loop.
    """
    return _compile(function, _nrt=False)


def inner(function: Function) -> Function:
    """Compile a helper that only kernels call, never Python.

    It counts no references, so it may neither allocate nor return an array.
    """
    return _compile(function, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def summing_kernel(function: Function) -> Function:
    """Compile a loop whose sums may be reordered, so that it can use vector instructions."""
    return _compile(function, fastmath={"reassoc", "contract"})
