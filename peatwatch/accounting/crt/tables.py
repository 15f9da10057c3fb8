"""LULUCF tables for a national inventory: the call behind ``peatwatch crt``."""

import datetime as dt
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, cast

from peatwatch import __version__
from peatwatch.accounting.activity import Activity, check_year
from peatwatch.accounting.caveats import FORMAT_VERSION, caveats_record
from peatwatch.accounting.crt import records
from peatwatch.accounting.crt.entries import (
    TABLE_4D,
    TABLE_4II,
    WATER_ROWS,
    CrtEntry,
    Placement,
    crt_categories,
)
from peatwatch.accounting.crt.inventory import Compiler, YearLand, interval_rows, key_rows
from peatwatch.accounting.crt.land import DRAINED, ByYear, DrainedArea, wet_land
from peatwatch.accounting.crt.layout import COLUMNS, COLUMNS_4D, COLUMNS_4II, CategoryNames
from peatwatch.accounting.crt.notices import crt_notices
from peatwatch.accounting.crt.recalculation import recalculate
from peatwatch.accounting.crt.records import TableRow
from peatwatch.accounting.factors import Factor, gwp_set
from peatwatch.accounting.rewetting import Method
from peatwatch.accounting.sources import describe, protect_inputs, read_activity
from peatwatch.accounting.summary import assumptions_record, check_defaults
from peatwatch.domain.assumptions import Assumptions, parse_assumptions
from peatwatch.domain.legend import Legend
from peatwatch.errors import InputError
from peatwatch.files.tables.cells import fold
from peatwatch.files.tables.columns import ColumnNames, named_columns
from peatwatch.files.tables.writer import Sheet, write_csv, write_workbook
from peatwatch.files.text import given_encoding
from peatwatch.messages import Notice
from peatwatch.runs.records.accounts import FactorRecord, FileRecord, Kind

_NUMBER_FORMAT = "#,##0.000000"
_AMOUNT_COLUMNS = ("value", "low_95", "high_95", "previous", "latest", "difference")
_TOTALS_TITLE = (
    "total_kt_co2e is of Tables 4.D and 4(II). Read the trend from total_with_elsewhere_kt_co2e."
)
_METHODS = {
    "Scope": "Absolute emissions of the land in the input only. Add these rows to those of the "
    "rest of the country; the totals here are not national totals.",
    "Method": "IPCC 2013 Wetlands Supplement, chapters 2 and 3, for drained and rewetted organic "
    "soils. IPCC 2019 Refinement, volume 4, chapter 7, for flooded land. Tier 1, except for "
    "factors that the Factors sheet marks as user-supplied.",
    "GWP": "AR5 over 100 years (CH4 28, N2O 265), used in the Totals sheet only.",
    "Signs": "In Table 4.D, columns G to R, a loss of carbon is negative. In its column S and in "
    "Table 4(II) an emission is positive.",
    "Not estimated": "Carbon in extracted peat, and peat fires (Table 4(IV)). The Table9 sheet "
    "gives the reason for each notation key.",
    "Age": "What a site gains in a year ages from that year, or from its rewetting year if that "
    "falls since the site's year before. A loss falls on the youngest land. See the Sites sheet.",
    "Uncertainty": "The central 95% of Monte Carlo draws of the factors, and of the areas where "
    "they have an error (IPCC 2006, volume 1, chapter 3, Approach 2).",
}
_DEFAULT_WORDS = {"ditch_fraction": "IPCC default", "factors": "IPCC defaults", "by_site": "none"}


