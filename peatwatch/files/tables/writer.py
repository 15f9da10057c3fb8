"""The one writer of CSV and XLSX. Text stays text, and a file appears whole or not at all."""

import csv
import datetime as dt
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from peatwatch.errors import OutputError
from peatwatch.files.storing import write_bytes, writing

if TYPE_CHECKING:
    import pandas as pd

_FORMULA_LIKE = re.compile(r"\s*'*[=+\-@]")
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_SHEET_NAME_FORBIDDEN = re.compile(r"[\\/*?:\[\]]")
_EXCEL_MAX_ROWS = 1_048_576
_WIDTH_SAMPLE_ROWS = 200
_MIN_WIDTH, _MAX_WIDTH = 10, 70


@dataclass(frozen=True)
class Sheet:
    """A table for a workbook.

    ``formats`` maps a heading to an Excel number format; otherwise fractions get ``#,##0.00``.
    ``titles`` are lines above the header. ``bold_rows`` index into ``rows``.
    """

    name: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    formats: Mapping[str, str] = field(default_factory=dict)
    titles: Sequence[str] = ()
    bold_rows: frozenset[int] = frozenset()

    @classmethod
    def from_records(
        cls, name: str, records: Sequence[Mapping[str, object]], **options: Any
    ) -> "Sheet":
        """Build a sheet from rows that all have the same keys."""
        header = list(records[0]) if records else []
        return cls(name, header, [[row[key] for key in header] for row in records], **options)


def _split_frame(frame: "pd.DataFrame") -> tuple[list[str], list[list[Any]]]:
    rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return [str(name) for name in frame.columns], rows


def flat_items(values: Mapping[str, object], prefix: str = "") -> list[list[Any]]:
    """Flatten a mapping into rows of a name and a value. Two numbers are a low and a high end.

    >>> flat_items({"gas": {"CH4": 2}, "range": [1, 3]})
    [['gas: CH4', 2], ['range: low', 1], ['range: high', 3]]
    """
    items = []
    for key, value in values.items():
        if isinstance(value, list) and len(value) == 2 and not isinstance(value[0], str):
            value = {"low": value[0], "high": value[1]}
        if isinstance(value, Mapping):
            items += flat_items(value, f"{prefix}{key}: ")
        else:
            items.append([prefix + key, "; ".join(value) if isinstance(value, list) else value])
    return items


def _plain(value: Any) -> Any:
    """Return a value as a built-in type, or None if it is missing."""
    if hasattr(value, "item"):
        value = value.item()
    if isinstance(value, float):
        return value + 0.0 if math.isfinite(value) else None
    if isinstance(value, dt.datetime) and value.tzinfo:
        return value.isoformat()
    if value is None or isinstance(value, int | dt.date):
        return value
    return _CONTROL.sub("\ufffd", str(value))


def _csv_cell(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run. ``read_table`` removes it.

    >>> _csv_cell("=1+1"), _csv_cell(-2.5)
    ("'=1+1", -2.5)
    """
    if type(value) is float:
        return value + 0.0 if math.isfinite(value) else None
    value = value if type(value) is str else _plain(value)
    return _csv_text(value) if isinstance(value, str) else value


@lru_cache(maxsize=1024)
def _csv_text(text: str) -> str:
    text = _plain(text)
    return "'" + text.lstrip() if _FORMULA_LIKE.match(text) else text


def csv_bytes(header: Sequence[str], rows: Iterable[Iterable[Any]]) -> bytes:
    """Return CSV in UTF-8. Excel needs a byte-order mark for non-ASCII text, so that gets one."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(_csv_cell, header))
    writer.writerows(map(_csv_cell, row) for row in rows)
    text = buffer.getvalue()
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write rows at full precision. None and NaN become empty cells."""
    with writing(path):
        write_bytes(path, csv_bytes(header, rows))


def write_frame_csv(path: Path, frame: "pd.DataFrame") -> None:
    """Write a data frame without its index, as ``write_csv`` does."""
    write_csv(path, *_split_frame(frame))


def write_workbook(path: Path, sheets: Iterable[Sheet]) -> None:
    """Write typed cells under a bold, frozen header."""
    from peatwatch.files.tables.in_memory import WorkbookInMemory

    sheets = list(sheets)
    for sheet in sheets:
        if len(sheet.rows) + len(sheet.titles) >= _EXCEL_MAX_ROWS:
            raise OutputError(f"{path}: {sheet.name!r} has more rows than Excel holds. Use CSV.")
    book = WorkbookInMemory()
    for sheet in sheets:
        _fill(book.create_sheet(_SHEET_NAME_FORBIDDEN.sub("_", sheet.name)[:31]), sheet)
    with writing(path):
        write_bytes(path, book.content())


def _fill(page: Any, sheet: Sheet) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font, PatternFill
    from openpyxl.utils import get_column_letter

    bold, shade = Font(bold=True), PatternFill("solid", fgColor="E8EDF0")
    wrapped = Alignment(wrap_text=True, vertical="top")

    def cell(value: Any, number_format: str | None = None, **styles: Any) -> Any:
        value = _plain(value)
        if not styles and _needs_no_cell(value, number_format):
            return value
        made = WriteOnlyCell(page, value)
        if isinstance(value, str):
            made.data_type = "s"
            if _FORMULA_LIKE.match(value):
                made.quotePrefix = True
        elif isinstance(value, float) or (number_format and value is not None):
            made.number_format = number_format or "#,##0.00"
        for name, style in styles.items():
            setattr(made, name, style)
        return made

    for index, width in enumerate(_widths(sheet), 1):
        page.column_dimensions[get_column_letter(index)].width = width
    page.freeze_panes = f"A{len(sheet.titles) + 2}"
    for title in sheet.titles:
        page.append([cell(title, font=bold)])
    page.append([cell(name, font=bold, fill=shade, alignment=wrapped) for name in sheet.header])
    formats = [sheet.formats.get(name) for name in sheet.header]
    for index, row in enumerate(sheet.rows):
        styles: dict[str, Font | Alignment] = {"font": bold} if index in sheet.bold_rows else {}
        if any(isinstance(value, str) and len(value) > _MAX_WIDTH for value in row):
            styles["alignment"] = wrapped
        page.append([cell(*pair, **styles) for pair in zip(row, formats, strict=False)])


def _needs_no_cell(value: Any, number_format: str | None) -> bool:
    """Tell whether openpyxl writes a bare value rightly, which is faster than a cell."""
    if isinstance(value, str):
        return not (value.startswith("#") or _FORMULA_LIKE.match(value))
    return value is None or not (number_format or isinstance(value, float))


def _widths(sheet: Sheet) -> list[int]:
    widths = [max(map(len, name.split()), default=0) for name in sheet.header]
    formats = [sheet.formats.get(name, "") for name in sheet.header]
    decimals = [max(each.rpartition(".")[2].count("0"), 4) for each in formats]
    for row in sheet.rows[:_WIDTH_SAMPLE_ROWS]:
        for index, value in enumerate(row[: len(widths)]):
            shown = f"{value:,.{decimals[index]}f}" if isinstance(value, float) else str(value)
            widths[index] = max(widths[index], len(shown))
    return [min(max(width + 2, _MIN_WIDTH), _MAX_WIDTH) for width in widths]
