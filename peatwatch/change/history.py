"""``history.csv``: what each site showed on each date that was read, and its dated events."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox

from peatwatch.accounting.water_history import ALL_CLEAR_SHARE, LEAST_CLEAR_SHARE
from peatwatch.change.same_ground import (
    FilledBlock,
    FilledSeries,
    ObservedPixels,
    WaterBlock,
    WaterChanges,
)
from peatwatch.imagery.bands import BANDS, GROWING_SEASONS
from peatwatch.imagery.composite import sampled_pixels
from peatwatch.imagery.grid import (
    GriddedSite,
    first_column,
    first_row,
    grid_slices,
    pixel_size_m,
    refined,
)
from peatwatch.imagery.pixel_areas import FlaggedAreas, pixel_areas_ha
from peatwatch.imagery.scene_classes import SceneClass, without_unused_mark
from peatwatch.imagery.store import CompositeStore
from peatwatch.imagery.time_series import ObservationKey

INDICES = {
    "ndvi": ("nir", "red"),
    "ndmi": ("nir", "swir1"),
    "mndwi": ("green", "swir1"),
    "nbr": ("nir", "swir2"),
}
_MEANS = (*INDICES, "swir1")
_PLOTTED = ("ndvi", "ndmi", "swir1")
_FILLED = {"water": "filled_water_percent", **{name: f"filled_{name}" for name in _PLOTTED}}
SAME_GROUND_COLUMNS = ("water_change_ha", "compared_with", *_FILLED.values())
COLUMNS = (
    "site", "date", "sensor", "clear_ha", "water_ha", *INDICES, "screened_ha", "year", "season",
    "swir1", *SAME_GROUND_COLUMNS,
)  # fmt: skip
_COMPARED = dict.fromkeys(("clear_ha", "water_ha", *_PLOTTED, *SAME_GROUND_COLUMNS), float) | {
    "year": int,
    "date": object,
    "compared_with": object,
}
NOTICEABLE_CHANGE = 0.05  # of a site's area
_DECIMALS = 4
_DARKEST = 0.001  # keeps an index of black water between -1 and 1
_ENOUGH_SAMPLES, _WIDEST_STEP = 20_000, 4
# From a part of a block and the cells over it, to the hectares of each cell.
_Weights = Callable[[GeoBox, GeoBox], NDArray[np.float64]]


def site_history(store: CompositeStore, site: GriddedSite, years: Sequence[int]) -> pd.DataFrame:
    """Return a site's rows of ``history.csv``: one for each date and sensor."""
    history = _SiteHistory(store, site, sorted(years))
    for grid in site.blocks():
        history.add(grid)
    return pd.DataFrame(list(history.rows()), columns=list(COLUMNS))


