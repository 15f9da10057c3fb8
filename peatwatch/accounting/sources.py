"""The input files of a result: reading a run or a table, naming them, and never replacing them."""

import datetime as dt
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from peatwatch.accounting.activity import Activity
from peatwatch.accounting.area_tables import check_baseline, read_area_table
from peatwatch.accounting.factors import USER_SUPPLIED
from peatwatch.accounting.tier2 import read_own_factors, sites_under
from peatwatch.domain.areas import Areas, Floats
from peatwatch.domain.assumptions import Assumptions
from peatwatch.domain.site import Site, baseline_years
from peatwatch.errors import InputError
from peatwatch.files.storing import file_checksum
from peatwatch.messages import Notice
from peatwatch.runs import layout
from peatwatch.runs.reader import StoredRun, damaged, read_manifest
from peatwatch.runs.records.accounts import FileRecord, Provenance

# A run's own words for these are replaced by ours, which are there whatever it stored.
_RESTATED = (
    "accounting.",
    "figure.",
    "tables.",
    "monitor.simulated",
    "monitor.starter_adjusted",
    "classify.first_look",
)


def read_activity(
    source: Path, stated: Assumptions, *, year: int | None = None, baseline_year: int | None = None
) -> Activity:
    """Read a run folder or a table, under the assumptions that the user stated."""
    if source.is_dir():
        activity = activity_of(StoredRun.open(source), stated)
        if baseline_year not in (None, *baseline_years(activity.sites.values())):
            raise InputError(
                f"{source} was not run with the baseline year {baseline_year}. Leave out "
                "--baseline-year, or run `peatwatch monitor` again with it."
            )
    elif source.name == layout.AREAS and (source.parent / layout.MANIFEST).is_file():
        activity = _table_of_run(StoredRun.open(source.parent), stated, baseline_year)
    else:
        activity = read_area_table(source, stated, year=year, baseline_year=baseline_year)
    if year is not None and year not in activity.years:
        years = ", ".join(map(str, activity.years))
        raise InputError(f"{source} has no year {year}. Choose one of: {years}.")
    return activity


def activity_of(run: StoredRun, stated: Assumptions) -> Activity:
    """Return a run's activity data, under its assumptions except those that the user stated."""
    changes = stated.model_dump(exclude_unset=True)
    assumptions = _checked_assumptions(run).replace(**changes)
    notices = [
        notice
        for notice in _notices(run)
        if not (notice.key == "monitor.climate_default" and "climate" in changes)
    ]
    areas = run_areas(run, assumptions)
    return Activity(assumptions, areas, run.assessments, notices, _origin(run), read_passing(run))


def read_passing(run: StoredRun) -> dict[tuple[str, int], Floats] | None:
    """Return ``passing.csv`` as `Activity` holds it, or None if the run has no such table."""
    if not run.has(layout.PASSING):
        return None
    names = run.legend.wet_names
    found: dict[tuple[str, int], Floats] = {}
    try:
        for row in run.rows(layout.PASSING):
            own = found.setdefault((row["site"], int(row["year"])), np.zeros((2, len(names))))
            own[:, names.index(row["class"])] = row["dried_again_ha"], row["wet_again_ha"]
    except (KeyError, ValueError) as error:
        raise damaged(run.folder / layout.PASSING) from error
    return found


def run_areas(run: StoredRun, assumptions: Assumptions) -> Areas:
    """Return a run's hectares, with its sites under some general assumptions."""
    sites = sites_under(assumptions, run.listed_sites.values())
    return replace(run.hectares, sites=[sites[site.name] for site in run.hectares.sites])


def _checked_assumptions(run: StoredRun) -> Assumptions:
    """Return the run's recorded assumptions, if its summary was made with just these."""
    assumptions = run.assumptions
    for disagreement in _disagreements(run, assumptions):
        raise InputError(
            f"{run.folder} has been edited, and is no evidence: {disagreement} is not what "
            f"{layout.SUMMARY} was made with. Restore it, or run `peatwatch monitor` again."
        )
    return assumptions


