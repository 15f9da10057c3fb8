"""Monte Carlo draws of the factors and areas, and the sensitivity of a total to its assumptions.

Each factor has one stream of draws, seeded by its name, for every site, year and pathway that
uses it. So the interval does not depend on how the land is split or ordered.
"""

import math
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from peatwatch.accounting.factors import Factor, gwp_set
from peatwatch.accounting.rewetting import (
    PATHWAY_GAS,
    AreaByStratum,
    AreaErrors,
    FactorStratum,
    Method,
    Term,
)
from peatwatch.domain.assumptions import OPTIONS
from peatwatch.errors import InputError
from peatwatch.runs.records.accounts import DriverRecord, SensitivityRecord

DRAWS = 100_000
Z_95 = 1.959964
_SEED = 2019
_SKEWED_RATIO = 2

Draws = NDArray[np.float64]
Formula = Mapping[tuple[Factor, ...], float]
"""A total as a sum of products of factors, each with its coefficient."""

_GWP_SETS = ("SAR", "AR4", "AR5", "AR6")


@dataclass(frozen=True)
class MonteCarlo:
    """The Monte Carlo draws of a total. ``area_errors`` are the effects of one standard error."""

    formula: Formula
    area_errors: Mapping[str, Formula]
    draws: Draws

    @classmethod
    def of_formula(cls, formula: Formula, area_errors: Mapping[str, Formula]) -> "MonteCarlo":
        """Draw a total, adding each error of area times its own standard normal draws."""
        draws = _draw(formula)
        for name, error in area_errors.items():
            draws += area_draws(name) * _draw(error)
        return cls(formula, area_errors, draws)

    @classmethod
    def of(
        cls,
        method: Method,
        areas: AreaByStratum,
        area_errors: AreaErrors,
        gas: str | None = None,
    ) -> "MonteCarlo":
        """Draw the change in t CO2-eq; with ``gas``, in tonnes of that gas alone."""
        errors = {
            name: _formula(method, error, gas) for name, error in area_errors.items() if error
        }
        return cls.of_formula(_formula(method, areas, gas), errors)

    @property
    def interval_95(self) -> list[float]:
        """The 95% confidence interval: the central 95% of the draws."""
        return [float(bound) for bound in np.percentile(self.draws, [2.5, 97.5])]

    @property
    def probability_of_reduction(self) -> float:
        """The share of the draws that are negative."""
        return float(np.mean(self.draws < 0))

    def drivers(self) -> list[DriverRecord]:
        """Return each input's share of the variance, and the total with it alone at its bounds."""
        if not self.draws.std():
            return []
        rows = []
        for factor in dict.fromkeys(factor for factors in self.formula for factor in factors):
            if factor.low is not None and factor.high is not None and factor.low < factor.high:
                ends = [_evaluate(self.formula, factor, end) for end in (factor.low, factor.high)]
                rows.append(self._driver(factor.name, factor_draws(factor), ends))
        total = _evaluate(self.formula)
        for name, error in self.area_errors.items():
            ends = [total + z * _evaluate(error) for z in (-Z_95, Z_95)]
            rows.append(self._driver(name, area_draws(name), ends))
        return sorted(rows, key=lambda row: (-row["share_of_variance"], row["input"]))

    def _driver(self, name: str, draws: Draws, ends: list[float]) -> DriverRecord:
        covariance = np.mean((draws - draws.mean()) * self.draws)
        share = covariance**2 / (draws.var() * self.draws.var())
        return {
            "input": name,
            "share_of_variance": round(float(share), 3),
            "total_at_low": ends[0],
            "total_at_high": ends[1],
        }


def sensitivity(method: Method, areas: AreaByStratum) -> list[SensitivityRecord]:
    """Return the total under each other value of each assumption that has default factors."""
    current = method.balance(areas).change
    rows: list[SensitivityRecord] = []
    for assumption, value, is_current, other_method, other_areas in _variants(method, areas):
        try:
            change = other_method.balance(other_areas).change
        except InputError:  # This combination has no default.
            continue
        rows.append(
            {
                "choice": assumption,
                "value": value,
                "t_co2e_per_yr": change,
                "is_current": is_current,
                "sign_flips": change * current < 0,
            }
        )
    return rows


