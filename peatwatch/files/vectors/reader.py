"""The one reader of vector files: boundaries, training points and reference points."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import ParseError

import geopandas as gpd
from pyproj import CRS
from pyproj.exceptions import CRSError, ProjError
from shapely.geometry.base import BaseGeometry

from peatwatch.errors import InputError
from peatwatch.files.records import too_deep
from peatwatch.files.tables.reader import read_table
from peatwatch.files.tables.rows import Row
from peatwatch.files.text import decode, known_encoding
from peatwatch.files.vectors.datasets import (
    MAX_BYTES,
    MAX_FEATURES,
    Dataset,
    check_count,
    find_datasets,
    is_table,
)
from peatwatch.files.vectors.gdal import gdal_suffix, read_with_gdal
from peatwatch.files.vectors.geojson import parse_geometry, read_json
from peatwatch.files.vectors.geometry import Placer, without_proj_network
from peatwatch.files.vectors.layers import WGS_84, WKT_COLUMN, VectorLayer, make_layer
from peatwatch.files.vectors.xml_formats import FOLDER_COLUMN, read_xml
from peatwatch.messages import some_of

_ALL_LAYERS = "all"
_DGN = (b"\x08\x09\xfe\x02", b"\xc8\x09\xfe\x02")
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w-]+)""")
_GIVE_CRS = "Give the right one with --crs, such as --crs EPSG:32637, or set it in a GIS."


def read_layers(
    path: Path,
    *,
    layer: str | None,
    crs: str | None,
    prefer_polygons: bool = False,
    allow_empty: bool = False,
    most_features: int = MAX_FEATURES,
    most_bytes: int = MAX_BYTES,
) -> tuple[list[VectorLayer], tuple[Path, ...]]:
    """Return the chosen layers, each with a CRS that fits its coordinates, and the files read.

    ``crs`` replaces the CRS that the file states. With ``prefer_polygons``, layers that have none
    are left out unless ``layer`` names them. The features are in two dimensions.
    """
    found = find_datasets(path, most_bytes)
    datasets = [replace(dataset, most_features=most_features) for dataset in found.datasets]
    if is_table(path):
        offered = [_table_layer(path, datasets[0])]
    else:
        offered = [each for dataset in datasets for each in _layers_of(dataset)]
    layers, passed_over = _choose(offered, layer, prefer_polygons, path)
    count = sum(each.count for each in layers)
    if not count and allow_empty:
        return [], found.files
    if not count:
        raise InputError(f"{path} holds no features. Check that the edits were saved.")
    if len(layers) > 1 and layer is None:
        raise InputError(
            f"{path} has {len(layers)} layers: {some_of((each.name for each in layers), 20)}. "
            f"Choose one with --layer NAME, or take them together with --layer {_ALL_LAYERS}."
        )
    check_count(str(path), count, most_features)
    unused = {"sites.other_layers": passed_over, "sites.other_files": found.unread}
    for key, names in unused.items():
        if names:
            layers[0] = layers[0].with_notice(key, names=some_of(names))
    return [_with_crs(each, crs) for each in layers], found.files


def _layers_of(dataset: Dataset) -> list[VectorLayer]:
    if suffix := gdal_suffix(dataset):
        return read_with_gdal(dataset, suffix)
    if dataset.content.startswith(_DGN):
        raise InputError(
            f"{dataset.where} is a MicroStation drawing, in which a hole cannot be told from a "
            "site. Check it in a GIS, and save it as a GeoPackage."
        )
    # A document starts with one of these, after at most a byte-order mark and white space.
    start = dataset.content.lstrip(b"\xef\xbb\xbf\xfe\xff\x1e\0 \t\r\n")[:1]
    if start not in (b"<", b"{", b"["):
        raise dataset.unknown_format()
    declared = _XML_ENCODING.match(dataset.content)
    encoding = known_encoding(declared[1].decode()) if declared else None
    text, guess = decode(dataset.content, dataset.where, encoding)
    try:
        layers = (read_xml if start == b"<" else read_json)(text.strip(), dataset)
    except RecursionError:
        raise too_deep(dataset.where) from None
    except (ValueError, ParseError) as error:
        raise dataset.damaged(error) from error
    return [layer.with_guess(dataset.name, guess) for layer in layers]


def _table_layer(path: Path, dataset: Dataset) -> VectorLayer:
    """Read a table with a column of WKT or GeoJSON. Without a .prj file it is in WGS 84."""
    table = read_table(path, [WKT_COLUMN], keep_totals=True)
    check_count(dataset.where, len(table), dataset.most_features)
    cells = [_cell_geometry(row) for row in table]
    systems = {system for _, system in cells if system} or {dataset.projection() or WGS_84}
    if len(systems) > 1:
        raise InputError(f"{path} mixes coordinate systems. Export its features in one.")
    geometries = [geometry for geometry, _ in cells]
    layer = make_layer(dataset, [row.extras() for row in table], geometries, systems.pop())
    return replace(layer, notices=tuple(table.notices))


