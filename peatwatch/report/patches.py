"""Wet pixels as polygons with their ground area, one block of a map at a time."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
import shapely
from numpy.typing import NDArray
from rasterio.features import shapes

from peatwatch.classify.areas import whole_pixel_ha
from peatwatch.imagery.grid import LONLAT, Grid, project
from peatwatch.imagery.places import Place
from peatwatch.runs.reader import Run

BLOCK_PX = 1024


@dataclass(frozen=True)
class Patches:
    """Polygons in longitude and latitude, each with its code in the map."""

    polygons: NDArray
    codes: NDArray[np.uint8]
    area_ha: NDArray[np.float64]


def patches(
    run: Run, place: Place, year: int, kind: str, wanted: Collection[int]
) -> Iterator[Patches]:
    """Pixels of one code that share a side are one polygon, cut at the site's and blocks' edges."""
    is_wanted = np.isin(np.arange(256), list(wanted))
    for grid in place.blocks(BLOCK_PX):
        values = run.read_map(place, year, kind, grid)
        mask = is_wanted.take(values)
        if mask.any():
            polygons, codes = _clipped(*_traced(values, mask, grid), place.outline)
            area_ha = shapely.area(polygons) * _hectares_per_m2(polygons, grid)
            yield Patches(project(polygons, grid.epsg, LONLAT), codes, area_ha)


def _traced(values: NDArray, mask: NDArray, grid: Grid) -> tuple[NDArray, NDArray]:
    """Building all polygons from one array of points is far faster than one by one."""
    points: list[float] = []
    ring_ends, polygon_ends, codes = [0], [0], []
    for polygon, code in shapes(values, mask, transform=grid.transform):
        for ring in polygon["coordinates"]:
            points.extend(chain.from_iterable(ring))
            ring_ends.append(len(points) // 2)
        polygon_ends.append(len(ring_ends) - 1)
        codes.append(code)
    offsets = np.array(ring_ends), np.array(polygon_ends)
    pairs = np.array(points).reshape(-1, 2)
    polygons = shapely.from_ragged_array(shapely.GeometryType.POLYGON, pairs, offsets)
    return polygons, np.array(codes, np.uint8)


def _clipped(polygons: NDArray, codes: NDArray, outline: shapely.Geometry) -> tuple[NDArray, ...]:
    crossing = ~shapely.contains(outline, polygons)
    pieces, owners = shapely.get_parts(
        shapely.intersection(polygons[crossing], outline), return_index=True
    )
    has_area = shapely.area(pieces) > 0
    return (
        np.concatenate([polygons[~crossing], pieces[has_area]]),
        np.concatenate([codes[~crossing], codes[crossing][owners[has_area]]]),
    )


def _hectares_per_m2(polygons: NDArray, grid: Grid) -> NDArray[np.float64]:
    """The projection's scale at each polygon's middle, as the tables of hectares take it."""
    per_m2 = whole_pixel_ha(grid) / grid.resolution_m**2
    middles = shapely.bounds(polygons)[:, ::2].mean(axis=1)
    columns = ((middles - grid.left) / grid.resolution_m).astype(int)
    return per_m2.take(columns, mode="clip")
