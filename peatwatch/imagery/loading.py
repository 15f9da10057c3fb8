"""Load a scene's files onto the grid of a tile.

odc-stac is the reference loader. A north-up file in the grid's own UTM zone takes a fast path,
which gives the same pixels but for ties: where two are equally near, it always takes the one to the
east or south. Either way the bytes come through `Rasters`, with its retries and tokens.

Arrays are flat: they run through a tile's parts one after another, row by row.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray
from odc.geo.geobox import GeoBox

from peatwatch.imagery import masks
from peatwatch.imagery.grid import (
    epsg_of,
    equator_y,
    pixel_count,
    pixel_size_m,
    refined,
    same_zone,
)
from peatwatch.imagery.network.cog import PixelFile, TiffHeader
from peatwatch.imagery.network.rasters import Rasters, Unreadable
from peatwatch.imagery.scene import CLOUDS, MASK, Scene

METRES_PER_DEGREE = 111_000
_SIGNED_FILL = -9999


def read_band(scene: Scene, band: str, parts: Sequence[GeoBox], rasters: Rasters) -> "NativePixels":
    """Read a band's digital numbers, on the product's scale, with 0 for no data.

    Each pixel takes the file's pixel under its centre, or the mean of the finer pixels in it.
    """

    def read(file: PixelFile) -> NativePixels:
        return _read_parts(scene, band, file, parts, _band_decoder(scene, band, file.header))

    return rasters.read(scene, band, read)


def read_mask(
    scene: Scene, parts: Sequence[GeoBox], hidden_scl: tuple[int, ...], rasters: Rasters
) -> NDArray[np.uint8]:
    """Read each pixel's mask state. A scene without a mask is clear throughout.

    A pixel that is coarser than the mask takes the worst state in it.
    """
    if scene.fault:
        raise Unreadable(scene.fault)
    asset = MASK if MASK in scene.assets else CLOUDS
    if asset not in scene.assets:
        return np.full(sum(map(pixel_count, parts)), masks.CLEAR, np.uint8)
    decoder = _mask_decoder(scene, asset, hidden_scl)
    states = rasters.read(
        scene, asset, lambda file: _read_parts(scene, asset, file, parts, decoder)
    )
    return states.pixels()


def read_overview(
    scene: Scene, band: str, shape: tuple[int, int], rasters: Rasters
) -> NDArray[np.uint16]:
    """Read a band's digital numbers over the whole scene, from overviews where it has any."""

    def read(file: PixelFile) -> NDArray[np.uint16]:
        decoder = _band_decoder(scene, band, file.header)
        values = file.dataset.read(decoder.layers, out_shape=(1, *shape))
        return decoder.decode(values, file.header)

    return rasters.read(scene, band, read)


@dataclass(frozen=True)
class _Decoder:
    """Which ``layers`` of a file to read, and what their values mean.

    ``fill`` marks no data. ``convert`` turns (layers, rows, columns) into one image. ``aggregate``
    turns (rows, n, columns, n) into pixels that are n times coarser.
    """

    layers: tuple[int, ...]
    fill: int
    convert: Callable[[NDArray], NDArray]
    aggregate: Callable[[NDArray], NDArray]

    def decode(self, values: NDArray, header: TiffHeader) -> NDArray:
        if header.nodata not in (None, self.fill):  # clipping tools set their own nodata
            values[values == header.nodata] = self.fill
        return self.convert(values)


def _read_parts(
    scene: Scene, asset: str, file: PixelFile, parts: Sequence[GeoBox], decoder: _Decoder
) -> "NativePixels":
    header = file.header
    if not header.has_crs:
        raise Unreadable("has no coordinate system")
    if max(decoder.layers) > header.count:
        raise Unreadable(f"has no band {max(decoder.layers)}")
    pieces = []
    for part in parts:
        factor = _oversampling(header, pixel_size_m(part))
        grid = refined(part, factor) if factor > 1 else part
        if resampling := _aligned_resampling(header, grid):
            values = _read_window(file, resampling, decoder)
        else:
            values = _load_with_odc_stac(scene, asset, file, grid, decoder)
            resampling = Resampling.identity(grid.height, grid.width)
        piece = NativePixels(decoder.decode(values, header).ravel(), (resampling,))
        if factor > 1:
            image = decoder.aggregate(piece.pixels().reshape(part.height, factor, -1, factor))
            piece = NativePixels(image.ravel(), (Resampling.identity(*image.shape),))
        pieces.append(piece)
    return NativePixels.joined(pieces)


