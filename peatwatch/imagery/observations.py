"""Read a season's observations: scaled, masked, and only as many as the pixels need.

A pixel takes every overpass of the first round that shows it, and later ones until it has enough.
The order follows from the catalogue alone, so a pixel's observations depend on neither its
neighbours, the workers nor a resume.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache, reduce
from itertools import chain, zip_longest

import numpy as np
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox

from peatwatch.imagery import masks
from peatwatch.imagery.bands import BANDS, BRIGHTEST, OFFSET, SCALE, SEASON_BANDS, to_digital_number
from peatwatch.imagery.grid import pixel_count
from peatwatch.imagery.loading import NativePixels, read_band, read_mask
from peatwatch.imagery.network.rasters import Rasters, Unreadable
from peatwatch.imagery.scene import LANDSAT, MASK, SENTINEL_2, Scene
from peatwatch.imagery.scene_classes import (
    UNUSED,
    DigitalNumbers,
    Flags,
    SceneClass,
    as_bands,
    is_glint,
    is_hazy,
    is_used,
    is_water_under_flag,
    scene_classes_of,
)

# For each band: reflectance on Sentinel-2's scale = gain x Landsat's reflectance + bias.
Adjustment = Sequence[Sequence[float]]
States = NDArray[np.uint8]
# One satellite's scenes of one day, the best first. Together they give one observation.
Overpass = list[Scene]

# The first round: overpasses that a pixel takes even if it has enough observations already.
FIRST_ROUND = {"summer": 7, "spring": 3, "autumn": 3, "snow": 3}
# Fewer than the first round: some pixel of a large site is always unlucky, and has all read for it.
ENOUGH_OBSERVATIONS = {"summer": 5, "spring": 1, "autumn": 1, "snow": 1}
_LANDSAT_PENALTY_PERCENT = 20  # its pixels are coarser
_LANDSAT_7_LOWERED = date(2022, 5, 1)  # since then it crossed ever earlier, under a lower sun
_NEGLIGIBLE_HA = 0.5
_MASKS_AT_ONCE = 3
# A clear observation earns a pixel this credit. A read that gives nothing, as on ground where snow
# never shows, earns 1: otherwise one such pixel would have every scene read.
_FULL_CREDIT = np.uint8(4)


@dataclass(frozen=True)
class BlockSizes:
    """How the work is cut up, for speed and memory.

    A tile whose observations exceed ``stack_bytes`` is worked in strips. ``pixels`` of one
    observation, and ``stack_values`` of all, stay in the CPU's cache. A coarse scene is worked at
    its own resolution from ``min_native_pixels``, which give `masks.check_scaling` a full sample.
    """

    stack_bytes: int = 336 * 2**20
    stack_values: int = 2**19
    pixels: int = 2**17
    min_native_pixels: int = 4000


BLOCK_SIZES = BlockSizes()


@dataclass(frozen=True)
class Recipe:
    """All that a composite depends on besides its scenes. ``adjustments`` is by `instrument`.

    The cloud and shadow tests are off only to repeat a run that was made without them.
    """

    season: str
    hidden_scl: tuple[int, ...]
    adjustments: Mapping[str, Adjustment] = field(default_factory=dict)
    all_views: bool = False
    with_cloud_tests: bool = True

    @property
    def runs_cloud_tests(self) -> bool:
        """Whether the cloud and shadow tests apply. They would take snow for haze."""
        return self.with_cloud_tests and self.season != "snow"

    @property
    def clearest_state(self) -> int:
        """The worst mask state in which the ground is expected to show."""
        return masks.SNOW if self.season == "snow" else masks.CLEAR

    @property
    def worst_state(self) -> int:
        """The worst mask state that is worth reading, since water may lie under it."""
        return masks.SHADOW if self.runs_cloud_tests else self.clearest_state


@dataclass(frozen=True)
class Observation:
    """One overpass over a tile: digital ``numbers`` as (bands, pixels), and ``scene_classes``.

    The numbers are on a composite's scale, and mean nothing where no ground shows.
    """

    numbers: NDArray[np.uint16]
    scene_classes: NDArray[np.uint8]

    @property
    def seen(self) -> Flags:
        """Where the observation counts in the composite."""
        return is_used(self.scene_classes)


@dataclass
class OverpassReading:
    """How far one overpass has been read, and what it gave.

    ``clear_pixels`` and ``lost`` (why it could not be read) are by scene id. ``credit`` is what it
    adds to each pixel's count. One that ``is_skipped`` might have added to it, but was not needed.
    """

    scenes: Overpass
    states: list[tuple[Scene, NDArray[np.uint8]]] | None = None
    is_read: bool = False
    observation: Observation | None = None
    credit: NDArray[np.uint8] | None = None
    clear_pixels: dict[str, int] = field(default_factory=dict)
    lost: dict[str, str] = field(default_factory=dict)
    is_skipped: bool = True

    @property
    def best_states(self) -> NDArray[np.uint8] | None:
        """Each pixel's best mask state over the scenes, or None without a mask."""
        return reduce(np.minimum, (mask for _, mask in self.states)) if self.states else None


