"""Read windows of a raster file, faster than GDAL does if the file is a common COG.

GDAL reads the grid, once for a run, and tifffile decodes the blocks. A file of another layout, and
a block that is absent or of an unusual length, is left to GDAL.
"""

import math
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import compress, product
from pathlib import Path

import numpy as np
from affine import Affine
from cachetools import LRUCache
from numpy.typing import NDArray
from rasterio.io import DatasetReader
from rasterio.windows import Window

from peatwatch.imagery.network.byte_source import ByteSource
from peatwatch.imagery.network.tiff_blocks import IRREGULAR, SMALL_WINDOW, TiffBlocks

# Formats such as VRT could make GDAL read other files or hosts.
_DRIVERS = ["GTiff", "JP2OpenJPEG"]
_MOST_HEADERS, _MOST_BLOCK_BYTES = 2000, 128 * 2**20


def open_raster(path: str) -> DatasetReader:
    """Open a GeoTIFF or JPEG 2000 file, by a path that is taken literally."""
    literal = path if path.startswith("/vsi") else Path(path)  # a string could pass for a URL
    return DatasetReader(literal, driver=_DRIVERS, sharing=False)


@dataclass(frozen=True)
class TiffHeader:
    """A raster file's grid and data type. ``blocks`` is None if only GDAL can decode them."""

    has_crs: bool
    epsg: int | None
    is_geographic: bool
    transform: Affine
    pixel_height: float
    shape: tuple[int, int]
    count: int
    dtype: np.dtype
    nodata: float | None
    blocks: TiffBlocks | None


@dataclass(frozen=True)
class _Block:
    """A block's ``pixels``. If they are only its first rows, ``leading`` has their bytes."""

    pixels: NDArray
    leading: bytes = b""


class BlockCache:
    """A run's cache of headers and of partly used blocks; safe to share between threads.

    The next tile or strip often wants the rest of a block, above all of Landsat's wide ones.
    """

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.headers: LRUCache[str, TiffHeader] = LRUCache(_MOST_HEADERS)
        self.blocks: LRUCache[tuple[str, int], _Block] = LRUCache(
            _MOST_BLOCK_BYTES, lambda block: block.pixels.nbytes + len(block.leading)
        )


class PixelFile:
    """An open raster file, for one thread. ``href`` names it, and GDAL finds it at ``path``.

    ``source`` has its bytes, and is None if only GDAL can reach them.
    """

    def __init__(self, href: str, source: ByteSource | None, recent: BlockCache, path: str) -> None:
        self._href, self._source, self._recent, self.path = href, source, recent, path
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
        if blocks := self.header.blocks:
            with suppress(*IRREGULAR):
                for layer, image in zip(layers, out, strict=True):
                    self._copy(blocks, layer, top, left, image)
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
            blocks=self._blocks(),
        )

    def _blocks(self) -> TiffBlocks | None:
        if self._source and self.dataset.driver == "GTiff":
            with suppress(*IRREGULAR):
                return TiffBlocks.of(self._source)
        return None

    def _copy(self, blocks: TiffBlocks, layer: int, top: int, left: int, out: NDArray) -> None:
        assert self._source
        pieces = list(product(*map(_pieces, (top, left), out.shape, blocks.shape)))
        is_small = out.size < SMALL_WINDOW * math.prod(blocks.shape)
        spans = [blocks.span((layer - 1, down[0], across[0])) for down, across in pieces]
        with self._recent.lock:
            known = [self._recent.blocks.get((self._href, start)) for start, _ in spans]
        contents = self._source.read_each(compress(spans, (block is None for block in known)))
        for piece, (start, _), cached in zip(pieces, spans, known, strict=True):
            (row, own_rows, out_rows), (column, own_columns, out_columns) = piece
            at, target, block = (layer - 1, row, column), out[out_rows, out_columns], cached
            if block is None and is_small:
                block = self._first_rows(blocks, at, own_rows.stop)
            elif block is None:
                block = _Block(blocks.decode(at, next(contents)))
            if block is None or len(block.pixels) < own_rows.stop:
                block = self._whole_block(blocks, at, block.leading if block else b"")
            if block is not cached and target.size < 0.9 * math.prod(blocks.shape):
                with self._recent.lock:
                    self._recent.blocks[self._href, start] = block
            target[:] = block.pixels[own_rows, own_columns]

    def _first_rows(self, blocks: TiffBlocks, at: tuple[int, int, int], rows: int) -> _Block | None:
        """Fetch about as far as a block's first ``rows``. Return None if that saves no traffic."""
        assert self._source
        (start, stop), size = blocks.span(at), blocks.bytes_for_rows(at, rows)
        if not self._source.is_remote or start + size >= stop:
            return None
        leading = self._source.read(start, start + size)
        return _Block(blocks.decode_first_rows(at, leading), leading)

    def _whole_block(self, blocks: TiffBlocks, at: tuple[int, int, int], leading: bytes) -> _Block:
        assert self._source
        start, stop = blocks.span(at)
        return _Block(blocks.decode(at, leading + self._source.read(start + len(leading), stop)))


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
