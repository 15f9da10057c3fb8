"""Read XLSX, ODS and XLS: the values, with hidden rows, merges, formats and unsaved formulas.

XLSX (ECMA-376, part 1, section 18) and ODS (OpenDocument 1.3, part 3, section 9) are each read in
one pass over their XML. No library gives a cell's format, formula and saved value from one reading
without filling the whole rectangle out to a stray cell. XLS is read by xlrd.
"""

import datetime as dt
import io
import posixpath
import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, iterparse

import xlrd
from defusedxml import ElementTree as defused
from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format, is_timedelta_format
from openpyxl.utils import column_index_from_string, range_boundaries
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel, from_ISO8601
from openpyxl.utils.escape import unescape

from peatwatch.errors import InputError
from peatwatch.files.tables.cells import Cell, Formatted, Unsaved
from peatwatch.files.tables.grid import (
    MAX_COLUMNS,
    CellGrid,
    Line,
    Span,
    TableLimits,
    clean_text,
    column_letters,
    is_indented,
)
from peatwatch.files.tables.header import HEADER_SEARCH_ROWS
from peatwatch.files.tables.units import scan

_LITERAL = re.compile(r'"([^"]*)"|\\(.)|\[\$([^\]-]*)[^\]]*\]|\[[^\]]*\]|[_*].')
_SCALING = re.compile(r"[0#?](,+)(?![0#?,])")
_BLOCK_BYTES = 4_000_000
_TRUE = ("1", "true")
_OFFICE, _TABLE, _TEXT, _STYLE, _NUMBER, _LAYOUT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("office", "table", "text", "style", "datastyle", "xsl-fo-compatible")
)

_RowCheck = Callable[[int], None]


def read_sheets(content: bytes, path: Path, limits: TableLimits, *, is_zip: bool) -> list[CellGrid]:
    """Return the sheets of a workbook, hidden ones included."""
    try:
        if not is_zip:
            return _xls_sheets(content)
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > limits.unpacked_bytes:
                most = f"{limits.unpacked_bytes / 1e9:g} GB"
                raise InputError(f"{path} unpacks to over the limit of {most}. Split the workbook.")
            if "xl/workbook.bin" in archive.namelist():
                raise InputError(f"{path} is a binary workbook. Save it as .xlsx or CSV.")
            read = _ods_sheets if "content.xml" in archive.namelist() else _xlsx_sheets
            return read(_Package(archive), partial(limits.check_rows, path=path))
    except InputError:
        raise
    except Exception as error:  # Parsers raise errors of any kind at a damaged file.
        what = "is not a readable XLSX or ODS workbook"
        if not is_zip:
            what = "has a password, or is an old Excel file that cannot be read"
        raise InputError(f"{path} {what} ({error}). Save it as plain .xlsx or CSV.") from error


class _Package:
    """The XML parts of a zipped workbook. Their names are the same in any letter case."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive = archive
        self.names = {name.replace("\\", "/").lower(): name for name in archive.namelist()}

    def root(self, part: str) -> Element:
        return defused.fromstring(self.archive.read(self.names[part]))

    def elements(self, part: str) -> Iterator[Element]:
        """Yield each element as it ends. defusedxml is slow, so it checks only the prolog."""
        with self.archive.open(self.names[part]) as file:
            next(defused.iterparse(file, events=("start",)))
            file.seek(0)
            yield from (element for _, element in iterparse(file))

    def least_rows(self, part: str, row_end: bytes, value_mark: bytes) -> int:
        """Count filled rows without parsing, so that a sheet far too long is refused at once."""
        with self.archive.open(self.names[part]) as file:
            blocks = iter(partial(file.read, _BLOCK_BYTES), b"")
            return sum(value_mark in row for block in blocks for row in block.split(row_end)[:-1])

    def related(self, part: str, kind: str) -> dict[str, str]:
        """Return the parts of one kind that a part links to, by the link's id."""
        folder, name = posixpath.split(part)
        return {
            link.attrib["Id"]: posixpath.normpath(posixpath.join(folder, link.attrib["Target"]))
            .lstrip("/")
            .lower()
            for link in self.root(posixpath.join(folder, "_rels", f"{name}.rels"))
            if link.get("Type", "").endswith(f"/{kind}")
        }


