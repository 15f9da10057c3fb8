"""Write files atomically, and name content by its checksum."""

import codecs
import csv
import hashlib
import io
import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

_TEXT_SUFFIXES = (".csv", ".json", ".geojson", ".html", ".qml", ".toml", ".txt")


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """An open file that takes the place of ``path`` once the block has ended well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.parent / f".{uuid.uuid4().hex[:12]}.partial"
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_bytes(path: Path, content: bytes | memoryview) -> None:
    with replacing(path) as file:
        file.write(content)


def write_json(path: Path, content: Any, indent: int | None = 1) -> None:
    text = json.dumps(content, indent=indent, ensure_ascii=False, allow_nan=False)
    write_bytes(path, f"{text}\n".encode())


def file_checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def has_checksum(path: Path, checksum: str) -> bool:
    """A text file may have been saved again, as Git, editors and spreadsheets do.

    Its line ends and byte-order mark may differ, and in a table the quotes and trailing zeros.
    """
    if file_checksum(path) == checksum:
        return True
    if path.suffix.lower() not in _TEXT_SUFFIXES:
        return False
    content = path.read_bytes().removeprefix(codecs.BOM_UTF8).rstrip(b"\r\n")
    spellings = [content, _table_as_written(content)] if path.suffix == ".csv" else [content]
    return any(
        hashlib.sha256(mark + end.join(spelling.splitlines()) + last).hexdigest() == checksum
        for spelling in spellings
        for mark in (b"", codecs.BOM_UTF8)
        for end in (b"\n", b"\r\n")
        for last in (end, b"")
    )


def _table_as_written(content: bytes) -> bytes:
    """With only the quotes that are needed, and a column of fractions as Python spells it.

    >>> _table_as_written(b'"a","b"\\n7,0\\n8,2.50')
    b'a,b\\r\\n7,0.0\\r\\n8,2.5\\r\\n'
    """
    try:
        rows = csv.reader(io.StringIO(content.decode(), newline=""))
        columns = [[name, *_respelled(cells)] for name, *cells in zip(*rows, strict=True)]
    except (ValueError, csv.Error):
        return content
    csv.writer(text := io.StringIO()).writerows(zip(*columns, strict=True))
    return text.getvalue().encode()


def _respelled(cells: list[str]) -> list[str]:
    with suppress(ValueError):
        if any("." in cell for cell in cells):
            return [cell and repr(float(cell)) for cell in cells]
    return cells


def content_key(*inputs: Any) -> str:
    """A short name that changes whenever any of some JSON-able inputs does."""
    return hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()[:20]
