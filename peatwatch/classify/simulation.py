"""Simulated training spectra: what a class may look like elsewhere, or to another sensor.

The ranges here are judgements from the physics, not measurements. They widen what a model is
fitted to, and are never evidence of its accuracy.
"""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from peatwatch.classify.estimators import ClassStatistics
from peatwatch.classify.features import Floats, Spectra
from peatwatch.domain.legend import SIX_CLASSES, LandCover
from peatwatch.imagery.bands import BANDS, SEASON_BANDS

Bands = NDArray[np.float64]


def column(*values: float) -> Bands:
    """Return one value for each band, as (bands, 1)."""
    return np.array(values)[:, np.newaxis]


# Aerosol left by atmospheric correction falls off about as 1 / wavelength; 1 in the blue.
_HAZE = column(1.0, 0.85, 0.7, 0.5, 0.25, 0.17)
# Band passes and calibration differ by a few percent; B08 reads lower than B8A and OLI's NIR.
_GAIN_SPREAD = column(0.04, 0.03, 0.035, 0.03, 0.02, 0.025)
# Landsat reads lower than Sentinel-2 in both SWIR bands at once.
_SWIR_SPREAD = column(0, 0, 0, 0, 0.045, 0.06)
# Processors disagree most in the blue: Sen2Cor and LaSRC by about 0.01 over dark ground.
_OFFSET_SPREAD = column(0.005, 0.002, 0.002, 0.002, 0.002, 0.0015)
# What sediment and algae add to water, at their strongest. Neither shows in the SWIR.
_SEDIMENT = column(0.07, 0.12, 0.12, 0.06, 0.005, 0.003)
_ALGAE = column(0.015, 0.06, 0.03, 0.06, 0.005, 0.003)
# Optical depth of soaked peat against dry: water absorbs most in the SWIR.
SOAKING = column(0.4, 0.45, 0.5, 0.6, 0.95, 1.15)
# Dry milled peat is paler and browner than the eroded blanket peat of the statistics.
_MILLING = column(0.25, 0.35, 0.45, 0.4, 0.1, 0.0)
# A tall, closed sward hides its litter and soil, and holds more leaf water than a grazed one.
_LUSHNESS = column(-0.2, -0.2, -0.4, 0.05, -0.4, -0.55)
# Crops go with grass too. A closed cereal or rape field is bright in the NIR and full of water.
_CROP = column(0.023, 0.053, 0.028, 0.44, 0.14, 0.062)
_FLOWERS = column(0.01, 0.04, 0.03, 0.03, 0.0, 0.0)
# Optical depth of full shade, where only skylight is left, and skylight is blue.
_SHADE = column(0.5, 0.7, 0.9, 1.3, 1.6, 1.7)
# Sand, gravel and roads have no class. They go with grass, so that they are never taken as wet.
_MINERAL = column(0.12, 0.15, 0.17, 0.22, 0.26, 0.22)
_SUMMER_ALONE_SHARE, _GAP_SHARE = 0.3, 0.25

SIMULATED = {cover.name: LandCover(cover.code) for cover in SIX_CLASSES.classes}
"""The classes that can be simulated, by name. Their codes are those of the class statistics."""
_LAND = tuple(cover for cover in SIMULATED.values() if cover != LandCover.WATER)


def disturb(bands: Floats | Bands, season: str, strength: float, rng: Generator) -> Floats:
    """Return the same ground under another sun, haze and sensor.

    A strength of 1 spans regions and sensors.
    """
    rows = [BANDS.index(name) for name in SEASON_BANDS[season]]
    count = bands.shape[1]
    brightness = rng.normal(0, 0.08, count) + _SWIR_SPREAD[rows] * rng.standard_normal(count)
    gain = np.exp(strength * (brightness + _GAIN_SPREAD[rows] * rng.standard_normal(bands.shape)))
    haze = rng.normal(0, 0.004, count) + sometimes(0.2, 0.025, count, rng)
    offset = _HAZE[rows] * haze + _OFFSET_SPREAD[rows] * rng.standard_normal(bands.shape)
    return (bands * gain + strength * offset).astype(np.float32)


