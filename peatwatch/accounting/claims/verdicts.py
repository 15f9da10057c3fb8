"""The verdicts on a claim, and their JSON form."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from typing_extensions import TypedDict

from peatwatch.accounting.wells.whole_site import SiteByWells
from peatwatch.accounting.wording import say
from peatwatch.runs.records.accounts import Caveats, FileRecord, SiteAssumptionsRecord

Verdict = Literal["supported", "not supported", "cannot tell"]
SUPPORTED: Verdict = "supported"
NOT_SUPPORTED: Verdict = "not supported"
CANNOT_TELL: Verdict = "cannot tell"
WORST_FIRST = (NOT_SUPPORTED, CANNOT_TELL, SUPPORTED)

TONNES = "t_co2e_per_yr"
WET_BEFORE = "wet_before"
OWN_LABELS = "own_labels"


def words(name: str, /, **params: object) -> str:
    """Return one of the texts of ``check`` in the language in force."""
    return say(f"check.{name}", **params)


class Judgement(NamedTuple):
    """A verdict with its reason. ``cause`` is the code of a known error that explains it.

    ``deciding`` is the part of a joined reason that set the verdict.
    """

    verdict: Verdict
    reason: str
    found: float | None = None
    cause: str | None = None
    deciding: str = ""

    def also(self, other: "Judgement | None") -> "Judgement":
        """Return the worse verdict with its reason first. What was found stays this one's."""
        if other is None:
            return self
        first, second = sorted((self, other), key=lambda each: WORST_FIRST.index(each.verdict))
        reason = f"{first.reason} {second.reason}".strip()
        cause, deciding = first.cause or second.cause, first.deciding or first.reason
        return Judgement(first.verdict, reason, self.found, cause, deciding)


@dataclass(frozen=True)
class Finding:
    """The verdict on one claimed figure.

    Attributes:
        site: The site, or None for the whole project.
        year: The year claimed.
        item: The column that is judged, such as "water_ha".
        claimed: The claim's figure.
        found: The figure that the factors or the run give.
        verdict: "supported", "not supported" or "cannot tell".
        reason: The verdict's reason, in words.
        slip: The code of a known calculation error, or other cause, that explains the gap.
        gwp: The GWP set of the tonnes.
        interval_95: The 95% confidence interval of ``found``.
        found_without_own_choices: The tonnes without those of its own assumptions that raise them.
        deciding_reason: The part of the reason that set the verdict, where it has several.
    """

    site: str | None
    year: int | None
    item: str
    claimed: float | None
    found: float | None
    verdict: Verdict
    reason: str
    slip: str | None = None
    gwp: str | None = None
    interval_95: list[float] | None = None
    found_without_own_choices: float | None = None
    deciding_reason: str | None = None


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    """Return the worst of some verdicts; "supported" if there are none."""
    return min(verdicts, key=WORST_FIRST.index, default=SUPPORTED)


class LineRecord(TypedDict):
    """The fields of a ``Finding``."""

    site: str | None
    year: int | None
    item: str
    claimed: float | None
    found: float | None
    verdict: Verdict
    reason: str
    slip: str | None
    gwp: str | None
    interval_95: list[float] | None
    found_without_own_choices: float | None
    deciding_reason: str | None


class Deductions(TypedDict):
    """Amounts to take from a reduction. None means that the claim does not say enough."""

    reduction_t_co2e_per_yr: float
    methane_t_co2e_per_yr: float
    is_in_first_five_years: bool | None
    uncertainty_share: float
    uncertainty_t_co2e_per_yr: float
    longest_term_years: float | None


class YearOfClaim(TypedDict):
    """All lines of a year. The tonnes are of its hectares, without the claim's assumptions.

    Those hectares are the run's, unless ``is_claimed``.
    """

    year: int | None
    claimed_t_co2e_per_yr: float | None
    rewetted_ha: float
    is_claimed: bool
    t_co2e_per_yr: float
    interval_95: list[float]
    probability_of_reduction: float
    gwp: str
    provisional_ha: float | None
    reversed_ha: float | None
    deductions: Deductions | None


class SampleRecord(TypedDict):
    """A reference sample of the run, with the file of its labels and what they change.

    ``disputed_points`` are labelled as rewetted where neither the maps nor their series show it.
    """

    year: int
    baseline_year: int | None
    points: int
    name: str | None
    answers: str
    answers_sha256: str
    labelled_by: Literal["run_maker", "reviewer"]
    mapped_ha: float
    adjusted_ha: float
    overall_accuracy: float
    disputed_points: int


class BlindPoint(TypedDict):
    """A reference point for the reviewer to label, without the label that the run has."""

    point_id: str
    site: str
    longitude: float
    latitude: float
    baseline_year: int | None
    year: int


class PeriodRecord(TypedDict):
    """The years of a crediting period. Those ``seen`` have a figure in the run."""

    site: str | None
    start_year: int
    end_year: int
    before_works: list[int]
    seen: list[int]
    not_seen: list[int]
    to_come: list[int]


class LandRecord(TypedDict):
    """The mapped hectares of one class on the claimed sites, at the baseline and in a year."""

    year: int | None
    cover: str
    before_ha: float | None
    after_ha: float


class WetterRecord(TypedDict):
    """How much of a site got wetter since the baseline, or None if none of it could be judged."""

    site: str
    year: int
    observed_ha: float
    wetter_ha: float | None


class CheckAssumptions(SiteAssumptionsRecord):
    """The assumptions that the reviewer accepts."""

    gwp: str
    horizon: int
    factors: str | None


class ClaimCheckRecord(Caveats):
    """The JSON of ``check --json``."""

    verdict: Verdict
    lines: list[LineRecord]
    years: list[YearOfClaim]
    periods: list[PeriodRecord]
    choices: CheckAssumptions
    assumed: dict[str, list[str | float]]
    land: list[LandRecord]
    wetter: list[WetterRecord]
    wells: list[SiteByWells]
    points_to_label: list[BlindPoint]
    project: str | None
    inputs: list[FileRecord]
    samples: list[SampleRecord]
    version: str
    date: str
