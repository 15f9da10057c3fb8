"""Keep the names of the user's folders out of a run, which is handed to outsiders.

A local path is stored as the way to it from the run, with a short hash in place of each folder
outside the run: ``{run}/../#5d41402abc/items.json``. Whoever has those folders finds them again by
their hashes, also after the whole project has moved.
"""

import copy
import hashlib
import os
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import Any, cast
from urllib.parse import urlsplit
from urllib.request import url2pathname

from peatwatch.domain.assumptions import used_attributes
from peatwatch.files.frames import is_saved_frame
from peatwatch.messages import StoredNotice
from peatwatch.runs.layout import BOUNDARIES, CLASSES, CONTROLS, HOTSPOTS
from peatwatch.runs.records.manifest import Manifest

RUN, _ROOT = "{run}", "{root}"
IN_ARCHIVE = re.compile(r"(/vsi(?:zip|tar)/\{)(.*)(\}/.*)")
FILE_SETTINGS = ("sites", "model", "controls", "hotspots", "layer_file", "classes", "maps")
FOLDER_SETTINGS = ("out", "scenes", "reuse")
_COPIES = {"sites": BOUNDARIES, "controls": CONTROLS, "hotspots": HOTSPOTS, "classes": CLASSES}
_HASHED = re.compile(r"#[0-9a-f]{10}")
_URL = re.compile(r"[a-zA-Z][a-zA-Z0-9]+://")


def hashed_name(name: str) -> str:
    """Return what stands for a folder's name, in any letter case.

    >>> hashed_name("Field work") == hashed_name(hashed_name("FIELD WORK"))
    True
    """
    if _HASHED.fullmatch(name):
        return name
    return "#" + hashlib.sha256(os.fsencode(name.casefold())).hexdigest()[:10]


def is_local_catalog(catalog: str) -> bool:
    """Return whether a catalogue is a path, and neither a URL nor a provider's name.

    >>> [is_local_catalog(each) for each in ("cdse", "https://a.org/stac", "in/stac", "a.json")]
    [False, False, True, True]
    """
    return _is_local(catalog) and (bool(re.search(r"[./\\]", catalog)) or Path(catalog).exists())


def _is_local(address: str) -> bool:
    return address.startswith("file:") or not _URL.match(address)


class LocalPaths:
    """Turns the local paths of the run in ``home`` into their stored form, and back."""

    def __init__(self, home: Path) -> None:
        self.home = home.resolve()
        self._entries: dict[Path, dict[str, str]] = {}

    def stored(self, address: str, is_folder: bool = False) -> str:
        """Return the stored form of a path. A URL, or a path already stored, stays as it is."""
        if packed := IN_ARCHIVE.fullmatch(address):
            return packed[1] + self.stored(packed[2]) + packed[3]
        if address.startswith(RUN) or not _is_local(address):
            return address
        path = Path(url2pathname(urlsplit(address).path) if address[:5] == "file:" else address)
        if is_saved_frame(path):
            return f"{RUN}/{_COPIES[path.stem]}"
        if PureWindowsPath(address).drive:  # also where a run from Windows is opened elsewhere
            path = Path(address.replace("\\", "/"))
        # A link keeps its own name, by which its band is known.
        path = path.resolve() if is_folder else path.parent.resolve() / path.name
        if path.is_relative_to(self.home):
            return "/".join([RUN, *path.relative_to(self.home).parts])
        try:
            parts = Path(os.path.relpath(path, self.home)).parts
        except ValueError:  # on another drive, where the user must point it out again
            parts = path.parts
        folders, file = (parts, ()) if is_folder else (parts[:-1], parts[-1:])
        return "/".join([RUN, *(n if n == ".." else hashed_name(n) for n in folders), *file])

    def found(self, stored: str) -> str:
        """Return the path that a stored one stands for. A folder that is gone keeps its hash."""
        if packed := IN_ARCHIVE.fullmatch(stored):
            return packed[1] + self.found(packed[2]) + packed[3]
        if not stored.startswith(RUN):
            return stored
        path = self.home
        for name in stored.split("/")[1:]:
            path = path.parent if name == ".." else path / self._name_in(path, name)
        return str(path)

    def _name_in(self, folder: Path, name: str) -> str:
        if _HASHED.fullmatch(name) and folder not in self._entries:
            self._entries[folder] = {}
            with suppress(OSError):
                self._entries[folder] = {hashed_name(p.name): p.name for p in folder.iterdir()}
        return self._entries.get(folder, {}).get(name, name)

    def found_settings(self, manifest: Manifest) -> dict[str, Any]:
        """Return a manifest's settings with the paths that they stand for."""
        settings: dict[str, Any] = dict(manifest["settings"])
        for name in (*FILE_SETTINGS, *FOLDER_SETTINGS, "catalog"):
            if value := settings.get(name):
                settings[name] = _each(self.found, value)
        return settings


