"""Read activity data from a user's table, with the errors and any legend that it states."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from peatwatch.accounting.activity import ALL_SITES, Activity
from peatwatch.accounting.annual_areas import (
    ANNUAL_COLUMNS,
    accumulated,
    adopt_annual_columns,
    is_annual,
)
from peatwatch.accounting.caveats import NOTABLE_SHARE
from peatwatch.accounting.table_columns import (
    ASSUMPTION_COLUMNS,
    BASELINE,
    adopt_assumptions,
    area,
    blank_areas,
    ignored_columns,
    read_notation_keys,
    table_sites,
    year_of,
)
from peatwatch.domain.areas import Areas
from peatwatch.domain.assumptions import Assumptions
from peatwatch.domain.class_names import ClassNames
from peatwatch.domain.legend import NOT_OBSERVED, SIX_CLASSES, Legend
from peatwatch.domain.legend_file import legend_of_areas
from peatwatch.domain.site import Site, baseline_years
from peatwatch.errors import InputError
from peatwatch.files.tables.cells import is_number, notation_keys, same_name
from peatwatch.files.tables.columns import IGNORE, Column, flag, is_remark, match_headings
from peatwatch.files.tables.headings import heading_of
from peatwatch.files.tables.labels import is_total_label
from peatwatch.files.tables.reader import read_table
from peatwatch.files.tables.rows import Row, Table
from peatwatch.files.tables.sums import amount
from peatwatch.files.tables.totals import drop_totals
from peatwatch.messages import Notice, some_of

_NAMES = (*SIX_CLASSES.wet_names, "drained", "rewetted")
_ERROR_COLUMNS = [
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
LAYOUT = "site, hydrophilic_ha, water_ha; or site, year, class, area_ha"
_DRAINED, _REWETTED = "drained", "rewetted"


def _hectares(name: str, *words: str) -> Column:
    synonyms = tuple(pattern.format(word) for word in words for pattern in _WITH_UNIT)
    return Column(name, synonyms, required=False)


WET_COLUMNS = [_hectares("hydrophilic_ha", *_HYDROPHILIC), _hectares("water_ha", *_WATER)]
_CODES = {each.name: (str(each.code),) for each in SIX_CLASSES.palette}
_WET = tuple(column.name for column in WET_COLUMNS)
_AREA_COLUMNS = [
    *WET_COLUMNS,
    _hectares("drained_ha", "drained", "remaining drained", "осушено"),
    Column("rewetted_ha", required=False),
]
COLUMNS = [
    Column("site", required=False, like=("region",)),
    Column("year", required=False),
    Column("class", required=False, like=("quantity",)),
    Column("accounted_as", required=False),
    *_AREA_COLUMNS,
    Column("area_ha", ("value",), required=False, by_year=True, like=("value",)),
    *ANNUAL_COLUMNS,
    *_ERROR_COLUMNS,
    *ASSUMPTION_COLUMNS,
    BASELINE,
]

Unknown = Collection[tuple[Row, str]]


def read_area_table(
    path: Path,
    assumptions: Assumptions,
    *,
    year: int | None = None,
    baseline_year: int | None = None,
) -> Activity:
    """Read a table of hectares. ``year`` dates a table that has no year column."""
    table = read_table(path, COLUMNS, keep_totals=True, layout=LAYOUT, missing=missing_columns)
    return table_activity(table, assumptions, year=year, baseline_year=baseline_year)


def table_activity(
    table: Table,
    assumptions: Assumptions,
    *,
    year: int | None = None,
    baseline_year: int | None = None,
) -> Activity:
    """Return the hectares of a table that was read with ``COLUMNS``, and with its totals."""
    stated_annual = adopt_annual_columns(table)
    is_long = _settle_layout(table)
    drop_totals(table)
    if not table.rows:
        raise InputError(f"{table.where} holds only totals. Give the row the name of a site.")
    adopt_assumptions(table, assumptions)
    if table.has(BASELINE.name) and not table.has("year"):
        table.drop_column(BASELINE.name)
    if not table.has("site"):
        _name_one_site(table)
    names = _site_names(table)
    table.require_unique("site", "year", *(["class"] if is_long else []))
    unknown = read_notation_keys(table, table.amounts)
    sites = table_sites(table, names, assumptions, baseline_year)
    by_spelling = {spelling: sites[name] for spelling, name in names.items()}
    areas = (_long_areas if is_long else _wide_areas)(table, by_spelling, year, unknown)
    if is_annual(table, areas, stated_annual):
        areas = accumulated(areas)
        table.notices.append(Notice("inputs.accumulated", {"file": table.path.name}))
    if baseline_years(sites.values()):
        heading = table.rows[0].heading(BASELINE.name) if table.has(BASELINE.name) else ""
        check_baseline(areas, table.where, heading)
    return Activity(assumptions, areas, notices=[*table.notices, *ignored_columns(table)])


def missing_columns(found: Collection[str]) -> list[str]:
    """Return the columns that are lacking. A country's table may have no sites."""
    is_long = "class" in found and "area_ha" in found and not set(_WET) & set(found)
    has_whole = any(column.name in found for column in (_AREA_COLUMNS[-1], *ANNUAL_COLUMNS))
    areas = [] if is_long or has_whole else [n for n in _WET if n not in found]
    return ["site"] * (not {"site", "year", "class"} & set(found)) + areas


