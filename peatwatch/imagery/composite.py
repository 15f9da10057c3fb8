"""A season's median composite over a tile, and the dated observations behind it."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from datetime import date
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox

from peatwatch.imagery.bands import BANDS, MISSING, SEASON_BANDS
from peatwatch.imagery.cloud_tests import apply_cloud_tests
from peatwatch.imagery.grid import (
    enclosing,
    epsg_of,
    first_column,
    first_row,
    grid_slices,
    lattice_grid,
    pixel_count,
    pixel_size_m,
    subgrid,
)
from peatwatch.imagery.network.rasters import Rasters
from peatwatch.imagery.observations import (
    FIRST_ROUND,
    Gatherer,
    Observation,
    Overpass,
    OverpassReading,
    Recipe,
    TooManyObservations,
    overpasses,
)
from peatwatch.imagery.scene import Scene
from peatwatch.imagery.scene_classes import SceneClass, is_used, without_unused_mark
from peatwatch.imagery.temporal import extras_of

_ALL_BITS = np.uint16(MISSING)

MOST_SAMPLES = 2**16  # of one view over one tile: every pixel up to 655 ha at 10 m

STACK_BYTES = 336 * 2**20  # beyond this, a tile's views are held a strip at a time
_VALUES_AT_ONCE = 2**18


def masked_median(
    codes: NDArray[np.uint16], used: NDArray[np.bool_]
) -> tuple[NDArray[np.uint16], NDArray[np.uint16]]:
    """The median of each (band, pixel) over the views that are used there, and how many are.

    ``codes`` (views, bands, pixels) is used up. Between two middle values the mean is rounded
    down. A pixel's unused views become the highest and the lowest value in turn, so its median
    lies in the middle of all views, where a network of whole-array minima and maxima finds it.

    >>> codes, used = np.uint16([[[10, 1]], [[30, 2]], [[99, 3]]]), [[1, 0], [1, 0], [0, 0]]
    >>> [result.tolist() for result in masked_median(codes, np.array(used, bool))]
    [[[20, 65535]], [2, 0]]
    """
    counts = used.sum(axis=0, dtype=np.uint16)
    goes_low = np.full(used.shape[1], _ALL_BITS * (len(used) % 2), np.uint16)
    for view, unused in zip(codes, ~used * _ALL_BITS, strict=True):
        view |= unused
        view ^= unused & goes_low
        goes_low ^= unused
    lower, *upper = _middle(list(codes))
    if upper:
        lower += (upper[0] - lower) >> 1 & (counts & 1) - np.uint16(1)
    return lower | (counts == 0) * _ALL_BITS, counts


def _middle(rows: list[NDArray]) -> list[NDArray]:
    """The lower middle of some rows, and the next one above it. The rows are used up."""
    spare = np.empty_like(rows[0])
    for low, high, needs_low, needs_high in _network(len(rows)):
        first, second = rows[low], rows[high]
        if needs_low and needs_high:
            rows[low], spare = np.minimum(first, second, out=spare), first
        elif needs_low:
            np.minimum(first, second, out=first)
        if needs_high:
            np.maximum(first, second, out=second)
    return rows[(len(rows) - 1) // 2 :][:2]


@cache
def _network(count: int) -> list[tuple[int, int, bool, bool]]:
    """Batcher's merge exchange (Knuth, The Art of Computer Programming, vol. 3, 5.2.2 M), without
    what the middle does not depend on: two rows, and whether each one's result is needed."""
    pairs = []
    top = p = 1 << (count - 1).bit_length() >> 1
    while p:
        q, r, d = top, 0, p
        while d:
            pairs += [(i, i + d) for i in range(count - d) if i & p == r]
            q, r, d = q >> 1, p, q - p
        p >>= 1
    needed, kept = {(count - 1) // 2, (count + 1) // 2}, []
    for low, high in reversed(pairs):
        if low in needed or high in needed:
            kept.append((low, high, low in needed, high in needed))
            needed |= {low, high}
    return kept[::-1]


class Acquisition(NamedTuple):
    date: date
    sensor: str
    platform: str


@dataclass
class DatedObservations:
    """By day: every pixel's surface, and the bands of one pixel in ``step`` x ``step``."""

    grid: GeoBox
    step: int
    surfaces: dict[Acquisition, NDArray[np.uint8]] = field(default_factory=dict)
    samples: dict[Acquisition, NDArray[np.uint16]] = field(default_factory=dict)

    @classmethod
    def over(cls, parts: Sequence[GeoBox]) -> "DatedObservations":
        pixels = sum(pixel_count(part) for part in parts)
        return cls(enclosing(parts), math.ceil(math.sqrt(pixels / MOST_SAMPLES)))

    def add(self, day: Acquisition, view: Observation, parts: Sequence[GeoBox]) -> None:
        cells = sample_grid(self.grid, self.step)
        surfaces = self.surfaces.setdefault(day, np.zeros(self.grid.shape, np.uint8))
        samples = self.samples.setdefault(
            day, np.full((len(BANDS), *cells.shape), MISSING, np.uint16)
        )
        start = 0
        for part in parts:
            pixels, start = slice(start, start + pixel_count(part)), start + pixel_count(part)
            shown = surfaces[grid_slices(self.grid, part)] = view.surfaces[pixels].reshape(
                part.shape
            )
            middles, own = sampled(part, self.step)
            codes = view.codes[:, pixels].reshape(-1, *part.shape)[:, *middles]
            is_hidden = without_unused_mark(shown[middles]) < SceneClass.LAND.byte
            samples[:, *grid_slices(cells, own)] = codes | is_hidden * np.uint16(MISSING)


def sample_grid(grid: GeoBox, step: int) -> GeoBox:
    """The cells of ``step`` x ``step`` pixels that a grid touches."""
    column, row = first_column(grid) // step, first_row(grid) // step
    width = (first_column(grid) + grid.width - 1) // step + 1 - column
    height = (first_row(grid) + grid.height - 1) // step + 1 - row
    return lattice_grid(epsg_of(grid), pixel_size_m(grid) * step, column, row, width, height)


def sampled(grid: GeoBox, step: int) -> tuple[tuple[slice, slice], GeoBox]:
    """The pixels of a grid that are the middle of their cell, and those cells.

    >>> middles, cells = sampled(lattice_grid(32637, 10, column=2, row=0, width=6, height=3), 3)
    >>> middles, cells.column, cells.shape
    ((slice(1, None, 3), slice(2, None, 3)), 1, (1, 2))
    """
    top, left = ((step // 2 - first) % step for first in (first_row(grid), first_column(grid)))
    height, width = len(range(top, grid.height, step)), len(range(left, grid.width, step))
    column, row = (first_column(grid) + left) // step, (first_row(grid) + top) // step
    cells = lattice_grid(epsg_of(grid), pixel_size_m(grid) * step, column, row, width, height)
    return (slice(top, None, step), slice(left, None, step)), cells


_COUNTED = {
    "impossible": SceneClass.IMPOSSIBLE,
    "haze": SceneClass.HAZE,
    "shadow": SceneClass.SHADOW,
    "water_kept": SceneClass.FLAGGED_WATER,
}


@dataclass
class Tally:
    """By scene id: how many clear pixels it gave, or why it could not be read.

    ``unread`` are the scenes that no pixel needed. ``screened`` counts pixels of all views: those
    that the masks call ``clear``, and those of each screen.
    """

    clear_pixels: dict[str, int] = field(default_factory=dict)
    lost: dict[str, str] = field(default_factory=dict)
    unread: list[str] = field(default_factory=list)
    screened: dict[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Composite:
    """``codes`` is (bands, pixels), and ``views`` counts the clear overpasses of each pixel.

    ``extras`` has the season's EXTRAS, or no layer if the composite was made without screens.
    """

    codes: NDArray[np.uint16]
    views: NDArray[np.uint16]
    extras: NDArray[np.uint16]
    tally: Tally


def compose(
    scenes: Sequence[Scene],
    parts: Sequence[GeoBox],
    recipe: Recipe,
    rasters: Rasters,
    pool: Executor,
) -> tuple[Composite, DatedObservations]:
    groups = overpasses(scenes, epsg_of(parts[0]))
    pixel_bytes = _pixel_bytes(recipe.season)
    most_views = STACK_BYTES // (pixel_bytes * sum(pixel_count(part) for part in parts))
    try:
        return _compose(groups, [Gatherer(parts, recipe, rasters, pool)], most_views)
    except TooManyObservations:
        strips = _strips(parts, STACK_BYTES // (pixel_bytes * len(groups)))
        gatherers = [Gatherer([strip], recipe, rasters, pool) for strip in strips]
        return _compose(groups, gatherers, len(groups))


def stack_bytes(scenes: Sequence[Scene], parts: Sequence[GeoBox], recipe: Recipe) -> int:
    """About the memory that the views of `compose` need."""
    views = len(overpasses(scenes, 0))
    views = views if recipe.all_views else min(views, 3 * FIRST_ROUND[recipe.season])
    return min(
        views * _pixel_bytes(recipe.season) * sum(pixel_count(p) for p in parts), STACK_BYTES
    )


def _pixel_bytes(season: str) -> int:
    return 2 * len(SEASON_BANDS[season]) + 2


def _strips(parts: Sequence[GeoBox], most_pixels: int) -> list[GeoBox]:
    strips = []
    for part in parts:
        rows = 1 << max(most_pixels // part.width, 1).bit_length() - 1
        for top in range(0, part.height, rows):
            strips.append(subgrid(part, top, 0, min(rows, part.height - top), part.width))
    return strips


def _compose(
    groups: Sequence[Overpass], gatherers: Sequence[Gatherer], most_views: int
) -> tuple[Composite, DatedObservations]:
    dated = DatedObservations.over([part for gatherer in gatherers for part in gatherer.parts])
    visits, pieces = [], []
    for gatherer in gatherers:
        found = gatherer.gather(groups, most_views)
        pieces.append(_layers(found, gatherer, dated))
        for visit in found:
            if visit.view:
                gatherer.rasters.spares.give_back(visit.view.codes)
            visit.view = visit.states = visit.looks = None
        visits += found
    layers = pieces[0] if len(pieces) == 1 else map(np.hstack, zip(*pieces, strict=True))
    codes, counts, extras = layers
    return Composite(codes, counts, extras, _tally(visits, dated)), dated


def _layers(
    visits: Sequence[OverpassReading], gatherer: Gatherer, dated: DatedObservations
) -> list[NDArray[np.uint16]]:
    recipe, pixels = gatherer.recipe, sum(pixel_count(part) for part in gatherer.parts)
    by_day = {_day(visit.scenes[0]): visit.view for visit in visits if visit.view}
    views: list[Observation] = list(by_day.values())
    median = np.full((len(SEASON_BANDS[recipe.season]), pixels), MISSING, np.uint16)
    counts, extras = np.zeros(pixels, np.uint16), np.empty((0, pixels), np.uint16)
    for block, codes, surfaces in _stacked(views):
        if recipe.has_screens:
            apply_cloud_tests(codes, surfaces)
            for view, marked in zip(views, surfaces, strict=True):
                view.surfaces[block] = marked
        median[:, block], counts[block] = masked_median(codes, is_used(surfaces))
    if recipe.has_screens:
        extras = extras_of(views, recipe.season, pixels)
        for day, view in by_day.items():
            dated.add(day, view, gatherer.parts)
    return [median, counts, extras]


def _stacked(views: Sequence[Observation]) -> Iterator[tuple[slice, NDArray, NDArray]]:
    """Copies of all views' codes and surfaces, for as many pixels as stay in the cache."""
    if not views:
        return
    step = _VALUES_AT_ONCE // len(views)
    for start in range(0, views[0].surfaces.size, step):
        block = slice(start, start + step)
        codes = np.array([view.codes[:, block] for view in views])
        yield block, codes, np.array([view.surfaces[block] for view in views])


def _day(scene: Scene) -> Acquisition:
    return Acquisition(scene.solar_day, scene.sensor, scene.platform)


def _tally(visits: Sequence[OverpassReading], dated: DatedObservations) -> Tally:
    clear: Counter[str] = Counter()
    lost, unread, screened = dict[str, str](), set[str](), Counter[str]()
    for visit in visits:
        clear.update(visit.clear_pixels)
        lost |= visit.lost
        unread.update(scene.id for scene in visit.scenes if visit.is_passed_over)
    for surfaces in map(without_unused_mark, dated.surfaces.values()):
        counts = {name: np.count_nonzero(surfaces == code.byte) for name, code in _COUNTED.items()}
        counts["clear"] = np.count_nonzero(surfaces) - counts["water_kept"]
        screened.update({name: int(count) for name, count in counts.items()})
    return Tally(dict(+clear), lost, sorted(unread - clear.keys() - lost.keys()), dict(screened))
