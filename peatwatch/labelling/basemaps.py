"""High-resolution imagery to show beside a point: a raster file, or an XYZ or WMS service.

The server fetches it, so an address and its key never reach the page. A key can stand anywhere in
an address, so messages name a service only by its host.
"""

import io
import math
import re
import threading
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import product
from pathlib import Path
from urllib.parse import parse_qsl, urlencode, urlsplit

import numpy as np
import pyproj
import rasterio
from affine import Affine
from defusedxml import ElementTree
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from PIL import Image
from rasterio.crs import CRS
from rasterio.errors import NotGeoreferencedWarning
from rasterio.io import DatasetReader
from rasterio.warp import Resampling, reproject, transform_bounds
from rasterio.windows import Window
from typing_extensions import TypedDict

from peatwatch.errors import ImageryError, InputError
from peatwatch.imagery.grid import epsg_of, refined
from peatwatch.imagery.network.http import Blocked, Http, HttpRequest, RequestFailed, Response
from peatwatch.imagery.network.rasters import is_from_gdal
from peatwatch.messages import some_of

ImageryOption = Path | str | Sequence[Path | str] | None
Bounds = tuple[float, float, float, float]
# Red, green, blue and opacity, as (4, rows, columns).
Rgba = NDArray[np.uint8]

PICTURE_PIXELS = 512
PICTURES_AT_ONCE = 2

_COLOURS = ("red", "green", "blue")
_SURVEY_PIXELS = 512
_STRETCH_PERCENT = (1, 99)

_MERCATOR = "EPSG:3857"
_HALF_WORLD_M = 20_037_508.342789244
_TILE_PIXELS = 256
_FINEST_ZOOM, _COARSEST_ZOOM = 20, 12
_IMAGE_FORMATS = ("PNG", "JPEG", "WEBP", "GIF", "TIFF")
_TILE_PLACEHOLDERS = ({"z", "x", "y"}, {"z", "x", "-y"}, {"q"})


class BasemapCaption(TypedDict):
    """All that the page learns of a basemap."""

    name: str
    year: int | None
    is_yearly: bool


@dataclass(frozen=True)
class Basemap:
    """One source of high-resolution imagery.

    ``year`` is the year that it shows, if the user said so. A yearly one has every year.
    ``slots`` limits the requests that wait for it, so that a slow one holds up nothing else.
    """

    source: "RasterFile | TileService | MapService"
    year: int | None
    is_yearly: bool = False
    slots: threading.Semaphore = field(
        default_factory=lambda: threading.Semaphore(PICTURES_AT_ONCE)
    )

    @property
    def caption(self) -> BasemapCaption:
        """Its name and year, without its address."""
        return {"name": self.source.name, "year": self.year, "is_yearly": self.is_yearly}

    def picture(self, grid: GeoBox, year: int) -> Rgba | None:
        """Return a square grid's ground at about PICTURE_PIXELS a side, or None."""
        fine = refined(grid, max(round(PICTURE_PIXELS / grid.width), 1))
        found = self.source.picture(fine, year)
        return rgba if found and (rgba := found.on(fine))[3].any() else None

    def close(self) -> None:
        """Close any connections."""
        if not isinstance(self.source, RasterFile):
            self.source.close()


def open_basemaps(imagery: ImageryOption, sites: Sequence[GeoBox]) -> list[Basemap]:
    """Open each file or address, which may have ``YEAR=`` in front. A file must show a site."""
    given = [imagery] if isinstance(imagery, str | Path) else imagery or []
    return [_open_basemap(str(each).strip(), sites) for each in given]


