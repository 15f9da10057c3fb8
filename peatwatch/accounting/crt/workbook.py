"""The reporting tables as a workbook and as CSV files."""

import datetime as dt
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from peatwatch import __version__
from peatwatch.accounting.crt.layout import COLUMNS, COLUMNS_4D, COLUMNS_4II, CategoryNames
from peatwatch.accounting.crt.records import CrtRecord, TableRow
from peatwatch.accounting.sources import protect_inputs
from peatwatch.accounting.wording import year_spans
from peatwatch.errors import InputError
from peatwatch.files.tables.writer import Sheet, write_csv, write_workbook

_NUMBER_FORMAT = "#,##0.000000"
_AMOUNT_COLUMNS = (
    "value",
    "low_95",
    "high_95",
    "previous",
    "latest",
    "difference",
    "from_area",
    "from_factor",
)
_MARKS = ("crt.draft", "accounting.run_simulated", "accounting.run_starter", "crt.filled")
_UNCERTAINTY_TITLE = (
    "Percentages are half of the 95% interval. An empty one means that no error was given."
)
_TREND_TITLE = (
    "The trend of total_with_elsewhere_kt_co2e, in the years in which every site is known. "
    "Without a drained area, it is that of the wet land alone, which emits more as it grows."
)
_SITES_TITLE = "Each row holds from its year to its last_year."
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
    "falls since the site's year before. "
    "It is converted land in that year and the next 19. A loss falls on the youngest land. See "
    "the Sites sheet.",
    "Uncertainty": "The central 95% of Monte Carlo draws of the factors, and of the areas where "
    "they have an error (IPCC 2006, volume 1, chapter 3, Approach 2). In the trend, a factor's "
    "error is the same in both years, and errors of area are independent.",
}
_DEFAULT_WORDS = {
    "ditch_fraction": "IPCC default",
    "factors": "IPCC defaults",
    "by_site": "none",
    "later_use": "wetland",
}


def write_files(
    tables: CrtRecord, path: Path, inputs: Iterable[Path], each_year: bool
) -> list[Path]:
    """Write every file, or none if one of them would replace an input."""
    if path.suffix.lower() != ".xlsx":
        raise InputError(f"--out {path} must end in .xlsx. The CSV files are written beside it.")
    books: dict[Path, int | None] = {path: None}
    if each_year and len(tables["years"]) > 1:
        books |= {
            path.with_stem(f"{path.stem}_{row['year']}"): row["year"] for row in tables["years"]
        }
    texts = {
        path.with_name(f"{path.stem}_Table4.D.csv"): tables["table_4d"],
        path.with_name(f"{path.stem}_Table4(II).csv"): tables["table_4ii"],
    }
    protect_inputs([*books, *texts], inputs)
    for target, year in books.items():
        write_workbook(target, sheets(tables, year))
    for target, rows in texts.items():
        write_csv(target, [*rows[0], "note"], _noted(rows, _marks(tables), tables["draft"]))
    return [*books, *texts]


def _marks(tables: CrtRecord) -> list[str]:
    """Return the warnings that must stay with the numbers, in whatever file they are."""
    return [
        notice["text"] for key in _MARKS for notice in tables["notices"] if notice["key"] == key
    ]


def _noted(
    rows: list[TableRow], marks: list[str], is_draft: bool
) -> Iterator[list[float | str | None]]:
    """Each row names its category, so that it can be filtered; the first carries the warnings."""
    full_name = CategoryNames()
    for index, row in enumerate(rows):
        named = row | {"category": full_name(row["category"])}
        cells = [float(f"{v:.12g}") if isinstance(v, float) else v for v in named.values()]
        yield [*cells, "DRAFT" * is_draft if index else " ".join(marks)]


