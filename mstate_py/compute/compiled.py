"""Sequential loops, which run as plain Python until compiling them repays the wait.

A loop is written once, in the part of Python that Numba compiles. Both ways give the same bits if
it keeps to the four operations, ``math`` and sums in a fixed order. The variable MSTATE_COMPILE,
'always' or 'never', overrides the choice.
"""

import os
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextvars import ContextVar
from functools import cache, cached_property, partial, update_wrapper
from pathlib import Path
from typing import Generic, ParamSpec, TypeVar, cast

import numpy as np

from ..core.display import is_watched

Arguments = ParamSpec("Arguments")
Out = TypeVar("Out")

_SECONDS_TO_LOAD = 1.0
"""About what it takes to start Numba and read its cache."""
_SECONDS_PER_NUMBER = 5e-7
"""About what plain Python takes for each number that a loop works on."""
_OPTIONS = {"error_model": "numpy", "_nrt": False}
"""The private ``_nrt`` stops Numba counting references, and so forbids allocation. It takes 41% off
the time of ``survfit`` in the table of peers (0.164 to 0.097 s)."""

_helpers: list[Callable[..., object]] = []
_lock = threading.Lock()
_is_due: ContextVar[Callable[[], bool] | None] = ContextVar("is_due", default=None)


class _TooSmall(Exception):
    """Stops Numba from compiling what it did not find in its cache."""


def _numbers_in(*arguments: object) -> float:
    return sum(
        _numbers_in(*each) if isinstance(each, tuple) else getattr(each, "size", 0)
        for each in arguments
    )


class Loop(Generic[Arguments, Out]):
    """A function that fills the arrays it is given, and allocates none.

    Compiled, it runs without the interpreter lock. Compiling takes about ``seconds``, and ``work``
    counts the numbers that a call works on, by default those in its arguments.
    """

    _spent_by_all = 0.0

    def __init__(
        self,
        function: Callable[Arguments, Out],
        seconds: float = 0.7,
        work: Callable[..., float] = _numbers_in,
    ) -> None:
        update_wrapper(self, function)
        self._function, self._seconds, self._work = function, seconds, work
        self._spent, self._may_be_cached = 0.0, True

    def __call__(self, *args: Arguments.args, **keywords: Arguments.kwargs) -> Out:
        choice = os.environ.get("MSTATE_COMPILE")

        def at_hand() -> float:
            return np.inf if choice == "always" else _SECONDS_PER_NUMBER * self._work(*args)

        def is_due() -> bool:
            return self._spent + at_hand() > self._seconds

        if self._may_be_cached:
            spent = Loop._spent_by_all
            tries = spent > _SECONDS_TO_LOAD or spent + at_hand() > _SECONDS_TO_LOAD
        else:
            tries = is_due()
        if tries and choice != "never":
            token, Loop._spent_by_all = _is_due.set(is_due), np.inf
            try:
                found = self._compiled(*args, **keywords)
                self._may_be_cached = True
                return found
            except _TooSmall:
                self._may_be_cached = False
            finally:
                _is_due.reset(token)
        start = time.thread_time()
        with np.errstate(all="ignore"):
            found = self._function(*args, **keywords)
        self._spent += (elapsed := time.thread_time() - start)
        Loop._spent_by_all += elapsed
        return found

    @cached_property
    def _compiled(self) -> Callable[Arguments, Out]:
        import numba
        from numba.extending import register_jitable

        njit = cast("Callable[..., Callable[Arguments, Out]]", numba.njit)
        jit = partial(njit, self._function, nogil=True, **_OPTIONS)
        with _lock:
            _watch_the_compiler()
            while _helpers:
                register_jitable(forceinline=True, **_OPTIONS)(_helpers.pop())
            # Numba tries the package's own folder, then the user's cache folder.
            try:
                return jit(cache=True)
            except RuntimeError:
                folder = _private_cache_folder()
            config = vars(numba.config)
            configured, config["CACHE_DIR"] = config["CACHE_DIR"], folder or ""
            try:
                return jit(cache=folder is not None)
            finally:
                config["CACHE_DIR"] = configured


def long_loop(
    seconds: float, work: Callable[..., float] = _numbers_in
) -> Callable[[Callable[Arguments, Out]], Loop[Arguments, Out]]:
    """Make a ``Loop`` that is slow to compile, or that goes over its arguments many times."""
    return lambda function: Loop(function, seconds, work)


def inner(function: Callable[Arguments, Out]) -> Callable[Arguments, Out]:
    """Mark a helper that loops call, to be compiled into them."""
    _helpers.append(function)
    return function


@cache
def _watch_the_compiler() -> None:
    """Numba announces a compile only if its cache has nothing, which is the moment to choose."""
    from numba.core import event

    class Gate(event.Listener):
        def on_start(self, _: object) -> None:
            if (is_due := _is_due.get()) is not None:
                if not is_due():
                    raise _TooSmall
                _announce()

        def on_end(self, _: object) -> None:
            """Nothing is left to do."""

    event.register("numba:compile", Gate())


@cache
def _announce() -> None:
    if is_watched():
        print("mstate-py is compiling for large work. Later runs will not wait.", file=sys.stderr)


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
