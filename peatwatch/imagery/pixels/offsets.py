"""Settling from its pixels whether a Sentinel-2 scene carries the offset of 1000.

A wrong offset shifts every band by 0.1, which looks like rewetting. Plants, water and snow
reflect under 0.08 in red or SWIR2. So a scene with such ground has many numbers under 800
without the offset, and next to none under 950 with it.
"""

import math

import numpy as np
from numpy.typing import NDArray

from peatwatch.imagery.network.pixel_files import PixelFile
from peatwatch.imagery.network.rasters import Rasters
from peatwatch.imagery.pixels.scene_files import read_overview
from peatwatch.imagery.scene import SENTINEL_OFFSET, Scene

_SAMPLE_EDGE = 340  # just within the smallest overview of a whole tile


def offset_from_pixels(scene: Scene, rasters: Rasters) -> float | None:
    """The offset that a coarse view of the whole scene shows, or None if it cannot tell."""
    shape = rasters.read(scene, "swir1", _sample_shape)
    swir = "swir2" if "swir2" in scene.assets else "swir1"
    red, nir, swir2 = (read_overview(scene, band, shape, rasters) for band in ("red", "nir", swir))
    inside = _away_from_gaps((red > 0) & (nir > 0) & (swir2 > 0))
    return offset_of_numbers(*(band[inside].astype(np.int32) for band in (red, nir, swir2)))


def offset_of_numbers(red: NDArray, nir: NDArray, swir2: NDArray) -> float | None:
    """
    >>> forest = np.array([[300], [3000], [600]])
    >>> offset_of_numbers(*forest), offset_of_numbers(*forest + 1000)
    (0.0, -0.1)
    >>> offset_of_numbers(*np.array([[2500], [3000], [3500]]))  # sand, or peat with the offset
    """
    if not red.size:
        return None
    darkest = np.minimum(red, swir2)
    if np.mean(darkest < 800) >= 0.01 or np.mean(darkest < 950) >= 0.5:
        return 0.0
    # Differences between bands do not depend on the offset, so they can find the dark ground.
    is_plant, is_water_or_snow = nir - red > 1500, red - swir2 > 50
    is_dark_ground = (is_plant | is_water_or_snow) & (darkest < 1800)
    if np.mean(darkest < 950) < 0.002 and np.mean(is_dark_ground) >= 0.01:
        return SENTINEL_OFFSET
    return None


def _sample_shape(file: PixelFile) -> tuple[int, int]:
    height, width = file.header.shape
    step = math.ceil(max(height, width) / _SAMPLE_EDGE)
    return math.ceil(height / step), math.ceil(width / step)


def _away_from_gaps(valid: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Overviews blend the zeros of a gap into its neighbours, which would pass for dark."""
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(valid, 2, mode="edge"), (5, 5))
    return np.asarray(windows.all(axis=(2, 3)))
