"""Burns: likely ones from the dated observations, and those that a hotspot confirms."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox

from peatwatch.change.hotspots import CELL_M, Hotspot, confirmed_cells
from peatwatch.change.series import DerivedMaps, SiteSeries
from peatwatch.domain.legend import MapCode
from peatwatch.domain.map_layer import ClassStyle, MapLayer
from peatwatch.domain.site import Site
from peatwatch.imagery.bands import GROWING_SEASONS
from peatwatch.imagery.grid import (
    LONLAT,
    GriddedSite,
    epsg_of,
    first_column,
    first_row,
    grid_blocks,
    grid_slices,
    pixel_size_m,
    transformer,
)
from peatwatch.imagery.pixel_areas import pixel_areas_ha
from peatwatch.imagery.scene_classes import is_used
from peatwatch.imagery.store import CompositeStore
from peatwatch.imagery.temporal import find_burns
from peatwatch.messages import Notice, some_of

COLUMNS = ("site", "year", "likely_burnt_ha", "confirmed_ha", "hotspots")
NOTICEABLE_HA = 1.0
_BLOCK_EDGE = 512  # all years' views of a block are held at once
_CELL = ["year", "cell_row", "cell_column"]
_NO_PIXELS = pd.DataFrame(
    np.empty((0, 7), int), columns=[*_CELL, "pixel", "area_ha", "before", "after"]
)
_NO_CELLS = _NO_PIXELS.assign(is_confirmed=False)


class Burnt(MapCode):
    """A code in a map of burns."""

    NOT_OBSERVED = 0
    UNBURNT = 1
    LIKELY_BURNT = 2
    CONFIRMED_BURNT = 3


_COLOURS = "#bbbbbb", "#f7f0d4", "#ee7733", "#882255"
BURNT = MapLayer("burnt", ClassStyle(tuple(map(Burnt.coloured, Burnt, _COLOURS))))


@dataclass(frozen=True)
class SiteFires:
    """The burns of one site. ``cells`` has a row for each year and square of CELL_M with one."""

    store: CompositeStore
    site: GriddedSite
    years: Sequence[int]
    hotspots: Sequence[Hotspot] | None
    cells: pd.DataFrame = field(repr=False)

    def rows(self) -> Iterator[tuple[str, int, float, float, float]]:
        """Yield its rows of ``fires.csv``. A figure that could not be sought is NaN."""
        of_year, area_ha, is_confirmed = (
            self.cells[name].to_numpy() for name in ("year", "area_ha", "is_confirmed")
        )
        for year in self.years:
            burnt = confirmed = np.nan
            if self.store.has_observations(self.site.name, year):
                burnt = round(float(area_ha @ (of_year == year)), 4)
                confirmed = round(float(area_ha @ ((of_year == year) & is_confirmed)), 4)
            yield self.site.name, year, burnt, confirmed, self._hotspots_on_site(year)

    def _hotspots_on_site(self, year: int) -> float:
        if self.hotspots is None:
            return np.nan
        of_year = [spot for spot in self.hotspots if spot.acq_date.year == year]
        longitudes, latitudes = [s.longitude for s in of_year], [s.latitude for s in of_year]
        x, y = transformer(LONLAT, epsg_of(self.site.grid)).transform(longitudes, latitudes)
        return int(shapely.contains_xy(self.site.outline, x, y).sum())


class BurntMaps(DerivedMaps):
    """A site's map of burns, for each year in which any of it burnt."""

    layer = BURNT

    def __init__(self, series: SiteSeries) -> None:
        super().__init__(series)
        self.fires = site_fires(series.store, series.site, series.years, series.hotspots)

    @cached_property
    def years(self) -> list[int]:
        return sorted(set(self.fires.cells.year))

    def of_block(self, grid: GeoBox, layers: xr.Dataset, area_ha: NDArray) -> NDArray[np.uint8]:
        series, maps = self.series, np.zeros((len(self.years), *grid.shape), np.uint8)
        for part in grid_blocks(grid, _BLOCK_EDGE):
            pixels, seen = _burnt_pixels(series.store, series.site, series.years, part)
            pixels = pixels.merge(self.fires.cells[[*_CELL, "is_confirmed"]])
            for year, whole in zip(self.years, maps, strict=True):
                codes, own = seen[year] * np.uint8(Burnt.UNBURNT), pixels[pixels.year == year]
                codes.flat[own.pixel] = np.where(
                    own.is_confirmed, Burnt.CONFIRMED_BURNT, Burnt.LIKELY_BURNT
                )
                whole[grid_slices(grid, part)] = codes
        return maps


