"""A season's median composite over a tile, and the dated observations behind it."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from datetime import date
from functools import cache
from typing import NamedTuple, TypeVar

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
    BLOCK_SIZES,
    FIRST_ROUND,
    BlockSizes,
    Observation,
    Overpass,
    OverpassReading,
    Recipe,
    SeasonReader,
    TooManyObservations,
    overpasses,
)
from peatwatch.imagery.scene import Scene
from peatwatch.imagery.scene_classes import SceneClass, is_used, without_unused_mark
from peatwatch.imagery.temporal import temporal_layers
from peatwatch.imagery.time_series import to_levels

Key = TypeVar("Key")
_ALL_BITS = np.uint16(MISSING)
MAX_SAMPLES = 2**16  # of one observation over one tile: every pixel up to 655 ha at 10 m


_COUNTED = {
    "impossible": SceneClass.IMPOSSIBLE,
    "haze": SceneClass.HAZE,
    "shadow": SceneClass.SHADOW,
    "water_kept": SceneClass.FLAGGED_WATER,
}


@dataclass
class Tally:
    """What each scene gave to a composite. The field names are stored in its tags.

    ``clear_pixels`` and ``lost`` (why it could not be read) are by scene id. ``unread`` are the
    scenes that no pixel needed. ``screened`` counts the pixels of all observations that the masks
    call ``clear``, and those that each cloud and shadow test found.
    """

    clear_pixels: dict[str, int] = field(default_factory=dict)
    lost: dict[str, str] = field(default_factory=dict)
    unread: list[str] = field(default_factory=list)
    screened: dict[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Composite:
    """A season's median digital numbers as (bands, pixels), and each pixel's clear observations.

    It has the season's temporal layers only if it was made with the cloud and shadow tests.
    """

    numbers: NDArray[np.uint16]
    counts: NDArray[np.uint16]
    temporal: NDArray[np.uint16]
    tally: Tally


class Acquisition(NamedTuple):
    """The local date and the satellite of an observation."""

    date: date
    sensor: str
    platform: str


@dataclass
class DatedObservations:
    """A season's observations by date, as stored beside its composite.

    Each has every pixel's scene class and the ``levels`` of its time series, and ``samples``: the
    bands of one pixel in ``step`` x ``step``.
    """

    grid: GeoBox
    step: int
    scene_classes: dict[Acquisition, NDArray[np.uint8]] = field(default_factory=dict)
    levels: dict[Acquisition, NDArray[np.uint8]] = field(default_factory=dict)
    samples: dict[Acquisition, NDArray[np.uint16]] = field(default_factory=dict)

    @classmethod
    def over(cls, parts: Sequence[GeoBox]) -> "DatedObservations":
        """Start an empty record, with a step that keeps to about MAX_SAMPLES."""
        pixels = sum(map(pixel_count, parts))
        return cls(enclosing(parts), math.ceil(math.sqrt(pixels / MAX_SAMPLES)))

    def add(self, day: Acquisition, observation: Observation, parts: Sequence[GeoBox]) -> None:
        """Record an observation over some of the parts."""
        cells = sample_grid(self.grid, self.step)
        samples = self.samples.setdefault(
            day, np.full((len(BANDS), *cells.shape), MISSING, np.uint16)
        )
        levels, start = to_levels(observation.numbers, observation.seen), 0
        for part in parts:
            pixels = slice(start, start := start + pixel_count(part))
            shown = observation.scene_classes[pixels].reshape(part.shape)
            paste(self.scene_classes, day, shown, self.grid, part)
            paste(self.levels, day, levels[:, pixels].reshape(-1, *part.shape), self.grid, part)
            middles, own_cells = sampled_pixels(part, self.step)
            numbers = observation.numbers[:, pixels].reshape(-1, *part.shape)[:, *middles]
            is_hidden = without_unused_mark(shown[middles]) < SceneClass.LAND.byte
            samples[:, *grid_slices(cells, own_cells)] = numbers | is_hidden * np.uint16(MISSING)


def paste(
    images: dict[Key, NDArray[np.uint8]],
    key: Key,
    values: NDArray[np.uint8],
    grid: GeoBox,
    part: GeoBox,
) -> None:
    """Put the ``values`` of a part of a grid into one of some images, where it is still 0.

    Values that fill the grid become the image, without a copy.
    """
    if key in images:
        target = images[key][..., *grid_slices(grid, part)]
        target += values * (target == 0)
    elif part.shape == grid.shape:
        images[key] = values
    else:
        images[key] = np.zeros((*values.shape[:-2], *grid.shape), np.uint8)
        images[key][..., *grid_slices(grid, part)] = values


def compose(
    scenes: Sequence[Scene],
    parts: Sequence[GeoBox],
    recipe: Recipe,
    rasters: Rasters,
    pool: Executor,
    sizes: BlockSizes = BLOCK_SIZES,
) -> tuple[Composite, DatedObservations]:
    """Read a season's scenes over a tile's parts, and return their composite and observations."""
    groups = overpasses(scenes, epsg_of(parts[0]))
    pixel_bytes = _pixel_bytes(recipe.season)
    max_observations = sizes.stack_bytes // (pixel_bytes * sum(map(pixel_count, parts)))
    try:
        return _compose(
            groups, [SeasonReader(parts, recipe, rasters, pool, sizes)], max_observations
        )
    except TooManyObservations:
        strips = _strips(parts, sizes.stack_bytes // (pixel_bytes * len(groups)))
        readers = [SeasonReader([strip], recipe, rasters, pool, sizes) for strip in strips]
        return _compose(groups, readers, len(groups))


def stack_bytes(scenes: Sequence[Scene], parts: Sequence[GeoBox], recipe: Recipe) -> int:
    """Estimate the memory that `compose` needs for its observations."""
    count = len(overpasses(scenes, 0))
    count = count if recipe.all_views else min(count, 3 * FIRST_ROUND[recipe.season])
    needed = count * _pixel_bytes(recipe.season) * sum(map(pixel_count, parts))
    return min(needed, BLOCK_SIZES.stack_bytes) * 3 // 2  # with their levels, raw and encoded


def _pixel_bytes(season: str) -> int:
    return 2 * len(SEASON_BANDS[season]) + 2


def _strips(parts: Sequence[GeoBox], max_pixels: int) -> list[GeoBox]:
    strips = []
    for part in parts:
        rows = 1 << max(max_pixels // part.width, 1).bit_length() - 1
        for top in range(0, part.height, rows):
            strips.append(subgrid(part, top, 0, min(rows, part.height - top), part.width))
    return strips


def _compose(
    groups: Sequence[Overpass], readers: Sequence[SeasonReader], max_observations: int
) -> tuple[Composite, DatedObservations]:
    dated = DatedObservations.over([part for reader in readers for part in reader.parts])
    readings, pieces = [], []
    for reader in readers:
        found = reader.read_needed(groups, max_observations)
        pieces.append(_layers(found, reader, dated))
        for reading in found:
            reading.observation = reading.states = reading.credit = None
        readings += found
    layers = pieces[0] if len(pieces) == 1 else map(np.hstack, zip(*pieces, strict=True))
    numbers, counts, temporal = layers
    return Composite(numbers, counts, temporal, _tally(readings, dated)), dated


def _layers(
    readings: Sequence[OverpassReading], reader: SeasonReader, dated: DatedObservations
) -> list[NDArray[np.uint16]]:
    """Test the observations for cloud and shadow; return the median, count and temporal layers."""
    recipe, pixels = reader.recipe, sum(map(pixel_count, reader.parts))
    by_day = {
        _acquisition(reading.scenes[0]): reading.observation
        for reading in readings
        if reading.observation
    }
    observations = list(by_day.values())
    median = np.full((len(SEASON_BANDS[recipe.season]), pixels), MISSING, np.uint16)
    counts, temporal = np.zeros(pixels, np.uint16), np.empty((0, pixels), np.uint16)
    for block, numbers, classes in _stacked(observations, reader.sizes.stack_values):
        if recipe.runs_cloud_tests:
            apply_cloud_tests(numbers, classes)
            for observation, marked in zip(observations, classes, strict=True):
                observation.scene_classes[block] = marked
        median[:, block], counts[block] = masked_median(numbers, is_used(classes))
    if recipe.runs_cloud_tests:
        temporal = temporal_layers(observations, recipe.season, pixels)
        for day, observation in by_day.items():
            dated.add(day, observation, reader.parts)
    return [median, counts, temporal]


def _stacked(
    observations: Sequence[Observation], max_values: int
) -> Iterator[tuple[slice, NDArray, NDArray]]:
    """Yield copies of all observations' numbers and scene classes, a block of pixels at a time."""
    if not observations:
        return
    step = max_values // len(observations)
    for start in range(0, observations[0].scene_classes.size, step):
        block = slice(start, start + step)
        numbers = np.array([observation.numbers[:, block] for observation in observations])
        yield (
            block,
            numbers,
            np.array([observation.scene_classes[block] for observation in observations]),
        )


