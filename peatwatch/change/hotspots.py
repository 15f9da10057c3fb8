"""Active fires from NASA's FIRMS, and the burns that they confirm.

Its pixel is far coarser than ours, so it vouches for a patch.
"""

import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import compress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox

from peatwatch.domain.labels import in_degrees
from peatwatch.errors import InputError
from peatwatch.files.records import load_json
from peatwatch.files.tables.columns import Column, match_columns
from peatwatch.files.tables.reader import read_table
from peatwatch.files.tables.rows import Row, Table
from peatwatch.files.text import read_text
from peatwatch.files.vectors.datasets import is_litter, is_vector
from peatwatch.files.vectors.layers import VectorLayer
from peatwatch.files.vectors.reader import read_layers
from peatwatch.imagery.grid import LONLAT, GriddedSite, epsg_of, equator_y, outline_of, transformer
from peatwatch.messages import Notice

MOST_ZIPPED_BYTES = 200 * 2**20
_COLUMNS = (
    Column("latitude"),
    Column("longitude"),
    Column("acq_date", ("date", "acq datetime", "acq date time", "yyyymmdd"), like=("date",)),
    Column("scan", required=False),
    Column("track", required=False),
    Column("type", required=False),
    Column("path", required=False),
)
_LANDSAT_PIXEL_KM = 0.03
_WIDEST_PIXEL_KM = 10
_NO_VEGETATION_FIRE = {1, 2, 3}  # a volcano, another fixed source such as a flare, offshore
CELL_M = 100
_SLACK_M = 200  # for the error in a hotspot's place, and the size of a cell
_SLACK_DAYS = 1  # its date is in UTC
_REACH_M = 5000


class Hotspot(NamedTuple):
    """The centre of a pixel that was burning on a date (UTC), and the pixel's size in km."""

    latitude: float
    longitude: float
    acq_date: date
    scan: float
    track: float


def read_hotspots(path: Path) -> tuple[list[Hotspot], list[Notice]]:
    """Read any of FIRMS's tables or vector files, and return its fires and any warnings."""
    hotspots, notices = [], []
    for table in _tables(path):
        hotspots += [_hotspot(row) for row in table.rows if _is_vegetation_fire(row)]
        notices += table.notices
    return hotspots, notices


def _tables(path: Path) -> Iterator[Table]:
    suffix = path.suffix.lower()
    if suffix == ".zip" and (members := _zipped_tables(path)):
        yield from _unzipped(path, members)
    elif suffix == ".json" and isinstance(rows := load_json(read_text(path), path), list):
        if not all(isinstance(row, dict) for row in rows):
            raise InputError(f"{path} is no list of fires. Download them from FIRMS as CSV.")
        yield from [_as_table(path, pd.DataFrame(rows, dtype=object))] if rows else ()
    elif is_vector(path):
        for layer in read_layers(path, layer="all", crs=None, allow_empty=True)[0]:
            yield _as_table(path, _with_centres(layer))
    else:
        yield read_table(path, _COLUMNS, keep_totals=True, allow_empty=True)


def _unzipped(path: Path, members: Sequence[tuple[str, bytes]]) -> Iterator[Table]:
    with tempfile.TemporaryDirectory(prefix="peatwatch-") as scratch:
        for number, (name, content) in enumerate(members):
            copy = Path(scratch, f"{number}{PurePosixPath(name).suffix}")
            copy.write_bytes(content)
            try:
                yield from _tables(copy)
            except InputError as error:
                raise InputError(str(error).replace(str(copy), f"{path}, {name}")) from None


def _zipped_tables(path: Path) -> list[tuple[str, bytes]]:
    """Return an archive's CSV files, or else its JSON files, without those that a Mac adds."""
    try:
        with zipfile.ZipFile(path) as archive:
            own = [e for e in archive.infolist() if not is_litter(PurePosixPath(e.filename))]
            kinds = ([e for e in own if e.filename.lower().endswith(s)] for s in (".csv", ".json"))
            found = next(filter(None, kinds), [])
            if sum(each.file_size for each in found) > MOST_ZIPPED_BYTES:
                raise InputError(f"{path} holds over 200 MB of tables. Download a smaller area.")
            return [(each.filename, archive.read(each)) for each in found]
    except (OSError, zipfile.BadZipFile, RuntimeError) as error:
        raise InputError(f"{path} cannot be read ({error}). Download it again.") from error


