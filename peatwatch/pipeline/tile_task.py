"""The work on one tile: compose each season, and classify."""

from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from peatwatch.classify.model import Model
from peatwatch.domain.legend import Legend
from peatwatch.domain.map_layer import (
    CLEAR_OBSERVATIONS,
    CONFIDENCE,
    LANDCOVER,
    WATER_FREQUENCY,
    YEARLY_LAYERS,
)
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
from peatwatch.imagery.temporal import TEMPORAL_LAYERS, temporal_metrics
from peatwatch.imagery.tiles import Tile
from peatwatch.messages import Notice
from peatwatch.progress import Progress, silent

HAS_SNOW = "has_snow"  # a layer beside the yearly maps: the model had a snow composite
# What one year may have and another lack, besides snow.
OPTIONAL = ("spring", "autumn", "course")
PERCENT = "percent"
_PIXELS_AT_ONCE = 2**16

_DARKEST_RED = 0.02  # the NDVI of black water is noise
_WORKING_BYTES_PER_PIXEL = 150


def blank_layers(shape: Sequence[int]) -> dict[str, NDArray]:
    """Return the arrays of a tile's layers for ground that was not observed."""
    maps = {each.name: np.full(shape, each.not_observed, each.dtype) for each in YEARLY_LAYERS}
    return maps | {HAS_SNOW: np.zeros(shape, bool)}


def blank_evidence(shape: Sequence[int], legend: Legend) -> dict[str, NDArray]:
    """Return the blank arrays from which `change.class_series.YearEvidence` is made."""
    flags = {name: np.zeros(shape, bool) for name in ("is_green", "is_burnt", "is_final")}
    return flags | {PERCENT: np.zeros((len(legend.classes), *shape), np.uint8)}


def tile_dataset(layers: Mapping[str, NDArray]) -> xr.Dataset:
    """Return a tile's layers by ``y`` and ``x``, and its probabilities by ``class`` too."""
    return xr.Dataset({n: (("class", "y", "x")[-each.ndim :], each) for n, each in layers.items()})


def classify(
    composites: Mapping[str, Composite],
    model: Model,
    set_aside: Collection[str],
    own_layers: NDArray[np.float32] | None,
) -> dict[str, NDArray]:
    """Return a tile's layers as flat arrays. The model does not get the seasons ``set_aside``."""
    summer = composites["summer"]
    layers = blank_layers(summer.counts.shape) | blank_evidence(summer.counts.shape, model.legend)
    classes, confidence = layers[LANDCOVER.name], layers[CONFIDENCE.name]
    offered = {season: each for season, each in composites.items() if season not in set_aside}
    used = {season: offered[season] for season in model.seasons if season in offered}
    wants_metrics = "course" in model.seasons and "course" not in set_aside and len(summer.temporal)
    for start in range(0, summer.counts.size, _PIXELS_AT_ONCE):
        block = slice(start, start + _PIXELS_AT_ONCE)
        if summer.counts[block].any():
            spectra = {
                season: to_reflectance(each.numbers[:, block]) for season, each in used.items()
            }
            spectra |= {"course": _metrics(offered, block)} if wants_metrics else {}
            spectra |= {} if own_layers is None else {"layers": own_layers[:, block]}
            classes[block], confidence[block], layers[PERCENT][:, block] = model.classify(spectra)
            _, _, red, nir, _, _ = spectra["summer"]
            layers["is_green"][block] = nir >= 3 * np.maximum(red, _DARKEST_RED)  # NDVI of 0.5
    if len(summer.temporal):
        _keep_burns_dry(layers, summer, model.legend)
        layers[WATER_FREQUENCY.name] = _water_frequency(composites)
    layers[CLEAR_OBSERVATIONS.name][:] = np.minimum(summer.counts, CLEAR_OBSERVATIONS.nodata - 1)
    if "snow" in used:
        layers[HAS_SNOW] = used["snow"].counts > 0
    return layers


def coverage_of(composites: Mapping[str, Composite]) -> dict[str, float]:
    """Return the share of a tile's observed pixels that have each OPTIONAL input."""
    summer = composites["summer"]
    is_seen = summer.counts > 0
    seen = max(int(np.count_nonzero(is_seen)), 1)
    shares = {
        season: float(np.count_nonzero(is_seen & (each.counts > 0)) / seen)
        for season, each in composites.items()
        if season in OPTIONAL
    }
    return shares | ({"course": 1.0} if len(summer.temporal) else {})


def _growing(composites: Mapping[str, Composite]) -> dict[str, Composite]:
    return {season: each for season, each in composites.items() if season in GROWING_SEASONS}


