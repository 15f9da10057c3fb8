"""The accounts of a monitoring run: the tonnes of its hectares, and of those that have lasted."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from peatwatch.accounting.activity import Activity, gains_and_losses
from peatwatch.accounting.adjusted_sites import adjusted_site_rows
from peatwatch.accounting.lasting import ConfirmedChange, lasting_notices, lasting_summary
from peatwatch.accounting.pathways import emissions_frame
from peatwatch.accounting.rewetting import Method
from peatwatch.accounting.sources import read_passing, run_areas
from peatwatch.accounting.summary import check_defaults, fire_zone, summarise
from peatwatch.accounting.tier2 import sites_under
from peatwatch.domain.assumptions import Assumptions
from peatwatch.domain.site import Site
from peatwatch.messages import Notice
from peatwatch.runs.layout import LASTING, PASSING
from peatwatch.runs.reader import StoredRun, damaged
from peatwatch.runs.records.accounts import AccountSummary
from peatwatch.runs.records.assessment import AdjustedSite, AssessmentSummary
from peatwatch.runs.records.summary import LastingSummary

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class RunAccounts:
    """A run's ``emissions.csv`` and ``adjusted_sites.csv``, and the accounts of its summary."""

    emissions: "pd.DataFrame"
    summary: AccountSummary
    notices: tuple[Notice, ...]
    lasting: LastingSummary | None
    adjusted_sites: list[AdjustedSite]


def account_run(
    run: StoredRun, assessments: Sequence[AssessmentSummary], *, sums_passing: bool = False
) -> RunAccounts:
    """Return the tonnes that follow from a run's hectares, its assumptions and some assessments.

    With ``sums_passing`` the cumulative total keeps land that dried again, as older runs did.
    """
    areas = run_areas(run, run.assumptions)
    activity = Activity(
        run.assumptions, areas, assessments, passing_ha={} if sums_passing else read_passing(run)
    )
    method = Method.of(run.assumptions)
    summary, notices = summarise(activity, method)
    if (headline := summary["headline"]) and run.manifest["method"] == "time_series":
        of_year = (each for each in run.summary["quality"] if each["year"] == headline["year"])
        headline["not_comparable_ha"] = math.fsum(q.get("not_comparable_ha", 0) for q in of_year)
    lasting = lasting_summary(_confirmed(run), activity, method)
    if lasting:
        notices = (*lasting_notices(lasting, activity), *notices)
    by_site = adjusted_site_rows(activity, method)
    return RunAccounts(emissions_frame(activity.areas, method), summary, notices, lasting, by_site)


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


def _confirmed(run: StoredRun) -> dict[str, ConfirmedChange]:
    """Return ``lasting.csv`` by site. In a run without ``passing.csv`` it holds gains alone."""
    found = {
        row.site: ConfirmedChange(np.array(row.lasting_ha), row.reversed_ha, row.dried_ha)
        for row in read_lasting(run)
    }
    if found and not run.has(PASSING):
        for index in run.hectares.rows_by_year[run.years[-1]]:
            if own := found.get(run.hectares.sites[index].name):
                own.wet_ha[:] -= gains_and_losses(run.hectares, index)[1]
    return found
