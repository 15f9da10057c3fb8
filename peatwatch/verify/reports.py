"""The words and numbers of the report, workbook and GeoPackage, against a fresh writing of them."""

import difflib
import sqlite3
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing
from html.parser import HTMLParser
from pathlib import Path

from peatwatch.inputs import run_folder
from peatwatch.messages import Notice
from peatwatch.report.outputs import write_reports
from peatwatch.runs.reader import Run
from peatwatch.verify.compare import Comparison, difference


def why_not_reports(run: Run, is_same_release: bool) -> Notice | None:
    """Why the reports cannot be written again as they were."""
    if not is_same_release:
        return Notice("verify.reports_other_release")
    if not all((run.home / kept["file"]).is_file() for kept in run.manifest["composites"]):
        return Notice("verify.reports_no_composites")
    return None


def check_reports(run: Run) -> Iterator[Notice]:
    run_folder.read_run_json(run.folder, run_folder.SUMMARY)
    with tempfile.TemporaryDirectory(prefix="peatwatch-") as scratch:
        write_reports(run, Path(scratch))
        for name, check in _CHECKS.items():
            stated, found = run.folder / name, Path(scratch, name)
            if stated.is_file() and found.is_file():
                try:
                    yield from check(Comparison(name, "report"), stated, found)
                except (OSError, ValueError, KeyError, zipfile.BadZipFile, sqlite3.Error):
                    yield difference("unreadable", file=name)


class _Text(HTMLParser):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self.pieces: list[str] = []
        self.feed(path.read_text("utf-8"))

    def handle_data(self, data: str) -> None:
        self.pieces += [" ".join(data.split())] if data.strip() else []


def _page(compare: Comparison, stated: Path, found: Path) -> Iterator[Notice]:
    first, second = _Text(stated).pieces, _Text(found).pieces
    if first == second:
        return
    for kind, start, end, other_start, other_end in difflib.SequenceMatcher(
        None, first, second
    ).get_opcodes():
        if kind != "equal":
            before = " ".join(first[max(start - 3, 0) : start])[-60:]
            texts = " ".join(first[start:end]), " ".join(second[other_start:other_end])
            yield from compare.values(*texts, f'"{before} ..."')


def _workbook(compare: Comparison, stated: Path, found: Path) -> Iterator[Notice]:
    return compare.values(_cells(stated), _cells(found))


def _cells(path: Path) -> dict[str, object]:
    from openpyxl import load_workbook

    with closing(load_workbook(path, read_only=True)) as book:
        return {
            f"{sheet.title}!{cell.coordinate}": cell.value
            for sheet in book
            for row in sheet.iter_rows()
            for cell in row
            if cell.value is not None
        }


def _geopackage(compare: Comparison, stated: Path, found: Path) -> Iterator[Notice]:
    return compare.values(_attributes(stated), _attributes(found))


def _attributes(path: Path) -> dict[str, list[dict[str, object]]]:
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
                {key: value for key, value in dict(row).items() if not isinstance(value, bytes)}
                for row in database.execute(f'SELECT * FROM "{layer}"')
            ]
            for layer in layers
        }


_CHECKS: dict[str, Callable[[Comparison, Path, Path], Iterator[Notice]]] = {
    run_folder.REPORT: _page,
    run_folder.WORKBOOK: _workbook,
    run_folder.SITES: _geopackage,
}
