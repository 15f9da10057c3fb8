"""KML and GPX as plain records, and GML made safe for GDAL. No link is ever followed.

Of GDAL's two KML readers one loses extended data, and the other is not in every build.
"""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, TreeBuilder, tostring

import shapely
from defusedxml.ElementTree import XMLParser
from shapely.geometry.base import BaseGeometry

from peatwatch.errors import InputError
from peatwatch.files.records import MAX_DEPTH, too_deep
from peatwatch.files.vectors import documents
from peatwatch.files.vectors.datasets import check_count
from peatwatch.files.vectors.documents import Extent, ForGdal, Position, Record, VectorDocument

FOLDER_COLUMN = "kml_folder"
_FEATURE = re.compile(r"<(?:\w+:)?(?:Placemark|wpt|featureMember|member)[\s>]")
_ROOT = re.compile(r"<(?:[\w.-]+:)?([A-Za-z][\w.-]*)[\s>/]")
_GML = "{http://www.opengis.net/gml"
_GML_AREAS = re.compile(r"Polygon|Surface")
_GML_NOT_AREAS = re.compile(r"(Multi)?(Point|LineString|Curve)")


class _ShallowBuilder(TreeBuilder):
    def __init__(self, where: str) -> None:
        super().__init__()
        self.where, self.depth = where, 0

    def start(self, tag: str, attributes: dict[str, str], /) -> Element:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise too_deep(self.where)
        return super().start(tag, attributes)

    def end(self, tag: str, /) -> Element:
        self.depth -= 1
        return super().end(tag)


def parse_xml(text: str, where: str) -> VectorDocument | ForGdal:
    check_count(where, len(_FEATURE.findall(text)))
    first = _ROOT.search(re.sub(r"(?s)<!--.*?-->", "", text[:20_000]))
    if first and first[1] not in ("kml", "Document", "Folder", "Placemark", "gpx"):
        return _for_gdal(_tree(text, where), where)
    # Google Earth and phone apps write prefixes that they never declare.
    text = re.sub(r"\sxsi:schemaLocation\s*=\s*\"[^\"]*\"", "", text)
    root = _tree(re.sub(r"<(/?)[A-Za-z]\w*:", r"<\1", text), where)
    for element in root.iter():
        element.tag = _name(element.tag)
    if root.tag == "gpx":
        items = [item for item in root if item.tag in ("wpt", "rte", "trk")]
        return VectorDocument(documents.read_records(items, _gpx_record, where))
    records = documents.read_records(_placemarks(root, None), _kml_record, where)
    return VectorDocument(records, links=len(root.findall(".//NetworkLink")))


def _tree(text: str, where: str) -> Element:
    parser = XMLParser(target=_ShallowBuilder(where))
    parser.feed(text)
    return parser.close()


def _name(tag: str) -> str:
    return tag.rpartition("}")[2]


def _placemarks(element: Element, folder: str | None) -> Iterator[tuple[Element, str | None]]:
    if element.tag == "Placemark":
        yield element, folder
        return
    for child in element:
        name = child.findtext("name", "").strip() if child.tag == "Folder" else ""
        yield from _placemarks(child, "/".join(filter(None, [folder, name])) or None)


def _kml_record(item: tuple[Element, str | None]) -> Record:
    placemark, folder = item
    properties = {tag: placemark.findtext(tag) for tag in ("name", "description")}
    properties["timestamp"] = placemark.findtext("TimeStamp/when")
    data = [(d.get("name"), d.findtext("value")) for d in placemark.iter("Data")]
    data += [(d.get("name"), d.text) for d in placemark.iter("SimpleData")]
    properties |= {name: value for name, value in data if name and value is not None}
    properties[FOLDER_COLUMN] = folder
    stated = {name: value for name, value in properties.items() if value is not None}
    parts = list(_kml_parts(placemark))
    return stated, documents.collection(parts) if len(parts) > 1 else next(iter(parts), None)


def _kml_parts(element: Element) -> Iterator[BaseGeometry]:
    """A ring that stands alone is a line, as Google Earth draws it."""
    if element.tag == "Polygon":
        yield from _kml_polygons(element)
    elif element.tag == "Point":
        yield shapely.Point(_kml_positions(element))
    elif element.tag in ("LineString", "LinearRing"):
        yield documents.line(_kml_positions(element))
    elif element.tag == "Track":
        coordinates = ((each.text or "").split() for each in element.iter("coord"))
        yield documents.line([documents.position(values) for values in coordinates if values])
    else:
        for child in element:
            yield from _kml_parts(child)


