"""A wrong type for any argument gives an MstateError that names the argument."""

import inspect
import re
import typing
from unittest import mock

import matplotlib.pyplot as plt
import pytest
from matplotlib.axes import Axes

import mstate_py as ms

from .cases import for_each, fullest_case
from .entries import Entry, Estimator
from .table import entries

CASES = [fullest_case(entry) for entry in entries(Entry) if entry.fit]

ALIEN = object()

# Each value, with the words in an annotation under which it may be of a right type.
WRONG = [
    (ALIEN, r"^<class 'object'>$"),
    ("text", r"\b(str|Literal|Hashable|object|Any)\b"),
    (2.5, r"\b(float|int|Hashable|object|Any)\b"),
]

_passed = set()


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def complaints(function, *args, **keywords) -> list[str]:
    """Spoil each argument of a sound call in turn, and say where the law is broken."""
    plain = inspect.unwrap(getattr(function, "__func__", function))
    if plain in _passed:
        return []
    signature, found = inspect.signature(function), []
    hints = typing.get_type_hints(plain, localns={"Axes": Axes})
    for parameter in signature.parameters.values():
        for name, value, argument in wrong_arguments(parameter, hints.get(parameter.name)):
            call = signature.bind(*args, **keywords)
            call.apply_defaults()
            call.arguments[parameter.name] = argument
            if outcome := wrong_outcome(function, call, name):
                found.append(f"{plain.__qualname__}({name}={type(value).__name__}) {outcome}")
    if not found:
        _passed.add(plain)
    return found


def wrong_arguments(parameter: inspect.Parameter, hint: object):
    """Yield a name, a wrong value for it, and that value as the parameter takes it."""
    if parameter.kind is parameter.VAR_KEYWORD:
        for options in typing.get_args(hint) if typing.get_origin(hint) is typing.Unpack else ():
            yield from ((name, ALIEN, {name: ALIEN}) for name in options.__annotations__)
        return
    for value, fitting in WRONG:
        if not re.search(fitting, str(hint)):
            is_several = parameter.kind is parameter.VAR_POSITIONAL
            yield parameter.name, value, (value,) if is_several else value


def wrong_outcome(function, call, name) -> str:
    try:
        function(*call.args, **call.kwargs)
    except ms.MstateError as error:
        return "" if re.search(rf"\b{name}\b", str(error)) else f"does not name it: {error}"
    except Exception as error:
        return f"raises {error!r}"
    finally:
        plt.close("all")
    return "is accepted"


def public_methods(result):
    for name in dir(type(result)):
        method = getattr(type(result), name)
        is_ours = str(getattr(method, "__module__", "")).startswith("mstate_py")
        if is_ours and inspect.isroutine(method) and not name.startswith("_"):
            yield getattr(result, name)


def usual_arguments(case, result) -> dict[str, object]:
    """Give a sound value for each name that a method requires."""
    study = case.study
    return {
        "patients": study.patients,
        "patient": study.patients[:1],
        "reference": study.patients[1:2],
        "times": study.times,
        "time": study.times[-1],
        "other": result,
        "tmat": study.tmat,
        "trans": study.tmat,
        "factors": {1: 2.0},
        "haz": {"time": [1] * 5, "Haz": [0.1] * 5, "trans": [1, 2, 3, 4, 5]},
        "array": study.tmat.to_matrix(),
        "path": "file",
        "covariate": "x",
        "split_transitions": study.tmat.n_transitions,
        **case.entry.arguments,
    }


@for_each(case for case in CASES if inspect.isfunction(getattr(ms, case.entry.public_name)))
def test_a_function_names_the_argument(case):
    function = getattr(ms, case.entry.public_name)
    with mock.patch.object(ms, case.entry.public_name, wraps=function) as spy:
        case.entry.fit(case.study)
    found = complaints(function, *spy.call_args.args, **spy.call_args.kwargs)
    assert not found, "\n".join(found)


@pytest.mark.parametrize("function", [ms.datasets.load])
def test_a_data_set_names_the_argument(function):
    found = complaints(function, "bmt")
    assert not found, "\n".join(found)


@for_each(CASES)
def test_a_method_names_the_argument(case):
    results = case.results.values() if isinstance(case.entry, Estimator) else []
    found = []
    for result in {type(each): each for each in [*results, case.fit]}.values():
        usual = usual_arguments(case, result)
        for method in public_methods(result):
            parameters = inspect.signature(method).parameters
            required = [
                name
                for name, each in parameters.items()
                if each.default is each.empty and each.kind is not each.VAR_KEYWORD
            ]
            question = {k: v for k, v in case.study.question.items() if k in parameters}
            found += complaints(method, **{name: usual[name] for name in required} | question)
    assert not found, "\n".join(found)
