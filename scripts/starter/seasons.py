"""Simulated years: a summer from the statistics, and the spring and autumn that may go with it.

LUCAS gives how green a cover is in each season. That greenness is reached by mixing the summer with
dormant or with fresh growth. Their spectra, and all the shares here, are judgements. Most years
then take a measured turn instead, where real ground with such a summer was observed.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from peatwatch.classify.estimators import ClassStatistics
from peatwatch.classify.features import Floats
from peatwatch.classify.simulation import SOAKING, Bands, column, disturb, ground, mix, sometimes
from peatwatch.domain.legend import LandCover
from peatwatch.imagery.bands import GROWING_SEASONS
from scripts.starter.statistics import Shape, ndvi_of
from scripts.starter.turns import Turn, with_measured_turns

_LITTER = column(0.06, 0.088, 0.108, 0.24, 0.29, 0.175)
_THATCH = column(0.068, 0.09, 0.113, 0.22, 0.26, 0.17)
_SOIL = column(0.075, 0.10, 0.125, 0.2, 0.27, 0.23)
_LEAFLESS = column(0.035, 0.052, 0.065, 0.19, 0.22, 0.13)
_UNDER_NEEDLES = column(0.03, 0.042, 0.045, 0.16, 0.15, 0.09)
_FRESH = column(0.025, 0.058, 0.028, 0.43, 0.19, 0.085)
_ICE = column(0.3, 0.3, 0.28, 0.2, 0.03, 0.025)
# NDVI at the top of the atmosphere over that at the surface, for green cover.
_TOA_NDVI_RATIO = 0.8
# LUCAS's seasons take in March and November, so Peatwatch's mostly differ less from summer.
_TIMING = (0.65, 1.15)
# An autumn composite often has only September, when little has turned yet.
_AUTUMN_TIMING = (0.2, 1)
# Where winters are mild, ground turns far less. Marsh there keeps green shoots all year.
_MILD_SHARE, _MILD_MARSH_SHARE, _MILD_TIMING = 0.1, 0.25, (0, 0.5)
# Of a year's disturbance, the part from its sensor and region, and that from each season's weather.
_SHARED, _OWN = 0.88, 0.48


class Habit(NamedTuple):
    """The share of a class that turns as one LUCAS cover does, and how it looks when dormant."""

    cover: str
    zone: str
    share: float
    dormant: Bands


class Chances(NamedTuple):
    """The chances of a spring flood, of open water in some observations, and of an NDVI fall."""

    flood: float
    open_water: float
    fall: float


# Unmown grass on drained peat is as brown in spring as reed is. It turns as shrubland does.
_HABITS: Mapping[LandCover, Sequence[Habit]] = {
    LandCover.GRASS: (
        Habit("grassland", "south", 0.4, _LITTER),
        Habit("grassland", "north", 0.15, _LITTER),
        Habit("shrubland", "south", 0.1, _LITTER),
        Habit("shrubland", "north", 0.1, _LITTER),
        Habit("cropland", "south", 0.15, _SOIL),
        Habit("cropland", "north", 0.1, _SOIL),
    ),
    LandCover.CONIFEROUS: (
        Habit("coniferous", "south", 0.5, _UNDER_NEEDLES),
        Habit("coniferous", "north", 0.5, _UNDER_NEEDLES),
    ),
    LandCover.DECIDUOUS: (
        Habit("deciduous", "south", 0.75, _LEAFLESS),
        Habit("deciduous", "north", 0.25, _LEAFLESS),
    ),
    LandCover.HYDROPHILIC: (
        Habit("wetland", "south", 0.65, _THATCH),
        Habit("wetland", "north", 0.35, _THATCH),
    ),
}
# Under the low sun of autumn these are darker, in the SWIR most.
_TALL = (LandCover.CONIFEROUS, LandCover.DECIDUOUS, LandCover.HYDROPHILIC)
_CHANCES = {
    LandCover.BARE_PEAT: Chances(0.1, 0.08, 0.03),
    LandCover.GRASS: Chances(0.05, 0.03, 0.5),
    LandCover.CONIFEROUS: Chances(0.02, 0.02, 0.02),
    LandCover.DECIDUOUS: Chances(0.04, 0.02, 0.02),
    LandCover.HYDROPHILIC: Chances(0.35, 0.2, 0.06),
    LandCover.WATER: Chances(0, 0.3, 0.6),
}


def simulate_years(
    statistics: ClassStatistics,
    shapes: Sequence[Shape],
    turns: Sequence[Turn],
    cover: LandCover,
    count: int,
    rng: Generator,
) -> dict[str, Floats]:
    """Return the summer, spring, autumn and temporal metrics of some pixels of one class."""
    summer = ground(statistics, cover, count, rng)
    year = years_around(summer, statistics, shapes, cover, rng)
    for season in ("spring", "autumn"):
        own = [turn for turn in turns if (turn["class"], turn["season"]) == (cover.label, season)]
        year[season] = with_measured_turns(summer, year[season], own, rng)
    year["summer"] = disturb(summer, "summer", _OWN, rng)
    seed = rng.integers(2**32)
    for season in GROWING_SEASONS:
        year[season] = disturb(year[season], season, _SHARED, np.random.default_rng(seed))
    return year


def years_around(
    summer: Bands,
    statistics: ClassStatistics,
    shapes: Sequence[Shape],
    cover: LandCover,
    rng: Generator,
) -> dict[str, Floats]:
    """Return some summers of one class with a simulated spring, autumn and temporal metrics."""
    count = summer.shape[1]
    if cover in _HABITS:
        spring, autumn = _growing(summer, cover, shapes, rng)
    else:
        spring, autumn = (_unvegetated(summer, statistics, cover, rng) for _ in range(2))
    if cover in _TALL:
        autumn *= np.exp(-SOAKING * sometimes(0.7, 0.2, count, rng))
    if cover == LandCover.WATER:
        spring = mix(spring, _ICE, sometimes(0.05, 1, count, rng))
    flood, water = _CHANCES[cover].flood, statistics.draw(LandCover.WATER, count, rng)
    spring = mix(spring, water, _flooded_share(flood, count, rng))
    autumn = mix(autumn, water, _flooded_share(flood / 3, count, rng))
    return {
        "summer": summer.astype(np.float32),
        "spring": disturb(spring, "spring", _OWN, rng),
        "autumn": disturb(autumn, "autumn", _OWN, rng),
        "course": _temporal_metrics(_CHANCES[cover], count, rng),
    }


def _growing(
    summer: Bands, cover: LandCover, shapes: Sequence[Shape], rng: Generator
) -> list[Bands]:
    count, habits = summer.shape[1], _HABITS[cover]
    picked = rng.choice(len(habits), count, p=[habit.share for habit in habits])
    known = {(shape["cover"], shape["zone"]): shape for shape in shapes}
    ndvi, turns = ndvi_of(summer), np.empty((2, count))
    for number, habit in enumerate(habits):
        own = picked == number
        turns[:, own] = _turns(ndvi[own], known[habit.cover, habit.zone], rng)
    is_mild = rng.random(count) < (
        _MILD_MARSH_SHARE if cover == LandCover.HYDROPHILIC else _MILD_SHARE
    )
    turns *= np.where(is_mild, rng.uniform(*_MILD_TIMING, count), rng.uniform(*_TIMING, count))
    # Ground that shade or water darkens in summer is dark in the other seasons too.
    light = (summer[3] / 0.22).clip(0.3, 1) * rng.uniform(0.75, 1.25, count)
    dormant = np.hstack([habit.dormant for habit in habits])[:, picked] * light
    dormant *= np.exp(-SOAKING * rng.normal(0, 0.15, count))
    turns[1] *= rng.uniform(*_AUTUMN_TIMING, count)
    fresh = _FRESH * summer[3:5].sum(axis=0) / _FRESH[3:5].sum()
    return [_at_ndvi(summer, np.where(turn < 0, dormant, fresh), ndvi + turn) for turn in turns]


def _turns(ndvi: Bands, shape: Shape, rng: Generator) -> Bands:
    """Return spring's and autumn's NDVI less summer's, drawn from the shape given the summer."""
    mean, covariance = (
        np.array(shape["mean"]) / _TOA_NDVI_RATIO,
        np.array(shape["covariance"]) / _TOA_NDVI_RATIO**2,
    )
    slope = covariance[1:, :1] / covariance[0, 0]
    scatter = np.linalg.cholesky(covariance[1:, 1:] - slope @ covariance[:1, 1:])
    expected = mean[1:, np.newaxis] + slope * (ndvi - mean[0])
    return expected + scatter @ rng.standard_normal((2, len(ndvi))) - ndvi


