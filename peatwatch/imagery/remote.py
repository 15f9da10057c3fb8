"""A file on a server, read by byte ranges that neighbouring reads share."""

import io
import re
import threading
from dataclasses import dataclass, field

import requests
from cachetools import LRUCache

from peatwatch.imagery.access import Access
from peatwatch.imagery.http import Gate, Http, RequestFailed

CHUNK_BYTES = 16_384
_CACHE_BYTES = 128 * 2**20
# A JPEG 2000 reader hops through a file in tiny steps, so it gets more at a time.
_JPEG_2000_AHEAD_CHUNKS = 16


@dataclass
class _Known:
    size: int | None = None
    lock: threading.Lock = field(default_factory=threading.Lock)


class RangeFetcher:
    """Fetches and keeps chunks of files for one run, so nothing is served stale later."""

    def __init__(self, http: Http, access: Access) -> None:
        self._http, self._access = http, access
        self._lock = threading.Lock()
        self._chunks: LRUCache[tuple[str, int], bytes] = LRUCache(_CACHE_BYTES // CHUNK_BYTES)
        self._files: dict[str, _Known] = {}

    def size(self, url: str, gate: Gate) -> int:
        if url not in self._files or self._files[url].size is None:
            self.read(url, gate, 0, 1)
        return self._files[url].size or 0

    def read(self, url: str, gate: Gate, start: int, stop: int) -> bytes:
        first, last = start // CHUNK_BYTES, (stop - 1) // CHUNK_BYTES
        known = self._files.setdefault(url, _Known())
        with known.lock:
            with self._lock:
                chunks = {n: self._chunks.get((url, n), b"") for n in range(first, last + 1)}
            if absent := [n for n, chunk in chunks.items() if not chunk]:
                ahead = _JPEG_2000_AHEAD_CHUNKS if ".jp2" in url.lower() else 1
                chunks |= self._fetch(url, gate, absent[0], max(absent[-1] + 1, absent[0] + ahead))
        joined = b"".join(chunks[n] for n in range(first, last + 1))
        return joined[start - first * CHUNK_BYTES : stop - first * CHUNK_BYTES]

    def _fetch(self, url: str, gate: Gate, first: int, after: int) -> dict[int, bytes]:
        start, stop = first * CHUNK_BYTES, after * CHUNK_BYTES
        answer = self._http.request(
            url,
            gate=gate,
            signer=self._access.signer(url),
            headers={"Range": f"bytes={start}-{stop - 1}", "Accept-Encoding": "identity"},
            is_whole=lambda answer: _extent(answer, start, stop) is not None,
        )
        offset, size = _extent(answer, start, stop) or (0, 0)
        if self._files[url].size not in (None, size):
            raise RequestFailed(url, "the file changed while it was read")
        self._files[url].size, body = size, answer.content
        chunks = {
            (offset + at) // CHUNK_BYTES: body[at : at + CHUNK_BYTES]
            for at in range(0, len(body), CHUNK_BYTES)
        }
        with self._lock:
            self._chunks.update({(url, n): chunk for n, chunk in chunks.items()})
        return chunks


def _extent(answer: requests.Response, start: int, stop: int) -> tuple[int, int] | None:
    """Where an answer starts and the file's size, or None if it is not all that was asked."""
    if answer.status_code == 200:  # the server ignores ranges
        return 0, len(answer.content)
    found = re.fullmatch(r"bytes (\d+)-\d+/(\d+)", answer.headers.get("Content-Range", ""))
    if found and int(found[1]) == start and len(answer.content) == min(stop, int(found[2])) - start:
        return start, int(found[2])
    return None


@dataclass
class RemoteSource:
    """One file as GDAL sees it. GDAL cannot carry a Python error, so it waits in ``failure``."""

    fetcher: RangeFetcher
    gate: Gate
    url: str
    size: int
    failure: Exception | None = None


class RemoteFile(io.RawIOBase):
    def __init__(self, source: RemoteSource) -> None:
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
            content = source.fetcher.read(source.url, source.gate, self._position, stop)
        except Exception as error:
            source.failure = error
            return b""
        self._position = stop
        return content
