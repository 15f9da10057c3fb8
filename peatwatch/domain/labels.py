"""Read labelled points and polygons from tables and vector files, for training or as reference.

The class stays text here; `ClassNames` knows what it means.
"""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS
from pyproj.exceptions import CRSError
from shapely.geometry.base import BaseGeometry

from peatwatch.domain.class_names import ClassNames
from peatwatch.domain.label_columns import (
    YEAR,
    YEARS,
    LabelSheet,
    find_class_columns,
    find_years,
    refuse_rival_classes,
)
from peatwatch.domain.label_places import adopt_coordinates, has_no_fix
from peatwatch.errors import InputError
from peatwatch.files.tables.cells import without_zero_decimals
from peatwatch.files.tables.columns import Column, chosen_pairs, match_columns
from peatwatch.files.tables.reader import MissingColumns, read_table
from peatwatch.files.tables.rows import Row, Table
from peatwatch.files.vectors.datasets import MAX_FEATURES, is_table
from peatwatch.files.vectors.geojson import parse_geometry
from peatwatch.files.vectors.geometry import without_proj_network
from peatwatch.files.vectors.layers import WKT_COLUMN, VectorLayer
from peatwatch.files.vectors.reader import read_layers
from peatwatch.messages import Notice, some_of

CLASS = Column("class", ("class name", "label", "cover", "class code", "class id", "метка"))
_PLOT = Column("plot", ("plot id", "cluster id", "cluster", "psu", "psu id"), required=False)

# Collect Earth Online writes center_lon and sample_geom, Collect Earth location_x and
# location_srs, and Earth Engine .geo.
_EAST = ("longitude dd", "lon dd", "x", "easting", "center lon", "location x", "x coordinate")
_NORTH = ("latitude dd", "lat dd", "y", "northing", "center lat", "location y", "y coordinate")
POSITION_COLUMNS = (
    Column("longitude", (*_EAST, "xcoord", "point x"), required=False),
    Column("latitude", (*_NORTH, "ycoord", "point y"), required=False),
    replace(WKT_COLUMN, required=False),
    Column("srs", ("location srs", "location srs id", "crs", "epsg"), required=False),
)
_LONGITUDE = re.compile("lon|lng|долгота", re.I)
_NO_FIX = shapely.Point(0, 0)  # where field apps put an answer that has no place
_LIMITS = {"longitude": 180, "latitude": 90}
# The letters of the positive side, then of the negative; Russian writes с. ш. and в. д.
_SIDES = {"longitude": (("e", "вд"), ("w", "зд")), "latitude": (("n", "сш"), ("s", "юш"))}
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(rf"(-?){_PART}(?:[°º: ]+{_PART}(?:['′’: ]+{_PART})?)?[°º'′’\"″” ]*")


@dataclass(frozen=True)
class Label:
    """One row or feature of a label file.

    ``where`` names it in messages. ``geometry`` is in EPSG:4326, and None where the row gives no
    place. ``cells`` has the text of every column asked for, "" where it is empty or absent. ``row``
    is set for a table, and gives typed access to its cells. ``year_from`` is the heading that gave
    the year. Labels that share a ``plot`` are one cluster.
    """

    where: str
    geometry: BaseGeometry | None
    year: int | None
    cells: Mapping[str, str]
    row: Row | None = field(default=None, repr=False)
    plot: str = ""
    year_from: str = ""


@dataclass(frozen=True)
class LabelFile:
    """The labels of one file, and the warnings from reading it."""

    labels: tuple[Label, ...]
    notices: tuple[Notice, ...]


def read_labels(
    path: Path | str,
    columns: Sequence[Column] = (CLASS,),
    *,
    layer: str | None = None,
    crs: str | None = None,
    keep_totals: bool = False,
    year: int | None = None,
    most: int = MAX_FEATURES,
    names: ClassNames | None = None,
) -> LabelFile:
    """Return every row or feature, with its place, any year and the columns asked for.

    The first column, if it is required, is the class. ``year`` chooses among the classes of several
    years. A file of over ``most`` labels is refused before they are placed. With ``names``, so
    is one in which another column could be the class, and says otherwise.
    """
    path = Path(path)
    if is_table(path):
        return _table_labels(path, columns, crs, keep_totals, year, most, names)
    layers, _ = read_layers(path, layer=layer, crs=crs)
    _check_count(path, sum(len(each.features) for each in layers), most)
    notices = [notice for each in layers for notice in each.notices]
    labels = [own for each in layers for own in _layer_labels(each, columns, year, names, notices)]
    return LabelFile(tuple(labels), tuple(notices))


def row_year(row: Row, column: str = "year") -> int | None:
    """Return the year in a row's cell, or None if it is empty."""
    return row.integer(column, minimum=YEARS[0], maximum=YEARS[1]) if row.has(column) else None


def _check_count(path: Path, count: int, most: int) -> None:
    if count > most:
        raise InputError(f"{path} is over the limit of {most:,} points or labels. Take a part.")


