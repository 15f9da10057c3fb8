"""XLS, the format of Excel up to 2003, through xlrd, which also gives formats and hidden rows."""

import io
from collections.abc import Iterator

import xlrd

from peatwatch.files.tables.cells import Cell
from peatwatch.files.tables.grid import CellGrid, Line, Span, clean_text, is_indented
from peatwatch.files.tables.workbooks.formats import excel_display


def read_sheets(content: bytes) -> list[CellGrid]:
    book = xlrd.open_workbook(
        file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )
    return [_grid(sheet) for sheet in book.sheets()]


def _grid(sheet: xlrd.sheet.Sheet) -> CellGrid:
    indented: set[int] = set()
    return CellGrid(
        _lines(sheet, indented),
        sheet.name,
        is_hidden=bool(sheet.visibility),
        hidden_rows={index + 1 for index, row in sheet.rowinfo_map.items() if row.hidden},
        hidden_columns={index for index, column in sheet.colinfo_map.items() if column.hidden},
        indented_rows=indented,
        spans=[Span(top + 1, left, end, stop - 1) for top, end, left, stop in sheet.merged_cells],
    )


def _lines(sheet: xlrd.sheet.Sheet, indented: set[int]) -> Iterator[Line]:
    styles = sheet.book.xf_list
    for number, row in enumerate(sheet.get_rows(), 1):
        texts = [cell for cell in row if cell.ctype == xlrd.XL_CELL_TEXT]
        is_set_in = any(styles[cell.xf_index].alignment.indent_level for cell in texts)
        if is_set_in or is_indented([cell.value for cell in texts]):
            indented.add(number)
        cells = [_value(cell, sheet.book) for cell in row]
        if cells.count(None) < len(cells):
            yield number, cells


def _value(cell: xlrd.sheet.Cell, book: xlrd.Book) -> Cell:
    match cell.ctype:
        case xlrd.XL_CELL_TEXT:
            return clean_text(cell.value)
        case xlrd.XL_CELL_NUMBER:
            code = book.format_map.get(book.xf_list[cell.xf_index].format_key)
            shown = excel_display(code.format_str or "") if code else None
            return shown.applied(cell.value) if shown else cell.value
        case xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        case xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        case xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#N/A")
    return None
