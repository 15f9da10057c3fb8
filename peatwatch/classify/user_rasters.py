"""A user's own raster file, in any projection: opening it, and its values at some points."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path

import numpy as np
import rasterio
from numpy.typing import NDArray
from pyproj import Transformer
from pyproj.exceptions import ProjError
from rasterio.enums import ColorInterp
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import DatasetReader
from rasterio.windows import Window

from peatwatch.errors import InputError
from peatwatch.files.storing import file_checksum

Coordinates = NDArray[np.float64]
# Formats whose one file holds every value, so that its checksum stands for them.
_DRIVERS = ("GTiff", "HFA", "JP2OpenJPEG", "AAIGrid", "GPKG", "netCDF", "SRTMHGT")
_READ_EDGE = 1024


def checksum_of(path: Path) -> str:
    """Return a file's SHA-256. A large file is read once for as long as it is unchanged."""
    status = path.stat()
    return _checksum(path.resolve(), status.st_size, status.st_mtime_ns, status.st_ctime_ns)


@lru_cache(maxsize=64)
def _checksum(path: Path, *_state: int) -> str:
    return file_checksum(path)


@contextmanager
def open_raster(path: Path) -> Iterator[DatasetReader]:
    """Open a local file that says where it lies. A failure to read it is an `InputError`."""
    try:
        with rasterio.Env():
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", NotGeoreferencedWarning)
                dataset = DatasetReader(path.resolve(), driver=list(_DRIVERS))
            with dataset:
                if not dataset.crs or dataset.transform.is_identity:
                    raise InputError(
                        f"{path} does not say where it lies. Save it as a GeoTIFF with its "
                        "coordinate system."
                    )
                yield dataset
    except (RasterioError, ProjError) as error:
        raise InputError(
            f"{path} cannot be read as a raster layer: it is damaged, or not one whole file in a "
            "known format and projection. Save it as a GeoTIFF."
        ) from error


def value_bands(dataset: DatasetReader) -> list[int]:
    """Return the numbers of the bands that are no alpha band."""
    kinds = zip(dataset.indexes, dataset.colorinterp, strict=True)
    return [band for band, kind in kinds if kind != ColorInterp.alpha]


def cells_at(dataset: DatasetReader, epsg: int, x: Coordinates, y: Coordinates) -> Coordinates:
    """Return the columns and rows of some points, with their fractions."""
    moved = _transformer(epsg, dataset.crs.to_wkt()).transform(x, y)
    with np.errstate(invalid="ignore"):
        return np.array(~dataset.transform @ moved)


def values_at(dataset: DatasetReader, epsg: int, x: Coordinates, y: Coordinates) -> Coordinates:
    """Return the values under some points as (bands, points): NaN if masked or off the file."""
    # A point on an edge, as where cells are half a pixel wide, always goes the same way.
    columns, rows = np.floor(cells_at(dataset, epsg, x, y) + 1e-6)
    is_inside = (rows >= 0) & (rows < dataset.height) & (columns >= 0)
    inside = np.flatnonzero(is_inside & (columns < dataset.width))
    values = np.full((len(value_bands(dataset)), len(x)), np.nan)
    cells = np.array([rows[inside], columns[inside]], np.intp)
    blocks = cells[0] // _READ_EDGE * dataset.width + cells[1] // _READ_EDGE
    order = np.argsort(blocks, kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1):
        if len(members):
            values[:, inside[members]] = _read_cells(dataset, *cells[:, members])
    return values


@lru_cache(maxsize=64)
def _transformer(epsg: int, wkt: str) -> Transformer:
    return Transformer.from_crs(epsg, wkt, always_xy=True)


def _read_cells(
    dataset: DatasetReader, rows: NDArray[np.intp], columns: NDArray[np.intp]
) -> NDArray[np.float64]:
    top, left = int(rows.min()), int(columns.min())
    window = Window(left, top, int(columns.max()) - left + 1, int(rows.max()) - top + 1)
    block = dataset.read(value_bands(dataset), window=window, masked=True)
    return block[:, rows - top, columns - left].astype(np.float64).filled(np.nan)