def _each(change: Callable[[str], str], paths: str | list[str] | dict[str, str]) -> object:
    if isinstance(paths, dict):
        return {key: change(path) for key, path in paths.items()}
    return list(map(change, paths)) if isinstance(paths, list) else change(paths)


def stored_anywhere(path: Path) -> str:
    """Return the stored form of a path from its drive, for a record that belongs to no run."""
    *folders, name = path.resolve().parts[1:]
    return "/".join([path.resolve().drive + _ROOT, *map(hashed_name, folders), name])


def found_anywhere(stored: str) -> Path:
    """Return the path that `stored_anywhere` stored. Any other path stays as it is."""
    drive, is_stored, rest = stored.partition(_ROOT)
    return Path(LocalPaths(Path(f"{drive}/")).found(RUN + rest) if is_stored else stored)


def without_private(manifest: Manifest, home: Path) -> Manifest:
    """Return a manifest without local paths, unused columns, and the address of a scheduler."""
    public, paths, folders = copy.deepcopy(manifest), LocalPaths(home), set[str]()

    def stored(address: str, is_folder: bool = False) -> str:
        if (hidden := paths.stored(address, is_folder)) != address:
            packed = IN_ARCHIVE.fullmatch(address)
            path = Path(packed[2] if packed else address)
            folder = path if is_folder else path.parent
            folders.update(str(each) for each in (folder, folder.resolve()) if each.name)
        return hidden

    settings = cast(dict[str, Any], public["settings"])
    for name in (*FILE_SETTINGS, *FOLDER_SETTINGS):
        if value := settings.get(name):
            settings[name] = _each(partial(stored, is_folder=name in FOLDER_SETTINGS), value)
    if (catalog := settings.get("catalog")) and is_local_catalog(catalog):
        settings["catalog"] = stored(catalog, Path(catalog).is_dir())
    settings["scheduler"] = None
    for site in public["sites"]:
        grouping = {k: v for k, v in site["attributes"].items() if k == settings.get("group_by")}
        site["attributes"] = used_attributes(site["attributes"]) | grouping
    for source in (scene["source"] for scene in public["scenes"] if "source" in scene):
        source["assets"] = {band: stored(href) for band, href in source["assets"].items()}
    _drop_folders(public, folders)
    return public


def _drop_folders(manifest: Manifest, folders: Iterable[str]) -> None:
    """Leave only the names of files in the texts, which may quote another program's error."""
    names = "|".join(map(re.escape, sorted(folders, key=len, reverse=True)))
    pattern = re.compile(rf"(?<![\w./\\])(?:{names or '(?!)'})[/\\]")

    def drop(record: Any, *keys: str) -> None:
        for key in keys:
            if isinstance(record.get(key), str):
                record[key] = pattern.sub("", record[key])

    notices: list[StoredNotice] = [*manifest["notices"]]
    for scene in manifest["scenes"]:
        notices += scene["notices"]
        drop(scene, "reason")
        drop(scene.get("source", {}), "fault")
    for notice in notices:
        drop(notice, "text")
        drop(notice["params"], *notice["params"])
