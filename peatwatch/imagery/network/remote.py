"""Remote files, read by byte range and presented to GDAL as a file system.

``rasterio.open(opener=...)`` adds a file system to GDAL's table and removes it on closing, without
a lock, while other threads read that table. So it is called once, for a one-pixel file that stays
open, and every remote file gets a name in that file's system.
"""

import atexit
import contextvars
import io
import re
import shutil
import tempfile
import threading
import uuid
import weakref
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, TypeVar

import rasterio
from affine import Affine
from cachetools import LRUCache
from rasterio.abc import FileContainer
from rasterio.io import MemoryFile

from peatwatch.errors import ImageryError, OutputError
from peatwatch.files.storing import writing
from peatwatch.imagery.network.access import Access
from peatwatch.imagery.network.byte_source import ByteSource, SourceFile
from peatwatch.imagery.network.http import (
    Http,
    HttpRequest,
    RateLimiter,
    RequestFailed,
    Response,
    RetryableError,
    host_of,
)

_RESERVED_DISK_BYTES = 200 * 2**20
HEAD_BYTES = 16_384  # a COG's whole header
# The least that is fetched further on. A JPEG 2000 reader hops from one tile's header to the next,
# so whatever is fetched ahead of it is thrown away at every hop.
READ_AHEAD_BYTES = 16_384
JPEG_2000_READ_AHEAD_BYTES = 4096
CACHE_BYTES = 96 * 2**20
_MOST_FILES = 3000
Result = TypeVar("Result")
_ANCHOR = "anchor"


class RangesIgnored(ImageryError):
    """A server began to send a whole file to a reader that takes only byte ranges."""

    def __init__(self, host: str, size_bytes: int | None) -> None:
        super().__init__(f"{host} ignores requests for a part of a file.")
        self.host, self.size_bytes = host, size_bytes


@dataclass
class _FileState:
    """What has been fetched of a file: its ``head``, and other ``spans`` that may be cached."""

    size: int | None = None
    head: bytes = b""
    spans: set[tuple[int, int]] = field(default_factory=set)
    lock: threading.Lock = field(default_factory=threading.Lock)

    @property
    def read_ahead_bytes(self) -> int:
        return READ_AHEAD_BYTES if self.head[:2] in (b"II", b"MM") else JPEG_2000_READ_AHEAD_BYTES


class RangeFetcher:
    """Fetches and caches byte ranges. It lasts one run, so nothing stale is served later."""

    def __init__(
        self,
        http: Http,
        access: Access,
        takes_whole_files: bool = True,
        cache_bytes: int = CACHE_BYTES,
    ) -> None:
        self._http, self._access = http, access
        self.whole_files = WholeFiles(takes_whole_files)
        self._lock = threading.Lock()
        self._ranges: LRUCache[tuple[str, int], bytes] = LRUCache(cache_bytes, getsizeof=len)
        self._files: LRUCache[str, _FileState] = LRUCache(_MOST_FILES)

    def open(self, url: str, limiter: RateLimiter) -> ByteSource:
        """Fetch a file's header, unless it is cached, and return the file for reading."""
        if whole := self.whole_files.get(url):
            return ByteSource(whole.read, whole.size)
        with self._lock:
            state = self._files.setdefault(url, _FileState())
        with state.lock:
            if state.size is None:
                state.head = self._fetch(url, limiter, state, 0, HEAD_BYTES)
        return ByteSource(partial(self._read, url, limiter, state), state.size or 0, is_remote=True)

    def _read(
        self, url: str, limiter: RateLimiter, state: _FileState, start: int, stop: int
    ) -> bytes:
        if stop <= len(state.head):
            return state.head[start:stop]
        with state.lock:
            if whole := self.whole_files.get(url):
                return whole.read(start, stop)
            covering = [span for span in state.spans if span[0] <= start < stop <= span[1]]
            for first, after in covering:
                with self._lock:
                    content = self._ranges.get((url, first), b"")
                if len(content) >= stop - first:
                    return content[start - first : stop - first]
                state.spans.remove((first, after))
            content = self._fetch(
                url, limiter, state, start, max(stop, start + state.read_ahead_bytes)
            )
            if len(content) <= self._ranges.maxsize:
                state.spans.add((start, start + len(content)))
                with self._lock:
                    self._ranges[url, start] = content
            return content[: stop - start]

    def _fetch(
        self, url: str, limiter: RateLimiter, state: _FileState, start: int, stop: int
    ) -> bytes:
        def read(response: Response) -> tuple[bytes, int]:
            if response.status == 206:
                return _range_of(response, start, stop)
            whole = self.whole_files.add(url, response)
            return whole.read(start, stop), whole.size

        headers = {"Range": f"bytes={start}-{stop - 1}", "Accept-Encoding": "identity"}
        request = HttpRequest(
            url, headers=headers, limiter=limiter, signer=self._access.signer(url)
        )
        content, size = self._http.send(request, read)
        if state.size not in (None, size):
            raise RequestFailed(url, "the file changed while it was read")
        state.size = size
        return content


