"""What the land around a site did on each date: the weather, the air and the sensor."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import shapely
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from shapely.geometry.base import BaseGeometry

from peatwatch.change.anomalies import NDVI_EDGES, Floats, dated_anomalies, ndvi_groups
from peatwatch.imagery.grid import (
    LONLAT,
    GriddedSite,
    epsg_of,
    grid_blocks,
    outline_of,
    pixel_size_m,
    project,
)
from peatwatch.imagery.store import CompositeStore
from peatwatch.imagery.time_series import SERIES_BANDS, ObservationKey, TimeSeries

FEWEST_POINTS = 30
# Weather moves a reflectance by less. Surroundings that changed more were flooded or cleared too.
MOST_SHARED = -math.log(0.7)
_GAP_M = 30  # beside a site, pixels are mixed with it
_POINTS_APART_M = 30
_WINDOWS, _WINDOW_EDGE = 12, 256
_LAND_LEVEL = 20  # of SWIR1: a reflectance of 0.05. Open water shows no weather
_SHAPE = len(SERIES_BANDS), len(NDVI_EDGES) + 1


class Surroundings:
    """The median anomalies of land near a site and outside all ``sites``, by date and NDVI."""

    def __init__(
        self,
        store: CompositeStore,
        site: GriddedSite,
        sites: Sequence[GriddedSite],
        baseline_years: Sequence[int],
        later_years: Sequence[int],
    ) -> None:
        samples = defaultdict[tuple[int, ObservationKey], list](list)
        for grid, points in _sample_points(site, sites) if later_years else ():
            years = [store.time_series(site.name, year, grid) for year in baseline_years]
            baseline = TimeSeries.joined([each.of_pixels(points) for each in years])
            swir1 = baseline.levels[:, 0]
            is_land = swir1.sum(axis=0) > _LAND_LEVEL * (swir1 > 0).sum(axis=0)
            groups = ndvi_groups(baseline)
            for year in later_years if is_land.any() else ():
                series = store.time_series(site.name, year, grid).of_pixels(points)
                anomalies, is_known = dated_anomalies(series, baseline)
                for key, own, known in zip(series.keys, anomalies, is_known & is_land, strict=True):
                    samples[year, key].append((own[:, known], groups[known]))
        self._by_date: dict[int, dict[ObservationKey, Floats]] = defaultdict(dict)
        for (year, key), pieces in samples.items():
            anomalies, groups = map(np.hstack, zip(*pieces, strict=True))
            if len(groups) >= FEWEST_POINTS:
                self._by_date[year][key] = shared_anomalies(anomalies, groups)

    def were_seen(self, year: int) -> bool:
        """Return whether any date of a year showed enough of them."""
        return bool(self._by_date.get(year))

    def on_dates(self, year: int, keys: Sequence[ObservationKey]) -> Floats | None:
        """Return their anomalies for `year_anomaly`. A date that hid them takes the year's."""
        if not (by_date := self._by_date.get(year)):
            return None
        usual = np.median(list(by_date.values()), axis=0)
        return np.array([by_date.get(key, usual) for key in keys], np.float32).reshape(-1, *_SHAPE)


def shared_anomalies(anomalies: Floats, groups: NDArray[np.intp]) -> Floats:
    """Return the medians as (SERIES_BANDS, groups). A group with few points takes those of all."""
    chosen = (anomalies[:, groups == group] for group in range(_SHAPE[1]))
    medians = [
        np.median(each if each.shape[1] >= FEWEST_POINTS else anomalies, axis=1) for each in chosen
    ]
    return np.transpose(medians).clip(-MOST_SHARED, MOST_SHARED)


def _sample_points(
    site: GriddedSite, sites: Sequence[GriddedSite]
) -> Iterator[tuple[GeoBox, NDArray[np.intp]]]:
    """Yield windows spread around a site, each with the flat indices of its points."""
    around = _land_around(site, sites)
    shapely.prepare(around)
    windows = grid_blocks(site.read_grid, _WINDOW_EDGE)
    touched = [grid for grid in windows if around.intersects(outline_of(grid))]
    step = max(round(_POINTS_APART_M / pixel_size_m(site.grid)), 1)
    for grid in touched[:: -(-len(touched) // _WINDOWS)] if touched else ():
        rows, columns = np.mgrid[: grid.height : step, : grid.width : step].reshape(2, -1)
        is_around = shapely.contains_xy(around, *grid.pix2wld(columns + 0.5, rows + 0.5))
        if is_around.any():
            yield grid, (rows * grid.width + columns)[is_around]


def _land_around(site: GriddedSite, sites: Sequence[GriddedSite]) -> BaseGeometry:
    epsg, reach = epsg_of(site.grid), site.read_outline
    outlines = [
        each.outline if epsg_of(each.grid) == epsg else project(each.geometry, LONLAT, epsg)
        for each in sites
    ]
    near = np.array(outlines)[shapely.dwithin(outlines, reach, _GAP_M)]
    return reach.difference(shapely.union_all(shapely.buffer(near, _GAP_M, quad_segs=2)))
