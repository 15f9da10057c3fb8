"""A site's layers in every year: put together from the tiles, and followed through the years."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox

from peatwatch.change import smoothing
from peatwatch.change.anomalies import Floats, year_anomaly
from peatwatch.change.class_series import (
    Classes,
    ClassFilter,
    Evidence,
    class_before,
    decode_baseline,
    is_no_baseline,
    probability_of,
)
from peatwatch.change.surroundings import Surroundings
from peatwatch.change.wetness import SWIR1_CHANGE, WETNESS, WetnessSeries, change_percent
from peatwatch.classify.model import Model
from peatwatch.domain.map_layer import CONFIDENCE, LANDCOVER
from peatwatch.domain.site import BASELINE_YEARS
from peatwatch.imagery.grid import (
    GriddedSite,
    grid_blocks,
    grid_overlap,
    grid_slices,
    outline_of,
    padded,
    pixel_count,
)
from peatwatch.imagery.store import CompositeStore
from peatwatch.imagery.time_series import TimeSeries
from peatwatch.pipeline.tile_jobs import MappedTile
from peatwatch.pipeline.tile_task import PERCENT, blank_evidence, blank_layers

_PART_EDGE = 342  # a third of a block. All observations of the baseline years are held at once

Layers = dict[str, NDArray]


@dataclass(frozen=True, eq=False)
class SiteLayers:
    """The layers of a site in the reported ``years``. ``tiles`` has its supporting years too.

    ``neighbours`` are the sites near it, itself among them. Unless it ``follows_years``, each year
    keeps the classes that the model gave it alone.
    """

    site: GriddedSite
    years: Sequence[int]
    tiles: Mapping[int, Sequence[MappedTile]]
    store: CompositeStore
    model: Model
    neighbours: Sequence[GriddedSite]
    follows_years: bool = True

    @cached_property
    def _first_year(self) -> int:
        """The baseline year or, without one, the first that has scenes."""
        return self.site.baseline_year or min(
            (year for year in self.years if self.tiles[year]), default=self.years[0]
        )

    @cached_property
    def _baseline_years(self) -> list[int]:
        first = self._first_year
        earlier = range(first + 1 - BASELINE_YEARS, first)
        return [*(year for year in earlier if self.tiles.get(year)), first]

    @cached_property
    def _later_years(self) -> list[int]:
        return sorted(year for year, own in self.tiles.items() if own and year > self._first_year)

    @cached_property
    def surroundings(self) -> Surroundings:
        """What the land around the site did in each later year."""
        years = self._baseline_years, self._later_years if self.follows_years else []
        return Surroundings(self.store, self.site, self.neighbours, *years)

    def of_block(self, grid: GeoBox) -> xr.Dataset:
        """Return a block of every layer, by ``year``, ``y`` and ``x``."""
        shape = len(self.years), *grid.shape
        layers = blank_layers(shape)
        for index, year in enumerate(self.years):
            _fill({name: each[index] for name, each in layers.items()}, self.tiles[year], grid)
        for layer in (WETNESS, SWIR1_CHANGE):
            layers[layer.name] = np.full(shape, layer.not_observed, layer.dtype)
        for part in grid_blocks(grid, _PART_EDGE) if self.follows_years else ():
            is_on_site = self.site.outline.intersects(outline_of(part))
            for year, found in self._followed(part) if is_on_site else ():
                for name, values in found.items() if year in self.years else ():
                    place = self.years.index(year), *grid_slices(grid, part)
                    layers[name][place] = values.reshape(part.shape)
        variables = {name: (("year", "y", "x"), values) for name, values in layers.items()}
        return xr.Dataset(variables, {"year": list(self.years)})

    def _followed(self, grid: GeoBox) -> Iterator[tuple[int, Layers]]:
        """Yield the flat layers of the baseline, of the years before it, and of those after."""
        legend = self.model.legend
        seen = {year: self._evidence(year, grid) for year in self._baseline_years}
        decoded = decode_baseline(seen, legend)
        for year, classes in decoded.items():
            yield year, self._class_layers(seen[year], classes)
        later = min(decoded)
        classes = decoded[later]
        for year in sorted((year for year in self.years if year < later), reverse=True):
            evidence = self._evidence(year, grid)
            scores = np.where(evidence.is_final, evidence.probabilities, evidence.likelihoods)
            classes, later = class_before(scores, classes, later - year, legend), year
            yield year, self._class_layers(evidence, classes)
        if self._later_years:
            yield from self._filtered(grid, seen, decoded[self._first_year])

    def _filtered(
        self, grid: GeoBox, seen: Mapping[int, Evidence], classes: Classes
    ) -> Iterator[tuple[int, Layers]]:
        is_known = np.any([each.is_observed for each in seen.values()], axis=0)
        is_local = self.model.kind == "local"
        following = ClassFilter(classes, is_known, self._first_year, self.model.legend, is_local)
        baseline, wetness = self._baseline_series(grid, seen), WetnessSeries(pixel_count(grid))
        has_baseline = baseline.is_observed
        for year in self._later_years:
            series = self.store.time_series(self.site.name, year, grid)
            anomaly = year_anomaly(series, baseline, self.surroundings.on_dates(year, series.keys))
            evidence = self._evidence(year, grid)
            codes, fell_at_once = wetness.add(anomaly, evidence.is_burnt)
            has_series = has_baseline & series.is_observed
            classes, sure = following.add(year, evidence, anomaly, fell_at_once, has_series)
            of_wetness: Layers = {
                WETNESS.name: codes,
                SWIR1_CHANGE.name: change_percent(anomaly.swir1),
            }
            yield year, self._class_layers(evidence, classes, sure) | of_wetness

    def _baseline_series(self, grid: GeoBox, seen: Mapping[int, Evidence]) -> TimeSeries:
        """Return the baseline's observations, less those of a year that is no baseline."""
        *earlier, last = (self.store.time_series(self.site.name, year, grid) for year in seen)
        if earlier:
            *before, baseline = seen.values()
            was_unburnt = np.any([each.is_observed & ~each.is_burnt for each in before], axis=0)
            is_unusual = is_no_baseline(seen, self.model.legend) | (baseline.is_burnt & was_unburnt)
            is_usual = ~(is_unusual & TimeSeries.joined(earlier).is_observed)
            last = replace(last, levels=last.levels * is_usual)
        return TimeSeries.joined([*earlier, last])

    def _evidence(self, year: int, grid: GeoBox) -> Evidence:
        wider, legend = padded(grid, smoothing.REACH), self.model.legend
        layers = blank_evidence(wider.shape, legend)
        layers[LANDCOVER.name] = np.zeros(wider.shape, np.uint8)
        _fill(layers, self.tiles[year], wider)
        flags = ("is_green", "is_burnt", "is_final")
        return Evidence(
            smoothing.smoothed(layers[PERCENT], legend).reshape(len(legend.classes), -1),
            *(layers[name][grid_slices(wider, grid)].ravel() for name in flags),
        )

    def _class_layers(
        self, evidence: Evidence, classes: Classes, sure: Floats | None = None
    ) -> Layers:
        sure = probability_of(evidence.probabilities, classes) if sure is None else sure
        percent = (100 * sure + 0.5).clip(1, 100).astype(np.uint8)
        codes = np.array(self.model.legend.codes, np.uint8).take(classes)
        is_observed = evidence.is_observed
        layers = {LANDCOVER.name: codes * is_observed, CONFIDENCE.name: percent * is_observed}
        return {} if evidence.is_final[is_observed].all() else layers


def _fill(layers: Layers, tiles: Sequence[MappedTile], grid: GeoBox) -> None:
    """Fill blank layers on a grid, each pixel from the first tile that observed it."""
    for mapped in tiles:
        if shared := grid_overlap(grid, mapped.tile.grid):
            stored = np.load(mapped.layers, mmap_mode="r")
            source, target = grid_slices(mapped.tile.grid, shared), grid_slices(grid, shared)
            is_free = layers[LANDCOVER.name][target] == 0
            wanted = True if is_free.all() else is_free & (stored[LANDCOVER.name][source] > 0)
            for name, values in layers.items():
                np.copyto(values[..., *target], stored[name][..., *source], where=wanted)
