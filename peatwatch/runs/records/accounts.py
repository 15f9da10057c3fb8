"""The accounts as they are stored: the keys of ``account --json`` and of a run's summary.

Tonnes are a change, so negative is a reduction. An interval is ``[low, high]``.
"""

from typing import Literal, NotRequired

from typing_extensions import TypedDict

from peatwatch.messages import StoredNotice

Kind = Literal["gross", "net"]
Basis = Literal["mapped", "adjusted"]
YearStatus = Literal["observed", "missing"]


class Amounts(TypedDict):
    """Hectares, and the tonnes that follow from them.

    Each wet class of the legend has a key ``NAME_ha``, which `Legend.wet_hectares` reads. Those of
    the six classes are declared.
    """

    hydrophilic_ha: NotRequired[float]
    water_ha: NotRequired[float]
    rewetted_ha: float
    t_co2e_per_yr: float
    before_t_co2e_per_yr: float
    after_t_co2e_per_yr: float
    by_gas: dict[str, float]


class Figure(Amounts):
    """Amounts with their 95% confidence interval, from Monte Carlo draws."""

    interval_95: list[float]
    probability_of_reduction: float
    interval_covers: list[str]


class Headline(Figure):
    """The figure that is reported, and what it counts.

    ``not_comparable_ha`` is a run's land that earns nothing, for want of a baseline like it.
    ``baseline_year`` is the earliest of any site.
    """

    not_comparable_ha: NotRequired[float]
    kind: Kind
    basis: Basis
    year: int | None
    baseline_year: int | None


class YearRecord(TypedDict):
    """The totals of one year. The baseline year, and any before it, has no net figure."""

    year: int | None
    status: YearStatus
    area_ha: float | None
    not_observed_ha: float
    gross: Figure | None
    net: Figure | None
    adjusted_gross: Figure | None
    adjusted_net: Figure | None


class SiteAssumptionsRecord(TypedDict):
    """The assumptions that may differ by site."""

    prior_use: str
    climate: str
    nutrient: str
    drainage: str
    water_as: str
    ditch_fraction: float | None
    rewetting_year: int | None


class AssumptionsRecord(SiteAssumptionsRecord):
    """The general assumptions; ``by_site`` names those that some site overrides."""

    gwp: str
    horizon: int
    factors: str | None
    area_uncertainty: float
    avoided_fire_ha: float | None
    by_site: list[str]


class SiteYearRecord(TypedDict):
    """The mapped amounts of one site in one year."""

    year: int | None
    status: YearStatus
    not_observed_ha: float
    gross: Amounts | None
    net: Amounts | None


class SiteAccounts(TypedDict):
    """One site, with its assumptions and its years."""

    site: str
    area_ha: float | None
    baseline_year: int | None
    choices: SiteAssumptionsRecord
    years: list[SiteYearRecord]


PathwayRecord = TypedDict(
    "PathwayRecord",
    {
        "class": str,
        "pathway": str,
        "gas": str,
        "area_ha": float,
        "factor_before": float | None,
        "factor_after": float | None,
        "factor_change": float | None,
        "factor_unit": str,
        "t_gas_per_yr": float,
        "t_co2e_per_yr": float,
    },
)


class SensitivityRecord(TypedDict):
    """The total with one assumption set to one value."""

    choice: str
    value: str
    t_co2e_per_yr: float
    is_current: bool
    sign_flips: bool


class DriverRecord(TypedDict):
    """One uncertain input, and its part in the variance of the total."""

    input: str
    share_of_variance: float
    total_at_low: float
    total_at_high: float


class CumulativeYear(TypedDict):
    """One calendar year of the cumulative total."""

    year: int
    status: Literal["observed", "interpolated", "held"]
    t_co2e_per_yr: float
    cumulative_t_co2e: float


class CumulativeRecord(TypedDict):
    """The change summed over calendar years."""

    kind: Kind
    basis: Basis
    first_year: int
    last_year: int
    t_co2e: float
    interval_95: list[float]
    probability_of_reduction: float
    covers_all_sites: bool
    years: list[CumulativeYear]


class FireRecord(TypedDict):
    """The emissions of avoided peat fires, which are not in the total."""

    burnt_ha_per_yr: float
    zone: str
    t_co2e_per_yr: float
    interval_95: list[float] | None
    by_gas: dict[str, float]


class FactorRecord(TypedDict):
    """An emission factor or a GWP, with its source and how it was checked."""

    quantity: str
    case: str
    value: float
    low: float | None
    high: float | None
    unit: str
    source: str
    check: str
    interval_check: str
    interval_kind: str | None
    read_in_original: bool
    note: str


class WarmingEffect(TypedDict):
    """A forcing or a temperature. ``change`` is rewetted less drained, and has the interval."""

    drained: float
    rewetted: float
    change: float
    interval_95: list[float]


class WarmingYear(TypedDict):
    """One point of the curves, in years since rewetting."""

    year: int
    forcing_w_per_m2: WarmingEffect
    temperature_k: WarmingEffect


class WarmingRecord(TypedDict):
    """Warming over the years since rewetting. None is never, which means not by ``last_year``."""

    cooling_after_years: float | None
    interval_95: list[float | None]
    probability_never: float
    forcing_negative_after_years: float | None
    last_year: int
    model: str
    t_gas_per_yr: dict[str, float]
    curve: list[WarmingYear]


class FileRecord(TypedDict):
    """A file that a result rests on. ``date`` is when it was last changed, or the run was made."""

    role: str
    name: str
    sha256: str
    date: str


class Provenance(TypedDict, total=False):
    """The run that the hectares came from, and what kind of scenes and model it had."""

    run: str
    simulated: bool
    model: str


class Caveats(Provenance):
    """The keys that end the JSON of every accounting command."""

    format_version: int
    warnings: list[str]
    notices: list[StoredNotice]


class AccountSummary(TypedDict):
    """All figures of an account."""

    total_t_co2e_per_yr: float | None
    interval_95: list[float] | None
    gwp: str
    horizon: int
    gwp_values: dict[str, float]
    headline: Headline | None
    choices: AssumptionsRecord
    baseline_year: int | None
    missing_years: list[int | None]
    years: list[YearRecord]
    pathways: list[PathwayRecord]
    sensitivity: list[SensitivityRecord]
    drivers: list[DriverRecord]
    cumulative: CumulativeRecord | None
    avoided_fire: FireRecord | None
    factors: list[FactorRecord]
    sites: list[SiteAccounts]
    warming: WarmingRecord | None