class _SiteHistory:
    """The sums of each date of a site. Only years with a summer are compared with one another."""

    def __init__(self, store: CompositeStore, site: GriddedSite, years: Sequence[int]) -> None:
        self.store, self.site, self.years = store, site, years
        self.compared = [year for year in years if store.has_observations(site.name, year)]
        self.seasons: dict[ObservationKey, tuple[int, str]] = {}
        self.areas: dict[ObservationKey, NDArray] = defaultdict(lambda: np.zeros(3))
        self.sums: dict[ObservationKey, NDArray] = defaultdict(lambda: np.zeros(len(_MEANS) + 1))
        self.water, self.indices = FilledSeries(1), FilledSeries(len(_PLOTTED))
        self.changes = WaterChanges()
        pixels = site.outline.area / pixel_size_m(site.grid) ** 2
        self.step = min(max(math.isqrt(int(pixels / _ENOUGH_SAMPLES)), 1), _WIDEST_STEP)

    def add(self, grid: GeoBox) -> None:
        """Add all dates of one block."""
        area_ha = pixel_areas_ha(self.site.outline, grid)
        samples, areas = _Samples(grid, self.step, area_ha), FlaggedAreas(area_ha)
        weights = cache(partial(_cell_weights, area_ha, grid))
        water, indices = (
            FilledBlock(self.water, area_ha.ravel(), bool),
            FilledBlock(self.indices, samples.area_ha, np.float32),
        )
        changes = WaterBlock(self.changes, area_ha.ravel())
        for year in self.years:
            pools: dict[ObservationKey, ObservedPixels] = {}
            spectra: dict[ObservationKey, ObservedPixels] = {}
            for season in GROWING_SEASONS:
                if found := self._add_areas(year, season, grid, areas):
                    pools |= found
                    spectra |= self._add_spectra(year, season, grid, weights, samples)
            if year in self.compared:
                water.add(year, pools := dict(sorted(pools.items())))
                indices.add(year, {key: spectra[key] for key in pools if key in spectra})
                for key, observed in pools.items():
                    changes.add(key, observed)

    def _add_areas(
        self, year: int, season: str, grid: GeoBox, areas: FlaggedAreas
    ) -> dict[ObservationKey, ObservedPixels]:
        """Add the hectares that the mask showed, that the cloud tests left, and that were water."""
        lowest, found = (SceneClass.IMPOSSIBLE, SceneClass.LAND, SceneClass.WATER), {}
        for key, marked in self.store.scene_classes(self.site.name, year, season, grid).items():
            scene_classes = without_unused_mark(marked)
            _, is_clear, is_water = masks = [scene_classes >= each.byte for each in lowest]
            self.areas[key] += [areas.of(mask) for mask in masks]
            self.seasons[key] = year, season
            found[key] = ObservedPixels(is_water.reshape(1, -1), is_clear.ravel())
        return found

    def _add_spectra(
        self, year: int, season: str, grid: GeoBox, weights_of: _Weights, samples: "_Samples"
    ) -> dict[ObservationKey, ObservedPixels]:
        """Add the weighted sums of each index and of SWIR1 over clear cells, and of the weights."""
        found: dict[ObservationKey, ObservedPixels] = {}
        for part, cells, dates in self.store.spectra(self.site.name, year, season, grid):
            weights = weights_of(part, cells)
            in_cell, is_in_part = samples.among(part, cells)
            for key, bands in dates.items():
                is_clear, means = ~np.isnan(bands[0]), _cell_means(bands)
                clear_ha = weights * is_clear
                sums = (np.einsum("ij,ij->", clear_ha, means[name]) for name in _MEANS)
                self.sums[key] += [*sums, clear_ha.sum()]
                values = np.array([means[name].take(in_cell) for name in _PLOTTED])
                is_seen = is_clear.take(in_cell) & is_in_part
                if first := found.get(key):
                    values = np.where(first.is_seen, first.values, values)
                    is_seen |= first.is_seen
                found[key] = ObservedPixels(values, is_seen)
        return found

    def rows(self) -> Iterator[tuple[object, ...]]:
        """Yield a row for each date that showed any of the site."""
        keys = sorted(self.areas)
        dates = {y: [key for key in keys if self.seasons[key][0] == y] for y in self.compared}
        water, indices = self.water.means(dates), self.indices.means(dates)
        for key in keys:
            shown, clear, water_ha = self.areas[key]
            *totals, weight = self.sums[key]
            *means, swir1 = [total / weight if weight else np.nan for total in totals]
            change_ha, since, filled = np.nan, None, [np.nan] * len(_FILLED)
            if clear and key in water:
                (change_ha, since), filled = (
                    self.changes.on(key),
                    [*100 * water[key], *indices[key]],
                )
            if shown:
                yield (
                    *(self.site.name, key[0].isoformat(), key[1]),
                    *_rounded(clear, water_ha, *means, shown - clear),
                    *self.seasons[key],
                    *_rounded(swir1, change_ha),
                    since.isoformat() if since and round(change_ha, _DECIMALS) else None,
                    *_rounded(*filled),
                )


