"""Lock a run folder, and publish a result into it as one step.

A result is written to a staging folder, the one that it replaces is copied to a draft of an
edition, and the staged manifest is written last. From then on publishing only renames files, so a
full disk cannot cut it short, and the next command finishes it if it was killed.
"""

import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from filelock import FileLock, Timeout

from peatwatch.errors import InputError, OutputError
from peatwatch.files.records import load_json
from peatwatch.files.storing import cannot_write, file_checksum, write_json
from peatwatch.runs import editions
from peatwatch.runs.layout import (
    EDITIONS,
    GENERATOR,
    MANIFEST,
    PRIVATE,
    STAGING,
    USERS_FOLDERS,
    is_half_published,
    is_inside,
    is_map,
    run_of_edition,
)
from peatwatch.runs.migrate import refuse_newer
from peatwatch.runs.records.manifest import Manifest

_NEVER_REMOVED = (*USERS_FOLDERS, EDITIONS, PRIVATE)
_SYSTEM_FILES = {".ds_store", "desktop.ini", "thumbs.db"}


@dataclass(frozen=True)
class LockedFolder:
    """A run folder that this process alone may write to."""

    path: Path

    @cached_property
    def staging(self) -> Path:
        """Where the next result is written."""
        return self.path / STAGING

    @property
    def work(self) -> Path:
        """Where scratch files go."""
        return self.path / PRIVATE / "work"

    @property
    def _drafts(self) -> Path:
        return self.path / PRIVATE / EDITIONS

    @property
    def _replaced_manifest(self) -> Path:
        return self.path / PRIVATE / "replaced.json"

    def outputs(self, kept: Mapping[str, str]) -> dict[str, str]:
        """Return the checksums of what is staged, and of the earlier outputs that are ``kept``."""
        staged = {name: file_checksum(self.staging / name) for name in self._staged()}
        return dict(sorted({**kept, **staged}.items()))

    def publish(self, manifest: Manifest, kept: Mapping[str, str] | None = None) -> None:
        """Make what is staged the run's result. ``kept`` lists earlier outputs that stay.

        The earlier result becomes an edition, unless the manifest goes on under its number.
        """
        outputs, earlier = self.outputs(kept or {}), _outputs(self.path / MANIFEST)
        self._spare_maps(outputs)
        self._check_replaceable(self._staged())
        number = editions.current_number(self.path)
        if manifest["edition"]["number"] > number:
            (self.path / EDITIONS).mkdir(exist_ok=True)
            editions.copy_result(
                self.path, earlier or outputs, self.staging, self._drafts / str(number)
            )
        write_json(self.staging / MANIFEST, {**manifest, "outputs": outputs})
        self._finish_publishing()

    def _staged(self) -> list[str]:
        names: list[str] = []
        for folder, _, files in os.walk(self.staging):
            within = Path(folder).relative_to(self.staging).parts
            names += ("/".join((*within, file)) for file in files)
        return sorted(name for name in names if name != MANIFEST)

    def _spare_maps(self, outputs: Mapping[str, str]) -> None:
        """Leave an unchanged map in place, as a GIS may have it open, unless it is a hard link."""
        for name in filter(is_map, _outputs(self.path / MANIFEST).keys() & outputs.keys()):
            staged, current = self.staging / name, self.path / name
            if not (is_inside(name) and current.is_file()):
                continue
            if current.stat().st_nlink > 1:
                if not staged.is_file():
                    editions.copy_file(current, staged)
            elif staged.is_file() and file_checksum(current) == outputs[name]:
                staged.unlink()

    def _check_replaceable(self, names: Iterable[str]) -> None:
        earlier = {name.lower() for name in _outputs(self.path / MANIFEST)}
        for name in names:
            target = self.path / name
            if not target.exists():
                continue
            if earlier and name.lower() not in earlier:
                raise InputError(f"{target} was not written by Peatwatch. Move it, and run again.")
            try:
                target.open("r+b").close()
            except PermissionError as error:
                raise OutputError(
                    f"{target} is open in another program, or read-only. Close it and run again; "
                    "no scene will be read twice."
                ) from error

    def _finish_publishing(self) -> None:
        """Move the staged result into place. Every step can be made twice."""
        if not (self.staging / MANIFEST).is_file():
            return
        if (self.path / MANIFEST).is_file():
            (self.path / MANIFEST).replace(self._replaced_manifest)
        for draft in list(self._drafts.glob("*")):
            (self.path / EDITIONS).mkdir(exist_ok=True)
            draft.replace(self.path / EDITIONS / draft.name)
        for name in _outputs(self._replaced_manifest).keys() - _outputs(self.staging / MANIFEST):
            self._remove(name)
        self._replaced_manifest.unlink(missing_ok=True)
        names = self._staged()
        for folder in {name.rpartition("/")[0] for name in names}:
            (self.path / folder).mkdir(parents=True, exist_ok=True)
        for name in [*names, MANIFEST]:
            (self.staging / name).replace(self.path / name)

    def _remove(self, name: str) -> None:
        root, path = self.path.resolve(), (self.path / name).resolve()
        if root in path.parents and path.relative_to(root).parts[0] not in _NEVER_REMOVED:
            path.unlink(missing_ok=True)
            for parent in path.parents[: path.parents.index(root)]:
                if parent.is_dir() and not any(parent.iterdir()):
                    parent.rmdir()

    def _tidy(self) -> None:
        shutil.rmtree(self.work, ignore_errors=True)
        if not (self.staging / MANIFEST).is_file():
            shutil.rmtree(self._drafts, ignore_errors=True)
            shutil.rmtree(self.staging, ignore_errors=True)


