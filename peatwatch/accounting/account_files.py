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
from peatwatch.accounting.water_history import read_history
from peatwatch.accounting.wells import view as wells_view
from peatwatch.accounting.wells.water_table import WaterTable
from peatwatch.accounting.wells.whole_site import WholeSiteRecord
from peatwatch.accounting.wells.zones import WaterTableRecord
from peatwatch.accounting.wording import (
    LANGUAGE,
    assumption_name,
    assumptions_in_words,
    headings,
    in_language,
    notice_in_words,
    say,
    term,
)
from peatwatch.domain.areas import Areas
from peatwatch.files.documents import Cell, Document, DocumentPart
from peatwatch.files.tables.writer import Sheet, flat_items, write_csv, write_workbook
from peatwatch.messages import Notice
from peatwatch.runs.reader import StoredRun
from peatwatch.runs.records.accounts import AccountSummary

SUFFIXES = (".csv", ".xlsx", ".html")
_MOST_VALUES = 6


@dataclass(frozen=True)
class AccountWriter:
    """Writes an account with what it was made from. ``inputs`` are never written over."""

    summary: AccountSummary
    notices: Sequence[Notice]
    water_table: WaterTableRecord | None
    whole_site: WholeSiteRecord | None
    areas: Areas
    method: Method
    inputs: Sequence[Path]
    wells: WaterTable | None

    def write(self, path: Path, language: str) -> list[Path]:
        """Write the files and return them. A table holds no plot, so wells get a page beside it."""
        check_target(path, SUFFIXES, self.inputs)
        suffix, files = path.suffix.lower(), [path]
        if self.wells and suffix != ".html":
            files.append(path.with_name(f"{path.stem}_wells.html"))
            protect_inputs(files, self.inputs)
        with in_language(language):
            if suffix == ".csv":
                write_csv(path, EMISSION_COLUMNS, emission_rows(self.areas, self.method))
            elif suffix == ".xlsx":
                write_workbook(path, self._sheets())
            if files[-1].suffix.lower() == ".html":
                lead = wells_view.answer(self.whole_site) if self.whole_site else self._total()
                page = Document(say("account.title"), lead, list(self._parts()), LANGUAGE.get())
                page.write(files[-1])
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
        for part in self._well_tables():
            yield Sheet(part.title, part.header, part.rows, titles=part.paragraphs)

    def _well_tables(self) -> Iterator[DocumentPart]:
        if self.wells and self.whole_site:
            yield wells_view.whole_site_part(self.whole_site, self.method.gwp.label)
            if self.water_table:
                yield wells_view.curves_part(self.water_table, self.method.gwp.label)
            source = self.wells.source
            yield wells_view.wells_part(list(self.wells.sites.values()), source)

    def _total(self) -> str:
        if not (headline := self.summary["headline"]):
            return say("account.no_figure")
        total, (low, high) = headline["t_co2e_per_yr"], headline["interval_95"]
        area_ha, gwp = headline["rewetted_ha"], self.method.gwp.label
        return say(
            "account.by_own_factors" if self.method.own.factors else "account.by_tier_1",
            when=say("account.in_year", year=str(headline["year"])) if headline["year"] else "",
            figure=say("account.figure", area_ha=area_ha, t=total, gwp=gwp, low=low, high=high),
        )

    def _parts(self) -> Iterator[DocumentPart]:
        language, tables = LANGUAGE.get(), list(self._well_tables())
        yield from tables[:1]
        if warnings := [n for n in self.notices if n.key != "accounting.choices_by_site"]:
            yield DocumentPart(say("account.warnings"), list(map(notice_in_words, warnings)))
        if self.wells:
            runs = [path for path in self.inputs if path.is_dir()]
            history = read_history(StoredRun.open(runs[0])) if runs else {}
            read = (site for site in self.wells.sites.values() if any(site.years))
            yield from (wells_view.site_part(site, self.areas, history) for site in read)
            yield from tables[1:]
            if not self.wells.is_alone:
                yield DocumentPart(say("account.wet_classes"), [self._total()])
        if self.summary["sensitivity"]:
            yield self._comparison()
        if warming := self.summary["warming"]:
            answer = f"{self._of_total()} {warming_view.sentence(warming, language)}"
            plots = warming_view.plots(warming, language)
            yield DocumentPart(say("warming.title"), [answer, say("warming.method")], plots=plots)
        paragraphs = [
            say("account.assumed", choices=assumptions_in_words(self._assumed()).rstrip(".")),
            say("account.written", date=dt.date.today().isoformat(), version=__version__),
        ]
        yield DocumentPart(say("account.assumptions"), paragraphs)

    def _assumed(self) -> dict[str, object]:
        """Return the assumptions, with all their values where the sites have their own."""
        choices: dict[str, object] = dict(self.summary["choices"])
        sites = [each.to_dict() for each in dict.fromkeys(s.assumptions for s in self.areas.sites)]
        for name in self.summary["choices"]["by_site"]:
            values = sorted({site[name] for site in sites} - {None}, key=str)
            choices[name] = values if len(values) <= _MOST_VALUES else say("account.by_site")
        return choices

    def _of_total(self) -> str:
        return say("account.of_total", t=self.summary["total_t_co2e_per_yr"])

    def _comparison(self) -> DocumentPart:
        rows: list[list[Cell]] = [
            [
                *(assumption_name(row["choice"]), term(row["value"]), row["t_co2e_per_yr"]),
                say("account.in_use") * row["is_current"]
                + say("account.flips") * row["sign_flips"],
            ]
            for row in self.summary["sensitivity"]
        ]
        paragraphs = [f"{self._of_total()} {say('account.comparison_text')}"]
        header = headings("account.comparison_header")
        return DocumentPart(say("account.comparison"), paragraphs, header, rows)
