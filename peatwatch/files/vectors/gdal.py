"""Read vector formats with GDAL, from a private copy that can point to no other file or host.

GDAL reads a binary dataset as far as it goes, or as far as its stored counts say, so those are
checked here. A ValueError in this module says how a file is damaged.
"""

import errno
import re
import sqlite3
import struct
import tempfile
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

import geopandas as gpd
import pyogrio
import shapely
from pyogrio._geometry import GEOMETRY_TYPES
from pyogrio.errors import DataLayerError, DataSourceError
from pyproj.exceptions import CRSError
from shapely.errors import ShapelyError

from peatwatch.errors import InputError
from peatwatch.files.storing import writing
from peatwatch.files.text import decode_fields, known_encoding
from peatwatch.files.vectors.datasets import GEODATABASE, Dataset
from peatwatch.files.vectors.datums import mapinfo_crs
from peatwatch.files.vectors.layers import VectorLayer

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
    "OGR_GEOJSON_MAX_OBJ_SIZE": "0",  # The file's size is limited already.
}
_OPTIONS_LOCK = threading.Lock()
_SHP_HEADER_BYTES = 100
_FGB_NODE_BYTES = 40
# SpatiaLite adds these three to every database. They read only its own tables.
_OWN_INDEX = re.compile(
    r"create virtual table (\w+|\"[^\"]*\"|'[^']*'|\[[^]]*]|`[^`]*`) using "
    r"(rtree\w* ?\(.*\)|virtual(spatialindex|elementary|knn2?) ?\(\))"
)
_NO_ROOM = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_WRITE, sqlite3.SQLITE_IOERR_SHMSIZE)
_SAMPLE_FEATURES = 100
_DAMAGED = (
    *(DataSourceError, DataLayerError, CRSError, ShapelyError),
    *(sqlite3.Error, struct.error, ValueError, IndexError),
)

# pyogrio refuses a layer that has heights and no one type of geometry, for want of these codes:
# GDAL's unknown type with Z, with M, and with both.
GEOMETRY_TYPES.update(dict.fromkeys((0x80000000, 2000, 3000), "Unknown"))


def gdal_suffix(dataset: Dataset) -> str | None:
    """Return the suffix of the format that a file's first bytes show, whatever its name."""
    if dataset.is_folder:
        return GEODATABASE
    start = dataset.content[:2000].removeprefix(b"\xef\xbb\xbf")
    return next((suffix for mark, suffix in _SIGNATURES.items() if re.match(mark, start)), None)


def read_with_gdal(dataset: Dataset, suffix: str) -> list[VectorLayer]:
    """Return each layer that has geometries. ``suffix`` names the format."""
    if _INDIRECT.search(dataset.content[:100_000].partition(b"\0")[0]):
        raise dataset.unknown_format()
    with _private_folder(dataset) as folder:
        if suffix in (".tab", ".mif"):
            return [_read_mapinfo(dataset, folder / f"layer{suffix}")]
        copy = _write(dataset, folder / f"layer{suffix}")
        if suffix == ".shp":
            return [_read_shapefile(dataset, copy)]
        if suffix == ".fgb":
            return [_read_layer(dataset, copy, _flatgeobuf_rows(dataset.content))]
        if suffix == ".dxf":
            return [_closed_lines_as_areas(_read_layer(dataset, copy))]
        if suffix == ".gpkg":
            copy = _prepare_database(copy, dataset.where)
        names = [name for name, geometry in pyogrio.list_layers(copy) if geometry]
        layers = {name: _read_layer(dataset, copy, layer=name) for name in names}
    if len(layers) > 1:
        return [
            replace(layer, name=name, where=f"{dataset.where}, layer '{name}'")
            for name, layer in layers.items()
        ]
    is_named = suffix in (".gpkg", GEODATABASE)
    return [replace(layer, name=name) if is_named else layer for name, layer in layers.items()]


def read_copy(dataset: Dataset, suffix: str, content: bytes) -> list[VectorLayer]:
    """Return the layers of a text document that was written anew, without its links."""
    return read_with_gdal(replace(dataset, content=content), suffix)


def _read_layer(
    dataset: Dataset, copy: Path, expected: int | None = None, **options: str
) -> VectorLayer:
    """Read one layer, or only its first features if it is over the limit."""
    count = pyogrio.read_info(copy, force_feature_count=True, **options)["features"]
    most = _SAMPLE_FEATURES if count > dataset.most_features else None
    features = gpd.read_file(
        copy, rows=most, engine="pyogrio", force_2d=True, on_invalid="fix", **options
    )
    if most is None and expected not in (None, len(features)):
        raise ValueError(f"only {len(features)} of its {expected} features can be read")
    if not isinstance(features, gpd.GeoDataFrame):
        raise ValueError("it holds no geometries")
    features.index += 1
    crs, unread = features.crs or dataset.projection(), count - len(features) if most else 0
    return VectorLayer(dataset.name, dataset.where, features, crs, unread=unread)


