"""Turn activity data into the figures of ``account`` and of a run's ``summary.json``."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import product
from typing import cast, get_args

from peatwatch.accounting import caveats
from peatwatch.accounting.activity import Activity, Parcel, SiteYear, total
from peatwatch.accounting.cumulative import cumulative
from peatwatch.accounting.factors import CO2_PER_C, Factor
from peatwatch.accounting.pathways import pathway_rows
from peatwatch.accounting.rewetting import (
    AreaByStratum,
    Balance,
    FactorStratum,
    Method,
    Term,
    Wet,
    area_by_stratum,
)
from peatwatch.accounting.uncertainty import MonteCarlo, formula_of, sensitivity
from peatwatch.accounting.warming import warming
from peatwatch.domain.assumptions import SiteAssumptions
from peatwatch.errors import InputError
from peatwatch.messages import Notice
from peatwatch.runs.records.accounts import (
    AccountSummary,
    Amounts,
    AssumptionsRecord,
    Basis,
    Figure,
    FireRecord,
    Headline,
    Kind,
    SiteAccounts,
    SiteAssumptionsRecord,
    YearRecord,
)

_T_PER_T_FROM_G_PER_KG = 1e-3


def avoided_fire(
    method: Method, zone: str, burnt_ha_per_yr: float
) -> tuple[FireRecord, list[Factor]]:
    """What wildfire on that much drained peat would emit, as a negative change, and its factors.

    IPCC 2014, equation 2.8: gas = burnt area x fuel burnt (Table 2.6) x G (Table 2.7) / 1000.
    """
    words = ("wildfire", zone, "drained")
    fuel, co2, ch4 = (method.factor(f"fire_{name}", words) for name in ("fuel", "co2", "ch4"))
    scale = -burnt_ha_per_yr * _T_PER_T_FROM_G_PER_KG
    terms = {
        "CO2": Term("fire", scale * CO2_PER_C, (fuel, co2)),
        "CH4": Term("fire", scale * method.gwp.ch4, (fuel, ch4)),
    }
    by_gas = {gas: term.value for gas, term in terms.items()}
    has_interval = all(factor.low is not None for factor in (fuel, co2, ch4))
    spread = MonteCarlo.of_formula(formula_of(terms.values()), {}) if has_interval else None
    line: FireRecord = {
        "burnt_ha_per_yr": burnt_ha_per_yr,
        "zone": zone,
        "t_co2e_per_yr": sum(by_gas.values()),
        "interval_95": spread.interval_95 if spread else None,
        "by_gas": by_gas,
    }
    return line, [fuel, co2, ch4]


def check_defaults(method: Method, sites: Mapping[str, SiteAssumptions]) -> None:
    """Raise, naming a site, if its choices call for a factor that nobody gave."""
    examples = {choices.case(None): site for site, choices in sites.items()}
    for case, site in examples.items():
        try:
            method.drained(case)
        except InputError as error:
            if len(examples) == 1:
                raise
            raise InputError(f"Site {site!r}: {error}") from error


def assumptions_record(activity: Activity) -> AssumptionsRecord:
    """The general choices, and under ``by_site`` the names of those that some site overrides."""
    choices = activity.choices
    factors = {"factors": choices.factors.name if choices.factors else None}
    by_site = {"by_site": caveats.assumptions_that_vary(activity)}
    stated = choices.model_dump() | SiteAssumptions.of(choices).to_dict()
    return cast(AssumptionsRecord, stated | factors | by_site)


def summarise(
    activity: Activity, method: Method, *, year: int | None = None, until: int | None = None
) -> tuple[AccountSummary, tuple[Notice, ...]]:
    """The summary and its warnings. The headline is of ``year``, or else of the latest year."""
    check_defaults(method, activity.sites)
    year, kind = year or activity.latest_year, activity.kind
    basis = activity.best_basis(year, kind)
    years = [_year(activity, method, each) for each in activity.by_year]
    parcels = activity.parcels(year, kind, basis)
    headline: Headline | None = None
    if parcels:
        headline = {
            **figure_of(activity, method, parcels, year),
            "kind": kind,
            "basis": basis,
            "year": year,
            "baseline_year": activity.baseline_year,
        }
    areas, errors = activity.pools(parcels, year)
    strata = _strata(activity)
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
    summary: AccountSummary = {
        "total_t_co2e_per_yr": headline["t_co2e_per_yr"] if headline else None,
        "interval_95": headline["interval_95"] if headline else None,
        "gwp": method.gwp.name,
        "horizon": method.gwp.horizon,
        "gwp_values": {"CH4": method.gwp.ch4, "N2O": method.gwp.n2o},
        "headline": headline,
        "choices": assumptions_record(activity),
        "baseline_year": activity.baseline_year,
        "missing_years": [row["year"] for row in years if row["status"] == "missing"],
        "years": years,
        "pathways": pathway_rows(method, areas),
        "sensitivity": sensitivity(method, areas),
        "drivers": MonteCarlo.of(method, areas, errors).drivers(),
        "cumulative": series,
        "avoided_fire": fire,
        "factors": [factor.to_dict() for factor in used],
        "sites": _sites(activity, method),
        "warming": warming(method, areas, errors),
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


def figure_of(
    activity: Activity, method: Method, parcels: list[Parcel], year: int | None
) -> Figure:
    areas, errors = activity.pools(parcels, year)
    spread = MonteCarlo.of(method, areas, errors)
    return {
        **_amounts(total(parcel.wet for parcel in parcels), method.balance(areas)),
        "interval_95": spread.interval_95,
        "probability_of_reduction": spread.probability_of_reduction,
        "interval_covers": ["factors", "areas"] if spread.area_errors else ["factors"],
    }


def _amounts(wet: Wet, balance: Balance) -> Amounts:
    return {
        "hydrophilic_ha": wet.hydrophilic_ha,
        "water_ha": wet.water_ha,
        "rewetted_ha": wet.hydrophilic_ha + wet.water_ha,
        "t_co2e_per_yr": balance.change,
        "before_t_co2e_per_yr": balance.before,
        "after_t_co2e_per_yr": balance.after,
        "by_gas": {"CO2": balance.co2, "CH4": balance.ch4, "N2O": balance.n2o},
    }


def _year(activity: Activity, method: Method, year: int | None) -> YearRecord:
    def figure(kind: Kind, basis: Basis) -> Figure | None:
        parcels = activity.parcels(year, kind, basis)
        return figure_of(activity, method, parcels, year) if parcels else None

    records = activity.by_year[year]
    areas = [record.area_ha for record in records if record.area_ha is not None]
    return {
        "year": year,
        "status": "observed" if any(record.gross for record in records) else "missing",
        "area_ha": math.fsum(areas) if areas else None,
        "not_observed_ha": math.fsum(record.not_observed_ha for record in records),
        "gross": figure("gross", "mapped"),
        "net": figure("net", "mapped"),
        "adjusted_gross": figure("gross", "adjusted"),
        "adjusted_net": figure("net", "adjusted"),
    }


def _strata(activity: Activity) -> set[FactorStratum]:
    """The strata behind any figure of any year."""
    return {
        stratum
        for year, kind, basis in product(activity.by_year, get_args(Kind), get_args(Basis))
        for stratum in activity.pools(activity.parcels(year, kind, basis), year)[0]
    }


def _sites(activity: Activity, method: Method) -> list[SiteAccounts]:
    def figure(record: SiteYear, wet: Wet | None) -> Amounts | None:
        if wet is None:
            return None
        return _amounts(
            wet, method.balance(area_by_stratum([(activity.sites[record.site], wet)], record.year))
        )

    by_site = defaultdict(list)
    for records in activity.by_year.values():
        for record in records:
            by_site[record.site].append(record)
    return [
        {
            "site": site,
            "area_ha": by_site[site][-1].area_ha,
            "choices": cast(SiteAssumptionsRecord, choices.to_dict()),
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


def _last_strata(activity: Activity, year: int | None, last_year: int) -> AreaByStratum:
    """The strata at the end of a series, where water may have changed its age class."""
    return activity.pools(activity.parcels(year, activity.kind, "mapped"), last_year)[0]


def fire_zone(sites: Mapping[str, SiteAssumptions]) -> str:
    """The zone whose fire factors hold for all sites."""
    zones = {choices.case(None).zone for choices in set(sites.values())}
    if "tropical" in zones and len(zones) > 1:
        raise InputError(
            "avoided_fire_ha: fire factors differ between tropical and other sites, and these "
            "sites are of both kinds. Account for the two kinds separately."
        )
    return max(zones)


def _result_notices(activity: Activity, summary: AccountSummary) -> Iterator[Notice]:
    headline, series = summary["headline"], summary["cumulative"]
    if headline is None and activity.kind == "net":
        yield Notice("accounting.no_net", {"baseline": str(activity.baseline_year)})
    if headline and activity.kind == "gross" and activity.records[0].area_ha is not None:
        yield Notice("accounting.gross_only")
    if series and not series["covers_all_sites"]:
        yield Notice("accounting.cumulative_incomplete")