def _open_basemap(given: str, sites: Sequence[GeoBox]) -> Basemap:
    if dated := re.fullmatch(r"(\d{4})=(.+)", given):
        return replace(_open_basemap(dated[2], sites), year=int(dated[1]), is_yearly=False)
    if not re.match(r"\w\w+://", given):
        return Basemap(RasterFile(Path(given).expanduser(), sites), None)
    # A browser's address bar and QGIS write braces as %7B and %7D.
    address = re.sub(
        r"(?:\{|%7B)(-?\w+)(?:\}|%7D)", lambda found: f"{{{found[1].lower()}}}", given, flags=re.I
    )
    _check_address(address)
    fields = placeholders(address)
    service = TileService if fields - {"year"} else MapService
    return Basemap(service(address), None, is_yearly="year" in fields)


def _check_address(address: str) -> None:
    try:
        parts = urlsplit(address)
        is_sound = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        is_sound = False
    if not is_sound or re.search(r"[{}]", re.sub(r"\{[^{}]*\}", "", address)):
        raise InputError(
            "An --imagery address must start with https:// or http:// and a host, and close each "
            "of its braces, as in https://HOST/{z}/{x}/{y}.png. Put it in quotes."
        )


@dataclass(frozen=True, eq=False)
class PlacedPicture:
    """A picture with its place on the ground."""

    rgba: Rgba
    transform: Affine
    crs: CRS

    def on(self, grid: GeoBox) -> Rgba:
        """Return it warped onto a grid, transparent where it does not reach."""
        warped = np.zeros((4, *grid.shape), np.uint8)
        reproject(
            self.rgba,
            warped,
            src_transform=self.transform,
            src_crs=self.crs,
            dst_transform=grid.transform,
            dst_crs=CRS.from_epsg(epsg_of(grid)),
            resampling=Resampling.bilinear,
        )
        return warped


def bounds_in(crs: CRS, grid: GeoBox) -> Bounds:
    """Return a grid's bounds in a CRS. Across the 180th meridian, only the western side."""
    left, bottom, right, top = transform_bounds(
        CRS.from_epsg(epsg_of(grid)), crs, *grid.boundingbox
    )
    return left, bottom, right if right > left else abs(right), top


class RasterFile:
    """A georeferenced raster file.

    Values of more than 8 bits get one contrast stretch for all points, from the ground of
    ``sites``.
    """

    def __init__(self, path: Path, sites: Sequence[GeoBox]) -> None:
        self.path, self.name = path, path.name
        with self._opened() as dataset:
            windows = [window for site in sites if (window := _window(dataset, site))]
            if not windows:
                raise InputError(
                    f"--imagery {path} shows none of the run's sites. Check that it is the right "
                    "file, and that a GIS puts it in the right place."
                )
            self._bands, self._palette = _colour_bands(dataset), _palette(dataset)
            self._range = _value_range(dataset, self._bands, windows)

    def picture(self, grid: GeoBox, year: int) -> PlacedPicture | None:
        """Return the file's picture around a grid, or None where it has none."""
        with self._opened() as dataset:
            if (window := _window(dataset, grid)) is None:
                return None
            values = _read_window(dataset, self._bands, window, 2 * grid.width)
            corner = Affine.translation(window.col_off, window.row_off)
            scale = Affine.scale(window.width / values.shape[2], window.height / values.shape[1])
            return PlacedPicture(
                self._coloured(values), dataset.transform @ corner @ scale, dataset.crs
            )

    def _coloured(self, values: np.ma.MaskedArray) -> Rgba:
        if self._palette is None:
            low, high = self._range
            shares = ((values.filled(low) - low) / (high - low)).clip(0, 1)
            colours = np.broadcast_to((255 * shares).round(), (3, *values.shape[1:]))
        else:
            colours = self._palette[:, values.filled(0)[0].astype(int)]
        is_observed = ~np.ma.getmaskarray(values).all(axis=0)
        return np.stack([*colours, 255 * is_observed]).astype(np.uint8)

    @contextmanager
    def _opened(self) -> Iterator[DatasetReader]:
        if not self.path.is_file():
            raise InputError(
                f"--imagery {self.path} is no file. Give a raster file, or an XYZ or WMS address "
                "that starts with https://."
            )
        try:
            with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
                dataset = rasterio.open(self.path.absolute())
            with dataset:
                if not dataset.crs or dataset.transform.is_identity:
                    raise InputError(
                        f"--imagery {self.path} has no coordinate system, or no position in it. "
                        "Assign them in a GIS, and export a GeoTIFF."
                    )
                yield dataset
        except Exception as error:
            if not is_from_gdal(error):
                raise
            raise InputError(
                f"--imagery {self.path} is damaged, or not a raster that can be placed on the "
                "ground. Export it from a GIS as a GeoTIFF."
            ) from error