def _oversampling(header: TiffHeader, grid_pixel_m: float) -> int:
    """Return how many samples across a pixel of the grid meet every file pixel under it."""
    pixel_m = header.pixel_height * (METRES_PER_DEGREE if header.is_geographic else 1)
    if pixel_m > 0.95 * grid_pixel_m:
        return 1
    # Landsat's pixels lie half a pixel off the lattice, so they need twice the samples.
    is_shifted = not math.isclose(math.remainder(header.transform.c, pixel_m), 0, abs_tol=0.01)
    return math.ceil(grid_pixel_m / pixel_m - 0.01) * (2 if is_shifted else 1)


def _load_with_odc_stac(
    scene: Scene, asset: str, file: PixelFile, grid: GeoBox, decoder: _Decoder
) -> NDArray:
    """Load an open asset as (layers, rows, columns), from any CRS.

    The asset's grid and type come from the file's header: catalogues misstate them, and odc-stac
    would skip whatever lies outside the stated extent. It is loaded as floats, with NaN for no
    data, since newer releases of GDAL add 1 to any value that equals the fill.
    """
    import odc.stac  # takes 0.45 s, and most runs never get here

    header, item = file.header, scene.to_item()
    item.ext.add("proj")
    item.ext.add("raster")
    item.assets[asset].extra_fields |= {
        "proj:wkt2": file.dataset.crs.to_wkt(version="WKT2_2019"),
        "proj:shape": list(header.shape),
        "proj:transform": list(header.transform[:6]),
        "raster:bands": [{"data_type": header.dtype.name}] * header.count,
    }
    bands = [f"{asset}.{layer}" for layer in decoder.layers]
    loaded = odc.stac.load(
        [item],
        bands,
        geobox=grid,
        groupby="id",  # scenes are merged only after each has been scaled and masked
        resampling="nearest",
        dtype=np.result_type(header.dtype, np.float32),
        nodata=np.nan,
        use_overviews=False,
        patch_url=lambda _: file.path,
    )
    values = np.stack([loaded[band].to_numpy()[0] for band in bands])
    return np.where(np.isnan(values), decoder.fill, values).astype(header.dtype)


def _aligned_resampling(header: TiffHeader, grid: GeoBox) -> "Resampling | None":
    """Return how a north-up file in the grid's zone maps onto it; None for any other file."""
    source, target, epsg = header.transform, grid.affine, epsg_of(grid)
    is_north_up = source.is_rectilinear and source.e < 0 < source.a
    if not (header.epsg and same_zone(header.epsg, epsg) and is_north_up):
        return None
    false_northing_m = equator_y(header.epsg) - equator_y(epsg)
    return Resampling(
        SourceAxis(source.f - target.f - false_northing_m, target.a, grid.height, -source.e),
        SourceAxis(target.c - source.c, target.a, grid.width, source.a),
    )


def _read_window(file: PixelFile, resampling: "Resampling", decoder: _Decoder) -> NDArray:
    """Read a window as (layers, rows, columns), with fill beyond the file's edges."""
    rows, columns = resampling.rows.span, resampling.columns.span
    height, width = file.header.shape
    values = np.empty((len(decoder.layers), len(rows), len(columns)), file.header.dtype)
    top, left = max(rows.start, 0), max(columns.start, 0)
    inside = values[
        :,
        top - rows.start : max(height - rows.start, 0),
        left - columns.start : max(width - columns.start, 0),
    ]
    if inside.size < values.size:
        values.fill(decoder.fill)
    if inside.size:
        file.read(decoder.layers, top, left, inside)
    return values


