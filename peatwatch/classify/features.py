"""The features that an estimator sees.

An input that a pixel lacks adds rows of zeros. So one estimator serves every pixel, and a pixel
without a season is classified by the seasons that it has.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from peatwatch.classify.validation import FrozenRecord
from peatwatch.imagery.bands import GROWING_SEASONS, SEASON_BANDS, TEMPORAL_METRICS

Floats = NDArray[np.float32]
Spectra = Mapping[str, Floats]
"""A model's input: each season's reflectance as (bands, pixels), NaN where it is missing.

It may also hold the temporal metrics, under ``course``, and a user's rasters, under ``layers``.
"""
INPUT_ROWS = {**SEASON_BANDS, "course": TEMPORAL_METRICS}

_LEAFY = (
    ("nir", "red"),  # NDVI, greenness
    ("nir", "swir1"),  # NDMI, leaf water
    ("green", "swir1"),  # MNDWI, open water
    ("swir1", "swir2"),  # NBR2, dry matter
    ("green", "red"),  # GRVI, green against brown
)
INDICES = dict.fromkeys(GROWING_SEASONS, _LEAFY) | {"snow": (("nir", "red"), ("green", "swir1"))}

BRIGHTEST = np.float32(1.5)
# Added to each index's denominator, so that noise over dark water does not swing it from -1 to 1.
DAMPING = np.float32(0.02)

# Red, NIR and both SWIR bands. Blue and green tell more of a season's haze than of its ground.
_GROUND_BANDS = slice(2, 6)
_CHANGE_ROWS = 6
# The mean change of reflectance, brightness apart, at which a season starts to count, and counts in
# full. Below the first it is no more than a sensor's noise.
_LEAST_CHANGE, _FULL_CHANGE = np.float32(0.005), np.float32(0.010)
_SUN_AND_SENSOR = (np.float32(0.87), np.float32(1.15))
# Noise and haze alone make NDVI fall by this much between two observations.
_LEAST_FALL = np.float32(0.1)
_LAYER_REACH = np.float32(4)
_ZERO, _ONE = np.float32(0), np.float32(1)


class UserLayer(FrozenRecord):
    """A raster of the user's own that a model was trained with.

    ``path`` is where it was then. ``centres`` and ``spreads`` are those of each of its bands at the
    training pixels.
    """

    name: str
    checksum: str
    path: str
    centres: Annotated[tuple[float, ...], Field(min_length=1)]
    spreads: tuple[Annotated[float, Field(gt=0)], ...]

    @model_validator(mode="after")
    def _has_a_spread_for_each_band(self) -> Self:
        if len(self.spreads) != len(self.centres):
            raise ValueError("a band lacks its spread")
        return self


@dataclass(frozen=True)
class FeatureSet:
    """The features of one model: summer's values, and what its other inputs add.

    ``seasons`` are those beside summer. With ``needs_change``, a season that looks like its summer
    counts as missing. Ground that stays the same all year, as in the tropics, then says nothing of
    reeds that are brown in spring.
    """

    seasons: Sequence[str]
    layers: Sequence[UserLayer] = ()
    needs_change: bool = False

    @property
    def heights(self) -> dict[str, int]:
        """The number of features that each input gives, in their order."""
        known = {"snow": 1 + feature_count(["snow"]), "course": 2}
        heights = {"summer": feature_count(["summer"])}
        heights |= {season: known.get(season, _CHANGE_ROWS) for season in self.seasons}
        bands = sum(len(layer.centres) for layer in self.layers)
        return heights | ({"layers": 2 * bands} if bands else {})

    def of(self, spectra: Spectra) -> Floats:
        """Return all the features, as (features, pixels)."""
        given, is_absent = self.of_given(spectra)
        rows = np.zeros((len(is_absent), given.shape[1]), np.float32)
        rows[~is_absent] = given
        return rows

    def of_given(self, spectra: Spectra) -> tuple[Floats, NDArray[np.bool_]]:
        """Return only the features of the inputs in ``spectra``, and a mask of those left out."""
        heights = self.heights
        summer = features(spectra, ["summer"])
        parts = [self._features_of(part, spectra, summer) for part in heights if part in spectra]
        is_absent = np.repeat([part not in spectra for part in heights], list(heights.values()))
        return np.vstack(parts) if parts[1:] else summer, is_absent

    def _features_of(self, part: str, spectra: Spectra, summer: Floats) -> Floats:
        if part == "summer":
            return summer
        if part == "course":
            return _temporal_features(spectra[part])
        if part == "layers":
            return _layer_features(spectra[part], self.layers)
        if part == "snow":
            observed = is_observed(spectra[part])
            return np.vstack([observed, np.where(observed, features(spectra, [part]), _ZERO)])
        return _change_features(spectra[part], summer, self.needs_change)


def features(spectra: Spectra, seasons: Sequence[str]) -> Floats:
    """Return the square root of each band and then the indices, season by season.

    The root spreads out the dark end, where water, peat and conifers differ. Negative reflectance,
    which atmospheric correction leaves over water, counts as zero.
    """
    rows = np.empty((feature_count(seasons), spectra["summer"].shape[1]), np.float32)
    start = 0
    for season in seasons:
        names = SEASON_BANDS[season]
        bands = rows[start : start + len(names)]
        np.clip(spectra[season], np.float32(0), BRIGHTEST, out=bands)
        start += len(names)
        for first, second in INDICES[season]:
            high, low = bands[names.index(first)], bands[names.index(second)]
            np.divide(high - low, high + low + DAMPING, out=rows[start])
            start += 1
        np.sqrt(bands, out=bands)
    return rows


def feature_count(seasons: Sequence[str]) -> int:
    """Return the number of rows that `features` gives for some seasons.

    >>> feature_count(["summer", "snow"])
    17
    """
    return sum(len(SEASON_BANDS[season]) + len(INDICES[season]) for season in seasons)


def is_observed(bands: Floats) -> NDArray[np.bool_]:
    """Return whether each pixel has a value in every band."""
    return np.logical_and.reduce(np.isfinite(bands), axis=0)


def select(spectra: Spectra, pixels: NDArray[np.bool_] | NDArray[np.intp]) -> dict[str, Floats]:
    """Return some pixels of every season."""
    return {season: bands[:, pixels] for season, bands in spectra.items()}


def join(parts: Sequence[Spectra]) -> dict[str, Floats]:
    """Concatenate sets of pixels, with NaN where a set lacks a season."""
    heights = {season: len(bands) for part in parts for season, bands in part.items()}
    return {
        season: np.hstack([_or_missing(part, season, height) for part in parts])
        for season, height in heights.items()
    }


def season_or_missing(spectra: Spectra, season: str) -> Floats:
    """Return one season's bands, all NaN if it is absent."""
    return _or_missing(spectra, season, len(INPUT_ROWS[season]))


