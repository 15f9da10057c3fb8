"""Hold a sheet or a text file as numbered lines of cells, before any header is known."""

import csv
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from peatwatch.errors import InputError
from peatwatch.files.tables.cells import Cell
from peatwatch.files.text import MAX_BYTES, decode

MAX_COLUMNS = 500

_SEPARATORS = ",;\t|"
_FILLED_LINE = re.compile(rb'[^\s,;|"\0][^\r\n]*')
_MARKUP = re.compile(r"\s*<(\?xml|!doctype html|html|table)\b", re.I)
_GUARDED = re.compile(r"'+[=+\-@]")
_QUOTED_FORMULA = re.compile(r'="([^"]*)"')
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u2060\ufeff"))

Line = tuple[int, list[Cell]]
"""A row's number as the user sees it, and its cells. An empty row is no line."""


@dataclass(frozen=True)
class TableLimits:
    """The most that is read: filled rows on a sheet, and a file's bytes as stored and unpacked."""

    rows: int = 1_000_000
    file_bytes: int = MAX_BYTES
    unpacked_bytes: int = 1_000_000_000

    def check_rows(self, filled_rows: int, path: Path) -> None:
        """Refuse too many rows. One of those counted is the header."""
        if filled_rows - 1 > self.rows:
            raise InputError(f"{path} is over the limit of {self.rows:,} rows. Split the table.")


LIMITS = TableLimits()


class Span(NamedTuple):
    """A range of merged cells, with rows from 1 and columns from 0, both ends included."""

    top: int
    left: int
    bottom: int
    right: int


@dataclass(eq=False)
class CellGrid:
    """The cells of a workbook's sheet, or of a text file split at one separator.

    As the lines are read, merged cells fill their rows and are noted in ``merged``, by row.
    """

    lines: Iterator[Line]
    sheet: str | None = None
    separator: str | None = None
    guessed_encoding: str | None = None
    is_hidden: bool = False
    is_transposed: bool = False
    hidden_rows: Collection[int] = ()
    hidden_columns: Collection[int] = ()
    indented_rows: Collection[int] = ()
    spans: Sequence[Span] = ()
    merged: dict[int, list[Span]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.spans:
            self.lines = self._filled_down(self.lines)

    def _filled_down(self, lines: Iterable[Line]) -> Iterator[Line]:
        waiting = sorted((span for span in self.spans if span.left < MAX_COLUMNS), reverse=True)
        values: dict[int, tuple[Span, Cell]] = {}
        for number, cells in lines:
            while waiting and waiting[-1].top <= number:
                span = waiting.pop()
                if span.top == number and span.left < len(cells) and cells[span.left] is not None:
                    values[span.left] = span, cells[span.left]
            values = {left: each for left, each in values.items() if each[0].bottom >= number}
            for span, value in values.values():
                cells += [None] * (span.left + 1 - len(cells))
                # LibreOffice keeps what the other cells held before they were merged.
                covered = range(span.left, min(span.right + 1, len(cells)))
                cells[span.left : covered.stop] = [value, *[None] * (len(covered) - 1)]
                self.merged.setdefault(number, []).append(span)
            yield number, cells


def text_grids(content: bytes, path: Path, limits: TableLimits) -> list[CellGrid]:
    """Return a text file as one grid for each separator that it holds."""
    if max(content.count(b"\n"), content.count(b"\r")) > limits.rows:
        filled = islice(_FILLED_LINE.finditer(content), limits.rows + 2)
        limits.check_rows(sum(1 for _ in filled), path)
    text, guess = decode(content, path)
    if _MARKUP.match(text):
        raise InputError(
            f"{path} is a web page or XML, whatever its name. Open it in a spreadsheet, and save "
            "it as .xlsx or CSV."
        )
    csv.field_size_limit(max(csv.field_size_limit(), MAX_BYTES))  # A cell may hold an outline.
    separators = [separator for separator in _SEPARATORS if separator in text] or [","]
    return [_text_grid(text, separator, guess, path) for separator in separators]


def _text_grid(text: str, separator: str, guess: str | None, path: Path) -> CellGrid:
    indented: set[int] = set()
    lines = _split(_text_lines(text, indented), separator, path)
    return CellGrid(lines, separator=separator, guessed_encoding=guess, indented_rows=indented)


def _text_lines(text: str, indented: set[int]) -> Iterator[str]:
    for number, match in enumerate(re.finditer(r".*\n|.+", text), 1):
        if (line := match.group()).startswith(("  ", '"  ', "\xa0\xa0")):
            indented.add(number)
        yield line


def _split(lines: Iterator[str], separator: str, path: Path) -> Iterator[Line]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for texts in reader:
            if reader.line_num > number:
                _check_quotes(texts, separator)
            if any(texts) and any(cells := [_csv_cell(text) for text in texts]):
                yield number, list(cells)
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{path}, row {number}: a cell runs on into the next rows ({error}). "
            "Close or remove its quotation mark."
        ) from error


def _check_quotes(cells: list[str], separator: str) -> None:
    """Refuse a cell that holds whole rows, which a stray quotation mark swallowed."""
    least = max(len(cells) - 1, 1)
    if any(line.count(separator) >= least for cell in cells for line in cell.split("\n")[1:]):
        raise csv.Error("unclosed quotation mark")


def _csv_cell(raw: str) -> str | None:
    text = clean_text(raw)
    if text is None or text[0] not in "'=":
        return text
    if _GUARDED.match(text):
        return text[1:]
    return quoted[1] or None if (quoted := _QUOTED_FORMULA.fullmatch(text)) else text


def clean_text(text: str) -> str | None:
    """Return text without invisible characters and outer spaces; None if nothing is left."""
    return (text if text.isascii() else text.translate(_INVISIBLE)).strip() or None


def column_letters(position: int) -> str:
    """Return a spreadsheet's name for a column.

    >>> column_letters(0), column_letters(27)
    ('A', 'AB')
    """
    before, last = divmod(position, 26)
    return (column_letters(before - 1) if before else "") + chr(ord("A") + last)


def is_indented(cells: Sequence[Cell]) -> bool:
    """Tell whether a row's name is indented with spaces."""
    first = next((cell for cell in cells[:3] if isinstance(cell, str) and cell.strip()), "")
    return re.match(r"[ \xa0]{2}", first) is not None
