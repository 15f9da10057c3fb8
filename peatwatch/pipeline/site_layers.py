"""A site's layers in every year: put together from the tiles, and followed through the years."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox

from peatwatch.change import smoothing
from peatwatch.change.anomalies import Flags
from peatwatch.change.class_series import YearEvidence
from peatwatch.change.comparability import blur_reach, blurred
from peatwatch.change.following import Layers, Periods, PixelYears
from peatwatch.change.haze import Haze, find_haze
from peatwatch.change.series import DRAINED, NOT_COMPARABLE
from peatwatch.change.surroundings import Surroundings
from peatwatch.change.wetness import SWIR1_CHANGE, WETNESS
from peatwatch.classify.model import Model
from peatwatch.domain.map_layer import CLEAR_OBSERVATIONS, CONFIDENCE, LANDCOVER
from peatwatch.imagery.grid import (
    GriddedSite,
    grid_blocks,
    grid_overlap,
    grid_slices,
    outline_of,
    padded,
    pixel_size_m,
)
from peatwatch.imagery.store import CompositeStore
from peatwatch.imagery.time_series import TimeSeries
from peatwatch.pipeline.own_maps import OwnMaps
from peatwatch.pipeline.tile_jobs import MappedTile
from peatwatch.pipeline.tile_task import PERCENT, blank_evidence, blank_layers

_PART_EDGE = 342  # a third of a block. All observations of the baseline years are held at once


@dataclass(frozen=True, eq=False)
class SiteLayers:
    """The layers of a site in the reported ``years``. ``tiles`` has its supporting years too.

    ``neighbours`` are the sites near it, itself among them. Unless it ``follows_years``, each year
    keeps the classes that the model gave it alone. No rule changes one of the ``own_maps``.
    """

    site: GriddedSite
    years: Sequence[int]
    tiles: Mapping[int, Sequence[MappedTile]]
    store: CompositeStore
    model: Model
    neighbours: Sequence[GriddedSite]
    own_maps: OwnMaps
    follows_years: bool = True

    @cached_property
    def own_years(self) -> list[int]:
        """The reported years whose classes are the user's."""
        return [year for year in self.own_maps.years_at(self.site) if year in self.years]

    @cached_property
    def _periods(self) -> Periods:
        """The years that have scenes or a map. Without a baseline, the first serves as one."""
        years = [year for year, own in self.tiles.items() if own and self.follows_years]
        years += self.own_years
        baseline_year = self.site.baseline_year or min(years or self.years)
        return Periods.of(years, min(baseline_year, self.years[-1]))  # it may be still to come

    @cached_property
    def haze(self) -> Haze:
        """The years that are hazy, and those that cannot be compared for that."""
        return find_haze(self.site, self.tiles, self.store)

    @cached_property
    def surroundings(self) -> Surroundings:
        """What the land around the site did in each later year."""
        _, baseline, after = self._periods
        return Surroundings(self.store, self.site, self.neighbours, baseline, after)

    def of_block(self, grid: GeoBox) -> xr.Dataset:
        """Return a block of every layer, by ``year``, ``y`` and ``x``."""
        shape = len(self.years), *grid.shape
        layers = blank_layers(shape)
        for index, year in enumerate(self.years):
            _fill({name: each[index] for name, each in layers.items()}, self.tiles[year], grid)
        for layer in (WETNESS, SWIR1_CHANGE):
            layers[layer.name] = np.full(shape, layer.not_observed, layer.dtype)
        layers |= {name: np.zeros(shape, bool) for name in (NOT_COMPARABLE, DRAINED)}
        has_series = self.follows_years and any(self.tiles.values())
        for part in grid_blocks(grid, _PART_EDGE) if has_series else ():
            is_on_site = self.site.outline.intersects(outline_of(part))
            for year, found in self._followed(part) if is_on_site else ():
                for name, values in found.items() if year in self.years else ():
                    place = self.years.index(year), *grid_slices(grid, part)
                    layers[name][place] = values.reshape(part.shape)
        layers[CLEAR_OBSERVATIONS.name] *= layers[LANDCOVER.name] > 0
        for year in self.own_years:
            of_year = {name: each[self.years.index(year)] for name, each in layers.items()}
            _put_own_map(of_year, self.own_maps.read(self.site, year, grid))
        variables = {name: (("year", "y", "x"), values) for name, values in layers.items()}
        return xr.Dataset(variables, {"year": list(self.years)})

    def _followed(self, grid: GeoBox) -> Iterator[tuple[int, Layers]]:
        reach = blur_reach(pixel_size_m(grid))
        return PixelYears(
            self.model.legend,
            self.model.kind == "local",
            partial(self._evidence, grid=grid),
            partial(self.store.time_series, self.site.name, grid=grid),
            self.surroundings.on_dates,
            self.haze.unlike,
            partial(self._blurred_series, grid=grid, reach=reach) if reach else None,
            partial(_in_patches, grid=grid),
        ).follow(self._periods)

    def _blurred_series(self, year: int, grid: GeoBox, reach: int) -> TimeSeries:
        wider = padded(grid, reach)
        return blurred(self.store.time_series(self.site.name, year, wider), wider.shape.yx, reach)

    def _evidence(self, year: int, grid: GeoBox) -> YearEvidence:
        wider, legend = padded(grid, smoothing.REACH), self.model.legend
        layers = blank_evidence(wider.shape, legend)
        layers[LANDCOVER.name] = np.zeros(wider.shape, np.uint8)
        _fill(layers, self.tiles[year], wider)
        probabilities = smoothing.smoothed(layers[PERCENT], legend)
        is_green, is_final = (layers[n][grid_slices(wider, grid)] for n in ("is_green", "is_final"))
        flags = is_green, smoothing.in_patches(layers["is_burnt"]), is_final
        flat = probabilities.reshape(len(legend.classes), -1)
        evidence = YearEvidence(flat, *(each.ravel() for each in flags)).with_burns_dry(legend)
        if year not in self.own_years:
            return evidence
        classes = self.own_maps.read(self.site, year, grid).ravel()
        certain = np.array([classes == code for code in legend.codes], np.float32)
        return replace(evidence, probabilities=certain, is_final=classes > 0)


