"""Check a run's files, composites, labels and editions against their checksums."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import rasterio
from rasterio.errors import RasterioError

from peatwatch.change.transitions import CHANGE
from peatwatch.domain.baselines import Asked, asked_baseline, years_of_run
from peatwatch.domain.map_layer import COUNTED_LAYERS
from peatwatch.domain.settings import Settings
from peatwatch.domain.site import Site
from peatwatch.errors import InputError
from peatwatch.files.storing import content_key, file_checksum, has_checksum
from peatwatch.imagery.run import Run, open_run
from peatwatch.messages import Notice, some_of
from peatwatch.pipeline.continuing import recorded_settings
from peatwatch.runs import layout
from peatwatch.runs.assessments import copies_folder
from peatwatch.runs.changes import changed_figures, without_first_looks, year_figures
from peatwatch.runs.layout import (
    ADJUSTED_SITES,
    BOUNDARIES,
    MODEL,
    USERS_FOLDERS,
    edition_folder,
    edition_numbers,
    is_inside,
    map_name,
)
from peatwatch.runs.reader import manifest_if_whole, read_manifest
from peatwatch.runs.records.assessment import AssessmentSummary, period_of
from peatwatch.runs.records.manifest import CompositeRecord
from peatwatch.sampling.design import read_design
from peatwatch.verify.compare import Comparison, Gap, Remark, difference


def check_composites(run: Run) -> Iterator[Notice]:
    """Test the composites, which may have been deleted or, for an edition, made again since."""
    latest = manifest_if_whole(run.home) if run.home != run.folder else None
    remade = {(each["file"], each["sha256"]) for each in latest["composites"]} if latest else ()
    gone = unproven = 0
    for record in run.manifest["composites"]:
        path = run.home / record["file"]
        if not path.is_file():
            gone += 1
        elif record["sha256"] is None:
            unproven += 1
            if not _fits_its_record(path, record, run):
                yield difference("changed", file=record["file"])
        elif (checksum := file_checksum(path)) != record["sha256"]:
            if (record["file"], checksum) in remade:
                gone += 1
            else:
                yield difference("changed", file=record["file"])
    for name, count in (("gone", gone), ("without_checksum", unproven)):
        if count:
            total = len(run.manifest["composites"])
            yield Gap(f"verify.composites_{name}", {"count": count, "total": total})


def _fits_its_record(path: Path, record: CompositeRecord, run: Run) -> bool:
    """Return whether a composite can be read, has its size, and names only its season's scenes."""
    try:
        with rasterio.open(path.absolute(), driver="GTiff") as dataset:
            dataset.checksum(1)
            shape, named = dataset.shape, json.loads(dataset.tags()["tally"])["clear_pixels"]
    except (RasterioError, KeyError, ValueError):
        return False
    season = record["year"], record["season"]
    scenes = {s["id"] for s in run.manifest["scenes"] if (s["year"], s["season"]) == season}
    return shape == (record["grid"]["height"], record["grid"]["width"]) and scenes.issuperset(named)


def check_labels(run: Run) -> Iterator[Notice]:
    """Test the copies of the reference labels. The user's own may change; a design only grows."""
    for assessment in run.summary.get("assessments", ()):
        folder, reference = copies_folder(assessment), assessment["reference"]
        copies = {n: sha for n, sha in run.manifest["outputs"].items() if n.startswith(folder)}
        if reference.get("extract", reference)["sha256"] not in copies.values():
            yield from _without_a_copy(run, assessment)
        for copy, checksum in copies.items() if run.home == run.folder else ():
            name = copy.removeprefix(folder)
            own = run.folder / name
            if not (name.startswith(USERS_FOLDERS) and own.is_file()):
                continue
            if has_checksum(own, checksum):
                continue
            if own.suffix == ".json" and not _has_grown(run.folder / copy, own):
                yield difference("design_changed", file=name, copy=copy)
            else:
                yield Remark("verify.changed_since", {"file": name, "copy": copy})


def _without_a_copy(run: Run, assessment: AssessmentSummary) -> Iterator[Notice]:
    """An assessment may record the checksum of its reference file, and hold no copy of it."""
    reference = assessment["reference"]
    own = (path for name in USERS_FOLDERS for path in (run.folder / name).glob("*"))
    namesakes = (path for path in own if path.name == reference["name"] and path.is_file())
    if not any(has_checksum(path, reference["sha256"]) for path in namesakes):
        yield Gap("verify.answers_gone", {"file": reference["name"], "map": period_of(assessment)})
    if sample := assessment["sample"]:
        yield Gap("verify.design_without_checksum", {"name": sample["name"]})


