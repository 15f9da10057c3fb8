"""Turn the evidence about one map into its stored assessment."""

from collections import Counter
from collections.abc import Mapping, Sequence

from peatwatch.runs.records.assessment import AssessmentRecord, ReferenceFile, UsedPoint
from peatwatch.sampling.accuracy import figures, further_figures
from peatwatch.sampling.checks import (
    check_support,
    leave_out_training_points,
    note_figures,
    note_missing_pattern,
)
from peatwatch.sampling.design import Design
from peatwatch.sampling.evidence import Evidence
from peatwatch.sampling.sampled_map import SampledMap

# For strata that are the map's classes, and for any others. Reports show these in every language.
OLOFSSON, STEHMAN = "Olofsson et al. 2014", "Stehman 2014"
IN_PLOTS = "Stehman 2014, by plot"
# One sample for many maps is the plan, so these say nothing of the further maps.
_AS_PLANNED = ("sampling.other_map", "sampling.own_strata", "sampling.widened")


def assessment_record(
    evidence: Evidence,
    design: Design | None,
    reference: ReferenceFile,
    skipped: Mapping[str, int] | None = None,
) -> AssessmentRecord:
    """Check the evidence, and return the figures with their points and warnings.

    ``skipped`` counts, by stratum, the points that an earlier assessment knew to have no label.
    """
    leave_out_training_points(evidence)
    check_support(evidence, design)
    note_missing_pattern(evidence)
    sampled = evidence.sampled
    unanswered = dict(Counter(unit.stratum for unit in evidence.passed_over) | Counter(skipped))
    found = figures(sampled, evidence.strata, evidence.points, unanswered)
    further = further_figures(sampled, evidence.strata, evidence.points, found["wet"], unanswered)
    note_figures(evidence, found["wet"], further)
    return {
        "year": sampled.year,
        "baseline_year": sampled.baseline_year,
        "maps_checksum": sampled.checksum,
        "reference": reference,
        "sample": {"name": design.name, "seed": design.seed, "points": len(design.points)}
        if design
        else None,
        "estimator": _estimator(evidence),
        **found,
        **further,
        "left_out": {reason: len(names) for reason, names in evidence.left_out.items()},
        "unanswered": unanswered,
        "notices": [notice.to_dict() for notice in evidence.notices],
        "answers": with_series(evidence.points, sampled),
    }


def with_series(points: Sequence[UsedPoint], sampled: SampledMap) -> list[UsedPoint]:
    """Return the points with their change in SWIR1 and their spectra, which `check` uses."""
    positions = [(point["longitude"], point["latitude"]) for point in points]
    changes, spectra = sampled.swir1_changes(positions), sampled.spectra(positions)
    copies = [point.copy() for point in points]
    for index, point in enumerate(copies):
        point.pop("swir1_change_percent", None)
        if index in changes:
            point["swir1_change_percent"] = changes[index]
            if index in spectra:
                point["reflectance"] = spectra[index]
        else:
            point.pop("reflectance", None)
    return copies


def say_once(records: Sequence[AssessmentRecord]) -> None:
    """Drop from each further map's record the warnings that another record already gives."""
    chief = (each for each in records if "assessed_with" not in each)
    said = {*_AS_PLANNED, *(notice["key"] for each in chief for notice in each["notices"])}
    for record in records:
        if "assessed_with" in record:
            record["notices"] = [each for each in record["notices"] if each["key"] not in said]
            said |= {notice["key"] for notice in record["notices"]}


def _estimator(evidence: Evidence) -> str:
    if any("plot" in point for point in evidence.points):
        return IN_PLOTS
    is_by_class = all(point["stratum"] == point["map_class"] for point in evidence.points)
    return OLOFSSON if is_by_class else STEHMAN
