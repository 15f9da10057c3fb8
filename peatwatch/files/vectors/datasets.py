"""Find the datasets in a vector file or archive, and hold them as bytes.

No path that a user or a file supplies reaches GDAL, which would follow URLs and virtual files.
"""

import io
import re
import zipfile
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

from peatwatch.errors import InputError
from peatwatch.files.tables.reader import TABLE_SUFFIXES
from peatwatch.files.text import guess_code_page

MAX_BYTES = 250_000_000
MAX_FEATURES = 200_000
FORMATS = (
    "GeoPackage, shapefile, GeoJSON, KML, KMZ, GPX, GML, MapInfo, FlatGeobuf or a file "
    "geodatabase, plain or zipped"
)
GEODATABASE = ".gdb"
_ARCHIVES = (".zip", ".kmz")
_DATASETS = (".gpkg", ".shp", ".geojson", ".json", ".geojsonl", ".kml", ".gpx", ".fgb")
# In an archive these are often copies of the same layer, so they count only on their own.
_SECOND_CHOICES = (
    *(".tab", ".mif", ".gml", ".sqlite", ".dxf", ".topojson", ".geojsons", ".jml", ".gmt"),
    GEODATABASE,
)
# Any file of a set stands for the whole. The main one comes first.
_SETS = {
    "shapefile": (".shp", ".shx", ".dbf", ".prj", ".cpg"),
    "MapInfo table": (".tab", ".dat", ".map", ".id", ".dbf"),
    "MapInfo MIF": (".mif", ".mid"),
}
_COMPANIONS = {suffixes[0]: suffixes[1:] for suffixes in _SETS.values()}
_WITH_PROJECTION = (".csv", ".dxf")
_GEODATABASE_FILE = re.compile(r"a[0-9a-f]{8}\.gdb(table|tablx)|gdb")
_MAX_NESTING = 3
_MAX_MEMBERS = 10_000
VECTOR_SUFFIXES = tuple(
    s for s in _ARCHIVES + _DATASETS + _SECOND_CHOICES if s not in TABLE_SUFFIXES
)
_UNPACKED = {".gpkg-wal", *VECTOR_SUFFIXES, *(s for suffixes in _SETS.values() for s in suffixes)}


@dataclass(frozen=True)
class Dataset:
    """One file with its companions, by lower-case suffix. ``where`` names it in messages.

    A geodatabase is a folder: it has no content, and its companions go by their whole names.
    """

    name: str
    where: str
    content: bytes
    companions: Mapping[str, bytes]
    is_folder: bool = False


@dataclass(frozen=True)
class FoundDatasets:
    """The datasets at a path, every file that was read, and an archive's data that was not."""

    datasets: list[Dataset]
    files: tuple[Path, ...]
    unread: tuple[str, ...] = ()


def check_count(where: str, count: int) -> None:
    if count > MAX_FEATURES:
        raise InputError(
            f"{where} has {count:,} features, and the limit is {MAX_FEATURES:,}. Split the file."
        )


def is_table(path: Path) -> bool:
    """Whether a file has a table's suffix, and is not MapInfo, JSON or XML under it."""
    if path.suffix.lower() not in TABLE_SUFFIXES:
        return False
    try:
        with path.open("rb") as file:
            start = file.read(200).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff \t\r\n")
    except OSError:
        return True
    is_text = path.suffix.lower() in (".txt", ".tab")
    return not (is_text and start.lower().startswith((b"!table", b"{", b"[{", b"<")))


def is_vector(path: Path) -> bool:
    """For a command that takes either a table or a vector file."""
    suffix = path.suffix.lower()
    return suffix in VECTOR_SUFFIXES or (suffix in TABLE_SUFFIXES and not is_table(path))


def find_datasets(path: Path) -> FoundDatasets:
    folder = next((p for p in (path, path.parent) if _is_geodatabase(p) and path.exists()), None)
    files = _files_of(path) if folder is None else _tables_of(folder)
    _check_size(path, sum(file.stat().st_size for file in files))
    try:
        content, *others = (file.read_bytes() for file in files)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Close it or copy it.") from error
    if folder is not None:
        tables = {f.name.lower(): data for f, data in zip(files, (content, *others), strict=True)}
        return FoundDatasets(
            [Dataset(folder.stem, str(folder), b"", tables, is_folder=True)], files
        )
    if not content.strip():
        raise InputError(f"{path} is empty. Save or copy it again.")
    if content.startswith(b"PK") and not is_table(path):
        return _found_in_archive(path, content)
    companions = {f.suffix.lower(): data for f, data in zip(files[1:], others, strict=True)}
    return FoundDatasets([Dataset(path.stem, str(path), content, companions)], files)


def _is_geodatabase(folder: Path) -> bool:
    return folder.is_dir() and (folder / "a00000001.gdbtable").is_file()


def _tables_of(folder: Path) -> tuple[Path, ...]:
    return tuple(f for f in sorted(folder.iterdir()) if _GEODATABASE_FILE.fullmatch(f.name.lower()))


