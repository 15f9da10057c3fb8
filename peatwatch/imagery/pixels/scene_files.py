"""A scene's mask and bands over the parts of a tile, as flat arrays."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from peatwatch.imagery.grid import Grid
from peatwatch.imagery.network.rasters import Rasters, Unreadable
from peatwatch.imagery.pixels import masks
from peatwatch.imagery.pixels.resample import (
    read_coarse_numbers,
    read_coloured_states,
    read_numbers,
    read_states,
)
from peatwatch.imagery.pixels.spreading import Layer
from peatwatch.imagery.scene import CLOUDS, MASK, Scene


def read_mask(
    scene: Scene, parts: Sequence[Grid], hidden_scl: tuple[int, ...], rasters: Rasters
) -> NDArray[np.uint8]:
    """Each pixel's state. A scene without a mask is clear throughout."""
    if scene.fault:
        raise Unreadable(scene.fault)
    asset = MASK if MASK in scene.assets else CLOUDS
    if asset not in scene.assets:
        return np.full(sum(part.size for part in parts), masks.CLEAR, np.uint8)
    return _read(scene, asset, parts, _mask_reader(scene, asset, hidden_scl), rasters).pixels()


def _mask_reader(scene: Scene, asset: str, hidden_scl: tuple[int, ...]) -> Callable:
    read = partial(read_states, layer=scene.storage.layers.get(asset, 1))
    if asset == CLOUDS:
        return partial(read, states=masks.qa60_states())
    if scene.storage.mask == "fmask":
        return partial(read, states=masks.fmask_states(), fill=masks.FMASK_FILL)
    states = masks.mask_states(scene.sensor, hidden_scl)
    return partial(read_coloured_states if scene.storage.mask == "colours" else read, states=states)


def read_band(scene: Scene, band: str, parts: Sequence[Grid], rasters: Rasters) -> Layer:
    """The product's numbers, 0 where there is none."""
    how = partial(read_numbers, layer=scene.storage.layers.get(band, 1), storage=scene.storage)
    return _read(scene, band, parts, how, rasters)


def read_overview(
    scene: Scene, band: str, shape: tuple[int, int], rasters: Rasters
) -> NDArray[np.uint16]:
    """A coarse view of a band's numbers over the whole scene."""
    layer, storage = scene.storage.layers.get(band, 1), scene.storage
    return rasters.read(scene, band, lambda file: read_coarse_numbers(file, shape, layer, storage))


def _read(
    scene: Scene, asset: str, parts: Sequence[Grid], how: Callable, rasters: Rasters
) -> Layer:
    return Layer.joined(
        rasters.read(scene, asset, lambda file: [how(file, part) for part in parts])
    )
