"""The equations: emissions per hectare before and after rewetting, by pathway.

Drained soil follows IPCC 2014 chapter 2, rewetted soil chapter 3, and flooded land IPCC 2019
chapter 7. Positive is an emission. Every total is a sum of ``Term`` objects, so the same terms
give the figure, its parts and its uncertainty.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from peatwatch.accounting.factors import (
    CH4_PER_C,
    CO2_PER_C,
    GASES,
    N2O_PER_N,
    Factor,
    Gwp,
    default_factors,
    find_default,
    gwp_set,
)
from peatwatch.accounting.tier2 import OwnFactors, read_own_factors
from peatwatch.domain.areas import Areas, Floats
from peatwatch.domain.assumptions import Assumptions, Case, SiteAssumptions
from peatwatch.domain.legend import AccountedAs, Legend, LegendClass
from peatwatch.errors import InputError

PATHWAY_GAS = {"co2": "CO2", "doc": "CO2", "ch4_land": "CH4", "ch4_ditch": "CH4", "n2o": "N2O"}
T_PER_KG = 1e-3


class Term(NamedTuple):
    """One term of an equation: ``scale`` times the factors, in tonnes of gas a hectare and year."""

    pathway: str
    scale: float
    factors: tuple[Factor, ...]

    @property
    def value(self) -> float:
        """Its tonnes at the factors' central values."""
        return self.scale * math.prod(factor.value for factor in self.factors)


class FactorStratum(NamedTuple):
    """A stratum: land on which every hectare emits the same. No ditch fraction means the IPCC's."""

    case: Case
    cover: LegendClass
    ditch_fraction: float | None

    @property
    def is_flooded(self) -> bool:
        """Whether it takes the factors of flooded land, and not those of rewetted organic soil."""
        return self.cover.accounted_as == "flooded" and self.case.water_as != "rewetted_soil"


AreaByStratum = Mapping[FactorStratum, float]
AreaErrors = Mapping[str, AreaByStratum]
"""How far one standard deviation of each independent error moves the hectares, by its name."""


class Balance(NamedTuple):
    """The t CO2-eq a year before and after rewetting, and the change by gas."""

    before: float
    after: float
    co2: float
    ch4: float
    n2o: float

    @property
    def change(self) -> float:
        """After less before, so negative is a reduction."""
        return self.co2 + self.ch4 + self.n2o


