"""The files that a result rests on, named so that a reader can tell whether they are the same."""

import datetime as dt
from collections.abc import Iterable, Sequence
from pathlib import Path

from peatwatch.errors import InputError
from peatwatch.files.storing import file_checksum
from peatwatch.runs import layout
from peatwatch.runs.reader import read_manifest
from peatwatch.runs.records.accounts import FileRecord


def describe(role: str, path: Path) -> FileRecord:
    """A run is named by its manifest, which holds the checksums of all its other files."""
    if path.is_dir():
        created = read_manifest(path)["created"]
        name, checksum = f"{path.resolve().name}/{layout.MANIFEST}", path / layout.MANIFEST
        return {"role": role, "name": name, "sha256": file_checksum(checksum), "date": created[:10]}
    changed = dt.date.fromtimestamp(path.stat().st_mtime).isoformat()
    return {"role": role, "name": path.name, "sha256": file_checksum(path), "date": changed}


def check_target(target: Path, suffixes: Sequence[str], inputs: Iterable[Path | None]) -> None:
    """Refuse a name of the wrong kind, and one that would replace an input or a run's own file."""
    if target.suffix.lower() not in suffixes:
        raise InputError(f"--out {target} must end in {' or '.join(suffixes)}. Give such a name.")
    protect_inputs([target], filter(None, inputs))


def protect_inputs(targets: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Refuse to write over an input, or over a file that belongs to a run."""
    sources = [source for source in inputs if source.exists()]
    for target in (target for target in targets if target.exists()):
        for source in filter(target.samefile, sources):
            raise InputError(
                f"{target} is also an input, so --out would replace the input {source.name}. "
                "Give another name."
            )
        if _belongs_to_run(target.resolve()):
            raise InputError(
                f"--out {target} belongs to a run, and would be lost. Give another name."
            )


def _belongs_to_run(path: Path) -> bool:
    for folder in (folder for folder in path.parents if (folder / layout.MANIFEST).is_file()):
        try:
            outputs = read_manifest(folder)["outputs"]
        except InputError:  # Other programs write files of that name too.
            continue
        own = {name.casefold() for name in (*outputs, layout.MANIFEST)}
        if path.relative_to(folder).as_posix().casefold() in own:
            return True
    return False