def _has_grown(copy: Path, design: Path) -> bool:
    try:
        before, after = (
            {
                (point.point_id, point.longitude, point.latitude)
                for point in read_design(path).points
            }
            for path in (copy, design)
        )
    except InputError:
        return False
    return before < after


def check_recalculations(run: Run) -> Iterator[Notice]:
    """Compare the replaced figures that the report quotes with the editions that stated them."""
    number = run.manifest["edition"]["number"]
    quoted = {each["edition"]: each["figures"] for each in run.manifest["replaces"]}
    summaries, compare = {number: run.summary}, Comparison(layout.MANIFEST).values
    for earlier in (n for n in edition_numbers(run.home) if n < number):
        with suppress(InputError):
            summaries[earlier] = open_run(edition_folder(run.home, earlier)).summary
    for earlier, summary in summaries.items():
        stated = without_first_looks(quoted.get(earlier, []), summary["model"]["kind"])
        if earlier + 1 in summaries:
            found = changed_figures(summary, summaries[earlier + 1])
        else:
            years = {figure["year"] for figure in stated}
            found = [figure for figure in year_figures(summary) if figure["year"] in years]
        yield from compare(stated, found, f"replaces[{earlier}].figures")
    if gone := sorted(quoted.keys() - summaries.keys()):
        yield Gap("verify.editions_gone", {"editions": some_of(gone)})


_ALWAYS = (layout.SUMMARY, layout.AREAS, layout.EMISSIONS, BOUNDARIES, MODEL)
_IF_THERE = (
    layout.TRANSITIONS, layout.ASSESSMENT, layout.ASSESSED_POINTS, *layout.REPORTS,
    ADJUSTED_SITES,
)  # fmt: skip


def check_manifest(run: Run) -> Iterator[Notice]:
    """Test what the other checks rely on: its schema, and that no name leads out of the folder."""
    manifest = read_manifest(run.folder)
    names = [*manifest["outputs"].keys(), *(record["file"] for record in manifest["composites"])]
    names += [site["folder"] for site in manifest["sites"]] + [run.settings["factors"] or ""]
    for name in names:
        if not is_inside(name):
            yield difference("foreign_name", file=name)
    compare = Comparison(layout.MANIFEST).values
    settings = recorded_settings(run)
    yield from compare(run.years, years_of_run(run.listed_sites.values(), settings.years), "years")
    for name, site in run.listed_sites.items():
        where = f"sites[{name}].baseline_year"
        yield from compare(site.baseline_year, _due_baseline(run, site, settings), where)


def _due_baseline(run: Run, site: Site, settings: Settings) -> Asked:
    """Return the baseline year that a site's record calls for. Older releases read no column."""
    if run.manifest["method"] != "time_series":
        return settings.baseline_year
    if (asked := asked_baseline(site, settings.baseline_year)) != "auto":
        return asked
    return (site.rewetting_year or 0) - 1 - len(run.passed_over.get(site.name, ()))


def check_files(run: Run) -> Iterator[Notice]:
    """Test each output against its checksum, and that the manifest lists all that it should."""
    outputs, checksums = run.manifest["outputs"], {}
    for name, recorded in outputs.items():
        if not (run.folder / name).is_file():
            yield difference("missing", file=name)
        elif has_checksum(run.folder / name, recorded):
            checksums[name] = recorded
        else:
            yield difference("changed", file=name)
    for name in _expected(run):
        if name not in outputs:
            yield difference("unlisted", file=name)
    if checksums == outputs:
        yield from _other_checksums(run, checksums)
    yield from check_composites(run)
    yield from check_labels(run)


def _expected(run: Run) -> Iterator[str]:
    yield from _ALWAYS
    yield from (name for name in _IF_THERE if (run.folder / name).exists())
    yield from filter(None, [run.settings["factors"]])
    for site in run.site_list:
        for year in run.years_of(site):
            for layer in (*COUNTED_LAYERS, *[CHANGE] * site.is_after_baseline(year)):
                yield map_name(site, year, layer)


def _other_checksums(run: Run, checksums: dict[str, str]) -> Iterator[Notice]:
    manifest, compare = run.manifest, Comparison(layout.MANIFEST).values
    for year in run.years:
        sites = (site for site in run.site_list if year in run.years_of(site))
        maps = [checksums.get(map_name(site, year)) for site in sites]
        found = content_key(checksums.get(BOUNDARIES), maps)
        yield from compare(manifest["map_checksums"][str(year)], found, f"map_checksums.{year}")
    yield from compare(manifest["model"]["checksum"], checksums.get(MODEL), "model.checksum")
    copies = {"model": MODEL, "factors": run.settings["factors"] or ""}
    for given in manifest["inputs"]:
        if (role := given["role"]) in copies:
            yield from compare(given["sha256"], checksums.get(copies[role]), f"inputs[{role}]")
