"""Read a season's observations: scaled, masked, and only as many as pixels need.

A pixel takes each of the first round that shows it, and later ones until it has enough. The order
follows from the catalogue alone, so its views depend on neither neighbours, workers nor a resume.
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
    is_hazy,
    is_used,
    is_water_under_flag,
    scene_classes_of,
)

# For each band: reflectance on Sentinel-2's scale = gain x Landsat's reflectance + bias.
Adjustment = Sequence[Sequence[float]]
States = NDArray[np.uint8]
_BLOCK_PIXELS = 2**17  # stays in the processor's cache
_FEWEST_OWN_PIXELS = 4000  # enough for the sample by which a whole view is judged
FIRST_ROUND = {"summer": 7, "spring": 3, "autumn": 3, "snow": 3}
# Fewer than the first round: some pixel of a large site is always unlucky, and has all read for it.
ENOUGH_OBSERVATIONS = {"summer": 5, "spring": 1, "autumn": 1, "snow": 1}
_LANDSAT_HANDICAP_PERCENT = 20  # its pixels are coarser
_NEGLIGIBLE_HA = 0.5
_MASKS_AT_ONCE = 3


@dataclass(frozen=True)
class Recipe:
    """All that a composite depends on besides its scenes. ``adjustments`` is by `instrument`.

    Only the repeat of a run that was made without screens has ``is_screened`` off.
    """

    season: str
    hidden_scl: tuple[int, ...]
    adjustments: Mapping[str, Adjustment] = field(default_factory=dict)
    all_views: bool = False
    is_screened: bool = True

    @property
    def has_screens(self) -> bool:
        return self.is_screened and self.season != "snow"

    @property
    def clearest_state(self) -> int:
        """The worst state of a mask that promises a view of the ground."""
        return masks.SNOW if self.season == "snow" else masks.CLEAR

    @property
    def worst_state(self) -> int:
        """The worst state that is worth a look, since water may lie under it."""
        return masks.SHADOW if self.has_screens else self.clearest_state


@dataclass(frozen=True)
class Observation:
    """``codes`` is (bands, pixels), and means nothing where ``surfaces`` shows no ground."""

    codes: NDArray[np.uint16]
    surfaces: NDArray[np.uint8]

    @property
    def seen(self) -> Flags:
        return is_used(self.surfaces)


def instrument(scene: Scene) -> str:
    if scene.sensor == SENTINEL_2 or scene.is_harmonised:
        return "MSI"
    return "TM/ETM+" if scene.platform in ("landsat-5", "landsat-7") else "OLI"


def read_observation(
    scene: Scene,
    states: NDArray[np.uint8],
    parts: Sequence[GeoBox],
    recipe: Recipe,
    rasters: Rasters,
) -> Observation | None:
    """The view under a mask's ``states``; None, at no cost, if that hides everything."""
    if states.min() > recipe.worst_state:
        return None
    bands = SEASON_BANDS[recipe.season]
    codes = rasters.spares.take(len(bands), states.size)
    unread = (read_band(scene, band, parts, rasters) for band in bands)
    layers = [next(unread)]
    if _FEWEST_OWN_PIXELS <= layers[0].values.size < states.size / 2:
        layers += unread
        if view := _view_on_own_pixels(scene, layers, states, recipe, codes):
            return view
    return _view(scene, (layer.pixels() for layer in chain(layers, unread)), states, recipe, codes)


def _view_on_own_pixels(
    scene: Scene,
    layers: Sequence[NativePixels],
    states: States,
    recipe: Recipe,
    codes: DigitalNumbers,
) -> Observation | None:
    """The same as `_view` for a ninth of the work, if mask and bands share coarse pixels."""
    spreads = layers[0].spreads
    own_states = layers[0].narrowed(states)
    if own_states is None or any(layer.spreads != spreads for layer in layers):
        return None
    own_codes = np.empty((len(layers), own_states.size), np.uint16)
    view = _view(scene, [layer.values for layer in layers], own_states, recipe, own_codes)
    for own, row in zip(own_codes, codes, strict=True):
        NativePixels(own, spreads).pixels(out=row)
    return Observation(codes, NativePixels(view.surfaces, spreads).pixels())