def _cell_geometry(row: Row) -> tuple[BaseGeometry | None, str | None]:
    try:
        return parse_geometry(row.text("wkt")) if row.has("wkt") else (None, None)
    except ValueError as error:
        problem = f"this is no geometry in WKT or GeoJSON ({str(error)[:100]})"
        raise row.error("wkt", f"{problem}. A spreadsheet may have cut it short") from None


def _choose(
    layers: Sequence[VectorLayer], wanted: str | None, prefer_polygons: bool, path: Path
) -> tuple[list[VectorLayer], list[str]]:
    """Return the layers to read, and the names of those left out for having no polygons."""
    if wanted is not None and (wanted != _ALL_LAYERS or wanted in [each.name for each in layers]):
        return _named(layers, wanted, path), []
    filled = [each for each in layers if len(each.features)]
    if not prefer_polygons:
        return filled, []
    others = [each.name for each in filled if not _has_polygons(each)]
    return [each for each in filled if _has_polygons(each)] or filled[:1], others


def _has_polygons(layer: VectorLayer) -> bool:
    return bool((layer.features.geom_type.str.contains("Polygon|Collection", na=False)).any())


def _named(layers: Sequence[VectorLayer], wanted: str, path: Path) -> list[VectorLayer]:
    """Return the layer, or the KML folder with those inside it, that has this name."""
    choices = [*layers, *(folder for each in layers for folder in _folders(each))]
    for spelling in (str, str.casefold, lambda name: name.casefold().rpartition("/")[2]):
        if found := [each for each in choices if spelling(each.name) == spelling(wanted)]:
            return found
    names = some_of((each.name for each in choices), 20)
    raise InputError(f"{path} has no layer '{wanted}'. Choose from: {names}.")


def _folders(layer: VectorLayer) -> Iterator[VectorLayer]:
    if FOLDER_COLUMN not in layer.features:
        return
    paths = layer.features[FOLDER_COLUMN].fillna("").astype(str) + "/"
    names = {path[: slash.start()] for path in set(paths) for slash in re.finditer("/", path)}
    for name in sorted(names - {""}):
        inside = layer.features[paths.str.startswith(name + "/")]
        yield replace(layer, name=name, features=inside)


def _with_crs(layer: VectorLayer, given: str | None) -> VectorLayer:
    if given is not None:
        crs = _parse_crs(given)
        if crs is None:
            raise InputError(f"--crs '{given}' is not a known map coordinate system. {_GIVE_CRS}")
    elif (crs := _parse_crs(layer.stated_crs)) is None:
        raise InputError(
            f"{layer.where} has no usable coordinate system (CRS); a shapefile keeps it in its "
            f".prj file. {_GIVE_CRS}"
        )
    features = layer.features.set_crs(crs, allow_override=True)
    if crs.is_geographic:
        _check_degrees(features, layer.where)
    _check_datum(features, layer.where)
    return replace(layer, features=features)


def _parse_crs(stated: str | CRS | None) -> CRS | None:
    """Parse a CRS; None if it is unknown, is not tied to the Earth, or names a file."""
    text = stated.to_wkt() if isinstance(stated, CRS) else str(stated or "")
    if re.search(r"(grids|file|init)\s*=\s*(?!@null|epsg:)|PROJ4_GRIDS|PARAMETERFILE", text, re.I):
        return None
    try:
        crs = CRS.from_user_input(text)
    except CRSError:
        return None
    is_placed = (crs.is_geographic or crs.is_projected) and "undefined" not in crs.name.lower()
    return crs.to_2d() if is_placed else None


def _check_datum(features: gpd.GeoDataFrame, where: str) -> None:
    """Refuse a datum with no known shift, which may put the features hundreds of metres off."""
    with without_proj_network(), suppress(ProjError):  # Placing the features will name that fault.
        if Placer(features.crs).has_unknown_datum(*features.total_bounds[:2]):
            raise InputError(
                f"{where}: no shift from the datum '{features.crs.datum.name}' to WGS 84 is known "
                "here. Give the system's EPSG code with --crs, or export the file in WGS 84."
            )


def _check_degrees(features: gpd.GeoDataFrame, where: str) -> None:
    bounds = features.bounds.abs()
    outside = (bounds[["minx", "maxx"]].max(axis=1) > 360) | (
        bounds[["miny", "maxy"]].max(axis=1) > 90
    )
    if outside.any():
        number = outside.idxmax()
        x, y = features.bounds.loc[number, ["maxx", "maxy"]]
        if max(abs(x), abs(y)) <= 180:
            cause = "Longitude must come first: swap the two in a GIS."
        else:
            cause = f"They look projected, but the file names no such CRS. {_GIVE_CRS}"
        raise InputError(
            f"{where}, feature {number}: {x:.10g}, {y:.10g} is not longitude, latitude. {cause}"
        )