def _settle_layout(table: Table) -> bool:
    """Return whether the table has a row per class, and drop the other layout's columns."""
    is_long = table.has("class") and not any(map(table.has, _WET))
    if is_long and not table.has("area_ha"):
        is_long = any(_class_of(row) for row in table.rows[:50])
        if is_long:
            table.rename_column("rewetted_ha", "area_ha")
    for name in filter(
        table.has, ["rewetted_ha"] if is_long else ["class", "area_ha", "accounted_as"]
    ):
        table.drop_column(name)
    if is_long:
        table.rows = [row for row in table if not is_total_label(row.raw("class"))]
    if is_long and not table.has("accounted_as"):
        _name_classes(table)
    return is_long


def _class_of(row: Row) -> tuple[str, float | None] | None:
    """Return a class that is written as its column's heading would be, and its unit's size."""
    found = match_headings([heading_of(row.shown("class"))], _AREA_COLUMNS).found
    for name, (match,) in found.items():
        return name.removesuffix("_ha"), match.unit.size if match.unit else None
    return None


def _name_classes(table: Table) -> None:
    """Write the legend's name in place of each other name for a class."""
    samples = {row.shown("class"): row for row in table}
    known = {
        text: _class_of(row) or _synonym(text)
        for text, row in samples.items()
        if text not in _CODES
    }
    for row in table if any(known.values()) else ():
        if found := known.get(text := row.shown("class")):
            row.cells[table.positions["class"]], size = found
            if size and (unit := heading_of(text).unit):
                row.own_origin = row.origin.with_unit("area_ha", unit, size)


def _synonym(text: str) -> tuple[str, None] | None:
    with suppress(InputError):  # `Row.choice` tries other languages, and names the row.
        if cover := ClassNames(SIX_CLASSES).find(text):
            return cover.name, None
    return None


def _name_one_site(table: Table) -> None:
    """Take the table as of one site, unless a column that is not known holds names."""
    for heading, text in table.rows[0].extras().items():
        if not is_number(text) and not is_remark(heading):
            found = some_of(map(repr, filter(None, table.header)), most=20)
            raise InputError(
                f"{table.where} has no column site: its header holds {found}. Say which heading "
                f"it is, as in {flag('site', heading)}; for one site, {flag('ignore', heading)}."
            )
    table.require_unique("year", "class", "site")
    table.add_column("site", ALL_SITES)


def _site_names(table: Table) -> dict[str, str]:
    """Return each spelling of a name with the first spelling of that name."""
    first: dict[str, str] = {}
    spellings = dict.fromkeys(row.text("site") for row in table)
    return {name: first.setdefault(same_name(name), name) for name in spellings}


