"""Read activity data from a table, with the errors that it states."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from peatwatch.accounting.activity import NOT_OBSERVED, Activity, SiteYear, from_classes
from peatwatch.accounting.caveats import NOTABLE_SHARE
from peatwatch.accounting.rewetting import COVERS, Wet
from peatwatch.accounting.table_columns import (
    ASSUMPTION_COLUMNS,
    adopt_assumptions,
    area,
    ignored_columns,
    read_notation_keys,
    site_assumptions,
    year_of,
)
from peatwatch.domain.assumptions import Assumptions
from peatwatch.errors import InputError
from peatwatch.files.tables.cells import is_number, notation_keys, same_name
from peatwatch.files.tables.columns import Column, flag, is_remark, match_headings
from peatwatch.files.tables.headings import heading_of
from peatwatch.files.tables.labels import is_total_label
from peatwatch.files.tables.reader import read_table
from peatwatch.files.tables.rows import Row, Table
from peatwatch.files.tables.sums import amount
from peatwatch.files.tables.totals import drop_totals
from peatwatch.messages import Notice, some_of

_NAMES = (*COVERS, "drained", "rewetted")
COLUMNS = [
    *(Column(f"{name}_error_ha", required=False) for name in _NAMES),
    *(Column(f"{name}_error_percent", required=False, needs_unit=True) for name in _NAMES),
    Column("area_uncertainty", required=False),
    Column("area_error_ha", required=False, needs_unit=True, like=("error",)),
    Column("area_error_percent", required=False, needs_unit=True, like=("error",)),
]
_MOST_PERCENT = 1000

_WITH_UNIT = ("{}", "{} ha", "{} area", "{} area ha", "{} hectares", "{} га")
_HYDROPHILIC = (
    "hydrophilic", "hydrophilous", "hydrophilic vegetation", "hydrophilous vegetation",
    "гидрофильная растительность", "гидрофильная",
)  # fmt: skip
_WATER = ("water", "open water", "water surfaces", "водные поверхности", "вода")
_LAYOUT = "site, hydrophilic_ha, water_ha; or site, year, class, area_ha"
_DRAINED, _REWETTED = "drained", "rewetted"
_ALL_SITES = "all"


def are_stated(table: Table) -> bool:
    return any(table.has(column.name) for column in COLUMNS)


def with_errors(record: SiteYear, rows: Sequence[Row]) -> SiteYear:
    """The record of one site and year, with the errors that its rows state."""
    drained = _error(rows, "drained", record.drained_ha or 0) if record.drained_ha else None
    if record.gross is None:
        return record._replace(drained_error_ha=drained)
    own = [_error(rows, cover, ha) for cover, ha in zip(COVERS, record.gross, strict=True)]
    if own != [None, None]:
        for cover, area_ha, error in zip(COVERS, record.gross, own, strict=True):
            if error is None and area_ha:
                problem = "the other class has an error, and this one has none"
                raise rows[0].error(f"{cover}_error_ha", f"{problem}. Write it (0 if it is exact)")
        return record._replace(error=Wet(own[0] or 0, own[1] or 0), drained_error_ha=drained)
    wet_ha = sum(record.gross)
    both = _error(rows, "rewetted", wet_ha)
    shared = None if both is None else Wet(*(both * ha / (wet_ha or 1) for ha in record.gross))
    return record._replace(error=shared, drained_error_ha=drained)


def _error(rows: Sequence[Row], name: str, area_ha: float) -> float | None:
    """An error with no class in its heading is that of the row's class, or of all its wet land."""
    for row in rows:
        is_general = name == (row.raw("class") or "rewetted")
        for stem in (name, "area") if is_general else (name,):
            if _states(row, f"{stem}_error_ha"):
                return area(row, f"{stem}_error_ha")
            if _states(row, f"{stem}_error_percent"):
                percent = row.number(f"{stem}_error_percent", minimum=0, maximum=_MOST_PERCENT)
                return area_ha * percent / 100
        if is_general and _states(row, "area_uncertainty"):
            return area_ha * row.number("area_uncertainty", minimum=0, maximum=1)
    return None


