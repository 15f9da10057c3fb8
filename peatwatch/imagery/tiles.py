"""The units of work: squares of about 10 km that follow the blocks of Sentinel-2's files.

A tile reads only its ``parts``: in each of its four quarters, the box around the sites there.
Sites in one tile share every read.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from odc.geo.geobox import GeoBox
from shapely.geometry.base import BaseGeometry

from peatwatch.domain.settings import Settings
from peatwatch.imagery.bands import SEASON_BANDS
from peatwatch.imagery.catalogues.selection import Selection
from peatwatch.imagery.grid import (
    LONLAT,
    GriddedSite,
    enclosing,
    epsg_of,
    equator_y,
    first_column,
    first_row,
    grid_around,
    grid_overlap,
    grid_slices,
    lattice_grid,
    outline_of,
    pixel_count,
    pixel_size_m,
    project,
)
from peatwatch.imagery.scene import SENTINEL_2, Scene
from peatwatch.imagery.seasons import season_windows

_QUARTER_M = 5120  # a 512-pixel block at 10 m
_FOOTPRINT_SLACK_M = 1000


@dataclass(frozen=True)
class Tile:
    """Pixel arrays of a tile run through its parts one after another, row by row."""

    year: int
    parts: tuple[GeoBox, ...]
    sites: tuple[str, ...]
    scenes: Mapping[str, tuple[Scene, ...]]

    @cached_property
    def grid(self) -> GeoBox:
        return enclosing(self.parts)

    @property
    def size(self) -> int:
        return sum(pixel_count(part) for part in self.parts)

    def unpack(self, pixels: np.ndarray, fill: int) -> np.ndarray:
        """(bands, pixels) as (bands, rows, columns) on the tile's grid."""
        if len(self.parts) == 1:
            return pixels.reshape(-1, *self.grid.shape)
        image = np.full((len(pixels), *self.grid.shape), fill, pixels.dtype)
        ends = np.cumsum([pixel_count(part) for part in self.parts])[:-1]
        for part, piece in zip(self.parts, np.split(pixels, ends, axis=1), strict=True):
            image[:, *grid_slices(self.grid, part)] = piece.reshape(-1, *part.shape)
        return image

    def pack(self, image: np.ndarray) -> np.ndarray:
        pieces = (
            image[:, *grid_slices(self.grid, part)].reshape(len(image), -1) for part in self.parts
        )
        return np.concatenate(list(pieces), axis=1)


def plan_tiles(
    sites: Sequence[GriddedSite], selection: Selection, settings: Settings
) -> list[Tile]:
    """The tiles of every year. Ground without a summer scene gets none."""
    served: dict[tuple[int | None, str], dict[str, list[Scene]]] = defaultdict(dict)
    for verdict in selection.used:
        for site in verdict.sites:
            served[verdict.year, site].setdefault(str(verdict.season), []).append(verdict.scene)
    tiles = []
    for year in settings.all_years:
        scenes = {place.name: served[year, place.name] for place in sites}
        seen = [place for place in sites if "summer" in scenes[place.name]]
        corners = _corners(seen, scenes)
        boxes: dict[tuple, dict[tuple[int, int], list[GeoBox]]] = defaultdict(dict)
        names: dict[tuple, dict[str, None]] = defaultdict(dict)
        for place in seen:
            windows = tuple(season_windows(place.latitude, year, settings).values())
            for (row, column), box in _quarters(place, corners[place.name]):
                key = epsg_of(place.grid), corners[place.name], windows, row // 2, column // 2
                boxes[key].setdefault((row, column), []).append(box)
                names[key][place.name] = None
        for key in sorted(boxes):
            parts = _merged([enclosing(group) for _, group in sorted(boxes[key].items())])
            near = _scenes_near(enclosing(parts), [scenes[name] for name in names[key]])
            if "summer" in near:
                tiles.append(Tile(year, parts, tuple(names[key]), near))
    return tiles


def _corners(
    sites: Sequence[GriddedSite], scenes: Mapping[str, Mapping[str, list[Scene]]]
) -> dict[str, tuple[float, float]]:
    """For each site, the corner of the Sentinel-2 grid that covers it and most other sites."""
    offered = {
        site.name: {
            scene.origin[1:]
            for scene in scenes[site.name]["summer"]
            if scene.sensor == SENTINEL_2 and scene.origin and scene.origin[0] == epsg_of(site.grid)
        }
        for site in sites
    }
    votes = Counter(corner for corners in offered.values() for corner in corners)
    return {
        name: max(corners, key=lambda corner: (votes[corner], corner), default=(0.0, 0.0))
        for name, corners in offered.items()
    }


def _quarters(
    site: GriddedSite, corner: tuple[float, float]
) -> Iterator[tuple[tuple[int, int], GeoBox]]:
    grid = site.grid
    edge = math.ceil(_QUARTER_M / pixel_size_m(grid))
    corner_column = round(corner[0] / pixel_size_m(grid))
    corner_row = round((equator_y(epsg_of(grid)) - corner[1]) / pixel_size_m(grid))
    rows = _span(first_row(grid) - corner_row, grid.height, edge)
    for row in rows:
        for column in _span(first_column(grid) - corner_column, grid.width, edge):
            place_on_lattice = corner_column + column * edge, corner_row + row * edge
            quarter = lattice_grid(epsg_of(grid), pixel_size_m(grid), *place_on_lattice, edge, edge)
            if site.outline.contains(outline_of(quarter)):
                yield (row, column), quarter
            elif site.outline.intersects(outline_of(quarter)):
                inside = site.outline.intersection(outline_of(quarter))
                box = grid_overlap(
                    grid_around(inside.bounds, epsg_of(grid), pixel_size_m(grid)), quarter
                )
                if inside.area > 0 and box:
                    yield (row, column), box


def _span(start: int, count: int, edge: int) -> range:
    return range(start // edge, (start + count - 1) // edge + 1)


def _merged(parts: list[GeoBox]) -> tuple[GeoBox, ...]:
    """Parts that fill their common box are read as one."""
    whole = enclosing(parts)
    return (
        (whole,) if pixel_count(whole) == sum(pixel_count(part) for part in parts) else tuple(parts)
    )


def _scenes_near(
    grid: GeoBox, of_sites: Sequence[Mapping[str, list[Scene]]]
) -> dict[str, tuple[Scene, ...]]:
    near = {}
    outline = outline_of(grid)
    for season in SEASON_BANDS:
        offered = {scene.id: scene for seasons in of_sites for scene in seasons.get(season, ())}
        scenes = [s for _, s in sorted(offered.items()) if _reaches(s, epsg_of(grid), outline)]
        if scenes:
            near[season] = tuple(scenes)
    return near


def _reaches(scene: Scene, epsg: int, outline: BaseGeometry) -> bool:
    footprint = _projected(scene.footprint, epsg)
    return footprint is None or footprint.dwithin(outline, _FOOTPRINT_SLACK_M)


@lru_cache(maxsize=4096)
def _projected(footprint: BaseGeometry, epsg: int) -> BaseGeometry | None:
    """None for a footprint too wide for one zone, as when it is wrong at the antimeridian."""
    west, _, east, _ = footprint.bounds
    return project(footprint, LONLAT, epsg) if east - west < 20 else None
