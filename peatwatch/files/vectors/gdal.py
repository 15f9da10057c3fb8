"""The formats that GDAL reads, from a private copy that can point to no other file or host."""

import re
import sqlite3
import struct
import tempfile
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import geopandas as gpd
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError
from pyproj.exceptions import CRSError
from shapely.errors import ShapelyError

from peatwatch.errors import InputError
from peatwatch.files.text import choose_encoding, known_encoding
from peatwatch.files.vectors import datasets, integrity
from peatwatch.files.vectors.datasets import GEODATABASE, Dataset
from peatwatch.files.vectors.documents import unknown_format
from peatwatch.messages import Notice

_SIGNATURES = {
    rb"SQLite format 3\0": ".gpkg",
    rb"\0\0\x27\x0a": ".shp",
    rb"fgb\x03": ".fgb",
    rb"(?i)\s*!table": ".tab",
    rb"(?i)\s*version\s+\d+\s+(charset|delimiter|coordsys|columns|index|unique)\b": ".mif",
    rb"(\s*999\r?\n.*\n)*\s*0\r?\nSECTION\s|AutoCAD Binary DXF": ".dxf",
    rb"# @VGMT": ".gmt",
}
_COPIED = (".shx", ".dbf", ".gpkg-wal", ".dat", ".map", ".id", ".mid")
# GDAL chooses a driver by a file's first lines, and these make it one that opens other sources.
_INDIRECT = re.compile(rb"OGRVRT|OGRWFS|WFS_Capabilities|gdal_streamed_alg|GDALTileIndex", re.I)
_MAPINFO_VIEW = re.compile(rb"(?im)^\s*(open\s+table|create\s+view|\"\\IsSeamless\")")
_MAPINFO_CHARSET = re.compile(rb'(?i)(charset\s+"?)([\w-]+)')
_MAPINFO_PAGES = {
    "windowslatin1": "1252", "windowslatin2": "1250", "windowscyrillic": "1251",
    "windowsbalticrim": "1257", "windowsgreek": "1253", "windowsturkish": "1254",
}  # fmt: skip
# Byte 29 of a .dbf. The Western values are left out: programs write them whatever the text is.
_LANGUAGE_DRIVERS = {
    0x26: "cp866", 0x65: "cp866", 0x64: "cp852", 0x1F: "cp852", 0x23: "cp852", 0xC8: "cp1250",
    0xC9: "cp1251", 0xCA: "cp1254", 0xCB: "cp1253", 0xCC: "cp1257",
}  # fmt: skip
_OPTIONS = {
    "GML_FIELDTYPES": "ALWAYS_STRING",  # so that the name 007 is not the number 7
    "GML_DOWNLOAD_SCHEMA": "NO",
    "GML_DOWNLOAD_WFS_SCHEMA": "NO",
    "GML_SKIP_RESOLVE_ELEMS": "ALL",
}
_OPTIONS_LOCK = threading.Lock()
_SAMPLE_FEATURES = 100
_DAMAGED = (
    *(DataSourceError, DataLayerError, CRSError, ShapelyError),
    *(sqlite3.Error, struct.error, ValueError, IndexError),
)


@dataclass(frozen=True)
class Contents:
    """A layer as read. Of one that is over the limit, ``features`` holds only the first few."""

    name: str
    features: gpd.GeoDataFrame
    count: int
    guessed_encoding: str | None = None
    notices: tuple[Notice, ...] = ()


def gdal_suffix(dataset: Dataset) -> str | None:
    """The format by the file's first bytes, whatever its name says."""
    if dataset.is_folder:
        return GEODATABASE
    start = dataset.content[:2000].removeprefix(b"\xef\xbb\xbf")
    return next((suffix for mark, suffix in _SIGNATURES.items() if re.match(mark, start)), None)


def read_with_gdal(dataset: Dataset, suffix: str) -> list[Contents]:
    """Each layer that has geometries."""
    if _INDIRECT.search(dataset.content[:100_000].partition(b"\0")[0]):
        raise unknown_format(dataset.where)
    with _private_folder(dataset) as folder:
        if suffix in (".tab", ".mif"):
            return [_read_mapinfo(dataset, folder / f"layer{suffix}")]
        copy = _write(dataset, folder / f"layer{suffix}")
        if suffix == ".shp":
            return [_read_shapefile(dataset, copy)]
        if suffix == ".fgb":
            return [_read(copy, dataset.name, integrity.flatgeobuf_rows(dataset.content))]
        if suffix == ".dxf":
            return [_closed_lines_as_areas(_read(copy, dataset.name))]
        if suffix == ".gpkg":
            copy = integrity.prepare_database(copy, dataset.where)
        names = [name for name, geometry in pyogrio.list_layers(copy) if geometry]
        is_named = suffix in (".gpkg", GEODATABASE) or len(names) > 1
        return [_read(copy, name if is_named else dataset.name, layer=name) for name in names]


