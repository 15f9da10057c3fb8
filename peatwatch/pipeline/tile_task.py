"""The work on one tile: compose each season, and classify."""

from collections.abc import Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from peatwatch.change.lasting import is_wet
from peatwatch.classify.model import Model
from peatwatch.domain.legend import OUTSIDE, LandCover
from peatwatch.domain.settings import Settings
from peatwatch.errors import InputError
from peatwatch.imagery.bands import GROWING_SEASONS, to_reflectance
from peatwatch.imagery.cache import SeasonFiles, decode_season, encode_season
from peatwatch.imagery.composite import Composite, Tally, compose, stack_bytes
from peatwatch.imagery.grid import pixel_count
from peatwatch.imagery.network.http import Http
from peatwatch.imagery.network.rasters import Rasters, start_reading_thread
from peatwatch.imagery.observations import Recipe
from peatwatch.imagery.scene_classes import as_bands, is_scar
from peatwatch.imagery.temporal import EXTRAS, temporal_metrics
from peatwatch.imagery.tiles import Tile
from peatwatch.messages import Notice
from peatwatch.progress import Progress, silent

# 0 means "not seen" in each, so ``water_frequency`` is held as its percentage + 1. ``seasons`` has
# a bit for spring and one for autumn, where the model had them.
LAYERS = ("landcover", "confidence", "clear_views", "has_snow", "water_frequency", "seasons")
# What one year may have and another lack, besides snow.
OPTIONAL = ("spring", "autumn", "course")
_PIXELS_AT_ONCE = 2**16

_WORKING_BYTES_PER_PIXEL = 130


def classify(
    composites: Mapping[str, Composite],
    model: Model,
    set_aside: Collection[str],
    own_layers: NDArray[np.float32] | None,
) -> NDArray[np.uint8]:
    """The LAYERS as (layers, pixels). The model does not get the seasons that are ``set_aside``."""
    summer = composites["summer"]
    result = np.zeros((len(LAYERS), summer.views.size), np.uint8)
    layers = dict(zip(LAYERS, result, strict=True))
    offered = {season: each for season, each in composites.items() if season not in set_aside}
    used = {season: offered[season] for season in model.seasons if season in offered}
    wants_course = "course" in model.seasons and "course" not in set_aside and len(summer.extras)
    for start in range(0, summer.views.size, _PIXELS_AT_ONCE):
        block = slice(start, start + _PIXELS_AT_ONCE)
        if summer.views[block].any():
            spectra = {
                season: to_reflectance(each.codes[:, block]) for season, each in used.items()
            }
            spectra |= {"course": _course(offered, block)} if wants_course else {}
            spectra |= {} if own_layers is None else {"layers": own_layers[:, block]}
            layers["landcover"][block], layers["confidence"][block] = model.predict(spectra)
    if len(summer.extras):
        _keep_burns_dry(layers["landcover"], summer)
        layers["water_frequency"][:] = _water_frequency(composites)
    layers["clear_views"][:] = np.minimum(summer.views, OUTSIDE - 1)
    if "snow" in composites:
        layers["has_snow"][:] = composites["snow"].views > 0
    for bit, season in enumerate(("spring", "autumn")):
        if season in used:
            layers["seasons"] |= (used[season].views > 0).view(np.uint8) << bit
    return result


def coverage_of(composites: Mapping[str, Composite]) -> dict[str, float]:
    """For each of OPTIONAL that a tile has, the share of its observed pixels that have it."""
    summer = composites["summer"]
    is_seen = summer.views > 0
    seen = max(int(np.count_nonzero(is_seen)), 1)
    shares = {
        season: float(np.count_nonzero(is_seen & (each.views > 0)) / seen)
        for season, each in composites.items()
        if season in OPTIONAL
    }
    return shares | ({"course": 1.0} if len(summer.extras) else {})


def _growing(composites: Mapping[str, Composite]) -> dict[str, Composite]:
    return {season: each for season, each in composites.items() if season in GROWING_SEASONS}


