"""The one reader of tables, as people save them: CSV, TSV, XLSX, XLS and ODS.

A file's content decides how it is read, not its name. It becomes grids (``grid``, ``workbooks``);
the best ``header`` is found; ``layouts`` makes rows of the rest; and ``totals`` drops repeats.
"""

from collections.abc import Collection, Sequence
from pathlib import Path

from peatwatch.errors import InputError
from peatwatch.files.tables.cells import Unsaved, is_number, same_name
from peatwatch.files.tables.columns import YEAR, Column, flag, is_remark, record
from peatwatch.files.tables.grid import LIMITS, CellGrid, TableLimits, text_grids
from peatwatch.files.tables.header import (
    HEADER_SEARCH_ROWS,
    Header,
    Missing,
    find_header,
    transposed,
)
from peatwatch.files.tables.headings import heading_of, key_of, year_in
from peatwatch.files.tables.layouts import tabulate
from peatwatch.files.tables.rows import Row, Table, unsaved_problem
from peatwatch.files.tables.totals import drop_totals
from peatwatch.files.tables.vocabulary import language_of
from peatwatch.files.text import read_bytes
from peatwatch.messages import Notice, some_of

TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".xlsx", ".xlsm", ".xls", ".ods")

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_NAMING = "site", "well"


class MissingColumns(InputError):
    """The error for a table in which no header has the columns that are needed."""


def read_table(
    path: Path | str,
    columns: Sequence[Column | str],
    *,
    keep_totals: bool = False,
    allow_empty: bool = False,
    layout: str | None = None,
    missing: Missing | None = None,
    limits: TableLimits = LIMITS,
) -> Table:
    """Read the rows under the header that has the required columns.

    A plain name in ``columns`` is a required column. Titles, empty rows, repeated headers and
    footnotes are skipped, and so are totals and parts of other rows unless ``keep_totals``.
    Where a table may have one of several layouts, ``missing`` says which columns it still needs,
    and ``layout`` lists them for the message.
    """
    wanted = [Column(column) if isinstance(column, str) else column for column in columns]
    path = Path(path)

    def required(found: Collection[str]) -> list[str]:
        return [column.name for column in wanted if column.required and column.name not in found]

    headers = _headers(path, read_grids(path, limits), wanted, missing or required, layout)
    visible = [header for header in headers if not header.grid.is_hidden]
    best = max(visible, key=lambda header: len(header.matching.found))
    is_dated = best.grid.sheet and any(column.name == YEAR for column in wanted)
    by_year = _sheets_by_year(best, visible) if is_dated else {}
    read = list(by_year.values()) or [best]
    for header in read:
        record((column.name for column in wanted), header.texts, header.matching.used)
    tables = {year: tabulate(path, header, wanted, limits) for year, header in by_year.items()}
    table = _joined(tables) if tables else tabulate(path, best, wanted, limits)
    _refuse_further_parts(table, [h for h in visible if all(h is not each for each in read)], best)
    table.notices[:0] = _file_notices(path, read, headers)
    if not keep_totals:
        drop_totals(table)
    if not table.rows and not allow_empty:
        raise InputError(f"{table.where} has no data rows under its header. Add at least one.")
    return table


def read_grids(path: Path, limits: TableLimits = LIMITS) -> list[CellGrid]:
    """Return every sheet of a workbook, or a text file split at each of its separators."""
    content = read_bytes(path, limits.file_bytes)
    if not content.startswith((_ZIP, _OLD_EXCEL)):
        return text_grids(content, path, limits)
    from peatwatch.files.tables.workbooks import read_sheets

    return read_sheets(content, path, limits, is_zip=content.startswith(_ZIP))


def _headers(
    path: Path, grids: list[CellGrid], columns: list[Column], missing: Missing, layout: str | None
) -> list[Header]:
    """Return the complete headers, of which at least one is on a visible sheet."""
    upright = [find_header(grid, columns, missing) for grid in grids]
    complete = [header for header in upright if header.is_complete]
    is_poor = all(len(header.matching.found) < 2 for header in complete)
    if is_poor and any(column.target for column in columns):
        turned = (find_header(grid, columns, missing) for grid in map(transposed, upright) if grid)
        plain = (header for header in turned if header.end - header.start == 1)
        complete = [h for h in plain if h.is_complete and len(h.matching.found) > 1] or complete
    if not complete:
        raise _no_header(path, upright, columns, layout)
    if all(header.grid.is_hidden for header in complete):
        raise InputError(f"{path}: the sheet {complete[0].grid.sheet!r} is hidden. Unhide it.")
    return complete


def _refuse_further_parts(table: Table, unread: Sequence[Header], best: Header) -> None:
    """Refuse a table that goes on in a like sheet with other names. A copy has the same ones."""
    alike = [
        each
        for each in unread
        if each.grid.sheet and each.matching.found.keys() >= best.matching.found.keys()
    ]
    for column in (name for name in _NAMING if alike and name in best.matching.positions):
        known = {same_name(str(row.raw(column))) for row in table}
        for header in (each for each in alike if column in each.matching.positions):
            at = header.matching.positions[column]
            cells = (cells[at] for _, cells in header.top[header.end :] if at < len(cells))
            names = {same_name(str(cell)) for cell in cells if cell is not None}
            if len(names - known) > len(names & known):
                raise InputError(
                    f"{table.where} is one of several sheets with these columns: "
                    f"{header.grid.sheet!r} has other {column}s. Put all rows on one sheet, or "
                    "hide or delete the sheets that are not to count."
                )


