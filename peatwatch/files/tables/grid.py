"""A sheet or a text file as numbered lines of cells, before any header is known."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from peatwatch.errors import InputError
from peatwatch.files.tables.cells import Cell

MAX_ROWS = 1_000_000
MAX_COLUMNS = 500

_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u2060\ufeff"))

Line = tuple[int, list[Cell]]
"""A row's number as the user sees it, and its cells. An empty row is no line."""


class Span(NamedTuple):
    """Merged cells: rows from 1 and columns from 0, both ends included."""

    top: int
    left: int
    bottom: int
    right: int


@dataclass(eq=False)
class CellGrid:
    """One way to see a file: a sheet of a workbook, or text split at one separator.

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


def check_length(filled_rows: int, path: Path) -> None:
    """One of the rows is the header."""
    if filled_rows - 1 > MAX_ROWS:
        raise InputError(f"{path} is over the limit of {MAX_ROWS:,} rows. Split the table.")


def clean_text(text: str) -> str | None:
    return (text if text.isascii() else text.translate(_INVISIBLE)).strip() or None


def column_letters(position: int) -> str:
    """
    >>> column_letters(0), column_letters(27)
    ('A', 'AB')
    """
    before, last = divmod(position, 26)
    return (column_letters(before - 1) if before else "") + chr(ord("A") + last)


def position_of(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**at for at, letter in enumerate(letters[::-1])) - 1


def is_indented(cells: Sequence[Cell]) -> bool:
    """Whether a row's name was set in with spaces."""
    first = next((cell for cell in cells[:3] if isinstance(cell, str) and cell.strip()), "")
    return re.match(r"[ \xa0]{2}", first) is not None