def _kml_polygons(polygon: Element) -> list[BaseGeometry]:
    """Some programs put every shell of a multipolygon into one polygon."""
    shells, holes = (
        [_kml_positions(ring) for ring in polygon.findall(f"{side}BoundaryIs/LinearRing")]
        for side in ("outer", "inner")
    )
    if not shells:
        raise ValueError("a polygon has no outerBoundaryIs")
    if len(shells) == 1:
        return [documents.polygon([*shells, *holes])]
    gaps = [(hole, documents.polygon([hole]).representative_point()) for hole in holes]
    outlines = [documents.polygon([shell]) for shell in shells]
    return [
        documents.polygon([shell, *(hole for hole, inside in gaps if outline.contains(inside))])
        for shell, outline in zip(shells, outlines, strict=True)
    ]


def _kml_positions(element: Element) -> list[Position]:
    text = " ".join(each.text or "" for each in element.iter("coordinates"))
    tuples = ",".join(part.strip() for part in text.split(",")).split()
    for position in tuples:
        if position.rstrip(",").count(",") not in (1, 2):
            raise ValueError(f"'{position[:60]}' is not longitude,latitude with decimal points")
    return [documents.position(position.split(",")) for position in tuples]


def _gpx_record(item: Element) -> Record:
    """QGIS keeps a layer's own columns under ``extensions``."""
    fields = ("name", "desc", "cmt", "type", "sym", "time")
    properties = {child.tag: child.text for child in item if child.tag in fields}
    for extension in item.iterfind("extensions//*"):
        if not len(extension):
            properties.setdefault(extension.tag, extension.text)
    points = [point for point in item.iter() if point.tag in ("wpt", "rtept", "trkpt")]
    positions = [documents.position([point.get("lon"), point.get("lat")]) for point in points]
    return properties, documents.line(positions)


def _for_gdal(root: Element, where: str) -> ForGdal:
    is_gml = any(element.tag.startswith(_GML) for element in root.iter())
    # GeoRSS holds GML with its axes the other way round.
    if not is_gml or _name(root.tag) in ("rss", "feed"):
        raise documents.unknown_format(where)
    suffix = ".jml" if root.tag == "JCSDataFile" else ".gml"
    total = documents.stated_count(root.get("numberMatched"))
    is_cut = any(_name(child.tag) == "truncatedResponse" for child in root)
    has_more = is_cut or bool(root.get("next") or root.get("previous"))
    returned = documents.stated_count(root.get("numberReturned"), root.get("numberOfFeatures"))
    for element in root.iter():
        _unlink(element, where)
        _keep_areas(element)
    content = tostring(_with_gml_prefix(root), "utf-8", xml_declaration=True)
    return ForGdal(
        suffix, content, extent=Extent(total if total or has_more else returned, has_more)
    )


def _unlink(element: Element, where: str) -> None:
    """Links to code lists and schemas are dropped, but one to a part of a geometry is needed."""
    for attribute in list(element.attrib):
        name = _name(attribute)
        if name == "href" and re.search(r"(curve|surface)Member$|^member$", _name(element.tag)):
            raise InputError(
                f"{where} gives geometries by links, and Peatwatch follows no link. Open it in a "
                "GIS, and save it as a GeoPackage."
            )
        if name in ("href", "next", "previous") or name.lower().endswith("schemalocation"):
            del element.attrib[attribute]


def _keep_areas(feature: Element) -> None:
    """GDAL takes a feature's last geometry, which in INSPIRE is often the point of its label."""
    shapes = [(own, own[0].tag) for own in feature if len(own) and own[0].tag.startswith(_GML)]
    if not feature.tag.startswith(_GML) and any(_GML_AREAS.search(tag) for _, tag in shapes):
        for own, tag in shapes:
            if _GML_NOT_AREAS.fullmatch(_name(tag)):
                feature.remove(own)


def _with_gml_prefix(root: Element) -> Element:
    """GDAL knows GML by its prefix, which ElementTree would replace with a number."""
    for element in root.iter():
        if element.tag.startswith(_GML):
            root.set("xmlns:gml", element.tag[1:].partition("}")[0])
        element.tag = _prefixed(element.tag)
        element.attrib = {_prefixed(key): value for key, value in element.attrib.items()}
    return root


def _prefixed(key: str) -> str:
    return f"gml:{_name(key)}" if key.startswith(_GML) else _name(key)
