"""Anomalies: how a pixel's observations differ from its baseline at the same time of year.

An anomaly of SWIR1 or NIR is the logarithm of a ratio, and that of NDVI is a difference.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from peatwatch.imagery.composite import masked_median
from peatwatch.imagery.time_series import LEVELS_PER_UNIT, SERIES_BANDS, TimeSeries, ndvi_of

Floats = NDArray[np.float32]
Flags = NDArray[np.bool_]

LARGE = -math.log(0.85)  # a fall of 15%, or the rise that undoes it
CLEAR = -math.log(0.9)
NDVI_EDGES = (0.3, 0.5, 0.7)  # land between two of these is alike
SEASON_DAYS = 25
_FARTHEST_DAYS, _YEAR_DAYS = 32, 365
_FULL_WEIGHT = 100  # whole numbers make the sums exact, whatever order BLAS takes them in
_PIXELS_AT_ONCE = 6000
_STEPS_PER_UNIT, _ZERO = 1000, 2**15


class YearAnomaly(NamedTuple):
    """Each pixel's median anomalies in one year, NaN where no observation could be compared.

    ``own_swir1`` still has what the surroundings share.
    ``observations`` counts those that could. Three quarters of them were down in SWIR1 by CLEAR
    where it ``is_mostly_down``, and up by as much where it ``is_mostly_up``. It ``is_back``
    if the last two were not down by CLEAR.
    """

    swir1: Floats
    nir: Floats
    ndvi: Floats
    own_swir1: Floats
    observations: NDArray[np.uint16]
    is_mostly_down: Flags
    is_mostly_up: Flags
    is_back: Flags

    def replaced(self, where: Flags, other: Iterable[Any]) -> "YearAnomaly":
        """Return the anomalies with those of some pixels taken from others."""
        own: Iterable[NDArray[Any]] = self
        fields = [np.where(where, new, old) for new, old in zip(other, own, strict=True)]
        return YearAnomaly(*fields)

    def without(self, is_hidden: Flags) -> "YearAnomaly":
        """Return the anomalies as if no observation of some pixels could be compared."""
        blanks = (np.nan if each.dtype.kind == "f" else False for each in self)
        return self.replaced(is_hidden, blanks) if is_hidden.any() else self


def dated_anomalies(year: TimeSeries, baseline: TimeSeries) -> tuple[Floats, Flags]:
    """Return the anomalies as (observations, SERIES_BANDS, pixels), and which of them are known.

    The baseline of a date is the mean of the baseline observations, weighted by a Gaussian of their
    distance in the season. It is unknown with less than one observation within about a month.
    """
    apart = (year.days[:, None] - baseline.days) % _YEAR_DAYS
    weights = _weights(np.minimum(apart, _YEAR_DAYS - apart))
    pixels = year.levels.shape[2]
    totals = weights @ (baseline.levels[:, 0] > 0).astype(np.float32)
    levels = baseline.levels.astype(np.float32).reshape(-1, len(SERIES_BANDS) * pixels)
    anomalies = (weights @ levels).reshape(year.levels.shape)
    anomalies /= np.maximum(totals, 1)[:, None]
    np.subtract(year.levels, anomalies, out=anomalies)
    anomalies /= np.float32(LEVELS_PER_UNIT)
    return anomalies, (year.levels[:, 0] > 0) & (totals >= _weights(np.array(_FARTHEST_DAYS)))


def _weights(days_apart: NDArray) -> Floats:
    return np.rint(_FULL_WEIGHT * np.exp(-0.5 * (days_apart / SEASON_DAYS) ** 2)).astype(np.float32)


def ndvi_groups(baseline: TimeSeries) -> NDArray[np.intp]:
    """Return the interval of NDVI_EDGES in which each pixel's mean baseline NDVI lies."""
    levels = baseline.levels[:, SERIES_BANDS.index("ndvi")]
    counts = (levels > 0).sum(axis=0, dtype=np.uint16)
    mean = ndvi_of(levels.sum(axis=0, dtype=np.float32) / np.maximum(counts, 1))
    return np.sum([mean > edge for edge in NDVI_EDGES], axis=0)


def without_shared(anomalies: Floats, shared: Floats) -> Floats:
    """Take off the part of a change that the surroundings share. They never add to a change.

    >>> without_shared(np.float32([-0.5, -0.125, 0.5]), np.float32(-0.25)).tolist()
    [-0.25, 0.0, 0.5]
    """
    zero = np.float32(0)
    lowest, highest = np.minimum(anomalies, zero), np.maximum(anomalies, zero)
    return anomalies - np.minimum(np.maximum(shared, lowest), highest)


def year_anomaly(
    year: TimeSeries, baseline: TimeSeries, shared: Floats | None = None
) -> YearAnomaly:
    """Sum up each pixel's anomalies of one year.

    ``shared`` has those of the surroundings, as (observations, SERIES_BANDS, `ndvi_groups`).
    """
    pixels = year.levels.shape[2]
    medians = np.empty((len(SERIES_BANDS) + 1, pixels), np.uint16)
    counts, down, up, since_down = np.zeros((4, pixels), np.uint16)
    for start in range(0, pixels if len(year.keys) and len(baseline.keys) else 0, _PIXELS_AT_ONCE):
        block = slice(start, start + _PIXELS_AT_ONCE)
        before = baseline.of_pixels(block)
        anomalies, is_known = dated_anomalies(year.of_pixels(block), before)
        own_swir1 = anomalies[:, :1]
        if shared is not None:
            anomalies = without_shared(anomalies, shared.take(ndvi_groups(before), axis=2))
        anomalies = np.concatenate([anomalies, own_swir1], axis=1)
        is_down = is_known & (anomalies[:, 0] <= -CLEAR)
        down[block] = is_down.sum(axis=0, dtype=np.uint16)
        for known, lower in zip(is_known, is_down, strict=True):
            since_down[block] = (since_down[block] + known) * ~lower
        up[block] = (is_known & (anomalies[:, 0] >= CLEAR)).sum(axis=0, dtype=np.uint16)
        steps = (anomalies * np.float32(_STEPS_PER_UNIT) + np.float32(_ZERO + 0.5)).astype(
            np.uint16
        )
        medians[:, block], counts[block] = masked_median(steps, is_known)
    swir1, nir, ndvi, own = np.where(
        counts > 0, (medians.astype(np.float32) - _ZERO) / _STEPS_PER_UNIT, np.float32(np.nan)
    )
    is_mostly = 4 * down >= 3 * counts, 4 * up >= 3 * counts
    return YearAnomaly(swir1, nir, ndvi, own, counts, *is_mostly, since_down >= 2)
