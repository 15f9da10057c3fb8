"""The accounts of a monitoring run: the tonnes of its hectares, and of those that have lasted."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from peatwatch.accounting.activity import Activity, or_none
from peatwatch.accounting.pathways import emissions_frame
from peatwatch.accounting.rewetting import Method, area_by_stratum
from peatwatch.accounting.sources import run_areas
from peatwatch.accounting.summary import check_defaults, figure_of, fire_zone, summarise
from peatwatch.accounting.tier2 import sites_under
from peatwatch.domain.areas import DECIMALS, Areas
from peatwatch.domain.assumptions import Assumptions
from peatwatch.domain.site import Site
from peatwatch.messages import Notice
from peatwatch.runs.layout import LASTING
from peatwatch.runs.reader import StoredRun, damaged
from peatwatch.runs.records.accounts import AccountSummary
from peatwatch.runs.records.assessment import AssessmentSummary
from peatwatch.runs.records.summary import LastingSite, LastingSummary

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class RunAccounts:
    """A run's ``emissions.csv``, and the accounts' part of its ``summary.json``."""

    emissions: "pd.DataFrame"
    summary: AccountSummary
    notices: tuple[Notice, ...]
    lasting: LastingSummary | None = None


def account_run(run: StoredRun, assessments: Sequence[AssessmentSummary]) -> RunAccounts:
    """Return the tonnes that follow from a run's hectares, its assumptions and some assessments."""
    activity = Activity(run.assumptions, run_areas(run, run.assumptions), assessments)
    method = Method.of(run.assumptions)
    summary, notices = summarise(activity, method)
    lasting = _lasting_summary(read_lasting(run), activity, method)
    return RunAccounts(emissions_frame(activity.areas, method), summary, notices, lasting)


def check_site_assumptions(assumptions: Assumptions, named: Iterable[Site]) -> None:
    """Raise InputError now for whatever would stop the accounts after the imagery is read."""
    sites = sites_under(assumptions, named).values()
    check_defaults(Method.of(assumptions), sites)
    if sites and assumptions.avoided_fire_ha is not None:
        fire_zone(sites)


class LastingRow(NamedTuple):
    """A row of ``lasting.csv``: what has become of a site's land by the run's latest year.

    ``lasting_ha`` is by wet class. All are NaN if no year could be compared with the baseline.
    """

    site: str
    lasting_ha: list[float]
    provisional_ha: float
    reversed_ha: float
    dried_ha: float

    @property
    def is_known(self) -> bool:
        """Whether the site has these figures."""
        return not math.isnan(sum(self.lasting_ha) + sum(self[2:]))


def read_lasting(run: StoredRun) -> list[LastingRow]:
    """Return the rows of ``lasting.csv``, or none if the run has no such table."""

    def hectares(cell: Any) -> float:
        return float(cell or math.nan)

    try:
        return [
            LastingRow(
                row["site"],
                [hectares(cell) for cell in run.legend.wet_hectares(row, "lasting_")],
                *(hectares(row[name]) for name in LastingRow._fields[2:]),
            )
            for row in (run.rows(LASTING) if run.has(LASTING) else ())
        ]
    except (KeyError, ValueError) as error:
        raise damaged(run.folder / LASTING) from error


def _lasting_summary(
    rows: Sequence[LastingRow], activity: Activity, method: Method
) -> LastingSummary | None:
    """Return None without a baseline year, or where nothing was observed both then and since."""
    known = [row for row in rows if row.is_known]
    legend, year = activity.legend, activity.latest_year
    if not known or year is None or activity.baseline_year is None:
        return None
    assessment = activity.assessment(year, "net")
    sampled = assessment["lasting"] if assessment else None
    lasting = replace(
        activity,
        areas=_as_net_change(known, activity, year),
        assessments=[cast(Any, {**assessment, "wet": sampled})] if assessment and sampled else [],
    )
    figure = figure_of(method, lasting.counted(year, "net"), year)

    def of_site(row: LastingRow) -> LastingSite:
        own = [(activity.sites[row.site].assumptions, row.lasting_ha)]
        tonnes = method.balance(area_by_stratum(legend.wet, own, year)).change
        return {
            "site": row.site,
            "rewetted_ha": or_none(_total(row.lasting_ha)),
            "provisional_ha": or_none(round(row.provisional_ha, DECIMALS)),
            "reversed_ha": or_none(round(row.reversed_ha, DECIMALS)),
            "dried_ha": or_none(round(row.dried_ha, DECIMALS)),
            "t_co2e_per_yr": tonnes if row.is_known else None,
        }

    mapped_provisional_ha = _total(row.provisional_ha for row in known)
    summary = {
        "year": year,
        "baseline_year": activity.baseline_year,
        "monitoring_years": [y for y in activity.years if activity.known_rows(y, "net").size],
        "basis": lasting.best_basis(year, "net"),
        "rewetted_ha": figure["rewetted_ha"],
        **legend.area_keys(legend.wet_hectares(figure)),
        "t_co2e_per_yr": figure["t_co2e_per_yr"],
        "interval_95": figure["interval_95"],
        "provisional_ha": sampled["provisional_ha"] if sampled else mapped_provisional_ha,
        "reversed_ha": _total(row.reversed_ha for row in known),
        "dried_ha": _total(row.dried_ha for row in known),
        "sites": [of_site(row) for row in rows],
    }
    return cast(LastingSummary, summary)


def _as_net_change(rows: Sequence[LastingRow], activity: Activity, year: int) -> Areas:
    """Return areas whose net change is the lasting hectares.

    Their gross hectares are the size of that change, so that a loss too takes a positive share of
    a sample's correction.
    """
    sites = [activity.sites[row.site] for row in rows]
    net_ha = np.array([row.lasting_ha for row in rows])
    years = [*(site.baseline_year for site in sites), *[year] * len(sites)]
    wet_ha = np.vstack([abs(net_ha) - net_ha, abs(net_ha)])
    return Areas.from_wet(activity.legend, sites * 2, years, wet_ha)


def _total(areas_ha: Iterable[float]) -> float:
    return round(math.fsum(areas_ha), DECIMALS)
