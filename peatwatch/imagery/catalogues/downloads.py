"""Find the downloaded products in a folder, and say why each other raster there is not used."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import rasterio

from peatwatch.errors import InputError
from peatwatch.imagery.catalogues import local_files as names
from peatwatch.imagery.catalogues.local_files import BandFile, LocalFile, band_names, list_entries
from peatwatch.imagery.catalogues.products import Download, scene_of
from peatwatch.imagery.network.rasters import GDAL_OPTIONS, Unreadable
from peatwatch.imagery.scene import Scene, Unusable
from peatwatch.messages import Notice, some_of
from peatwatch.runs.layout import MANIFEST, PRIVATE

Folders = tuple[str, ...]
_INNER_FOLDER = re.compile(r"R\d0M|IMG_DATA|QI_DATA|GRANULE|L[12][AC]_T\w{5}_A\d+_\d{8}T\d{6}")
_SAFE_METADATA = ("MTD_MSIL2A.XML", "MTD_TL.XML")
_LANDSAT_METADATA = re.compile(r"_MTL\.(TXT|JSON|XML)$")
_OTHER_FORMAT = re.compile(
    r"\.(IMG|VRT|HDF|HE?5|NC|ASC|BIL|BSQ|ECW|SID|RST|SDAT|GRD|KEA|PIX|ERS|HDR)$"
)
_ARCHIVE = re.compile(r"\.(7Z|RAR|ZIP|TAR|TGZ|(TAR|TIFF?)\.GZ)$")
_PICTURE = re.compile(r"\.(PNG|JPE?G|WEBP|BMP)$")
_READABLE = re.compile(r"\.(JP2|(GEO|G)?TIFF?)$")
_PICTURE_BANDS = 4
_MASKS = ("SCL", "QA_PIXEL", "FMASK", names.COLOURED_SCL)
_EXPECTED = (
    "Keep the files' own names, such as T37UEB_20210712T083601_B04_10m.jp2 or "
    "LC08_L2SP_177021_20210712_20210720_02_T1_SR_B4.TIF; a prefix or a suffix does no harm."
)


@dataclass(frozen=True)
class _ProductBand:
    """A band's file, with the folder of its product and the rest of its name."""

    folders: Folders
    stem: str
    file: BandFile


def find_downloads(root: Path, resolution_m: float) -> list[Scene | Unusable]:
    """Return the products in a folder, at any depth, zipped or not."""
    if not root.exists():
        raise InputError(f"--scenes {root}: there is no such folder.")
    entries, damaged = list_entries(root)
    with rasterio.Env(**GDAL_OPTIONS):
        bands, unused = _find_bands(entries)
        downloads = _downloads(bands, entries, resolution_m)
        found = _with_platforms([scene_of(download) for download in downloads])
    found += [_unreadable(path.name, "a damaged archive") for path in damaged]
    packed = [entry.parts[-1] for entry in entries if _is_packed(entry)]
    unused += [_unreadable(name, "an archive that must be unpacked first") for name in packed]
    if not found:
        reasons = some_of((f"[{each.id}: {each.reason}]" for each in unused), 3)
        others = f" Not used: {reasons}." if unused else ""
        raise InputError(f"{root} holds no Sentinel-2, Landsat or HLS product.{others} {_EXPECTED}")
    return _with_unique_ids([*found, *unused])


def _find_bands(entries: Sequence[LocalFile]) -> tuple[list[_ProductBand], list[Unusable]]:
    """Return the bands, and the unused rasters other than a product's layers or a run's maps."""
    runs = {entry.parts[:-1] for entry in entries if entry.parts[-1] == MANIFEST}
    rasters = {entry: _by_name(entry) for entry in entries if _is_raster(entry)}
    sizes = Counter((band.folders, band.stem) for band in rasters.values() if band)
    with_bands = {folders for folders, _ in sizes}
    bands, unused = [], []
    for entry, band in rasters.items():
        if band and sizes[band.folders, band.stem] > 1:
            bands.append(band)
        elif not band and _product_folders(entry) in with_bands and _is_other_layer(entry):
            continue
        elif isinstance(found := _by_content(entry, band), list):
            bands += found
        elif not any(entry.parts[:length] in runs for length in range(len(entry.parts) - 1)):
            unused.append(found)
    return bands, unused


def _is_raster(entry: LocalFile) -> bool:
    """Return whether a file is a raster. Products have previews, so a picture must name a band."""
    name = entry.parts[-1].upper()
    if PRIVATE in entry.parts or "__MACOSX" in entry.parts:
        return False
    if _PICTURE.search(name):
        return bool(names.split_band(name) or names.BROWSER_ID.search(name))
    return bool(_READABLE.search(name) or _OTHER_FORMAT.search(name))


def _is_packed(entry: LocalFile) -> bool:
    """Return whether a file is an archive that was not opened: of another kind, or nested."""
    return _ARCHIVE.search(entry.parts[-1].upper()) is not None


def _is_other_layer(entry: LocalFile) -> bool:
    return names.is_other_layer(entry.parts[-1].upper())


