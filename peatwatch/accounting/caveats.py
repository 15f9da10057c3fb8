"""The caveats of a result: what a reader must know before quoting a figure."""

import math
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from peatwatch.accounting.activity import Activity
from peatwatch.accounting.factors import Factor, unverified_notices
from peatwatch.accounting.rewetting import FactorStratum, Method, accounted_ha, is_old_water
from peatwatch.domain.assumptions import SiteAssumptions
from peatwatch.messages import Notice, said_once, some_of
from peatwatch.runs.records.accounts import Caveats, Provenance
from peatwatch.runs.records.assessment import is_by_site

FORMAT_VERSION = 1  # of the JSON of `account`, `crt` and `check`
NOTABLE_SHARE = 0.01

# These are held fixed by design, or lie outside the total.
_EXACT = ("ditch_fraction", "rewetted_n2o", "gwp", "fire")


def caveats_record(activity: Activity | None, notices: tuple[Notice, ...]) -> Caveats:
    """Return the JSON keys that give a result's format and say what it rests on."""
    provenance: Provenance = activity.provenance if activity else {}
    return {
        "format_version": FORMAT_VERSION,
        **provenance,
        "warnings": [str(notice) for notice in notices],
        "notices": [notice.to_dict() for notice in notices],
    }


def factor_notices(
    method: Method, strata: Collection[FactorStratum], used: Sequence[Factor]
) -> Iterator[Notice]:
    """Yield warnings about factors that are unverified, unused, assumed or lacking."""
    yield from method.own.notices
    yield from unverified_notices(used)
    unused = [factor.name for factor in method.own.factors if factor not in used]
    if unused:
        yield Notice("accounting.own_factors_unused", {"factors": some_of(unused)})
    waters = [s.case for s in strata if s.is_flooded]
    zones = {case.climate: case.flooded_zone for case in waters if case.water_as != "pond"}
    for climate, zone in sorted(zones.items()):
        if zone != climate:
            yield Notice("accounting.flooded_zone_assumed", {"climate": climate, "zone": zone})
    if any(is_old_water(case) and case.water_as != "pond" for case in waters):
        yield Notice("accounting.old_water_has_no_co2")


def age_notices(activity: Activity, year: int | None) -> Iterator[Notice]:
    """Say that water over 20 years old keeps its factors, since `crt` gives it others."""
    areas = activity.areas
    has_water = accounted_ha(areas.legend, np.nan_to_num(areas.gross_ha), "flooded") > 0
    kinds = {areas.sites[row].assumptions for row in np.flatnonzero(has_water).tolist()}
    cases = (each.case(year) for each in kinds)
    if any(case.is_old and case.water_as in ("paper", "reservoir") for case in cases):
        yield Notice("figure.old_water")


def interval_notices(used: Sequence[Factor]) -> Iterator[Notice]:
    """Yield a warning if the confidence interval takes an uncertain factor as exact."""
    bare = [f.name for f in used if f.low is None and not f.quantity.startswith(_EXACT)]
    if bare:
        yield Notice("accounting.no_interval", {"factors": some_of(bare)})


def assumptions_that_vary(activity: Activity) -> list[str]:
    """Return the names of the assumptions in which some site departs from the general one."""
    general = SiteAssumptions.of(activity.assumptions)
    sites = activity.site_assumptions
    stated = general.to_dict()
    return [
        name
        for name in stated
        if any(getattr(site, name) not in (getattr(general, name), stated[name]) for site in sites)
    ]


def site_notices(activity: Activity) -> Iterator[Notice]:
    """Yield warnings about sites with their own assumptions, or wet before their works."""
    varying = assumptions_that_vary(activity)
    if activity.assumptions.rewetting_year is None:  # a site's own then overrides nothing
        varying = [name for name in varying if name != "rewetting_year"]
    if varying:
        yield Notice("accounting.choices_by_site", {"choices": ", ".join(varying)})
    if len(activity.site_assumptions) > 1 and not all(map(is_by_site, activity.assessments)):
        yield Notice("accounting.adjustment_shared")
    yield from said_once(_before_works(activity))


def _before_works(activity: Activity) -> Iterator[Notice]:
    areas, kind = activity.areas, activity.kind
    mapped_ha = areas.gross_ha if kind == "gross" else areas.net_ha
    left_out_ha = np.nansum(mapped_ha - activity.wet_ha(kind), axis=1)
    for year, rows in activity.years.items():
        if names := [areas.sites[row].name for row in rows[left_out_ha[rows] > 0]]:
            facts = {"year": str(year), "area_ha": math.fsum(left_out_ha[rows].clip(0))}
            yield Notice("figure.before_works", {**facts, "sites": some_of(names)})


def coverage_notices(activity: Activity, years: Collection[int | None]) -> list[Notice]:
    """Return warnings about the land that the totals of some years leave out."""
    return said_once(_coverage_by_year(activity, years))


def _coverage_by_year(activity: Activity, years: Collection[int | None]) -> Iterator[Notice]:
    areas = activity.areas
    for year in years:
        observed = {areas.sites[row].name for row in activity.known_rows(year, "gross").tolist()}
        when, rows = {"year": str(year)}, activity.years[year]
        if not observed:
            yield Notice("accounting.year_missing", when)
            continue
        if missing := [s.name for s in activity.expected_sites(year) if s.name not in observed]:
            yield Notice("accounting.sites_missing", when | {"sites": some_of(missing)})
        notable_ha = NOTABLE_SHARE * math.fsum(np.nan_to_num(areas.site_ha[rows]))
        not_observed_ha = math.fsum(areas.not_observed_ha[rows])
        not_compared_ha = math.fsum(areas.not_compared_ha[rows])
        if not_observed_ha > notable_ha:
            yield Notice("accounting.partly_seen", when | {"area_ha": not_observed_ha})
        if not_compared_ha - not_observed_ha > notable_ha:
            yield Notice("accounting.partly_compared", when | {"area_ha": not_compared_ha})
