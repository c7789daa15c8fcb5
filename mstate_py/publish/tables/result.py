"""The result of ``table``."""

import os
import textwrap
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ...core.display import Report, Result
from ...core.errors import MstateError
from .html import as_html
from .latex import as_latex
from .sheet import Sheet
from .word import as_docx


@dataclass(frozen=True, repr=False, eq=False)
class PaperTable(Result):
    """A table for a paper; the result of ``table``. It prints, and shows in a notebook.

    Examples
    --------
    >>> fit = ms.coxph("Surv(futime, death) ~ sex", ms.datasets.load("mgus2"))
    >>> ms.table(fit).to_frame().iloc[-1].tolist()
    ['sex', 'M', '1.22 (1.08–1.39)', '0.002']
    """

    inner: Sheet

    @property
    def title(self) -> str:
        """The caption."""
        return self.inner.title

    @property
    def notes(self) -> tuple[str, ...]:
        """The sentences under the table."""
        return self.inner.notes

    def to_frame(self) -> pd.DataFrame:
        """Return the cells as the text that is shown, after the columns section and row.

        The numbers themselves are in the ``to_frame`` of the result that was tabulated.
        """
        rows, section = [], ""
        for row in self.inner.rows:
            section = section if row.is_inside else row.label
            if any(row.cells):
                rows.append([section, row.label if row.is_inside else "", *row.cells])
        names = [": ".join(filter(None, heading)) for heading in self.inner.headings]
        return pd.DataFrame(rows, columns=["section", "row", *names])

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """Return the table as HTML that needs no style sheet, and write it to ``path`` if given."""
        text = as_html(self.inner)
        if path is not None:
            _write(path, text.encode())
        return text

    def to_latex(self, path: str | os.PathLike[str] | None = None) -> str:
        """Return the table as LaTeX, and write it to ``path`` if given.

        The document must load the packages booktabs, graphicx and longtable.
        """
        text = as_latex(self.inner)
        if path is not None:
            _write(path, text.encode())
        return text

    def to_docx(self, path: str | os.PathLike[str]) -> None:
        """Write the table as a Word document. This needs the extra ``tables``."""
        _write(path, as_docx(self.inner))

    def _repr_html_(self) -> str:
        return as_html(self.inner)

    def _report(self) -> Report:
        lines: Report = [self.title] if self.title else []
        for panel in self.inner.panels():
            lines += _as_text(panel)
        return [*lines, *textwrap.wrap(" ".join(self.notes), 88)]


def _as_text(sheet: Sheet) -> list[str]:
    widths, stub = sheet.widths(), sheet.stub_width

    def line(label: str, cells: list[str], sizes: list[int]) -> str:
        return "  ".join([label.ljust(stub), *map(str.ljust, cells, sizes)]).rstrip()

    head = [line(sheet.stub, [heading.text for heading in sheet.headings], widths)]
    if sheet.has_spanners:
        sizes = [sum(widths[j] + 2 for j in own) - 2 for _, own in sheet.spans]
        head.insert(0, line("", [spanner for spanner, _ in sheet.spans], sizes))
    body = [line("  " * row.is_inside + row.label, list(row.cells), widths) for row in sheet.rows]
    rule = "-" * (stub + sum(widths) + 2 * len(widths))
    return [rule, *head, rule, *body, rule]


def _write(path: str | os.PathLike[str], content: bytes) -> None:
    try:
        Path(path).expanduser().write_bytes(content)
    except OSError as error:
        raise MstateError(f"Cannot write to the path {str(path)!r}: {error.strerror}.") from None
