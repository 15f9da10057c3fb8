"""The change in emissions by the wells, beside that by Tier 1."""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from peatwatch.accounting.activity import ALL_SITES, Activity
from peatwatch.accounting.pathways import pathway_rows
from peatwatch.accounting.rewetting import (
    AreaByStratum,
    Method,
    accounted_ha,
    add_areas,
    area_by_stratum,
    stratify,
)
from peatwatch.accounting.sources import describe
from peatwatch.accounting.wells import zones as curves
from peatwatch.accounting.wells.reader import Baselines, WellFile, read_wells
from peatwatch.accounting.wells.whole_site import (
    REWETTED_DEPTH_CM,
    SOIL,
    SiteByWells,
    WholeSiteRecord,
    sites_by_wells,
    whole_site,
)
from peatwatch.accounting.wells.zones import (
    LONGEST_GAP_DAYS,
    WaterTableChange,
    WaterTableRecord,
    WaterTableYear,
    WellSite,
    WellYearRecord,
    Zone,
    by_site,
)
from peatwatch.domain.areas import Areas
from peatwatch.domain.assumptions import Assumptions
from peatwatch.domain.legend import SIX_CLASSES
from peatwatch.domain.site import Site, baseline_years
from peatwatch.errors import InputError
from peatwatch.files.tables.cells import same_name
from peatwatch.messages import Notice, some_of

FROM_TIER_1 = ("doc", "ch4_ditch", "n2o")

_ROUNDING_HA = 0.5


class ByWells(NamedTuple):
    """What the wells give. The curves fit only hydrophilic land in the temperate zone.

    ``activity`` is the land of the account: with wells alone, what they show to be rewetted.
    """

    whole_site: WholeSiteRecord
    curves: WaterTableRecord | None
    activity: Activity
    notices: list[Notice]


