"""Results as labelled numbers, and their comparison."""

import math
from collections.abc import Collection
from typing import NamedTuple

import pandas as pd

from .entries import Results
from .study import Study

_TIMES = ("s", "time")
_TRANSITION_NUMBER = "trans"


class Cell(NamedTuple):
    """Where a number stands: its table, the labels of its row, and its column."""

    table: str
    row: tuple[tuple[str, object], ...]
    column: str

    def __str__(self) -> str:
        row = ", ".join(f"{name}={label}" for name, label in self.row)
        return f"{self.table}[{row}].{self.column}"


Answer = dict[Cell, float]


def flatten(results: Results, study: Study) -> Answer:
    """Label every number, with states and times as they were before the study was changed."""
    answer = {}
    for name, result in results.items():
        table = result if isinstance(result, pd.DataFrame) else result.to_frame()
        labels, numbers = _labels_and_numbers(table, study)
        rows = [tuple((key, labels[key][i]) for key in sorted(labels)) for i in range(len(table))]
        assert len(set(rows)) == len(rows), f"The rows of {name!r} need labels of their own."
        unit = study.unit if "time_in_state" in numbers else 1
        for column, values in numbers.items():
            for row, value in zip(rows, values, strict=True):
                answer[Cell(name, row, column)] = value / unit
    return answer


def _labels_and_numbers(table: pd.DataFrame, study: Study) -> tuple[dict, dict]:
    original = {new: old for old, new in study.names.items()}
    labels, numbers = {}, {}
    for column, values in table.items():
        if column in _TIMES:
            labels[column] = [round(time / study.unit, 9) for time in values.tolist()]
        elif values.dtype.kind not in "iuf":
            key = "state" if column == "to" else column
            labels[key] = [original.get(label, str(label)) for label in values.tolist()]
        elif column != _TRANSITION_NUMBER:
            numbers[column] = values.tolist()
    return labels, numbers


def differences(actual: Answer, expected: Answer, ignoring: Collection[str], rtol: float) -> str:
    """Describe the cells that differ, outside some tables and columns; nothing if none does."""
    cells = [
        cell
        for cell in {**expected, **actual}
        if cell.table not in ignoring and cell.column not in ignoring
    ]
    if not any(math.isfinite(expected.get(cell, math.nan)) for cell in cells):
        return "There is no number to compare."
    wrong = [cell for cell in cells if not _agree(actual.get(cell), expected.get(cell), rtol)]
    if not wrong:
        return ""
    first_of_column = {(cell.table, cell.column): cell for cell in reversed(wrong)}
    lines = [
        f"{cell} is {actual.get(cell, 'absent')}, not {expected.get(cell, 'absent')}"
        for cell in reversed(first_of_column.values())
    ]
    return "\n".join([f"{len(wrong)} of {len(cells)} numbers differ:", *lines])


def _agree(actual: float | None, expected: float | None, rtol: float) -> bool:
    if actual is None or expected is None:
        return False
    both_missing = math.isnan(actual) and math.isnan(expected)
    return both_missing or math.isclose(actual, expected, rel_tol=rtol, abs_tol=rtol / 20)
