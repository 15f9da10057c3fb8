"""Turn hectares into t CO2-eq: the call behind ``peatwatch account``."""

import datetime as dt
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, NotRequired

from peatwatch import __version__
from peatwatch.accounting import warming_view
from peatwatch.accounting.activity import Activity, SiteYear
from peatwatch.accounting.caveats import NOTABLE_SHARE
from peatwatch.accounting.crt.cohorts import wet_land
from peatwatch.accounting.pathways import EMISSION_COLUMNS, emission_rows
from peatwatch.accounting.provenance import check_target, protect_inputs
from peatwatch.accounting.rewetting import WATER, Method, Wet
from peatwatch.accounting.run_accounts import emissions_frame
from peatwatch.accounting.sources import read_activity
from peatwatch.accounting.summary import summarise
from peatwatch.accounting.wells import view as wells_view
from peatwatch.accounting.wells.reader import ALL_SITES
from peatwatch.accounting.wells.records import WaterTableRecord
from peatwatch.accounting.wells.water_table import WaterTable
from peatwatch.accounting.wells.zones import WellSite
from peatwatch.domain.assumptions import (
    FIRST_YEAR,
    LAST_YEAR,
    MAX_AREA_HA,
    Assumptions,
    SiteAssumptions,
    parse_assumptions,
)
from peatwatch.errors import InputError
from peatwatch.files.documents import Document, DocumentPart
from peatwatch.files.tables.cells import parse_number
from peatwatch.files.tables.columns import ColumnNames, named_columns
from peatwatch.files.tables.writer import Sheet, flat_items, write_csv, write_workbook
from peatwatch.files.text import given_encoding
from peatwatch.messages import Notice, text
from peatwatch.runs.records.accounts import AccountSummary, Caveats, Provenance

if TYPE_CHECKING:
    import pandas as pd


FORMAT_VERSION = 1

SUFFIXES = (".csv", ".xlsx", ".html")


class AccountRecord(AccountSummary, Caveats):
    water_table: NotRequired[WaterTableRecord]


class Sources(NamedTuple):
    """What an account was made from."""

    activity: Activity
    method: Method
    paths: Sequence[Path]
    wells: Sequence[WellSite] = ()


@dataclass(frozen=True)
class Account:
    """The change in emissions. ``summary`` has the keys of a run's ``summary.json``.

    ``water_table`` is the change by the wells, which stands beside the total and not in it.
    """

    summary: AccountSummary
    notices: tuple[Notice, ...]
    _sources: Sources = field(repr=False)
    water_table: WaterTableRecord | None = None

    @property
    def total_t_co2e_per_yr(self) -> float | None:
        """Negative is a reduction; None if the year was not observed."""
        return self.summary["total_t_co2e_per_yr"]

    @property
    def interval_95(self) -> list[float] | None:
        return self.summary["interval_95"]

    @property
    def gwp(self) -> str:
        return self.summary["gwp"]

    def emissions(self) -> "pd.DataFrame":
        """A row per site, year, class and pathway, as in a run's ``emissions.csv``."""
        return emissions_frame(self._sources.activity, self._sources.method)

    def write(self, path: Path | str) -> list[Path]:
        """Write the emissions as CSV, as a workbook with what they rest on, or as a page."""

        return write_account(self, self._sources, Path(path))

    def to_dict(self) -> AccountRecord:
        record: AccountRecord = {
            **self.summary,
            **caveats_dict(self._sources.activity, self.notices),
        }
        if self.water_table:
            record["water_table"] = self.water_table
        return record


def caveats_dict(activity: Activity | None, notices: tuple[Notice, ...]) -> Caveats:
    """The JSON keys that give a result's format and say what it rests on."""
    provenance: Provenance = activity.provenance if activity else {}
    return {
        "format_version": FORMAT_VERSION,
        **provenance,
        "warnings": [str(notice) for notice in notices],
        "notices": [notice.to_dict() for notice in notices],
    }


