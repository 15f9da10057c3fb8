"""The inventory of one year: its tables, its totals and the reasons for its keys."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple, cast

from peatwatch.accounting.activity import Activity
from peatwatch.accounting.crt import layout
from peatwatch.accounting.crt.entries import (
    TABLE_4D,
    TABLE_4II,
    Categories,
    CrtEntry,
    Placement,
    category_of,
    crt_entries,
)
from peatwatch.accounting.crt.land import DRAINED, Land, is_old
from peatwatch.accounting.crt.layout import CategoryNames, CrtRow, EmptyRow, Keys
from peatwatch.accounting.crt.records import (
    ElsewhereRow,
    InventoryTotals,
    KeyRow,
    SiteRow,
    TableRow,
)
from peatwatch.accounting.crt.series import Series
from peatwatch.accounting.rewetting import FactorStratum, Method
from peatwatch.domain.assumptions import Case
from peatwatch.domain.legend import LegendClass
from peatwatch.runs.records.accounts import Kind

TOTALS = "Totals"


@dataclass(frozen=True)
class YearLand:
    """The wet and the drained land of one year. None is unknown, which differs from no land."""

    year: int | None
    wet: list[Land] | None
    drained: list[Land] | None

    @property
    def lands(self) -> list[Land]:
        """All its known land."""
        return [*(self.wet or ()), *(self.drained or ())]

    def area_ha(self, cover: LegendClass) -> float | None:
        """Return the hectares of one cover, or None if they are unknown."""
        lands = self.drained if cover is DRAINED else self.wet
        if lands is None:
            return None
        return math.fsum(land.area_ha for land in lands if land.stratum.cover == cover)


@dataclass(frozen=True)
class Inventory:
    """The entries of one year, laid out in the tables and added up."""

    land: YearLand
    entries: list[CrtEntry]
    tables: Mapping[str, list[CrtRow]]
    elsewhere: list[ElsewhereRow]
    totals: InventoryTotals

    def rows(self, table: str) -> list[TableRow]:
        """Return the rows of one table as JSON has them."""
        return [crt_row.row(table, self.land.year) for crt_row in self.tables[table]]

    def site_rows(self) -> Iterator[SiteRow]:
        """Yield the hectares of each site and cohort in each row."""
        for entry in self.entries:
            code, _, subdivision = entry.category
            category = f"4.{code}." if code[0] == "D" else f"4(II).{code}."
            areas_ha: dict[tuple[str | None, int | None], float] = defaultdict(float)
            for land in entry.lands:
                areas_ha[land.site, land.wet_since] += land.area_ha
            for (site, wet_since), area_ha in areas_ha.items():
                yield {
                    "year": self.land.year,
                    "category": category,
                    "subdivision": subdivision,
                    "site": site,
                    "wet_since": wet_since,
                    "area_ha": area_ha,
                }


@dataclass(frozen=True)
class Compiler:
    """Compiles each year's inventory, with all that the years have in common."""

    activity: Activity
    kind: Kind
    method: Method
    placement: Placement
    series: Series
    categories: Categories
    later_uses: Mapping[str, str]

    def inventory(self, land: YearLand) -> Inventory:
        """Return the inventory of one year's land."""
        found = crt_entries(self.method, land.lands, self.categories, self.later_uses)
        gaps = self._gaps(land, found)
        tables = {
            TABLE_4D: list(layout.table_4d(found, gaps, self.placement)),
            TABLE_4II: list(layout.table_4ii(found, gaps, self.placement)),
        }
        elsewhere = list(layout.elsewhere(found, self.placement, land.year))
        return Inventory(land, found, tables, elsewhere, self._totals(land, tables, elsewhere))

    def basis(self, land: YearLand) -> str | None:
        """Return where a year's wet hectares come from, or None if it has none."""
        year = land.year
        if land.wet is None:
            return None
        if self.series.has_filled(year):
            return "interpolated"
        if not self.activity.provenance:
            return "stated"
        is_mapped = year in self.activity.years and self.activity.known_rows(year, self.kind).size
        return self.activity.best_basis(year, self.kind) if is_mapped else "before the works"

    @cached_property
    def _kinds_of_site(self) -> set[tuple[Case, str | None]]:
        """Each site's case in the first and the last year, since its land may change its row."""
        ends = self.series.years[0], self.series.years[-1]
        kinds = {(site.assumptions, self.later_uses.get(site.name)) for site in self.series.sites}
        return {
            (own.case(None)._replace(is_old=is_old(own.rewetting_year, year)), use)
            for (own, use), year in product(kinds, ends)
        }

    def _gaps(self, land: YearLand, found: list[CrtEntry]) -> list[EmptyRow]:
        is_unknown = bool(self.series.unknown_sites(land.year))
        of_wet = layout.NOT_OBSERVED if is_unknown else layout.NO_AREA
        reasons = dict.fromkeys(self.activity.legend.wet, of_wet)
        reasons[DRAINED] = layout.DRAINED_UNKNOWN if land.drained is None else layout.NO_AREA
        gaps = set()
        for (case, use), cover in product(self._kinds_of_site, reasons):
            stratum = FactorStratum(case, cover, None)
            code, soil, _ = category_of(stratum, self.placement, use)
            gaps.add(EmptyRow(code, soil, reasons[cover]))
        taken = {entry.category[:2] for entry in found}
        return sorted((gap for gap in gaps if gap[:2] not in taken), key=lambda gap: gap[:2])

    def _totals(
        self, land: YearLand, tables: Mapping[str, list[CrtRow]], elsewhere: list[ElsewhereRow]
    ) -> InventoryTotals:
        wetlands, soils = (tables[table][0].cells(table) for table in (TABLE_4D, TABLE_4II))
        gases = {
            "CO2": layout.add([wetlands["net_co2_kt"], soils["co2_kt"]]),
            "CH4": soils["ch4_kt"],
            "N2O": soils["n2o_kt"],
        }
        gwp = self.method.gwp
        total = layout.add([layout.times(kt, gwp.of(gas)) for gas, kt in gases.items()])
        others = [row["kt"] * gwp.of(row["gas"]) for row in elsewhere]
        legend = self.activity.legend
        wet_ha = legend.area_keys([land.area_ha(cover) or 0 for cover in legend.wet])
        del wet_ha["rewetted_ha"]
        totals = {
            "year": land.year,
            "basis": self.basis(land),
            **(dict.fromkeys(wet_ha) if land.wet is None else wet_ha),
            "drained_ha": land.area_ha(DRAINED),
            "co2_kt": layout.shown(gases["CO2"]),
            "ch4_kt": layout.shown(gases["CH4"]),
            "n2o_kt": layout.shown(gases["N2O"]),
            "total_kt_co2e": layout.shown(total),
            "elsewhere_kt_co2e": math.fsum(others),
            "total_with_elsewhere_kt_co2e": layout.shown(layout.add([total, *others])),
            "sites_unknown": len(self.series.unknown_sites(land.year)),
        }
        return cast(InventoryTotals, totals)