@dataclass(frozen=True)
class CrtTables:
    """The LULUCF reporting tables of every year. A cell is a number or notation keys.

    Attributes:
        table_4d: The rows of Table 4.D.
        table_4ii: The rows of Table 4(II).
        elsewhere: The amounts that belong in other tables.
        years: Each year's totals.
        choices: The assumptions, and where CO2, DOC and open water are placed.
        factors: The factors and GWPs that were used.
        uncertainty: The 95% confidence intervals of the cells.
        sites: The hectares of each site in each row.
        table_9: The reason for each notation key.
        inputs: The name, date and checksum of each input.
        notices: The warnings that belong with the tables.
        recalculation: What changed since the previous workbook, if one was given.
    """

    table_4d: list[records.TableRow]
    table_4ii: list[records.TableRow]
    elsewhere: list[records.ElsewhereRow]
    years: list[records.InventoryTotals]
    choices: records.CrtAssumptions
    factors: list[FactorRecord]
    uncertainty: list[records.IntervalRow]
    sites: list[records.SiteRow]
    table_9: list[records.KeyRow]
    inputs: list[FileRecord]
    notices: tuple[Notice, ...]
    _activity: Activity = field(repr=False)
    _paths: tuple[Path, ...] = field(repr=False)
    recalculation: records.Recalculation | None = None

    @property
    def legend(self) -> Legend:
        """The classes of the hectares."""
        return self._activity.legend

    def write(self, path: Path | str) -> list[Path]:
        """Write the workbook, one more for each year if there are several, and two CSV files."""
        return _write(self, Path(path), self._paths)

    def to_dict(self) -> records.CrtRecord:
        """Return what ``crt --json`` prints."""
        return {
            "gwp": "AR5",
            "years": self.years,
            "choices": self.choices,
            "table_4d": self.table_4d,
            "table_4ii": self.table_4ii,
            "elsewhere": self.elsewhere,
            "factors": self.factors,
            "uncertainty": self.uncertainty,
            "sites": self.sites,
            "table_9": self.table_9,
            "inputs": self.inputs,
            "recalculation": self.recalculation,
            **caveats_record(self._activity, self.notices),
        }


def crt_tables(
    source: Path | str,
    *,
    year: int | None = None,
    drained_ha: ByYear = None,
    drained_before_ha: float | str | None = None,
    areas: str = "gross",
    co2_in: str = TABLE_4D,
    doc_in: str = TABLE_4II,
    water_row: str = "flooded_land",
    previous: Path | str | None = None,
    column: ColumnNames = None,
    encoding: str | None = None,
    **choices: Any,
) -> CrtTables:
    """Compile Tables 4.D and 4(II): absolute emissions, at the AR5 GWP100 that reporting requires.

    Args:
        source: A table of hectares, or a run's folder.
        year: The one year to report; by default every year.
        drained_ha: The area that is still drained, as one figure or by year.
        drained_before_ha: Instead, the area drained before, which each year's wet land leaves.
        areas: "gross" for all wet land, or "net" for what a run found new since its baseline year.
        co2_in: The table of on-site CO2, "4.D" or "4(II)".
        doc_in: The table of dissolved organic carbon, "4.D" or "4(II)".
        water_row: The row of open water on extraction land: "flooded_land", "other_wetlands" or
            "peat_extraction".
        previous: An earlier workbook, against which the recalculation is shown.
        column: The headings that stand for columns, as ``--column`` names them.
        encoding: The encoding of text files that are not in UTF-8; by default it is detected.
        **choices: The fields of `Assumptions`, such as ``prior_use``.

    Returns:
        The rows of both tables, with their totals, confidence intervals and warnings.
    """
    check_year("year", year)
    placement = Placement(
        _one_of("co2_in", co2_in, (TABLE_4D, TABLE_4II)),
        _one_of("doc_in", doc_in, (TABLE_4D, TABLE_4II)),
        _one_of("water_row", water_row, WATER_ROWS),
    )
    kind: Kind = "net" if _one_of("areas", areas, ("gross", "net")) == "net" else "gross"
    with named_columns(column), given_encoding(encoding):
        activity = read_activity(
            Path(source), _at_reporting_gwp(parse_assumptions(**choices)), year=year
        )
        method = Method.of(activity.assumptions)
    activity.require_year_for_age()
    if kind == "net" and activity.baseline_year is None:
        raise InputError(f"--areas net needs a run with a baseline year, and {source} has none.")
    check_defaults(method, activity.sites.values())
    drained = DrainedArea(activity, drained_ha, drained_before_ha)
    series = _series(activity, kind, drained, year)
    strata = {land.stratum for each in series for land in each.lands if land.area_ha}
    compiler = Compiler(
        activity, kind, method, placement, crt_categories(method, strata, placement)
    )
    given = {
        "hectares": source,
        "factors": activity.assumptions.factors,
        "previous workbook": previous,
    }
    paths = {role: Path(path) for role, path in given.items() if path}
    tables = _tables(compiler, series, drained, paths)
    if previous:
        return replace(tables, recalculation=recalculate(Path(previous), _sheets(tables)))
    return tables


def _series(
    activity: Activity, kind: Kind, drained: DrainedArea, only: int | None
) -> list[YearLand]:
    years = [year for year in activity.years if kind == "gross" or activity.is_monitored(year)]
    wet = wet_land(activity, kind)
    return [
        YearLand(year, wet.get(year), drained.land(year, wet.get(year)))
        for year in ([only] if only else years)
    ]


