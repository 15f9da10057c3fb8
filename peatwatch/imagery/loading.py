"""Load a scene's files onto the grid of a tile."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property, lru_cache, partial, reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray
from odc.geo.geobox import GeoBox
from shapely.geometry import mapping

from peatwatch.imagery import masks
from peatwatch.imagery.grid import (
    LONLAT,
    epsg_of,
    equator_y,
    outline_of,
    pixel_count,
    pixel_size_m,
    project,
    refined,
    same_zone,
)
from peatwatch.imagery.masks import scl_of_colours
from peatwatch.imagery.network.cog import PixelFile, TiffHeader
from peatwatch.imagery.network.rasters import Rasters, Unreadable
from peatwatch.imagery.scene import CLOUDS, MASK, OWN_STORAGE, Scene, Storage

_METRES_PER_DEGREE = 111_000
_SIGNED_FILL = -9999
_RASTER_EXTENSION = "https://stac-extensions.github.io/raster/v1.1.0/schema.json"


@dataclass(frozen=True)
class SourceAxis:
    """``count`` pixels of ``step_m``, which start ``start_m`` into a file of ``pixel_m``."""

    start_m: float
    step_m: float
    count: int
    pixel_m: float

    @classmethod
    def plain(cls, count: int) -> "SourceAxis":
        return cls(0, 1, count, 1)

    @cached_property
    def span(self) -> range:
        """The file's pixels from the first centre to the last."""
        under = _under_centres(self)
        return range(int(under[0]), int(under[-1]) + 1)

    @cached_property
    def indices(self) -> NDArray[np.intp]:
        """For each pixel, the one of the span under its centre."""
        return _under_centres(self) - self.span.start


@lru_cache(maxsize=256)
def _under_centres(axis: SourceAxis) -> NDArray[np.intp]:
    centres_m = axis.start_m + (np.arange(axis.count) + 0.5) * axis.step_m
    return np.floor(centres_m / axis.pixel_m + 1e-6).astype(np.intp)


class Resampling(NamedTuple):
    """From a window of a file to one part."""

    rows: SourceAxis
    columns: SourceAxis

    @property
    def window(self) -> tuple[int, int]:
        return len(self.rows.span), len(self.columns.span)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.count, self.columns.count

    def apply(self, values: NDArray, out: NDArray | None = None) -> NDArray:
        columns = self.columns.indices
        if self.columns.pixel_m == 2 * self.columns.step_m and values.itemsize <= 2:
            first = int(len(columns) > 1 and columns[1] > 0)
            wide = _doubled(values)[:, first : first + len(columns)]
        else:
            wide = values.take(columns, axis=1)
        return wide.take(self.rows.indices, axis=0, out=out, mode="clip")

    def undo(self, values: NDArray) -> NDArray:
        """For each pixel of the window, the first pixel of the part that lies in it."""
        for number, axis in enumerate(self):
            firsts = np.searchsorted(axis.indices, range(len(axis.span)))
            values = values.take(firsts, axis=number)
        return values


def _doubled(values: NDArray) -> NDArray:
    """Each column twice, by writing each value into both halves of a wider integer.

    >>> _doubled(np.array([[1, 65535]], np.uint16)).tolist()
    [[1, 1, 65535, 65535]]
    """
    wide = values.astype(f"u{2 * values.itemsize}")
    wide *= 256**values.itemsize + 1
    return wide.view(values.dtype)