def _metrics(composites: Mapping[str, Composite], block: slice) -> NDArray[np.float32]:
    growing = _growing(composites)
    temporal = {season: each.temporal[:, block] for season, each in growing.items()}
    return temporal_metrics(
        temporal, {season: each.counts[block] for season, each in growing.items()}
    )


def _keep_burns_dry(layers: dict[str, NDArray], summer: Composite, legend: Legend) -> None:
    """Make burns dry: char is as dark as water, and its median with plants can pass for reeds."""
    is_burnt = is_scar(as_bands(summer.numbers)) | (
        summer.temporal[TEMPORAL_LAYERS["summer"].index("burnt")] == 1
    )
    classes, layers["is_burnt"] = layers[LANDCOVER.name], is_burnt
    classes[is_burnt & legend.is_wet(classes)] = legend.bare.code


def _water_frequency(composites: Mapping[str, Composite]) -> NDArray[np.uint8]:
    growing = _growing(composites).values()
    counts = np.sum([each.counts for each in growing], axis=0, dtype=np.uint16)
    water = np.sum([each.temporal[0] for each in growing], axis=0, dtype=np.uint16)
    percent = water * np.float32(100) / np.maximum(counts, 1) + np.float32(0.5)
    return np.where(counts > 0, percent.astype(np.uint8), np.uint8(WATER_FREQUENCY.not_observed))


class Reading:
    """The connections, tokens and reading threads that one process uses for one run."""

    def __init__(
        self, settings: Settings, threads: int, processes: int = 1, progress: Progress = silent
    ) -> None:
        self.http = Http(settings.timeout, settings.retries, progress)
        self.rasters = Rasters(self.http, settings.requester_pays, processes)
        self.pool = ThreadPoolExecutor(threads, "read", start_reading_thread)

    def close(self) -> None:
        """Stop the reading threads, and close the connections."""
        self.http.close()
        self.pool.shutdown(cancel_futures=True)


@dataclass(frozen=True)
class TileTask:
    """All that a worker needs to map a tile.

    ``stored`` holds, by season, the files that need not be made again. A season with no recipe
    cannot be.

    ``own_layers`` are the user's layers that the model needs, as (bands, pixels).
    """

    tile: Tile
    recipes: Mapping[str, Recipe]
    stored: Mapping[str, SeasonFiles]
    set_aside: frozenset[str] = frozenset()
    own_layers: NDArray[np.float32] | None = None


@dataclass(frozen=True)
class TileResult:
    """A mapped tile: its ``layers`` by ``y`` and ``x``, and the files ``made`` for each season."""

    layers: xr.Dataset
    tallies: dict[str, Tally]
    coverage: dict[str, float]
    made: dict[str, SeasonFiles]
    notices: list[Notice]


def map_tile(task: TileTask, model: Model, reading: Reading) -> TileResult:
    """Compose each season of a tile that is not stored, and classify the tile."""
    tile, composites, made = task.tile, {}, {}
    for season in tile.scenes:
        composite = _stored_composite(task, season)
        if composite is None:
            composite, made[season] = _composed(tile, task.recipes[season], reading)
        composites[season] = composite
    flat, blank = classify(composites, model, task.set_aside, task.own_layers), blank_layers([])
    layers = tile_dataset(
        {
            name: tile.unpack(np.atleast_2d(each), int(blank.get(name, 0))).reshape(
                *each.shape[:-1], *tile.grid.shape
            )
            for name, each in flat.items()
        }
    )
    tallies = {season: composite.tally for season, composite in composites.items()}
    return TileResult(layers, tallies, coverage_of(composites), made, list(reading.rasters.notices))


def _composed(tile: Tile, recipe: Recipe, reading: Reading) -> tuple[Composite, SeasonFiles]:
    """Compose and encode a season. Its observations are freed before the next season is read."""
    scenes = tile.scenes[recipe.season]
    composite, dated = compose(scenes, tile.parts, recipe, reading.rasters, reading.pool)
    return composite, encode_season(composite, dated, tile, recipe.season)


def _stored_composite(task: TileTask, season: str) -> Composite | None:
    found = decode_season(task.stored[season], task.tile, season) if season in task.stored else None
    if season in task.recipes:
        return found[0] if found and found[1] else None
    if found is None:
        raise InputError(
            f"A {season} composite of {task.tile.year} is damaged, and its scenes are unavailable. "
            f"Restore the folder composites/{task.tile.year}, or delete it to keep the maps alone."
        )
    return found[0]


def memory_bytes(task: TileTask) -> int:
    """Return about the most memory that `map_tile` holds at once."""
    tile = task.tile
    stacks = (
        stack_bytes(tile.scenes[each.season], tile.parts, each) for each in task.recipes.values()
    )
    return max(stacks, default=0) + _WORKING_BYTES_PER_PIXEL * pixel_count(tile.grid)
