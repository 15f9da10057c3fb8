"""The pixels under labels, and their spectra in a run's kept composites."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray
from shapely.geometry.base import BaseGeometry

from peatwatch.classify.features import Spectra, join, select
from peatwatch.files.vectors.geometry import merge, polygons_of
from peatwatch.imagery.grid import LONLAT, Grid, Place, grid_around, project
from peatwatch.runs.reader import Run
from peatwatch.sampling.design import sampled_positions

MAX_PIXELS_PER_LABEL = 100
_MAX_CANDIDATES = 10_000
_READ_EDGE = 512
_METRES_PER_DEGREE_AT_80N = 19_000


class Pixel(NamedTuple):
    """A pixel of a site's grid in one year."""

    place: Place
    year: int
    row: int
    column: int

    @property
    def ground(self) -> tuple[int, int, int, int]:
        """The same for one pixel and year, from whichever neighbouring site it is reached."""
        grid = self.place.grid
        return self.year, grid.epsg, grid.row + self.row, grid.column + self.column

    @property
    def centre_m(self) -> tuple[float, float]:
        grid, step = self.place.grid, self.place.grid.resolution_m
        return grid.left + (self.column + 0.5) * step, grid.top - (self.row + 0.5) * step

    @property
    def centre(self) -> tuple[float, float]:
        return self.place.grid.centres_lonlat(self.row, self.column)


class PixelFinder:
    """Finds the pixels of a run's sites that a label covers."""

    def __init__(self, places: Sequence[Place]) -> None:
        self.places = places
        self.index = shapely.STRtree([place.site.geometry for place in places])
        self.reach_degrees = places[0].grid.resolution_m / _METRES_PER_DEGREE_AT_80N

    def pixels(self, geometry: BaseGeometry, year: int) -> list[Pixel]:
        """At most MAX_PIXELS_PER_LABEL pixels, evenly spread."""
        geometry = shapely.make_valid(geometry, method="structure")
        found: dict[tuple[int, ...], Pixel] = {}
        for number in sorted(self.index.query(geometry, "dwithin", self.reach_degrees)):
            place = self.places[number]
            for row, column in _cells(geometry, place):
                pixel = Pixel(place, year, int(row), int(column))
                found.setdefault(pixel.ground, pixel)
        pixels = list(found.values())
        return [pixels[index] for index in _spread(len(pixels))]


class SampledGround:
    """The pixels under the points of a run's reference samples."""

    def __init__(self, run: Run) -> None:
        self._grids = {place.grid.epsg: place.grid for place in run.places}.values()
        longitudes, latitudes = np.reshape(sampled_positions(run.folder), (-1, 2)).T
        self._cells = self._cells_at(longitudes, latitudes)

    def holds(self, pixel: Pixel) -> bool:
        return pixel.ground[1:] in self._cells

    def holds_point(self, longitude: float, latitude: float) -> bool:
        return bool(self._cells and self._cells & self._cells_at([longitude], [latitude]))

    def _cells_at(self, longitudes: ArrayLike, latitudes: ArrayLike) -> set[tuple[int, int, int]]:
        return {
            (grid.epsg, grid.row + int(row), grid.column + int(column))
            for grid in self._grids
            for row, column in zip(*grid.pixels_at(longitudes, latitudes), strict=True)
        }


def _spread(count: int) -> NDArray[np.intp]:
    return np.linspace(0, count - 1, min(count, MAX_PIXELS_PER_LABEL)).round().astype(np.intp)


def _cells(geometry: BaseGeometry, place: Place) -> Iterator[tuple[int, int]]:
    """The rows and columns of a label's points and polygons in one site."""
    grid = place.grid
    shape = project(geometry, LONLAT, grid.epsg)
    if not np.isfinite(shape.bounds).all():
        return
    if polygons := polygons_of(shape):
        area = merge([shapely.make_valid(polygon) for polygon in polygons])
        inside = merge([area.intersection(place.outline)])
        yield from _polygon_cells(inside, grid) if inside.area > area.area / 1e6 else ()
        return
    for x, y in shapely.get_coordinates(shape):
        row, column = _cell_at(x, y, grid)
        cell = grid.window(row, column, 1, 1)
        if cell.overlap(grid) and place.outline.intersects(cell.outline):
            yield row, column


def _cell_at(x: float, y: float, grid: Grid) -> tuple[int, int]:
    step = grid.resolution_m
    return math.floor((grid.top - y) / step), math.floor((x - grid.left) / step)


def _polygon_cells(area: BaseGeometry, grid: Grid) -> list[tuple[int, int]]:
    """Pixels clear of the edge; failing that, those whose centre is inside; failing that, one."""
    step = grid.resolution_m
    around = grid_around(area.bounds, grid.epsg, step)
    stride = math.ceil(math.sqrt(around.size / _MAX_CANDIDATES))
    rows, columns = np.mgrid[: around.height : stride, : around.width : stride].reshape(2, -1)
    rows, columns = rows + around.row - grid.row, columns + around.column - grid.column
    x, y = grid.left + (columns + 0.5) * step, grid.top - (rows + 0.5) * step
    for shape in (area.buffer(-0.49 * step), area):
        inside = np.flatnonzero(shapely.contains_xy(shape, x, y))
        if len(inside):
            kept = inside[_spread(len(inside))]
            return list(zip(rows[kept], columns[kept], strict=True))
    point = area.representative_point()
    return [_cell_at(point.x, point.y, grid)]


def read_spectra(run: Run, pixels: Sequence[Pixel]) -> Spectra:
    """Every kept season of some pixels, reading each block of a composite once."""
    blocks = defaultdict(list)
    for index, (place, year, row, column) in enumerate(pixels):
        blocks[place, year, row // _READ_EDGE, column // _READ_EDGE].append((index, row, column))
    parts, order = [], []
    for (place, year, _, _), members in blocks.items():
        indices, rows, columns = np.array(members).T
        top, left = int(rows.min()), int(columns.min())
        window = place.grid.window(top, left, int(np.ptp(rows)) + 1, int(np.ptp(columns)) + 1)
        seasons = run.spectra(place, year, window)
        parts.append({name: seasons[name][:, rows - top, columns - left] for name in seasons})
        order.append(indices)
    return select(join(parts), np.argsort(np.hstack(order)))
