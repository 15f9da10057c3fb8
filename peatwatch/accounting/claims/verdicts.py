"""The verdicts on a claim, and their JSON form."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from typing_extensions import TypedDict

from peatwatch.runs.records.accounts import Caveats, FileRecord, SiteAssumptionsRecord

Verdict = Literal["supported", "not supported", "cannot tell"]
SUPPORTED: Verdict = "supported"
NOT_SUPPORTED: Verdict = "not supported"
CANNOT_TELL: Verdict = "cannot tell"
_WORST_FIRST = (NOT_SUPPORTED, CANNOT_TELL, SUPPORTED)

TONNES = "t_co2e_per_yr"
WET_BEFORE = "wet_before"


class Judgement(NamedTuple):
    verdict: Verdict
    reason: str
    found: float | None = None
    slip: str | None = None

    def also(self, other: "Judgement | None") -> "Judgement":
        """Both reasons and the worse verdict. What was found stays this one's."""
        if other is None:
            return self
        verdict = worst([self.verdict, other.verdict])
        slips = (self.slip, other.slip) if verdict == self.verdict else (other.slip, self.slip)
        reason = f"{self.reason} {other.reason}"
        return Judgement(verdict, reason, self.found, slips[0] or slips[1])


@dataclass(frozen=True)
class Finding:
    """The verdict on one claimed figure. ``slip`` names a known mistake that explains the gap.

    ``interval_95`` is that of ``found``. ``found_without_own_choices`` is given where the claim's
    choices raise its tonnes.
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


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    return min(verdicts, key=_WORST_FIRST.index, default=SUPPORTED)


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


class Deductions(TypedDict):
    """Amounts to take from a reduction. None is what the claim does not say enough to tell."""

    reduction_t_co2e_per_yr: float
    methane_t_co2e_per_yr: float
    is_in_first_five_years: bool | None
    uncertainty_share: float
    uncertainty_t_co2e_per_yr: float
    longest_term_years: float | None


class YearOfClaim(TypedDict):
    """All lines of a year. The tonnes are of the claimed hectares, without the claim's choices."""

    year: int | None
    claimed_t_co2e_per_yr: float | None
    rewetted_ha: float
    t_co2e_per_yr: float
    interval_95: list[float]
    probability_of_reduction: float
    gwp: str
    provisional_ha: float | None
    reversed_ha: float | None
    deductions: Deductions | None


class SampleRecord(TypedDict):
    year: int
    baseline_year: int | None
    points: int
    name: str | None
    answers: str | None
    answers_sha256: str | None


class CheckAssumptions(SiteAssumptionsRecord):
    gwp: str
    horizon: int
    factors: str | None


class ClaimCheckRecord(Caveats):
    verdict: Verdict
    lines: list[LineRecord]
    years: list[YearOfClaim]
    choices: CheckAssumptions
    project: str | None
    inputs: list[FileRecord]
    samples: list[SampleRecord]
    version: str
    date: str
