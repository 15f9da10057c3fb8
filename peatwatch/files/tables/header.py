"""Find the header of a grid: the lines near the top that name the most columns."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice, zip_longest

from peatwatch.errors import InputError
from peatwatch.files.tables.cells import Cell, as_text, is_number
from peatwatch.files.tables.columns import YEAR, Column, Match, Matching, match_headings
from peatwatch.files.tables.grid import MAX_COLUMNS, CellGrid, Line
from peatwatch.files.tables.headings import Heading, heading_of, year_in
from peatwatch.files.tables.units import parse_unit, scan
from peatwatch.files.tables.vocabulary import phrases, words_of

HEADER_SEARCH_ROWS = 50
NAMES = ("site", "name")

_MOST_LINES = 4
_PLAIN_UNITS = re.compile(r"(?i)days?|years|yrs?|сут\.?|лет|дней|°|deg\w*|ppt|‰|[-–—_=. ]*")

Missing = Callable[[Collection[str]], list[str]]
"""From the names of the columns that were found, those that are still needed."""


@dataclass
class Header:
    """A candidate header. ``top`` holds the grid's first lines, and ``start:end`` are its own."""

    grid: CellGrid
    top: list[Line]
    missing: list[str]
    start: int = 0
    end: int = 0
    headings: list[Heading] = field(default_factory=list)
    matching: Matching = field(default_factory=Matching)

    @property
    def line(self) -> int:
        """The row number of the header's last line."""
        return self.top[self.end - 1][0]

    @property
    def texts(self) -> list[str]:
        """The text of each heading."""
        return [heading.text for heading in self.headings]

    @property
    def is_complete(self) -> bool:
        """Whether the header has every column that is needed."""
        return bool(self.matching.found) and not self.missing

    @property
    def score(self) -> tuple[int, int, int]:
        """A key that is greatest for the best header."""
        found = self.matching.found
        return -len(self.missing), len(found), sum(map(len, found.values()))

    @property
    def titles(self) -> list[str]:
        """The lines above the header, and those of its texts that speak for the whole table."""
        groups = self.top[self.start : self.end - 1]
        lone = [line for line in groups if _is_lone(line, self.grid)]
        titles = [line_text(cells) for _, cells in (*self.top[: self.start], *lone)]
        sides = (self.matching.positions.get(name) for name in (*NAMES, "class", YEAR))
        corner = (self.headings[position].parts for position in sides if position is not None)
        return titles + [part for parts in corner for part in parts if scan(part).unit]

    def body(self) -> Iterator[Line]:
        """Return the lines under the header. They can be read once."""
        return chain(self.top[self.end :], self.grid.lines)


def line_text(cells: Sequence[Cell]) -> str:
    """Join the filled cells of a line into one text."""
    return ", ".join(as_text(cell) for cell in cells if cell is not None)


def find_header(grid: CellGrid, columns: Sequence[Column], missing: Missing) -> Header:
    """Return the best header near the top of a grid, even if it lacks a column."""
    top: list[Line] = []
    failure = None
    try:
        top.extend(islice(grid.lines, HEADER_SEARCH_ROWS))
    except InputError as error:
        if not grid.separator:
            raise
        failure = error  # Quotation marks need not pair up under a wrong separator.
    best = Header(grid, top, missing(()))
    for end in range(1, len(top) + 1):
        is_data = has_numbers(top[end - 1][1])
        if is_data and best.is_complete and len(best.matching.found) > 1:
            break
        found = _header(best, end - 1 if is_data else _start(grid, top, end), end, columns, missing)
        if found.score > best.score or (not is_data and _tells_more(found, best)):
            best = found
    if failure and best.is_complete:
        raise failure
    while best.is_complete and best.end < len(top) and _holds_units(top[best.end], best, columns):
        best = _header(best, best.start, best.end + 1, columns, missing)
    return best


def _tells_more(found: Header, best: Header) -> bool:
    """Tell whether a refusal should show this failed header in place of the best so far."""
    if best.is_complete or len(found.missing) > len(best.missing):
        return False
    is_wider = sum(map(bool, found.texts)) > sum(map(bool, best.texts))
    is_deeper = found.start <= best.start < best.end
    return is_deeper and bool(found.matching.found) if best.matching.found else is_wider


def _header(
    of: Header, start: int, end: int, columns: Sequence[Column], missing: Missing
) -> Header:
    headings = _stacked(of.grid, of.top[start:end])
    matching = match_headings(headings, columns)
    if matching.found and end < len(of.top):
        _adopt_corner(headings, of.top[end:], columns, matching)
    names = [*matching.found, *[YEAR] * bool(matching.years)]
    return replace(
        of, start=start, end=end, headings=headings, matching=matching, missing=missing(names)
    )


def _is_year(cell: Cell) -> bool:
    return year_in(as_text(cell)) is not None and not heading_of(as_text(cell)).words


def has_numbers(cells: Sequence[Cell]) -> bool:
    """Tell whether a line holds any number that is not a year."""
    return any(is_number(cell) and not _is_year(cell) for cell in cells[:MAX_COLUMNS])


def _is_lone(line: Line, grid: CellGrid) -> bool:
    return len(line[1]) - line[1].count(None) == 1 and line[0] not in grid.merged


def _start(grid: CellGrid, top: list[Line], end: int) -> int:
    """Return the first of the lines that group the columns of the line before ``end``."""
    start = end - 1
    while start and end - start < _MOST_LINES and _is_group(top[start - 1], top[start], grid):
        start -= 1
    return start