def _acquisition(scene: Scene) -> Acquisition:
    return Acquisition(scene.solar_day, scene.sensor, scene.platform)


def _tally(readings: Sequence[OverpassReading], dated: DatedObservations) -> Tally:
    clear: Counter[str] = Counter()
    lost, unread, tested = dict[str, str](), set[str](), Counter[str]()
    for reading in readings:
        clear.update(reading.clear_pixels)
        lost |= reading.lost
        unread.update(scene.id for scene in reading.scenes if reading.is_skipped)
    for classes in map(without_unused_mark, dated.scene_classes.values()):
        counts = {name: np.count_nonzero(classes == code.byte) for name, code in _COUNTED.items()}
        counts["clear"] = np.count_nonzero(classes) - counts["water_kept"]
        tested.update({name: int(count) for name, count in counts.items()})
    return Tally(dict(+clear), lost, sorted(unread - clear.keys() - lost.keys()), dict(tested))


def masked_median(
    numbers: NDArray[np.uint16], used: NDArray[np.bool_]
) -> tuple[NDArray[np.uint16], NDArray[np.uint16]]:
    """Return the median of each (band, pixel) over the ``used`` observations, and their count.

    ``numbers`` (observations, bands, pixels) is overwritten. Between two middle values the mean is
    rounded down. A pixel's unused observations become the highest and the lowest value in turn, so
    its median lies in the middle of all rows, where a sorting network of whole-array minima and
    maxima finds it.

    >>> numbers, used = np.uint16([[[10, 1]], [[30, 2]], [[99, 3]]]), [[1, 0], [1, 0], [0, 0]]
    >>> [result.tolist() for result in masked_median(numbers, np.array(used, bool))]
    [[[20, 65535]], [2, 0]]
    """
    counts = used.sum(axis=0, dtype=np.uint16)
    goes_low = np.full(used.shape[1], _ALL_BITS * (len(used) % 2), np.uint16)
    for observation, unused in zip(numbers, ~used * _ALL_BITS, strict=True):
        observation |= unused
        observation ^= unused & goes_low
        goes_low ^= unused
    lower, *upper = _middle(list(numbers))
    if upper:
        lower += (upper[0] - lower) >> 1 & (counts & 1) - np.uint16(1)
    return lower | (counts == 0) * _ALL_BITS, counts


