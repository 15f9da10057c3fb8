"""The report's pictures: each site's imagery and maps, and the overview."""

import base64
import io
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import shapely
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from PIL import Image
from rasterio.errors import RasterioError
from rasterio.windows import Window

from peatwatch.domain.legend import NOT_OBSERVED, OUTSIDE, MapClass
from peatwatch.errors import InputError
from peatwatch.imagery.bands import BANDS, MISSING, OFFSET, SCALE
from peatwatch.imagery.grid import (
    LONLAT,
    GriddedSite,
    epsg_of,
    first_column,
    first_row,
    pixel_size_m,
    transformer,
)
from peatwatch.imagery.run import Run

_FRAME = 1000  # the longer side of a drawing, in its own units
_MARGIN, _SMALLEST_FRAME = 6, (500, 200)
_LARGEST_EDGE_PX, _SMALLEST_EDGE_PX = 720, 120
_PIXELS_OF_ALL_SITES = 5_000_000
# One stretch for every site and year, so that a difference in colour is one on the ground.
_BRIGHTEST = {"swir1": 0.42, "nir": 0.56, "red": 0.26}
_BAND_NUMBERS = [BANDS.index(band) + 1 for band in _BRIGHTEST]
_GAMMA = 0.85
_OPEN_FILES = 12
_METRES_PER_DEGREE = 111_400  # of longitude over cos(latitude); within 0.3% everywhere
_OVERVIEW_MARGIN = 1.16
_LOWEST, _HIGHEST = 420, 680
_DOT_BELOW = 14
_MESH_CELL = 128
_ONE_SCALE_DEGREES = 6


