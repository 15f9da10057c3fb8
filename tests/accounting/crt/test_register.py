"""Registers, gaps between surveys, later uses and uncertainty. All land is made up."""

import geopandas as gpd
import numpy as np
import openpyxl
import pytest
import shapely

from peatwatch import crt_tables
from peatwatch.accounting.crt.series import less_losses
from peatwatch.errors import InputError
from tests.accounting.crt.test_series import REEDS, ages
from tests.accounting.crt.test_tables import REWETTED, row
from tests.support.stored import table_run

SURVEYS = "site,year,hydrophilic_ha,water_ha"


def wet_ha(tables):
    return {year["year"]: year["hydrophilic_ha"] for year in tables.years}


@pytest.fixture
def polygons(tmp_path):
    """Writes strips that are 1 km high, in an equal-area projection, between two kilometres."""

    def polygons(*strips, **attributes):
        boxes = [shapely.box(4.4e6 + 1e3 * a, 3.4e6, 4.4e6 + 1e3 * b, 3.401e6) for a, b in strips]
        gpd.GeoDataFrame(attributes, geometry=boxes, crs=3035).to_file(tmp_path / "works.gpkg")
        return tmp_path / "works.gpkg"

    return polygons


def test_a_register_gives_the_tables_of_its_yearly_rows(write):
    works = [("a", 10, 1991, "forest"), ("b", 20, 2012, "grassland"), ("a", 40, 2021, "grassland")]
    register = write(
        "Site,Area (ha),Year of works,Land use", *(",".join(map(str, w)) for w in works)
    )
    rows = [
        f"{site}{since},{year},{ha * (year >= since)},0,{since},{use}"
        for site, ha, since, use in works
        for year in (1990, 1991, 2010, 2011, 2012, 2023)
    ]
    yearly = crt_tables(write(f"{SURVEYS},rewetting_year,prior_use", *rows, name="rows.csv"))
    tables = crt_tables(register, year="1990-1991, 2010-2012, 2023")
    assert wet_ha(tables) == {1990: 0, 1991: 10, 2010: 10, 2011: 10, 2012: 30, 2023: 70}
    assert (tables.table_4d, tables.table_4ii) == (yearly.table_4d, yearly.table_4ii)
    converted = [r["area_kha"] for r in tables.table_4d if str(r["category"]).startswith("4.D.2. ")]
    assert converted[1:] == [0.01, 0.01, "NO", 0.02, 0.06]


def test_a_register_that_states_its_drained_land_had_all_of_it_drained_before(write):
    path = write("area_ha,drained_ha,rewetting_year", "10,5,2001", "20,0,2002")
    assert [year["drained_ha"] for year in crt_tables(path, year="2000-2002").years] == [35, 25, 5]


def test_shared_ground_is_rewetted_once_by_its_earliest_works(polygons, keys):
    path = polygons((0, 3), (2, 4), name=["a", "a"], rewetting_year=[2000, 2001], water_ha=[30, 0])
    tables = crt_tables(path, year="1999-2001")
    assert wet_ha(tables) == pytest.approx({1999: 0, 2000: 270, 2001: 370}, rel=1e-3)
    assert (tables.years[-1]["water_ha"], "overlap" in keys(tables)) == (30, True)


def test_national_codes(polygons, write):
    path = polygons((0, 1), (2, 4), LU=[21, 30], rewetting_year=2000, later_use=[90, 30])
    lines = ["code,land_use", "21,Arable", "30,forest", "90,wetland"]
    options = {"year": 2000, "land_use_codes": write(*lines), "column": "prior_use=LU"}
    tables = crt_tables(path, **options)
    areas = [row(tables.table_4d, "4.D.2.c.ii."), row(tables.table_4ii, "4(II).A.1.", REWETTED)]
    assert [each["area_kha"] for each in areas] == pytest.approx([0.1, 0.2], rel=1e-3)
    with pytest.raises(InputError, match="no column of land use"):
        crt_tables(polygons((0, 1), LU=[21], rewetting_year=2000), **options | {"column": None})
    with pytest.raises(InputError, match="feature 1, attribute 'LU': the code '22' is not in"):
        crt_tables(polygons((0, 1), LU=[22], rewetting_year=2000), **options)


