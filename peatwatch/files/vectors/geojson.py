"""GeoJSON and Esri JSON as plain records.

GDAL would fetch a ``crs`` link and a download's next page, and reads a bad geometry as none.
"""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

import shapely
from shapely.geometry.base import BaseGeometry

from peatwatch.errors import InputError
from peatwatch.files.records import MAX_DEPTH, shallow
from peatwatch.files.vectors import documents
from peatwatch.files.vectors.datasets import check_count
from peatwatch.files.vectors.documents import Extent, ForGdal, JsonObject, Record, VectorDocument
from peatwatch.files.vectors.esri import esri_geometry

_FEATURE = re.compile(r'"geometry"\s*:\s*[{n]')


def parse_json(text: str, where: str) -> VectorDocument | ForGdal:
    check_count(where, len(_FEATURE.findall(text)))
    values = shallow(list(_values(text)), where)
    top = values[0]
    if not isinstance(top, dict) or not {"features", "type", "geometry"} & top.keys():
        raise documents.unknown_format(where)
    if top.get("type") == "Topology":
        topology = {key: top[key] for key in ("type", "transform", "objects", "arcs") if key in top}
        return ForGdal(".topojson", json.dumps(topology).encode(), _crs(top))
    features = [found for value in values for found in _features(value)]
    systems = {system for _, system in features}
    if len(systems) > 1:
        raise InputError(f"{where} mixes coordinate systems. Export all its features in one.")
    records = documents.read_records((feature for feature, _ in features), _record, where)
    return VectorDocument(records, next(iter(systems), "EPSG:4326"), extent=_extent(values[-1]))


def parse_geometry(text: str) -> tuple[BaseGeometry, str | None]:
    """A cell in WKT or GeoJSON, and the CRS that it names, if any. Raises ValueError."""
    try:
        if text.startswith("{"):
            value = json.loads(text)
            shape, crs = _geometry(value), _crs(value) if "crs" in value else None
        elif text.upper().count("COLLECTION") > MAX_DEPTH:
            raise ValueError("it is nested too deeply")
        else:
            srid = re.match(r"SRID=(\d+);", text, re.I)
            shape, crs = shapely.from_wkt(text[srid.end() if srid else 0 :]), srid and srid[1]
    except (*documents.MALFORMED, RecursionError, NotImplementedError) as error:
        raise ValueError(str(error)) from error
    return shapely.force_2d(shape), crs


def _values(text: str) -> Iterator[Any]:
    """One value, a list of them, or one per line."""
    decoder, gap, position = json.JSONDecoder(strict=False), re.compile(r"[\s\x1e]*"), 0
    while position < len(text):
        value, position = decoder.raw_decode(text, position)
        yield from value if isinstance(value, list) and value else [value]
        position = gap.match(text, position).end()  # type: ignore[union-attr]


def _features(value: Any, *outer: Any) -> Iterator[tuple[Any, str | None]]:
    """Each feature with its CRS, also from a collection inside another."""
    if not isinstance(value, dict):
        yield value, _crs(*outer)
    elif "features" not in value:
        yield value, _crs(value.get("geometry"), value, *outer)
    else:
        members = value["features"]
        for member in members if isinstance(members, list) else [members]:
            yield from _features(member, value, *outer)


def _crs(*holders: Any) -> str | None:
    """The first 2008-style ``crs`` or Esri ``spatialReference``, else WGS 84 (RFC 7946)."""
    for holder in holders:
        if not isinstance(holder, dict):
            continue
        if isinstance(esri := holder.get("spatialReference"), dict):
            code = esri.get("latestWkid") or esri.get("wkid")
            authority = "ESRI" if len(str(code)) > 5 else "EPSG"
            return f"{authority}:{code}" if code else str(esri.get("wkt", "")) or None
        if holder.get("crs"):
            stated = str(holder["crs"]).upper()
            if re.search(r"CRS:?84", stated):
                return "EPSG:4326"
            found = re.search(r"(EPSG|ESRI)\D+(?:[\d.]+[:/])?(\d{4,6})\b", stated)
            return f"{found[1]}:{found[2]}" if found else None
    return "EPSG:4326"


def _extent(page: Any) -> Extent:
    """As WFS, OGC API Features, ArcGIS and Earth Engine state it."""
    if not isinstance(page, dict) or "features" not in page:
        return Extent()
    properties = page.get("properties")
    stated = page | properties if isinstance(properties, dict) else page
    links = page["links"] if isinstance(page.get("links"), list) else []
    is_linked = any(isinstance(k, dict) and k.get("rel") in ("next", "prev") for k in links)
    is_cut = str(stated.get("exceededTransferLimit")).lower() == "true"
    has_more = is_cut or is_linked or bool(page.get("next") or page.get("nextPageToken"))
    total = documents.stated_count(page.get("numberMatched"), page.get("totalFeatures"))
    returned = documents.stated_count(page.get("numberReturned"))
    return Extent(total if total or has_more else returned, has_more)


def _record(feature: JsonObject) -> Record:
    if "coordinates" in feature or "geometries" in feature:
        return {}, _geometry(feature)
    properties = dict(feature.get("properties") or feature.get("attributes") or {})
    if "id" in feature:
        properties.setdefault("id", feature["id"])
    return properties, _geometry(feature.get("geometry"))


def _geometry(geometry: JsonObject | None) -> BaseGeometry | None:
    if not geometry:
        return None
    if not {"coordinates", "geometries"} & geometry.keys():
        return esri_geometry(geometry)
    kind = geometry["type"].lower()
    if kind == "geometrycollection":
        return shapely.GeometryCollection(list(map(_geometry, geometry["geometries"])))
    coordinates = _positions(geometry["coordinates"])
    if kind == "polygon":
        return documents.polygon(coordinates)
    if kind == "multipolygon":
        return documents.collection([documents.polygon(rings) for rings in coordinates])
    return shapely.geometry.shape({"type": kind, "coordinates": coordinates})


def _positions(nested: Sequence[Any]) -> Any:
    if nested and not isinstance(nested[0], list):
        return documents.position(nested)
    return [_positions(item) for item in nested]
