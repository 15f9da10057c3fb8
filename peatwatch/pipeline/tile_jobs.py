"""Run the tiles of a plan, reusing the composites that the folder holds."""

import hashlib
import uuid
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import xarray as xr

from peatwatch.domain.site import Site
from peatwatch.errors import ImageryError
from peatwatch.imagery.cache import (
    COMPOSITE,
    DATED_KINDS,
    Cache,
    SeasonFiles,
    composite_name,
    dated_name,
)
from peatwatch.imagery.composite import Tally
from peatwatch.imagery.grid import grid_record
from peatwatch.imagery.observations import Recipe
from peatwatch.imagery.tiles import Tile
from peatwatch.messages import Notice, some_of
from peatwatch.pipeline.request import Request
from peatwatch.pipeline.tile_task import OPTIONAL, TileTask
from peatwatch.pipeline.workers import Workers
from peatwatch.runs.records.manifest import CompositeRecord, FitRecord

# A season's files in the run, by kind.
SeasonNames = Mapping[str, str]
ENOUGH_COVERAGE = 0.5  # of the observed ground, for a year to count as having a season


@dataclass(frozen=True)
class Job:
    """A tile to map. With ``stored`` files, by season, it is mapped from those alone."""

    tile: Tile
    stored: Mapping[str, SeasonNames] = field(default_factory=dict)
    set_aside: frozenset[str] = frozenset()


@dataclass(frozen=True)
class MappedTile:
    """A mapped tile. ``files`` and ``tallies`` go by season."""

    tile: Tile
    layers: "SavedLayers"
    tallies: Mapping[str, Tally]
    files: Mapping[str, SeasonNames]
    coverage: Mapping[str, float]
    notices: Sequence[Notice] = ()

    def records(self) -> Iterator[CompositeRecord]:
        """Yield the manifest's records of its files that hold any pixel."""
        tile, grid = self.tile, grid_record(self.tile.grid)
        for season, names in self.files.items():
            tally = self.tallies[season]
            for kind, name in names.items() if tally.clear_pixels or tally.screened else ():
                record = CompositeRecord(
                    file=name,
                    year=tile.year,
                    season=season,
                    sites=list(tile.sites),
                    grid=grid,
                    sha256=None,
                )
                yield record if kind == COMPOSITE else {**record, "kind": kind}


class ScenesUnavailable(Exception):
    """Scenes that a year of the folder rests on can no longer be read."""

    def __init__(self, year: int) -> None:
        self.year = year


@dataclass(frozen=True)
class SavedLayers:
    """A tile's layers in a scratch file, as one record that can be mapped into memory.

    It is no ``.npy`` file: Python 3.11 can fail when two threads parse such a header at once.
    """

    path: Path
    dtype: np.dtype

    @classmethod
    def of(cls, layers: xr.Dataset, scratch: Path) -> "SavedLayers":
        """Save some layers in a folder."""
        arrays = {str(name): each.data for name, each in layers.variables.items()}
        dtype = np.dtype([(name, each.dtype, each.shape) for name, each in arrays.items()])
        path = scratch / uuid.uuid4().hex
        path.write_bytes(np.array([tuple(arrays.values())], dtype).view(np.uint8).data)
        return cls(path, dtype)

    def mapped(self) -> np.ndarray:
        """Return the record, whose fields are the layers."""
        return np.memmap(self.path, self.dtype, "r", shape=())


