"""The one writer of CSV and XLSX. Text stays text, and a file appears whole or not at all."""

import csv
import datetime as dt
import io
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache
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
_NO_CLOCK = dt.datetime(1980, 1, 1)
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
    """Write typed cells under a bold, frozen header. The same sheets give the same bytes."""
    from xlsxwriter import Workbook

    sheets = list(sheets)
    for sheet in sheets:
        if len(sheet.rows) + len(sheet.titles) >= _EXCEL_MAX_ROWS:
            raise OutputError(f"{path}: {sheet.name!r} has more rows than Excel holds. Use CSV.")
    content = io.BytesIO()
    with Workbook(content, {"in_memory": True}) as book:
        book.set_properties({"created": _NO_CLOCK})
        style = cache(lambda **properties: book.add_format(properties))
        for sheet in sheets:
            _fill(book.add_worksheet(_SHEET_NAME_FORBIDDEN.sub("_", sheet.name)[:31]), sheet, style)
    with writing(path):
        write_bytes(path, content.getvalue())


def _fill(page: Any, sheet: Sheet, style: Callable[..., Any]) -> None:
    def write(row: int, values: Iterable[Any], formats: Iterable[str | None], **looks: Any) -> None:
        for column, (value, shown) in enumerate(zip(map(_plain, values), formats, strict=False)):
            if isinstance(value, str):
                is_quoted = bool(_FORMULA_LIKE.match(value))
                page.write_string(row, column, value, style(quote_prefix=is_quoted, **looks))
            elif isinstance(value, float):
                page.write_number(
                    row, column, value, style(num_format=shown or "#,##0.00", **looks)
                )
            elif value is not None:
                default = "yyyy-mm-dd" if isinstance(value, dt.date) else "General"
                page.write(row, column, value, style(num_format=shown or default, **looks))

    for index, width in enumerate(_widths(sheet)):
        page.set_column(index, index, width)
    top, wrapped = len(sheet.titles), {"text_wrap": True, "valign": "top"}
    page.freeze_panes(top + 1, 0)
    for index, title in enumerate(sheet.titles):
        write(index, [title], [None], bold=True)
    formats = [sheet.formats.get(name) for name in sheet.header]
    write(top, sheet.header, formats, bold=True, bg_color="#E8EDF0", **wrapped)
    for index, row in enumerate(sheet.rows):
        looks: dict[str, Any] = {"bold": True} if index in sheet.bold_rows else {}
        if any(isinstance(value, str) and len(value) > _MAX_WIDTH for value in row):
            looks |= wrapped
        write(top + 1 + index, row, formats, **looks)


def _widths(sheet: Sheet) -> list[int]:
    widths = [max(map(len, name.split()), default=0) for name in sheet.header]
    formats = [sheet.formats.get(name, "") for name in sheet.header]
    decimals = [max(each.rpartition(".")[2].count("0"), 4) for each in formats]
    for row in sheet.rows[:_WIDTH_SAMPLE_ROWS]:
        for index, value in enumerate(row[: len(widths)]):
            shown = f"{value:,.{decimals[index]}f}" if isinstance(value, float) else str(value)
            widths[index] = max(widths[index], len(shown))
    return [min(max(width + 2, _MIN_WIDTH), _MAX_WIDTH) for width in widths]
