"""A file that is read by byte range, whether it lies on a disk or on a server."""

import io
from collections.abc import Callable
from dataclasses import dataclass


@dataclass
class ByteSource:
    """A file of ``size`` bytes. ``read`` returns those from a start to a stop.

    GDAL cannot pass on an exception, so ``failure`` holds one that a `SourceFile` has met.
    """

    read: Callable[[int, int], bytes]
    size: int
    is_remote: bool = False
    failure: Exception | None = None


class SourceFile(io.RawIOBase):
    """A source as a file object, which ends where a read fails."""

    def __init__(self, source: ByteSource) -> None:
        self._source, self._position = source, 0

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._source.size)[whence]
        return self._position

    def read(self, size: int = -1) -> bytes:
        source = self._source
        stop = source.size if size < 0 else min(self._position + size, source.size)
        if stop <= self._position or source.failure:
            return b""
        try:
            content = source.read(self._position, stop)
        except Exception as error:
            source.failure = error
            return b""
        self._position = stop
        return content