class TooManyObservations(Exception):
    """A tile's observations would not fit in memory at once."""


@dataclass(frozen=True)
class SeasonReader:
    """Reads the overpasses of one season over some parts of a tile."""

    parts: Sequence[GeoBox]
    recipe: Recipe
    rasters: Rasters
    pool: Executor
    sizes: BlockSizes = BLOCK_SIZES

    def read_needed(
        self, in_time_order: Sequence[Overpass], max_observations: int
    ) -> list[OverpassReading]:
        """Read what the pixels need, and return a reading for each overpass, in the same order.

        An observation is marked UNUSED at the pixels that had enough without it.
        """
        readings = {overpass[0].id: OverpassReading(overpass) for overpass in in_time_order}
        if self.recipe.all_views:
            self._read_all(list(readings.values()), [], max_observations)
            return list(readings.values())
        ranked = in_order_of_choice(in_time_order, self.recipe.season)
        ordered = [readings[overpass[0].id] for overpass in ranked]
        while wanted := [reading for reading, _ in self._needed(ordered) if not reading.is_read]:
            self._read_all(wanted, ordered, max_observations)
        needs = {id(reading): needy for reading, needy in self._needed(ordered)}
        for reading in ordered:
            if reading.observation:
                is_surplus = ~needs.get(id(reading), np.zeros(1, bool))
                reading.observation.scene_classes[:] |= is_surplus * UNUSED
        return list(readings.values())

    def _needed(
        self, ordered: Sequence[OverpassReading]
    ) -> Iterator[tuple[OverpassReading, Flags]]:
        """Yield each overpass that some pixel needs, with the pixels that are short before it.

        An overpass not yet read is expected to give what its mask shows.
        """
        season = self.recipe.season
        enough, first_round = ENOUGH_OBSERVATIONS[season], FIRST_ROUND[season]
        credit = np.zeros(sum(map(pixel_count, self.parts)), np.uint8)
        for index, reading in enumerate(ordered):
            needy = credit < np.uint8(255 if index < first_round else enough * _FULL_CREDIT)
            if not needy.any():
                return
            if reading.states is None:
                batch = ordered[index : index + (_MASKS_AT_ONCE if index else first_round)]
                list(self.pool.map(self._read_masks, batch))
            if reading.credit is not None and (gain := reading.credit * needy.view(np.uint8)).any():
                yield reading, needy
                credit += gain

    def _read_all(
        self,
        wanted: list[OverpassReading],
        others: Sequence[OverpassReading],
        max_observations: int,
    ) -> None:
        in_memory = sum(reading.observation is not None for reading in others)
        if in_memory + len(wanted) > max_observations:
            raise TooManyObservations
        list(self.pool.map(self._read, wanted))

    def _read_masks(self, reading: OverpassReading) -> None:
        reading.states = []
        for scene in reading.scenes:
            try:
                states = read_mask(scene, self.parts, self.recipe.hidden_scl, self.rasters)
                reading.states.append((scene, states))
            except Unreadable as error:
                reading.lost[scene.id] = str(error)
        if not self.recipe.all_views and (best := reading.best_states) is not None:
            credit = self._credit(best, best <= self.recipe.clearest_state)
            reading.is_skipped = bool(credit.any())
            reading.credit = credit if reading.is_skipped else None

    def _credit(self, states: NDArray[np.uint8], earns_full: Flags) -> NDArray[np.uint8]:
        is_tried = (states <= self.recipe.worst_state).view(np.uint8)
        return np.maximum(is_tried, earns_full.view(np.uint8) * _FULL_CREDIT)

    def _read(self, reading: OverpassReading) -> None:
        """Read an overpass, taking each pixel from the first of its scenes that shows it."""
        if reading.states is None:
            self._read_masks(reading)
        for scene, states in reading.states or ():
            if reading.observation:
                states = np.maximum(states, reading.observation.seen * np.uint8(masks.HIDDEN))
            try:
                observation = read_observation(
                    scene, states, self.parts, self.recipe, self.rasters, self.sizes
                )
            except Unreadable as error:
                reading.lost[scene.id] = str(error)
                continue
            if observation:
                reading.clear_pixels[scene.id] = int(np.count_nonzero(observation.seen))
                reading.observation = _merged(reading.observation, observation)
        best = None if self.recipe.all_views else reading.best_states
        reading.credit, reading.states, reading.is_read, reading.is_skipped = None, [], True, False
        if reading.observation and best is not None:
            is_measured = reading.observation.scene_classes >= SceneClass.HAZE.byte
            reading.credit = self._credit(best, is_measured)


