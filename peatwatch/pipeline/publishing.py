"""Account for a run's hectares, and publish them with its reports as one result."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from peatwatch.accounting.run_accounts import (
    RunAccounts,
    account_run,
)
from peatwatch.errors import InputError
from peatwatch.files.records import Record, validated
from peatwatch.files.storing import file_checksum, write_bytes, write_json
from peatwatch.files.tables.writer import write_csv, write_frame_csv
from peatwatch.imagery.run import Run, open_run
from peatwatch.messages import Notice, said_once, some_of
from peatwatch.pipeline.groups import group_records
from peatwatch.report.outputs import wording_checksum, write_reports
from peatwatch.runs import layout
from peatwatch.runs.assessments import carry_copies, copies_folder, keep_copies, points_csv
from peatwatch.runs.changes import with_edition
from peatwatch.runs.consistency import points_give_hectares
from peatwatch.runs.folder import LockedFolder, finish_publishing, lock_run
from peatwatch.runs.layout import ADJUSTED_SITES, ASSESSMENT
from peatwatch.runs.migrate import FORMAT_VERSION
from peatwatch.runs.privacy import without_private
from peatwatch.runs.publishable import publishable
from peatwatch.runs.reader import read_manifest
from peatwatch.runs.records.assessment import (
    ADJUSTED_COLUMNS,
    AssessmentRecord,
    map_of,
    without_points,
)
from peatwatch.runs.records.manifest import CompositeRecord, Manifest
from peatwatch.runs.records.summary import ACCOUNTING_RULES, Summary
from peatwatch.runs.site_status import status_tables
from peatwatch.sampling.carry_over import carried_over
from peatwatch.sampling.reassessing import assessed_again, on_same_map

_STARTER_ADJUSTED = Notice("monitor.starter_adjusted")
# The accounts give these, in the hectares of the summary. An older manifest holds its own.
_OF_THE_ACCOUNTS = ("series.provisional", "series.reversed")


def publish_run(run: Run, folder: LockedFolder) -> Run:
    """Account for a staged run and publish it. Maps that changed are assessed again."""
    valid, copies, notices = _assessments_that_stay(run, folder.path)
    manifest = run.manifest.copy()
    manifest["notices"] = [*manifest["notices"], *(notice.to_dict() for notice in notices)]
    manifest["composites"] = [_with_checksum(kept, run) for kept in manifest["composites"]]
    _publish(replace(run, manifest=manifest), valid, folder, copies)
    return open_run(folder.path)


def _assessments_that_stay(
    run: Run, folder: Path
) -> tuple[list[AssessmentRecord], dict[str, str], list[Notice]]:
    """Return those that still apply, their files' checksums, and warnings of the others."""
    if not (folder / ASSESSMENT).is_file():
        return [], {}, []
    if (earlier := _with_sound_assessments(folder)) is None:
        return [], {}, [Notice("editions.assessment_edited")]
    carried = (a if _is_of(a, run) else carried_over(a, earlier, run) for a in earlier.assessments)
    old, new = earlier.legend, run.legend
    is_alike = new.names == old.names and not new.differences(old)
    valid = assessed_again([each if is_alike else None for each in carried], earlier, run)
    if added := old.lacks(new):
        unasked = Notice("own_maps.labels_before_classes", {"classes": some_of(added)}).to_dict()
        valid = [{**each, "notices": [*each["notices"], unasked]} for each in valid]
    stay = set(map(map_of, valid))
    stay |= {(year, False) for year, _ in stay}  # a year's net figure is the one that is reported
    dropped = sorted({each["year"] for each in earlier.assessments if map_of(each) not in stay})
    copies = carry_copies(valid, earlier, run.folder)
    return valid, copies, [_why_dropped(year, earlier, run) for year in dropped]


def _why_dropped(year: int, earlier: Run, run: Run) -> Notice:
    if not {*earlier.legend.names} <= {*run.legend.names}:
        return Notice("own_maps.labels_unread", {"year": str(year)})
    then = {
        n: s.baseline_year for n, s in earlier.listed_sites.items() if s.is_after_baseline(year)
    }
    now = run.listed_sites
    if moved := [name for name in then if name in now and now[name].baseline_year != then[name]]:
        return Notice("baselines.labels_unread", {"year": str(year), "sites": some_of(moved)})
    return Notice("monitor.assessment_dropped", {"year": str(year)})


def _with_sound_assessments(folder: Path) -> Run | None:
    """Return a folder's result if its assessments are as written, whatever its tables are."""
    try:
        earlier = Run.open_without_summary(folder)
        is_sound = earlier.has(ASSESSMENT) and not any(
            points_give_hectares(earlier.assessments, earlier.legend)
        )
        return earlier if is_sound and earlier.assessments else None
    except InputError:
        return None


def _with_checksum(kept: CompositeRecord, run: Run) -> CompositeRecord:
    """Add a composite's checksum. A recorded one stays, so that a later edit is still found."""
    path = run.path(kept["file"])
    if kept["sha256"] or not path.is_file():
        return kept
    return {**kept, "sha256": file_checksum(path)}


