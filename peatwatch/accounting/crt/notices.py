"""What a compiler of an inventory must know before copying the tables."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from peatwatch.accounting import caveats
from peatwatch.accounting.activity import Activity
from peatwatch.accounting.crt.conservation import check_conservation
from peatwatch.accounting.crt.inventory import Compiler, Inventory
from peatwatch.accounting.crt.land import DrainedArea, is_old
from peatwatch.accounting.crt.series import Series
from peatwatch.accounting.factors import Factor
from peatwatch.accounting.wording import year_spans
from peatwatch.domain.site import Site, baseline_years
from peatwatch.messages import Notice, some_of
from peatwatch.runs.records.accounts import Kind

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
    yield from _age_notices(compiler, inventories)
    yield from check_conservation(activity, inventories, drained)
    years = [each.land.year for each in inventories]
    yield from _gap_notices(compiler.series, years)
    surveyed = [
        year for year in years if year in activity.years and year not in compiler.series.unassessed
    ]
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
    if drained.follows_last:
        yield Notice("crt.drained_of_last_year", {"year": str(totals[-1]["year"])})
    if activity.assessments and not any(row["basis"] == "adjusted" for row in totals):
        yield Notice("accounting.crt_sample_unused")
    if any(inventory.elsewhere for inventory in inventories):
        yield Notice("accounting.crt_elsewhere")


def _gap_notices(series: Series, years: Sequence[int | None]) -> Iterator[Notice]:
    if series.unassessed:
        yield Notice("crt.unassessed", {"years": year_spans(series.unassessed)})
    if filled := [year for year in years if series.has_filled(year)]:
        yield Notice("crt.filled", {"years": year_spans(filled)})
    if unknown := {year: sites for year in years if (sites := series.unknown_sites(year))}:
        names = dict.fromkeys(name for sites in unknown.values() for name in sites)
        yield Notice("crt.unknown", {"years": year_spans(unknown), "sites": some_of(names)})
    if lost := {year: series.lost_ha[year] for year in years if year in series.lost_ha}:
        yield Notice("crt.net_loss", {"years": year_spans(lost), "area_ha": max(lost.values())})


def _scope_notices(activity: Activity, kind: Kind) -> Iterator[Notice]:
    if kind == "gross" and activity.baseline_year is not None:
        areas = activity.areas
        rows = [
            row for row, site in enumerate(areas.sites) if areas.years[row] == site.baseline_year
        ]
        if area_ha := float(np.nansum(areas.gross_ha[rows])):
            years = year_spans(baseline_years(areas.sites))
            yield Notice("accounting.crt_wet_before", {"area_ha": area_ha, "baseline": years})
    elif kind == "gross" and activity.provenance:
        yield Notice("accounting.gross_only")


def _age_notices(compiler: Compiler, inventories: Sequence[Inventory]) -> Iterator[Notice]:
    """Say how much land may be past its first 20 years, in the last year that has any.

    That is what was wet when a site was first observed, unless its works or its baseline date it.
    """
    series, is_net = compiler.series, compiler.kind == "net"
    is_seen = (
        np.nan_to_num(series.wet_ha).any(axis=2) if is_net else ~np.isnan(series.wet_ha[..., 0])
    )
    undated: dict[str | None, tuple[int | None, Site]] = {
        site.name: (series.years[at], site)
        for column, (site, at) in enumerate(zip(series.sites, is_seen.argmax(axis=0), strict=True))
        if not site.rewetting_year
        or (series.is_before_works[at, column] and series.wet_ha[at, column].any())
    }
    for inventory in reversed(inventories if undated else ()):
        year, doubtful = inventory.land.year, []
        for land in inventory.land.wet or ():
            since, site = undated.get(land.site, (0, None))
            stratum = land.stratum
            if (
                site
                and land.wet_since == since
                and not stratum.case.is_old
                and (stratum.is_flooded or stratum.case.prior_use != "peat_extraction")
                and (not is_net or is_old((site.baseline_year or 0) + 1, year))
            ):
                doubtful.append(land)
        if doubtful:
            area_ha = math.fsum(land.area_ha for land in doubtful)
            water_ha = math.fsum(land.area_ha for land in doubtful if land.stratum.is_flooded)
            yield Notice("accounting.crt_no_age", {"area_ha": area_ha, "water_ha": water_ha})
            return
