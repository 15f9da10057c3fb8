"""The readings are made up. The curves' values were worked out from Evans et al. (2021)."""

import datetime as dt

import openpyxl
import pytest

from peatwatch import account
from peatwatch.accounting.wells import zones
from peatwatch.errors import InputError

# Depth in cm: t CO2, kg CH4, and their sum at a GWP of 28.
CURVES = {
    -5: (-8.80, 445.3, 3.67),
    0: (-6.34, 257.1, 0.86),
    10: (-1.42, 85.7, 0.98),
    20: (3.49, 28.6, 4.29),
    30: (8.41, 9.5, 8.68),
    50: (18.25, 1.1, 18.27),
}
# DOC, ditches and N2O by Tier 1, t CO2-eq/ha/yr at AR5.
ADDED = (0.24 - 0.31) * 44 / 12 + 0.05 * (288 - 542) * 0.028 - 0.3 * 44 / 28 * 0.265
CO2_PER_CM = 0.4917
YEARLY = "site,well,year,depth_cm,area_ha"


@pytest.fixture
def wells(write):
    def wells(*lines, source=None, **options):
        path = write(*lines, name="wells.csv")
        return account(source, wells=path, **{"baseline_year": 2015, "gwp": "AR5"} | options)

    return wells


@pytest.mark.parametrize("depth_cm", CURVES)
def test_the_curves(depth_cm):
    co2, ch4 = zones.co2_t_per_ha(depth_cm), zones.ch4_kg_per_ha(depth_cm)
    assert co2 == pytest.approx(CURVES[depth_cm][0], abs=0.006)
    assert ch4 == pytest.approx(CURVES[depth_cm][1], abs=0.05)
    assert co2 + 0.028 * ch4 == pytest.approx(CURVES[depth_cm][2], abs=0.006)


def test_where_the_curves_turn():
    sums = {
        mm / 10: zones.co2_t_per_ha(mm / 10) + 0.028 * zones.ch4_kg_per_ha(mm / 10)
        for mm in range(200)
    }
    assert (min(sums, key=sums.get), round(min(sums.values()), 2)) == (4.3, 0.26)
    assert zones.co2_t_per_ha(12.9) == pytest.approx(0, abs=0.005)


def test_raising_the_table_from_50_to_10_cm_stands_beside_tier_1(wells):
    result = wells(YEARLY, "a,1,2015,50,100", "a,1,2020,10,100")
    found = result.to_dict()["water_table"]
    assert found["co2_t_per_yr"] == pytest.approx(-100 * 40 * CO2_PER_CM)
    assert found["ch4_t_per_yr"] == pytest.approx(8.57 - 0.11, abs=0.01)
    assert found["total_t_co2e_per_yr"] == pytest.approx(100 * (-17.3 + ADDED), abs=1)
    tier_1 = account(hydrophilic_ha=100, gwp="AR5").total_t_co2e_per_yr
    assert result.total_t_co2e_per_yr == pytest.approx(tier_1) == found["tier_1_t_co2e_per_yr"]
    assert (found["wells_interval_95"], result.notices) == (None, ())
    assert "no published error" in found["caveat"]


def test_each_well_has_its_own_curve_and_their_spread_is_an_interval(wells, keys):
    result = wells(YEARLY, "a,1,2015,50,2", "a,2,2015,50,2", "a,1,2020,0,2", "a,2,2020,20,2")
    found = result.water_table
    assert found["ch4_t_per_yr"] == pytest.approx((257.1 + 28.6 - 2 * 1.06) / 1000, abs=1e-4)
    margin = 12.706 * (4.29 - 0.86)  # Student's t for one degree of freedom, on 2 ha
    total = found["total_t_co2e_per_yr"]
    assert found["wells_interval_95"] == pytest.approx([total - margin, total + margin], abs=0.15)
    assert (found["area_ha"], keys(result)) == (2, ["one_area"])


