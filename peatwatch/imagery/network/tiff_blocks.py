"""The blocks of a DEFLATE GeoTIFF, located and decoded by tifffile.

It unpacks Planetary Computer's 15-bit samples several times faster than GDAL does.
"""

import logging
import math
import struct
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Any, cast

import numpy as np
import tifffile
from numpy.typing import NDArray
from tifffile import COMPRESSION, FILLORDER, PLANARCONFIG, PREDICTOR

from peatwatch.imagery.network.byte_source import ByteSource, SourceFile

# What tifffile and imagecodecs raise for a file that is not as its header says.
IRREGULAR = (ValueError, RuntimeError, LookupError, TypeError, OSError, struct.error)
_MOST_BLOCK_PIXELS = 2048**2

logging.getLogger("tifffile").addHandler(logging.NullHandler())  # it remarks on tags we never use


class DamagedBlock(Exception):
    """A block fails its checksum. It must not be left to GDAL, which accepts some that do."""


@dataclass(frozen=True)
class TiffBlocks:
    """Where a file's blocks lie, and how to decode them. A strip is a block as wide as the file.

    ``shape`` is a block's rows and columns. ``starts`` and ``sizes`` are in bytes, by band, row
    and column.
    """

    shape: tuple[int, int]
    starts: NDArray[np.int64]
    sizes: NDArray[np.int64]
    _decode: Callable[..., Any]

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
            return cls((rows, columns), starts, sizes, page.decode)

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
            pixels, _, shape = self._decode(content, index)
        except IRREGULAR:
            if not self._is_sound(content):
                raise DamagedBlock from None
            raise
        if pixels.shape != shape:
            raise ValueError("the block is too short")
        return pixels[0, :, :, 0]

    def _is_sound(self, content: bytes) -> bool:
        stream = zlib.decompressobj()
        with suppress(zlib.error):
            stream.decompress(content, 4 * math.prod(self.shape))
        return stream.eof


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