def _view(
    scene: Scene, numbers: Iterable[NDArray], states: States, recipe: Recipe, codes: DigitalNumbers
) -> Observation:
    """From each band's numbers as stored. Writes to ``codes``."""
    adjustment, stored = recipe.adjustments.get(instrument(scene)), masks.Stored()
    assert scene.offset is not None
    for band, values, row in zip(SEASON_BANDS[recipe.season], numbers, codes, strict=True):
        gain, bias = adjustment[BANDS.index(band)] if adjustment else (1, 0)
        _encode(values, gain * scene.scale, gain * scene.offset + bias, row)
        stored.add(values, row)
    if (gaps := stored.gaps) is not None:
        if recipe.has_screens and not scene.offset:
            lacking = np.flatnonzero(gaps & (states != masks.HIDDEN))
            gaps[masks.clipped_water(lacking, codes, states)] = False
        states = np.maximum(states, gaps.view(np.uint8) * np.uint8(masks.HIDDEN))
    if recipe.has_screens:
        return Observation(codes, _screened(scene, stored, codes, states))
    seen = states <= recipe.clearest_state
    if recipe.season == "snow":
        green, _, nir, swir1 = codes
        seen &= masks.looks_like_snow(green, nir, swir1) | (states == masks.SNOW)
    return Observation(codes, seen.view(np.uint8) * SceneClass.LAND.byte)


def _screened(
    scene: Scene, stored: masks.Stored, codes: DigitalNumbers, states: States
) -> NDArray[np.uint8]:
    is_clear = states <= masks.CLEAR
    masks.check_whole(scene, stored, codes, states, is_clear)
    surfaces = np.empty(states.size, np.uint8)
    for start in range(0, states.size, _BLOCK_PIXELS):
        block = slice(start, start + _BLOCK_PIXELS)
        surfaces[block] = _surfaces(codes[:, block], states[block], is_clear[block])
    wrong = masks.impossible(stored, codes, states)
    surfaces[wrong] = is_clear[wrong] * SceneClass.IMPOSSIBLE.byte
    return surfaces


def _surfaces(codes: NDArray[np.uint16], states: NDArray, is_clear: Flags) -> NDArray[np.uint8]:
    bands = as_bands(codes)
    surfaces = scene_classes_of(bands)
    surfaces *= is_clear.view(np.uint8)
    if (veiled := is_hazy(bands) & is_clear).any():
        surfaces[veiled] = SceneClass.HAZE
    if (flagged := ~is_clear & (states != masks.HIDDEN)).any():
        flagged &= is_water_under_flag(bands)
        surfaces += flagged.view(np.uint8) * SceneClass.FLAGGED_WATER.byte
    return surfaces


def _encode(numbers: NDArray, scale: float, offset: float, codes: NDArray[np.uint16]) -> None:
    shift = to_digital_number(offset)
    if scale == SCALE and 0 <= shift <= BRIGHTEST - int(numbers.max()):
        np.add(numbers, np.uint16(shift), out=codes)
    else:
        _code_table(scale, offset).take(numbers, out=codes, mode="wrap")


@lru_cache(maxsize=64)
def _code_table(scale: float, offset: float) -> NDArray[np.uint16]:
    codes = np.rint((np.arange(65536) * scale + offset - OFFSET) / SCALE)
    return codes.clip(0, BRIGHTEST).astype(np.uint16)


# One satellite's scenes of one day, which together count as one view; the best first.
Overpass = list[Scene]


