"""The layers of one dataset, in whatever format, with what the user should hear of them."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree.ElementTree import ParseError

import geopandas as gpd
import pandas as pd
from defusedxml import DefusedXmlException
from pyproj import CRS

from peatwatch.errors import InputError
from peatwatch.files.records import too_deep
from peatwatch.files.tables.columns import Column
from peatwatch.files.tables.reader import read_table
from peatwatch.files.tables.rows import Row
from peatwatch.files.text import decode_document
from peatwatch.files.vectors.datasets import Dataset, check_count
from peatwatch.files.vectors.documents import (
    Extent,
    ForGdal,
    Record,
    VectorDocument,
    unknown_format,
)
from peatwatch.files.vectors.gdal import gdal_suffix, read_with_gdal
from peatwatch.files.vectors.geojson import parse_geometry, parse_json
from peatwatch.files.vectors.xml_formats import parse_xml
from peatwatch.messages import Notice

WKT_COLUMN = Column("wkt", ("geometry", "geo", "sample geom", "geom", "the geom", "wkt geom"))
_DGN = (b"\x08\x09\xfe\x02", b"\xc8\x09\xfe\x02")


@dataclass(frozen=True)
class VectorLayer:
    """Features indexed by their number in the file, from 1. ``where`` names them in messages.

    ``unread`` counts the features that were left unread, in a layer that is over the limit.
    """

    name: str
    where: str
    features: gpd.GeoDataFrame
    stated_crs: str | CRS | None
    notices: tuple[Notice, ...] = ()
    unread: int = 0


def layers_of(dataset: Dataset) -> list[VectorLayer]:
    if suffix := gdal_suffix(dataset):
        return list(_gdal_layers(dataset, suffix))
    if dataset.content.startswith(_DGN):
        raise InputError(
            f"{dataset.where} is a MicroStation drawing, in which a hole cannot be told from a "
            "site. Check it in a GIS, and save it as a GeoPackage."
        )
    text, guessed = decode_document(dataset.content)
    document = _parse(text, dataset.where)
    if isinstance(document, ForGdal):
        layers = list(_gdal_layers(replace(dataset, content=document.content), document.suffix))
        layers = [replace(each, stated_crs=document.crs or each.stated_crs) for each in layers]
    else:
        layers = [_document_layer(document, dataset)]
    count = sum(len(each.features) + each.unread for each in layers)
    paging = _paging_notice(dataset, document.extent, count)
    return [
        replace(
            each, notices=(*_guess_notice(dataset, each.features, guessed), *paging, *each.notices)
        )
        for each in layers
    ]


def table_layer(path: Path, dataset: Dataset) -> VectorLayer:
    """A table with a column of WKT or GeoJSON. Without a .prj file it is in WGS 84."""
    table = read_table(path, [WKT_COLUMN], keep_totals=True)
    check_count(dataset.where, len(table))
    rows = [_row_record(row) for row in table]
    systems = {system for _, system in rows if system} or {_projection(dataset) or "EPSG:4326"}
    if len(systems) > 1:
        raise InputError(f"{path} mixes coordinate systems. Export all its features in one.")
    layer = _document_layer(VectorDocument([record for record, _ in rows], systems.pop()), dataset)
    return replace(layer, notices=tuple(table.notices))


def _row_record(row: Row) -> tuple[Record, str | None]:
    try:
        geometry, system = parse_geometry(row.text("wkt")) if row.has("wkt") else (None, None)
    except ValueError as error:
        problem = f"this is no geometry in WKT or GeoJSON ({str(error)[:100]})"
        raise row.error("wkt", f"{problem}. A spreadsheet may have cut it short") from None
    return (row.extras(), geometry), system


def _parse(text: str, where: str) -> VectorDocument | ForGdal:
    text = text.strip("\ufeff\x1a\x1e\0 \t\r\n")
    try:
        if text.startswith("<"):
            return parse_xml(text, where)
        if text.startswith(("{", "[")):
            return parse_json(text, where)
    except RecursionError:
        raise too_deep(where) from None
    except (json.JSONDecodeError, ValueError, ParseError, DefusedXmlException) as error:
        raise InputError(f"{where} is damaged or cut short ({error}). Export it again.") from error
    raise unknown_format(where)


def _projection(dataset: Dataset) -> str:
    return decode_document(dataset.companions.get(".prj", b""))[0].strip()


def _gdal_layers(dataset: Dataset, suffix: str) -> Iterator[VectorLayer]:
    found = read_with_gdal(dataset, suffix)
    for each in found:
        where = f"{dataset.where}, layer '{each.name}'" if len(found) > 1 else dataset.where
        features = each.features
        features.index += 1
        stated = features.crs or _projection(dataset) or None
        notices = (*_guess_notice(dataset, features, each.guessed_encoding), *each.notices)
        yield VectorLayer(each.name, where, features, stated, notices, each.count - len(features))


def _document_layer(document: VectorDocument, dataset: Dataset) -> VectorLayer:
    if document.links and not document.records:
        raise InputError(
            f"{dataset.where} only links to other files, and Peatwatch follows no link. Open it "
            "in Google Earth, and save the places themselves as KML."
        )
    index = range(1, len(document.records) + 1)
    table = pd.DataFrame([row for row, _ in document.records], index=index, dtype=object)
    geometry = gpd.GeoSeries([shape for _, shape in document.records], index=index)
    features = gpd.GeoDataFrame(table.rename(columns={"geometry": "geometry_"}), geometry=geometry)
    links = Notice("sites.links", {"file": dataset.name, "count": document.links})
    notices = (links,) if document.links else ()
    return VectorLayer(dataset.name, dataset.where, features, document.crs, notices)


def _paging_notice(dataset: Dataset, extent: Extent, count: int) -> tuple[Notice, ...]:
    if not extent.exceeds(count):
        return ()
    details = {"file": dataset.name, "count": count}
    if extent.total:
        return (Notice("sites.one_page_of", {**details, "total": extent.total}),)
    return (Notice("sites.one_page", details),)


def _guess_notice(
    dataset: Dataset, features: gpd.GeoDataFrame, encoding: str | None
) -> tuple[Notice, ...]:
    if encoding is None:
        return ()
    texts = (*features.to_numpy().ravel(), *features.columns)
    example = next((t for t in texts if isinstance(t, str) and not t.isascii()), "")[:40]
    details = {"file": dataset.name, "encoding": encoding, "example": example}
    return (Notice("sites.guessed_encoding", details),)
