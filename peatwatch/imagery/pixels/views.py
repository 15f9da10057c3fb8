"""One scene as a view: scaled, masked and screened by physics before it meets another."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from peatwatch.imagery.bands import BANDS, BRIGHTEST, OFFSET, SCALE, SEASON_BANDS, to_code
from peatwatch.imagery.grid import Grid
from peatwatch.imagery.network.rasters import Rasters
from peatwatch.imagery.pixels import masks, plausibility
from peatwatch.imagery.pixels.scene_files import read_band
from peatwatch.imagery.pixels.spreading import Layer
from peatwatch.imagery.pixels.surfaces import (
    Codes,
    Flags,
    Surface,
    as_bands,
    is_used,
    is_veiled,
    is_water_under_flag,
    surfaces_of,
)
from peatwatch.imagery.scene import SENTINEL_2, Scene

# For each band: reflectance on Sentinel-2's scale = gain x Landsat's reflectance + bias.
Adjustment = Sequence[Sequence[float]]
States = NDArray[np.uint8]
_BLOCK_PIXELS = 2**17  # stays in the processor's cache
_FEWEST_OWN_PIXELS = 4000  # enough for the sample by which a whole view is judged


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
class View:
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


def read_view(
    scene: Scene, states: NDArray[np.uint8], parts: Sequence[Grid], recipe: Recipe, rasters: Rasters
) -> View | None:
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
    scene: Scene, layers: Sequence[Layer], states: States, recipe: Recipe, codes: Codes
) -> View | None:
    """The same as `_view` for a ninth of the work, if mask and bands share coarse pixels."""
    spreads = layers[0].spreads
    own_states = layers[0].narrowed(states)
    if own_states is None or any(layer.spreads != spreads for layer in layers):
        return None
    own_codes = np.empty((len(layers), own_states.size), np.uint16)
    view = _view(scene, [layer.values for layer in layers], own_states, recipe, own_codes)
    for own, row in zip(own_codes, codes, strict=True):
        Layer(own, spreads).pixels(out=row)
    return View(codes, Layer(view.surfaces, spreads).pixels())


def _view(
    scene: Scene, numbers: Iterable[NDArray], states: States, recipe: Recipe, codes: Codes
) -> View:
    """From each band's numbers as stored. Writes to ``codes``."""
    adjustment, stored = recipe.adjustments.get(instrument(scene)), plausibility.Stored()
    assert scene.offset is not None
    for band, values, row in zip(SEASON_BANDS[recipe.season], numbers, codes, strict=True):
        gain, bias = adjustment[BANDS.index(band)] if adjustment else (1, 0)
        _encode(values, gain * scene.scale, gain * scene.offset + bias, row)
        stored.add(values, row)
    if (gaps := stored.gaps) is not None:
        if recipe.has_screens and not scene.offset:
            lacking = np.flatnonzero(gaps & (states != masks.HIDDEN))
            gaps[plausibility.clipped_water(lacking, codes, states)] = False
        states = np.maximum(states, gaps.view(np.uint8) * np.uint8(masks.HIDDEN))
    if recipe.has_screens:
        return View(codes, _screened(scene, stored, codes, states))
    seen = states <= recipe.clearest_state
    if recipe.season == "snow":
        green, _, nir, swir1 = codes
        seen &= masks.looks_like_snow(green, nir, swir1) | (states == masks.SNOW)
    return View(codes, seen.view(np.uint8) * Surface.LAND.byte)


def _screened(
    scene: Scene, stored: plausibility.Stored, codes: Codes, states: States
) -> NDArray[np.uint8]:
    is_clear = states <= masks.CLEAR
    plausibility.check_whole(scene, stored, codes, states, is_clear)
    surfaces = np.empty(states.size, np.uint8)
    for start in range(0, states.size, _BLOCK_PIXELS):
        block = slice(start, start + _BLOCK_PIXELS)
        surfaces[block] = _surfaces(codes[:, block], states[block], is_clear[block])
    wrong = plausibility.impossible(stored, codes, states)
    surfaces[wrong] = is_clear[wrong] * Surface.IMPOSSIBLE.byte
    return surfaces


def _surfaces(codes: NDArray[np.uint16], states: NDArray, is_clear: Flags) -> NDArray[np.uint8]:
    bands = as_bands(codes)
    surfaces = surfaces_of(bands)
    surfaces *= is_clear.view(np.uint8)
    if (veiled := is_veiled(bands) & is_clear).any():
        surfaces[veiled] = Surface.HAZE
    if (flagged := ~is_clear & (states != masks.HIDDEN)).any():
        flagged &= is_water_under_flag(bands)
        surfaces += flagged.view(np.uint8) * Surface.FLAGGED_WATER.byte
    return surfaces


def _encode(numbers: NDArray, scale: float, offset: float, codes: NDArray[np.uint16]) -> None:
    shift = to_code(offset)
    if scale == SCALE and 0 <= shift <= BRIGHTEST - int(numbers.max()):
        np.add(numbers, np.uint16(shift), out=codes)
    else:
        _code_table(scale, offset).take(numbers, out=codes, mode="wrap")


@lru_cache(maxsize=64)
def _code_table(scale: float, offset: float) -> NDArray[np.uint16]:
    codes = np.rint((np.arange(65536) * scale + offset - OFFSET) / SCALE)
    return codes.clip(0, BRIGHTEST).astype(np.uint16)