@contextmanager
def _private_folder(dataset: Dataset) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, _gdal_options():
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # Ring order and M values, both dealt with later.
                yield Path(folder)
        except _DAMAGED as error:
            if getattr(error, "sqlite_errorcode", None) in _NO_ROOM:
                raise OSError(errno.ENOSPC, str(error), folder) from error
            cause = str(error).replace(str(Path(folder, "layer")), dataset.name).split(";")[0]
            raise dataset.damaged(cause) from error


@contextmanager
def _gdal_options() -> Iterator[None]:
    """Set GDAL's options, and put the caller's back, since they hold for the whole process."""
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
    with writing(copy.parent):
        for path, content in files.items():
            path.write_bytes(content)
    return copy


def _read_shapefile(dataset: Dataset, copy: Path) -> VectorLayer:
    rows, deleted = _shapefile_rows(dataset)
    declared = known_encoding(dataset.companions.get(".cpg", b"").decode("utf-8", "ignore"))
    declared = declared or _LANGUAGE_DRIVERS.get(dataset.companions[".dbf"][29])
    layer = _read_decoded(dataset, copy, declared, rows)
    if deleted:
        return layer.with_notice("sites.deleted_rows", file=dataset.name, count=deleted)
    return layer


def _read_mapinfo(dataset: Dataset, copy: Path) -> VectorLayer:
    """Read a copy that states no character set, so that GDAL leaves its bytes alone."""
    if copy.suffix == ".mif":
        _require_companions(dataset, "MapInfo MIF", ".mid")
    elif _MAPINFO_VIEW.search(dataset.content) or not re.search(
        rb"(?i)type\s+\"?(native|dbf|linked)", dataset.content
    ):
        raise InputError(
            f"{dataset.where} is a MapInfo view, raster or extended table, whose data lie in other "
            "files. Save a copy as a native table or as MIF."
        )
    else:
        table = ".dbf" if ".dbf" in dataset.companions else ".dat"
        _require_companions(dataset, "MapInfo table", table, ".map", ".id")
    header, rest = dataset.content[:2000].removeprefix(b"\xef\xbb\xbf"), dataset.content[2000:]
    stated = _MAPINFO_CHARSET.search(header)
    charset = stated[2].decode().lower().replace("_", "-") if stated else ""
    declared = known_encoding(_MAPINFO_PAGES.get(charset, charset.removeprefix("codepage")))
    _write(replace(dataset, content=_MAPINFO_CHARSET.sub(rb"\1Neutral", header) + rest), copy)
    layer = _read_decoded(dataset, copy, declared)
    if copy.suffix == ".mif":
        _check_mid(dataset, layer.count)
    return replace(layer, stated_crs=mapinfo_crs(layer.stated_crs, header))


def _read_decoded(
    dataset: Dataset, copy: Path, declared: str | None, rows: int | None = None
) -> VectorLayer:
    # Latin-1 hands every byte through unchanged, so that the real encoding can be settled here.
    layer = _read_layer(dataset, copy, rows, encoding="ISO-8859-1")
    features = layer.features
    columns = [column for column in features.columns if column != "geometry"]
    cells = (value for column in columns for value in features[column] if isinstance(value, str))
    raw = list(dict.fromkeys((*columns, *cells)))
    texts, guess = decode_fields([each.encode("latin-1") for each in raw], dataset.where, declared)
    decoded = dict(zip(raw, texts, strict=True))
    for column in columns:
        if features[column].dtype.kind == "O":
            features[column] = features[column].map(lambda value: decoded.get(value, value))
    return replace(layer, features=features.rename(columns=decoded)).with_guess(layer.name, guess)


def _closed_lines_as_areas(layer: VectorLayer) -> VectorLayer:
    """Take a drawing's closed lines as its areas, if it has no hatches. Else they are frames."""
    shapes = layer.features.geometry
    is_ring = (
        (shapes.geom_type == "LineString") & shapes.is_closed & (shapes.count_coordinates() > 3)
    )
    if not is_ring.any():
        return layer
    features = layer.features.copy()
    if shapes.area.any():
        features.loc[is_ring, "geometry"] = None
        return replace(layer, features=features)
    areas = [shapely.Polygon(ring) for ring in shapes[is_ring]]
    if shapely.STRtree(areas).query(areas, "contains_properly").size:
        raise InputError(
            f"{layer.name} has a closed line inside another, which may be a hole or a site of its "
            "own. Fill the sites with hatches, or export them as polygons."
        )
    features.loc[is_ring, "geometry"] = areas
    layer = replace(layer, features=features)
    return layer.with_notice("sites.closed_lines", file=layer.name, count=int(is_ring.sum()))


