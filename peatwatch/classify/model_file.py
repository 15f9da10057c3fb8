"""A model on disk: a zip of ``model.json`` and NumPy arrays.

Reading one never runs code.
"""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from tokenize import TokenError
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, JsonValue

from peatwatch.classify.estimators import Arrays, require
from peatwatch.classify.features import UserLayer
from peatwatch.classify.validation import Record, Validation
from peatwatch.errors import InputError
from peatwatch.files.records import load_json

_SINCE_VERSION_2 = {"name", "is_joint", "layers"}

FORMAT = "peatwatch-model"
FORMAT_VERSION = 2
MAX_BYTES = 256 * 2**20
_METADATA = "model.json"
# All that zipfile, json and NumPy raise on bytes that are not what they should be.
DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, MemoryError),
    *(ValueError, LookupError, TypeError, ArithmeticError, SyntaxError, TokenError),
)


class Metadata(Record):
    """A joint model has one estimator for all seasons. Format version 1 has one for each set."""

    kind: Literal["starter", "local"]
    estimator: Literal["network", "forest"]
    learned_seasons: tuple[Literal["snow", "spring", "autumn", "course"], ...] = ()
    snow_rule: bool = True
    filled_classes: tuple[str, ...] = ()
    validation: Validation | None = None
    simulated: bool = False
    credit: str = ""
    name: Annotated[str, Field(pattern=r"^[a-z0-9-]*$")] = ""
    is_joint: bool = False
    layers: tuple[UserLayer, ...] = ()

    @property
    def format_version(self) -> int:
        return 2 if self.is_joint else 1

    def stored(self) -> dict[str, JsonValue]:
        """As JSON, with only the keys of its format version."""
        later = None if self.is_joint else _SINCE_VERSION_2
        return self.model_dump(mode="json", by_alias=True, exclude=later)


def pack(metadata: Mapping[str, JsonValue], arrays: Arrays, version: int = FORMAT_VERSION) -> bytes:
    """The same bytes for the same content: no clock, platform or compressor leaves a trace."""
    header = {"format": FORMAT, "format_version": version, **metadata}
    members = {_METADATA: json.dumps(header, indent=1, allow_nan=False).encode("ascii")}
    for name in sorted(arrays):
        stream = io.BytesIO()
        np.save(stream, np.ascontiguousarray(arrays[name]), allow_pickle=False)
        members[f"{name}.npy"] = stream.getvalue()
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in members.items():
            member = zipfile.ZipInfo(name)
            member.create_system = 3
            archive.writestr(member, content)
    return packed.getvalue()


def read_bytes(path: Path) -> bytes:
    """The content of a file that is small enough to be a model."""
    remedy = "Give the --out file of `peatwatch train`."
    if not path.is_file():
        raise InputError(f"There is no model file at {path}. {remedy}")
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path} is larger than any model ({MAX_BYTES // 2**20} MB). {remedy}")
    return path.read_bytes()


def unpack(content: bytes, path: Path) -> tuple[dict[str, Any], Arrays]:
    """The metadata and arrays. Raises one of DAMAGE where the content is not a model."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        metadata = _metadata(archive, path)
        if metadata["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{path} has model format version {metadata['format_version']}, and this "
                f"Peatwatch reads up to {FORMAT_VERSION}. Install a newer Peatwatch."
            )
        return metadata, {
            name.removesuffix(".npy"): np.lib.format.read_array(
                io.BytesIO(archive.read(name)), allow_pickle=False
            )
            for name in archive.namelist()
            if name.endswith(".npy")
        }


def is_model_file(path: Path) -> bool:
    """Whether a file says that it is a model, of any version."""
    try:
        with zipfile.ZipFile(path) as archive:
            _metadata(archive, path)
    except (*DAMAGE, InputError):
        return False
    return True


def _metadata(archive: zipfile.ZipFile, path: Path) -> dict[str, Any]:
    members = archive.infolist()
    require(_METADATA in archive.namelist(), f"it has no {_METADATA}")
    # A compressed member could unpack to any size, whatever it declares.
    is_plain = all(member.compress_type == zipfile.ZIP_STORED for member in members)
    require(is_plain, "it was packed again with compression")
    require(sum(member.file_size for member in members) <= MAX_BYTES, "its parts are too large")
    metadata = load_json(archive.read(_METADATA), path)
    require(metadata["format"] == FORMAT, f"its format is not {FORMAT}")
    return metadata
