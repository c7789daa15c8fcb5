"""Each expression of a formula, tabulated at every value that the page accepts."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ...core.arrays import Floats, Ints
from ...core.errors import MstateError, listing
from ...formulas.design import Column, columns_read, require_known, strata_of
from ...formulas.scope import Scope
from ...prediction.structure import Structure
from .inputs import Input

_MOST_ROWS = 50_000


@dataclass(frozen=True)
class Table:
    """A row of ``values`` for each combination of some inputs, the last varying fastest.

    A row is NaN if the model has no prediction for it.
    """

    inputs: list[str]
    values: Floats


@dataclass(frozen=True)
class Coding:
    """The inputs, and their tables: one for each expression, and last that of the stratum.

    A column of the design is the product of its ``parts``, each a table and a column in it. The
    offset is the sum of the tables ``offsets``.
    """

    inputs: Mapping[str, Input]
    tables: list[Table]
    parts: list[list[tuple[int, int]]]
    offsets: list[int]

    def places(self, table: Table) -> dict[str, Ints]:
        """Return the place of each input's value, in each row of a table."""
        return _combinations([self.inputs[name] for name in table.inputs])

    def rows(self, places: Mapping[str, Ints], n: int) -> list[Floats]:
        """Return each table's rows for n patients, given the places of their values."""
        rows = []
        for table in self.tables:
            row = np.zeros(n, dtype=np.int64)
            for name in table.inputs:
                row = row * len(self.inputs[name].values) + places[name]
            rows.append(table.values[row])
        return rows

    def design(self, places: Mapping[str, Ints], n: int) -> tuple[Floats, Floats]:
        """Return the columns and the offset of n patients, given the places of their values."""
        rows, values = self.rows(places, n), np.ones((n, len(self.parts)))
        for j, parts in enumerate(self.parts):
            for i, place in parts:
                values[:, j] *= rows[i][:, place]
        return values, sum((rows[i][:, 0] for i in self.offsets), np.zeros(n))


def tabulate(structure: Structure, inputs: Mapping[str, Input]) -> Coding:
    """Code every value of the inputs, less the levels for which there is never a prediction."""
    coding, kept = _tabulate(structure, inputs), dict(inputs)
    for name, each in inputs.items():
        is_usable = np.ones(len(each.values), dtype=bool)
        for table in (table for table in coding.tables if name in table.inputs):
            usable = coding.places(table)[name][~np.isnan(table.values).any(axis=1)]
            is_usable &= np.isin(np.arange(len(each.values)), usable)
        if not (is_usable.any() if each.options else is_usable.all()):
            raise MstateError(
                f"The model has no prediction where {name!r} is "
                f"{listing(np.array(each.values)[~is_usable])}. Give the values "
                "that it was fitted to in ranges= or levels=."
            )
        if each.options:
            kept[name] = each.only(np.flatnonzero(is_usable))
    return _tabulate(structure, kept)


def _tabulate(structure: Structure, inputs: Mapping[str, Input]) -> Coding:
    design = structure.design
    tables: list[Table] = []
    used = {part for column in design.columns for part in column.parts}
    used |= {(expression, 0) for expression in design.offsets}
    place: dict[tuple[str, int], tuple[int, int]] = {}
    for expression in design.expressions:
        own = sorted(part for part in used if part[0] == expression)
        place |= {part: (len(tables), j) for j, part in enumerate(own)}
        tables.append(_table(structure, inputs, [expression], partial(_columns, own), len(own)))
    tables.append(_table(structure, inputs, design.strata, partial(_stratum, structure), 1))
    parts = [[place[part] for part in column.parts] for column in design.columns]
    return Coding(inputs, tables, parts, [place[each, 0][0] for each in design.offsets])


def _columns(parts: list[tuple[str, int]], scope: Scope) -> Floats:
    return np.column_stack([Column("", "", (part,)).values(scope) for part in parts])


def _stratum(structure: Structure, scope: Scope) -> Floats:
    if (found := strata_of(structure.design.strata, scope)) is None:
        return np.zeros((1, 1))
    stratum = pd.Index(structure.strata).get_indexer(found.labels)[found.codes]
    is_known = (stratum >= 0) & ~np.isnan(structure.follow_up)[stratum]
    return np.where(is_known, stratum, np.nan)[:, None]


def _combinations(inputs: Sequence[Input]) -> dict[str, Ints]:
    places = np.indices([len(each.values) for each in inputs])
    return {each.column: own.ravel() for each, own in zip(inputs, places, strict=True)}


def _table(
    structure: Structure,
    inputs: Mapping[str, Input],
    expressions: Sequence[str],
    evaluate: Callable[[Scope], Floats],
    width: int,
) -> Table:
    names = columns_read(expressions)
    if (size := math.prod(len(inputs[name].values) for name in names)) > _MOST_ROWS:
        raise MstateError(
            f"{' + '.join(expressions)} would have to be tabulated at {size:,} combinations of "
            f"{listing(names)}; the limit is {_MOST_ROWS:,}. Give larger steps in ranges=, or make "
            "it a column of the data and fit again."
        )

    def coded(rows: pd.DataFrame) -> Floats:
        """Find the rows that the model refuses, by halving."""
        try:
            require_known(expressions, scope := structure.design.scope(rows))
            return evaluate(scope)
        except MstateError:
            if (half := len(rows) // 2) == 0:
                return np.full((1, width), np.nan)
            return np.vstack([coded(rows.iloc[:half]), coded(rows.iloc[half:])])

    places = _combinations([inputs[name] for name in names])
    values = {name: np.array(inputs[name].values)[own] for name, own in places.items()}
    return Table(names, coded(pd.DataFrame(values, index=range(size))))