def _states(row: Row, column: str) -> bool:
    return row.has(column) and not notation_keys(row.raw(column))


def _hectares(name: str, *words: str) -> Column:
    synonyms = tuple(pattern.format(word) for word in words for pattern in _WITH_UNIT)
    return Column(name, synonyms, required=False)


WET_COLUMNS = [_hectares("hydrophilic_ha", *_HYDROPHILIC), _hectares("water_ha", *_WATER)]
CLASSES = {
    NOT_OBSERVED: ("0",),
    "bare_peat": ("1", "открытый торф"),
    "grass": ("2", "травяная растительность"),
    "coniferous": ("3", "хвойные"),
    "deciduous": ("4", "лиственные"),
    "hydrophilic": ("5", *_HYDROPHILIC),
    "water": ("6", *_WATER),
}
_WET = tuple(column.name for column in WET_COLUMNS)
_AREA_COLUMNS = [
    *WET_COLUMNS,
    _hectares("drained_ha", "drained", "remaining drained", "осушено"),
    Column("rewetted_ha", required=False),
]
_COLUMNS = [
    Column("site", required=False, like=("region",)),
    Column("year", required=False),
    Column("class", required=False, like=("quantity",)),
    *_AREA_COLUMNS,
    Column("area_ha", ("value",), required=False, by_year=True, like=("value",)),
    *COLUMNS,
    *ASSUMPTION_COLUMNS,
]

ClassArea = tuple[str, int | None, str, float]
Unknown = Collection[tuple[Row, str]]


def read_area_table(
    path: Path, choices: Assumptions, *, year: int | None = None, baseline_year: int | None = None
) -> Activity:
    """Read a table of hectares. ``year`` dates a table that has no year column."""
    table = read_table(path, _COLUMNS, keep_totals=True, layout=_LAYOUT, missing=_missing)
    is_long = _settle_layout(table)
    drop_totals(table)
    if not table.rows:
        raise InputError(f"{table.where} holds only totals. Give the row the name of a site.")
    adopt_assumptions(table, choices)
    if not table.has("site"):
        _name_one_site(table)
    names = _site_names(table)
    table.require_unique("site", "year", *(["class"] if is_long else []))
    unknown = read_notation_keys(table, table.amounts)
    records = (_long_records if is_long else _wide_records)(table, names, year, unknown)
    if baseline_year is not None:
        records = _with_net(records, baseline_year, table)
    sites = site_assumptions(table, names, choices)
    notices = [*table.notices, *ignored_columns(table)]
    return Activity(choices, sites, records, baseline_year, notices=notices)


def _missing(found: Collection[str]) -> list[str]:
    """A country's table may have years or classes, and no sites."""
    is_long = "class" in found and "area_ha" in found and not set(_WET) & set(found)
    areas = [] if is_long or "rewetted_ha" in found else [n for n in _WET if n not in found]
    return ["site"] * (not {"site", "year", "class"} & set(found)) + areas


def _settle_layout(table: Table) -> bool:
    """Whether the table has a row per class. The columns of the other layout play no part."""
    is_long = table.has("class") and not any(map(table.has, _WET))
    if is_long and not table.has("area_ha"):
        is_long = any(_class_of(row) for row in table.rows[:50])
        if is_long:
            table.rename_column("rewetted_ha", "area_ha")
    for name in filter(table.has, ["rewetted_ha"] if is_long else ["class", "area_ha"]):
        table.drop_column(name)
    if is_long:
        table.rows = [row for row in table if not is_total_label(row.raw("class"))]
        _name_classes(table)
    return is_long


