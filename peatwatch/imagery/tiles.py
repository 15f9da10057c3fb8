"""The units of work: squares of about 10 km that follow the blocks of Sentinel-2's files.

A tile reads only its ``parts``: in each of its four quarters, the box around the sites there
and their margins. Sites in one tile share every read.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product

import numpy as np
import shapely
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
    """One year's unit of work: its parts, the names of its sites, and its scenes by season.

    Its pixel arrays run through the parts one after another, row by row.
    """

    year: int
    parts: tuple[GeoBox, ...]
    sites: tuple[str, ...]
    scenes: Mapping[str, tuple[Scene, ...]]

    @cached_property
    def grid(self) -> GeoBox:
        """The smallest grid that holds all parts."""
        return enclosing(self.parts)

    @property
    def size(self) -> int:
        """The number of pixels in the parts."""
        return sum(map(pixel_count, self.parts))

    def unpack(self, pixels: np.ndarray, fill: int) -> np.ndarray:
        """Turn (bands, pixels) into (bands, rows, columns) on the tile's grid."""
        if len(self.parts) == 1:
            return pixels.reshape(-1, *self.grid.shape)
        image = np.full((len(pixels), *self.grid.shape), fill, pixels.dtype)
        ends = np.cumsum([pixel_count(part) for part in self.parts])[:-1]
        for part, piece in zip(self.parts, np.split(pixels, ends, axis=1), strict=True):
            image[:, *grid_slices(self.grid, part)] = piece.reshape(-1, *part.shape)
        return image

    def pack(self, image: np.ndarray) -> np.ndarray:
        """Turn (bands, rows, columns) on the tile's grid into (bands, pixels)."""
        pieces = (
            image[:, *grid_slices(self.grid, part)].reshape(len(image), -1) for part in self.parts
        )
        return np.concatenate(list(pieces), axis=1)


def plan_tiles(
    sites: Sequence[GriddedSite], selection: Selection, settings: Settings
) -> list[Tile]:
    """Return the tiles of every year. Ground without a summer scene gets none."""
    served: dict[tuple[int | None, str], dict[str, list[Scene]]] = defaultdict(dict)
    for verdict in selection.used:
        for name in verdict.sites:
            served[verdict.year, name].setdefault(str(verdict.season), []).append(verdict.scene)
    tiles = []
    for year in sorted({verdict.year for verdict in selection.used if verdict.year}):
        scenes = {site.name: served[year, site.name] for site in sites}
        seen = [site for site in sites if "summer" in scenes[site.name]]
        corners = _corners(seen, scenes)
        boxes: dict[tuple, dict[tuple[int, int], list[GeoBox]]] = defaultdict(dict)
        names: dict[tuple, dict[str, None]] = defaultdict(dict)
        for site in seen:
            windows = tuple(season_windows(site.latitude, year, settings).values())
            epsg, corner = epsg_of(site.grid), corners[site.name]
            for (row, column), box in _quarters(site, corner, scenes[site.name]["summer"]):
                key = epsg, corner, windows, row // 2, column // 2
                boxes[key].setdefault((row, column), []).append(box)
                names[key][site.name] = None
        for key in sorted(boxes):
            parts = _merged([enclosing(group) for _, group in sorted(boxes[key].items())])
            near = _scenes_near(enclosing(parts), [scenes[name] for name in names[key]])
            if "summer" in near:
                tiles.append(Tile(year, parts, tuple(names[key]), near))
    return tiles


def _corners(
    sites: Sequence[GriddedSite], scenes: Mapping[str, Mapping[str, list[Scene]]]
) -> dict[str, tuple[float, float]]:
    """Choose for each site the corner of the Sentinel-2 grid that covers it and most others."""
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
    site: GriddedSite, corner: tuple[float, float], scenes: Sequence[Scene]
) -> Iterator[tuple[tuple[int, int], GeoBox]]:
    """Yield the row and column of each quarter that a site touches, and the site's box in it."""
    grid, epsg, pixel_m = site.read_grid, epsg_of(site.grid), pixel_size_m(site.grid)
    reach = _reach(site, scenes)
    edge = math.ceil(_QUARTER_M / pixel_m)
    left, top = round(corner[0] / pixel_m), round((equator_y(epsg) - corner[1]) / pixel_m)
    rows = _span(first_row(grid) - top, grid.height, edge)
    columns = _span(first_column(grid) - left, grid.width, edge)
    for row, column in product(rows, columns):
        quarter = lattice_grid(epsg, pixel_m, left + column * edge, top + row * edge, edge, edge)
        outline = outline_of(quarter)
        if reach.contains(outline):
            yield (row, column), quarter
        elif reach.intersects(outline):
            inside = reach.intersection(outline)
            box = grid_overlap(grid_around(inside.bounds, epsg, pixel_m), quarter)
            if inside.area > 0 and box:
                yield (row, column), box


def _reach(site: GriddedSite, scenes: Sequence[Scene]) -> BaseGeometry:
    """Return a site with as much of its margin as any scene shows."""
    footprints = [_projected(scene.footprint, epsg_of(site.grid)) for scene in scenes]
    if any(each is None or each.contains(site.read_outline) for each in footprints):
        return site.read_outline
    shown = shapely.union_all(shapely.make_valid(footprints)).buffer(-1)  # of their rounding
    return site.outline.union(site.read_outline.intersection(shown))


def _span(start: int, count: int, edge: int) -> range:
    return range(start // edge, (start + count - 1) // edge + 1)


def _merged(parts: list[GeoBox]) -> tuple[GeoBox, ...]:
    """Join parts that fill their common box, so that they are read as one."""
    whole = enclosing(parts)
    return (whole,) if pixel_count(whole) == sum(map(pixel_count, parts)) else tuple(parts)


def _scenes_near(
    grid: GeoBox, of_sites: Sequence[Mapping[str, list[Scene]]]
) -> dict[str, tuple[Scene, ...]]:
    near = {}
    epsg, outline = epsg_of(grid), outline_of(grid)
    for season in SEASON_BANDS:
        offered = {scene.id: scene for seasons in of_sites for scene in seasons.get(season, ())}
        scenes = [s for _, s in sorted(offered.items()) if _is_near(s, epsg, outline)]
        if scenes:
            near[season] = tuple(scenes)
    return near


def _is_near(scene: Scene, epsg: int, outline: BaseGeometry) -> bool:
    footprint = _projected(scene.footprint, epsg)
    return footprint is None or footprint.dwithin(outline, _FOOTPRINT_SLACK_M)


@lru_cache(maxsize=4096)
def _projected(footprint: BaseGeometry, epsg: int) -> BaseGeometry | None:
    """Project a footprint; None if it is too wide for one zone, as when wrong at 180°."""
    west, _, east, _ = footprint.bounds
    return project(footprint, LONLAT, epsg) if east - west < 20 else None
