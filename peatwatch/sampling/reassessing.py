"""Assess maps that have changed again, from the labels that their assessments stored."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from peatwatch.domain.class_names import ClassNames
from peatwatch.errors import InputError
from peatwatch.imagery.run import Run
from peatwatch.runs.assessments import copies_folder
from peatwatch.runs.records.assessment import AssessmentRecord, UsedPoint, baseline_of
from peatwatch.sampling.accuracy import further_figures
from peatwatch.sampling.design import FOLDER, designs_in
from peatwatch.sampling.evidence import Evidence
from peatwatch.sampling.permanent import add_rows, stored_history
from peatwatch.sampling.points import use_drawn_points, use_own_points
from peatwatch.sampling.record import assessment_record, say_once, with_series
from peatwatch.sampling.reference import ReferenceLabel, read_reference
from peatwatch.sampling.sampled_map import SampledMap, baselines_at, choose_map
from peatwatch.sampling.series import strata_of

# A new map changes neither how the points were chosen nor what their labels lack.
_OWN = ("sampling.own_points", "sampling.own_random", "sampling.own_strata")
_OF_THE_LABELS = (*_OWN, "sampling.year_assumed", "reference.years_lacking")
_OF_THE_DESIGN = (*_OWN, "sampling.other_map")


def assessed_again(
    kept: Sequence[AssessmentRecord | None], earlier: Run, run: Run
) -> list[AssessmentRecord]:
    """Return the assessments of ``earlier`` as those of ``run``.

    ``kept`` has, for each, its record if the map is the same, and otherwise None. One is left out
    where its labels cannot carry the new map, as when much land was added.
    """
    records = []
    for record, old in zip(kept, earlier.assessments, strict=True):
        with suppress(InputError):
            records.append(
                on_same_map(record, run) if record else _on_new_map(old, earlier.folder, run)
            )
    say_once(records)
    return records


def on_same_map(kept: AssessmentRecord, run: Run) -> AssessmentRecord:
    """Bring an assessment of an unchanged map up to date.

    More scenes can change a point's series, and other assumptions the sites' shares of the total.
    """
    sampled = SampledMap(run, kept["year"], kept["baseline_year"], kept.get("carried_areas"))
    record: AssessmentRecord = {**kept, "answers": with_series(kept["answers"], sampled)}
    if kept["sites"]:
        strata = {each["stratum"]: each["area_ha"] for each in kept["strata"]}
        found = further_figures(
            sampled, strata, kept["answers"], kept["wet"], kept.get("unanswered")
        )
        record["sites"], record["lasting"] = found["sites"], found["lasting"]
    return record


def _on_new_map(old: AssessmentRecord, folder: Path, run: Run) -> AssessmentRecord:
    sampled = choose_map(run, old["year"], old["baseline_year"] is not None)
    places = [(point["longitude"], point["latitude"]) for point in old["answers"]]
    pairs = zip(old["answers"], baselines_at(run, places), strict=True)
    if old["baseline_year"] and (
        sampled.baseline_year != old["baseline_year"]
        or any(now not in (None, baseline_of(point, old)) for point, now in pairs)
    ):
        raise InputError("The labels are of another baseline year.")
    columns = "class", "baseline_class", "repeat_class", "repeat_baseline_class"
    if not {p.get(c) for p in old["answers"] for c in columns} <= {None, *run.legend.names}:
        raise InputError("The labels are of another legend.")
    evidence = Evidence(sampled, Path(old["reference"]["name"]))
    labels = [_label(point, old["year"]) for point in old["answers"]]
    design = None
    if old["sample"]:
        copies = folder / copies_folder(old)
        found = (
            (each, place)
            for place in (copies / FOLDER, copies, folder / FOLDER)
            for each in designs_in(place)
            if (each.name, each.seed) == (old["sample"]["name"], old["sample"]["seed"])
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
        use_drawn_points(evidence, labels, design, place, history)
    else:
        use_own_points(evidence, labels, strata_of(old, evidence.path), False)
    record = assessment_record(evidence, design, old["reference"], old.get("unanswered"))
    record["reassessed"] = True
    record["notices"] = [
        *(notice for notice in old["notices"] if notice["key"] in _OF_THE_LABELS),
        *(notice for notice in record["notices"] if notice["key"] not in _OF_THE_DESIGN),
    ]
    if "assessed_with" in old:
        record["assessed_with"] = old["assessed_with"]
    return record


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