def _tables(
    compiler: Compiler, series: list[YearLand], drained: DrainedArea, paths: dict[str, Path]
) -> CrtTables:
    inventories = list(map(compiler.inventory, series))
    used = _factors_used(compiler.method, (e for each in inventories for e in each.entries))
    placement, gwp = compiler.placement, compiler.method.gwp
    assumptions = {
        **assumptions_record(compiler.activity),
        **asdict(placement),
        "areas": compiler.kind,
    }
    del assumptions["avoided_fire_ha"]
    return CrtTables(
        table_4d=[row for each in inventories for row in each.rows(TABLE_4D)],
        table_4ii=[row for each in inventories for row in each.rows(TABLE_4II)],
        elsewhere=[row for each in inventories for row in each.elsewhere],
        years=[each.totals for each in inventories],
        choices=cast(records.CrtAssumptions, assumptions),
        factors=[factor.to_dict() for factor in used],
        uncertainty=[row for each in inventories for row in interval_rows(each, placement, gwp)],
        sites=[row for each in inventories for row in each.site_rows()],
        table_9=key_rows(inventories),
        inputs=[describe(role, path) for role, path in paths.items()],
        notices=tuple(crt_notices(compiler, inventories, drained, used)),
        _activity=compiler.activity,
        _paths=tuple(paths.values()),
    )


def _at_reporting_gwp(stated: Assumptions) -> Assumptions:
    """A run's own GWP set gives way; one that the user asks for must not be changed silently."""
    asked = gwp_set(stated.gwp if "gwp" in stated.model_fields_set else "AR5", stated.horizon)
    if asked != gwp_set("AR5"):
        raise InputError(
            f"The reporting tables require AR5 GWP100, not {asked.label}. Leave out gwp and "
            "horizon, or use `peatwatch account`."
        )
    return stated.replace(gwp="AR5", horizon=100)


def _one_of(name: str, given: str, options: tuple[str, ...]) -> str:
    for option in options:
        if fold(given).replace("_", "") == fold(option).replace("_", ""):
            return option
    raise InputError(f"{name}: {given!r} is not known. Write one of: {', '.join(options)}.")


def _factors_used(method: Method, entries: Iterable[CrtEntry]) -> list[Factor]:
    used: set[Factor] = set()
    for entry in entries:
        used.update(factor for term in entry.terms for factor in term.factors)
        for stratum in {land.stratum for land in entry.lands}:
            if stratum.cover is DRAINED and stratum.ditch_fraction is None:
                used.add(method.factor("ditch_fraction", stratum.case.words))
    return [*sorted(used, key=lambda factor: factor.name), *method.gwp.factors]


def _write(tables: CrtTables, path: Path, inputs: Iterable[Path]) -> list[Path]:
    """Write every file, or none if one of them would replace an input."""
    if path.suffix.lower() != ".xlsx":
        raise InputError(f"--out {path} must end in .xlsx. The CSV files are written beside it.")
    books: dict[Path, int | None] = {path: None}
    if len(tables.years) > 1:
        books |= {path.with_stem(f"{path.stem}_{row['year']}"): row["year"] for row in tables.years}
    texts = {
        path.with_name(f"{path.stem}_Table4.D.csv"): tables.table_4d,
        path.with_name(f"{path.stem}_Table4(II).csv"): tables.table_4ii,
    }
    protect_inputs([*books, *texts], inputs)
    for target, year in books.items():
        write_workbook(target, _sheets(tables, year))
    for target, rows in texts.items():
        write_csv(target, [*rows[0], "note"], _noted(rows, _marks(tables)))
    return [*books, *texts]


def _marks(tables: CrtTables) -> list[str]:
    """Return the warnings that must stay with the numbers, in whatever file they are."""
    keys = ("accounting.run_simulated", "accounting.run_starter")
    return [str(notice) for notice in tables.notices if notice.key in keys]


def _noted(rows: list[TableRow], marks: list[str]) -> Iterator[list[float | str | None]]:
    """Each row names its category, so that it can be filtered; the first carries the warnings."""
    full_name = CategoryNames()
    for index, row in enumerate(rows):
        named = row | {"category": full_name(row["category"])}
        cells = [float(f"{v:.12g}") if isinstance(v, float) else v for v in named.values()]
        yield [*cells, "" if index else " ".join(marks)]


