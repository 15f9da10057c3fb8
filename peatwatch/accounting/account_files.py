"""An account as files: a table of emissions, a workbook or a page."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from peatwatch import __version__
from peatwatch.accounting import warming_view
from peatwatch.accounting.pathways import EMISSION_COLUMNS, emission_rows
from peatwatch.accounting.rewetting import Method
from peatwatch.accounting.sources import check_target, protect_inputs
from peatwatch.accounting.wells import view as wells_view
from peatwatch.accounting.wells.zones import WaterTableRecord, WellSite
from peatwatch.domain.areas import Areas
from peatwatch.files.documents import Document, DocumentPart
from peatwatch.files.tables.writer import Sheet, flat_items, write_csv, write_workbook
from peatwatch.messages import Notice, text
from peatwatch.runs.records.accounts import AccountSummary

SUFFIXES = (".csv", ".xlsx", ".html")


@dataclass(frozen=True)
class AccountWriter:
    """Writes an account with what it was made from. ``inputs`` are never written over."""

    summary: AccountSummary
    notices: Sequence[Notice]
    water_table: WaterTableRecord | None
    areas: Areas
    method: Method
    inputs: Sequence[Path]
    wells: Sequence[WellSite]

    def write(self, path: Path) -> list[Path]:
        """Write the files and return them. A table holds no plot, so wells get a page beside it."""
        check_target(path, SUFFIXES, self.inputs)
        suffix, files = path.suffix.lower(), [path]
        if self.water_table and suffix != ".html":
            files.append(path.with_name(f"{path.stem}_wells.html"))
            protect_inputs(files, self.inputs)
        if suffix == ".csv":
            write_csv(path, EMISSION_COLUMNS, emission_rows(self.areas, self.method))
        elif suffix == ".xlsx":
            write_workbook(path, self._sheets())
        if files[-1].suffix.lower() == ".html":
            title = "Change in emissions from rewetting"
            Document(title, self._lead(), list(self._parts())).write(files[-1])
        return files

    def _sheets(self) -> Iterator[Sheet]:
        summary, exact = self.summary, dict.fromkeys(("value", "low", "high"), "General")
        items = flat_items({**(summary["headline"] or {}), **summary["choices"]})
        items += [["warning", str(notice)] for notice in self.notices]
        yield Sheet("Summary", ["item", "value"], items)
        yield Sheet("Emissions", EMISSION_COLUMNS, list(emission_rows(self.areas, self.method)))
        yield Sheet.from_records("Sensitivity", summary["sensitivity"])
        yield Sheet.from_records("Factors", summary["factors"], formats=exact)
        if warming := summary["warming"]:
            formats = dict.fromkeys(warming_view.COLUMNS[1:], "0.000E+00")
            rows, titles = warming_view.rows(warming), [warming_view.sentence(warming)]
            yield Sheet("Warming", warming_view.COLUMNS, rows, formats, titles)
        if self.water_table:
            for part in wells_view.tables(self.water_table, self.method.gwp.label):
                yield Sheet(part.title, part.header, part.rows, titles=part.paragraphs)

    def _lead(self) -> str:
        if not (headline := self.summary["headline"]):
            return "There is no figure for this year."
        tier = "With your own factors" if self.method.own.factors else "By Tier 1"
        when = f" in {headline['year']}" if headline["year"] else ""
        total, (low, high) = headline["t_co2e_per_yr"], headline["interval_95"]
        return (
            f"{tier}, {headline['rewetted_ha']:,.1f} ha{when} give {total:+,.1f} t CO2-eq/yr "
            f"({self.method.gwp.label}; 95% confidence interval {low:+,.1f} to {high:+,.1f}). "
            "Negative is a reduction."
        )

    def _parts(self) -> Iterator[DocumentPart]:
        if self.notices:
            yield DocumentPart("Warnings", list(map(str, self.notices)))
        if self.water_table:
            change, wells = wells_view.tables(self.water_table, self.method.gwp.label)
            runs = [path for path in self.inputs if path.is_dir()]
            history = wells_view.read_history(runs[0]) if runs else {}
            read = (site for site in self.wells if any(site.years))
            yield change
            yield from (wells_view.site_part(site, self.areas, history) for site in read)
            yield wells
        if warming := self.summary["warming"]:
            answer = f"For the figure at the top. {warming_view.sentence(warming)}"
            paragraphs, plots = [answer, text("warming.method")], warming_view.plots(warming)
            yield DocumentPart(text("warming.title"), paragraphs, plots=plots)
        assumptions = ", ".join(f"{k} = {v}" for k, v in self.summary["choices"].items() if v)
        written = f"Written on {dt.date.today().isoformat()} by Peatwatch {__version__}."
        yield DocumentPart("Assumptions", [f"{assumptions}.", written])
