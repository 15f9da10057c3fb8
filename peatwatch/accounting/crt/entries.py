"""Absolute emissions of one year, and the row that each belongs in."""

import math
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from peatwatch.accounting.account import hectares
from peatwatch.accounting.activity import Activity
from peatwatch.accounting.crt.cohorts import DRAINED, Land
from peatwatch.accounting.rewetting import (
    HYDROPHILIC,
    PATHWAY_GAS,
    FactorStratum,
    Method,
    Term,
    is_old_water,
    share_of_area,
)
from peatwatch.accounting.uncertainty import Z_95
from peatwatch.domain.assumptions import FLOODED_YOUNG_YEARS, Case, SiteAssumptions
from peatwatch.errors import InputError

TABLE_4D, TABLE_4II, ELSEWHERE = "4.D", "4(II)", "elsewhere"
WATER_ROWS = ("flooded_land", "other_wetlands", "peat_extraction")
Soil = Literal["Drained organic soils", "Rewetted organic soils", "Other (please specify)"]

# The land-use category of each prior use: its letter, and its numeral as an origin of wetland.
_FOREST, _CROPLAND, _GRASSLAND = ("A", "i"), ("B", "ii"), ("C", "iii")
_CATEGORY_OF = {
    **dict.fromkeys(("forest", "shrubland", "plantation", "plantation_short_rotation"), _FOREST),
    **dict.fromkeys(("cropland", "oil_palm", "sago", "paddy_rice"), _CROPLAND),
    "grassland": _GRASSLAND,
}

# With more ditch fractions than this, they are data of the sites and not kinds of land.
_MOST_DITCH_ROWS = 10
_PHRASES = {"drainage": "{} drainage", "water_as": "as {}", "nutrient": "nutrient {}"}


@dataclass(frozen=True)
class Placement:
    """What countries do in different ways."""

    co2_in: str = TABLE_4D
    doc_in: str = TABLE_4II
    water_row: str = "flooded_land"


class CrtCategory(NamedTuple):
    """A row. ``code`` follows "4.", as in ``D.1.a``; 4(II) uses its first three parts."""

    code: str
    soil: Soil
    subdivision: str


@dataclass(frozen=True, eq=False)
class CrtEntry:
    """The land of one row, which has one set of factors.

    ``terms`` are in tonnes of gas on all of it; a pathway for which the IPCC has no method has
    none. ``error_terms`` are the same for one standard deviation of each error of area.
    """

    place: CrtCategory
    prior_use: str
    lands: list[Land]
    area_ha: float
    terms: list[Term]
    error_terms: Mapping[str, list[Term]]

    def table_of(self, pathway: str, placement: Placement) -> str:
        """Drained forest, cropland and grassland have tables of their own for some pathways."""
        if PATHWAY_GAS[pathway] == "CO2":
            table = placement.co2_in if pathway == "co2" else placement.doc_in
            return ELSEWHERE if table == TABLE_4D and self.place.code[0] != "D" else table
        is_farmland = self.place.code in ("B", "C")
        is_rice = pathway == "ch4_land" and self.prior_use == "paddy_rice"
        return ELSEWHERE if is_farmland and (pathway == "n2o" or is_rice) else TABLE_4II

    def tonnes(self, gas: str, table: str, placement: Placement) -> float | None:
        """None if none of that gas belongs in the table."""
        here = [
            term.value
            for term in self.terms
            if PATHWAY_GAS[term.pathway] == gas and self.table_of(term.pathway, placement) == table
        ]
        return math.fsum(here) if here else None


def terms_of(method: Method, stratum: FactorStratum) -> list[Term]:
    """What a hectare emits as it is, drained or rewetted."""
    case, cover, _ = stratum
    return method.drained(case) if cover == DRAINED else method.rewetted(case, cover)


def entries(
    method: Method, lands: Iterable[Land], places: Mapping[FactorStratum, CrtCategory]
) -> list[CrtEntry]:
    """One entry for each row that has an area."""
    by_row = defaultdict(list)
    for land in (land for land in lands if land.area_ha):
        by_row[places[land.stratum], land.stratum.case.prior_use].append(land)
    found = [_entry(method, *row, by_row[row]) for row in sorted(by_row)]
    return [entry for entry in found if entry.area_ha]


def _entry(method: Method, place: CrtCategory, prior_use: str, lands: list[Land]) -> CrtEntry:
    errors = defaultdict(list)
    for land in lands:
        for name, error_ha in land.errors_ha.items():
            errors[name].append((land.stratum, error_ha))
    return CrtEntry(
        place,
        prior_use,
        lands,
        math.fsum(land.area_ha for land in lands),
        _terms(method, ((land.stratum, land.area_ha) for land in lands)),
        {name: _terms(method, areas) for name, areas in errors.items()},
    )


def _terms(method: Method, areas: Iterable[tuple[FactorStratum, float]]) -> list[Term]:
    by_stratum = defaultdict(list)
    for stratum, area_ha in areas:
        by_stratum[stratum].append(area_ha)
    terms = []
    for stratum, parts in by_stratum.items():
        area_ha, fraction = math.fsum(parts), method.ditch_fraction(stratum)
        terms += [
            term._replace(scale=term.scale * area_ha * share_of_area(term.pathway, fraction))
            for term in terms_of(method, stratum)
        ]
    return terms