def _by_name(entry: LocalFile) -> _ProductBand | None:
    name = entry.parts[-1].upper()
    band = names.split_band(name) if _READABLE.search(name) else None
    if band is None:
        return None
    return _ProductBand(_product_folders(entry), band.stem, BandFile(entry, band.code, band.metres))


def _by_content(entry: LocalFile, by_name: _ProductBand | None) -> list[_ProductBand] | Unusable:
    """Find the bands inside a lone file, which may hold them all even if its name gives one."""
    shown = entry.parts[-1]
    name = shown.upper()
    if not _READABLE.search(name):
        return Unusable(
            shown, Notice(f"scenes.{'picture' if _PICTURE.search(name) else 'other_format'}")
        )
    try:
        layers = band_names(entry)
    except Unreadable as fault:
        return [by_name] if by_name else _unreadable(shown, str(fault))
    is_stack = len(layers) > _PICTURE_BANDS
    if by_name and not is_stack:
        return [by_name]
    if named := list(_named_layers(entry, layers)):
        return named
    if is_stack and not any(layers):
        return Unusable(shown, Notice("scenes.unnamed_bands"))
    is_picture = len(layers) >= 3 and names.BROWSER_ID.search(name)
    return Unusable(shown, Notice("scenes.picture" if is_picture else "scenes.unknown_raster"))


def _named_layers(entry: LocalFile, layers: Sequence[str]) -> Iterator[_ProductBand]:
    """Yield a file's named bands. Earth Engine's toBands puts the image's identifier first."""
    folders, stem = _product_folders(entry), names.without_suffixes(entry.parts[-1].upper())
    for number, layer in enumerate(layers, 1):
        if band := names.split_band(layer):
            own = band.stem if names.time_in(band.stem) else stem
            yield _ProductBand(folders, own, BandFile(entry, band.code, band.metres, number))


def _product_folders(entry: LocalFile) -> Folders:
    *folders, _ = entry.parts
    while _INNER_FOLDER.fullmatch(folders[-1].upper()):
        folders.pop()
    return tuple(folders)


def _downloads(
    bands: Iterable[_ProductBand], entries: Iterable[LocalFile], resolution_m: float
) -> list[Download]:
    products: dict[tuple[Folders, str], list[_ProductBand]] = defaultdict(list)
    for band in bands:
        products[band.folders, names.identity_of(band.stem)].append(band)
    metadata = _metadata(entries)
    per_folder = Counter(folders for folders, _ in products)
    return [
        Download(
            folders,
            stem,
            files,
            metadata.get((folders, identity)) or metadata.get((folders, ""), []),
            per_folder[folders] == 1,
            resolution_m,
        )
        for (folders, identity), same in products.items()
        for stem, files in _split_copies(same).items()
    ]


def _metadata(entries: Iterable[LocalFile]) -> dict[tuple[Folders, str], list[LocalFile]]:
    """Group metadata files by folder and product. Sentinel-2's do not name their product."""
    found = defaultdict(list)
    for entry in entries:
        name = entry.parts[-1].upper()
        if name in _SAFE_METADATA:
            found[_product_folders(entry), ""].append(entry)
        elif _LANDSAT_METADATA.search(name):
            found[_product_folders(entry), names.identity_of(name)].append(entry)
    return found


def _split_copies(bands: Sequence[_ProductBand]) -> dict[str, list[BandFile]]:
    """Group a product's files by stem if a band is there twice, as when clipped for two sites.

    A copy that lacks the mask takes that of another.
    """
    stems = defaultdict(set)
    for band in bands:
        stems[band.file.code, band.file.metres].add(band.stem)
    if all(len(each) == 1 for each in stems.values()):
        return {Counter(band.stem for band in bands).most_common(1)[0][0]: [b.file for b in bands]}
    copies = defaultdict(list)
    for band in bands:
        copies[band.stem].append(band.file)
    by_length = sorted(bands, key=lambda band: len(band.stem))  # so the whole product comes first
    masks = [band.file for band in by_length if band.file.code in _MASKS]
    return {
        stem: files if any(file in masks for file in files) else files + masks[:1]
        for stem, files in copies.items()
        if not all(file in masks for file in files) or len(masks) == len(bands)
    }


def _with_platforms(found: list[Scene | Unusable]) -> list[Scene | Unusable]:
    """Name the satellite of loose bands after another product of the same overpass."""
    scenes = [each for each in found if isinstance(each, Scene)]
    known = {(s.sensor, s.solar_day): s.platform for s in scenes if s.platform != s.sensor}
    return [
        replace(s, platform=known.get((s.sensor, s.solar_day), s.platform))
        if isinstance(s, Scene) and s.platform == s.sensor
        else s
        for s in found
    ]


def _unreadable(name: str, cause: str) -> Unusable:
    return Unusable(name, Notice("scenes.unreadable", {"cause": cause}))


def _with_unique_ids(found: list[Scene | Unusable]) -> list[Scene | Unusable]:
    """Number the repeats of a product that is there twice, such as zipped and unzipped."""
    seen: Counter[str] = Counter()
    unique = []
    for item in found:
        seen[item.id] += 1
        unique.append(
            item if seen[item.id] == 1 else replace(item, id=f"{item.id} ({seen[item.id]})")
        )
    return unique