class _KeyUse(NamedTuple):
    """Where a notation key stands, and why."""

    table: str
    category: str
    subdivision: str | None
    columns: tuple[str, ...]
    key: str
    reason: str


def key_rows(inventories: Iterable[Inventory]) -> list[KeyRow]:
    """Return a row for each use of a notation key, with its years. No columns means all."""
    years: dict[_KeyUse, list[int]] = defaultdict(list)
    for inventory in inventories:
        for use in _key_uses(inventory):
            years[use] += filter(None, [inventory.land.year])
    return [
        {
            "table": use.table,
            "category": use.category,
            "subdivision": use.subdivision,
            "years": years[use],
            "columns": list(use.columns),
            "key": use.key,
            "reason": use.reason,
        }
        for use in sorted(years, key=lambda use: (use.table != "4.D", use.category))
    ]


def _key_uses(inventory: Inventory) -> Iterator[_KeyUse]:
    """A sum of subdivisions only repeats their keys, and is left out."""
    for table, crt_rows in inventory.tables.items():
        full_name = CategoryNames()
        for crt_row in crt_rows:
            category, cells = full_name(crt_row.category), crt_row.cells(table)
            if crt_row.entries and not crt_row.subdivision:
                continue
            columns = defaultdict(list)
            for column, value in cells.items():
                for pair in sorted(value.reasons) if isinstance(value, Keys) else ():
                    columns[pair].append(column)
            for pair, names in columns.items():
                own = () if len(names) == len(cells) else tuple(names)
                yield _KeyUse(table, category, crt_row.subdivision, own, *pair)
