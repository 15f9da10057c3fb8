"""Activity data to the figures that ``account`` prints and a run's ``summary.json`` holds."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

from peatwatch.accounting import caveats
from peatwatch.accounting.activity import Activity, Basis, Kind, SiteYear, total
from peatwatch.accounting.cumulative import cumulative
from peatwatch.accounting.fire import avoided_fire
from peatwatch.accounting.pathways import pathway_rows
from peatwatch.accounting.rewetting import Balance, Method, Pool, Stratum, Wet, pool
from peatwatch.accounting.sensitivity import sensitivity
from peatwatch.accounting.site_choices import SiteChoices
from peatwatch.accounting.uncertainty import Spread
from peatwatch.errors import InputError
from peatwatch.messages import Notice

Json = dict[str, Any]


def check_defaults(method: Method, sites: Mapping[str, SiteChoices]) -> None:
    """Raise, naming a site, if its choices call for a factor that nobody gave."""
    examples = {choices.case(None): site for site, choices in sites.items()}
    for case, site in examples.items():
        try:
            method.drained(case)
        except InputError as error:
            if len(examples) == 1:
                raise
            raise InputError(f"Site {site!r}: {error}") from error


def choices_dict(activity: Activity) -> Json:
    """The general choices, and under ``by_site`` the names of those that some site overrides."""
    choices = activity.choices
    factors = {"factors": choices.factors.name if choices.factors else None}
    by_site = {"by_site": caveats.choices_that_vary(activity)}
    return choices.model_dump() | SiteChoices.of(choices).to_dict() | factors | by_site


def summarise(
    activity: Activity, method: Method, *, year: int | None = None, until: int | None = None
) -> tuple[Json, tuple[Notice, ...]]:
    """The summary and its warnings. The headline is of ``year``, or else of the latest year."""
    check_defaults(method, activity.sites)
    strata: set[Stratum] = set()

    @cache
    def figure(year: int | None, kind: Kind, basis: Basis) -> Json | None:
        parcels = activity.parcels(year, kind, basis)
        if not parcels:
            return None
        areas, errors = activity.pools(parcels, year)
        strata.update(areas)
        spread = Spread.of(method, areas, errors)
        return _figure(total(parcel.wet for parcel in parcels), method.balance(areas)) | {
            "interval_95": spread.interval_95,
            "probability_of_reduction": spread.probability_of_reduction,
            "interval_covers": ["factors", "areas"] if spread.area_errors else ["factors"],
        }

    year, kind = year or activity.latest_year, activity.kind
    basis = activity.best_basis(year, kind)
    headline = figure(year, kind, basis)
    if headline:
        about = {"kind": kind, "basis": basis, "year": year}
        headline = headline | about | {"baseline_year": activity.baseline_year}
    years = [
        _year(records)
        | {"gross": figure(each, "gross", "mapped"), "net": figure(each, "net", "mapped")}
        | {f"adjusted_{kind}": figure(each, kind, "adjusted") for kind in ("gross", "net")}
        for each, records in activity.by_year.items()
    ]
    areas, errors = activity.pools(activity.parcels(year, kind, basis), year)
    series = cumulative(activity, method, until)
    if series:
        strata.update(_last_strata(activity, year, series["last_year"]))
    used = method.factors_used(strata)
    fire = None
    if activity.choices.avoided_fire_ha is not None:
        fire, fuels = avoided_fire(
            method, fire_zone(activity.sites), activity.choices.avoided_fire_ha
        )
        used += fuels
    summary = {
        "total_t_co2e_per_yr": headline["t_co2e_per_yr"] if headline else None,
        "interval_95": headline["interval_95"] if headline else None,
        "gwp": method.gwp.name,
        "horizon": method.gwp.horizon,
        "gwp_values": {"CH4": method.gwp.ch4, "N2O": method.gwp.n2o},
        "headline": headline,
        "choices": choices_dict(activity),
        "baseline_year": activity.baseline_year,
        "missing_years": [row["year"] for row in years if row["status"] == "missing"],
        "years": years,
        "pathways": pathway_rows(method, areas),
        "sensitivity": sensitivity(method, areas),
        "drivers": Spread.of(method, areas, errors).drivers(),
        "cumulative": series,
        "avoided_fire": fire,
        "factors": [factor.to_dict() for factor in used],
        "sites": _sites(activity, method),
    }
    notices = (
        *activity.notices,
        *_result_notices(activity, summary),
        *caveats.coverage_notices(activity, activity.by_year),
        *caveats.site_notices(activity),
        *caveats.factor_notices(method, strata, used),
        *caveats.interval_notices(used),
    )
    return summary, notices


def _figure(wet: Wet, balance: Balance) -> Json:
    return {
        "hydrophilic_ha": wet.hydrophilic_ha,
        "water_ha": wet.water_ha,
        "rewetted_ha": wet.hydrophilic_ha + wet.water_ha,
        "t_co2e_per_yr": balance.change,
        "before_t_co2e_per_yr": balance.before,
        "after_t_co2e_per_yr": balance.after,
        "by_gas": {"CO2": balance.co2, "CH4": balance.ch4, "N2O": balance.n2o},
    }


def _year(records: list[SiteYear]) -> Json:
    areas = [record.area_ha for record in records if record.area_ha is not None]
    return {
        "year": records[0].year,
        "status": "observed" if any(record.gross for record in records) else "missing",
        "area_ha": math.fsum(areas) if areas else None,
        "not_observed_ha": math.fsum(record.not_observed_ha for record in records),
    }


def _sites(activity: Activity, method: Method) -> list[Json]:
    def figure(record: SiteYear, wet: Wet | None) -> Json | None:
        if wet is None:
            return None
        return _figure(wet, method.balance(pool([(activity.sites[record.site], wet)], record.year)))

    by_site = defaultdict(list)
    for records in activity.by_year.values():
        for record in records:
            by_site[record.site].append(record)
    return [
        {
            "site": site,
            "area_ha": by_site[site][-1].area_ha,
            "choices": choices.to_dict(),
            "years": [
                {
                    "year": record.year,
                    "status": "missing" if record.gross is None else "observed",
                    "not_observed_ha": record.not_observed_ha,
                    "gross": figure(record, record.gross),
                    "net": figure(record, record.net),
                }
                for record in by_site[site]
            ],
        }
        for site, choices in activity.sites.items()
        if site in by_site
    ]


def _last_strata(activity: Activity, year: int | None, last_year: int) -> Pool:
    """The strata at the end of a series, where water may have changed its age class."""
    return activity.pools(activity.parcels(year, activity.kind, "mapped"), last_year)[0]


def fire_zone(sites: Mapping[str, SiteChoices]) -> str:
    """The zone whose fire factors hold for all sites."""
    zones = {choices.case(None).zone for choices in set(sites.values())}
    if "tropical" in zones and len(zones) > 1:
        raise InputError(
            "avoided_fire_ha: fire factors differ between tropical and other sites, and these "
            "sites are of both kinds. Account for the two kinds separately."
        )
    return max(zones)


def _result_notices(activity: Activity, summary: Json) -> Iterator[Notice]:
    headline, series = summary["headline"], summary["cumulative"]
    if headline is None and activity.kind == "net":
        yield Notice("accounting.no_net", {"baseline": str(activity.baseline_year)})
    if headline and activity.kind == "gross" and activity.records[0].area_ha is not None:
        yield Notice("accounting.gross_only")
    if series and not series["covers_all_sites"]:
        yield Notice("accounting.cumulative_incomplete")