@pytest.mark.parametrize(
    ("header", "areas", "expected_ha"),
    [
        ("area_ha", (1, 3), (1, 3)),
        ("well_area_ha", (2, 2), (2, 2)),
        ("site_area_ha", (2, 2), (1, 1)),
    ],
)
def test_the_land_of_a_well(wells, header, areas, expected_ha):
    rows = [f"a,1,2015,50,{areas[0]}", "a,1,2020,10,", f"a,2,2015,50,{areas[1]}", "a,2,2020,30,"]
    result = wells(f"site,well,year,depth_cm,{header}", *rows)
    expected = -CO2_PER_CM * (40 * expected_ha[0] + 20 * expected_ha[1])
    assert (result.water_table["co2_t_per_yr"], result.notices) == (pytest.approx(expected), ())


def test_many_summer_readings_do_not_outweigh_the_rest_of_the_year(wells, keys):
    """40 cm on every day from 1 June to 31 August, and 10 cm on the first of the other months."""
    summer = [f"a,{dt.date(2021, 6, 1) + dt.timedelta(day)} 06:00,40" for day in range(92)]
    others = [f"a,2021-{month:02}-01,10" for month in (1, 2, 3, 4, 5, 9, 10, 11, 12)]
    result = wells("site,date,depth_cm", "a,2015,50", *summer, *others, "a,2021-05-02,")
    mean_cm = 10 + 30 * (91 + 31 / 2 + 1 / 2) / 365
    assert result.water_table["co2_t_per_yr"] == pytest.approx(CO2_PER_CM * (mean_cm - 50))
    assert keys(result) == ["per_hectare", "empty"]


@pytest.mark.parametrize(
    ("heading", "before", "after"),
    [
        ("depth_m", "0.5", "0.1"),
        ("WTD [mm]", "500", "100"),
        ("level_m", "-0.5", "-0.1"),
        ("water_level_cm", "-50", "-10"),
        ('"Water table (m, negative below ground)"', "-0.5", "-0.1"),
        ("depth_cm_negative_below_surface", "-50", "-10"),
        ("Water level (cm below surface)", "50", "10"),
        ('"Уровень воды, см"', "-50", "-10"),
    ],
)
def test_the_heading_gives_the_unit_and_the_sign(wells, heading, before, after):
    result = wells(f"site,year,{heading}", f"a,2015,{before}", f"a,2020,{after}")
    assert result.water_table["co2_t_per_yr"] == pytest.approx(-40 * CO2_PER_CM)


def test_a_name_is_the_same_however_its_accents_are_stored(wells):
    result = wells("site,year,depth_cm", "Sjöängen,2015,50", "Sjo\u0308a\u0308ngen,2020,10")
    assert result.water_table["co2_t_per_yr"] == pytest.approx(-40 * CO2_PER_CM)


def test_a_column_named_by_the_user_is_as_they_say(wells):
    result = wells("site,year,WT", "a,2015,-0.5", "a,2020,-0.1", column="level_m=WT")
    assert result.water_table["co2_t_per_yr"] == pytest.approx(-40 * CO2_PER_CM)


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        (["site,year,depth_cm", "a,2015,-50", "a,2020,-3"], {}, "sign of 'depth_cm' is in doubt"),
        (["site,year,level_cm", "a,2015,50", "a,2020,3"], {}, "sign of 'level_cm' is in doubt"),
        (["site,year,water_table_cm", "a,2015,50", "a,2020,3"], {}, "sign is in doubt"),
        (["site,year,depth", "a,2015,50", "a,2020,10"], {}, "does not say its unit"),
        (["site,year,depth_cm", "a,2015,0.5", "a,2020,0.1"], {}, "seem to be metres"),
        (["site,year,water level (m above sea)", "a,2015,1"], {}, "does not count from the ground"),
        (["site,year,depth_cm", "a,2015,50", "a,2020,-5000"], {}, "row 3.*10 m or more"),
        (["site,year,depth_cm", "a,2015,50", "a,2015,40"], {}, "second figure for 2015"),
        (["site,year,depth_cm", "a,2016,50", "a,2020,9"], {}, "no reading in the baseline year"),
        (["site,year,depth_cm", "a,2015,50"], {"baseline_year": None}, "Give --baseline-year"),
        (["site,date,depth_cm", "a,2015,50", "a,2020-05-01,9", "a,2020-09-30,9"], {}, "A summer"),
    ],
)
def test_what_would_give_a_wrong_number_is_refused(wells, lines, options, message):
    with pytest.raises(InputError, match=message):
        wells(*lines, **options)


