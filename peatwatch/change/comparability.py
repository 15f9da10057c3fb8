"""What makes a year unlike its baseline on unchanged ground: another sensor, shadow or haze."""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from peatwatch.change.anomalies import Flags, YearAnomaly
from peatwatch.change.smoothing import window_sums
from peatwatch.imagery.time_series import LEVELS_PER_UNIT, SERIES_BANDS, TimeSeries

LANDSAT_PIXEL_M = 30
_BEYOND_HAZE = math.log(2)  # of SWIR1, as when land becomes open water
_SHADED = math.log(0.65)
# Skylight is blue, so in shadow SWIR1 falls a little further than NIR, and red a little less far.
_SHADED_SWIR1, _SHADED_NDVI = (-0.4, 0.1), (-0.2, 0.03)


def is_beyond_haze(anomaly: YearAnomaly) -> Flags:
    """Return where SWIR1 has halved or doubled, which no haze can do."""
    return np.abs(anomaly.swir1) >= _BEYOND_HAZE


def is_like_shadow(anomaly: YearAnomaly, is_green: Flags) -> Flags:
    """Return where all bands fell alike by over a third, as under shadow or among dark pools.

    Shallow water over peat does the same. So bare ground needs no more than a second date.
    """
    further = anomaly.swir1 - anomaly.nir
    is_alike = (further > _SHADED_SWIR1[0]) & (further < _SHADED_SWIR1[1])
    is_alike &= (anomaly.ndvi > _SHADED_NDVI[0]) & (anomaly.ndvi < _SHADED_NDVI[1])
    return is_alike & (anomaly.nir <= _SHADED) & (is_green | (anomaly.observations < 2))


def is_seen_by_landsat(series: TimeSeries) -> Flags:
    """Return where most of a pixel's observations are Landsat's."""
    is_landsat = np.array([sensor == "landsat" for _, sensor in series.keys], bool)
    if not is_landsat.any():
        return np.zeros(series.levels.shape[2], bool)
    is_clear = series.levels[:, 0] > 0
    return is_clear[is_landsat].sum(axis=0) > is_clear[~is_landsat].sum(axis=0)


def blur_reach(pixel_size_m: float) -> int:
    """Return how many pixels on each side `blurred` needs, or 0 if they are Landsat's size."""
    return 2 * math.ceil((LANDSAT_PIXEL_M / pixel_size_m - 1) / 2)


def blurred(series: TimeSeries, shape: tuple[int, int], reach: int) -> TimeSeries:
    """Return the series of a grid as both sensors can show it, ``reach`` smaller all round.

    Landsat is averaged over a window of its pixel's size, and Sentinel-2 twice, since Landsat's own
    pixels are such an average already. The sums are of whole numbers, so no block changes them.
    """
    height, width = (size - 2 * reach for size in shape)
    levels = series.levels.reshape(-1, len(SERIES_BANDS), *shape)
    result = levels[:, :, reach:, reach:][:, :, :height, :width].copy()
    for (_, sensor), own, mean in zip(series.keys, levels, result, strict=True):
        is_clear = own[:1] > 0
        sums = window_sums(np.concatenate([_linear().take(own[:2]), own[2:], is_clear]), reach + 1)
        if sensor == "landsat":
            sums = sums[:, reach // 2 :, reach // 2 :][:, :height, :width]
        else:
            sums = window_sums(sums, reach + 1)
        means = sums[:3].astype(np.float32) / np.maximum(sums[3], 1).astype(np.float32)
        means[:2] = LEVELS_PER_UNIT * np.log(np.maximum(means[:2] / _linear()[1], 1)) + 1
        np.copyto(mean, np.rint(means), casting="unsafe", where=mean > 0)
    return TimeSeries(series.keys, series.days, result.reshape(*levels.shape[:2], height * width))


@cache
def _linear() -> NDArray[np.uint32]:
    """Return a number in proportion to the reflectance of each level."""
    levels = np.arange(256)
    return (np.rint(1000 * np.exp((levels - 1) / LEVELS_PER_UNIT)) * (levels > 0)).astype(np.uint32)
