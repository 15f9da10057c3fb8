"""Bring a logger's export or a field sheet into one layout: a row for each reading."""

import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from peatwatch.accounting.wells import headings
from peatwatch.accounting.wells.headings import ABOVE_SENSOR, DEPTH, FROM_GROUND, LEVEL, measure_of
from peatwatch.errors import InputError
from peatwatch.files.tables.cells import Cell, as_text, date_readings, is_number
from peatwatch.files.tables.columns import IGNORE, Column, chosen_pairs, flag, is_remark
from peatwatch.files.tables.grid import MAX_COLUMNS
from peatwatch.files.tables.header import HEADER_SEARCH_ROWS
from peatwatch.files.tables.headings import heading_of
from peatwatch.files.tables.labels import is_statistic_label, is_total_label
from peatwatch.files.tables.origins import Origin
from peatwatch.files.tables.reader import MissingColumns, read_grids, read_table
from peatwatch.files.tables.rows import Row, Table
from peatwatch.files.tables.units import Unit, parse_unit, scan
from peatwatch.files.tables.vocabulary import phrases, words_of
from peatwatch.messages import Notice, some_of

REMEDY = (
    "Name it depth_cm or depth_m if it is positive below the ground, or level_cm or level_m if it "
    "is negative there. --column NAME=HEADING does the same."
)
MEASURES = (*FROM_GROUND, headings.BELOW_PIPE, ABOVE_SENSOR, headings.ABOVE_DATUM)

_LAYOUT = "site, date (or year) and depth_cm, positive below the surface"
_CENTIMETRE, _METRE = Unit("length", 0.01, text="cm"), Unit("length", 1, text="m")
# AmeriFlux, FLUXNET and ICOS state no unit. Their WTD is in metres, and negative below ground.
_FLUX_NETWORK_WTD = re.compile(r"WTD(_PI)?(_F)?(_\d+)*")
_SENSOR_DEPTH = "sensor_depth_cm"
_WHEN = ("date", "year")
_OWN_NAME = re.compile(r"(depth|level)_[cm]?m")


class Readings(NamedTuple):
    """A table with its readings in ``column``.

    ``heading`` is the text that says what they are, and ``measure`` what it says, if anything.
    ``is_named`` if the user said so, by one of our own names.
    """

    table: Table
    column: str
    heading: str
    measure: str | None
    is_named: bool = False


def read_readings(path: Path, columns: Sequence[Column]) -> Readings:
    """Read a table with a column of readings, or with one for each well or each date."""
    table = _read(path, columns)
    dated = [at for at in table.extra_positions if _is_date(table.own_heading(at))]
    if len(dated) > 1:
        return _dates_across(table, dated)
    if not any(map(table.has, _WHEN)):
        raise InputError(f"{table.where} has no column date or year. It needs {_LAYOUT}.")
    if known := [name for name in MEASURES if table.has(name)]:
        chosen = [name for name in known if is_chosen(name)]
        return _one_column(table, (chosen or known)[0])
    found = _likeliest(table)
    if not found and table.has(_SENSOR_DEPTH):  # HOBO's name for the water above its sensor
        table.rename_column(_SENSOR_DEPTH, ABOVE_SENSOR)
        return Readings(table, ABOVE_SENSOR, table.rows[0].heading(ABOVE_SENSOR), ABOVE_SENSOR)
    if len(found) == 1:
        own = (table.header[found[0]],)
        table = _read(path, [replace(c, synonyms=own) if c.name == DEPTH else c for c in columns])
        if table.has(DEPTH):
            return _one_column(table, DEPTH)
    return _wells_across(table, found)


def is_chosen(column: str) -> bool:
    """Tell whether ``--column`` names a column of readings, in any unit."""
    stem = column.removesuffix("_cm")
    return any(stem in (name, name.rpartition("_")[0]) for name, _ in chosen_pairs())


def _read(path: Path, columns: Sequence[Column]) -> Table:
    """Prefer a header with dates: an export may start with a table of its wells."""

    def undated(found: Collection[str]) -> list[str]:
        return [] if set(_WHEN) & set(found) else ["date"]

    try:
        table = read_table(path, columns, keep_totals=True, layout=_LAYOUT, missing=undated)
    except MissingColumns:
        if not (day := _first_of_dates(path)):
            raise
        named = [column for column in columns if column.name not in MEASURES]
        table = read_table(path, [*named, Column("first_date", (day,))], keep_totals=True)
        table.drop_column("first_date")
    if summaries := set(filter(_is_summary_row, table)):
        table.note("statistics_left_out", rows=some_of(r.place for r in table if r in summaries))
        table.rows = [row for row in table if row not in summaries]
    if not table.rows:
        raise InputError(f"{table.where} holds only totals or means. Give each well's readings.")
    return table


