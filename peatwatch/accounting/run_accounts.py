"""The accounts of a monitoring run, from its class areas and transitions."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from peatwatch.accounting.activity import Activity, AdjustedAreas, SiteYear, from_classes, total
from peatwatch.accounting.pathways import EMISSION_COLUMNS, emission_rows
from peatwatch.accounting.rewetting import Method, Wet, area_by_stratum
from peatwatch.accounting.summary import check_defaults, figure_of, fire_zone, summarise
from peatwatch.accounting.tier2 import assumptions_by_site
from peatwatch.domain.assumptions import Assumptions, recorded_assumptions
from peatwatch.messages import Notice
from peatwatch.runs.layout import LASTING
from peatwatch.runs.reader import StoredRun
from peatwatch.runs.records.accounts import AccountSummary, Figure
from peatwatch.runs.records.assessment import AssessmentSummary
from peatwatch.runs.records.summary import LastingSite, LastingSummary

if TYPE_CHECKING:
    import pandas as pd


SiteAttributes = Mapping[str, Mapping[str, object]]


@dataclass(frozen=True)
class RunAccounts:
    """``emissions`` is a run's ``emissions.csv``; ``summary`` the core of its ``summary.json``."""

    emissions: "pd.DataFrame"
    summary: AccountSummary
    notices: tuple[Notice, ...]
    lasting: LastingSummary | None = None


def check_site_assumptions(choices: Assumptions, site_attributes: SiteAttributes) -> None:
    """Raise InputError now for whatever would stop the accounts after the imagery is read."""
    sites = assumptions_by_site(choices, site_attributes)
    check_defaults(Method.of(choices), sites)
    if sites and choices.avoided_fire_ha is not None:
        fire_zone(sites)


def _account_tables(
    areas: "pd.DataFrame",
    transitions: "pd.DataFrame | None",
    *,
    baseline_year: int | None,
    choices: Assumptions,
    site_attributes: SiteAttributes,
    adjusted: Iterable[AdjustedAreas] = (),
) -> RunAccounts:
    """Account for ``areas.csv`` and ``transitions.csv``, given as data frames."""
    moves = ["site", "year", "from_class", "to_class", "area_ha"]
    records = from_classes(
        _rows(areas, ["site", "year", "class", "area_ha"]),
        () if transitions is None else _rows(transitions, moves),
    )
    attributes = {record.site: site_attributes.get(record.site, {}) for record in records}
    sites = assumptions_by_site(choices, attributes)
    activity = Activity(choices, sites, records, baseline_year, tuple(adjusted))
    method = Method.of(choices)
    summary, notices = summarise(activity, method)
    return RunAccounts(emissions_frame(activity, method), summary, notices)


def account_areas(
    areas_ha: Mapping[str, tuple[float, float]],
    *,
    year: int,
    choices: Assumptions,
    site_attributes: SiteAttributes,
    covariance_ha2: Sequence[Sequence[float]] | None = None,
    adjusted_ha: tuple[float, float] | None = None,
) -> Figure:
    """The tonnes of other net hectares of a run: hydrophilic and water by site, of either sign.

    A sample's ``covariance_ha2`` of the two totals widens the interval. Its ``adjusted_ha`` take
    the place of those totals, and the difference is shared among the sites by their wet area.

    >>> moscow = {"Moscow": (5308, 3618)}
    >>> figure = account_areas(moscow, year=2020, choices=Assumptions(), site_attributes={})
    >>> round(figure["t_co2e_per_yr"])
    -36568
    """
    records = [
        SiteYear(site, year, gross=Wet(*map(abs, wet)), net=Wet(*wet))
        for site, wet in areas_ha.items()
    ]
    sites = assumptions_by_site(choices, {site: site_attributes.get(site, {}) for site in areas_ha})
    estimates = []
    if covariance_ha2 is not None or adjusted_ha is not None:
        both = adjusted_ha or total(Wet(*wet) for wet in areas_ha.values())
        covariance = ((0, 0), (0, 0)) if covariance_ha2 is None else covariance_ha2
        estimates.append(AdjustedAreas(year, year - 1, *both, covariance))
    activity = Activity(choices, sites, records, year - 1, estimates)
    parcels = activity.parcels(year, "net", activity.best_basis(year, "net")) if records else []
    return figure_of(activity, Method.of(choices), parcels, year)


