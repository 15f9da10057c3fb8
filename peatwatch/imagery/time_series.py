"""Each pixel's dated SWIR1, NIR and NDVI, held as one byte each.

A level is a step of 1/80 in log reflectance or in NDVI, so a difference of levels is a ratio.
Level 0 is no observation.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cache

import numpy as np
from numpy.typing import NDArray

from peatwatch.imagery.bands import BANDS, to_digital_number, to_reflectance

SERIES_BANDS = ("swir1", "nir", "ndvi")
LEVELS_PER_UNIT = 80
# Open water is darker than this. A ratio of two such reflectances would be noise.
DARKEST = 0.04
_SPARSE_SHARE = 0.1  # fewer clear pixels are worth picking out
_PIXELS_IN_CACHE = 2**16
_RED, _NIR, _SWIR1 = (BANDS.index(name) for name in ("red", "nir", "swir1"))

# A date and a sensor. Two satellites of one kind on one day give one observation.
ObservationKey = tuple[date, str]


@dataclass(frozen=True)
class TimeSeries:
    """Some pixels' observations, with ``levels`` as (observations, SERIES_BANDS, pixels).

    ``days`` count from 1 January of the year that each observation's season belongs to.
    """

    keys: Sequence[ObservationKey]
    days: NDArray[np.int_]
    levels: NDArray[np.uint8]

    @classmethod
    def joined(cls, parts: Sequence["TimeSeries"]) -> "TimeSeries":
        """Return the observations of several years of the same pixels."""
        return cls(
            [key for part in parts for key in part.keys],
            np.concatenate([part.days for part in parts]),
            np.concatenate([part.levels for part in parts]),
        )

    def of_pixels(self, pixels: slice | NDArray) -> "TimeSeries":
        """Return the series of some of the pixels."""
        return TimeSeries(self.keys, self.days, self.levels[:, :, pixels])

    @property
    def is_observed(self) -> NDArray[np.bool_]:
        """Where a pixel has any observation."""
        return self.levels[:, 0].max(axis=0, initial=0) > 0


def to_levels(numbers: NDArray[np.uint16], is_clear: NDArray[np.bool_]) -> NDArray[np.uint8]:
    """Return the levels of one observation, from its digital numbers as (BANDS, pixels).

    >>> grass = [[to_digital_number(each)] for each in (0.04, 0.07, 0.1, 0.3, 0.04, 0.02)]
    >>> to_levels(np.uint16(grass), np.array([True])).ravel().tolist()
    [1, 162, 121]
    """
    levels = np.zeros((len(SERIES_BANDS), is_clear.size), np.uint8)
    if np.count_nonzero(is_clear) < _SPARSE_SHARE * is_clear.size:
        pixels = np.flatnonzero(is_clear)
        levels[:, pixels] = _levels(numbers.take(pixels, axis=1))
        return levels
    for start in range(0, is_clear.size, _PIXELS_IN_CACHE):
        block = slice(start, start + _PIXELS_IN_CACHE)
        levels[:, block] = _levels(numbers[:, block]) * is_clear[block].view(np.uint8)
    return levels


def _levels(numbers: NDArray[np.uint16]) -> NDArray[np.uint8]:
    levels = np.empty((len(SERIES_BANDS), numbers.shape[1]), np.uint8)
    for row, band in zip(levels, (_SWIR1, _NIR), strict=False):
        _log_table().take(numbers[band], out=row, mode="wrap")
    zero = np.uint16(to_digital_number(0))
    least = np.full(numbers.shape[1], zero + 1)  # NumPy's maximum is slow against a scalar
    red, nir = (np.maximum(numbers[band], least) - zero for band in (_RED, _NIR))
    ndvi = nir.astype(np.float32)
    ndvi *= 2 * LEVELS_PER_UNIT
    ndvi /= (nir + red).astype(np.float32)
    ndvi += 1.5
    levels[2] = ndvi
    return levels


def ndvi_of(levels: NDArray) -> NDArray:
    """Return the NDVI that a level of that band stands for."""
    return (levels - 1) / LEVELS_PER_UNIT - 1


@cache
def _log_table() -> NDArray[np.uint8]:
    reflectance = np.fmax(to_reflectance(np.arange(2**16, dtype=np.uint16)), DARKEST)
    levels = np.rint(LEVELS_PER_UNIT * np.log(reflectance.astype(float) / DARKEST)) + 1
    return levels.clip(1, 255).astype(np.uint8)
