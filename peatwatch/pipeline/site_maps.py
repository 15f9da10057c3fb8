"""Write one site's maps, and count their hectares."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from rasterio.windows import Window

from peatwatch.change.fires import BURNT
from peatwatch.change.series import NOT_COMPARABLE, DerivedMaps, SiteSeries, by_year
from peatwatch.change.status import StatusTally
from peatwatch.domain.areas import Areas
from peatwatch.domain.legend import Legend
from peatwatch.domain.map_layer import COUNTED_LAYERS, LANDCOVER, YEARLY_LAYERS, MapLayer
from peatwatch.imagery.grid import GriddedSite, grid_slices
from peatwatch.imagery.map_files import map_writer
from peatwatch.imagery.pixel_areas import (
    pixel_areas_ha,
    tally_ha,
    tally_transitions_ha,
    to_ellipsoid,
)
from peatwatch.pipeline.tile_task import HAS_SNOW
from peatwatch.runs.layout import map_name


class SiteCounts:
    """The ground hectares of a site's yearly layers, summed block by block."""

    def __init__(self, site: GriddedSite, years: Sequence[int], legend: Legend) -> None:
        self.site, self.years, self.legend = site, years, legend
        names = [*(layer.name for layer in COUNTED_LAYERS), HAS_SNOW, NOT_COMPARABLE]
        self._by_value = {name: np.zeros((len(years), 256)) for name in names}
        self._transitions = np.zeros((len(years), len(legend.palette), len(legend.palette)))

    def add(self, layers: xr.Dataset, area_ha: NDArray[np.float64]) -> None:
        """Count one block of every year. ``area_ha`` is the ground area of each pixel."""
        for name in self._by_value.keys() & layers.variables.keys():
            self._by_value[name] += [
                tally_ha(each, area_ha) for each in layers.variables[name].data
            ]
        classes, baseline_year = by_year(layers, LANDCOVER.name), self.site.baseline_year or 0
        for year in self.site.years_after_baseline(self.years):
            moves = tally_transitions_ha(
                classes[baseline_year], classes[year], area_ha, self.legend
            )
            self._transitions[self.years.index(year)] += moves

    def hectares(self, name: str, year: int) -> NDArray[np.float64]:
        """Return the hectares of each value, from 0 to 255, of one layer in one year."""
        return self._by_value[name][self.years.index(year)] * self._scale

    def areas(self, missing_years: Collection[int] = ()) -> Areas:
        """Return the classes' hectares. In a year without scenes they are missing, not zero."""
        codes = [each.code for each in self.legend.palette]
        hectares = self._by_value[LANDCOVER.name][:, codes] * self._scale
        hectares[[year in missing_years for year in self.years], 1:] = np.nan
        transitions = self._transitions * self._scale if self.site.baseline_year else None
        return Areas(self.legend, [self.site] * len(self.years), self.years, hectares, transitions)

    @property
    def _scale(self) -> float:
        return to_ellipsoid(self.site, self._by_value[LANDCOVER.name][0].sum())


def write_site_maps(
    series: SiteSeries,
    layers_of: Callable[[GeoBox], xr.Dataset],
    derived: Iterable[DerivedMaps],
    out: Path,
    tags: Mapping[int, Mapping[str, str]],
    status: StatusTally | None = None,
) -> SiteCounts:
    """Write every map of a site from its layers, block by block, and count its hectares.

    ``tags`` go by year.
    """
    site, legend, derived = series.site, series.legend, [each for each in derived if each.years]
    counts = SiteCounts(site, series.years, legend)
    years = dict.fromkeys(YEARLY_LAYERS, series.years) | {
        each.layer: each.years for each in derived
    }
    with ExitStack() as stack:
        files = {
            layer: [
                stack.enter_context(
                    map_writer(
                        out / map_name(site, year, layer),
                        site.grid,
                        layer,
                        legend,
                        tags.get(year, {}),
                    )
                )
                for year in years[layer]
            ]
            for layer in years
        }
        for grid in site.blocks():
            area_ha = pixel_areas_ha(site.outline, grid)
            layers = layers_of(grid)
            counts.add(layers, area_ha)
            maps: dict[MapLayer, Iterable[NDArray]] = {
                layer: layers.variables[layer.name].data for layer in YEARLY_LAYERS
            }
            maps |= {each.layer: each.of_block(grid, layers, area_ha) for each in derived}
            if status:
                burns = dict(zip(years.get(BURNT, ()), maps.get(BURNT, ()), strict=True))
                status.add(grid, layers, area_ha, burns)
            window, is_outside = Window.from_slices(*grid_slices(site.grid, grid)), area_ha == 0
            for layer, blocks in maps.items():
                for file, values in zip(files[layer], blocks, strict=True):
                    blanked = (
                        np.where(is_outside, layer.nodata, values) if is_outside.any() else values
                    )
                    file.write(blanked, 1, window=window)
    return counts