def _or_missing(spectra: Spectra, season: str, height: int) -> Floats:
    if season in spectra:
        return spectra[season]
    return np.full((height, spectra["summer"].shape[1]), np.nan, np.float32)


def _change_features(season: Floats, summer: Floats, needs_change: bool) -> Floats:
    """Return a season's weight, then its change from summer in four root bands and NDVI."""
    rows = np.empty((_CHANGE_ROWS, season.shape[1]), np.float32)
    weight, bands, ndvi = rows[0], rows[1:5], rows[5]
    _bounded(season[_GROUND_BANDS], BRIGHTEST, out=bands)
    weight[:] = is_observed(season)
    if needs_change:
        weight *= _has_changed(bands, np.square(summer[_GROUND_BANDS]))
    red, nir = bands[:2]
    np.divide(nir - red, nir + red + DAMPING, out=ndvi)
    np.sqrt(bands, out=bands)
    rows[1:] -= summer[2:7]
    rows[1:] *= weight
    return rows


def _has_changed(season: Floats, summer: Floats) -> Floats:
    """Return how surely a season differs from summer, from 0 to 1. Overwrites ``summer``."""
    brightness = season.sum(axis=0) / (summer.sum(axis=0) + np.float32(1e-6))
    summer *= brightness.clip(*_SUN_AND_SENSOR)
    summer -= season
    change = np.abs(summer, out=summer).sum(axis=0) / np.float32(len(season))
    return ((change - _LEAST_CHANGE) / (_FULL_CHANGE - _LEAST_CHANGE)).clip(_ZERO, _ONE)


def _temporal_features(metrics: Floats) -> Floats:
    """Return the evidence of water that comes and goes, and of a fall in NDVI as after mowing.

    Both are 0 where nothing was seen to happen, since few observations may have missed it.
    """
    water_share, ndvi_fall = metrics
    rows = np.array([4 * water_share * (1 - water_share), ndvi_fall - _LEAST_FALL], np.float32)
    return _bounded(rows, _ONE, out=rows)


def _bounded(rows: Floats, most: np.float32, out: Floats) -> Floats:
    """Clip to 0 to ``most``, with NaN as 0. NumPy's fmax is far faster on a row than a scalar."""
    np.fmax(rows, np.zeros(rows.shape[1], np.float32), out=out)
    return out.clip(_ZERO, most, out=out)


def _layer_features(values: Floats, layers: Sequence[UserLayer]) -> Floats:
    """Return whether each band has a value, then each value in spreads from its centre."""
    centres = np.hstack([layer.centres for layer in layers]).astype(np.float32)[:, np.newaxis]
    spreads = np.hstack([layer.spreads for layer in layers]).astype(np.float32)[:, np.newaxis]
    observed = np.isfinite(values)
    scaled = ((values - centres) / spreads).clip(-_LAYER_REACH, _LAYER_REACH)
    return np.vstack([observed, np.where(observed, scaled, _ZERO)])
