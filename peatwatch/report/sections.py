"""What the page and the workbook both show: samples, controls, fires and recalculations."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from peatwatch.report.findings import Findings
from peatwatch.runs import layout
from peatwatch.runs.changes import year_figures
from peatwatch.runs.records.assessment import AssessmentSummary, period_of
from peatwatch.runs.records.manifest import Replaced, YearFigure
from peatwatch.runs.records.summary import LastingSite

EFFECT_COLUMNS = ("measure", "effect", "low_95", "high_95", "years_before", "years_after")
FIRE_COLUMNS = ("likely_burnt_ha", "confirmed_ha", "hotspots")
WETNESS_COLUMNS = ("observed_ha", "wetter_ha", "wetter_outside_wet_classes_ha", "drier_ha")
_LEAST_BURNT_HA = 0.1
_SAMPLE_FAULTS = {"figure.small_sample", "figure.patchy_sample"}

Row = list[Any]


def whole_years(findings: Findings) -> list[int]:
    """Return the years that are mapped at every site. Any other is only some sites' baseline."""
    run = findings.run
    return sorted(set(run.years).intersection(*map(run.years_of, run.listed_sites.values())))


def headline_sample(findings: Findings) -> AssessmentSummary | None:
    """Return the assessment that adjusted the headline, if one did."""
    summary = findings.run.summary
    if not (headline := summary["headline"]) or headline["basis"] != "adjusted":
        return None
    return next(
        each
        for each in summary["assessments"]
        if (each["year"], each["baseline_year"]) == (headline["year"], headline["baseline_year"])
    )


def validation_level(findings: Findings) -> str:
    """Return the summary's ``trust``, or ``weak`` where the sample cannot carry the headline."""
    summary = findings.run.summary
    faults = {notice["key"] for notice in summary["publishable"]["notices"]} & _SAMPLE_FAULTS
    return "weak" if summary["trust"] == "adjusted" and faults else summary["trust"]


def lasting_sites(findings: Findings) -> dict[str, LastingSite]:
    """Return the lasting change and the losses of the sites that the latest year saw."""
    lasting = findings.run.summary["lasting"]
    sites = lasting["sites"] if lasting else []
    return {each["site"]: each for each in sites if each["rewetted_ha"] is not None}


def effect_rows(findings: Findings) -> list[Row]:
    """Return each site's effects against its controls: the site, and then EFFECT_COLUMNS."""
    if (table := findings.run.series(layout.EFFECTS)) is None:
        return []
    names = table.measure.map(lambda measure: findings.say(f"effects.{measure}"))
    return table_rows(table.assign(measure=names), "site", *EFFECT_COLUMNS)


def fire_rows(findings: Findings) -> list[Row]:
    """Return the site, the year and FIRE_COLUMNS, wherever there is a likely burn or a hotspot."""
    if (table := findings.run.series(layout.FIRES)) is None:
        return []
    shown = table[(table.likely_burnt_ha >= _LEAST_BURNT_HA) | (table.hotspots > 0)]
    return table_rows(shown, "site", "year", *FIRE_COLUMNS)


def wetness_rows(findings: Findings) -> list[Row]:
    """Return the site, the year, WETNESS_COLUMNS and whether the site's surroundings were seen."""
    if (table := findings.run.series(layout.WETNESS)) is None:
        return []
    return table_rows(table, "site", "year", *WETNESS_COLUMNS, "surroundings")


@dataclass(frozen=True)
class ReplacedFigure:
    """A figure of an earlier edition, and the one that now replaces it, if any does."""

    replaced: Replaced
    then: YearFigure
    now: YearFigure | None

    @property
    def period(self) -> str:
        """The years of the earlier figure."""
        return period_of(self.then)

    @property
    def causes(self) -> list[str]:
        """The kinds of reason for which the edition was replaced."""
        return list(dict.fromkeys(reason["cause"] for reason in self.replaced["reasons"]))

    @property
    def difference_t(self) -> float | None:
        """The present figure less the earlier one, in t CO2-eq a year."""
        return self.now["t_co2e_per_yr"] - self.then["t_co2e_per_yr"] if self.now else None

    @property
    def difference_share(self) -> float | None:
        """The difference as a share of the earlier figure, as the CRT's Table 8 gives it."""
        if self.difference_t is None or not round(self.then["t_co2e_per_yr"], 1):
            return None
        return self.difference_t / self.then["t_co2e_per_yr"]


def recalculations(findings: Findings) -> list[ReplacedFigure]:
    """Return the replaced figures: the latest year first, and in a year the latest edition."""
    stated = {figure["year"]: figure for figure in year_figures(findings.run.summary)}
    rows = [
        ReplacedFigure(replaced, figure, stated.get(figure["year"]))
        for replaced in reversed(findings.run.manifest["replaces"])
        for figure in replaced["figures"]
    ]
    return sorted(rows, key=lambda row: -row.then["year"])


def table_rows(table: pd.DataFrame, *columns: str) -> list[Row]:
    """Return some columns of a table row by row, with None in the empty cells."""
    chosen = table[list(columns)]
    return chosen.astype(object).where(chosen.notna(), None).to_numpy().tolist()
