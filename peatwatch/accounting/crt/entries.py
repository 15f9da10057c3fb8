"""The absolute emissions of each kind of land, and the row of the reporting tables for each."""

import math
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Literal, NamedTuple

from peatwatch.accounting.crt.land import DRAINED, Land
from peatwatch.accounting.rewetting import (
    PATHWAY_GAS,
    FactorStratum,
    Method,
    Term,
    is_old_water,
    share_of_area,
)
from peatwatch.domain.assumptions import FLOODED_YOUNG_YEARS, Case
from peatwatch.errors import InputError

TABLE_4D, TABLE_4II, ELSEWHERE = "4.D", "4(II)", "elsewhere"
WATER_ROWS = ("flooded_land", "other_wetlands", "peat_extraction")
Soil = Literal["Drained organic soils", "Rewetted organic soils", "Other (please specify)"]
DRAINED_SOILS: Soil = "Drained organic soils"

# The land-use category of each prior use: its letter, and its numeral as an origin of wetland.
_FOREST, _CROPLAND, _GRASSLAND = ("A", "i"), ("B", "ii"), ("C", "iii")
CATEGORY_OF = {
    **dict.fromkeys(("forest", "shrubland", "plantation", "plantation_short_rotation"), _FOREST),
    **dict.fromkeys(("cropland", "oil_palm", "sago", "paddy_rice"), _CROPLAND),
    "grassland": _GRASSLAND,
}

# With more ditch fractions than this, they are data of the sites and not kinds of land.
_MOST_DITCH_ROWS = 10
_PHRASES = {"drainage": "{} drainage", "water_as": "as {}", "nutrient": "nutrient {}"}


@dataclass(frozen=True)
class Placement:
    """Where on-site CO2, DOC and open water are reported, in which countries differ."""

    co2_in: str = TABLE_4D
    doc_in: str = TABLE_4II
    water_row: str = "flooded_land"


class CrtCategory(NamedTuple):
    """A row's category. ``code`` follows "4.", as in ``D.1.a``; 4(II) uses three parts of it."""

    code: str
    soil: Soil
    subdivision: str


Categories = Mapping[str | None, Mapping[FactorStratum, CrtCategory]]
"""The row of each stratum, by the land's later use. None is wetland."""
_ByStratum = dict[FactorStratum, list[Land]]


@dataclass(frozen=True, eq=False)
class CrtEntry:
    """The land of one row, which has one set of factors.

    ``terms`` are in tonnes of gas on all of it; a pathway for which the IPCC has no method has
    none. ``errors_ha`` is one standard deviation of each error of area, and ``error_terms`` are
    the terms of those hectares.
    """

    category: CrtCategory
    prior_use: str
    lands: list[Land]
    area_ha: float
    terms: list[Term]
    errors_ha: Mapping[str, float]
    error_terms: Mapping[str, list[Term]]

    def table_of(self, pathway: str, placement: Placement) -> str:
        """Return a pathway's table. Forest and farmland have their own for some."""
        if PATHWAY_GAS[pathway] == "CO2":
            table = placement.co2_in if pathway == "co2" else placement.doc_in
            return ELSEWHERE if table == TABLE_4D and self.category.code[0] != "D" else table
        is_farmland = self.category.code[0] in "BC" and self.category.soil == DRAINED_SOILS
        is_rice = pathway == "ch4_land" and self.prior_use == "paddy_rice"
        return ELSEWHERE if is_farmland and (pathway == "n2o" or is_rice) else TABLE_4II

    def tonnes(self, gas: str, table: str, placement: Placement) -> float | None:
        """Return the tonnes of a gas that belong in a table, or None if none do."""
        here = [
            term.value
            for term in self.terms
            if PATHWAY_GAS[term.pathway] == gas and self.table_of(term.pathway, placement) == table
        ]
        return math.fsum(here) if here else None


def _unit_terms(method: Method, stratum: FactorStratum) -> list[Term]:
    """Return what a hectare emits as it is, drained or rewetted."""
    return method.drained(stratum.case) if stratum.cover is DRAINED else method.rewetted(stratum)


def crt_entries(
    method: Method, lands: Iterable[Land], categories: Categories, later_uses: Mapping[str, str]
) -> list[CrtEntry]:
    """Return an entry for each row that has an area. ``later_uses`` are by site."""
    alike = defaultdict(list)
    for land in lands:
        if land.area_ha:
            alike[later_uses.get(land.site or ""), land.stratum].append(land)
    by_row: dict[tuple[CrtCategory, str], _ByStratum] = defaultdict(dict)
    for (use, stratum), own in alike.items():
        row = by_row[categories[use][stratum], stratum.case.prior_use]
        row.setdefault(stratum, []).extend(own)
    return [_entry(method, *row, by_row[row]) for row in sorted(by_row)]


