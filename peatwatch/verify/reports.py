"""Check a run's page, workbook and GIS files against its results."""

import sqlite3
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import shapely

from peatwatch.files.records import load_json
from peatwatch.files.storing import file_checksum, has_checksum
from peatwatch.imagery.run import Run
from peatwatch.messages import Notice
from peatwatch.report.findings import Findings
from peatwatch.report.outputs import write_reports
from peatwatch.runs import layout
from peatwatch.runs.reader import read_record
from peatwatch.runs.records.summary import Summary
from peatwatch.verify.compare import (
    Comparison,
    Gap,
    difference,
    has_own_reports,
    is_difference,
    other_versions,
)
from peatwatch.verify.pages import compare_page, read_page

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.cell import Cell, MergedCell


def compare_workbook(name: str, stored: Path, fresh: Path) -> Iterator[Notice]:
    """Compare a stored workbook's cells and formats with those of a fresh one."""
    stated, found, compare = _load(stored), _load(fresh), Comparison(name, "report")
    changes = list(compare.values(_values(stated), _values(found)))
    yield from changes or compare.values(_looks(stated), _looks(found))
    yield from _hidden(name, stated)


def _load(path: Path) -> "Workbook":
    from openpyxl import load_workbook

    return load_workbook(path)


def _cells(book: "Workbook") -> Iterator[tuple[str, "Cell | MergedCell"]]:
    for sheet in book:
        for row in sheet.iter_rows():
            yield from ((f"{sheet.title}!{c.coordinate}", c) for c in row if c.value is not None)


def _values(book: "Workbook") -> dict[str, object]:
    return {name: cell.value for name, cell in _cells(book)}


def _looks(book: "Workbook") -> dict[str, str]:
    """Return each cell's format and font, since either can show another number or none."""
    return {
        name: f"{cell.number_format} {cell.font.sz} {cell.font.color and cell.font.color.value}"
        for name, cell in _cells(book)
    }


def _hidden(file: str, book: "Workbook") -> Iterator[Notice]:
    """Find hidden sheets, rows and columns. Peatwatch writes none."""
    for sheet in book:
        lines = {**sheet.row_dimensions, **sheet.column_dimensions}
        places = [f"{sheet.title}!{name}" for name, line in lines.items() if line.hidden]
        for where in places if sheet.sheet_state == "visible" else [sheet.title]:
            yield difference("hidden_cells", file=file, where=where)


# By the three bits of a geometry's header that say which envelope follows (GeoPackage, 2.1.3).
_ENVELOPE_BYTES = dict(enumerate((0, 32, 48, 48, 64)))


def compare_geopackage(name: str, stored: Path, fresh: Path) -> Iterator[Notice]:
    """Compare a stored GeoPackage's attributes and extents with those of a fresh one."""
    return Comparison(name, "report").values(_features(stored), _features(fresh))


def _features(path: Path) -> dict[str, list[dict[str, object]]]:
    """Read from a copy in memory, since SQLite may write beside a file that it opens."""
    content = bytearray(path.read_bytes())
    content[18:20] = b"\1\1"  # the header's mark of a write-ahead log, which memory cannot have
    with closing(sqlite3.connect(":memory:")) as database:
        database.deserialize(content)
        database.row_factory = sqlite3.Row
        query = "SELECT table_name FROM gpkg_contents WHERE data_type = 'features'"
        layers = [name.replace('"', '""') for (name,) in database.execute(query)]
        return {
            layer: [
                {key: _extent(v) if isinstance(v, bytes) else v for key, v in dict(row).items()}
                for row in database.execute(f'SELECT * FROM "{layer}"')
            ]
            for layer in layers
        }


def _extent(stored: bytes) -> list[float]:
    """Return a shape's bounds and the length of its outline, in degrees."""
    start = 8 + _ENVELOPE_BYTES[stored[3] >> 1 & 7]
    shape = shapely.from_wkb(stored[start:], on_invalid="ignore")
    return [] if shape is None else [*shape.bounds, shape.length]


def check_reports(run: Run) -> Iterator[Notice]:
    """Write the reports again and compare. Another release's page need only show the headline."""
    read_record(run.folder, layout.SUMMARY, Summary)
    if has_own_reports(run.manifest):
        found = list(_compare_with_fresh(run))
        if not (other_versions(run.manifest) and any(map(is_difference, found))):
            yield from found
            return
    yield from _check_headline(run)
    yield Gap("verify.other_release")


def _check_headline(run: Run) -> Iterator[Notice]:
    """Find the headline figures, which `check_tonnes` recomputes, in the page's text."""
    path, say = run.folder / layout.REPORT, Findings(run).say
    if not path.is_file():
        yield difference("missing", file=layout.REPORT)
    elif headline := run.summary["headline"]:
        shown = {word.strip(".,;:()") for word in read_page(path).words}
        hectares = say.ha(headline["rewetted_ha"], headline["kind"] == "net")
        tonnes = map(say.tonnes, (headline["t_co2e_per_yr"], *headline["interval_95"]))
        for figure in (hectares, *tonnes):
            if figure not in shown:
                yield difference("not_shown", file=layout.REPORT, text=figure)


def _compare_with_fresh(run: Run) -> Iterator[Notice]:
    composites = {each["file"]: each["sha256"] for each in run.manifest["composites"]}
    with tempfile.TemporaryDirectory(prefix="peatwatch-") as scratch:
        write_reports(replace(run, unchecked=composites), Path(scratch))
        for fresh in sorted(path for path in Path(scratch).rglob("*") if path.is_file()):
            name = fresh.relative_to(scratch).as_posix()
            if not (stored := run.folder / name).is_file():
                yield difference("missing", file=name)
            elif not has_checksum(stored, file_checksum(fresh)):
                yield from _compare(name, stored, fresh)


def _compare(name: str, stored: Path, fresh: Path) -> Iterator[Notice]:
    try:
        match fresh.suffix:
            case ".html":
                yield from compare_page(name, stored, fresh)
            case ".xlsx":
                yield from compare_workbook(name, stored, fresh)
            case ".gpkg":
                yield from compare_geopackage(name, stored, fresh)
            case ".json":
                items = (load_json(path.read_bytes(), path) for path in (stored, fresh))
                yield from Comparison(name, "report").values(*items)
            case _:
                yield difference("other_content", file=name)
    except (OSError, ValueError, KeyError, zipfile.BadZipFile, sqlite3.Error):
        yield difference("unreadable", file=name)
