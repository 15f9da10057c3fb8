"""Estimate the bytes that a run will download."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import PurePosixPath
from urllib.parse import urlsplit

import numpy as np
import shapely
from numpy.typing import NDArray
from rasterio.enums import Interleaving
from rasterio.errors import RasterBlockError
from rasterio.io import DatasetReader
from shapely.geometry.base import BaseGeometry

from peatwatch.domain.settings import Settings
from peatwatch.errors import PeatwatchError
from peatwatch.imagery.bands import SEASON_BANDS
from peatwatch.imagery.calibration import OVERVIEW_EDGE
from peatwatch.imagery.grid import LONLAT, epsg_of, equator_y, outline_of, project, same_zone
from peatwatch.imagery.loading import METRES_PER_DEGREE
from peatwatch.imagery.network.access import costs_money, lacks_keys
from peatwatch.imagery.network.cog import PixelFile
from peatwatch.imagery.network.http import Http
from peatwatch.imagery.network.rasters import Rasters, start_reading_thread
from peatwatch.imagery.network.remote import HEAD_BYTES, JPEG_2000_READ_AHEAD_BYTES, RangesIgnored
from peatwatch.imagery.network.tiff_blocks import SMALL_WINDOW, leading_bytes
from peatwatch.imagery.observations import expected_overpasses, overpasses
from peatwatch.imagery.scene import LANDSAT, MASK, Scene, is_remote, without_secrets
from peatwatch.imagery.tiles import Tile
from peatwatch.messages import Notice

Corner = tuple[int, float, float]  # an EPSG code, x and y
Use = tuple[int, str, str]  # a year, a season and a scene's id
_ASSUMED_BAND_BYTES_PER_PIXEL = 1.4
_ASSUMED_MASK_BYTES_PER_PIXEL = 0.1
_WIDEST_DEGREES = 20
_CLOUD_WIDTH_M = 5000
_SLIVER_M = 5
_OFFSET_BANDS = ("red", "nir", "swir2")
_HEADER_TIMEOUT_S = 10


@dataclass(frozen=True)
class DownloadEstimate:
    """The bytes of each scene, and the scenes that are read only if the others leave gaps."""

    bytes_of: dict[Use, float]
    on_demand: set[Use]
    notices: list[Notice]


def estimate_download(tiles: Sequence[Tile], settings: Settings) -> DownloadEstimate:
    """Estimate the bytes that some tiles will fetch, from the headers of a few files."""
    wanted_areas = list(_wanted_areas(tiles, settings.all_views))
    layouts, notices = _layouts(wanted_areas, settings)
    bytes_of: dict[Use, float] = defaultdict(float)
    for use, wanted in wanted_areas:
        chance = _chance_of_clear_pixels(wanted)
        for asset in _assets(wanted.scene, use[1]):
            cost = layouts[_kind(wanted.scene, use[1]), asset].bytes_for(wanted)
            bytes_of[use] += cost if asset == MASK else chance * cost
    offered = {
        (tile.year, season, scene.id): scene
        for tile in tiles
        for season, scenes in tile.scenes.items()
        for scene in scenes
    }
    on_demand = offered.keys() - bytes_of.keys()
    for use, scene in offered.items():
        if scene.offset_in_doubt:
            for band in set(_OFFSET_BANDS) & set(scene.assets):
                layout = layouts.get((_kind(scene, use[1]), band)) or assumed_layout(scene, band)
                bytes_of[use] += layout.overview_pixels * layout.bytes_per_pixel
    return DownloadEstimate(dict(bytes_of), on_demand, notices)


@dataclass(frozen=True)
class WantedArea:
    """The ``area`` of a scene that a run wants, in the UTM zone ``epsg``."""

    scene: Scene
    epsg: int
    area: BaseGeometry

    @cached_property
    def footprint(self) -> BaseGeometry:
        """The scene's footprint in that zone."""
        return footprint_in(self.scene, self.epsg)


