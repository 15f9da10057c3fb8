import geopandas as gpd
import pytest
import shapely

from peatwatch.errors import InputError
from peatwatch.models.reservoir import reservoir_emissions
from peatwatch.models.seepage import seepage_emissions
from peatwatch.models.wetlands import wetland_emissions

EQUAL_AREA = "+proj=laea +lat_0=55 +lon_0=39 +datum=WGS84"
TEN_KM2 = shapely.box(0, 0, 5000, 2000)
BOG = {"type": "bog", "area_ha": 1000, "season_days": 150, "zone": "boreal"}
pytestmark = pytest.mark.filterwarnings("ignore:Column names longer", "ignore:Normalized")


@pytest.fixture
def polygons(tmp_path):
    def write(name, geometries=(TEN_KM2,), /, **columns):
        features = gpd.GeoDataFrame(columns, geometry=list(geometries), crs=EQUAL_AREA)
        if name.endswith(".kml"):
            features = features.to_crs(4326)
        features.to_file(tmp_path / name, driver="LIBKML" if name.endswith(".kml") else None)
        return tmp_path / name

    return write


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.kml"])
def test_area_and_zone_come_from_the_polygon(polygons, keys, name):
    result = wetland_emissions(polygons(name, type=["bog"], season_days=[150], area_ha=[7]))
    assert result.total_t_ch4_per_yr == pytest.approx(130.5, rel=1e-5)
    assert keys(result) == ["area_from_geometry"]


def test_the_other_models_read_polygons_with_cut_headings(polygons):
    lake = polygons("a.shp", climate=["boreal"], age_years=[30], trophic_state=["eutrophic"])
    assert reservoir_emissions(lake).total_t_ch4_per_yr == pytest.approx(148.24, rel=1e-5)
    field = polygons("b.shp", flux_mg_m2_day=[10.0])
    assert seepage_emissions(field, kind="microseepage").ch4.value == pytest.approx(36.5, rel=1e-5)


def test_parts_of_a_site_keep_their_types_and_share_no_ground(polygons):
    pool = shapely.box(0, 0, 1000, 1000)
    path = polygons("a.gpkg", [TEN_KM2, pool], name=["Moss"] * 2, type=["bog", "shallow lake"])
    rows = wetland_emissions(path, season_days=100).rows
    assert [row["t_ch4_per_yr"] for row in rows] == pytest.approx([78.3, 3.5], rel=1e-5)


def test_an_error_names_the_feature(polygons):
    with pytest.raises(InputError, match=r"a.gpkg, feature 1, type: 'mire' is not known"):
        wetland_emissions(polygons("a.gpkg", type=["mire"]))


def test_options_fill_only_what_is_empty(table):
    path = table(BOG, BOG | {"season_days": ""})
    rows = wetland_emissions(path, season_days=100).rows
    assert [row["t_ch4_per_yr"] for row in rows] == [130.5, 87]
    with pytest.raises(InputError, match="'--type': 'mire' is not known"):
        wetland_emissions(table(area_ha=1), type="mire")


def test_a_russian_spreadsheet(tmp_path):
    lines = [
        "Болота района",
        "Объект;Тип;Площадь, км2;Сезон, дней;Широта",
        "Мох;Верховое;10,0;150;55,7",
        "Итого;;10,0;;",
    ]
    (tmp_path / "a.csv").write_bytes("\r\n".join(lines).encode("cp1251"))
    assert wetland_emissions(tmp_path / "a.csv").total_t_ch4_per_yr == 130.5


def test_a_chosen_name_column(table):
    result = wetland_emissions(table(BOG | {"Plot": "007"}), name_column="plot")
    assert result.rows[0]["name"] == "007"


def test_a_misspelt_column_and_a_repeated_row_are_said(table, keys):
    assert keys(wetland_emissions(table(BOG | {"flux_mg": 5, "note": "x"}))) == ["unused"]
    assert keys(wetland_emissions(table(BOG, BOG))) == ["repeated"]
