"""Map every year's tiles, from scenes or from the composites that the run folder holds."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from peatwatch.errors import InputError
from peatwatch.imagery.cache import Cache
from peatwatch.imagery.catalogues.selection import Selection, ids_with_fallback, use_fallback_scenes
from peatwatch.imagery.network.access import check_keys
from peatwatch.imagery.run import Run
from peatwatch.imagery.scene import is_remote
from peatwatch.imagery.tiles import plan_tiles
from peatwatch.messages import Notice, some_of
from peatwatch.pipeline import scene_log, tile_jobs
from peatwatch.pipeline.cached_years import CachedYear, unavailable_years, without_cached
from peatwatch.pipeline.calibration import fit_sensors, settle_offsets
from peatwatch.pipeline.continuing import scenes_relied_on
from peatwatch.pipeline.request import Request
from peatwatch.pipeline.tile_jobs import Job, MappedTile, ScenesUnavailable, TileMapper
from peatwatch.pipeline.tile_task import Reading
from peatwatch.pipeline.workers import (
    REMOTE_READS,
    Workers,
    in_threads,
    start_workers,
    worker_count,
)
from peatwatch.progress import Progress
from peatwatch.runs.records.manifest import CompositeRecord, FitRecord, SceneRecord


@dataclass(frozen=True)
class MappedYears:
    """The mapped tiles of a run, with the records of their scenes and sensor fits.

    ``cached_years`` were mapped without their scenes.
    """

    tiles: list[MappedTile]
    fits: list[FitRecord]
    scenes: list[SceneRecord]
    cached_years: list[int]
    notices: list[Notice]

    @property
    def composites(self) -> list[CompositeRecord]:
        """The manifest's records of the tiles' stored files."""
        return [record for tile in self.tiles for record in tile.records()]

    def by_site_and_year(self) -> dict[tuple[str, int], list[MappedTile]]:
        """Return the tiles of each site's name and year. A year without scenes has none."""
        found = defaultdict(list)
        for each in self.tiles:
            for site in each.tile.sites:
                found[site, each.tile.year].append(each)
        return found

    @property
    def is_simulated(self) -> bool:
        """Whether any scene is simulated."""
        return scene_log.any_simulated(self.scenes)


def map_years(
    request: Request,
    selection: Selection,
    earlier: Run | None,
    cache: Cache,
    scratch: Path,
    progress: Progress,
) -> MappedYears:
    """Map all tiles of a request. A year whose scenes prove unavailable is taken from the cache."""
    if not request.reads_scenes:
        return MappedYears([], [], [], [], [])
    settings, scenes = request.settings, [verdict.scene for verdict in selection.used]
    check_keys(scenes)
    remote = [scene for scene in scenes if any(map(is_remote, scene.assets.values()))]
    threads = REMOTE_READS if remote else worker_count(settings)
    relied_on = scenes_relied_on(earlier, request)
    relied_on = {year: relied_on[year] for year in request.years_read & relied_on.keys()}
    unavailable = (
        set(relied_on) if request.is_remap else unavailable_years(relied_on, selection, request)
    )
    while True:
        cached = [CachedYear(earlier, request, year) for year in sorted(unavailable) if earlier]
        with (
            closing(Reading(settings, threads, progress=progress)) as reading,
            start_workers(settings, request.model, reading, remote) as workers,
        ):
            tiling = _Tiling(request, relied_on, cache, scratch, progress, reading, workers)
            try:
                return tiling.mapped(selection, cached)
            except ScenesUnavailable as lost:
                unavailable.add(lost.year)


