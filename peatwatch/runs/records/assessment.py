"""The schema of ``assessment.json``."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, NotRequired, cast

from pydantic import Field, FiniteFloat, TypeAdapter, WrapValidator
from typing_extensions import TypedDict

from peatwatch.messages import StoredNotice
from peatwatch.runs.records.manifest import YearFigure

Interval = Annotated[list[FiniteFloat], Field(min_length=2, max_length=2)]


class Accuracy(TypedDict):
    """An overall, user's or producer's accuracy, from 0 to 1."""

    value: FiniteFloat
    standard_error: FiniteFloat
    interval_95: Interval


class AreaUncertainty(TypedDict):
    """The standard error and the 95% confidence interval of an error-adjusted area."""

    standard_error_ha: FiniteFloat
    interval_95: Interval
    interval_widened: bool


# "class" is a keyword, so it can only be declared like this.
_OfClass = TypedDict("_OfClass", {"class": str})


class ClassFigures(_OfClass, AreaUncertainty):
    """One class's mapped and error-adjusted area, and its user's and producer's accuracy."""

    points: int
    mapped_ha: FiniteFloat
    adjusted_ha: FiniteFloat
    users_accuracy: Accuracy | None
    producers_accuracy: Accuracy | None


class ErrorMatrix(TypedDict):
    """The error matrix, in points and in shares of the area. Its rows are the map's classes."""

    classes: list[str]
    counts: list[list[int]]
    area_shares: list[list[FiniteFloat]]


class WetAreas(TypedDict):
    """The error-adjusted areas of the wet classes, and of their sum as ``rewetted``.

    Each wet class adds two keys: ``NAME_ha``, which `Legend.wet_hectares` reads, and ``NAME``,
    which `wet_uncertainty` reads. ``covariance_ha2`` is n x n, in the order of `Legend.wet`.
    """

    covariance_ha2: list[list[FiniteFloat]]
    rewetted_ha: FiniteFloat
    rewetted: AreaUncertainty


class WetFigures(WetAreas):
    """The wet areas of a map, or their net change. Each class has ``mapped_NAME_ha`` too."""

    mapped_rewetted_ha: FiniteFloat


class LastingFigures(WetAreas):
    """The land that is labelled dry in the baseline year, and wet in the latest two."""

    provisional_ha: FiniteFloat
    provisional: AreaUncertainty


def wet_uncertainty(record: WetAreas, name: str) -> AreaUncertainty:
    """Return the standard error and the confidence interval of one wet class's area."""
    return cast(Mapping[str, AreaUncertainty], record)[name]


_HECTARES, _UNCERTAINTIES = (
    TypeAdapter(dict[str, FiniteFloat]),
    TypeAdapter(dict[str, AreaUncertainty]),
)


def _check_wet_classes(record: Any, check_fixed_keys: Callable[[Any], Any]) -> Any:
    """Validate the keys that are named after the wet classes, which a TypedDict cannot list."""
    fixed = check_fixed_keys(record)
    keys = (key for key in record if key not in fixed and key.endswith("_ha"))
    names = dict.fromkeys(key.removeprefix("mapped_").removesuffix("_ha") for key in keys)
    prefixes = [key.removesuffix("rewetted_ha") for key in fixed if key.endswith("rewetted_ha")]
    area_keys = (f"{prefix}{name}_ha" for prefix in prefixes for name in names)
    _HECTARES.validate_python({key: record.get(key) for key in area_keys}, strict=True)
    _UNCERTAINTIES.validate_python({name: record.get(name) for name in names}, strict=True)
    if [len(row) for row in fixed["covariance_ha2"]] != [len(names)] * len(names):
        raise ValueError("covariance_ha2 needs a row and a column for each wet class")
    return record


class SiteFigures(TypedDict):
    """One site's rewetted land. The hectares are None where nothing of it was observed.

    ``wet_ha`` divides ``adjusted_ha`` among the wet classes, in the order of `Legend.wet`, and
    ``variance_shares`` is the site's part in the variance of each class's total. A site is
    ``unsampled`` if its land came after the sample: it then counts as mapped, with no interval.
    """

    site: str
    mapped_ha: FiniteFloat | None
    adjusted_ha: FiniteFloat | None
    interval_95: Interval | None
    points: int
    wet_ha: NotRequired[list[FiniteFloat]]
    variance_shares: NotRequired[list[FiniteFloat]]
    unsampled: NotRequired[bool]


class AdjustedSite(TypedDict):
    """A row of ``adjusted_sites.csv``. Unseen sites have no amounts, and older runs no tonnes."""

    site: str
    year: int
    baseline_year: int | None
    mapped_ha: float | None
    adjusted_ha: float | None
    low_95_ha: float | None
    high_95_ha: float | None
    points: int
    t_co2e_per_yr: float | None
    t_co2e_low_95: float | None
    t_co2e_high_95: float | None


ADJUSTED_COLUMNS = tuple(AdjustedSite.__annotations__)


class LabelQuality(TypedDict):
    """The unsure and the repeated labels.

    ``doubted`` counts the unsure ones, and ``doubt_range_ha`` is the total if they are reversed.
    ``pairs`` counts those given twice, and ``disagreements`` the pairs that differ on wet or dry.
    """

    doubted: int
    doubt_range_ha: Interval
    pairs: int
    disagreements: int
    bias_ha: FiniteFloat


