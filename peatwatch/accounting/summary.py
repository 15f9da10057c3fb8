"""Turn activity data into the figures of ``account`` and of a run's ``summary.json``."""

import math
import sys
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import cast, get_args

from peatwatch.accounting import caveats
from peatwatch.accounting.activity import Activity, or_none
from peatwatch.accounting.cumulative import cumulative
from peatwatch.accounting.factors import CO2_PER_C, Factor
from peatwatch.accounting.pathways import pathway_rows
from peatwatch.accounting.rewetting import (
    Balance,
    FactorStratum,
    Method,
    Term,
    area_by_stratum,
    stratify,
)
from peatwatch.accounting.uncertainty import MonteCarlo, formula_of, sensitivity
from peatwatch.accounting.warming import warming
from peatwatch.domain.areas import Areas, Floats
from peatwatch.domain.assumptions import SiteAssumptions
from peatwatch.domain.legend import Legend
from peatwatch.domain.site import Site, baseline_years
from peatwatch.errors import InputError
from peatwatch.messages import Notice, some_of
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


def summarise(
    activity: Activity, method: Method, *, year: int | None = None, until: int | None = None
) -> tuple[AccountSummary, tuple[Notice, ...]]:
    """Return the summary and its warnings. The headline is of ``year``, or of the latest year."""
    check_defaults(method, activity.sites.values())
    year, kind = year or activity.latest_year, activity.kind
    years = [_year_record(activity, method, each) for each in activity.years]
    headline = _headline(activity, method, year)
    areas, errors = stratify(activity.counted(year, kind, method=method))
    strata = _strata(activity)
    series = cumulative(activity, method, until)
    used = method.factors_used(strata)
    fire = None
    if activity.assumptions.avoided_fire_ha is not None:
        fire, fuels = avoided_fire(
            method, fire_zone(activity.sites.values()), activity.assumptions.avoided_fire_ha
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
        "pathways": pathway_rows(method, activity.legend.wet, areas),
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
        *caveats.coverage_notices(activity, activity.years),
        *caveats.site_notices(activity),
        *caveats.factor_notices(method, strata, used),
        *caveats.age_notices(activity, series["last_year"] if series else year),
        *caveats.interval_notices(used),
    )
    return summary, notices


def figure_of(method: Method, counted: Areas) -> Figure:
    """Return the tonnes of some counted hectares, with their confidence interval."""
    areas, errors = stratify(counted)
    monte_carlo = MonteCarlo.of(method, areas, errors)
    return {
        **_amounts(counted.legend, counted.wet_total_ha.tolist(), method.balance(areas)),
        "interval_95": monte_carlo.interval_95,
        "probability_of_reduction": monte_carlo.probability_of_reduction,
        "interval_covers": ["factors", "areas"] if monte_carlo.area_errors else ["factors"],
    }


def check_defaults(method: Method, sites: Iterable[Site]) -> None:
    """Raise InputError, naming a site, if its assumptions call for a factor that nobody gave."""
    examples = {site.assumptions.case(None): site.name for site in sites}
    for case, site in examples.items():
        try:
            method.drained(case)
        except InputError as error:
            if len(examples) == 1:
                raise
            raise InputError(f"Site {site!r}: {error}") from error


def assumptions_record(activity: Activity) -> AssumptionsRecord:
    """Return the general assumptions; ``by_site`` names those that some site overrides."""
    assumptions = activity.assumptions
    factors = {"factors": assumptions.factors.name if assumptions.factors else None}
    by_site = {"by_site": caveats.assumptions_that_vary(activity)}
    stated = assumptions.model_dump() | SiteAssumptions.of(assumptions).to_dict()
    return cast(AssumptionsRecord, stated | factors | by_site)