def sheets(tables: CrtRecord, year: int | None = None) -> list[Sheet]:
    """Return the workbook of one year, or of all."""

    def own(rows: Sequence[Mapping[str, object]]) -> list[Mapping[str, object]]:
        return [row for row in rows if year in (None, row["year"])]

    chosen, marks = tables["choices"], _marks(tables)
    placement = (
        f"On-site CO2 is in Table {chosen['co2_in']} and DOC in Table {chosen['doc_in']}. Open "
        f"water on extraction land is under {chosen['water_row'].replace('_', ' ')}."
    )
    title_4d = "Table 4.D. Wetlands: carbon stock changes"
    title_4ii = "Table 4(II). Emissions and removals from drainage and rewetting"
    # All soil is organic, so these totals only repeat the row above them.
    intervals = [r for r in own(tables["uncertainty"]) if "Total organic" not in str(r["category"])]
    found = [
        _table_sheet(
            "Table4.D", COLUMNS_4D, own(tables["table_4d"]), [title_4d, placement, *marks]
        ),
        _table_sheet(
            "Table4(II)", COLUMNS_4II, own(tables["table_4ii"]), [title_4ii, placement, *marks]
        ),
        _plain_sheet("Totals", own(tables["years"]), [_TOTALS_TITLE, *marks]),
        _plain_sheet("Elsewhere", own(tables["elsewhere"]), marks),
        Sheet("Methods", ["Item", "Statement"], list(_methods(tables)), titles=marks),
        _plain_sheet("Factors", tables["factors"], marks),
        _plain_sheet("Uncertainty", intervals, [_UNCERTAINTY_TITLE, *marks]),
        _plain_sheet("Trend", own(tables["trend"]), [_TREND_TITLE, *marks]),
        _plain_sheet("Sites", _spells(own(tables["sites"])), [_SITES_TITLE, *marks]),
        _table_9_sheet(tables, year),
    ]
    if changed := tables["recalculation"]:
        titles = [
            f"Against {tables['inputs'][-1]['name']}: the totals, and every cell that changed."
        ]
        found.append(
            _plain_sheet(
                "Recalculation", own(changed["rows"]), [*titles, *marks, *changed["changes"]]
            )
        )
    return [sheet for sheet in found if sheet.rows]


def _spells(rows: Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Join the years in a row in which a cohort has the same place and area."""
    spells, latest = [], dict[tuple[object, ...], dict[str, Any]]()
    for row in rows:
        year, *same = row.values()
        spell = latest.get(key := tuple(same))
        if spell and year == spell["last_year"] + 1:
            spell["last_year"] = year
        else:
            latest[key] = {**row, "site": row["site"] or "All sites", "last_year": year}
            spells.append(latest[key])
    return spells


def _table_sheet(
    name: str, columns: Mapping[str, str], rows: list[Mapping[str, object]], titles: list[str]
) -> Sheet:
    header = list(columns.values())
    coded = [
        index
        for index, row in enumerate(rows)
        if str(row["category"]).startswith("4") and not isinstance(row["area_kha"], str)
    ]
    formats = dict.fromkeys(header[3:], _NUMBER_FORMAT)
    cells = [list(row.values()) for row in rows]
    return Sheet(name, header, cells, formats, titles, frozenset(coded))


def _plain_sheet(name: str, rows: Sequence[Mapping[str, object]], titles: list[str]) -> Sheet:
    formats = dict.fromkeys(("value", "low", "high"), "General") if name == "Factors" else {}
    for key in rows[0] if rows and not formats else ():
        if "kt" in key.split("_") or key in _AMOUNT_COLUMNS:
            formats[key] = _NUMBER_FORMAT
    return Sheet.from_records(name, rows, formats=formats, titles=titles)


def _table_9_sheet(tables: CrtRecord, year: int | None) -> Sheet:
    every_year = [row["year"] for row in tables["years"]]
    rows = [
        [
            *(row["table"], row["category"], row["subdivision"]),
            year or ("All" if row["years"] == every_year else year_spans(row["years"])),
            _letters(row["table"], row["columns"]) or "All",
            *(row["key"], row["reason"]),
        ]
        for row in tables["table_9"]
        if year is None or year in row["years"]
    ]
    header = ["Table", "Category", "Subdivision", "Years", "Columns", "Key", "Reason"]
    return Sheet(
        "Table9",
        header,
        rows,
        titles=["Table 9. The reason for each notation key", *_marks(tables)],
    )


def _letters(table: str, columns: list[str]) -> str:
    return ", ".join(chr(ord("A") + list(COLUMNS[table]).index(name)) for name in columns)


def _methods(tables: CrtRecord) -> Iterable[tuple[str, str]]:
    yield from (("Warning", warning) for warning in tables["warnings"])
    for each in tables["inputs"]:
        yield (
            f"Input: {each['role']}",
            f"{each['name']}, of {each['date']}, SHA-256 {each['sha256']}",
        )
    yield from _METHODS.items()
    for name, value in tables["choices"].items():
        shown = ", ".join(value) if isinstance(value, list) else "" if value is None else str(value)
        shown = shown or _DEFAULT_WORDS.get(name, "not given")
        yield name, f"by site; otherwise {shown}" if name in tables["choices"]["by_site"] else shown
    yield "Software", f"Peatwatch {__version__}"
    yield "Written", dt.date.today().isoformat()
    yield "format_version", str(tables["format_version"])