def tonnes_by_site(
    areas_ha: Mapping[str, tuple[float, float]],
    *,
    year: int,
    choices: Assumptions,
    site_attributes: SiteAttributes,
) -> dict[str, float]:
    """Each site's part of `account_areas`, in t CO2-eq a year."""
    sites = assumptions_by_site(choices, {site: site_attributes.get(site, {}) for site in areas_ha})
    method = Method.of(choices)
    pools = {
        site: area_by_stratum([(sites[site], Wet(*wet))], year) for site, wet in areas_ha.items()
    }
    return {site: method.balance(areas).change for site, areas in pools.items()}


def _rows(frame: "pd.DataFrame", columns: list[str]) -> Iterable[Any]:
    typed = frame.astype({"site": str, "year": int, "area_ha": float})
    return zip(*(typed[name].tolist() for name in columns), strict=True)


def emissions_frame(activity: Activity, method: Method) -> "pd.DataFrame":
    import pandas as pd

    frame = pd.DataFrame(emission_rows(activity, method), columns=list(EMISSION_COLUMNS))
    amounts = [name for name in EMISSION_COLUMNS if name.endswith(("_ha", "_per_yr"))]
    return frame.astype(dict.fromkeys(amounts, float))


def lasting_of(
    run: StoredRun, accounts: AccountSummary, assessments: Sequence[AssessmentSummary]
) -> LastingSummary | None:
    """None without a baseline year, or where nothing was seen both then and since."""
    table, year, baseline_year = run.series(LASTING), run.years[-1], run.baseline_year
    if table is None or baseline_year is None or (known := table.dropna()).empty:
        return None
    areas_ha = {r.site: (r.lasting_hydrophilic_ha, r.lasting_water_ha) for r in known.itertuples()}
    choices = recorded_assumptions(run.settings, run.folder)
    attributes = {site["name"]: site["attributes"] for site in run.manifest["sites"]}
    latest = (a for a in assessments if (a["year"], a["baseline_year"]) == (year, baseline_year))
    sampled = next((each.get("lasting") for each in latest), None)
    figure = account_areas(
        areas_ha,
        year=year,
        choices=choices,
        site_attributes=attributes,
        covariance_ha2=sampled["covariance_ha2"] if sampled else None,
        adjusted_ha=(sampled["hydrophilic_ha"], sampled["water_ha"]) if sampled else None,
    )
    tonnes = tonnes_by_site(areas_ha, year=year, choices=choices, site_attributes=attributes)
    return {
        "year": year,
        "baseline_year": baseline_year,
        "monitoring_years": [
            row["year"] for row in accounts["years"] if row["net"] and row["year"]
        ],
        "basis": "adjusted" if sampled else "mapped",
        "rewetted_ha": figure["rewetted_ha"],
        "hydrophilic_ha": figure["hydrophilic_ha"],
        "water_ha": figure["water_ha"],
        "t_co2e_per_yr": figure["t_co2e_per_yr"],
        "interval_95": figure["interval_95"],
        "provisional_ha": sampled["provisional_ha"] if sampled else _sum(known.provisional_ha),
        "reversed_ha": _sum(known.reversed_ha),
        "dried_ha": _sum(known.dried_ha),
        "sites": [
            LastingSite(
                site=row.site,
                rewetted_ha=_known(row.lasting_hydrophilic_ha + row.lasting_water_ha),
                provisional_ha=_known(row.provisional_ha),
                reversed_ha=_known(row.reversed_ha),
                dried_ha=_known(row.dried_ha),
                t_co2e_per_yr=tonnes.get(row.site),
            )
            for row in table.itertuples()
        ],
    }


def _sum(areas_ha: Sequence[float]) -> float:
    return round(math.fsum(areas_ha), 6)


def _known(area_ha: float) -> float | None:
    return None if math.isnan(area_ha) else round(area_ha, 6)


def account_run(run: StoredRun, assessments: Sequence[AssessmentSummary]) -> RunAccounts:
    """Return the tonnes that follow from a run's hectares, its assumptions and some assessments."""
    accounts = _account_tables(
        run.areas,
        run.transitions,
        baseline_year=run.baseline_year,
        choices=run.assumptions,
        site_attributes={site["name"]: site["attributes"] for site in run.manifest["sites"]},
        adjusted=map(AdjustedAreas.from_assessment, assessments),
    )
    return replace(accounts, lasting=lasting_of(run, accounts.summary, assessments))
