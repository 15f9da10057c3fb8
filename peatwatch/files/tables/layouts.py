"""One sheet as a table with a row for each name and year, however the sheet lays them out."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from peatwatch.errors import InputError
from peatwatch.files.tables import measures
from peatwatch.files.tables.body import Body, read_body
from peatwatch.files.tables.cells import Unsaved, is_number
from peatwatch.files.tables.columns import YEAR, Column, Match, flag
from peatwatch.files.tables.grid import MAX_COLUMNS, CellGrid, check_length
from peatwatch.files.tables.header import NAMES, Header
from peatwatch.files.tables.headings import key_of, year_in
from peatwatch.files.tables.labels import has_total_label, is_part_marker
from peatwatch.files.tables.origins import Origin, title_units
from peatwatch.files.tables.rows import Row, Table, unsaved_problem
from peatwatch.messages import some_of


def tabulate(path: Path, header: Header, columns: Sequence[Column]) -> Table:
    grid, matching = header.grid, header.matching
    table = Table(path, header.texts, matching.positions, grid.sheet, grid.separator)
    table.targets = {c.name: c.target for c in columns if c.target and table.has(c.name)}
    table.origin = Origin(grid.sheet, is_transposed=grid.is_transposed)
    table.consumed = {m.position for each in matching.found.values() for m in each}
    table.consumed |= matching.ignored
    _check_header(table, header)
    body = read_body(table, header)
    table.rows, table.titles = body.rows, header.titles
    table.indented = (
        {row for row in table if row.line in grid.indented_rows} if grid.indented_rows else set()
    )
    table.after_marker = {row for row, heads in body.sections.items() if is_part_marker(heads[-1])}
    _refuse_unsaved(table)
    measures.refuse_unknown_units(table)
    _note_hidden(table, grid)
    if any(column.name == YEAR for column in columns) and not matching.years:
        _date_sections(table, body)
    _fill_down(table)
    _fill_merged(table, grid)
    chosen = [name for name, matches in matching.found.items() if matches[0].is_chosen]
    _give_origins(table, header, body, chosen)
    measures.from_unit_columns(table)
    measures.settle_unstated(table, columns, chosen)
    return table


def _check_header(table: Table, header: Header) -> None:
    for name, first, second in header.matching.rivals:
        one, other = table.header[first], table.header[second]
        where = f"{table.where}, row {header.line}: there are two columns"
        if key_of(one) == key_of(other):
            raise InputError(f"{where} named {one!r}. Remove or rename one.")
        raise InputError(
            f"{where} for {name}, {one!r} and {other!r}. Add them up in one, or choose one, as "
            f"with {flag(name, one)}."
        )
    for number, cells in header.top[: header.end]:
        for cell in cells:
            if isinstance(cell, Unsaved) and number >= header.top[header.start][0]:
                raise InputError(f"{table.where}, row {number}: {unsaved_problem(cell)}.")
    if any(cell is not None for cell in header.top[header.end - 1][1][MAX_COLUMNS:]):
        table.note("too_wide", most=MAX_COLUMNS)


def _refuse_unsaved(table: Table) -> None:
    names = {position: name for name, position in table.positions.items()}
    for row in table if table.sheet else ():
        for position in table.consumed:
            cell = row.cells[position]
            if isinstance(cell, Unsaved) and not has_total_label(row):
                raise row.error(names.get(position, table.header[position]), unsaved_problem(cell))


def _note_hidden(table: Table, grid: CellGrid) -> None:
    if grid.hidden_rows and (rows := [row.place for row in table if row.line in grid.hidden_rows]):
        table.note("hidden_rows", rows=some_of(rows, most=20))
    if hidden := sorted(table.consumed.intersection(grid.hidden_columns)):
        table.note("hidden_columns", columns=some_of(table.header[at] for at in hidden))


def _date_sections(table: Table, body: Body) -> None:
    """Rows under a line such as "2023" are of that year. The first such line may be a title."""
    years = {
        row: year for row, heads in body.sections.items() if (year := year_in(" ".join(heads)))
    }
    if not years:
        return
    if not table.has(YEAR):
        table.add_column(YEAR)
    year = next(filter(None, map(year_in, reversed(table.titles))), None)
    for row in table:
        year = years.get(row, year)
        if not row.has(YEAR):
            row.cells[table.positions[YEAR]] = year


def _fill_down(table: Table) -> None:
    """A name or a year that is written once for several rows, as merged cells are saved as text."""
    name = next(filter(table.has, NAMES), None)
    keys = [key for key in (name, YEAR, "class") if key and table.has(key)]
    for key in keys[:2] if table.targets and len(keys) > 1 else ():
        if key != "class" and (blank := _blanks_under(table, key, [k for k in keys if k != key])):
            for row, above in blank.items():
                row.cells[table.positions[key]] = above.raw(key)
            heading = table.header[table.positions[key]]
            table.note("filled_down", column=heading, rows=some_of(row.place for row in blank))


def _blanks_under(table: Table, key: str, others: list[str]) -> dict[Row, Row]:
    """Each blank row with the row that it continues, if the whole column follows that pattern."""
    position = table.positions[key]
    if all(row.cells[position] is not None for row in table) or not table.rows[0].has(key):
        return {}
    blank: dict[Row, Row] = {}
    head, seen = table.rows[0], set()
    for row in (row for row in table if not has_total_label(row)):
        own = tuple(map(row.shown, others))
        if row.has(key):
            if row is not head and row.raw(key) == head.raw(key):
                return {}
            head, seen = row, {own}
        elif any(own) and (own not in seen or not all(own)):
            blank[row] = head
            seen.add(own)
    groups = Counter(blank.values())
    return blank if key != YEAR or len(groups) > 1 or len(blank) > 1 else {}


def _fill_merged(table: Table, grid: CellGrid) -> None:
    """Words fill all their merged cells. An amount may only hold for several years."""
    amounts = {table.positions[name] for name in table.amounts}
    if table.amounts and not table.has(YEAR):
        amounts |= table.consumed - set(table.positions.values())
    counted = set()
    for row in table if grid.merged else ():
        for span in grid.merged.get(row.line, ()):
            cell = row.cells[span.left] if span.left < len(row.cells) else None
            covered = range(span.left, min(span.right + 1, len(table.header)))
            for position in covered:
                if position in amounts and is_number(cell) and cell not in (0, "0"):
                    if (span, row.raw(YEAR)) in counted:
                        raise row.error(
                            table.header[position],
                            f"the number is merged over several cells from row {span.top}, and "
                            "would count twice. Unmerge them, and give each its share",
                        )
                    counted.add((span, row.raw(YEAR)))
                if position in amounts or span.left == position or not has_total_label(row):
                    row.cells[position] = cell


def _give_origins(table: Table, header: Header, body: Body, chosen: list[str]) -> None:
    """Each section and each year's columns have their own headings and units."""
    titles = title_units([*table.titles, table.sheet or ""], body.notes)
    years = header.matching.years
    periods: Sequence[int | None] = years or (None,)
    slices = {year: _of_year(header.matching.found, year) for year in periods}
    own = {
        year: measures.from_headings(table, table.origin, matches, header.headings)
        for year, matches in slices.items()
    }

    def origins(heads: Sequence[str]) -> dict[int | None, Origin]:
        stated = title_units(heads) or titles
        section = next((head for head in reversed(heads) if not year_in(head)), None)
        return {
            year: measures.from_titles(table, replace(origin, section=section), stated, chosen)
            for year, origin in own.items()
        }

    current = origins(())
    table.origin = next(iter(current.values()))
    if not years and not body.sections:
        return
    check_length(len(table.rows) * len(slices), table.path)
    placed = []
    for row in table:
        current = origins(body.sections[row]) if row in body.sections else current
        placed.append((row, current))
        row.own_origin = current.get(None)
    if years:
        _unpivot(table, placed, slices)


def _of_year(found: Mapping[str, list[Match]], year: int | None) -> dict[str, Match]:
    return {
        n: match for n, matches in found.items() for match in matches if match.year in (None, year)
    }


def _unpivot(
    table: Table,
    placed: list[tuple[Row, dict[int | None, Origin]]],
    slices: Mapping[int | None, dict[str, Match]],
) -> None:
    """Years as columns become a row for each year in which the name has any figure."""
    dated = {name for matches in slices.values() for name, match in matches.items() if match.year}
    table.add_column(YEAR)
    rows = []
    for row, origins in placed:
        for year, matches in slices.items():
            cells = [*row.cells[:-1], year]
            for name in dated:
                match = matches.get(name)
                cells[table.positions[name]] = row.cells[match.position] if match else None
            rows.append(Row(table, row.line, cells, own_origin=origins[year]))
            for marked in (table.indented, table.after_marker):
                marked.update(rows[-1:] if row in marked else ())
    named = {row.name for row in rows if any(map(row.has, dated))}
    filled = {(row.name, row.raw(YEAR)) for row in rows if any(map(row.has, dated))}
    table.rows = [
        row for row in rows if (row.name, row.raw(YEAR)) in filled or row.name not in named
    ]
