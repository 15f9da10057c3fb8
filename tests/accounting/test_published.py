"""Figures that others printed or worked out: the Moscow Oblast study, and independent examples."""

import pytest

from peatwatch import account, reservoir_emissions

MOSCOW = {"hydrophilic_ha": 5308, "water_ha": 3618}
PATHWAYS = ("co2", "doc", "ch4_land", "ch4_ditch", "n2o")
# Table 3, as printed: t C, t C, kg CH4, kg CH4 and kg N2O-N, per hectare and year.
TABLE_3 = {
    "hydrophilic": ("-2.3", "-0.07", "282", "-254", "-0.3"),
    "water": ("-1.78", "-0.31", "78.6", "-457.3", "-0.3"),
}
# Table 5: its unit per tonne of gas; then vegetation, water, both, and both in t CO2-eq.
TABLE_5 = {
    "co2": (1, -44_764, -23_613, -68_378, -68_378),
    "doc": (1, -1_362, -4_112, -5_475, -5_475),
    "ch4_land": (1000, 1_421_509, 270_156, 1_691_665, 42_292),
    "ch4_ditch": (1000, -67_412, -82_726, -150_137, -3_753),
    "n2o": (1000 * 28 / 44, -1_592, -1_085, -2_678, -1_254),
}
GWPS = (("AR4", 100), ("AR5", 100), ("AR6", 100), ("AR6", 20))
CHOICES = {
    "paper": (-36_568, -31_805, -33_380, 47_859),
    "reservoir": (-35_879, -31_033, -32_635, 50_057),
    "pond": (-41_208, -35_378, -37_309, 62_672),
    "pond_with_co2": (-27_677, -21_847, -23_777, 76_204),
    "rewetted_soil": (-21_894, -14_924, -17_235, 102_767),
    "old_reservoir": (-52_437, -47_954, -49_436, 26_876),
}


@pytest.fixture(scope="module")
def moscow():
    return account(**MOSCOW)


def pathway(result, cover, name):
    return next(
        r for r in result.summary["pathways"] if (r["class"], r["pathway"]) == (cover, name)
    )


def test_the_total(moscow):
    assert moscow.total_t_co2e_per_yr == pytest.approx(-36_568.2, abs=0.05)
    assert (moscow.gwp, moscow.summary["headline"]["rewetted_ha"]) == ("AR4", 8926)
    assert moscow.notices == ()


@pytest.mark.parametrize("cover", TABLE_3)
def test_every_cell_of_table_3(moscow, cover):
    for name, printed in zip(PATHWAYS, TABLE_3[cover], strict=True):
        decimals = len(printed.partition(".")[2])
        assert f"{pathway(moscow, cover, name)['factor_change']:.{decimals}f}" == printed


@pytest.mark.parametrize("name", TABLE_5)
def test_every_cell_of_table_5(moscow, name):
    unit, *printed = TABLE_5[name]
    rows = [pathway(moscow, cover, name) for cover in TABLE_3]
    amounts = [row["t_gas_per_yr"] * unit for row in rows]
    co2e = sum(row["t_co2e_per_yr"] for row in rows)
    assert [*amounts, sum(amounts), co2e] == pytest.approx(printed, abs=0.51)
    table = moscow.emissions().query("pathway == @name")
    assert list(table["t_gas_per_yr"] * unit) == pytest.approx(printed[:2], abs=0.51)


@pytest.mark.parametrize("water_as", CHOICES)
def test_the_table_of_assumptions(moscow, water_as):
    for (gwp, horizon), expected in zip(GWPS, CHOICES[water_as], strict=True):
        result = account(**MOSCOW, water_as=water_as, gwp=gwp, horizon=horizon)
        assert round(result.total_t_co2e_per_yr) == expected
    row = next(row for row in moscow.summary["sensitivity"] if row["value"] == water_as)
    assert round(row["t_co2e_per_yr"]) == CHOICES[water_as][0]


def test_the_sensitivity_shows_where_the_sign_flips(moscow):
    flips = {row["value"] for row in moscow.summary["sensitivity"] if row["sign_flips"]}
    assert flips == {"SAR GWP20", "AR4 GWP20", "AR5 GWP20", "AR6 GWP20"}


def test_the_moscow_interval(moscow):
    assert moscow.interval_95 == pytest.approx([-114_000, 87_000], abs=2_000)
    assert moscow.summary["headline"]["probability_of_reduction"] == pytest.approx(0.81, abs=0.01)
    first = moscow.summary["drivers"][0]
    assert first["input"] == "rewetted_ch4 (temperate rich)"
    assert (round(first["total_at_low"]), round(first["total_at_high"])) == (-74_786, 76_669)
    assert sum(d["share_of_variance"] for d in moscow.summary["drivers"]) == pytest.approx(
        1, abs=0.02
    )


@pytest.mark.parametrize(
    ("assumptions", "before", "after"),
    [
        ({"prior_use": "forest", "gwp": "AR5_feedback"}, 12.249, 12.505),
        ({"prior_use": "grassland"}, 29.180, 9.913),
        ({"prior_use": "forest", "climate": "boreal"}, 1.766, 0.413),
    ],
)
def test_a_hectare_before_and_after(assumptions, before, after):
    figure = account(hydrophilic_ha=1, **assumptions).summary["headline"]
    found = [figure["before_t_co2e_per_yr"], figure["after_t_co2e_per_yr"]]
    assert found == pytest.approx([before, after], abs=0.00051)


@pytest.mark.parametrize(
    ("prior_use", "climate", "horizon", "benefit"),
    [
        ("forest", "boreal", 100, 1.259),
        ("cropland", "tropical", 100, 54.544),
        ("forest", "temperate", 20, -13.169),
    ],
)
def test_the_benefit_of_a_hectare(prior_use, climate, horizon, benefit):
    result = account(
        hydrophilic_ha=1, prior_use=prior_use, climate=climate, gwp="AR6", horizon=horizon
    )
    assert -result.total_t_co2e_per_yr == pytest.approx(benefit, abs=0.00051)


def test_the_pond_of_ex_act(write):
    """EX-ACT's 9,914.94 t is for 15 years and an alpha of 3, which the IPCC keeps at 1."""
    pond = write("name,type,area_ha,trophic_state", "a,pond,43,mesotrophic")
    assert reservoir_emissions(pond, gwp="AR5").total_t_co2e_per_yr * 3 * 15 == pytest.approx(
        9914.94
    )