def _class_of(row: Row) -> tuple[str, float | None] | None:
    """A class that is written as its column's heading would be, with the size of its unit."""
    found = match_headings([heading_of(row.shown("class"))], _AREA_COLUMNS).found
    for name, (match,) in found.items():
        return name.removesuffix("_ha"), match.unit.size if match.unit else None
    return None


def _name_classes(table: Table) -> None:
    samples = {row.shown("class"): row for row in table}
    known = {text: _class_of(row) for text, row in samples.items() if text not in CLASSES}
    for row in table if any(known.values()) else ():
        if found := known.get(text := row.shown("class")):
            row.cells[table.positions["class"]], size = found
            if size and (unit := heading_of(text).unit):
                row.own_origin = row.origin.with_unit("area_ha", unit, size)


def _name_one_site(table: Table) -> None:
    """Unless a column that is not known holds the names."""
    for heading, text in table.rows[0].extras().items():
        if not is_number(text) and not is_remark(heading):
            found = some_of(map(repr, filter(None, table.header)), most=20)
            raise InputError(
                f"{table.where} has no column site: its header holds {found}. Say which heading "
                f"it is, as in {flag('site', heading)}; for one site, {flag('ignore', heading)}."
            )
    table.require_unique("year", "class", "site")
    table.add_column("site", _ALL_SITES)


def _site_names(table: Table) -> dict[str, str]:
    """Each spelling of a name, with the first spelling of that name."""
    first: dict[str, str] = {}
    spellings = dict.fromkeys(row.text("site") for row in table)
    return {name: first.setdefault(same_name(name), name) for name in spellings}


def _wide_records(
    table: Table, names: Mapping[str, str], year: int | None, unknown: Unknown
) -> list[SiteYear]:
    stated = list(filter(table.has, _WET)) or ["rewetted_ha"]
    has_errors, records = are_stated(table), []
    for row in table:
        is_known = not unknown or not all((row, name) in unknown for name in stated)
        has_drained = table.has("drained_ha") and (row, "drained_ha") not in unknown
        record = SiteYear(
            names[row.name],
            year_of(row) if table.has("year") else year,
            _wet(row) if is_known else None,
            drained_ha=area(row, "drained_ha") if has_drained else None,
        )
        records.append(with_errors(record, [row]) if has_errors else record)
    if stated == ["rewetted_ha"]:
        table.note("split_assumed")
    elif len(stated) == len(_WET) and table.has("rewetted_ha"):
        _compare_rewetted(table, records)
    return records


def _wet(row: Row) -> Wet:
    """Two of the three areas give the third. With no class at all, none is taken as water."""
    has_first, has_second = map(row.table.has, _WET)
    if has_first and has_second:
        return Wet(area(row, _WET[0]), area(row, _WET[1]))
    both = area(row, "rewetted_ha")
    part = area(row, _WET[has_second]) if has_first or has_second else both
    if part > both:
        raise row.error("rewetted_ha", f"it is less than its part of {part:,.1f} ha. Correct one")
    return Wet(both - part, part) if has_second else Wet(part, both - part)


def _compare_rewetted(table: Table, records: Sequence[SiteYear]) -> None:
    rows = [
        row.place
        for row, record in zip(table, records, strict=True)
        if not math.isclose(amount(row, "rewetted_ha"), sum(record.gross or ()), rel_tol=0.01)
    ]
    if rows:
        heading = table.header[table.positions["rewetted_ha"]]
        table.note("rewetted_differs", column=heading, rows=some_of(rows))


