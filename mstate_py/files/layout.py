"""Finding the table among rows of cells: below any title, above any footnote."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ..core.errors import MstateError, count, listing, warn
from .delimited import Lines

_NUMBER = re.compile(r"[-+]?[\d.,]+")
_UNIT = re.compile(r"-|%|\(.*\)|\[.*\]|days|weeks|months|years|kg|cm|\w{1,4}/[dm]?[lL]")
_TOTAL = re.compile(r"(grand )?totals?:?|sum|mean|average", re.IGNORECASE)
_LOOKED_AT = 200


def _text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell).strip()


def _filled(cells: list[Any]) -> set[int]:
    return {j for j, cell in enumerate(cells) if _text(cell)}


def _looks_like_data(cells: list[Any]) -> bool:
    texts = [text for text in map(_text, cells) if text]
    return sum(bool(_NUMBER.fullmatch(text)) for text in texts) * 2 >= len(texts)


def _find_header(rows: Lines) -> int:
    """Take the first row that names nearly as many columns as the rows below it fill."""
    rows = rows[:_LOOKED_AT]
    filled = [_filled(cells) for _, cells in rows]
    for i, own in enumerate(filled):
        below = set().union(*filled[i + 1 :])
        # R leaves the column of row names unnamed.
        is_title = len(own) == 1 < len(below) and own != below - {0}
        unnamed = (
            len(below) - len(own) - (0 not in own or len(rows[i][1]) < max(below, default=0) + 1)
        )
        if not is_title and unnamed <= len(below) // 5:
            if _looks_like_data(rows[i][1]):
                break
            return i
    raise MstateError(
        "No row looks like a header that names the columns. Give its line number as header=, or "
        "the column names as header=[...] if there is none."
    )


def table_of(rows: Lines, header: Any) -> pd.DataFrame:
    """Return the cells under their column names, indexed by line number."""
    if not rows:
        raise MstateError("The file holds no table.")
    if header is None or isinstance(header, int):
        lines = [line for line, _ in rows]
        if header is not None and header not in lines:
            raise MstateError(f"header={header} is not a line with text. Lines count from 1.")
        at = _find_header(rows) if header is None else lines.index(header)
        heading, rows = rows[at][1], rows[at + 1 :]
    else:
        heading = list(header)
    names = [" ".join(_text(cell).split()) for cell in heading]
    rows = _without_footnotes([row for row in rows if row[1] != heading], len(_filled(heading)))
    rows = _without_units_and_totals(rows)
    if (
        rows
        and all(len(cells) == len(names) + 1 for _, cells in rows)
        and any(_text(cells[-1]) for _, cells in rows)
    ):
        names.insert(0, "")
    width, needed = len(names), max(_filled(names), default=0) + 1
    for line, cells in rows:
        if len(cells) != width:
            if len(cells) < needed or any(map(_text, cells[width:])):
                raise MstateError(
                    f"Line {line} has {count(len(cells), 'field')}, but the header has {needed}. "
                    "Mend that line, or name the separator as sep=."
                )
            cells[:] = [*cells, *[""] * width][:width]
    table = pd.DataFrame(
        [cells for _, cells in rows], [line for line, _ in rows], range(width), dtype=object
    )
    kept = {}
    for j, name in enumerate(names):
        if not name:
            texts = table[j].map(_text)
            if not (texts != "").any() or (j == 0 and _counts_rows(texts)):
                continue
            name = "rownames" if j == 0 else f"column{j + 1}"
        if name in kept:
            raise MstateError(f"Two columns are called {listing([name])}. Rename one in the file.")
        kept[name] = table[j]
    return pd.DataFrame(kept, table.index)


def _counts_rows(texts: pd.Series) -> bool:
    return any(
        texts.tolist() == np.arange(first, first + len(texts)).astype(str).tolist()
        for first in (0, 1)
    )


def _without_footnotes(rows: Lines, width: int) -> Lines:
    """Drop closing rows that hold one piece of text in a table of several columns."""
    end = len(rows)
    while (
        end
        and width > 2
        and len(own := _filled(rows[end - 1][1])) == 1
        and " " in _text(rows[end - 1][1][own.pop()])
    ):
        end -= 1
    if end < len(rows):
        note = next(text for text in map(_text, rows[end][1]) if text)
        warn(
            f"The text from line {rows[end][0]} on is taken for a note, and left out: "
            f"{note[:60]!r}."
        )
    return rows[:end]


def _without_units_and_totals(rows: Lines) -> Lines:
    """Drop a first row that gives only the columns' units, and a last one that sums them up."""
    if len(rows) < 3:
        return rows
    texts = [text for text in map(_text, rows[0][1]) if text]
    if all(_UNIT.fullmatch(text) for text in texts) and not all(
        _UNIT.fullmatch(_text(c)) for c in rows[1][1] if _text(c)
    ):
        warn(f"Line {rows[0][0]} is taken for the columns' units, and left out: {listing(texts)}.")
        rows = rows[1:]
    first = [_text(cells[0]) for _, cells in rows[-2:]]
    if _TOTAL.fullmatch(first[1]) and not _TOTAL.fullmatch(first[0]):
        warn(
            f"Line {rows[-1][0]}, which starts with {first[1]!r}, is taken for a summary, and left "
            "out."
        )
        rows = rows[:-1]
    return rows