def _merged(first: Observation | None, second: Observation) -> Observation:
    if first is None:
        return second
    is_better = second.scene_classes > first.scene_classes
    np.copyto(first.numbers, second.numbers, where=is_better)
    np.copyto(first.scene_classes, second.scene_classes, where=is_better)
    return first


def read_observation(
    scene: Scene,
    states: States,
    parts: Sequence[GeoBox],
    recipe: Recipe,
    rasters: Rasters,
    sizes: BlockSizes = BLOCK_SIZES,
) -> Observation | None:
    """Read, scale and mask a scene. Read nothing, and return None, if ``states`` hide it all."""
    if states.min() > recipe.worst_state:
        return None
    bands = SEASON_BANDS[recipe.season]
    numbers = np.empty((len(bands), states.size), np.uint16)
    unread = (read_band(scene, band, parts, rasters) for band in bands)
    layers = [next(unread)]
    if sizes.min_native_pixels <= layers[0].values.size < states.size / 2:
        layers += unread
        if observation := observe_natively(scene, layers, states, recipe, numbers, sizes):
            return observation
    raw = (layer.pixels() for layer in chain(layers, unread))
    return observe(scene, raw, states, recipe, numbers, sizes)


def observe(
    scene: Scene,
    raw: Iterable[NDArray],
    states: States,
    recipe: Recipe,
    numbers: DigitalNumbers,
    sizes: BlockSizes = BLOCK_SIZES,
) -> Observation:
    """Scale each band's ``raw`` numbers into ``numbers``, and give each pixel a scene class."""
    adjustment, summary = recipe.adjustments.get(instrument(scene)), masks.BandSummary()
    assert scene.offset is not None
    for band, values, row in zip(SEASON_BANDS[recipe.season], raw, numbers, strict=True):
        gain, bias = adjustment[BANDS.index(band)] if adjustment else (1, 0)
        rescale(values, gain * scene.scale, gain * scene.offset + bias, row)
        summary.add(values, row)
    if (gaps := summary.gaps) is not None:
        if recipe.runs_cloud_tests and not scene.offset:
            lacking = np.flatnonzero(gaps & (states != masks.HIDDEN))
            gaps[masks.clipped_water(lacking, numbers, states)] = False
        states = np.maximum(states, gaps.view(np.uint8) * np.uint8(masks.HIDDEN))
    if recipe.runs_cloud_tests:
        return Observation(numbers, _checked_classes(scene, summary, numbers, states, sizes.pixels))
    seen = states <= recipe.clearest_state
    if recipe.season == "snow":
        green, _, nir, swir1 = numbers
        seen &= masks.looks_like_snow(green, nir, swir1) | (states == masks.SNOW)
    return Observation(numbers, seen.view(np.uint8) * SceneClass.LAND.byte)


