"""Read KML, GPX and GML, through copies for GDAL that hold no link."""

import re
from collections.abc import Iterator
from dataclasses import replace
from xml.etree.ElementTree import Element, SubElement, tostring

import pandas as pd
from defusedxml.ElementTree import fromstring

from peatwatch.errors import InputError
from peatwatch.files.vectors.datasets import Dataset
from peatwatch.files.vectors.gdal import read_copy
from peatwatch.files.vectors.geometry import polygons_of
from peatwatch.files.vectors.layers import (
    WGS_84,
    Position,
    VectorLayer,
    make_layer,
    map_features,
    position,
    refuse_one_page,
    require_vertices,
)

FOLDER_COLUMN = "kml_folder"

_ROOT = re.compile(r"<(?:[\w.-]+:)?([A-Za-z][\w.-]*)[\s>/]")
_KML_GEOMETRIES = ("Point", "LineString", "LinearRing", "Polygon", "MultiGeometry")
_KML_RULES = (
    "KML allows one outer ring in a polygon, no ring outside one, and several geometries only in "
    "a MultiGeometry"
)
_GML = "{http://www.opengis.net/gml"
_GML_AREAS = re.compile(r"Polygon|Surface")
_GML_NOT_AREAS = re.compile(r"(Multi)?(Point|LineString|Curve)")


def read_xml(text: str, dataset: Dataset) -> list[VectorLayer]:
    """Return the layers of an XML document. Raise ParseError if it is not well formed."""
    first = _ROOT.search(re.sub(r"(?s)<!--.*?-->", "", text[:20_000]))
    if first and first[1] not in ("kml", "Document", "Folder", "Placemark", "gpx"):
        return _read_gml(fromstring(text), dataset)
    # Google Earth and phone apps write prefixes that they never declare.
    text = re.sub(r"\sxsi:schemaLocation\s*=\s*\"[^\"]*\"", "", text)
    root = fromstring(re.sub(r"<(/?)[A-Za-z]\w*:", r"<\1", text))
    for element in root.iter():
        element.tag = _name(element.tag)
    return [_read_gpx(root, dataset) if root.tag == "gpx" else _read_kml(root, dataset)]


def _read_kml(root: Element, dataset: Dataset) -> VectorLayer:
    """Read all folders as one layer.

    GDAL gets only the geometries. It would lose the path of a folder, and a placemark's Data
    where it also has SchemaData.
    """
    found, links = list(_placemarks(root, None)), len(root.findall(".//NetworkLink"))
    if links and not found:
        raise InputError(
            f"{dataset.where} only links to other files, and Peatwatch follows no link. Open it "
            "in Google Earth, and save the places themselves as KML."
        )
    placemarks = [placemark for placemark, _ in found]
    vertices = map_features(_kml_vertices, placemarks, dataset)
    copy = Element("kml")
    SubElement(copy, "Document").extend(list(map(_kml_geometry, placemarks)))
    layers = read_copy(dataset, ".kml", _serialised(copy)) if found else []
    geometries = [geometry for layer in layers for geometry in layer.features.geometry]
    require_vertices(geometries, vertices, dataset, _KML_RULES)
    layer = make_layer(dataset, [_kml_data(*each) for each in found], geometries, WGS_84)
    return layer.with_notice("sites.links", file=dataset.name, count=links) if links else layer


def _placemarks(element: Element, folder: str | None) -> Iterator[tuple[Element, str | None]]:
    if element.tag == "Placemark":
        yield element, folder
        return
    for child in element:
        name = child.findtext("name", "").strip() if child.tag == "Folder" else ""
        yield from _placemarks(child, "/".join(filter(None, [folder, name])) or None)


def _kml_data(placemark: Element, folder: str | None) -> dict[str, str]:
    data = [(tag, placemark.findtext(tag)) for tag in ("name", "description")]
    data += [("timestamp", placemark.findtext("TimeStamp/when"))]
    data += [(d.get("name", ""), d.findtext("value")) for d in placemark.iter("Data")]
    data += [(d.get("name", ""), d.text) for d in placemark.iter("SimpleData")]
    data += [(FOLDER_COLUMN, folder)]
    return {name: value for name, value in data if name and value is not None}


def _kml_geometry(placemark: Element) -> Element:
    """Return a placemark with only its geometry, and each hole in a boundary of its own.

    Some programs put all holes in one boundary, of which GDAL would read the last.
    """
    for polygon in list(placemark.iter("Polygon")):
        for boundary in polygon.findall("innerBoundaryIs"):
            polygon.remove(boundary)
            for ring in boundary:
                SubElement(polygon, "innerBoundaryIs").append(ring)
    bare = Element("Placemark")
    for child in (child for child in placemark if child.tag in _KML_GEOMETRIES):
        bare.append(child[0] if child.tag == "MultiGeometry" and len(child) == 1 else child)
    return bare