def edge_px(site_count: int) -> int:
    """Return the longer side of a site's picture in pixels: the more sites, the smaller.

    >>> edge_px(1), edge_px(50), edge_px(5000)
    (720, 316, 120)
    """
    shared = math.isqrt(_PIXELS_OF_ALL_SITES // site_count)
    return min(max(shared, _SMALLEST_EDGE_PX), _LARGEST_EDGE_PX)


def picture_shape(grid: GeoBox, edge: int) -> tuple[int, int]:
    """Return the rows and columns of a grid's picture, which is never enlarged."""
    scale = min(edge / max(grid.shape), 1)
    return max(round(grid.height * scale), 1), max(round(grid.width * scale), 1)


class Imagery:
    """The summer composites of a run in false colour: SWIR1 as red, NIR as green, red as blue."""

    def __init__(self, run: Run) -> None:
        self._open: dict[Path, rasterio.DatasetReader] = {}
        self._run = run
        reflectance = np.arange(MISSING + 1, dtype=np.float32) * SCALE + OFFSET
        levels = [(reflectance / top).clip(0, 1) ** _GAMMA for top in _BRIGHTEST.values()]
        self._levels = (np.array(levels) * 255).round().astype(np.uint8)
        self._levels[:, MISSING] = list(_rgb(NOT_OBSERVED.colour))

    def read(self, site: GriddedSite, year: int, shape: tuple[int, int]) -> Image.Image | None:
        """Return a site's picture, or None if its composite has been deleted or changed."""
        numbers = np.full((3, *shape), MISSING, np.uint16)
        try:
            for name, grid in self._run.store.composite_files(site.name, year, "summer"):
                self._sample(self._run.path(name), grid, site.grid, numbers)
        except (RasterioError, InputError):
            return None
        bands = (levels.take(band) for levels, band in zip(self._levels, numbers, strict=True))
        return Image.merge("RGB", [Image.fromarray(band) for band in bands])

    def _sample(
        self, path: Path, source: GeoBox, site: GeoBox, numbers: NDArray[np.uint16]
    ) -> None:
        """Fill those pixels of a site's picture whose centres lie in one composite."""
        _, height, width = numbers.shape
        down, rows = _centres(
            height, site.height, first_row(site) - first_row(source), source.height
        )
        across, columns = _centres(
            width, site.width, first_column(site) - first_column(source), source.width
        )
        if len(rows) and len(columns):
            window = Window.from_slices((rows[0], rows[-1] + 1), (columns[0], columns[-1] + 1))
            values = self._dataset(path).read(_BAND_NUMBERS, window=window)
            numbers[:, down, across] = values.take(rows - rows[0], 1).take(columns - columns[0], 2)

    def _dataset(self, path: Path) -> rasterio.DatasetReader:
        """Open a composite. A few stay open, since neighbouring sites share decoded blocks."""
        if path not in self._open:
            if len(self._open) == _OPEN_FILES:
                self._open.pop(next(iter(self._open))).close()
            self._open[path] = rasterio.open(path.absolute(), driver="GTiff")
        return self._open[path]

    def close(self) -> None:
        """Close the open composites."""
        while self._open:
            self._open.popitem()[1].close()


def _centres(count: int, length: int, shift: int, limit: int) -> tuple[slice, NDArray]:
    """Return which of ``count`` even steps along a side fall in a file, and on which pixels.

    >>> _centres(4, 8, -2, 4)[1].tolist()
    [1, 3]
    """
    pixels = ((np.arange(count) + 0.5) * length / count).astype(int) + shift
    inside = slice(*np.searchsorted(pixels, [0, limit]))
    return inside, pixels[inside]


def jpeg_uri(image: Image.Image, is_small: bool) -> str:
    """Return a photograph as a data URI. A small one is shown enlarged, so is compressed less."""
    options = {"quality": 86, "subsampling": 0} if is_small else {"quality": 78}
    return _uri(image, "jpeg", optimize=True, **options)


def png_uri(codes: NDArray[np.uint8], classes: Sequence[MapClass]) -> str:
    """Return a map in its classes' colours as a data URI. Any other code is transparent."""
    clear = len(classes)
    positions = np.full(256, clear, np.uint8)
    positions[[each.code for each in classes]] = range(clear)
    image = Image.fromarray(positions.take(codes))
    image.putpalette(b"".join(_rgb(each.colour) for each in classes) + b"\xff" * 3)
    return _uri(image, "png", transparency=clear, bits=4 if clear < 16 else 8)


@dataclass(frozen=True)
class ScaleBar:
    """A scale bar, with its share of the picture's width in percent."""

    length_m: float
    percent: float

    @classmethod
    def of(cls, width_m: float) -> "ScaleBar":
        """Return the bar of the longest round length within a third of a picture's width.

        >>> ScaleBar.of(2500)
        ScaleBar(length_m=500, percent=20.0)
        """
        length_m = _round_step(width_m / 3)
        return cls(length_m, round(100 * length_m / width_m, 2))


@dataclass(frozen=True)
class Frame:
    """The frame of a site's pictures, in drawing units. ``inset`` places its pixels, as in CSS.

    A margin leaves room for the outline, and for the labels of a narrow site.
    """

    width: int
    height: int
    inset: str
    outline: str
    scale_bar: ScaleBar

    @classmethod
    def of(cls, site: GriddedSite) -> "Frame":
        """Return the frame that has a site at its centre."""
        grid = site.grid
        pixels = np.array([grid.width, grid.height])
        units_per_m = (_FRAME - 2 * _MARGIN) / pixels.max() / pixel_size_m(grid)
        covered = pixels * pixel_size_m(grid) * units_per_m
        size = np.maximum(covered + 2 * _MARGIN, _SMALLEST_FRAME).round()
        margins, steps = (size - covered) / 2, (units_per_m, -units_per_m)
        drawn = shapely.transform(
            site.outline,
            lambda points: (
                (points - (grid.boundingbox.left, grid.boundingbox.top)) * steps + margins
            ),
        )
        across, down = 100 * margins / size
        inset, scale_bar = f"{down:.2f}% {across:.2f}%", ScaleBar.of(size[0] / units_per_m)
        return cls(int(size[0]), int(size[1]), inset, _svg_path(drawn), scale_bar)


@dataclass(frozen=True)
class Mark:
    """A site on the overview, placed in percent. One too small to see has no outline."""

    outline: str
    x: float
    y: float


@dataclass(frozen=True)
class GridLine:
    """A meridian (axis x) or a parallel (y), placed in percent. ``side`` is N, S, E or W."""

    axis: str
    percent: float
    degrees: float
    side: str


class Overview:
    """An equirectangular drawing around the sites, true to scale at its middle latitude."""

    def __init__(self, sites: Sequence[GriddedSite]) -> None:
        points = shapely.get_coordinates([site.geometry for site in sites])
        self._meridian = float(np.degrees(np.angle(np.exp(1j * np.radians(points[:, 0])).mean())))
        points[:, 0] = self._unwrapped(points[:, 0])
        low, high = points.min(axis=0), points.max(axis=0)
        self._centre = (low + high) / 2
        self._squeeze = math.cos(math.radians(self._centre[1]))
        across, down = (high - low) * (self._squeeze, 1) * _OVERVIEW_MARGIN
        self._units = min(_FRAME / across, _HIGHEST / down)
        self.width, self.height = _FRAME, max(round(down * self._units), _LOWEST)
        self.codes = np.full((self.height, self.width), OUTSIDE, np.uint8)
        self.marks: list[Mark] = []

    def _unwrapped(self, longitudes: NDArray) -> NDArray:
        """Shift longitudes so that sites on both sides of the 180th meridian stay neighbours."""
        return (longitudes - self._meridian + 180) % 360 - 180 + self._meridian

    @property
    def _steps(self) -> NDArray:
        return np.array([self._squeeze, -1]) * self._units

    def _drawn(self, points: NDArray) -> NDArray:
        lonlat = np.column_stack([self._unwrapped(points[:, 0]), points[:, 1]])
        return (lonlat - self._centre) * self._steps + (self.width / 2, self.height / 2)

    def _lonlat(self, drawn: Any) -> NDArray:
        return (np.asarray(drawn) - (self.width / 2, self.height / 2)) / self._steps + self._centre

    def add(self, site: GriddedSite, codes: NDArray[np.uint8]) -> None:
        """Draw a site, filled with a small picture of its map."""
        drawn = shapely.transform(site.geometry, self._drawn)
        left, top, right, bottom = drawn.bounds
        outline = _svg_path(drawn) if max(right - left, bottom - top) >= _DOT_BELOW else ""
        if outline:
            self._paint(site, codes, (int(left), int(top), int(right) + 1, int(bottom) + 1))
        middle = max(shapely.get_parts(drawn), key=shapely.area).point_on_surface()
        x, y = round(100 * middle.x / self.width, 2), round(100 * middle.y / self.height, 2)
        self.marks.append(Mark(outline, x, y))

    def _paint(self, site: GriddedSite, codes: NDArray[np.uint8], box: tuple[int, ...]) -> None:
        left, top, right, bottom = box
        size = right - left, bottom - top
        grid, mesh = site.grid, []
        shrink = np.divide(codes.shape[::-1], (grid.width, grid.height)) / pixel_size_m(grid)
        for (x0, x1), (y0, y1) in product(*map(_cells, size)):
            corners = np.array([(x0, y0), (x0, y1), (x1, y1), (x1, y0)]) + np.array([left, top])
            metres = transformer(LONLAT, epsg_of(grid)).transform(*self._lonlat(corners).T)
            quad = (
                (np.column_stack(metres) - (grid.boundingbox.left, grid.boundingbox.top))
                * (1, -1)
                * shrink
            )
            mesh.append(((x0, y0, x1, y1), tuple(quad.ravel())))
        # Pillow fills with 0, so the codes are shifted to put OUTSIDE there.
        shifted = Image.fromarray(codes + np.uint8(1)).transform(size, Image.Transform.MESH, mesh)
        warped = np.asarray(shifted) - np.uint8(1)
        np.copyto(self.codes[top:bottom, left:right], warped, where=warped != OUTSIDE)

    @property
    def scale_bar(self) -> ScaleBar | None:
        """The scale bar, or None where the sites are so far apart that no one scale holds."""
        if self.height / self._units > _ONE_SCALE_DEGREES:
            return None
        return ScaleBar.of(self.width / self._units * _METRES_PER_DEGREE)

    def graticule(self) -> Iterator[GridLine]:
        """Yield a few meridians and parallels at round degrees."""
        corners = self._lonlat([(0, 0), (self.width, self.height)])
        for axis, (first, last), sides in zip("xy", corners.T, ("EW", "NS"), strict=True):
            step = _round_step(abs(last - first) / 2.2)
            low, high = sorted((first, last))
            for count in range(math.ceil(low / step), math.floor(high / step) + 1):
                percent = 100 * (count * step - first) / (last - first)
                degrees = (count * step + 180) % 360 - 180
                if 4 < percent < 88 and (axis == "x" or abs(count * step) <= 90):
                    yield GridLine(axis, round(percent, 2), abs(degrees), sides[int(degrees < 0)])


def _cells(length: int) -> list[tuple[int, int]]:
    return list(pairwise([*range(0, length, _MESH_CELL), length]))


def _svg_path(geometry: Any) -> str:
    """Return the SVG path of polygons in a drawing's units, without detail too small to see.

    >>> _svg_path(shapely.box(0, 0, 10, 20))
    'M10 0 10 20 0 20 0 0Z'
    """
    simple = shapely.simplify(geometry, 0.7, preserve_topology=False)
    rings = shapely.get_rings(shapely.get_parts(simple))
    points = (shapely.get_coordinates(ring)[:-1].round().astype(int).ravel() for ring in rings)
    return "".join(f"M{' '.join(map(str, ring.tolist()))}Z" for ring in points)


def _round_step(most: float) -> float:
    """Return the largest of 1, 2 or 5 times a power of ten that is within a limit."""
    power = 10 ** math.floor(math.log10(most))
    return max((step * power for step in (2, 5) if step * power <= most), default=power)


def _uri(image: Image.Image, kind: str, **options: Any) -> str:
    buffer = io.BytesIO()
    image.save(buffer, kind, **options)
    return f"data:image/{kind};base64,{base64.b64encode(buffer.getvalue()).decode()}"


def _rgb(colour: str) -> bytes:
    return bytes.fromhex(colour[1:])