def test_land_without_a_year_of_works_is_refused(polygons, write):
    with pytest.raises(InputError, match="feature 2: it has no rewetting_year"):
        crt_tables(polygons((0, 1), (2, 3), rewetting_year=[2000, None]), year=2020)
    path = write("site,rewetted_ha,rewetting_year", "a,1,2000", "b,2,")
    for year, message in [("2000-2001", "are wet: b"), (None, "--year 1990"), ("9-1", "not clear")]:
        with pytest.raises(InputError, match=message):
            crt_tables(path, year=year)


@pytest.mark.parametrize(
    ("uses", "since", "code"),
    [
        ("grassland,grassland", 2020, "C.1."),
        ("cropland,forest", 2001, "A.2."),
        ("cropland,forest", 2000, "A.1."),
        ("peat_extraction,grassland", 2020, "C.2."),
    ],
)
def test_a_later_use_keeps_rewetted_soil_out_of_the_wetlands(write, uses, since, code):
    path = write(f"{SURVEYS},prior_use,later_use,rewetting_year", f"a,2020,1000,0,{uses},{since}")
    tables = crt_tables(path)
    found = row(tables.table_4ii, f"4(II).{code}")
    assert [found[name] for name in ("area_kha", "ch4_kt")] == pytest.approx([1, 0.288])
    assert isinstance(tables.table_4d[0]["area_kha"], str)
    assert [r["belongs_in"] for r in tables.elsewhere] == [f"Table 4.{code[0]}, organic soils"]
    assert tables.years[0]["total_with_elsewhere_kt_co2e"] == pytest.approx(REEDS)


def test_filled_years_are_straight_lines_or_a_step_at_the_works(write, keys):
    rows = ["a,2000,0,0,", "a,2004,40,0,", "b,2000,0,0,2003", "b,2004,100,0,2003"]
    path = write(f"{SURVEYS},rewetting_year", *rows)
    tables = crt_tables(path, fill_years=True, year="2000-2005", drained_ha={2000: 140, 2004: 0})
    assert wet_ha(tables) == {2000: 0, 2001: 10, 2002: 20, 2003: 130, 2004: 140, 2005: None}
    assert [year["basis"] for year in tables.years[:2]] == ["stated", "interpolated"]
    assert (ages(tables, 2002), tables.years[2]["drained_ha"]) == ([(2001, 10), (2002, 10)], 70)
    assert {"filled", "unknown"} <= set(keys(tables))
    with pytest.raises(InputError, match="--fill-years"):
        crt_tables(path, year=2002)


def test_a_site_without_a_row_is_unknown_and_not_drained(write):
    rows = ["a,2000,10,0,", "a,2001,10,0,", "a,2002,10,0,", "b,2000,5,0,", "b,2002,5,0,"]
    path = write(f"{SURVEYS},rewetting_year", *rows, "c,2002,1,0,2002")
    tables = crt_tables(path, drained_before_ha=100)
    found = [(year["drained_ha"], year["sites_unknown"]) for year in tables.years]
    assert found == [(85, 0), (None, 1), (84, 0)]
    assert [trend["year"] for trend in tables.trend] == [2002]


def test_an_early_loss_does_not_stop_a_net_series(write, tmp_path, keys):
    (tmp_path / "run").mkdir()
    water = {2018: 10, 2019: 9, 2020: 30}
    areas = [
        f"a,{y},{c},{ha}" for y, w in water.items() for c, ha in [("water", w), ("grass", 50 - w)]
    ]
    moves = [
        "2019,water,water,9",
        "2019,water,grass,1",
        "2020,water,water,10",
        "2020,grass,water,20",
    ]
    moves += ["2019,grass,grass,40", "2020,grass,grass,20"]
    write("site,year,class,area_ha", *areas, name="run/areas.csv")
    header = "site,year,from_class,to_class,area_ha"
    write(header, *(f"a,{move}" for move in moves), name="run/transitions.csv")
    tables = crt_tables(table_run(tmp_path / "run", baseline_year=2018))
    assert ([year["water_ha"] for year in tables.years], "net_loss" in keys(tables)) == (
        [0, 20],
        True,
    )


