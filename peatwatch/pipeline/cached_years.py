"""Cached years: those whose scenes are unavailable, and that are mapped from the run folder."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray as xr
from odc.geo.geobox import GeoBox

from peatwatch.domain.map_layer import LANDCOVER, YEARLY_LAYERS
from peatwatch.domain.settings import Settings
from peatwatch.errors import InputError
from peatwatch.files.storing import has_checksum
from peatwatch.imagery.cache import COMPOSITE
from peatwatch.imagery.catalogues.selection import Selection, Verdict
from peatwatch.imagery.composite import Tally
from peatwatch.imagery.grid import GriddedSite, grid_overlap, lattice_grid, outline_of
from peatwatch.imagery.run import Run
from peatwatch.imagery.scene import Scene
from peatwatch.imagery.tiles import Tile
from peatwatch.pipeline.request import Request
from peatwatch.pipeline.tile_jobs import Job, MappedTile, SavedLayers
from peatwatch.pipeline.tile_task import (
    HAS_SNOW,
    PERCENT,
    blank_evidence,
    blank_layers,
    tile_dataset,
)
from peatwatch.runs.layout import map_name
from peatwatch.runs.records.manifest import CompositeRecord, SceneRecord


def unavailable_years(
    relied_on: Mapping[int, Sequence[SceneRecord]], selection: Selection, request: Request
) -> set[int]:
    """Return the years whose scenes have left the catalogue and have not been replaced.

    A scene that today's settings would leave out anyway is not missed.
    """
    unavailable = set()
    for year, records in relied_on.items():
        sites = request.read_in(year)
        offered = [v.found for v in selection.verdicts if v.year == year]
        known = {found.id for found in offered}
        known |= {found.acquisition for found in offered if isinstance(found, Scene)}
        wanted = [r for r in records if _is_wanted(r, selection, request.settings, sites)]
        missed = [r for r in wanted if not {r["id"], _scene(r).acquisition} & known]
        summers = sum(v.year == year and v.season == "summer" for v in selection.used)
        had = sum(record["season"] == "summer" for record in wanted)
        is_new = any(
            v.year == year and v.found.id not in {r["id"] for r in records} for v in selection.used
        )
        lacks_summer = any(record["season"] == "summer" for record in missed)
        if missed and not (is_new and lacks_summer and summers >= had):
            unavailable.add(year)
    return unavailable


def _scene(record: SceneRecord) -> Scene:
    return Scene.from_dict(record["source"])


def _is_wanted(
    record: SceneRecord, selection: Selection, settings: Settings, sites: Sequence[GriddedSite]
) -> bool:
    scene = _scene(record)
    windows = selection.windows.get((record["year"] or 0, record["season"] or ""), ())
    limit = settings.max_cloud_snow if record["season"] == "snow" else settings.max_cloud
    return (
        any(window.holds(datetime.fromisoformat(record["time"] or "")) for window in windows)
        and settings.sensor in (None, scene.sensor)
        and (scene.cloud_percent or 0) <= limit
        and any(scene.footprint.intersects(site.geometry) for site in sites)
    )


@dataclass(frozen=True)
class CachedYear:
    """A year of an earlier run whose scenes are unavailable."""

    earlier: Run
    request: Request
    year: int

    @property
    def scene_records(self) -> list[SceneRecord]:
        """The earlier manifest's records of this year's scenes."""
        return [record for record in self.earlier.manifest["scenes"] if record["year"] == self.year]

    @cached_property
    def _sites(self) -> list[GriddedSite]:
        return self.request.read_in(self.year)

    def stored(self, scratch: Path) -> tuple[list[Job], list[MappedTile]]:
        """Return jobs for its stored composites or, if those are lost too, its maps as tiles."""
        is_reported = self.year in self.request.model_years
        if self.earlier.settings["resolution"] != self.request.settings.resolution:
            if not is_reported:
                return [], []
            raise self._cannot("at another resolution")
        records = [
            each for each in self.earlier.manifest["composites"] if each["year"] == self.year
        ]
        sound = [record for record in records if self._is_sound(record)]
        if sound and all("kind" in record for record in records if record not in sound):
            return list(self._jobs(sound)), []
        if not is_reported:
            return [], []
        earlier, model = self.earlier, self.request.model
        if earlier.manifest["model"]["checksum"] != model.checksum or self.year in earlier.own_maps:
            raise self._cannot("with another model, since its composites are gone too")
        if model.legend.codes_unlike(earlier.legend):
            raise self._cannot("with other codes, since its composites are gone too")
        return [], list(self._from_maps(scratch))

    def _cannot(self, how: str) -> InputError:
        return InputError(
            f"The scenes of {self.year} can no longer be found, so it cannot be mapped {how}. "
            "Nothing was changed. Restore them, use another --out, or give "
            f"--drop-year {self.year}."
        )

    def _is_sound(self, record: CompositeRecord) -> bool:
        path = self.earlier.folder / record["file"]
        return path.is_file() and (not record["sha256"] or has_checksum(path, record["sha256"]))

    def _jobs(self, records: Sequence[CompositeRecord]) -> Iterator[Job]:
        tiles: dict[tuple[GeoBox, tuple[str, ...]], dict[str, dict[str, str]]] = defaultdict(dict)
        for record in records:
            seasons = tiles[lattice_grid(**record["grid"]), tuple(record["sites"])]
            seasons.setdefault(record["season"], {})[record.get("kind", COMPOSITE)] = record["file"]
        for (grid, _), files in tiles.items():
            wanted = {season: names for season, names in files.items() if self._reads(season)}
            if "summer" in wanted and (tile := self._tile(grid, wanted)).sites:
                yield Job(tile, wanted)

    def _reads(self, season: str) -> bool:
        return getattr(self.request.settings, season) != "off"

    def _tile(self, grid: GeoBox, seasons: Collection[str]) -> Tile:
        sites = tuple(site.name for site in self._sites if _lies_on(site, grid))
        read = [record for record in self.scene_records if "source" in record]
        scenes = {s: tuple(_scene(each) for each in read if each["season"] == s) for s in seasons}
        return Tile(self.year, (grid,), sites, scenes)

    def _from_maps(self, scratch: Path) -> Iterator[MappedTile]:
        summer = [record for record in self.scene_records if record["season"] == "summer"]
        tally = Tally({record["id"]: record["clear_pixels"] or 0 for record in summer})
        for site in self.earlier.site_list:
            if self.year not in self.earlier.years_of(site):
                continue
            for grid in site.blocks():
                if (tile := self._tile(grid, ["summer"])).sites:
                    layers = SavedLayers.of(self._layers(site, grid), scratch)
                    yield MappedTile(tile, layers, {"summer": tally}, {}, {})

    def _layers(self, site: GriddedSite, grid: GeoBox) -> xr.Dataset:
        layers = blank_layers(grid.shape)
        for layer in YEARLY_LAYERS:
            if self.earlier.has(map_name(site, self.year, layer)):
                values = self.earlier.read_map(site, self.year, layer, grid)
                np.copyto(layers[layer.name], values, where=values != layer.nodata)
        had_snow = any(r["season"] == "snow" and r["clear_pixels"] for r in self.scene_records)
        layers[HAS_SNOW][:] = had_snow
        legend, classes = self.request.model.legend, layers[LANDCOVER.name]
        percent = np.array([100 * (classes == code) for code in legend.codes], np.uint8)
        evidence = blank_evidence(grid.shape, legend) | {PERCENT: percent, "is_final": classes > 0}
        return tile_dataset(layers | evidence)


def _lies_on(site: GriddedSite, grid: GeoBox) -> bool:
    is_near = grid_overlap(site.read_grid, grid)
    return bool(is_near) and site.read_outline.intersection(outline_of(grid)).area > 0


def without_cached(
    selection: Selection, tiles: Sequence[Tile], sites: Sequence[GriddedSite]
) -> Selection:
    """Return what is left to read: the scenes of sites that lie mostly off the cached tiles."""
    areas: dict[tuple[int, str], float] = defaultdict(float)
    by_name = {site.name: site for site in sites}
    for tile in tiles:
        for outline, name in ((by_name[name].outline, name) for name in tile.sites):
            areas[tile.year, name] += (
                outline.intersection(outline_of(tile.grid)).area / outline.area
            )
    cached, years = {key for key, share in areas.items() if share > 0.5}, {t.year for t in tiles}
    verdicts: list[Verdict] = []
    for verdict in selection.verdicts:
        if verdict.year not in years:
            verdicts.append(verdict)
        elif names := {site for site in verdict.sites if (verdict.year, site) not in cached}:
            verdicts.append(replace(verdict, sites=names))
    return Selection(verdicts, selection.windows)
