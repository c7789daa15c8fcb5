"""Naming the argument whose type made a public call fail."""

import functools
import inspect
import numbers
import re
import types
import typing
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Literal, ParamSpec, TypeVar

import numpy as np

from .errors import MstateError, did_you_mean, flag

Arguments = ParamSpec("Arguments")
Out = TypeVar("Out")

_LOOSELY: dict[object, type | tuple[type, ...]] = {
    bool: (bool, np.bool_),
    int: numbers.Real,
    float: numbers.Real,
    Sequence: Iterable,
}


class UnknownOptionError(MstateError, TypeError):
    """A keyword that a function does not take."""


def public(function: Callable[Arguments, Out]) -> Callable[Arguments, Out]:
    """Check a function's flags and, if it fails, its other arguments against their annotations.

    Waiting for a failure costs nothing, and refuses no value that works.
    """
    signature = inspect.signature(function)
    flags = {
        name: position
        for position, (name, each) in enumerate(signature.parameters.items())
        if each.annotation in (bool, bool | None, "bool", "bool | None")
    }

    @functools.wraps(function)
    def checked(*args: Arguments.args, **keywords: Arguments.kwargs) -> Out:
        for name, position in flags.items():
            if (
                value := args[position] if position < len(args) else keywords.get(name)
            ) is not None:
                flag(name, value)
        try:
            return function(*args, **keywords)
        except (TypeError, ValueError, AttributeError, LookupError) as error:
            if message := _blame(function, signature, args, keywords, error):
                raise MstateError(message) from error
            raise

    return checked


def _blame(
    function: Callable[..., object],
    signature: inspect.Signature,
    args: Sequence[object],
    keywords: Mapping[str, object],
    error: Exception,
) -> str:
    """Write a message about the first argument of a wrong type, unless the error names it."""
    from matplotlib.axes import Axes

    try:
        given = signature.bind(*args, **keywords).arguments
    except TypeError:
        kinds = [each.kind for each in signature.parameters.values()]
        unknown = [name for name in keywords if name not in signature.parameters]
        if unknown and inspect.Parameter.VAR_KEYWORD not in kinds:
            advice = did_you_mean(unknown[0], [n for n in signature.parameters if n != "self"])
            raise UnknownOptionError(f"There is no option {unknown[0]!r}. {advice}") from None
        return ""
    hints = typing.get_type_hints(function, localns={"Axes": Axes})
    for name, passed in given.items():
        kind = signature.parameters[name].kind
        if name not in hints or kind is inspect.Parameter.VAR_KEYWORD:
            continue
        values = passed if kind is inspect.Parameter.VAR_POSITIONAL else [passed]
        for value in (each for each in values if not _fits(each, hints[name])):
            said = str(error) if isinstance(error, MstateError) else ""
            if re.search(rf"\b{name}\b", said):
                return ""
            what = "None" if value is None else f"of type {type(value).__name__}"
            return f"{name} cannot be {what}. {said or f'See help({function.__name__}).'}"
    return ""


def _fits(value: object, hint: object) -> bool:
    kind, parts = typing.get_origin(hint) or hint, typing.get_args(hint)
    if kind in (typing.Union, types.UnionType):
        return any(_fits(value, part) for part in parts)
    if kind is Literal:
        return isinstance(value, type(parts[0]))
    if kind in (Iterable, Sequence) and isinstance(value, list | tuple) and parts:
        return all(_fits(each, parts[0]) for each in value)
    if kind in (Iterable, Sequence) and isinstance(value, str | Mapping):
        return False
    try:
        return isinstance(value, _LOOSELY.get(kind, kind))  # type: ignore[arg-type]
    except TypeError:
        return True
