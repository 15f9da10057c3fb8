"""Warming over time, of rewetting against leaving the land drained.

A pulse decays as a sum of exponentials (for CO2, Joos et al. 2013), and temperature answers a
forcing with two more. The constants are those of the program behind IPCC AR6, chapter 7
(repository IPCC-WG1/Chapter-7), as is the carbon-cycle feedback after Gasser et al. (2017).

A GWP of 100 years hides that methane warms at once, while the CO2 that is avoided adds up slowly.
Here each gas flows steadily from the day of rewetting (after Günther et al. 2020).
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from peatwatch.accounting.factors import GASES
from peatwatch.accounting.rewetting import PATHWAY_GAS, AreaByStratum, AreaErrors, Method
from peatwatch.accounting.uncertainty import MonteCarlo
from peatwatch.runs.records.accounts import WarmingEffect, WarmingRecord

STEP_YEARS = 0.1
LAST_YEAR = 500
YEARS = np.linspace(0, LAST_YEAR, round(LAST_YEAR / STEP_YEARS) + 1, dtype=np.float64)

Curve = NDArray[np.float64]
"""A value for each of ``YEARS``."""

# Each is a share, and the years in which it falls to 1/e.
_CO2_DECAY = ((0.2173, math.inf), (0.2240, 394.4), (0.2824, 36.54), (0.2763, 4.304))
_CARBON_RETURN = ((0.6368, 2.376), (0.3322, 30.14), (0.0310, 490.1))
_CO2_PER_C = 44.01 / 12

CURVE_YEARS = (0, 2, 5, *range(10, 50, 5), *range(50, 101, 10), 125, 150, 175, 200, 300, 500)
_KG_PER_T = 1000
_BAND_DRAWS = 10_000


class GasResponse(NamedTuple):
    """The effect of 1 kg a year from year 0 on, and the warming from a single kilogram.

    In the IPCC's terms these are the AGWP, the integrated AGTP and the AGTP.
    """

    forcing_w_per_m2: Curve
    temperature_k: Curve
    pulse_temperature_k: Curve


@dataclass(frozen=True)
class Climate:
    """A model of the climate's response to each gas.

    ``thermal`` holds the sensitivity, in K per W/m², and the years of each of its modes.

    >>> methane, co2 = (AR6.response(gas).forcing_w_per_m2[at(100)] for gas in ("CH4", "CO2"))
    >>> round(float(methane / co2), 1)
    27.9
    """

    efficiency_w_per_m2_per_kg: Mapping[str, float]
    lifetime_years: Mapping[str, float]
    thermal: tuple[tuple[float, float], ...]
    feedback_kg_c_per_yr_per_k: float = 0.0

    def response(self, gas: str) -> GasResponse:
        """Return the response to a gas, with the carbon-cycle feedback."""
        direct = self._direct(gas)
        if gas == "CO2":  # Its decay holds the feedback already.
            return direct
        released_kg = self._released_co2_kg(direct.pulse_temperature_k)
        pairs = zip(direct, self._direct("CO2"), strict=True)
        return GasResponse(*(own + _convolve(released_kg, of_co2) for own, of_co2 in pairs))

    def _direct(self, gas: str) -> GasResponse:
        decay = _CO2_DECAY if gas == "CO2" else ((1.0, self.lifetime_years[gas]),)
        forcing, temperature, pulse = np.zeros((3, YEARS.size))
        for share, life in decay:
            size = share * self.efficiency_w_per_m2_per_kg[gas]
            forcing += size * _accumulated(life)
            for sensitivity, delay in self.thermal:
                scale = size * sensitivity / (1 - delay / life)
                temperature += scale * (_accumulated(life) - _accumulated(delay))
                pulse += scale * (np.exp(-YEARS / life) - np.exp(-YEARS / delay))
        return GasResponse(forcing, temperature, pulse)

    def _released_co2_kg(self, warming_k: Curve) -> Curve:
        """Return the yearly CO2 that warming drives out of land and sea, most of which returns."""
        kernel = np.zeros(YEARS.size)
        kernel[0] = sum(share for share, _ in _CARBON_RETURN) / STEP_YEARS
        for share, years in _CARBON_RETURN:
            kernel -= share / years * np.exp(-YEARS / years)
        return self.feedback_kg_c_per_yr_per_k * _CO2_PER_C * _convolve(warming_k, kernel)


AR6 = Climate(
    efficiency_w_per_m2_per_kg={"CO2": 1.7088e-15, "CH4": 1.9996e-13, "N2O": 3.5629e-13},
    lifetime_years={"CH4": 11.8, "N2O": 109},
    thermal=((0.443768, 3.424102), (0.313998, 285.003478)),
    feedback_kg_c_per_yr_per_k=3.015e12,
)


def at(year: float) -> int:
    """Return the index of a year in a curve."""
    return round(year / STEP_YEARS)


def _accumulated(life_years: float) -> Curve:
    """The integral of exp(-t / life) from 0."""
    return YEARS if math.isinf(life_years) else -life_years * np.expm1(-YEARS / life_years)


def _convolve(first: Curve, second: Curve) -> Curve:
    """Convolve by rectangles of one step, as the IPCC's authors do. Year 0 has no effect yet."""
    size = 1 << (2 * YEARS.size).bit_length()
    product = np.fft.irfft(np.fft.rfft(first, size) * np.fft.rfft(second, size))
    return np.where(YEARS > 0, product[: YEARS.size] * STEP_YEARS, 0)


