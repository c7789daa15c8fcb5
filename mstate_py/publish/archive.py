"""The container of a model file: a zip archive of one JSON document and plain arrays."""

import io
import json
import os
import zipfile
from pathlib import Path
from uuid import uuid4

import numpy as np

from ..core.errors import MAX_BYTES, MstateError
from .saved import Document

FORMAT, VERSION = "mstate-py model", 2
_DOCUMENT, _ARRAY = "model.json", "$array"


class NewerVersionError(MstateError):
    """The file is sound, but from a later release."""


def write(document: Document, path: Path) -> None:
    """Write beside the target and then rename, so that a failure leaves any earlier file whole."""
    path = path.resolve()
    temporary = path.with_name(f".{path.name}.{uuid4().hex}.tmp")
    try:
        with temporary.open("xb") as file:
            with zipfile.ZipFile(file, "w") as archive:
                _fill(archive, document)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            temporary.chmod(path.stat().st_mode)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def _fill(archive: zipfile.ZipFile, document: Document) -> None:
    def add(name: str, content: bytes) -> None:
        # A bare ZipInfo has a fixed date, so that one model always gives the same bytes.
        archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)

    def stored(value: object) -> object:
        if isinstance(value, np.generic):
            return value.item()
        name, buffer = f"arrays/{len(archive.filelist)}.npy", io.BytesIO()
        # An array keeps its order in memory, on which the last digit of a product depends.
        np.save(buffer, np.array(value, order="K"), allow_pickle=False)
        add(name, buffer.getvalue())
        return {_ARRAY: name}

    add(
        _DOCUMENT,
        json.dumps(
            {"format": FORMAT, "version": VERSION, **document}, default=stored, indent=1
        ).encode(),
    )


def read(path: Path) -> Document:
    """Return the document with its arrays in place, having checked its format and version."""
    with zipfile.ZipFile(path) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
            raise ValueError("it unpacks to more than any model takes")
        text = archive.read(_DOCUMENT)
        header = json.loads(text)
        if (
            header["format"] != FORMAT
            or not isinstance(header["version"], int)
            or header["version"] < 1
        ):
            raise ValueError("it has another format")
        if header["version"] > VERSION:
            raise NewerVersionError(
                f"{path.name} has format version {header['version']}, from a newer mstate-py; this "
                f"one reads up to version {VERSION}. Upgrade mstate-py."
            )

        def restored(value: Document) -> object:
            if set(value) != {_ARRAY}:
                return value
            return np.load(io.BytesIO(archive.read(str(value[_ARRAY]))), allow_pickle=False)

        return dict(json.loads(text, object_hook=restored))