class _Display(NamedTuple):
    """A number format, which shows a value times ``factor`` with ``unit`` beside it."""

    unit: str
    factor: float

    def applied(self, cell: Cell) -> Cell:
        if isinstance(cell, int | float) and not isinstance(cell, bool):
            return Formatted.of(cell, self.unit, self.factor)
        return cell


def _display(unit: str, factor: float) -> _Display | None:
    """Return a number format, or None if it shows the number as it is, with no unit."""
    unit = unit.strip() if scan(unit).unit else ""
    return _Display(unit, factor) if unit or factor != 1 else None


@lru_cache(maxsize=1024)
def _excel_display(code: str) -> _Display | None:
    """Parse the unit and the scaling of an Excel number format.

    >>> _excel_display('#,##0.0," kha"'), _excel_display("0%"), _excel_display("#,##0.00")
    (_Display(unit='kha', factor=0.001), _Display(unit='%', factor=100), None)
    """
    positive = re.match(r'(?:"[^"]*"|\\.|[^;])*', code)
    section = positive[0] if positive else ""
    literal = "".join("".join(parts) for parts in _LITERAL.findall(section))
    bare = _LITERAL.sub("", section)
    if not re.search(r"[0#?]|general", bare, re.I):
        return None
    if "%" in bare:
        return _Display("%", 100)
    commas = _SCALING.search(bare)
    unquoted = re.sub(r"(?i)general|e[+-]|[0#?.,/@]", "", bare)
    return _display(
        literal if literal.strip() else unquoted, 1e-3 ** len(commas[1]) if commas else 1
    )