def _at_ndvi(summer: Bands, other: Bands, ndvi: Bands) -> Bands:
    """Return the mixture of two spectra that comes nearest to an NDVI."""
    own, others = (bands[3] * (1 - ndvi) - bands[2] * (1 + ndvi) for bands in (summer, other))
    share = np.where(own * others < 0, own / (own - others + 1e-12), np.abs(others) < np.abs(own))
    return mix(summer, other, share)


def _unvegetated(
    summer: Bands, statistics: ClassStatistics, cover: LandCover, rng: Generator
) -> Bands:
    """Return another season: peat is wetter or drier; water more or less turbid, or dry."""
    count = summer.shape[1]
    other = ground(statistics, cover, count, rng)
    if cover == LandCover.BARE_PEAT:
        soaked = summer * np.exp(-SOAKING * rng.uniform(-0.3, 0.8, count))
        return mix(soaked, other, sometimes(0.5, 1, count, rng))
    mud = ground(statistics, LandCover.BARE_PEAT, count, rng)
    return mix(mix(summer, other, rng.random(count)), mud, sometimes(0.1, 1, count, rng))


def _flooded_share(chance: float, count: int, rng: Generator) -> Bands:
    """Stems hide most of a flood, and only a deep one covers them."""
    return np.maximum(sometimes(chance, 0.55, count, rng), sometimes(chance / 3, 1, count, rng))


def _temporal_metrics(chances: Chances, count: int, rng: Generator) -> Floats:
    missed_cloud = sometimes(0.2, 0.4, count, rng)
    fall = np.maximum(sometimes(chances.fall, 0.6, count, rng), missed_cloud)
    return np.array([sometimes(chances.open_water, 1, count, rng), fall], np.float32)
