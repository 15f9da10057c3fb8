"""Write the reports again, and compare each file with its fresh twin."""

import sqlite3
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from peatwatch.files.records import load_json
from peatwatch.files.storing import file_checksum, has_checksum
from peatwatch.messages import Notice
from peatwatch.report.findings import Findings
from peatwatch.report.outputs import write_reports
from peatwatch.runs import layout
from peatwatch.runs.reader import Run
from peatwatch.runs.records.summary import Summary
from peatwatch.verify.compare import Comparison, Gap, difference
from peatwatch.verify.releases import exactly_or_else, is_own, other_versions
from peatwatch.verify.reports import geopackage, page, workbook
from peatwatch.verify.reports.twins import Twins

Check = Callable[[Twins], Iterator[Notice]]


def check_reports(run: Run) -> Iterator[Notice]:
    layout.read_record(run.folder, layout.SUMMARY, Summary)
    is_other = not is_own(run.manifest) or bool(other_versions(run.manifest))
    composites = {kept["file"]: kept.get("sha256", "") for kept in run.manifest["composites"]}
    findings = Findings(run)
    with tempfile.TemporaryDirectory(prefix="peatwatch-") as scratch:
        write_reports(replace(run, unchecked=composites), Path(scratch))
        for found in sorted(path for path in Path(scratch).rglob("*") if path.is_file()):
            name = found.relative_to(scratch).as_posix()
            stated = run.folder / name
            if not stated.is_file():
                if is_own(run.manifest) or name in layout.REPORTS:
                    yield difference("missing", file=name)
            elif not has_checksum(stated, file_checksum(found)):
                yield from _compare(Twins(name, stated, found, findings), is_other)


def _compare(twins: Twins, is_other: bool) -> Iterator[Notice]:
    exact, loose = _CHECKS.get(twins.found.suffix, (_whole, _nothing))
    try:
        fallback = partial(_loosely, loose, twins) if is_other else None
        yield from exactly_or_else(exact(twins), fallback)
    except (OSError, ValueError, KeyError, zipfile.BadZipFile, sqlite3.Error):
        yield difference("unreadable", file=twins.name)


def _loosely(check: Check, twins: Twins) -> Iterator[Notice]:
    yield from check(twins)
    yield Gap("verify.other_release")


def _whole(twins: Twins) -> Iterator[Notice]:
    yield difference("other_content", file=twins.name)


def _nothing(_: Twins) -> Iterator[Notice]:
    yield from ()


def _item(twins: Twins) -> Iterator[Notice]:
    items = (load_json(path.read_bytes(), path) for path in (twins.stated, twins.found))
    return Comparison(twins.name, "report").values(*items)


# By a file's suffix: the comparison of everything, and that of its figures and warnings alone.
_CHECKS: dict[str, tuple[Check, Check]] = {
    ".html": (page.everything, page.figures),
    ".xlsx": (workbook.everything, workbook.figures),
    ".gpkg": (geopackage.everything, geopackage.figures),
    ".json": (_item, _nothing),
}