def _table_labels(
    path: Path,
    columns: Sequence[Column],
    crs: str | None,
    keep_totals: bool,
    year: int | None,
    most: int,
    names: ClassNames | None,
) -> LabelFile:
    table, refusal = _open_table(path, [*columns, YEAR, _PLOT, *POSITION_COLUMNS], keep_totals)
    _check_count(path, len(table), most)
    adopt_coordinates(table)
    wheres = [f"{table.where}, row {row.place}" for row in table]
    sheet = LabelSheet(
        table.where,
        table.header,
        dict(table.positions),
        wheres,
        lambda position: [row.cells[position] for row in table],
        table.own_heading,
    )
    notices = list(table.notices)
    try:
        labels = _sheet_labels(sheet, columns, year, names, notices)
    except _MissingColumn as missing:
        raise refusal or missing from None
    placed = zip(labels, row_positions(table.rows, wheres, crs), table, strict=True)
    labels = [replace(label, geometry=geometry, row=row) for label, geometry, row in placed]
    return LabelFile(tuple(labels), tuple(notices))


def _open_table(
    path: Path, columns: list[Column], keep_totals: bool
) -> tuple[Table, InputError | None]:
    """Open a table that may hold a missing column in another form.

    Also return the error to raise if it does not.
    """
    try:
        return read_table(path, columns, keep_totals=keep_totals), None
    except MissingColumns as refusal:
        optional = [replace(column, required=False) for column in columns]
        try:
            return read_table(path, optional, keep_totals=keep_totals), refusal
        except InputError:
            raise refusal from None


def _layer_labels(
    layer: VectorLayer,
    columns: Sequence[Column],
    year: int | None,
    names: ClassNames | None,
    notices: list[Notice],
) -> list[Label]:
    table = layer.features.drop(columns=layer.features.geometry.name)
    headings = [str(name) for name in table]
    wheres = [f"{layer.where}, feature {number}" for number in table.index]
    positions = match_columns(headings, [*columns, YEAR, _PLOT])
    sheet = LabelSheet(
        layer.where, headings, positions, wheres, lambda at: table.iloc[:, at].tolist()
    )
    labels = _sheet_labels(sheet, columns, year, names, notices)
    placed = zip(labels, in_degrees(layer.features.geometry, wheres), strict=True)
    return [replace(label, geometry=geometry) for label, geometry in placed]


class _MissingColumn(InputError):
    def __init__(self, sheet: LabelSheet, column: Column) -> None:
        option = " or name it with --class-column" if column.name == CLASS.name else ""
        super().__init__(
            f"{sheet.where} has no column {column.name!r}. It has: "
            f"{some_of(sheet.headings, 12) or 'none'}. Add that column, or rename one{option}."
        )


def _sheet_labels(
    sheet: LabelSheet,
    columns: Sequence[Column],
    year: int | None,
    names: ClassNames | None,
    notices: list[Notice],
) -> list[Label]:
    """Return the labels of a sheet, as yet without geometries."""
    texts, class_heading = _column_texts(sheet, columns, year, notices)
    sheet.adopt(_PLOT)
    if names and CLASS.name not in dict(chosen_pairs()):
        refuse_rival_classes(sheet, class_heading, CLASS, names)
    plots = list(map(without_zero_decimals, sheet.texts(sheet.positions.get(_PLOT.name))))
    dated = find_years(sheet, class_heading, year, notices)
    cells = [{name: column[row] for name, column in texts.items()} for row in range(len(plots))]
    return [
        Label(where, None, own_year, own_cells, plot=plot, year_from=heading)
        for where, (own_year, heading), own_cells, plot in zip(
            sheet.wheres, dated, cells, plots, strict=True
        )
    ]


def _column_texts(
    sheet: LabelSheet, columns: Sequence[Column], year: int | None, notices: list[Notice]
) -> tuple[dict[str, list[str]], str]:
    """Return the cells of each column, and the heading of the class."""
    texts, class_heading = {}, ""
    names = {column.name for column in columns}
    if columns and columns[0].required:
        classes = find_class_columns(
            sheet, columns[0], year=year, wants_baseline="baseline_class" in names, notices=notices
        )
        if classes is None:
            raise _MissingColumn(sheet, columns[0])
        texts, class_heading = {columns[0].name: classes.texts, **classes.others}, classes.heading
    for column in columns:
        if column.name not in texts:
            sheet.adopt(column)
            if column.required and column.name not in sheet.positions:
                raise _MissingColumn(sheet, column)
            texts[column.name] = sheet.texts(sheet.positions.get(column.name))
    return texts, class_heading


