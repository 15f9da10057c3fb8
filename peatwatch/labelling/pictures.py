"""What the page shows of a point: image chips, its spectrum and its history."""

import base64
import datetime as dt
import io
from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from PIL import Image
from typing_extensions import TypedDict

from peatwatch.classify.features import Floats, is_seen
from peatwatch.imagery.bands import BANDS, GROWING_SEASONS, SEASON_BANDS
from peatwatch.imagery.grid import (
    GriddedSite,
    first_column,
    first_row,
    grid_slices,
    pixel_size_m,
    pixels_at,
    subgrid,
)
from peatwatch.imagery.run import Run
from peatwatch.imagery.scene_classes import SceneClass, without_unused_mark
from peatwatch.labelling.points import LabellingPoint, seen_years
from peatwatch.pipeline.training_pixels import Pixel

CHIP_PIXELS = 101
_MIDDLE = CHIP_PIXELS // 2

SMALL_CHIP_PIXELS = 31


@dataclass(frozen=True)
class DatedObservation:
    """``reflectance`` has the six bands first, and NaN where the ground was not clear.

    It was kept for one pixel in each square of ``pixel_m``; ``is_water`` was kept for every pixel.
    """

    date: date
    sensor: str
    reflectance: NDArray[np.float32]
    is_water: NDArray[np.bool_]
    pixel_m: float


def dated_pictures(run: Run, site: GriddedSite, year: int, grid: GeoBox) -> list[DatedObservation]:
    """The views that show any of a grid, in the order of time; none if the run kept none."""
    views = []
    for season in GROWING_SEASONS:
        surfaces = run.store.surfaces(site.name, year, season, grid)
        pictures = {look: np.full((len(BANDS), *grid.shape), np.nan, "f4") for look in surfaces}
        pixel_m = pixel_size_m(grid)
        for part, cells, samples in run.store.samples(site.name, year, season, grid):
            pixel_m = max(pixel_m, pixel_size_m(cells))
            for look, values in samples.items():
                target = pictures[look][:, *grid_slices(grid, part)]
                np.copyto(target, _enlarged(values, cells, part), where=np.isnan(target))
        for look, picture in pictures.items():
            shown = without_unused_mark(surfaces[look])
            picture[:, shown < SceneClass.LAND.byte] = np.nan
            if not np.isnan(picture).all():
                views.append(
                    DatedObservation(*look, picture, shown >= SceneClass.WATER.byte, pixel_m)
                )
    return views


def dated_observations(
    run: Run, site: GriddedSite, year: int, longitude: float, latitude: float
) -> list[DatedObservation]:
    """The clear views of one point."""
    row, column = pixels_at(site.grid, longitude, latitude)
    views = dated_pictures(run, site, year, subgrid(site.grid, int(row), int(column), 1, 1))
    return [
        replace(v, reflectance=v.reflectance[:, 0, 0], is_water=v.is_water[0, 0]) for v in views
    ]


def _enlarged(values: NDArray, cells: GeoBox, grid: GeoBox) -> NDArray:
    step = round(pixel_size_m(cells) / pixel_size_m(grid))
    rows = (first_row(grid) + np.arange(grid.height)) // step - first_row(cells)
    columns = (first_column(grid) + np.arange(grid.width)) // step - first_column(cells)
    return values[:, rows[:, None], columns]


class Look(NamedTuple):
    """The bands shown as red, green and blue, and the reflectance at which each is full."""

    season: str
    bands: tuple[str, str, str]
    full: tuple[float, float, float]
    gamma: float


# The stretch is fixed, so that one colour means one thing at every point and in every year.
LOOKS = {
    "summer": Look("summer", ("red", "green", "blue"), (0.18, 0.18, 0.18), 0.7),
    "infrared": Look("summer", ("nir", "red", "green"), (0.5, 0.22, 0.22), 0.9),
    "spring": Look("spring", ("swir1", "nir", "red"), (0.38, 0.5, 0.25), 0.9),
    "moisture": Look("summer", ("swir1", "nir", "red"), (0.38, 0.5, 0.25), 0.9),
    "autumn": Look("autumn", ("swir1", "nir", "red"), (0.38, 0.5, 0.25), 0.9),
    "snow": Look("snow", ("nir", "red", "green"), (0.9, 0.9, 0.9), 1.0),
}


class YearView(TypedDict):
    """A chip or spectrum that was not seen is None."""

    year: int
    chips: dict[str, str | None]
    spectra: dict[str, dict[str, float] | None]


