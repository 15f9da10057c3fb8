"""The parts of a run's records that say what its tables hold, readable with no raster library.

The schemas under ``runs.records`` add the rest.
"""

from typing import Annotated, Literal, NotRequired

from pydantic import AfterValidator
from typing_extensions import TypedDict

from peatwatch.messages import Notice, StoredNotice


def _wordable(stored: StoredNotice) -> StoredNotice:
    try:
        Notice(**stored).text()
    except (OSError, LookupError, ValueError, TypeError):
        raise ValueError("this Peatwatch has no such message") from None
    return stored


KnownNotice = Annotated[StoredNotice, AfterValidator(_wordable)]


class Versioned(TypedDict):
    format_version: int


class RecordedSettings(TypedDict):
    """Every setting and choice is stored; those not named here are checked when they are parsed."""

    baseline_year: int | None
    resolution: float
    language: Literal["en", "ru"]
    factors: str | None


class SiteRecord(TypedDict):
    name: str
    folder: str
    area_ha: float
    latitude: float
    attributes: dict[str, object]


class ModelRecord(TypedDict):
    kind: Literal["starter", "local"]
    checksum: str


class Listing(Versioned):
    """``outputs`` has the SHA-256 of each file of the result, by its path in the run."""

    settings: RecordedSettings
    years: list[int]
    sites: list[SiteRecord]
    model: ModelRecord
    simulated: bool
    outputs: dict[str, str]


class WetHectares(TypedDict):
    hydrophilic_ha: float
    water_ha: float


class StatedFigure(WetHectares):
    rewetted_ha: float
    t_co2e_per_yr: float


class StatedYear(TypedDict):
    year: int
    gross: StatedFigure | None
    net: StatedFigure | None


class StatedTotals(StatedYear):
    adjusted_gross: StatedFigure | None
    adjusted_net: StatedFigure | None


class StatedSite(TypedDict):
    site: str
    years: list[StatedYear]


class StatedLastingSite(TypedDict):
    site: str
    rewetted_ha: float | None
    provisional_ha: float | None
    reversed_ha: float | None


class StatedLasting(TypedDict):
    sites: list[StatedLastingSite]


class StatedStratum(TypedDict):
    stratum: str
    area_ha: float


StatedAnswer = TypedDict(
    "StatedAnswer", {"stratum": str, "class": str, "baseline_class": str | None}
)


class StatedAssessment(TypedDict):
    """The summary's copy has no ``answers``."""

    year: int
    baseline_year: int | None
    estimator: str
    wet: WetHectares
    strata: list[StatedStratum]
    answers: NotRequired[list[StatedAnswer]]


class StatedAssessments(Versioned):
    assessments: list[StatedAssessment]


class StatedSummary(StatedAssessments):
    baseline_year: int | None
    simulated: bool
    trust: Literal["starter", "local", "adjusted"]
    model: ModelRecord
    choices: dict[str, object]
    total_t_co2e_per_yr: float | None
    headline: StatedFigure | None
    years: list[StatedTotals]
    sites: list[StatedSite]
    lasting: NotRequired[StatedLasting | None]
    notices: list[KnownNotice]
