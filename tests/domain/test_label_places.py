import numpy as np
import pytest

from peatwatch.domain.class_names import ClassNames
from peatwatch.domain.label_places import refuse_rounded
from peatwatch.domain.labels import read_labels
from peatwatch.domain.legend import SIX_CLASSES
from peatwatch.errors import InputError


@pytest.fixture
def read(tmp_path):
    def read(table, mapping=None):
        (tmp_path / "a.csv").write_text(table.replace(" / ", "\n"), "utf-8")
        names = ClassNames.with_mapping(SIX_CLASSES, mapping)
        return read_labels(tmp_path / "a.csv", names=names).labels

    return read


@pytest.mark.parametrize(
    "table",
    [
        "class;_Where_latitude;_Where_longitude;_Where_altitude / reed;55.5;39.25;120 / water;;;",
        "class,plot-gps-Latitude,plot-gps-Longitude / reed,55.5,39.25 / water,NaN,NaN",
        "class,location / reed,55.5 39.25 120.0 4.5 / water,",
        "Land cover,x,y / reed,39.25,55.5 / water,0,0",
        "class,WKT / reed,POINT (39.25 55.5) / water,POINT (0 0)",
    ],
)
def test_field_apps_and_an_answer_with_no_fix(read, table):
    placed, unplaced = read(table)
    assert (placed.geometry.coords[0], unplaced.geometry) == ((39.25, 55.5), None)


def test_two_questions_of_place_are_for_the_user_to_choose(read):
    with pytest.raises(InputError, match='--column "longitude=b_longitude"'):
        read("class,a_latitude,a_longitude,b_latitude,b_longitude / reed,55,39,56,40")


@pytest.mark.parametrize(
    "table",
    [
        "class,kind / 1,water / 5,bare peat",
        "class,Name / " + "1,Wasser / 5,Torf / " * 3,
        "class,landcover / water,water / reed,grass / reed,reed",
    ],
)
def test_a_second_column_that_could_be_the_class_is_refused(read, table):
    with pytest.raises(InputError, match=r"two columns could be the class.*--class-column"):
        read(table)


@pytest.mark.parametrize(
    ("table", "mapping"),
    [
        ("class,class_name / 6,water / 1,bare peat", None),
        ("class,class_name / 1,Wasser / 5,Torf", {"1": "water", "5": "peat"}),
        ("class,class_id / water,1 / peat,5", None),
        ("class,map,label / 6,water,P1 / 1,water,P2", None),
    ],
)
def test_columns_that_agree_or_are_of_something_else_are_not(read, table, mapping):
    names = ClassNames.with_mapping(SIX_CLASSES, mapping)
    assert [names.find(each.cells["class"]).code for each in read(table, mapping)] == [6, 1]


def test_coordinates_may_not_be_rounded_more_coarsely_than_a_pixel():
    places = np.random.default_rng(0).uniform((39, 55), (39.1, 55.1), (30, 2))
    refuse_rounded(places.round(5).tolist(), 10, "a.csv")
    refuse_rounded(places.round(4).tolist(), 30, "a.csv")
    for rounded, metres in ((places.round(3), 111), ((places * 3600).round() / 3600, 31)):
        with pytest.raises(InputError, match=f"rounded to about {metres} m"):
            refuse_rounded(rounded.tolist(), 10, "a.csv")


def test_a_date_is_found_under_a_line_that_groups_the_columns(read):
    (label,) = read("Point,,Values, / lon,lat,class,date / 39.5,55.5,reed,2023-07-01")
    assert label.year == 2023
