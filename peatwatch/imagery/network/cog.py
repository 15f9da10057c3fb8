"""Read windows of a raster file, faster than GDAL does if the file is a common COG.

GDAL reads the header, once for a run, and says where each block lies. A block of integers with
DEFLATE and predictor 2 is then inflated straight into its window. Any other file, and
any block that fails its checksum, is left to GDAL.
"""

import math
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path

import deflate
import numpy as np
from affine import Affine
from cachetools import LRUCache
from numpy.typing import NDArray
from rasterio.io import DatasetReader
from rasterio.windows import Window

# Formats such as VRT could make GDAL read other files or hosts.
_DRIVERS = ["GTiff", "JP2OpenJPEG"]
_FAST_LAYOUT = {"COMPRESSION": "DEFLATE", "PREDICTOR": "2", "INTERLEAVE": "BAND"}
_LITTLE_ENDIAN = b"II"
_BLOCKS_ACROSS = 8  # whose offsets are looked up together, so that GDAL is seldom needed again
_MOST_HEADERS, _MOST_BLOCK_BYTES = 2000, 128 * 2**20
ReadBytes = Callable[[int, int], bytes]


def open_raster(path: str) -> DatasetReader:
    """Open a GeoTIFF or JPEG 2000 file, by a path that is taken literally."""
    literal = path if path.startswith("/vsi") else Path(path)  # a string could pass for a URL
    return DatasetReader(literal, driver=_DRIVERS, sharing=False)


@dataclass(frozen=True)
class TiffHeader:
    """A raster file's grid, data type and layout.

    ``block`` is the shape of blocks that can be inflated without GDAL, or None. ``spans`` caches
    their byte ranges, by band, row and column.
    """

    has_crs: bool
    epsg: int | None
    is_geographic: bool
    transform: Affine
    pixel_height: float
    shape: tuple[int, int]
    count: int
    dtype: np.dtype
    nodata: float | None
    block: tuple[int, int] | None
    spans: dict[tuple[int, int, int], tuple[int, int]] = field(default_factory=dict)


class BlockCache:
    """A run's cache of headers and of partly used blocks; safe to share between threads.

    The next tile or strip often wants the rest of a block, above all of Landsat's wide ones.
    """

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.headers: LRUCache[str, TiffHeader] = LRUCache(_MOST_HEADERS)
        self.blocks: LRUCache[tuple[str, int], bytearray] = LRUCache(_MOST_BLOCK_BYTES, len)


