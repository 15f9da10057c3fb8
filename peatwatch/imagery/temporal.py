"""Temporal metrics: what a pixel's observations show beyond their median.

A burn is a scar on two successive views, on ground that the view before showed green: NBR fell
from over 0.27 to under 0.06. On dry peat and dead grass, whose NBR is low already, the scar must
be grey.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from peatwatch.imagery.bands import MISSING, SCALE, to_digital_number, to_reflectance
from peatwatch.imagery.observations import Observation
from peatwatch.imagery.scene_classes import UNUSED, Flags, SceneClass, as_bands, is_used

# The layers that follow the bands and the count of views in a composite.
EXTRAS = {
    "spring": ("water_views",),
    "summer": ("water_views", "ndvi_fall", "burnt"),
    "autumn": ("water_views",),
    "snow": (),
}
_BLOCK_PIXELS = 2**16


@dataclass(frozen=True)
class Burn:
    """Pixels that burnt, each with the numbers of the last view before and the first after."""

    pixels: NDArray[np.intp]
    before: NDArray[np.int16]
    after: NDArray[np.int16]


def shows_scar(surfaces: NDArray[np.uint8]) -> Flags:
    return (surfaces == SceneClass.SCAR.byte) | (surfaces == SceneClass.CHAR.byte)


def count_scars(series: Sequence[NDArray[np.uint8]]) -> NDArray[np.uint16]:
    counts = np.zeros(series[0].shape, np.uint16)
    for surfaces in series:
        counts += shows_scar(surfaces)
    return counts


def find_burns(series: Sequence[NDArray[np.uint8]]) -> Iterator[Burn]:
    """``series`` has each view's surfaces as a flat array, in the order of time.

    >>> green, cloud, scar = SceneClass.GREEN, SceneClass.HIDDEN, SceneClass.SCAR
    >>> series = np.uint8([[green, green], [cloud, scar], [scar, green], [scar, scar]])
    >>> [(b.pixels.item(), b.before.item(), b.after.item()) for b in find_burns(series)]
    [(0, 0, 2)]
    """
    pixels = np.flatnonzero(count_scars(series) >= 2)
    fuel_view, scar_view, scars = np.zeros((3, pixels.size), np.int16)
    fuel = np.zeros(pixels.size, np.uint8)  # the last surface that was no scar
    is_grey = np.zeros(pixels.size, bool)
    for number, surfaces in enumerate(each[pixels] for each in series):
        is_scar = shows_scar(surfaces)
        scar_view[is_scar & (scars == 0)] = number
        scars += is_scar
        is_grey |= surfaces == SceneClass.CHAR.byte
        could_burn = (fuel == SceneClass.GREEN.byte) | ((fuel == SceneClass.DRY.byte) & is_grey)
        if (burnt := could_burn & (scars >= 2)).any():
            yield Burn(pixels[burnt], fuel_view[burnt], scar_view[burnt])
            fuel[burnt] = SceneClass.SCAR
        is_other = is_used(surfaces) & ~is_scar
        fuel[is_other], fuel_view[is_other] = surfaces[is_other], number
        scars[is_other], is_grey[is_other] = 0, False


def extras_of(views: Sequence[Observation], season: str, pixels: int) -> NDArray[np.uint16]:
    """The season's EXTRAS as (layers, pixels), from its screened views in the order of time."""
    makers: dict[str, Callable[[Sequence[Observation], int], NDArray]] = {
        "water_views": _water_views,
        "ndvi_fall": _ndvi_fall,
        "burnt": _burnt,
    }
    extras = np.empty((len(EXTRAS[season]), pixels), np.uint16)
    for layer, name in zip(extras, EXTRAS[season], strict=True):
        layer[:] = makers[name](views, pixels)
    return extras


def _water_views(views: Sequence[Observation], pixels: int) -> NDArray[np.uint16]:
    counts = np.zeros(pixels, np.uint16)
    for view in views:
        counts += ((view.surfaces >= SceneClass.WATER.byte) & (view.surfaces < UNUSED)).view(
            np.uint8
        )
    return counts


def _ndvi_fall(views: Sequence[Observation], pixels: int) -> NDArray[np.uint16]:
    """As a reflectance code, in steps of 0.01; MISSING with fewer than two views."""
    codes = np.empty(pixels, np.uint16)
    for start in range(0, pixels, _BLOCK_PIXELS):
        block = slice(start, start + _BLOCK_PIXELS)
        fall, last = np.zeros((2, len(codes[block])), np.int16)
        count = np.zeros(len(fall), np.uint16)
        for view in views:
            used = is_used(view.surfaces[block])
            red, nir = as_bands(view.codes[2:4, block]).clip(np.int16(1), np.int16(16_000))
            level = (nir * np.float32(200) / (nir + red)).astype(np.int16)  # 100 (NDVI + 1)
            change = (level - last) * used
            np.maximum(fall, -change, out=fall)
            last += change
            count += used
        codes[block] = fall.clip(0, 180) * round(0.01 / SCALE) + to_digital_number(0)
        codes[block] |= (count < 2) * np.uint16(MISSING)
    return codes


def _burnt(views: Sequence[Observation], pixels: int) -> NDArray[np.bool_]:
    """Where a burn within the season shows on enough of its views to sway the median."""
    series, burnt = [view.surfaces for view in views], np.zeros(pixels, bool)
    for burn in find_burns(series) if series else ():
        own = [surfaces[burn.pixels] for surfaces in series]
        burnt[burn.pixels] = 3 * count_scars(own) >= is_used(np.stack(own)).sum(axis=0)
    return burnt


def temporal_metrics(
    extras: Mapping[str, NDArray], views: Mapping[str, NDArray]
) -> NDArray[np.float32]:
    """The rows of COURSE, from some growing seasons' EXTRAS and counts of views, summer's too."""
    fall = to_reflectance(extras["summer"][EXTRAS["summer"].index("ndvi_fall")])
    water = sum(layers[0].astype(np.float32) for layers in extras.values())
    with np.errstate(invalid="ignore"):
        return np.stack([water / sum(views[season] for season in extras), fall])
