"""ODS (OpenDocument 1.3, part 3, section 9).

Calamine reports no merged cells, hidden rows or formats of ODS, and fills the whole rectangle out
to a stray cell. Finding those takes a pass over every cell, which then gives the values as well.
"""

import datetime as dt
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from defusedxml import ElementTree

from peatwatch.files.tables.cells import Cell, Unsaved
from peatwatch.files.tables.grid import (
    MAX_COLUMNS,
    CellGrid,
    Line,
    Span,
    check_length,
    clean_text,
    column_letters,
    is_indented,
)
from peatwatch.files.tables.workbooks.formats import Display, display
from peatwatch.files.tables.workbooks.xml_rows import filled_rows

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

CONTENT = "content.xml"

_OFFICE, _TABLE, _TEXT, _STYLE, _NUMBER, _LAYOUT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("office", "table", "text", "style", "datastyle", "xsl-fo-compatible")
)


@dataclass
class _Styles:
    formats: dict[str, Display | None] = field(default_factory=dict)
    format_names: dict[str, str] = field(default_factory=dict)
    parents: dict[str, str] = field(default_factory=dict)
    hidden: set[str] = field(default_factory=set)
    indented: set[str] = field(default_factory=set)

    def read(self, element: "Element") -> None:
        name = element.get(f"{_STYLE}name", "")
        if element.tag == f"{_NUMBER}percentage-style":
            self.formats[name] = Display("%", 100)
        elif element.tag in (f"{_NUMBER}number-style", f"{_NUMBER}currency-style"):
            texts = (each.text or "" for each in element if each.tag != f"{_NUMBER}number")
            divisors = (each.get(f"{_NUMBER}display-factor") for each in element)
            self.formats[name] = display("".join(texts), 1 / float(next(filter(None, divisors), 1)))
        elif element.tag == f"{_STYLE}style":
            self.format_names[name] = element.get(f"{_STYLE}data-style-name", "")
            self.parents[name] = element.get(f"{_STYLE}parent-style-name", "")
            if any(each.get(f"{_TABLE}display") == "false" for each in element):
                self.hidden.add(name)
            if any(each.get(f"{_LAYOUT}margin-left", "").strip("0.cminpt") for each in element):
                self.indented.add(name)

    def display_of(self, style: str) -> Display | None:
        name = self.format_names.get(style) or self.format_names.get(self.parents.get(style, ""))
        return self.formats.get(name or "")


@dataclass
class _Sheet:
    styles: _Styles
    path: Path
    number: int = 0
    lines: list[Line] = field(default_factory=list)
    column_styles: list[str] = field(default_factory=list)
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)
    indented_rows: set[int] = field(default_factory=set)
    spans: list[Span] = field(default_factory=list)

    def add_column(self, column: "Element") -> None:
        start = len(self.column_styles)
        count = min(_count(column, "columns-repeated"), MAX_COLUMNS + 1 - start)
        self.column_styles += [column.get(f"{_TABLE}default-cell-style-name", "")] * count
        if _is_hidden(column):
            self.hidden_columns.update(range(start, start + count))

    def add_row(self, row: "Element") -> None:
        first = self.number + 1
        cells = self._cells(row, first)
        self.number += _count(row, "rows-repeated")
        if cells:
            numbers = range(first, self.number + 1)
            check_length(len(self.lines) + len(numbers), self.path)
            self.lines += ((number, cells) for number in numbers)
            self.hidden_rows.update(numbers if _is_hidden(row) else ())

    def _cells(self, row: "Element", number: int) -> list[Cell]:
        cells: list[Cell] = []
        position = 0
        for element in row:
            count = min(_count(element, "columns-repeated"), MAX_COLUMNS + 1 - position)
            is_filled = count > 0 and element.tag == f"{_TABLE}table-cell"
            if is_filled and (cell := self._cell(element, number, position)) is not None:
                cells += [None] * (position - len(cells)) + [cell] * count
                down, across = (
                    _count(element, f"{way}-spanned") - 1 for way in ("rows", "columns")
                )
                if down or across:
                    self.spans.append(Span(number, position, number + down, position + across))
            position += count
        return cells

    def _cell(self, element: "Element", number: int, position: int) -> Cell:
        kind = element.get(f"{_OFFICE}value-type")
        of_column = self.column_styles[position] if position < len(self.column_styles) else ""
        style = element.get(f"{_TABLE}style-name", of_column)
        text = "\n".join("".join(_pieces(each)) for each in element.iterfind(f"{_TEXT}p"))
        stored = element.get(f"{_OFFICE}value")
        if kind in ("float", "percentage", "currency") and stored and not _is_error(text):
            shown = Display("%", 100) if kind == "percentage" else self.styles.display_of(style)
            return shown.applied(float(stored)) if shown else float(stored)
        if kind == "date":
            return dt.datetime.fromisoformat(element.attrib[f"{_OFFICE}date-value"])
        if kind == "boolean":
            return element.get(f"{_OFFICE}boolean-value") == "true"
        if element.get(f"{_TABLE}formula") and kind != "string" and not len(element):
            return Unsaved(f"{column_letters(position)}{number}")
        if text and (style in self.styles.indented or is_indented([text])):
            self.indented_rows.add(number)
        return clean_text(text or element.get(f"{_OFFICE}string-value", ""))

    def grid(self, table: "Element") -> CellGrid:
        return CellGrid(
            ((number, list(cells)) for number, cells in self.lines),
            table.get(f"{_TABLE}name", "Sheet"),
            is_hidden=table.get(f"{_TABLE}style-name") in self.styles.hidden,
            hidden_rows=self.hidden_rows,
            hidden_columns=self.hidden_columns,
            indented_rows=self.indented_rows,
            spans=self.spans,
        )


def read_sheets(archive: zipfile.ZipFile, path: Path) -> list[CellGrid]:
    filled_rows(archive, CONTENT, b"</table:table-row>", b"office:value-type", path)
    styles = _Styles()
    if "styles.xml" in archive.namelist():
        for element in ElementTree.fromstring(archive.read("styles.xml")).iter():
            styles.read(element)
    grids, sheet = [], _Sheet(styles, path)
    with archive.open(CONTENT) as file:
        for _, element in ElementTree.iterparse(file):
            if element.tag == f"{_TABLE}table-row":
                sheet.add_row(element)
                element.clear()
            elif element.tag == f"{_TABLE}table-column":
                sheet.add_column(element)
            elif element.tag == f"{_TABLE}table":
                grids.append(sheet.grid(element))
                sheet = _Sheet(styles, path)
            elif element.tag.endswith("style"):
                styles.read(element)
    return grids


def _count(element: "Element", what: str) -> int:
    return max(int(element.get(f"{_TABLE}number-{what}", 1)), 1)


def _is_hidden(element: "Element") -> bool:
    return element.get(f"{_TABLE}visibility", "visible") != "visible"


def _is_error(text: str) -> bool:
    """Older programs save an error as the value 0. A row of # is only a narrow column."""
    return text.startswith(("#", "Err:")) and bool(text.strip("#"))


def _pieces(element: "Element") -> Iterator[str]:
    yield element.text or ""
    for child in element:
        if child.tag in (f"{_TEXT}s", f"{_TEXT}tab", f"{_TEXT}line-break"):
            yield " " * min(int(child.get(f"{_TEXT}c", 1)), 10)
        yield from _pieces(child)
        yield child.tail or ""
