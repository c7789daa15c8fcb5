"""From a workbook's sheet to rows of cells."""

import io
import re
import zipfile
from pathlib import Path, PurePosixPath
from xml.etree import ElementTree

from ..core.errors import MstateError, listing, warn
from ..states.graph import find
from .cells import UNSTORED, Cell, Lines
from .extras import reader

# In an .xls file: the record of a constant that is an error, and that of a formula that gave one.
_XLS_ERROR = re.compile(
    rb"\x05\x02\x08\x00.{6}[\x00\x07\x0f\x17\x1d\x24\x2a]\x01"
    rb"|\x06\x00.{8}\x02\x00[\x00\x07\x0f\x17\x1d\x24\x2a]...\xff\xff",
    re.DOTALL,
)


def read_sheet(path: Path, sheet: str | int | None) -> Lines:
    """Return the rows that are not empty, of the chosen sheet or of the only one in use."""
    raw = path.read_bytes()
    library = reader("python_calamine", "workbooks")
    book = library.CalamineWorkbook.from_filelike(io.BytesIO(raw))
    names = list(book.sheet_names)
    charts = [s.name for s in book.sheets_metadata if s.typ == library.SheetTypeEnum.ChartSheet]
    chosen = names if sheet is None else [names[find("sheet", sheet, names)]]
    chosen = [name for name in chosen if name not in charts]
    sheets = {
        name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in chosen
    }
    used = [name for name in chosen if any(map(_has_text, sheets[name]))]
    if len(used) > 1:
        raise MstateError(
            f"{path.name} has the sheets {listing(used, 12)}. Choose one with sheet=."
        )
    if not used:
        return []
    rows = sheets[used[0]]
    for (i, j), error in _errors(raw, used[0]).items():
        rows += [[] for _ in range(i + 1 - len(rows))]
        rows[i] += [""] * (j + 1 - len(rows[i]))
        rows[i][j] = error
    width = max(map(len, rows))
    return [(i, row + [""] * (width - len(row))) for i, row in enumerate(rows, 1) if _has_text(row)]


def _has_text(row: list[Cell]) -> bool:
    return any(str(cell).strip() for cell in row)


def _errors(raw: bytes, sheet: str) -> dict[tuple[int, int], str]:
    """Find the cells with an error or no stored value, which the library reports as empty."""
    if raw.startswith(b"PK"):
        archive = zipfile.ZipFile(io.BytesIO(raw))
        if "xl/workbook.xml" in archive.namelist():
            return _xlsx_errors(archive, sheet)
        is_ods = "content.xml" in archive.namelist()
        has_errors = is_ods and b'value-type="error"' in archive.read("content.xml")
    else:
        has_errors = bool(_XLS_ERROR.search(raw))
    if has_errors:
        warn(
            "The workbook holds error values such as #DIV/0!, which are read as missing. Save it "
            "as .xlsx to be told where they are."
        )
    return {}


def _xlsx_errors(archive: zipfile.ZipFile, sheet: str) -> dict[tuple[int, int], str]:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    entry = next(each for each in book.iterfind(".//{*}sheet") if each.get("name") == sheet)
    key = next(value for name, value in entry.items() if name.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
    content = archive.read(str(PurePosixPath("/xl", target))[1:])
    if not re.search(rb"""t=["']e["']|[<:]f[ >/]""", content):
        return {}
    errors, formulas, i = {}, {}, -1
    for row in ElementTree.fromstring(content).iterfind(".//{*}row"):
        i, j = int(row.get("r", i + 2)) - 1, -1
        for cell in row:
            j = _column_number(cell.get("r", "")) if "r" in cell.attrib else j + 1
            stored = cell.findtext("{*}v")
            if cell.get("t") == "e":
                errors[i, j] = stored or UNSTORED
            elif cell.find("{*}f") is not None and (stored is None or cell.get("t") != "str"):
                formulas[i, j] = stored
    # A program that cannot calculate may store 0 for every formula, and ask Excel to do it.
    is_due = book.find("{*}calcPr[@fullCalcOnLoad='1']") is not None
    all_unstored = is_due and set(formulas.values()) == {"0"}
    return errors | {at: UNSTORED for at, value in formulas.items() if all_unstored or not value}


def _column_number(reference: str) -> int:
    """Return 0 for A7, and 26 for AA7."""
    letters = reference.rstrip("0123456789")[::-1]
    return sum((ord(letter) - ord("@")) * 26**place for place, letter in enumerate(letters)) - 1
