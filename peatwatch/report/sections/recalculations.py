"""Figures that an earlier edition stated otherwise, beside those that replace them."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

from peatwatch.files.tables.writer import Sheet
from peatwatch.report.findings import Findings
from peatwatch.report.section import Section
from peatwatch.report.sheets import PERCENT, sheet
from peatwatch.runs.changes import year_figures
from peatwatch.runs.records.assessment import period_of
from peatwatch.runs.records.manifest import Replaced, YearFigure


@dataclass(frozen=True)
class ReplacedFigure:
    """``now`` is None for a year that no longer has a figure."""

    replaced: Replaced
    then: YearFigure
    now: YearFigure | None

    @property
    def period(self) -> str:
        return period_of(self.then)

    @property
    def causes(self) -> list[str]:
        return list(dict.fromkeys(reason["cause"] for reason in self.replaced["reasons"]))

    @property
    def difference_t(self) -> float | None:
        return self.now["t_co2e_per_yr"] - self.then["t_co2e_per_yr"] if self.now else None

    @property
    def difference_share(self) -> float | None:
        """Of the earlier figure, as the CRT's Table 8 gives it."""
        if self.difference_t is None or not round(self.then["t_co2e_per_yr"], 1):
            return None
        return self.difference_t / self.then["t_co2e_per_yr"]


def recalculations(findings: Findings) -> list[ReplacedFigure] | None:
    """The latest year first, and within a year the latest edition."""
    stated = {figure["year"]: figure for figure in year_figures(findings.run.summary)}
    rows = [
        ReplacedFigure(replaced, figure, stated.get(figure["year"]))
        for replaced in reversed(findings.run.manifest["replaces"])
        for figure in replaced["figures"]
    ]
    return sorted(rows, key=lambda row: -row.then["year"]) or None


def _sheets(findings: Findings) -> Iterator[Sheet]:
    say = findings.say

    def cells(figure: YearFigure | None) -> list[str | float | None]:
        if figure is None:
            return [None] * 4
        basis = f"{period_of(figure)}, {say(figure['basis'])}"
        return [basis, figure["rewetted_ha"], figure["t_co2e_per_yr"], figure["gwp"]]

    table = [
        [
            *(row.then["year"], row.replaced["edition"]),
            date.fromisoformat(row.replaced["published"][:10]),
            *(*cells(row.then), *cells(row.now), row.difference_t, row.difference_share),
            " ".join(say.notice(reason["notice"]) for reason in row.replaced["reasons"]),
        ]
        for row in recalculations(findings) or ()
    ]
    sides = (f"{side}_{name}" for side in ("then", "now") for name in ("basis", "ha", "t", "gwp"))
    own = (f"editions.{key}" for key in (*sides, "difference_t", "difference_share", "why"))
    keys = f"year editions.edition date {' '.join(own)}"
    formats = {"editions.difference_share": PERCENT}
    yield sheet(say, "editions.recalculations", keys, table, formats=formats)


SECTION = Section("recalculations", "editions.recalculations", recalculations, sheets=_sheets)