def _sheets(tables: CrtTables, year: int | None = None) -> list[Sheet]:
    """Return the workbook of one year, or of all."""

    def own(rows: Sequence[Mapping[str, object]]) -> list[Mapping[str, object]]:
        return [row for row in rows if year in (None, row["year"])]

    chosen, marks = tables.choices, _marks(tables)
    placement = (
        f"On-site CO2 is in Table {chosen['co2_in']} and DOC in Table {chosen['doc_in']}. Open "
        f"water on extraction land is under {chosen['water_row'].replace('_', ' ')}."
    )
    title_4d = "Table 4.D. Wetlands: carbon stock changes"
    title_4ii = "Table 4(II). Emissions and removals from drainage and rewetting"
    found = [
        _table_sheet("Table4.D", COLUMNS_4D, own(tables.table_4d), [title_4d, placement, *marks]),
        _table_sheet(
            "Table4(II)", COLUMNS_4II, own(tables.table_4ii), [title_4ii, placement, *marks]
        ),
        _plain_sheet("Totals", own(tables.years), [_TOTALS_TITLE, *marks]),
        _plain_sheet("Elsewhere", own(tables.elsewhere), marks),
        Sheet("Methods", ["Item", "Statement"], list(_methods(tables))),
        _plain_sheet("Factors", tables.factors, []),
        _plain_sheet("Uncertainty", own(tables.uncertainty), marks),
        _plain_sheet(
            "Sites", [{**r, "site": r["site"] or "All sites"} for r in own(tables.sites)], marks
        ),
        _table_9_sheet(tables, year),
    ]
    if changed := tables.recalculation:
        titles = [f"Against {tables.inputs[-1]['name']}: the totals, and every cell that changed."]
        found.append(
            _plain_sheet("Recalculation", own(changed["rows"]), titles + changed["changes"])
        )
    return [sheet for sheet in found if sheet.rows]


def _table_sheet(
    name: str, columns: Mapping[str, str], rows: list[Mapping[str, object]], titles: list[str]
) -> Sheet:
    header = list(columns.values())
    coded = [i for i, row in enumerate(rows) if str(row["category"]).startswith("4")]
    formats = dict.fromkeys(header[3:], _NUMBER_FORMAT)
    cells = [list(row.values()) for row in rows]
    return Sheet(name, header, cells, formats, titles, frozenset(coded))


def _plain_sheet(name: str, rows: Sequence[Mapping[str, object]], titles: list[str]) -> Sheet:
    formats = dict.fromkeys(("value", "low", "high"), "General") if name == "Factors" else {}
    for key in rows[0] if rows and not formats else ():
        if "kt" in key.split("_") or key in _AMOUNT_COLUMNS:
            formats[key] = _NUMBER_FORMAT
    return Sheet.from_records(name, rows, formats=formats, titles=titles)


def _table_9_sheet(tables: CrtTables, year: int | None) -> Sheet:
    every_year = [row["year"] for row in tables.years]
    rows = [
        [
            *(row["table"], row["category"], row["subdivision"]),
            year or ("All" if row["years"] == every_year else ", ".join(map(str, row["years"]))),
            _letters(row["table"], row["columns"]) or "All",
            *(row["key"], row["reason"]),
        ]
        for row in tables.table_9
        if year is None or year in row["years"]
    ]
    header = ["Table", "Category", "Subdivision", "Years", "Columns", "Key", "Reason"]
    return Sheet("Table9", header, rows, titles=["Table 9. The reason for each notation key"])


def _letters(table: str, columns: list[str]) -> str:
    return ", ".join(chr(ord("A") + list(COLUMNS[table]).index(name)) for name in columns)


def _methods(tables: CrtTables) -> Iterable[tuple[str, str]]:
    yield from (("Warning", str(notice)) for notice in tables.notices)
    for each in tables.inputs:
        yield (
            f"Input: {each['role']}",
            f"{each['name']}, of {each['date']}, SHA-256 {each['sha256']}",
        )
    yield from _METHODS.items()
    for name, value in tables.choices.items():
        shown = ", ".join(value) if isinstance(value, list) else "" if value is None else str(value)
        shown = shown or _DEFAULT_WORDS.get(name, "not given")
        yield name, f"by site; otherwise {shown}" if name in tables.choices["by_site"] else shown
    yield "Software", f"Peatwatch {__version__}"
    yield "Written", dt.date.today().isoformat()
    yield "format_version", str(FORMAT_VERSION)