def finish_publishing(path: Path) -> None:
    """Finish what a killed command left half done, if anything."""
    if is_half_published(path):
        with lock_run(path):
            pass


@contextmanager
def lock_run(path: Path) -> Iterator[LockedFolder]:
    """Lock a new, empty or run folder for writing. The system frees the lock after a kill."""
    check_out_folder(path)
    folder, is_new = LockedFolder(path), not path.exists()
    try:
        (path / PRIVATE).mkdir(parents=True, exist_ok=True)
        lock = FileLock(path / PRIVATE / "lock", timeout=0)
        lock.acquire()
    except Timeout:
        raise InputError(
            f"Another Peatwatch command is writing to {path}. Wait for it, or use another --out."
        ) from None
    except OSError as error:
        raise cannot_write(path, error) from error
    try:
        folder._finish_publishing()
        folder._tidy()
        folder.staging.mkdir()
        folder.work.mkdir()
        yield folder
    except OSError as error:
        raise cannot_write(path, error) from error
    finally:
        folder._tidy()
        lock.release()
        if os.listdir(path) == [PRIVATE] and not folder.staging.exists():  # noqa: PTH208
            shutil.rmtree(path if is_new else path / PRIVATE, ignore_errors=True)


def check_out_folder(path: Path) -> None:
    """Refuse an edition, a file, and a folder that holds anything but a run."""
    if run := run_of_edition(path):
        raise InputError(
            f"{path} is an edition, which is never changed. Give its run, {run}, or work on a copy."
        )
    if not path.exists():
        return
    if not path.is_dir():
        raise InputError(f"--out {path} is a file. Give a new folder.")
    if _entry(path / MANIFEST, "generator") == GENERATOR:
        refuse_newer(_entry(path / MANIFEST, "format_version"), path / MANIFEST)
    elif not (path / PRIVATE).is_dir() and any(
        entry.name.lower() not in _SYSTEM_FILES for entry in path.iterdir()
    ):
        raise InputError(
            f"{path} holds files and is not a Peatwatch run, so nothing was written. Give a new "
            "or empty folder as --out."
        )


def _entry(manifest: Path, key: str) -> object:
    """Return one key of a manifest that may be missing or damaged."""
    try:
        return load_json(manifest.read_bytes(), manifest)[key]
    except (OSError, ValueError, LookupError, TypeError, InputError):
        return None


def _outputs(manifest: Path) -> dict[str, str]:
    outputs = _entry(manifest, "outputs")
    return outputs if isinstance(outputs, dict) else {}
