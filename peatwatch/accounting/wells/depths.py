"""Turn readings into depths below the ground, and tell which rows hold none."""

import re
from collections.abc import Callable, Iterator

from peatwatch.accounting.wells import headings
from peatwatch.accounting.wells.headings import ABOVE_DATUM, ABOVE_SENSOR, BELOW_PIPE, DEPTH, LEVEL
from peatwatch.accounting.wells.layouts import REMEDY, Readings, is_chosen
from peatwatch.errors import InputError
from peatwatch.files.tables.cells import as_text, number_readings, same_name, split_unit
from peatwatch.files.tables.columns import IGNORE, Column, flag, is_remark, match_headings
from peatwatch.files.tables.headings import heading_of
from peatwatch.files.tables.rows import Row, Table
from peatwatch.files.tables.vocabulary import phrases, words_of

# A depth is the reading times its sign, plus any offset times its own.
_SIGNS = {DEPTH: 1, LEVEL: -1, BELOW_PIPE: 1, ABOVE_SENSOR: -1, ABOVE_DATUM: -1}
_OFFSETS = {
    BELOW_PIPE: (-1, "pipe_height_cm", "the top of a pipe", "its height above the ground"),
    ABOVE_SENSOR: (1, "sensor_depth_cm", "a sensor", "its depth below the ground"),
    ABOVE_DATUM: (1, "ground_level_cm", "a datum", "the ground's level above that datum"),
}
OFFSET_COLUMNS = [
    Column(name, required=False, needs_unit=True) for _, name, *_ in _OFFSETS.values()
]
_FURTHEST_CM = 1000
_MOST_MARKS = 50  # A column with more values holds measurements.
# Loggers write these for no reading, whatever the unit.
_CODES = frozenset(
    (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99_999, -999_999)
) | {999, 999.9, 9999, 99_999, -6999, -7999, -32_768}


def depth_reader(readings: Readings) -> Callable[[Row], float]:
    """Return what gives a row's depth in cm. Refuse readings whose zero, sign or unit is open."""
    table, column = readings.table, readings.column
    measure = _settled_measure(readings)
    offset_of = _offset_reader(readings, measure) if measure in _OFFSETS else lambda _: 0.0

    def depth_cm(row: Row) -> float:
        depth = _SIGNS[measure] * row.number(column) + offset_of(row) + 0.0
        if abs(depth) >= _FURTHEST_CM:
            problem = f"{row.shown(column)!r} is 10 m or more from the surface. Check the unit"
            raise row.error(column, f"{problem}, and leave the cell empty if there was no reading")
        return depth

    if not (is_chosen(column) or table.stated_unit(column)):
        raise _unsaid(readings, "its unit")
    return depth_cm


def _unsaid(readings: Readings, what: str) -> InputError:
    where, heading = readings.table.where, readings.heading
    return InputError(f"{where}: the heading {heading!r} does not say {what}. {REMEDY}")


def _settled_measure(readings: Readings) -> str:
    table, heading, measure = readings.table, readings.heading, readings.measure
    if measure is None:
        raise _unsaid(readings, "which way it counts, so its sign is in doubt")
    if measure not in _SIGNS:
        raise InputError(
            f"{table.where}: {heading!r} does not count from the ground, as far as it says. Give "
            f"the depth of the water below the peat's surface. {REMEDY}"
        )
    is_stated = any(map(headings.names_the_ground, (heading, *table.titles)))
    if measure in _OFFSETS or is_stated or is_chosen(readings.column):
        return measure
    has_pressure = any(map(headings.is_pressure, (*table.extra_columns, *table.titles)))
    rivals = {
        ABOVE_SENSOR: headings.is_bare_depth(heading)
        and (has_pressure or _gives(table, ABOVE_SENSOR)),
        BELOW_PIPE: not readings.is_named and _gives(table, BELOW_PIPE),
        ABOVE_DATUM: not readings.is_named and measure == LEVEL and _gives(table, ABOVE_DATUM),
    }
    for rival in filter(rivals.__getitem__, rivals):
        raise InputError(
            f"{table.where}: {heading!r} may count from {_OFFSETS[rival][2]}, and not from the "
            f"ground. If so, give {flag(rival, heading)}, and {_OFFSETS[rival][3]} in a column "
            f"{_OFFSETS[rival][1]}. If it counts from the ground, give {flag(measure, heading)}."
        )
    return measure