def add_assessments(
    folder: Path,
    assessments: Sequence[AssessmentRecord],
    sources: Sequence[Path] = (),
    language: str | None = None,
) -> Run:
    """Store assessments in place of any for the same years, and account with them in one edition.

    ``sources`` are the files that they were made from, of which the run keeps copies. ``language``
    replaces that of the run's reports.
    """
    finish_publishing(folder)
    read_manifest(folder)  # so that no new folder is made
    with lock_run(folder) as locked:
        run = open_run(folder)
        if not all(_is_of(each, run) for each in assessments):
            raise InputError(
                f"The maps of {folder} changed meanwhile. Run `peatwatch assess` again."
            )
        for each in assessments:
            keep_copies(each, sources, folder, locked.staging)
        earlier = (on_same_map(each, run) for each in run.assessments)
        by_years = {map_of(each): each for each in (*earlier, *assessments)}
        replaced = *map(copies_folder, assessments), ADJUSTED_SITES
        kept = {n: sha for n, sha in run.manifest["outputs"].items() if not n.startswith(replaced)}
        if language:
            manifest = run.manifest.copy()
            manifest["settings"] = {**run.settings, "language": cast(Any, language)}
            run = replace(run, manifest=manifest)
        _publish(run, sorted(by_years.values(), key=map_of), locked, kept)
    return open_run(folder)


def _publish(
    run: Run, assessments: Sequence[AssessmentRecord], folder: LockedFolder, kept: Mapping[str, str]
) -> None:
    run = replace(run, manifest=without_private(run.manifest, folder.path))
    accounts = account_run(run, assessments)
    summary = summary_of(run, accounts, assessments)
    write_json(folder.staging / layout.SUMMARY, summary)
    write_frame_csv(folder.staging / layout.EMISSIONS, accounts.emissions)
    for name, frame in status_tables(summary, run.settings).items():
        write_frame_csv(folder.staging / name, frame)
    if assessments:
        content = {"format_version": FORMAT_VERSION, "assessments": list(assessments)}
        write_json(folder.staging / ASSESSMENT, content)
        write_bytes(folder.staging / layout.ASSESSED_POINTS, points_csv(assessments))
    if accounts.adjusted_sites:
        rows = [list(row.values()) for row in accounts.adjusted_sites]
        write_csv(folder.staging / ADJUSTED_SITES, ADJUSTED_COLUMNS, rows)
    listed = {**run.manifest, "wording": wording_checksum(), "outputs": folder.outputs(kept)}
    finished = replace(
        run,
        manifest=_as_read(Manifest, listed, layout.MANIFEST),
        summary=_as_read(Summary, summary, layout.SUMMARY),
    )
    finished = replace(finished, manifest=with_edition(finished, folder.path))
    # The run's own files may be the older ones.
    vars(finished).update(emissions=accounts.emissions, adjusted_sites=accounts.adjusted_sites)
    write_reports(finished, folder.staging)
    folder.publish(finished.manifest, kept)


def _as_read(schema: type[Record], content: object, name: str) -> Record:
    """Check a record as its reader will, so that a faulty one never replaces a result."""
    remedy = "This is a fault in Peatwatch; the folder's result was left as it is."
    return validated(schema, json.loads(json.dumps(content)), f"The new {name}", remedy)


def _is_of(assessment: AssessmentRecord, run: Run) -> bool:
    year, baseline = assessment["year"], assessment["baseline_year"]
    is_same = assessment["maps_checksum"] == run.maps_checksum(year, baseline)
    return is_same and baseline in (None, run.baseline_year)


def summary_of(run: Run, accounts: RunAccounts, assessments: Sequence[AssessmentRecord]) -> Summary:
    """Return the content of ``summary.json``. Reference points stay in ``assessment.json``."""
    headline = accounts.summary["headline"]
    is_adjusted = headline is not None and headline["basis"] == "adjusted"
    of_maps = (n for n in run.manifest["notices"] if n["key"] not in _OF_THE_ACCOUNTS)
    stored = [*of_maps, *(n for a in assessments for n in a["notices"])]
    notices = said_once([*(Notice.from_dict(notice) for notice in stored), *accounts.notices])
    kind, is_simulated = run.manifest["model"]["kind"], run.manifest["simulated"]
    if is_adjusted:
        notices = [_STARTER_ADJUSTED if n.key == "classify.first_look" else n for n in notices]
    return {
        "format_version": FORMAT_VERSION,
        "accounting_rules": ACCOUNTING_RULES,
        **accounts.summary,
        "lasting": accounts.lasting,
        "simulated": is_simulated,
        "trust": "adjusted" if is_adjusted else kind,
        "publishable": publishable(headline, kind, is_simulated, assessments, notices),
        "model": run.summary["model"],
        "quality": run.summary["quality"],
        "site_status": run.summary.get("site_status", []),
        "groups": group_records(run, assessments),
        "assessments": [without_points(each) for each in assessments],
        "warnings": [notice.text() for notice in notices],
        "notices": [notice.to_dict() for notice in notices],
    }