def _require_companions(dataset: Dataset, kind: str, *suffixes: str) -> None:
    for suffix in suffixes:
        if suffix not in dataset.companions:
            raise InputError(
                f"{dataset.where} has no {suffix} file beside it. A {kind} is several files of "
                "one name: copy them together."
            )


def _shapefile_rows(dataset: Dataset) -> tuple[int, int]:
    """Return how many rows are in use, and how many are marked as deleted."""
    _require_companions(dataset, "shapefile", ".shx", ".dbf")
    shapes, index, table = dataset.content, dataset.companions[".shx"], dataset.companions[".dbf"]
    rows, header_bytes, row_bytes = struct.unpack_from("<IHH", table, 4)
    listed = (len(index) - _SHP_HEADER_BYTES) // 8
    if rows != listed:
        raise ValueError(f"the .shx lists {listed} shapes and the .dbf {rows}")
    if len(shapes) < 2 * struct.unpack_from(">i", shapes, 24)[0]:
        raise ValueError("the .shp is shorter than its header says")
    if len(table) < header_bytes + rows * row_bytes:
        raise ValueError("the .dbf is shorter than its header says")
    records = struct.iter_unpack(">ii", index[_SHP_HEADER_BYTES:][: 8 * listed])
    end = max((2 * (start + 4 + words) for start, words in records), default=_SHP_HEADER_BYTES)
    if end > len(shapes):
        raise ValueError("the .shp is shorter than the .shx says")
    if shapes[end : end + 4] == struct.pack(">i", rows + 1):
        raise ValueError(f"the .shp holds more than the {rows} shapes that the .shx lists")
    deleted = table[header_bytes : header_bytes + rows * row_bytes : row_bytes or 1].count(b"*")
    return rows - deleted, deleted


def _check_mid(dataset: Dataset, shapes: int) -> None:
    """Check the shapes against the lines of the .mid file, since a .mif states no count."""
    rows = len(
        re.sub(rb'"[^"]*"', b"_", dataset.companions[".mid"]).strip(b"\r\n\x1a").splitlines()
    )
    if rows > shapes:
        raise ValueError(f"the .mif holds {shapes} shapes and the .mid {rows} rows")


def _flatgeobuf_rows(content: bytes) -> int:
    """Count the features that are really there. Each starts with its length."""
    (header_bytes,) = struct.unpack_from("<I", content, 8)
    stated, node_size = _header_field(content, 8, "<Q", 0), _header_field(content, 9, "<H", 16)
    nodes = level = stated if node_size else 0
    while level > 1 or 0 < nodes == stated:
        level = -(-level // max(node_size, 2))
        nodes += level
    position, rows = 12 + header_bytes + nodes * _FGB_NODE_BYTES, 0
    while position < len(content) and (size := struct.unpack_from("<I", content, position)[0]):
        position, rows = position + 4 + size, rows + 1
    if position != len(content) or stated not in (0, rows):
        raise ValueError(f"it does not hold the {stated} features that its header says")
    return rows


def _header_field(content: bytes, number: int, form: str, default: int) -> int:
    """Read a number in the FlatBuffers table that follows the signature and header length."""
    table = 12 + struct.unpack_from("<I", content, 12)[0]
    fields = table - struct.unpack_from("<i", content, table)[0]
    slot = 4 + 2 * number
    is_listed = slot < struct.unpack_from("<H", content, fields)[0]
    offset = struct.unpack_from("<H", content, fields + slot)[0] if is_listed else 0
    return struct.unpack_from(form, content, table + offset)[0] if offset else default


def _prepare_database(copy: Path, where: str) -> Path:
    """Drop a copy's stored counts, and return it under the suffix of what it is.

    A virtual table can stand for another file or a URL, so only a spatial index may be one.
    """
    with closing(sqlite3.connect(copy, isolation_level=None)) as database:
        tables = database.execute(
            "SELECT name, sql, ifnull(rootpage, 0) FROM sqlite_master WHERE type = 'table'"
        ).fetchall()
        for name, sql, page in tables:
            if not page and not _OWN_INDEX.fullmatch(" ".join(sql.lower().split())):
                raise InputError(
                    f"{where} has a virtual table, '{name}', which may point to other files. "
                    "Export the layer that you need to a new GeoPackage."
                )
        for counts in ("gpkg_ogr_contents", "geometry_columns_statistics", "layer_statistics"):
            database.execute(f"DROP TABLE IF EXISTS {counts}")
    is_geopackage = any(name.lower() == "gpkg_contents" for name, _, _ in tables)
    return copy if is_geopackage else copy.rename(copy.with_suffix(".sqlite"))