def avoided_fire(
    method: Method, zone: str, burnt_ha_per_yr: float
) -> tuple[FireRecord, list[Factor]]:
    """Return what wildfire on some drained peat would emit, as a negative change, and the factors.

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
    monte_carlo = MonteCarlo.of_formula(formula_of(terms.values()), {}) if has_interval else None
    line: FireRecord = {
        "burnt_ha_per_yr": burnt_ha_per_yr,
        "zone": zone,
        "t_co2e_per_yr": sum(by_gas.values()),
        "interval_95": monte_carlo.interval_95 if monte_carlo else None,
        "by_gas": by_gas,
    }
    return line, [fuel, co2, ch4]


def fire_zone(sites: Iterable[Site]) -> str:
    """Return the zone whose fire factors hold for all sites."""
    zones = {assumptions.case(None).zone for assumptions in {site.assumptions for site in sites}}
    if "tropical" in zones and len(zones) > 1:
        raise InputError(
            "avoided_fire_ha: fire factors differ between tropical and other sites, and these "
            "sites are of both kinds. Account for the two kinds separately."
        )
    return max(zones)


def _headline(activity: Activity, method: Method, year: int | None) -> Headline | None:
    counted = activity.counted(year, activity.kind, method=method)
    if not counted.sites:
        return None
    return {
        **figure_of(method, counted),
        "kind": activity.kind,
        "basis": activity.best_basis(year, activity.kind),
        "year": year,
        "baseline_year": activity.baseline_year,
    }


def _amounts(legend: Legend, wet_ha: Sequence[float], balance: Balance) -> Amounts:
    amounts = {
        # Interning saves a copy of each key for every site and year.
        **{sys.intern(key): area_ha for key, area_ha in legend.area_keys(wet_ha).items()},
        "t_co2e_per_yr": balance.change,
        "before_t_co2e_per_yr": balance.before,
        "after_t_co2e_per_yr": balance.after,
        "by_gas": {"CO2": balance.co2, "CH4": balance.ch4, "N2O": balance.n2o},
    }
    return cast(Amounts, amounts)


def _year_record(activity: Activity, method: Method, year: int | None) -> YearRecord:
    def figure(kind: Kind, basis: Basis) -> Figure | None:
        counted = activity.counted(year, kind, basis, method)
        return figure_of(method, counted) if counted.sites else None

    rows = activity.years[year]
    known_ha = [ha for ha in activity.areas.site_ha[rows].tolist() if not math.isnan(ha)]
    return {
        "year": year,
        "status": "observed" if activity.known_rows(year, "gross").size else "missing",
        "area_ha": math.fsum(known_ha) if known_ha else None,
        "not_observed_ha": math.fsum(activity.areas.not_observed_ha[rows]),
        "gross": figure("gross", "mapped"),
        "net": figure("net", "mapped"),
        "adjusted_gross": figure("gross", "adjusted"),
        "adjusted_net": figure("net", "adjusted"),
    }


def _strata(activity: Activity) -> set[FactorStratum]:
    """Return the strata behind any figure of any year."""
    return {
        stratum
        for year, kind, basis in product(activity.years, get_args(Kind), get_args(Basis))
        for stratum in stratify(activity.counted(year, kind, basis))[0]
    }


def _sites(activity: Activity, method: Method) -> list[SiteAccounts]:
    areas, legend = activity.areas, activity.legend

    def amounts(row: int, by_row: Floats) -> Amounts | None:
        wet_ha = by_row[row].tolist()
        if math.isnan(wet_ha[0]):
            return None
        own = [(areas.sites[row].assumptions, wet_ha)]
        strata = area_by_stratum(legend.wet, own)
        return _amounts(legend, wet_ha, method.balance(strata))

    return [
        {
            "site": name,
            "area_ha": or_none(areas.site_ha[rows[-1]]),
            "baseline_year": activity.sites[name].baseline_year,
            "choices": cast(SiteAssumptionsRecord, activity.sites[name].assumptions.to_dict()),
            "years": [
                {
                    "year": areas.years[row],
                    "status": "missing" if math.isnan(areas.gross_ha[row, 0]) else "observed",
                    "not_observed_ha": areas.not_observed_ha.item(row),
                    "gross": amounts(row, activity.wet_ha("gross")),
                    "net": amounts(row, activity.wet_ha("net")),
                }
                for row in rows
            ],
        }
        for name, rows in areas.rows_by_site()
    ]


def _result_notices(activity: Activity, summary: AccountSummary) -> Iterator[Notice]:
    headline, series = summary["headline"], summary["cumulative"]
    if headline is None and activity.kind == "net":
        yield Notice(
            "accounting.no_net", {"baseline": some_of(baseline_years(activity.sites.values()))}
        )
    if headline and activity.kind == "gross" and not math.isnan(activity.areas.site_ha[0]):
        yield Notice("accounting.gross_only")
    if series and not series["covers_all_sites"]:
        yield Notice("accounting.cumulative_incomplete")