def _middle(rows: list[NDArray]) -> list[NDArray]:
    """Return the lower middle of some rows, and the next one above it. The rows are overwritten."""
    scratch = np.empty_like(rows[0])
    for low, high, needs_low, needs_high in _sorting_network(len(rows)):
        first, second = rows[low], rows[high]
        if needs_low and needs_high:
            rows[low], scratch = np.minimum(first, second, out=scratch), first
        elif needs_low:
            np.minimum(first, second, out=first)
        if needs_high:
            np.maximum(first, second, out=second)
    return rows[(len(rows) - 1) // 2 :][:2]


@cache
def _sorting_network(count: int) -> list[tuple[int, int, bool, bool]]:
    """Return the comparisons that find the middle: two rows, and which results are needed.

    This is Batcher's merge exchange (Knuth, The Art of Computer Programming, vol. 3, 5.2.2 M),
    without what the middle does not depend on.
    """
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


def sample_grid(grid: GeoBox, step: int) -> GeoBox:
    """Return the cells of ``step`` x ``step`` pixels that a grid touches."""
    left, top = first_column(grid), first_row(grid)
    column, row = left // step, top // step
    width = (left + grid.width - 1) // step + 1 - column
    height = (top + grid.height - 1) // step + 1 - row
    return lattice_grid(epsg_of(grid), pixel_size_m(grid) * step, column, row, width, height)


def sampled_pixels(grid: GeoBox, step: int) -> tuple[tuple[slice, slice], GeoBox]:
    """Return the pixels of a grid that are the middle of their cell, and those cells.

    >>> middles, cells = sampled_pixels(lattice_grid(32637, 10, 2, 0, width=6, height=3), 3)
    >>> middles, first_column(cells), tuple(cells.shape)
    ((slice(1, None, 3), slice(2, None, 3)), 1, (1, 2))
    """
    row, column = first_row(grid), first_column(grid)
    top, left = (step // 2 - row) % step, (step // 2 - column) % step
    height, width = len(range(top, grid.height, step)), len(range(left, grid.width, step))
    column, row = (column + left) // step, (row + top) // step
    cells = lattice_grid(epsg_of(grid), pixel_size_m(grid) * step, column, row, width, height)
    return (slice(top, None, step), slice(left, None, step)), cells
