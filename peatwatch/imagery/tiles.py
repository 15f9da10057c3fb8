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
from shapely.geometry.base import BaseGeometry

from peatwatch.domain.settings import Settings
from peatwatch.imagery.bands import SEASON_BANDS
from peatwatch.imagery.catalogues.selection import Selection
from peatwatch.imagery.grid import LONLAT, Grid, Place, enclosing, equator_y, grid_around, project
from peatwatch.imagery.scene import SENTINEL_2, Scene
from peatwatch.imagery.seasons import season_windows

_QUARTER_M = 5120  # a 512-pixel block at 10 m
_FOOTPRINT_SLACK_M = 1000


@dataclass(frozen=True)
class Tile:
    """Pixel arrays of a tile run through its parts one after another, row by row."""

    year: int
    parts: tuple[Grid, ...]
    sites: tuple[str, ...]
    scenes: Mapping[str, tuple[Scene, ...]]

    @cached_property
    def grid(self) -> Grid:
        return enclosing(self.parts)

    @property
    def size(self) -> int:
        return sum(part.size for part in self.parts)

    def unpack(self, pixels: np.ndarray, fill: int) -> np.ndarray:
        """(bands, pixels) as (bands, rows, columns) on the tile's grid."""
        if len(self.parts) == 1:
            return pixels.reshape(-1, *self.grid.shape)
        image = np.full((len(pixels), *self.grid.shape), fill, pixels.dtype)
        ends = np.cumsum([part.size for part in self.parts])[:-1]
        for part, piece in zip(self.parts, np.split(pixels, ends, axis=1), strict=True):
            image[:, *self.grid.slices(part)] = piece.reshape(-1, *part.shape)
        return image

    def pack(self, image: np.ndarray) -> np.ndarray:
        pieces = (image[:, *self.grid.slices(part)].reshape(len(image), -1) for part in self.parts)
        return np.concatenate(list(pieces), axis=1)


def plan_tiles(places: Sequence[Place], selection: Selection, settings: Settings) -> list[Tile]:
    """The tiles of every year. Ground without a summer scene gets none."""
    served: dict[tuple[int | None, str], dict[str, list[Scene]]] = defaultdict(dict)
    for verdict in selection.used:
        for site in verdict.sites:
            served[verdict.year, site].setdefault(str(verdict.season), []).append(verdict.scene)
    tiles = []
    for year in settings.all_years:
        scenes = {place.name: served[year, place.name] for place in places}
        seen = [place for place in places if "summer" in scenes[place.name]]
        corners = _corners(seen, scenes)
        boxes: dict[tuple, dict[tuple[int, int], list[Grid]]] = defaultdict(dict)
        names: dict[tuple, dict[str, None]] = defaultdict(dict)
        for place in seen:
            windows = tuple(season_windows(place.latitude, year, settings).values())
            for (row, column), box in _quarters(place, corners[place.name]):
                key = place.grid.epsg, corners[place.name], windows, row // 2, column // 2
                boxes[key].setdefault((row, column), []).append(box)
                names[key][place.name] = None
        for key in sorted(boxes):
            parts = _merged([enclosing(group) for _, group in sorted(boxes[key].items())])
            near = _scenes_near(enclosing(parts), [scenes[name] for name in names[key]])
            if "summer" in near:
                tiles.append(Tile(year, parts, tuple(names[key]), near))
    return tiles


def _corners(
    places: Sequence[Place], scenes: Mapping[str, Mapping[str, list[Scene]]]
) -> dict[str, tuple[float, float]]:
    """For each site, the corner of the Sentinel-2 grid that covers it and most other sites."""
    offered = {
        place.name: {
            scene.origin[1:]
            for scene in scenes[place.name]["summer"]
            if scene.sensor == SENTINEL_2 and scene.origin and scene.origin[0] == place.grid.epsg
        }
        for place in places
    }
    votes = Counter(corner for corners in offered.values() for corner in corners)
    return {
        name: max(corners, key=lambda corner: (votes[corner], corner), default=(0.0, 0.0))
        for name, corners in offered.items()
    }


def _quarters(place: Place, corner: tuple[float, float]) -> Iterator[tuple[tuple[int, int], Grid]]:
    grid = place.grid
    edge = math.ceil(_QUARTER_M / grid.resolution_m)
    first_column = round(corner[0] / grid.resolution_m)
    first_row = round((equator_y(grid.epsg) - corner[1]) / grid.resolution_m)
    rows = _span(grid.row - first_row, grid.height, edge)
    for row in rows:
        for column in _span(grid.column - first_column, grid.width, edge):
            place_on_lattice = first_column + column * edge, first_row + row * edge
            quarter = Grid(grid.epsg, grid.resolution_m, *place_on_lattice, edge, edge)
            if place.outline.contains(quarter.outline):
                yield (row, column), quarter
            elif place.outline.intersects(quarter.outline):
                inside = place.outline.intersection(quarter.outline)
                box = grid_around(inside.bounds, grid.epsg, grid.resolution_m).overlap(quarter)
                if inside.area > 0 and box:
                    yield (row, column), box


def _span(start: int, count: int, edge: int) -> range:
    return range(start // edge, (start + count - 1) // edge + 1)


def _merged(parts: list[Grid]) -> tuple[Grid, ...]:
    """Parts that fill their common box are read as one."""
    whole = enclosing(parts)
    return (whole,) if whole.size == sum(part.size for part in parts) else tuple(parts)


def _scenes_near(
    grid: Grid, of_sites: Sequence[Mapping[str, list[Scene]]]
) -> dict[str, tuple[Scene, ...]]:
    near = {}
    outline = grid.outline
    for season in SEASON_BANDS:
        offered = {scene.id: scene for seasons in of_sites for scene in seasons.get(season, ())}
        scenes = [s for _, s in sorted(offered.items()) if _reaches(s, grid.epsg, outline)]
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
