import pytest
from hypothesis import given
from hypothesis import strategies as st

from peatwatch.errors import InputError
from peatwatch.models.wetlands import monthly_shares, wetland_emissions

BOG = {"type": "bog", "area_ha": 1000, "season_days": 150, "zone": "boreal"}


def test_boreal_bog(table):
    # 1e7 m2 x 87 mg x 150 days
    result = wetland_emissions(table(BOG))
    assert (result.total_t_ch4_per_yr, result.total_t_co2e_per_yr) == (130.5, 130.5 * 25)
    assert result.ch4.bounds == pytest.approx((41.268, 412.68), rel=1e-4)
    assert (result.rows[0]["snap"], result.rows[0]["quality"]) == ("110503", "D")
    assert result.notices == ()


@pytest.mark.parametrize(
    ("change", "flux"),
    [
        ({"type": "Drained marsh", "zone": "temperate"}, 70),
        ({"type": "110501", "zone": "tropical"}, 233),
        ({"type": "Лесное болото", "zone": "Умеренная"}, 75),
        ({"type": "lake", "depth_m": 2}, 35),
        ({"zone": "", "latitude": 55.7}, 87),
        ({"zone": "", "latitude": -60}, 96),
        ({"zone": "", "latitude": 0}, 199),
        ({"flux_mg_m2_day": 40}, 40),
        ({"flux_mg_m2_day": 0}, 0),
        ({"type": "swamp", "zone": "arctic", "flux_mg_m2_day": 12}, 12),
        ({"type": "other", "zone": "", "flux_mg_m2_day": 12}, 12),
    ],
)
def test_the_flux_of_each_case(table, change, flux):
    assert wetland_emissions(table(BOG | change)).total_t_ch4_per_yr == flux * 1.5


def test_wetland_methane_is_not_fossil(table):
    assert wetland_emissions(table(BOG), gwp="AR6").total_t_co2e_per_yr == 130.5 * 27


def test_a_measured_flux_with_its_uncertainty(table):
    result = wetland_emissions(table(BOG | {"flux_mg_m2_day": 100, "uncertainty": "20%"}))
    assert result.to_dict()["range_t_ch4_per_yr"] == [120, 180]


def test_salt_marsh(table):
    # 1e6 m2 x 5.8 g
    result = wetland_emissions(table(type="salt marsh", area_ha=100), monthly=True).to_dict()
    assert (result["total_t_ch4_per_yr"], result["total_t_s_per_yr"]) == (0, 5.8)
    assert result["rows"][0]["quality"] == "E"
    assert "EMEP/EEA" in result["rows"][0]["source"]


@pytest.mark.parametrize(
    ("change", "key"),
    [({"zone": "temperate", "latitude": 55.7}, "zone_differs"), ({"type": "lake"}, "lake_depth")],
)
def test_doubts_are_said(table, keys, change, key):
    assert keys(wetland_emissions(table(BOG | change))) == [key]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"type": "marsh", "zone": "arctic"},
            "no default flux for 'marsh'.*measured.*: bog, fen\\.",
        ),
        ({"type": "floodplain"}, "no default flux.*boreal"),
        ({"type": "mire"}, "'mire' is not known.*bog, fen, marsh"),
        ({"type": "Болото"}, "a bog or a marsh"),
        ({"type": "rice field"}, "outside this method"),
        ({"type": "lake", "depth_m": 2.5}, "2.5 m deep"),
        ({"zone": "cool temperate"}, "arctic, boreal, temperate, tropical"),
        ({"zone": ""}, "give a latitude, or a zone"),
        ({"latitude": 91}, "too large"),
        ({"season_days": 400}, "too large"),
        ({"season_days": ""}, "season_days.*empty"),
        ({"area_ha": -1}, "negative"),
        ({"area_km2": 1000}, "1000 km2 is not 1000 ha"),
    ],
)
def test_bad_rows(table, change, message):
    with pytest.raises(InputError, match=f"input.csv, row 2.*{message}"):
        wetland_emissions(table(BOG | change))


def months(path):
    by_month = wetland_emissions(path, monthly=True).to_dict()["t_ch4_by_month"]
    return {month: pytest.approx(tonnes / 0.87) for month, tonnes in by_month.items() if tonnes}


@pytest.mark.parametrize("start", ["15 May", "May 15", "15 мая", "2024-05-15", "15.05.2023"])
def test_months_share_the_season_by_their_days(table, start):
    path = table(BOG | {"season_days": 50, "season_start": start})
    assert months(path) == {"may": 17, "jun": 30, "jul": 3}


@pytest.mark.parametrize("start", [12, "December", "декабрь"])
def test_a_season_over_the_new_year(table, start):
    assert months(table(BOG | {"season_days": 40, "season_start": start})) == {"dec": 31, "jan": 9}


def test_a_season_without_a_start(table, keys):
    assert months(table(BOG | {"season_days": 40})) == {"jul": 20, "aug": 20}
    assert months(table(BOG | {"season_days": 40, "latitude": -50})) == {"jan": 20, "feb": 20}
    assert keys(wetland_emissions(table(BOG), monthly=True)) == ["season_centred"]
    for unknown in ({"zone": "tropical"}, {"season_start": "05/06"}, {"season_start": 135}):
        with pytest.raises(InputError, match="season_start"):
            months(table(BOG | unknown))


@given(st.floats(-200, 365), st.floats(0.5, 366))
def test_the_months_add_up_to_the_season(start, days):
    assert sum(monthly_shares(start, days)) == pytest.approx(1)