def account(
    source: Path | str | None = None,
    *,
    hydrophilic_ha: float | str | None = None,
    water_ha: float | str | None = None,
    year: int | None = None,
    baseline_year: int | None = None,
    until: int | None = None,
    wells: Path | str | None = None,
    column: ColumnNames = None,
    encoding: str | None = None,
    **choices: Any,
) -> Account:
    """The change in emissions of a table, of a run folder, or of the hectares given.

    Years are never added together: the total is that of ``year``, or else of the latest year.
    ``until`` holds the last hectares up to that year in the cumulative total. ``choices`` are the
    fields of ``Assumptions``. ``wells`` is a table of water-table readings, with or without
    hectares.

    >>> round(account(hydrophilic_ha=5308, water_ha=3618).total_t_co2e_per_yr)
    -36568
    """
    for name, value in {"year": year, "baseline_year": baseline_year, "until": until}.items():
        check_year(name, value)
    has_areas = hydrophilic_ha is not None or water_ha is not None
    if has_areas == (source is not None) and (has_areas or wells is None):
        raise InputError(
            "Give either a table or a run folder, or --hydrophilic-ha and --water-ha"
            + (", not both." if has_areas else ", or --wells.")
        )
    stated, water = parse_assumptions(**choices), None
    with named_columns(column), given_encoding(encoding):
        if source is not None:
            activity = _read(Path(source), stated, year, baseline_year, has_wells=bool(wells))
        elif baseline_year is not None and wells is None:
            raise InputError("--baseline-year needs a table with a year column. Give one.")
        else:
            wet = Wet(hectares("hydrophilic_ha", hydrophilic_ha), hectares("water_ha", water_ha))
            sites = {ALL_SITES: SiteAssumptions.of(stated)}
            activity = Activity(stated, sites, [SiteYear(ALL_SITES, year, wet)])
        if wells is not None:
            is_alone = source is None and not has_areas
            water = WaterTable.read(Path(wells), activity, baseline_year, year, is_alone=is_alone)
            activity = water.activity
        method = Method.of(activity.choices)
    activity = _dated(activity, until)
    if year is not None and year <= (activity.baseline_year or 0):
        raise InputError(f"--year {year} is not after the baseline year. Choose a later year.")
    by_wells, of_wells = water.result(method, year) if water else (None, [])
    summary, notices = summarise(activity, method, year=year, until=until)
    notices += (*_age_notices(activity, year or activity.latest_year), *of_wells)
    paths = [Path(path) for path in (source, wells, activity.choices.factors) if path]
    sources = Sources(activity, method, paths, list(water.sites.values()) if water else [])
    return Account(summary, notices, sources, by_wells)


def _read(
    source: Path, stated: Assumptions, year: int | None, baseline_year: int | None, has_wells: bool
) -> Activity:
    """With wells, the baseline year is theirs. A table takes it too if it has that year."""
    if has_wells:
        activity = read_activity(source, stated, year=year)
        if source.is_dir() or baseline_year is None or baseline_year not in activity.by_year:
            return activity
    return read_activity(source, stated, year=year, baseline_year=baseline_year)


def _age_notices(activity: Activity, year: int | None) -> Iterator[Notice]:
    """A site has one age here, which flatters water that it gained long after its works."""
    old = {site for site, choices in activity.sites.items() if choices.case(year).is_old}
    young_ha = math.fsum(
        land.area_ha
        for land in (wet_land(activity, activity.kind).get(year, ()) if old else ())
        if land.site in old and land.stratum.cover == WATER and not land.stratum.case.is_old
    )
    if young_ha > NOTABLE_SHARE * math.fsum(
        r.gross.water_ha for r in activity.by_year[year] if r.gross
    ):
        yield Notice("accounting.young_water", {"area_ha": young_ha})


def check_year(name: str, year: int | None) -> None:
    if year is not None and not FIRST_YEAR <= year <= LAST_YEAR:
        raise InputError(
            f"{name}: {year} is not a year from {FIRST_YEAR} to {LAST_YEAR}. Give one."
        )


def hectares(name: str, given: float | str | None) -> float:
    """An area given as an option."""
    try:
        area_ha = parse_number(given) if isinstance(given, str) else float(given or 0)
    except ValueError as error:
        raise InputError(f"{name}: {error}.") from error
    if math.isnan(area_ha) or not 0 <= area_ha <= MAX_AREA_HA:
        problem = "is negative" if area_ha < 0 else "is not an area"
        raise InputError(
            f"{name}: {given!r} {problem}. Give hectares from 0 to {MAX_AREA_HA:,.0f}."
        )
    return area_ha


def require_year_for_age(activity: Activity) -> None:
    if None in activity.by_year and any(site.rewetting_year for site in activity.sites.values()):
        raise InputError(
            "A rewetting year sets the age of flooded land, and that needs the year of the "
            "hectares too. Give --year, or add a year column."
        )


