"""Read activity data from whatever the user names: a finished run or a table."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from peatwatch.accounting.activity import Activity, AdjustedAreas, from_classes
from peatwatch.accounting.area_tables import CLASSES, class_rows, read_area_table
from peatwatch.accounting.factors import USER_SUPPLIED
from peatwatch.accounting.table_columns import area, year_of
from peatwatch.accounting.tier2 import assumptions_by_site, read_own_factors
from peatwatch.domain.assumptions import Assumptions
from peatwatch.errors import InputError
from peatwatch.files.tables.reader import read_table
from peatwatch.messages import Notice
from peatwatch.runs import layout
from peatwatch.runs.reader import StoredRun
from peatwatch.runs.records.accounts import Provenance

# A run's own words for these are replaced by ours, which are there whatever it stored.
_RESTATED = (
    "accounting.",
    "tables.",
    "monitor.simulated",
    "monitor.starter_adjusted",
    "classify.first_look",
)


def checked_assumptions(run: StoredRun) -> Assumptions:
    """The run's recorded choices, if its summary was made with just these."""
    choices = run.assumptions
    for disagreement in _disagreements(run, choices):
        raise InputError(
            f"{run.folder} has been edited, and is no evidence: {disagreement} is not what "
            f"{layout.SUMMARY} was made with. Restore it, or run `peatwatch monitor` again."
        )
    return choices


def _disagreements(run: StoredRun, choices: Assumptions) -> Iterator[str]:
    summary = run.summary
    sites = assumptions_by_site(
        choices, {s["name"]: s["attributes"] for s in run.manifest["sites"]}
    )
    for site in (site for site in summary["sites"] if site["site"] in sites):
        recorded = sites[site["site"]].to_dict()
        for name, value in site["choices"].items():
            if recorded.get(name, value) != value:
                yield f"the {name} of {site['site']!r} in {layout.MANIFEST}"
    own = {(f.quantity, f.case): f.value for f in read_own_factors(choices.factors).factors}
    for used in summary["factors"]:
        value = own.get((used["quantity"], used["case"]), math.nan)
        if used["check"] == USER_SUPPLIED and not math.isclose(value, used["value"], rel_tol=1e-6):
            yield f"the factor {used['quantity']} in its own table"


def read_activity(
    source: Path, stated: Assumptions, *, year: int | None = None, baseline_year: int | None = None
) -> Activity:
    """Read a run folder or a table, under the choices that the user stated."""
    if source.is_dir():
        activity = activity_of(StoredRun.open(source), stated)
        if baseline_year not in (None, activity.baseline_year):
            raise InputError(
                f"{source} was not run with the baseline year {baseline_year}. Leave out "
                "--baseline-year, or run `peatwatch monitor` again with it."
            )
    else:
        activity = read_area_table(source, stated, year=year, baseline_year=baseline_year)
        if source.name == layout.AREAS and (source.parent / layout.MANIFEST).is_file():
            activity = _as_part_of_run(activity, StoredRun.open(source.parent))
    if year is not None and year not in activity.by_year:
        years = ", ".join(map(str, activity.by_year))
        raise InputError(f"{source} has no year {year}. Choose one of: {years}.")
    return activity


def activity_of(run: StoredRun, stated: Assumptions) -> Activity:
    """A run's hectares under its recorded choices, except those that the user stated."""
    changes = stated.model_dump(exclude_unset=True)
    choices = checked_assumptions(run).replace(**changes)
    attributes = {site["name"]: site["attributes"] for site in run.manifest["sites"]}
    baseline_year = run.summary["baseline_year"]
    columns = ["site", "year", "class", "area_ha"]
    areas = read_table(run.path(layout.AREAS), columns, keep_totals=True)
    moves = _transitions(run) if baseline_year is not None else []
    records = from_classes(class_rows(areas, {}, None), moves)
    if strangers := {record.site for record in records} ^ set(attributes):
        raise InputError(
            f"{areas.where} and {layout.MANIFEST} disagree about the site {min(strangers)!r}. "
            "Restore them, or run `peatwatch monitor` again."
        )
    notices = [
        notice
        for notice in _notices(run) + areas.notices
        if not (notice.key == "monitor.climate_default" and "climate" in changes)
    ]
    sites = assumptions_by_site(choices, attributes)
    adjusted = [AdjustedAreas.from_assessment(stored) for stored in run.assessments]
    return Activity(choices, sites, records, baseline_year, adjusted, notices, _origin(run))


def _transitions(run: StoredRun) -> list[tuple[str, int, str, str, float]]:
    columns = ["site", "year", "from_class", "to_class", "area_ha"]
    path = run.path(layout.TRANSITIONS)
    return [
        (
            row.text("site"),
            year_of(row),
            row.choice("from_class", CLASSES),
            row.choice("to_class", CLASSES),
            area(row, "area_ha"),
        )
        for row in read_table(path, columns, keep_totals=True, allow_empty=True)
    ]


def _origin(run: StoredRun) -> Provenance:
    return {
        "run": run.folder.resolve().name,
        "simulated": run.summary["simulated"],
        "model": run.summary["model"]["kind"],
    }


def _notices(run: StoredRun) -> list[Notice]:
    """How far the run can be trusted, and its warnings about the imagery and the maps."""
    notices = [Notice("accounting.run_simulated")] if run.summary["simulated"] else []
    if run.summary["model"]["kind"] == "starter":
        notices.append(Notice("accounting.run_starter"))
    stored = [Notice.from_dict(notice) for notice in run.summary["notices"]]
    return notices + [notice for notice in stored if not notice.key.startswith(_RESTATED)]


def _as_part_of_run(activity: Activity, run: StoredRun) -> Activity:
    notices = [*_notices(run), Notice("accounting.table_of_run"), *activity.notices]
    return replace(activity, notices=notices, provenance=_origin(run))
