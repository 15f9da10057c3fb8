"""Find the datasets in a vector file or archive, and hold them as bytes.

No path that a user or a file supplies reaches GDAL, which would follow URLs and virtual files.
"""

import io
import re
import zipfile
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

from peatwatch.errors import InputError
from peatwatch.files.frames import shown_path
from peatwatch.files.tables.reader import TABLE_SUFFIXES
from peatwatch.files.text import decode, detect_encoding

MAX_BYTES = 250_000_000
MAX_FEATURES = 200_000
_FORMATS = (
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
_ZIP_NAME_ENCODINGS = ("utf-8", "cp866", "cp850", "cp1251", "cp852", "cp775")
_ZIP_UTF8_FLAG = 0x800
_MAX_NESTING = 3
_MAX_MEMBERS = 10_000
_VECTOR_SUFFIXES = tuple(
    s for s in _ARCHIVES + _DATASETS + _SECOND_CHOICES if s not in TABLE_SUFFIXES
)
_UNPACKED = {".gpkg-wal", *_VECTOR_SUFFIXES, *(s for suffixes in _SETS.values() for s in suffixes)}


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
    most_features: int = MAX_FEATURES

    def projection(self) -> str | None:
        """Return the text of the .prj file beside the dataset, if it has one."""
        text, _ = decode(self.companions.get(".prj", b""), f"The .prj file of {self.where}")
        return text.strip() or None

    def damaged(self, cause: object) -> InputError:
        """Return the error for a dataset that cannot be read in full."""
        return InputError(
            f"{self.where} is damaged or cut short ({cause}). Copy or export it again."
        )

    def unknown_format(self) -> InputError:
        """Return the error for a dataset in no format that is read."""
        return InputError(
            f"{self.where} is not in a format that Peatwatch reads. Save it as {_FORMATS}."
        )


@dataclass(frozen=True)
class FoundDatasets:
    """The datasets at a path, every file that was read, and an archive's data that was not."""

    datasets: list[Dataset]
    files: tuple[Path, ...]
    unread: tuple[str, ...] = ()


def check_count(where: str, count: int, most: int) -> None:
    """Refuse a layer of more than ``most`` features."""
    if count > most:
        raise InputError(
            f"{where} has {count:,} features, and the limit is {most:,}. Split the file."
        )


def is_table(path: Path) -> bool:
    """Tell whether a file has a table's suffix, and is not MapInfo, JSON or XML under it."""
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
    """Tell whether a command that takes tables and vector files should read this as the latter."""
    suffix = path.suffix.lower()
    return suffix in _VECTOR_SUFFIXES or (suffix in TABLE_SUFFIXES and not is_table(path))


def find_datasets(path: Path, most_bytes: int) -> FoundDatasets:
    """Read the datasets in a file, an archive or a geodatabase folder."""
    folder = next((p for p in (path, path.parent) if _is_geodatabase(p) and path.exists()), None)
    files = _files_of(path) if folder is None else _tables_of(folder)
    _check_size(path, sum(file.stat().st_size for file in files), most_bytes)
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
        return _found_in_archive(path, content, most_bytes)
    companions = {f.suffix.lower(): data for f, data in zip(files[1:], others, strict=True)}
    return FoundDatasets([Dataset(path.stem, shown_path(path), content, companions)], files)


def _is_geodatabase(folder: Path) -> bool:
    return folder.is_dir() and (folder / "a00000001.gdbtable").is_file()


def _tables_of(folder: Path) -> tuple[Path, ...]:
    return tuple(f for f in sorted(folder.iterdir()) if _GEODATABASE_FILE.fullmatch(f.name.lower()))


def _files_of(path: Path) -> tuple[Path, ...]:
    """Return the main file, then its companions."""
    if not path.is_file():
        cause = "is a folder" if path.is_dir() else "does not exist"
        raise InputError(f"{path} {cause}. Give a file on this computer: {_FORMATS}.")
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


def _check_size(path: Path, size: int, most_bytes: int) -> None:
    if size > most_bytes:
        raise InputError(
            f"{path} holds {size / 1e6:,.0f} MB, and the limit is {most_bytes / 1e6:,.0f} MB. "
            "Export only the features that you need, or split the file."
        )


def _found_in_archive(path: Path, content: bytes, most_bytes: int) -> FoundDatasets:
    try:
        members = dict(_Unpacker(path, most_bytes).members(content, PurePosixPath()))
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError, ValueError) as error:
        raise InputError(
            f"Cannot unpack {path} ({error}). Copy it again, or unpack it and give the file inside."
        ) from error
    offered = dict(sorted(_datasets_among(members, path), key=lambda pair: pair[0]))
    chosen = [name for name in offered if name.suffix.lower() in _DATASETS] or list(offered)
    if not chosen:
        raise InputError(f"{path} holds no vector data. Give a {_FORMATS}.")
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
    """Tell whether a file is metadata that travels in an archive beside the data."""
    plain = content.replace(b"\0", b"")
    marks = (b'"coordinates"', b'"rings"', b'"curveRings"', b'"arcs"', b'"geometryType"')
    return name.suffix.lower() == ".json" and not any(mark in plain for mark in marks)


@dataclass
class _Unpacker:
    """A reader of an archive and those inside it, within one size limit."""

    path: Path
    most_bytes: int
    size: int = 0
    count: int = 0

    def members(
        self, content: bytes, prefix: PurePosixPath, depth: int = 1
    ) -> Iterator[tuple[PurePosixPath, bytes]]:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            wanted = [(prefix / name, entry) for name, entry in _named(archive.infolist())]
            wanted = [(name, entry) for name, entry in wanted if _is_wanted(name, entry)]
            self.size += sum(entry.file_size for _, entry in wanted)
            self.count += len(wanted)
            _check_size(self.path, self.size, self.most_bytes)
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


def is_litter(name: PurePosixPath) -> bool:
    """Tell whether a member of an archive is one of those that a Mac adds beside each file."""
    return "__MACOSX" in name.parts or name.name.startswith("._")


def _is_wanted(name: PurePosixPath, entry: zipfile.ZipInfo) -> bool:
    is_data = name.suffix.lower() in _UNPACKED or _GEODATABASE_FILE.fullmatch(name.name.lower())
    return bool(is_data) and not (entry.is_dir() or is_litter(name))


def _named(entries: list[zipfile.ZipInfo]) -> list[tuple[str, zipfile.ZipInfo]]:
    """Pair each entry with its name, which Windows stores in a DOS code page without saying so.

    One guess serves all names, so that the files of a shapefile still share their stem.
    """
    raw: dict[zipfile.ZipInfo, bytes] = {}
    for entry in entries:
        if not (entry.flag_bits & _ZIP_UTF8_FLAG or entry.filename.isascii()):
            with suppress(UnicodeEncodeError):
                raw[entry] = entry.filename.encode("cp437")
    encoding = (raw and detect_encoding(b"\n".join(raw.values()), _ZIP_NAME_ENCODINGS)) or "cp437"
    names = {entry: name.decode(encoding, "replace") for entry, name in raw.items()}
    return [(names.get(entry, entry.filename).replace("\\", "/"), entry) for entry in entries]
