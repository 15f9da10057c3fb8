"""How a file is cut into blocks and compressed, and so what a piece of ground costs in it."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import NDArray
from rasterio.enums import Interleaving
from rasterio.errors import RasterBlockError
from rasterio.io import DatasetReader
from shapely.geometry.base import BaseGeometry

from peatwatch.imagery.grid import LONLAT, equator_y, project, same_zone
from peatwatch.imagery.network.pixel_files import PixelFile
from peatwatch.imagery.network.rasters import Rasters
from peatwatch.imagery.network.remote import HEAD_BYTES, JPEG_2000_READ_AHEAD_BYTES
from peatwatch.imagery.network.whole_files import RangesIgnored
from peatwatch.imagery.scene import LANDSAT, MASK, Scene, is_remote, without_secrets

Corner = tuple[int, float, float]
_ASSUMED_BAND_BYTES_PER_PIXEL = 1.4
_ASSUMED_MASK_BYTES_PER_PIXEL = 0.1
_COARSE_VIEW_EDGE = 340
_METRES_PER_DEGREE = 111_000
_WIDEST_DEGREES = 20


@dataclass(frozen=True)
class Reach:
    """The ``area`` of a scene that a run wants, in the UTM zone ``epsg``."""

    scene: Scene
    epsg: int
    area: BaseGeometry

    @cached_property
    def footprint(self) -> BaseGeometry:
        return footprint_in(self.scene, self.epsg)


def footprint_in(scene: Scene, epsg: int) -> BaseGeometry:
    """A footprint in metres. One too wide for a zone is taken to cover all of it."""
    parts = shapely.get_parts(scene.footprint)
    if max(part.bounds[2] - part.bounds[0] for part in parts) > _WIDEST_DEGREES:
        return shapely.box(-1e6, -2e7, 2e6, 2e7)
    return shapely.make_valid(project(scene.footprint, LONLAT, epsg))


@dataclass(frozen=True)
class Layout:
    """``block`` is rows and columns. ``coarse_pixels`` are what a view of the whole scene reads.

    ``opening_bytes`` are fetched before any pixel, and ``hop_bytes`` for each block that is passed
    over. ``whole_bytes`` is the file's size, if its server sends nothing less.
    """

    pixel_m: float
    block: tuple[int, int]
    bytes_per_pixel: float
    coarse_pixels: int = _COARSE_VIEW_EDGE**2
    corner: Corner | None = None
    opening_bytes: int = 0
    hop_bytes: int = 0
    blocks_across: int = 0
    whole_bytes: int | None = None

    def bytes_for(self, reach: Reach) -> float:
        if self.whole_bytes:
            return self.whole_bytes
        rows, columns, pixels = self.blocks(reach)
        passed = max((rows * self.blocks_across + columns).max(initial=0), 0)
        hops = min(passed, self.blocks_across**2)
        return float(
            self.opening_bytes + hops * self.hop_bytes + pixels.sum() * self.bytes_per_pixel
        )

    def blocks(self, reach: Reach) -> tuple[NDArray, NDArray, NDArray]:
        """The row and column of each block under an area, and its pixels that hold ground."""
        left, top = self._corner_in(reach)
        height_m, width_m = (edge * self.pixel_m for edge in self.block)
        inner = reach.area.buffer(-1, join_style="mitre")  # to touch a block is not to read it
        west, south, east, north = (reach.area if inner.is_empty else inner).bounds
        rows, columns = np.mgrid[
            math.floor((top - north) / height_m) : math.floor((top - south) / height_m) + 1,
            math.floor((west - left) / width_m) : math.floor((east - left) / width_m) + 1,
        ].reshape(2, -1)
        x, y = left + columns * width_m, top - rows * height_m
        boxes = shapely.box(x, y - height_m, x + width_m, y)
        shapely.prepare(inner)
        read = shapely.intersects(inner, boxes)
        pixels = shapely.area(shapely.intersection(boxes[read], reach.footprint)) / self.pixel_m**2
        return rows[read], columns[read], pixels

    def _corner_in(self, reach: Reach) -> tuple[float, float]:
        """A grid in another zone is taken to start at the footprint's corner."""
        for corner in (reach.scene.origin, self.corner):
            if corner and same_zone(corner[0], reach.epsg):
                return corner[1], corner[2] - equator_y(corner[0]) + equator_y(reach.epsg)
        return reach.footprint.bounds[0], reach.footprint.bounds[3]


