import json

import pandas as pd
import pytest

from peatwatch.domain.legend import LandCover
from peatwatch.errors import InputError
from peatwatch.files.tables.writer import write_frame_csv
from peatwatch.models.reservoir import reservoir_emissions
from tests.support.stored import table_run

LAKE = {"area_ha": 10_000, "climate": "cool temperate"}
ICE = LAKE | {"ice_free_days": 200}
OLD = LAKE | {"age_years": 21}
OWN = {"diffusive_kg_ha_day": 0.1, "bubble_kg_ha_day": 0.2}
UNDER_ICE = {"ice_diffusive_kg_ha_day": 0.01, "ice_bubble_kg_ha_day": 0.02}
DAM = {"outflow_m3_per_yr": 2e9, "ch4_above_mg_l": 0.8, "ch4_below_mg_l": 0.3}


@pytest.mark.parametrize(
    ("change", "tier", "tonnes", "reason"),
    [
        ({}, 1, 122, "default diffusive flux; no data on bubble"),  # 200 x 0.061 x 10
        ({"climate": "Cold temperate moist"}, 1, 122, ""),
        ({"diffusive_kg_ha_day": 0.1, "climate": ""}, 1, 200, "own diffusive flux"),
        ({"bubble_kg_ha_day": 0.2}, 2, 522, "default diffusive flux, bubble flux"),
        (OWN, 2, 600, "no data on under-ice flux"),
        (OWN | UNDER_ICE, 2, 649.5, "under-ice flux; no data on degassing"),  # + 165 x 0.03 x 10
        (OWN | UNDER_ICE | {"ice_days": 100}, 2, 630, ""),
        (OWN | UNDER_ICE | DAM, 3, 1649.5, "degassing"),  # + 2e9 m3 x 0.5 g/m3
        (DAM, 2, 1122, "default diffusive flux, degassing"),
    ],
)
def test_2006_tiers(table, change, tier, tonnes, reason):
    (row,) = reservoir_emissions(table(ICE | change), method=2006).rows
    assert (row["tier"], row["t_ch4_per_yr"]) == (tier, tonnes)
    assert reason in row["basis"]


def test_2006_ranges(table, keys):
    result = reservoir_emissions(table(ICE), method=2006).to_dict()
    assert (result["range_t_ch4_per_yr"], result["range_kind"]) == ([2, 400], "minimum to maximum")
    assert result["range_with_area_t_ch4_per_yr"] == [1, 600]
    large = reservoir_emissions(table(ICE | {"area_ha": 20_000}), method=2006).to_dict()
    assert large["range_with_area_t_ch4_per_yr"] == [3.6, 880]
    unknown = reservoir_emissions(table(ICE, ICE | OWN), method=2006)
    assert (unknown.ch4.bounds, keys(unknown)) == (None, ["no_range"])
    stated = reservoir_emissions(table(ICE | OWN | {"uncertainty": 0.5}), method=2006)
    assert stated.ch4.bounds == pytest.approx((300, 900))


