"""A sample's files. Those for the field say nothing of the map's class."""

import io
import re
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import geopandas as gpd
import pandas as pd

from peatwatch.errors import InputError
from peatwatch.files.storing import writing
from peatwatch.files.tables.writer import csv_bytes
from peatwatch.sampling.design import FOLDER, Design
from peatwatch.sampling.strata_map import layer_path

FIELD_SUFFIXES = ("csv", "gpkg", "gpx")
SUFFIXES = (*FIELD_SUFFIXES, "json")
COLUMNS = (
    "point_id", "site", "longitude", "latitude", "year", "baseline_year", "class", "baseline_class",
)  # fmt: skip
_NAME = re.compile(r"(?!(?:con|prn|aux|nul|com\d|lpt\d|training)$)\w[\w-]{0,59}", re.I)
_NOT_XML = re.compile(r"[\x00-\x1f\ufffe\uffff]")


class FieldRow(NamedTuple):
    """One point in a file for the field, in the order of COLUMNS."""

    point_id: str
    site: str
    longitude: float
    latitude: float
    year: int
    baseline_year: int | None
    cover: str | None = None
    baseline_cover: str | None = None


def check_name(name: str) -> None:
    """Refuse a sample's name that is reserved, or cannot name a file on every system."""
    if not _NAME.fullmatch(name):
        raise InputError(
            f"--name {name[:70]!r} cannot name a sample. Use up to 60 letters, digits, - and _, "
            "such as field-2024; `training` and Windows' device names are reserved."
        )


def taken_names(run: Path) -> set[str]:
    """Return the names of a run's samples and label files, in lower case."""
    files = (path for folder in (FOLDER, "labels") for path in (run / folder).glob("*"))
    return {path.name.partition(".")[0].casefold() for path in files}


def paths_of(run: Path, name: str) -> dict[str, Path]:
    """Return the paths of a sample's files, by suffix."""
    return {suffix: run / FOLDER / f"{name}.{suffix}" for suffix in SUFFIXES}


def rows_of(design: Design) -> list[FieldRow]:
    """Return the rows of a sample's points, with their classes left empty."""
    return [
        FieldRow(p.point_id, p.site, p.longitude, p.latitude, design.year, design.asked_with(p))
        for p in design.points
    ]


def field_content(suffix: str, rows: Sequence[FieldRow]) -> bytes:
    """Return the content of a CSV, GeoPackage or GPX file of points."""
    if suffix == "gpkg":
        return _geopackage(pd.DataFrame(rows, columns=list(COLUMNS)))
    return csv_bytes(COLUMNS, rows) if suffix == "csv" else _gpx(rows)


def design_content(design: Design) -> bytes:
    """Return the content of ``NAME.json``."""
    return f"{design.model_dump_json(indent=1)}\n".encode()


def write_sample(design: Design, layer: bytes, run: Path) -> None:
    """Write all the files of a new sample or none, and never over a file that exists."""
    rows = rows_of(design)
    paths = paths_of(run, design.name)
    contents = {paths[suffix]: field_content(suffix, rows) for suffix in FIELD_SUFFIXES}
    contents[layer_path(run / FOLDER, design.name, 0)] = layer
    contents[paths["json"]] = design_content(design)
    with writing(run / FOLDER), ExitStack() as undo:
        (run / FOLDER).mkdir(exist_ok=True)
        for path, content in contents.items():
            with path.open("xb") as file:
                undo.callback(path.unlink, missing_ok=True)
                file.write(content)
        undo.pop_all()


def _geopackage(table: pd.DataFrame) -> bytes:
    typed = table.astype({"baseline_year": "Int64", "class": "string", "baseline_class": "string"})
    points = gpd.points_from_xy(table["longitude"], table["latitude"], crs=4326)
    content = io.BytesIO()
    gpd.GeoDataFrame(typed, geometry=points).to_file(content, driver="GPKG", layer="sample")
    return content.getvalue()


def _gpx(rows: Sequence[FieldRow]) -> bytes:
    about = {"version": "1.1", "creator": "Peatwatch", "xmlns": "http://www.topografix.com/GPX/1/1"}
    root = ElementTree.Element("gpx", about)
    for point in rows:
        position = {"lat": f"{point.latitude:.7f}", "lon": f"{point.longitude:.7f}"}
        waypoint = ElementTree.SubElement(root, "wpt", position)
        ElementTree.SubElement(waypoint, "name").text = point.point_id
        ElementTree.SubElement(waypoint, "desc").text = _NOT_XML.sub(" ", point.site)
    ElementTree.indent(root)
    return ElementTree.tostring(root, "utf-8", xml_declaration=True)