def _is_group(line: Line, below: Line, grid: CellGrid) -> bool:
    """Tell whether a line names groups of the columns below it, and is no title."""
    (number, cells), (next_number, lower) = line, below
    filled = [position for position, cell in enumerate(cells) if cell is not None]
    reach = max([number, *(span.bottom for span in grid.merged.get(number, ()))])
    if next_number > reach + 1 or has_numbers(cells):
        return False
    if len(filled) == 1:
        first_below = next(position for position, cell in enumerate(lower) if cell is not None)
        is_mere_unit = parse_unit(as_text(cells[filled[0]])) and _is_lone(line, grid)
        is_beside = filled[0] < first_below and filled[0] == first_below - 1 and len(cells) > 1
        return (filled[0] > first_below and not is_mere_unit) or is_beside
    is_cut_title = grid.separator and len(cells) < len(lower) and lower[filled[0]] is not None
    return not is_cut_title


def _stacked(grid: CellGrid, lines: Sequence[Line]) -> list[Heading]:
    rows: list[list[str]] = []
    for number, cells in reversed(lines):
        texts = [as_text(cell) for cell in cells[:MAX_COLUMNS]]
        if len(lines) > 1:
            if _are_units(texts):
                texts = [text if parse_unit(text) else "" for text in texts]
            texts = ["" if _PLAIN_UNITS.fullmatch(text.strip("()[]")) else text for text in texts]
        texts += [""] * (max(map(len, rows), default=0) - len(texts))
        for span in grid.merged.get(number, ()):
            for position in range(span.left + 1, min(span.right + 1, len(texts))):
                texts[position] = texts[span.left]
        if rows and number not in grid.merged:
            _spread(texts, [any(parts) for parts in zip_longest(*rows, fillvalue="")])
        rows.append(texts)
    headings = [heading_of(*parts) for parts in zip_longest(*reversed(rows), fillvalue="")]
    years = {heading.year for heading in headings} - {None}
    if len(years) == 1 and not any(map(year_in, rows[0])):
        # One year over the columns may be that of a title cut at its comma, or of the export.
        return [heading_of(*(p for p in each.parts if not _is_year(p))) for each in headings]
    return headings


def _spread(texts: list[str], has_text_below: Sequence[bool]) -> None:
    """Repeat a heading over its group: CSV keeps a merged cell in its first column only."""
    for position in range(1, len(has_text_below)):
        if not texts[position] and has_text_below[position] and has_text_below[position - 1]:
            texts[position] = texts[position - 1]


def _are_units(texts: Sequence[str]) -> bool:
    """Tell whether a line has units, and beside them only dashes or the word "Unit"."""
    label = phrases("headings", "unit")
    others = [text for text in texts if not parse_unit(text) or text.isdecimal()]
    return len(others) < len(texts) and all(
        _PLAIN_UNITS.fullmatch(text.strip("()[]")) or label.has(*words_of(text)) for text in others
    )


def _holds_units(line: Line, header: Header, columns: Sequence[Column]) -> bool:
    """Tell whether the line under a header is its row of units, and not a section's head."""
    texts = [as_text(cell) for cell in line[1]]
    for position, heading in enumerate(header.headings[: len(texts)]):
        if texts[position] in heading.parts:  # A heading that is merged down over this line.
            texts[position] = ""
    measured = {
        match.position
        for column in columns
        if column.name not in (*NAMES, "class", YEAR)
        for match in header.matching.found.get(column.name, ())
    }
    return _are_units(texts) and any(texts[at] for at in measured if at < len(texts))


def _adopt_corner(
    headings: Sequence[Heading], below: Sequence[Line], columns: Sequence[Column], found: Matching
) -> None:
    """Take the column under an empty corner, or one that holds a unit, as names or years."""
    position = next(at for at, heading in enumerate(headings) if heading.parts)
    corner = headings[position]
    is_unit = corner.unit and all(map(phrases("fillers", "area").has, corner.words))
    if not is_unit or "_" in corner.text:
        position -= 1
    cells = [cells[position] for _, cells in below if 0 <= position < len(cells)]
    first = next((cell for cell in cells if cell is not None), None)
    if first is None or (is_number(first) and not _is_year(first)):
        return
    wanted = [column.name for column in columns if column.name not in found.found]
    if _is_year(first) and (found.years or (is_unit and not set(NAMES) & set(wanted))):
        return
    for name in filter(wanted.__contains__, (YEAR,) if _is_year(first) else NAMES):
        found.found = {n: each for n, each in found.found.items() if each[0].position != position}
        found.found[name] = [Match((9,), position)]


def transposed(header: Header) -> CellGrid | None:
    """Return a short grid with rows and columns swapped, for headings that run down the side."""
    if len(header.top) >= HEADER_SEARCH_ROWS or header.grid.spans:
        return None
    rows = [cells[:MAX_COLUMNS] for _, cells in header.top if cells.count(None) < len(cells) - 1]
    titles = [cells for _, cells in header.top if cells.count(None) == len(cells) - 1]
    lines: list[Line] = [(-2 * len(titles) + 2 * at - 1, cells) for at, cells in enumerate(titles)]
    for number, cells in enumerate(zip_longest(*rows), 1):
        lines += [(number, list(cells))] * (cells.count(None) < len(cells))
    grid = header.grid
    return CellGrid(
        iter(lines),
        grid.sheet,
        grid.separator,
        grid.guessed_encoding,
        is_hidden=grid.is_hidden,
        is_transposed=True,
        hidden_rows={position + 1 for position in grid.hidden_columns},
    )