@dataclass
class Method:
    """The equations, with the factors and GWPs in force.

    >>> from peatwatch.domain.legend import SIX_CLASSES
    >>> moscow = (SiteAssumptions.of(Assumptions()), [5308, 3618])
    >>> areas = area_by_stratum(SIX_CLASSES.wet, [moscow])
    >>> round(Method.of(Assumptions()).balance(areas).change)
    -36568
    """

    gwp: Gwp
    own: OwnFactors = field(default_factory=OwnFactors)
    _rates: dict[FactorStratum, Balance] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, assumptions: Assumptions) -> "Method":
        """Return the method under some assumptions, reading their table of factors."""
        return cls(
            gwp_set(assumptions.gwp, assumptions.horizon), read_own_factors(assumptions.factors)
        )

    def factor(self, quantity: str, words: tuple[str, ...]) -> Factor:
        """Return the user's factor with the most conditions, or else the default."""
        own = [f for f in self.own.factors if f.quantity == quantity and f.applies_to(words)]
        own.sort(key=_conditions, reverse=True)
        if len(own) > 1 and _conditions(own[0]) == _conditions(own[1]):
            raise InputError(
                f"Your factors {own[0].name} and {own[1].name} both fit {_describe(words)}. "
                "Narrow the case of one, or add a row for exactly this case."
            )
        factor = own[0] if own else find_default(quantity, *words)
        if factor is None:
            raise self._no_default(quantity, words)
        return factor

    def _no_default(self, quantity: str, words: tuple[str, ...]) -> InputError:
        supplied = {factor.quantity for factor in self.own.factors if factor.applies_to(words)}
        units = {factor.quantity: factor.unit for factor in default_factors()}
        needed = [
            f"{name} ({unit})"
            for name, unit in units.items()
            if name == quantity or (name.startswith(("drained", "ditch")) and name not in supplied)
            if not find_default(name, *words)
        ]
        return InputError(
            f"The IPCC gives no default for {_describe(words)}. Supply {', '.join(needed)} with "
            "--factors FILE, or choose another prior use or climate."
        )

    def ditch_fraction(self, stratum: FactorStratum) -> float:
        """Return the share of a stratum's drained area that is ditches."""
        if stratum.ditch_fraction is not None:
            return stratum.ditch_fraction
        return self.factor("ditch_fraction", stratum.case.words).value

    def drained(self, case: Case) -> list[Term]:
        """Return the terms of a drained hectare (IPCC 2014, equations 2.3 to 2.7)."""
        return [
            self._term("co2", CO2_PER_C, case, "drained_co2"),
            self._term("doc", CO2_PER_C, case, "drained_doc"),
            self._term("ch4_land", T_PER_KG, case, "drained_ch4_land"),
            self._term("ch4_ditch", T_PER_KG, case, "drained_ch4_ditch"),
            self._term("n2o", T_PER_KG * N2O_PER_N, case, "drained_n2o"),
        ]

    def rewetted(self, stratum: FactorStratum) -> list[Term]:
        """Return the terms of a rewetted hectare, where a ditch emits as the surface around it."""
        terms = (self._flooded if stratum.is_flooded else self._rewetted_soil)(stratum.case)
        ditches = [t._replace(pathway="ch4_ditch") for t in terms if t.pathway == "ch4_land"]
        return terms + ditches

    def _rewetted_soil(self, case: Case) -> list[Term]:
        """IPCC 2014, chapter 3."""
        return [
            self._term("co2", CO2_PER_C, case, "rewetted_co2"),
            self._term("doc", CO2_PER_C, case, "rewetted_doc"),
            self._term("ch4_land", T_PER_KG * CH4_PER_C, case, "rewetted_ch4"),
            self._term("n2o", T_PER_KG * N2O_PER_N, case, "rewetted_n2o"),
        ]

    def _flooded(self, case: Case) -> list[Term]:
        """IPCC 2019, equations 7.10 and 7.15 (reservoirs), 7.12 (ponds) and 7.13 (CO2)."""
        methane = "flooded_ch4_old" if is_old_water(case) else "flooded_ch4_young"
        if case.water_as.startswith("pond"):
            methane = "pond_ch4"
        terms = [self._term("ch4_land", T_PER_KG, case, methane)]
        if case.water_as.endswith("reservoir"):
            terms.append(self._term("ch4_land", T_PER_KG, case, methane, "downstream_ratio"))
        if not is_old_water(case) and case.water_as != "pond":
            terms.append(self._term("co2", CO2_PER_C, case, "flooded_co2"))
        return terms

    def _term(self, pathway: str, scale: float, case: Case, *quantities: str) -> Term:
        return Term(pathway, scale, tuple(self.factor(name, case.words) for name in quantities))

    def signed_terms(self, stratum: FactorStratum) -> Iterator[tuple[int, Term]]:
        """Yield the terms of a hectare in t CO2-eq, with -1 before rewetting and +1 after."""
        fraction = self.ditch_fraction(stratum)
        states = {-1: self.drained(stratum.case), 1: self.rewetted(stratum)}
        for sign, terms in states.items():
            for term in terms:
                gwp = self.gwp.of(PATHWAY_GAS[term.pathway])
                scale = term.scale * share_of_area(term.pathway, fraction) * gwp
                yield sign, term._replace(scale=scale)

    def rate(self, stratum: FactorStratum) -> Balance:
        """Return the balance of one hectare."""
        if stratum not in self._rates:
            states, gases = {-1: 0.0, 1: 0.0}, dict.fromkeys(GASES, 0.0)
            for sign, term in self.signed_terms(stratum):
                states[sign] += term.value
                gases[PATHWAY_GAS[term.pathway]] += sign * term.value
            self._rates[stratum] = Balance(*states.values(), *gases.values())
        return self._rates[stratum]

    def site_rates(self, assumptions: SiteAssumptions, legend: Legend) -> list[float]:
        """Return the change in t CO2-eq a year of a site's hectare of each wet class."""
        return [self.balance(each).change for each in one_hectare(assumptions, legend)]

    def balance(self, areas: AreaByStratum) -> Balance:
        """Return the balance of some hectares."""
        parts = [[ha * value for value in self.rate(stratum)] for stratum, ha in areas.items()]
        return Balance(*map(math.fsum, zip([0.0] * 5, *parts, strict=True)))

    def factors_used(self, strata: Iterable[FactorStratum]) -> list[Factor]:
        """Return the factors behind some strata by name, and then the GWPs."""
        used: set[Factor] = set()
        for stratum in set(strata):
            used.update(f for _, term in self.signed_terms(stratum) for f in term.factors)
            if stratum.ditch_fraction is None:
                used.add(self.factor("ditch_fraction", stratum.case.words))
        return [*sorted(used, key=lambda factor: factor.name), *self.gwp.factors]