def site_fires(
    store: CompositeStore,
    site: GriddedSite,
    years: Sequence[int],
    hotspots: Sequence[Hotspot] | None,
) -> SiteFires:
    """Find the burns of a site in its dated observations."""
    sums = {"area_ha": "sum", "before": "min", "after": "max"}
    blocks = (_burnt_pixels(store, site, years, grid)[0] for grid in site.blocks(_BLOCK_EDGE))
    found = [pixels.groupby(_CELL, as_index=False).agg(sums) for pixels in blocks if len(pixels)]
    if not found:
        return SiteFires(store, site, years, hotspots, _NO_CELLS)
    cells = pd.concat(found).groupby(_CELL, as_index=False).agg(sums)
    cells["is_confirmed"] = confirmed_cells(cells, site.grid, hotspots or ())
    return SiteFires(store, site, years, hotspots, cells)


def _burnt_pixels(
    store: CompositeStore, site: GriddedSite, years: Sequence[int], grid: GeoBox
) -> tuple[pd.DataFrame, dict[int, NDArray[np.bool_]]]:
    """Return each burnt pixel with the days between which it burnt, and each year's seen pixels.

    A burn belongs to the year of the first observation that shows it.
    """
    dates, series, seen = [], [], {year: np.zeros(grid.shape, bool) for year in years}
    for year in years:
        for season in GROWING_SEASONS:
            for (day, _), surfaces in store.scene_classes(site.name, year, season, grid).items():
                dates.append((year, day.toordinal()))
                series.append(surfaces.ravel())
                seen[year] |= is_used(surfaces)
    burns = list(find_burns(series)) if series else []
    if not burns:
        return _NO_PIXELS, seen
    pixel, before, after = (
        np.concatenate([vars(b)[name] for b in burns]) for name in vars(burns[0])
    )
    (of_year, days), (rows, columns) = np.array(dates).T, np.divmod(pixel, grid.width)
    table = {
        "year": of_year[after],
        "cell_row": ((first_row(grid) + rows) * pixel_size_m(grid) // CELL_M).astype(int),
        "cell_column": ((first_column(grid) + columns) * pixel_size_m(grid) // CELL_M).astype(int),
        "pixel": pixel,
        "area_ha": pixel_areas_ha(site.outline, grid).ravel()[pixel],
        "before": days[before],
        "after": days[after],
    }
    pixels = pd.DataFrame(table).drop_duplicates(["year", "pixel"])
    return pixels[pixels.area_ha > 0], seen


def fires_table(found: Sequence[SiteFires]) -> pd.DataFrame:
    """Return ``fires.csv``."""
    rows = [row for each in found for row in each.rows()]
    return pd.DataFrame(rows, columns=list(COLUMNS)).astype({"hotspots": "Int64"})


def fire_notices(table: pd.DataFrame, sites: Iterable[Site]) -> Iterator[Notice]:
    """Warn of burns, with the hectares of all sites, and of hotspots that confirm none.

    A burn in a site's own baseline year is told apart from the others.
    """
    is_baseline = table.year == table.site.map({site.name: site.baseline_year for site in sites})
    for (year, is_own), rows in table.groupby(["year", is_baseline.to_numpy()]):
        if len(burnt := rows[rows.likely_burnt_ha >= NOTICEABLE_HA]):
            area_ha = round(float(rows.likely_burnt_ha.sum()), 2)
            facts = {"year": str(year), "sites": some_of(burnt.site), "area_ha": area_ha}
            yield Notice("series.burnt_baseline" if is_own else "series.burnt", facts)
    unconfirmed = table[(table.hotspots.fillna(0) > 0) & ~(table.confirmed_ha > 0)]
    for year, rows in unconfirmed.groupby("year"):
        facts = {"year": str(year), "sites": some_of(rows.site)}
        yield Notice("series.hotspots_alone", {**facts, "count": int(rows.hotspots.sum())})
