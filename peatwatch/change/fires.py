"""Burns: likely ones from the dated observations, and those that a hotspot confirms."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from imagecodecs import zstd_decode, zstd_encode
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
    outline_of,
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
_MOST_PIXEL_YEARS = 2**21  # of a part of a block, whose observations are all held at once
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
    """The burns of one site. ``cells`` has a row for each year and square of CELL_M with one.

    ``codes`` has each block's maps of all years, compressed and unconfirmed, if any land burnt.
    """

    store: CompositeStore
    site: GriddedSite
    years: Sequence[int]
    hotspots: Sequence[Hotspot] | None
    cells: pd.DataFrame = field(repr=False)
    codes: Mapping[GeoBox, bytes] = field(repr=False)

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
        shape, cells = (len(self.series.years), *grid.shape), self.fires.cells
        every_year = np.frombuffer(zstd_decode(self.fires.codes[grid]), np.uint8).reshape(shape)
        maps = every_year[[self.series.years.index(year) for year in self.years]]
        for year, codes in zip(self.years, maps, strict=True):
            if len(confirmed := cells[cells.is_confirmed & (cells.year == year)]):
                pixel = np.flatnonzero(codes == Burnt.LIKELY_BURNT.value)
                burnt = pd.DataFrame({"pixel": pixel, **_cells_of(pixel, grid)})
                codes.flat[burnt.merge(confirmed[_CELL[1:]]).pixel] = Burnt.CONFIRMED_BURNT
        return maps


def site_fires(
    store: CompositeStore,
    site: GriddedSite,
    years: Sequence[int],
    hotspots: Sequence[Hotspot] | None,
) -> SiteFires:
    """Find the burns of a site in its dated observations."""
    sums = {"area_ha": "sum", "before": "min", "after": "max"}
    edge = 1 << math.isqrt(_MOST_PIXEL_YEARS // (len(years) or 1)).bit_length() - 1
    found, by_block = [], {}
    for block in site.blocks():
        codes = np.zeros((len(years), *block.shape), np.uint8)
        for part in grid_blocks(block, edge):
            if site.outline.intersects(outline_of(part)):
                pixels, codes[:, *grid_slices(block, part)] = _burns(store, site, years, part)
                found += [pixels.groupby(_CELL, as_index=False).agg(sums)] if len(pixels) else []
        by_block[block] = bytes(zstd_encode(codes.tobytes(), 1))
    if not found:
        return SiteFires(store, site, years, hotspots, _NO_CELLS, {})
    cells = pd.concat(found).groupby(_CELL, as_index=False).agg(sums)
    cells["is_confirmed"] = confirmed_cells(cells, site.grid, hotspots or ())
    return SiteFires(store, site, years, hotspots, cells, by_block)


def _burns(
    store: CompositeStore, site: GriddedSite, years: Sequence[int], grid: GeoBox
) -> tuple[pd.DataFrame, NDArray[np.uint8]]:
    """Return each burnt pixel with the days between which it burnt, and each year's `Burnt` codes.

    A burn belongs to the year of the first observation that shows it.
    """
    dates, series, seen = [], [], np.zeros((len(years), *grid.shape), bool)
    for year, is_seen in zip(years, seen, strict=True):
        for season in GROWING_SEASONS:
            for (day, _), surfaces in store.scene_classes(site.name, year, season, grid).items():
                dates.append((year, day.toordinal()))
                series.append(surfaces.ravel())
                is_seen |= is_used(surfaces)
    burns = list(find_burns(series)) if series else []
    codes = seen * np.uint8(Burnt.UNBURNT)
    if not burns:
        return _NO_PIXELS, codes
    pixel, before, after = (
        np.concatenate([vars(b)[name] for b in burns]) for name in vars(burns[0])
    )
    of_year, days = np.array(dates).T
    table = {
        "year": of_year[after],
        **_cells_of(pixel, grid),
        "pixel": pixel,
        "area_ha": pixel_areas_ha(site.outline, grid).ravel()[pixel],
        "before": days[before],
        "after": days[after],
    }
    pixels = pd.DataFrame(table).drop_duplicates(["year", "pixel"])
    for year, own in zip(years, codes, strict=True):
        own.flat[pixel[table["year"] == year]] = Burnt.LIKELY_BURNT
    return pixels[pixels.area_ha > 0], codes


def _cells_of(pixels: NDArray[np.intp], grid: GeoBox) -> dict[str, NDArray]:
    rows, columns = np.divmod(pixels, grid.width)
    return {
        "cell_row": ((first_row(grid) + rows) * pixel_size_m(grid) // CELL_M).astype(int),
        "cell_column": ((first_column(grid) + columns) * pixel_size_m(grid) // CELL_M).astype(int),
    }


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
