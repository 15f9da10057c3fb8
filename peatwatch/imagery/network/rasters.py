"""Open a scene's files, on disk or on a server, and report any fault as `Unreadable`.

Remote bytes go through our own HTTP client instead of GDAL's, which ignores Retry-After, caches
failures, cannot renew a token and quotes it in its messages.
"""

import io
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, nullcontext
from functools import cache, partial
from pathlib import Path
from typing import TypeVar
from urllib.parse import urlsplit

import rasterio
from rasterio.crs import CRS
from rasterio.env import hasenv

from peatwatch.errors import ImageryError
from peatwatch.imagery.network.access import Access
from peatwatch.imagery.network.byte_source import ByteSource
from peatwatch.imagery.network.cog import BlockCache, PixelFile
from peatwatch.imagery.network.http import Http, RateLimiter, RequestFailed
from peatwatch.imagery.network.remote import (
    CACHE_BYTES,
    RangeFetcher,
    mount,
    through_gdal,
)
from peatwatch.imagery.network.tiff_blocks import DamagedBlock
from peatwatch.imagery.providers import OTHER, PROVIDERS
from peatwatch.imagery.scene import Scene, is_remote, without_secrets
from peatwatch.messages import Notice

Result = TypeVar("Result")


GDAL_OPTIONS: dict[str, str | int] = {
    "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR",
    "GDAL_PAM_ENABLED": "NO",
    "GTIFF_SRS_SOURCE": "GEOKEYS",  # halves the cost of opening a file
    "GDAL_NUM_THREADS": "1",
    "CPL_VSIL_GZIP_WRITE_PROPERTIES": "NO",
    "GDAL_CACHEMAX": 96 * 2**20,
}


class Unreadable(ImageryError):
    """One of a scene's files cannot be read, or holds what it should not."""


_FILE_FAULTS = RequestFailed, Unreadable, DamagedBlock


class Rasters:
    """Opens the files of one run; safe to share between threads.

    ``processes`` share a provider's rate limits, and ``cache_bytes`` of byte ranges stay in memory.
    Without ``takes_whole_files``, a server that ignores ranges raises `RangesIgnored`.
    """

    def __init__(
        self,
        http: Http,
        requester_pays: bool = False,
        processes: int = 1,
        takes_whole_files: bool = True,
        cache_bytes: int = CACHE_BYTES,
    ) -> None:
        self._processes = processes
        self._fetcher = RangeFetcher(
            http, Access(http, requester_pays), takes_whole_files, cache_bytes
        )
        self._limiters: dict[tuple[str, str], RateLimiter] = {}
        self._recent = BlockCache()
        mount()

    @property
    def notices(self) -> list[Notice]:
        """A warning for each server so far that has ignored byte ranges."""
        hosts = self._fetcher.whole_files.hosts
        return [Notice("network.ranges_ignored", {"host": host}) for host in hosts]

    def read(self, scene: Scene, asset: str, use: Callable[[PixelFile], Result]) -> Result:
        """Call ``use`` with an open file. Raise `Unreadable` with the file's name and the cause."""
        href = scene.assets[asset]
        try:
            if is_remote(href):
                source = self._source(scene, href)
                return through_gdal(source, partial(self._read, href, source, use))
            with _on_disk(href) as on_disk:
                return self._read(href, on_disk, use, href)
        except Exception as error:
            if not (isinstance(error, _FILE_FAULTS) or is_from_gdal(error)):
                raise
            name = without_secrets(href).replace("\\", "/").rpartition("/")[2]
            raise Unreadable(f"{name}: {_cause(error)}") from None

    def _read(
        self, href: str, source: ByteSource | None, use: Callable[[PixelFile], Result], path: str
    ) -> Result:
        options = nullcontext() if hasenv() else rasterio.Env(**GDAL_OPTIONS)
        with options, closing(PixelFile(href, source, self._recent, path)) as file:
            return use(file)

    def size_bytes(self, scene: Scene, asset: str) -> int | None:
        """Return the size of a file that `read` has opened, or None for a member of an archive."""
        href = scene.assets[asset]
        if is_remote(href):
            return self._source(scene, href).size
        return Path(href).stat().st_size if Path(href).is_file() else None

    def _source(self, scene: Scene, url: str) -> ByteSource:
        provider = PROVIDERS.get(scene.provider, OTHER)
        host, limits = urlsplit(url).netloc, provider.read_limits(self._processes)
        return self._fetcher.open(
            url, self._limiters.setdefault((provider.name, host), RateLimiter(*limits))
        )


def is_from_gdal(error: Exception) -> bool:
    """Return whether rasterio raised an error. Some of its classes have no public base."""
    return type(error).__module__.partition(".")[0] == "rasterio"


@contextmanager
def _on_disk(path: str) -> Iterator[ByteSource | None]:
    """Yield a file's bytes, or None if it is in an archive or cannot be opened."""

    def read(start: int, stop: int) -> bytes:
        file.seek(start)
        return file.read(stop - start)

    try:
        file = io.FileIO(path)
    except (OSError, ValueError):
        yield None
    else:
        with file:
            yield ByteSource(read, file.seek(0, io.SEEK_END))


def start_reading_thread() -> None:
    """Set GDAL's options for the life of this thread, instead of once for each file."""
    rasterio.Env(**GDAL_OPTIONS).__enter__()


def _cause(error: Exception) -> str:
    if isinstance(error, RequestFailed):
        return error.cause
    if isinstance(error, Unreadable):
        return str(error)
    is_absent = "No such file" in str(error) or "does not exist" in str(error)
    return "no such file" if is_absent else "damaged, or not a GeoTIFF or JPEG 2000 file"


@cache
def crs_of(epsg: int) -> CRS:
    """Return the CRS of an EPSG code, cached because each look-up queries PROJ's database."""
    return CRS.from_epsg(epsg)
