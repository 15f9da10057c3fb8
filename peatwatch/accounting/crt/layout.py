"""The rows, columns and notation keys of CRT Table 4.D and Table 4(II).

A cell is a number or notation keys. Each key carries its reason, which CRT Table 9 asks for, and
never becomes zero. Columns keep the letters that they have in the reporting workbooks, whose column
A is empty and here holds the year.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, get_args

from peatwatch.accounting.crt.entries import (
    ELSEWHERE,
    TABLE_4D,
    TABLE_4II,
    CrtEntry,
    Placement,
    Soil,
)
from peatwatch.accounting.crt.records import ElsewhereRow, TableRow
from peatwatch.accounting.factors import CO2_PER_C, N2O_PER_N

KILO = 1000

_ORIGINS = {
    "i": "Forest land", "ii": "Cropland", "iii": "Grassland",
    "iv": "Settlements", "v": "Other land",
}  # fmt: skip
_LEAVES_4II = (
    *(f"{a}.{n}" for a in "ABC" for n in "12"),
    "D.1.a",
    "D.1.b",
    "D.1.c",
    "D.2.a",
    "D.2.b",
    "D.2.c",
)

_FIRST_COLUMNS = {"year": "Year", "category": "Category", "subdivision": "Subdivision"}
COLUMNS_4D = _FIRST_COLUMNS | {
    "area_kha": "Total area (kha)",
    "mineral_soil_kha": "Area of mineral soil (kha)",
    "organic_soil_kha": "Area of organic soil (kha)",
    "biomass_gains_t_c_per_ha": "Living biomass, gains (t C/ha)",
    "biomass_losses_t_c_per_ha": "Living biomass, losses (t C/ha)",
    "biomass_net_t_c_per_ha": "Living biomass, net (t C/ha)",
    "dead_matter_t_c_per_ha": "Dead organic matter (t C/ha)",
    "mineral_soil_t_c_per_ha": "Mineral soils (t C/ha)",
    "organic_soil_t_c_per_ha": "Organic soils (t C/ha)",
    "biomass_gains_kt_c": "Living biomass, gains (kt C)",
    "biomass_losses_kt_c": "Living biomass, losses (kt C)",
    "biomass_net_kt_c": "Living biomass, net (kt C)",
    "dead_matter_kt_c": "Dead organic matter (kt C)",
    "mineral_soil_kt_c": "Mineral soils (kt C)",
    "organic_soil_kt_c": "Organic soils (kt C)",
    "net_co2_kt": "Net CO2 emissions/removals (kt CO2)",
}
COLUMNS_4II = _FIRST_COLUMNS | {
    "area_kha": "Area (kha)",
    "implied_co2_kg_per_ha": "Implied CO2 (kg CO2/ha)",
    "implied_n2o_n_kg_per_ha": "Implied N2O (kg N2O-N/ha)",
    "implied_ch4_kg_per_ha": "Implied CH4 (kg CH4/ha)",
    "co2_kt": "CO2 (kt)",
    "n2o_kt": "N2O (kt)",
    "ch4_kt": "CH4 (kt)",
}
COLUMNS = {TABLE_4D: COLUMNS_4D, TABLE_4II: COLUMNS_4II}
GAS_COLUMNS = {
    TABLE_4D: {"net_co2_kt": "CO2"},
    TABLE_4II: {"co2_kt": "CO2", "n2o_kt": "N2O", "ch4_kt": "CH4"},
}


@dataclass(frozen=True)
class Keys:
    """Notation keys, each with its reason. A sum of cells without any number has several."""

    reasons: frozenset[tuple[str, str]]

    @classmethod
    def of(cls, key: str, reason: str) -> "Keys":
        """Return a single key."""
        return cls(frozenset({(key, reason)}))

    def __str__(self) -> str:
        return ",".join(sorted({key for key, _ in self.reasons}))


Value = float | Keys

OUTSIDE_INPUT = Keys.of(
    "NE", "The input holds no land of this category. Take it from the national inventory."
)
NOT_OBSERVED = Keys.of("NE", "The wet land of these sites was not observed or given in this year.")
DRAINED_UNKNOWN = Keys.of("NE", "The area that is still drained was not given for this year.")
NO_BIOMASS = Keys.of(
    "NE", "Only the soil is estimated. The input has no data on living biomass or dead matter."
)
NO_AREA = Keys.of("NO", "These sites have no such land in this year.")
ORGANIC_ONLY = Keys.of("NO", "All land in the input is on organic soil.")
NEGLIGIBLE_N2O = Keys.of(
    "NO",
    "Tier 1 takes N2O from rewetted organic soil as negligible (Wetlands Supplement, chapter 3).",
)
OWN_ZERO_N2O = Keys.of("NO", "The country-specific factor for N2O from this land is zero.")
NO_FLOODED_N2O = Keys.of(
    "NA", "The 2019 Refinement (volume 4, chapter 7) has no method for N2O from flooded land."
)
NO_OLD_WATER_CO2 = Keys.of(
    "NA",
    "The 2019 Refinement (volume 4, chapter 7) has no method for CO2 from land flooded more than "
    "20 years ago. Emissions may occur, and are not in the totals.",
)
NO_POND_CO2 = Keys.of(
    "NA",
    "The 2019 Refinement (volume 4, chapter 7) has no method for CO2 from ponds. Emissions may "
    "occur, and are not in the totals.",
)
N2O_IN_AGRICULTURE = Keys.of(
    "IE", "N2O from drained farmland belongs in Agriculture, Table 3.D. See the Elsewhere sheet."
)


def co2_included_in(table: str) -> Keys:
    """Return the key of CO2 that is reported in another table."""
    return Keys.of("IE", f"All CO2 from this soil is reported in Table {table}.")


def add(values: Sequence[Value]) -> Value:
    """Return the sum of the numbers; without any, the keys.

    >>> add([1.0, NO_AREA, 2.0]), str(add([NO_AREA, NO_BIOMASS, ORGANIC_ONLY])), str(add([]))
    (3.0, 'NE,NO', 'NE')
    """
    keys = [value for value in values if isinstance(value, Keys)]
    if len(keys) < len(values):
        return math.fsum(value for value in values if not isinstance(value, Keys))
    return Keys(frozenset().union(*(each.reasons for each in keys))) if keys else OUTSIDE_INPUT


def times(value: Value, factor: float) -> Value:
    """Scale a number, and leave keys as they are."""
    return value if isinstance(value, Keys) else value * factor + 0.0


def shown(value: Value) -> float | str:
    """Return a cell as it is written."""
    return str(value) if isinstance(value, Keys) else value


CATEGORIES_4D = {
    "D": "Total wetlands",
    "D.1": "Wetlands remaining wetlands",
    "D.1.a": "Peat extraction remaining peat extraction",
    "D.1.b": "Flooded land remaining flooded land",
    "D.1.c": "Other wetlands remaining other wetlands",
    "D.2": "Land converted to wetlands",
    "D.2.a": "Lands converted to peat extraction",
    "D.2.b": "Land converted to flooded land",
    **{f"D.2.b.{key}": f"{name} converted to flooded land" for key, name in _ORIGINS.items()},
    "D.2.c": "Land converted to other wetlands",
    **{f"D.2.c.{key}": f"{name} converted to other wetlands" for key, name in _ORIGINS.items()},
}
CATEGORIES_4II = {
    "": "Total for all land use categories",
    "A": "Forest land",
    "A.1": "Forest land remaining forest land",
    "A.2": "Land converted to forest land",
    "B": "Cropland",
    "B.1": "Cropland remaining cropland",
    "B.2": "Land converted to cropland",
    "C": "Grassland",
    "C.1": "Grassland remaining grassland",
    "C.2": "Land converted to grassland",
    "D": "Wetlands",
    **{code: CATEGORIES_4D[code] for code in ("D.1", "D.1.a", "D.1.b", "D.1.c")},
    "D.2": "Land converted to wetland",
    "D.2.a": "Lands converted to peat extraction",
    "D.2.b": "Lands converted to flooded land",
    "D.2.c": "Lands converted to other wetlands",
}


class EmptyRow(NamedTuple):
    """A row that has no entry, with its notation key."""

    code: str
    soil: Soil
    keys: Keys


class CrtRow(NamedTuple):
    """A row of a table, with the entries that it adds up. ``values`` start at column D."""

    category: str | None
    subdivision: str | None
    values: list[Value]
    entries: list[CrtEntry]

    def cells(self, table: str) -> dict[str, Value]:
        """Return its values by column."""
        return dict(zip(list(COLUMNS[table])[len(_FIRST_COLUMNS) :], self.values, strict=True))

    def row(self, table: str, year: int | None) -> TableRow:
        """Return it as JSON has it."""
        cells = [year, self.category, self.subdivision, *map(shown, self.values)]
        return dict(zip(COLUMNS[table], cells, strict=True))


class CategoryNames:
    """Names each row's category in full, when called for the rows in their order.

    >>> name = CategoryNames()
    >>> [name(each) for each in ("4.D.", "Rewetted", None)]
    ['4.D.', '4.D. / Rewetted', '4.D. / Rewetted']
    """

    code = soil = ""

    def __call__(self, category: object) -> str:
        if str(category).startswith("4"):
            self.code, self.soil = str(category), ""
        elif category:
            self.soil = str(category)
        return f"{self.code} / {self.soil}" if self.soil else self.code


def table_4d(
    entries: Sequence[CrtEntry], gaps: Sequence[EmptyRow], placement: Placement
) -> Iterator[CrtRow]:
    """Yield the rows of Table 4.D. Carbon gained is positive, and so is CO2 emitted."""

    def crt_row(
        category: str | None, name: str | None, own: list[CrtEntry], own_gaps: list[EmptyRow]
    ) -> CrtRow:
        area, co2 = _totals(
            own, own_gaps, lambda e: [e.area_ha / KILO, _co2_kt(e, TABLE_4D, placement)], 2
        )
        carbon = times(co2, -1 / CO2_PER_C)
        other, mineral = (NO_BIOMASS, ORGANIC_ONLY) if own else (area, area)
        pools = [other] * 4 + [mineral]
        stocks = [*pools, _per_area(carbon, area), *pools, carbon]
        return CrtRow(category, name, [area, mineral, area, *stocks, co2], own)

    for code, label in CATEGORIES_4D.items():
        inside = [entry for entry in entries if _within(entry.category.code, code)]
        yield crt_row(
            f"4.{code}. {label}", None, inside, [g for g in gaps if _within(g.code, code)]
        )
        for gap in gaps:
            if gap.code == code and gap.soil == "Drained organic soils":
                yield crt_row(None, "Drained peat extraction", [], [gap])
        for entry in inside:
            if entry.category.code == code:
                yield crt_row(None, entry.category.subdivision, [entry], [])


def table_4ii(
    entries: Sequence[CrtEntry], gaps: Sequence[EmptyRow], placement: Placement
) -> Iterator[CrtRow]:
    """Yield the rows of Table 4(II). Emissions are positive, in the order CO2, N2O, CH4."""

    def crt_row(
        category: str | None, name: str | None, own: list[CrtEntry], own_gaps: list[EmptyRow]
    ) -> CrtRow:
        area, co2, n2o, ch4 = _totals(own, own_gaps, lambda e: _cells_4ii(e, placement), 4)
        pairs = ((co2, KILO), (n2o, KILO / N2O_PER_N), (ch4, KILO))
        implied = [_per_area(kt, area, factor) for kt, factor in pairs]
        return CrtRow(category, name, [area, *implied, co2, n2o, ch4], own)

    for code, label in CATEGORIES_4II.items():
        inside = [entry for entry in entries if _within(entry.category.code, code)]
        gaps_inside = [gap for gap in gaps if _within(gap.code, code)]
        yield crt_row(f"4(II).{code}{'.' if code else ''} {label}", None, inside, gaps_inside)
        if code not in _LEAVES_4II or not (inside or gaps_inside):
            continue
        yield crt_row("Total organic soils", None, inside, gaps_inside)
        for soil in get_args(Soil):
            own = [entry for entry in inside if entry.category.soil == soil]
            yield crt_row(soil, None, own, [gap for gap in gaps_inside if gap.soil == soil])
            yield from (crt_row(None, entry.category.subdivision, [entry], []) for entry in own)
        yield crt_row("Total mineral soils", None, [], [])


def elsewhere(
    entries: Sequence[CrtEntry], placement: Placement, year: int | None
) -> Iterator[ElsewhereRow]:
    """Yield the amounts of forest, cropland and grassland that belong in neither table."""
    for entry in entries:
        homes = {
            "CO2": f"Table 4.{entry.category.code[0]}, organic soils",
            "N2O": "Agriculture, Table 3.D",
            "CH4": "Agriculture, Table 3.C",
        }
        for gas, home in homes.items():
            if (tonnes := entry.tonnes(gas, ELSEWHERE, placement)) is not None:
                yield {
                    "year": year,
                    "subdivision": entry.category.subdivision,
                    "gas": gas,
                    "kt": tonnes / KILO,
                    "belongs_in": home,
                }


def _totals(
    entries: Sequence[CrtEntry],
    gaps: Sequence[EmptyRow],
    cells: Callable[[CrtEntry], list[Value]],
    width: int,
) -> list[Value]:
    rows: list[Sequence[Value]] = [*map(cells, entries), *([gap.keys] * width for gap in gaps)]
    return [add([row[index] for row in rows]) for index in range(width)]


def _cells_4ii(entry: CrtEntry, placement: Placement) -> list[Value]:
    ch4_kt = (entry.tonnes("CH4", TABLE_4II, placement) or 0) / KILO
    co2_kt = _co2_kt(entry, TABLE_4II, placement)
    return [entry.area_ha / KILO, co2_kt, _n2o_kt(entry, placement), ch4_kt]


def _co2_kt(entry: CrtEntry, table: str, placement: Placement) -> Value:
    if (tonnes := entry.tonnes("CO2", table, placement)) is not None:
        return tonnes / KILO
    if entry.tonnes("CO2", ELSEWHERE, placement) is not None:
        return co2_included_in(f"4.{entry.category.code[0]}, by way of the Elsewhere sheet")
    other = TABLE_4II if table == TABLE_4D else TABLE_4D
    if entry.tonnes("CO2", other, placement) is not None:
        return co2_included_in(other)
    is_pond = entry.lands[0].stratum.case.water_as == "pond"
    return NO_POND_CO2 if is_pond else NO_OLD_WATER_CO2


def _n2o_kt(entry: CrtEntry, placement: Placement) -> Value:
    if entry.tonnes("N2O", ELSEWHERE, placement) is not None:
        return N2O_IN_AGRICULTURE
    if (tonnes := entry.tonnes("N2O", TABLE_4II, placement)) is None:
        return NO_FLOODED_N2O
    is_rewetted = entry.category.soil == "Rewetted organic soils"
    return tonnes / KILO or (NEGLIGIBLE_N2O if is_rewetted else OWN_ZERO_N2O)


def _per_area(value: Value, area_kha: Value, factor: float = 1) -> Value:
    return value if isinstance(area_kha, Keys) else times(value, factor / area_kha)


def _within(code: str, parent: str) -> bool:
    return not parent or f"{code}.".startswith(f"{parent}.")
