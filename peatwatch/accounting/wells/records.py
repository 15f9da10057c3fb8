"""The key ``water_table`` of ``account --json``. Tonnes are a change since the baseline year."""

from typing import Literal

from typing_extensions import TypedDict

from peatwatch.runs.records.accounts import FileRecord

Unusable = Literal["part of the year", "flooded"]


class WellYearRecord(TypedDict):
    """One well in one year. A part of a year has no mean, and a flooded well no emissions."""

    site: str
    well: str
    year: int
    days_read: int | None
    longest_gap_days: int | None
    depth_cm: float | None
    co2_t_per_ha: float | None
    ch4_kg_per_ha: float | None
    left_out: Unusable | None


class WaterTableChange(TypedDict):
    """The change on some land. Tonnes of gas are by the curves; the total adds Tier 1's rest."""

    area_ha: float
    wells: int
    co2_t_per_yr: float
    ch4_t_per_yr: float
    added_from_tier_1_t_co2e_per_yr: dict[str, float]
    total_t_co2e_per_yr: float
    tier_1_t_co2e_per_yr: float


class SiteChange(WaterTableChange):
    """The change on one site."""

    site: str


class WaterTableYear(WaterTableChange):
    """One year. ``other_land_`` is Tier 1 on open water, and on land without a usable well."""

    year: int
    wells_interval_95: list[float] | None
    other_land_t_co2e_per_yr: float
    sites: list[SiteChange]


class WaterTableRecord(WaterTableYear):
    """The year that was asked for, or else the latest, with all that it rests on."""

    baseline_year: int
    curves: str
    caveat: str
    file: FileRecord
    years: list[WaterTableYear]
    well_years: list[WellYearRecord]