@dataclass(frozen=True)
class _Tiling:
    """One attempt to map all tiles. ``relied_on`` has the scenes of the folder's own result."""

    request: Request
    relied_on: Mapping[int, Sequence[SceneRecord]]
    cache: Cache
    scratch: Path
    progress: Progress
    reading: Reading
    workers: Workers

    def mapped(self, selection: Selection, cached: Sequence[CachedYear]) -> MappedYears:
        """Map the tiles, again with fallback scenes for as long as any are called for."""
        stored = [each.stored(self.scratch) for each in cached]
        cached_jobs = [job for jobs, _ in stored for job in jobs]
        as_they_are = [tile for _, tiles in stored for tile in tiles]
        cached_tiles = [job.tile for job in cached_jobs] + [each.tile for each in as_they_are]
        selection = without_cached(selection, cached_tiles, self.request.sites_and_controls)
        while True:
            jobs, fits = self._plan(selection, {tile.year for tile in cached_tiles})
            mapper = self._mapper(selection, fits, cached)
            tiles = self._run(mapper, [*cached_jobs, *jobs])
            if not use_fallback_scenes(selection, _losses(tiles[len(cached_jobs) :])):
                break
        scenes = scene_log.scene_records(selection, tiles[len(cached_jobs) :])
        if not self.request.follows_years:
            tiles = self._on_shared_seasons(mapper, tiles)
        for each in cached:
            scenes = scene_log.with_earlier(scenes, each.scene_records)
        notices = list({str(each): each for tile in tiles for each in tile.notices}.values())
        tiles = sorted([*as_they_are, *tiles], key=lambda each: each.tile.year)
        fits = _with_cached_fits(fits, cached)
        lost = [each.year for each in cached if each.year in self.request.years]
        return MappedYears(tiles, fits, scenes, lost, notices)

    def _plan(
        self, selection: Selection, cached_years: set[int]
    ) -> tuple[list[Job], list[FitRecord]]:
        request, reading, settings = self.request, self.reading, self.request.settings
        self.progress("Checking offsets and sensors", 0, 1)
        settle_offsets(selection, settings, self.cache, reading.rasters, reading.pool)
        tiles = plan_tiles(request.sites_and_controls, selection, settings)
        names = {site.name for site in request.sites}
        seen = cached_years | {tile.year for tile in tiles if names.intersection(tile.sites)}
        if not {*seen, *settings.maps}.intersection(request.monitoring_years):
            raise InputError(
                f"{some_of(request.monitoring_years)} is missing: no scene can be used for these "
                "sites, so there is no result. " + scene_log.why_no_scenes(selection)
            )
        fits = fit_sensors(tiles, request, self.cache, reading.rasters, reading.pool)
        self.progress("Checking offsets and sensors", 1, 1)
        return [Job(tile) for tile in tiles], fits

    def _mapper(
        self, selection: Selection, fits: Sequence[FitRecord], cached: Sequence[CachedYear]
    ) -> TileMapper:
        relied_on = {
            year: {record["id"] for record in self.relied_on[year] if record["status"] == "used"}
            for year in self.relied_on.keys() - {each.year for each in cached}
        }
        shared = self.cache, self.workers, self.scratch
        return TileMapper(self.request, fits, *shared, relied_on, ids_with_fallback(selection))

    def _run(self, mapper: TileMapper, jobs: Sequence[Job]) -> list[MappedTile]:
        tell = partial(self.progress, "Composing and classifying")
        return in_threads(mapper, jobs, self.workers.width, tell, self.reading.http.close)

    def _on_shared_seasons(
        self, mapper: TileMapper, tiles: Sequence[MappedTile]
    ) -> list[MappedTile]:
        """Classify again, from their composites, the tiles that saw more than another year.

        Only the repeat of a run that classified each year alone does this.
        """
        seasons = self.request.model.seasons if self.request.with_cloud_tests else ()
        coverage = tile_jobs.coverage_by_site(tiles, seasons, self.request.sites_and_controls)
        jobs = {
            number: Job(each.tile, each.files, aside)
            for number, each in enumerate(tiles)
            if (aside := tile_jobs.seasons_set_aside(each, coverage))
        }
        again = dict(zip(jobs, self._run(mapper, list(jobs.values())), strict=True)) if jobs else {}
        return [
            replace(t, layers=again[n].layers) if n in again else t for n, t in enumerate(tiles)
        ]


def _with_cached_fits(fits: list[FitRecord], cached: Sequence[CachedYear]) -> list[FitRecord]:
    fitted = {fit["year"] for fit in fits}
    kept = [
        fit
        for each in cached
        for fit in each.earlier.manifest["adjustments"]
        if fit["year"] == each.year and each.year not in fitted
    ]
    return sorted([*fits, *kept], key=lambda fit: fit["year"])


def _losses(tiles: Sequence[MappedTile]) -> Iterator[tuple[str, str]]:
    return (
        pair for tile in tiles for tally in tile.tallies.values() for pair in tally.lost.items()
    )
