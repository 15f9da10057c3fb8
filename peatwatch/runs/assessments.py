"""The mapped areas, tables and file copies that go with ``assessment.json``.

The user's own files go on changing, so a result keeps them as they were, under its checksums.
"""

import hashlib
from collections.abc import Iterable, Sequence
from pathlib import Path

from peatwatch.errors import InputError
from peatwatch.files.storing import write_bytes
from peatwatch.files.tables.writer import csv_bytes
from peatwatch.runs.layout import USERS_FOLDERS
from peatwatch.runs.reader import StoredRun
from peatwatch.runs.records.assessment import (
    AssessmentRecord,
    AssessmentSummary,
    MappedArea,
    map_of,
)

_POINT_COLUMNS = (
    "point_id", "site", "longitude", "latitude", "year", "baseline_year", "class", "baseline_class",
    "map_class", "stratum", "stratum_ha",
)  # fmt: skip
_WHERE_GIVEN = (
    "plot", "doubt", "baseline_doubt", "repeat_class", "repeat_baseline_class", "earlier_class",
)  # fmt: skip


def mapped_areas(run: StoredRun, year: int, baseline_year: int | None) -> list[MappedArea]:
    """Return each site's hectares by class or, with a baseline year, by pair of classes."""
    rows = (
        run.hectares.transition_rows()
        if baseline_year
        else ((site, None, y, None, name, ha) for site, y, name, ha in run.hectares.area_rows())
    )
    return [
        {"site": site, "class": after, "baseline_class": before, "area_ha": area_ha}
        for site, _, of_year, before, after, area_ha in rows
        if of_year == year and area_ha > 0
    ]


def copies_folder(assessment: AssessmentSummary) -> str:
    """Return the folder of a run that holds the copies of an assessment's input files."""
    years = (assessment["baseline_year"], assessment["year"])
    return f"inputs/assessed/{'_'.join(str(year) for year in years if year)}/"


def keep_copies(
    assessment: AssessmentSummary, sources: Iterable[Path], run: Path, out: Path
) -> None:
    """Copy an assessment's input files. One from ``labels/`` or ``samples/`` keeps that folder."""
    own = {(run / name).resolve(): f"{name}/" for name in USERS_FOLDERS}
    reference, checksums = assessment["reference"], set()
    for source in sources:
        content = source.read_bytes()
        name = own.get(source.resolve().parent, "") + source.name
        write_bytes(out / copies_folder(assessment) / name, content)
        checksums.add(hashlib.sha256(content).hexdigest())
    if checksums and reference.get("extract", reference)["sha256"] not in checksums:
        raise InputError(f"{reference['name']} changed meanwhile. Run `peatwatch assess` again.")


def carry_copies(
    assessments: Iterable[AssessmentSummary], earlier: StoredRun, out: Path
) -> dict[str, str]:
    """Return the checksums of the copies that stay. Those of a renamed map go to ``out``."""
    before = {map_of(each): copies_folder(each) for each in earlier.assessments}
    kept: dict[str, str] = {}
    for each in assessments:
        old, new = before[map_of(each)], copies_folder(each)
        own = {n: sha for n, sha in earlier.manifest["outputs"].items() if n.startswith(old)}
        if old == new:
            kept |= own
            continue
        for name in own:
            if (source := earlier.folder / name).is_file():
                write_bytes(out / new / name.removeprefix(old), source.read_bytes())
    return kept


def points_csv(assessments: Sequence[AssessmentRecord]) -> bytes:
    """Return the points behind every assessment, with all that a spreadsheet needs to redo it."""
    given = {key for each in assessments for point in each["answers"] for key in point}
    columns = [*_POINT_COLUMNS, *(name for name in _WHERE_GIVEN if name in given)]
    rows = []
    for assessment in assessments:
        hectares = {each["stratum"]: each["area_ha"] for each in assessment["strata"]}
        for point in assessment["answers"]:
            cells = {**assessment, **point, "stratum_ha": hectares[point["stratum"]]}
            rows.append(["yes" if cells.get(name) is True else cells.get(name) for name in columns])
    return csv_bytes(columns, rows)