class WaterTable:
    """The wells set against some activity data, or against their own land if ``is_alone``.

    Land is rewetted once its yearly mean has risen to within ``depth_cm`` of the surface.
    """

    def __init__(
        self,
        wells: WellFile,
        activity: Activity,
        baselines: Baselines,
        is_alone: bool,
        depth_cm: float,
    ) -> None:
        self.file, self.activity = wells, activity
        self.source = describe("wells", wells.path)
        self.is_alone, self.depth_cm = is_alone, depth_cm
        self.holds_areas = is_alone or None in activity.years
        known = {same_name(site): site for site in activity.sites}
        self.is_unnamed = {well.site for well in wells.wells} == {ALL_SITES}
        is_one = len(known) == 1 and (ALL_SITES in known or self.is_unnamed)
        names = [
            next(iter(activity.sites)) if is_one else known.get(same_name(w.site), w.site)
            for w in wells.wells
        ]
        areas = activity.areas
        site_ha = dict(zip((s.name for s in areas.sites), areas.site_ha.tolist(), strict=True))
        self.sites = {
            name: WellSite(name, own, baselines.of(name), site_ha.get(name, math.nan))
            for name, own in by_site(wells.wells, names).items()
        }
        self._named: dict[str, dict[str, None]] = defaultdict(dict)

    @classmethod
    def read(
        cls,
        path: Path,
        activity: Activity,
        baseline_year: int | None,
        year: int | None,
        *,
        is_alone: bool,
        depth_cm: float | None = None,
        own_baselines: Mapping[str, int] | None = None,
    ) -> "WaterTable":
        """Read the wells. Alone, they take only the assumptions of ``activity``, not its land.

        ``own_baselines`` are by site, and are otherwise those of the ``activity``.
        """
        baselines = _baselines(activity, baseline_year, own_baselines or {})
        if depth_cm is not None and not 1 <= depth_cm <= curves.DEEPEST_CM:
            raise InputError(
                f"rewetted_depth_cm: {depth_cm:g} is not from 1 to {curves.DEEPEST_CM}. Give the "
                "centimetres below the surface."
            )
        wells = read_wells(path, baselines, activity.assumptions if is_alone else None)
        if is_alone:
            activity = _own_activity(wells, activity.assumptions, baselines, year)
        return cls(wells, activity, baselines, is_alone, depth_cm or REWETTED_DEPTH_CM)

    def compared(self, year: int) -> list[SiteByWells]:
        """Return the sites whose wells can be compared between their baseline and a year."""
        if not (self.holds_areas or year in self.activity.years):
            return []
        has_maps = not self.is_alone
        return sites_by_wells(self.sites, self.activity, year, self.depth_cm, has_maps=has_maps)

    def result(self, method: Method, year: int | None) -> ByWells:
        """Return the change in ``year``, or else in the latest year with wells and hectares."""
        sites, records = self._usable_sites(), [r for s in self.sites.values() for r in _records(s)]
        later = sorted({each for site in self.sites.values() for each in _later_years(site)})
        changes = [change for each in later if (change := self._change(sites, method, each))]
        chosen = year or next(filter(self.compared, reversed(later)), None)
        compared = self.compared(chosen) if chosen else []
        for site in self.sites.values():
            self._name_wells(site)
        if chosen:
            self._name_uncompared(chosen, compared)
        notices = [*self.file.notices, *self._notices()]
        if not (chosen and compared):
            when = f"in {year}" if year else "in a later year"
            baselines = some_of(sorted({site.baseline_year for site in self.sites.values()}))
            problem = (
                f"{self.file.path}: no well has a usable yearly mean both in the baseline year "
                f"{baselines} and {when}."
            )
            raise InputError(" ".join(map(str, [problem, *notices])))
        record: WaterTableRecord | None = None
        for change in (change for change in changes if change["year"] == chosen):
            record = {
                **change,
                "baseline_year": min(site["baseline_year"] for site in change["sites"]),
                "curves": curves.SOURCE,
                "caveat": curves.CAVEAT,
                "file": self.source,
                "years": changes,
                "well_years": records,
            }
        whole = whole_site(compared, self.activity, method, chosen, self.depth_cm)
        activity = self._rewetted_land(whole) if self.is_alone else self.activity
        return ByWells(whole, record, activity, notices)

    def _rewetted_land(self, whole: WholeSiteRecord) -> Activity:
        sites = [self.activity.sites[site["site"]] for site in whole["sites"]]
        soil_ha = [site["by_wells_ha"] for site in whole["sites"]]
        return replace(self.activity, areas=_as_soil(sites, whole["year"], soil_ha))

    def _usable_sites(self) -> dict[str, WellSite]:
        usable = {}
        for name, site in self.sites.items():
            if name not in self.activity.sites:
                self._name("unknown_sites", name)
            elif self.activity.sites[name].assumptions.case(None).zone != curves.ZONE:
                self._name("outside_region", name)
            else:
                usable[name] = site
        return usable

    def _change(
        self, sites: Mapping[str, WellSite], method: Method, year: int
    ) -> WaterTableYear | None:
        activity = self.activity
        mapped = activity.latest_year if self.holds_areas else year
        counted = activity.counted(mapped, activity.kind) if mapped in activity.years else None
        if not (counted and counted.sites):
            self._name("no_hectares", str(year))
            return None
        soil_ha = accounted_ha(counted.legend, counted.gross_ha, "rewetted").tolist()
        zones = {
            site.name: own
            for site, area_ha in zip(counted.sites, soil_ha, strict=True)
            if (own := self._zones(site.name, sites.get(site.name), year, area_ha))
        }
        all_land = stratify(counted)[0]
        return _year_change(year, zones, activity, sites, method, all_land) if zones else None

    def _zones(
        self, name: str, site: WellSite | None, year: int, vegetation_ha: float
    ) -> list[Zone]:
        zones = list(site.zones(year, vegetation_ha)) if site else []
        if not (site and zones):
            if vegetation_ha > 0 and (
                year in _later_years(site) if site else name not in self.sites
            ):
                self._name("no_wells", f"{name} {year}")
            return []
        if (site.area_ha or 0) > vegetation_ha + _ROUNDING_HA:
            self._name("area_cut", name)
        return zones

    def _name_wells(self, site: WellSite) -> None:
        later = _later_years(site)
        for well, years in zip(site.wells, site.years, strict=True):
            for year in (
                year for year in later if (year in years) != (site.baseline_year in years)
            ):
                self._name("one_year_only", f"{well.label} {year}")
            for year, record in years.items():
                if site.as_site.is_before_baseline(year):
                    continue
                if record["left_out"]:
                    self._name(record["left_out"].replace(" ", "_"), f"{well.label} {year}")
                elif (record["depth_cm"] or 0) > curves.DEEPEST_CM:
                    self._name("too_deep", f"{well.label} {year}")

    def _name_uncompared(self, year: int, compared: Sequence[SiteByWells]) -> None:
        names = {site["site"] for site in compared}
        for name, site in self.sites.items():
            is_due = name in self.activity.sites and site.as_site.is_after_baseline(year)
            if names and is_due and name not in names:
                self._name("no_wells", f"{name} {year}")

    def _name(self, key: str, name: str) -> None:
        self._named[key][name] = None

    def _notices(self) -> Iterator[Notice]:
        limits: dict[str, dict[str, int | str]] = {
            "part_of_the_year": {"days": LONGEST_GAP_DAYS},
            "flooded": {"cm": -curves.SHALLOWEST_CM},
            "too_deep": {"cm": curves.DEEPEST_CM},
            "unknown_sites": {"known": some_of(self.activity.sites)},
        }
        for key, names in self._named.items():
            yield Notice(f"wells.{key}", {"names": some_of(names), **limits.get(key, {})})
        if doubtful := {n: site.doubtful_ha for n, site in self.sites.items() if site.doubtful_ha}:
            facts = {"names": some_of(doubtful), "area_ha": math.fsum(doubtful.values())}
            yield Notice("wells.one_area", facts)
        if others := {
            name: own.baseline_year
            for name, site in self.activity.sites.items()
            if (own := self.sites.get(name)) and site.baseline_year not in (None, own.baseline_year)
        }:
            years = some_of(sorted(set(others.values())))
            yield Notice("wells.other_baseline", {"wells": years, "names": some_of(others)})