def _files_of(path: Path) -> tuple[Path, ...]:
    """The main file, then its companions."""
    if not path.is_file():
        cause = "is a folder" if path.is_dir() else "does not exist"
        raise InputError(f"{path} {cause}. Give a file on this computer: {FORMATS}.")
    suffix = path.suffix.lower()
    sets = {kind: suffixes for kind, suffixes in _SETS.items() if suffix in suffixes}
    if suffix in _WITH_PROJECTION:
        sets = {suffix: (suffix, ".prj")}
    if not sets:
        journal = path.with_name(path.name + "-wal")  # Edits saved while QGIS has the file open.
        return (path, journal) if journal.is_file() and journal.stat().st_size else (path,)
    siblings = [file for file in path.parent.iterdir() if file.stem.lower() == path.stem.lower()]
    parts = {f.suffix.lower(): f for f in sorted(siblings, key=lambda f: (f.stem == path.stem, f))}
    for suffixes in sets.values():
        if suffixes[0] in parts:
            return tuple(parts[each] for each in suffixes if each in parts)
    kind, (main, *_) = next(iter(sets.items()))
    raise InputError(f"{path} is part of a {kind}, but its {main} is missing. Put it beside.")


def _check_size(path: Path, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{path} holds {size / 1e6:,.0f} MB, and the limit is {MAX_BYTES / 1e6:,.0f} MB. "
            "Export only the features that you need, or split the file."
        )


def _found_in_archive(path: Path, content: bytes) -> FoundDatasets:
    try:
        members = dict(_Unpacker(path).members(content, PurePosixPath()))
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError, ValueError) as error:
        raise InputError(
            f"Cannot unpack {path} ({error}). Copy it again, or unpack it and give the file inside."
        ) from error
    offered = dict(sorted(_datasets_among(members, path), key=lambda pair: pair[0]))
    chosen = [name for name in offered if name.suffix.lower() in _DATASETS] or list(offered)
    if not chosen:
        raise InputError(f"{path} holds no vector data. Give a {FORMATS}.")
    stems = Counter(name.stem for name in chosen)
    datasets = [
        replace(offered[name], name=str(name)) if stems[name.stem] > 1 else offered[name]
        for name in chosen
    ]
    return FoundDatasets(
        datasets, (path,), tuple(str(name) for name in offered if name.stem not in stems)
    )


def _datasets_among(
    members: Mapping[PurePosixPath, bytes], path: Path
) -> Iterator[tuple[PurePosixPath, Dataset]]:
    by_lower_name = {str(name).lower(): data for name, data in members.items()}
    folders: dict[PurePosixPath, dict[str, bytes]] = defaultdict(dict)
    for name, content in members.items():
        suffix = name.suffix.lower()
        if _GEODATABASE_FILE.fullmatch(name.name.lower()):
            folders[name.parent][name.name.lower()] = content
        elif suffix in _DATASETS + _SECOND_CHOICES and not _is_other_json(name, content):
            suffixes = _COMPANIONS.get(suffix, (".prj", ".gpkg-wal"))
            beside = {s: by_lower_name.get(str(name.with_suffix(s)).lower()) for s in suffixes}
            companions = {s: data for s, data in beside.items() if data is not None}
            yield name, Dataset(name.stem, f"{name} in {path}", content, companions)
    for folder, tables in folders.items():
        yield folder, Dataset(folder.stem, f"{folder} in {path}", b"", tables, is_folder=True)


def _is_other_json(name: PurePosixPath, content: bytes) -> bool:
    """Metadata that travels in an archive beside the data."""
    plain = content.replace(b"\0", b"")
    marks = (b'"coordinates"', b'"rings"', b'"curveRings"', b'"arcs"', b'"geometryType"')
    return name.suffix.lower() == ".json" and not any(mark in plain for mark in marks)


class _Unpacker:
    """Reads an archive and those inside it, within one size limit."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.size = 0
        self.count = 0

    def members(
        self, content: bytes, prefix: PurePosixPath, depth: int = 1
    ) -> Iterator[tuple[PurePosixPath, bytes]]:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            wanted = [(prefix / _member_name(entry), entry) for entry in archive.infolist()]
            wanted = [(name, entry) for name, entry in wanted if _is_wanted(name, entry)]
            self.size += sum(entry.file_size for _, entry in wanted)
            self.count += len(wanted)
            _check_size(self.path, self.size)
            if depth > _MAX_NESTING or self.count > _MAX_MEMBERS:
                raise ValueError(
                    f"the limits are {_MAX_MEMBERS:,} files and {_MAX_NESTING} levels of archives"
                )
            for name, entry in wanted:
                with archive.open(entry) as member:
                    data = member.read(entry.file_size)
                if name.suffix.lower() in _ARCHIVES:
                    yield from self.members(data, name, depth + 1)
                else:
                    yield name, data


def _is_wanted(name: PurePosixPath, entry: zipfile.ZipInfo) -> bool:
    is_litter = entry.is_dir() or "__MACOSX" in name.parts or name.name.startswith("._")
    is_data = name.suffix.lower() in _UNPACKED or _GEODATABASE_FILE.fullmatch(name.name.lower())
    return bool(is_data) and not is_litter


def _member_name(entry: zipfile.ZipInfo) -> str:
    """Windows stores names in its DOS code page, and some tools in UTF-8 without saying so."""
    name = entry.filename.replace("\\", "/")
    if entry.flag_bits & 0x800 or name.isascii():
        return name
    try:
        raw = name.encode("cp437")
    except UnicodeEncodeError:
        return name
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        return raw.decode(guess_code_page(raw, ("cp866", "cp850", "cp1251", "cp852", "cp775")))
