"""The side models' tables. 1,000 ha of boreal bog for 150 days at 87 mg/m2/day give 130.5 t."""

import pytest

from peatwatch import reservoir_emissions, seepage_emissions, wetland_emissions
from peatwatch.errors import InputError

BOG = {"type": "bog", "area_ha": 1000, "season_days": 150, "zone": "boreal"}
HEADER = "name,type,area_ha,season_days,zone"


@pytest.fixture
def write(tmp_path):
    def write(*lines):
        (tmp_path / "a.csv").write_text("\n".join(lines), "utf-8")
        return tmp_path / "a.csv"

    return write


@pytest.mark.parametrize(
    "lines",
    [
        ["name,type,Area (kha),season_days,zone", "A,bog,1,150,boreal"],
        ["Areas in km²", "name,type,Area,Season (days),zone", "A,bog,10,150 days,boreal"],
        ["Name;Moortyp;Fläche (km²);Saison (Tage);Breite", "A;Hochmoor;10,0;150;55.712"],
        ["Area, ha", "name,type,season_days,zone,2022,2023", "A,bog,150,boreal,5,1000"],
        [HEADER, "Finland,,1000,,", "A,bog,400,150,boreal", "B,bog,600,150,boreal"],
        [HEADER, "A,bog,1000,150,boreal", "of which protected,bog,400,150,boreal"],
        [HEADER, "A,bog,1000,150,boreal", "B,bog,NO,150,boreal", "C,fen,NO,NA,NA"],
        [f"{HEADER},CH4 flux (g CH4-C m-2 d-1)", "A,bog,1000,150,boreal,0.06525"],
        [f"{HEADER},Flux (mg/m2/h)", "A,bog,1000,150,boreal,3.625"],
        [f"{HEADER},CO2 flux (g/m2/d)", "A,bog,1000,150,boreal,3"],
    ],
)
def test_layouts_of_one_bog(write, lines):
    assert wetland_emissions(write(*lines)).total_t_ch4_per_yr == pytest.approx(130.5)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["name,type,Area,season_days,zone", "A,bog,1,150,boreal"], "'Area' states no unit"),
        ([f"{HEADER},Flux (g/m2/yr)", "A,bog,1,150,boreal,3"], "seems to hold a flux"),
        ([f"{HEADER},year", "A,bog,1,150,boreal,2020", "B,bog,1,150,boreal,"], "column 'year'"),
    ],
)
def test_what_would_be_a_guess_is_refused(write, lines, message):
    with pytest.raises(InputError, match=message):
        wetland_emissions(write(*lines))


def test_a_sum_that_may_be_chance_is_refused(table):
    with pytest.raises(InputError, match="“300” equals the sum of other rows"):
        wetland_emissions(table(*(BOG | {"name": n, "area_ha": n} for n in (300, 100, 200))))


def test_an_area_that_was_not_estimated_is_no_zero(table):
    result = wetland_emissions(table(BOG, BOG | {"name": "b", "area_ha": "NE"}))
    assert [row["name"] for row in result.rows] == ["a"]
    assert "are not in the totals (row 3)" in str(*result.notices)


def test_soil_may_take_methane_up(table):
    result = wetland_emissions(table(BOG | {"season_days": 100, "flux_mg_m2_day": -2}))
    low, high = result.ch4.bounds
    assert low < result.total_t_ch4_per_yr == -2 < high


@pytest.mark.parametrize(
    ("model", "row", "tonnes"),
    [
        (wetland_emissions, BOG, 130.5),
        (reservoir_emissions, {"area_ha": 1000, "climate": "boreal", "age_years": 30}, 14.824),
        (seepage_emissions, {"area_ha": 1000, "kind": "microseepage", "flux_mg_m2_day": 10}, 36.5),
    ],
)
def test_years_are_kept_apart(table, keys, model, row, tonnes):
    path = table(row | {"year": 2023}, row | {"year": 2022, "area_ha": 2000})
    result = model(path)
    assert (result.total_t_ch4_per_yr, keys(result)) == (tonnes, ["years_apart"])
    by_year = {each["year"]: each["total_t_ch4_per_yr"] for each in result.to_dict()["years"]}
    assert by_year == {2022: 2 * tonnes, 2023: tonnes}
    assert [each["year"] for each in result.rows] == [2022, 2023]
    assert model(path, year=2022).total_t_ch4_per_yr == 2 * tonnes
    with pytest.raises(InputError, match="Choose one of: 2022, 2023"):
        model(path, year=2021)


def test_years_that_are_not_those_of_the_emissions(table, keys, cli):
    path = table(BOG | {"year": 2020}, BOG | {"name": "b", "year": 2023})
    assert keys(wetland_emissions(path)) == ["years_apart", "year_lacks"]
    assert "Total of 2023: 130.5 t CH4/yr" in cli("wetlands", path).out
    ignored = cli("wetlands", path, "--column", "ignore=year", "--json")
    assert (ignored.json["total_t_ch4_per_yr"], ignored.err) == (261, "")
