"""The land that wells show to be rewetted, whatever grows on it, and its tonnes by Tier 1.

The factors of rewetted organic soil depend on climate and nutrients, and not on vegetation. So they
also fit moss, meadow and forest, which the maps do not credit.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple

from typing_extensions import TypedDict

from peatwatch.accounting.activity import Activity
from peatwatch.accounting.caveats import NOTABLE_SHARE
from peatwatch.accounting.rewetting import Method, add_areas, area_by_stratum, stratify
from peatwatch.accounting.uncertainty import MonteCarlo
from peatwatch.accounting.wells.zones import WellSite
from peatwatch.domain.legend import SIX_CLASSES
from peatwatch.domain.site import Site

# Both are Peatwatch's own conventions. A smaller rise is within the change from year to year.
REWETTED_DEPTH_CM = 30.0
LEAST_RISE_CM = 5.0

SOIL = [each for each in SIX_CLASSES.wet if each.accounted_as == "rewetted"]
_ROUNDING_HA = 0.5

Agreement = Literal["both", "neither", "wells_only", "maps_only", "no_maps"]


class SiteByWells(TypedDict):
    """One site's water table, as a mean by the wells' land, and the land that it shows rewetted.

    ``added_ha`` is the part of ``by_wells_ha`` that is in no wet class, now or at the baseline.
    ``agreement`` says which of the wells and the maps show that the site got wetter.
    """

    site: str
    baseline_year: int
    wells: int
    rewetted_wells: int
    depth_before_cm: float
    depth_cm: float
    rise_cm: float
    by_wells_ha: float
    wet_before_ha: float
    mapped_ha: float | None
    added_ha: float
    agreement: Agreement


class WholeSiteRecord(TypedDict):
    """The wet classes and the land that only the wells show, together, by Tier 1.

    ``baseline_year`` is the earliest of its sites'.
    """

    year: int
    baseline_year: int
    area_ha: float
    t_co2e_per_yr: float
    interval_95: list[float]
    added_ha: float
    rewetted_depth_cm: float
    sites: list[SiteByWells]


class _Rise(NamedTuple):
    """One well's yearly mean depths, and its share of the land of its site's wells."""

    share: float
    before_cm: float
    after_cm: float


def sites_by_wells(
    wells: Mapping[str, WellSite],
    activity: Activity,
    year: int,
    depth_cm: float,
    *,
    has_maps: bool,
) -> list[SiteByWells]:
    """Compare each site's wells in its baseline year and a later one, and with the maps.

    Where a site's wet classes lie among its wells is not known. They are taken to lie on the
    rewetted wells' land first, so that no hectare can count twice.
    """
    mapped = _mapped_year(activity, year)
    areas, counted = activity.areas, activity.counted(mapped, activity.kind)
    wet_ha = dict(zip((s.name for s in counted.sites), counted.gross_ha.sum(axis=1), strict=True))
    found: list[SiteByWells] = []
    for row in activity.known_rows(mapped, activity.kind).tolist():
        site, site_ha = areas.sites[row], areas.site_ha.item(row)
        own = wells.get(site.name)
        if not own or not (rises := list(_rises(own, year))):
            continue
        mapped_ha = float(wet_ha[site.name])
        if math.isnan(site_ha):
            land_ha = max(mapped_ha, 0) if own.area_ha is None else own.area_ha
        else:
            land_ha = site_ha if own.area_ha is None else min(own.area_ha, site_ha)
        rewetted = [rise for rise in rises if _is_rewetted(rise, site, year, depth_cm)]
        by_wells_ha = land_ha * math.fsum(rise.share for rise in rewetted)
        wet_before_ha = 0.0
        if (baseline := areas.baseline_rows[row]) >= 0:
            wet_before_ha = float(areas.gross_ha[baseline].sum())
        total = math.fsum(rise.share for rise in rises)
        before_cm = math.fsum(rise.share * rise.before_cm for rise in rises) / total
        after_cm = math.fsum(rise.share * rise.after_cm for rise in rises) / total
        has_risen = bool(rewetted) or before_cm - after_cm >= LEAST_RISE_CM
        has_gained = mapped_ha > max(_ROUNDING_HA, NOTABLE_SHARE * land_ha)
        found.append(
            {
                "site": site.name,
                "baseline_year": own.baseline_year,
                "wells": len(rises),
                "rewetted_wells": len(rewetted),
                "depth_before_cm": before_cm,
                "depth_cm": after_cm,
                "rise_cm": before_cm - after_cm,
                "by_wells_ha": by_wells_ha,
                "wet_before_ha": wet_before_ha,
                "mapped_ha": mapped_ha if has_maps else None,
                "added_ha": max(by_wells_ha - wet_before_ha - max(mapped_ha, 0) * has_maps, 0),
                "agreement": _agreement(has_risen, has_gained) if has_maps else "no_maps",
            }
        )
    return found


def whole_site(
    sites: list[SiteByWells],
    activity: Activity,
    method: Method,
    year: int,
    depth_cm: float,
) -> WholeSiteRecord:
    """Return the tonnes of the wet classes, and of what the wells add to them as rewetted soil."""
    added = [(activity.sites[site["site"]].assumptions, [site["added_ha"]]) for site in sites]
    counted = activity.counted(_mapped_year(activity, year), activity.kind, method=method)
    areas, errors = ({}, {}) if sites[0]["mapped_ha"] is None else stratify(counted)
    areas = add_areas([areas, area_by_stratum(SOIL, added)])
    return {
        "year": year,
        "baseline_year": min(site["baseline_year"] for site in sites),
        "area_ha": math.fsum(areas.values()),
        "t_co2e_per_yr": method.balance(areas).change,
        "interval_95": MonteCarlo.of(method, areas, errors).interval_95,
        "added_ha": math.fsum(site["added_ha"] for site in sites),
        "rewetted_depth_cm": depth_cm,
        "sites": sites,
    }


def _mapped_year(activity: Activity, year: int) -> int | None:
    """Hectares that have no year stand for every year of the wells."""
    return year if year in activity.years else activity.latest_year


def _rises(site: WellSite, year: int) -> Iterator[_Rise]:
    before, after = site.depths_cm(site.baseline_year), site.depths_cm(year)
    return (_Rise(share, before[at], after[at]) for at, share in site.paired(year).items())


def _is_rewetted(rise: _Rise, site: Site, year: int, depth_cm: float) -> bool:
    """Land that was within the limit before was wet already, unless it was drained shallowly."""
    assumed = site.assumptions
    is_shallow = (assumed.prior_use, assumed.drainage) == ("grassland", "shallow")
    return (
        (site.rewetting_year or 0) <= year
        and (is_shallow or rise.before_cm > depth_cm)
        and rise.after_cm <= min(depth_cm, rise.before_cm - LEAST_RISE_CM)
    )


def _agreement(has_risen: bool, has_gained: bool) -> Agreement:
    if has_risen:
        return "both" if has_gained else "wells_only"
    return "maps_only" if has_gained else "neither"
