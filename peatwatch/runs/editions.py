"""Earlier results of a run, each kept whole as ``editions/N/``.

An edition is a run folder without composites, which it shares with its run. Its maps are hard
links where the file system has them, so no published map may ever be written in place.
"""

import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from peatwatch.files.storing import replacing
from peatwatch.runs.layout import (
    MANIFEST,
    edition_folder,
    edition_numbers,
    is_inside,
    is_map,
)
from peatwatch.runs.reader import manifest_if_whole
from peatwatch.runs.records.manifest import Manifest

_USERS_FILES = ("labels/*.csv", "samples/*.json")


def current_number(run: Path) -> int:
    """Return the number of the run's own result. That of a deleted edition is not used again."""
    manifest = manifest_if_whole(run)
    stated = manifest["edition"]["number"] if manifest else 1
    return max(stated, max(edition_numbers(run), default=0) + 1)


def _manifests(run: Path) -> Iterator[tuple[Path, Manifest]]:
    """Yield the run's own manifest, then those of its editions from the latest back."""
    for folder in (run, *(edition_folder(run, n) for n in reversed(edition_numbers(run)))):
        if manifest := manifest_if_whole(folder):
            yield folder, manifest


def composites_in_use(run: Path) -> set[str]:
    """Return the composites that the run's result or any of its editions rests on."""
    return {kept["file"] for _, manifest in _manifests(run) for kept in manifest["composites"]}


def published_maps(run: Path, outputs: Mapping[str, str]) -> Iterator[tuple[str, Path]]:
    """Yield each map among ``outputs`` that was published before, and its latest path."""
    wanted = {(name, checksum) for name, checksum in outputs.items() if is_map(name)}
    for folder, manifest in _manifests(run):
        found = wanted & manifest["outputs"].items()
        wanted -= found
        yield from ((name, folder / name) for name, _ in found)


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
