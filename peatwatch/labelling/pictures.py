"""What the page shows of a point: image chips, its spectrum and its history."""

import base64
import io
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from PIL import Image
from typing_extensions import TypedDict

from peatwatch.classify.features import Floats, is_observed
from peatwatch.imagery.bands import BANDS, GROWING_SEASONS, SEASON_BANDS
from peatwatch.imagery.grid import (
    GriddedSite,
    first_column,
    first_row,
    grid_slices,
    pixel_size_m,
    subgrid,
)
from peatwatch.imagery.run import Run
from peatwatch.imagery.scene_classes import SceneClass, without_unused_mark
from peatwatch.labelling.points import LabellingPoint, observed_years
from peatwatch.pipeline.training_pixels import Pixel

CHIP_PIXELS = 101
SMALL_CHIP_PIXELS = 31
_MIDDLE = CHIP_PIXELS // 2


class BandCombination(NamedTuple):
    """The bands shown as red, green and blue, and the reflectance at which each is full."""

    season: str
    bands: tuple[str, str, str]
    full: tuple[float, float, float]
    gamma: float


# The stretch is fixed, so that one colour means one thing at every point and in every year.
BAND_COMBINATIONS = {
    "summer": BandCombination("summer", ("red", "green", "blue"), (0.18, 0.18, 0.18), 0.7),
    "infrared": BandCombination("summer", ("nir", "red", "green"), (0.5, 0.22, 0.22), 0.9),
    "spring": BandCombination("spring", ("swir1", "nir", "red"), (0.38, 0.5, 0.25), 0.9),
    "moisture": BandCombination("summer", ("swir1", "nir", "red"), (0.38, 0.5, 0.25), 0.9),
    "autumn": BandCombination("autumn", ("swir1", "nir", "red"), (0.38, 0.5, 0.25), 0.9),
    "snow": BandCombination("snow", ("nir", "red", "green"), (0.9, 0.9, 0.9), 1.0),
}
_HISTORY_BANDS = BAND_COMBINATIONS["moisture"]


class YearComposites(TypedDict):
    """One year's chips by band combination, and spectra by season; None where not observed."""

    year: int
    chips: dict[str, str | None]
    spectra: dict[str, dict[str, float] | None]


class IndexValues(TypedDict):
    """NDVI and NDMI in one observation.

    ``day`` counts from 1 January of the year, and is negative early in a southern season.
    """

    date: str
    day: int
    sensor: str
    ndvi: float | None
    ndmi: float | None


class DatedChip(TypedDict):
    """The picture of one observation."""

    date: str
    picture: str | None


class YearHistory(TypedDict):
    """A point's observations in one year.

    The years that are asked have ``chips``, and the others the picture of their ``summer``.
    """

    year: int
    pixel_m: float | None
    indices: list[IndexValues]
    chips: list[DatedChip]
    summer: str | None


@dataclass(frozen=True)
class DatedObservation:
    """One scene's observation of a window or a point.

    ``reflectance`` has the six bands first, and NaN where the ground was not clear. It is stored
    for one pixel in each square of ``pixel_m``, and ``is_water`` for every pixel.
    """

    date: date
    sensor: str
    reflectance: NDArray[np.float32]
    is_water: NDArray[np.bool_]
    pixel_m: float


def year_composites(run: Run, pixel: Pixel, year: int) -> YearComposites:
    """Return a pixel's chips and spectra. A season that no year of the run has is left out."""
    seasons = run.spectra(pixel.site, year, around(pixel, CHIP_PIXELS))
    stored = {season for each in run.years for season in run.seasons(each)}
    combinations = {
        name: combination
        for name, combination in BAND_COMBINATIONS.items()
        if combination.season in stored
    }
    shown = dict.fromkeys(
        combination.season for combination in combinations.values() if combination.season in seasons
    )
    return {
        "year": year,
        "chips": {
            name: chip(seasons.get(combination.season), combination)
            for name, combination in combinations.items()
        },
        "spectra": {season: _spectrum(seasons[season], season) for season in shown},
    }


def summer_chips(run: Run, point: LabellingPoint) -> dict[int, str | None]:
    """Return a picture of every summer that one answer covers; none if no year lies between."""
    square, site = around(point.pixel, SMALL_CHIP_PIXELS), point.pixel.site
    years = sorted((*point.shown_years, *point.between)) if point.between else []
    return {year: chip(run.reflectance(site, year, grid=square), _HISTORY_BANDS) for year in years}


def history_of(run: Run, point: LabellingPoint) -> list[YearHistory]:
    """Return a point's observations in every year. Nothing in them has passed through a model."""
    return [_year_history(run, point, year) for year in observed_years(run, point.pixel.site)]