Array = NDArray[np.float64]
# A change of sign is first sought between these years, and then narrowed by halving.
_SEARCH_STEPS = [at(year) for year in (STEP_YEARS, 3, 10, 25, 50, 100, 200, LAST_YEAR)]


def responses(climate: Climate) -> tuple[Array, Array]:
    """Return the forcing and the temperature from 1 t a year, with a row for each of ``GASES``."""
    forcing, temperature, _ = _KG_PER_T * np.stack([climate.response(g) for g in GASES], axis=1)
    return forcing, temperature


@cache
def _ar6_responses() -> tuple[Array, Array]:
    return responses(AR6)


def years_until_negative(response: Array, t_per_yr: Array) -> Array:
    """Return when each column of flows turns negative for good; infinite if not by the end."""
    last_warm = np.zeros(t_per_yr.shape[1], dtype=int)
    for position, step in enumerate(_SEARCH_STEPS, 1):
        last_warm[_is_warm(response[:, step], t_per_yr)] = position
    years = np.where(last_warm == 0, 0, np.inf)
    for position, (warm, cool) in enumerate(pairwise(_SEARCH_STEPS), 1):
        turning = last_warm == position
        years[turning] = _first_cool_step(response, t_per_yr[:, turning], warm, cool) * STEP_YEARS
    return years


def _first_cool_step(response: Array, t_per_yr: Array, warm: int, cool: int) -> NDArray[np.int_]:
    latest_warm = np.full(t_per_yr.shape[1], warm)
    for power in reversed(range((cool - warm).bit_length())):
        trial = np.minimum(latest_warm + 2**power, cool)
        latest_warm += 2**power * _is_warm(response.take(trial, axis=1), t_per_yr)
    return latest_warm + 1


def _is_warm(per_t: Array, t_per_yr: Array) -> NDArray[np.bool_]:
    co2, ch4, n2o = t_per_yr
    return per_t[0] * co2 + per_t[1] * ch4 + per_t[2] * n2o >= 0


def warming(method: Method, areas: AreaByStratum, area_errors: AreaErrors) -> WarmingRecord | None:
    """Return the curves and the year of cooling, from the tonnes' draws; None without land."""
    if not any(areas.values()):
        return None
    drained, rewetted = _flows(method, areas)
    change = rewetted - drained
    draws = np.stack([MonteCarlo.of(method, areas, area_errors, gas).draws for gas in GASES])
    forcing, temperature = _ar6_responses()
    cooling = years_until_negative(temperature, draws)

    def effect(response: Array, year: int) -> WarmingEffect:
        per_t = response[:, at(year), None]
        return {
            "drained": float((per_t * drained).sum()),
            "rewetted": float((per_t * rewetted).sum()),
            "change": float((per_t * change).sum()),
            "interval_95": _central_95((per_t * draws[:, :_BAND_DRAWS]).sum(axis=0)),
        }

    return {
        "cooling_after_years": _year(years_until_negative(temperature, change)[0]),
        "interval_95": [_year(end) for end in _central_95(cooling)],
        "probability_never": float(np.isinf(cooling).mean()),
        "forcing_negative_after_years": _year(years_until_negative(forcing, change)[0]),
        "last_year": LAST_YEAR,
        "model": "AR6 with carbon-cycle feedback",
        "t_gas_per_yr": dict(zip(GASES, change[:, 0].tolist(), strict=True)),
        "curve": [
            {
                "year": year,
                "forcing_w_per_m2": effect(forcing, year),
                "temperature_k": effect(temperature, year),
            }
            for year in CURVE_YEARS
        ],
    }


def _flows(method: Method, areas: AreaByStratum) -> tuple[Array, Array]:
    """Return the tonnes of each gas a year as a column, drained and rewetted."""
    flows = {sign: np.zeros((len(GASES), 1)) for sign in (-1, 1)}
    for stratum, area_ha in areas.items():
        for sign, term in method.signed_terms(stratum):
            gas = PATHWAY_GAS[term.pathway]
            flows[sign][GASES.index(gas)] += area_ha * term.value / method.gwp.of(gas)
    return flows[-1], flows[1]


def _central_95(draws: Array) -> list[float]:
    """Return two of the draws themselves, since some may be infinite."""
    tail = draws.size // 40
    return (np.sort(draws)[[tail, -1 - tail]] + 0.0).tolist()


def _year(years: float) -> float | None:
    return None if math.isinf(years) else round(float(years), 1)