@dataclass(frozen=True)
class TileMapper:
    """Maps one job, reading from and writing to the run's cache of composites.

    ``relied_on`` has, by year, the ids of the scenes that the folder's own result rests on. A
    ``replaceable`` scene has a duplicate product to fall back on, so its loss is not final.
    """

    request: Request
    fits: Sequence[FitRecord]
    cache: Cache
    workers: Workers
    scratch: Path
    relied_on: Mapping[int, Collection[str]]
    replaceable: Collection[str]

    def __call__(self, job: Job) -> MappedTile:
        tile = job.tile
        recipes = (
            {} if job.stored else {name: self._recipe(tile.year, name) for name in tile.scenes}
        )
        names = dict(job.stored) or {
            season: _names(composite_name(tile, recipe)) for season, recipe in recipes.items()
        }
        files = {season: found for season in names if (found := self._load(names[season]))}
        task = TileTask(tile, recipes, files, job.set_aside, self.request.own_layers(tile.parts))
        result = self.workers.run(task)
        if result.made:
            self._check_losses(tile, result.tallies)
        for season, made in result.made.items():
            if result.tallies[season].lost:  # under a name that no run looks for, so it tries again
                mark = hashlib.sha256(made[COMPOSITE]).hexdigest()[:8]
                names[season] = _names(f"{names[season][COMPOSITE][:-4]}-incomplete-{mark}.tif")
            for kind in reversed(list(made)):  # the composite last, since it vouches for the rest
                self.cache.store(names[season][kind], made[kind])
        kinds = {**files, **result.made}
        names = {season: {kind: names[season][kind] for kind in kinds[season]} for season in kinds}
        layers = SavedLayers.of(result.layers, self.scratch)
        stored = dict(sorted(names.items()))
        return MappedTile(tile, layers, result.tallies, stored, result.coverage, result.notices)

    def _load(self, names: SeasonNames) -> SeasonFiles | None:
        files = {kind: found for kind, name in names.items() if (found := self.cache.load(name))}
        return files if COMPOSITE in files else None

    def _recipe(self, year: int, season: str) -> Recipe:
        """Return a season's recipe. A fit made on summer ground is not applied to snow."""
        fits = [fit for fit in self.fits if fit["year"] == year and season != "snow"]
        lines = {fit["instrument"]: fit["lines"] for fit in fits if fit["lines"]}
        return self.request.recipe(season, lines)

    def _check_losses(self, tile: Tile, tallies: Mapping[str, Tally]) -> None:
        settings, relied_on = self.request.settings, self.relied_on.get(tile.year, ())
        losses = {
            season: {name: why for name, why in tally.lost.items() if name not in self.replaceable}
            for season, tally in tallies.items()
        }
        if any(name in relied_on for lost in losses.values() for name in lost):
            raise ScenesUnavailable(tile.year)
        for seasons in (["summer"], list(tallies)):
            lost = {name: why for season in seasons for name, why in losses[season].items()}
            total = sum(len(tile.scenes[each]) - len(tallies[each].unread) for each in seasons)
            if 100 * len(lost) > settings.max_lost * total:
                causes = some_of(f"{name} ({why})" for name, why in sorted(lost.items()))
                hint = " Every worker must reach the files." if settings.scheduler else ""
                raise ImageryError(
                    f"{len(lost)} of the {total} scenes of {tile.year} over {some_of(tile.sites)} "
                    f"could not be read: {causes}.{hint} No result was written. Run the same "
                    "command again to go on from here, or raise --max-lost "
                    f"(now {settings.max_lost:g}%)."
                )


def _names(composite: str) -> SeasonNames:
    return {COMPOSITE: composite} | {kind: dated_name(composite, kind) for kind in DATED_KINDS}


# By site and season: each compared year's coverage.
Coverage = Mapping[tuple[str, str], Mapping[int, float]]


def coverage_by_site(
    mapped: Sequence[MappedTile], seasons: Collection[str], sites: Sequence[Site]
) -> Coverage:
    """Return the share of each site that had each of the model's optional ``seasons``.

    Years are compared on the seasons that they share, so that none differs for having seen more.
    Years before the baseline are compared with none.
    """
    by_name = {site.name: site for site in sites}
    tiles: dict[tuple[str, int], list[MappedTile]] = defaultdict(list)
    for each in mapped:
        is_seen = each.files and each.tallies["summer"].clear_pixels
        for site in each.tile.sites if is_seen else ():
            if not by_name[site].is_before_baseline(each.tile.year):
                tiles[site, each.tile.year].append(each)
    coverage: dict[tuple[str, str], dict[int, float]] = defaultdict(dict)
    for (site, year), own in tiles.items():
        for season in (season for season in OPTIONAL if season in seasons):
            covered = sum(each.coverage.get(season, 0) * each.tile.size for each in own)
            coverage[site, season][year] = covered / sum(each.tile.size for each in own)
    return coverage


def seasons_set_aside(tile: MappedTile, coverage: Coverage) -> frozenset[str]:
    """Return the seasons that a tile has, and that another year of one of its sites lacks."""
    return frozenset(
        season
        for season, share in tile.coverage.items()
        for site in tile.tile.sites
        if share and len(years := coverage.get((site, season), {})) > 1
        if min(years.values()) < ENOUGH_COVERAGE
    )