def _gives(table: Table, measure: str) -> bool:
    """Tell whether a table gives the offset of readings from another zero."""
    name = _OFFSETS[measure][1]
    return table.has(name) or name in table.unitless or any(True for _ in _in_titles(table, name))


def _in_titles(table: Table, name: str) -> Iterator[float]:
    """Yield the centimetres in each title such as "Sensor depth: 1.2 m"."""
    (column,) = (column for column in OFFSET_COLUMNS if column.name == name)
    for title in table.titles:
        if parts := re.fullmatch(r"(\D{3,80})[:=,] ?(-?\d.{0,30})", title):
            number, unit = split_unit(parts[2])
            found = match_headings([heading_of(f"{parts[1]} {unit}")], [column]).found
            values, stated = number_readings(number), found[name][0].unit if found else None
            if stated and values:
                yield 100 * stated.size * min(values.values(), key=abs)


def _offset_reader(readings: Readings, measure: str) -> Callable[[Row], float]:
    """Return what gives a row's offset: its own, or else the last that its well was given."""
    table, (sign, name, zero, offset) = readings.table, _OFFSETS[measure]
    in_titles = set(_in_titles(table, name))
    if not table.has(name) and len(in_titles) == 1 and len(set(map(_well_of, table))) == 1:
        return lambda _: sign * min(in_titles)
    if not table.has(name):
        raise InputError(
            f"{table.where}: {readings.heading!r} does not count from the ground, but from {zero}. "
            f"Give {offset} in a column {name}, or name that column with "
            f"{flag(name, table.unitless.get(name, 'HEADING'))}."
        )
    sources, latest = {}, {_well_of(row): row for row in reversed(table.rows) if row.has(name)}
    for row in table:
        if row.has(name):
            latest[_well_of(row)] = row
        sources[row] = latest.get(_well_of(row), row)
    return lambda row: sign * sources[row].number(name)


def _well_of(row: Row) -> tuple[str, str]:
    return same_name(row.shown("site")), same_name(row.shown("well"))


def is_unread(row: Row, column: str) -> bool:
    """Tell whether a cell is empty, or holds a word or a code for no reading."""
    text = row.shown(column)
    if values := number_readings(text):
        return not _CODES.isdisjoint(values.values())
    return not words_of(text) or _is("no_reading", text)


def rejected_rows(table: Table) -> set[Row]:
    """Return the rows that any column marks as rejected. Refuse marks that are not known."""
    rejected: set[Row] = set()
    quality = table.positions.get("quality")
    for position in table.extra_positions + ([] if quality is None else [quality]):
        heading = table.header[position]
        marks = {row.cells[position] for row in table}
        if position != quality and len(marks) > _MOST_MARKS and not is_remark(heading):
            continue
        bad = {mark for mark in marks if _rejects(heading, as_text(mark))}
        if position == quality and len(marks - bad) > 1:
            _refuse_unknown_marks(table, {as_text(mark) for mark in marks - bad - {None}})
        rejected.update(row for row in (table if bad else ()) if row.cells[position] in bad)
    return rejected


def _rejects(heading: str, mark: str) -> bool:
    if len(heading) > 1 and _is("accepted", heading) and _is("no", mark):
        return True
    return _is("rejected", mark) or (_is("rejected", heading) and _is("yes", mark))


def _refuse_unknown_marks(table: Table, marks: set[str]) -> None:
    unknown = {mark for mark in marks if not (_is("accepted", mark) or _is("no_reading", mark))}
    for row in (row for row in table if row.shown("quality") in unknown):
        raise row.error(
            "quality",
            f"it is not known whether {row.shown('quality')!r} rejects the reading. Write approved "
            f"or rejected, or use every reading with {flag(IGNORE, row.heading('quality'))}",
        )


def _is(entry: str, text: str) -> bool:
    return phrases("readings", entry).has(*words_of(text))
