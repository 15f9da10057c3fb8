"""The hectares of a sample's strata on today's map, and the joining of those with few points."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from peatwatch.change.transitions import Change
from peatwatch.domain.legend import Legend
from peatwatch.errors import InputError
from peatwatch.imagery.pixel_areas import pixel_areas_ha, to_ellipsoid, whole_pixel_ha
from peatwatch.imagery.run import open_run
from peatwatch.runs.records.assessment import UsedPoint
from peatwatch.sampling.design import FOLDER, Design, results_of
from peatwatch.sampling.draw import stratify
from peatwatch.sampling.estimators import Stratified
from peatwatch.sampling.planning import strata_of
from peatwatch.sampling.sampled_map import OFF_SITE, UNOBSERVED, SampledMap, class_of, is_dry
from peatwatch.sampling.strata_map import NO_STRATUM, StrataMap, read_strata_map

MAX_UNSAMPLED_SHARE = 0.05

_SMALL_PIXELS, _SMALL_SHARE = 10, 0.01
_SMALL_PART = 0.1  # of the other strata of the same class


@dataclass(frozen=True)
class StrataCoverage:
    """How a sample's strata cover today's map.

    ``strata`` has hectares that add up to about the map's, with the unsampled ones among them.
    ``unsampled`` has, by site, the hectares that had no chance of a point. It ``is_estimated``
    where the strata's hectares had to be judged from the share of their points that is left.
    """

    strata: dict[str, float]
    unsampled: dict[str, float] = field(default_factory=dict)
    is_estimated: bool = False

    @property
    def unsampled_ha(self) -> float:
        """The hectares that had no chance of a point."""
        return sum(self.unsampled.values())

    def lacks_land(self, sampled: SampledMap) -> bool:
        """Return whether more than a few stray pixels are unsampled, or most of any site."""
        return self.unsampled_ha > max(sampled.pixel_ha, sampled.observed_ha / 1000) or any(
            2 * area_ha > sampled.observed_by_site[site] for site, area_ha in self.unsampled.items()
        )


def coverage_of(design: Design, sampled: SampledMap, folder: Path | None = None) -> StrataCoverage:
    """Return how a sample's strata cover a map. ``folder`` holds a design from outside the run."""
    if design.maps_checksum == sampled.checksum and len(design.layers) < 2:
        return StrataCoverage({each.stratum: each.area_ha for each in design.strata})
    if design.layers and (strata_map := strata_map_of(design, sampled, folder)):
        return measured_coverage(strata_map, sampled)
    estimated = _estimated_coverage(design, sampled)
    is_whole = not estimated.is_estimated and design.frame.keys() == sampled.frame.keys()
    if is_whole and estimated.unsampled_ha <= MAX_UNSAMPLED_SHARE * sampled.observed_ha:
        return estimated
    strata_map = strata_map_of(design, sampled, folder)
    return measured_coverage(strata_map, sampled) if strata_map else estimated


def strata_map_of(
    design: Design, sampled: SampledMap, folder: Path | None = None
) -> StrataMap | None:
    """Return the stored map of the strata, or rebuild it for a design that has no layers."""
    if design.layers:
        return read_strata_map(design, filter(None, (folder, sampled.run.folder / FOLDER)))
    for drawn_from in _maps_of(design, sampled.run.folder):
        found = stratify(drawn_from, 1, design.near_pixels, np.random.default_rng(0))
        parts = strata_of(found.classes)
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


def measured_coverage(strata_map: StrataMap, sampled: SampledMap) -> StrataCoverage:
    """Measure the strata pixel by pixel. Land in none joins those of its class on today's map.

    A new pixel that lies mostly outside its site comes of a small move of the outline, and does not
    count as unsampled.
    """
    names = [each.stratum for each in strata_map.design.strata]
    hectares, unsampled = np.zeros(len(names) + len(sampled.names)), defaultdict[str, float](float)
    for site in sampled.sites:
        of_site, site_ha = np.zeros(len(hectares)), 0.0
        for grid in site.blocks():
            area_ha, codes = pixel_areas_ha(site.outline, grid), sampled.class_numbers(site, grid)
            is_observed, strata = (
                (codes > 0) & (codes <= len(sampled.names)),
                strata_map.strata(grid),
            )
            is_new = is_observed & (strata == NO_STRATUM)
            index = np.where(is_new, codes.astype(int) - 1 + len(names), strata)
            of_site += np.bincount(index[is_observed], area_ha[is_observed], len(hectares))
            site_ha += area_ha.sum()
            if new_ha := area_ha[is_new & (2 * area_ha > whole_pixel_ha(grid))].sum():
                unsampled[site.name] += float(new_ha)
        hectares += of_site * to_ellipsoid(site, site_ha)
    strata_ha = dict(zip(names, hectares.tolist(), strict=False))
    for name, new_ha in zip(sampled.names, hectares[len(names) :].tolist(), strict=True):
        alike = {s: ha for s, ha in strata_ha.items() if ha and class_of(s, sampled.legend) == name}
        for stratum, ha in alike.items():
            strata_ha[stratum] += new_ha * ha / sum(alike.values())
    return StrataCoverage(strata_ha, dict(unsampled))