def _kml_vertices(placemark: Element) -> list[Position]:
    text = " ".join(each.text or "" for each in placemark.iter("coordinates"))
    tuples = ",".join(part.strip() for part in text.split(",")).split()
    for each in tuples:
        if each.rstrip(",").count(",") not in (1, 2):
            raise ValueError(f"'{each[:60]}' is not longitude,latitude with decimal points")
    return [position(each.split(",")) for each in tuples]


def _read_gpx(root: Element, dataset: Dataset) -> VectorLayer:
    """Read waypoints, routes and tracks as one layer, with the columns that hold anything."""
    # GDAL would read a coordinate that is no number as 0.
    map_features(lambda at: position([at.get("lon"), at.get("lat")]), root.findall("wpt"), dataset)
    layers = read_copy(dataset, ".gpx", _serialised(root))
    frames = [each.features for each in layers if each.name in ("waypoints", "routes", "tracks")]
    filled = [frame.dropna(axis="columns", how="all") for frame in frames if len(frame)]
    features = pd.concat(filled or frames[:1], ignore_index=True)
    features.index += 1
    return replace(layers[0], name=dataset.name, where=dataset.where, features=features)


def _read_gml(root: Element, dataset: Dataset) -> list[VectorLayer]:
    is_gml = any(element.tag.startswith(_GML) for element in root.iter())
    # GeoRSS holds GML with its axes the other way round.
    if not is_gml or _name(root.tag) in ("rss", "feed"):
        raise dataset.unknown_format()
    is_cut = any(_name(child.tag) == "truncatedResponse" for child in root)
    has_more = is_cut or bool(root.get("next") or root.get("previous"))
    for element in root.iter():
        _unlink(element, dataset)
        _keep_areas(element)
    suffix = ".jml" if root.tag == "JCSDataFile" else ".gml"
    rings = sum(each.tag.startswith(_GML) and each.tag.endswith("Ring") for each in root.iter())
    layers = read_copy(dataset, suffix, _serialised(_with_gml_prefix(root)))
    _require_rings(layers, rings, dataset)
    refuse_one_page(
        layers,
        dataset,
        matched=[root.get("numberMatched")],
        returned=[root.get("numberReturned"), root.get("numberOfFeatures")],
        has_more=has_more,
    )
    return layers


def _require_rings(layers: list[VectorLayer], stated: int, dataset: Dataset) -> None:
    """Refuse GML of which GDAL dropped a ring, as it does a second outer one."""
    shapes = (shape for layer in layers for shape in layer.features.geometry)
    read = sum(1 + len(part.interiors) for shape in shapes for part in polygons_of(shape))
    if read < stated and not any(layer.unread for layer in layers):
        raise InputError(
            f"{dataset.where}: only {read} of its {stated} rings can be read. A feature may have "
            "one geometry, and a polygon one outer ring. Export the file again, as a GeoPackage."
        )


def _unlink(element: Element, dataset: Dataset) -> None:
    """Drop the links to code lists and schemas, and refuse one to a part of a geometry."""
    for attribute in list(element.attrib):
        name = _name(attribute)
        if name == "href" and re.search(r"(curve|surface)Member$|^member$", _name(element.tag)):
            raise InputError(
                f"{dataset.where} gives geometries by links, and Peatwatch follows no link. "
                "Open it in a GIS, and save it as a GeoPackage."
            )
        if name in ("href", "next", "previous") or name.lower().endswith("schemalocation"):
            del element.attrib[attribute]


def _keep_areas(feature: Element) -> None:
    """Drop a polygon's label point, as in INSPIRE, since GDAL takes a feature's last geometry."""
    shapes = [(own, own[0].tag) for own in feature if len(own) and own[0].tag.startswith(_GML)]
    if not feature.tag.startswith(_GML) and any(_GML_AREAS.search(tag) for _, tag in shapes):
        for own, tag in shapes:
            if _GML_NOT_AREAS.fullmatch(_name(tag)):
                feature.remove(own)


def _with_gml_prefix(root: Element) -> Element:
    """Restore the prefix by which GDAL knows GML. ElementTree would make it a number."""
    for element in root.iter():
        if element.tag.startswith(_GML):
            root.set("xmlns:gml", element.tag[1:].partition("}")[0])
        element.tag = _prefixed(element.tag)
        element.attrib = {_prefixed(key): value for key, value in element.attrib.items()}
    return root


def _prefixed(key: str) -> str:
    return f"gml:{_name(key)}" if key.startswith(_GML) else _name(key)


def _name(tag: str) -> str:
    return tag.rpartition("}")[2]


def _serialised(root: Element) -> bytes:
    return tostring(root, "utf-8", xml_declaration=True)