@pytest.mark.parametrize(
    ("change", "tier", "ch4_t", "co2_t"),
    [
        ({}, 1, 588.6, None),  # 54 x 1.09 x 10
        ({"age_years": 20}, 1, 923.23, 37_400),  # 84.7 x 1.09 x 10; 1.02 x 44/12 x 10,000
        ({"age_years": 0, "soil_carbon_t_ha": 90}, 2, 923.23, 48_180),  # 90 x 0.0146 x 44/12
        ({"trophic_state": "Eutrophic"}, 2, 5886, None),
        ({"trophic_state": "eutrophic", "chlorophyll_a_ug_l": 25}, 2, 3825.9, None),  # x 6.5
        ({"downstream_ratio": 0}, 2, 540, None),
        ({"ch4_kg_ha_yr": 100}, 2, 1090, None),
        ({"area_ha": 8}, 1, 0.47088, None),
        ({"area_ha": 7.9}, 1, 1.4457, None),  # 183 kg/ha
        ({"area_ha": 5, "hydropower": "yes"}, 1, 0.2943, None),
        ({"area_ha": 5, "age_years": 3}, 1, 0.915, None),
        ({"area_ha": 5, "age_years": 3, "dammed": "да"}, 1, 0.915, 18.7),
        ({"area_ha": 5, "trophic_state": "eutrophic"}, 1, 0.915, None),
        ({"area_ha": 5, "salinity_ppt": 19}, 1, 0.15, None),
        ({"area_ha": 5, "salinity_ppt": 18}, 1, 0.915, None),
        ({"type": "aquaculture"}, 1, 1830, None),
        ({"type": "canal", "climate": "", "age_years": ""}, 1, 4160, None),
    ],
)
def test_2019_cases(table, change, tier, ch4_t, co2_t):
    (row,) = reservoir_emissions(table(OLD | change)).rows
    assert (row["tier"], row["t_ch4_per_yr"], row["t_co2_per_yr"]) == (tier, ch4_t, co2_t)
    assert row["t_co2e_per_yr"] == pytest.approx(ch4_t * 25 + (co2_t or 0))


def test_2019_parts_and_range(table):
    (row,) = reservoir_emissions(table(OLD)).rows
    assert (row["surface_t_ch4_per_yr"], row["downstream_t_ch4_per_yr"]) == (540, 48.6)
    # 48.3 x 1.05 and 59.5 x 1.22
    assert (row["low_t_ch4_per_yr"], row["high_t_ch4_per_yr"]) == (507.15, 725.9)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"area_ha": 5, "trophic_state": "eutrophic"}, ["small_reservoir", "pond_unscaled"]),
        ({"type": "pond"}, ["large_pond"]),
        ({"type": "ditch"}, ["ditch"]),
    ],
)
def test_2019_notices(table, keys, change, expected):
    assert keys(reservoir_emissions(table(OLD | change))) == expected


@pytest.mark.parametrize("method", [2006, "2019"])
def test_both_methods_side_by_side(table, method):
    result = reservoir_emissions(table(ICE | OLD), method=method).to_dict()
    assert result["t_ch4_per_yr_by_method"] == {"2006": 122, "2019": 588.6}


def test_a_method_that_misses_a_row_has_no_total(table):
    result = reservoir_emissions(table(ICE | OLD, OLD)).to_dict()
    assert result["t_ch4_per_yr_by_method"] == {"2006": None, "2019": 1177.2}
    assert [row["t_ch4_per_yr_2006"] for row in result["rows"]] == [122, None]


@pytest.mark.parametrize(
    ("method", "row", "message"),
    [
        (2019, ICE, "age_years.*--method 2006"),
        (2006, OLD, "ice_free_days.*--method 2019"),
        (2013, OLD, "one of: 2006, 2019"),
        (2019, OLD | {"climate": "temperate"}, "not known.*cool_temperate, warm_temperate_moist"),
        (2006, ICE | {"climate": ""}, "climate.*missing.*boreal"),
        (2019, OLD | {"age_years": 1965}, "too large"),
        (2019, OLD | {"trophic_state": "green"}, "oligotrophic, mesotrophic"),
        (2019, OLD | {"trophic_state": "eutrophic", "ch4_kg_ha_yr": 9}, "already holds"),
        (2019, OLD | {"type": "saline pond", "salinity_ppt": 5}, "not above 18"),
        (2006, ICE | {"ice_days": 200}, "more than a year"),
        (2006, ICE | {"outflow_m3_per_yr": 1}, "ch4_above_mg_l.*needs all of"),
        (2006, ICE | DAM | {"ch4_below_mg_l": 1}, "swapped"),
    ],
)
def test_bad_input(table, method, row, message):
    with pytest.raises(InputError, match=message):
        reservoir_emissions(table(row), method=method)