def category_of(stratum: FactorStratum, placement: Placement) -> CrtCategory:
    """Rewetted extraction land keeps its category; other land is "converted" for 20 years."""
    case, is_extraction = stratum.case, stratum.case.prior_use == "peat_extraction"
    letter, numeral = _CATEGORY_OF.get(case.prior_use, ("D.1.a", ""))
    if stratum.cover == DRAINED:
        return CrtCategory(letter, "Drained organic soils", f"Drained {_soil_name(case)}")
    if stratum.cover == HYDROPHILIC or case.water_as == "rewetted_soil":
        code = letter if is_extraction else "D.1.c" if case.is_old else f"D.2.c.{numeral}"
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
    method: Method, strata: Iterable[FactorStratum], placement: Placement
) -> dict[FactorStratum, CrtCategory]:
    """The row of each stratum. Give those of all years, so that a row keeps its name."""
    sharing = defaultdict(list)
    for stratum in set(strata):
        sharing[category_of(stratum, placement)].append(stratum)
    rows = {}
    for place, members in sharing.items():
        cases = {stratum.case for stratum in members}
        telling = [name for name in Case._fields if _matters(method, name, cases, members[0])]
        has_ditches = members[0].cover == DRAINED
        fractions = {method.ditch_fraction(stratum) for stratum in members if has_ditches}
        for stratum in members:
            words = [place.subdivision, *(_phrase(name, stratum.case) for name in telling)]
            if 1 < len(fractions) <= _MOST_DITCH_ROWS:
                words.append(f"{100 * method.ditch_fraction(stratum):g}% ditches")
            rows[stratum] = place._replace(subdivision=", ".join(filter(None, words)))
    return rows


def _matters(method: Method, name: str, cases: Collection[Case], like: FactorStratum) -> bool:
    """Whether the cases differ in this choice, and it changes a factor."""

    def factors(case: Case) -> Hashable:
        try:
            return tuple(terms_of(method, like._replace(case=case)))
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
    if name == "site":
        return f"factors of {value}" if value else ""
    return _PHRASES.get(name, "{}").format(value.replace("_", " "))


ByYear = float | str | Mapping[int, float | str] | None


class DrainedArea:
    """The area that is still drained: from a column, from an option, or by subtraction."""

    def __init__(self, activity: Activity, remaining: ByYear, before: float | str | None) -> None:
        self.activity = activity
        self.has_column = any(record.drained_ha is not None for record in activity.records)
        if self.has_column + (remaining is not None) + (before is not None) > 1:
            raise InputError(
                "The drained area is given twice. Keep one of the column drained_ha, "
                "--drained-ha and --drained-before-ha."
            )
        self.before_ha = None if before is None else hectares("drained_before_ha", before)
        self.is_constant = remaining is not None and not isinstance(remaining, Mapping)
        by_year: Mapping[Any, Any] = (
            remaining
            if isinstance(remaining, Mapping)
            else dict.fromkeys(activity.by_year, remaining)
        )
        self.by_year = {
            y: hectares("drained_ha", ha) for y, ha in by_year.items() if ha is not None
        }
        if strays := self.by_year.keys() - activity.by_year.keys():
            raise InputError(f"drained_ha: the input has no year {strays.pop()}. Remove that year.")

    def land(self, year: int | None, wet: list[Land] | None) -> list[Land] | None:
        """None if it is not known. ``wet`` is None for a year that was not observed."""
        if self.has_column:
            stated = [
                self._stated(record.site, record.drained_ha, record.drained_error_ha)
                for record in self.activity.by_year[year]
                if record.drained_ha is not None
            ]
            return stated or None
        if self.before_ha is not None:
            return None if wet is None else [self._remainder(self.before_ha, wet)]
        return [self._stated(None, self.by_year[year], None)] if year in self.by_year else None

    def _stated(self, site: str | None, area_ha: float, error_ha: float | None) -> Land:
        if error_ha is None:
            error_ha = area_ha * self.activity.choices.area_uncertainty
        errors = {"drained area": error_ha / Z_95} if error_ha else {}
        return Land(site, self._stratum(site, area_ha), None, area_ha, errors)

    def _remainder(self, before_ha: float, wet: list[Land]) -> Land:
        """What is wrongly counted as wet is missing here, so the errors are opposite."""
        wet_ha = math.fsum(land.area_ha for land in wet)
        if wet_ha > before_ha and not math.isclose(wet_ha, before_ha):
            raise InputError(
                f"drained_before_ha: {before_ha:,.1f} ha is less than the "
                f"{wet_ha:,.1f} ha that were rewetted. Give the whole area that was drained."
            )
        errors: dict[str, float] = defaultdict(float)
        for land in wet:
            for name, error_ha in land.errors_ha.items():
                errors[name] -= error_ha
        area_ha = max(before_ha - wet_ha, 0)
        return Land(None, self._stratum(None, area_ha), None, area_ha, errors)

    def _stratum(self, site: str | None, area_ha: float) -> FactorStratum:
        sites = self.activity.sites
        kinds = {_when_drained(sites[each]) for each in (sites if site is None else [site])}
        if len(kinds) > 1 and area_ha:
            raise InputError(
                "The sites differ in their choices, so one drained area cannot be given "
                "factors. Use a table with a column drained_ha, or report each kind apart."
            )
        choices = kinds.pop()
        return FactorStratum(choices.case(None), DRAINED, choices.ditch_fraction)


def _when_drained(choices: SiteAssumptions) -> SiteAssumptions:
    return choices._replace(rewetting_year=None, water_as="paper")
