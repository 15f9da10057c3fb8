"""Settle Sentinel-2's offset from pixels, and harmonise Landsat with Sentinel-2.

A wrong offset shifts every band by 0.1, which looks like rewetting. Plants, water and snow
reflect under 0.08 in red or SWIR2. So a scene with such ground has many numbers under 800
without the offset, and next to none under 950 with it.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox

from peatwatch.imagery import masks
from peatwatch.imagery.bands import to_reflectance
from peatwatch.imagery.grid import epsg_of, grid_around, pixel_size_m
from peatwatch.imagery.loading import read_mask, read_overview
from peatwatch.imagery.network.cog import PixelFile
from peatwatch.imagery.network.rasters import Rasters
from peatwatch.imagery.observations import Recipe, instrument, read_observation
from peatwatch.imagery.scene import SENTINEL_2, SENTINEL_OFFSET, Scene
from peatwatch.imagery.tiles import Tile

MAX_DAYS_APART = 3
MAX_PAIRS = 3  # and twice as many when all observations are read
MIN_PIXELS = 300
MIN_CORRELATION = 0.7
GAIN_RANGE = (0.7, 1.4)
MAX_SHIFT = 0.05
# Coarser than either sensor, so that blur and small shifts between them do not bias the fit.
_PIXEL_M = 60
_OUTLIER_SIGMAS = 3
_MANY_DARK = 0.2  # a share of the pixels that no strip along an edge reaches
OVERVIEW_EDGE = 340  # just within the smallest overview of a whole tile


def offset_from_pixels(scene: Scene, rasters: Rasters) -> float | None:
    """Return the offset that an overview of the whole scene shows, or None if it cannot tell."""
    shape = rasters.read(scene, "swir1", _overview_shape)
    swir = "swir2" if "swir2" in scene.assets else "swir1"
    red, nir, swir2 = (read_overview(scene, band, shape, rasters) for band in ("red", "nir", swir))
    inside = _away_from_gaps((red > 0) & (nir > 0) & (swir2 > 0))
    numbers = (band[inside].astype(np.int32) for band in (red, nir, swir2))
    return offset_of_numbers(*numbers, stated=scene.offset)


def offset_of_numbers(
    red: NDArray, nir: NDArray, swir2: NDArray, *, stated: float | None = None
) -> float | None:
    """Return the offset that some raw digital numbers show, or None if they cannot tell.

    ``stated`` is the offset that the product's name or metadata give. With the offset, a band can
    still be dark along a swath's edge, so a few dark pixels outweigh neither that nor the rest.

    >>> forest = np.array([[300], [3000], [600]])
    >>> offset_of_numbers(*forest), offset_of_numbers(*forest + 1000)
    (0.0, -0.1)
    >>> offset_of_numbers(*np.array([[2500], [3000], [3500]]))  # sand, or peat with the offset
    """
    if not red.size:
        return None
    darkest = np.minimum(red, swir2)
    dark, under_offset = np.mean(darkest < 800), np.mean(darkest < 950)
    if under_offset >= 0.5 or (dark >= 0.01 and stated == 0):
        return 0.0
    # Differences between bands do not depend on the offset, so they can find the dark ground.
    is_plant, is_water_or_snow = nir - red > 1500, red - swir2 > 50
    is_raised = (is_plant | is_water_or_snow) & (darkest >= 950) & (darkest < 1800)
    if under_offset < 0.002:
        return SENTINEL_OFFSET if np.mean(is_raised) >= 0.01 else None
    dark_in_both = np.mean((darkest < 800) & (np.maximum(red, swir2) < 950))
    # Without the offset, dark ground shades into the rest; with it, there is a gap below 1000.
    least = max(0.01, 2 * under_offset, 10 * (under_offset - dark))
    is_raised_water = is_raised & is_water_or_snow & (nir < 2000) & (swir2 < 1300)
    if np.mean(is_raised_water if dark_in_both >= 0.002 else is_raised) >= least:
        return SENTINEL_OFFSET
    if np.mean(is_raised & (nir - red > 2000) & (red < 1400) & (swir2 < 1900)) >= least:
        return None  # forest beside a dark strip, or hay beside a pond
    if stated:
        return 0.0 if dark >= _MANY_DARK else None
    return 0.0 if dark >= _MANY_DARK / 2 or dark_in_both >= 0.01 else None


def _overview_shape(file: PixelFile) -> tuple[int, int]:
    height, width = file.header.shape
    step = math.ceil(max(height, width) / OVERVIEW_EDGE)
    return math.ceil(height / step), math.ceil(width / step)


def _away_from_gaps(valid: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Drop the pixels beside a gap: overviews blend its zeros in, and they would pass for dark."""
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(valid, 2, mode="edge"), (5, 5))
    return np.asarray(windows.all(axis=(2, 3)))