def _wide_areas(
    table: Table, sites: Mapping[str, Site], year: int | None, unknown: Unknown
) -> Areas:
    """Read a table with a column for each wet class."""
    years = [year_of(row) if table.has("year") else year for row in table]
    areas = blank_areas([sites[row.name] for row in table], years)
    stated = list(filter(table.has, _WET)) or ["rewetted_ha"]
    has_errors = any(table.has(column.name) for column in _ERROR_COLUMNS)
    wet_ha = np.full((len(years), len(_WET)), math.nan)
    for index, row in enumerate(table):
        if not unknown or not all((row, name) in unknown for name in stated):
            wet_ha[index] = _wet(row)
        if table.has("drained_ha") and (row, "drained_ha") not in unknown:
            areas.drained_ha[index] = area(row, "drained_ha")
        if has_errors:
            _fill_errors(areas, index, wet_ha[index].tolist(), [row])
    areas.hectares[:, areas.wet_columns] = wet_ha
    if stated == ["rewetted_ha"]:
        table.note("split_assumed")
    elif len(stated) == len(_WET) and table.has("rewetted_ha"):
        _compare_rewetted(table, np.nansum(wet_ha, axis=1).tolist())
    return areas


def _wet(row: Row) -> tuple[float, float]:
    """Two of the three areas give the third. With no class at all, none is taken as water."""
    has_first, has_second = map(row.table.has, _WET)
    if has_first and has_second:
        return area(row, _WET[0]), area(row, _WET[1])
    both = area(row, "rewetted_ha")
    part = area(row, _WET[has_second]) if has_first or has_second else both
    if part > both:
        raise row.error("rewetted_ha", f"it is less than its part of {part:,.1f} ha. Correct one")
    return (both - part, part) if has_second else (part, both - part)


def _compare_rewetted(table: Table, sums_ha: Sequence[float]) -> None:
    rows = [
        row.place
        for row, sum_ha in zip(table, sums_ha, strict=True)
        if not math.isclose(amount(row, "rewetted_ha"), sum_ha, rel_tol=0.01)
    ]
    if rows:
        heading = table.header[table.positions["rewetted_ha"]]
        table.note("rewetted_differs", column=heading, rows=some_of(rows))


def _long_areas(
    table: Table, sites: Mapping[str, Site], year: int | None, unknown: Unknown
) -> Areas:
    """Read a table with a row for each class. Only an unobserved year may have empty cells."""
    groups: dict[tuple[Site, int | None], list[Row]] = defaultdict(list)
    for row in table:
        groups[sites[row.name], year_of(row) if table.has("year") else year].append(row)
    legend, classes = SIX_CLASSES, dict[str, str]()
    if table.has("accounted_as"):
        others = NOT_OBSERVED.name, _DRAINED, _REWETTED
        legend = legend_of_areas([r for r in table if r.raw("class") not in others], table.where)
        classes = {each.name: each.name for each in legend.palette}
    areas = blank_areas([site for site, _ in groups], [year for _, year in groups], legend)
    wet_columns, wet_names = areas.wet_columns, legend.wet_names
    incomplete: dict[str, None] = {}
    for index, ((site, _), rows) in enumerate(groups.items()):
        hectares = areas.hectares[index]
        if by_class := _by_class(_land_cover(rows, legend), classes):
            filled = [name for name, row in by_class.items() if row.has("area_ha")]
            if filled == [NOT_OBSERVED.name] and area(by_class[filled[0]], "area_ha") > 0:
                by_class = {name: by_class[name] for name in filled}
            elif not all(name in by_class for name in wet_names):
                incomplete[site.name] = None
            names = (each.name for each in legend.palette)
            hectares[:] = [area(by_class[n], "area_ha") if n in by_class else 0 for n in names]
        wet = [row for row in rows if row.raw("class") in wet_names]
        if wet and all((row, "area_ha") in unknown for row in wet):
            hectares[wet_columns] = math.nan
        areas.drained_ha[index] = _drained_ha(rows, unknown)
        _fill_errors(areas, index, hectares[wet_columns].tolist(), rows)
    if incomplete:
        table.notices.append(Notice("accounting.class_absent", {"sites": some_of(incomplete)}))
    return areas


def _by_class(rows: list[Row], classes: dict[str, str]) -> dict[str, Row]:
    """Return the row of each class. ``classes`` remembers what each spelling stands for."""
    by_class: dict[str, Row] = {}
    for row in rows:
        word = " ".join(row.text("class").split())
        name = classes[word] = classes.get(word) or row.choice("class", _CODES)
        if by_class.setdefault(name, row) is not row:
            raise row.error("class", f"it repeats row {by_class[name].line}. Remove one")
    return by_class


