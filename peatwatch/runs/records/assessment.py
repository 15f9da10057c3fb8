"""The schema of ``assessment.json``."""

from typing import Annotated, NotRequired

from pydantic import Field, FiniteFloat
from typing_extensions import TypedDict

from peatwatch.messages import StoredNotice
from peatwatch.runs.records.manifest import YearFigure

Interval = Annotated[list[FiniteFloat], Field(min_length=2, max_length=2)]
Covariance = Annotated[list[Interval], Field(min_length=2, max_length=2)]


class Accuracy(TypedDict):
    value: FiniteFloat
    standard_error: FiniteFloat
    interval_95: Interval


class AreaUncertainty(TypedDict):
    standard_error_ha: FiniteFloat
    interval_95: Interval
    interval_widened: bool


# "class" is a keyword, so it can only be declared like this.
_OfClass = TypedDict("_OfClass", {"class": str})


class ClassFigures(_OfClass, AreaUncertainty):
    points: int
    mapped_ha: FiniteFloat
    adjusted_ha: FiniteFloat
    users_accuracy: Accuracy | None
    producers_accuracy: Accuracy | None


class ErrorMatrix(TypedDict):
    """Rows are the map, and columns the reference."""

    classes: list[str]
    counts: list[list[int]]
    area_shares: list[list[FiniteFloat]]


class WetAreas(TypedDict):
    """``rewetted`` is the sum of the other two, and ``covariance_ha2`` is theirs."""

    covariance_ha2: Covariance
    hydrophilic_ha: FiniteFloat
    hydrophilic: AreaUncertainty
    water_ha: FiniteFloat
    water: AreaUncertainty
    rewetted_ha: FiniteFloat
    rewetted: AreaUncertainty


class WetFigures(WetAreas):
    mapped_hydrophilic_ha: FiniteFloat
    mapped_water_ha: FiniteFloat
    mapped_rewetted_ha: FiniteFloat


class LastingFigures(WetAreas):
    """Land that the answers show dry in the baseline year, and wet in the latest two."""

    provisional_ha: FiniteFloat
    provisional: AreaUncertainty


class SiteFigures(TypedDict):
    """Of rewetted land. The hectares are None where the map saw nothing of the site."""

    site: str
    mapped_ha: FiniteFloat | None
    adjusted_ha: FiniteFloat | None
    interval_95: Interval | None
    points: int


class LabelQuality(TypedDict):
    """``pairs`` counts the answers that were given twice; ``disagreements`` is on wet or dry."""

    doubted: int
    doubt_range_ha: Interval
    pairs: int
    disagreements: int
    bias_ha: FiniteFloat


class StratumFigures(TypedDict):
    stratum: str
    area_ha: Annotated[FiniteFloat, Field(gt=0)]
    points: int


class AccuracyTable(TypedDict):
    overall_accuracy: Accuracy
    classes: list[ClassFigures]
    matrix: ErrorMatrix


class Figures(AccuracyTable):
    """What follows from the mapped hectares, the strata and the answers."""

    points: int
    assessed_area_ha: FiniteFloat
    not_observed_ha: FiniteFloat
    wet: WetFigures
    strata: list[StratumFigures]


class FurtherFigures(TypedDict):
    """The figures beyond the totals. ``answer_quality`` is None where none of them was computed."""

    sites: list[SiteFigures]
    lasting: LastingFigures | None
    answer_quality: LabelQuality | None


class UsedPoint(_OfClass):
    """``class`` and ``baseline_class`` are the answers; ``repeat_`` marks their second asking.

    ``earlier_class`` is the answer for the last monitoring year before, or ``not_observed`` if no
    such year saw the point.
    """

    point_id: str
    site: str
    longitude: Annotated[float, Field(ge=-180, le=180)]
    latitude: Annotated[float, Field(ge=-90, le=90)]
    stratum: str
    map_class: str
    baseline_class: str | None
    plot: NotRequired[str]
    doubt: NotRequired[bool]
    baseline_doubt: NotRequired[bool]
    repeat_class: NotRequired[str]
    repeat_baseline_class: NotRequired[str]
    earlier_class: NotRequired[str]


class MappedArea(_OfClass):
    site: str
    baseline_class: str | None
    area_ha: FiniteFloat


class ReferenceFile(TypedDict):
    name: str
    sha256: str


class SampleUsed(TypedDict):
    name: str
    seed: int
    points: int


class AssessmentSummary(Figures, FurtherFigures):
    """An entry under ``assessments`` in ``summary.json``.

    ``carried_areas`` are the mapped hectares that the figures were computed with, where the
    outlines have since moved by a hair.
    """

    year: int
    baseline_year: int | None
    maps_checksum: str
    reference: ReferenceFile
    sample: SampleUsed | None
    estimator: str
    left_out: dict[str, int]
    notices: list[StoredNotice]
    carried_areas: NotRequired[list[MappedArea]]


class AssessmentRecord(AssessmentSummary):
    answers: list[UsedPoint]


class AssessmentFile(TypedDict):
    format_version: int
    assessments: list[AssessmentRecord]


def without_points(assessment: AssessmentRecord) -> AssessmentSummary:
    summary: AssessmentSummary = assessment.copy()
    del summary["answers"]  # type: ignore[typeddict-item]
    return summary


def period_of(of: AssessmentSummary | YearFigure) -> str:
    """Return the year of a figure, after its baseline year if it has one."""
    return "–".join(str(year) for year in (of["baseline_year"], of["year"]) if year)
