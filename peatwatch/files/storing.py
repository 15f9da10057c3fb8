"""Write files atomically, say why one cannot be written, and name content by its checksum."""

import errno
import hashlib
import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from peatwatch.errors import OutputError

_FULL_DISK = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_TEXT_SUFFIXES = (".csv", ".json", ".geojson", ".html", ".qml", ".toml", ".txt")


@contextmanager
def writing(path: Path | None = None) -> Iterator[None]:
    """Raise an `OutputError` if the system refuses a write, by default naming the file it names.

    A full disk is said to be that, whatever other error it led to.
    """
    try:
        yield
    except OutputError:
        raise
    except Exception as error:
        causes = (each for each in _causes(error) if isinstance(each, OSError))
        refusal = next((each for each in causes if each.errno in _FULL_DISK), error)
        if isinstance(refusal, OSError):
            raise cannot_write(path or refusal.filename, refusal) from error
        raise


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error:
        yield error
        error = error.__cause__


def cannot_write(path: Path | str | None, error: OSError) -> OutputError:
    """Return the error for a file or folder that cannot be written, with its cause and remedy."""
    name, cause = path or "The result, or a temporary file,", error.strerror or error
    if error.errno in _FULL_DISK:
        return OutputError(
            f"{name} cannot be written: the disk is full ({cause}). Free some space, and try "
            "again; nothing stored before is lost."
        )
    return OutputError(
        f"{name} cannot be written ({cause}). Close it if it is open in another program, and "
        "check the folder, its permissions and the free disk space."
    )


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
    except OSError as error:
        if error.errno and error.filename in (None, str(partial)):
            error.filename = str(path)
        raise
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