def _drained_ha(rows: list[Row], unknown: Unknown) -> float:
    cells = [(row, "area_ha") for row in rows if row.raw("class") == _DRAINED]
    cells += [(row, "drained_ha") for row in rows if row.has("drained_ha")]
    areas_ha = {area(*cell) for cell in cells if cell not in unknown}
    if len(areas_ha) > 1:
        raise rows[-1].error(None, "this site has two drained areas in one year. Keep one")
    return min(areas_ha, default=math.nan)


def _land_cover(rows: list[Row], legend: Legend) -> list[Row]:
    """Return the rows of classes. One of rewetted land is their sum, or else stands for them."""
    whole = next((row for row in rows if row.raw("class") == _REWETTED), None)
    if whole and not any(row.raw("class") in legend.wet_names for row in rows):
        if legend != SIX_CLASSES:
            raise whole.error("class", "it is a sum of classes. Give each its own row")
        water, at = replace(whole, cells=list(whole.cells)), whole.table.positions
        whole.cells[at["class"]], water.cells[at["class"]] = SIX_CLASSES.wet_names
        water.cells[at["area_ha"]] = 0
        rows = [*rows, water]
        whole.table.note("split_assumed")
    return [row for row in rows if row.raw("class") not in (_DRAINED, _REWETTED)]


def _fill_errors(areas: Areas, index: int, wet_ha: list[float], rows: Sequence[Row]) -> None:
    """Enter the errors that the rows of one site and year state."""
    drained_ha = areas.drained_ha.item(index)
    if drained_ha > 0 and (error := _error(rows, _DRAINED, drained_ha)) is not None:
        areas.drained_error_ha[index] = error
    if math.isnan(rewetted_ha := sum(wet_ha)):
        return
    by_class = dict(zip(areas.legend.wet_names, wet_ha, strict=True))
    own = {name: _error(rows, name, area_ha) for name, area_ha in by_class.items()}
    if any(error is not None for error in own.values()):
        for name in (name for name, error in own.items() if error is None and by_class[name]):
            problem = "the other class has an error, and this one has none"
            raise rows[0].error(f"{name}_error_ha", f"{problem}. Write it (0 if it is exact)")
        areas.errors_ha[index] = [error or 0 for error in own.values()]
    elif (error := _error(rows, _REWETTED, rewetted_ha)) is not None:
        areas.errors_ha[index] = [error * area_ha / (rewetted_ha or 1) for area_ha in wet_ha]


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


def check_baseline(areas: Areas, where: str, heading: str = "") -> None:
    """A difference of areas is a net change only where the same land was observed both times.

    ``heading`` is that of the column of baseline years, if the table has one.
    """
    first = baseline_years(areas.sites)[0]
    has_later_year = any(map(Site.is_after_baseline, areas.sites, areas.years))
    if first not in areas.rows_by_year or not has_later_year:
        for_gross = f"give {flag(IGNORE, heading)}" if heading else "leave out --baseline-year"
        raise InputError(
            f"{where} needs rows for the baseline year {first} and for a later year. "
            f"Add them with a year column, or {for_gross}."
        )
    listed = set(zip(areas.sites, areas.years, strict=True))
    later = (
        s for s, year in zip(areas.sites, areas.years, strict=True) if s.is_after_baseline(year)
    )
    if lacking := {site.name: site for site in later if (site, site.baseline_year) not in listed}:
        years = some_of(baseline_years(lacking.values()))
        raise InputError(
            f"{where} has no row of the baseline year {years} for {some_of(lacking)}. Add those "
            "rows, or give each site its own year in a column baseline_year."
        )
    is_cloudy = areas.not_observed_ha > NOTABLE_SHARE * areas.site_ha
    for row in np.flatnonzero(is_cloudy & ~np.isnan(areas.gross_ha[:, 0])).tolist():
        raise InputError(
            f"{where}: {areas.not_observed_ha[row]:,.1f} ha of {areas.sites[row].name!r} "
            f"were not observed in {areas.years[row]}, so a difference of areas would count cloud "
            "as change. Give the run's folder, which compares the same pixels in both years."
        )
