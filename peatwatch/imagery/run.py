"""A finished run with its rasters: the maps of each site, and the composites behind them."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from shapely.errors import ShapelyError

from peatwatch.domain.map_layer import LANDCOVER, MapLayer
from peatwatch.domain.site import Site
from peatwatch.errors import InputError
from peatwatch.files.calls import AnyPath
from peatwatch.files.frames import remember_file
from peatwatch.imagery.bands import SEASON_BANDS, to_reflectance
from peatwatch.imagery.grid import LONLAT, GriddedSite, grid_overlap, grid_slices, on_grid
from peatwatch.imagery.pixel_areas import pixel_areas_ha
from peatwatch.imagery.store import CompositeStore, open_geotiff, read_window
from peatwatch.messages import some_of
from peatwatch.runs import layout, overview
from peatwatch.runs.reader import StoredRun, damaged, manifest_if_whole


@dataclass(frozen=True)
class Block:
    """A part of a site's grid, with its class maps by year and the ground area of each pixel."""

    grid: GeoBox
    area_ha: NDArray[np.float64]
    classes: dict[int, NDArray[np.uint8]]


class Run(StoredRun):
    """A monitoring run: its summary, manifest and tables, and its maps.

    It is path-like, so it serves wherever its folder would.
    """

    def __fspath__(self) -> str:
        return str(self.folder)

    def __repr__(self) -> str:
        return overview.as_line(self)

    def _repr_html_(self) -> str:
        return overview.as_html(self)

    def __getstate__(self) -> dict[str, object]:
        """Leave out the store's lock, so that a lazy array can go to a Dask worker."""
        return {name: value for name, value in vars(self).items() if name != "store"}

    @cached_property
    def areas(self) -> pd.DataFrame:
        """``areas.csv``. Unchanged, it gives a call the run's warnings as the file does."""
        remember_file(areas := self.table(layout.AREAS), self.folder / layout.AREAS)
        return areas

    @property
    def sites(self) -> gpd.GeoDataFrame:
        """The sites in WGS 84: ``site``, ``area_ha``, ``baseline_year`` and the attributes kept."""
        rows = []
        for site in self.site_list:
            own = {"site": site.name, "area_ha": site.area_ha, "baseline_year": site.baseline_year}
            rows.append(own | {k: v for k, v in site.attributes.items() if k not in own})
        outlines = [site.geometry for site in self.site_list]
        return gpd.GeoDataFrame(rows, geometry=outlines, crs=LONLAT)

    def landcover(self, site: str) -> xr.DataArray:
        """Return a site's class maps by ``year``, ``y`` and ``x``. Pixels are read on use.

        The codes are those of the map files. ``flag_values``, ``flag_meanings`` and
        ``flag_colors`` give the classes, ``not_observed`` the code of land that was not seen, and
        ``nodata`` that of land outside the site.

        Args:
            site: The site's name.
        """
        from peatwatch.imagery.arrays import layer_array

        found, files, years = self._maps_of(site)
        return layer_array(self, found, LANDCOVER.name, files[LANDCOVER.name], years)

    def layers(self, site: str) -> xr.Dataset:
        """Return every map of a site by ``year``, ``y`` and ``x``. Pixels are read on use.

        Maps of classes are as in `landcover`. Amounts are floats, with NaN for what is missing.
        A layer is all ``nodata`` in a year that has no map of it, such as change in the baseline.

        Args:
            site: The site's name.
        """
        from peatwatch.imagery.arrays import layer_array

        found, files, years = self._maps_of(site)
        return xr.Dataset(
            {name: layer_array(self, found, name, files[name], years) for name in files}
        )

    def composites(self, site: str, season: str = "summer") -> xr.Dataset:
        """Return a site's reflectance in each band by ``year``, ``y`` and ``x``, read on use.

        It is NaN outside the site, and where nothing was observed.

        Args:
            site: The site's name.
            season: ``summer``, ``spring``, ``autumn`` or ``snow``.
        """
        from peatwatch.imagery.arrays import composite_arrays

        found, _, years = self._maps_of(site)
        stored = dict.fromkeys(each for year in years for each in self.seasons(year))
        if season not in stored:
            raise InputError(
                f"{self.folder} has no composite of the season {season!r}. It has: "
                f"{some_of(stored) or 'none'}."
            )
        return composite_arrays(self, found, season, years)

    def _maps_of(self, name: str) -> tuple[GriddedSite, dict[str, dict[int, str]], list[int]]:
        """Return the site of a name, its map files by layer and year, and its years."""
        from peatwatch.imagery.arrays import map_files

        sites = {site.name: site for site in self.site_list}
        if (site := sites.get(str(name))) is None:
            raise InputError(f"{self.folder} has no site {name!r}. It has: {some_of(sites, 30)}.")
        files = map_files(self, site)
        return site, files, sorted(files[LANDCOVER.name])

    def path(self, name: str) -> Path:
        """Return the path of one of the run's files, unless a later result has changed it."""
        try:
            return super().path(name)
        except InputError as error:
            now = manifest_if_whole(self.folder)
            if now and now["edition"]["number"] > self.manifest["edition"]["number"]:
                raise InputError(
                    f"{self.folder} has had a new result since this run was opened. Open it again "
                    "with peatwatch.open_run."
                ) from error
            raise

    @cached_property
    def site_list(self) -> list[GriddedSite]:
        """The sites with their boundaries and grids, in the order of the boundary file."""
        try:
            shapes = [shapely.geometry.shape(each) for each in self.boundaries.values()]
        except (AttributeError, KeyError, TypeError, ValueError, ShapelyError) as error:
            raise damaged(self.folder / layout.BOUNDARIES) from error
        return [
            on_grid(replace(site, geometry=geometry), self.settings["resolution"])
            for site, geometry in zip(self.listed_sites.values(), shapes, strict=True)
        ]

    @cached_property
    def store(self) -> CompositeStore:
        """The composites and dated observations that the maps were made from."""
        return CompositeStore(self.manifest["composites"], self.path)

    @property
    def model_path(self) -> Path:
        """The copy of the model that made the maps."""
        return self.path(layout.MODEL)

    def map_path(self, site: Site, year: int, layer: MapLayer = LANDCOVER) -> Path:
        """Return the path of a map, after a test of its checksum."""
        return self.path(layout.map_name(site, year, layer))

    def read_map(
        self, site: GriddedSite, year: int, layer: MapLayer = LANDCOVER, grid: GeoBox | None = None
    ) -> NDArray:
        """Return a site's map, or a window of it, which may reach beyond the site's grid."""
        grid = grid or site.grid
        values = np.full(grid.shape, layer.nodata, layer.dtype)
        if shared := grid_overlap(grid, site.grid):
            with open_geotiff(self.map_path(site, year, layer)) as dataset:
                values[grid_slices(grid, shared)] = read_window(dataset, site.grid, shared)[0]
        return values

    def read_layers(
        self, site: GriddedSite, layers: Sequence[MapLayer], grid: GeoBox
    ) -> xr.Dataset:
        """Return a window of some of a site's yearly maps, by ``year``, ``y`` and ``x``."""
        years = self.years_of(site)
        variables = {
            layer.name: (
                ("year", "y", "x"),
                [self.read_map(site, y, layer, grid) for y in years],
            )
            for layer in layers
        }
        return xr.Dataset(variables, {"year": years})

    def blocks(self, site: GriddedSite, years: Sequence[int]) -> Iterator[Block]:
        """Yield a site's class maps of some years, one block at a time."""
        with ExitStack() as stack:
            maps = {y: stack.enter_context(open_geotiff(self.map_path(site, y))) for y in years}
            for grid in site.blocks():
                classes = {y: read_window(each, site.grid, grid)[0] for y, each in maps.items()}
                yield Block(grid, pixel_areas_ha(site.outline, grid), classes)

    def seasons(self, year: int) -> list[str]:
        """Return the seasons of a year that have a composite."""
        stored = {each["season"] for each in self.manifest["composites"] if each["year"] == year}
        return [season for season in SEASON_BANDS if season in stored]

    def reflectance(
        self, site: GriddedSite, year: int, season: str = "summer", grid: GeoBox | None = None
    ) -> NDArray[np.float32]:
        """Return a composite as (bands, rows, columns), NaN where nothing was observed.

        Give a block as ``grid`` for a large site. Little is stored beyond the site's edge.
        """
        return to_reflectance(self.store.numbers(site.name, year, season, grid or site.grid))

    def spectra(
        self, site: GriddedSite, year: int, grid: GeoBox | None = None
    ) -> dict[str, NDArray]:
        """Return what a model takes: each season's `reflectance`, and the temporal metrics."""
        seasons = dict.fromkeys(["summer", *self.seasons(year)])
        spectra = {season: self.reflectance(site, year, season, grid) for season in seasons}
        if self.store.has_observations(site.name, year):
            spectra["course"] = self.store.temporal_metrics(site.name, year, grid or site.grid)
        return spectra


def open_run(folder: AnyPath) -> Run:
    """Open a finished run or an edition, wherever it has been copied or moved.

    A run whose figures were edited is refused, and so is any other changed file when it is read.

    Args:
        folder: The ``out`` folder of `run_monitor`, or one of its ``editions/N``. A run is
            opened again, as its folder now is.
    """
    return Run.open(Path(folder))
