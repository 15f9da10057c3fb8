"""A site's pixel grid: a window on a fixed lattice in a UTM zone.

A site's grid follows from its boundary and the resolution alone, so it is the same in every
year. Lattice lines start at the equator, which makes them fall on Sentinel-2's pixel edges.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import shapely
from affine import Affine
from pyproj import Transformer
from shapely.geometry.base import BaseGeometry

from peatwatch.domain.site import Site
from peatwatch.errors import InputError

LONLAT = 4326
_SOUTHERN_EQUATOR_M = 10_000_000

MAX_SPAN_KM = 500


@dataclass(frozen=True)
class Grid:
    """``column`` and ``row`` place the first pixel on the lattice; rows count southwards."""

    epsg: int
    resolution_m: float
    column: int
    row: int
    width: int
    height: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    @property
    def size(self) -> int:
        return self.height * self.width

    @property
    def left(self) -> float:
        return self.column * self.resolution_m

    @property
    def top(self) -> float:
        return equator_y(self.epsg) - self.row * self.resolution_m

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        step = self.resolution_m
        return self.left, self.top - self.height * step, self.left + self.width * step, self.top

    @property
    def transform(self) -> Affine:
        return Affine(self.resolution_m, 0, self.left, 0, -self.resolution_m, self.top)

    @property
    def outline(self) -> BaseGeometry:
        return shapely.box(*self.bounds)

    def window(self, row: int, column: int, height: int, width: int) -> "Grid":
        """A part, placed from this grid's first pixel. It may reach beyond the edges."""
        return replace(
            self, column=self.column + column, row=self.row + row, width=width, height=height
        )

    def overlap(self, other: "Grid") -> "Grid | None":
        column, row = max(self.column, other.column), max(self.row, other.row)
        width = min(self.column + self.width, other.column + other.width) - column
        height = min(self.row + self.height, other.row + other.height) - row
        if self.epsg != other.epsg or width <= 0 or height <= 0:
            return None
        return replace(self, column=column, row=row, width=width, height=height)

    def slices(self, part: "Grid") -> tuple[slice, slice]:
        """Where a part lies in an array on this grid."""
        row, column = part.row - self.row, part.column - self.column
        return slice(row, row + part.height), slice(column, column + part.width)

    def blocks(self, edge: int) -> Iterator["Grid"]:
        for row in range(0, self.height, edge):
            for column in range(0, self.width, edge):
                height, width = min(edge, self.height - row), min(edge, self.width - column)
                yield self.window(row, column, height, width)

    def refined(self, factor: int) -> "Grid":
        """The same ground with each pixel cut into ``factor`` x ``factor``."""
        place = (factor * n for n in (self.column, self.row, self.width, self.height))
        return Grid(self.epsg, self.resolution_m / factor, *place)

    def centres_lonlat(self, rows: Any, columns: Any) -> tuple[Any, Any]:
        x = self.left + (np.asarray(columns) + 0.5) * self.resolution_m
        y = self.top - (np.asarray(rows) + 0.5) * self.resolution_m
        return transformer(self.epsg, LONLAT).transform(x, y)

    def pixels_at(self, longitudes: Any, latitudes: Any) -> tuple[Any, Any]:
        """The rows and columns of places; those outside the grid are out of range."""
        x, y = transformer(LONLAT, self.epsg).transform(longitudes, latitudes)
        steps = np.array([self.top - np.asarray(y), np.asarray(x) - self.left]) / self.resolution_m
        rows, columns = np.floor(np.where(np.isfinite(steps), steps, -1)).astype(int)
        return rows, columns


def equator_y(epsg: int) -> int:
    return _SOUTHERN_EQUATOR_M if epsg // 100 == 327 else 0


def same_zone(epsg: int | None, other: int) -> bool:
    """Whether a CRS is a grid's UTM zone, in either hemisphere's form."""
    return epsg is not None and epsg // 100 in (326, 327) and epsg % 100 == other % 100


def utm_epsg(longitude: float, latitude: float) -> int:
    """The UTM zone of a place, with the wider zone 32 that Sentinel-2 uses in Norway.

    >>> utm_epsg(39.5, 55.6), utm_epsg(-70.9, -53.2), utm_epsg(5.3, 60.4)
    (32637, 32719, 32632)
    """
    is_norway = 56 <= latitude < 64 and 3 <= longitude < 12
    zone = 32 if is_norway else int((longitude + 180) // 6) % 60 + 1
    return (32600 if latitude >= 0 else 32700) + zone


@cache
def transformer(source_epsg: int, target_epsg: int) -> Transformer:
    return Transformer.from_crs(source_epsg, target_epsg, always_xy=True)


def project(geometry: BaseGeometry, source_epsg: int, target_epsg: int) -> BaseGeometry:
    move = transformer(source_epsg, target_epsg).transform
    return shapely.transform(geometry, move, interleaved=False)


def grid_around(bounds: Iterable[float], epsg: int, resolution_m: float) -> Grid:
    """The smallest grid that holds some bounds; a millimetre of rounding adds no pixel.

    >>> grid_around((15, 5, 40, 30), 32637, 10)
    Grid(epsg=32637, resolution_m=10, column=1, row=-3, width=3, height=3)
    """
    left, bottom, right, top = bounds
    slack_m, equator = 0.001, equator_y(epsg)
    column = math.floor((left + slack_m) / resolution_m)
    row = math.floor((equator - top + slack_m) / resolution_m)
    width = math.ceil((right - slack_m) / resolution_m) - column
    height = math.ceil((equator - bottom - slack_m) / resolution_m) - row
    return Grid(epsg, resolution_m, column, row, max(width, 1), max(height, 1))


def enclosing(grids: Iterable[Grid]) -> Grid:
    """The smallest grid that holds several of one lattice."""
    listed = list(grids)
    column, row = min(grid.column for grid in listed), min(grid.row for grid in listed)
    width = max(grid.column + grid.width for grid in listed) - column
    height = max(grid.row + grid.height for grid in listed) - row
    return replace(listed[0], column=column, row=row, width=width, height=height)


@dataclass(frozen=True, eq=False)
class Place:
    """``outline`` is the site's boundary in the grid's CRS."""

    site: Site
    grid: Grid
    outline: BaseGeometry
    latitude: float

    @property
    def name(self) -> str:
        return self.site.name

    def blocks(self, edge: int = 1024) -> Iterator[Grid]:
        """The blocks of the grid that the site touches."""
        return (block for block in self.grid.blocks(edge) if self.outline.intersects(block.outline))


def place_site(site: Site, resolution_m: float) -> Place:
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
    return Place(site, grid_around(outline.bounds, epsg, resolution_m), outline, centre.y)