@dataclass(frozen=True)
class Layout:
    """How a file is stored, as far as that decides the bytes to fetch.

    ``block`` is rows and columns. ``overview_pixels`` are read to check an offset.
    ``opening_bytes`` are fetched before any pixel, and ``hop_bytes`` for each block that is passed
    over. ``whole_bytes`` is the file's size, if its server sends nothing less. With
    ``stops_early``, a small site's block is fetched only down to its last row.
    """

    pixel_m: float
    block: tuple[int, int]
    bytes_per_pixel: float
    overview_pixels: int = OVERVIEW_EDGE**2
    corner: Corner | None = None
    opening_bytes: int = 0
    hop_bytes: int = 0
    blocks_across: int = 0
    whole_bytes: int | None = None
    stops_early: bool = False

    def bytes_for(self, wanted: WantedArea) -> float:
        """Estimate the bytes that reading an area fetches."""
        if self.whole_bytes:
            return self.whole_bytes
        rows, columns, pixels = self.blocks(wanted)
        passed = max((rows * self.blocks_across + columns).max(initial=0), 0)
        hops = min(passed, self.blocks_across**2)
        sizes = pixels * self.bytes_per_pixel
        largest_m2 = shapely.area(shapely.get_parts(wanted.area)).max()
        if self.stops_early and largest_m2 < SMALL_WINDOW * math.prod(self.block) * self.pixel_m**2:
            sizes = np.array([*map(leading_bytes, sizes, self._row_shares(wanted, rows, columns))])
        return float(self.opening_bytes + hops * self.hop_bytes + sizes.sum())

    def _row_shares(self, wanted: WantedArea, rows: NDArray, columns: NDArray) -> NDArray:
        """Return the share of each block's rows with data that lie above the area's end."""
        boxes = self._boxes(wanted, rows, columns)
        _, bottom, _, top = shapely.bounds(shapely.intersection(boxes, wanted.footprint)).T
        end = shapely.bounds(shapely.intersection(boxes, wanted.area))[:, 1]
        return np.nan_to_num((top - end) / np.maximum(top - bottom, self.pixel_m), nan=1)

    def _boxes(self, wanted: WantedArea, rows: NDArray, columns: NDArray) -> NDArray:
        left, top = self._corner_in(wanted)
        height_m, width_m = (edge * self.pixel_m for edge in self.block)
        x, y = left + columns * width_m, top - rows * height_m
        return shapely.box(x, y - height_m, x + width_m, y)

    def blocks(self, wanted: WantedArea) -> tuple[NDArray, NDArray, NDArray]:
        """Return the row and column of each block under an area, and its pixels with data."""
        left, top = self._corner_in(wanted)
        height_m, width_m = (edge * self.pixel_m for edge in self.block)
        inner = wanted.area.buffer(-1, join_style="mitre")  # to touch a block is not to read it
        west, south, east, north = (wanted.area if inner.is_empty else inner).bounds
        rows, columns = np.mgrid[
            math.floor((top - north) / height_m) : math.floor((top - south) / height_m) + 1,
            math.floor((west - left) / width_m) : math.floor((east - left) / width_m) + 1,
        ].reshape(2, -1)
        boxes = self._boxes(wanted, rows, columns)
        shapely.prepare(inner)
        read = shapely.intersects(inner, boxes)
        pixels = shapely.area(shapely.intersection(boxes[read], wanted.footprint)) / self.pixel_m**2
        return rows[read], columns[read], pixels

    def _corner_in(self, wanted: WantedArea) -> tuple[float, float]:
        """Return the grid's corner. One in another zone is taken to start at the footprint's."""
        for corner in (wanted.scene.origin, self.corner):
            if corner and same_zone(corner[0], wanted.epsg):
                return corner[1], corner[2] - equator_y(corner[0]) + equator_y(wanted.epsg)
        return wanted.footprint.bounds[0], wanted.footprint.bounds[3]