@dataclass(frozen=True)
class NativePixels:
    """``values`` run through the windows of the ``spreads`` one after another, row by row."""

    values: NDArray
    spreads: tuple[Resampling, ...]

    @classmethod
    def plain(cls, image: NDArray) -> "NativePixels":
        return cls(image.ravel(), (Resampling(*map(SourceAxis.plain, image.shape)),))

    @classmethod
    def joined(cls, layers: Sequence["NativePixels"]) -> "NativePixels":
        if len(layers) == 1:
            return layers[0]
        values = np.concatenate([layer.values for layer in layers])
        return cls(values, tuple(spread for layer in layers for spread in layer.spreads))

    def pixels(self, out: NDArray | None = None) -> NDArray:
        """The value at each pixel of the parts."""
        if out is None and all(spread.window == spread.shape for spread in self.spreads):
            return self.values
        shapes = [spread.shape for spread in self.spreads]
        if out is None:
            out = np.empty(sum(height * width for height, width in shapes), self.values.dtype)
        windows = _images(self.values, [spread.window for spread in self.spreads])
        for spread, window, part in zip(self.spreads, windows, _images(out, shapes), strict=True):
            spread.apply(window, part)
        return out

    def narrowed(self, pixels: NDArray) -> NDArray | None:
        """The values that would spread to ``pixels`` as its own do; None if there are none."""
        parts = _images(pixels, [spread.shape for spread in self.spreads])
        windows = [spread.undo(part) for spread, part in zip(self.spreads, parts, strict=True)]
        values = np.concatenate(windows, axis=None)
        return (
            values if np.array_equal(NativePixels(values, self.spreads).pixels(), pixels) else None
        )


def _images(flat: NDArray, shapes: Sequence[tuple[int, int]]) -> Iterator[NDArray]:
    start = 0
    for height, width in shapes:
        yield flat[start : (start := start + height * width)].reshape(height, width)


@dataclass(frozen=True)
class _Reading:
    """``fill`` stands where the file has no value. ``decode`` gets (layers, rows, columns)."""

    layers: tuple[int, ...]
    fill: int
    decode: Callable[[NDArray], NDArray]
    merge: Callable[[NDArray], NDArray]


def read_numbers(
    file: PixelFile, grid: GeoBox, layer: int = 1, storage: Storage = OWN_STORAGE
) -> NativePixels:
    """A band's numbers, 0 where absent. A coarser pixel is the mean of the finer ones in it."""
    return _read(file, grid, _band_reading(file.header, layer, storage))


def read_coarse_numbers(
    file: PixelFile, shape: tuple[int, int], layer: int, storage: Storage
) -> NDArray[np.uint16]:
    """The numbers of a whole file, from its overviews where it has any."""
    reading = _band_reading(file.header, layer, storage)
    values = file.dataset.read([layer], out_shape=(1, *shape))
    return reading.decode(_without_nodata(values, file.header, reading.fill))


def read_states(
    file: PixelFile, grid: GeoBox, states: NDArray[np.uint8], layer: int = 1, fill: int = 0
) -> NativePixels:
    """A mask through a table of states. A coarser pixel takes the worst state in it."""
    reading = _Reading((layer,), fill, lambda codes: states.take(_as_numbers(codes[0])), _worst)
    return _read(file, grid, reading)


def read_coloured_states(file: PixelFile, grid: GeoBox, states: NDArray[np.uint8]) -> NativePixels:
    reading = _Reading((1, 2, 3), 0, lambda picture: states.take(scl_of_colours(picture)), _worst)
    return _read(file, grid, reading)


def _band_reading(header: TiffHeader, layer: int, storage: Storage) -> _Reading:
    kind = header.dtype
    if kind.kind not in "iu" and storage.gain is None:
        raise Unreadable(f"holds {kind} values, not the product's whole numbers")
    if kind.itemsize == 1:
        raise Unreadable(
            "holds 8-bit values, so a GIS has rescaled it for display; use the original files"
        )
    if storage.gain is None and not storage.lift:
        return _Reading((layer,), 0, lambda values: _as_numbers(values[0]), _mean_of_whole)
    fill = _SIGNED_FILL if storage.lift and kind.kind == "i" else 0

    def decode(values: NDArray) -> NDArray[np.uint16]:
        bounded = np.clip(values[0].astype(np.float32), -65535, 65535)
        numbers = _as_numbers(np.rint(bounded * (storage.gain or 1) + storage.lift))
        numbers[values[0] == fill] = 0
        return numbers

    return _Reading((layer,), fill, decode, _mean_of_whole)