def _window(dataset: DatasetReader, grid: GeoBox) -> Window | None:
    """Return the file's pixels under a grid. The file may be rotated, or have south at the top."""
    left, bottom, right, top = bounds_in(dataset.crs, grid)
    corners = np.array([~dataset.transform @ (x, y) for x in (left, right) for y in (bottom, top)])
    if not np.isfinite(corners).all():
        return None
    size = dataset.width, dataset.height
    first = (np.floor(corners.min(axis=0)) - 1).clip(0, size).astype(int)
    extent = (np.ceil(corners.max(axis=0)) + 1).clip(0, size).astype(int) - first
    return Window(*first.tolist(), *extent.tolist()) if extent.all() else None


def _read_window(
    dataset: DatasetReader, bands: list[int], window: Window, edge: int
) -> np.ma.MaskedArray:
    """Read at most ``edge`` pixels a side, from the file's overviews if it has them."""
    shape = len(bands), min(window.height, edge), min(window.width, edge)
    values = dataset.read(bands, window=window, out_shape=shape, masked=True)
    return np.ma.masked_invalid(values.astype(np.float32))


def _colour_bands(dataset: DatasetReader) -> list[int]:
    """Return the bands named red, green and blue; else the first three; else one, as grey."""
    described = [(name or "").strip().casefold() for name in dataset.descriptions]
    for names in (described, [colour.name for colour in dataset.colorinterp]):
        if set(_COLOURS) <= set(names):
            return [names.index(colour) + 1 for colour in _COLOURS]
    return [1, 2, 3] if dataset.count >= 3 else [1]


def _palette(dataset: DatasetReader) -> NDArray[np.uint8] | None:
    if dataset.colorinterp[0].name != "palette":
        return None
    table = np.zeros((3, np.iinfo(dataset.dtypes[0]).max + 1), np.uint8)
    for value, colour in dataset.colormap(1).items():
        table[:, value] = colour[:3]
    return table


