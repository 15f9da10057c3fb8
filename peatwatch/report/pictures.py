"""The report's pictures: each site's imagery and maps."""

import base64
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import shapely
import tifffile
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from PIL import Image
from rasterio.errors import RasterioError
from rasterio.windows import Window

from peatwatch.domain.legend import NOT_OBSERVED, OUTSIDE, MapClass
from peatwatch.domain.map_layer import LANDCOVER, MapLayer
from peatwatch.errors import InputError
from peatwatch.imagery.bands import BANDS, MISSING, OFFSET, SCALE
from peatwatch.imagery.grid import GriddedSite, first_column, first_row, pixel_size_m
from peatwatch.imagery.run import Run
from peatwatch.runs.reader import damaged

_FRAME = 1000  # the longer side of a drawing, in its own units
_MARGIN, _SMALLEST_FRAME = 6, (500, 200)
_LARGEST_EDGE_PX, _SMALLEST_EDGE_PX = 720, 120
_PIXELS_OF_ALL_SITES = 5_000_000
# One stretch for every site and year, so that a difference in colour is one on the ground.
_BRIGHTEST = {"swir1": 0.42, "nir": 0.56, "red": 0.26}
_SHOWN_BANDS = [BANDS.index(band) for band in _BRIGHTEST]
_GAMMA = 0.85
_OPEN_FILES = 12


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


def read_map(
    run: Run, site: GriddedSite, year: int, shape: tuple[int, int], layer: MapLayer = LANDCOVER
) -> NDArray[np.uint8]:
    """Return a map's pixels under the centres of a picture's, which are those of `Imagery` too."""
    path, codes = run.map_path(site, year, layer), np.full(shape, OUTSIDE, np.uint8)
    try:
        with tifffile.TiffFile(path) as file:
            for block, (*_, top, left, _), size in file.pages.first.segments(maxworkers=1):
                down, rows = _centres(shape[0], site.grid.height, -top, size[1])
                across, columns = _centres(shape[1], site.grid.width, -left, size[2])
                if block is not None:
                    codes[down, across] = block[0, :, :, 0].take(rows, 0).take(columns, 1)
    except (OSError, ValueError, RuntimeError) as error:
        raise damaged(path) from error
    return codes


class Imagery:
    """The summer composites of a run in false colour: SWIR1 as red, NIR as green, red as blue."""

    def __init__(self, run: Run) -> None:
        self._open: dict[Path, rasterio.DatasetReader] = {}
        self._run = run
        reflectance = np.arange(MISSING + 1, dtype=np.float32) * SCALE + OFFSET
        levels = [(reflectance / top).clip(0, 1) ** _GAMMA for top in _BRIGHTEST.values()]
        self._levels = (np.array(levels) * 255).round().astype(np.uint8)
        self._levels[:, MISSING] = list(_rgb(NOT_OBSERVED.colour))

    def numbers(
        self, site: GriddedSite, year: int, shape: tuple[int, int]
    ) -> NDArray[np.uint16] | None:
        """Return every band of a site's picture, or None if its composite is gone or changed."""
        numbers = np.full((len(BANDS), *shape), MISSING, np.uint16)
        files = self._run.store.composite_files(site.name, year, "summer")
        try:
            for name, grid in files:
                self._sample(self._run.path(name), grid, site.grid, numbers)
        except (RasterioError, InputError):
            return None
        return numbers if files else None

    def coloured(self, numbers: NDArray[np.uint16]) -> Image.Image:
        """Return the picture of some `numbers`."""
        shown = zip(self._levels, numbers[_SHOWN_BANDS], strict=True)
        return Image.merge("RGB", [Image.fromarray(levels.take(band)) for levels, band in shown])

    def read(self, site: GriddedSite, year: int, shape: tuple[int, int]) -> Image.Image | None:
        """Return a site's picture, or None if its composite is gone or changed."""
        numbers = self.numbers(site, year, shape)
        return None if numbers is None else self.coloured(numbers)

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
            values = self._dataset(path).read(list(range(1, len(BANDS) + 1)), window=window)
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
        length_m = round_step(width_m / 3)
        return cls(length_m, round(100 * length_m / width_m, 2))


@dataclass(frozen=True)
class Frame:
    """The frame of a site's pixels, in drawing units. They ``fill`` a share of each side.

    A margin leaves room for the outline, and for the labels of a narrow site.
    """

    width: int
    height: int
    fill: str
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
        across, down = covered / size
        fill, scale_bar = f"{across:.4f} {down:.4f}", ScaleBar.of(size[0] / units_per_m)
        return cls(int(size[0]), int(size[1]), fill, svg_path(drawn), scale_bar)


def svg_path(geometry: Any) -> str:
    """Return the SVG path of polygons in a drawing's units, without detail too small to see.

    >>> svg_path(shapely.box(0, 0, 10, 20))
    'M10 0 10 20 0 20 0 0Z'
    """
    simple = shapely.simplify(geometry, 0.7, preserve_topology=False)
    rings = shapely.get_rings(shapely.get_parts(simple))
    points = (shapely.get_coordinates(ring)[:-1].round().astype(int).ravel() for ring in rings)
    return "".join(f"M{' '.join(map(str, ring.tolist()))}Z" for ring in points)


def round_step(most: float) -> float:
    """Return the largest of 1, 2 or 5 times a power of ten that is within a limit."""
    power = 10 ** math.floor(math.log10(most))
    return max((step * power for step in (2, 5) if step * power <= most), default=power)


def _uri(image: Image.Image, kind: str, **options: Any) -> str:
    buffer = io.BytesIO()
    image.save(buffer, kind, **options)
    return f"data:image/{kind};base64,{base64.b64encode(buffer.getvalue()).decode()}"


def _rgb(colour: str) -> bytes:
    return bytes.fromhex(colour[1:])