def _is_date(text: str) -> bool:
    return bool(date_readings(text) or re.fullmatch(r"(19|20)\d\d", text))


def _first_of_dates(path: Path) -> str | None:
    """Return the first date of a line near the top that holds several, and no other number."""
    for grid in read_grids(path):
        with suppress(InputError):  # Quotation marks need not pair up under a wrong separator.
            for _, cells in islice(grid.lines, HEADER_SEARCH_ROWS):
                dates = [text for text in map(as_text, cells) if _is_date(text)]
                if len(dates) > 1 and all(as_text(c) in dates for c in cells if is_number(c)):
                    return dates[0]
    return None


def _is_summary(text: str) -> bool:
    return is_statistic_label(text) or phrases("readings", "summary").has(*words_of(text))


def _is_summary_row(row: Row) -> bool:
    """Tell whether a row holds means or totals. With a date, only its well's name can say so."""
    if (text := row.shown("date"))[:1].isdecimal() or _is_date(text) or row.has("year"):
        return row.has("well") and _is_summary(row.text("well"))
    labels = (cell for cell in row.cells if isinstance(cell, str) and cell[0].isalpha())
    return any(_is_summary(label) or is_total_label(label) for label in labels)


def _likeliest(table: Table) -> list[int]:
    """Return the columns that may be the water table: those from the ground, if any are."""
    about = {at: table.header[at] for at in table.extra_positions}
    about = {at: text for at, text in about.items() if headings.is_about_water(text)}
    for fits in (
        headings.names_the_ground,
        lambda text: _FLUX_NETWORK_WTD.fullmatch(text) and "_F" not in text,  # not gap-filled
        lambda text: measure_of(text) in FROM_GROUND,
    ):
        if found := [at for at, text in about.items() if fits(text)]:
            return found
    return list(about)


def _one_column(table: Table, column: str) -> Readings:
    position = table.positions[column]
    heading = table.rows[0].heading(column)
    unit = _units_under_header(table).get(position)
    measure = measure_of(heading, table.titles)
    if is_chosen(column):
        measure = column
    elif _is_of_flux_network(table, heading):
        unit, measure = _METRE, LEVEL
    elif measure is None and not headings.is_about_water(heading):
        measure = column  # The vocabulary knows the whole heading.
    if unit and not table.stated_unit(column):
        table.origin = table.origin.with_unit(column, unit, unit.scale_to(_CENTIMETRE) or 1)
    is_named = is_chosen(column) or bool(_OWN_NAME.fullmatch(heading))
    return Readings(table, column, heading, measure, is_named)


def _is_of_flux_network(table: Table, heading: str) -> bool:
    first = table.rows[0]
    is_stamped = first.heading("date").startswith("TIMESTAMP") and first.shown("date").isdecimal()
    return is_stamped and bool(_FLUX_NETWORK_WTD.fullmatch(heading))


def _units_under_header(table: Table) -> dict[int, Unit]:
    """Remove the lines of units and of processing under a logger's header, and return lengths."""
    units: dict[int, Unit] = {}
    while len(table) > 1 and not re.search(r"\d", "".join(map(table.rows[0].shown, _WHEN))):
        if any(map(is_number, table.rows[0].cells)):
            break
        found = enumerate(parse_unit(as_text(cell)) for cell in table.rows.pop(0).cells)
        units |= {at: unit for at, unit in found if unit and unit.kind == "length"}
    return units


def _wells_across(table: Table, found: Sequence[int]) -> Readings:
    """Read a column for each well. Their headings are alike but for a number, or else are names."""
    units = _units_under_header(table)
    positions = found or _named_wells(table)
    names = [table.header[at] for at in positions]
    heading = names[0] if found else _title(table)
    # Under a line that says what they all hold, the columns' own headings are free.
    telling = [
        name if headings.is_about_water(own) else name.removesuffix(own)
        for name, own in zip(names, map(table.own_heading, positions), strict=True)
    ]
    stems = {tuple(w for w in scan(text).words if w.isalpha() and len(w) > 1) for text in telling}
    is_several = len(names) > 1 and (table.has("well") or (found and len(stems) > 1))
    if not (heading and names) or is_several:
        raise InputError(
            f"{table.where}: it is not clear which column holds the water table; the header has "
            f"{some_of(map(repr, table.extra_columns), most=12) or 'no other'}. {REMEDY} Over a "
            "column for each well, write a title such as 'Depth below ground (cm)'."
        )
    measure = measure_of(heading, table.titles)
    if _is_of_flux_network(table, heading):
        units, measure = dict.fromkeys(positions, _METRE), LEVEL
    if len(names) > 1:
        table.notices.append(Notice("inputs.wells_across", {"columns": some_of(names, 10)}))
    long = _unpivot(table, positions, "well" if len(names) > 1 else None, heading, units)
    return Readings(long, DEPTH, heading, measure)