def _course(composites: Mapping[str, Composite], block: slice) -> NDArray[np.float32]:
    growing = _growing(composites)
    extras = {season: each.extras[:, block] for season, each in growing.items()}
    return temporal_metrics(extras, {season: each.views[block] for season, each in growing.items()})


def _keep_burns_dry(classes: NDArray[np.uint8], summer: Composite) -> None:
    """Char is as dark as water, and a median of char and plants can pass for reeds."""
    is_burnt = is_scar(as_bands(summer.codes)) | (
        summer.extras[EXTRAS["summer"].index("burnt")] == 1
    )
    classes[is_burnt & is_wet(classes)] = LandCover.BARE_PEAT


def _water_frequency(composites: Mapping[str, Composite]) -> NDArray[np.uint8]:
    growing = _growing(composites).values()
    views = np.sum([each.views for each in growing], axis=0, dtype=np.uint16)
    water = np.sum([each.extras[0] for each in growing], axis=0, dtype=np.uint16)
    percent = water * np.float32(100) / np.maximum(views, 1) + np.float32(1.5)
    return percent.astype(np.uint8) * (views > 0)


class Reading:
    """The connections, tokens and reading threads that one process uses for one run."""

    def __init__(
        self, settings: Settings, threads: int, processes: int = 1, progress: Progress = silent
    ) -> None:
        self.http = Http(settings.timeout, settings.retries, progress)
        self.rasters = Rasters(self.http, settings.requester_pays, processes)
        self.pool = ThreadPoolExecutor(threads, "read", start_reading_thread)

    def close(self) -> None:
        self.http.close()
        self.pool.shutdown(cancel_futures=True)


@dataclass(frozen=True)
class TileTask:
    """``kept`` holds, by season, what need not be made again. One with no recipe cannot be.

    ``own_layers`` are the user's layers that the model needs, as (bands, pixels).
    """

    tile: Tile
    recipes: Mapping[str, Recipe]
    kept: Mapping[str, SeasonFiles]
    set_aside: frozenset[str] = frozenset()
    own_layers: NDArray[np.float32] | None = None


@dataclass(frozen=True)
class TileResult:
    """``layers`` are the LAYERS on the tile's grid; ``made`` are the new files, by season."""

    layers: NDArray[np.uint8]
    tallies: dict[str, Tally]
    coverage: dict[str, float]
    made: dict[str, SeasonFiles]
    notices: list[Notice]


def map_tile(task: TileTask, model: Model, reading: Reading) -> TileResult:
    tile, composites, made = task.tile, {}, {}
    for season, scenes in tile.scenes.items():
        composite = _kept_composite(task, season)
        if composite is None:
            recipe = task.recipes[season]
            composite, dated = compose(scenes, tile.parts, recipe, reading.rasters, reading.pool)
            made[season] = encode_season(composite, dated, tile, season)
        composites[season] = composite
    layers = tile.unpack(classify(composites, model, task.set_aside, task.own_layers), 0)
    tallies = {season: composite.tally for season, composite in composites.items()}
    return TileResult(layers, tallies, coverage_of(composites), made, list(reading.rasters.notices))


def _kept_composite(task: TileTask, season: str) -> Composite | None:
    found = decode_season(task.kept[season], task.tile, season) if season in task.kept else None
    if season in task.recipes:
        return found[0] if found and found[1] else None
    if found is None:
        raise InputError(
            f"A {season} composite of {task.tile.year} is damaged, and its scenes are gone. "
            f"Restore the folder composites/{task.tile.year}, or delete it to keep the maps alone."
        )
    return found[0]


def memory_bytes(task: TileTask) -> int:
    """About the most that `map_tile` holds at once."""
    tile = task.tile
    stacks = (
        stack_bytes(tile.scenes[each.season], tile.parts, each) for each in task.recipes.values()
    )
    return max(stacks, default=0) + _WORKING_BYTES_PER_PIXEL * pixel_count(tile.grid)