def row_positions(
    rows: Sequence[Row], wheres: Sequence[str], crs: str | None
) -> list[BaseGeometry | None]:
    """Return each row's geometry in EPSG:4326. ``crs`` replaces any system that a row names."""
    if crs is not None and _known_crs(crs) is None:
        raise InputError(f"--crs '{crs}' is not a map's EPSG code. Give one such as EPSG:32637.")
    by_code: dict[str, dict[int, BaseGeometry | None]] = defaultdict(dict)
    for index, row in enumerate(rows):
        geometry, code = _row_geometry(row, crs)
        by_code[code][index] = geometry
    placed: dict[int, BaseGeometry | None] = {}
    for code, shapes in by_code.items():
        series = gpd.GeoSeries(list(shapes.values()), crs=_known_crs(code))
        placed.update(zip(shapes, in_degrees(series, [wheres[i] for i in shapes]), strict=True))
    return [placed[index] for index in range(len(rows))]


@lru_cache(maxsize=64)
def _known_crs(name: str) -> CRS | None:
    """Return the CRS of an EPSG code. A PROJ string is refused: it can name files to open."""
    name = re.sub(r"(?i)^wgs[ -]?(19)?84$", "4326", name.strip())
    try:
        code = re.fullmatch(r"(?:epsg:)?\s*(\d+)", name, re.I)
        system = CRS.from_epsg(code[1]) if code else None
    except CRSError:
        return None
    return system if system and (system.is_geographic or system.is_projected) else None


def _row_geometry(row: Row, given: str | None) -> tuple[BaseGeometry | None, str]:
    """Return a row's geometry, and the code of its coordinate system."""
    code = given or _own_crs(row) or "4326"
    if (system := _known_crs(code)) is None:
        raise row.error("srs", f"{code[:40]!r} is not a map's EPSG code. Give one with --crs")
    if not has_no_fix(row):
        read = read_degrees if system.is_geographic else Row.number
        return shapely.Point(read(row, "longitude"), read(row, "latitude")), code
    if not row.has("wkt"):
        return None, code
    try:
        geometry, own = parse_geometry(row.text("wkt"))
    except ValueError:
        problem = f"{row.text('wkt')[:40]!r} is not a WKT geometry, nor one in GeoJSON"
        raise row.error("wkt", f"{problem}. Write one such as POINT (39.5 55.6)") from None
    if own and not given and _known_crs(code := own) is None:
        raise row.error("wkt", f"{own[:40]!r} is not a map's EPSG code. Give one with --crs")
    return geometry, code


def _own_crs(row: Row) -> str:
    """Return the system that a row names. Beside a longitude, one in metres is of other columns."""
    code, position = row.shown("srs"), row.table.positions.get("longitude")
    if code and position is not None and _LONGITUDE.search(row.table.header[position]):
        return code if getattr(_known_crs(code), "is_geographic", False) else ""
    return code


def read_degrees(row: Row, column: str) -> float:
    """Return a row's ``longitude`` or ``latitude``, in decimal degrees."""
    text = row.text(column)
    value = parse_angle(text, column)
    if value is None:
        value = row.number(column)
    if abs(value) > _LIMITS[column]:
        raise row.error(
            column,
            f"{text!r} is not a {column} in degrees. Check that the columns are not swapped; "
            "for metres, name their system, as in --crs EPSG:32637",
        )
    return value


def parse_angle(text: str, axis: str) -> float | None:
    """Return degrees written as a GPS shows them, or None. ``axis`` is a column's name.

    >>> parse_angle("55°30'36\\"N", "latitude"), parse_angle("W 3 15,0", "longitude")
    (55.51, -3.25)
    """
    sides = re.fullmatch(r"([^\d-]*)(.*[\d°º'′’\"″”])(\D*)", text[:60])
    angle = _ANGLE.fullmatch(sides[2]) if sides else None
    if not sides or not angle:
        return None
    side = re.sub(r"[\s.+]", "", sides[1] + sides[3]).lower().replace("−", "-")
    positive, negative = _SIDES[axis]
    parts = [float(part.replace(",", ".")) for part in angle.groups()[1:] if part]
    if side not in ("", "-", *positive, *negative) or (side and angle[1]):
        return None
    if any(part >= 60 for part in parts[1:]) or any(part % 1 for part in parts[:-1]):
        return None
    size = round(sum(part / 60**order for order, part in enumerate(parts)), 12)
    return -size if angle[1] or side in ("-", *negative) else size


def in_degrees(shapes: gpd.GeoSeries, wheres: Sequence[str]) -> list[BaseGeometry | None]:
    """Reproject shapes to EPSG:4326. ``wheres`` names them in an error."""
    with without_proj_network():
        placed = shapes.to_crs(4326).to_numpy()
    coordinates, owners = shapely.get_coordinates(placed, return_index=True)
    is_astray = ~(np.abs(coordinates) <= (360, 90)).all(axis=1)
    if is_astray.any():
        raise InputError(
            f"{wheres[owners[is_astray][0]]}: its coordinates do not fit {shapes.crs.name}. "
            "Name the right system, as in --crs EPSG:32637."
        )
    is_nowhere = shapely.is_empty(placed) | shapely.equals_exact(placed, _NO_FIX)
    return [None if nowhere else shape for shape, nowhere in zip(placed, is_nowhere, strict=True)]
