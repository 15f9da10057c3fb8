"""Each site's dated history: a plot under its maps, and a sheet."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from itertools import pairwise

import pandas as pd

from peatwatch.files.tables.writer import Sheet
from peatwatch.imagery.grid import GriddedSite
from peatwatch.report.charts import HistoryChart, HistoryDate
from peatwatch.report.findings import Findings
from peatwatch.report.section import Section
from peatwatch.report.sheets import filled_rows, sheet
from peatwatch.runs.layout import HISTORY

LEAST_CLEAR_SHARE = 0.5  # with less, a date shows only a corner of the site
_NOTICEABLE_RISE_PERCENT = 5
_MOST_SITES_WITH_TIPS = 20
_MOST_SHEET_ROWS = 20_000


@dataclass(frozen=True)
class HistoryView:
    findings: Findings
    rows: dict[str, pd.DataFrame]
    works_years: dict[str, int | None]

    def chart(self, site: GriddedSite) -> HistoryChart | None:
        if (rows := self.rows.get(site.name)) is None:
            return None
        days = [
            HistoryDate(
                r.year, date.fromisoformat(r.date), 100 * r.water_ha / r.clear_ha, r.ndvi, r.ndmi
            )
            for r in rows[rows.clear_ha >= LEAST_CLEAR_SHARE * site.area_ha].itertuples()
        ]
        has_tips = len(self.rows) <= _MOST_SITES_WITH_TIPS
        return HistoryChart(days, self._works(site), self.findings.say, has_tips) if days else None

    def _works(self, site: GriddedSite) -> tuple[int, str] | None:
        say, baseline_year = self.findings.say, self.findings.run.baseline_year
        if year := self.works_years[site.name]:
            return year, say("history.works", year=str(year))
        return (baseline_year + 1, say("history.after_baseline")) if baseline_year else None

    def rise(self, chart: HistoryChart) -> str:
        """When the water came, if it came at once."""
        pairs = pairwise(chart.days)
        first, then = max(pairs, key=lambda p: p[1].water - p[0].water, default=[chart.days[0]] * 2)
        if then.water - first.water < _NOTICEABLE_RISE_PERCENT:
            return ""
        say, dates = self.findings.say, {"first": str(first.date), "then": str(then.date)}
        return say(
            "history.rise", low=say.number(first.water), high=say.number(then.water), **dates
        )


def view(findings: Findings) -> HistoryView | None:
    table, summary = findings.run.series(HISTORY), findings.run.summary
    if table is None or table.empty:
        return None
    general = summary["choices"].get("rewetting_year")
    works = {s["site"]: s["choices"].get("rewetting_year") or general for s in summary["sites"]}
    return HistoryView(findings, dict(iter(table.groupby("site"))), works)


def _sheets(findings: Findings) -> Iterator[Sheet]:
    """A longer history would slow every workbook down, and is in its CSV file."""
    table = findings.run.series(HISTORY)
    if table is not None and 0 < len(table) <= _MOST_SHEET_ROWS:
        own = ["sensor", "clear_ha", "water_ha", "screened_ha", "ndvi", "ndmi"]
        rows = filled_rows(
            table.assign(date=table.date.map(date.fromisoformat)), "site", "date", *own
        )
        keys = " ".join(f"history.{name}" for name in own)
        formats = dict.fromkeys(("history.ndvi", "history.ndmi"), "0.000")
        yield sheet(findings.say, "history.sheet", f"site date {keys}", rows, formats=formats)


SECTION = Section("history", None, view, sheets=_sheets)
