"""The demo's simulated ground, with its training and reference points."""

from collections.abc import Mapping, Sequence
from datetime import date
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike, NDArray
from shapely.geometry.base import BaseGeometry

from peatwatch.domain.legend import OUTSIDE, LandCover
from peatwatch.files.tables.writer import write_frame_csv
from peatwatch.imagery.grid import (
    LONLAT,
    centres_lonlat,
    epsg_of,
    lattice_grid,
    pixel_count,
    pixels_at,
    project,
)

GRID = lattice_grid(epsg=32637, resolution_m=10, column=53_400, row=-616_800, width=330, height=240)
BEFORE, BETWEEN, AFTER = 2018, 2021, 2023
BURN_DAY = date(BETWEEN, 7, 1)
CHAR = (0.028, 0.032, 0.037, 0.060, 0.110, 0.105)
# Round, typical reflectances in blue, green, red, NIR, SWIR1 and SWIR2.
SUMMER = {
    LandCover.BARE_PEAT: (0.030, 0.040, 0.060, 0.160, 0.280, 0.210),
    LandCover.GRASS: (0.040, 0.070, 0.065, 0.300, 0.260, 0.140),
    LandCover.CONIFEROUS: (0.020, 0.040, 0.030, 0.200, 0.130, 0.065),
    LandCover.DECIDUOUS: (0.018, 0.040, 0.022, 0.350, 0.180, 0.080),
    LandCover.HYDROPHILIC: (0.030, 0.058, 0.035, 0.330, 0.165, 0.075),
    LandCover.WATER: (0.015, 0.018, 0.015, 0.014, 0.008, 0.006),
}
# In May reeds are still brown, and birches are coming into leaf.
SPRING = SUMMER | {
    LandCover.DECIDUOUS: (0.025, 0.055, 0.035, 0.310, 0.190, 0.090),
    LandCover.HYDROPHILIC: (0.050, 0.070, 0.090, 0.190, 0.210, 0.140),
}
_OPEN_SNOW = (0.85, 0.84, 0.83, 0.76, 0.07, 0.06)
SNOW = dict.fromkeys(SUMMER, _OPEN_SNOW) | {
    LandCover.CONIFEROUS: (0.22, 0.21, 0.19, 0.30, 0.05, 0.04),
    LandCover.DECIDUOUS: (0.38, 0.37, 0.37, 0.42, 0.10, 0.07),
    LandCover.HYDROPHILIC: (0.62, 0.62, 0.63, 0.62, 0.13, 0.09),
}

_TRAINING_POINTS_PER_CLASS_AND_YEAR = 10
_REFERENCE_POINTS = 1000  # so that even a stratum of a few hectares gets some
_FIRST_TRAINING_POINT = 300


def _outline(*corners: tuple[float, float]) -> BaseGeometry:
    """Return a polygon from corners given as columns and rows of GRID."""
    return shapely.Polygon([GRID.transform @ corner for corner in corners])


SITES = {
    "West fields": _outline((14, 30), (120, 14), (166, 22), (166, 214), (60, 226), (20, 170)),
    "East fields": _outline((166, 22), (290, 30), (316, 110), (300, 206), (166, 214)),
}


def smooth_noise(seed: int, size_px: int, shape: tuple[int, int] = GRID.shape.yx) -> NDArray:
    """Return a random field with hills about ``size_px`` wide and a standard deviation of 1."""
    rows, columns = np.fft.fftfreq(shape[0])[:, None], np.fft.rfftfreq(shape[1])
    white = np.fft.rfft2(np.random.default_rng(seed).standard_normal(shape))
    field = np.fft.irfft2(white * np.exp(-(rows**2 + columns**2) * 4 * size_px**2), shape)
    return ((field - field.mean()) / field.std()).astype(np.float32)