def _estimated_coverage(design: Design, sampled: SampledMap) -> StrataCoverage:
    """Estimate the strata from the points, and from the design's hectares of each outline."""
    found = sampled.look_up(design.positions)
    is_remaining = [map_class not in (OFF_SITE, UNOBSERVED) for _, map_class in found]
    kept = [
        point.stratum for point, stays in zip(design.points, is_remaining, strict=True) if stays
    ]
    strata = {
        each.stratum: each.area_ha * (kept.count(each.stratum) / each.points if each.points else 1)
        for each in design.strata
    }
    unsampled = _added_ha(design, sampled, {site for site, _ in found})
    beyond_ha = sampled.observed_ha - _most_remaining_ha(design, is_remaining)
    if beyond_ha > sum(unsampled.values()) + sampled.pixel_ha:  # an outline was shifted
        share = beyond_ha / sampled.observed_ha
        unsampled = {site: share * ha for site, ha in sampled.observed_by_site.items()}
    unsampled = {site: area_ha for site, area_ha in unsampled.items() if area_ha}
    if not all(is_remaining) and _is_by_class(
        design, sampled.names, [map_class for _, map_class in found]
    ):
        return StrataCoverage({name: sampled.mapped_ha[name] for name in strata}, unsampled)
    return StrataCoverage(strata, unsampled, not all(is_remaining))


def _is_by_class(design: Design, names: Sequence[str], classes: Sequence[str]) -> bool:
    """Return whether the strata are still the map's classes, as far as the points can tell."""
    return all(each.stratum in names for each in design.strata) and all(
        map_class in (point.stratum, OFF_SITE, UNOBSERVED)
        for point, map_class in zip(design.points, classes, strict=True)
    )


def _added_ha(design: Design, sampled: SampledMap, with_points: set[str]) -> dict[str, float]:
    """Return each site's new hectares. New outlines with points replace those that are gone."""
    keys = dict(zip(sampled.observed_by_site, sampled.frame, strict=False))
    now_ha = {site: sampled.frame[key] for site, key in keys.items()}
    then_ha = {site: design.frame.get(key, 0.0) for site, key in keys.items()}
    redrawn = [site for site in keys if site in with_points and keys[site] not in design.frame]
    gone_ha = sum(ha for key, ha in design.frame.items() if key not in sampled.frame)
    redrawn_ha = sum(now_ha[site] for site in redrawn) or 1
    then_ha |= {site: gone_ha * now_ha[site] / redrawn_ha for site in redrawn}
    return {site: max(now_ha[site] - then_ha[site], 0) for site in keys}


def _most_remaining_ha(design: Design, is_remaining: Sequence[bool]) -> float:
    """Return the upper confidence limit of the sampled hectares that are still in the map."""
    order = {each.stratum: each for each in design.strata if each.points > 1}
    pairs = [
        (p.stratum, k)
        for p, k in zip(design.points, is_remaining, strict=True)
        if p.stratum in order
    ]
    sample = Stratified(
        np.array([each.area_ha for each in order.values()]),
        np.array([list(order).index(stratum) for stratum, _ in pairs]),
    )
    sparse_ha = sum(each.area_ha for each in design.strata if each.stratum not in order)
    return sample.total([kept for _, kept in pairs]).high + sparse_ha


def fitted(hectares: Mapping[str, float], sampled: SampledMap) -> dict[str, float]:
    """Scale strata that nearly add up to the observed area, so that they do."""
    scale = sampled.observed_ha / (sum(hectares.values()) or 1)
    return {name: area_ha * scale for name, area_ha in hectares.items() if area_ha}


def independent_points(points: Sequence[UsedPoint]) -> Counter[str]:
    """Count the points of each stratum. Those of a plot count as one."""
    strata = {point.get("plot", index): point["stratum"] for index, point in enumerate(points)}
    return Counter(strata.values())


def too_large_to_join(
    strata: Mapping[str, float], sparse: Sequence[str], sampled: SampledMap
) -> list[str]:
    """Return the ``sparse`` strata that are too large to do without two points for a variance."""
    sound = {name: area_ha for name, area_ha in strata.items() if name not in sparse}

    def alike_ha(name: str, kind_of: Callable[[str, Legend], object]) -> float:
        kind = kind_of(name, sampled.legend)
        return sum(ha for other, ha in sound.items() if kind_of(other, sampled.legend) == kind)

    def most_ha(name: str) -> float:
        shares = _SMALL_SHARE * alike_ha(name, is_dry), _SMALL_PART * alike_ha(name, class_of)
        return max(_SMALL_PIXELS * sampled.pixel_ha, *shares)

    return [name for name in sparse if not sound or strata[name] > most_ha(name)]


def hosts_of(strata: Mapping[str, float], sparse: Sequence[str], legend: Legend) -> dict[str, str]:
    """Return the stratum that each sparse one joins: the largest of its class, or of its kind."""
    sound = [name for name in strata if name not in sparse]
    return {
        name: max(
            [other for other in sound if class_of(other, legend) == class_of(name, legend)]
            or [s for s in sound if _earns_credit(s, legend) == _earns_credit(name, legend)]
            or sound,
            key=strata.__getitem__,
        )
        for name in sparse
    }


def joined(strata: Mapping[str, float], hosts: Mapping[str, str]) -> dict[str, float]:
    """Return the strata's hectares after some have been added to their hosts."""
    kept = {name: area_ha for name, area_ha in strata.items() if name not in hosts}
    for name, host in hosts.items():
        kept[host] += strata[name]
    return kept


def _earns_credit(stratum: str, legend: Legend) -> bool:
    no_gain = (Change.STAYED_WET.label, Change.DRIED.label)
    return not is_dry(stratum, legend) and class_of(stratum, legend) not in no_gain
