"""What a compiler of an inventory must know before copying the tables."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

from peatwatch.accounting import caveats
from peatwatch.accounting.activity import Activity
from peatwatch.accounting.crt.inventory import Compiler, Inventory
from peatwatch.accounting.crt.land import DrainedArea
from peatwatch.accounting.crt.series import Series
from peatwatch.accounting.factors import Factor
from peatwatch.accounting.wording import year_spans
from peatwatch.messages import Notice, some_of
from peatwatch.runs.records.accounts import Kind

# Hectares that were rounded, or measured on another grid, never add up exactly.
_SAME_AREA = {"rel_tol": 0.005, "abs_tol": 0.1}
# The series knows better which sites are unknown, since it may have filled them in.
_OF_GAPS = ("accounting.year_missing", "accounting.sites_missing")


def crt_notices(
    compiler: Compiler, inventories: Sequence[Inventory], drained: DrainedArea, used: list[Factor]
) -> Iterator[Notice]:
    """Yield every warning about the tables of some years."""
    activity, kind = compiler.activity, compiler.kind
    yield from activity.notices
    yield from _series_notices(activity, inventories, drained)
    yield from _scope_notices(activity, kind)
    yield from _age_notices(activity, inventories, kind)
    yield from _area_notices(activity, inventories, drained)
    years = [each.land.year for each in inventories]
    yield from _gap_notices(compiler.series, years)
    surveyed = [year for year in years if year in activity.years]
    yield from (n for n in caveats.coverage_notices(activity, surveyed) if n.key not in _OF_GAPS)
    yield from caveats.site_notices(activity)
    strata = {
        land.stratum for each in inventories for entry in each.entries for land in entry.lands
    }
    for notice in caveats.factor_notices(compiler.method, strata, used):
        is_of_change = notice.key == "accounting.old_water_has_no_co2"
        yield Notice("accounting.crt_old_water") if is_of_change else notice
    yield from caveats.interval_notices(used)


def _series_notices(
    activity: Activity, inventories: Sequence[Inventory], drained: DrainedArea
) -> Iterator[Notice]:
    totals = [inventory.totals for inventory in inventories]
    if totals[0]["year"] is None:
        yield Notice("accounting.crt_no_year")
    if any(row["drained_ha"] is None for row in totals):
        yield Notice("accounting.crt_no_drained")
    if drained.is_constant and len(totals) > 1:
        yield Notice("accounting.crt_constant_drained")
    if {"mapped", "adjusted"} <= {row["basis"] for row in totals}:
        yield Notice("accounting.crt_mixed_basis")
    if activity.assessments and not any(row["basis"] == "adjusted" for row in totals):
        yield Notice("accounting.crt_sample_unused")
    if any(inventory.elsewhere for inventory in inventories):
        yield Notice("accounting.crt_elsewhere")


def _gap_notices(series: Series, years: Sequence[int | None]) -> Iterator[Notice]:
    if filled := [year for year in years if series.has_filled(year)]:
        yield Notice("crt.filled", {"years": year_spans(filled)})
    if unknown := {year: sites for year in years if (sites := series.unknown_sites(year))}:
        names = dict.fromkeys(name for sites in unknown.values() for name in sites)
        yield Notice("crt.unknown", {"years": year_spans(unknown), "sites": some_of(names)})
    if lost := {year: series.lost_ha[year] for year in years if year in series.lost_ha}:
        yield Notice("crt.net_loss", {"years": year_spans(lost), "area_ha": max(lost.values())})


def _scope_notices(activity: Activity, kind: Kind) -> Iterator[Notice]:
    if kind == "gross" and activity.baseline_year is not None:
        before = activity.counted(activity.baseline_year, "gross", "mapped")
        if area_ha := sum(before.wet_total_ha.tolist()):
            params = {"area_ha": area_ha, "baseline": str(activity.baseline_year)}
            yield Notice("accounting.crt_wet_before", params)
    elif kind == "gross" and activity.provenance:
        yield Notice("accounting.gross_only")


def _age_notices(
    activity: Activity, inventories: Sequence[Inventory], kind: Kind
) -> Iterator[Notice]:
    """Only what was wet already when a site was first observed has no known age."""
    first_observed: dict[str | None, int | None] = {}
    first_year = inventories[0].land.year
    for year in activity.years:
        for row in activity.known_rows(year, kind):
            first_observed.setdefault(activity.areas.sites[row].name, year or first_year)
    if any(
        land.wet_since == first_observed.get(land.site)
        and not activity.sites[land.site or ""].rewetting_year
        and (
            land.stratum.cover.accounted_as == "flooded"
            or land.stratum.case.prior_use != "peat_extraction"
        )
        for inventory in inventories
        for land in inventory.land.wet or ()
    ):
        yield Notice("accounting.crt_no_age")


def _area_notices(
    activity: Activity, inventories: Sequence[Inventory], drained: DrainedArea
) -> Iterator[Notice]:
    """Land changes its row, but neither comes from nothing nor vanishes."""
    areas: dict[str, dict[int | None, float]] = defaultdict(dict)
    stated = activity.areas
    sums_ha = (stated.gross_ha.sum(axis=1) + stated.drained_ha).tolist()
    for own, year, area_ha in zip(stated.sites, stated.years, sums_ha, strict=True):
        if not math.isnan(area_ha):
            areas[own.name][year] = area_ha
    if not (drained.has_column or drained.is_constant):
        known = [
            each.land for each in inventories if None not in (each.land.wet, each.land.drained)
        ]
        whole = {each.year: math.fsum(land.area_ha for land in each.lands) for each in known}
        areas[some_of(activity.sites)] = whole
    changes = {site: change for site, series in areas.items() if (change := _first_change(series))}
    if changes:
        site, change = next(iter(changes.items()))
        yield Notice(
            "accounting.crt_not_conserved", {"sites": some_of(changes), "site": site, **change}
        )


def _first_change(area_ha: dict[int | None, float]) -> dict[str, str | float] | None:
    years = sorted(area_ha, key=lambda year: year or 0)
    for year in years[1:]:
        if not math.isclose(area_ha[year], area_ha[years[0]], **_SAME_AREA):
            return {
                "first": str(years[0]),
                "first_ha": area_ha[years[0]],
                "later": str(year),
                "later_ha": area_ha[year],
            }
    return None