def _band_decoder(scene: Scene, band: str, header: TiffHeader) -> _Decoder:
    storage, dtype = scene.storage, header.dtype
    layers = (storage.layers.get(band, 1),)
    if dtype.kind not in "iu" and storage.gain is None:
        raise Unreadable(f"holds {dtype} values, not the product's whole numbers")
    if dtype.itemsize == 1:
        raise Unreadable(
            "holds 8-bit values, so a GIS has rescaled it for display; use the original files"
        )
    if storage.gain is None and not storage.lift:
        return _Decoder(layers, 0, lambda values: _as_uint16(values[0]), _mean)
    fill = _SIGNED_FILL if storage.lift and dtype.kind == "i" else 0

    def convert(values: NDArray) -> NDArray[np.uint16]:
        bounded = np.clip(values[0].astype(np.float32), -65535, 65535)
        numbers = _as_uint16(np.rint(bounded * (storage.gain or 1) + storage.lift))
        numbers[values[0] == fill] = 0
        return numbers

    return _Decoder(layers, fill, convert, _mean)


def _mask_decoder(scene: Scene, asset: str, hidden_scl: tuple[int, ...]) -> _Decoder:
    if asset == CLOUDS:
        states, fill = masks.qa60_states(), 0
    elif scene.storage.mask == "fmask":
        states, fill = masks.fmask_states(), masks.FMASK_FILL
    else:
        states, fill = masks.mask_states(scene.sensor, hidden_scl), 0
        if scene.storage.mask == "colours":
            return _Decoder(
                (1, 2, 3), 0, lambda rgb: states.take(masks.scl_of_colours(rgb)), _worst
            )
    layers = (scene.storage.layers.get(asset, 1),)
    if scene.storage.mask == "divided":
        return _Decoder(layers, 0, lambda v: states.take(_as_uint16(np.rint(v[0] * 1e4))), _worst)
    return _Decoder(layers, fill, lambda values: states.take(_as_uint16(values[0])), _worst)


def _as_uint16(values: NDArray) -> NDArray[np.uint16]:
    if values.dtype.kind == "u" and values.itemsize <= 2:
        return values
    return np.clip(np.nan_to_num(values), 0, 65535).astype(np.uint16)


def _mean(cells: NDArray) -> NDArray:
    """Return each cell's mean, or 0 if any pixel in it has no data."""
    total = _reduce_cells(np.add, cells, np.uint32)
    mean = np.rint(total.astype(np.float32) / np.float32(cells.shape[1] ** 2)).astype(np.uint16)
    return mean if cells.min() > 0 else mean * (_reduce_cells(np.minimum, cells, cells.dtype) > 0)


def _worst(cells: NDArray) -> NDArray:
    return _reduce_cells(np.maximum, cells, cells.dtype)


def _reduce_cells(merge: np.ufunc, cells: NDArray, dtype: DTypeLike) -> NDArray:
    """Reduce (rows, n, columns, n) to (rows, columns). NumPy is slow along a short last axis."""
    return reduce(merge, np.moveaxis(merge.reduce(cells, axis=1, dtype=dtype), 2, 0))


