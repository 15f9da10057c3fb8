"""Downloaded rasters: where they lie, what their names say, and what they hold.

A GIS adds prefixes and suffixes, so each clue is looked for anywhere in the name. Names are
compared in capitals.
"""

import math
import os
import re
import tarfile
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from enum import Enum, auto
from pathlib import Path, PurePosixPath

import numpy as np
import shapely
from rasterio.errors import NotGeoreferencedWarning
from rasterio.io import DatasetReader
from rasterio.warp import transform_geom
from shapely.geometry import mapping, shape
from shapely.geometry.base import BaseGeometry

from peatwatch.errors import InputError
from peatwatch.imagery.network.cog import open_raster
from peatwatch.imagery.network.rasters import Unreadable, is_from_gdal

MAX_FILES = 500_000
_MAX_METADATA_BYTES = 20_000_000
_TAR = re.compile(r"\.(tar|tgz|tar\.gz)$", re.IGNORECASE)
ARCHIVE_ERRORS = (OSError, EOFError, zipfile.BadZipFile, tarfile.TarError, zlib.error)

COLOURED_SCL = "SCENE_CLASSIFICATION_MAP"
_SUFFIX = re.compile(r"\.(JP2|(GEO|G)?TIFF?)(?![A-Z0-9])")
_BAND = re.compile(
    rf"(?<![A-Z0-9])(?P<code>(?:S[RT]_)?B(?:\d\d?|8A)|SCL|QA_PIXEL|QA60|FMASK|{COLOURED_SCL})"
    r"(?:_(?P<metres>\d0)M)?(?![A-Z0-9])"
)
# The layers of a product that Peatwatch has no use for, and whose presence is no surprise.
_OTHER_LAYER = re.compile(
    r"(?<![A-Z0-9])(MSK_\w+|AOT|WVP|TCI|PVI|QL|CLD|SNW|QA[12]0|[SV][AZ]A|QA_(RADSAT|AEROSOL)"
    r"|SR_(ATMOS|CLOUD)|ST_(ATRAN|CDIST|[DTU]RAD|EMIS|EMSD|QA))(?![A-Z0-9])"
)
LANDSAT_ID = re.compile(
    r"L[COTE]0(?P<number>\d)_(?:(?P<level>L[12]\w\w)_)?(?P<place>\d{6})_(?P<day>\d{8})"
    r"(?:_(?P<processed>\d{8})_(?P<collection>\d\d)_(?P<tier>T1|T2|RT))?"
)
# As NASA names a granule, and as its AppEEARS service names a clip.
HLS_ID = re.compile(
    r"HLS[._]?(?P<kind>[SL]30)[._](?:T\w{5}[._]|\d{3}_DOY)(?P<year>\d{4})(?P<day>\d{3})"
    r"(?:T?(?P<clock>\d{6}))?(?:[._]V\d[._]\d)?"
)
BROWSER_ID = re.compile(
    r"(?P<first>\d{4}-\d\d-\d\d)[-_ ]\d\d\D?\d\d_(?P<last>\d{4}-\d\d-\d\d)[-_ ]\d\d\D?\d\d_"
    r"(?P<collection>SENTINEL-2_L2A|LANDSAT_(?P<mission>8-9|7_ETM\+?|4-5_TM)_L2(?=_))?"
)
EARTH_ENGINE_ID = re.compile(r"\d{8}T\d{6}_\d{8}T\d{6}_T\w{5}")
_TILE = re.compile(r"(?<![A-Z0-9])T?(\d\d[C-X][A-Z]{2})(?![A-Z0-9])")
_STAMP = r"(?<!\d)(?:19|20)\d{6}T\d{6}(?!\d)"
_DAY = r"(?<!\d)(?:19|20)\d{6}(?!\d)"
_SPELT_DAY = r"(?<!\d)(?:19|20)\d\d[-_.]\d\d[-_.]\d\d(?!\d)"
_MOSAIC = re.compile(r"MEDIAN|(?<![A-Z])MEAN(?![A-Z])|GREENEST")

_SAMPLE_EDGE = 200
_FEWEST_NEGATIVE = 0.002
_BRIGHTEST_REFLECTANCE = 7  # a saturated number, once scaled, is 6.55


@dataclass(frozen=True)
class LocalFile:
    """A file on disk, or a ``member`` of the archive at ``path``."""

    path: Path
    member: str = ""

    @property
    def parts(self) -> tuple[str, ...]:
        """The folders and name of the file, through any archive."""
        return self.path.parts + PurePosixPath(self.member.replace("\\", "/")).parts

    @property
    def href(self) -> str:
        """The path as GDAL reads it."""
        if not self.member:
            return str(self.path)
        system = "vsitar" if _TAR.search(self.path.name) else "vsizip"
        return f"/{system}/{{{self.path}}}/{self.member.removeprefix('./')}"

    def text(self) -> str:
        """Return a metadata file's text, or "" if it cannot be read."""
        try:
            if not self.member:
                with self.path.open("rb") as file:
                    content = file.read(_MAX_METADATA_BYTES)
            elif _TAR.search(self.path.name):
                with tarfile.open(self.path) as tar:
                    inner = tar.extractfile(self.member)
                    content = inner.read(_MAX_METADATA_BYTES) if inner else b""
            else:
                with zipfile.ZipFile(self.path) as archive, archive.open(self.member) as zipped:
                    content = zipped.read(_MAX_METADATA_BYTES)
        except ARCHIVE_ERRORS:
            return ""
        return content.decode("utf-8", "replace")