def stratify(areas: Areas) -> tuple[AreaByStratum, AreaErrors]:
    """Return the wet hectares by stratum, and their errors."""

    def by_stratum(wet_ha: Floats) -> AreaByStratum:
        assumptions = (site.assumptions for site in areas.sites)
        rows = zip(assumptions, wet_ha.tolist(), strict=True) if wet_ha.any() else ()
        return area_by_stratum(areas.legend.wet, rows)

    errors = zip(error_names(areas.legend), areas.deviations_ha.swapaxes(0, 1), strict=False)
    return by_stratum(areas.gross_ha), {name: by_stratum(moved) for name, moved in errors}


def error_names(legend: Legend) -> list[str]:
    """Return the names of the independent errors of area. A name seeds its Monte Carlo draws.

    There is one for each wet class, and last the one that moves hectares between sites.
    """
    return [*(f"{name} area" for name in legend.wet_names), "area by site"]


def area_by_stratum(
    classes: Sequence[LegendClass], sites: Iterable[tuple[SiteAssumptions, Sequence[float]]]
) -> AreaByStratum:
    """Add up the sites' hectares of some wet classes into a few strata, whatever their order.

    Emissions are linear in the ditch fraction, so a site's own fraction is entered as so many
    hectares with no ditches and so many that are all ditch.

    Water keeps the factors of its first 20 years, whatever the year: the IPCC's lack of a
    method for its later CO2 is no reason to think that it ends.
    """
    alike = defaultdict(list)
    for assumptions, wet_ha in sites:
        for index, area_ha in enumerate(wet_ha):
            if area_ha:
                alike[assumptions, index].append(area_ha)
    parts: dict[FactorStratum, list[float]] = defaultdict(list)
    for (assumptions, index), areas_ha in alike.items():
        case, own = assumptions.case(None), assumptions.ditch_fraction
        for fraction, share in ((None, 1.0),) if own is None else ((0.0, 1 - own), (1.0, own)):
            parts[FactorStratum(case, classes[index], fraction)] += [ha * share for ha in areas_ha]
    return {stratum: math.fsum(areas_ha) for stratum, areas_ha in parts.items()}


def one_hectare(assumptions: SiteAssumptions, legend: Legend) -> list[AreaByStratum]:
    """Return a site's hectare of each wet class, by stratum."""
    return [area_by_stratum([cover], [(assumptions, [1.0])]) for cover in legend.wet]


def accounted_ha(legend: Legend, wet_ha: Floats, accounted_as: AccountedAs) -> Floats:
    """Add up those wet classes, along the last axis, that are accounted in one way."""
    return wet_ha[..., [each.accounted_as == accounted_as for each in legend.wet]].sum(axis=-1)


def add_areas(several: Iterable[AreaByStratum]) -> AreaByStratum:
    """Return the sum of several sets of hectares, stratum by stratum."""
    parts = defaultdict(list)
    for areas in several:
        for stratum, area_ha in areas.items():
            parts[stratum].append(area_ha)
    return {stratum: math.fsum(areas_ha) for stratum, areas_ha in parts.items()}


def share_of_area(pathway: str, ditch_fraction: float) -> float:
    """Return a pathway's weight. Methane is split between land and ditches (IPCC 2014, eq. 2.6)."""
    return {"ch4_land": 1 - ditch_fraction, "ch4_ditch": ditch_fraction}.get(pathway, 1.0)


def is_old_water(case: Case) -> bool:
    """Return whether flooded land takes the factors of reservoirs over 20 years old."""
    return case.is_old or case.water_as == "old_reservoir"


def _conditions(factor: Factor) -> int:
    """A factor for one site outranks any for a kind of land."""
    conditions = [] if factor.case == "any" else factor.case.split()
    return sum(100 if condition.startswith("site:") else 1 for condition in conditions)


def _describe(words: tuple[str, ...]) -> str:
    return f"{words[0]} in the {words[1]} zone"
