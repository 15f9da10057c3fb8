"""The inventory of one year: its tables, totals and confidence intervals."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import NamedTuple, cast

from peatwatch.accounting.activity import Activity
from peatwatch.accounting.crt import layout
from peatwatch.accounting.crt.entries import (
    ELSEWHERE,
    TABLE_4D,
    TABLE_4II,
    CrtCategory,
    CrtEntry,
    Placement,
    category_of,
    crt_entries,
)
from peatwatch.accounting.crt.land import DRAINED, Land
from peatwatch.accounting.crt.layout import GAS_COLUMNS, KILO, CategoryNames, CrtRow, EmptyRow, Keys
from peatwatch.accounting.crt.records import (
    ElsewhereRow,
    IntervalRow,
    InventoryTotals,
    KeyRow,
    RowName,
    SiteRow,
    TableRow,
)
from peatwatch.accounting.factors import Gwp
from peatwatch.accounting.rewetting import PATHWAY_GAS, FactorStratum, Method, Term
from peatwatch.accounting.uncertainty import Z_95, Formula, MonteCarlo, formula_of
from peatwatch.domain.legend import LegendClass
from peatwatch.errors import InputError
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
            code, areas = entry.category.code, defaultdict(list)
            for land in entry.lands:
                areas[land.site, land.wet_since].append(land.area_ha)
            for (site, wet_since), parts in areas.items():
                yield {
                    "year": self.land.year,
                    "category": f"4.{code}." if code[0] == "D" else f"4(II).{code}.",
                    "subdivision": entry.category.subdivision,
                    "site": site,
                    "wet_since": wet_since,
                    "area_ha": math.fsum(parts),
                }


@dataclass(frozen=True)
class Compiler:
    """Compiles each year's inventory, with all that the years have in common."""

    activity: Activity
    kind: Kind
    method: Method
    placement: Placement
    categories: Mapping[FactorStratum, CrtCategory]

    def inventory(self, land: YearLand) -> Inventory:
        """Return the inventory of one year's land."""
        found = crt_entries(self.method, land.lands, self.categories)
        for entry in (entry for entry in found if entry.area_ha < 0):
            raise InputError(
                f"In {land.year} the {entry.lands[0].stratum.cover.name} class is "
                f"{-entry.area_ha:,.1f} ha smaller than in the baseline year, and a table cannot "
                "hold a negative area. Use --areas gross."
            )
        gaps = self._gaps(land, found)
        tables = {
            TABLE_4D: list(layout.table_4d(found, gaps, self.placement)),
            TABLE_4II: list(layout.table_4ii(found, gaps, self.placement)),
        }
        elsewhere = list(layout.elsewhere(found, self.placement, land.year))
        return Inventory(land, found, tables, elsewhere, self._totals(land, tables, elsewhere))

    def _gaps(self, land: YearLand, found: list[CrtEntry]) -> list[EmptyRow]:
        of_wet = layout.NOT_OBSERVED if land.wet is None else layout.NO_AREA
        reasons = dict.fromkeys(self.activity.legend.wet, of_wet)
        reasons[DRAINED] = layout.DRAINED_UNKNOWN if land.drained is None else layout.NO_AREA
        gaps = set()
        for assumptions, cover in product(self.activity.site_assumptions, reasons):
            stratum = FactorStratum(assumptions.case(land.year), cover, None)
            code, soil, _ = category_of(stratum, self.placement)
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
        basis = self.activity.best_basis(land.year, self.kind)
        legend = self.activity.legend
        wet_ha = legend.area_keys([land.area_ha(cover) or 0 for cover in legend.wet])
        del wet_ha["rewetted_ha"]
        totals = {
            "year": land.year,
            "basis": None if land.wet is None else basis if self.activity.provenance else "stated",
            **(dict.fromkeys(wet_ha) if land.wet is None else wet_ha),
            "drained_ha": land.area_ha(DRAINED),
            "co2_kt": layout.shown(gases["CO2"]),
            "ch4_kt": layout.shown(gases["CH4"]),
            "n2o_kt": layout.shown(gases["N2O"]),
            "total_kt_co2e": layout.shown(total),
            "elsewhere_kt_co2e": math.fsum(others),
            "total_with_elsewhere_kt_co2e": layout.shown(layout.add([total, *others])),
        }
        return cast(InventoryTotals, totals)


