"""What a look inside a downloaded raster shows: its bands, its place and its kind of values."""

import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
import shapely
from rasterio.errors import NotGeoreferencedWarning
from rasterio.io import DatasetReader
from rasterio.warp import transform_geom
from shapely.geometry import mapping, shape
from shapely.geometry.base import BaseGeometry

from peatwatch.imagery.catalogues.archives import Entry
from peatwatch.imagery.network.pixel_files import open_raster
from peatwatch.imagery.network.rasters import Unreadable, is_from_gdal

_SAMPLE_EDGE = 200
_BRIGHTEST_REFLECTANCE = 7  # a saturated number, once scaled, is 6.55


@dataclass(frozen=True)
class BandFile:
    """One band of a download. ``layer`` is its place in the file, from 1."""

    entry: Entry
    code: str
    metres: int | None = None
    layer: int = 1


@dataclass(frozen=True)
class Header:
    """``corners`` tell two clips of one product apart."""

    footprint: BaseGeometry
    origin: tuple[int, float, float]
    corners: str
    dtype: np.dtype
    count: int


class Fractions(Enum):
    """What a file of floating-point values holds."""

    NUMBERS = auto()
    REFLECTANCE = auto()
    SIGNED_REFLECTANCE = auto()


@contextmanager
def opened(entry: Entry) -> Iterator[DatasetReader]:
    try:
        with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
            dataset = open_raster(entry.href)
        with dataset:
            yield dataset
    except Exception as error:
        if not is_from_gdal(error):
            raise
        raise Unreadable(f"{entry.parts[-1]} is damaged, or no GeoTIFF or JPEG 2000 file") from None


def band_names(entry: Entry) -> list[str]:
    """The name of each band in a file, in capitals; "" where it has none."""
    with opened(entry) as dataset:
        return [(name or "").strip().upper() for name in dataset.descriptions]


def header_of(entry: Entry) -> Header:
    with opened(entry) as dataset:
        if dataset.crs is None:
            raise Unreadable(f"{entry.parts[-1]} has no coordinate system")
        box = shapely.box(*dataset.bounds)
        outline = mapping(box.segmentize(box.length / 32))
        return Header(
            shapely.make_valid(shape(transform_geom(dataset.crs, 4326, outline))),
            (dataset.crs.to_epsg() or 0, dataset.transform.c, dataset.transform.f),
            " ".join(f"{edge:.8g}" for edge in dataset.bounds),
            np.dtype(dataset.dtypes[0]),
            dataset.count,
        )


def first_header(files: Mapping[str, BandFile]) -> Header:
    """That of the first file that opens; the others' faults show when they are read."""
    faults = []
    for entry in dict.fromkeys(file.entry for file in files.values()):
        try:
            return header_of(entry)
        except Unreadable as fault:
            faults.append(fault)
    raise faults[0]


def sample_of(file: BandFile) -> np.ndarray:
    """Values from all over a band, without its zeros and fill."""
    with opened(file.entry) as dataset:
        step = math.ceil(max(dataset.shape) / _SAMPLE_EDGE)
        size = math.ceil(dataset.height / step), math.ceil(dataset.width / step)
        values = dataset.read(file.layer, out_shape=size, masked=True).compressed()
    return values[(values != 0) & (values > -9999) & (values < 1e6)]


def fractions_in(bands: Mapping[str, BandFile]) -> Fractions:
    """A GIS may have scaled a product to reflectance, or only changed its type."""
    samples = [sample for file in bands.values() if (sample := sample_of(file)).size]
    are_scaled = {bool(np.median(np.abs(sample)) < _BRIGHTEST_REFLECTANCE) for sample in samples}
    is_whole = all((sample % 1 == 0).all() for sample in samples)
    if samples and (is_whole or are_scaled == {False}):
        return Fractions.NUMBERS
    if len(are_scaled) > 1:
        raise Unreadable("only some of its bands were scaled to reflectance")
    is_signed = any(sample.min() < 0 for sample in samples)
    return Fractions.SIGNED_REFLECTANCE if is_signed else Fractions.REFLECTANCE
