"""Earlier results of a run, each kept whole as ``editions/N/``.

An edition is a run folder without composites, which it shares with its run. Its maps are hard
links where the file system has them, so no published map may ever be written in place.
"""

import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path, PureWindowsPath

from peatwatch.errors import InputError
from peatwatch.files.storing import replacing
from peatwatch.runs.layout import EDITIONS, MANIFEST, PRIVATE, read_record
from peatwatch.runs.records.manifest import Manifest

_USERS_FILES = ("labels/*.csv", "samples/*.json")


def edition_folder(run: Path, number: int) -> Path:
    return run / EDITIONS / str(number)


def edition_numbers(run: Path) -> list[int]:
    names = (path.name for path in (run / EDITIONS).glob("*") if path.is_dir())
    return sorted(int(name) for name in names if _is_number(name))


def _is_number(name: str) -> bool:
    return name.isdecimal() and str(int(name)) == name


def current_number(run: Path) -> int:
    """The number of the result in the run itself. That of a deleted edition is not used again."""
    manifest = manifest_if_whole(run)
    stated = manifest["edition"]["number"] if manifest and "edition" in manifest else 1
    return max(stated, max(edition_numbers(run), default=0) + 1)


def run_of(folder: Path) -> Path | None:
    """The run that a folder is an edition of. One that was copied out is a run of its own."""
    whole = folder.resolve()
    run = whole.parent.parent
    is_in_place = whole.parent.name == EDITIONS and _is_number(whole.name)
    return run if is_in_place and any((run / n).exists() for n in (MANIFEST, PRIVATE)) else None


def manifest_if_whole(folder: Path) -> Manifest | None:
    try:
        return read_record(folder, MANIFEST, Manifest)
    except InputError:
        return None


def _manifests(run: Path) -> Iterator[tuple[Path, Manifest]]:
    """The run's own, then those of its editions from the latest back."""
    for folder in (run, *(edition_folder(run, n) for n in reversed(edition_numbers(run)))):
        if manifest := manifest_if_whole(folder):
            yield folder, manifest


def composites_in_use(run: Path) -> set[str]:
    """The composites that the run's result or any of its editions rests on."""
    return {kept["file"] for _, manifest in _manifests(run) for kept in manifest["composites"]}


def published_maps(run: Path, outputs: Mapping[str, str]) -> Iterator[tuple[str, Path]]:
    """Each map among ``outputs`` that was published before, and the latest place that has it."""
    wanted = {(name, checksum) for name, checksum in outputs.items() if is_map(name)}
    for folder, manifest in _manifests(run):
        found = wanted & manifest["outputs"].items()
        wanted -= found
        yield from ((name, folder / name) for name, _ in found)


def is_map(name: str) -> bool:
    return name.endswith(".tif")


def is_inside(name: str) -> bool:
    """Whether a name from a manifest stays within its folder, on any system.

    >>> [is_inside(name) for name in ("maps/a.tif", "../a", "/a", "C:a", "maps\\\\..\\\\..")]
    [True, False, False, False, False]
    """
    path = PureWindowsPath(name)
    return not path.anchor and ".." not in path.parts


def copy_result(run: Path, names: Iterable[str], target: Path) -> None:
    """Copy a result's files as they are, with the labels and sample designs of that day."""
    own = (path.relative_to(run).as_posix() for each in _USERS_FILES for path in run.glob(each))
    for name in dict.fromkeys([MANIFEST, *filter(is_inside, names), *own]):
        if (run / name).is_file() and not (is_map(name) and link(run / name, target / name)):
            with (run / name).open("rb") as source, replacing(target / name) as copy:
                shutil.copyfileobj(source, copy)


def link(source: Path, target: Path) -> bool:
    """Give a file a second name. FAT, exFAT and some network drives cannot."""
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        os.link(source, target)
    except (OSError, NotImplementedError):
        return False
    return True
