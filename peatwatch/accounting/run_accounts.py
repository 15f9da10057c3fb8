"""The accounts of a monitoring run, from its class areas and transitions."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from peatwatch.accounting.activity import Activity, AdjustedAreas, SiteYear, from_classes, total
from peatwatch.accounting.pathways import EMISSION_COLUMNS, emission_rows
from peatwatch.accounting.rewetting import Method, Wet, area_by_stratum
from peatwatch.accounting.summary import check_defaults, figure_of, fire_zone, summarise
from peatwatch.accounting.tier2 import assumptions_by_site
from peatwatch.domain.assumptions import Assumptions
from peatwatch.messages import Notice
from peatwatch.runs.records.accounts import AccountSummary, Figure

if TYPE_CHECKING:
    import pandas as pd


SiteAttributes = Mapping[str, Mapping[str, object]]


@dataclass(frozen=True)
class RunAccounts:
    """``emissions`` is a run's ``emissions.csv``; ``summary`` the core of its ``summary.json``."""

    emissions: "pd.DataFrame"
    summary: AccountSummary
    notices: tuple[Notice, ...]


def check_site_assumptions(choices: Assumptions, site_attributes: SiteAttributes) -> None:
    """Raise InputError now for whatever would stop the accounts after the imagery is read."""
    sites = assumptions_by_site(choices, site_attributes)
    check_defaults(Method.of(choices), sites)
    if sites and choices.avoided_fire_ha is not None:
        fire_zone(sites)


def account_run(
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
