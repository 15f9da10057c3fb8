"""Active fires from NASA's FIRMS, and the burns that they confirm.

Its pixel is far coarser than ours, so it vouches for a patch.
"""

import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import compress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox

from peatwatch.errors import InputError
from peatwatch.files.tables.columns import Column
from peatwatch.files.tables.reader import read_table
from peatwatch.files.tables.rows import Row, Table
from peatwatch.imagery.grid import LONLAT, GriddedSite, epsg_of, equator_y, outline_of, transformer
from peatwatch.messages import Notice

MOST_ZIPPED_BYTES = 200 * 2**20
_COLUMNS = (
    Column("latitude"),
    Column("longitude"),
    Column("acq_date", ("date",)),
    Column("scan", required=False),
    Column("track", required=False),
    Column("type", required=False),
)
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
    """Read a FIRMS table of MODIS or VIIRS, and return its fires and any warnings."""
    hotspots, notices = [], []
    for table in _tables(path):
        hotspots += [_hotspot(row) for row in table.rows if _is_vegetation_fire(row)]
        notices += table.notices
    return hotspots, notices


def _tables(path: Path) -> Iterator[Table]:
    if path.suffix.lower() != ".zip":
        yield read_table(path, _COLUMNS, keep_totals=True, allow_empty=True)
        return
    with tempfile.TemporaryDirectory(prefix="peatwatch-") as scratch:
        for number, (name, content) in enumerate(_zipped_tables(path)):
            copy = Path(scratch, f"{number}.csv")
            copy.write_bytes(content)
            try:
                yield from _tables(copy)
            except InputError as error:
                raise InputError(str(error).replace(str(copy), f"{path}, {name}")) from None


def _zipped_tables(path: Path) -> list[tuple[str, bytes]]:
    try:
        with zipfile.ZipFile(path) as archive:
            found = [each for each in archive.infolist() if each.filename.lower().endswith(".csv")]
            if sum(each.file_size for each in found) > MOST_ZIPPED_BYTES:
                raise InputError(f"{path} holds over 200 MB of tables. Download a smaller area.")
            if not found:
                raise InputError(f"{path} holds no CSV file. Download the fires from FIRMS as CSV.")
            return [(each.filename, archive.read(each)) for each in found]
    except (OSError, zipfile.BadZipFile, RuntimeError) as error:
        raise InputError(f"{path} cannot be read ({error}). Download it again.") from error


def _is_vegetation_fire(row: Row) -> bool:
    return not row.has("type") or row.integer("type") not in _NO_VEGETATION_FIRE


def _hotspot(row: Row) -> Hotspot:
    scan, track = (
        row.number(n, minimum=0, maximum=10) if row.has(n) else 1 for n in ("scan", "track")
    )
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