class _Samples:
    """Every ``step``-th pixel of a block. They are the same each year, unlike a tile's cells."""

    def __init__(self, grid: GeoBox, step: int, area_ha: NDArray[np.float64]) -> None:
        rows, columns = sampled_pixels(grid, step)[0]
        self.rows = first_row(grid) + np.arange(grid.height)[rows]
        self.columns = first_column(grid) + np.arange(grid.width)[columns]
        self.area_ha = area_ha[rows, columns].ravel()

    def among(self, part: GeoBox, cells: GeoBox) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
        """Return the flat index of each sample's cell, and whether the sample is in that part."""
        step = round(pixel_size_m(cells) / pixel_size_m(part))
        rows, columns = self.rows[:, None], self.columns
        down, across = rows - first_row(part), columns - first_column(part)
        is_inside = ((down >= 0) & (down < part.height)) & ((across >= 0) & (across < part.width))
        cell = (rows // step - first_row(cells)) * cells.width + columns // step
        return ((cell - first_column(cells)) * is_inside).ravel(), is_inside.ravel()


def _rounded(*figures: float) -> list[float]:
    return [round(float(figure), _DECIMALS) + 0.0 for figure in figures]


def _cell_weights(
    area_ha: NDArray[np.float64], grid: GeoBox, part: GeoBox, cells: GeoBox
) -> NDArray[np.float64]:
    step = round(pixel_size_m(cells) / pixel_size_m(part))
    fine = refined(cells, step)
    padded = np.zeros(fine.shape)
    padded[grid_slices(fine, part)] = area_ha[grid_slices(grid, part)]
    return padded.reshape(cells.height, step, cells.width, step).sum(axis=(1, 3))


def _cell_means(bands: NDArray[np.float32]) -> dict[str, NDArray[np.float32]]:
    named = dict(zip(BANDS, np.fmax(bands, np.float32(_DARKEST)), strict=True))
    indices = {n: (named[a] - named[b]) / (named[a] + named[b]) for n, (a, b) in INDICES.items()}
    return indices | {"swir1": named["swir1"]}


class WaterEvent(NamedTuple):
    """A change of open water by ``area_ha`` between two dates, on ground that both showed.

    The percentages are of the ground that was clear on the later date, which lies in ``year``.
    """

    first: str
    then: str
    year: int
    before_percent: float
    after_percent: float
    area_ha: float


def same_ground(rows: pd.DataFrame, site_ha: float) -> pd.DataFrame:
    """Return the dates to plot of one site's history: those that show at least half of it.

    The columns are ``year``, ``date``, ``water`` in percent, ``ndvi``, ``ndmi`` and ``swir1``.
    """
    table = _comparable(rows, site_ha)
    is_shown = table["clear_ha"] >= LEAST_CLEAR_SHARE * site_ha
    names = {"year": "year", "date": "date", **_FILLED}
    return pd.DataFrame({name: table[column][is_shown] for name, column in names.items()})


def water_events(rows: pd.DataFrame, site_ha: float) -> list[WaterEvent]:
    """Return every rise and fall of open water in one site's history, in the order of time."""
    table = _comparable(rows, site_ha)
    names = "compared_with", "date", "year", "water_ha", "clear_ha", "water_change_ha"
    return [
        WaterEvent(first, then, year, 100 * (water - change) / clear, 100 * water / clear, change)
        for first, then, year, water, clear, change in zip(
            *(table[name].tolist() for name in names), strict=True
        )
        if isinstance(first, str) and first < then
    ]


def largest_change(
    rows: pd.DataFrame, site_ha: float, way: Literal["rise", "fall"]
) -> WaterEvent | None:
    """Return the largest rise or fall of open water in one site's history, if it is noticeable."""
    sign = 1 if way == "rise" else -1
    events = water_events(rows, site_ha)
    noticeable = (each for each in events if sign * each.area_ha >= NOTICEABLE_CHANGE * site_ha)
    return max(noticeable, key=lambda each: sign * each.area_ha, default=None)


def _comparable(rows: pd.DataFrame, site_ha: float) -> Mapping[str, NDArray]:
    """Return the columns of the rows that can be compared with one another.

    A row that was stored without the columns of the same ground can, if it shows the whole site.
    """
    cells = dict(zip(rows.columns, rows.to_numpy().T, strict=True))  # far faster than by column
    blank = np.full(len(rows), np.nan)
    table = {name: cells.get(name, blank).astype(kind) for name, kind in _COMPARED.items()}
    is_filled = pd.notna(table[_FILLED["water"]])
    whole = np.flatnonzero(~is_filled & (table["clear_ha"] >= ALL_CLEAR_SHARE * site_ha))
    if whole.size:
        water_ha = table["water_ha"][whole]
        table[_FILLED["water"]][whole] = 100 * water_ha / table["clear_ha"][whole]
        table["water_change_ha"][whole[1:]] = np.diff(water_ha)
        table["compared_with"][whole[1:]] = table["date"][whole[:-1]]
        for name in _PLOTTED:
            table[_FILLED[name]][whole] = table[name][whole]
        is_filled[whole] = True
    return {name: values[is_filled] for name, values in table.items()}
