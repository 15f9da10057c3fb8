"""Temporal metrics: what a pixel's observations show beyond their median.

A burn is a scar on two successive observations, on ground that the one before showed green: NBR
fell from over 0.27 to under 0.06. On dry peat and dead grass, whose NBR is low already, the scar
must be grey.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from peatwatch.imagery.bands import MISSING, SCALE, to_digital_number, to_reflectance
from peatwatch.imagery.observations import Observation
from peatwatch.imagery.scene_classes import UNUSED, Flags, SceneClass, as_bands, is_used

# The layers that follow the bands and the count of observations in a composite.
TEMPORAL_LAYERS = {
    "spring": ("water_views",),
    "summer": ("water_views", "ndvi_fall", "burnt"),
    "autumn": ("water_views",),
    "snow": (),
}
_BLOCK_PIXELS = 2**16


@dataclass(frozen=True)
class Burn:
    """Pixels that burnt, each with the index of the last observation before and the first after."""

    pixels: NDArray[np.intp]
    before: NDArray[np.int16]
    after: NDArray[np.int16]


def temporal_layers(
    observations: Sequence[Observation], season: str, pixels: int
) -> NDArray[np.uint16]:
    """Return a season's temporal layers as (layers, pixels).

    The observations have been through the cloud and shadow tests, and are in the order of time.
    """
    metrics: dict[str, Callable[[Sequence[Observation], int], NDArray]] = {
        "water_views": _water_count,
        "ndvi_fall": _ndvi_fall,
        "burnt": _burnt,
    }
    layers = np.empty((len(TEMPORAL_LAYERS[season]), pixels), np.uint16)
    for layer, name in zip(layers, TEMPORAL_LAYERS[season], strict=True):
        layer[:] = metrics[name](observations, pixels)
    return layers


def temporal_metrics(
    by_season: Mapping[str, NDArray], counts: Mapping[str, NDArray]
) -> NDArray[np.float32]:
    """Return the TEMPORAL_METRICS, from each growing season's temporal layers.

    ``counts`` are each season's clear observations. Summer must be among the seasons.
    """
    fall = to_reflectance(by_season["summer"][TEMPORAL_LAYERS["summer"].index("ndvi_fall")])
    water = sum(layers[0].astype(np.float32) for layers in by_season.values())
    with np.errstate(invalid="ignore"):
        return np.stack([water / sum(counts[season] for season in by_season), fall])


def find_burns(series: Sequence[NDArray[np.uint8]]) -> Iterator[Burn]:
    """Yield the burns in a series of flat arrays of scene classes, in the order of time.

    >>> green, cloud, scar = SceneClass.GREEN, SceneClass.HIDDEN, SceneClass.SCAR
    >>> series = np.uint8([[green, green], [cloud, scar], [scar, green], [scar, scar]])
    >>> [(b.pixels.item(), b.before.item(), b.after.item()) for b in find_burns(series)]
    [(0, 0, 2)]
    """
    pixels = np.flatnonzero(count_scars(series) >= 2)
    fuel_date, scar_date, scars = np.zeros((3, pixels.size), np.int16)
    fuel = np.zeros(pixels.size, np.uint8)  # the last scene class that was no scar
    is_grey = np.zeros(pixels.size, bool)
    for number, classes in enumerate(each[pixels] for each in series):
        is_scar = shows_scar(classes)
        scar_date[is_scar & (scars == 0)] = number
        scars += is_scar
        is_grey |= classes == SceneClass.CHAR.byte
        could_burn = (fuel == SceneClass.GREEN.byte) | ((fuel == SceneClass.DRY.byte) & is_grey)
        if (burnt := could_burn & (scars >= 2)).any():
            yield Burn(pixels[burnt], fuel_date[burnt], scar_date[burnt])
            fuel[burnt] = SceneClass.SCAR
        is_other = is_used(classes) & ~is_scar
        fuel[is_other], fuel_date[is_other] = classes[is_other], number
        scars[is_other], is_grey[is_other] = 0, False


def shows_scar(classes: NDArray[np.uint8]) -> Flags:
    """Return where the scene class is SCAR or CHAR."""
    return (classes == SceneClass.SCAR.byte) | (classes == SceneClass.CHAR.byte)


def count_scars(series: Sequence[NDArray[np.uint8]]) -> NDArray[np.uint16]:
    """Count the observations that show a scar at each pixel."""
    counts = np.zeros(series[0].shape, np.uint16)
    for classes in series:
        counts += shows_scar(classes)
    return counts


def _water_count(observations: Sequence[Observation], pixels: int) -> NDArray[np.uint16]:
    counts = np.zeros(pixels, np.uint16)
    for observation in observations:
        classes = observation.scene_classes
        counts += ((classes >= SceneClass.WATER.byte) & (classes < UNUSED)).view(np.uint8)
    return counts


def _ndvi_fall(observations: Sequence[Observation], pixels: int) -> NDArray[np.uint16]:
    """Return the largest fall of NDVI between successive observations, in steps of 0.01.

    It is stored as reflectance is, and is MISSING with fewer than two observations.
    """
    numbers = np.empty(pixels, np.uint16)
    for start in range(0, pixels, _BLOCK_PIXELS):
        block = slice(start, start + _BLOCK_PIXELS)
        fall, last = np.zeros((2, len(numbers[block])), np.int16)
        count = np.zeros(len(fall), np.uint16)
        for observation in observations:
            used = is_used(observation.scene_classes[block])
            if not used.any():
                continue
            red, nir = as_bands(observation.numbers[2:4, block]).clip(np.int16(1), np.int16(16_000))
            level = (nir * np.float32(200) / (nir + red)).astype(np.int16)  # 100 (NDVI + 1)
            change = (level - last) * used
            np.maximum(fall, -change, out=fall)
            last += change
            count += used
        numbers[block] = fall.clip(0, 180) * round(0.01 / SCALE) + to_digital_number(0)
        numbers[block] |= (count < 2) * np.uint16(MISSING)
    return numbers


def _burnt(observations: Sequence[Observation], pixels: int) -> NDArray[np.bool_]:
    """Return where a burn shows on enough of the season's observations to sway the median."""
    series, burnt = (
        [observation.scene_classes for observation in observations],
        np.zeros(pixels, bool),
    )
    for burn in find_burns(series) if series else ():
        at_burn = [classes[burn.pixels] for classes in series]
        burnt[burn.pixels] = 3 * count_scars(at_burn) >= is_used(np.stack(at_burn)).sum(axis=0)
    return burnt