Bounds = tuple[float, float, str]
"""The low and the high end, and what they cover."""


def interval_rows(inventory: Inventory, placement: Placement, gwp: Gwp) -> Iterator[IntervalRow]:
    """Yield the 95% confidence interval of each amount, and of each area that has an error."""

    def row(name: RowName, quantity: str, value: float, bounds: Bounds) -> IntervalRow:
        low, high, covers = bounds
        return {
            "year": inventory.land.year,
            **name,
            "quantity": quantity,
            "value": value,
            "low_95": low,
            "high_95": high,
            "covers": covers,
        }

    @cache
    def of_gas(entries: tuple[CrtEntry, ...], table: str, gas: str) -> Bounds:
        return _bounds(entries, placement, lambda *own: own == (table, gas))

    for quantity, total, tables in (
        ("total_kt_co2e", inventory.totals["total_kt_co2e"], {TABLE_4D, TABLE_4II}),
        (
            "total_with_elsewhere_kt_co2e",
            inventory.totals["total_with_elsewhere_kt_co2e"],
            {TABLE_4D, TABLE_4II, ELSEWHERE},
        ),
    ):
        if not isinstance(total, str) and (inventory.elsewhere or ELSEWHERE not in tables):
            bounds = _bounds(inventory.entries, placement, _co2e_of(tables, gwp))
            yield row(
                {"table": TOTALS, "category": "All land", "subdivision": None},
                quantity,
                total,
                bounds,
            )
    for table, crt_rows in inventory.tables.items():
        full_name = CategoryNames()
        for crt_row in crt_rows:
            name: RowName = {
                "table": table,
                "category": full_name(crt_row.category),
                "subdivision": crt_row.subdivision,
            }
            for quantity, value in crt_row.cells(table).items():
                if isinstance(value, Keys):
                    continue
                if gas := GAS_COLUMNS[table].get(quantity):
                    yield row(name, quantity, value, of_gas(tuple(crt_row.entries), table, gas))
                elif quantity == "area_kha" and (margin := _margin_ha(crt_row.entries) / KILO):
                    yield row(name, quantity, value, (value - margin, value + margin, "areas"))
    for each in inventory.elsewhere:
        own = tuple(e for e in inventory.entries if e.category.subdivision == each["subdivision"])
        name = {
            "table": "Elsewhere",
            "category": each["belongs_in"],
            "subdivision": each["subdivision"],
        }
        yield row(
            name, f"{each['gas'].lower()}_kt", each["kt"], of_gas(own, ELSEWHERE, each["gas"])
        )


def _co2e_of(tables: set[str], gwp: Gwp) -> Callable[[str, str], float]:
    return lambda table, gas: gwp.of(gas) * (table in tables)


def _bounds(
    entries: Sequence[CrtEntry], placement: Placement, weight: Callable[[str, str], float]
) -> Bounds:
    """Return the confidence limits in kt. ``weight`` gives a tonne its weight by table and gas."""

    def in_kt(terms_of: Callable[[CrtEntry], Sequence[Term]]) -> Formula:
        return formula_of(
            term._replace(scale=term.scale * factor / KILO)
            for entry in entries
            for term in terms_of(entry)
            if (
                factor := weight(entry.table_of(term.pathway, placement), PATHWAY_GAS[term.pathway])
            )
        )

    def of_error(name: str) -> Formula:
        return in_kt(lambda entry: entry.error_terms.get(name, ()))

    names = sorted({name for entry in entries for name in entry.error_terms})
    monte_carlo = MonteCarlo.of_formula(
        in_kt(lambda entry: entry.terms), {n: of_error(n) for n in names}
    )
    low, high = monte_carlo.interval_95
    return low, high, "factors and areas" if names else "factors"


def _margin_ha(entries: Sequence[CrtEntry]) -> float:
    errors = defaultdict(list)
    for land in (land for entry in entries for land in entry.lands):
        for name, error_ha in land.errors_ha.items():
            errors[name].append(error_ha)
    return round(Z_95 * math.hypot(*map(math.fsum, errors.values())), 9)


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