def list_entries(root: Path) -> tuple[list[LocalFile], list[Path]]:
    """Return every file under a folder, those in archives too, and the damaged archives."""
    entries: list[LocalFile] = []
    damaged = []
    for path in _files(root.absolute()):
        try:
            entries += _entries(path)
        except ARCHIVE_ERRORS:
            damaged.append(path)
        if len(entries) > MAX_FILES:
            raise InputError(f"{root} holds more than {MAX_FILES:,} files. Give a smaller folder.")
    return entries, damaged


def _files(root: Path) -> Iterator[Path]:
    if root.is_file():
        yield root
    visited = set()
    for folder, children, names in os.walk(root, followlinks=True):
        if (real := Path(folder).resolve()) in visited:
            children.clear()
            continue
        visited.add(real)
        children.sort()
        paths = (Path(folder, name) for name in sorted(names) if not name.startswith("."))
        yield from filter(Path.is_file, paths)


def _entries(path: Path) -> list[LocalFile]:
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist()
    elif _TAR.search(path.name):
        with tarfile.open(path) as tar:
            members = [member.name for member in tar if member.isfile()]
    else:
        return [LocalFile(path)]
    return [
        LocalFile(path, name) for name in members if not PurePosixPath(name).name.startswith(".")
    ]


class ProductFamily(Enum):
    """The kinds of product, each with its own way of naming and scaling bands."""

    SENTINEL = auto()
    LANDSAT = auto()
    HLS = auto()
    BROWSER = auto()


@dataclass(frozen=True)
class BandName:
    """A band as a file name gives it. ``stem`` is the rest, which the bands of one clip share."""

    code: str
    metres: int | None
    stem: str


def split_band(name: str) -> BandName | None:
    """Return the last band that a name mentions, with B02 spelt B2.

    >>> split_band("CLIP_T37UEB_20230710T083601_B02_10M.JP2.TIF")
    BandName(code='B2', metres=10, stem='CLIP_T37UEB_20230710T083601')
    """
    name = without_suffixes(name)
    *_, found = None, *_BAND.finditer(name)
    if found is None or name.startswith("MSK_"):
        return None
    around = (name[: found.start()], name[found.end() :].replace("(RAW)", ""))
    stem = "_".join(filter(None, (part.strip("_.- ") for part in around)))
    metres = int(found["metres"]) if found["metres"] else None
    return BandName(found["code"].replace("B0", "B"), metres, stem)


def without_suffixes(name: str) -> str:
    """Return a name without its raster suffixes, of which a GIS may leave several."""
    return _SUFFIX.sub("", name)


def is_other_layer(name: str) -> bool:
    """Return whether a name is that of a product's layer which Peatwatch does not use."""
    return _OTHER_LAYER.search(name) is not None


def family_of(name: str) -> ProductFamily | None:
    """Return the kind of product whose identifier a name holds. Sentinel-2's bands need none."""
    patterns = {
        ProductFamily.BROWSER: BROWSER_ID,
        ProductFamily.HLS: HLS_ID,
        ProductFamily.LANDSAT: LANDSAT_ID,
    }
    return next((family for family, pattern in patterns.items() if pattern.search(name)), None)


def identity_of(stem: str) -> str:
    """Return what the files of one product share, however each was renamed.

    >>> identity_of("RT_T37UEB_20230710T083601_CLIP")
    '37UEB 2023-07-10 08:36:01'
    """
    for pattern in (BROWSER_ID, HLS_ID, LANDSAT_ID):
        if found := pattern.search(stem):
            return found[0]
    time = time_in(stem)
    return f"{tile_in(stem)} {time:%Y-%m-%d %H:%M:%S}" if time else stem


def tile_in(name: str) -> str:
    """Return the MGRS tile in a name, or ""."""
    return found[1] if (found := _TILE.search(name)) else ""


def time_in(name: str) -> datetime | None:
    """Return the first valid time in a name, or else its first date, in UTC."""
    for pattern in (_STAMP, _DAY, _SPELT_DAY):
        for found in re.findall(pattern, name):
            with suppress(ValueError):
                return datetime.fromisoformat(re.sub(r"[-_.]", "", found)).replace(tzinfo=UTC)
    return None


def hls_time(found: re.Match[str]) -> datetime | None:
    """Return the time of an HLS identifier, which counts the days of the year."""
    if not (1 <= int(found["day"]) <= 366 and 1900 < int(found["year"]) < 2100):
        return None
    day = date(int(found["year"]), 1, 1) + timedelta(int(found["day"]) - 1)
    return time_in(f"{day:%Y%m%d}T{found['clock'] or '000000'}")


