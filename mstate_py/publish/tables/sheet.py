"""A table as plain text in rows and columns, before it is written in any format."""

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

from ...core.errors import MstateError

MOST_CELLS = 20_000
WIDEST_STUB = 34
"""The characters after which a row's label wraps on paper."""
_PAGE = 108
"""The characters that fit across a page, in the size of a table's type."""
_GAP = 2


class Heading(NamedTuple):
    """A column's heading, under a ``spanner`` that it may share with its neighbours."""

    spanner: str
    text: str


class Row(NamedTuple):
    """A row stands alone, or opens a section, or is inside one."""

    label: str
    cells: tuple[str, ...]
    opens: bool = False
    is_inside: bool = False


@dataclass(frozen=True)
class Sheet:
    """``stub`` heads the rows' labels. No text holds markup, or a line break."""

    title: str
    stub: str
    headings: tuple[Heading, ...]
    rows: tuple[Row, ...]
    notes: tuple[str, ...]

    @property
    def spans(self) -> list[tuple[str, range]]:
        """Each run of columns under one spanner, or under none."""
        runs = groupby(range(len(self.headings)), lambda j: self.headings[j].spanner)
        listed = ((spanner, list(own)) for spanner, own in runs)
        return [(spanner, range(own[0], own[-1] + 1)) for spanner, own in listed]

    @property
    def has_spanners(self) -> bool:
        return any(heading.spanner for heading in self.headings)

    @property
    def stub_width(self) -> int:
        return max(len(self.stub), *(len(row.label) + 2 * row.is_inside for row in self.rows))

    def widths(self) -> list[int]:
        """Return the characters that each column needs, with its share of the spanner."""
        widths = [
            max(len(heading.text), *(len(row.cells[j]) for row in self.rows))
            for j, heading in enumerate(self.headings)
        ]
        for spanner, own in self.spans:
            room = sum(widths[j] + _GAP for j in own) - _GAP
            widths[own[0]] += max(len(spanner) - room, 0)
        return widths

    def panels(self) -> list["Sheet"]:
        """Cut the table into parts that fit across a page, between spanners where that will do."""
        widths = [width + _GAP for width in self.widths()]
        room = _PAGE - min(self.stub_width, WIDEST_STUB)
        parts: list[list[int]] = [[]]
        for _, own in self.spans:
            is_narrow = sum(widths[j] for j in own) <= 0.6 * room
            for piece in [list(own)] if is_narrow else [[j] for j in own]:
                if parts[-1] and sum(widths[j] for j in parts[-1] + piece) > room:
                    parts.append([])
                parts[-1] += piece
        last = len(parts) - 1
        return [self._panel(part, i == 0, i == last) for i, part in enumerate(parts)]

    def _panel(self, columns: list[int], is_first: bool, is_last: bool) -> "Sheet":
        """Keep some columns, and the rows that have something in them or under them."""
        kept: list[Row] = []
        for row in reversed(self.rows):
            row = row._replace(cells=tuple(row.cells[j] for j in columns))
            if any(row.cells) or (row.opens and kept and kept[-1].is_inside):
                kept.append(row)
        return replace(
            self,
            title=self.title if is_first else "",
            headings=tuple(self.headings[j] for j in columns),
            rows=tuple(reversed(kept)),
            notes=self.notes if is_last else (),
        )


class Grid:
    """Gathers cells. Sections, rows and columns keep the order in which they are first named."""

    def __init__(self, headings: Iterable[Heading] = ()) -> None:
        self._headings = dict.fromkeys(headings)
        self._sections: dict[str, dict[str | None, dict[Heading, str]]] = {}

    def put(self, section: str, row: str | None, heading: Heading, text: str) -> None:
        """Fill a cell. The row None is the section's own line; the section '' has no such line."""
        cells = self._sections.setdefault(section, {}).setdefault(row, {})
        if heading in cells:
            place = ", ".join(filter(None, [section, row, *heading]))
            raise MstateError(
                f"Two numbers belong in the table's cell for {place!r}. Give different things "
                "different labels, and leave out rows that repeat."
            )
        self._headings[heading], cells[heading] = None, text

    def sheet(self, title: str, stub: str, notes: Iterable[str]) -> Sheet:
        """Lay the cells out."""
        headings = list(self._headings)
        refuse_if_long(len(headings) * sum(map(len, self._sections.values())))

        def texts(cells: dict[Heading, str]) -> tuple[str, ...]:
            return tuple(cells.get(heading, "") for heading in headings)

        rows = []
        for section, lines in self._sections.items():
            inside = {label: cells for label, cells in lines.items() if label is not None}
            if section:
                rows.append(Row(plain(section), texts(lines.get(None, {})), opens=bool(inside)))
            for label, cells in inside.items():
                rows.append(Row(plain(label), texts(cells), is_inside=bool(section)))
        return Sheet(
            plain(title),
            plain(stub),
            tuple(Heading(*map(plain, heading)) for heading in headings),
            tuple(rows),
            tuple(plain(note).rstrip(".") + "." for note in dict.fromkeys(notes) if note),
        )


def refuse_if_long(cells: int) -> None:
    """Refuse what nobody would print."""
    if cells > MOST_CELLS:
        raise MstateError(
            f"The table would have {cells:,} cells; the limit is {MOST_CELLS:,}. Choose fewer "
            "patients, groups or times, or export the result's own to_frame()."
        )


def plain(text: str) -> str:
    """Put a space for each line break or control character, which no format can hold in a cell."""
    return "".join(
        " " if unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") or c in "\ufffe\uffff" else c
        for c in unicodedata.normalize("NFC", text)
    )
