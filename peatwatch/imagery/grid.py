"""A site's pixel grid: an odc-geo ``GeoBox`` on a fixed lattice of square pixels in a UTM zone.

The grid follows from the boundary and the resolution alone, so it is the same in every year. The
lattice starts at the equator, which makes its lines fall on Sentinel-2's pixel edges. Two grids of
one lattice meet in whole pixels, so the functions here count in integers, where odc-geo's general
``&`` and ``overlap_roi`` take 0.1 to 0.4 ms a call.
"""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, cast

import numpy as np
import shapely
from affine import Affine
from odc.geo import CRS
from odc.geo.geobox import GeoBox
from pyproj import Transformer
from shapely.geometry.base import BaseGeometry

from peatwatch.domain.site import Site
from peatwatch.errors import InputError
from peatwatch.runs.records.manifest import GridRecord

LONLAT = 4326
MAX_SPAN_KM = 500
BLOCK_EDGE = 1024
_SOUTHERN_EQUATOR_M = 10_000_000


@dataclass(frozen=True, eq=False, kw_only=True)
class GriddedSite(Site):
    """A site with its pixel grid. ``outline`` is its boundary in the grid's CRS.

    Its maps are read and written in blocks of ``block_edge`` pixels, which bounds the memory.
    Scenes are also read ``margin_m`` around it, and in its ``supporting_years``.
    """

    geometry: BaseGeometry = field(repr=False)
    area_ha: float
    grid: GeoBox = field(repr=False)
    outline: BaseGeometry = field(repr=False)
    latitude: float
    block_edge: int = field(default=BLOCK_EDGE, repr=False)
    margin_m: float = field(default=0, repr=False)
    supporting_years: Sequence[int] = field(default=(), repr=False)

    @cached_property
    def read_outline(self) -> BaseGeometry:
        """The outline with its margin."""
        if not self.margin_m:
            return self.outline
        return self.outline.simplify(self.margin_m / 10).buffer(self.margin_m, quad_segs=2)

    @cached_property
    def read_grid(self) -> GeoBox:
        """The grid around ``read_outline``."""
        return grid_around(self.read_outline.bounds, epsg_of(self.grid), pixel_size_m(self.grid))

    def years_read(self, years: Collection[int]) -> list[int]:
        """Return the years whose scenes a run of some ``years`` reads here."""
        return [*self.mapped_years(years), *self.supporting_years]

    def blocks(self, edge: int | None = None) -> Iterator[GeoBox]:
        """Yield the blocks of the grid that the site touches."""
        blocks = grid_blocks(self.grid, edge or self.block_edge)
        return (block for block in blocks if self.outline.intersects(outline_of(block)))


def on_grid(site: Site, resolution_m: float) -> GriddedSite:
    """Put a site on the lattice of the UTM zone that holds its largest part."""
    centre = max(shapely.get_parts(site.geometry), key=lambda part: part.area).centroid
    epsg = utm_epsg(centre.x, centre.y)
    outline = project(site.geometry, LONLAT, epsg)
    left, bottom, right, top = outline.bounds
    if not max(right - left, top - bottom) <= MAX_SPAN_KM * 1000:
        raise InputError(
            f"Site '{site.name}' spreads over more than {MAX_SPAN_KM} km, which is too far for one "
            "map. Give its distant parts names of their own, or pick another --name-column."
        )
    if not outline.is_valid:
        outline = shapely.make_valid(outline, method="structure", keep_collapsed=False)
    shapely.prepare(outline)
    grid = grid_around(outline.bounds, epsg, resolution_m)
    return GriddedSite(**vars(site), grid=grid, outline=outline, latitude=centre.y)


def lattice_grid(
    epsg: int, resolution_m: float, column: int, row: int, width: int, height: int
) -> GeoBox:
    """Return the grid that starts at a column and row of the lattice. Rows count southwards."""
    left, top = column * resolution_m, equator_y(epsg) - row * resolution_m
    affine = Affine(resolution_m, 0, left, 0, -resolution_m, top)
    return GeoBox((int(height), int(width)), affine, _crs(epsg))


def grid_record(grid: GeoBox) -> GridRecord:
    """Return the arguments of `lattice_grid` that give a grid. This is its stored form."""
    return GridRecord(
        epsg=epsg_of(grid),
        resolution_m=pixel_size_m(grid),
        column=first_column(grid),
        row=first_row(grid),
        width=grid.width,
        height=grid.height,
    )


def grid_around(bounds: Iterable[float], epsg: int, resolution_m: float) -> GeoBox:
    """Return the smallest grid that holds some bounds. A millimetre of rounding adds no pixel.

    >>> tuple(grid_around((15, 5, 40, 30), 32637, 10).boundingbox)
    (10.0, 0.0, 40.0, 30.0)
    """
    left, bottom, right, top = bounds
    slack_m, equator = 0.001, equator_y(epsg)
    column = math.floor((left + slack_m) / resolution_m)
    row = math.floor((equator - top + slack_m) / resolution_m)
    width = math.ceil((right - slack_m) / resolution_m) - column
    height = math.ceil((equator - bottom - slack_m) / resolution_m) - row
    return lattice_grid(epsg, resolution_m, column, row, max(width, 1), max(height, 1))


def epsg_of(grid: GeoBox) -> int:
    """Return the EPSG code of a grid's UTM zone."""
    return cast(int, cast(CRS, grid.crs).epsg)


def pixel_size_m(grid: GeoBox) -> float:
    """Return the edge of a pixel in metres."""
    return grid.affine.a


def pixel_count(grid: GeoBox) -> int:
    """Return the number of pixels."""
    return grid.height * grid.width


