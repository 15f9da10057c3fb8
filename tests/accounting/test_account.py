import openpyxl
import pytest

from peatwatch import account
from peatwatch.errors import InputError

# t CO2-eq/ha/yr at AR4, by hand: the changes in carbon, in methane and in N2O.
N2O = -0.3 * 44 / 28 * 0.298
REEDS = (0.74 - 3.11) * 44 / 12 + (288 - 32.895) * 0.025 + N2O
WATER = (1.02 - 3.11) * 44 / 12 + (84.7 - 32.895) * 0.025 + N2O
WIDE, DATED = "site,hydrophilic_ha,water_ha", "site,year,hydrophilic_ha,water_ha"


def test_sites_have_their_own_assumptions(write, keys):
    path = write(f"{WIDE},Prior use,climate", "a,10,0,,", "b,1,0,Grassland,", "c,1,0,лес,boreal")
    result = account(path)
    by_site = [site["years"][0]["gross"]["t_co2e_per_yr"] for site in result.summary["sites"]]
    assert by_site == pytest.approx([10 * REEDS, 9.913 - 29.180, 0.413 - 1.766], abs=0.001)
    assert result.total_t_co2e_per_yr == pytest.approx(sum(by_site))
    assert result.summary["choices"]["by_site"] == ["prior_use", "climate"]
    assert "choices_by_site" in keys(result)


def test_a_misspelt_assumption_column_is_named(write):
    assert "priot_use" in str(account(write(f"{WIDE},priot_use", "a,1,1,forest")).notices[0])


@pytest.mark.parametrize(("year", "rate"), [(2009, 0), (2010, WATER), (2030, WATER), (2031, WATER)])
def test_water_earns_from_its_works_and_no_more_after_20_years(year, rate):
    result = account(water_ha=10, year=year, rewetting_year=2010)
    assert result.total_t_co2e_per_yr == pytest.approx(10 * rate)


def test_held_hectares_add_up_across_the_age_classes(keys):
    result = account(hydrophilic_ha=1, water_ha=1, rewetting_year=2010, until=2040)
    expected = 30 * REEDS + 30 * WATER
    assert result.summary["cumulative"]["t_co2e"] == pytest.approx(expected)
    assert keys(result) == ["old_water"]


def test_years_are_never_added_into_the_yearly_total(write):
    path = write(DATED, "a,2022,40,0", "a,2020,20,0")
    result = account(path)
    assert result.total_t_co2e_per_yr == pytest.approx(40 * REEDS)
    assert account(path, year=2020).total_t_co2e_per_yr == pytest.approx(20 * REEDS)
    series = result.summary["cumulative"]
    assert series["t_co2e"] == pytest.approx((20 + 30 + 40) * REEDS)
    assert [row["status"] for row in series["years"]] == ["observed", "interpolated", "observed"]
    assert series["interval_95"] == pytest.approx([end * 90 / 40 for end in result.interval_95])


def test_a_baseline_takes_out_what_was_wet_before(write):
    result = account(write(DATED, "a,2018,10,30", "a,2020,50,20"), baseline_year=2018)
    assert result.total_t_co2e_per_yr == pytest.approx(40 * REEDS - 10 * WATER)
    assert result.summary["cumulative"]["t_co2e"] == pytest.approx(1.5 * result.total_t_co2e_per_yr)


def test_a_site_that_lacks_a_year_is_named(write, keys):
    result = account(write(DATED, "a,2020,1,0", "b,2020,1,0", "a,2021,1,0"))
    assert keys(result) == ["cumulative_incomplete", "sites_missing"]


def test_an_unobserved_year_is_missing_and_never_zero(write, keys):
    lines = ["a,2020,water,5", "a,2020,hydrophilic,0", "a,2021,water,", "a,2021,not_observed,5"]
    result = account(write("site,year,class,area_ha", *lines))
    assert (result.total_t_co2e_per_yr, result.summary["missing_years"]) == (None, [2021])
    assert "year_missing" in keys(result)
    assert result.emissions().query("year == 2021")["t_co2e_per_yr"].isna().all()


def test_avoided_fire_is_a_line_of_its_own():
    result = account(hydrophilic_ha=1, avoided_fire_ha=10)
    expected = -10 * 336 * (362 * 44 / 12 + 9 * 25) / 1000
    assert result.summary["avoided_fire"]["t_co2e_per_yr"] == pytest.approx(expected)
    assert result.total_t_co2e_per_yr == pytest.approx(REEDS)


def test_a_run_keeps_its_assumptions_until_others_are_stated(make_run):
    run = make_run(gwp="AR5", water_as="pond")
    assert account(run).summary["choices"]["water_as"] == "pond"
    result = account(run, gwp="AR4", water_as="paper")
    assert result.total_t_co2e_per_yr == pytest.approx(200 * REEDS + 100 * WATER)