class PixelFile:
    """An open raster file, for one thread. ``href`` names it, and GDAL finds it at ``path``.

    ``read_bytes`` returns its bytes from a start to a stop; None if only GDAL can reach them.
    """

    def __init__(
        self, href: str, read_bytes: ReadBytes | None, recent: BlockCache, path: str
    ) -> None:
        self._href, self._read_bytes, self._recent, self.path = href, read_bytes, recent, path
        self._opened: DatasetReader | None = None
        with recent.lock:
            self._cached_header = recent.headers.get(href)

    @property
    def header(self) -> TiffHeader:
        """The file's header, read once a run."""
        if self._cached_header is None:
            self._cached_header = self._header()
            with self._recent.lock:
                self._recent.headers[self._href] = self._cached_header
        return self._cached_header

    @property
    def dataset(self) -> DatasetReader:
        """The rasterio dataset, opened on first use."""
        if self._opened is None:
            self._opened = open_raster(self.path)
        return self._opened

    def close(self) -> None:
        """Close the dataset, if it was opened."""
        if self._opened is not None:
            self._opened.close()

    def read(self, layers: Sequence[int], top: int, left: int, out: NDArray) -> None:
        """Fill ``out`` (layers, rows, columns) with a window that lies inside the file."""
        if self.header.block:
            with suppress(deflate.DeflateError, OSError, ValueError):
                for layer, image in zip(layers, out, strict=True):
                    self._inflate(layer, top, left, image)
                return
        self.dataset.read(layers, window=Window(left, top, out.shape[2], out.shape[1]), out=out)

    def _header(self) -> TiffHeader:
        dataset, crs = self.dataset, self.dataset.crs
        return TiffHeader(
            has_crs=crs is not None,
            epsg=None if crs is None else crs.to_epsg(),
            is_geographic=crs is not None and crs.is_geographic,
            transform=dataset.transform,
            pixel_height=dataset.res[1],
            shape=dataset.shape,
            count=dataset.count,
            dtype=np.dtype(dataset.dtypes[0]),
            nodata=dataset.nodata,
            block=dataset.block_shapes[0] if self._has_fast_layout() else None,
        )

    def _has_fast_layout(self) -> bool:
        dataset = self.dataset
        return (
            self._read_bytes is not None
            and dataset.driver == "GTiff"
            and dataset.dtypes[0] in ("uint8", "uint16", "int16")
            and dataset.tags(ns="IMAGE_STRUCTURE").items() >= _FAST_LAYOUT.items()
            and not dataset.tags(1, ns="IMAGE_STRUCTURE")  # such as NBITS
            and self._read_bytes(0, 2) == _LITTLE_ENDIAN
        )

    @property
    def _block_bytes(self) -> int:
        return math.prod(self.header.block or ()) * self.header.dtype.itemsize

    def _inflate(self, layer: int, top: int, left: int, out: NDArray) -> None:
        shape, kind = self.header.block, self.header.dtype.newbyteorder("<")
        assert shape
        rows, columns = map(_pieces, (top, left), out.shape, shape)
        for (row, own_rows, out_rows), (column, own_columns, out_columns) in product(rows, columns):
            target = out[out_rows, out_columns]
            content = self._block(self._span(layer, row, column), target.nbytes)
            steps = np.frombuffer(content, kind).reshape(shape)[own_rows, : own_columns.stop]
            target[:] = np.add.accumulate(steps, axis=1, dtype=out.dtype)[:, own_columns]

    def _block(self, span: tuple[int, int], wanted_bytes: int) -> bytearray:
        assert self._read_bytes
        recent, key = self._recent, (self._href, span[0])
        with recent.lock:
            content = recent.blocks.get(key)
        if content is None:
            content = deflate.zlib_decompress(self._read_bytes(*span), self._block_bytes)
            if wanted_bytes < 0.9 * len(content):
                with recent.lock:
                    recent.blocks[key] = content
        return content

    def _span(self, layer: int, row: int, column: int) -> tuple[int, int]:
        header = self.header
        if (layer, row, column) not in header.spans:
            assert header.block
            rows, columns = map(_neighbours, (row, column), header.shape, header.block)
            header.spans.update({at: self._located(*at) for at in product([layer], rows, columns)})
        start, stop = header.spans[layer, row, column]
        if not 0 < stop - start < 2 * self._block_bytes + 1024:
            raise ValueError("the block was never written, or its size is damaged")
        return start, stop

    def _located(self, layer: int, row: int, column: int) -> tuple[int, int]:
        start, size = (
            int(self.dataset.get_tag_item(f"BLOCK_{what}_{column}_{row}", "TIFF", layer) or 0)
            for what in ("OFFSET", "SIZE")
        )
        return start, start + size


def _pieces(first: int, count: int, edge: int) -> list[tuple[int, slice, slice]]:
    """Return each block that a window touches on one axis, and the overlap as a slice of each.

    >>> _pieces(first=3, count=4, edge=5)
    [(0, slice(3, 5, None), slice(0, 2, None)), (1, slice(0, 2, None), slice(2, 4, None))]
    """
    pieces = []
    for number in range(first // edge, (first + count - 1) // edge + 1):
        corner = number * edge
        start, stop = max(first, corner), min(first + count, corner + edge)
        pieces.append(
            (number, slice(start - corner, stop - corner), slice(start - first, stop - first))
        )
    return pieces


def _neighbours(number: int, pixels: int, edge: int) -> range:
    first = number - number % _BLOCKS_ACROSS
    return range(first, min(first + _BLOCKS_ACROSS, -(-pixels // edge)))
