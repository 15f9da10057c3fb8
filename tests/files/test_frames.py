"""A data frame is read as its file would be."""

import datetime as dt

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from peatwatch.domain.boundaries import read_sites
from peatwatch.errors import InputError
from peatwatch.files.calls import public_call
from peatwatch.files.tables.reader import read_table

# 100 m square on the central meridian, where a map metre is 1 / 0.9996 on the ground.
SQUARE = shapely.box(499_950, 6_168_000, 500_050, 6_168_100)
OWN_CRS = "+proj=laea +lat_0=55 +lon_0=39 +datum=WGS84"


@public_call(tables="table")
def text_of(table):
    return table.read_text("utf-8-sig")


@public_call(tables="table")
def hectares_of(table):
    return [row.number("area_ha") for row in read_table(table, ["area_ha"])]


@public_call(features="sites")
def sites_of(sites, crs=None):
    return read_sites(sites, crs=crs).sites


def test_every_kind_of_column_keeps_its_values_and_its_gaps():
    frame = pd.DataFrame(
        {
            "year": [2023, np.nan],
            "count": pd.array([3, pd.NA], "Int64"),
            "share": np.float32([0.1, np.nan]),
            "use": pd.Categorical(["Торф", None]),
            "day": pd.to_datetime(["2023-06-01", None]),
            "mixed": [dt.date(2023, 1, 2), "=1+1"],
        },
        index=pd.Index(["007", "b"], name="site"),
    )
    assert text_of(frame).splitlines() == [
        "site,year,count,share,use,day,mixed",
        "007,2023,3,0.1,Торф,2023-06-01,2023-01-02",
        "b,,,,,,'=1+1",
    ]


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (pd.Index([7]), "a\n1\n"),
        (pd.Index(["Moss"]), "index,a\nMoss,1\n"),
        (pd.to_datetime(["2023-06-01"]), "date,a\n2023-06-01,1\n"),
        (pd.Index([1], name="a"), "a\n1\n"),
        (
            pd.MultiIndex.from_tuples([("M", 2023)], names=["site", "year"]),
            "site,year,a\nM,2023,1\n",
        ),
    ],
)
def test_the_index_is_a_column_unless_it_only_numbers_the_rows(index, expected):
    assert text_of(pd.DataFrame({"a": [1]}, index=index)) == expected


def test_a_number_is_never_read_as_thousands():
    frame = pd.DataFrame({"area_ha": [1.234, 5.678], "depth": ["1,5", "2,25"]})
    assert hectares_of(frame) == pytest.approx([1.234, 5.678])


@pytest.mark.parametrize("crs", [4326, 32637, 3035, 3857, "OGC:CRS84", "ESRI:54009", OWN_CRS])
def test_boundaries_in_any_crs_are_the_same_ground(crs):
    frame = gpd.GeoDataFrame({"fid": ["x"], "name": ["Moss"]}, geometry=[SQUARE], crs=32637)
    (site,) = sites_of(frame.to_crs(crs).rename_geometry("outline").set_index("name"))
    assert (site.name, site.attributes["fid"]) == ("Moss", "x")
    assert site.area_ha == pytest.approx(1 / 0.9996**2, rel=1e-4)
    assert site.geometry.centroid.x == pytest.approx(39)


def test_boundaries_without_a_crs_need_one():
    shapes = gpd.GeoSeries([shapely.force_3d(SQUARE), None, shapely.Polygon()])
    with pytest.raises(InputError, match=r"^sites.geojson has no usable coordinate") as refusal:
        sites_of(shapes)
    assert refusal.value.__notes__ == ["sites.geojson stands for the data frame given as sites."]
    assert [s.area_ha for s in sites_of(shapes, "EPSG:32637")] == [pytest.approx(1, rel=1e-3)]


def test_boundaries_with_two_columns_of_one_name_are_refused():
    table = pd.DataFrame([["forest", "cropland"]], columns=["prior_use"] * 2)
    with pytest.raises(InputError, match="two columns 'prior_use'"):
        sites_of(gpd.GeoDataFrame(table, geometry=[SQUARE], crs=32637))


def test_a_table_leaves_out_the_geometry():
    assert text_of(gpd.GeoDataFrame({"a": [1]}, geometry=[SQUARE])) == "a\n1\n"


@pytest.mark.parametrize(
    ("call", "frame", "message"),
    [
        (hectares_of, pd.DataFrame(), "^table.csv is empty"),
        (hectares_of, pd.DataFrame({"area_ha": []}), "^table.csv has no data rows"),
        (hectares_of, pd.DataFrame({"area_ha": [1, np.inf]}), "^table.csv, row 3"),
        (sites_of, gpd.GeoDataFrame(geometry=[], crs=4326), "^sites.geojson holds no features"),
        (lambda frame: sites_of("a.gpkg", frame), pd.DataFrame(), "^crs cannot be a DataFrame"),
    ],
)
def test_a_fault_is_named_without_a_temporary_path(call, frame, message):
    with pytest.raises(InputError, match=message):
        call(frame)
