"""``history.csv``: what each site showed on each date that was read."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox

from peatwatch.imagery.bands import BANDS, GROWING_SEASONS
from peatwatch.imagery.grid import GriddedSite, grid_slices, pixel_size_m, refined
from peatwatch.imagery.pixel_areas import pixel_areas_ha
from peatwatch.imagery.scene_classes import SceneClass, without_unused_mark
from peatwatch.imagery.store import CompositeStore
from peatwatch.imagery.time_series import ObservationKey

INDICES = {
    "ndvi": ("nir", "red"),
    "ndmi": ("nir", "swir1"),
    "mndwi": ("green", "swir1"),
    "nbr": ("nir", "swir2"),
}
COLUMNS = (
    "site", "date", "sensor", "clear_ha", "water_ha", *INDICES, "screened_ha", "year", "season",
    "swir1",
)  # fmt: skip
_DECIMALS = 4
_DARKEST = 0.001  # keeps an index of black water between -1 and 1


def site_history(store: CompositeStore, site: GriddedSite, years: Sequence[int]) -> pd.DataFrame:
    """Return a site's rows of ``history.csv``: one for each date and sensor."""
    rows = [
        (site.name, *cells, year, season, swir1)
        for year in years
        for season in GROWING_SEASONS
        for *cells, swir1 in _season_rows(store, site, year, season)
    ]
    return pd.DataFrame(rows, columns=list(COLUMNS))


def _season_rows(
    store: CompositeStore, site: GriddedSite, year: int, season: str
) -> Iterator[tuple[object, ...]]:
    areas: dict[ObservationKey, NDArray] = defaultdict(lambda: np.zeros(3))
    sums: dict[ObservationKey, NDArray] = defaultdict(lambda: np.zeros(len(INDICES) + 2))
    for grid in site.blocks():
        if observations := store.scene_classes(site.name, year, season, grid):
            area_ha = pixel_areas_ha(site.outline, grid)
            for key, scene_classes in observations.items():
                areas[key] += _areas_ha(without_unused_mark(scene_classes), area_ha)
            for part, cells, samples in store.spectra(site.name, year, season, grid):
                weights = _cell_weights(area_ha[grid_slices(grid, part)], part, cells)
                for key, bands in samples.items():
                    sums[key] += _index_sums(bands, weights)
    for key in sorted(areas):
        shown, clear, water = areas[key]
        *totals, weight = sums[key]
        *means, swir1 = [total / weight if weight else np.nan for total in totals]
        if shown:
            figures = clear, water, *means, shown - clear, swir1
            yield (key[0].isoformat(), key[1], *(round(float(n), _DECIMALS) for n in figures))


def _areas_ha(scene_classes: NDArray[np.uint8], area_ha: NDArray[np.float64]) -> list[float]:
    """Return the hectares that the mask showed, that the cloud tests left, and that were water."""
    lowest = SceneClass.IMPOSSIBLE, SceneClass.LAND, SceneClass.WATER
    return [np.einsum("ij,ij->", area_ha, scene_classes >= each.byte) for each in lowest]


def _cell_weights(area_ha: NDArray[np.float64], part: GeoBox, cells: GeoBox) -> NDArray[np.float64]:
    step = round(pixel_size_m(cells) / pixel_size_m(part))
    fine = refined(cells, step)
    padded = np.zeros(fine.shape)
    padded[grid_slices(fine, part)] = area_ha
    return padded.reshape(cells.height, step, cells.width, step).sum(axis=(1, 3))


def _index_sums(bands: NDArray[np.float32], weights: NDArray[np.float64]) -> list[float]:
    """Return the weighted sums of each index and of SWIR1 over clear cells, and of the weights."""
    weights = weights * ~np.isnan(bands[0])
    named = dict(zip(BANDS, np.fmax(bands, np.float32(_DARKEST)), strict=True))
    indices = ((named[a] - named[b]) / (named[a] + named[b]) for a, b in INDICES.values())
    sums = (np.einsum("ij,ij->", weights, each) for each in (*indices, named["swir1"]))
    return [*sums, weights.sum()]