def test_taking_off_losses_keeps_the_net_area_and_its_error():
    random = np.random.default_rng(1)
    for _ in range(50):
        net_ha, errors = random.normal(3, 5, (4, 3)), random.random((4, 3, 3))
        wet_ha, moved = less_losses(net_ha, errors)
        assert (wet_ha.min() >= 0, wet_ha.sum()) == (True, pytest.approx(max(net_ha.sum(), 0)))
        if net_ha.sum() > 0:
            assert moved.sum(axis=(0, 2)) == pytest.approx(errors.sum(axis=(0, 2)))


def test_uncertainty_by_activity_data_and_factor_and_of_the_trend(write):
    """The IPCC's 2.8 t C has the interval 1.1 to 4.2. An error of a factor cancels in a trend."""
    path = write(f"{SURVEYS},drained_ha", "a,2000,0,0,1000", "a,2020,0,0,500")
    exact, tables = (crt_tables(path, area_uncertainty=share) for share in (0, 0.1))
    cell = next(r for r in tables.uncertainty if r["quantity"] == "net_co2_kt")
    found = [cell[f"{name}_percent"] for name in ("activity_data", "factor", "combined")]
    assert found == pytest.approx([10, 55.4, np.hypot(10, 55.4)], rel=0.02)
    assert exact.uncertainty[0]["activity_data_percent"] is None
    assert exact.trend[0]["trend_uncertainty_points"] == pytest.approx(0, abs=1e-6)
    found = [tables.trend[0][name] for name in ("trend_percent", "trend_uncertainty_points")]
    assert found == pytest.approx([-50, 50 * np.hypot(0.1, 0.1)], rel=0.02)


def test_a_recalculation_is_split_into_area_and_factor(write, tmp_path):
    previous = crt_tables(write(SURVEYS, "a,2020,1000,0")).write(tmp_path / "old.xlsx")[0]
    tables = crt_tables(write(SURVEYS, "a,2020,1500,0"), nutrient="poor", previous=previous)
    poor = (0.24 - 0.23) * 44 / 12 + 0.092 * 16 / 12 * 28
    total = tables.recalculation["rows"][0]
    assert [total["from_area"], total["from_factor"]] == pytest.approx(
        [0.5 * REEDS, 1.5 * (poor - REEDS)]
    )
    areas = [r for r in tables.recalculation["rows"] if r["quantity"] == "area_kha"]
    assert {r["from_factor"] for r in areas} == {0}


def test_the_sites_sheet_has_a_row_for_each_place_of_a_cohort(write, tmp_path):
    path = write("site,area_ha,rewetting_year,prior_use", "a,5,2000,forest")
    crt_tables(path, year="2018-2021").write(tmp_path / "a.xlsx")
    rows = list(openpyxl.load_workbook(tmp_path / "a.xlsx")["Sites"].values)[2:]
    assert [(r[0], r[-1], r[1]) for r in rows] == [
        (2018, 2019, "4.D.2.c.i."),
        (2020, 2021, "4.D.1.c."),
    ]


def test_an_unnamed_row_without_a_year_is_the_total_or_is_named(write):
    rows = ["area_ha,rewetting_year", "10,2010", "20,2011"]
    assert wet_ha(crt_tables(write(*rows, "30,"), year="2010-2011")) == {2010: 10, 2011: 30}
    with pytest.raises(InputError, match="since when these are wet: row 4"):
        crt_tables(write(*rows, "25,"), year="2010-2011")
