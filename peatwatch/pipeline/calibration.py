"""Calibrate scenes before any composite: settle offsets, and fit Landsat to Sentinel-2."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np
from typing_extensions import TypedDict

from peatwatch.domain.settings import Settings
from peatwatch.files.storing import content_key
from peatwatch.imagery.cache import Cache, scene_key
from peatwatch.imagery.calibration import (
    Pair,
    find_pairs,
    fit_adjustment,
    offset_from_pixels,
    paired_pixels,
)
from peatwatch.imagery.catalogues.selection import Selection, Verdict
from peatwatch.imagery.grid import grid_record
from peatwatch.imagery.network.rasters import Rasters, Unreadable
from peatwatch.imagery.observations import Recipe
from peatwatch.imagery.scene import SENTINEL_SCALE, Scene
from peatwatch.imagery.tiles import Tile
from peatwatch.messages import Notice
from peatwatch.pipeline.request import Request
from peatwatch.runs.records.manifest import FitRecord


class _Offset(TypedDict):
    offset: float | None


class _Fit(TypedDict):
    pixels: int
    lines: list[list[float]] | None


def settle_offsets(
    selection: Selection, settings: Settings, cache: Cache, rasters: Rasters, pool: Executor
) -> None:
    """Give each scene whose offset is unverified its offset, or a reason to leave it out."""

    def settle(verdict: Verdict) -> None:
        try:
            _apply(verdict, _shown_offset(verdict.scene, cache, rasters), settings)
        except Unreadable as error:
            verdict.found = replace(verdict.scene, fault=str(error))

    list(pool.map(settle, [v for v in selection.used if v.scene.offset_in_doubt]))


def _shown_offset(scene: Scene, cache: Cache, rasters: Rasters) -> float | None:
    key = f"offset-{scene_key(scene)}"
    finding = cache.recall(key, _Offset)
    if finding is None:
        finding = {"offset": offset_from_pixels(scene, rasters)}
        cache.remember(key, finding)
    return finding["offset"]


def _apply(verdict: Verdict, shown: float | None, settings: Settings) -> None:
    offset = verdict.scene.offset
    if shown is not None and shown != offset:
        how = "offset_from_pixels" if offset is None else "offset_corrected"
        offset = shown
    elif offset is None and settings.sentinel_offset is not None:
        how, offset = "offset_given", settings.sentinel_offset * SENTINEL_SCALE
    elif offset is None:
        verdict.reason = Notice("scenes.offset_unknown")
        return
    else:
        how = ""
    if how:
        verdict.notes.append(Notice(f"scenes.{how}", {"offset": round(offset / SENTINEL_SCALE)}))
    verdict.found = replace(verdict.scene, offset=offset, offset_in_doubt=False)


def fit_sensors(
    tiles: Sequence[Tile], request: Request, cache: Cache, rasters: Rasters, pool: Executor
) -> list[FitRecord]:
    """Return the fit of each Landsat instrument to Sentinel-2, in each year that has pairs."""
    fits: list[FitRecord] = []
    settings, recipe = request.settings, request.recipe("summer")
    for year in sorted({tile.year for tile in tiles}) if settings.harmonise else ():
        for name, pairs in find_pairs(
            (t for t in tiles if t.year == year), recipe.all_views
        ).items():
            fit = _fit(pairs, recipe, cache, rasters, pool)
            ids = sorted({(pair.landsat.id, pair.sentinel.id) for pair in pairs})
            fits.append({"year": year, "instrument": name, "pairs": [*map(list, ids)], **fit})
    return fits


def _fit(pairs: list[Pair], recipe: Recipe, cache: Cache, rasters: Rasters, pool: Executor) -> _Fit:
    inputs = [
        (scene_key(p.landsat), scene_key(p.sentinel), [*grid_record(p.grid).values()])
        for p in pairs
    ]
    key = f"fit-{content_key(inputs, recipe.hidden_scl, recipe.with_cloud_tests)}"
    if finding := cache.recall(key, _Fit):
        return finding

    def read(pair: Pair) -> np.ndarray | None:
        try:
            return paired_pixels(pair, recipe, rasters)
        except Unreadable:  # the composite meets the same fault, and reports it
            return None

    samples = [sample for sample in pool.map(read, pairs) if sample is not None]
    pixels = np.concatenate(samples, axis=2) if samples else np.empty((2, 6, 0))
    finding = {"pixels": pixels.shape[2], "lines": fit_adjustment(*pixels)}
    if len(samples) == len(pairs):
        cache.remember(key, finding)
    return finding