def _xlsx_sheets(package: _Package, check_rows: _RowCheck) -> list[CellGrid]:
    (part,) = package.related("", "officeDocument").values()
    root, sheet_parts = package.root(part), package.related(part, "worksheet")
    book, grids = _XlsxBook(package, part, root), []
    for sheet in root.iterfind("{*}sheets/{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), "")
        if link in sheet_parts:
            check_rows(package.least_rows(sheet_parts[link], b"</row>", b"</c>"))
            grids.append(book.read_sheet(sheet, package.elements(sheet_parts[link]), check_rows))
    # Some programs that cannot calculate save 0 for every formula, and ask for a calculation.
    is_uncalculated = any(c.get("fullCalcOnLoad") in _TRUE for c in root.iterfind("{*}calcPr"))
    for cells, number, position in book.zeros if is_uncalculated and not book.has_results else ():
        cells[position] = _unsaved(number, position)
    return grids


class _XlsxStyle(NamedTuple):
    display: _Display | None = None
    is_date: bool = False
    is_duration: bool = False
    is_indented: bool = False


_PLAIN_STYLE = _XlsxStyle()


class _XlsxBook:
    """What the sheets of an XLSX workbook share. ``zeros`` locates the formulas saved as 0."""

    def __init__(self, package: _Package, part: str, root: Element) -> None:
        self.namespace = root.tag.removesuffix("workbook")
        is_1904 = any(each.get("date1904") in _TRUE for each in root.iterfind("{*}workbookPr"))
        self.epoch = MAC_EPOCH if is_1904 else WINDOWS_EPOCH
        self.strings: list[str] = []
        self.styles: dict[str, _XlsxStyle] = {}
        self.zeros: list[tuple[list[Cell], int, int]] = []
        self.has_results = False
        for name in package.names.keys() & package.related(part, "sharedStrings").values():
            for element in package.elements(name):
                if element.tag == f"{self.namespace}si":
                    self.strings.append(self._text(element))
                    element.clear()
        for name in package.names.keys() & package.related(part, "styles").values():
            self._read_styles(package.root(name))

    def _read_styles(self, root: Element) -> None:
        own = root.iterfind("{*}numFmts/{*}numFmt")
        codes = BUILTIN_FORMATS | {int(f.attrib["numFmtId"]): f.get("formatCode", "") for f in own}
        for index, style in enumerate(root.iterfind("{*}cellXfs/{*}xf")):
            code = codes.get(int(style.get("numFmtId", 0)), "")
            has_indent = any(a.get("indent", "0") != "0" for a in style.iterfind("{*}alignment"))
            self.styles[str(index)] = _XlsxStyle(
                _excel_display(code), is_date_format(code), is_timedelta_format(code), has_indent
            )

    def read_sheet(
        self, sheet: Element, elements: Iterator[Element], check_rows: _RowCheck
    ) -> CellGrid:
        found, number = _SheetContent(), 0
        row, column, merge = (self.namespace + tag for tag in ("row", "col", "mergeCell"))
        for element in elements:
            if element.tag == row:
                number = int(element.get("r") or number + 1)
                self._read_row(element, number, found)
                check_rows(len(found.lines))
                element.clear()
            elif element.tag == column and _is_xlsx_hidden(element):
                last = min(int(element.attrib["max"]), MAX_COLUMNS)
                found.hidden_columns.update(range(int(element.attrib["min"]) - 1, last))
            elif element.tag == merge:
                left, top, right, bottom = range_boundaries(element.attrib["ref"])
                if left and top and right and bottom:
                    found.spans.append(Span(top, left - 1, bottom, right - 1))
        # A column beside the header may have no heading, as one of units often has none.
        top_lines = [cells for _, cells in found.lines[:HEADER_SEARCH_ROWS]]
        width = max(map(len, top_lines), default=0)
        for cells in top_lines:
            cells += [None] * (width - len(cells))
        return found.grid(sheet.attrib["name"], sheet.get("state", "visible") != "visible")

    def _read_row(self, row: Element, number: int, found: "_SheetContent") -> None:
        cells: list[Cell] = []
        position, has_indent = -1, False
        for element in row:
            letters = element.get("r", "").rstrip("0123456789")
            position = column_index_from_string(letters) - 1 if letters else position + 1
            if len(element) and position <= MAX_COLUMNS:
                style = self.styles.get(element.get("s", "0"), _PLAIN_STYLE)
                cells += [None] * (position + 1 - len(cells))
                cells[position] = self._value(element, style)
                has_indent |= style.is_indented and isinstance(cells[position], str)
                if element.find(f"{self.namespace}f") is not None:
                    self._check_formula(element, cells, number, position)
        if has_indent or is_indented(cells):
            found.indented_rows.add(number)
        cells[:] = [clean_text(cell) if type(cell) is str else cell for cell in cells]
        if cells.count(None) < len(cells):
            found.lines.append((number, cells))
            if _is_xlsx_hidden(row):
                found.hidden_rows.add(number)

    def _value(self, cell: Element, style: _XlsxStyle) -> Cell:
        kind, saved = cell.get("t", "n"), cell.findtext(f"{self.namespace}v")
        if (inline := cell.find(f"{self.namespace}is")) is not None:
            return self._text(inline)
        if not saved:
            return "#N/A" if kind == "e" else None
        if kind == "n":
            try:
                return self._number(float(saved), style)
            except ValueError:  # Some programs leave text without its type.
                return saved
        if kind == "s":
            return self.strings[int(saved)]
        if kind == "d":
            return from_ISO8601(saved)
        return saved in _TRUE if kind == "b" else unescape(saved)

    def _number(self, value: float, style: _XlsxStyle) -> Cell:
        if not style.is_date:
            return style.display.applied(value) if style.display else value
        try:
            moment = from_excel(value, self.epoch, timedelta=style.is_duration)
        except OverflowError:
            return value
        is_day = isinstance(moment, dt.datetime) and moment.time() == dt.time()
        return moment.date() if is_day else moment

    def _check_formula(self, cell: Element, cells: list[Cell], number: int, position: int) -> None:
        kind, saved = cell.get("t"), cell.findtext(f"{self.namespace}v")
        if saved == "0":
            self.zeros.append((cells, number, position))
        elif cells[position] is None and (saved is None or kind != "str"):
            cells[position] = _unsaved(number, position)
        elif saved is not None and kind != "e":
            self.has_results = True

    def _text(self, string: Element) -> str:
        """Join the runs of a string, without the phonetic guide that may follow them."""
        tag = f"{self.namespace}t"
        runs = (string, *string.findall(f"{self.namespace}r"))
        return unescape("".join(run.findtext(tag, "") for run in runs))


def _is_xlsx_hidden(line: Element) -> bool:
    return line.get("hidden") in _TRUE or "0" in (line.get("ht"), line.get("width"))


@dataclass
class _SheetContent:
    """What has been read of a sheet so far."""

    lines: list[Line] = field(default_factory=list)
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)
    indented_rows: set[int] = field(default_factory=set)
    spans: list[Span] = field(default_factory=list)

    def grid(self, name: str, is_hidden: bool) -> CellGrid:
        return CellGrid(
            ((number, list(cells)) for number, cells in self.lines),
            name,
            is_hidden=is_hidden,
            hidden_rows=self.hidden_rows,
            hidden_columns=self.hidden_columns,
            indented_rows=self.indented_rows,
            spans=self.spans,
        )


