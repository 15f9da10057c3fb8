"""The check values are those of IPCC AR6, Table 7.SM.7, and of AR5, chapter 8, or were worked out
apart from this code from the same constants."""

from dataclasses import replace

import numpy as np
import pytest

from peatwatch import account
from peatwatch.accounting.warming import AR6, Climate, at, responses, years_until_negative
from peatwatch.accounting.warming_view import sentence

NO_FEEDBACK = replace(AR6, feedback_kg_c_per_yr_per_k=0)
AR5 = Climate(
    {"CO2": 1.7517e-15, "CH4": 2.1066e-13, "N2O": 3.5689e-13},
    {"CH4": 12.4, "N2O": 121},
    ((0.631, 8.4), (0.429, 409.5)),
)
HECTARE_KG, MOSCOW_KG = (-8690, 255.105, -0.4714), (-73_852_460, 1_541_528, -4208)


def near(expected, rel=1e-3):
    return pytest.approx(expected, rel=rel, abs=0)


def test_the_absolute_potentials_of_co2():
    co2 = AR6.response("CO2")
    assert co2.forcing_w_per_m2[[at(20), at(100)]] == near([2.4336e-14, 8.9465e-14])
    assert co2.pulse_temperature_k[[at(50), at(100)]] == near([4.277e-16, 3.946e-16])
    assert AR5.response("CO2").forcing_w_per_m2[[at(20), at(100)]] == near([2.4947e-14, 9.1711e-14])


@pytest.mark.parametrize(
    ("climate", "gas", "gwps", "gtp_100"),
    [
        (NO_FEEDBACK, "CH4", [79.15, 26.37, 7.52], 4.90),
        (NO_FEEDBACK, "N2O", [267.5, 260.6, 122.5], 218.8),
        (AR6, "CH4", [81.20, 27.86, 7.95], 5.38),
        (AR6, "N2O", [273.3, 273.4, 129.7], 233.0),
        (AR5, "CH4", [83.8, 28.5], 4.27),
        (AR5, "N2O", [263.7, 264.8], 234.2),
    ],
)
def test_the_published_potentials(climate, gas, gwps, gtp_100):
    own, co2 = climate.response(gas), climate.response("CO2")
    steps = [at(year) for year in (20, 100, 500)[: len(gwps)]]
    assert own.forcing_w_per_m2[steps] / co2.forcing_w_per_m2[steps] == near(gwps, 2e-3)
    assert own.pulse_temperature_k[at(100)] / co2.pulse_temperature_k[at(100)] == near(
        gtp_100, 2e-3
    )


@pytest.mark.parametrize(
    ("kg", "climate", "forcings", "warming_100", "turns"),
    [
        (HECTARE_KG, NO_FEEDBACK, [2.769e-10, -1.866e-10], -6.60e-11, [70.7, 77.9]),
        (HECTARE_KG, AR6, [2.895e-10, -1.532e-10], -4.90e-11, [75.6, 83.3]),
        (HECTARE_KG, AR5, [3.137e-10, -1.423e-10], -4.41e-11, [78.0, 89.6]),
        (MOSCOW_KG, NO_FEEDBACK, [1.145e-6, -3.069e-6], -1.343e-6, [44.9, 49.6]),
        (MOSCOW_KG, AR6, [1.221e-6, -2.868e-6], -1.240e-6, [47.8, 52.6]),
        (MOSCOW_KG, AR5, [1.354e-6, -2.850e-6], -1.545e-6, [49.7, 58.8]),
    ],
)
def test_steady_flows(kg, climate, forcings, warming_100, turns):
    tonnes, (forcing, temperature) = np.array(kg) / 1000, responses(climate)
    assert (tonnes @ forcing)[[at(20), at(100)]] == near(forcings, 2e-3)
    assert (tonnes @ temperature)[at(100)] == near(warming_100, 2e-3)
    found = [years_until_negative(each, tonnes[:, None])[0] for each in (forcing, temperature)]
    assert found == pytest.approx(turns, abs=0.11)


def test_cooling_counts_only_once_it_lasts():
    """Less methane cools at first, but more CO2 wins in the end."""
    flows = np.array([[1, -1, 0], [-1, 0, 0], [0, 0, 0], [1, 1, 0]]).T * [[10], [0.2], [0]]
    assert years_until_negative(responses(AR6)[1], flows).tolist() == [np.inf, 0, np.inf, np.inf]


@pytest.mark.parametrize("assumptions", [{}, {"gwp": "AR6", "year": 2040, "rewetting_year": 2000}])
def test_moscow_warms_for_half_a_century_whatever_the_gwp_or_the_age(assumptions):
    warming = account(hydrophilic_ha=5308, water_ha=3618, **assumptions).summary["warming"]
    assert warming["cooling_after_years"] == pytest.approx(52.6, abs=0.11)
    assert list(warming["t_gas_per_yr"].values()) == near(np.array(MOSCOW_KG) / 1000)
    century = next(point for point in warming["curve"] if point["year"] == 100)["temperature_k"]
    assert century["change"] == near(-1.240e-6) == century["rewetted"] - century["drained"]
    assert warming["interval_95"][0] < 52.6 < (warming["interval_95"][1] or np.inf)


def test_the_interval_and_the_chance_of_never_follow_the_one_uncertain_factor(write):
    """With CO2 alone, it never cools where the draw after rewetting is above the factor before."""
    exact = {"doc": "t C", "n2o": "kg N2O-N"}
    rows = [f"{s}_{q},0,,,{u}/ha/yr,x" for s in ("drained", "rewetted") for q, u in exact.items()]
    rows += [f"{q},0,,,kg CH4/ha/yr,x" for q in ("drained_ch4_land", "drained_ch4_ditch")]
    rows += ["rewetted_ch4,0,,,kg CH4/ha/yr,x", "drained_co2,2,,,t C/ha/yr,x"]
    own = write(
        "quantity,value,low,high,unit,source", *rows, "rewetted_co2,1,-0.96,2.96,t C/ha/yr,x"
    )
    warming = account(hydrophilic_ha=1, factors=own).summary["warming"]
    assert warming["probability_never"] == pytest.approx(0.1587, abs=0.005)  # one deviation up
    assert (warming["cooling_after_years"], warming["interval_95"]) == (0, [0, None])
    assert "0 to never" in sentence(warming)


def test_open_water_alone_cools_from_the_start_and_no_land_has_no_curve():
    assert account(water_ha=1).summary["warming"]["cooling_after_years"] == 0
    assert account(water_ha=0).summary["warming"] is None
