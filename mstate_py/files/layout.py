"""Finding the table among rows of cells: below any title, above any footnote."""

import re
from collections.abc import Sequence

import pandas as pd

from ..core.errors import MstateError, count, listing, warn
from .cells import Cell, Lines, means_missing, text_of
from .columns import is_quantity

_UNIT = re.compile(
    r"%|\(.*\)|\[.*\]|(hour|day|week|month|year|yr)s?|[kmµ]?g|[cm]m|ml|mmHg|°C|[\w^*]{1,6}/[dmµu]?l|"
    r"kg/m[2²]|0/1|yyyy-mm-dd|dd.mm.yyyy|mm/dd/yyyy",
    re.IGNORECASE,
)
_TOTAL = re.compile(r"(grand )?totals?:?|sum|mean|average", re.IGNORECASE)
_LOOKED_AT = 200


def _filled(cells: Sequence[Cell]) -> set[int]:
    return {j for j, cell in enumerate(cells) if text_of(cell)}


def _below(rows: Lines, at: int) -> dict[int, list[str]]:
    """Return what stands under each cell of a row, leaving out repeats of that row."""
    own = rows[at][1]
    columns: dict[int, list[str]] = {j: [] for j in range(len(own))}
    for _, cells in rows[at + 1 : at + _LOOKED_AT]:
        # Under a header that is one short, R has written row names.
        for j, text in enumerate(map(text_of, cells[len(cells) == len(own) + 1 :][: len(own)])):
            if cells != own and not means_missing(text):
                columns[j].append(text)
    return columns


def _words_above_numbers(rows: Lines, at: int) -> list[str]:
    texts = [text_of(cell) for cell in rows[at][1]]
    return [
        texts[j]
        for j, below in _below(rows, at).items()
        if not (is_quantity(texts[j]) or means_missing(texts[j]))
        and sum(map(is_quantity, below)) * 2 > len(below)
    ]


def _looks_like_data(rows: Lines, at: int) -> bool:
    """Say whether a row holds numbers and dates, or words like those below it, as P1 is like P2."""

    def shape(text: str) -> str:
        return re.sub(r"\d+", "0", text)

    texts = {j: text for j, cell in enumerate(rows[at][1]) if (text := text_of(cell))}
    below = _below(rows, at)
    quantities = sum(map(is_quantity, texts.values()))
    alike = sum(
        is_quantity(text) or shape(text) in map(shape, below[j]) for j, text in texts.items()
    )
    if not _words_above_numbers(rows, at):
        return alike > 0
    return quantities * 2 >= len(texts) or (quantities > 0 and alike * 2 > len(texts))


def _find_header(rows: Lines) -> int:
    """Take the first row that names nearly as many columns as the rows below it fill."""
    rows = rows[:_LOOKED_AT]
    filled = [_filled(cells) for _, cells in rows]
    for i, own in enumerate(filled):
        below = set().union(*filled[i + 1 :])
        # R leaves the column of row names unnamed.
        is_title = len(own) == 1 < len(below) and own != below - {0}
        has_row_names = 0 not in own or len(rows[i][1]) <= max(below, default=0)
        unnamed = len(below) - len(own) - has_row_names
        if not is_title and unnamed <= len(below) // 5:
            break
    wide = [k for k in range(i) if len(filled[k]) >= max(2, len(filled[i]) / 2)]
    if not _looks_like_data(rows, i):
        if wide:
            warn(
                f"Line {rows[i][0]} is taken for the header, and line {rows[wide[0]][0]} for part "
                "of a title, which is left out. Give the header's line number as header=."
            )
        return i
    # The header leaves some columns unnamed, such as one of remarks.
    headers = [k for k in wide if not _looks_like_data(rows, k)]
    if headers and headers == wide[:1]:
        return headers[0]
    raise MstateError(
        f"Line {rows[i][0]} looks like data, not like a header that names the columns. Give the "
        "header's line number as header=, or the column names as header=[...] if there is none."
    )


