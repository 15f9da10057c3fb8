"""Label files with the headings that other tools write."""

import json

import geopandas as gpd
import pandas as pd
import pytest
import shapely

from peatwatch.domain.labels import CLASS, read_labels
from peatwatch.errors import InputError
from peatwatch.files.tables.columns import Column, named_columns

PLACE = {"lon": [39.0], "lat": [0.0]}
BASELINE = [CLASS, *(Column(name, required=False) for name in ("baseline_class", "baseline_year"))]


@pytest.fixture
def table(tmp_path):
    def read(cells, *columns, **options):
        pd.DataFrame(cells).to_csv(tmp_path / "a.csv", index=False)
        return read_labels(tmp_path / "a.csv", *columns, **options)

    return read


@pytest.fixture
def shapefile(tmp_path):
    def read(cells, *columns):
        points = gpd.GeoDataFrame(
            pd.DataFrame(cells, index=[0]), geometry=[shapely.Point(39, 0)], crs=4326
        )
        with pytest.warns(Warning, match="truncated|laundered"):
            points.to_file(tmp_path / "a.shp")
        return read_labels(tmp_path / "a.shp", *columns)

    return read


def geo(*coordinates, **members):
    return [json.dumps({"geodesic": False, "type": "Point", "coordinates": coordinates, **members})]


@pytest.mark.parametrize(
    "place",
    [
        {"center_lon": [39], "center_lat": [0]},
        {"location_srs": "EPSG:4326", "location_x": [39], "location_y": [0]},
        {"location_srs": "EPSG:32637", "location_x": [500_000], "location_y": [0]},
        {"crs": "EPSG:32637", "x": 500_000, "y": 0, **PLACE},
        {"system:index": "0_1", ".geo": geo(39, 0)},
        {".geo": geo(500_000, 0, crs={"type": "name", "properties": {"name": "EPSG:32637"}})},
        {"sample_geom": ["SRID=32637;POINT(500000 0)"]},
    ],
)
def test_places(table, place):
    file = table({**place, "landcover": 6})
    assert file.labels[0].geometry.coords[0] == pytest.approx((39, 0))
    assert (file.labels[0].cells, file.notices) == ({"class": "6"}, ())


def test_collect_earth_online_samples(table):
    cells = {
        "plotid": [7, 7, 8],
        "sampleid": [1, 2, 3],
        "lon": 39.0,
        "lat": 0.0,
        "flagged": [False, False, True],
        "collection_time": "2025-02-01 10:00",
        "pl_class": "grass",
        "pl_stratum": "dry",
        "Land cover": "water",
    }
    file = table(cells, [CLASS, Column("stratum", required=False)])
    assert [(label.plot, label.year, *label.cells.values()) for label in file.labels] == [
        *[("7", None, "water", "dry")] * 2,
        ("8", None, "skip", "dry"),
    ]
    assert [notice.params["rows"] for notice in file.notices] == ["row 4"]
    del cells["Land cover"]
    with pytest.raises(InputError, match="no column class"):
        table(cells)


def test_collect_earth_online_plots(table):
    shares = {"Land cover:Water": [100, 22.2, 50, 0], "Land cover:Reed": [0, 77.8, 50, 0]}
    file = table({"plotid": range(4), "center_lon": 39, "center_lat": 0, **shares})
    assert [label.cells["class"] for label in file.labels] == ["Water", "Reed", "skip", ""]
    assert [notice.params for notice in file.notices] == [{"count": 2}]


def test_collect_earth_gives_words_for_its_own_codes(table):
    saved = {"actively_saved": [True, False], "actively_saved_on_year": 2025}
    answers = {"land_cover": 1, "land_cover_label": "Water"}
    labels = table({"location_x": 39, "location_y": 0, **saved, **answers}).labels
    assert [(label.cells["class"], label.year) for label in labels] == [
        ("Water", None),
        ("skip", None),
    ]


def test_acatama_label_is_the_answer_and_its_thematic_class_is_the_map(shapefile):
    cells = {"ID": 1, "Label": "water", "Is labeled": 6, "Thematic Class": 1, "Match": "No"}
    assert shapefile(cells).labels[0].cells == {"class": "water"}


@pytest.mark.parametrize(
    "cells",
    [
        {"Survey year": 2021},
        {"pl_year": 2021},
        {"Год съёмки": "2021 г."},
        {"vuosi": 2021},
        {"year": "2021-07-01"},
        {"year": None, "date": "03/07/2021"},
        {"imagery_date": "15.07.2021", "baseline_year": 2018, "collection_time": "2024-01-01"},
        {"system:time_start": 1626300000000},
        {"start_date": "2020-09-14", "end_date": "2021-08-29"},
        {"start_date": "2021-01-01", "end_date": "2022-01-01"},
    ],
)
def test_the_year_comes_from_whichever_column_gives_it(table, cells):
    file = table({**PLACE, "label": "water", **cells}, BASELINE)
    assert (file.labels[0].year, file.notices) == (2021, ())
    assert file.labels[0].year_from in cells


def test_a_label_for_many_years_serves_the_one_asked_for(table):
    cells = {**PLACE, "label": "water", "start_date": "2018-01-01", "end_date": "2022-12-31"}
    assert [table(cells, year=y).labels[0].year for y in (2020, 2024, None)] == [2020, 2022, 2022]


def test_a_column_of_other_years_is_named_and_can_be_chosen(table):
    cells = {**PLACE, "class": "water", "kampagne": 2019}
    file = table(cells)
    assert (file.labels[0].year, file.notices[0].params) == (None, {"columns": "kampagne"})
    with named_columns("year=kampagne"):
        assert table(cells).labels[0].year == 2019


def test_the_heading_of_the_class_gives_the_year(table):
    cells = {**PLACE, "class_2018": "peat", "class_2023": "water"}
    assert table(cells, [Column("class_2018")]).labels[0].year == 2018
    assert table(cells, year=2018).labels[0].cells == {"class": "peat"}
    (change,) = table(cells, BASELINE).labels
    assert (change.year, *change.cells.values()) == (2023, "water", "peat", "2018")
    with pytest.raises(InputError, match=r'several years.*--class-column "class_2023"'):
        table(cells)
    file = table({**cells, "year": 2023}, [Column("class_2018")])
    assert [notice.key for notice in file.notices] == ["labels.years_disagree"]


def test_names_that_a_shapefile_has_cut(shapefile, table):
    cells = {"class": "water", "baseline_class": "peat", "baseline_year": 2018, "survey_year": 2023}
    cut = {name[:10]: value for name, value in cells.items()}
    for file in (shapefile(cells, BASELINE), table(PLACE | cut, BASELINE)):
        assert (file.labels[0].year, *file.labels[0].cells.values()) == (
            2023,
            "water",
            "peat",
            "2018",
        )
    asked = [Column("Vegetation type")]
    assert shapefile({"Vegetation type": "reed"}, asked).labels[0].cells == {asked[0].name: "reed"}


def test_too_many_labels_are_refused_before_any_is_looked_at(table):
    with pytest.raises(InputError, match="over the limit of 1 "):
        table({"class": [1, 2], "lon": "bad", "lat": "bad"}, most=1)