def observe_natively(
    scene: Scene,
    layers: Sequence[NativePixels],
    states: States,
    recipe: Recipe,
    numbers: DigitalNumbers,
    sizes: BlockSizes = BLOCK_SIZES,
) -> Observation | None:
    """Do what `observe` does on the scene's own pixels, a ninth of the work for Landsat.

    Return None unless the mask and all bands share those pixels.
    """
    resamplings = layers[0].resamplings
    native_states = layers[0].downsampled(states)
    if native_states is None or any(layer.resamplings != resamplings for layer in layers):
        return None
    native_numbers = np.empty((len(layers), native_states.size), np.uint16)
    raw = [layer.values for layer in layers]
    native = observe(scene, raw, native_states, recipe, native_numbers, sizes)
    for band, row in zip(native_numbers, numbers, strict=True):
        NativePixels(band, resamplings).pixels(out=row)
    return Observation(numbers, NativePixels(native.scene_classes, resamplings).pixels())


def _checked_classes(
    scene: Scene,
    summary: masks.BandSummary,
    numbers: DigitalNumbers,
    states: States,
    block_pixels: int,
) -> NDArray[np.uint8]:
    is_clear = states <= masks.CLEAR
    masks.check_scaling(scene, summary, numbers, states, is_clear)
    classes = np.empty(states.size, np.uint8)
    for start in range(0, states.size, block_pixels):
        block = slice(start, start + block_pixels)
        classes[block] = _scene_classes(numbers[:, block], states[block], is_clear[block])
    wrong = masks.impossible(summary, numbers, states)
    classes[wrong] = is_clear[wrong] * SceneClass.IMPOSSIBLE.byte
    return classes


def _scene_classes(
    numbers: NDArray[np.uint16], states: NDArray, is_clear: Flags
) -> NDArray[np.uint8]:
    bands = as_bands(numbers)
    classes = scene_classes_of(bands)
    classes *= is_clear.view(np.uint8)
    if (hazy := (is_hazy(bands) | is_glint(bands)) & is_clear).any():
        classes[hazy] = SceneClass.HAZE
    if (flagged := ~is_clear & (states != masks.HIDDEN)).any():
        flagged &= is_water_under_flag(bands)
        classes += flagged.view(np.uint8) * SceneClass.FLAGGED_WATER.byte
    return classes


def rescale(raw: NDArray, scale: float, offset: float, numbers: NDArray[np.uint16]) -> None:
    """Write a product's ``raw`` digital numbers into ``numbers``, on a composite's scale."""
    shift = to_digital_number(offset)
    if scale == SCALE and 0 <= shift <= BRIGHTEST - int(raw.max()):
        np.add(raw, np.uint16(shift), out=numbers)
    else:
        _rescaling_table(scale, offset).take(raw, out=numbers, mode="wrap")


@lru_cache(maxsize=64)
def _rescaling_table(scale: float, offset: float) -> NDArray[np.uint16]:
    numbers = np.rint((np.arange(65536) * scale + offset - OFFSET) / SCALE)
    return numbers.clip(0, BRIGHTEST).astype(np.uint16)


def instrument(scene: Scene) -> str:
    """Return the instrument whose bands a scene has. HLS counts as Sentinel-2's MSI."""
    if scene.sensor == SENTINEL_2 or scene.is_harmonised:
        return "MSI"
    return "TM/ETM+" if scene.platform in ("landsat-5", "landsat-7") else "OLI"


