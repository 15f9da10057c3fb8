"""Each site's rewetted hectares, as a reference sample adjusts them."""

from collections.abc import Iterator
from dataclasses import dataclass

from peatwatch.files.tables.writer import Sheet
from peatwatch.report.findings import Findings
from peatwatch.report.section import Section
from peatwatch.report.sheets import sheet
from peatwatch.runs.assessments import site_rows
from peatwatch.runs.records.assessment import SiteFigures

_HEADINGS = "site year .baseline_year mapped_ha adjusted_ha .low_ha .high_ha points"


@dataclass(frozen=True)
class AssessedSites:
    """``title`` names the map by its years."""

    year: int
    baseline_year: int | None
    sites: dict[str, SiteFigures]

    @property
    def title(self) -> str:
        return "–".join(str(year) for year in (self.baseline_year, self.year) if year)


def _view(findings: Findings) -> list[AssessedSites] | None:
    """The latest map first. A run of one site has its figures in the total."""
    assessed = [
        AssessedSites(each["year"], each["baseline_year"], {row["site"]: row for row in sites})
        for each in reversed(findings.run.summary["assessments"])
        if len(sites := each["sites"]) > 1
    ]
    return assessed or None


def _sheets(findings: Findings) -> Iterator[Sheet]:
    if rows := site_rows(findings.run.summary["assessments"]):
        yield sheet(findings.say, "sampling.sites_sheet", _HEADINGS, rows)


SECTION = Section("adjusted_sites", "sampling.sites_title", _view, "sites", _sheets)
