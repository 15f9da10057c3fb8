"""Turn the files of one downloaded product into a scene, with its scale and mask."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from peatwatch.imagery import scene as scenes
from peatwatch.imagery.bands import BANDS
from peatwatch.imagery.catalogues import local_files as names
from peatwatch.imagery.catalogues.local_files import (
    BandFile,
    FloatContent,
    LocalFile,
    ProductFamily,
    RasterHeader,
    first_header,
    float_content,
    has_negative_numbers,
    header_of,
    is_divided,
    sample_of,
)
from peatwatch.imagery.network.rasters import Unreadable
from peatwatch.imagery.scene import (
    CLOUDS,
    LANDSAT,
    MASK,
    SENTINEL_2,
    Scene,
    Storage,
    Unusable,
    is_real_baseline,
    offset_of_baseline,
)
from peatwatch.messages import Notice

# The band names of blue to SWIR2, each with its alternatives in order of preference.
_MSI = ("B2", "B3", "B4", "B8 B8A", "B11", "B12")
_HLS_MSI = ("B2", "B3", "B4", "B8A", "B11", "B12")
_OLI = tuple(f"SR_B{number} B{number}" for number in "234567")
_TM = tuple(f"SR_B{number} B{number}" for number in "123457")
_LANDSAT_CODES = {"5": _TM, "7": _TM, "8": _OLI, "9": _OLI}
_LOCAL_HOUR = 10.25
_LAST_SCL = 11


@dataclass(frozen=True)
class Download:
    """The bands of one product in one folder. ``is_alone`` if no other product lies there."""

    folders: tuple[str, ...]
    stem: str
    files: Sequence[BandFile]
    metadata: Sequence[LocalFile]
    is_alone: bool
    resolution_m: float

    @property
    def folder(self) -> str:
        """The folder's name in capitals, without .SAFE or .ZIP."""
        return self.folders[-1].upper().removesuffix(".ZIP").removesuffix(".SAFE")

    @property
    def codes(self) -> set[str]:
        """The bands that it has, such as B4 or SCL."""
        return {file.code for file in self.files}

    def search(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        """Search the files' name, and then the folder's."""
        return pattern.search(self.stem) or pattern.search(self.folder)

    @property
    def time(self) -> datetime | None:
        """The time in the files' name, or else in the folder's."""
        return names.time_in(self.stem) or names.time_in(self.folder)

    def pick(self, codes: Sequence[str], **masks: str) -> dict[str, BandFile]:
        """Choose each band's coarsest file that is fine enough, or else its finest."""

        def misfit(file: BandFile) -> tuple[bool, float]:
            metres = file.metres or 10
            return metres > self.resolution_m, abs(metres - self.resolution_m)

        chosen = {}
        for band, choices in (dict(zip(BANDS, codes, strict=True)) | masks).items():
            if code := next((code for code in choices.split() if code in self.codes), None):
                chosen[band] = min((file for file in self.files if file.code == code), key=misfit)
        return chosen


class _LeftOut(Exception):
    """A product cannot be used. The arguments are those of the `Notice` that says why."""


def scene_of(download: Download) -> Scene | Unusable:
    """Return a download's scene, or why it has none."""
    family = _family(download)
    name, time = _name(download, family), _time(download, family)
    try:
        if names.is_mosaic(download.stem):
            return Unusable(name, Notice("scenes.mosaic"))
        if time is None:
            return Unusable(name, Notice("scenes.no_date"))
        return _at_overpass(_BUILDERS[family](download, name, time))
    except _LeftOut as reason:
        return Unusable(name, Notice(*reason.args), time)
    except Unreadable as fault:
        return Unusable(name, Notice("scenes.unreadable", {"cause": str(fault)}), time)


def _family(download: Download) -> ProductFamily:
    """Recognise a product by its identifier, or else by bands that only it has."""
    named = names.family_of(download.stem)
    if not named and not names.tile_in(download.stem):
        named = names.family_of(download.folder)
    if named or "FMASK" in download.codes:
        return named or ProductFamily.HLS
    is_landsat = any(code.startswith(("SR_", "ST_", "QA_PIXEL")) for code in download.codes)
    return ProductFamily.LANDSAT if is_landsat else ProductFamily.SENTINEL


def _time(download: Download, family: ProductFamily) -> datetime | None:
    if family is ProductFamily.HLS and (hls := download.search(names.HLS_ID)):
        return names.hls_time(hls)
    if family is ProductFamily.LANDSAT and (landsat := download.search(names.LANDSAT_ID)):
        return names.time_in(landsat["day"])
    return download.time


def _name(download: Download, family: ProductFamily) -> str:
    stem, folder, time = download.stem, download.folder, download.time
    if family is ProductFamily.BROWSER:
        return f"{stem or folder} (Copernicus Browser)"
    if names.EARTH_ENGINE_ID.search(stem):
        return f"{stem} (Earth Engine)"
    is_product_folder = time and re.match(rf"S2[A-D]_.*{time:%Y%m%d}", folder)
    return folder if is_product_folder and download.is_alone else stem or folder


def _sentinel(download: Download, name: str, time: datetime) -> Scene:
    codes, files = download.codes, download.files
    is_bare_jp2 = all(not file.metres and ".JP2" in file.entry.parts[-1].upper() for file in files)
    is_level_1 = (is_bare_jp2 or "B10" in codes) and "SCL" not in codes and "L2A" not in name
    if "L1C" in name or is_level_1:
        raise _LeftOut("scenes.other_product")
    chosen = download.pick(_MSI, mask="SCL", clouds="QA60")
    if MASK in chosen:
        chosen.pop(CLOUDS, None)
    texts = [entry.text() for entry in download.metadata]
    xml = "".join(text for text in texts if download.is_alone or f"{time:%Y%m%dT%H%M%S}" in text)
    stated = read_safe_metadata(xml, name, time)
    satellite = re.search(r"(?<![A-Z0-9])S2([A-D])_", name)
    strip = re.search(r"_T\w{5}_A\d+_\d{8}T\d{6}", "/".join(files[0].entry.parts))
    scene, header = _base_scene(download, chosen, name, time, strip[0] if strip else "")
    scene = replace(
        scene,
        platform=SENTINEL_2 + (satellite[1].lower() if satellite else ""),
        scale=stated.scale,
        offset=stated.offset,
        offset_in_doubt=stated.is_unverified,
        rank=(stated.baseline, name),
        sun_elevation=stated.sun_elevation,
    )
    if any(is_divided(chosen[name]) for name in (MASK, CLOUDS) if name in chosen):
        scene = replace(scene, storage=replace(scene.storage, mask="divided"))
    content = _float_content(chosen, header)
    may_be_signed = header.dtype.kind == "i" or content is FloatContent.NUMBERS
    if may_be_signed and has_negative_numbers({b: chosen[b] for b in BANDS if b in chosen}):
        storage = replace(scene.storage, gain=1, lift=scenes.SIGNED_DN_OFFSET)
        return replace(scene, storage=storage, offset=scenes.SIGNED_OFFSET, offset_in_doubt=False)
    if content is FloatContent.REFLECTANCE:  # A GIS may have divided, and left the offset in.
        storage = replace(scene.storage, gain=1 / scenes.SENTINEL_SCALE)
        return replace(
            scene, storage=storage, scale=scenes.SENTINEL_SCALE, offset=None, offset_in_doubt=True
        )
    return _with_float_storage(scene, content)


def _landsat(download: Download, name: str, time: datetime) -> Scene:
    found = download.search(names.LANDSAT_ID)
    parts = found.groupdict("") if found else {}
    number = parts.get("number") or _landsat_mission(download)
    # Earth Engine's identifiers name no level; there, only surface reflectance is called SR.
    is_level_2 = parts.get("level", "").startswith("L2") and parts["collection"] in ("02", "")
    is_level_2 |= not parts.get("level") and any(code.startswith("SR_") for code in download.codes)
    if number not in _LANDSAT_CODES or not is_level_2:
        raise _LeftOut("scenes.other_product")
    chosen = download.pick(_LANDSAT_CODES[number], mask="QA_PIXEL")
    text = "".join(entry.text() for entry in download.metadata)
    sun = re.search(r"SUN_ELEVATION\W*?(-?\d+\.?\d*)", text)
    acquisition = f"{number} {parts['place']} {parts['day']}" if found else ""
    scene, header = _base_scene(download, chosen, name, time, acquisition)
    if header.dtype.kind == "f" and MASK in chosen and (sample_of(chosen[MASK]) % 1).any():
        raise Unreadable("its QA_PIXEL was scaled with the bands; export that band as it is")
    scene = replace(
        scene,
        platform=f"{LANDSAT}-{number}" if found or number in "57" else LANDSAT,
        scale=scenes.LANDSAT_SCALE,
        offset=scenes.LANDSAT_OFFSET,
        rank=(parts.get("processed", ""),),
        sun_elevation=float(sun[1]) if sun else None,
        is_tier_2=parts.get("tier") == "T2",
    )
    return _with_float_storage(scene, _float_content(chosen, header))


def _landsat_mission(download: Download) -> str:
    """Guess the mission: band 6 is SWIR on Landsat 8 and 9, and thermal on 5 and 7 alike."""
    is_older = "SR_B6" not in download.codes and "SR_B1" in download.codes
    return "5" if is_older else "8"


def _hls(download: Download, name: str, time: datetime) -> Scene:
    found = download.search(names.HLS_ID)
    # In L30, B11 is thermal, and in S30, B5 to B7 are the red edge.
    is_sentinel = found["kind"] == "S30" if found else bool({"B8", "B8A", "B12"} & download.codes)
    chosen = download.pick(_HLS_MSI if is_sentinel else _OLI, mask="FMASK")
    scene, header = _base_scene(download, chosen, name, time, found[0] if found else "")
    storage = replace(scenes.HLS_STORAGE, layers=scene.storage.layers)
    platform = SENTINEL_2 if is_sentinel else LANDSAT
    scene = replace(scene, platform=platform, offset=scenes.SIGNED_OFFSET, storage=storage)
    return _with_float_storage(scene, _float_content(chosen, header))


def _browser(download: Download, name: str, time: datetime) -> Scene:
    """Read Copernicus Browser's raw bands: reflectance with no offset, as it is or x 65,535."""
    found = download.search(names.BROWSER_ID)
    if not found or not found["collection"]:
        raise _LeftOut("scenes.other_product")
    number = (found["mission"] or "")[:1].replace("4", "5")
    chosen = download.pick(_LANDSAT_CODES.get(number, _MSI))
    chosen |= _browser_mask(download)
    scene, header = _base_scene(download, chosen, name, time, found[0])
    if header.dtype.itemsize == 1:
        raise _LeftOut("scenes.picture")
    is_coloured = MASK in chosen and chosen[MASK].code == names.COLOURED_SCL
    storage = Storage(mask="colours" if is_coloured else "")
    platform = {"": SENTINEL_2, "8": LANDSAT}.get(number, f"{LANDSAT}-{number}")
    scene = replace(scene, platform=platform, storage=storage)
    if header.dtype.kind != "f":
        return replace(scene, scale=1 / 65535)
    if _float_content(chosen, header) is FloatContent.NUMBERS:
        raise Unreadable(
            "its floating-point values are not reflectance; use the files as they were downloaded"
        )
    return replace(scene, storage=replace(storage, gain=1 / scenes.SENTINEL_SCALE))


def _browser_mask(download: Download) -> dict[str, BandFile]:
    """Choose the raw SCL, or the coloured map if the raw one was scaled like a band."""
    for file in sorted(download.files, key=lambda file: file.code == names.COLOURED_SCL):
        if file.code == "SCL" and sample_of(file).max(initial=0) <= _LAST_SCL:
            return {MASK: file}
        if file.code == names.COLOURED_SCL and header_of(file.entry).count >= 3:
            return {MASK: file}
    return {}


_BUILDERS = {
    ProductFamily.SENTINEL: _sentinel,
    ProductFamily.LANDSAT: _landsat,
    ProductFamily.HLS: _hls,
    ProductFamily.BROWSER: _browser,
}


def _base_scene(
    download: Download, chosen: Mapping[str, BandFile], name: str, time: datetime, acquisition: str
) -> tuple[Scene, RasterHeader]:
    """Build the part of a scene that all products share. Two clips of one are not duplicates."""
    if not chosen.keys() & BANDS:
        raise _LeftOut("scenes.missing_bands", {"bands": ", ".join(BANDS)})
    header = first_header(chosen)
    entries = (*(file.entry for file in chosen.values()), *download.metadata)
    acquisition = acquisition or "/".join((*download.folders, download.stem))
    scene = Scene(
        id=name,
        platform=SENTINEL_2,
        time=time,
        footprint=header.footprint,
        assets={band: file.entry.href for band, file in chosen.items()},
        scale=scenes.SENTINEL_SCALE,
        offset=0.0,
        provider="folder",
        acquisition=f"{acquisition} {header.corners}",
        origin=header.origin,
        version=scenes.version_of(scenes.file_version(entry.path) for entry in entries),
        is_simulated=name.endswith("_SIMULATED"),
        storage=Storage(layers={band: f.layer for band, f in chosen.items() if f.layer > 1}),
    )
    return scene, header


def _float_content(chosen: Mapping[str, BandFile], header: RasterHeader) -> FloatContent | None:
    bands = {band: file for band, file in chosen.items() if band in BANDS}
    return float_content(bands) if header.dtype.kind == "f" else None


def _with_float_storage(scene: Scene, content: FloatContent | None) -> Scene:
    if content is None:
        return scene
    if content is FloatContent.NUMBERS:
        return replace(scene, storage=replace(scene.storage, gain=1))
    storage = replace(scene.storage, gain=1 / scenes.SENTINEL_SCALE, lift=scenes.SIGNED_DN_OFFSET)
    return replace(
        scene,
        storage=storage,
        scale=scenes.SENTINEL_SCALE,
        offset=scenes.SIGNED_OFFSET,
        offset_in_doubt=False,
    )


def _at_overpass(scene: Scene) -> Scene:
    """Give a scene with only a date the time of mid-morning, when all these satellites pass."""
    if any(scene.time.timetuple()[3:6]):
        return scene
    hour = (_LOCAL_HOUR - scene.footprint.representative_point().x / 15) % 24
    return replace(scene, time=scene.time + timedelta(minutes=round(60 * hour)))


@dataclass(frozen=True)
class SafeMetadata:
    """What a SAFE product's metadata states.

    ``baseline`` is "" unless it is one of ESA's, so that ESA's product outranks a home-made one.
    """

    baseline: str
    scale: float
    offset: float | None
    is_unverified: bool
    sun_elevation: float | None


def read_safe_metadata(xml: str, name: str, time: datetime) -> SafeMetadata:
    """Read a SAFE product's metadata. Its offset is verified only if its baseline agrees.

    An old Sen2Cor keeps the offset of a new product, and states neither it nor its baseline.
    """
    found = re.search(r"_N(\d\d)(\d\d)_", name)
    named = f"{found[1]}.{found[2]}" if found else ""
    stated = _tag(xml, "PROCESSING_BASELINE")
    baseline = stated or named
    scale = 1 / (abs(float(_tag(xml, "BOA_QUANTIFICATION_VALUE") or 0)) or 10_000)
    added = _tag(xml, "BOA_ADD_OFFSET")
    expected = offset_of_baseline(baseline)
    if expected == 0 and time >= scenes.OFFSET_SINCE:
        expected = None
    offset = float(added) * scale if added else expected
    agrees = expected is not None and bool(expected) == bool(float(added or 0))
    is_verified = (
        agrees and bool(stated or added) and offset_of_baseline(named or baseline) == expected
    )
    zenith = _tag(xml.partition("<Mean_Sun_Angle>")[2], "ZENITH_ANGLE")
    return SafeMetadata(
        baseline if is_real_baseline(baseline) else "",
        scale,
        offset,
        not is_verified,
        90 - float(zenith) if zenith else None,
    )


def _tag(xml: str, name: str) -> str:
    found = re.search(rf"<(?:L2A_)?{name}(?: [^>]*)?>\s*(-?\d+\.?\d*)\s*<", xml)
    return found[1] if found else ""