def _baselines(activity: Activity, given: int | None, own: Mapping[str, int]) -> Baselines:
    """A year that is given serves each site of a run, unless it may be after that site's works.

    That is so if it follows their year, or in a programme the site's own baseline year. A
    programme's earliest baseline year stands for each site's own.
    """
    general = given or min(own.values(), default=activity.baseline_year)
    if general is None:
        raise InputError("--wells needs a year from before the works. Give --baseline-year.")
    own, is_programme = dict(own), len(baseline_years(activity.sites.values())) > 1
    for site in activity.sites.values():
        is_late = is_programme and site.is_after_baseline(given)
        if site.rewetting_year:
            is_late = site.is_after_baseline(given) and site.rewetting_year <= general
        if is_late and not is_programme:
            raise InputError(
                f"--baseline-year {given} is not before the works of {site.name!r} in "
                f"{site.rewetting_year}. Leave it out, or give an earlier year."
            )
        if site.baseline_year and (is_late or given in (None, activity.baseline_year)):
            own[site.name] = site.baseline_year
    return Baselines(general, {same_name(name): year for name, year in own.items()})


def _later_years(site: WellSite) -> list[int]:
    return site.as_site.years_after_baseline(sorted(set().union(*site.years)))


def _records(site: WellSite) -> Iterator[WellYearRecord]:
    return (record for years in site.years for record in years.values())