@dataclass(frozen=True)
class Pair:
    """A Landsat and a Sentinel-2 scene a few days apart, and the grid on which to compare them."""

    landsat: Scene
    sentinel: Scene
    grid: GeoBox


def find_pairs(tiles: Iterable[Tile], all_views: bool) -> dict[str, list[Pair]]:
    """Return each Landsat instrument's likeliest clear pairs, on the largest tiles of one year."""
    ranked: dict[str, list[tuple[float, Pair]]] = {}
    for tile in tiles:
        grid = grid_around(
            tile.grid.boundingbox, epsg_of(tile.grid), max(_PIXEL_M, pixel_size_m(tile.grid))
        )
        scenes = tile.scenes["summer"]
        for landsat in (scene for scene in scenes if instrument(scene) != "MSI"):
            near = [
                scene
                for scene in scenes
                if scene.sensor == SENTINEL_2
                and abs(scene.time.date() - landsat.time.date()) <= timedelta(MAX_DAYS_APART)
            ]
            if near:
                sentinel = max(near, key=_clear_share)
                pixels = tile.size * _clear_share(landsat) * _clear_share(sentinel)
                pair = Pair(landsat, sentinel, grid)
                ranked.setdefault(instrument(landsat), []).append((pixels, pair))
    return {
        name: [
            pair
            for _, pair in sorted(pairs, key=lambda entry: -entry[0])[: MAX_PAIRS * (1 + all_views)]
        ]
        for name, pairs in ranked.items()
    }


def _clear_share(scene: Scene) -> float:
    return 1 - (scene.cloud_percent or 0) / 100


def paired_pixels(pair: Pair, recipe: Recipe, rasters: Rasters) -> NDArray[np.float32]:
    """Return reflectance as (Landsat and Sentinel-2, bands, pixels), where both are clear."""
    scenes, parts = (pair.landsat, pair.sentinel), [pair.grid]
    states = np.maximum(*(read_mask(scene, parts, recipe.hidden_scl, rasters) for scene in scenes))
    landsat, sentinel = (
        read_observation(scene, states, parts, recipe, rasters) for scene in scenes
    )
    if landsat is None or sentinel is None:
        return np.empty((2, 6, 0), np.float32)
    is_paired = landsat.seen & sentinel.seen & (states <= masks.CLEAR)
    return to_reflectance(np.stack([landsat.numbers, sentinel.numbers])[:, :, is_paired])


def fit_adjustment(landsat: NDArray, sentinel: NDArray) -> list[list[float]] | None:
    """Fit a gain and a bias for each band. Return None if the pixels cannot support a fit.

    Both sensors are noisy, so the line is the reduced major axis: least squares would flatten it,
    and make dark water brighter. Pixels far from the line in any band (missed cloud, a mown field)
    are dropped. A band with too little contrast for a gain gets a bias alone.
    """
    if landsat.shape[1] < MIN_PIXELS:
        return None
    landsat, sentinel = landsat.astype(float), sentinel.astype(float)
    lines = np.array([[1.0, 0.0]] * len(landsat))
    for _ in range(3):
        residuals = sentinel - (lines[:, :1] * landsat + lines[:, 1:])
        residuals = np.abs(residuals - np.median(residuals, axis=1, keepdims=True))
        sigma = np.maximum(1.4826 * np.median(residuals, axis=1, keepdims=True), 0.002)
        inliers = (residuals <= _OUTLIER_SIGMAS * sigma).all(axis=0)
        if inliers.sum() < max(MIN_PIXELS, inliers.size / 3):
            return None
        lines = np.array(
            [_major_axis(x[inliers], y[inliers]) for x, y in zip(landsat, sentinel, strict=True)]
        )
    shifts = (sentinel[:, inliers] - landsat[:, inliers]).mean(axis=1)
    return lines.round(4).tolist() if np.abs(shifts).max() <= MAX_SHIFT else None


def _major_axis(x: NDArray, y: NDArray) -> Sequence[float]:
    (x_variance, covariance), (_, y_variance) = np.cov(x, y)
    gain = 1.0
    if covariance > MIN_CORRELATION * math.sqrt(x_variance * y_variance):
        gain = math.sqrt(y_variance / x_variance)
    gain = gain if GAIN_RANGE[0] <= gain <= GAIN_RANGE[1] else 1.0
    return gain, y.mean() - gain * x.mean()