def with_assumption(areas: AreaByStratum, name: str, value: Any) -> AreaByStratum:
    """Return the same hectares with one assumption of their case set everywhere."""
    changed: dict[FactorStratum, float] = defaultdict(float)
    for stratum, area_ha in areas.items():
        changed[stratum._replace(case=stratum.case._replace(**{name: value}))] += area_ha
    return changed


def _variants(
    method: Method, areas: AreaByStratum
) -> Iterator[tuple[str, str, bool, Method, AreaByStratum]]:
    if not areas:
        return
    cases = {stratum.case._replace(nutrient=stratum.case.nutrient_status) for stratum in areas}
    names = ["water_as", "nutrient", "prior_use"]
    if any(case.prior_use == "grassland" for case in cases):
        names.append("drainage")
    for name in names:
        for value in OPTIONS[name]:
            is_current = all(getattr(case, name) == value for case in cases)
            yield name, value, is_current, method, with_assumption(areas, name, value)
    for horizon in (100, 20):
        for name in dict.fromkeys([*_GWP_SETS, method.gwp.name]):
            gwp = gwp_set(name, horizon)
            yield "gwp", gwp.label, gwp == method.gwp, Method(gwp, method.own), areas
    if method.own.factors:
        yield "factors", "IPCC defaults", False, Method(method.gwp), areas


def formula_of(terms: Iterable[Term]) -> Formula:
    """Return the sum of some terms, in an order that does not depend on theirs."""
    parts = defaultdict(list)
    for term in terms:
        parts[term.factors].append(term.scale)
    ordered = sorted(parts, key=lambda factors: [factor.name for factor in factors])
    return {factors: math.fsum(parts[factors]) for factors in ordered}


@lru_cache(maxsize=128)
def factor_draws(factor: Factor) -> Draws:
    """Return a factor's Monte Carlo draws, which keep its mean.

    They are normal with the width of its interval, unless the interval is of a positive quantity
    and reaches more than twice as far up as down. Then they are gamma with its upper end.
    """
    value, low, high = factor.value, factor.low, factor.high
    if low is None or high is None:
        return np.full(DRAWS, value)
    generator = _generator(factor.name)
    if low >= 0 and value > 0 and high - value > _SKEWED_RATIO * (value - low):
        shape = gamma_shape(value, high)
        return generator.gamma(shape, value / shape, DRAWS)
    return generator.normal(value, (high - low) / (2 * Z_95), DRAWS)


def gamma_shape(mean: float, high: float) -> float:
    """Return the shape that puts the 97.5th percentile at ``high`` (Wilson and Hilferty 1931).

    >>> round(gamma_shape(216, 856), 2)
    0.83
    """
    root = math.sqrt(max(Z_95**2 - 4 * ((high / mean) ** (1 / 3) - 1), 0))
    return 4 / (9 * (Z_95 - root) ** 2)


@lru_cache(maxsize=8)
def area_draws(name: str) -> Draws:
    """Return the standard normal draws of an error of area."""
    return _generator(name).standard_normal(DRAWS)


def _generator(name: str) -> np.random.Generator:
    return np.random.default_rng([_SEED, zlib.crc32(name.encode())])


def _formula(method: Method, areas: AreaByStratum, gas: str | None) -> Formula:
    gwp = method.gwp.of(gas) if gas else 1
    return formula_of(
        term._replace(scale=sign * area_ha * term.scale / gwp)
        for stratum, area_ha in areas.items()
        for sign, term in method.signed_terms(stratum)
        if gas in (None, PATHWAY_GAS[term.pathway])
    )


def first_draws(method: Method, areas: AreaByStratum, count: int) -> Draws:
    """Return the first few draws of the change in t CO2-eq of some exact hectares."""
    return _draw(_formula(method, areas, None), count)


def _draw(formula: Formula, count: int = DRAWS) -> Draws:
    total = np.zeros(count)
    for factors, coefficient in formula.items():
        total += math.prod((factor_draws(each)[:count] for each in factors), start=coefficient)
    return total


def _evaluate(formula: Formula, moved: Factor | None = None, to: float = 0) -> float:
    return math.fsum(
        coefficient * math.prod(to if factor == moved else factor.value for factor in factors)
        for factors, coefficient in formula.items()
    )