def _file_notices(path: Path, read: list[Header], headers: list[Header]) -> list[Notice]:
    notices, sheets = [], [header.grid.sheet for header in read]
    # Russian headings are recognised only in the right code page, so they confirm the guess.
    encoding = read[0].grid.guessed_encoding
    if encoding and language_of(" ".join(read[0].texts)).code != "ru":
        guess = {"file": path.name, "encoding": encoding}
        notices.append(Notice("accounting.encoding_guessed", guess))
    if others := [each.grid.sheet for each in headers if each.grid.sheet not in sheets]:
        unread = {"file": path.name, "sheet": some_of(sheets), "others": some_of(others)}
        notices.append(Notice("accounting.other_sheets", unread))
    return notices


def _no_header(
    path: Path, headers: list[Header], columns: list[Column], layout: str | None
) -> InputError:
    needed = layout or ", ".join(
        [c.name for c in columns if c.required] or [c.name for c in columns]
    )
    best = max(headers, key=lambda h: (len(h.matching.found), len(h.texts)), default=None)
    if best is None or not best.top:
        return InputError(f"{path} is empty. It needs a header with the columns {needed}.")
    lines = best.top[: best.end or 1]
    for cell in (cell for _, cells in lines for cell in cells if isinstance(cell, Unsaved)):
        return InputError(f"{path}: {unsaved_problem(cell)}.")
    texts = best.texts or [str(cell or "") for cell in best.top[0][1]]
    found = some_of((repr(text[:60]) for text in texts if text), most=20)
    flags = " ".join(_flags(best, columns)) or flag("NAME", "HEADING")
    if guess := best.grid.guessed_encoding:
        found += f" (read as {guess}; if that is wrong, give --encoding)"
    return MissingColumns(
        f"{path} has no column {', '.join(best.missing) or 'that is known'}: row {lines[-1][0]} "
        f"holds {found}. Within its first {HEADER_SEARCH_ROWS} rows the table needs a header "
        f"with the columns {needed}. Say which heading is which, as in: {flags}"
    )


def _flags(header: Header, columns: list[Column]) -> list[str]:
    """Suggest ``--column`` for each missing column, with an unused heading that may fit it."""
    first_row = header.top[header.end][1] if header.end < len(header.top) else []
    taken = {match.position for each in header.matching.found.values() for match in each}
    free = {
        text: position < len(first_row) and is_number(first_row[position])
        for position, text in enumerate(header.texts)
        if text and position not in taken and not is_remark(text)
    }
    flags = []
    for column in (column for column in columns if column.name in header.missing):
        alike = (text for text, has_number in free.items() if has_number == bool(column.target))
        heading = next(alike, next(iter(free), "HEADING"))
        free.pop(heading, None)
        flags.append(flag(column.name, heading))
    return flags


def _sheets_by_year(best: Header, headers: Sequence[Header]) -> dict[int, Header]:
    """Return the sheets that their names, or else their titles, give to different years."""
    if YEAR in best.matching.found or best.matching.years:
        if not year_in(best.grid.sheet or ""):
            return {}
        headers = [h for h in headers if _has_rows_of(h, year_in(h.grid.sheet or ""))]
    dated: dict[int, Header] = {}
    for header in sorted(headers, key=lambda each: len(heading_of(each.grid.sheet or "").words)):
        year = year_in(header.grid.sheet or "") or year_in(" ".join(header.titles))
        if year and header.matching.years in ([], [year]):
            dated.setdefault(year, header)
    return dict(sorted(dated.items())) if len(dated) > 1 else {}


def _has_rows_of(header: Header, year: int | None) -> bool:
    """Tell whether all rows are of this year. A sheet named for a submission has others."""
    position = header.matching.positions.get(YEAR)
    cells = (
        cells[position]
        for _, cells in header.top[header.end :]
        if position is not None and position < len(cells)
    )
    return {year_in(str(cell)) for cell in cells} <= {year, None}


def _joined(tables: dict[int, Table]) -> Table:
    """Join the tables of several years under the headings of all."""
    first = next(iter(tables.values()))
    whole = Table(first.path, [], {}, origin=first.origin)
    extras: dict[str, int] = {}
    moves = {}
    for year, table in tables.items():
        if not table.has(YEAR):
            table.add_column(YEAR, year)
        for name, position in table.positions.items():
            if not whole.has(name):
                whole.add_column(name, heading=table.header[position])
        for position in table.extra_positions:
            if extras.setdefault(key_of(table.header[position]), len(whole.header)) == len(
                whole.header
            ):
                whole.header.append(table.header[position])
        moves[year] = {whole.positions[name]: at for name, at in table.positions.items()}
        moves[year] |= {extras[key_of(table.header[at])]: at for at in table.extra_positions}
    for year, table in tables.items():
        for row in table:
            _move(row, whole, moves[year])
        whole.rows += table.rows
        whole.notices += table.notices
        whole.targets |= table.targets
        whole.unitless |= table.unitless
        whole.indented |= table.indented
        whole.after_marker |= table.after_marker
    return whole


def _move(row: Row, table: Table, sources: dict[int, int]) -> None:
    row.own_origin, row.table = row.origin, table
    row.cells = [
        row.cells[sources[at]] if at in sources else None for at in range(len(table.header))
    ]
