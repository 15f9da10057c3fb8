"""The pixels under labels, and their spectra in a run's composite store."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray
from odc.geo.geobox import GeoBox
from shapely.geometry.base import BaseGeometry

from peatwatch.classify.features import Spectra, join, select
from peatwatch.files.vectors.geometry import merge, polygons_of
from peatwatch.imagery.grid import (
    LONLAT,
    GriddedSite,
    centres_lonlat,
    epsg_of,
    first_column,
    first_row,
    grid_around,
    grid_overlap,
    outline_of,
    pixel_count,
    pixel_size_m,
    pixels_at,
    project,
    subgrid,
)
from peatwatch.imagery.run import Run
from peatwatch.sampling.design import sampled_positions

MAX_PIXELS_PER_LABEL = 100
_MAX_CANDIDATES = 10_000
_READ_EDGE = 512
_METRES_PER_DEGREE_AT_80N = 19_000


class Pixel(NamedTuple):
    """A pixel of a site's grid in one year."""

    site: GriddedSite
    year: int
    row: int
    column: int

    @property
    def key(self) -> tuple[int, int, int, int]:
        """The year, EPSG code, lattice row and lattice column: the same from any site."""
        grid = self.site.grid
        return (
            self.year,
            epsg_of(grid),
            first_row(grid) + self.row,
            first_column(grid) + self.column,
        )

    @property
    def centre_m(self) -> tuple[float, float]:
        """The x and y of its centre, in its site's UTM zone."""
        return self.site.grid.pix2wld(self.column + 0.5, self.row + 0.5)

    @property
    def centre(self) -> tuple[float, float]:
        """The longitude and latitude of its centre."""
        return centres_lonlat(self.site.grid, self.row, self.column)


class PixelFinder:
    """An index that finds the pixels of a run's sites under a label."""

    def __init__(self, sites: Sequence[GriddedSite]) -> None:
        self.sites = sites
        self.index = shapely.STRtree([site.geometry for site in sites])
        self.reach_degrees = pixel_size_m(sites[0].grid) / _METRES_PER_DEGREE_AT_80N

    def pixels(self, geometry: BaseGeometry, year: int) -> list[Pixel]:
        """Return at most MAX_PIXELS_PER_LABEL pixels under a geometry, evenly spaced."""
        geometry = shapely.make_valid(geometry, method="structure")
        found: dict[tuple[int, ...], Pixel] = {}
        for number in sorted(self.index.query(geometry, "dwithin", self.reach_degrees)):
            site = self.sites[number]
            for row, column in _cells(geometry, site):
                pixel = Pixel(site, year, int(row), int(column))
                found.setdefault(pixel.key, pixel)
        pixels = list(found.values())
        return [pixels[index] for index in _evenly_spaced(len(pixels))]


class ReferencePixels:
    """The pixels under the points of a run's reference samples."""

    def __init__(self, run: Run) -> None:
        self._grids = {epsg_of(site.grid): site.grid for site in run.site_list}.values()
        longitudes, latitudes = np.reshape(sampled_positions(run.folder), (-1, 2)).T
        self._cells = self._cells_at(longitudes, latitudes)

    def holds(self, pixel: Pixel) -> bool:
        """Return whether a pixel lies under a reference point, in any year."""
        return pixel.key[1:] in self._cells

    def holds_point(self, longitude: float, latitude: float) -> bool:
        """Return whether a position shares a pixel with a reference point."""
        return bool(self._cells and self._cells & self._cells_at([longitude], [latitude]))

    def _cells_at(self, longitudes: ArrayLike, latitudes: ArrayLike) -> set[tuple[int, int, int]]:
        return {
            (epsg_of(grid), first_row(grid) + int(row), first_column(grid) + int(column))
            for grid in self._grids
            for row, column in zip(*pixels_at(grid, longitudes, latitudes), strict=True)
        }


def read_spectra(run: Run, pixels: Sequence[Pixel]) -> Spectra:
    """Return every stored season of some pixels, reading each block of a composite once."""
    blocks = defaultdict(list)
    for index, (site, year, row, column) in enumerate(pixels):
        blocks[site, year, row // _READ_EDGE, column // _READ_EDGE].append((index, row, column))
    parts, order = [], []
    for (site, year, _, _), members in blocks.items():
        indices, rows, columns = np.array(members).T
        top, left = int(rows.min()), int(columns.min())
        window = subgrid(site.grid, top, left, int(np.ptp(rows)) + 1, int(np.ptp(columns)) + 1)
        seasons = run.spectra(site, year, window)
        parts.append({name: seasons[name][:, rows - top, columns - left] for name in seasons})
        order.append(indices)
    return select(join(parts), np.argsort(np.hstack(order)))


def _evenly_spaced(count: int) -> NDArray[np.intp]:
    return np.linspace(0, count - 1, min(count, MAX_PIXELS_PER_LABEL)).round().astype(np.intp)


def _cells(geometry: BaseGeometry, site: GriddedSite) -> Iterator[tuple[int, int]]:
    """Yield the rows and columns of a label's points and polygons in one site."""
    grid = site.grid
    shape = project(geometry, LONLAT, epsg_of(grid))
    if not np.isfinite(shape.bounds).all():
        return
    if polygons := polygons_of(shape):
        area = merge([shapely.make_valid(polygon) for polygon in polygons])
        inside = merge([area.intersection(site.outline)])
        yield from _polygon_cells(inside, grid) if inside.area > area.area / 1e6 else ()
        return
    for x, y in shapely.get_coordinates(shape):
        row, column = _cell_at(x, y, grid)
        cell = subgrid(grid, row, column, 1, 1)
        if grid_overlap(cell, grid) and site.outline.intersects(outline_of(cell)):
            yield row, column


def _cell_at(x: float, y: float, grid: GeoBox) -> tuple[int, int]:
    step, box = pixel_size_m(grid), grid.boundingbox
    return math.floor((box.top - y) / step), math.floor((x - box.left) / step)


def _polygon_cells(area: BaseGeometry, grid: GeoBox) -> list[tuple[int, int]]:
    """Return the pixels clear of the edge; else those whose centre is inside; else one."""
    step = pixel_size_m(grid)
    around = grid_around(area.bounds, epsg_of(grid), step)
    stride = math.ceil(math.sqrt(pixel_count(around) / _MAX_CANDIDATES))
    rows, columns = np.mgrid[: around.height : stride, : around.width : stride].reshape(2, -1)
    rows += first_row(around) - first_row(grid)
    columns += first_column(around) - first_column(grid)
    x, y = grid.pix2wld(columns + 0.5, rows + 0.5)
    for shape in (area.buffer(-0.49 * step), area):
        inside = np.flatnonzero(shapely.contains_xy(shape, x, y))
        if len(inside):
            chosen = inside[_evenly_spaced(len(inside))]
            return list(zip(rows[chosen], columns[chosen], strict=True))
    point = area.representative_point()
    return [_cell_at(point.x, point.y, grid)]