def _wanted_areas(tiles: Sequence[Tile], all_views: bool) -> Iterator[tuple[Use, WantedArea]]:
    """Yield what all tiles want of each scene. In an overpass, the first to cover it serves."""
    by_scene: dict[tuple[Use, Scene, int], list[BaseGeometry]] = defaultdict(list)
    footprints: dict[tuple[Scene, int], BaseGeometry] = {}
    for tile in tiles:
        epsg = epsg_of(tile.grid)
        ground = shapely.union_all([outline_of(part) for part in tile.parts])
        for season, scenes in tile.scenes.items():
            read = overpasses(scenes, epsg)
            if not all_views:
                read = expected_overpasses(read, season, ground.area / 10_000)
            for overpass in read:
                rest = ground
                for scene in overpass:
                    if (scene, epsg) not in footprints:
                        footprints[scene, epsg] = footprint_in(scene, epsg)
                    covered = rest.intersection(footprints[scene, epsg])
                    if covered.area > _SLIVER_M * covered.length / 2:
                        by_scene[(tile.year, season, scene.id), scene, epsg].append(covered)
                        rest = rest.difference(footprints[scene, epsg])
    for (use, scene, epsg), areas in by_scene.items():
        yield use, WantedArea(scene, epsg, shapely.union_all(areas))


def _chance_of_clear_pixels(wanted: WantedArea) -> float:
    """Return the chance that the bands are read: a scene clouded over all sites costs its mask."""
    cloud = min((wanted.scene.cloud_percent or 0) / 100, 1) if MASK in wanted.scene.assets else 0
    return 1 - cloud ** (1 + math.sqrt(wanted.area.area) / _CLOUD_WIDTH_M)


def _assets(scene: Scene, season: str) -> list[str]:
    """Return one asset for each file that a season needs; a file may hold several."""
    needed = [asset for asset in (MASK, *SEASON_BANDS[season]) if asset in scene.assets]
    return list({scene.assets[asset]: asset for asset in reversed(needed)}.values())


def _kind(scene: Scene, season: str) -> tuple[str, ...]:
    """Return a key that is equal for scenes that are taken to be stored alike."""
    href = scene.assets["red"]
    address = urlsplit(href if is_remote(href) else "")
    suffix = PurePosixPath(address.path or href).suffix.lower()
    files = _assets(scene, season)
    return scene.sensor, scene.provider, address.netloc, suffix, *files


def _layouts(
    wanted_areas: Sequence[tuple[Use, WantedArea]], settings: Settings
) -> tuple[dict[tuple[tuple[str, ...], str], Layout], list[Notice]]:
    """Find the layout of each kind and asset, from the scene with the most clear ground wanted."""
    samples = {
        (_kind(wanted.scene, season), asset): wanted
        for (_, season, _), wanted in sorted(wanted_areas, key=lambda pair: _clear_area(pair[1]))
        for asset in _assets(wanted.scene, season)
    }
    notices: dict[str, Notice] = {}
    with closing(Http(min(settings.timeout, _HEADER_TIMEOUT_S), min(settings.retries, 1))) as http:
        rasters = Rasters(http, takes_whole_files=False)

        def layout_for(key: tuple[tuple[str, ...], str]) -> Layout:
            wanted, asset = samples[key], key[1]
            if not _is_worth_measuring(wanted):
                return assumed_layout(wanted.scene, asset)
            try:
                layout = measured_layout(wanted, asset, rasters)
            except PeatwatchError as error:
                about = {"scene": wanted.scene.id, "cause": str(error).rstrip(".")}
                notices.setdefault("", Notice("network.size_assumed", about))
                return assumed_layout(wanted.scene, asset)
            if layout.whole_bytes:
                host = urlsplit(wanted.scene.assets[asset]).netloc.rpartition("@")[2]
                notices[host] = Notice("network.ranges_ignored", {"host": host})
            return layout

        with ThreadPoolExecutor(8, initializer=start_reading_thread) as pool:
            layouts = dict(zip(samples, pool.map(layout_for, samples), strict=True))
    return layouts, [notice for _, notice in sorted(notices.items())]


def _clear_area(wanted: WantedArea) -> float:
    return wanted.area.area * (100 - (wanted.scene.cloud_percent or 0))


def _is_worth_measuring(wanted: WantedArea) -> bool:
    """Return False if a header would be billed, lacks keys, or would be most of the file."""
    scene = wanted.scene
    if not is_remote(scene.assets["red"]):
        return True
    is_tiny = assumed_layout(scene, "red").bytes_for(wanted) < HEAD_BYTES
    return not (is_tiny or costs_money(scene) or lacks_keys(scene))