def _put_own_map(layers: Layers, classes: NDArray[np.uint8]) -> None:
    """Put a user's map into one year's layers. It has no confidence and no observations."""
    is_seen = classes > 0
    layers[LANDCOVER.name][:] = classes
    for layer in (CONFIDENCE, CLEAR_OBSERVATIONS):
        layers[layer.name][:] = np.where(is_seen, layer.nodata, layer.not_observed)
    for layer in (WETNESS, SWIR1_CHANGE):
        layers[layer.name][~is_seen] = layer.not_observed


def _in_patches(flags: Flags, grid: GeoBox) -> Flags:
    """Return the flat flags of a grid without lone ones. Its edge stands for what lies beyond."""
    wider = np.pad(flags.reshape(grid.shape), smoothing.REACH, "edge")
    return smoothing.in_patches(wider).ravel()


def _fill(layers: Layers, tiles: Sequence[MappedTile], grid: GeoBox) -> None:
    """Fill blank layers on a grid, each pixel from the first tile that observed it."""
    for mapped in tiles:
        if shared := grid_overlap(grid, mapped.tile.grid):
            stored = mapped.layers.mapped()
            source, target = grid_slices(mapped.tile.grid, shared), grid_slices(grid, shared)
            is_free = layers[LANDCOVER.name][target] == 0
            wanted = True if is_free.all() else is_free & (stored[LANDCOVER.name][source] > 0)
            for name, values in layers.items():
                np.copyto(values[..., *target], stored[name][..., *source], where=wanted)