def _entry(method: Method, category: CrtCategory, prior_use: str, strata: _ByStratum) -> CrtEntry:
    areas_ha, errors = {}, defaultdict[str, dict[FactorStratum, float]](dict)
    for stratum, lands in strata.items():
        areas_ha[stratum] = math.fsum([land.area_ha for land in lands])
        for name in {name: None for land in lands for name in land.errors_ha}:
            errors[name][stratum] = math.fsum([land.errors_ha.get(name, 0) for land in lands])
    return CrtEntry(
        category,
        prior_use,
        list(chain.from_iterable(strata.values())),
        math.fsum(areas_ha.values()),
        _terms(method, areas_ha),
        {name: math.fsum(areas.values()) for name, areas in errors.items()},
        {name: _terms(method, areas) for name, areas in errors.items()},
    )


def _terms(method: Method, areas_ha: Mapping[FactorStratum, float]) -> list[Term]:
    terms = []
    for stratum, area_ha in areas_ha.items():
        fraction = method.ditch_fraction(stratum)
        terms += [
            term._replace(scale=term.scale * area_ha * share_of_area(term.pathway, fraction))
            for term in _unit_terms(method, stratum)
        ]
    return terms


def category_of(stratum: FactorStratum, placement: Placement, later_use: str | None) -> CrtCategory:
    """Return a stratum's row. Land whose category changes is "converted" for 20 years.

    Without a later use, extraction land keeps its category and other land becomes wetland.
    """
    case, is_extraction = stratum.case, stratum.case.prior_use == "peat_extraction"
    letter, numeral = CATEGORY_OF.get(case.prior_use, ("D", ""))
    if stratum.cover is DRAINED:
        code = "D.1.a" if is_extraction else f"{letter}.1"
        return CrtCategory(code, DRAINED_SOILS, f"Drained {_soil_name(case)}")
    if later_use and not stratum.is_flooded:
        later, name = CATEGORY_OF[later_use][0], f"Rewetted {_soil_name(case)}"
        name += "" if later == letter else f", now {later_use.replace('_', ' ')}"
        code = f"{later}.{1 if later == letter or case.is_old else 2}"
        return CrtCategory(code, "Rewetted organic soils", name)
    if not stratum.is_flooded:
        code = "D.1.a" if is_extraction else "D.1.c" if case.is_old else f"D.2.c.{numeral}"
        return CrtCategory(code, "Rewetted organic soils", f"Rewetted {_soil_name(case)}")
    kind = "Ponds" if case.water_as.startswith("pond") else "Open water"
    name = f"{kind} on former {case.prior_use.replace('_', ' ')}"
    codes: Mapping[str, str] = {"peat_extraction": "D.1.a", "other_wetlands": "D.1.c"}
    if is_extraction and placement.water_row in codes:
        code = codes[placement.water_row]
    else:
        code = "D.1.b" if is_old_water(case) else f"D.2.b.{numeral}".rstrip(".")
    return CrtCategory(
        code, "Other (please specify)", f"{name}, {case.flooded_zone.replace('_', ' ')}"
    )


def _soil_name(case: Case) -> str:
    status = "" if case.zone == "tropical" else f", nutrient {case.nutrient_status}"
    return f"{case.prior_use.replace('_', ' ')}, {case.zone}{status}"


def crt_categories(
    method: Method, strata: Iterable[FactorStratum], placement: Placement, later_use: str | None
) -> dict[FactorStratum, CrtCategory]:
    """Return the row of each stratum. Give those of all years, so that a row keeps its name."""
    sharing = defaultdict(list)
    for stratum in set(strata):
        sharing[category_of(stratum, placement, later_use)].append(stratum)
    rows = {}
    for category, members in sharing.items():
        cases = {stratum.case for stratum in members}
        # Water that is accounted as rewetted soil shares its row, and must not stand for that row.
        like = min(members, key=lambda stratum: stratum.cover.accounted_as == "flooded")
        telling = [name for name in Case._fields if _matters(method, name, cases, like)]
        has_ditches = like.cover is DRAINED
        fractions = {method.ditch_fraction(stratum) for stratum in members if has_ditches}
        for stratum in members:
            words = [category.subdivision, *(_phrase(name, stratum.case) for name in telling)]
            if 1 < len(fractions) <= _MOST_DITCH_ROWS:
                words.append(f"{100 * method.ditch_fraction(stratum):g}% ditches")
            rows[stratum] = category._replace(subdivision=", ".join(filter(None, words)))
    return rows


def _matters(method: Method, name: str, cases: Collection[Case], like: FactorStratum) -> bool:
    """Return whether the cases differ in an assumption, and that changes a factor."""

    def factors(case: Case) -> Hashable:
        try:
            return tuple(_unit_terms(method, like._replace(case=case)))
        except InputError:  # This mixture of two cases has no default.
            return None

    values = {getattr(case, name) for case in cases}
    return len(values) > 1 and any(
        factors(case._replace(**{name: value})) != factors(case)
        for case in cases
        for value in values
    )


def _phrase(name: str, case: Case) -> str:
    value = case.nutrient_status if name == "nutrient" else getattr(case, name)
    if name == "is_old":
        return f"{'over' if value else 'up to'} {FLOODED_YOUNG_YEARS} years old"
    if name == "factor_site":
        return f"factors of {value}" if value else ""
    return _PHRASES.get(name, "{}").format(value.replace("_", " "))