def _long_records(
    table: Table, names: Mapping[str, str], year: int | None, unknown: Unknown
) -> list[SiteYear]:
    groups: dict[tuple[str, int | None], list[Row]] = defaultdict(list)
    for row in table:
        groups[names[row.name], year_of(row) if table.has("year") else year].append(row)
    table.rows = [row for rows in groups.values() for row in _land_cover(rows)]
    mapped = {(each.site, each.year): each for each in from_classes(class_rows(table, names, year))}
    table.rows, records = [row for rows in groups.values() for row in rows], []
    for key, rows in groups.items():
        record = mapped.get(key) or SiteYear(*key, None)
        wet = [row for row in rows if row.raw("class") in COVERS]
        if wet and all((row, "area_ha") in unknown for row in wet):
            record = record._replace(gross=None)
        drained = [(row, "area_ha") for row in rows if row.raw("class") == _DRAINED]
        drained += [(row, "drained_ha") for row in rows if row.has("drained_ha")]
        areas = {area(*cell) for cell in drained if cell not in unknown}
        if len(areas) > 1:
            raise rows[-1].error(None, "this site has two drained areas in one year. Keep one")
        records.append(with_errors(record._replace(drained_ha=min(areas, default=None)), rows))
    return records


def _land_cover(rows: list[Row]) -> list[Row]:
    """A row of rewetted land is the sum of the wet classes, or else stands for them."""
    whole = next((row for row in rows if row.raw("class") == _REWETTED), None)
    if whole and not any(row.raw("class") in COVERS for row in rows):
        water, at = replace(whole, cells=list(whole.cells)), whole.table.positions
        whole.cells[at["class"]], water.cells[at["class"]] = COVERS
        water.cells[at["area_ha"]] = 0
        rows = [*rows, water]
        whole.table.note("split_assumed")
    return [row for row in rows if row.raw("class") not in (_DRAINED, _REWETTED)]


def class_rows(table: Table, names: Mapping[str, str], year: int | None) -> list[ClassArea]:
    """(site, year, class, ha). Only a site-year that was wholly unseen may have empty cells."""
    groups: dict[tuple[str, int | None], dict[str, Row]] = defaultdict(dict)
    known: dict[str, str] = {}
    for row in table:
        word = row.text("class")
        known[word] = known.get(word) or row.choice("class", CLASSES)
        site = names.get(row.name, row.name)
        group = groups[site, year_of(row) if table.has("year") else year]
        if group.setdefault(known[word], row) is not row:
            raise row.error("class", f"it repeats row {group[known[word]].line}. Remove one")
    rows = []
    incomplete: dict[str, None] = {}
    for (site, when), group in groups.items():
        filled = [name for name, row in group.items() if row.has("area_ha")]
        is_unseen = filled == [NOT_OBSERVED] and area(group[NOT_OBSERVED], "area_ha") > 0
        if not is_unseen and not all(cover in group for cover in COVERS):
            incomplete[site] = None
        listed = filled if is_unseen else group
        rows += [(site, when, name, area(group[name], "area_ha")) for name in listed]
    if incomplete:
        table.notices.append(Notice("accounting.class_absent", {"sites": some_of(incomplete)}))
    return rows


def _with_net(records: list[SiteYear], baseline_year: int, table: Table) -> list[SiteYear]:
    """A difference of areas is a net change only where the same land was seen both times."""
    baselines = {record.site: record for record in records if record.year == baseline_year}
    if not baselines or all((record.year or 0) <= baseline_year for record in records):
        raise InputError(
            f"{table.where} needs rows for the baseline year {baseline_year} and for a later year. "
            "Add them with a year column, or leave out --baseline-year."
        )
    for record in records:
        if record.gross and record.not_observed_ha > NOTABLE_SHARE * (record.area_ha or 0):
            raise InputError(
                f"{table.where}: {record.not_observed_ha:,.1f} ha of {record.site!r} were not "
                f"observed in {record.year}, so a difference of areas would count cloud as "
                "change. Give the run's folder, which compares the same pixels in both years."
            )
    return [_minus(record, baselines.get(record.site)) for record in records]


def _minus(record: SiteYear, baseline: SiteYear | None) -> SiteYear:
    if not (baseline and baseline.gross and record.gross):
        return record
    if (record.year or 0) <= (baseline.year or 0):
        return record
    net = Wet(record.gross[0] - baseline.gross[0], record.gross[1] - baseline.gross[1])
    return record._replace(net=net, baseline_error=baseline.error)
