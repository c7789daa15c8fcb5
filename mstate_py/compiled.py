"""What the package's sequential loops are written with. Numba compiles them once and caches."""

import os
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, type_callable

Function = TypeVar("Function", bound=Callable[..., Any])

AHEAD = 32
"""How many turns of a loop pass between a ``prefetch`` and the use of what it fetches."""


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

    It counts no references, so it may neither allocate nor return an array. It is always inlined,
    because a call that passes arrays costs more than a short loop.
    """
    return _compile(
        function, _nrt=False, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True
    )


def summing_kernel(function: Function) -> Function:
    """Compile as ``in_place`` does, but let sums be reordered, for vector instructions."""
    return _compile(function, _nrt=False, fastmath={"reassoc", "contract"})


def prefetch(values: Any, position: int) -> None:
    """In a kernel, have the processor start to load ``values[position]`` into its cache.

    A loop that jumps about in a large array otherwise spends most of its time waiting. The hint
    changes no result, and is harmless for a position out of range.
    """


@type_callable(prefetch)
def _type_prefetch(context: Any) -> Any:
    return lambda values, position: types.void


@lower_builtin(prefetch, types.Array, types.Integer)
def _lower_prefetch(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    position = context.cast(builder, args[1], signature.args[1], types.intp)
    offset = builder.mul(position, builder.extract_value(array.strides, 0))
    address = cgutils.pointer_add(builder, array.data, offset, cgutils.voidptr_t)
    # LLVM's codes for: to be read, into every level of the cache, as data.
    codes = [cgutils.int32_t(code) for code in (0, 3, 1)]
    kind = ir.FunctionType(ir.VoidType(), [address.type, *(code.type for code in codes)])
    instruction = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(instruction, [address, *codes])
    return context.get_dummy_value()
