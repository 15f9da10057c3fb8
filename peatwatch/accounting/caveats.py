"""What a reader must know before quoting a figure."""

import math
from collections.abc import Collection, Iterator, Sequence

from peatwatch.accounting.activity import Activity
from peatwatch.accounting.factors import Factor, unverified_notices
from peatwatch.accounting.rewetting import WATER, FactorStratum, Method, is_old_water
from peatwatch.domain.assumptions import SiteAssumptions
from peatwatch.messages import Notice, some_of

NOTABLE_SHARE = 0.01

# These are held fixed by design, or lie outside the total.
_EXACT = ("ditch_fraction", "rewetted_n2o", "gwp", "fire")


def factor_notices(
    method: Method, strata: Collection[FactorStratum], used: Sequence[Factor]
) -> Iterator[Notice]:
    yield from method.own.notices
    yield from unverified_notices(used)
    unused = [factor.name for factor in method.own.factors if factor not in used]
    if unused:
        yield Notice("accounting.own_factors_unused", {"factors": some_of(unused)})
    waters = [s.case for s in strata if s.cover == WATER and s.case.water_as != "rewetted_soil"]
    zones = {case.climate: case.flooded_zone for case in waters if case.water_as != "pond"}
    for climate, zone in sorted(zones.items()):
        if zone != climate:
            yield Notice("accounting.flooded_zone_assumed", {"climate": climate, "zone": zone})
    if any(is_old_water(case) and case.water_as != "pond" for case in waters):
        yield Notice("accounting.old_water_has_no_co2")


def interval_notices(used: Sequence[Factor]) -> Iterator[Notice]:
    bare = [f.name for f in used if f.low is None and not f.quantity.startswith(_EXACT)]
    if bare:
        yield Notice("accounting.no_interval", {"factors": some_of(bare)})


def assumptions_that_vary(activity: Activity) -> list[str]:
    """The choices for which some site departs from the general one."""
    general = SiteAssumptions.of(activity.choices)
    sites = set(activity.sites.values())
    stated = general.to_dict()
    return [
        name
        for name in stated
        if any(getattr(site, name) not in (getattr(general, name), stated[name]) for site in sites)
    ]


def site_notices(activity: Activity) -> Iterator[Notice]:
    if varying := assumptions_that_vary(activity):
        yield Notice("accounting.choices_by_site", {"choices": ", ".join(varying)})
    if activity.adjusted and len(set(activity.sites.values())) > 1:
        yield Notice("accounting.adjustment_shared")
    early = {
        record.site: None
        for record in activity.records
        if record.year is not None
        and activity.is_monitored(record.year)
        and any(record.gross or ())
        and record.year < (activity.sites[record.site].rewetting_year or 0)
    }
    if early:
        yield Notice("accounting.before_rewetting", {"sites": some_of(early)})


def coverage_notices(activity: Activity, years: Collection[int | None]) -> Iterator[Notice]:
    """Land that the totals of these years leave out."""
    for year in years:
        records = activity.by_year[year]
        seen = {record.site for record in records if record.gross is not None}
        missing = [site for site in activity.sites if site not in seen]
        when = {"year": str(year)}
        if not seen:
            yield Notice("accounting.year_missing", when)
            continue
        if missing:
            yield Notice("accounting.sites_missing", when | {"sites": some_of(missing)})
        area_ha = math.fsum(record.area_ha or 0 for record in records)
        unseen_ha = math.fsum(record.not_observed_ha for record in records)
        uncompared_ha = math.fsum(record.not_compared_ha for record in records)
        if unseen_ha > NOTABLE_SHARE * area_ha:
            yield Notice("accounting.partly_seen", when | {"area_ha": unseen_ha})
        if uncompared_ha - unseen_ha > NOTABLE_SHARE * area_ha:
            yield Notice("accounting.partly_compared", when | {"area_ha": uncompared_ha})
