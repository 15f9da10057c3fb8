"""Turn the lines under a header into a row for each name and year, whatever their layout."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from peatwatch.errors import InputError
from peatwatch.files.tables import measures
from peatwatch.files.tables.cells import Cell, Unsaved, as_text, is_number
from peatwatch.files.tables.columns import YEAR, Column, Match, flag
from peatwatch.files.tables.grid import MAX_COLUMNS, CellGrid, TableLimits
from peatwatch.files.tables.header import NAMES, Header, has_numbers, line_text
from peatwatch.files.tables.headings import heading_of, key_of, year_in
from peatwatch.files.tables.labels import has_total_label, is_part_marker, is_total_label
from peatwatch.files.tables.origins import Origin, title_units
from peatwatch.files.tables.rows import Row, Table, unsaved_problem
from peatwatch.files.tables.units import parse_unit
from peatwatch.files.tables.vocabulary import phrases, words_of
from peatwatch.messages import some_of

_FOOTNOTE_MARK = re.compile(r"#|\*|[¹²³⁴]|\(?\d\) ")
_COLUMN_NUMBER = re.compile(r"[(\[]?(\d{1,3})[)\].]?( ?=.*)?")
_NO_DATA = re.compile(r"(?i)[\W_]*|\(?(days|years|сут|лет)\)?")
_COLUMN_LETTERS = "АБВГ"


def tabulate(path: Path, header: Header, columns: Sequence[Column], limits: TableLimits) -> Table:
    """Build the table of one sheet, with its units settled and its years as rows."""
    grid, matching = header.grid, header.matching
    table = Table(path, header.texts, matching.positions, grid.sheet, grid.separator)
    table.targets = {c.name: c.target for c in columns if c.target and table.has(c.name)}
    table.own_header = [heading.own.text for heading in header.headings]
    table.origin = Origin(grid.sheet, is_transposed=grid.is_transposed)
    table.consumed = {m.position for each in matching.found.values() for m in each}
    table.consumed |= matching.ignored
    _check_header(table, header)
    body = _read_body(table, header)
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
    limits.check_rows(len(table) * len(matching.years), path)
    _give_origins(table, header, body, chosen)
    measures.from_unit_columns(table)
    measures.settle_unstated(table, columns, chosen)
    return table


@dataclass
class _Body:
    """The data rows and notes under a header. ``sections`` has the lines that head a row."""

    rows: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    sections: dict[Row, list[str]] = field(default_factory=dict)


def _read_body(table: Table, header: Header) -> _Body:
    body, width = _Body(), len(table.header)
    headed = [_filled(cells) for _, cells in header.top[header.start : header.end]]
    firsts = {cells[0] for cells in headed}
    lone, repeats = [], set()
    for number, cells in header.body():
        filled = _filled(cells)
        first = filled[0]
        if isinstance(first, str) and not isinstance(first, Unsaved):
            if first in firsts and filled in headed:
                repeats.add(len(body.rows))
                continue
            if _is_rule(filled, not body.rows):
                continue
            if _is_footnote(first, filled, bool(table.separator) and len(cells) < width):
                body.notes.append(line_text(cells))
                continue
        if len(cells) != width:
            if table.separator and width < MAX_COLUMNS and any(cells[width:]):
                raise Row(table, number, cells).error(None, _too_wide(table, len(cells)))
            cells = cells[:width] + [None] * (width - len(cells))
        if len(filled) == 1:
            lone.append((len(body.rows), first))
        body.rows.append(Row(table, number, cells))
    if lone:
        _remove(body, table, *_set_apart(body.rows, dict(lone), repeats, header))
    _drop_column_numbers(body, table)
    return body


def _filled(cells: Sequence[Cell]) -> list[Cell]:
    return [cell for cell in cells if cell is not None]


def _too_wide(table: Table, count: int) -> str:
    return (
        f"it has {count} cells and the header has {len(table.header)}. Put quotation marks round "
        f"any number or name that holds {table.separator!r}"
    )


def _is_rule(filled: Sequence[Cell], is_first: bool) -> bool:
    """Tell whether a line holds only dashes, or units that need no conversion."""
    if not is_first and str(filled[0])[0].isalnum():
        return False
    return all(isinstance(cell, str) and _NO_DATA.fullmatch(cell) for cell in filled)


def _is_footnote(first: str, filled: Sequence[Cell], is_short: bool) -> bool:
    """Tell whether a line is a footnote. In a text file, its commas may have cut it up."""
    if not (len(filled) == 1 or is_short or ":" in first) or has_numbers(filled):
        return False
    lead = re.match(r"(\w+)\s*[:.]", first)
    is_worded = lead and phrases("marks", "note").has(*words_of(lead[1]))
    return bool(is_worded or _FOOTNOTE_MARK.match(first))


def _set_apart(
    rows: list[Row], lone: dict[int, Cell], repeats: set[int], header: Header
) -> tuple[dict[int, str], dict[int, str]]:
    """Return the notes and section heads, by index. Other lone cells are rows without numbers.

    ``repeats`` has the index of each row that follows a repeated header.
    """
    texts = {
        index: as_text(cell) for index, cell in lone.items() if _may_be_text(rows[index], cell)
    }
    last = max(set(range(len(rows))) - set(texts), default=-1)
    has_sections = 0 in texts and sum(index < last for index in texts) > 1
    notes, heads = {}, {}
    for index, text in texts.items() if last >= 0 else ():
        row, is_merged = rows[index], rows[index].line in header.grid.merged
        is_outside = not any(map(row.has, row.table.positions))
        is_head = has_sections or is_merged or is_outside or index + 1 in repeats
        if index < last and row.table.targets and (is_head or _heads_rows(text)):
            heads[index] = text
        elif is_outside or (
            index > last and _is_note(row, text, index - last, rows[last], is_merged)
        ):
            notes[index] = text
    return notes, heads


def _may_be_text(row: Row, cell: Cell) -> bool:
    if isinstance(cell, Unsaved) or is_total_label(cell):
        return False
    is_amount = any(map(row.has, row.table.targets))
    return not is_number(cell) or (bool(year_in(as_text(cell))) and not is_amount)


def _is_note(row: Row, text: str, steps: int, last: Row, is_merged: bool) -> bool:
    """Tell whether a line under the last figures is set apart, or worded as no name is."""
    is_apart = row.line > last.line + steps
    if not row.table.targets:
        return is_apart and " " in text
    return is_apart or is_merged or ":" in text or len(text.split()) > 3


def _heads_rows(text: str) -> bool:
    is_year = bool(year_in(text)) and not heading_of(text).words
    return is_year or text.endswith(":") or is_part_marker(text) or bool(parse_unit(text))


def _remove(body: _Body, table: Table, notes: dict[int, str], heads: dict[int, str]) -> None:
    waiting, kept = [], []
    for index, row in enumerate(body.rows):
        if index in heads:
            waiting.append(heads[index])
        elif index not in notes:
            if waiting:
                body.sections[row], waiting = waiting, []
            kept.append(row)
    body.notes += notes.values()
    is_read = (year_in, is_part_marker, parse_unit)
    unread = {i: text for i, text in heads.items() if not any(test(text) for test in is_read)}
    if skipped := sorted((unread | notes).items()):
        rows = some_of(f"{body.rows[index].place} “{text[:30]}”" for index, text in skipped)
        table.note("lines_skipped", rows=rows)
    body.rows = kept


def _drop_column_numbers(body: _Body, table: Table) -> None:
    """Drop the row "1, 2, 3" under a header, which a printed table repeats on every page."""
    if len(body.rows) < 2 or (numbers := _column_numbers(body.rows[0], table)) is None:
        return
    first, second = body.rows[:2]
    pairs = zip(first.cells, second.cells, strict=True)
    is_unlike = any(
        _COLUMN_NUMBER.fullmatch(as_text(own)) and isinstance(below, str) and not is_number(below)
        for own, below in pairs
    )
    is_lettered = len(numbers) < len(_filled(first.cells))
    is_in_order = numbers == list(range(numbers[0], numbers[0] + len(numbers)))
    if is_lettered:
        is_unlike = is_in_order and as_text(_filled(second.cells)[0]) not in _COLUMN_LETTERS[1:]
    if not (is_unlike or (is_in_order and _filled(second.cells)[0] == _filled(first.cells)[0])):
        return
    if is_lettered or not is_in_order:
        table.note("column_numbers", row=first.place)
    body.rows = [row for row in body.rows if row.cells != first.cells]
    if first in body.sections and body.rows:
        body.sections.setdefault(body.rows[0], body.sections.pop(first))


def _column_numbers(row: Row, table: Table) -> list[int] | None:
    """Return a row's numbers if they count the columns. Russian forms letter the first few."""
    texts = [as_text(cell) for cell, name in zip(row.cells, table.header, strict=True) if name]
    letters = sum(text == letter for text, letter in zip(texts, _COLUMN_LETTERS, strict=False))
    found = [_COLUMN_NUMBER.fullmatch(text) for text in texts[letters:]]
    numbers = [int(each[1]) for each in found if each]
    is_rising = numbers == sorted(set(numbers)) and len(numbers) == len(found) > 1
    return numbers if is_rising and numbers[0] <= 1 and numbers[-1] <= 2 * len(texts) else None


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


def _date_sections(table: Table, body: _Body) -> None:
    """Give the rows under a line such as "2023" that year. The first line may be a title."""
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
    """Fill down a name or a year that is written once, as CSV saves merged cells."""
    name = next(filter(table.has, NAMES), None)
    keys = [key for key in (name, YEAR, "class") if key and table.has(key)]
    for key in keys[:2] if table.targets and len(keys) > 1 else ():
        if key != "class" and (blank := _blanks_under(table, key, [k for k in keys if k != key])):
            for row, above in blank.items():
                row.cells[table.positions[key]] = above.raw(key)
            heading = table.header[table.positions[key]]
            table.note("filled_down", column=heading, rows=some_of(row.place for row in blank))


def _blanks_under(table: Table, key: str, others: list[str]) -> dict[Row, Row]:
    """Map each blank row to the row that it continues, if the whole column does likewise."""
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
    """Fill merged cells with their words. An amount may be merged only over years."""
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


def _give_origins(table: Table, header: Header, body: _Body, chosen: list[str]) -> None:
    """Give each section, and each year's columns, their own headings and units."""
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
    """Turn years as columns into a row for each year in which the name has any figure."""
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
