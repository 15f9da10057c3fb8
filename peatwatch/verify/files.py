"""Check a run's files, composites, labels and editions against their checksums."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import rasterio
from rasterio.errors import RasterioError

from peatwatch.errors import InputError
from peatwatch.files.storing import content_key, file_checksum, has_checksum
from peatwatch.messages import Notice, some_of
from peatwatch.pipeline.request import recorded_settings
from peatwatch.runs import editions, layout
from peatwatch.runs.assessments import ADJUSTED_SITES, copies_folder
from peatwatch.runs.changes import changed_figures, period_of, year_figures
from peatwatch.runs.editions import is_inside
from peatwatch.runs.folder import USERS_FOLDERS
from peatwatch.runs.map_kinds import map_kinds, map_name
from peatwatch.runs.reader import BOUNDARIES, MODEL, Run, open_run, read_manifest
from peatwatch.runs.records.assessment import AssessmentSummary
from peatwatch.runs.records.manifest import CompositeRecord
from peatwatch.sampling.design import read_design
from peatwatch.verify.compare import Comparison, Gap, Remark, difference


def check_composites(run: Run) -> Iterator[Notice]:
    """They may be deleted. An edition's may have been made again for a later result."""
    latest = editions.manifest_if_whole(run.home) if run.home != run.folder else None
    remade = {(each["file"], each.get("sha256")) for each in latest["composites"]} if latest else ()
    gone = unproven = 0
    for kept in run.manifest["composites"]:
        path = run.home / kept["file"]
        if not path.is_file():
            gone += 1
        elif "sha256" not in kept:
            unproven += 1
            if not _fits_its_record(path, kept, run):
                yield difference("changed", file=kept["file"])
        elif (checksum := file_checksum(path)) != kept["sha256"]:
            if (kept["file"], checksum) in remade:
                gone += 1
            else:
                yield difference("changed", file=kept["file"])
    for name, count in (("gone", gone), ("without_checksum", unproven)):
        if count:
            total = len(run.manifest["composites"])
            yield Gap(f"verify.composites_{name}", {"count": count, "total": total})


def _fits_its_record(path: Path, kept: CompositeRecord, run: Run) -> bool:
    """Without a checksum: it can be read, has its size, and names only scenes of its season."""
    try:
        with rasterio.open(path.absolute(), driver="GTiff") as dataset:
            dataset.checksum(1)
            shape, named = dataset.shape, json.loads(dataset.tags()["tally"])["clear_pixels"]
    except (RasterioError, KeyError, ValueError):
        return False
    season = kept["year"], kept["season"]
    scenes = {s["id"] for s in run.manifest["scenes"] if (s["year"], s["season"]) == season}
    return shape == (kept["grid"]["height"], kept["grid"]["width"]) and scenes.issuperset(named)


def check_labels(run: Run) -> Iterator[Notice]:
    """The kept copies are outputs. The user's own files may go on, but a design only grows."""
    for assessment in run.summary.get("assessments", ()):
        folder, reference = copies_folder(assessment), assessment["reference"]
        copies = {n: sha for n, sha in run.manifest["outputs"].items() if n.startswith(folder)}
        if reference["sha256"] not in copies.values():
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
    """The first release kept the checksum of the answers, but not their file."""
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
    """The replaced figures that the report quotes, against the editions that stated them."""
    number = run.manifest["edition"]["number"] if "edition" in run.manifest else 1
    quoted = {each["edition"]: each["figures"] for each in run.manifest.get("replaces", ())}
    summaries, compare = {number: run.summary}, Comparison(layout.MANIFEST).values
    for earlier in (n for n in editions.edition_numbers(run.home) if n < number):
        with suppress(InputError):
            summaries[earlier] = open_run(editions.edition_folder(run.home, earlier)).summary
    for earlier, summary in summaries.items():
        stated = quoted.get(earlier, [])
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
    """What the other checks rely on: its shape, and that no name leads out of the folder."""
    manifest = read_manifest(run.folder)
    names = [*manifest["outputs"].keys(), *(kept["file"] for kept in manifest["composites"])]
    names += [site["folder"] for site in manifest["sites"]] + [run.settings["factors"] or ""]
    for name in names:
        if not is_inside(name):
            yield difference("foreign_name", file=name)
    compare = Comparison(layout.MANIFEST).values
    yield from compare(run.years, recorded_settings(run).all_years, "years")


def check_files(run: Run) -> Iterator[Notice]:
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
        for year in run.years:
            for kind in map_kinds(year, run.baseline_year):
                yield map_name(site, year, kind, run.baseline_year)


def _other_checksums(run: Run, checksums: dict[str, str]) -> Iterator[Notice]:
    manifest, compare = run.manifest, Comparison(layout.MANIFEST).values
    for year in run.years:
        maps = [checksums.get(map_name(site, year)) for site in run.site_list]
        found = content_key(checksums.get(BOUNDARIES), maps)
        yield from compare(manifest["map_checksums"][str(year)], found, f"map_checksums.{year}")
    yield from compare(manifest["model"]["checksum"], checksums.get(MODEL), "model.checksum")
    copies = {"model": MODEL, "factors": run.settings["factors"] or ""}
    for given in manifest["inputs"]:
        if (role := given["role"]) in copies:
            yield from compare(given["sha256"], checksums.get(copies[role]), f"inputs[{role}]")