def simulate(statistics: ClassStatistics, cover: LandCover, count: int, rng: Generator) -> Floats:
    """Return summer spectra of one class, as (bands, count), as any sensor may see them."""
    return disturb(ground(statistics, cover, count, rng), "summer", 1.0, rng)


def ground(statistics: ClassStatistics, cover: LandCover, count: int, rng: Generator) -> Bands:
    """Return undisturbed summer spectra of one class, also in states that its statistics lack."""
    bands = _pure(statistics, cover, count, rng)
    if cover == LandCover.WATER:
        return mix(bands, _any_land(statistics, count, rng), sometimes(0.15, 0.15, count, rng))
    bands *= np.exp(-_SHADE * sometimes(0.04, 1, count, rng))
    # Reeds stand in water; other land meets it only along a shore. Either way, a pixel with a
    # quarter of land is not open water.
    chance = 0.2 if cover == LandCover.HYDROPHILIC else 0.06
    water = statistics.draw(LandCover.WATER, count, rng)
    return mix(bands, water, sometimes(chance, 0.75, count, rng))


def hide_seasons(spectra: Spectra, seasons: Sequence[str], rng: Generator) -> None:
    """Make seasons missing at random, whatever the class, so that a gap is no evidence."""
    count = spectra["summer"].shape[1]
    has_summer_alone = rng.random(count) < _SUMMER_ALONE_SHARE
    for season in seasons:
        spectra[season][:, has_summer_alone | (rng.random(count) < _GAP_SHARE)] = np.nan


def _pure(statistics: ClassStatistics, cover: LandCover, count: int, rng: Generator) -> Bands:
    bands = statistics.draw(cover, count, rng)
    if cover == LandCover.WATER:
        glint = sometimes(0.2, 0.04, count, rng)
        overcorrection = sometimes(0.15, 0.02, count, rng)
        bands += _SEDIMENT * sometimes(0.2, 1, count, rng) + glint - overcorrection
        bands += _ALGAE * sometimes(0.15, 1, count, rng)
    elif cover == LandCover.BARE_PEAT:
        bands *= np.exp(_MILLING * sometimes(0.35, 1, count, rng))
        bands *= np.exp(-SOAKING * sometimes(0.35, 1, count, rng))
    elif cover == LandCover.GRASS:
        bands *= np.exp(_LUSHNESS * sometimes(0.35, 1, count, rng))
        crop = _CROP * rng.uniform(0.85, 1.25, count) + _FLOWERS * sometimes(0.4, 1, count, rng)
        bands = mix(bands, crop, (rng.random(count) < 0.15) * rng.uniform(0.6, 1, count))
        mineral = _MINERAL * rng.uniform(0.5, 1.5, count)
        bands = mix(bands, mineral, sometimes(0.12, 1, count, rng))
    elif cover == LandCover.HYDROPHILIC:
        # The ground between the stems is wetter in a rewetted fen than in a river's reed bed.
        bands *= np.exp(-SOAKING * sometimes(0.3, 0.5, count, rng))
    elif cover == LandCover.CONIFEROUS:
        # Old spruce under a low sun is mostly its own shadow.
        bands *= 1 - sometimes(0.25, 0.4, count, rng)
    return bands


def _any_land(statistics: ClassStatistics, count: int, rng: Generator) -> Bands:
    each = [statistics.draw(cover, count // len(_LAND) + 1, rng) for cover in _LAND]
    return np.hstack(each)[:, :count]


def mix(own: Bands, other: Bands, other_share: Bands) -> Bands:
    """Return the linear mixture of two spectra."""
    return own * (1 - other_share) + other * other_share


def sometimes(chance: float, most: float, count: int, rng: Generator) -> Bands:
    """Return values that, with this chance, are uniform up to ``most``, and otherwise zero."""
    return (rng.random(count) < chance) * rng.uniform(0, most, count)