def _read(copy: Path, name: str, expected: int | None = None, **options: str) -> Contents:
    count = pyogrio.read_info(copy, force_feature_count=True, **options)["features"]
    most = _SAMPLE_FEATURES if count > datasets.MAX_FEATURES else None
    features = pyogrio.read_dataframe(
        copy, force_2d=True, on_invalid="fix", max_features=most, **options
    )
    if most is None and expected not in (None, len(features)):
        raise ValueError(f"only {len(features)} of its {expected} features can be read")
    if not isinstance(features, gpd.GeoDataFrame):
        raise ValueError("it holds no geometries")
    return Contents(name, features, count if most else len(features))


@contextmanager
def _private_folder(dataset: Dataset) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, _gdal_options():
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # Ring order and M values, both dealt with later.
                yield Path(folder)
        except _DAMAGED as error:
            cause = str(error).replace(str(Path(folder, "layer")), dataset.name).split(";")[0]
            raise InputError(
                f"{dataset.where} is damaged or cut short ({cause}). Copy or export it again."
            ) from error


@contextmanager
def _gdal_options() -> Iterator[None]:
    """GDAL's options belong to the whole process, so the caller's are put back."""
    with _OPTIONS_LOCK:
        before = {name: pyogrio.get_gdal_config_option(name) for name in _OPTIONS}
        pyogrio.set_gdal_config_options(_OPTIONS)
        try:
            yield
        finally:
            pyogrio.set_gdal_config_options(before)


def _write(dataset: Dataset, copy: Path) -> Path:
    files: Mapping[Path, bytes]
    if dataset.is_folder:
        copy.mkdir()
        files = {copy / name: content for name, content in dataset.companions.items()}
    else:
        beside = {copy.with_suffix(s): own for s, own in dataset.companions.items() if s in _COPIED}
        files = {copy: dataset.content, **beside}
    for path, content in files.items():
        path.write_bytes(content)
    return copy


def _read_shapefile(dataset: Dataset, copy: Path) -> Contents:
    rows, deleted = integrity.shapefile_rows(dataset)
    declared = known_encoding(dataset.companions.get(".cpg", b"").decode("utf-8", "ignore"))
    declared = declared or _LANGUAGE_DRIVERS.get(dataset.companions[".dbf"][29])
    notice = Notice("sites.deleted_rows", {"file": dataset.name, "count": deleted})
    contents = _read_decoded(copy, dataset.name, declared, rows)
    return replace(contents, notices=(notice,) if deleted else ())


def _read_mapinfo(dataset: Dataset, copy: Path) -> Contents:
    """The copy states no character set, so that GDAL leaves the bytes of its text alone."""
    if copy.suffix == ".mif":
        integrity.require_companions(dataset, "MapInfo MIF", ".mid")
    elif _MAPINFO_VIEW.search(dataset.content) or not re.search(
        rb"(?i)type\s+\"?(native|dbf|linked)", dataset.content
    ):
        raise InputError(
            f"{dataset.where} is a MapInfo view, raster or extended table, whose data lie in other "
            "files. Save a copy as a native table or as MIF."
        )
    else:
        table = ".dbf" if ".dbf" in dataset.companions else ".dat"
        integrity.require_companions(dataset, "MapInfo table", table, ".map", ".id")
    header, rest = dataset.content[:2000].removeprefix(b"\xef\xbb\xbf"), dataset.content[2000:]
    stated = _MAPINFO_CHARSET.search(header)
    charset = stated[2].decode().lower().replace("_", "-") if stated else ""
    declared = known_encoding(_MAPINFO_PAGES.get(charset, charset.removeprefix("codepage")))
    _write(replace(dataset, content=_MAPINFO_CHARSET.sub(rb"\1Neutral", header) + rest), copy)
    contents = _read_decoded(copy, dataset.name, declared)
    if copy.suffix == ".mif":
        integrity.check_mid(dataset, contents.count)
    return contents


def _read_decoded(copy: Path, name: str, declared: str | None, rows: int | None = None) -> Contents:
    # Latin-1 hands every byte through unchanged, so that the real encoding can be settled here.
    contents = _read(copy, name, rows, encoding="ISO-8859-1")
    features = contents.features
    columns = [column for column in features.columns if column != "geometry"]
    cells = {value for column in columns for value in features[column] if isinstance(value, str)}
    raw = {text: text.encode("latin-1") for text in sorted({*columns, *cells})}
    encoding, is_guess = choose_encoding(list(raw.values()), declared)
    decoded = {text: data.decode(encoding, "ignore") for text, data in raw.items()}
    for column in columns:
        if features[column].dtype.kind == "O":
            features[column] = features[column].map(lambda value: decoded.get(value, value))
    features = features.rename(columns=decoded)
    return replace(contents, features=features, guessed_encoding=encoding if is_guess else None)


def _closed_lines_as_areas(contents: Contents) -> Contents:
    """A drawing without hatches shows its areas as closed lines."""
    shapes = contents.features.geometry
    is_ring = (
        (shapes.geom_type == "LineString") & shapes.is_closed & (shapes.count_coordinates() > 3)
    )
    if shapes.area.any() or not is_ring.any():
        return contents
    features = contents.features.copy()
    features.loc[is_ring, "geometry"] = [shapely.Polygon(ring) for ring in shapes[is_ring]]
    notice = Notice("sites.closed_lines", {"file": contents.name, "count": int(is_ring.sum())})
    return replace(contents, features=features, notices=(notice,))
