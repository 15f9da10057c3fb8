"""XLSX. Calamine reads the values; ``xlsx_marks`` finds what it does not report."""

import io
import posixpath
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from defusedxml import ElementTree
from python_calamine import CalamineWorkbook

from peatwatch.files.tables.cells import Cell
from peatwatch.files.tables.grid import MAX_COLUMNS, CellGrid, Line, clean_text, is_indented
from peatwatch.files.tables.workbooks.formats import excel_display
from peatwatch.files.tables.workbooks.xlsx_marks import Marks, Styles, find_marks

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

_BUILT_IN_FORMATS = {"9": "0%", "10": "0.00%"}

Rows = Iterable[tuple[int, Sequence[Cell]]]


def read_sheets(archive: zipfile.ZipFile, content: bytes, path: Path) -> list[CellGrid]:
    (book_part,) = _related(archive, "", "officeDocument").values()
    book, parts = _parse(archive, book_part), _related(archive, book_part, "worksheet")
    styles = _styles(archive, book_part)
    is_uncalculated = any(
        each.get("fullCalcOnLoad") in ("1", "true") for each in book.iterfind("{*}calcPr")
    )
    found = []
    for sheet in book.iterfind("{*}sheets/{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), "")
        if link in parts:
            found.append((sheet, find_marks(archive, parts[link], styles, path)))
    # Some programs that cannot calculate save 0 for every formula, and ask for a calculation.
    if is_uncalculated and not any(marks.has_results for _, marks in found):
        for _, marks in found:
            marks.distrust_zeros()
    values = _Values(content)
    return [_grid(sheet, marks, values) for sheet, marks in found]


def _grid(sheet: "Element", marks: Marks, values: "_Values") -> CellGrid:
    name = sheet.attrib["name"]
    return CellGrid(
        _lines(values.sparse(name) if marks.is_sparse else values.dense(name), marks),
        name,
        is_hidden=sheet.get("state", "visible") != "visible",
        hidden_rows=marks.hidden_rows,
        hidden_columns=marks.hidden_columns,
        indented_rows=marks.indented_rows,
        spans=marks.spans,
    )


def _parse(archive: zipfile.ZipFile, name: str) -> "Element":
    return ElementTree.fromstring(archive.read(name))


def _related(archive: zipfile.ZipFile, part: str, kind: str) -> dict[str, str]:
    """The names of the parts of one kind that a part links to, by the link's id."""
    folder, name = posixpath.split(part)
    links = _parse(archive, posixpath.join(folder, "_rels", f"{name}.rels"))
    return {
        link.attrib["Id"]: posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip(
            "/"
        )
        for link in links
        if link.get("Type", "").endswith(f"/{kind}")
    }


def _styles(archive: zipfile.ZipFile, book_part: str) -> Styles:
    styles = Styles()
    for name in set(_related(archive, book_part, "styles").values()) & set(archive.namelist()):
        root = _parse(archive, name)
        own = root.iterfind("{*}numFmts/{*}numFmt")
        codes = _BUILT_IN_FORMATS | {f.get("numFmtId", ""): f.get("formatCode", "") for f in own}
        for index, style in enumerate(root.iterfind("{*}cellXfs/{*}xf")):
            if shown := excel_display(codes.get(style.get("numFmtId", ""), "")):
                styles.displays[index] = shown
            if any(each.get("indent", "0") != "0" for each in style.iterfind("{*}alignment")):
                styles.indented.add(index)
    return styles


class _Values:
    def __init__(self, content: bytes) -> None:
        self._content = content
        self._book: CalamineWorkbook | None = None

    def dense(self, name: str) -> Rows:
        self._book = self._book or CalamineWorkbook.from_filelike(io.BytesIO(self._content))
        yield from enumerate(self._book.get_sheet_by_name(name).to_python(skip_empty_area=False), 1)

    def sparse(self, name: str) -> Rows:
        """Calamine would fill the whole rectangle out to a stray cell, and openpyxl does not."""
        from openpyxl import load_workbook

        with warnings.catch_warnings(action="ignore"):
            sheet = load_workbook(io.BytesIO(self._content), read_only=True, data_only=True)[name]
        sheet.reset_dimensions()  # Some programs state a size smaller than the sheet's.
        yield from ((number, row) for number, row in enumerate(sheet.values, 1) if row)


def _lines(rows: Rows, marks: Marks) -> Iterator[Line]:
    for number, row in _with_rows(rows, sorted(marks.replaced)):
        if is_indented(row):
            marks.indented_rows.add(number)
        cells = [clean_text(c) if isinstance(c, str) else c for c in row[: MAX_COLUMNS + 1]]
        for position, shown in marks.displays.get(number, ()):
            if position < len(cells):
                cells[position] = shown.applied(cells[position])
        for position, text in marks.replaced.get(number, ()):
            cells += [None] * (position + 1 - len(cells))
            cells[position] = text
        if cells.count(None) < len(cells):
            yield number, cells


def _with_rows(rows: Rows, numbers: list[int]) -> Rows:
    """A row of nothing but errors and unsaved formulas is a row, also at the end of a sheet."""
    last = 0
    for last, row in rows:
        yield last, row
    yield from ((number, ()) for number in numbers if number > last)
