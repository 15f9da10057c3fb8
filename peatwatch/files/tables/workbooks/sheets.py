"""The sheets of a workbook in any of the formats."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from peatwatch.errors import InputError
from peatwatch.files.tables.grid import CellGrid, Line
from peatwatch.files.tables.workbooks import ods, xls, xlsx

MAX_UNPACKED_BYTES = 1_000_000_000


def read_sheets(content: bytes, path: Path, *, is_zip: bool) -> list[CellGrid]:
    with _readable(path, is_zip):
        grids = _zipped_sheets(content, path) if is_zip else xls.read_sheets(content)
    for grid in grids:
        grid.lines = _guarded(grid.lines, path, is_zip)
    return grids


def _zipped_sheets(content: bytes, path: Path) -> list[CellGrid]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(f"{path} unpacks to over the limit of 1 GB. Split the workbook.")
        if "xl/workbook.bin" in archive.namelist():
            raise InputError(f"{path} is a binary workbook. Save it as .xlsx or CSV.")
        if ods.CONTENT in archive.namelist():
            return ods.read_sheets(archive, path)
        return xlsx.read_sheets(archive, content, path)


def _guarded(lines: Iterator[Line], path: Path, is_zip: bool) -> Iterator[Line]:
    with _readable(path, is_zip):
        yield from lines


@contextmanager
def _readable(path: Path, is_zip: bool) -> Iterator[None]:
    """The libraries let through the errors of their parsers, and Rust's panic is no Exception."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:
        what = "is not a readable XLSX or ODS workbook"
        if not is_zip:
            what = "has a password, or is an old Excel file that cannot be read"
        raise InputError(f"{path} {what} ({error}). Save it as plain .xlsx or CSV.") from error