@dataclass(frozen=True)
class NativePixels:
    """A layer at its file's resolution, with the resampling onto each part of a tile.

    ``values`` runs through the windows of the ``resamplings``. Resampling is put off because a
    30 m scene has a ninth of a 10 m grid's pixels to scale and test.
    """

    values: NDArray
    resamplings: tuple["Resampling", ...]

    @classmethod
    def joined(cls, pieces: Sequence["NativePixels"]) -> "NativePixels":
        """Concatenate the pieces of several parts."""
        if len(pieces) == 1:
            return pieces[0]
        values = np.concatenate([piece.values for piece in pieces])
        return cls(values, tuple(each for piece in pieces for each in piece.resamplings))

    def pixels(self, out: NDArray | None = None) -> NDArray:
        """Return the value at each pixel of the parts."""
        windows = [each.window for each in self.resamplings]
        shapes = [each.shape for each in self.resamplings]
        if out is None:
            if windows == shapes:
                return self.values
            out = np.empty(sum(height * width for height, width in shapes), self.values.dtype)
        images = zip(_images(self.values, windows), _images(out, shapes), strict=True)
        for resampling, (window, part) in zip(self.resamplings, images, strict=True):
            resampling.apply(window, part)
        return out

    def downsampled(self, pixels: NDArray) -> NDArray | None:
        """Downsample ``pixels`` to this layer's native grid; None if that loses information."""
        parts = _images(pixels, [each.shape for each in self.resamplings])
        windows = [each.invert(part) for each, part in zip(self.resamplings, parts, strict=True)]
        native = NativePixels(np.concatenate(windows, axis=None), self.resamplings)
        return native.values if np.array_equal(native.pixels(), pixels) else None


def _images(flat: NDArray, shapes: Sequence[tuple[int, int]]) -> Iterator[NDArray]:
    start = 0
    for height, width in shapes:
        yield flat[start : (start := start + height * width)].reshape(height, width)


@dataclass(frozen=True)
class SourceAxis:
    """A grid's axis: ``count`` pixels of ``step_m``, ``start_m`` into a file of ``pixel_m``."""

    start_m: float
    step_m: float
    count: int
    pixel_m: float

    @cached_property
    def span(self) -> range:
        """The file's pixels from the grid's first centre to its last."""
        under = _under_centres(self)
        return range(int(under[0]), int(under[-1]) + 1)

    @cached_property
    def indices(self) -> NDArray[np.intp]:
        """For each pixel of the grid, the index in `span` of the file's pixel under its centre."""
        return _under_centres(self) - self.span.start


@lru_cache(maxsize=256)
def _under_centres(axis: SourceAxis) -> NDArray[np.intp]:
    """Return the file's pixel under each centre, and the later of two on an edge."""
    centres_m = axis.start_m + (np.arange(axis.count) + 0.5) * axis.step_m
    return np.floor(centres_m / axis.pixel_m + 1e-6).astype(np.intp)


class Resampling(NamedTuple):
    """Nearest-neighbour resampling from a window of a file to one part of a tile."""

    rows: SourceAxis
    columns: SourceAxis

    @classmethod
    def identity(cls, height: int, width: int) -> "Resampling":
        """Return the resampling of an image that is on the part's grid already."""
        return cls(SourceAxis(0, 1, height, 1), SourceAxis(0, 1, width, 1))

    @property
    def window(self) -> tuple[int, int]:
        """The shape of the file's window."""
        return len(self.rows.span), len(self.columns.span)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the part."""
        return self.rows.count, self.columns.count

    def apply(self, window: NDArray, out: NDArray) -> None:
        """Resample a window into ``out``."""
        columns = self.columns.indices
        if self.columns.pixel_m == 2 * self.columns.step_m and window.itemsize <= 2:
            first = int(len(columns) > 1 and columns[1] > 0)
            wide = _doubled(window)[:, first : first + len(columns)]
        else:
            wide = window.take(columns, axis=1)
        wide.take(self.rows.indices, axis=0, out=out, mode="clip")

    def invert(self, part: NDArray) -> NDArray:
        """Return, for each pixel of the window, the first pixel of the part that lies in it."""
        for number, axis in enumerate(self):
            part = part.take(np.searchsorted(axis.indices, range(len(axis.span))), axis=number)
        return part


def _doubled(values: NDArray) -> NDArray:
    """Repeat each column, by writing each value into both halves of a wider integer.

    >>> _doubled(np.array([[1, 65535]], np.uint16)).tolist()
    [[1, 1, 65535, 65535]]
    """
    wide = values.astype(f"u{2 * values.itemsize}")
    wide *= 256**values.itemsize + 1
    return wide.view(values.dtype)
