"""The names in a run folder, and the one checked way to read it. Nothing here reads a raster."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from peatwatch.errors import InputError
from peatwatch.files.records import Record, load_json, validated
from peatwatch.files.storing import has_checksum
from peatwatch.runs import consistency
from peatwatch.runs.records.listing import (
    Listing,
    StatedAssessment,
    StatedAssessments,
    StatedSummary,
)

FIRES = "fires.csv"
EFFECTS = "effects.csv"
CONTROL_HISTORY = "control_history.csv"
CONTROLS = "inputs/controls.geojson"
HOTSPOTS = "inputs/hotspots.csv"

DECIMALS = 6  # keeps the rows of a site within a square decimetre of its area

FORMAT_VERSION = 2
MANIFEST = "manifest.json"
SUMMARY = "summary.json"
AREAS = "areas.csv"
TRANSITIONS = "transitions.csv"
EMISSIONS = "emissions.csv"
LASTING = "lasting.csv"
HISTORY = "history.csv"
ASSESSMENT = "assessment.json"
ASSESSED_POINTS = "assessed_points.csv"
SITES = "sites.gpkg"
REPORT = "report.html"
WORKBOOK = "results.xlsx"
REPORTS = (REPORT, WORKBOOK, SITES)
EDITIONS = "editions"
PRIVATE = ".peatwatch"
STAGING = f"{PRIVATE}/staging"
_REMEDY = "Restore it, or run `peatwatch monitor` again."


@dataclass(frozen=True)
class CheckedRun:
    """A run whose hectares are as Peatwatch wrote them. Reach its other files through ``path``."""

    folder: Path
    manifest: Listing
    summary: StatedSummary
    assessments: list[StatedAssessment]

    def path(self, name: str) -> Path:
        return checked_path(self.folder, name, self.manifest["outputs"].get(name))

    def read(self, name: str, schema: type[Record]) -> Record:
        """One of its JSON files, under a schema that names what the caller needs."""
        self.path(name)
        return read_record(self.folder, name, schema)


def read_run(folder: Path) -> CheckedRun:
    """Refuse a run whose figures were edited, even if their checksums were changed with them."""
    manifest = read_record(folder, MANIFEST, Listing)
    summary = read_record(folder, SUMMARY, StatedSummary)
    assessments = []
    if ASSESSMENT in manifest["outputs"] or (folder / ASSESSMENT).exists():
        assessments = read_record(folder, ASSESSMENT, StatedAssessments)["assessments"]
    run = CheckedRun(folder, manifest, summary, assessments)
    factors = manifest["settings"]["factors"]
    for name in filter(None, (SUMMARY, ASSESSMENT if assessments else None, factors)):
        run.path(name)
    for disagreement in _disagreements(run):
        raise InputError(
            f"{folder} has been edited, and is no evidence: {disagreement}. Restore it, or run "
            "`peatwatch monitor` again."
        )
    return run


def _disagreements(run: CheckedRun) -> Iterator[str]:
    baseline_year = run.manifest["settings"]["baseline_year"]
    areas = consistency.read_hectares(run.path(AREAS), "class")
    moves: consistency.Hectares = {}
    yield from consistency.summary_repeats_manifest(run.summary, run.manifest)
    yield from consistency.areas_fill_sites(areas, run.manifest)
    if baseline_year:
        moves = consistency.read_hectares(run.path(TRANSITIONS), "from_class", "to_class")
        yield from consistency.transitions_join_areas(moves, areas, baseline_year)
    yield from consistency.summary_repeats_tables(run.summary, areas, moves)
    yield from consistency.totals_add_up(run.summary)
    if lasting := run.summary.get("lasting"):
        yield from consistency.summary_repeats_lasting(lasting, run.path(LASTING))
    yield from consistency.assessments_hold(run.assessments, run.summary)


def checked_path(folder: Path, name: str, checksum: str | None) -> Path:
    """The path of a run's file, if the file is there and has its recorded checksum."""
    path = folder / name
    if checksum is None:
        raise InputError(f"{path} is not listed in {MANIFEST}, so it is no evidence. {_REMEDY}")
    if not path.is_file():
        raise InputError(f"{path} is missing or damaged. {_REMEDY}")
    if not has_checksum(path, checksum):
        raise InputError(
            f"{path} has been edited or damaged since Peatwatch wrote it, so it is no evidence. "
            f"{_REMEDY}"
        )
    return path


def read_record(run: Path, name: str, schema: type[Record]) -> Record:
    """One of a run's JSON files, after a check against its schema but not of its checksum."""
    return validated(schema, read_run_json(run, name), run / name, _REMEDY)


def is_half_published(run: Path) -> bool:
    return not (run / MANIFEST).is_file() and (run / STAGING / MANIFEST).is_file()


def read_run_json(run: Path, name: str) -> dict[str, Any]:
    """One of a finished run's JSON files, after a check of its format version alone."""
    if is_half_published(run):
        raise InputError(
            f"A command is putting a new result into {run}, or was stopped while it did. Nothing "
            "is lost: wait for it, or let `peatwatch editions` on that folder finish it."
        )
    if not (run / MANIFEST).is_file():
        raise InputError(
            f"{run} is not a finished run: it has no {MANIFEST}. Give the --out folder of "
            "`peatwatch monitor`, or run that command again if it was stopped."
        )
    path = run / name
    try:
        content = load_json(path.read_text("utf-8-sig"), path)
        is_newer = content["format_version"] > FORMAT_VERSION
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is missing or damaged ({error}). {_REMEDY}") from error
    if is_newer:
        raise InputError(
            f"{path} has format version {content['format_version']}, and this Peatwatch reads "
            f"up to {FORMAT_VERSION}. Install a newer Peatwatch."
        )
    return content
