"""Write files atomically, and name content by its checksum."""

import hashlib
import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

_TEXT_SUFFIXES = (".csv", ".json", ".geojson", ".html", ".qml", ".toml", ".txt")


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Open a file that takes the place of ``path`` only if the block ends without an error."""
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
    """Write a file, so that it appears whole or not at all."""
    with replacing(path) as file:
        file.write(content)


def write_json(path: Path, content: Any, indent: int | None = 1) -> None:
    """Write JSON in UTF-8, so that the file appears whole or not at all."""
    text = json.dumps(content, indent=indent, ensure_ascii=False, allow_nan=False)
    write_bytes(path, f"{text}\n".encode())


def file_checksum(path: Path) -> str:
    """Return the SHA-256 of a file's bytes, in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def has_checksum(path: Path, checksum: str) -> bool:
    """Tell whether a file has this checksum. Text may have other line ends, as Git gives it."""
    if file_checksum(path) == checksum:
        return True
    if path.suffix.lower() not in _TEXT_SUFFIXES:
        return False
    lines = path.read_bytes().replace(b"\r\n", b"\n").split(b"\n")
    return any(hashlib.sha256(end.join(lines)).hexdigest() == checksum for end in (b"\n", b"\r\n"))


def content_key(*inputs: Any) -> str:
    """Return a short name that changes whenever any of some JSON-able inputs does."""
    return hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()[:20]