def overpasses(scenes: Sequence[Scene], epsg: int) -> list[Overpass]:
    """Group scenes into overpasses, in the order of time. Those in zone ``epsg`` are preferred."""

    def preference(scene: Scene) -> tuple[bool, bool, tuple[str, ...], str]:
        is_native = bool(scene.origin and scene.origin[0] == epsg)
        return MASK in scene.assets, is_native, scene.rank, scene.id

    groups: dict[tuple[date, str], Overpass] = defaultdict(list)
    for scene in sorted(scenes, key=preference, reverse=True):
        groups[scene.solar_day, scene.platform].append(scene)
    return [groups[key] for key in sorted(groups)]


def in_order_of_choice(in_time_order: Sequence[Overpass], season: str) -> list[Overpass]:
    """Sort overpasses into the order in which they are read.

    The season is cut into as many time bins as its first round has overpasses. The clearest
    overpass of each bin comes first, then the second of each, and so on. Landsat never comes before
    Sentinel-2 of the same day, and Landsat 7 in its lower orbit comes after all others.
    """
    count, first = FIRST_ROUND[season], in_time_order[0][0].solar_day
    bin_days = ((in_time_order[-1][0].solar_day - first).days + 1) / count
    sentinel = (each for each in in_time_order if each[0].sensor == SENTINEL_2)
    sentinel_ranks = {each[0].solar_day: _cloud_rank(each) for each in sentinel}
    bins: list[list[tuple[bool, float, float, bool, int]]] = [[] for _ in range(count)]
    for index, overpass in enumerate(in_time_order):
        day, is_landsat = overpass[0].solar_day, overpass[0].sensor == LANDSAT
        position = ((day - first).days + 0.5) / bin_days
        rank = max(_cloud_rank(overpass), sentinel_ranks.get(day, 0) if is_landsat else 0)
        entry = _is_lowered(overpass), rank, abs(position % 1 - 0.5), is_landsat, index
        bins[int(position)].append(entry)
    rounds = zip_longest(*(sorted(bins[number]) for number in _middle_first(count)))
    ordered = [in_time_order[entry[-1]] for entries in rounds for entry in entries if entry]
    return sorted(ordered, key=_is_lowered)


def _is_lowered(overpass: Overpass) -> bool:
    return overpass[0].solar_day >= _LANDSAT_7_LOWERED and overpass[0].platform == "landsat-7"


def _cloud_rank(overpass: Overpass) -> float:
    penalty = _LANDSAT_PENALTY_PERCENT * (overpass[0].sensor == LANDSAT)
    return (100 * _cloud_share(overpass) + penalty) // 10


def _cloud_share(overpass: Overpass) -> float:
    return min(scene.cloud_percent or 0 for scene in overpass) / 100


def _middle_first(count: int) -> list[int]:
    """Count from the middle outwards, so that any first few lie evenly about it.

    >>> _middle_first(7)
    [3, 2, 4, 1, 5, 0, 6]
    """
    return sorted(range(count), key=lambda number: abs(2 * number - count + 1))


def expected_overpasses(
    in_time_order: Sequence[Overpass], season: str, area_ha: float
) -> list[Overpass]:
    """Return the overpasses that a run will probably read, judged by their cloud cover.

    It stops once hardly any ground is likely to lack observations.
    """
    ordered = in_order_of_choice(in_time_order, season)
    # The chances that a pixel has no observation, one, and so on, short of enough.
    chances = np.eye(ENOUGH_OBSERVATIONS[season])[0]
    for count, overpass in enumerate(ordered, 1):
        cloud = _cloud_share(overpass)
        chances = np.convolve(chances, [cloud, 1 - cloud])[:-1]
        if count >= FIRST_ROUND[season] and area_ha * chances.sum() < _NEGLIGIBLE_HA:
            return ordered[:count]
    return ordered
