"""Read GeoJSON, TopoJSON and Esri JSON.

GDAL would fetch a ``crs`` link and a download's next page, so it gets a copy of the geometries
alone. The properties stay as they are typed, where GDAL would give each column one type.
"""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import shapely
from shapely.geometry.base import BaseGeometry

from peatwatch.errors import InputError
from peatwatch.files.vectors.datasets import Dataset
from peatwatch.files.vectors.esri import esri_geometry
from peatwatch.files.vectors.gdal import read_copy
from peatwatch.files.vectors.layers import (
    MALFORMED,
    WGS_84,
    Position,
    VectorLayer,
    make_layer,
    map_features,
    position,
    refuse_one_page,
    require_vertices,
)

_JsonObject = dict[str, Any]
_WKT = re.compile(r"[A-Z]+(CS|CRS)\[")
_MOST_COLLECTIONS = 100  # GEOS parses WKT by recursion, and would overflow its stack.


def read_json(text: str, dataset: Dataset) -> list[VectorLayer]:
    """Return the layers of a JSON document. Raise ValueError if it is not valid JSON."""
    values = list(_values(text))
    top = values[0]
    if not isinstance(top, dict) or not {"features", "type", "geometry"} & top.keys():
        raise dataset.unknown_format()
    if top.get("type") == "Topology":
        topology = {key: top[key] for key in ("type", "transform", "objects", "arcs") if key in top}
        layers = read_copy(dataset, ".topojson", json.dumps(topology).encode())
        return [replace(layer, stated_crs=_crs(top)) for layer in layers]
    found = [each for value in values for each in _features(value)]
    systems = {system for _, system in found} or {WGS_84}
    if len(systems) > 1:
        raise InputError(f"{dataset.where} mixes coordinate systems. Export its features in one.")
    pairs = map_features(_split, (feature for feature, _ in found), dataset)
    geometries = _geometries([geometry for _, geometry in pairs], dataset)
    layer = make_layer(dataset, [properties for properties, _ in pairs], geometries, systems.pop())
    _check_paging(layer, values[-1], dataset)
    return [layer]


def parse_geometry(text: str) -> tuple[BaseGeometry, str | None]:
    """Return the geometry of a cell in WKT or JSON, and any CRS that it names.

    Raise ValueError if the cell holds none.
    """
    try:
        if text.startswith("{"):
            value = json.loads(text)
            is_esri, crs = _is_esri(value), _crs(value) if "crs" in value else None
            shape = esri_geometry(value) if is_esri else shapely.geometry.shape(_bare(value))
        elif text.upper().count("COLLECTION") > _MOST_COLLECTIONS:
            raise ValueError("it is nested too deeply")
        else:
            srid = re.match(r"SRID=(\d+);", text, re.I)
            shape, crs = shapely.from_wkt(text[srid.end() if srid else 0 :]), srid and srid[1]
    except (*MALFORMED, RecursionError, NotImplementedError) as error:
        raise ValueError(str(error)) from error
    return shapely.force_2d(shape), crs


def _values(text: str) -> Iterator[Any]:
    """Yield the values of a text that holds one, a list of them, or one per line."""
    decoder, gap, at = json.JSONDecoder(strict=False), re.compile(r"[\s\x1e]*"), 0
    while at < len(text):
        value, at = decoder.raw_decode(text, at)
        yield from value if isinstance(value, list) and value else [value]
        at = gap.match(text, at).end()  # type: ignore[union-attr]


def _features(value: Any, *outer: Any) -> Iterator[tuple[Any, str | None]]:
    """Yield each feature with its CRS, also from a collection inside another."""
    if not isinstance(value, dict):
        yield value, _crs(*outer)
    elif "features" not in value:
        yield value, _crs(value.get("geometry"), value, *outer)
    else:
        members = value["features"]
        for member in members if isinstance(members, list) else [members]:
            yield from _features(member, value, *outer)