def _as_numbers(values: NDArray) -> NDArray[np.uint16]:
    if values.dtype.kind == "u" and values.itemsize <= 2:
        return values
    return np.clip(np.nan_to_num(values), 0, 65535).astype(np.uint16)


def _mean_of_whole(cells: NDArray) -> NDArray:
    total = _over_cells(np.add, cells, np.uint32)
    mean = np.rint(total.astype(np.float32) / np.float32(cells.shape[1] ** 2)).astype(np.uint16)
    return mean if cells.min() > 0 else mean * (_over_cells(np.minimum, cells, cells.dtype) > 0)


def _worst(cells: NDArray) -> NDArray:
    return _over_cells(np.maximum, cells, cells.dtype)


def _over_cells(merge: np.ufunc, cells: NDArray, dtype: DTypeLike) -> NDArray:
    """Reduce (rows, n, columns, n) to (rows, columns). NumPy is slow along a short last axis."""
    return reduce(merge, np.moveaxis(merge.reduce(cells, axis=1, dtype=dtype), 2, 0))


def _read(file: PixelFile, grid: GeoBox, reading: _Reading) -> NativePixels:
    header, transform = file.header, file.header.transform
    if not header.has_crs:
        raise Unreadable("has no coordinate system")
    if max(reading.layers) > header.count:
        raise Unreadable(f"has no band {max(reading.layers)}")
    factor = _refinement(header, grid)
    fine = refined(grid, factor) if factor > 1 else grid
    is_upright = transform.is_rectilinear and transform.e < 0 < transform.a
    if header.epsg and same_zone(header.epsg, epsg_of(grid)) and is_upright:
        layer = _copy(file, fine, equator_y(header.epsg) - equator_y(epsg_of(grid)), reading)
    else:
        warped = _warp(file, fine, reading)
        layer = NativePixels.plain(reading.decode(_without_nodata(warped, header, reading.fill)))
    if factor == 1:
        return layer
    return NativePixels.plain(
        reading.merge(layer.pixels().reshape(grid.height, factor, -1, factor))
    )


def _refinement(header: TiffHeader, grid: GeoBox) -> int:
    """How many samples across a pixel of the grid meet every pixel of the file under it."""
    pixel_m = header.pixel_height * (_METRES_PER_DEGREE if header.is_geographic else 1)
    if pixel_m > 0.95 * pixel_size_m(grid):
        return 1
    # Landsat's pixels lie half a pixel off the lattice, so they need twice the samples.
    is_shifted = not math.isclose(math.remainder(header.transform.c, pixel_m), 0, abs_tol=0.01)
    return math.ceil(pixel_size_m(grid) / pixel_m - 0.01) * (2 if is_shifted else 1)


def _copy(file: PixelFile, grid: GeoBox, north_shift_m: float, reading: _Reading) -> NativePixels:
    """Each pixel takes the file's pixel under its centre."""
    step, source = pixel_size_m(grid), file.header.transform
    rows = SourceAxis(source.f - grid.boundingbox.top - north_shift_m, step, grid.height, -source.e)
    columns = SourceAxis(grid.boundingbox.left - source.c, step, grid.width, source.a)
    values = reading.decode(_window(file, rows.span, columns.span, reading))
    return NativePixels(values.ravel(), (Resampling(rows, columns),))


def _window(file: PixelFile, rows: range, columns: range, reading: _Reading) -> NDArray:
    """A window of the file, with fill beyond its edges."""
    height, width = file.header.shape
    values = np.empty((len(reading.layers), len(rows), len(columns)), file.header.dtype)
    top, left = max(rows.start, 0), max(columns.start, 0)
    inside = values[
        :,
        top - rows.start : max(height - rows.start, 0),
        left - columns.start : max(width - columns.start, 0),
    ]
    if inside.size < values.size:
        values.fill(reading.fill)
    if inside.size:
        file.read(reading.layers, top, left, inside)
    return _without_nodata(values, file.header, reading.fill)