def footprint_in(scene: Scene, epsg: int) -> BaseGeometry:
    """Return a footprint in metres. One too wide for a zone is taken to cover all of it."""
    parts = shapely.get_parts(scene.footprint)
    if max(part.bounds[2] - part.bounds[0] for part in parts) > _WIDEST_DEGREES:
        return shapely.box(-1e6, -2e7, 2e6, 2e7)
    return shapely.make_valid(project(scene.footprint, LONLAT, epsg))


def assumed_layout(scene: Scene, asset: str) -> Layout:
    """Guess a layout: blocks of 1,024 pixels in JPEG 2000 and at Earth Search, else of 512."""
    pixel_m = 30 if scene.sensor == LANDSAT else 20 if asset in (MASK, "swir1", "swir2") else 10
    is_jpeg_2000 = without_secrets(scene.assets[asset]).lower().endswith(".jp2")
    edge = 1024 if pixel_m == 10 and (is_jpeg_2000 or scene.provider == "earth-search") else 512
    per_pixel = _ASSUMED_MASK_BYTES_PER_PIXEL if asset == MASK else _ASSUMED_BAND_BYTES_PER_PIXEL
    return Layout(pixel_m, (edge, edge), per_pixel)


def measured_layout(wanted: WantedArea, asset: str, rasters: Rasters) -> Layout:
    """Read a layout from a file's header, which for a GeoTIFF gives the size of every block."""
    scene = wanted.scene

    def measure(file: PixelFile) -> Layout:
        dataset = file.dataset
        layout = _with_header(dataset, assumed_layout(scene, asset))
        size = rasters.size_bytes(scene, asset)
        if is_remote(scene.assets[asset]):
            hop_bytes = 0 if dataset.driver == "GTiff" else JPEG_2000_READ_AHEAD_BYTES
            layout = replace(layout, opening_bytes=min(HEAD_BYTES, size or 0), hop_bytes=hop_bytes)
            blocks = file.header.blocks
            layout = replace(layout, stops_early=bool(blocks and blocks.is_tiled))
        per_pixel = _density_in_blocks(dataset, layout, wanted) or _density_of_file(
            dataset, layout, wanted, size
        )
        if size and size <= layout.opening_bytes:
            per_pixel = 0
        return replace(layout, bytes_per_pixel=per_pixel)

    try:
        return rasters.read(scene, asset, measure)
    except RangesIgnored as error:
        layout = assumed_layout(scene, asset)
        guess = wanted.footprint.area / layout.pixel_m**2 * layout.bytes_per_pixel
        return replace(layout, whole_bytes=error.size_bytes or round(guess))


def _with_header(dataset: DatasetReader, assumed: Layout) -> Layout:
    if dataset.crs is None:
        return assumed
    epsg, block = dataset.crs.to_epsg(), dataset.block_shapes[0]
    shrinks = [n for n in dataset.overviews(1) if max(dataset.shape) / n >= OVERVIEW_EDGE]
    return replace(
        assumed,
        pixel_m=dataset.res[1] * (METRES_PER_DEGREE if dataset.crs.is_geographic else 1),
        block=block,
        overview_pixels=dataset.height * dataset.width // max(shrinks, default=1) ** 2,
        corner=(epsg, dataset.transform.c, dataset.transform.f) if epsg else None,
        blocks_across=math.ceil(dataset.width / block[1]),
    )


def _density_in_blocks(dataset: DatasetReader, layout: Layout, wanted: WantedArea) -> float | None:
    """Return the bytes per pixel in the wanted blocks, if the header gives them."""
    if dataset.driver != "GTiff":
        return None
    stored, seen = 0, 0.0
    for row, column, pixels in zip(*layout.blocks(wanted), strict=True):
        if row >= 0 and 0 <= column < layout.blocks_across:
            with suppress(RasterBlockError):
                stored += dataset.block_size(1, int(row), int(column))
                seen += pixels
    planes = dataset.count if dataset.interleaving == Interleaving.band else 1
    return planes * stored / seen if seen else None


def _density_of_file(
    dataset: DatasetReader, layout: Layout, wanted: WantedArea, size: int | None
) -> float:
    pixels = min(dataset.height * dataset.width, wanted.footprint.area / layout.pixel_m**2)
    return size / pixels if size and pixels else layout.bytes_per_pixel
