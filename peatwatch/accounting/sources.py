"""Read activity data from whatever the user names: a finished run or a table."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated, NotRequired

from pydantic import Field
from typing_extensions import TypedDict

from peatwatch.accounting.activity import Activity, AdjustedAreas, from_classes
from peatwatch.accounting.area_tables import CLASSES, class_rows, read_area_table
from peatwatch.accounting.factors import USER_SUPPLIED
from peatwatch.accounting.table_columns import area, year_of
from peatwatch.accounting.tier2 import assumptions_by_site, read_own_factors
from peatwatch.domain.assumptions import Assumptions, recorded_assumptions
from peatwatch.errors import InputError
from peatwatch.files.tables.reader import read_table
from peatwatch.messages import Notice
from peatwatch.runs import layout
from peatwatch.runs.layout import CheckedRun
from peatwatch.runs.records.accounts import FactorRecord, Provenance, SiteAccounts

_Pair = Annotated[list[float], Field(min_length=2, max_length=2)]

# A run's own words for these are replaced by ours, which are there whatever it stored.
_RESTATED = (
    "accounting.",
    "tables.",
    "monitor.simulated",
    "monitor.starter_adjusted",
    "classify.first_look",
)


class _Wet(TypedDict):
    covariance_ha2: Annotated[list[_Pair], Field(min_length=2, max_length=2)]


class _Site(TypedDict):
    site: str
    adjusted_ha: float | None
    interval_95: _Pair | None
    points: int


class _Named(TypedDict):
    name: str


class _Answers(_Named):
    sha256: str


class StoredSample(TypedDict):
    year: int
    baseline_year: int | None
    wet: _Wet
    points: NotRequired[int]
    sample: NotRequired[_Named | None]
    reference: NotRequired[_Answers]
    sites: NotRequired[list[_Site]]


class _Samples(TypedDict):
    assessments: list[StoredSample]


class _Accounted(TypedDict):
    sites: list[SiteAccounts]
    factors: list[FactorRecord]


def stored_samples(run: CheckedRun) -> list[StoredSample]:
    return run.read(layout.ASSESSMENT, _Samples)["assessments"] if run.assessments else []


def checked_assumptions(run: CheckedRun) -> Assumptions:
    """The run's recorded choices, if its summary was made with just these."""
    choices = recorded_assumptions(run.manifest["settings"], run.folder)
    for disagreement in _disagreements(run, choices):
        raise InputError(
            f"{run.folder} has been edited, and is no evidence: {disagreement} is not what "
            f"{layout.SUMMARY} was made with. Restore it, or run `peatwatch monitor` again."
        )
    return choices


def _disagreements(run: CheckedRun, choices: Assumptions) -> Iterator[str]:
    summary = run.read(layout.SUMMARY, _Accounted)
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
        activity = activity_of(layout.read_run(source), stated)
        if baseline_year not in (None, activity.baseline_year):
            raise InputError(
                f"{source} was not run with the baseline year {baseline_year}. Leave out "
                "--baseline-year, or run `peatwatch monitor` again with it."
            )
    else:
        activity = read_area_table(source, stated, year=year, baseline_year=baseline_year)
        if source.name == layout.AREAS and (source.parent / layout.MANIFEST).is_file():
            activity = _as_part_of_run(activity, layout.read_run(source.parent))
    if year is not None and year not in activity.by_year:
        years = ", ".join(map(str, activity.by_year))
        raise InputError(f"{source} has no year {year}. Choose one of: {years}.")
    return activity


def activity_of(run: CheckedRun, stated: Assumptions) -> Activity:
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
    adjusted = [AdjustedAreas.from_assessment(stored) for stored in stored_samples(run)]
    return Activity(choices, sites, records, baseline_year, adjusted, notices, _origin(run))


def _transitions(run: CheckedRun) -> list[tuple[str, int, str, str, float]]:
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


def _origin(run: CheckedRun) -> Provenance:
    return {
        "run": run.folder.resolve().name,
        "simulated": run.summary["simulated"],
        "model": run.summary["model"]["kind"],
    }


def _notices(run: CheckedRun) -> list[Notice]:
    """How far the run can be trusted, and its warnings about the imagery and the maps."""
    notices = [Notice("accounting.run_simulated")] if run.summary["simulated"] else []
    if run.summary["model"]["kind"] == "starter":
        notices.append(Notice("accounting.run_starter"))
    stored = [Notice(**notice) for notice in run.summary["notices"]]
    return notices + [notice for notice in stored if not notice.key.startswith(_RESTATED)]


def _as_part_of_run(activity: Activity, run: CheckedRun) -> Activity:
    notices = [*_notices(run), Notice("accounting.table_of_run"), *activity.notices]
    return replace(activity, notices=notices, provenance=_origin(run))