@cache
def true_classes(year: int) -> NDArray[np.uint8]:
    """Return the true classes on GRID. Any year after BEFORE shows the rewetted bog.

    In BETWEEN the water has not yet reached so far, a flood covers some fields, and a wood burns.
    """
    row, column = np.indices(GRID.shape)
    rim = np.hypot((column - 160) / 128, (row - 120) / 88) + 0.05 * smooth_noise(1, 14)
    is_field, is_ditch = rim < 1, (column % 22 == 0) | (row % 60 == 0)
    strip = np.random.default_rng(2).random((4, 16))[row // 60, column // 22]
    classes = np.where(smooth_noise(3, 22) > 0, LandCover.CONIFEROUS, LandCover.DECIDUOUS)
    classes[rim < 1.08] = LandCover.GRASS
    classes[is_field & (strip < 0.75)] = LandCover.BARE_PEAT
    classes[is_field & is_ditch] = LandCover.WATER
    if year > BEFORE:
        depth = 1.1 - 1.5 * rim + 0.28 * smooth_noise(4, 16) + 0.5 * strip - (column - 130) / 420
        depth -= 0.06 * (year == BETWEEN)
        classes[is_field & (depth > -0.05)] = LandCover.GRASS
        classes[is_field & (depth > 0.15)] = LandCover.HYDROPHILIC
        classes[is_field & ((depth > 0.68) | is_ditch)] = LandCover.WATER
    lake = np.hypot((column - 278) / 19, (row - 176) / 15) + 0.08 * smooth_noise(5, 8)
    classes[lake < 1.3] = LandCover.HYDROPHILIC
    classes[lake < 1] = LandCover.WATER
    if year == BETWEEN:
        flood = np.hypot((column - 244) / 26, (row - 100) / 22) + 0.1 * smooth_noise(7, 8)
        classes[is_field & (flood < 1)] = LandCover.WATER
        classes[burnt()] = LandCover.BARE_PEAT
    return classes.astype(np.uint8)


@cache
def burnt() -> NDArray[np.bool_]:
    """Return where the wood burns on BURN_DAY."""
    row, column = np.indices(GRID.shape)
    return np.hypot((column - 50) / 20, (row - 42) / 12) + 0.1 * smooth_noise(8, 8) < 1


def ground_on(day: date, is_snow: bool) -> NDArray[np.float32]:
    """Return a day's reflectance as (bands, rows, columns), with no noise."""
    classes = true_classes(day.year)
    if day.year == BETWEEN:
        classes = np.where(burnt(), true_classes(BEFORE), classes)
    ground = _painted(classes, SNOW if is_snow else SPRING if day.month < 6 else SUMMER)
    if day.year == BETWEEN and day >= BURN_DAY:
        ground[:, burnt()] = np.array(CHAR)[:, None]
    return ground


def true_classes_at(longitudes: ArrayLike, latitudes: ArrayLike, year: int) -> NDArray[np.uint8]:
    """Return the true classes at some points, or OUTSIDE beyond the simulated ground."""
    rows, columns = pixels_at(GRID, np.asarray(longitudes, float), np.asarray(latitudes, float))
    padded = np.pad(true_classes(year), 1, constant_values=OUTSIDE)
    return padded[np.clip(rows + 1, 0, GRID.height + 1), np.clip(columns + 1, 0, GRID.width + 1)]


def reflectance_of(classes: NDArray[np.uint8], is_snow: bool = False) -> NDArray[np.float32]:
    """Return the reflectance of a class map as (bands, rows, columns), with no noise."""
    return _painted(classes, SNOW if is_snow else SUMMER)


def _painted(classes: NDArray, spectra: Mapping[LandCover, Sequence[float]]) -> NDArray[np.float32]:
    table = np.array([(0,) * 6, *(spectra[cover] for cover in sorted(spectra))], np.float32)
    return table.T[:, classes]


def write_survey(folder: Path) -> None:
    """Write training points as ``labels.csv``, and a simple random sample as ``reference.csv``.

    The two share no point.
    """
    points = _points_in_random_order()
    others = points[_FIRST_TRAINING_POINT : _FIRST_TRAINING_POINT - _REFERENCE_POINTS]
    reference = points.drop(others.index)
    years = {"year": AFTER, "baseline_year": BEFORE}
    names = {str(AFTER): "class", str(BEFORE): "baseline_class"}
    write_frame_csv(folder / "reference.csv", reference.rename(columns=names).assign(**years))
    labels = others.melt(["longitude", "latitude"], var_name="year", value_name="class")
    labels = labels.groupby(["year", "class"]).head(_TRAINING_POINTS_PER_CLASS_AND_YEAR)
    write_frame_csv(folder / "labels.csv", labels.astype({"year": int}))


def _points_in_random_order() -> pd.DataFrame:
    """Return some pixel centres inside the sites, with each year's class in a column."""
    picked = np.random.default_rng(0).choice(pixel_count(GRID), 4000, replace=False)
    rows, columns = np.unravel_index(picked, GRID.shape)
    longitude, latitude = centres_lonlat(GRID, rows, columns)
    points = pd.DataFrame({"longitude": longitude, "latitude": latitude}).round(6)
    for year in (AFTER, BEFORE):
        points[str(year)] = [LandCover(code).label for code in true_classes(year)[rows, columns]]
    sites = project(shapely.union_all(list(SITES.values())), epsg_of(GRID), LONLAT)
    return points[shapely.contains_xy(sites, longitude, latitude)]
