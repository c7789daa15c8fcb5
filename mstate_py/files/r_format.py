"""R's serialisation format, as the manual "R Internals" describes it. Nothing in a file is run.

A workspace has no index, so the fits and functions before a table must be walked to find it. The
rdata package stops at any ``glm``.
"""

import codecs
import io
import re
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

SYMBOL, ENVIRONMENT, STRING, LOGICAL, INTEGER, REAL, COMPLEX, TEXT = 1, 4, 9, 10, 13, 14, 15, 16
LIST, EXPRESSION, BYTECODE, POINTER, WEAK_REFERENCE, RAW, S4 = 19, 20, 21, 22, 23, 24, 25
COMPACT, SEEN_CODE, NEW_CODE, NULL, SEEN = 238, 243, 244, 254, 255
MISSING_INTEGER = -(2**31)

_PAIRS = {2, 3, 5, 6, 17}
_BUILT_IN = {7, 8}
_NAMED_ENVIRONMENTS = {247, 248, 249}
_CONSTANTS = {241, 242, 250, 251, 252, 253, NULL}
_CODE_WITH_ATTRIBUTES = {239, 240}
_CODE = {2, 6, SEEN_CODE, NEW_CODE, *_CODE_WITH_ATTRIBUTES}
_NUMBERS = {LOGICAL: "i4", INTEGER: "i4", REAL: "f8", COMPLEX: "c16", RAW: "u1"}
_HAS_ATTRIBUTES, _HAS_TAG, _IS_LATIN1, _IS_UTF8 = 1 << 9, 1 << 10, 1 << 14, 1 << 15


@dataclass
class RObject:
    """A vector with its ``values``, a list with its ``items``, or something else with neither."""

    kind: int = NULL
    values: NDArray[np.generic] = field(default_factory=lambda: np.empty(0))
    items: list["RObject"] = field(default_factory=list)
    attributes: dict[str, "RObject"] = field(default_factory=dict)

    def attribute(self, name: str) -> "RObject":
        return self.attributes.get(name) or RObject()

    def texts(self, attribute: str) -> list[str]:
        return self.attribute(attribute).values.tolist()

    def named(self) -> dict[str, "RObject"]:
        return dict(zip(self.texts("names"), self.items, strict=False))


def unserialize(raw: bytes, encoding: str | None) -> RObject:
    """Return the object in an .rds file, or those of an .RData file as a named list."""
    if not (start := re.match(rb"(?:RD[ABX][23]\r?\n)?([ABX])\r?\n", raw)):
        raise ValueError("it does not start as R's files do")
    stream = _Stream(io.BytesIO(raw[start.end() :]), start[1], encoding or "utf-8")
    if stream.numbers("i4", 3)[0] == 3:
        declared = stream.string(stream.integer()).decode()
        stream.encoding = encoding or declared
    return stream.read()


def _text_vector(texts: list[str | None]) -> RObject:
    return RObject(TEXT, np.array(texts, dtype=object))


