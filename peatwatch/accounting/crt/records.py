"""The reporting tables as ``crt --json`` gives them. Text in place of a number is notation keys."""

from typing import NotRequired

from typing_extensions import TypedDict

from peatwatch.runs.records.accounts import Caveats, FactorRecord, FileRecord, SiteAssumptionsRecord

TableRow = dict[str, float | str | None]
"""The cells of a row, under the keys of ``COLUMNS_4D`` or ``COLUMNS_4II``."""


class InventoryTotals(TypedDict):
    """One year's hectares, with a key ``NAME_ha`` for each wet class, and its emissions.

    ``total_kt_co2e`` is of the two tables, and ``total_with_elsewhere_kt_co2e`` is of all the
    land. Both leave out the ``sites_unknown``.
    """

    year: int | None
    basis: str | None
    hydrophilic_ha: NotRequired[float | None]
    water_ha: NotRequired[float | None]
    drained_ha: float | None
    co2_kt: float | str
    ch4_kt: float | str
    n2o_kt: float | str
    total_kt_co2e: float | str
    elsewhere_kt_co2e: float
    total_with_elsewhere_kt_co2e: float | str
    sites_unknown: int


class ElsewhereRow(TypedDict):
    """An amount that belongs in neither table."""

    year: int | None
    subdivision: str
    gas: str
    kt: float
    belongs_in: str


class RowName(TypedDict):
    """The keys that say which row of which table is meant."""

    table: str
    category: str
    subdivision: str | None


class IntervalRow(RowName):
    """The 95% confidence interval of one cell.

    A percentage is half of such an interval, and None where no error is known.
    """

    year: int | None
    quantity: str
    value: float
    low_95: float
    high_95: float
    covers: str
    activity_data_percent: float | None
    factor_percent: float | None
    combined_percent: float | None


class TrendRow(TypedDict):
    """The change of the total with Elsewhere since the base year, with its 95% interval.

    The uncertainty is in percentage points, and None where the base year's total may be zero.
    """

    base_year: int | None
    year: int | None
    change_kt_co2e: float
    low_95: float
    high_95: float
    trend_percent: float | None
    trend_uncertainty_points: float | None


class SiteRow(TypedDict):
    """One cohort of a site in a row. No site stands for an area given for all of them together."""

    year: int | None
    category: str
    subdivision: str
    site: str | None
    wet_since: int | None
    area_ha: float


class KeyRow(RowName):
    """One use of a notation key, with its reason, as in CRT Table 9."""

    years: list[int]
    columns: list[str]
    key: str
    reason: str


class RecalculatedRow(RowName):
    """One cell in the previous workbook and in the latest."""

    year: int | None
    quantity: str
    previous: float | str | None
    latest: float | str | None
    difference: float | None
    difference_percent: float | None
    cause: str
    from_area: float | None
    from_factor: float | None


class Recalculation(TypedDict):
    """What changed in the years of both workbooks: every total, and the cells that differ."""

    years: list[int | None]
    changes: list[str]
    rows: list[RecalculatedRow]


class CrtAssumptions(SiteAssumptionsRecord):
    """The assumptions and the placement that the tables were made with."""

    gwp: str
    horizon: int
    factors: str | None
    area_uncertainty: float
    by_site: list[str]
    co2_in: str
    doc_in: str
    water_row: str
    areas: str
    later_use: str | None
    fill_years: bool


class CrtRecord(Caveats):
    """The JSON of ``crt --json``."""

    gwp: str
    draft: bool
    years: list[InventoryTotals]
    choices: CrtAssumptions
    table_4d: list[TableRow]
    table_4ii: list[TableRow]
    elsewhere: list[ElsewhereRow]
    factors: list[FactorRecord]
    uncertainty: list[IntervalRow]
    trend: list[TrendRow]
    sites: list[SiteRow]
    table_9: list[KeyRow]
    inputs: list[FileRecord]
    recalculation: Recalculation | None
