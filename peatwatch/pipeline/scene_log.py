"""What became of each scene: the manifest's list, and the warnings that a user must see."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from typing import cast

from peatwatch.imagery.catalogues.selection import Selection, Verdict
from peatwatch.imagery.observations import instrument
from peatwatch.imagery.scene import Scene
from peatwatch.messages import Notice, some_of
from peatwatch.pipeline.tile_jobs import MappedTile
from peatwatch.runs.records.manifest import FitRecord, SceneRecord, SceneRow, SourceRecord

# Reasons that are part of any run, and so are listed without a warning.
_ROUTINE = {
    f"scenes.{name}"
    for name in (
        "cloudy", "low_sun", "twin", "other_sensor", "elsewhere", "out_of_season", "tier_2",
        "winter_sun", "no_summer",
    )
}  # fmt: skip


def scene_row(verdict: Verdict) -> SceneRow:
    """Return what is known of a product before any pixel is read."""
    found = verdict.found
    scene = found if isinstance(found, Scene) else None
    notices = [verdict.reason, *verdict.notes] if verdict.reason else verdict.notes
    return {
        "id": found.id,
        "year": verdict.year,
        "season": verdict.season,
        "time": found.time.isoformat(timespec="seconds") if found.time else None,
        "platform": scene.platform if scene else None,
        "sensor": scene.sensor if scene else None,
        "cloud_percent": scene.cloud_percent if scene else None,
        "status": "left_out" if verdict.reason else "used",
        "reason": verdict.reason.text() if verdict.reason else None,
        "notices": [notice.to_dict() for notice in notices],
    }


def scene_records(selection: Selection, mapped: Sequence[MappedTile]) -> list[SceneRecord]:
    """Return each scene's record: what reading it showed, and how to read it again."""
    clear: Counter[tuple] = Counter()
    lost: dict[tuple, str] = {}
    unread: set[tuple] = set()
    for tile in mapped:
        for season, tally in tile.tallies.items():
            clear.update({(tile.tile.year, season, i): n for i, n in tally.clear_pixels.items()})
            lost |= {(tile.tile.year, season, name): why for name, why in tally.lost.items()}
            unread |= {(tile.tile.year, season, name) for name in tally.unread}
    records = []
    for verdict in selection.verdicts:
        key = verdict.year, verdict.season, verdict.found.id
        record: SceneRecord = {**scene_row(verdict), "clear_pixels": None}
        if not verdict.reason:
            record["clear_pixels"] = clear[key]
            record["source"] = cast(SourceRecord, verdict.scene.to_dict())
            if key in lost or not clear[key]:
                _note_outcome(record, lost.get(key), key in unread)
        records.append(record)
    return records


def _note_outcome(record: SceneRecord, cause: str | None, is_unread: bool) -> None:
    if cause:
        status, why = "unreadable", Notice("scenes.unreadable", {"cause": cause})
    elif is_unread:
        status, why = "not_needed", Notice("series.not_needed")
    else:
        key = "scenes.no_snow" if record["season"] == "snow" else "scenes.no_clear_pixels"
        status, why = "no_clear_pixels", Notice(key)
    record["status"], record["reason"] = status, why.text()
    record["notices"].insert(0, why.to_dict())


def with_earlier(
    records: Sequence[SceneRecord], earlier: Sequence[SceneRecord]
) -> list[SceneRecord]:
    """Add the records of a cached year. Of two records, the one that gave pixels counts."""
    merged: dict[tuple[int | None, str | None, str], SceneRecord] = {}
    for record in sorted([*earlier, *records], key=lambda each: not each["clear_pixels"]):
        merged.setdefault((record["year"], record["season"], record["id"]), record)
    return sorted(merged.values(), key=lambda each: (str(each["time"]), each["id"]))


def any_simulated(scenes: Iterable[SceneRecord]) -> bool:
    """Return whether any scene that was read is simulated."""
    return any(scene["source"]["is_simulated"] for scene in scenes if "source" in scene)


def scene_notices(records: Sequence[SceneRecord]) -> Iterator[Notice]:
    """Yield one warning for each kind of trouble. An unreadable scene always gets its own."""
    groups: dict[tuple, dict[str, None]] = defaultdict(dict)
    for record in records:
        for stored in record["notices"]:
            key, params = stored["key"], tuple(stored["params"].items())
            if key == "scenes.unreadable":
                yield Notice("monitor.unreadable", {"scenes": record["id"], **dict(params)})
            elif key not in _ROUTINE and record["status"] not in ("no_clear_pixels", "not_needed"):
                groups[key, params][record["id"]] = None
    for (key, params), names in groups.items():
        named = {"count": len(names), "scenes": some_of(names, 3), **dict(params)}
        yield Notice(key.replace("scenes.", "monitor."), named)


def season_notices(selection: Selection, today: date) -> Iterator[Notice]:
    """Warn of a summer window that has not ended."""
    for (year, season), windows in sorted(selection.windows.items()):
        last = max(window.last for window in windows)
        if season == "summer" and min(window.first for window in windows) <= today <= last:
            yield Notice("monitor.season_not_over", {"year": str(year), "last": str(last)})


def spring_notices(mapped: Sequence[MappedTile]) -> Iterator[Notice]:
    """Warn of the sites of each year that have no spring composite."""
    has_spring: dict[int, dict[str, bool]] = defaultdict(dict)
    for tile in mapped:
        is_seen = bool("spring" in tile.tallies and tile.tallies["spring"].clear_pixels)
        sites = has_spring[tile.tile.year]
        sites |= {site: is_seen or sites.get(site, False) for site in tile.tile.sites}
    for year, sites in sorted(has_spring.items()):
        if lacking := [site for site, is_seen in sites.items() if not is_seen]:
            yield Notice("monitor.no_spring", {"year": str(year), "sites": some_of(lacking)})


def fit_notices(fits: Sequence[FitRecord], mapped: Sequence[MappedTile]) -> Iterator[Notice]:
    """Warn where Landsat shares a composite with Sentinel-2 without a fit between the two."""
    seen: dict[int, set[str]] = defaultdict(set)
    for tile in mapped:
        clear = tile.tallies["summer"].clear_pixels
        seen[tile.tile.year] |= {instrument(s) for s in tile.tile.scenes["summer"] if s.id in clear}
    for year, instruments in sorted(seen.items()):
        fitted = {fit["instrument"] for fit in fits if fit["year"] == year and fit["lines"]}
        if "MSI" in instruments and instruments - fitted - {"MSI"}:
            yield Notice("monitor.not_fitted", {"year": str(year)})


def why_no_scenes(selection: Selection) -> str:
    """Return, for an error message, what was found instead of a usable scene."""
    summers = sorted(w for (_, s), ws in selection.windows.items() if s == "summer" for w in ws)
    groups: dict[str, list[Verdict]] = defaultdict(list)
    for verdict in selection.verdicts:
        if verdict.reason and verdict.season in ("summer", None):
            groups[verdict.reason.key].append(verdict)
    found = "; ".join(
        f"{len(group)} such as {group[0].found.id}: {group[0].reason}" for group in groups.values()
    )
    looked = f"The summer window is {some_of(summers)}."
    return f"{looked} Left out: {found}." if found else f"{looked} The catalogue lists none in it."