@dataclass
class _Stream:
    file: io.BytesIO
    form: bytes
    encoding: str
    seen: list[RObject] = field(default_factory=list)

    def take(self, size: int) -> bytes:
        if len(raw := self.file.read(size)) != size:
            raise ValueError("it ends too early")
        return raw

    def numbers(self, dtype: str, length: int) -> NDArray[np.generic]:
        if self.form != b"A":
            stored = np.dtype(dtype).newbyteorder(">" if self.form == b"X" else "<")
            return np.frombuffer(self.take(length * stored.itemsize), stored).astype(dtype)
        if dtype == "c16":
            return self.numbers("f8", 2 * length).view(dtype)
        words = (self.file.readline().strip().decode() for _ in range(length))
        if dtype == "f8":
            return np.array([np.nan if word == "NA" else float(word) for word in words])
        base = 16 if dtype == "u1" else 10
        return np.array([MISSING_INTEGER if w == "NA" else int(w, base) for w in words], dtype)

    def integer(self) -> int:
        if self.form == b"X":
            return int.from_bytes(self.take(4), signed=True)
        return self.numbers("i4", 1).item()

    def string(self, length: int) -> bytes:
        if self.form != b"A":
            return self.take(length)
        line = re.sub(rb"\\(\\)|\\(\?)", rb"\1\1\2", self.file.readline().rstrip(b"\r\n"))
        return codecs.decode(line, "unicode_escape").encode("latin1")

    def text(self) -> str | None:
        flags, length = self.integer(), self.integer()
        if length < 0:
            return None
        marked = "latin1" if flags & _IS_LATIN1 else "utf-8" if flags & _IS_UTF8 else None
        raw = self.string(length)
        return raw.decode("ascii" if raw.isascii() else marked or self.encoding, "surrogateescape")

    def read(self, flags: int | None = None) -> RObject:
        flags = self.integer() if flags is None else flags
        found = RObject(kind := flags & 255)
        if kind == SEEN:
            return self.seen[(flags >> 8 or self.integer()) - 1]
        if kind in _PAIRS:
            return self.pairs(flags)
        if kind == COMPACT:
            about, state, attributes = self.read(), self.read(), self.read()
            expanded = _expand(about.items[0].values.item(), state)
            return replace(expanded, attributes=attributes.named())
        if kind in (SYMBOL, ENVIRONMENT, POINTER, WEAK_REFERENCE, *_NAMED_ENVIRONMENTS):
            self.seen.append(found)
        if kind in _NUMBERS:
            found.values = self.numbers(_NUMBERS[kind], self.integer())
        elif kind in (TEXT, SYMBOL):
            length = self.integer() if kind == TEXT else 1
            found.values = np.array([self.text() for _ in range(length)], dtype=object)
        elif kind in (LIST, EXPRESSION):
            found.items = [self.read() for _ in range(self.integer())]
        else:
            self.skip(kind)
        if flags & _HAS_ATTRIBUTES:
            found.attributes = self.read().named()
        return found

    def pairs(self, flags: int) -> RObject:
        """Read a chain of pairs as a named list, with a last item if it does not end in NULL."""
        kind, items = flags & 255, []
        names: list[str | None] = []
        while flags & 255 in _PAIRS:
            if flags & _HAS_ATTRIBUTES:
                self.read()
            tag = self.read() if flags & _HAS_TAG else None
            names.append(tag.values.item() if tag and tag.kind == SYMBOL else None)
            items.append(self.read())
            flags = self.integer()
        if flags & 255 != NULL:
            items.append(self.read(flags))
        return RObject(kind, items=items, attributes={"names": _text_vector(names)})

    def skip(self, kind: int) -> None:
        """Pass over what holds no data."""
        if kind in (ENVIRONMENT, BYTECODE, *_NAMED_ENVIRONMENTS):
            self.integer()
        if kind in (ENVIRONMENT, POINTER):
            for _ in range(4 if kind == ENVIRONMENT else 2):
                self.read()
        elif kind in _NAMED_ENVIRONMENTS:
            self.read(TEXT)
        elif kind in (STRING, *_BUILT_IN):
            if (length := self.integer()) >= 0:
                self.string(length)
        elif kind == BYTECODE:
            self.skip_code(BYTECODE)
        elif kind not in (S4, WEAK_REFERENCE, *_CONSTANTS):
            raise ValueError(f"it holds an object of the unknown type {kind}")

    def skip_code(self, kind: int) -> None:
        if kind == NEW_CODE:
            self.integer()
            kind = self.integer()
        if kind == SEEN_CODE:
            self.integer()
            return
        if kind in _CODE_WITH_ATTRIBUTES:
            self.read()
        self.read()
        for _ in range(self.integer() if kind == BYTECODE else 2 if kind in _CODE else 0):
            self.skip_code(self.integer())


def _expand(name: str, state: RObject) -> RObject:
    """Write out a vector that R stores as a rule, such as 1:n."""
    if name in ("compact_intseq", "compact_realseq"):
        length, first, step = state.values.tolist()
        values = first + step * np.arange(length)
        is_whole = name == "compact_intseq"
        return RObject(INTEGER, values.astype("i4")) if is_whole else RObject(REAL, values)
    if name.startswith("wrap_"):
        return state.items[0]
    if name == "deferred_string":
        numbers, penalty = state.items
        return _text_vector([_as_r_writes(x, penalty.values.item()) for x in numbers.values])
    return RObject(COMPACT)


def _as_r_writes(number: np.int32 | np.float64, penalty: int) -> str | None:
    if np.isnan(number) or (isinstance(number, np.int32) and number == MISSING_INTEGER):
        return None
    if isinstance(number, np.int32):
        return str(number)
    rounded = float(f"{number:.15g}")
    fixed = np.format_float_positional(rounded, trim="-")
    short = np.format_float_scientific(rounded, trim="-")
    return (fixed if len(fixed) <= len(short) + penalty else short).replace("inf", "Inf")