def observations_on(run: Run, site: GriddedSite, year: int, grid: GeoBox) -> list[DatedObservation]:
    """Return the clear observations of any part of a grid, in order of time."""
    observations = []
    for season in GROWING_SEASONS:
        surfaces = run.store.scene_classes(site.name, year, season, grid)
        pictures = {key: np.full((len(BANDS), *grid.shape), np.nan, "f4") for key in surfaces}
        pixel_m = pixel_size_m(grid)
        for part, cells, samples in run.store.spectra(site.name, year, season, grid):
            pixel_m = max(pixel_m, pixel_size_m(cells))
            for key, values in samples.items():
                target = pictures[key][:, *grid_slices(grid, part)]
                np.copyto(target, _enlarged(values, cells, part), where=np.isnan(target))
        for key, picture in pictures.items():
            shown = without_unused_mark(surfaces[key])
            picture[:, shown < SceneClass.LAND.byte] = np.nan
            if not np.isnan(picture).all():
                observations.append(
                    DatedObservation(*key, picture, shown >= SceneClass.WATER.byte, pixel_m)
                )
    return observations


def around(pixel: Pixel, edge: int) -> GeoBox:
    """Return the square of ``edge`` pixels with this one in its middle."""
    return subgrid(pixel.site.grid, pixel.row - edge // 2, pixel.column - edge // 2, edge, edge)


def chip(reflectance: Floats | None, combination: BandCombination) -> str | None:
    """Return a picture as a data URL, transparent where not observed. None if nothing was."""
    if reflectance is None or not (observed := is_observed(reflectance)).any():
        return None
    bands = reflectance[
        [SEASON_BANDS[combination.season].index(name) for name in combination.bands]
    ]
    shares = (np.nan_to_num(bands) / np.reshape(combination.full, (3, 1, 1))).clip(
        0, 1
    ) ** combination.gamma
    return png_url((255 * np.stack([*shares, observed])).round().astype(np.uint8))


def png_url(rgba: NDArray[np.uint8]) -> str:
    """Return (4, rows, columns) as a data URL. It stays on loopback, so is not compressed."""
    stream = io.BytesIO()
    Image.fromarray(np.dstack(list(rgba))).save(stream, "PNG", compress_level=0)
    return "data:image/png;base64," + base64.b64encode(stream.getvalue()).decode("ascii")


def _enlarged(values: NDArray, cells: GeoBox, grid: GeoBox) -> NDArray:
    step = round(pixel_size_m(cells) / pixel_size_m(grid))
    rows = (first_row(grid) + np.arange(grid.height)) // step - first_row(cells)
    columns = (first_column(grid) + np.arange(grid.width)) // step - first_column(cells)
    return values[:, rows[:, None], columns]


def _spectrum(reflectance: Floats, season: str) -> dict[str, float] | None:
    values = reflectance[:, _MIDDLE, _MIDDLE]
    if not np.isfinite(values).all():
        return None
    return {band: round(float(v), 4) for band, v in zip(SEASON_BANDS[season], values, strict=True)}


def _year_history(run: Run, point: LabellingPoint, year: int) -> YearHistory:
    site, is_asked = point.pixel.site, year in point.years
    is_shown = is_asked or year in point.between
    square = around(point.pixel, SMALL_CHIP_PIXELS)
    in_square = observations_on(run, site, year, square if is_asked else around(point.pixel, 1))
    observations = [
        observation for observation in in_square if np.isfinite(_middle(observation)).all()
    ]
    return {
        "year": year,
        "pixel_m": max((observation.pixel_m for observation in observations), default=None),
        "indices": [_index_values(observation, year) for observation in observations],
        "chips": [_dated_chip(observation) for observation in observations if is_asked],
        "summer": None
        if is_shown
        else chip(run.reflectance(site, year, grid=square), _HISTORY_BANDS),
    }


def _index_values(observation: DatedObservation, year: int) -> IndexValues:
    return {
        "date": observation.date.isoformat(),
        "day": (observation.date - date(year, 1, 1)).days,
        "sensor": observation.sensor,
        "ndvi": _index(_middle(observation), "nir", "red"),
        "ndmi": _index(_middle(observation), "nir", "swir1"),
    }


def _dated_chip(observation: DatedObservation) -> DatedChip:
    return {
        "date": observation.date.isoformat(),
        "picture": chip(observation.reflectance, _HISTORY_BANDS),
    }


def _middle(observation: DatedObservation) -> Floats:
    middle = observation.reflectance.shape[1] // 2
    return observation.reflectance[:, middle, middle]


def _index(reflectance: Floats, first: str, second: str) -> float | None:
    """Return the normalised difference of two bands. Negative reflectance counts as zero.

    >>> _index(np.array([0, 0, 0.1, 0.3, 0, 0]), "nir", "red")
    0.5
    """
    one, other = np.maximum([reflectance[BANDS.index(band)] for band in (first, second)], 0)
    return round(float((one - other) / (one + other)), 3) if one + other > 0 else None
