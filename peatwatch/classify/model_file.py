"""A model on disk: a zip of ``model.json`` and NumPy arrays. Reading one never runs code."""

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
from peatwatch.classify.features import FeatureSet, UserLayer
from peatwatch.classify.validation import FrozenRecord, Validation
from peatwatch.domain.legend import SIX_CLASSES, Legend, LegendRecord
from peatwatch.errors import InputError
from peatwatch.files.records import load_json

FORMAT = "peatwatch-model"
FORMAT_VERSION = 3
MAX_BYTES = 256 * 2**20
_HEADER = "model.json"
# All that zipfile, json and NumPy raise on bytes that are not what they should be.
DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, MemoryError),
    *(ValueError, LookupError, TypeError, ArithmeticError, SyntaxError, TokenError),
)


class ModelMetadata(FrozenRecord):
    """What a model says of itself, in its file and in the summary of each run that it maps.

    ``filled_classes`` had no labels, and come from the starter's class statistics. ``is_joint``
    says that one estimator serves every set of seasons.
    """

    kind: Literal["starter", "local"]
    estimator: Literal["network", "forest"]
    learned_seasons: tuple[Literal["snow", "spring", "autumn", "course"], ...] = ()
    snow_rule: bool = True
    filled_classes: tuple[str, ...] = ()
    validation: Validation | None = None
    simulated: bool = False
    credit: str = ""
    name: Annotated[str, Field(pattern=r"^[a-z0-9-]*$")] = ""
    is_joint: Literal[True] = True
    layers: tuple[UserLayer, ...] = ()

    @property
    def feature_set(self) -> FeatureSet:
        """The model's features. The starter uses a season only where it differs from summer."""
        return FeatureSet(self.learned_seasons, self.layers, needs_change=self.kind == "starter")

    def to_record(self) -> dict[str, JsonValue]:
        """Return its stored form."""
        return self.model_dump(mode="json", by_alias=True)


class _StoredLegend(FrozenRecord):
    legend: list[LegendRecord] = SIX_CLASSES.to_record()


def legend_in(header: Mapping[str, Any]) -> Legend:
    """Return the legend in ``model.json``. A file without one has the six classes."""
    return Legend.from_record(_StoredLegend.model_validate(header).legend)


def header_of(metadata: ModelMetadata, legend: Legend) -> dict[str, Any]:
    """Return the content of ``model.json``.

    Only another legend than the six classes takes version 3. A reader of version 2 would ignore
    it, and so put the wrong names on a map.
    """
    if legend == SIX_CLASSES:
        return {"format": FORMAT, "format_version": 2, **metadata.to_record()}
    header = {"format": FORMAT, "format_version": FORMAT_VERSION, **metadata.to_record()}
    return header | {"legend": legend.to_record()}


def pack(header: Mapping[str, Any], arrays: Arrays) -> bytes:
    """Return a model file's bytes. No clock, platform or compressor leaves a trace in them."""
    members = {_HEADER: json.dumps(header, indent=1, allow_nan=False).encode("ascii")}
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
    """Return the content of a file that is small enough to be a model."""
    remedy = "Give the --out file of `peatwatch train`."
    if not path.is_file():
        raise InputError(f"There is no model file at {path}. {remedy}")
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path} is larger than any model ({MAX_BYTES // 2**20} MB). {remedy}")
    return path.read_bytes()


def unpack(content: bytes, path: Path) -> tuple[dict[str, Any], Arrays]:
    """Return the header and the arrays. Raise one of DAMAGE if the content is not a model."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        # zipfile ignores the count in the end record, and a damaged directory can hide entries.
        stated = int.from_bytes(content[content.rindex(b"PK\x05\x06") :][10:12], "little")
        require(stated == len(archive.infolist()), "its list of parts is cut short")
        header = _read_header(archive, path)
        if header["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{path} has model format version {header['format_version']}, and this "
                f"Peatwatch reads up to {FORMAT_VERSION}. Install a newer Peatwatch."
            )
        return header, {
            name.removesuffix(".npy"): np.lib.format.read_array(
                io.BytesIO(archive.read(name)), allow_pickle=False
            )
            for name in archive.namelist()
            if name.endswith(".npy")
        }


def is_model_file(path: Path) -> bool:
    """Return whether a file says that it is a model, of any version."""
    try:
        with zipfile.ZipFile(path) as archive:
            _read_header(archive, path)
    except (*DAMAGE, InputError):
        return False
    return True


def _read_header(archive: zipfile.ZipFile, path: Path) -> dict[str, Any]:
    members = archive.infolist()
    require(_HEADER in archive.namelist(), f"it has no {_HEADER}")
    # A compressed member could unpack to any size, whatever it declares.
    is_plain = all(member.compress_type == zipfile.ZIP_STORED for member in members)
    require(is_plain, "it was packed again with compression")
    require(sum(member.file_size for member in members) <= MAX_BYTES, "its parts are too large")
    header = load_json(archive.read(_HEADER), path)
    require(header["format"] == FORMAT, f"its format is not {FORMAT}")
    return header