def assumed_layout(scene: Scene, asset: str) -> Layout:
    """Blocks of 1,024 pixels in JPEG 2000 and at Earth Search, and of 512 elsewhere."""
    pixel_m = 30 if scene.sensor == LANDSAT else 20 if asset in (MASK, "swir1", "swir2") else 10
    is_jpeg_2000 = without_secrets(scene.assets[asset]).lower().endswith(".jp2")
    edge = 1024 if pixel_m == 10 and (is_jpeg_2000 or scene.provider == "earth-search") else 512
    per_pixel = _ASSUMED_MASK_BYTES_PER_PIXEL if asset == MASK else _ASSUMED_BAND_BYTES_PER_PIXEL
    return Layout(pixel_m, (edge, edge), per_pixel)


def measured_layout(reach: Reach, asset: str, rasters: Rasters) -> Layout:
    """From a file's header, which for a GeoTIFF gives the size of every block."""
    scene = reach.scene

    def measure(file: PixelFile) -> Layout:
        dataset = file.dataset
        layout, size = (
            _shape_of(dataset, assumed_layout(scene, asset)),
            rasters.size_bytes(scene, asset),
        )
        if is_remote(scene.assets[asset]):
            hop_bytes = 0 if dataset.driver == "GTiff" else JPEG_2000_READ_AHEAD_BYTES
            layout = replace(layout, opening_bytes=min(HEAD_BYTES, size or 0), hop_bytes=hop_bytes)
        per_pixel = _under_reach(dataset, layout, reach) or _overall(dataset, layout, reach, size)
        if size and size <= layout.opening_bytes:
            per_pixel = 0
        return replace(layout, bytes_per_pixel=per_pixel)

    try:
        return rasters.read(scene, asset, measure)
    except RangesIgnored as error:
        layout = assumed_layout(scene, asset)
        guess = reach.footprint.area / layout.pixel_m**2 * layout.bytes_per_pixel
        return replace(layout, whole_bytes=error.size_bytes or round(guess))


def _shape_of(dataset: DatasetReader, assumed: Layout) -> Layout:
    if dataset.crs is None:
        return assumed
    epsg, block = dataset.crs.to_epsg(), dataset.block_shapes[0]
    shrinks = [n for n in dataset.overviews(1) if max(dataset.shape) / n >= _COARSE_VIEW_EDGE]
    return replace(
        assumed,
        pixel_m=dataset.res[1] * (_METRES_PER_DEGREE if dataset.crs.is_geographic else 1),
        block=block,
        coarse_pixels=dataset.height * dataset.width // max(shrinks, default=1) ** 2,
        corner=(epsg, dataset.transform.c, dataset.transform.f) if epsg else None,
        blocks_across=math.ceil(dataset.width / block[1]),
    )


def _under_reach(dataset: DatasetReader, layout: Layout, reach: Reach) -> float | None:
    """Bytes per pixel in the very blocks that are wanted."""
    if dataset.driver != "GTiff":
        return None
    stored, seen = 0, 0.0
    for row, column, pixels in zip(*layout.blocks(reach), strict=True):
        if row >= 0 and 0 <= column < layout.blocks_across:
            with suppress(RasterBlockError):
                stored += dataset.block_size(1, int(row), int(column))
                seen += pixels
    planes = dataset.count if dataset.interleaving == Interleaving.band else 1
    return planes * stored / seen if seen else None


def _overall(dataset: DatasetReader, layout: Layout, reach: Reach, size: int | None) -> float:
    pixels = min(dataset.height * dataset.width, reach.footprint.area / layout.pixel_m**2)
    return size / pixels if size and pixels else layout.bytes_per_pixel