def first_column(grid: GeoBox) -> int:
    """Return the lattice column of a grid's first pixel."""
    return round(grid.affine.c / grid.affine.a)


def first_row(grid: GeoBox) -> int:
    """Return the lattice row of a grid's first pixel."""
    return round((equator_y(epsg_of(grid)) - grid.affine.f) / grid.affine.a)


def outline_of(grid: GeoBox) -> BaseGeometry:
    """Return a grid's extent as a Shapely box in its own CRS."""
    return shapely.box(*grid.boundingbox)


def subgrid(grid: GeoBox, row: int, column: int, height: int, width: int) -> GeoBox:
    """Return a window, counted from the grid's first pixel. It may reach beyond the edges."""
    column, row = first_column(grid) + column, first_row(grid) + row
    return lattice_grid(epsg_of(grid), pixel_size_m(grid), column, row, width, height)


def padded(grid: GeoBox, pixels: int) -> GeoBox:
    """Return a grid with some more pixels on every side."""
    return subgrid(grid, -pixels, -pixels, grid.height + 2 * pixels, grid.width + 2 * pixels)


def grid_slices(grid: GeoBox, part: GeoBox) -> tuple[slice, slice]:
    """Return the rows and columns of a part in an array on the grid."""
    row = round((grid.affine.f - part.affine.f) / grid.affine.a)
    column = round((part.affine.c - grid.affine.c) / grid.affine.a)
    return slice(row, row + part.height), slice(column, column + part.width)


def grid_overlap(grid: GeoBox, other: GeoBox) -> GeoBox | None:
    """Return the pixels that two grids share, or None."""
    rows, columns = grid_slices(grid, other)
    row, column = max(rows.start, 0), max(columns.start, 0)
    height, width = min(rows.stop, grid.height) - row, min(columns.stop, grid.width) - column
    if width <= 0 or height <= 0 or epsg_of(grid) != epsg_of(other):
        return None
    return subgrid(grid, row, column, height, width)


def enclosing(grids: Iterable[GeoBox]) -> GeoBox:
    """Return the smallest grid that holds several of one lattice."""
    listed = list(grids)
    rows, columns = zip(*(grid_slices(listed[0], grid) for grid in listed), strict=True)
    row, column = min(each.start for each in rows), min(each.start for each in columns)
    height, width = max(each.stop for each in rows) - row, max(c.stop for c in columns) - column
    return subgrid(listed[0], row, column, height, width)


def grid_blocks(grid: GeoBox, edge: int) -> Iterator[GeoBox]:
    """Cut a grid into squares of ``edge`` pixels, row by row."""
    for row in range(0, grid.height, edge):
        for column in range(0, grid.width, edge):
            height, width = min(edge, grid.height - row), min(edge, grid.width - column)
            yield subgrid(grid, row, column, height, width)


def refined(grid: GeoBox, factor: int) -> GeoBox:
    """Return the same ground with each pixel cut into ``factor`` x ``factor``."""
    pixels = first_column(grid), first_row(grid), grid.width, grid.height
    return lattice_grid(epsg_of(grid), pixel_size_m(grid) / factor, *(factor * n for n in pixels))


def centres_lonlat(grid: GeoBox, rows: Any, columns: Any) -> tuple[Any, Any]:
    """Return the longitude and latitude of the centres of some pixels."""
    x = grid.affine.c + (np.asarray(columns) + 0.5) * pixel_size_m(grid)
    y = grid.affine.f - (np.asarray(rows) + 0.5) * pixel_size_m(grid)
    return transformer(epsg_of(grid), LONLAT).transform(x, y)


def pixels_at(grid: GeoBox, longitudes: Any, latitudes: Any) -> tuple[Any, Any]:
    """Return the rows and columns of some points. Those outside the grid are out of range."""
    x, y = transformer(LONLAT, epsg_of(grid)).transform(longitudes, latitudes)
    metres = np.array([grid.affine.f - np.asarray(y), np.asarray(x) - grid.affine.c])
    steps = metres / pixel_size_m(grid)
    rows, columns = np.floor(np.where(np.isfinite(steps), steps, -1)).astype(int)
    return rows, columns


@cache
def _crs(epsg: int) -> CRS:
    return CRS(epsg)


def equator_y(epsg: int) -> int:
    """Return the northing of the equator in a UTM zone, in metres."""
    return _SOUTHERN_EQUATOR_M if epsg // 100 == 327 else 0


def same_zone(epsg: int | None, other: int) -> bool:
    """Return whether a CRS is a grid's UTM zone, in either hemisphere's form."""
    return epsg is not None and epsg // 100 in (326, 327) and epsg % 100 == other % 100


def utm_epsg(longitude: float, latitude: float) -> int:
    """Return the UTM zone of a point, with the wider zone 32 that Sentinel-2 uses in Norway.

    >>> utm_epsg(39.5, 55.6), utm_epsg(-70.9, -53.2), utm_epsg(5.3, 60.4)
    (32637, 32719, 32632)
    """
    is_norway = 56 <= latitude < 64 and 3 <= longitude < 12
    zone = 32 if is_norway else int((longitude + 180) // 6) % 60 + 1
    return (32600 if latitude >= 0 else 32700) + zone


@cache
def transformer(source_epsg: int, target_epsg: int) -> Transformer:
    """Return a transformer that takes and gives x before y."""
    return Transformer.from_crs(source_epsg, target_epsg, always_xy=True)


def project(geometry: BaseGeometry, source_epsg: int, target_epsg: int) -> BaseGeometry:
    """Return a geometry, or an array of them, in another CRS."""
    move = transformer(source_epsg, target_epsg).transform
    return shapely.transform(geometry, move, interleaved=False)