def _named_wells(table: Table) -> list[int]:
    """Return the further columns of numbers. Beside numbered wells, a word may be anything."""
    names = {
        at: name
        for at in table.extra_positions
        if (name := table.header[at])
        and not (is_remark(name) or headings.is_other_thing(name) or _is_summary(name))
        and any(is_number(row.cells[at]) for row in table)
    }
    words = [name for name in names.values() if not re.search(r"\d|\b\w\b", name)]
    if _title(table) and 0 < len(words) < len(names):
        raise InputError(
            f"{table.where}: it is not clear whether the column {words[0]!r} is a well. If it is, "
            f"give it a number like the others; if not, give {flag(IGNORE, words[0])}."
        )
    return list(names)


def _dates_across(table: Table, positions: Sequence[int]) -> Readings:
    """Read a column for each date."""
    group = table.header[positions[0]].removesuffix(table.own_heading(positions[0])).strip()
    if not (heading := group if headings.is_about_water(group) else _title(table)):
        raise InputError(
            f"{table.where} has a column for each date, and does not say what they hold. Write a "
            "title over the table, such as 'Depth below ground (cm)'."
        )
    table.positions.pop("date", None)  # In the corner, it names the row of dates.
    if table.has("site") and not table.header[table.positions["site"]]:
        del table.positions["site"]
    if not (table.has("well") or table.has("site")) and positions[0]:
        table.positions["well"] = 0
    long = _unpivot(table, positions, "date", heading, {})
    return Readings(long, DEPTH, heading, measure_of(heading, table.titles))


def _title(table: Table) -> str:
    """Return the line that says what the cells hold: the last with a unit, or else the last."""
    about = [t for t in (table.sheet or "", *table.titles) if headings.is_about_water(t)]
    return max(reversed(about), key=lambda title: bool(scan(title).unit), default="")


def _unpivot(
    table: Table, positions: Sequence[int], key: str | None, title: str, units: Mapping[int, Unit]
) -> Table:
    """Return a row for each filled cell of some columns, with its heading in the column ``key``."""
    if len(table.header) >= MAX_COLUMNS:
        raise InputError(
            f"{table.where} is over the limit of {MAX_COLUMNS - 1} columns. Give a row for each "
            "reading, under well, date and depth_cm."
        )
    kept = {name: at for name, at in table.positions.items() if name != key}
    unread = [table.header[at] for at in table.extra_positions if at not in positions]
    names = [*kept, DEPTH, *([key] if key else [])]
    header = [*(table.header[at] for at in kept.values()), *names[len(kept) :], *unread]
    long = Table(table.path, header, {n: at for at, n in enumerate(names)}, table.sheet)
    long.separator, long.notices, long.titles = table.separator, table.notices, table.titles
    long.targets |= table.targets
    others = [at for at in table.extra_positions if at not in positions]
    for position in positions:
        heading = table.header[position]
        own = None if key == "date" else units.get(position) or heading_of(heading).unit
        origins: dict[Origin, Origin] = {}
        for row in (row for row in table if row.cells[position] is not None):
            if row.origin not in origins:
                origins[row.origin] = _origin(row.origin, heading, own or scan(title).unit)
            cells: list[Cell] = [row.cells[at] for at in (*kept.values(), position)]
            cells += [table.own_heading(position)] * bool(key) + [row.cells[at] for at in others]
            long.rows.append(Row(long, row.line, cells, own_origin=origins[row.origin]))
    if not long.rows:
        raise InputError(f"{table.where} holds no readings. Fill them in.")
    return long


def _origin(shared: Origin, heading: str, unit: Unit | None) -> Origin:
    origin = replace(shared, headings={**shared.headings, DEPTH: heading})
    scale = unit.scale_to(_CENTIMETRE) if unit and unit.kind == "length" else None
    return origin.with_unit(DEPTH, unit, scale) if unit and scale else origin
