"""The settings that a run folder keeps from one command to the next."""

from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from peatwatch.domain.assumptions import Assumptions
from peatwatch.domain.settings import Settings, maps_by_year, parse_settings
from peatwatch.errors import InputError
from peatwatch.files.frames import is_saved_frame
from peatwatch.messages import Notice
from peatwatch.runs.layout import CLASSES, CONTROLS, HOTSPOTS
from peatwatch.runs.privacy import LocalPaths, hashed_name, is_local_catalog
from peatwatch.runs.reader import StoredRun

# These belong to one command, to its computer, or to the person who pays for it.
NOT_REPEATED = {"reuse", "scheduler", "workers", "requester_pays", "drop_years"}
SOURCES = {"catalog", "scenes"}
# Years are added to the folder's own, and its model stays, in `continued`. Maps go year by year.
_NOT_KEPT = {*NOT_REPEATED, "sites", "out", "years", "model", "maps"}
_OF_BOUNDARY_FILE = {"name_column", "layer", "crs", "encoding"}
_WITHOUT_EFFECT = {*SOURCES, *_OF_BOUNDARY_FILE, "layer_file", "timeout", "retries", "max_area_ha"}
_WITHOUT_EFFECT |= {"group_by", "classes"}  # legends are compared, and not their files
_FILES = ("factors", "controls", "hotspots", "classes")
_KEPT = [n for n in (*Settings.model_fields, *Assumptions.model_fields) if n not in _NOT_KEPT]


def is_cleared(value: object) -> bool:
    """Return whether a value is the word ``none``, which returns a setting to its default."""
    words = value if isinstance(value, list | tuple) else [value]
    return value is not None and [str(word).strip().lower() for word in words] == ["none"]


def kept_settings(earlier: StoredRun, stated: Mapping[str, Any]) -> dict[str, Any]:
    """Return the folder's settings that are not stated now. Its own copies stand for its files."""
    recorded = LocalPaths(earlier.home).found_settings(earlier.manifest)
    left = set(stated) | (SOURCES if SOURCES & stated.keys() else set())
    if is_saved_frame(Path(stated.get("sites", ""))):  # every frame has the same name
        left |= _OF_BOUNDARY_FILE - {"name_column"}
    elif Path(recorded.get("sites") or "").name != Path(stated.get("sites", "")).name:
        left |= _OF_BOUNDARY_FILE
    if "model" in stated:
        left.add("layer_file")
    if is_cleared(stated.get("baseline_year")):
        left.add("controls")
    kept = {n: recorded[n] for n in _KEPT if n not in left and recorded.get(n) is not None}
    if "years" not in stated:
        dropped = parse_settings(drop_years=stated.get("drop_years")).drop_years
        kept["years"] = [year for year in recorded.get("years", ()) if year not in dropped]
    copies = {"factors": recorded["factors"], "controls": CONTROLS, "hotspots": HOTSPOTS}
    copies["classes"] = CLASSES
    kept |= {name: earlier.path(copies[name]) for name in _FILES if name in kept}
    kept["layer_file"] = [path for path in kept.get("layer_file", ()) if Path(path).is_file()]
    for name in SOURCES & kept.keys():
        if (name == "scenes" or is_local_catalog(kept[name])) and not Path(kept[name]).exists():
            raise InputError(
                f"The scenes of {earlier.folder} came from local files that are no longer where "
                f"they were. Give --{name} their place now, or name another source."
            )
    return kept


def merged_maps(
    earlier: StoredRun | None, stated: Mapping[str, Any]
) -> tuple[dict[int, Any], set[int]]:
    """Return the file of each year that has a map, and the years whose map is the folder's.

    ``none`` returns a year to the model. A project file may go on naming a file that has gone.
    """
    if is_cleared(stated.get("maps")):
        return {}, set()
    recorded = LocalPaths(earlier.home).found_settings(earlier.manifest) if earlier else {}
    dropped = parse_settings(drop_years=stated.get("drop_years")).drop_years
    kept = {y: f for y, f in maps_by_year(recorded.get("maps", {})).items() if y not in dropped}
    given = {
        year: file
        for year, file in maps_by_year(stated.get("maps", {})).items()
        if year not in kept or Path(file).exists() or not _is_same_place(file, kept[year])
    }
    maps = {year: file for year, file in (kept | given).items() if not is_cleared(file)}
    return maps, kept.keys() - given.keys()


def _is_same_place(given: Path | str, recorded: str) -> bool:
    """Compare two paths, of which the recorded one has a hash for each folder that has gone."""
    first, second = ([*map(hashed_name, Path(each).resolve().parts)] for each in (given, recorded))
    return first == second


def changed_settings(
    earlier: StoredRun, now: Mapping[str, Any], stated: Collection[str]
) -> Iterator[Notice]:
    """Name each stated setting that differs from the folder's. ``now`` has them in JSON's types."""
    recorded: Mapping[str, Any] = earlier.settings
    for name in _KEPT:
        if name in stated and name in recorded and name not in _WITHOUT_EFFECT:
            before, after = recorded[name], now[name]
            # A file's content is compared when the edition is made.
            if bool(before) != bool(after) if name in _FILES else before != after:
                shown = {"before": _shown(name, before), "after": _shown(name, after)}
                yield Notice("figure.setting_changed", {"name": name, **shown})


def _shown(name: str, value: Any) -> str:
    return "none" if value is None else Path(value).name if name in _FILES else str(value)