def _disagreements(run: StoredRun, assumptions: Assumptions) -> Iterator[str]:
    summary = run.summary
    sites = run.listed_sites
    for site in (site for site in summary["sites"] if site["site"] in sites):
        recorded = sites[site["site"]].assumptions.to_dict()
        for name, value in site["choices"].items():
            if recorded.get(name, value) != value:
                yield f"the {name} of {site['site']!r} in {layout.MANIFEST}"
    own = {(f.quantity, f.case): f.value for f in read_own_factors(assumptions.factors).factors}
    for used in summary["factors"]:
        value = own.get((used["quantity"], used["case"]), math.nan)
        if used["check"] == USER_SUPPLIED and not math.isclose(value, used["value"], rel_tol=1e-6):
            yield f"the factor {used['quantity']} in its own table"


def _origin(run: StoredRun) -> Provenance:
    return {
        "run": run.folder.resolve().name,
        "simulated": run.summary["simulated"],
        "model": run.summary["model"]["kind"],
    }


def _notices(run: StoredRun) -> list[Notice]:
    """Return the run's validation level, and its warnings about the imagery and the maps."""
    notices = [Notice("accounting.run_simulated")] if run.summary["simulated"] else []
    if run.summary["model"]["kind"] == "starter":
        notices.append(Notice("accounting.run_starter"))
    stored = [Notice.from_dict(notice) for notice in run.summary["notices"]]
    return notices + [notice for notice in stored if not notice.key.startswith(_RESTATED)]


def _table_of_run(run: StoredRun, stated: Assumptions, baseline_year: int | None) -> Activity:
    """Read a run's ``areas.csv`` alone.

    Where its sites have different years, a net change is from each site's own baseline, and the
    gross figures are of the years that all sites have.
    """
    has_own = len(run.baseline_years) > 1
    named = (
        Site(name, baseline_year=site.baseline_year if has_own and baseline_year else baseline_year)
        for name, site in run.listed_sites.items()
    )
    sites = sites_under(stated, list(named))
    areas = replace(
        run.hectares, sites=[sites[s.name] for s in run.hectares.sites], transitions=None
    )
    if baseline_year:
        check_baseline(areas, str(run.folder / layout.AREAS))
    elif has_own:
        areas = areas.select([i for i, y in enumerate(areas.years) if y in run.settings["years"]])
    notices = [*_notices(run), Notice("accounting.table_of_run")]
    return Activity(stated, areas, notices=notices, provenance=_origin(run))


def describe(role: str, path: Path) -> FileRecord:
    """Return an input's name, date and checksum, so that a reader can tell that it is the same.

    A run is named by its manifest, which holds the checksums of all its other files.
    """
    if path.is_dir():
        created = read_manifest(path)["created"]
        name, checksum = f"{path.resolve().name}/{layout.MANIFEST}", path / layout.MANIFEST
        return {"role": role, "name": name, "sha256": file_checksum(checksum), "date": created[:10]}
    changed = dt.date.fromtimestamp(path.stat().st_mtime).isoformat()
    return {"role": role, "name": path.name, "sha256": file_checksum(path), "date": changed}


def check_target(target: Path, suffixes: Sequence[str], inputs: Iterable[Path | None]) -> None:
    """Refuse a name of the wrong kind, and one that would replace an input or a run's own file."""
    if target.suffix.lower() not in suffixes:
        raise InputError(f"--out {target} must end in {' or '.join(suffixes)}. Give such a name.")
    protect_inputs([target], filter(None, inputs))


def protect_inputs(targets: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Refuse to write over an input, or over a file that belongs to a run."""
    sources = [source for source in inputs if source.exists()]
    for target in (target for target in targets if target.exists()):
        for source in filter(target.samefile, sources):
            raise InputError(
                f"{target} is also an input, so --out would replace the input {source.name}. "
                "Give another name."
            )
        if _belongs_to_run(target.resolve()):
            raise InputError(
                f"--out {target} belongs to a run, and would be lost. Give another name."
            )


def _belongs_to_run(path: Path) -> bool:
    for folder in (folder for folder in path.parents if (folder / layout.MANIFEST).is_file()):
        try:
            outputs = read_manifest(folder)["outputs"]
        except InputError:  # Other programs write files of that name too.
            continue
        own = {name.casefold() for name in (*outputs, layout.MANIFEST)}
        if path.relative_to(folder).as_posix().casefold() in own:
            return True
    return False
