import pytest

from peatwatch.errors import InputError
from peatwatch.models.seepage import seepage_emissions

MICRO = {"kind": "microseepage", "area_km2": 100, "level": 2}
VENTS = {"kind": "vent", "vents": 12, "vent_t_ch4_per_yr": 5}
MUD = {"kind": "mud volcano", "area_km2": 2}
ERUPTION = {"eruption_t_ch4": 3000, "events_per_yr": 0.1}
SPRING = {"kind": "geothermal", "co2_t_per_yr": 44_010, "co2_ch4_ratio": 100, "ratio_by": "volume"}
STEAM = {"kind": "geothermal", "steam_t_per_yr": 180_150, "steam_ch4_ratio": 10_000}
SEA = VENTS | {"kind": "submarine", "depth_m": 50, "share_to_air": "25%"}


@pytest.mark.parametrize(
    ("row", "tonnes", "bounds"),
    [
        (MICRO, 529.25, (264.625, 793.875)),  # 1e8 m2 x 14.5 mg x 365
        (MICRO | {"level": "high"}, 7665, (3832.5, 11_497.5)),
        (MICRO | {"level": 3, "days": 100}, 14, (7, 21)),
        # 0.05 x 210 + 0.11 x 14.5 + 0.33 x 1.4 = 12.557 mg
        (MICRO | {"level": "unknown"}, 458.3305, (229.16525, 687.49575)),
        (MICRO | {"flux_mg_m2_day": 10}, 365, (292, 438)),
        (MICRO | {"flux_t_km2_yr": 2, "uncertainty": 0.05}, 200, (190, 210)),
        (MICRO | {"area_km2": "", "area_ha": 10_000}, 529.25, (264.625, 793.875)),
        (VENTS, 60, (48, 72)),
        (VENTS | {"area_km2": 1, "level": 1}, 136.65, (86.325, 186.975)),
        (MUD, 632.4555, (200, 2000)),
        (MUD | {"flux_t_km2_yr": 400}, 800, (640, 960)),
        (VENTS | MUD | {"level": 1}, 213.3, (124.65, 301.95)),
        (MUD | ERUPTION | {"uncertainty": 0.5}, 932.4555, (350, 2450)),
        ({"kind": "eruption", "eruption_t_ch4": 3000}, 3000, None),
        (SPRING, 160.4, (128.32, 192.48)),  # 1e9 mol CO2 / 100 x 16.04 g
        (SPRING | {"ratio_by": "mass"}, 440.1, (352.08, 528.12)),
        (SPRING | {"co2_ch4_ratio": "", "co2_percent": 95, "ch4_percent": 0.95}, 160.4, ()),
        (STEAM | {"ratio_by": "molar"}, 16.04, ()),  # 1e10 mol of water / 10,000 x 16.04 g
        ({"kind": "geothermal", "area_km2": 10}, 31.62278, (10, 100)),
        (SPRING | {"area_km2": 10, "flux_t_km2_yr": 2}, 180.4, ()),
        (SEA, 15, (12, 18)),
        (SEA | {"depth_m": 301}, 0, (0, 0)),
    ],
)
def test_each_source_by_hand(table, row, tonnes, bounds):
    ch4 = seepage_emissions(table(row)).ch4
    assert ch4.value == pytest.approx(tonnes)
    assert bounds == () or ch4.bounds == pytest.approx(bounds)


def test_this_methane_is_fossil(table):
    assert seepage_emissions(table(VENTS), gwp="AR6").total_t_co2e_per_yr == 60 * 29.8
    assert seepage_emissions(table(VENTS), gwp="AR6", horizon=20).total_t_co2e_per_yr == 60 * 82.5


def test_ethane_and_propane(table, keys):
    # 1e7 mol of CH4 come with 5e5 mol of ethane and 1e5 mol of propane.
    gas = {"ch4_percent": "90%", "ethane_percent": 4.5, "propane_percent": 0.9}
    result = seepage_emissions(table({"kind": "vent", "vent_t_ch4_per_yr": 160.4} | gas, MICRO))
    totals = result.to_dict()
    assert (totals["total_t_ethane_per_yr"], totals["total_t_propane_per_yr"]) == (15.035, 4.41)
    assert keys(result) == ["no_composition"]
    assert seepage_emissions(table(MICRO)).to_dict()["total_t_ethane_per_yr"] is None


@pytest.mark.parametrize(
    ("row", "key"),
    [
        (MICRO | {"level": ""}, "default_shares"),
        (MUD, "typical_range"),
        (SEA | {"depth_m": 250}, "doubtful_depth"),
        (SEA | {"depth_m": 900, "share_to_air": ""}, "too_deep"),
        ({"kind": "eruption"} | ERUPTION, "no_range"),
    ],
)
def test_doubts_are_said(table, keys, row, key):
    assert keys(seepage_emissions(table(row))) == [key]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (MICRO | {"kind": "geyser"}, "microseepage, vent, mud_volcano"),
        (MICRO | {"level": 4}, "one of: 1, 2, 3, unknown"),
        (MICRO | {"area_km2": ""}, "area_km2.*empty"),
        (MICRO | {"vents": 3}, "no meaning for the kind microseepage"),
        (MICRO | {"flux_mg_m2_day": 1, "flux_t_km2_yr": 1}, "only one"),
        (MICRO | {"flux_mg_m2_day": -1}, "negative"),
        (MICRO | {"ethane_percent": 1}, "ch4_percent"),
        (MICRO | {"ethane_percent": 10, "ch4_percent": 95}, "105%"),
        (MICRO | {"kind": "vent"}, "vent_t_ch4_per_yr.*missing"),
        (SPRING | {"ratio_by": ""}, "volume, mass"),
        (SPRING | {"co2_ch4_ratio": 0.01}, "CO2 divided by CH4"),
        (SPRING | STEAM, "only one"),
        (SPRING | {"vent_t_ch4_per_yr": 1}, "one of the two"),
        ({"kind": "geothermal"}, "needs co2_t_per_yr"),
        (SEA | {"share_to_air": ""}, "no default for the share"),
        (SEA | {"share_to_air": 25}, "too large"),
        ({"kind": "submarine", "area_km2": 1, "depth_m": 5}, "no default flux"),
    ],
)
def test_bad_rows(table, row, message):
    with pytest.raises(InputError, match=f"input.csv, row 2.*{message}"):
        seepage_emissions(table(row))
