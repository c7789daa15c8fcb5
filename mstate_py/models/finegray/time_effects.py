"""Effects that vary with a function of time."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd

from ...core.arrays import Bools, Floats
from ...core.errors import MstateError, listing
from ...core.tables import as_list
from ...formulas.design import Column, Design, code_terms, columns_read, design_matrix
from ...formulas.scope import Scope
from ...formulas.syntax import Formula, parse_terms

OfTime = str | Callable[[Floats], Floats]
TimeFunctions = Mapping[str, OfTime | Iterable[OfTime]]


def time_basis(function: OfTime, times: Floats) -> tuple[list[str], Floats]:
    """Evaluate a function, or terms in ``t``, at some times. Returns names and columns."""
    if callable(function):
        with np.errstate(all="ignore"):
            values = np.asarray(function(times), dtype=float).reshape(len(times), -1)
        name = getattr(function, "__name__", "f").replace("<lambda>", "f")
        names = [f"{name}(t){j + 1 if values.shape[1] > 1 else ''}" for j in range(values.shape[1])]
    else:
        parsed = parse_terms(function, "A function of time")
        if set(columns_read(parsed.covariates)) - {"t"}:
            raise MstateError(
                f"A function of time can use only t, as in 'log(t)', but is {function!r}."
            )
        scope = Scope(pd.DataFrame({"t": times}))
        columns = code_terms(parsed.terms, scope, None)
        names = [column.name for column in columns]
        values = design_matrix(columns, scope)
    if (undefined := ~np.isfinite(values).all(axis=1)).any():
        raise MstateError(
            f"{listing(names, quote=False)} is not finite at time {times[undefined][0]:g}."
        )
    return names, values


@dataclass(frozen=True)
class TimeEffects:
    """Covariates of the form x × f(t). ``design`` gives each one's x, and ``basis`` its f at the
    fitted event times. In a fit with strata, those of all baselines lie end to end."""

    names: tuple[str, ...]
    design: Design
    basis: Floats

    @staticmethod
    def formulas(tf: TimeFunctions | None) -> list[tuple[Formula, OfTime]]:
        if tf is not None and not isinstance(tf, Mapping):
            raise MstateError(
                "tf= must be a dict from terms to functions of time, such as {'sex': 'log(t)'}."
            )
        return [
            (parse_terms(terms, "tf="), function)
            for terms, functions in (tf or {}).items()
            for function in cast(list[OfTime], as_list(functions))
        ]

    @classmethod
    def learn(
        cls, formulas: list[tuple[Formula, OfTime]], scope: Scope, rows: Bools, times: Floats
    ) -> "TimeEffects":
        names, basis = [], []
        columns: list[Column] = []
        for formula, function in formulas:
            labels, values = time_basis(function, times)
            for column in code_terms(formula.terms, scope, rows):
                names += [f"{column.name}:{label}" for label in labels]
                columns += [column] * len(labels)
                basis += list(values.T)
        design = Design(tuple(columns), (), (), scope.memory)
        return cls(tuple(names), design, np.reshape(basis, (len(names), len(times))).T)