def _dated(activity: Activity, until: int | None) -> Activity:
    """Undated hectares that are held until some year start the year after their rewetting."""
    starts = {site.rewetting_year for site in activity.sites.values()}
    start = starts.pop() if len(starts) == 1 else None
    if until is not None and None in activity.by_year:
        if start is None:
            raise InputError("--until needs a first year. Give --year, or add a year column.")
        activity = replace(activity, records=[r._replace(year=start + 1) for r in activity.records])
    require_year_for_age(activity)
    if until is not None and until < (activity.latest_year or 0):
        raise InputError(f"--until {until} is before {activity.latest_year}. Give a later year.")
    return activity


def write_account(account: "Account", sources: "Sources", path: Path) -> list[Path]:
    """A table holds no plot, so with wells the page is written beside it."""
    check_target(path, SUFFIXES, sources.paths)
    suffix, files = path.suffix.lower(), [path]
    if account.water_table and suffix != ".html":
        files.append(path.with_name(f"{path.stem}_wells.html"))
        protect_inputs(files, sources.paths)
    rows = emission_rows(sources.activity, sources.method)
    if suffix == ".csv":
        write_csv(path, EMISSION_COLUMNS, rows)
    elif suffix == ".xlsx":
        write_workbook(path, _sheets(account, Sheet("Emissions", EMISSION_COLUMNS, list(rows))))
    if files[-1].suffix.lower() == ".html":
        _page(account, sources).write(files[-1])
    return files


def _sheets(account: "Account", emissions: Sheet) -> Iterator[Sheet]:
    summary, exact = account.summary, dict.fromkeys(("value", "low", "high"), "General")
    items = flat_items({**(summary["headline"] or {}), **summary["choices"]})
    items += [["warning", str(notice)] for notice in account.notices]
    yield Sheet("Summary", ["item", "value"], items)
    yield emissions
    yield Sheet.from_records("Sensitivity", summary["sensitivity"])
    yield Sheet.from_records("Factors", summary["factors"], formats=exact)
    if warming := summary.get("warming"):
        formats = dict.fromkeys(warming_view.COLUMNS[1:], "0.000E+00")
        rows, titles = warming_view.rows(warming), [warming_view.sentence(warming)]
        yield Sheet("Warming", warming_view.COLUMNS, rows, formats, titles)
    for part in (
        wells_view.tables(account.water_table, _gwp(account)) if account.water_table else ()
    ):
        yield Sheet(part.title, part.header, part.rows, titles=part.paragraphs)


def _gwp(account: "Account") -> str:
    return f"{account.gwp} GWP{account.summary['horizon']}"


def _page(account: "Account", sources: "Sources") -> Document:
    total, interval = account.total_t_co2e_per_yr, account.interval_95
    lead = "There is no figure for this year."
    if total is not None and interval and (headline := account.summary["headline"]):
        tier = "With your own factors" if sources.method.own.factors else "By Tier 1"
        when = f" in {headline['year']}" if headline["year"] else ""
        lead = (
            f"{tier}, {headline['rewetted_ha']:,.1f} ha{when} give {total:+,.1f} t CO2-eq/yr "
            f"({_gwp(account)}; 95% interval {interval[0]:+,.1f} to {interval[1]:+,.1f}). Negative "
            "is a reduction."
        )
    return Document("Change in emissions from rewetting", lead, list(_parts(account, sources)))


def _parts(account: "Account", sources: "Sources") -> Iterator[DocumentPart]:
    if account.notices:
        yield DocumentPart("Warnings", list(map(str, account.notices)))
    if account.water_table:
        change, wells = wells_view.tables(account.water_table, _gwp(account))
        runs = [path for path in sources.paths if path.is_dir()]
        history = wells_view.read_history(runs[0]) if runs else {}
        read = (site for site in sources.wells if any(site.years))
        yield change
        yield from (wells_view.site_part(site, sources.activity, history) for site in read)
        yield wells
    if warming := account.summary.get("warming"):
        paragraphs = [
            f"For the figure at the top. {warming_view.sentence(warming)}",
            text("warming.method"),
        ]
        yield DocumentPart(text("warming.title"), paragraphs, plots=warming_view.plots(warming))
    choices = ", ".join(f"{k} = {v}" for k, v in account.summary["choices"].items() if v)
    written = f"Written on {dt.date.today().isoformat()} by Peatwatch {__version__}."
    yield DocumentPart("Choices", [f"{choices}.", written])