def _value_range(
    dataset: DatasetReader, bands: list[int], windows: Sequence[Window]
) -> tuple[float, float]:
    if dataset.dtypes[0] == "uint8":
        return 0, 255
    edge = max(_SURVEY_PIXELS // len(windows), 16)
    values = np.hstack(
        [_read_window(dataset, bands, window, edge).compressed() for window in windows]
    )
    values = values[values != 0]  # the fill of a file that declares none
    low, high = np.percentile(values, _STRETCH_PERCENT).tolist() if values.size else (0, 1)
    return (low, high) if high > low else (low - 1, high + 1)


class _Service:
    """A web service of pictures, with its own HTTP client."""

    def __init__(self, address: str) -> None:
        self.address, self.name = address, urlsplit(address).hostname or ""
        self._http = Http(timeout_s=15, retries=1)

    def close(self) -> None:
        """Close its connections."""
        self._http.close()

    def _fetch(self, address: str, nothing: Sequence[str] = ("HTTP 404",)) -> bytes | None:
        """Return the body at an address, or None where the service says that it has nothing."""
        try:
            return self._http.send(HttpRequest(address), Response.content) or None
        except RequestFailed as error:
            if error.cause in nothing:
                return None
            raise self._failure(error.cause) from None
        except Blocked as error:
            raise ImageryError(
                f"The imagery at {self.name} cannot be read. {error.cause} Check the proxy and the "
                "certificates of this network and start Peatwatch again, or give --imagery a file."
            ) from None

    def _decoded(self, content: bytes, edge: int) -> Rgba:
        try:
            image = Image.open(io.BytesIO(content), formats=_IMAGE_FORMATS).convert("RGBA")
        except (OSError, Image.DecompressionBombError):
            code = re.search(rb'Exception[^>]* code="([A-Za-z]+)"', content)
            raise self._failure(
                code[1].decode() if code else "no picture in its response"
            ) from None
        return np.moveaxis(np.array(image.resize((edge, edge))), -1, 0)

    def _failure(self, cause: str) -> ImageryError:
        return ImageryError(
            f"The imagery at {self.name} cannot be read: {cause}. Check the address of --imagery, "
            "its key and the network."
        )


class TileService(_Service):
    """An XYZ service of Web Mercator tiles."""

    def __init__(self, address: str) -> None:
        super().__init__(address)
        fields = placeholders(address)
        if fields - {"s", "year"} not in _TILE_PLACEHOLDERS:
            raise InputError(
                f"The --imagery address at {self.name} must hold {{z}}, {{x}} and {{y}} (or "
                "{-y}), or {q}. Of other braces only {s} and {year} are filled in: write their "
                "values instead."
            )
        self._tile = lru_cache(maxsize=128)(self._read_tile)
        self._has_answered = False

    def picture(self, grid: GeoBox, year: int) -> PlacedPicture | None:
        """Return the tiles around a grid. Where the wanted zoom has none, take a coarser one."""
        crs = CRS.from_string(_MERCATOR)
        left, bottom, right, top = bounds_in(crs, grid)
        wanted = round(math.log2(2 * _HALF_WORLD_M / (right - left) * grid.width / _TILE_PIXELS))
        for zoom in range(min(wanted, _FINEST_ZOOM), min(wanted, _COARSEST_ZOOM) - 1, -1):
            tile_m = 2 * _HALF_WORLD_M / 2**zoom
            columns = _tiles_between(_HALF_WORLD_M + left, _HALF_WORLD_M + right, tile_m)
            rows = _tiles_between(_HALF_WORLD_M - top, _HALF_WORLD_M - bottom, tile_m)
            mosaic = self._mosaic(zoom, columns, rows, year)
            if mosaic[3].any():
                x, y = columns[0] * tile_m - _HALF_WORLD_M, _HALF_WORLD_M - rows[0] * tile_m
                step = tile_m / _TILE_PIXELS
                return PlacedPicture(mosaic, Affine(step, 0, x, 0, -step, y), crs)
        if not self._has_answered:
            raise ImageryError(
                f"The imagery at {self.name} has given no tile at any zoom. The address of "
                "--imagery may be wrong, or the service may not cover this place."
            )
        return None

    def _mosaic(self, zoom: int, columns: range, rows: range, year: int) -> Rgba:
        addresses = [
            tile_address(self.address, zoom, x, y, year) for y, x in product(rows, columns)
        ]
        with ThreadPoolExecutor(4) as pool:
            tiles = pool.map(self._tile, addresses)
            return np.block([[next(tiles) for _ in columns] for _ in rows])

    def _read_tile(self, address: str) -> Rgba:
        # A WMTS answers 400, TileOutOfRange, beyond its last zoom.
        if content := self._fetch(address, nothing=("HTTP 404", "HTTP 400")):
            self._has_answered = True
            return self._decoded(content, _TILE_PIXELS)
        return np.zeros((4, _TILE_PIXELS, _TILE_PIXELS), np.uint8)


def placeholders(address: str) -> set[str]:
    """Return the names that stand in braces in an address."""
    return set(re.findall(r"\{([^{}]*)\}", address))


def tile_address(template: str, zoom: int, x: int, y: int, year: int) -> str:
    """Fill in a tile's address.

    ``-y`` counts rows from the south, ``q`` is a quadkey and ``s`` a subdomain.

    >>> tile_address("{s}/{year}/{z}/{x}/{y}/{-y}/{q}", 3, 3, 5, 2023)
    'a/2023/3/3/5/2/213'
    """
    quadkey = "".join(str((x >> bit & 1) + 2 * (y >> bit & 1)) for bit in reversed(range(zoom)))
    fields = {"z": zoom, "x": x, "y": y, "-y": 2**zoom - 1 - y, "q": quadkey}
    return template.format_map({**fields, "s": "a", "year": year})


def _tiles_between(near_m: float, far_m: float, tile_m: float) -> range:
    return range(math.floor(near_m / tile_m), math.floor(far_m / tile_m) + 1)


class MapService(_Service):
    """A WMS. The address's own layers, version, coordinate system and other settings are kept."""

    def __init__(self, address: str) -> None:
        super().__init__(address)
        self._base, _, query = address.partition("#")[0].partition("?")
        self._given = parse_qsl(query, keep_blank_values=True)
        given = {name.upper(): value for name, value in self._given if value}
        self._version = given.get("VERSION", "1.3.0")
        self._format = given.get("FORMAT", "image/png")
        self._transparent = given.get("TRANSPARENT", "TRUE")
        self._styles = given.get("STYLES", "")
        self._crs_name = given.get("CRS") or given.get("SRS") or _MERCATOR
        try:
            self._crs = pyproj.CRS(re.sub(r"(?i)^CRS:84$", "OGC:CRS84", self._crs_name))
        except pyproj.exceptions.CRSError:
            raise InputError(
                f"The --imagery address at {self.name} names an unknown coordinate system. Write "
                f"one such as CRS={_MERCATOR}."
            ) from None
        self._layers = given.get("LAYERS") or self._only_layer()

    def picture(self, grid: GeoBox, year: int) -> PlacedPicture | None:
        """Return the service's picture of a square grid."""
        crs = CRS.from_user_input(self._crs)
        left, bottom, right, top = bounds_in(crs, grid)
        is_new = self._version >= "1.3"
        is_north_first = is_new and self._crs.axis_info[0].direction == "north"
        box = (bottom, left, top, right) if is_north_first else (left, bottom, right, top)
        address = self._request(
            "GetMap",
            LAYERS=self._layers,
            STYLES=self._styles,
            FORMAT=self._format,
            TRANSPARENT=self._transparent,
            BBOX=",".join(map(repr, box)),
            WIDTH=str(grid.width),
            HEIGHT=str(grid.width),
            **{"CRS" if is_new else "SRS": self._crs_name},
        )
        if (content := self._fetch(address.replace("{year}", str(year)))) is None:
            raise self._failure("nothing is at that address")
        entries = (right - left) / grid.width, (bottom - top) / grid.width
        transform = Affine.translation(left, top) @ Affine.scale(*entries)
        return PlacedPicture(self._decoded(content, grid.width), transform, crs)

    def _request(self, request: str, **settings: str) -> str:
        settings |= {"SERVICE": "WMS", "REQUEST": request, "VERSION": self._version}
        own = [pair for pair in self._given if pair[0].upper() not in {*settings, "CRS", "SRS"}]
        return f"{self._base}?{urlencode([*own, *settings.items()], safe='{}:,/')}"

    def _only_layer(self) -> str:
        try:
            offer = ElementTree.fromstring(self._fetch(self._request("GetCapabilities")) or b"")
            names = [name.text for name in offer.iterfind(".//{*}Layer/{*}Name") if name.text]
        except (ElementTree.ParseError, ValueError):
            names = []
        if len(names) == 1:
            return names[0]
        if names:
            raise InputError(
                f"The WMS at {self.name} has several layers: {some_of(names, 20)}. Add "
                "LAYERS=NAME to the query of the --imagery address."
            )
        raise InputError(
            f"The --imagery address at {self.name} is no WMS, and holds no {{z}}, {{x}} and {{y}} "
            "of an XYZ service. If it is a raster file's, download the file and give its path."
        )