class StratumFigures(TypedDict):
    """A stratum's hectares, and the number of its points that were used."""

    stratum: str
    area_ha: Annotated[FiniteFloat, Field(gt=0)]
    points: int


class AccuracyTable(TypedDict):
    """The overall accuracy, the figures of each class, and the error matrix."""

    overall_accuracy: Accuracy
    classes: list[ClassFigures]
    matrix: ErrorMatrix


class Figures(AccuracyTable):
    """The figures of all sites together, from the mapped hectares, the strata and the labels."""

    points: int
    assessed_area_ha: FiniteFloat
    not_observed_ha: FiniteFloat
    wet: Annotated[WetFigures, WrapValidator(_check_wet_classes)]
    strata: list[StratumFigures]


class FurtherFigures(TypedDict):
    """The figures beyond the totals. ``answer_quality`` is None where none of them was computed."""

    sites: list[SiteFigures]
    lasting: Annotated[LastingFigures, WrapValidator(_check_wet_classes)] | None
    answer_quality: LabelQuality | None


_Spectrum = Annotated[list[float], Field(min_length=6, max_length=6)]


class UsedPoint(_OfClass):
    """A reference point with its labels, ``class`` and ``baseline_class``.

    A key with ``repeat_`` is a second label, and one with ``doubt`` marks an unsure label.
    ``earlier_class`` is the label for the last monitoring year before, or ``not_observed`` if no
    such year observed the point. ``swir1_change_percent`` is its pixel's change since the baseline,
    where the run has one and the pixel did not burn; ``reflectance`` then has its summer bands in
    both years. ``baseline_year`` is that of its site, where it is not the assessment's.
    """

    point_id: str
    site: str
    longitude: Annotated[float, Field(ge=-180, le=180)]
    latitude: Annotated[float, Field(ge=-90, le=90)]
    stratum: str
    map_class: str
    baseline_class: str | None
    baseline_year: NotRequired[int]
    plot: NotRequired[str]
    doubt: NotRequired[bool]
    baseline_doubt: NotRequired[bool]
    repeat_class: NotRequired[str]
    repeat_baseline_class: NotRequired[str]
    earlier_class: NotRequired[str]
    swir1_change_percent: NotRequired[int]
    reflectance: NotRequired[Annotated[list[_Spectrum], Field(min_length=2, max_length=2)]]


class MappedArea(_OfClass):
    """A site's mapped hectares of one class, or of one pair of classes."""

    site: str
    baseline_class: str | None
    area_ha: FiniteFloat


class NamedFile(TypedDict):
    """A file's name and checksum."""

    name: str
    sha256: str


class ReferenceFile(NamedFile):
    """The file of reference labels. Of one that held more, the run keeps only an ``extract``."""

    extract: NotRequired[NamedFile]


class SampleUsed(TypedDict):
    """The drawn sample that an assessment rests on."""

    name: str
    seed: int
    points: int


class AssessmentSummary(Figures, FurtherFigures):
    """An entry under ``assessments`` in ``summary.json``.

    ``carried_areas`` are the mapped hectares that the figures were computed with, where the
    outlines have since moved by a hair. ``assessed_with`` names the map that the same labels were
    chiefly for, whose assessment holds the warnings that the two share. ``unanswered`` counts
    the skipped points of each stratum; without it, no interval allows for skips or unsure labels.
    It is ``reassessed`` if it was made from stored labels, after its map had changed. The
    ``baseline_year`` of a change is the earliest of the run's sites.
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
    unanswered: NotRequired[dict[str, Annotated[int, Field(ge=0)]]]
    reassessed: NotRequired[bool]
    assessed_with: NotRequired[str]


class AssessmentRecord(AssessmentSummary):
    """An assessment with its reference points, which are stored under ``answers``."""

    answers: list[UsedPoint]


class AssessmentFile(TypedDict):
    """The content of ``assessment.json``."""

    format_version: int
    assessments: list[AssessmentRecord]


def without_points(assessment: AssessmentRecord) -> AssessmentSummary:
    """Return an assessment as ``summary.json`` holds it."""
    summary: AssessmentSummary = assessment.copy()
    del summary["answers"]  # type: ignore[typeddict-item]
    return summary


def baseline_of(point: UsedPoint, assessment: AssessmentSummary) -> int | None:
    """Return the year of a point's ``baseline_class``."""
    return point.get("baseline_year", assessment["baseline_year"])


def is_by_site(assessment: AssessmentSummary) -> bool:
    """Return whether an assessment gives each site's wet classes, as no older release's does."""
    return any("wet_ha" in site for site in assessment["sites"])


def unsampled_sites(assessment: AssessmentSummary) -> dict[str, list[float]]:
    """Return the sites that an assessment counts as mapped, with their hectares by wet class."""
    return {
        each["site"]: each.get("wet_ha", [])
        for each in assessment["sites"]
        if each.get("unsampled")
    }


def map_of(assessment: AssessmentSummary) -> tuple[int, bool]:
    """Return its year, and whether it is of a change. The earliest baseline goes with the sites."""
    return assessment["year"], assessment["baseline_year"] is not None


def period_of(of: AssessmentSummary | YearFigure) -> str:
    """Return the year of a figure, after its baseline year if it has one."""
    return "–".join(str(year) for year in (of["baseline_year"], of["year"]) if year)
