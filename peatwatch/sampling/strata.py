"""Fit a sample's strata to today's map and to the labels."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from peatwatch.change.transitions import Change
from peatwatch.errors import InputError
from peatwatch.imagery.pixel_areas import pixel_areas_ha, to_ellipsoid, whole_pixel_ha
from peatwatch.imagery.run import open_run
from peatwatch.runs.records.assessment import UsedPoint
from peatwatch.sampling.design import (
    FOLDER,
    NO_STRATUM,
    Design,
    StrataMap,
    class_of,
    read_strata_map,
    results_of,
)
from peatwatch.sampling.draw import survey
from peatwatch.sampling.estimators import Stratified
from peatwatch.sampling.planning import classes_of, strata_of
from peatwatch.sampling.sampled_map import DRY_NAMES, NEAR, OFF_SITE, UNSEEN, SampledMap

MAX_UNSAMPLED_SHARE = 0.05

_SMALL_PIXELS, _SMALL_SHARE = 10, 0.01
_SMALL_PART = 0.1  # of the other strata of the same class


@dataclass(frozen=True)
class StrataCoverage:
    """``strata`` has hectares that add up to about the map's, with the unsampled ones among them.

    ``unsampled`` has, by site, the hectares that had no chance of a point. ``is_estimated`` where
    the strata's hectares had to be judged from the share of their points that is left.
    """

    strata: dict[str, float]
    unsampled: dict[str, float] = field(default_factory=dict)
    is_estimated: bool = False

    @property
    def unsampled_ha(self) -> float:
        return sum(self.unsampled.values())

    def lacks_land(self, sampled: SampledMap) -> bool:
        """Whether more than a few stray pixels are unsampled, or most of any site."""
        return self.unsampled_ha > max(sampled.pixel_ha, sampled.observed_ha / 1000) or any(
            2 * area_ha > sampled.observed_by_site[site] for site, area_ha in self.unsampled.items()
        )


def reach_of(design: Design, sampled: SampledMap, folder: Path | None = None) -> StrataCoverage:
    """``folder`` holds the design, if that is not among the run's own samples."""
    if design.maps_checksum == sampled.checksum and len(design.layers) < 2:
        return StrataCoverage({each.stratum: each.area_ha for each in design.strata})
    if design.layers and (held := strata_map_of(design, sampled, folder)):
        return measured_reach(held, sampled)
    estimated = _estimated(design, sampled)
    is_whole = not estimated.is_estimated and design.frame.keys() == sampled.frame.keys()
    if is_whole and estimated.unsampled_ha <= MAX_UNSAMPLED_SHARE * sampled.observed_ha:
        return estimated
    held = strata_map_of(design, sampled, folder)
    return measured_reach(held, sampled) if held else estimated


def strata_map_of(
    design: Design, sampled: SampledMap, folder: Path | None = None
) -> StrataMap | None:
    """The stored one. For a design that has none, one made from the map that it was drawn from."""
    if design.layers:
        return read_strata_map(design, filter(None, (folder, sampled.run.folder / FOLDER)))
    for drawn_from in _maps_of(design, sampled.run.folder):
        found = survey(drawn_from, 1, design.near_pixels, np.random.default_rng(0))
        parts = strata_of(classes_of(found.by_code, drawn_from.names))
        if parts.keys() == {each.stratum for each in design.strata}:
            strata = [
                each.model_copy(update={"cells": list(parts[each.stratum].codes)})
                for each in design.strata
            ]
            return StrataMap(design.model_copy(update={"strata": strata}), [found.layer])
    return None


def _maps_of(design: Design, run_folder: Path) -> Iterator[SampledMap]:
    for folder in results_of(run_folder):
        with suppress(InputError):
            candidate = SampledMap(open_run(folder), design.year, design.baseline_year)
            if candidate.checksum == design.maps_checksum:
                yield candidate


def measured_reach(held: StrataMap, sampled: SampledMap) -> StrataCoverage:
    """Land in no stratum is added to those of its class on today's map.

    A new pixel that lies mostly outside its site comes of a small move of the outline, and does not
    count as unsampled.
    """
    names = [each.stratum for each in held.design.strata]
    hectares, unsampled = np.zeros(len(names) + len(sampled.names)), defaultdict[str, float](float)
    for site in sampled.run.site_list:
        of_site, site_ha = np.zeros(len(hectares)), 0.0
        for grid in site.blocks():
            area_ha, codes = pixel_areas_ha(site.outline, grid), sampled.codes(site, grid)
            is_seen, strata = (codes > 0) & (codes <= len(sampled.names)), held.strata(grid)
            is_new = is_seen & (strata == NO_STRATUM)
            index = np.where(is_new, codes.astype(int) - 1 + len(names), strata)
            of_site += np.bincount(index[is_seen], area_ha[is_seen], len(hectares))
            site_ha += area_ha.sum()
            if new_ha := area_ha[is_new & (2 * area_ha > whole_pixel_ha(grid))].sum():
                unsampled[site.name] += float(new_ha)
        hectares += of_site * to_ellipsoid(site, site_ha)
    strata_ha = dict(zip(names, hectares.tolist(), strict=False))
    for name, new_ha in zip(sampled.names, hectares[len(names) :].tolist(), strict=True):
        _spread_over_class(strata_ha, name, new_ha)
    return StrataCoverage(strata_ha, dict(unsampled))


def _spread_over_class(strata_ha: dict[str, float], map_class: str, new_ha: float) -> None:
    alike = {name: ha for name, ha in strata_ha.items() if class_of(name) == map_class and ha}
    for name, area_ha in alike.items():
        strata_ha[name] += new_ha * area_ha / sum(alike.values())