def is_mosaic(name: str) -> bool:
    """Return whether a name gives a span of days, or a way of merging them.

    >>> is_mosaic("S2_2023-06-01_2023-08-31"), is_mosaic("S2_2023-06-01")
    (True, False)
    """
    return len(set(re.findall(_SPELT_DAY, name))) > 1 or _MOSAIC.search(name) is not None


@dataclass(frozen=True)
class BandFile:
    """One band of a download. ``layer`` is its place in the file, from 1."""

    entry: LocalFile
    code: str
    metres: int | None = None
    layer: int = 1


@dataclass(frozen=True)
class RasterHeader:
    """Where a file lies and what it holds. ``corners`` tell two clips of one product apart."""

    footprint: BaseGeometry
    origin: tuple[int, float, float]
    corners: str
    dtype: np.dtype
    count: int


class FloatContent(Enum):
    """What a file of floating-point values holds."""

    NUMBERS = auto()
    REFLECTANCE = auto()
    SIGNED_REFLECTANCE = auto()


@contextmanager
def opened(entry: LocalFile) -> Iterator[DatasetReader]:
    """Open a raster, and report GDAL's errors as `Unreadable`."""
    try:
        with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
            dataset = open_raster(entry.href)
        with dataset:
            yield dataset
    except Exception as error:
        if not is_from_gdal(error):
            raise
        raise Unreadable(f"{entry.parts[-1]} is damaged, or no GeoTIFF or JPEG 2000 file") from None


def band_names(entry: LocalFile) -> list[str]:
    """Return the name of each band in a file, in capitals; "" where it has none."""
    with opened(entry) as dataset:
        # openEO and xarray keep the name in a tag of the band.
        tags = ({k.upper(): v for k, v in dataset.tags(at).items()} for at in dataset.indexes)
        tagged = [own.get("DESCRIPTION") or own.get("LONG_NAME", "") for own in tags]
        pairs = zip(dataset.descriptions, tagged, strict=True)
        return [(name or tag).strip().upper() for name, tag in pairs]


def header_of(entry: LocalFile) -> RasterHeader:
    """Read a file's header."""
    with opened(entry) as dataset:
        if dataset.crs is None:
            raise Unreadable(f"{entry.parts[-1]} has no coordinate system")
        box = shapely.box(*dataset.bounds)
        outline = mapping(box.segmentize(box.length / 32))
        return RasterHeader(
            shapely.make_valid(shape(transform_geom(dataset.crs, 4326, outline))),
            (dataset.crs.to_epsg() or 0, dataset.transform.c, dataset.transform.f),
            " ".join(f"{edge:.8g}" for edge in dataset.bounds),
            np.dtype(dataset.dtypes[0]),
            dataset.count,
        )


def first_header(files: Mapping[str, BandFile]) -> RasterHeader:
    """Return the header of the first file that opens. The others' faults show when read."""
    faults = []
    for entry in dict.fromkeys(file.entry for file in files.values()):
        try:
            return header_of(entry)
        except Unreadable as fault:
            faults.append(fault)
    raise faults[0]


def sample_of(file: BandFile) -> np.ndarray:
    """Return values from all over a band, without its zeros and fill."""
    with opened(file.entry) as dataset:
        step = math.ceil(max(dataset.shape) / _SAMPLE_EDGE)
        size = math.ceil(dataset.height / step), math.ceil(dataset.width / step)
        values = dataset.read(file.layer, out_shape=size, masked=True).compressed()
    return values[(values != 0) & (values > -9999) & (values < 1e6)]


def has_negative_numbers(bands: Mapping[str, BandFile]) -> bool:
    """Tell whether numbers go below zero, as only those can whose offset was taken off.

    Fill does too, but in every band alike.
    """
    shares = [np.mean(sample < 0) for file in bands.values() if (sample := sample_of(file)).size]
    return bool(shares and np.ptp(shares) >= _FEWEST_NEGATIVE)


def is_divided(mask: BandFile) -> bool:
    """Tell whether a mask's classes were divided by 10,000, as a whole image often is."""
    return header_of(mask.entry).dtype.kind == "f" and not (sample_of(mask) >= 1).any()


def float_content(bands: Mapping[str, BandFile]) -> FloatContent:
    """Find out whether a GIS scaled a product to reflectance, or only changed its type."""
    samples = [sample for file in bands.values() if (sample := sample_of(file)).size]
    are_scaled = {bool(np.median(np.abs(sample)) < _BRIGHTEST_REFLECTANCE) for sample in samples}
    is_whole = all((sample % 1 == 0).all() for sample in samples)
    if samples and (is_whole or are_scaled == {False}):
        return FloatContent.NUMBERS
    if len(are_scaled) > 1:
        raise Unreadable("only some of its bands were scaled to reflectance")
    is_signed = any(sample.min() < 0 for sample in samples)
    return FloatContent.SIGNED_REFLECTANCE if is_signed else FloatContent.REFLECTANCE
