"""Assemble one site's maps from mapped tiles, and count their hectares."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from rasterio.windows import Window

from peatwatch.change.comparability import Comparability
from peatwatch.change.lasting import Lasting, lasting_map
from peatwatch.change.transitions import change_map
from peatwatch.domain.legend import CLASSES, OUTSIDE, LandCover
from peatwatch.imagery.grid import GriddedSite, grid_overlap, grid_slices
from peatwatch.imagery.map_files import map_writer
from peatwatch.imagery.pixel_areas import CODES, pixel_areas_ha, tally_ha, tally_transitions_ha
from peatwatch.pipeline.tile_jobs import MappedTile
from peatwatch.pipeline.tile_task import LAYERS
from peatwatch.runs.layout import DECIMALS
from peatwatch.runs.map_kinds import MAP_KINDS, map_kinds, map_name

Layers = dict[str, NDArray[np.uint8]]
_COUNTED = (*MAP_KINDS, "has_snow")


@dataclass
class SiteYear:
    """``hectares`` holds, for each counted layer, the hectares of each value.

    ``other_seasons_ha`` were mapped from other seasons than in the baseline year. Only the latest
    year has ``lasting``, the hectares of each code of that map.
    """

    site: GriddedSite
    year: int
    tiles: Sequence[MappedTile]
    hectares: dict[str, NDArray] = field(default_factory=dict)
    transitions: NDArray | None = None
    other_seasons_ha: float = 0.0
    lasting: NDArray | None = None


@dataclass(frozen=True)
class SiteMaps:
    """One site's years, in order. `write` fills in their hectares."""

    years: Sequence[SiteYear]
    baseline_year: int | None
    likeness: Comparability

    @property
    def _later(self) -> list[SiteYear]:
        return [e for e in self.years if self.baseline_year and e.year > self.baseline_year]

    def write(self, out: Path, tags: Mapping[str, str]) -> None:
        site = self.years[0].site
        self._start_counts()
        with ExitStack() as stack:
            files = {}
            for year, kind in self._maps():
                path = out / map_name(site, year, kind, self.baseline_year)
                files[year, kind] = stack.enter_context(map_writer(path, site.grid, kind, tags))
            for grid in site.blocks():
                layers = self._block(grid, pixel_areas_ha(site.outline, grid))
                window = Window.from_slices(*grid_slices(site.grid, grid))
                for (year, kind), file in files.items():
                    file.write(layers[year][kind], 1, window=window)
        self._stretch(to_ellipsoid(site, self.years[0].hectares["landcover"].sum()))

    def _maps(self) -> Iterator[tuple[int, str]]:
        for entry in self.years:
            for kind in (*map_kinds(entry.year, self.baseline_year), "water_frequency"):
                yield entry.year, kind
        if self._later:
            yield self._later[-1].year, "lasting"

    def _start_counts(self) -> None:
        for entry in self.years:
            entry.hectares = {name: np.zeros(256) for name in _COUNTED}
        for entry in self._later:
            entry.transitions = np.zeros((CODES, CODES))
        if self._later:
            self._later[-1].lasting = np.zeros(len(Lasting))

    def _block(self, grid: GeoBox, area_ha: NDArray[np.float64]) -> dict[int, Layers]:
        """Every year's layers of one block, counted on the way."""
        outside, layers = (area_ha == 0) * np.uint8(OUTSIDE), {}
        for entry in self.years:
            assembled = _assembled(entry.tiles, grid)
            assembled[LAYERS.index("water_frequency")] -= 1  # "not seen" wraps round to nodata
            own = layers[entry.year] = dict(zip(LAYERS, assembled | outside, strict=True))
            for name in _COUNTED:
                entry.hectares[name] += tally_ha(own[name], area_ha)
        if self.baseline_year and self._later:
            self._compare(layers[self.baseline_year], layers, area_ha)
        return layers

    def _compare(self, before: Layers, layers: Mapping[int, Layers], area_ha: NDArray) -> None:
        series = []
        for entry in self._later:
            after = layers[entry.year]
            classes = before["landcover"], after["landcover"]
            entry.transitions += tally_transitions_ha(*classes, area_ha)
            after["change"] = change_map(*classes)
            is_unlike = (before["seasons"] != after["seasons"]) & (np.minimum(*classes) > 0)
            entry.other_seasons_ha += float(area_ha[is_unlike].sum())
            series.append((classes[1], self._in_doubt(entry.year, *classes, is_unlike)))
        after["lasting"] = lasting_map(before["landcover"], series)
        entry.lasting += tally_ha(after["lasting"], area_ha)[: len(Lasting)]

    def _in_doubt(
        self, year: int, before: NDArray, after: NDArray, is_unlike: NDArray[np.bool_]
    ) -> NDArray[np.bool_] | bool:
        """Haze can feign any class. Other dates or seasons only make one plant pass for another."""
        if self.likeness.hazy_years & {year, self.baseline_year}:
            return True
        is_plant_to_plant = before > np.uint8(LandCover.BARE_PEAT)
        is_plant_to_plant &= after == np.uint8(LandCover.HYDROPHILIC)
        return is_plant_to_plant & (is_unlike | (year in self.likeness.shifted))

    def _stretch(self, factor: float) -> None:
        for entry in self.years:
            for areas in (*entry.hectares.values(), entry.transitions, entry.lasting):
                if areas is not None:
                    areas *= factor


def to_ellipsoid(site: GriddedSite, pixels_ha: float) -> float:
    """The factor, within a few millionths of 1, that makes the pixels add up to the site."""
    return site.area_ha / pixels_ha if pixels_ha else 0.0


def _assembled(tiles: Sequence[MappedTile], grid: GeoBox) -> NDArray[np.uint8]:
    """Each pixel from the first tile that saw it."""
    layers = np.zeros((len(LAYERS), *grid.shape), np.uint8)
    for mapped in tiles:
        if shared := grid_overlap(grid, mapped.tile.grid):
            stored = np.load(mapped.layers, mmap_mode="r")[
                :, *grid_slices(mapped.tile.grid, shared)
            ]
            target = layers[:, *grid_slices(grid, shared)]
            is_free = target[0] == 0
            np.copyto(target, stored, where=True if is_free.all() else is_free & (stored[0] > 0))
    return layers


def areas_table(site_years: Sequence[SiteYear]) -> pd.DataFrame:
    """Where there was no scene, the six classes are empty, never zero."""
    rows = [
        (entry.site.name, entry.year, cover.label, _class_ha(entry, cover))
        for entry in site_years
        for cover in (*CLASSES, LandCover.NOT_OBSERVED)
    ]
    return pd.DataFrame(rows, columns=["site", "year", "class", "area_ha"]).round(DECIMALS)


def _class_ha(entry: SiteYear, cover: LandCover) -> float:
    is_missing = not entry.tiles and cover != LandCover.NOT_OBSERVED
    return float("nan") if is_missing else entry.hectares["landcover"][cover]


def transitions_table(site_years: Sequence[SiteYear], baseline_year: int) -> pd.DataFrame:
    rows = [
        (entry.site.name, baseline_year, entry.year, before.label, after.label, area_ha)
        for entry in site_years
        if entry.transitions is not None
        for before in LandCover
        for after in LandCover
        if (area_ha := round(entry.transitions[before, after], DECIMALS))
    ]
    columns = ["site", "baseline_year", "year", "from_class", "to_class", "area_ha"]
    return pd.DataFrame(rows, columns=columns)