def _estimated(design: Design, sampled: SampledMap) -> StrataCoverage:
    """From the points alone, and from the hectares that the design lists for each outline."""
    found = sampled.look_up(design.positions)
    is_kept = [map_class not in (OFF_SITE, UNSEEN) for _, map_class in found]
    kept = [point.stratum for point, stays in zip(design.points, is_kept, strict=True) if stays]
    strata = {
        each.stratum: each.area_ha * (kept.count(each.stratum) / each.points if each.points else 1)
        for each in design.strata
    }
    unsampled = _grown(design, sampled, {site for site, _ in found})
    beyond_ha = sampled.observed_ha - _most_kept_ha(design, is_kept)
    if beyond_ha > sum(unsampled.values()) + sampled.pixel_ha:  # an outline was shifted
        share = beyond_ha / sampled.observed_ha
        unsampled = {site: share * ha for site, ha in sampled.observed_by_site.items()}
    unsampled = {site: area_ha for site, area_ha in unsampled.items() if area_ha}
    if not all(is_kept) and _is_by_class(
        design, sampled.names, [map_class for _, map_class in found]
    ):
        return StrataCoverage({name: sampled.mapped_ha[name] for name in strata}, unsampled)
    return StrataCoverage(strata, unsampled, not all(is_kept))


def _is_by_class(design: Design, names: Sequence[str], classes: Sequence[str]) -> bool:
    """Whether the strata are still the map's classes, as far as the points can tell."""
    return all(each.stratum in names for each in design.strata) and all(
        map_class in (point.stratum, OFF_SITE, UNSEEN)
        for point, map_class in zip(design.points, classes, strict=True)
    )


def _grown(design: Design, sampled: SampledMap, with_points: set[str]) -> dict[str, float]:
    """Outlines that are not the design's but hold its points stand for those that are gone."""
    keys = dict(zip(sampled.observed_by_site, sampled.frame, strict=False))
    now_ha = {site: sampled.frame[key] for site, key in keys.items()}
    then_ha = {site: design.frame.get(key, 0.0) for site, key in keys.items()}
    redrawn = [site for site in keys if site in with_points and keys[site] not in design.frame]
    gone_ha = sum(ha for key, ha in design.frame.items() if key not in sampled.frame)
    redrawn_ha = sum(now_ha[site] for site in redrawn) or 1
    then_ha |= {site: gone_ha * now_ha[site] / redrawn_ha for site in redrawn}
    return {site: max(now_ha[site] - then_ha[site], 0) for site in keys}


def _most_kept_ha(design: Design, is_kept: Sequence[bool]) -> float:
    """The upper end of the interval of the sampled hectares that are still in the map."""
    order = {each.stratum: each for each in design.strata if each.points > 1}
    pairs = [
        (p.stratum, k) for p, k in zip(design.points, is_kept, strict=True) if p.stratum in order
    ]
    sample = Stratified(
        np.array([each.area_ha for each in order.values()]),
        np.array([list(order).index(stratum) for stratum, _ in pairs]),
    )
    thin_ha = sum(each.area_ha for each in design.strata if each.stratum not in order)
    return sample.total([kept for _, kept in pairs]).high + thin_ha


def fitted(hectares: Mapping[str, float], sampled: SampledMap) -> dict[str, float]:
    """Take strata that all but add up to the observed area, and make them do so."""
    stretch = sampled.observed_ha / (sum(hectares.values()) or 1)
    return {name: area_ha * stretch for name, area_ha in hectares.items() if area_ha}


def independent_points(points: Sequence[UsedPoint]) -> Counter[str]:
    """By stratum. The points of a plot count as one."""
    strata = {point.get("plot", index): point["stratum"] for index, point in enumerate(points)}
    return Counter(strata.values())


def too_large_to_join(
    strata: Mapping[str, float], thin: Sequence[str], pixel_ha: float
) -> list[str]:
    """A variance takes two points. Only a stratum too small to matter may go without."""
    sound = {name: area_ha for name, area_ha in strata.items() if name not in thin}
    kin_ha = {
        is_dry: sum(ha for s, ha in sound.items() if _is_dry(s) == is_dry) for is_dry in (0, 1)
    }

    def most_ha(name: str) -> float:
        class_ha = sum(ha for other, ha in sound.items() if class_of(other) == class_of(name))
        shares = _SMALL_SHARE * kin_ha[_is_dry(name)], _SMALL_PART * class_ha
        return max(_SMALL_PIXELS * pixel_ha, *shares)

    return [name for name in thin if not sound or strata[name] > most_ha(name)]


def hosts_of(strata: Mapping[str, float], thin: Sequence[str]) -> dict[str, str]:
    """The largest stratum of the same class, or else of the same kind, for each thin one."""
    sound = [name for name in strata if name not in thin]
    return {
        name: max(
            [other for other in sound if class_of(other) == class_of(name)]
            or [other for other in sound if _earns_credit(other) == _earns_credit(name)]
            or sound,
            key=strata.__getitem__,
        )
        for name in thin
    }


def joined(strata: Mapping[str, float], hosts: Mapping[str, str]) -> dict[str, float]:
    kept = {name: area_ha for name, area_ha in strata.items() if name not in hosts}
    for name, host in hosts.items():
        kept[host] += strata[name]
    return kept


def _is_dry(stratum: str) -> bool:
    return class_of(stratum) in (*DRY_NAMES, NEAR)


def _earns_credit(stratum: str) -> bool:
    no_gain = (Change.STAYED_WET.label, Change.DRIED.label)
    return not _is_dry(stratum) and class_of(stratum) not in no_gain
