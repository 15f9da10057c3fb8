"""True ground hectares: each pixel counts by the share of it that lies inside the site."""

import numpy as np
import shapely
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from shapely.geometry.base import BaseGeometry

from peatwatch.domain.legend import Legend
from peatwatch.imagery.grid import GriddedSite, outline_of, pixel_size_m

_UTM_SCALE = 0.9996
_UTM_CENTRE_X_M = 500_000
_EARTH_RADIUS_M = 6_381_000
_ROUNDING_SHARE = 1e-4


def pixel_areas_ha(outline: BaseGeometry, grid: GeoBox) -> NDArray[np.float64]:
    """Return the ground area of each pixel's part inside an outline in the grid's CRS."""
    return pixel_shares(outline, grid) * whole_pixel_ha(grid)


def whole_pixel_ha(grid: GeoBox) -> NDArray[np.float64]:
    """Return the ground area of a whole pixel in each column."""
    x_m = (
        grid.boundingbox.left + (np.arange(grid.width) + 0.5) * pixel_size_m(grid) - _UTM_CENTRE_X_M
    )
    # The point scale of the transverse Mercator projection (Snyder 1987, eq. 8-4, by easting).
    scale = _UTM_SCALE * np.cosh(x_m / (_UTM_SCALE * _EARTH_RADIUS_M))
    return (pixel_size_m(grid) / scale) ** 2 / 10_000


def pixel_shares(outline: BaseGeometry, grid: GeoBox) -> NDArray[np.float64]:
    """Return the exact share of each pixel inside an outline.

    By Green's theorem, each piece of an edge adds its signed height to all pixels on its right,
    and to its own pixel in proportion. A share under 0.01% is the rounding of coordinates.

    >>> from peatwatch.imagery.grid import lattice_grid
    >>> pixel_shares(shapely.box(5, -10, 20, 0), lattice_grid(32637, 10, 0, 0, 3, 1)).tolist()
    [[0.5, 1.0, 0.0]]
    """
    if outline.contains(outline_of(grid)):
        return np.ones(grid.shape)
    starts, ends = _cut_at_pixel_edges(*_edges(outline.intersection(outline_of(grid)), grid))
    (u, v), rise = ((starts + ends) / 2).T, ends[:, 1] - starts[:, 1]
    column = np.clip(np.floor(u), 0, grid.width - 1)
    cell = (np.clip(np.floor(v), 0, grid.height - 1) * (grid.width + 1) + column).astype(np.intp)
    steps = np.zeros((grid.height, grid.width + 1))
    np.add.at(steps.reshape(-1), cell, rise * (column + 1 - u))
    np.add.at(steps.reshape(-1), cell + 1, rise * (u - column))
    shares = np.cumsum(steps[:, :-1], axis=1)
    shares[shares < _ROUNDING_SHARE] = 0
    return shares


def _edges(geometry: BaseGeometry, grid: GeoBox) -> tuple[NDArray, NDArray]:
    """Return the start and end of every edge of every ring, in columns and rows."""
    polygons = shapely.orient_polygons(shapely.get_parts(geometry))
    points, ring = shapely.get_coordinates(shapely.get_rings(polygons), return_index=True)
    points = (points - (grid.boundingbox.left, grid.boundingbox.top)) / (
        pixel_size_m(grid),
        -pixel_size_m(grid),
    )
    joined = ring[1:] == ring[:-1]
    return points[:-1][joined], points[1:][joined]


def _cut_at_pixel_edges(starts: NDArray, ends: NDArray) -> tuple[NDArray, NDArray]:
    edges = np.arange(len(starts))
    owners, cuts = [edges, edges], [np.zeros(len(edges)), np.ones(len(edges))]
    for start, end in zip(starts.T, ends.T, strict=True):
        first = np.floor(np.minimum(start, end)) + 1
        counts = np.maximum(np.ceil(np.maximum(start, end)) - first, 0).astype(int)
        owner = np.repeat(edges, counts)
        line = first[owner] + np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
        owners.append(owner)
        cuts.append((line - start[owner]) / (end - start)[owner])
    owner, cut = np.concatenate(owners), np.concatenate(cuts)
    order = np.lexsort((cut, owner))
    owner, cut = owner[order], cut[order]
    points = starts[owner] + cut[:, None] * (ends - starts)[owner]
    joined = owner[1:] == owner[:-1]
    return points[:-1][joined], points[1:][joined]


class FlaggedAreas:
    """Sums the ``area_ha`` of a block's flagged pixels, quickly where there are many sets of flags.

    Whole pixels of one column have one area, so they are only counted.

    >>> FlaggedAreas(np.array([[2, 3], [0.5, 3]])).of(np.array([[1, 0], [1, 1]], bool))
    5.5
    """

    def __init__(self, area_ha: NDArray[np.float64]) -> None:
        self._column_ha = area_ha.max(axis=0)
        self._is_whole = area_ha >= self._column_ha * (1 - 1e-12)
        self._cut = np.flatnonzero(~self._is_whole & (area_ha > 0))
        self._cut_ha = area_ha.take(self._cut)

    def of(self, flags: NDArray[np.bool_]) -> float:
        """Return the hectares of the pixels that are flagged."""
        counts = (flags & self._is_whole).view(np.uint8).sum(axis=0, dtype=np.uint16)
        return float((counts * self._column_ha).sum() + self._cut_ha[flags.take(self._cut)].sum())


def tally_ha(codes: NDArray, area_ha: NDArray[np.float64], length: int = 256) -> NDArray:
    """Return the hectares of each code."""
    return np.bincount(codes.ravel(), area_ha.ravel(), minlength=length)


def tally_transitions_ha(
    before: NDArray, after: NDArray, area_ha: NDArray, legend: Legend
) -> NDArray:
    """Return hectares by class before (rows) and after (columns), in the order of the palette."""
    codes = [each.code for each in legend.palette]
    other = max(codes) + 1  # counts nowhere
    first, second = (np.minimum(each, other).astype(np.uint16) for each in (before, after))
    pairs = tally_ha(first * (other + 1) + second, area_ha, (other + 1) ** 2)
    return pairs.reshape(other + 1, -1)[np.ix_(codes, codes)]


def to_ellipsoid(site: GriddedSite, pixels_ha: float) -> float:
    """Return the factor, within a few millionths of 1, that makes the pixels add up to the site."""
    return site.area_ha / pixels_ha if pixels_ha else 0.0
