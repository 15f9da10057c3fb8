"""Decide which scenes serve which site, year and season, and why others are left out."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import shapely

from peatwatch.domain.settings import Settings
from peatwatch.imagery.bands import GROWING_SEASONS, SEASON_BANDS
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
    """The decision on one product for a year and season, and the sites that it serves.

    It is used unless it has a ``reason``. ``notes`` say what was assumed of it.
    """

    found: Found
    year: int | None
    season: str | None
    reason: Notice | None = None
    notes: list[Notice] = field(default_factory=list)
    sites: set[str] = field(default_factory=set)

    @property
    def scene(self) -> Scene:
        """The product, which must be a usable scene."""
        assert isinstance(self.found, Scene)
        return self.found


@dataclass
class Selection:
    """The verdict on every product found, and the windows searched by year and season."""

    verdicts: list[Verdict]
    windows: dict[tuple[int, str], set[Window]]

    @property
    def used(self) -> list[Verdict]:
        """The verdicts of the scenes that are used."""
        return [verdict for verdict in self.verdicts if verdict.reason is None]


def select_scenes(source: Source, sites: Sequence[GriddedSite], settings: Settings) -> Selection:
    """Search each season's window, and judge every product found.

    Every test is repeated here, since servers ignore some filters.
    """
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
    """Leave out scenes whose sites have no summer scene: other seasons only refine it."""
    mapped = {(v.year, site) for v in used if v.season == "summer" for site in v.sites}
    for verdict in used:
        if not any((verdict.year, site) in mapped for site in verdict.sites):
            verdict.reason, verdict.notes = Notice("scenes.no_summer"), []


def _groups(sites: Sequence[GriddedSite], settings: Settings) -> dict[tuple, list[GriddedSite]]:
    groups = defaultdict(list)
    for site in sites:
        for year in site.years_read(settings.years):
            for season, window in season_windows(site.latitude, year, settings).items():
                if season in GROWING_SEASONS or year not in site.supporting_years:
                    groups[year, season, window].append(site)
    return dict(sorted(groups.items(), key=lambda group: group[0][0]))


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
            reason = (
                item.reason if isinstance(item, Unusable) else _why_unfit(item, season, settings)
            )
            verdict = Verdict(item, year, season, reason)
            if reason:
                yield verdict
            else:
                verdict.sites = {sites[hit].name for hit in hits}
                passed.append(verdict)
    _drop_duplicates(passed)
    _drop_last_resorts([verdict for verdict in passed if verdict.reason is None])
    yield from passed


def _why_unfit(scene: Scene, season: str, settings: Settings) -> Notice | None:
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


def _drop_duplicates(verdicts: list[Verdict]) -> None:
    best: dict[str, Scene] = {}
    for verdict in sorted(verdicts, key=lambda v: preference(v.scene), reverse=True):
        chosen = best.setdefault(verdict.scene.acquisition, verdict.scene)
        if chosen is not verdict.scene:
            verdict.reason = Notice("scenes.twin", {"kept": chosen.id})


def preference(scene: Scene) -> tuple:
    """Return a sort key by which the best of some duplicate products is the largest."""
    return MASK in scene.assets, scene.rank, scene.id


def _drop_last_resorts(verdicts: list[Verdict]) -> None:
    """Let a Tier 2 or low-sun scene serve only the sites that no better scene covers."""
    weaknesses = [_weakness(verdict.scene) for verdict in verdicts]
    served = {
        site
        for v, weakness in zip(verdicts, weaknesses, strict=True)
        if not weakness
        for site in v.sites
    }
    for verdict, weakness in zip(verdicts, weaknesses, strict=True):
        if weakness:
            verdict.sites -= served
            if verdict.sites:
                verdict.notes.append(Notice(f"scenes.{weakness}_used"))
            else:
                verdict.reason = Notice(f"scenes.{weakness}")
        if MASK not in verdict.scene.assets and not verdict.reason:
            verdict.notes.append(Notice("scenes.unmasked_used"))


def _weakness(scene: Scene) -> str:
    """Return the notice key of what makes a scene a last resort, or ""."""
    if scene.is_tier_2:
        return "tier_2"
    if scene.sun_elevation is None:
        estimate = overpass_sun_elevation(scene.footprint.centroid.y, scene.time.date())
        return "winter_sun" if estimate < LOWEST_SUN[scene.sensor] else ""
    return ""


def ids_with_fallback(selection: Selection) -> frozenset[str]:
    """Return the ids of the used scenes that have a fallback scene."""
    return frozenset(verdict.scene.id for verdict, _ in _fallbacks(selection))


def use_fallback_scenes(selection: Selection, losses: Iterable[tuple[str, str]]) -> bool:
    """Swap each lost scene (an id and a cause) for its fallback. Return whether any had one.

    The fallback serves every site, so that one date never mixes two processings.
    """
    causes = dict(losses)
    swaps = [pair for pair in _fallbacks(selection) if pair[0].scene.id in causes]
    for lost, fallback in swaps:
        names = {"lost": lost.scene.id, "twin": fallback.scene.id, "cause": causes[lost.scene.id]}
        notice = Notice("network.stands_in", names)
        weaknesses = [note for note in lost.notes if note.key.endswith("_used")]
        fallback.reason, fallback.notes, fallback.sites = (
            None,
            [*weaknesses, notice],
            fallback.sites & lost.sites,
        )
        lost.reason, lost.notes = notice, []
    return bool(swaps)


def _fallbacks(selection: Selection) -> list[tuple[Verdict, Verdict]]:
    """Pair each used scene with its best duplicate that is as good in mask and tier."""
    duplicates: dict[tuple, list[Verdict]] = defaultdict(list)
    for verdict in selection.verdicts:
        if verdict.reason and verdict.reason.key == "scenes.twin":
            duplicates[verdict.year, verdict.season, verdict.scene.acquisition].append(verdict)
    pairs = []
    for used in selection.used:
        waiting = duplicates.get((used.year, used.season, used.scene.acquisition), ())
        sound = [v for v in waiting if v.sites & used.sites and _is_as_sound(v.scene, used.scene)]
        if sound:
            pairs.append((used, max(sound, key=lambda verdict: preference(verdict.scene))))
    return pairs


def _is_as_sound(fallback: Scene, scene: Scene) -> bool:
    lacks_mask = MASK in scene.assets and MASK not in fallback.assets
    return not lacks_mask and fallback.is_tier_2 <= scene.is_tier_2