def _unsaved(number: int, position: int) -> Unsaved:
    return Unsaved(f"{column_letters(position)}{number}")


def _ods_sheets(package: _Package, check_rows: _RowCheck) -> list[CellGrid]:
    check_rows(package.least_rows("content.xml", b"</table:table-row>", b"office:value-type"))
    styles = _OdsStyles()
    for element in package.root("styles.xml").iter() if "styles.xml" in package.names else ():
        styles.read(element)
    grids, sheet = [], _OdsSheet(styles=styles)
    for element in package.elements("content.xml"):
        if element.tag == f"{_TABLE}table-row":
            sheet.add_row(element, check_rows)
            element.clear()
        elif element.tag == f"{_TABLE}table-column":
            sheet.add_column(element)
        elif element.tag == f"{_TABLE}table":
            is_hidden = element.get(f"{_TABLE}style-name") in styles.hidden
            grids.append(sheet.grid(element.get(f"{_TABLE}name", "Sheet"), is_hidden))
            sheet = _OdsSheet(styles=styles)
        elif element.tag.endswith("style"):
            styles.read(element)
    return grids


@dataclass
class _OdsStyles:
    formats: dict[str, _Display | None] = field(default_factory=dict)
    format_names: dict[str, str] = field(default_factory=dict)
    parents: dict[str, str] = field(default_factory=dict)
    hidden: set[str] = field(default_factory=set)
    indented: set[str] = field(default_factory=set)

    def read(self, element: Element) -> None:
        name = element.get(f"{_STYLE}name", "")
        if element.tag == f"{_NUMBER}percentage-style":
            self.formats[name] = _Display("%", 100)
        elif element.tag in (f"{_NUMBER}number-style", f"{_NUMBER}currency-style"):
            texts = (each.text or "" for each in element if each.tag != f"{_NUMBER}number")
            divisors = (each.get(f"{_NUMBER}display-factor") for each in element)
            self.formats[name] = _display(
                "".join(texts), 1 / float(next(filter(None, divisors), 1))
            )
        elif element.tag == f"{_STYLE}style":
            self.format_names[name] = element.get(f"{_STYLE}data-style-name", "")
            self.parents[name] = element.get(f"{_STYLE}parent-style-name", "")
            if any(each.get(f"{_TABLE}display") == "false" for each in element):
                self.hidden.add(name)
            if any(each.get(f"{_LAYOUT}margin-left", "").strip("0.cminpt") for each in element):
                self.indented.add(name)

    def display_of(self, style: str) -> _Display | None:
        name = self.format_names.get(style) or self.format_names.get(self.parents.get(style, ""))
        return self.formats.get(name or "")