def test_a_runs_table_alone_gives_the_gross_figure(make_run, keys):
    result = account(make_run("starter", not_observed_ha=100) / "areas.csv")
    assert result.total_t_co2e_per_yr == pytest.approx(300 * REEDS + 150 * WATER)
    assert keys(result) == ["run_starter", "table_of_run", "gross_only", "partly_seen"]


def test_cloud_is_never_counted_as_change(make_run):
    with pytest.raises(InputError, match="would count cloud as change"):
        account(make_run(not_observed_ha=100) / "areas.csv", baseline_year=2015)


def test_a_reference_sample_replaces_the_mapped_hectares(make_run):
    headline = account(make_run(sample=(150, 80, 10))).summary["headline"]
    assert headline["t_co2e_per_yr"] == pytest.approx(150 * REEDS + 80 * WATER)
    assert (headline["basis"], headline["interval_covers"]) == ("adjusted", ["factors", "areas"])


def test_the_workbook_holds_the_total_its_parts_and_its_factors(tmp_path):
    account(hydrophilic_ha=10, water_ha=0).write(tmp_path / "a.xlsx")
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert book.sheetnames == ["Summary", "Emissions", "Sensitivity", "Factors", "Warming"]
    assert dict(book["Summary"].values)["t_co2e_per_yr"] == pytest.approx(10 * REEDS)
    header, *rows = book["Emissions"].values
    assert sum(row[header.index("t_co2e_per_yr")] for row in rows) == pytest.approx(10 * REEDS)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([WIDE, "a,-1,2"], "row 2, column 'hydrophilic_ha': '-1' is negative"),
        ([WIDE, "a,1,"], "row 2, column 'water_ha': the cell is empty"),
        ([WIDE, "Moss,1,2", " moss ,1,2"], "row 3, column 'site': 'moss' is a duplicate of row 2"),
        ([WIDE, 'a,"5,308",2'], "row 2, column 'hydrophilic_ha': '5,308' is ambiguous"),
        ([WIDE, "Total,1,2"], "holds only totals"),
        (["site,water_ha", "a,1"], "no column hydrophilic_ha"),
        (["hydrophilic_ha,water_ha", "1,1"], "columns site, hydrophilic_ha, water_ha"),
        ([f"{WIDE},climate", "a,1,1,polar"], "row 2, column 'climate': 'polar' is not known"),
        ([f"{WIDE},climate", "a,1,1,tropical", "b,1,1,"], "Site 'a': The IPCC gives no default"),
        ([f"{DATED},nutrient", "a,2020,1,1,rich", "a,2021,1,1,poor"], "Give a site one value"),
        ([f"{WIDE},rewetting_year", "a,1,1,2010"], "Give --year"),
        (["site,year,class,area_ha", "a,2020,water,", "a,2020,grass,5"], "the cell is empty"),
    ],
)
def test_bad_tables(write, lines, message):
    with pytest.raises(InputError, match=message):
        account(write(*lines))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give either"),
        ({"water_ha": -1}, "is negative"),
        ({"water_ha": float("nan")}, "is not an area"),
        ({"water_ha": "5,308"}, "ambiguous"),
        ({"water_ha": 1, "gwp": "AR7"}, "SAR, AR4, AR5"),
        ({"water_ha": 1, "horizon": 50}, "100 or 20"),
        ({"water_ha": 1, "climat": "boreal"}, "no such assumption"),
        ({"water_ha": 1, "until": 2050}, "needs a first year"),
        ({"water_ha": 1, "year": 2020, "until": 2010}, "is before 2020"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        account(**options)


def test_a_site_earns_nothing_before_its_works_and_the_warning_is_said_once(write):
    rows = [
        f"{site},{year},10,0,{works}"
        for site, works in (("a", 2015), ("b", 2022))
        for year in (2019, 2020, 2024)
    ]
    result = account(write(f"{DATED},rewetting_year", *rows), year=2020)
    assert result.summary["headline"]["rewetted_ha"] == 10
    by_year = result.emissions().groupby("year")["t_co2e_per_yr"].sum()
    assert list(by_year) == pytest.approx([10 * REEDS, 10 * REEDS, 20 * REEDS])
    # "b" grows from nothing in 2022 to its 10 ha in 2024.
    assert result.summary["cumulative"]["t_co2e"] == pytest.approx((60 + 5 + 10) * REEDS)
    (said,) = (str(each) for each in result.notices if each.key == "figure.before_works")
    assert said.startswith("2020: 10.0 ha") and said.endswith("also applies to: 2019.")


def test_hectares_that_dried_again_leave_the_sum_of_a_table(write):
    rows = ["a,2020,0,80", "a,2021,0,5", "a,2022,0,9", "b,2020,0,1", "b,2021,0,90", "b,2022,0,90"]
    summary = account(write(DATED, *rows)).summary
    assert summary["cumulative"]["t_co2e"] == pytest.approx((5 + 5 + 9 + 181) * WATER)
    assert summary["years"][0]["gross"]["water_ha"] == 81