def test_the_aerated_peat_is_no_deeper_than_the_peat_or_the_curve(wells, keys):
    rows = ["a,2015,80,30", "a,2020,10,30", "b,2015,300,", "b,2020,10,"]
    result = wells("site,year,depth_cm,peat_depth_cm", *rows)
    by_site = [site["co2_t_per_yr"] for site in result.water_table["sites"]]
    assert by_site == pytest.approx([-20 * CO2_PER_CM, -90 * CO2_PER_CM])
    assert "too_deep" in keys(result)


def test_a_flooded_well_takes_its_land_out_and_an_unread_one_does_not(wells, keys):
    rows = ["a,1,2015,50,90", "a,2,2015,50,", "a,3,2015,20,", "a,1,2020,10,", "a,2,2020,-30,"]
    result = wells("site,well,year,depth_cm,site_area_ha", *rows)
    assert (result.water_table["area_ha"], keys(result)) == (45, ["flooded", "one_year_only"])


def test_a_new_well_is_not_set_against_another_place(wells, keys):
    moved = ["site,well,year,depth_cm,site_area_ha", "a,1,2015,50,9", "a,3,2020,10,9"]
    with pytest.raises(InputError, match=r"no well has a usable .* give both one name"):
        wells(*moved)
    result = wells(*moved, "b,1,2015,50,5", "b,1,2020,10,5")
    assert (result.whole_site["area_ha"], result.water_table["area_ha"]) == (5, 5)
    assert keys(result) == ["no_wells", "one_year_only"]


@pytest.mark.parametrize(
    ("area_ha", "by_wells_ha", "doubt"), [(500, 1000, 0), (900, 900, 0), (300, 300, 300)]
)
def test_a_runs_site_settles_an_area_that_every_well_repeats(
    wells, make_run, area_ha, by_wells_ha, doubt
):
    rows = [
        f"Moss,{i},{year},{cm},{area_ha}" for i in (1, 2) for year, cm in [(2015, 50), (2020, 9)]
    ]
    result = wells(YEARLY, *rows, source=make_run(climate="boreal"))
    assert result.whole_site["sites"][0]["by_wells_ha"] == pytest.approx(by_wells_ha)
    assert sum(n.params["area_ha"] for n in result.notices if n.key == "wells.one_area") == doubt


def test_wells_are_not_compared_with_a_year_after_the_works(wells, make_run, keys):
    lines, run = [YEARLY, "Moss,1,2016,50,", "Moss,1,2018,20,", "Moss,1,2020,10,"], make_run()
    assert "other_baseline" in keys(
        wells(*lines, source=run, baseline_year=2016, rewetting_year=2017)
    )
    with pytest.raises(InputError, match="not before the works of 'Moss' in 2017"):
        wells(*lines, source=run, baseline_year=2018, rewetting_year=2017)


def test_with_a_table_open_water_and_sites_without_wells_keep_tier_1(wells, write, keys):
    table = write("site,hydrophilic_ha,water_ha", "A,100,50", "B,7,0")
    rows = ["a,1,2015,50,150", "a,1,2019,30,150", "a,1,2020,10,150", "c,1,2015,9,1"]
    result = wells(YEARLY, *rows, source=table)
    found = result.water_table
    assert result.total_t_co2e_per_yr == pytest.approx(
        account(table, gwp="AR5").total_t_co2e_per_yr
    )
    by_year = {year["year"]: year["co2_t_per_yr"] for year in found["years"]}
    assert by_year == pytest.approx({2019: -2000 * CO2_PER_CM, 2020: -4000 * CO2_PER_CM})
    rest = account(hydrophilic_ha=7, water_ha=50, gwp="AR5").total_t_co2e_per_yr
    assert found["other_land_t_co2e_per_yr"] == pytest.approx(rest)
    assert keys(result) == ["unknown_sites", "area_cut", "no_wells"]


