"""Read the input rows of a side model from a table or a polygon file."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from peatwatch.accounting.table_columns import read_notation_keys, year_of
from peatwatch.errors import InputError
from peatwatch.files.tables import columns as naming
from peatwatch.files.tables.cells import Cell, notation_keys
from peatwatch.files.tables.columns import (
    IGNORE,
    Column,
    ColumnNames,
    Match,
    flag,
    is_remark,
    match_headings,
    named_columns,
    scale_of,
)
from peatwatch.files.tables.headings import heading_of, key_of
from peatwatch.files.tables.reader import read_table
from peatwatch.files.tables.rows import Row, Table
from peatwatch.files.tables.totals import drop_totals
from peatwatch.files.tables.units import scan
from peatwatch.files.text import given_encoding, may_be_cut
from peatwatch.files.vectors.datasets import is_vector
from peatwatch.messages import Notice, some_of
from peatwatch.models.results import RowEmissions
from peatwatch.models.rows import optional

_OTHER_GASES = {"co2", "n2o"}
_AREAS = ("area_ha", "area_km2")


_COMMON_COLUMNS = (
    Column("name"),
    optional("year"),
    Column("area_ha", required=False, needs_unit=True, by_year=True),
    Column("area_km2", required=False, needs_unit=True),
    optional("uncertainty", "неопределенность"),
)


def read_entries(
    path: Path,
    columns: Sequence[Column],
    defaults: Mapping[str, Cell],
    *,
    name_column: str | None,
    layer: str | None,
    crs: str | None,
    column: ColumnNames,
    encoding: str | None = None,
) -> Table:
    """Return the rows of a file. ``defaults`` fill empty cells and missing columns."""
    columns = [
        replace(each, required=False) if defaults.get(each.name) is not None else each
        for each in (*_COMMON_COLUMNS, *columns)
    ]
    with named_columns(column), given_encoding(encoding):
        if is_vector(path):
            table, unused = _read_polygons(path, columns, name_column, layer, crs)
        elif layer or crs:
            raise InputError(f"--layer and --crs are for polygon files, and {path} is not one.")
        else:
            table = _read_rows(path, columns, name_column)
            unused = table.extra_columns
    _refuse_unread_fluxes(table, unused)
    if unused := [name for name in unused if not is_remark(name) and name != "kml_folder"]:
        known = ", ".join(each.name for each in columns)
        table.notices.append(Notice("models.unused", {"columns": some_of(unused), "known": known}))
    _fill_in(table, defaults)
    return table


def split_by_year(
    table: Table, estimates: Sequence[RowEmissions], year: int | None
) -> tuple[tuple[RowEmissions, ...], tuple[RowEmissions, ...]]:
    """Return the estimates of one year, by default the last, and those of the other years."""
    if not any(row.has("year") for row in table):
        if year is not None:
            raise InputError(
                f"--year chooses a year of a run or of a column, and {table.where} has none. "
                "Leave it out."
            )
        return tuple(estimates), ()
    every = [replace(each, year=year_of(row)) for row, each in zip(table, estimates, strict=True)]
    years = sorted({each.year or 0 for each in every})
    chosen = years[-1] if year is None else year
    if chosen not in years:
        raise InputError(f"{table.where} has no year {year}. Choose one of: {some_of(years, 50)}.")
    own = tuple(each for each in every if each.year == chosen)
    others = tuple(each for each in every if each.year != chosen)
    if others and year is None:
        params = {"years": some_of(years, 10), "year": str(chosen)}
        table.notices.append(Notice("models.years_apart", params))
    if absent := {each.name: None for each in others}.keys() - {each.name for each in own}:
        params = {"names": some_of(sorted(absent)), "year": str(chosen)}
        table.notices.append(Notice("models.year_lacks", params))
    return own, others


def table_of(path: Path, records: Sequence[tuple[str, Mapping[str, Cell]]]) -> Table:
    """Build a table from rows of values, each with the place that names it in messages."""
    header = list(dict.fromkeys(column for _, values in records for column in values))
    table = Table(path, header, {name: index for index, name in enumerate(header)}, separator=",")
    for line, (place, values) in enumerate(records, 1):
        table.rows.append(_PlacedRow(table, line, [values.get(name) for name in header], place))
    return table


@dataclass(slots=True, eq=False, repr=False)
class _PlacedRow(Row):
    """A row that is a feature or a site, not a line of a file. ``place`` names it in messages."""

    place: str

    def error(self, column: str | None, problem: str) -> InputError:
        cell = f", {column}" if column else ""
        return InputError(f"{self.place}{cell}: {problem.removesuffix('.')}.")


def _refuse_unread_fluxes(table: Table, unused: Sequence[str]) -> None:
    """Refuse a measured flux with an unknown heading or unit, lest a default replace it."""
    rates = [name for name, unit in table.targets.items() if unit.kind.startswith("mass/area/")]
    for heading in unused if not rates else ():
        scanned = scan(heading)
        is_rate = scanned.unit and scanned.unit.kind.startswith("mass/area/")
        if (is_rate and not _OTHER_GASES & set(scanned.tokens)) or heading == table.unitless.get(
            "flux_mg_m2_day"
        ):
            raise InputError(
                f"{table.where}: the column {heading!r} seems to hold a flux, but not in a unit "
                "or under a name of this method. Name it as `--help` lists its columns, or give "
                f"{flag(IGNORE, heading)}."
            )


def _read_rows(path: Path, columns: list[Column], name_column: str | None) -> Table:
    if name_column:
        columns = [Column(name_column), *(c for c in columns[1:] if c.name != name_column)]
    table = read_table(path, columns, keep_totals=True)
    table.positions["name"] = table.positions[columns[0].name]
    drop_totals(table)
    _drop_keyed_rows(table)
    if not table.rows:
        raise InputError(f"{table.where} holds only totals or notation keys. Give a site's row.")
    lines = defaultdict(list)
    for row in table:
        lines[tuple(row.cells)].append(row.place)
    if repeats := [line for same in lines.values() for line in same[1:]]:
        table.notices.append(Notice("models.repeated", {"rows": some_of(repeats)}))
    return table


def _drop_keyed_rows(table: Table) -> None:
    """Drop the rows whose area is not known, or whose figures are all notation keys."""
    keyed = [row for row in table if any(notation_keys(row.raw(name)) for name in _AREAS)]
    gone = {row for row, _ in read_notation_keys(table, _AREAS)}
    for row in (row for row in keyed if 0 in map(row.raw, _AREAS)):
        if any(notation_keys(row.raw(name)) for name in table.positions if name != "name"):
            gone.add(row)
    table.rows = [row for row in table if row not in gone]


def _fill_in(table: Table, defaults: Mapping[str, Cell]) -> None:
    for column, value in defaults.items():
        if value is None:
            continue
        if not table.has(column):
            table.add_column(column, heading="--" + column.replace("_", "-"))
        for row in table:
            if not row.has(column):
                row.cells[table.positions[column]] = value


def _read_polygons(
    path: Path, columns: list[Column], name_column: str | None, layer: str | None, crs: str | None
) -> tuple[Table, list[str]]:
    """Return a row for each feature, since a site's parts may differ, and the unused headings."""
    # These load GDAL and pandas, which a table does not need.
    from peatwatch.domain.boundaries import as_name, read_outlines, separate
    from peatwatch.files.vectors import geometry

    outlines, notices, _ = read_outlines(path, name_column, layer, crs)
    headings = list(dict.fromkeys(name for outline in outlines for name in outline.attributes))
    matches, ignored = _matches(headings, columns)
    meanings = {headings[match.position]: name for name, match in matches.items()}
    for heading in (each for each in headings if each not in (*meanings, *ignored)):
        meanings.update((heading, name) for name in _begun_by(heading, columns))
    by_year = defaultdict(list)
    year = next((heading for heading, name in meanings.items() if name == "year"), "")
    for outline in outlines:
        by_year[str(outline.attributes.get(year))].append(outline)
    records = []
    for outline in (each for group in by_year.values() for each in separate(group, notices)):
        values: dict[str, Cell] = {}
        for heading, value in outline.attributes.items():
            if heading in meanings and values.get(meanings[heading]) is None:
                values[meanings[heading]] = (
                    value if isinstance(value, int | float | None) else str(value)
                )
        values |= {"name": outline.name, "latitude": geometry.centre(outline.geometry)[1]}
        values |= {"area_ha": geometry.area_ha(outline.geometry), "area_km2": None}
        records.append((outline.where, values))
    table = table_of(path, records)
    table.notices += notices
    _give_units(table, matches, columns)
    if areas := [heading for heading, name in meanings.items() if name in _AREAS]:
        table.notices.append(Notice("models.area_from_geometry", {"column": areas[0]}))
    names = {h for each in outlines for h, v in each.attributes.items() if as_name(v) == each.name}
    return table, [each for each in headings if each not in (*meanings, *names, *ignored)]


def _matches(headings: list[str], columns: list[Column]) -> tuple[dict[str, Match], list[str]]:
    matching = match_headings([heading_of(name) for name in headings], columns)
    naming.record((column.name for column in columns), headings, matching.used)
    matches = {name: found[0] for name, found in matching.found.items() if not found[0].year}
    return matches, [headings[position] for position in matching.ignored]


def _begun_by(heading: str, columns: Sequence[Column]) -> list[str]:
    """Return the column that a heading names, allowing for a shapefile's cut at ten bytes."""
    key, is_cut = key_of(heading), may_be_cut(heading)
    whole = [column.name for column in columns if key in column.keys]
    begun = [c.name for c in columns if is_cut and any(k.startswith(key) for k in c.keys)]
    return whole[:1] or (begun if len(begun) == 1 else [])


def _give_units(table: Table, matches: dict[str, Match], columns: Sequence[Column]) -> None:
    for column in columns:
        unit = matches[column.name].unit if column.name in matches else None
        if unit and column.name not in _AREAS and (scale := scale_of(unit, column.target)):
            table.origin = table.origin.with_unit(column.name, unit, scale)