@dataclass(kw_only=True)
class _OdsSheet(_SheetContent):
    styles: _OdsStyles
    number: int = 0
    column_styles: list[str] = field(default_factory=list)

    def add_column(self, column: Element) -> None:
        start = len(self.column_styles)
        count = min(_ods_count(column, "columns-repeated"), MAX_COLUMNS + 1 - start)
        self.column_styles += [column.get(f"{_TABLE}default-cell-style-name", "")] * count
        if _is_ods_hidden(column):
            self.hidden_columns.update(range(start, start + count))

    def add_row(self, row: Element, check_rows: _RowCheck) -> None:
        first = self.number + 1
        cells = self._cells(row, first)
        self.number += _ods_count(row, "rows-repeated")
        if cells:
            numbers = range(first, self.number + 1)
            check_rows(len(self.lines) + len(numbers))
            self.lines += ((number, cells) for number in numbers)
            self.hidden_rows.update(numbers if _is_ods_hidden(row) else ())

    def _cells(self, row: Element, number: int) -> list[Cell]:
        cells: list[Cell] = []
        position = 0
        for element in row:
            count = min(_ods_count(element, "columns-repeated"), MAX_COLUMNS + 1 - position)
            is_filled = count > 0 and element.tag == f"{_TABLE}table-cell"
            if is_filled and (cell := self._cell(element, number, position)) is not None:
                cells += [None] * (position - len(cells)) + [cell] * count
                down, across = (
                    _ods_count(element, f"{way}-spanned") - 1 for way in ("rows", "columns")
                )
                if down or across:
                    self.spans.append(Span(number, position, number + down, position + across))
            position += count
        return cells

    def _cell(self, element: Element, number: int, position: int) -> Cell:
        kind = element.get(f"{_OFFICE}value-type")
        of_column = self.column_styles[position] if position < len(self.column_styles) else ""
        style = element.get(f"{_TABLE}style-name", of_column)
        text = "\n".join("".join(_ods_text(each)) for each in element.iterfind(f"{_TEXT}p"))
        stored = element.get(f"{_OFFICE}value")
        if kind in ("float", "percentage", "currency") and stored and not _is_ods_error(text):
            shown = _Display("%", 100) if kind == "percentage" else self.styles.display_of(style)
            return shown.applied(float(stored)) if shown else float(stored)
        if kind == "date":
            return dt.datetime.fromisoformat(element.attrib[f"{_OFFICE}date-value"])
        if kind == "boolean":
            return element.get(f"{_OFFICE}boolean-value") == "true"
        if element.get(f"{_TABLE}formula") and kind != "string" and not len(element):
            return _unsaved(number, position)
        if text and (style in self.styles.indented or is_indented([text])):
            self.indented_rows.add(number)
        return clean_text(text or element.get(f"{_OFFICE}string-value", ""))


def _ods_count(element: Element, what: str) -> int:
    return max(int(element.get(f"{_TABLE}number-{what}", 1)), 1)


def _is_ods_hidden(element: Element) -> bool:
    return element.get(f"{_TABLE}visibility", "visible") != "visible"


def _is_ods_error(text: str) -> bool:
    """Recognise an error, which older programs save as 0. A row of # is a narrow column."""
    return text.startswith(("#", "Err:")) and bool(text.strip("#"))


def _ods_text(element: Element) -> Iterator[str]:
    yield element.text or ""
    for child in element:
        if child.tag in (f"{_TEXT}s", f"{_TEXT}tab", f"{_TEXT}line-break"):
            yield " " * min(int(child.get(f"{_TEXT}c", 1)), 10)
        yield from _ods_text(child)
        yield child.tail or ""


def _xls_sheets(content: bytes) -> list[CellGrid]:
    book = xlrd.open_workbook(
        file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )
    return [_xls_grid(sheet) for sheet in book.sheets()]


def _xls_grid(sheet: xlrd.sheet.Sheet) -> CellGrid:
    indented: set[int] = set()
    return CellGrid(
        iter(list(_xls_lines(sheet, indented))),
        sheet.name,
        is_hidden=bool(sheet.visibility),
        hidden_rows={index + 1 for index, row in sheet.rowinfo_map.items() if row.hidden},
        hidden_columns={index for index, column in sheet.colinfo_map.items() if column.hidden},
        indented_rows=indented,
        spans=[Span(top + 1, left, end, stop - 1) for top, end, left, stop in sheet.merged_cells],
    )


def _xls_lines(sheet: xlrd.sheet.Sheet, indented: set[int]) -> Iterator[Line]:
    styles = sheet.book.xf_list
    for number, row in enumerate(sheet.get_rows(), 1):
        texts = [cell for cell in row if cell.ctype == xlrd.XL_CELL_TEXT]
        has_indent = any(styles[cell.xf_index].alignment.indent_level for cell in texts)
        if has_indent or is_indented([cell.value for cell in texts]):
            indented.add(number)
        cells = [_xls_cell(cell, sheet.book) for cell in row]
        if cells.count(None) < len(cells):
            yield number, cells


def _xls_cell(cell: xlrd.sheet.Cell, book: xlrd.Book) -> Cell:
    match cell.ctype:
        case xlrd.XL_CELL_TEXT:
            return clean_text(cell.value)
        case xlrd.XL_CELL_NUMBER:
            code = book.format_map.get(book.xf_list[cell.xf_index].format_key)
            shown = _excel_display(code.format_str or "") if code else None
            return shown.applied(cell.value) if shown else cell.value
        case xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        case xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        case xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#N/A")
    return None