def _crs(*holders: Any) -> str | None:
    """Return the first 2008-style ``crs`` or Esri ``spatialReference``, else WGS 84 (RFC 7946)."""
    for holder in holders:
        if not isinstance(holder, dict):
            continue
        if isinstance(esri := holder.get("spatialReference"), dict):
            code = esri.get("latestWkid") or esri.get("wkid")
            authority = "ESRI" if len(str(code)) > 5 else "EPSG"
            return f"{authority}:{code}" if code else str(esri.get("wkt", "")) or None
        match holder.get("crs"):
            case {"properties": {"name": str(name)}} if _WKT.match(name):
                return name
        if holder.get("crs"):
            stated = str(holder["crs"]).upper()
            if re.search(r"CRS:?84", stated):
                return WGS_84
            found = re.search(r"(EPSG|ESRI)\D+(?:[\d.]+[:/])?(\d{4,6})\b", stated)
            return f"{found[1]}:{found[2]}" if found else None
    return WGS_84


def _check_paging(layer: VectorLayer, page: Any, dataset: Dataset) -> None:
    """Look for the marks of paging that WFS, OGC API Features, ArcGIS and Earth Engine write."""
    if not isinstance(page, dict) or "features" not in page:
        return
    properties = page.get("properties")
    stated = page | properties if isinstance(properties, dict) else page
    links = page["links"] if isinstance(page.get("links"), list) else []
    is_linked = any(isinstance(k, dict) and k.get("rel") in ("next", "prev") for k in links)
    is_cut = str(stated.get("exceededTransferLimit")).lower() == "true"
    refuse_one_page(
        [layer],
        dataset,
        matched=[page.get("numberMatched"), page.get("totalFeatures")],
        returned=[page.get("numberReturned")],
        has_more=is_cut or is_linked or bool(page.get("next") or page.get("nextPageToken")),
    )


def _split(feature: _JsonObject) -> tuple[_JsonObject, _JsonObject | None]:
    """Return the properties and the geometry of a feature, or of a geometry that stands alone."""
    if "coordinates" in feature or "geometries" in feature:
        return {}, feature
    properties = dict(feature.get("properties") or feature.get("attributes") or {})
    if "id" in feature:
        properties.setdefault("id", feature["id"])
    return properties, dict(feature.get("geometry") or {}) or None


def _is_esri(geometry: _JsonObject) -> bool:
    return not {"coordinates", "geometries"} & geometry.keys()


def _geometries(stated: list[_JsonObject | None], dataset: Dataset) -> list[BaseGeometry | None]:
    if all(map(_is_esri, filter(None, stated))):
        return map_features(lambda each: esri_geometry(each) if each else None, stated, dataset)
    bare = map_features(lambda each: each and _bare(each), stated, dataset)
    features = [{"type": "Feature", "geometry": each} for each in bare]
    copy = json.dumps({"type": "FeatureCollection", "features": features}).encode()
    geometries = list(read_copy(dataset, ".geojson", copy)[0].features.geometry)
    cause = "its type is unknown, or its coordinates do not fit the type"
    require_vertices(geometries, [_vertices(each) for each in bare], dataset, cause)
    return geometries


def _bare(geometry: _JsonObject) -> _JsonObject:
    """Return a GeoJSON geometry with nothing but its type and its coordinates in the plane."""
    if "geometries" in geometry:
        return {"type": geometry["type"], "geometries": list(map(_bare, geometry["geometries"]))}
    return {"type": geometry["type"], "coordinates": _positions(geometry["coordinates"])}


def _positions(nested: Sequence[Any]) -> Any:
    if nested and not isinstance(nested[0], list):
        return position(nested)
    return [_positions(item) for item in nested]


def _vertices(bare: Any) -> Iterator[Position]:
    if isinstance(bare, tuple):
        yield bare
    elif isinstance(bare, list | dict):
        for item in bare.values() if isinstance(bare, dict) else bare:
            yield from _vertices(item)
