"""The package's error and warning, and the wording that their messages share."""

import difflib
import inspect
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import cast

MAX_BYTES = 4 * 2**30
"""The largest single result that the package agrees to build."""

_collected: ContextVar[list[str] | None] = ContextVar("collected_warnings", default=None)


class MstateError(ValueError):
    """Every error that the package raises about its input.

    Examples
    --------
    >>> try:
    ...     ms.datasets.load("ebmt33")
    ... except ms.MstateError as error:
    ...     print(error)
    There is no data set 'ebmt33'. Did you mean 'ebmt3'?
    """

    __module__ = "mstate_py"


class MstateWarning(UserWarning):
    """Every warning that the package gives.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", ms.MstateWarning)  # stop at the first one
    ...     fit = ms.coxph("Surv(futime, death) ~ age", ms.datasets.load("mgus2"))
    """

    __module__ = "mstate_py"


def warn(message: str) -> None:
    """Warn, pointing at the first line outside this package."""
    if (collected := _collected.get()) is not None:
        collected.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_globals.get("__name__", "").startswith("mstate_py."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, MstateWarning, stacklevel=level)


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Gather this thread's warnings in a list, so that a loop can report them once."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def count(number: float, noun: str, plural: str = "") -> str:
    """Write '1 subject' or '1,169 subjects'."""
    return f"{number:,.0f} {noun if number == 1 else plural or noun + 's'}"


def show(value: object) -> str:
    """Write a value as it would stand in the data, with text in quotes."""
    if isinstance(value, str):
        return repr(str(value))
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def listing(values: Iterable[object], most: int = 5, quote: bool = True) -> str:
    """List the first few values."""
    shown: list[str] = []
    for value in values:
        if len(shown) == most:
            return ", ".join([*shown, "…"])
        shown.append(show(value) if quote or not isinstance(value, str) else value)
    return ", ".join(shown)


def did_you_mean(given: object, choices: Iterable[object]) -> str:
    """Suggest the closest choice, or list the choices when none is close."""
    choices = list(choices)
    by_text = {str(choice).casefold(): choice for choice in reversed(choices)}
    if close := difflib.get_close_matches(str(given).casefold(), by_text, n=1):
        return f"Did you mean {show(by_text[close[0]])}?"
    return f"Choose from {listing(choices, 12)}."


def one_of(name: str, value: object, choices: Sequence[str]) -> str:
    """Return an option's value, having checked that it is among the choices."""
    if not isinstance(value, str) or value not in choices:
        raise MstateError(f"{name} cannot be {show(value)}. {did_you_mean(value, choices)}")
    return value


def flag(name: str, value: object) -> bool:
    """Return an option's value, having checked that it is True or False."""
    if getattr(value, "ndim", 0) or value not in (True, False):
        raise MstateError(f"{name} must be True or False, not {show(value)}.")
    return bool(value)


def whole_number(name: str, value: object, least: int = 1) -> int:
    """Return an option's value, having checked that it is a large enough whole number."""
    number = cast(float, value)
    try:
        valid = not isinstance(value, bool) and number == int(number) and number >= least
    except (TypeError, ValueError, OverflowError):
        valid = False
    if not valid:
        raise MstateError(f"{name} must be a whole number of at least {least}, not {show(value)}.")
    return int(number)


def expect(name: str, value: object, kind: type, source: str) -> None:
    """Check that an argument is the result of the function that should have made it."""
    if not isinstance(value, kind):
        raise MstateError(f"{name} must be the result of {source}, not a {type(value).__name__}.")


def refuse_if_large(what: str, numbers: float, remedy: str) -> None:
    """Refuse, before allocating it, a result of so many 8-byte numbers that it would not fit."""
    if 8 * numbers > MAX_BYTES:
        raise MstateError(
            f"{what} would take {8 * numbers / 2**30:,.1f} GB, over the limit of "
            f"{MAX_BYTES / 2**30:g} GB. {remedy}"
        )
