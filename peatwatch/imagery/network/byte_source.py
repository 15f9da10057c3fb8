"""A file that is read by byte range, whether it lies on a disk or on a server."""

import io
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

_MOST_GAP_BYTES = 64  # a COG has eight between two blocks
_MOST_RUN_BYTES = 2 * 2**20


@dataclass
class ByteSource:
    """A file of ``size`` bytes. ``read`` returns those from a start to a stop.

    GDAL cannot pass on an exception, so ``failure`` holds one that a `SourceFile` has met.
    """

    read: Callable[[int, int], bytes]
    size: int
    is_remote: bool = False
    failure: Exception | None = None

    def read_each(self, spans: Iterable[tuple[int, int]]) -> Iterator[bytes]:
        """Yield the bytes of each span. Those that follow one another in the file share a read.

        >>> source = ByteSource(lambda start, stop: print(start, stop) or bytes(stop - start), 999)
        >>> [len(each) for each in source.read_each([(0, 10), (18, 30), (500, 505)])]
        0 30
        500 505
        [10, 12, 5]
        """
        runs: list[list[tuple[int, int]]] = []
        for start, stop in spans:
            is_next = runs and 0 <= start - runs[-1][-1][1] <= _MOST_GAP_BYTES
            if not is_next or stop - runs[-1][0][0] > _MOST_RUN_BYTES:
                runs.append([])
            runs[-1].append((start, stop))
        for run in runs:
            first = run[0][0]
            content = self.read(first, run[-1][1])
            yield from (content[start - first : stop - first] for start, stop in run)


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