@pytest.fixture
def run(tmp_path):
    """A run of two 150 ha sites, with their water and not_observed hectares by year."""
    seen = {
        2019: {"Total": (50, 0), "007": (0, 0)},
        2020: {"Total": (None, 150), "007": (None, 150)},
        2021: {"Total": (100, 30), "007": (None, 150)},
    }
    rows = []
    for year, sites in seen.items():
        for site, (water, not_observed) in sites.items():
            areas = dict.fromkeys(
                (cover.label for cover in LandCover), None if water is None else 0
            )
            if water is not None:
                areas |= {"water": water, "grass": 150 - water - not_observed}
            rows += [
                (site, year, *pair) for pair in (areas | {"not_observed": not_observed}).items()
            ]
    frame = pd.DataFrame(rows, columns=["site", "year", "class", "area_ha"])
    write_frame_csv(tmp_path / "areas.csv", frame)
    return table_run(tmp_path, model="starter", rewetting_year=2000)


def test_the_last_year_of_a_run_with_its_caveats(run, keys):
    result = reservoir_emissions(run)
    assert {row["name"]: row["t_ch4_per_yr"] for row in result.rows} == {"Total": 5.886}
    assert result.to_dict()["run"]["missing_sites"] == ["007"]
    expected = ["water", "starter", "not_observed", "missing"]
    assert keys(result) == [f"run_{name}" for name in expected]


def test_water_that_a_run_counts_as_ponds_stays_ponds(run):
    table_run(run, rewetting_year=2000, water_as="pond")
    assert reservoir_emissions(run).total_t_ch4_per_yr == 18.3
    assert reservoir_emissions(run, type="reservoir").total_t_ch4_per_yr == 5.886


def account_as(run, **kinds):
    manifest = json.loads((run / "manifest.json").read_bytes())
    for each in manifest["legend"]:
        each["accounted_as"] = kinds.get(each["name"], each["accounted_as"])
    (run / "manifest.json").write_text(json.dumps(manifest), "utf-8")


def test_the_water_of_a_run_is_every_class_accounted_as_flooded(run):
    areas = pd.read_csv(run / "areas.csv", dtype={"site": str})
    swapped = areas["class"].replace({"grass": "hydrophilic", "hydrophilic": "grass"})
    write_frame_csv(run / "areas.csv", areas.assign(**{"class": swapped}))
    table_run(run, rewetting_year=2000)
    account_as(run, hydrophilic="flooded")
    assert [row["area_ha"] for row in reservoir_emissions(run).rows] == [100 + 20]
    account_as(run, hydrophilic="rewetted", water="rewetted")
    with pytest.raises(InputError, match="no class that is accounted as flooded"):
        reservoir_emissions(run)


def test_another_year_of_a_run_and_options(run):
    young = reservoir_emissions(run / "areas.csv", year=2019)
    assert [row["t_ch4_per_yr"] for row in young.rows] == [4.61615, 0]  # 50 x 84.7 x 1.09
    boreal = reservoir_emissions(run, method=2006, climate="boreal", ice_free_days=100)
    assert boreal.total_t_ch4_per_yr == 0.86


@pytest.mark.parametrize("year", [2020, 1999])
def test_a_missing_year_is_never_zero(run, year):
    with pytest.raises(InputError, match=f"no map of {year}.*one of: 2019, 2021"):
        reservoir_emissions(run, year=year)


def test_an_edited_run_is_refused(run):
    areas = run / "areas.csv"
    areas.write_text(areas.read_text("utf-8").replace("water,100", "water,900"), "utf-8")
    with pytest.raises(InputError, match=r"areas\.csv"):
        reservoir_emissions(run)


def test_the_columns_of_a_run_cannot_be_renamed(run):
    with pytest.raises(InputError, match="is a run"):
        reservoir_emissions(run, column={"area_ha": "year"})


def test_what_is_no_run(tmp_path, table):
    with pytest.raises(InputError, match="not a finished run"):
        reservoir_emissions(tmp_path)
    with pytest.raises(InputError, match="--year"):
        reservoir_emissions(table(OLD), year=2020)
