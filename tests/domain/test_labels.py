import geopandas as gpd
import pandas as pd
import pytest
import shapely

from peatwatch.domain.labels import CLASS, read_labels
from peatwatch.errors import InputError
from peatwatch.files.tables.columns import Column


def read(tmp_path, text, encoding="utf-8", **options):
    path = tmp_path / "labels.csv"
    path.write_text(text, encoding)
    return read_labels(path, **options).labels


@pytest.mark.parametrize(
    "text",
    [
        "class,longitude,latitude,year\nreed,39.125,55.51,2024",
        "Точки GPS\n\nШирота;Долгота;Класс;Год\n55,510;39,125;reed;2024",
        "Label\tLat\tLon\tYear\nreed\t55°30'36\"N\t39° 7.5' E\t2024.0",
        "класс;широта;долгота;год\nreed;55 30 36 с.ш.;39 07 30 в. д.;2024",
        "WKT,class,year\nPOINT Z (39.125 55.51 120),reed,2024",
    ],
)
def test_a_point_as_people_write_it(tmp_path, text):
    (label,) = read(tmp_path, text, "cp1251")
    assert (label.geometry.x, label.geometry.y) == pytest.approx((39.125, 55.51))
    assert (label.cells, label.year) == ({"class": "reed"}, 2024)


@pytest.mark.parametrize("text", ["-0.5", "−0,5", "0°30'W", "-0 30", "W0.5", "-5e-1"])
def test_west_is_negative(tmp_path, text):
    assert read(tmp_path, f"class;lon;lat\n6;{text};50")[0].geometry.x == -0.5


def test_metres_need_their_system(tmp_path):
    text = "class,x,y\nwater,500000,0"
    point = read(tmp_path, text, crs="EPSG:32637")[0].geometry
    assert (point.x, point.y) == pytest.approx((39, 0))
    with pytest.raises(InputError, match=r"row 2, column 'x'.*--crs"):
        read(tmp_path, text)
    with pytest.raises(InputError, match="EPSG code"):
        read(tmp_path, text, crs="UTM")


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("6,55,139,2024", "'latitude'.*swapped"),
        ("6,39,,2024", "'latitude'.*empty"),
        ("6,55N,39E,2024", "'longitude': '55N'"),
        ("6,39°75',55,2024", "'longitude'"),
        ("6,39,55,24", "'year'"),
    ],
)
def test_a_bad_cell_is_named(tmp_path, row, message):
    with pytest.raises(InputError, match=f"row 2, column {message}"):
        read(tmp_path, f"class,longitude,latitude,year\n{row}")


def test_extra_columns_empty_classes_and_rows_without_a_place(tmp_path):
    path = tmp_path / "sample.xlsx"
    pd.DataFrame({"ID": [7, 8], "class": [None, 6]}).to_excel(path, index=False)
    labels = read_labels(path, [CLASS, Column("id"), Column("stratum", required=False)]).labels
    assert labels[0].cells == {"class": "", "id": "7", "stratum": ""}
    assert (labels[1].cells["class"], labels[1].geometry, labels[1].year) == ("6", None, None)


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson"])
def test_vector_labels_come_in_degrees_with_text_cells(tmp_path, suffix):
    path = tmp_path / f"labels.{suffix}"
    shapes = [shapely.box(499_990, -10, 500_010, 10)] * 2
    fields = {"CLASS": [5, None], "Year": [None, 2021]}
    gpd.GeoDataFrame(fields, geometry=shapes, crs=32637).to_file(path)
    first, second = read_labels(path).labels
    assert first.geometry.centroid.coords[0] == pytest.approx((39, 0), abs=1e-7)
    assert (first.cells["class"], first.year) == ("5", None)
    assert (second.cells["class"], second.year) == ("", 2021)
    assert second.where.endswith("feature 2")
    with pytest.raises(InputError, match=r"no column 'kind'\. It has: CLASS, Year"):
        read_labels(path, [Column("kind")])
