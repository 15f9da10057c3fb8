"""Every year's tiles, mapped from scenes or from what the folder keeps."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from peatwatch.errors import InputError
from peatwatch.imagery.cache import Cache
from peatwatch.imagery.catalogues.selection import Selection, replaceable, use_fallback_scenes
from peatwatch.imagery.network.access import check_keys
from peatwatch.imagery.run import Run
from peatwatch.imagery.scene import is_remote
from peatwatch.imagery.tiles import plan_tiles
from peatwatch.messages import Notice, some_of
from peatwatch.pipeline import scene_log, tile_jobs
from peatwatch.pipeline.cached_years import CachedYear, unavailable_years, without_cached
from peatwatch.pipeline.calibration import fit_sensors, settle_offsets
from peatwatch.pipeline.request import Request, scenes_relied_on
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
    """``standing`` are the years that were mapped without their scenes."""

    tiles: list[MappedTile]
    fits: list[FitRecord]
    scenes: list[SceneRecord]
    standing: list[int]
    notices: list[Notice]

    @property
    def composites(self) -> list[CompositeRecord]:
        return [record for tile in self.tiles for record in tile.records()]

    @property
    def is_simulated(self) -> bool:
        return scene_log.any_simulated(self.scenes)


def map_years(
    request: Request,
    selection: Selection,
    earlier: Run | None,
    cache: Cache,
    scratch: Path,
    progress: Progress,
) -> MappedYears:
    settings, scenes = request.settings, [verdict.scene for verdict in selection.used]
    check_keys(scenes)
    remote = [scene for scene in scenes if any(map(is_remote, scene.assets.values()))]
    threads = REMOTE_READS if remote else worker_count(settings)
    held = scenes_relied_on(earlier, request)
    gone = set(held) if request.is_remap else unavailable_years(held, selection, request)
    while True:
        standing = [CachedYear(earlier, request, year) for year in sorted(gone) if earlier]
        with (
            closing(Reading(settings, threads, progress=progress)) as reading,
            start_workers(settings, request.model, reading, remote) as workers,
        ):
            tiling = _Tiling(request, held, cache, scratch, progress, reading, workers)
            try:
                return tiling.mapped(selection, standing)
            except ScenesUnavailable as lost:
                gone.add(lost.year)


@dataclass(frozen=True)
class _Tiling:
    """``held`` has, by year, the scenes that the folder's own result rests on."""

    request: Request
    held: Mapping[int, Sequence[SceneRecord]]
    cache: Cache
    scratch: Path
    progress: Progress
    reading: Reading
    workers: Workers

    def mapped(self, selection: Selection, standing: Sequence[CachedYear]) -> MappedYears:
        stored = [each.stored(self.scratch) for each in standing]
        kept_jobs = [job for jobs, _ in stored for job in jobs]
        as_they_are = [tile for _, tiles in stored for tile in tiles]
        kept_tiles = [job.tile for job in kept_jobs] + [each.tile for each in as_they_are]
        selection = without_cached(selection, kept_tiles, self.request.sites_and_controls)
        while True:
            jobs, fits = self._plan(selection, {tile.year for tile in kept_tiles})
            mapper = self._mapper(selection, fits, standing)
            tiles = self._run(mapper, [*kept_jobs, *jobs])
            if not use_fallback_scenes(selection, _losses(tiles[len(kept_jobs) :])):
                break
        scenes = scene_log.scene_records(selection, tiles[len(kept_jobs) :])
        tiles, notices = self._on_shared_seasons(mapper, tiles)
        for each in standing:
            scenes = scene_log.with_earlier(scenes, each.scene_records)
        notices += {str(notice): notice for tile in tiles for notice in tile.notices}.values()
        tiles = sorted([*as_they_are, *tiles], key=lambda each: each.tile.year)
        fits = _with_standing_fits(fits, standing)
        return MappedYears(tiles, fits, scenes, [each.year for each in standing], notices)

    def _plan(
        self, selection: Selection, kept_years: set[int]
    ) -> tuple[list[Job], list[FitRecord]]:
        request, reading, settings = self.request, self.reading, self.request.settings
        self.progress("Checking offsets and sensors", 0, 1)
        settle_offsets(selection, settings, self.cache, reading.rasters, reading.pool)
        tiles = plan_tiles(request.sites_and_controls, selection, settings)
        names = {site.name for site in request.sites}
        seen = kept_years | {tile.year for tile in tiles if names.intersection(tile.sites)}
        if not seen.intersection(request.monitoring_years):
            raise InputError(
                f"{some_of(request.monitoring_years)} is missing: no scene can be used for these "
                "sites, so there is no result. " + scene_log.why_no_scenes(selection)
            )
        fits = fit_sensors(tiles, request, self.cache, reading.rasters, reading.pool)
        self.progress("Checking offsets and sensors", 1, 1)
        return [Job(tile) for tile in tiles], fits

    def _mapper(
        self, selection: Selection, fits: Sequence[FitRecord], standing: Sequence[CachedYear]
    ) -> TileMapper:
        relied_on = {
            year: {record["id"] for record in self.held[year] if record["status"] == "used"}
            for year in self.held.keys() - {each.year for each in standing}
        }
        places = self.cache, self.workers, self.scratch
        return TileMapper(self.request, fits, *places, relied_on, replaceable(selection))

    def _run(self, mapper: TileMapper, jobs: Sequence[Job]) -> list[MappedTile]:
        tell = partial(self.progress, "Composing and classifying")
        return in_threads(mapper, jobs, self.workers.width, tell, self.reading.http.close)

    def _on_shared_seasons(
        self, mapper: TileMapper, tiles: Sequence[MappedTile]
    ) -> tuple[list[MappedTile], list[Notice]]:
        """Classify again, from their composites, the tiles that saw more than another year did."""
        seasons = self.request.model.seasons if self.request.is_screened else ()
        coverage = tile_jobs.coverage_by_site(tiles, seasons, self.request.sites_and_controls)
        jobs = {
            number: Job(each.tile, each.files, aside)
            for number, each in enumerate(tiles)
            if (aside := tile_jobs.seasons_set_aside(each, coverage))
        }
        again = dict(zip(jobs, self._run(mapper, list(jobs.values())), strict=True)) if jobs else {}
        tiles = [
            replace(t, layers=again[n].layers) if n in again else t for n, t in enumerate(tiles)
        ]
        return tiles, list(tile_jobs.set_aside_notices(coverage))


def _with_standing_fits(fits: list[FitRecord], standing: Sequence[CachedYear]) -> list[FitRecord]:
    fitted = {fit["year"] for fit in fits}
    kept = [
        fit
        for each in standing
        for fit in each.earlier.manifest["adjustments"]
        if fit["year"] == each.year and each.year not in fitted
    ]
    return sorted([*fits, *kept], key=lambda fit: fit["year"])


def _losses(tiles: Sequence[MappedTile]) -> Iterator[tuple[str, str]]:
    return (
        pair for tile in tiles for tally in tile.tallies.values() for pair in tally.lost.items()
    )