def _with_centres(layer: VectorLayer) -> pd.DataFrame:
    """Return a layer's attributes, with each feature's centre in place of any coordinates."""
    shapes = in_degrees(layer.features.geometry, [layer.where] * len(layer.features))
    centres = shapely.centroid(shapes)
    places = {"longitude": shapely.get_x(centres), "latitude": shapely.get_y(centres)}
    columns = pd.DataFrame(layer.features.drop(columns="geometry")).rename(columns=str.lower)
    return columns.assign(**places)


def _as_table(path: Path, frame: pd.DataFrame) -> Table:
    header = [str(name) for name in frame]
    table = Table(path, header, match_columns(header, _COLUMNS))
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    table.rows = [Row(table, number, own) for number, own in enumerate(cells, 1)]
    return table


def _is_vegetation_fire(row: Row) -> bool:
    return not row.has("type") or row.integer("type") not in _NO_VEGETATION_FIRE


def _size_km(row: Row, column: str) -> float:
    """Return a side of the pixel. Landsat's table has its place in the scene there instead."""
    if row.has("path"):
        return _LANDSAT_PIXEL_KM
    return (row.has(column) and row.number(column, minimum=0, maximum=_WIDEST_PIXEL_KM)) or 1


def _hotspot(row: Row) -> Hotspot:
    scan, track = (_size_km(row, name) for name in ("scan", "track"))
    latitude = row.number("latitude", minimum=-90, maximum=90)
    longitude = row.number("longitude", minimum=-180, maximum=180)
    return Hotspot(latitude, longitude, row.date("acq_date"), scan, track)


def near_sites(hotspots: Sequence[Hotspot], sites: Sequence[GriddedSite]) -> list[Hotspot]:
    """Return the hotspots that could bear on any site."""
    longitudes, latitudes = np.reshape([(s.longitude, s.latitude) for s in hotspots], (-1, 2)).T
    is_near = np.zeros(len(hotspots), bool)
    for epsg in {epsg_of(site.grid) for site in sites}:
        x, y = transformer(LONLAT, epsg).transform(longitudes, latitudes)
        for site in (site for site in sites if epsg_of(site.grid) == epsg):
            west, south, east, north = outline_of(site.grid).buffer(_REACH_M).bounds
            is_near |= (west <= x) & (x <= east) & (south <= y) & (y <= north)
    return sorted(set(compress(hotspots, is_near)))


def confirmed_cells(
    cells: pd.DataFrame, grid: GeoBox, hotspots: Sequence[Hotspot]
) -> NDArray[np.bool_]:
    """Return the cells of each burnt patch that has a hotspot on it between its two dates."""
    if not (len(cells) and hotspots):
        return np.zeros(len(cells), bool)
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    x_m = (cells.cell_column + 0.5) * CELL_M
    y_m = equator_y(epsg_of(grid)) - (cells.cell_row + 0.5) * CELL_M
    on_ground, by_year = KDTree(np.c_[x_m, y_m]), KDTree(np.c_[x_m, y_m, cells.year * 10 * CELL_M])
    touching = by_year.sparse_distance_matrix(by_year, 1.5 * CELL_M, output_type="coo_matrix")
    _, patches = connected_components(touching, directed=False)
    before, after, confirmed = cells.before.to_numpy(), cells.after.to_numpy(), set[int]()
    for spot in hotspots:
        centre = transformer(LONLAT, epsg_of(grid)).transform(spot.longitude, spot.latitude)
        reach_m = 500 * np.hypot(spot.scan, spot.track) + _SLACK_M
        near, day = (
            np.array(on_ground.query_ball_point(centre, reach_m), int),
            spot.acq_date.toordinal(),
        )
        is_timely = (before[near] - _SLACK_DAYS <= day) & (day <= after[near] + _SLACK_DAYS)
        confirmed.update(patches[near[is_timely]])
    return np.isin(patches, list(confirmed))