def overpasses(scenes: Sequence[Scene], epsg: int) -> list[Overpass]:
    """In the order of time."""

    def preference(scene: Scene) -> tuple[bool, bool, tuple[str, ...], str]:
        is_native = bool(scene.origin and scene.origin[0] == epsg)
        return MASK in scene.assets, is_native, scene.rank, scene.id

    groups: dict[tuple[date, str], Overpass] = defaultdict(list)
    for scene in sorted(scenes, key=preference, reverse=True):
        groups[scene.solar_day, scene.platform].append(scene)
    return [groups[key] for key in sorted(groups)]


def in_order_of_choice(dated: Sequence[Overpass], season: str) -> list[Overpass]:
    """Cut the season into as many spells as its first round has. The clearest overpass of each
    spell comes first, then the second of each, and so on."""
    count, first = FIRST_ROUND[season], dated[0][0].solar_day
    spell_days = ((dated[-1][0].solar_day - first).days + 1) / count
    spells: list[list[tuple[float, float, int]]] = [[] for _ in range(count)]
    for index, overpass in enumerate(dated):
        place = ((overpass[0].solar_day - first).days + 0.5) / spell_days
        spells[int(place)].append((_doubt(overpass), abs(place % 1 - 0.5), index))
    rounds = zip_longest(*(sorted(spells[number]) for number in _spread(count)))
    return [dated[entry[-1]] for entries in rounds for entry in entries if entry]


def _doubt(overpass: Overpass) -> float:
    handicap = _LANDSAT_HANDICAP_PERCENT * (overpass[0].sensor == LANDSAT)
    return (100 * _cloud_share(overpass) + handicap) // 10


def _cloud_share(overpass: Overpass) -> float:
    return min(scene.cloud_percent or 0 for scene in overpass) / 100


def _spread(count: int) -> list[int]:
    """From the middle outwards, so that any first few lie evenly about it.

    >>> _spread(7)
    [3, 2, 4, 1, 5, 0, 6]
    """
    return sorted(range(count), key=lambda number: abs(2 * number - count + 1))


def expected_overpasses(dated: Sequence[Overpass], season: str, area_ha: float) -> list[Overpass]:
    """Those that a run will probably read: until hardly any ground is likely to lack views."""
    ordered = in_order_of_choice(dated, season)
    # The chances that a pixel has no view, one view, and so on, short of enough.
    chances = np.eye(ENOUGH_OBSERVATIONS[season])[0]
    for count, overpass in enumerate(ordered, 1):
        cloud = _cloud_share(overpass)
        chances = np.convolve(chances, [cloud, 1 - cloud])[:-1]
        if count >= FIRST_ROUND[season] and area_ha * chances.sum() < _NEGLIGIBLE_HA:
            return ordered[:count]
    return ordered


# A look that gives nothing, as at ground where snow never shows, counts a quarter of a view.
# Without that, one such pixel would have every scene read.
_LOOKS_PER_VIEW = np.uint8(4)


@dataclass
class OverpassReading:
    """One overpass. By scene id: how many clear pixels it gave, or why it could not be read.

    ``looks`` is what it adds to each pixel's count. One that ``is_passed_over`` might have added.
    """

    scenes: Overpass
    states: list[tuple[Scene, NDArray[np.uint8]]] | None = None
    is_read: bool = False
    view: Observation | None = None
    looks: NDArray[np.uint8] | None = None
    clear_pixels: dict[str, int] = field(default_factory=dict)
    lost: dict[str, str] = field(default_factory=dict)
    is_passed_over: bool = True

    @property
    def best_states(self) -> NDArray[np.uint8] | None:
        return reduce(np.minimum, (mask for _, mask in self.states)) if self.states else None


class TooManyObservations(Exception):
    """They would not fit in memory at once."""


