"""Assess maps that have changed again, from the labels that their assessments stored."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from peatwatch.domain.class_names import ClassNames
from peatwatch.errors import InputError
from peatwatch.imagery.run import Run
from peatwatch.runs.assessments import copies_folder
from peatwatch.runs.records.assessment import (
    AssessmentRecord,
    UsedPoint,
    baseline_of,
    unsampled_sites,
)
from peatwatch.sampling.accuracy import further_figures
from peatwatch.sampling.design import FOLDER, Design, designs_in
from peatwatch.sampling.evidence import Evidence
from peatwatch.sampling.permanent import History, add_rows, stored_history
from peatwatch.sampling.points import use_drawn_points, use_own_points
from peatwatch.sampling.record import assessment_record, say_once, with_series
from peatwatch.sampling.reference import ReferenceLabel, read_reference
from peatwatch.sampling.sampled_map import OFF_SITE, SampledMap, choose_map
from peatwatch.sampling.series import strata_of
from peatwatch.sampling.strata import MAX_UNSAMPLED_SHARE, coverage_of

# A new map changes neither how the points were chosen nor what their labels lack.
_OWN = ("sampling.own_points", "sampling.own_random", "sampling.own_strata")
_OF_THE_LABELS = (*_OWN, "sampling.year_assumed", "reference.years_lacking")
_OF_THE_DESIGN = (*_OWN, "sampling.other_map")


def assessed_again(
    kept: Sequence[AssessmentRecord | None], earlier: Run, run: Run
) -> list[AssessmentRecord]:
    """Return the assessments of ``earlier`` as those of ``run``.

    ``kept`` has, for each, its record if the map is the same, and otherwise None. One is left out
    where its labels cannot carry the new map, as when every site has grown.
    """
    records = []
    for record, old in zip(kept, earlier.assessments, strict=True):
        with suppress(InputError):
            records.append(on_same_map(record, run) if record else _on_new_map(old, earlier, run))
    say_once(records)
    return records


def on_same_map(kept: AssessmentRecord, run: Run) -> AssessmentRecord:
    """Bring an assessment of an unchanged map up to date.

    More scenes can change a point's series, and other assumptions the sites' shares of the total.
    """
    sampled = SampledMap.of(run, kept)
    record: AssessmentRecord = {**kept, "answers": with_series(kept["answers"], sampled)}
    if kept["sites"]:
        strata = {each["stratum"]: each["area_ha"] for each in kept["strata"]}
        found = further_figures(
            sampled, strata, kept["answers"], kept["wet"], kept.get("unanswered")
        )
        record["sites"], record["lasting"] = found["sites"], found["lasting"]
    return record


def _on_new_map(old: AssessmentRecord, earlier: Run, run: Run) -> AssessmentRecord:
    sampled = choose_map(run, old["year"], old["baseline_year"] is not None)
    _check_labels(old, sampled)
    path, labels = Path(old["reference"]["name"]), [_label(p, old["year"]) for p in old["answers"]]
    design = None
    if old["sample"]:
        design, place, history = _sample_of(old, earlier.folder, run)
        new_ha = coverage_of(design, sampled, place).unsampled
        evidence = Evidence(_without_new_land(sampled, new_ha), path)
        use_drawn_points(evidence, labels, design, place, history)
    else:
        evidence = Evidence(_without_new_land(sampled, _new_sites_ha(old, earlier, sampled)), path)
        use_own_points(evidence, labels, strata_of(old, path), False)
    record = assessment_record(evidence, design, old["reference"], old.get("unanswered"))
    record["reassessed"] = True
    record["notices"] = [
        *(notice for notice in old["notices"] if notice["key"] in _OF_THE_LABELS),
        *(notice for notice in record["notices"] if notice["key"] not in _OF_THE_DESIGN),
    ]
    if chief := old.get("assessed_with"):
        record["assessed_with"] = chief.replace(
            f"{earlier.baseline_year}-", f"{run.baseline_year}-"
        )
    return record


def _check_labels(old: AssessmentRecord, sampled: SampledMap) -> None:
    """Refuse labels of another legend, or of another year than their site's baseline."""
    for point, (site, cover) in zip(old["answers"], sampled.look_up(_places(old)), strict=True):
        if cover != OFF_SITE and sampled.baseline_of(site) != baseline_of(point, old):
            raise InputError("The labels are of another baseline year.")
    columns = "class", "baseline_class", "repeat_class", "repeat_baseline_class"
    if not {p.get(c) for p in old["answers"] for c in columns} <= {None, *sampled.legend.names}:
        raise InputError("The labels are of another legend.")


def _sample_of(old: AssessmentRecord, folder: Path, run: Run) -> tuple[Design, Path, History]:
    """Return an assessment's design, the folder that holds it, and its labels of all years."""
    copies, used = folder / copies_folder(old), old["sample"]
    found = (
        (each, place)
        for place in (copies / FOLDER, copies, folder / FOLDER)
        for each in designs_in(place)
        if used and (each.name, each.seed) == (used["name"], used["seed"])
    )
    design, place = next(found, (None, folder))
    if design is None:
        raise InputError("The sample's design is lost.")
    history = stored_history(design, folder)
    name = old["reference"].get("extract", old["reference"])["name"]
    for copy in sorted(each for each in copies.rglob("*") if each.name == name):
        with suppress(InputError):  # its rows of other years, which no assessment may hold
            add_rows(history, read_reference(copy, ClassNames(run.legend))[0], design)
    for point_id, years in stored_history(design, folder).items():
        history[point_id] |= years
    return design, place, history


def _new_sites_ha(old: AssessmentRecord, earlier: Run, sampled: SampledMap) -> dict[str, float]:
    """Return the hectares of the sites that came after a user's own points, and hold none."""
    known = earlier.listed_sites.keys() - unsampled_sites(old).keys()
    known |= {site for site, _ in sampled.look_up(_places(old))}
    return {site: ha for site, ha in sampled.observed_by_site.items() if site not in known}


def _without_new_land(sampled: SampledMap, new_ha: Mapping[str, float]) -> SampledMap:
    """Leave out the sites with land that had no chance of a point, unless there is little of it."""
    if sum(new_ha.values()) <= MAX_UNSAMPLED_SHARE * sampled.observed_ha:
        return sampled
    site_ha = sampled.observed_by_site
    names = {site for site, ha in new_ha.items() if ha > MAX_UNSAMPLED_SHARE * site_ha[site]}
    if not (rest := replace(sampled, unsampled_sites=names)).observed_ha:
        raise InputError("Every site has new land.")
    return rest


def _places(record: AssessmentRecord) -> list[tuple[float, float]]:
    return [(point["longitude"], point["latitude"]) for point in record["answers"]]


def _label(point: UsedPoint, year: int) -> ReferenceLabel:
    return ReferenceLabel(
        where=point["point_id"],
        point_id=point["point_id"],
        position=(point["longitude"], point["latitude"]),
        year=year,
        cover=point["class"],
        baseline_cover=point["baseline_class"],
        stratum=point["stratum"],
        plot=point.get("plot", ""),
        is_unsure=point.get("doubt", False),
        is_baseline_unsure=point.get("baseline_doubt", False),
        repeat_cover=point.get("repeat_class"),
        repeat_baseline_cover=point.get("repeat_baseline_class"),
    )
