"""A table as a Word document."""

from __future__ import annotations

from io import BytesIO
from typing import TYPE_CHECKING

from ...core.errors import MstateError
from .sheet import WIDEST_STUB, Sheet

if TYPE_CHECKING:
    from docx.document import Document
    from docx.table import _Cell

_POINTS = 9
_TEXT_WIDTH = 468
"""In points: a page less margins of an inch."""
_THIN, _THICK = 4, 10
"""The rules, in eighths of a point."""


def as_docx(sheet: Sheet) -> bytes:
    """Return a document with the title, the table in panels that fit the page, and the notes."""
    try:
        import docx
    except ImportError:
        raise MstateError(
            "Writing Word files needs the package python-docx. Install it with 'pip install "
            "python-docx', or as mstate-py's extra: pip install \".[tables]\" in its folder."
        ) from None
    from docx.shared import Pt

    document, file = docx.Document(), BytesIO()
    document.core_properties.author = document.core_properties.comments = ""
    page, normal = document.sections[0], document.styles["Normal"]
    page.left_margin = page.right_margin = Pt(72)
    normal.font.name, normal.font.size = "Times New Roman", Pt(_POINTS)
    normal.paragraph_format.space_before = normal.paragraph_format.space_after = Pt(1.5)
    normal.paragraph_format.line_spacing = 1
    if sheet.title:
        title = document.add_paragraph()
        title.paragraph_format.keep_with_next, title.paragraph_format.space_after = True, Pt(6)
        font = title.add_run(sheet.title).font
        font.bold, font.size = True, Pt(_POINTS + 1)
    for panel in sheet.panels():
        _add_table(document, panel)
        document.add_paragraph(" ".join(panel.notes)).paragraph_format.space_before = Pt(4)
    document.save(file)
    return file.getvalue()


def _add_table(document: Document, sheet: Sheet) -> None:
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn
    from docx.shared import Pt

    needs = [min(sheet.stub_width, WIDEST_STUB) + 3, *(width + 2 for width in sheet.widths())]
    per_character = min(_TEXT_WIDTH / sum(needs), _POINTS * 0.8)
    table = document.add_table(0, len(needs))
    table.autofit = False
    margins = OxmlElement("w:tblCellMar")
    for side in ("w:left", "w:right"):
        margins.append(OxmlElement(side, {qn("w:w"): "30", qn("w:type"): "dxa"}))
    table._tbl.tblPr.find(qn("w:tblLayout")).addnext(margins)  # noqa: SLF001
    for column, need in zip(table.columns, needs, strict=True):
        column.width = Pt(need * per_character)

    def add_row(is_heading: bool) -> tuple[_Cell, ...]:
        row = table.add_row()
        # python-docx has no call for these: a row stays whole, and headings repeat on each page.
        for tag in ("w:cantSplit", "w:tblHeader")[: 1 + is_heading]:
            row._tr.get_or_add_trPr().append(OxmlElement(tag))  # noqa: SLF001
        return tuple(row.cells)

    if sheet.has_spanners:
        cells = add_row(True)
        _rule(cells[0], top=_THICK)
        for spanner, own in sheet.spans:
            merged = cells[own.start + 1].merge(cells[own.stop])
            _write(merged, spanner, is_centred=True, is_bold=True, keeps=True)
            _rule(merged, top=_THICK, bottom=_THIN if spanner else 0)
    headings = [sheet.stub, *(heading.text for heading in sheet.headings)]
    for j, (cell, text) in enumerate(zip(add_row(True), headings, strict=True)):
        _write(cell, text, is_centred=j > 0, is_bold=True, keeps=True)
        _rule(cell, top=0 if sheet.has_spanners else _THICK, bottom=_THIN)
    for row in sheet.rows:
        cells = add_row(False)
        for j, (cell, text) in enumerate(zip(cells, (row.label, *row.cells), strict=True)):
            _write(cell, text, is_centred=j > 0, is_bold=False, keeps=row.opens)
        cells[0].paragraphs[0].paragraph_format.left_indent = Pt(_POINTS * row.is_inside)
    for cell in cells:
        _rule(cell, bottom=_THICK)


def _write(cell: _Cell, text: str, is_centred: bool, is_bold: bool, keeps: bool) -> None:
    """Fill a cell. One that ``keeps`` stays on the page of the next row."""
    from docx.enum.text import WD_ALIGN_PARAGRAPH as ALIGN

    paragraph = cell.paragraphs[0]
    paragraph.add_run(text).bold = is_bold
    paragraph.alignment = ALIGN.CENTER if is_centred else ALIGN.LEFT
    paragraph.paragraph_format.keep_with_next = keeps


def _rule(cell: _Cell, top: int = 0, bottom: int = 0) -> None:
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    borders = OxmlElement("w:tcBorders")
    for side, size in (("w:top", top), ("w:bottom", bottom)):
        if size:
            borders.append(OxmlElement(side, {qn("w:val"): "single", qn("w:sz"): str(size)}))
    cell._tc.get_or_add_tcPr().append(borders)  # noqa: SLF001
