"""Recompute each assessment from its stored reference points, and check their strata."""

import hashlib
from collections.abc import Iterator

from peatwatch.files.storing import has_checksum
from peatwatch.imagery.run import Run
from peatwatch.messages import Notice
from peatwatch.runs.assessments import copies_folder, mapped_areas, points_csv
from peatwatch.runs.layout import ASSESSED_POINTS, ASSESSMENT
from peatwatch.runs.records.assessment import AssessmentRecord, baseline_of, is_by_site
from peatwatch.sampling.accuracy import figures, further_figures
from peatwatch.sampling.carry_over import differ_by_slivers, sliver_ha
from peatwatch.sampling.design import FOLDER, designs_in
from peatwatch.sampling.sampled_map import OFF_SITE, SampledMap
from peatwatch.sampling.strata import coverage_of, fitted, hosts_of, joined
from peatwatch.verify.compare import Comparison, difference

# With one of these warnings, strata that bear the classes' names need not have their hectares.
_OTHER_STRATA = {f"sampling.{name}" for name in ("other_map", "joined", "own_strata")}
_HECTARES = Comparison(ASSESSMENT, "hectares", tolerance=1e-3)


def check_assessments(run: Run) -> Iterator[Notice]:
    """Compare each assessment's figures, strata and tables with its points and the maps."""
    for stated in run.assessments:
        carried, sampled = stated.get("carried_areas"), SampledMap.of(run, stated)
        if carried and not differ_by_slivers(carried, mapped_areas(run, *_years(stated)), run):
            yield Notice("sampling.carried_too_far", {"map": sampled.title})
            continue
        yield from _check_figures(sampled, stated)
        yield from _check_strata(sampled, stated)
        yield from _check_map_classes(sampled, stated)
        yield from _check_series(sampled, stated)
    if run.assessments:
        checksum = hashlib.sha256(points_csv(run.assessments)).hexdigest()
        if not (run.folder / ASSESSED_POINTS).is_file():
            yield difference("missing", file=ASSESSED_POINTS)
        elif not has_checksum(run.folder / ASSESSED_POINTS, checksum):
            yield difference("other_points", file=ASSESSED_POINTS)


def _years(stated: AssessmentRecord) -> tuple[int, int | None]:
    return stated["year"], stated["baseline_year"]


def _strata(stated: AssessmentRecord) -> dict[str, float]:
    return {each["stratum"]: each["area_ha"] for each in stated["strata"]}


def _check_figures(sampled: SampledMap, stated: AssessmentRecord) -> Iterator[Notice]:
    strata, points = _strata(stated), stated["answers"]
    main = figures(sampled, strata, points, stated.get("unanswered"))
    further = further_figures(
        sampled, strata, points, main["wet"], stated.get("unanswered"), is_by_site(stated)
    )
    is_further = stated["answer_quality"] is not None
    found = {**main, **(further if is_further else {}), "maps_checksum": sampled.checksum}
    yield from Comparison(ASSESSMENT).values(
        {key: stated.get(key) for key in found}, found, sampled.title
    )


def _check_strata(sampled: SampledMap, stated: AssessmentRecord) -> Iterator[Notice]:
    """Compare the strata with the run's copy of the sample design, or else with the map."""
    strata, where = _strata(stated), f"{sampled.title}.strata"
    yield from _HECTARES.values(sum(strata.values()), sampled.observed_ha, where)
    copies = sampled.run.folder / copies_folder(stated)
    designs = [
        (each, folder) for folder in (copies / FOLDER, copies) for each in designs_in(folder)
    ]
    if designs:
        design, folder = designs[0]
        drawn = {point.point_id: point.stratum for point in design.points}
        for point in stated["answers"]:
            at = f"{sampled.title}.answers[{point['point_id']}].stratum"
            yield from _HECTARES.values(point["stratum"], drawn.get(point["point_id"]), at)
        if design.layers or design.maps_checksum == sampled.checksum:
            found = fitted(coverage_of(design, sampled, folder).strata, sampled)
            yield from _compare_strata(sampled, stated, found)
    elif strata.keys() <= set(sampled.names) and not _has_other_strata(stated):
        found = {name: sampled.mapped_ha[name] for name in strata}
        yield from _HECTARES.values(strata, found, where)


def _compare_strata(
    sampled: SampledMap, stated: AssessmentRecord, found: dict[str, float]
) -> Iterator[Notice]:
    """An assessment that was carried over may be off by the slivers that the outlines moved."""
    strata = _strata(stated)
    thin = [name for name in found if name not in strata]
    if len(thin) < len(found):
        found = joined(found, hosts_of(found, thin, sampled.legend))
    slack_ha = sum(map(sliver_ha, sampled.run.site_list)) if sampled.carried_areas else 0
    compare = Comparison(ASSESSMENT, "hectares", tolerance=_HECTARES.tolerance + slack_ha)
    yield from compare.values(strata, found, f"{sampled.title}.strata")


def _has_other_strata(stated: AssessmentRecord) -> bool:
    is_borrowed = "assessed_with" in stated or stated.get("reassessed", False)
    return is_borrowed or any(notice["key"] in _OTHER_STRATA for notice in stated["notices"])


def _check_series(sampled: SampledMap, stated: AssessmentRecord) -> Iterator[Notice]:
    points = [point for point in stated["answers"] if "swir1_change_percent" in point]
    positions = [(point["longitude"], point["latitude"]) for point in points]
    found, spectra = sampled.swir1_changes(positions), sampled.spectra(positions)
    for index, point in enumerate(points):
        where = f"{sampled.title}.answers[{point['point_id']}].swir1_change_percent"
        yield from Comparison(ASSESSMENT).values(
            point["swir1_change_percent"], found.get(index), where
        )
        if "reflectance" in point and index in spectra:
            where = f"{sampled.title}.answers[{point['point_id']}].reflectance"
            yield from Comparison(ASSESSMENT).values(point["reflectance"], spectra[index], where)


def _check_map_classes(sampled: SampledMap, stated: AssessmentRecord) -> Iterator[Notice]:
    points = stated["answers"]
    in_map = sampled.look_up([(point["longitude"], point["latitude"]) for point in points])
    for point, (site, name) in zip(points, in_map, strict=True):
        where = f"{sampled.title}.answers[{point['point_id']}]"
        if not (sampled.carried_areas and name == OFF_SITE):
            yield from _HECTARES.values(point["map_class"], name, f"{where}.map_class")
        if stated["sites"] and not sampled.carried_areas:
            yield from _HECTARES.values(point["site"], site, f"{where}.site")
        if site:
            years = baseline_of(point, stated), sampled.baseline_of(site)
            yield from _HECTARES.values(*years, f"{where}.baseline_year")