def _range_of(response: Response, start: int, stop: int) -> tuple[bytes, int]:
    """Return the bytes that were asked for, and the file's size."""
    found = re.fullmatch(r"bytes (\d+)-\d+/(\d+)", response.headers.get("Content-Range", ""))
    content = response.content()
    if found and int(found[1]) == start and len(content) == min(stop, int(found[2])) - start:
        return content, int(found[2])
    raise RetryableError("an incomplete response")


@dataclass(frozen=True)
class WholeFile:
    """A downloaded file. ``read`` returns its bytes from a start to a stop."""

    read: Callable[[int, int], bytes]
    size: int


class WholeFiles:
    """The files of servers that ignore byte ranges.

    All lie in one nameless temporary file, which the system removes even after a kill.
    """

    def __init__(self, is_allowed: bool = True) -> None:
        self._is_allowed = is_allowed
        self._lock = threading.Lock()
        self._by_url: dict[str, WholeFile] = {}

    @property
    def hosts(self) -> list[str]:
        """The hosts that sent a whole file, other than an empty one, which any server does."""
        return sorted({host_of(url) for url, file in self._by_url.copy().items() if file.size})

    def get(self, url: str) -> WholeFile | None:
        """Return a file if it has been downloaded."""
        return self._by_url.get(url)

    def add(self, url: str, response: Response) -> WholeFile:
        """Store the body of a response, and return it as a file."""
        if not self._is_allowed:
            length = response.headers.get("Content-Length", "")
            raise RangesIgnored(host_of(url), int(length) if length.isdigit() else None)
        with writing(Path(tempfile.gettempdir())), tempfile.TemporaryFile() as arriving:
            _write(arriving, response.chunks())
            size = arriving.tell()
            arriving.seek(0)
            with self._lock:
                offset = self._store.seek(0, io.SEEK_END)
                _write(self._store, iter(partial(arriving.read, 2**22), b""))
        self._by_url[url] = WholeFile(partial(self._read, offset, size), size)
        return self._by_url[url]

    def _read(self, offset: int, size: int, start: int, stop: int) -> bytes:
        with self._lock:
            self._store.seek(offset + start)
            return self._store.read(max(min(stop, size) - start, 0))

    @cached_property
    def _store(self) -> IO[bytes]:
        store = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, store.close)
        return store


def _write(file: IO[bytes], chunks: Iterable[bytes]) -> None:
    folder = tempfile.gettempdir()
    for chunk in chunks:
        if shutil.disk_usage(folder).free < len(chunk) + _RESERVED_DISK_BYTES:
            raise OutputError(
                f"The server sends whole files in place of parts, and {folder} has no room for "
                "more of them. Set TMPDIR to a folder on a larger disk, or use another --catalog."
            )
        file.write(chunk)


class _FileSystem(FileContainer):
    """The remote files that are open now, under random names."""

    def __init__(self) -> None:
        self.by_name: dict[str, ByteSource] = {}

    def open(self, path: str, mode: str = "r", **_: Any) -> SourceFile:
        if not self.isfile(path):
            raise FileNotFoundError(path)
        return SourceFile(self.by_name[PurePosixPath(path).name])

    def isfile(self, path: str) -> bool:
        return PurePosixPath(path).name in self.by_name

    def size(self, path: str) -> int:
        return self.by_name[PurePosixPath(path).name].size if self.isfile(path) else 0

    def isdir(self, path: str) -> bool:
        return False

    def ls(self, path: str) -> list[str]:
        return []

    def mtime(self, path: str) -> int:
        return 0

    def rm(self, path: str) -> None:
        raise PermissionError(path)


_FILE_SYSTEM = _FileSystem()
_MOUNTING = threading.Lock()


def mount() -> tuple[str, contextvars.Context]:
    """Return the file system's prefix, and the context in which rasterio knows it.

    Call it before any thread reads, since the first call changes GDAL's table.
    """
    with _MOUNTING:
        return _mount()


@cache
def _mount() -> tuple[str, contextvars.Context]:
    pixel, context = _one_pixel(), contextvars.Context()
    _FILE_SYSTEM.by_name[_ANCHOR] = ByteSource(lambda start, stop: pixel[start:stop], len(pixel))
    anchor = context.run(rasterio.open, f"remote/{_ANCHOR}", driver="GTiff", opener=_FILE_SYSTEM)
    atexit.register(context.run, anchor.close)
    return anchor.name.removesuffix(_ANCHOR), context


def _one_pixel() -> bytes:
    with MemoryFile() as memory:
        memory.open("GTiff", 1, 1, 1, transform=Affine.scale(10, -10), dtype="uint8").close()
        return memory.read()


def through_gdal(source: ByteSource, use: Callable[[str], Result]) -> Result:
    """Call ``use`` with a path under which GDAL finds the source, and return its result."""
    (prefix, context), name = mount(), uuid.uuid4().hex
    _FILE_SYSTEM.by_name[name] = source
    try:
        return context.copy().run(use, prefix + name)
    finally:
        del _FILE_SYSTEM.by_name[name]
        if source.failure:  # even if GDAL went on without those bytes
            raise source.failure
