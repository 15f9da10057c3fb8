"""A workbook that openpyxl builds in memory.

Left to itself it streams each sheet to a temporary file. On a full disk it then leaves those files
and their writers open, and each writer prints a traceback when it is collected.
"""

import io
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile

from openpyxl import Workbook
from openpyxl.worksheet._write_only import WriteOnlyWorksheet
from openpyxl.worksheet._writer import WorksheetWriter
from openpyxl.writer.excel import ExcelWriter


class WorkbookInMemory(Workbook):
    """A write-only workbook that touches no file."""

    def __init__(self) -> None:
        super().__init__(write_only=True)

    def create_sheet(self, title: str) -> WriteOnlyWorksheet:
        """Add a sheet at the end."""
        self._add_sheet(sheet := _SheetInMemory(self, title))
        return sheet

    def content(self) -> bytes:
        """Close the workbook, and return the bytes of its file."""
        content = io.BytesIO()
        ExcelWriter(self, _ArchiveOfBuffers(content, "w", ZIP_DEFLATED)).save()
        return content.getvalue()


class _SheetInMemory(WriteOnlyWorksheet):
    _writer: Any

    def _get_writer(self) -> None:
        if self._writer is None:
            self._writer = _BufferWriter(self, io.BytesIO())
            self._writer.write_top()


class _BufferWriter(WorksheetWriter):
    def cleanup(self) -> None:
        self.out.close()


class _ArchiveOfBuffers(ZipFile):
    def write(self, buffer: io.BytesIO, name: str) -> None:  # type: ignore[override]
        self.writestr(name, buffer.getvalue())