def _without_nodata(values: NDArray, header: TiffHeader, fill: int) -> NDArray:
    """Clipping tools set their own nodata value."""
    if header.nodata not in (None, fill):
        values[values == header.nodata] = fill
    return values


def _warp(file: PixelFile, grid: GeoBox, reading: _Reading) -> NDArray:
    """One file at a time, since odc-stac would merge scenes before they are scaled and masked."""
    import odc.stac
    import pystac
    from odc.geo.geobox import GeoBox

    area = project(outline_of(grid), epsg_of(grid), LONLAT)
    item = pystac.Item("file", mapping(area), list(area.bounds), datetime.now(UTC), {})
    asset = pystac.Asset(file.path, media_type="image/tiff", roles=["data"])
    layer = {"data_type": file.header.dtype.name, "nodata": reading.fill}
    asset.extra_fields["raster:bands"] = [layer] * file.header.count
    item.stac_extensions.append(_RASTER_EXTENSION)
    item.add_asset("band", asset)
    names = [f"band.{number}" for number in reading.layers]
    loaded = odc.stac.load(
        [item],
        bands=names,
        geobox=GeoBox(grid.shape, grid.transform, f"EPSG:{epsg_of(grid)}"),
        groupby="id",
        resampling="nearest",
        use_overviews=False,
        stac_cfg={"*": {"assets": {"*": layer}}},
    )
    return np.stack([loaded[name].to_numpy()[0] for name in names])


def read_mask(
    scene: Scene, parts: Sequence[GeoBox], hidden_scl: tuple[int, ...], rasters: Rasters
) -> NDArray[np.uint8]:
    """Each pixel's state. A scene without a mask is clear throughout."""
    if scene.fault:
        raise Unreadable(scene.fault)
    asset = MASK if MASK in scene.assets else CLOUDS
    if asset not in scene.assets:
        return np.full(sum(pixel_count(part) for part in parts), masks.CLEAR, np.uint8)
    return _read_asset(
        scene, asset, parts, _mask_reader(scene, asset, hidden_scl), rasters
    ).pixels()


def _mask_reader(scene: Scene, asset: str, hidden_scl: tuple[int, ...]) -> Callable:
    read = partial(read_states, layer=scene.storage.layers.get(asset, 1))
    if asset == CLOUDS:
        return partial(read, states=masks.qa60_states())
    if scene.storage.mask == "fmask":
        return partial(read, states=masks.fmask_states(), fill=masks.FMASK_FILL)
    states = masks.mask_states(scene.sensor, hidden_scl)
    return partial(read_coloured_states if scene.storage.mask == "colours" else read, states=states)


def read_band(scene: Scene, band: str, parts: Sequence[GeoBox], rasters: Rasters) -> NativePixels:
    """The product's numbers, 0 where there is none."""
    how = partial(read_numbers, layer=scene.storage.layers.get(band, 1), storage=scene.storage)
    return _read_asset(scene, band, parts, how, rasters)


def read_overview(
    scene: Scene, band: str, shape: tuple[int, int], rasters: Rasters
) -> NDArray[np.uint16]:
    """A coarse view of a band's numbers over the whole scene."""
    layer, storage = scene.storage.layers.get(band, 1), scene.storage
    return rasters.read(scene, band, lambda file: read_coarse_numbers(file, shape, layer, storage))


def _read_asset(
    scene: Scene, asset: str, parts: Sequence[GeoBox], how: Callable, rasters: Rasters
) -> NativePixels:
    return NativePixels.joined(
        rasters.read(scene, asset, lambda file: [how(file, part) for part in parts])
    )
