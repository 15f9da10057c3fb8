"""Earlier results of a run, each kept whole as ``editions/N/``.

An edition is a run folder without composites, which it shares with its run. Editions share equal
maps as hard links, but never with the current result, whose maps a GIS may write to.
"""

import os
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path

from peatwatch.files.storing import file_checksum, replacing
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


def copy_result(run: Path, outputs: Mapping[str, str], staging: Path, target: Path) -> None:
    """Copy a result's files, with the labels and sample designs of that day.

    A map comes from an edition or from ``staging`` if either has it as it was published, since a
    GIS may have added pyramids to the current one.
    """
    own = (path.relative_to(run).as_posix() for each in _USERS_FILES for path in run.glob(each))
    earlier = [edition_folder(run, number) for number in edition_numbers(run)[-1:]]
    for name in dict.fromkeys([MANIFEST, *filter(is_inside, outputs), *own]):
        spares = (folder / name for folder in (*earlier, staging)) if is_map(name) else ()
        sound = (p for p in spares if p.is_file() and file_checksum(p) == outputs[name])
        source = next(sound, run / name)
        is_of_edition = source not in (run / name, staging / name)
        if source.is_file() and not (is_of_edition and link(source, target / name)):
            copy_file(source, target / name)


def copy_file(source: Path, target: Path) -> None:
    """Copy a file, so that it appears whole or not at all."""
    with source.open("rb") as original, replacing(target) as copy:
        shutil.copyfileobj(original, copy)


def link(source: Path, target: Path) -> bool:
    """Give a file a second name. FAT, exFAT and some network drives cannot."""
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        os.link(source, target)
    except (OSError, NotImplementedError):
        return False
    return True
