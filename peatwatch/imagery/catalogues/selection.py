"""Decide which scenes serve which site, year and season, and why others are left out."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import shapely

from peatwatch.domain.settings import Settings
from peatwatch.imagery.bands import SEASON_BANDS
from peatwatch.imagery.catalogues.sources import Found, Source
from peatwatch.imagery.grid import GriddedSite
from peatwatch.imagery.network.access import costs_money
from peatwatch.imagery.scene import LANDSAT, MASK, SENTINEL_2, Scene, Unusable
from peatwatch.imagery.seasons import Window, overpass_sun_elevation, season_windows
from peatwatch.messages import Notice

# ESA advises against quantitative use of L2A beyond a sun zenith of 70 degrees. Landsat's
# surface reflectance is not made beyond 76.
LOWEST_SUN = {SENTINEL_2: 20, LANDSAT: 14}


@dataclass
class Verdict:
    """A product is used unless it has a ``reason``. ``notes`` say what was assumed of it."""

    found: Found
    year: int | None
    season: str | None
    reason: Notice | None = None
    notes: list[Notice] = field(default_factory=list)
    sites: set[str] = field(default_factory=set)

    @property
    def scene(self) -> Scene:
        assert isinstance(self.found, Scene)
        return self.found


@dataclass
class Selection:
    verdicts: list[Verdict]
    windows: dict[tuple[int, str], set[Window]]

    @property
    def used(self) -> list[Verdict]:
        return [verdict for verdict in self.verdicts if verdict.reason is None]


def select_scenes(source: Source, sites: Sequence[GriddedSite], settings: Settings) -> Selection:
    """Search once per window, then repeat every test here: servers ignore some filters."""
    verdicts: dict[tuple[int, str, str], Verdict] = {}
    windows: dict[tuple[int, str], set[Window]] = defaultdict(set)
    offered: dict[str, Found] = {}
    in_season: set[str] = set()
    for (year, season, window), group in _groups(sites, settings).items():
        windows[year, season].add(window)
        areas = [site.geometry for site in group]
        found = source.find(areas, window, _max_cloud(season, settings))
        offered |= {item.id: item for item in found}
        timely = {item.id: item for item in found if item.time and window.holds(item.time)}
        in_season.update(timely)
        for verdict in _judge(list(timely.values()), group, year, season, settings):
            earlier = verdicts.setdefault((year, season, verdict.found.id), verdict)
            if verdict.reason is None:
                earlier.reason, earlier.notes = None, verdict.notes
                earlier.sites |= verdict.sites
    _drop_without_summer([verdict for verdict in verdicts.values() if not verdict.reason])
    judged = {name for _, _, name in verdicts}
    others = [
        Verdict(item, None, None, _why_not_offered(item, name in in_season))
        for name, item in offered.items()
        if name not in judged
    ]
    ordered = sorted([*verdicts.values(), *others], key=lambda v: (str(v.found.time), v.found.id))
    return Selection(ordered, dict(windows))


def _drop_without_summer(used: list[Verdict]) -> None:
    """Snow and spring only refine what the summer shows."""
    mapped = {(v.year, site) for v in used if v.season == "summer" for site in v.sites}
    for verdict in used:
        if not any((verdict.year, site) in mapped for site in verdict.sites):
            verdict.reason, verdict.notes = Notice("scenes.no_summer"), []


def _groups(sites: Sequence[GriddedSite], settings: Settings) -> dict[tuple, list[GriddedSite]]:
    groups = defaultdict(list)
    for year in settings.all_years:
        for site in sites:
            for season, window in season_windows(site.latitude, year, settings).items():
                groups[year, season, window].append(site)
    return groups


def _max_cloud(season: str, settings: Settings) -> float:
    return settings.max_cloud_snow if season == "snow" else settings.max_cloud


def _why_not_offered(item: Found, is_in_season: bool) -> Notice:
    if isinstance(item, Unusable) and item.time is None:
        return item.reason
    return Notice("scenes.elsewhere" if is_in_season else "scenes.out_of_season")


def _judge(
    found: list[Found], sites: list[GriddedSite], year: int, season: str, settings: Settings
) -> Iterator[Verdict]:
    index = shapely.STRtree([site.geometry for site in sites])
    passed = []
    for item in found:
        hits = range(len(sites))
        if item.footprint is not None:
            hits = index.query(item.footprint, "intersects")
        if len(hits):
            reason = item.reason if isinstance(item, Unusable) else _fault(item, season, settings)
            verdict = Verdict(item, year, season, reason)
            if reason:
                yield verdict
            else:
                verdict.sites = {sites[hit].name for hit in hits}
                passed.append(verdict)
    _drop_twins(passed)
    _drop_last_resorts([verdict for verdict in passed if verdict.reason is None])
    yield from passed


def _fault(scene: Scene, season: str, settings: Settings) -> Notice | None:
    limit, lowest_sun = _max_cloud(season, settings), LOWEST_SUN[scene.sensor]
    if settings.sensor not in (None, scene.sensor):
        return Notice("scenes.other_sensor")
    if scene.cloud_percent is not None and scene.cloud_percent > limit:
        return Notice("scenes.cloudy", {"percent": scene.cloud_percent, "limit": limit})
    if scene.sun_elevation is not None and scene.sun_elevation < lowest_sun:
        return Notice("scenes.low_sun", {"degrees": scene.sun_elevation, "limit": lowest_sun})
    if lacking := [band for band in SEASON_BANDS[season] if band not in scene.assets]:
        return Notice("scenes.missing_bands", {"bands": ", ".join(lacking)})
    if MASK not in scene.assets and not settings.allow_unmasked:
        return Notice("scenes.no_mask")
    if costs_money(scene) and not settings.requester_pays:
        return Notice("scenes.requester_pays")
    return None


def _drop_twins(verdicts: list[Verdict]) -> None:
    best: dict[str, Scene] = {}
    for verdict in sorted(verdicts, key=lambda v: preference(v.scene), reverse=True):
        kept = best.setdefault(verdict.scene.acquisition, verdict.scene)
        if kept is not verdict.scene:
            verdict.reason = Notice("scenes.twin", {"kept": kept.id})


def preference(scene: Scene) -> tuple:
    return MASK in scene.assets, scene.rank, scene.id


def _drop_last_resorts(verdicts: list[Verdict]) -> None:
    """A doubtful scene serves only the sites that no sound scene covers."""
    doubts = [_doubt(verdict.scene) for verdict in verdicts]
    served = {
        site for v, doubt in zip(verdicts, doubts, strict=True) if not doubt for site in v.sites
    }
    for verdict, doubt in zip(verdicts, doubts, strict=True):
        if doubt:
            verdict.sites -= served
            if verdict.sites:
                verdict.notes.append(Notice(f"scenes.{doubt}_used"))
            else:
                verdict.reason = Notice(f"scenes.{doubt}")
        if MASK not in verdict.scene.assets and not verdict.reason:
            verdict.notes.append(Notice("scenes.unmasked_used"))


def _doubt(scene: Scene) -> str:
    if scene.is_tier_2:
        return "tier_2"
    if scene.sun_elevation is None:
        estimate = overpass_sun_elevation(scene.footprint.centroid.y, scene.time.date())
        return "winter_sun" if estimate < LOWEST_SUN[scene.sensor] else ""
    return ""


def replaceable(selection: Selection) -> frozenset[str]:
    """The ids of the used scenes that have a twin in reserve."""
    return frozenset(verdict.scene.id for verdict, _ in _reserves(selection))


def use_fallback_scenes(selection: Selection, losses: Iterable[tuple[str, str]]) -> bool:
    """Swap each lost scene for its best twin, given ids and causes. True if any was swapped.

    The twin serves every site, so that one date never mixes two processings.
    """
    causes = dict(losses)
    swaps = [pair for pair in _reserves(selection) if pair[0].scene.id in causes]
    for lost, twin in swaps:
        names = {"lost": lost.scene.id, "twin": twin.scene.id, "cause": causes[lost.scene.id]}
        notice = Notice("network.stands_in", names)
        doubts = [note for note in lost.notes if note.key.endswith("_used")]
        twin.reason, twin.notes, twin.sites = None, [*doubts, notice], twin.sites & lost.sites
        lost.reason, lost.notes = notice, []
    return bool(swaps)


def _reserves(selection: Selection) -> list[tuple[Verdict, Verdict]]:
    """Each used scene with the best of its twins that is no more doubtful than it."""
    twins: dict[tuple, list[Verdict]] = defaultdict(list)
    for verdict in selection.verdicts:
        if verdict.reason and verdict.reason.key == "scenes.twin":
            twins[verdict.year, verdict.season, verdict.scene.acquisition].append(verdict)
    pairs = []
    for used in selection.used:
        waiting = twins.get((used.year, used.season, used.scene.acquisition), ())
        sound = [v for v in waiting if v.sites & used.sites and _is_as_sound(v.scene, used.scene)]
        if sound:
            pairs.append((used, max(sound, key=lambda verdict: preference(verdict.scene))))
    return pairs


def _is_as_sound(twin: Scene, scene: Scene) -> bool:
    lacks_mask = MASK in scene.assets and MASK not in twin.assets
    return not lacks_mask and twin.is_tier_2 <= scene.is_tier_2