def table_of(rows: Lines, header: int | list[Cell] | None, sep: str | None) -> pd.DataFrame:
    """Return the cells under their column names, indexed by line number."""
    if not rows:
        raise MstateError("The file holds no table.")
    heading: Sequence[Cell]
    if isinstance(header, list):
        heading = header
    else:
        lines = [line for line, _ in rows]
        if header is not None and header not in lines:
            raise MstateError(f"header={header} is not a line with text. Lines count from 1.")
        at = _find_header(rows) if header is None else lines.index(header)
        heading, rows = rows[at][1], rows[at + 1 :]
    names = [" ".join(text_of(cell).split()) for cell in heading]
    if repeats := [line for line, cells in rows if cells == heading]:
        warn(f"The header is repeated on line {listing(repeats)}, which is left out.")
    rows = _without_footnotes([row for row in rows if row[1] != heading], len(_filled(heading)))
    if not rows:
        raise MstateError(f"The file has a header ({listing(names)}), but no rows under it.")
    rows = _without_units_and_totals(rows)
    are_longer = all(len(cells) == len(names) + 1 for _, cells in rows)
    if are_longer and any(text_of(cells[-1]) for _, cells in rows):
        names.insert(0, "")
        if sep != " ":
            warn(
                "Every row has one field more than the header, so its first is taken for a row "
                "name, as R writes them. If it is the last that lacks a name, add one to the file."
            )
    return _under(names, rows)


def _under(names: list[str], rows: Lines) -> pd.DataFrame:
    """Put the cells under their names, leaving out unnamed columns that are empty or count rows."""
    width, needed = len(names), max(_filled(names), default=0) + 1
    for line, cells in rows:
        if len(cells) < needed or any(map(text_of, cells[width:])):
            raise MstateError(
                f"Line {line} has {count(len(cells), 'field')}, but the header has {needed}. "
                "Mend that line, or name the separator as sep=."
            )
    padded = [[*cells[:width], *[""] * (width - len(cells))] for _, cells in rows]
    table = pd.DataFrame(padded, [line for line, _ in rows], range(width), dtype=object)
    kept = {}
    for j, name in enumerate(names):
        if not name:
            texts = table[j].map(text_of)
            if not (texts != "").any() or (j == 0 and _counts_rows(texts)):
                continue
            name = "rownames" if j == 0 else f"column{j + 1}"
        if name in kept:
            raise MstateError(f"Two columns are called {listing([name])}. Rename one in the file.")
        kept[name] = table[j]
    return pd.DataFrame(kept, table.index)


def _counts_rows(texts: pd.Series) -> bool:
    return any(texts.tolist() == [str(first + i) for i in range(len(texts))] for first in (0, 1))


def _without_footnotes(rows: Lines, width: int) -> Lines:
    """Drop closing rows that hold one piece of text in a table of several columns."""
    end = len(rows)
    while end and width > 2:
        texts = [text for text in map(text_of, rows[end - 1][1]) if text]
        if len(texts) != 1 or " " not in texts[0]:
            break
        end -= 1
    if end < len(rows):
        note = next(text for text in map(text_of, rows[end][1]) if text)
        warn(
            f"The text from line {rows[end][0]} on is taken for a note, and left out: "
            f"{note[:60]!r}."
        )
    return rows[:end]


def _is_units_alone(rows: Lines) -> bool:
    """Say whether the first row holds nothing but units and dashes, unlike the second."""
    alone = [
        all(_UNIT.fullmatch(text) or not text.strip("-") for text in map(text_of, cells))
        for _, cells in rows[:2]
    ]
    return alone == [True, False]


def _without_units_and_totals(rows: Lines) -> Lines:
    """Drop a first row that gives only the columns' units, and a last one that sums them up."""
    texts = [text for text in map(text_of, rows[0][1]) if text]
    has_units = any(map(_UNIT.fullmatch, _words_above_numbers(rows, 0)))
    if (has_units and not any(map(is_quantity, texts))) or _is_units_alone(rows):
        warn(f"Line {rows[0][0]} is taken for the columns' units, and left out: {listing(texts)}.")
        rows = rows[1:]
    first = [text_of(cells[0]) for _, cells in rows[-2:]]
    if len(rows) > 1 and _TOTAL.fullmatch(first[1]) and not _TOTAL.fullmatch(first[0]):
        warn(
            f"Line {rows[-1][0]}, which starts with {first[1]!r}, is taken for a summary, and left "
            "out."
        )
        rows = rows[:-1]
    return rows