@dataclass(frozen=True)
class Gatherer:
    parts: Sequence[GeoBox]
    recipe: Recipe
    rasters: Rasters
    pool: Executor

    def gather(self, dated: Sequence[Overpass], most_views: int) -> list[OverpassReading]:
        """A visit for each overpass, in the same order. Pixels with enough views get SPARE."""
        visits = {overpass[0].id: OverpassReading(overpass) for overpass in dated}
        if self.recipe.all_views:
            self._read_all(list(visits.values()), [], most_views)
            return list(visits.values())
        ordered = [visits[each[0].id] for each in in_order_of_choice(dated, self.recipe.season)]
        while wanted := [visit for visit, _ in self._needed(ordered) if not visit.is_read]:
            self._read_all(wanted, ordered, most_views)
        needs = {id(visit): needy for visit, needy in self._needed(ordered)}
        for visit in ordered:
            if visit.view:
                is_spare = ~needs.get(id(visit), np.zeros(1, bool))
                np.bitwise_or(visit.view.surfaces, is_spare * UNUSED, out=visit.view.surfaces)
        return list(visits.values())

    def _needed(
        self, ordered: Sequence[OverpassReading]
    ) -> Iterator[tuple[OverpassReading, Flags]]:
        """Each visit that some pixel needs, with the pixels that lack views before it.

        An overpass not yet read is expected to give what its mask promises.
        """
        enough, first_round = (
            ENOUGH_OBSERVATIONS[self.recipe.season],
            FIRST_ROUND[self.recipe.season],
        )
        looks = np.zeros(sum(pixel_count(part) for part in self.parts), np.uint8)
        for index, visit in enumerate(ordered):
            needy = looks < np.uint8(255 if index < first_round else enough * _LOOKS_PER_VIEW)
            if not needy.any():
                return
            if visit.states is None:
                batch = ordered[index : index + (_MASKS_AT_ONCE if index else first_round)]
                list(self.pool.map(self._read_masks, batch))
            if visit.looks is not None and (gain := visit.looks * needy.view(np.uint8)).any():
                yield visit, needy
                looks += gain

    def _read_all(
        self, wanted: list[OverpassReading], others: Sequence[OverpassReading], most_views: int
    ) -> None:
        if len(wanted) + sum(visit.view is not None for visit in others) > most_views:
            raise TooManyObservations
        list(self.pool.map(self._read, wanted))

    def _read_masks(self, visit: OverpassReading) -> None:
        visit.states = []
        for scene in visit.scenes:
            try:
                states = read_mask(scene, self.parts, self.recipe.hidden_scl, self.rasters)
                visit.states.append((scene, states))
            except Unreadable as error:
                visit.lost[scene.id] = str(error)
        if not self.recipe.all_views and (best := visit.best_states) is not None:
            looks = self._looks(best, best <= self.recipe.clearest_state)
            visit.is_passed_over = bool(looks.any())
            visit.looks = looks if visit.is_passed_over else None

    def _looks(self, states: NDArray[np.uint8], counts_whole: Flags) -> NDArray[np.uint8]:
        is_looked_at = (states <= self.recipe.worst_state).view(np.uint8)
        return np.maximum(is_looked_at, counts_whole.view(np.uint8) * _LOOKS_PER_VIEW)

    def _read(self, visit: OverpassReading) -> None:
        """Each pixel from the first of its scenes that sees it."""
        if visit.states is None:
            self._read_masks(visit)
        for scene, states in visit.states or ():
            if visit.view:
                states = np.maximum(states, visit.view.seen * np.uint8(masks.HIDDEN))
            try:
                view = read_observation(scene, states, self.parts, self.recipe, self.rasters)
            except Unreadable as error:
                visit.lost[scene.id] = str(error)
                continue
            if view:
                visit.clear_pixels[scene.id] = int(np.count_nonzero(view.seen))
                visit.view = _merged(visit.view, view) if visit.view else view
        best = None if self.recipe.all_views else visit.best_states
        visit.looks, visit.states, visit.is_read, visit.is_passed_over = None, [], True, False
        if visit.view and best is not None:
            visit.looks = self._looks(best, visit.view.surfaces >= SceneClass.HAZE.byte)


def _merged(first: Observation, second: Observation) -> Observation:
    is_better = second.surfaces > first.surfaces
    np.copyto(first.codes, second.codes, where=is_better)
    np.copyto(first.surfaces, second.surfaces, where=is_better)
    return first