def year_view(run: Run, pixel: Pixel, year: int) -> YearView:
    """A season that no year of the run has is left out."""
    seasons = run.spectra(pixel.site, year, around(pixel, CHIP_PIXELS))
    kept = {season for each in run.years for season in run.seasons(each)}
    looks = {name: look for name, look in LOOKS.items() if look.season in kept}
    shown = dict.fromkeys(look.season for look in looks.values() if look.season in seasons)
    return {
        "year": year,
        "chips": {name: chip(seasons.get(look.season), look) for name, look in looks.items()},
        "spectra": {season: _spectrum(seasons[season], season) for season in shown},
    }


def around(pixel: Pixel, edge: int) -> GeoBox:
    """The square of ``edge`` pixels with this one in its middle."""
    return subgrid(pixel.site.grid, pixel.row - edge // 2, pixel.column - edge // 2, edge, edge)


def chip(reflectance: Floats | None, look: Look) -> str | None:
    """A picture, transparent where nothing was seen."""
    if reflectance is None or not (seen := is_seen(reflectance)).any():
        return None
    bands = reflectance[[SEASON_BANDS[look.season].index(name) for name in look.bands]]
    shares = (np.nan_to_num(bands) / np.reshape(look.full, (3, 1, 1))).clip(0, 1) ** look.gamma
    return png_url((255 * np.stack([*shares, seen])).round().astype(np.uint8))


def png_url(rgba: NDArray[np.uint8]) -> str:
    """A data URL of (4, rows, columns). It travels no further than loopback, so is not packed."""
    stream = io.BytesIO()
    Image.fromarray(np.dstack(list(rgba))).save(stream, "PNG", compress_level=0)
    return "data:image/png;base64," + base64.b64encode(stream.getvalue()).decode("ascii")


def _spectrum(reflectance: Floats, season: str) -> dict[str, float] | None:
    values = reflectance[:, _MIDDLE, _MIDDLE]
    if not np.isfinite(values).all():
        return None
    return {band: round(float(v), 4) for band, v in zip(SEASON_BANDS[season], values, strict=True)}


_LOOK = LOOKS["moisture"]


class Visit(TypedDict):
    """``day`` counts from 1 January of the year, and is negative early in a southern season."""

    date: str
    day: int
    sensor: str
    ndvi: float | None
    ndmi: float | None


class Glimpse(TypedDict):
    date: str
    picture: str | None


class YearHistory(TypedDict):
    """Only the years that are asked about have ``glimpses``, and only the others a ``summer``."""

    year: int
    pixel_m: float | None
    visits: list[Visit]
    glimpses: list[Glimpse]
    summer: str | None


def history_of(run: Run, point: LabellingPoint) -> list[YearHistory]:
    """Reflectance alone: nothing here has passed through a model."""
    return [_year_history(run, point, year) for year in seen_years(run)]


def _year_history(run: Run, point: LabellingPoint, year: int) -> YearHistory:
    site, is_asked = point.pixel.site, year in point.years
    square = around(point.pixel, SMALL_CHIP_PIXELS)
    pictures = dated_pictures(run, site, year, square if is_asked else around(point.pixel, 1))
    views = [view for view in pictures if np.isfinite(_middle(view)).all()]
    return {
        "year": year,
        "pixel_m": max((view.pixel_m for view in views), default=None),
        "visits": [_visit(view, year) for view in views],
        "glimpses": [_glimpse(view) for view in views if is_asked],
        "summer": None if is_asked else chip(run.reflectance(site, year, grid=square), _LOOK),
    }


def _visit(view: DatedObservation, year: int) -> Visit:
    return {
        "date": view.date.isoformat(),
        "day": (view.date - dt.date(year, 1, 1)).days,
        "sensor": view.sensor,
        "ndvi": _index(_middle(view), "nir", "red"),
        "ndmi": _index(_middle(view), "nir", "swir1"),
    }


def _glimpse(view: DatedObservation) -> Glimpse:
    return {"date": view.date.isoformat(), "picture": chip(view.reflectance, _LOOK)}


def _middle(view: DatedObservation) -> Floats:
    middle = view.reflectance.shape[1] // 2
    return view.reflectance[:, middle, middle]


def _index(reflectance: Floats, first: str, second: str) -> float | None:
    """The normalised difference of two bands. Water may reflect less than nothing.

    >>> _index(np.array([0, 0, 0.1, 0.3, 0, 0]), "nir", "red")
    0.5
    """
    one, other = np.maximum([reflectance[BANDS.index(band)] for band in (first, second)], 0)
    return round(float((one - other) / (one + other)), 3) if one + other > 0 else None
