"""A finished run with its rasters: the maps of each site, and the composites behind them."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import shapely
import xarray as xr
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from rasterio.errors import RasterioError
from shapely.errors import ShapelyError

from peatwatch.domain.map_layer import LANDCOVER, MapLayer
from peatwatch.domain.site import Site
from peatwatch.imagery.bands import SEASON_BANDS, to_reflectance
from peatwatch.imagery.grid import GriddedSite, grid_overlap, grid_slices, on_grid
from peatwatch.imagery.pixel_areas import pixel_areas_ha
from peatwatch.imagery.store import CompositeStore, open_geotiff, read_window
from peatwatch.runs import layout
from peatwatch.runs.reader import StoredRun, damaged


@dataclass(frozen=True)
class Block:
    """A part of a site's grid, with its class maps by year and the ground area of each pixel."""

    grid: GeoBox
    area_ha: NDArray[np.float64]
    classes: dict[int, NDArray[np.uint8]]


class Run(StoredRun):
    """A monitoring run: its summary, manifest and tables, and its maps."""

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
        variables = {
            layer.name: (
                ("year", "y", "x"),
                [self.read_map(site, y, layer, grid) for y in self.years],
            )
            for layer in layers
        }
        return xr.Dataset(variables, {"year": self.years})

    def read_small_map(
        self, site: Site, year: int, shape: tuple[int, int], layer: MapLayer = LANDCOVER
    ) -> NDArray:
        """Return a site's map at a smaller size, from its overviews."""
        path = self.map_path(site, year, layer)
        try:
            with open_geotiff(path) as dataset:
                return dataset.read(1, out_shape=shape)
        except RasterioError as error:
            raise damaged(path) from error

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


def open_run(folder: Path | str) -> Run:
    """Open a finished run or an edition, wherever it has been copied or moved.

    A run whose figures were edited is refused, and so is any other changed file when it is read.

    Args:
        folder: The ``out`` folder of `run_monitor`, or one of its ``editions/N``.
    """
    return Run.open(folder)