def test_a_run_gives_its_baseline_its_new_reeds_and_its_history(wells, make_run, write, tmp_path):
    run = make_run(history=["Moss,2020-06-01,sentinel-2,1000,200,2020,summer"])
    lines = ["site,well,year,depth_cm", "moss,<b>,2015,50", "moss,<b>,2020,10"]
    result = wells(*lines, source=run, baseline_year=None)
    assert result.water_table["co2_t_per_yr"] == pytest.approx(-200 * 40 * CO2_PER_CM)
    book, page = result.write(tmp_path / "a.xlsx")
    assert openpyxl.load_workbook(book).sheetnames[-3:] == ["Whole site", "Water table", "Wells"]
    text = page.read_text("utf-8")
    assert "Open water on each date" in text and "&lt;b&gt;" in text and "<b>" not in text
    write("site,date,sensor,clear_ha,water_ha", name="run/history.csv")
    with pytest.raises(InputError, match="no evidence"):
        result.write(tmp_path / "a.html")


# Tier 1 at AR5 for a rewetted hectare of rich, temperate extraction land.
SOIL = (0.74 - 3.11) * 44 / 12 + (288 - 32.895) * 0.028 - 0.3 * 44 / 28 * 0.265


@pytest.mark.parametrize(
    ("before", "after", "options", "area_ha"),
    [
        (50, 30, {}, 100),
        (50, -20, {}, 100),
        (70, 40, {}, 0),
        (70, 40, {"rewetted_depth_cm": 40}, 100),
        (10, 50, {}, 0),
        (31, 29, {}, 0),
        (20, 5, {}, 0),
        (50, 10, {"rewetting_year": 2021}, 0),
    ],
)
def test_wells_alone_earn_only_where_they_rose_to_the_surface(
    wells, before, after, options, area_ha
):
    result = wells(YEARLY, f"a,1,2015,{before},100", f"a,1,2020,{after},100", **options)
    totals = [result.whole_site["t_co2e_per_yr"], result.total_t_co2e_per_yr]
    assert (result.whole_site["area_ha"], totals) == (area_ha, pytest.approx([area_ha * SOIL] * 2))


@pytest.mark.parametrize(
    "land",
    [
        {"climate": "boreal", "prior_use": "forest"},
        {"climate": "tropical", "prior_use": "oil_palm"},
    ],
)
def test_the_whole_site_needs_no_curves(wells, land):
    rows = ["a,1,2015,60,30", "a,1,2020,10,30", "a,2,2015,60,70", "a,2,2020,50,70"]
    result, tier_1 = wells(YEARLY, *rows, **land), account(hydrophilic_ha=30, gwp="AR5", **land)
    whole = result.to_dict()["whole_site"]
    assert [whole["t_co2e_per_yr"], *whole["interval_95"]] == pytest.approx(
        [tier_1.total_t_co2e_per_yr, *tier_1.interval_95]
    )
    assert result.water_table is None


@pytest.mark.parametrize(
    ("depths", "area_ha", "words"),
    [
        ((10, 10), 850, ["rose by 40 cm", "agree with", "whole-site total stands"]),
        ((10, 50), 350, ["rose by 20 cm", "1 of 2", "50.0 ha that only the wells"]),
        ((40, 40), 300, ["rose by 10 cm", "total of the wet classes stands"]),
        ((70, 70), 300, ["fell by 20 cm", "disagree", "No total is confirmed"]),
    ],
)
def test_no_hectare_of_a_run_counts_twice(wells, make_run, tmp_path, depths, area_ha, words):
    """Of 1,000 ha, 150 were always wet and the maps show 300 more."""
    rows = [f"Moss,{i},{y},{cm}" for i, d in enumerate(depths) for y, cm in [(2015, 50), (2020, d)]]
    result = wells("site,well,year,depth_cm", *rows, source=make_run())
    added = result.whole_site["t_co2e_per_yr"] - result.total_t_co2e_per_yr
    assert [result.whole_site["area_ha"], added] == pytest.approx([area_ha, (area_ha - 300) * SOIL])
    page = result.write(tmp_path / "a.html")[0].read_text("utf-8")
    assert [each for each in [*words, "under other assumptions"] if each not in page] == []
    russian = result.write(tmp_path / "a.html", language="ru")[0].read_text("utf-8")
    assert 'lang="ru"' in russian and f"{area_ha},0 га" in russian and " the " not in russian