def _own_activity(
    wells: WellFile, assumptions: Assumptions, baselines: Baselines, year: int | None
) -> Activity:
    """Without other hectares, the curves apply to all of the wells' land."""
    groups = by_site(wells.wells, [well.site for well in wells.wells])
    sites = {name: WellSite(name, own, baselines.of(name)) for name, own in groups.items()}
    bare = [name for name, site in sites.items() if site.area_ha is None]
    if 0 < len(bare) < len(sites):
        raise InputError(f"{wells.path} has no area_ha for {some_of(bare)}. Give every site one.")
    read = [
        r["year"] for site in sites.values() for r in _records(site) if r["depth_cm"] is not None
    ]
    year = year or max([baselines.general + 1, *read])
    soil_ha = [1 if site.area_ha is None else site.area_ha for site in sites.values()]
    areas = _as_soil([wells.sites[name] for name in sites], year, soil_ha)
    return Activity(assumptions, areas, notices=[Notice("wells.per_hectare")] if bare else [])


def _as_soil(sites: Sequence[Site], year: int, soil_ha: Sequence[float]) -> Areas:
    wet_ha = [[area_ha * (each in SOIL) for each in SIX_CLASSES.wet] for area_ha in soil_ha]
    return Areas.from_wet(SIX_CLASSES, sites, [year] * len(sites), wet_ha)


def _year_change(
    year: int,
    zones: Mapping[str, Sequence[Zone]],
    activity: Activity,
    wells: Mapping[str, WellSite],
    method: Method,
    all_land: AreaByStratum,
) -> WaterTableYear:
    """Return one year's change. ``zones`` are by site, and lie within ``all_land``."""
    strata = {
        site: area_by_stratum(
            SOIL, [(activity.sites[site].assumptions, [math.fsum(zone.area_ha for zone in own)])]
        )
        for site, own in zones.items()
    }
    whole = _change([z for own in zones.values() for z in own], add_areas(strata.values()), method)
    total, margin = whole["total_t_co2e_per_yr"], _margin_t_co2e(list(zones.values()), method)
    other_land = method.balance(all_land).change - whole["tier_1_t_co2e_per_yr"]
    return {
        "year": year,
        **whole,
        "wells_interval_95": None if margin is None else [total - margin, total + margin],
        "other_land_t_co2e_per_yr": round(other_land, 6) + 0.0,
        "sites": [
            {
                "site": site,
                "baseline_year": wells[site].baseline_year,
                **_change(own, strata[site], method),
            }
            for site, own in zones.items()
        ],
    }


def _change(zones: Sequence[Zone], areas: AreaByStratum, method: Method) -> WaterTableChange:
    co2_t = math.fsum(zone.area_ha * zone.change.co2 for zone in zones)
    ch4_t = math.fsum(zone.area_ha * zone.change.ch4 for zone in zones)
    tier_1 = {row["pathway"]: row["t_co2e_per_yr"] for row in pathway_rows(method, SOIL, areas)}
    added = {pathway: tier_1[pathway] for pathway in FROM_TIER_1}
    return {
        "area_ha": math.fsum(zone.area_ha for zone in zones),
        "wells": len(zones),
        "co2_t_per_yr": co2_t,
        "ch4_t_per_yr": ch4_t,
        "added_from_tier_1_t_co2e_per_yr": added,
        "total_t_co2e_per_yr": co2_t + ch4_t * method.gwp.ch4 + math.fsum(added.values()),
        "tier_1_t_co2e_per_yr": math.fsum(tier_1.values()),
    }


def _margin_t_co2e(sites: Sequence[Sequence[Zone]], method: Method) -> float | None:
    """Return half of Student's confidence interval, pooling the variance within each site.

    None if no site has two wells.
    """
    from scipy.special import stdtrit

    rates = [[z.change.co2 + z.change.ch4 * method.gwp.ch4 for z in zones] for zones in sites]
    freedom = sum(len(own) - 1 for own in rates)
    if not freedom:
        return None
    variance = math.fsum(statistics.pvariance(own) * len(own) for own in rates) / freedom
    squares_ha2 = math.fsum(zone.area_ha**2 for zones in sites for zone in zones)
    return float(stdtrit(freedom, 0.975)) * math.sqrt(variance * squares_ha2)
