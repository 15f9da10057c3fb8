"""The blocks of a DEFLATE GeoTIFF, located and decoded by tifffile.

Planetary Computer's 15-bit samples are unpacked here, in a quarter of the time that tifffile takes.
"""

import logging
import math
import struct
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import IO, Any, cast

import imagecodecs
import numpy as np
import tifffile
from numpy.typing import NDArray
from tifffile import COMPRESSION, FILLORDER, PLANARCONFIG, PREDICTOR

from peatwatch.imagery.network.byte_source import ByteSource, SourceFile

# What tifffile and imagecodecs raise for a file that is not as its header says.
IRREGULAR = (ValueError, RuntimeError, LookupError, TypeError, OSError, struct.error)
_MOST_BLOCK_PIXELS = 2048**2
SMALL_WINDOW = 0.25  # of a block's pixels: the rest of a larger one is likely to be wanted soon
_SPARE_SHARE, _SPARE_BYTES = 0.1, 4096  # since rows do not all compress alike
_LEAST_SAVING_BYTES = 32_768

logging.getLogger("tifffile").addHandler(logging.NullHandler())  # it remarks on tags we never use


class DamagedBlock(Exception):
    """A block fails its checksum. It must not be left to GDAL, which accepts some that do."""


@dataclass(frozen=True)
class TiffBlocks:
    """Where a file's blocks lie, and how to decode them. A strip is a block as wide as the file.

    ``shape`` is a block's rows and columns. ``starts`` and ``sizes`` are in bytes, by band, row
    and column. ``height`` is the image's, and ``row_bytes`` a block's row once inflated.
    """

    shape: tuple[int, int]
    starts: NDArray[np.int64]
    sizes: NDArray[np.int64]
    height: int
    row_bytes: int
    is_tiled: bool
    _decode: Callable[[bytes, int], NDArray]

    @classmethod
    def of(cls, source: ByteSource) -> "TiffBlocks | None":
        """Read the header of a TIFF file. Return None for any other layout."""
        with tifffile.TiffFile(cast(IO[bytes], SourceFile(source))) as file:
            page = file.pages.first
            if not _is_common(page):
                return None
            rows, columns = page.chunks[-2:]
            counts = -1, math.ceil(page.imagelength / rows), math.ceil(page.imagewidth / columns)
            starts, sizes = (
                np.array(each, np.int64).reshape(counts)
                for each in (page.dataoffsets, page.databytecounts)
            )
            row_bytes = math.ceil(columns * page.bitspersample / 8)
            shape, is_tiled = (rows, columns), page.is_tiled
            decode = (
                partial(_decode_15_bits, shape)
                if is_tiled and page.bitspersample == 15
                else partial(_decode_by_tifffile, page.decode)
            )
            return cls(shape, starts, sizes, page.imagelength, row_bytes, is_tiled, decode)

    def span(self, at: tuple[int, int, int]) -> tuple[int, int]:
        """Return where the bytes of a block, given by band, row and column, start and stop."""
        start, size = int(self.starts[at]), int(self.sizes[at])
        if not (start > 0 and 0 < size < 4 * math.prod(self.shape) + 1024):
            raise ValueError("the block was never written, or its size is damaged")
        return start, start + size

    def decode(self, at: tuple[int, int, int], content: bytes) -> NDArray:
        """Return a block's pixels as (rows, columns). Its checksum is tested."""
        index = int(np.ravel_multi_index(at, self.starts.shape))
        try:
            return self._decode(content, index)
        except IRREGULAR:
            if not self._is_sound(content):
                raise DamagedBlock from None
            raise

    def bytes_for_rows(self, at: tuple[int, int, int], rows: int) -> int:
        """Return how many of a block's bytes to fetch for its first ``rows``."""
        size, filled = int(self.sizes[at]), min(self.shape[0], self.height - at[1] * self.shape[0])
        return leading_bytes(size, rows / filled) if self.is_tiled else size

    def decode_first_rows(self, at: tuple[int, int, int], leading: bytes) -> NDArray:
        """Return the rows that a block's first bytes hold. Its checksum lies beyond them."""
        whole_bytes = self.shape[0] * self.row_bytes
        try:
            raw = zlib.decompressobj().decompress(leading, whole_bytes)
        except zlib.error:
            raise DamagedBlock from None
        padded = zlib.compress(raw.ljust(whole_bytes, b"\0"), 0)  # tifffile takes only whole blocks
        return self.decode(at, padded)[: len(raw) // self.row_bytes].copy()

    def _is_sound(self, content: bytes) -> bool:
        stream = zlib.decompressobj()
        with suppress(zlib.error):
            stream.decompress(content, 4 * math.prod(self.shape))
        return stream.eof


def _decode_by_tifffile(decode: Callable[..., Any], content: bytes, index: int) -> NDArray:
    pixels, _, shape = decode(content, index)
    if pixels.shape != shape:
        raise ValueError("the block is too short")
    return pixels[0, :, :, 0]


def _decode_15_bits(shape: tuple[int, int], content: bytes, _index: int) -> NDArray[np.uint16]:
    """Inflate a tile in which every 15 bytes hold eight samples, the highest bit first.

    Taken as eight 16-bit words, sample n is the last n bits of word n - 1 and the first 15 - n of
    word n. A tile's width is a multiple of 16, so no row is padded.
    """
    size, place = math.prod(shape) * 15 // 8, np.arange(shape[1], dtype=np.uint16) % 8
    packed = np.empty(size + 1, np.uint8)  # the last word reaches one byte further
    if len(imagecodecs.deflate_decode(content, out=packed.data[:size])) != size:
        raise ValueError("the block is too short")
    groups = np.ndarray(size // 15, "V16", packed.data, strides=(15,))
    words = groups.copy().view(">u2").astype(np.uint16).reshape(shape)
    samples = words >> place + 1
    words *= (2**14 >> place) * (place < 7)
    samples.ravel()[1:] |= words.ravel()[:-1]
    samples &= 2**15 - 1
    return samples


def leading_bytes(block_bytes: float, share: float) -> int:
    """Return the bytes that probably hold the first ``share`` of a block's rows.

    DEFLATE can stop early, but not start late. A block is taken whole unless much is saved.

    >>> leading_bytes(400_000, 0.25), leading_bytes(400_000, 0.9), leading_bytes(30_000, 0.25)
    (114096, 400000, 30000)
    """
    needed = round(block_bytes * share * (1 + _SPARE_SHARE)) + _SPARE_BYTES
    return needed if block_bytes - needed >= _LEAST_SAVING_BYTES else round(block_bytes)


def _is_common(page: tifffile.TiffPage) -> bool:
    """Return whether an image has whole numbers of 8 to 16 bits, with DEFLATE, band by band."""
    kind, bits = page.dtype, page.bitspersample
    if kind is None or kind.name not in ("uint8", "uint16", "int16"):
        return False
    is_packed = kind.name == "uint16" and bits < 16 and page.predictor == PREDICTOR.NONE
    return (
        page.compression in (COMPRESSION.ADOBE_DEFLATE, COMPRESSION.DEFLATE)
        and page.predictor in (PREDICTOR.NONE, PREDICTOR.HORIZONTAL)
        and (bits == 8 * kind.itemsize or is_packed)
        and (page.samplesperpixel == 1 or page.planarconfig == PLANARCONFIG.SEPARATE)
        and (page.fillorder, page.imagedepth) == (FILLORDER.MSB2LSB, 1)
        and math.prod(page.chunks) <= _MOST_BLOCK_PIXELS
    )
