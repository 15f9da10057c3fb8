"""The reporting tables as ``crt --json`` gives them. Text in place of a number is notation keys."""

from typing_extensions import TypedDict

from peatwatch.runs.records.accounts import Caveats, FactorRecord, FileRecord, SiteAssumptionsRecord

TableRow = dict[str, float | str | None]
"""The cells of a row, under the keys of ``COLUMNS_4D`` or ``COLUMNS_4II``."""


class InventoryTotals(TypedDict):
    """``total_kt_co2e`` is of the two tables; the last figure is of all the land."""

    year: int | None
    basis: str | None
    hydrophilic_ha: float | None
    water_ha: float | None
    drained_ha: float | None
    co2_kt: float | str
    ch4_kt: float | str
    n2o_kt: float | str
    total_kt_co2e: float | str
    elsewhere_kt_co2e: float
    total_with_elsewhere_kt_co2e: float | str


class ElsewhereRow(TypedDict):
    year: int | None
    subdivision: str
    gas: str
    kt: float
    belongs_in: str


class RowName(TypedDict):
    table: str
    category: str
    subdivision: str | None


class IntervalRow(RowName):
    year: int | None
    quantity: str
    value: float
    low_95: float
    high_95: float
    covers: str


class SiteRow(TypedDict):
    """No site stands for an area that was given for all of them together."""

    year: int | None
    category: str
    subdivision: str
    site: str | None
    wet_since: int | None
    area_ha: float


class KeyRow(RowName):
    years: list[int]
    columns: list[str]
    key: str
    reason: str


class RecalculatedRow(RowName):
    year: int | None
    quantity: str
    previous: float | str | None
    latest: float | str | None
    difference: float | None
    difference_percent: float | None
    cause: str


class Recalculation(TypedDict):
    """``rows`` has every total, and the other cells that changed, of the years in both."""

    years: list[int | None]
    changes: list[str]
    rows: list[RecalculatedRow]


class CrtAssumptions(SiteAssumptionsRecord):
    gwp: str
    horizon: int
    factors: str | None
    area_uncertainty: float
    by_site: list[str]
    co2_in: str
    doc_in: str
    water_row: str
    areas: str


class CrtRecord(Caveats):
    gwp: str
    years: list[InventoryTotals]
    choices: CrtAssumptions
    table_4d: list[TableRow]
    table_4ii: list[TableRow]
    elsewhere: list[ElsewhereRow]
    factors: list[FactorRecord]
    uncertainty: list[IntervalRow]
    sites: list[SiteRow]
    table_9: list[KeyRow]
    inputs: list[FileRecord]
    recalculation: Recalculation | None
