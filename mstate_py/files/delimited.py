"""From the bytes of a text file to rows of cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from ..core.errors import MstateError, warn
from .cells import Lines

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SEPARATORS = ("\t", ";", "|", ",")


def decode(raw: bytes, encoding: str | None) -> str:
    """Decode by the stated encoding, a byte-order mark, or the bytes themselves."""
    known = encoding or next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if known is None and raw[:2000].count(0) > len(raw[:2000]) / 4:
        known = "utf-16-le" if raw[1:2000:2].count(0) > raw[:2000:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(known or "utf-8")
    except LookupError:
        raise MstateError(f"There is no encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        if known is not None:
            raise MstateError(
                f"The file is not {known} at byte {error.start:,}. Name its encoding=."
            ) from None
        undecoded = raw.decode(errors="replace").count("\ufffd")
        if len(re.findall(rb"[\xc2-\xf4][\x80-\xbf]", raw)) > undecoded:
            line = len(raw[: error.start + 1].splitlines())
            raise MstateError(
                f"The file is mostly UTF-8, but line {line} is not. Mend that line, or name the "
                "file's encoding=."
            ) from None
        text = raw.decode("cp1252", errors="replace")
        word = re.search(r"\w*[^\x00-\x7f]\w*", text)
        warn(
            "The file is not UTF-8, and does not say what it is. It is read as Windows-1252, which "
            f"gives {word and word[0]!r}. If that is wrong, name its encoding=, such as 'cp1250'."
        )
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        if len(re.findall(r"[\x01-\x08\x0e-\x19]", text[:10_000])) > 5:
            raise MstateError("This is not a text file. Name its format=, or its encoding=.")
        line = len(re.split(r"\r\n?|\n", text.partition("\x00")[0]))
        raise MstateError(
            f"Line {line} holds a NUL character (a zero byte). Remove it, or name the file's "
            "encoding= or format=."
        )
    return text


def split(text: str, sep: str | None) -> tuple[Lines, str]:
    """Return the rows that are not empty, and the separator."""
    skipped = 0
    if declared := re.match(r'"?sep=(.)"?[^\r\n]*(\r\n|\r|\n)', text, re.IGNORECASE):
        sep, text, skipped = sep or declared[1], text[declared.end() :], 1
    if sep is not None and len(sep) != 1:
        raise MstateError(f"sep must be one character, not {sep!r}. For runs of spaces use ' '.")
    sep = sep or _find_separator(text)
    if sep != " ":
        # Spaces may follow a closing quote. Whole fields are matched, to spare what they hold.
        quoted = rf'(?<![^{re.escape(sep)}\r\n])( *(?:"[^"]*")+)[ \xa0]*'
        text = re.sub(quoted, r"\1", text) if re.search('"[ \xa0]', text) else text
    reader = csv.reader(_lines(text, sep), delimiter=sep, skipinitialspace=True, strict=True)
    rows: Lines = []
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                rows.append((reader.line_num + skipped, cells))
    except csv.Error:
        raise MstateError(
            f"A quote is not closed properly, at or before line {reader.line_num + skipped}."
        ) from None
    if reader.line_num > len(rows) and sep != " ":
        _warn_of_swallowed_rows(rows, sep)
    return rows, sep


def _warn_of_swallowed_rows(rows: Lines, sep: str) -> None:
    """Two stray quotes, such as ditto marks, make one cell of all that lies between them."""
    for line, cells in rows:
        for cell in map(str, cells):
            breaks = cell.count("\n") or cell.count("\r")
            if breaks and cell.count(sep) >= breaks * (len(cells) - 1) > 0:
                warn(
                    f"The quoted cell that ends on line {line} may have swallowed rows: "
                    f"{cell[:60]!r}. If so, remove the stray quotes."
                )
                return


def _lines(text: str, sep: str) -> Iterator[str]:
    lines = io.StringIO(text, newline="")
    return (line.strip() + "\n" for line in lines) if sep == " " else lines


def _find_separator(text: str) -> str:
    """Choose the separator that cuts the most of the first lines into equally many fields."""
    # What stands in quotes says nothing about the separator, and may hold line breaks.
    sample = re.sub(r'(?<![^\s,;|])(?:"[^"]*")+(?![^\s,;|])', "x", text[:1_000_000])

    def agreement(sep: str) -> int:
        reader = csv.reader(_lines(sample, sep), delimiter=sep, skipinitialspace=True)
        try:
            widths = Counter(len(cells) for cells in islice(reader, 200) if len(cells) > 1)
        except csv.Error:
            return 0
        return max(widths.values(), default=0)

    scores = {sep: agreement(sep) for sep in _SEPARATORS}
    lines = sum(bool(line.strip()) for line in sample.splitlines()[:200])
    # Decimal commas can agree on one line more or less, so a rarer separator wins when close,
    # unless another cuts every line.
    enough = lines if lines in scores.values() else 0.9 * max(scores.values())
    best = next(sep for sep in _SEPARATORS if scores[sep] >= enough)
    return " " if scores[best] < lines / 2 < agreement(" ") else best
