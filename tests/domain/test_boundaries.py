import itertools
import json
import math
import re
from datetime import datetime

import geopandas as gpd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Transformer

from peatwatch.domain.boundaries import folder_names, read_sites
from peatwatch.errors import InputError
from peatwatch.files.vectors.geometry import centre

# An equal-area CRS on the WGS 84 ellipsoid, so that plane areas are the truth.
EQUAL_AREA = "+proj=laea +lat_0=55 +lon_0=39 +x_0=500000 +y_0=500000 +datum=WGS84"


def box(west, south, east, north):
    """In units of 100 m, so that one unit squared is a hectare."""
    return shapely.box(*(500_000 + 100 * value for value in (west, south, east, north)))


def graticule_ha(width, south, north):
    """Between two meridians and two parallels: Snyder (1987), equation 3-12."""
    a, e = 6378137, 0.0818191908426215

    def q(latitude):
        sine = math.sin(math.radians(latitude))
        return (1 - e**2) * (sine / (1 - (e * sine) ** 2) + math.atanh(e * sine) / e)

    return a**2 * math.radians(width) * (q(north) - q(south)) / 2 / 1e4


@pytest.fixture
def read(tmp_path):
    numbers = itertools.count()

    def run(geometries, columns=None, crs=EQUAL_AREA, suffix=".gpkg", **options):
        path = tmp_path / str(next(numbers)) / f"bog{suffix}"
        path.parent.mkdir()
        gpd.GeoDataFrame(columns or {}, geometry=list(geometries), crs=crs).to_file(
            path, driver="KML" if suffix == ".kml" else None
        )
        return read_sites(path, **options)

    return run


def areas(found):
    return {site.name: pytest.approx(site.area_ha, rel=1e-5) for site in found.sites}


def notices(found):
    return {notice.key.removeprefix("sites."): notice.params for notice in found.notices}


def row(count):
    return [box(2 * index, 0, 2 * index + 1, 1) for index in range(count)]


def test_a_clean_file_gives_no_warning(read):
    found = read([box(0, 0, 10, 10) - box(2, 2, 4, 4), box(10, 1, 13, 8)], {"name": ["a", "b"]})
    assert areas(found) == {"a": 96, "b": 21}
    assert found.notices == ()


@pytest.mark.parametrize("south", [-55, 0, 69])
def test_edges_in_degrees_follow_the_parallels(read, south):
    found = read([shapely.box(30, south, 33, south + 1)], crs=4326)
    assert areas(found) == {"bog": graticule_ha(3, south, south + 1)}


def test_web_mercator_does_not_inflate_the_area(read):
    drawn = gpd.GeoSeries([shapely.box(30, 60, 31, 61)], crs=4326).to_crs(3857)
    assert areas(read(drawn, crs=3857)) == {"bog": graticule_ha(1, 60, 61)}


def test_a_crs_in_feet(read):
    found = read([shapely.box(0, 0, 10_000, 10_000)], crs=EQUAL_AREA + " +units=ft")
    assert areas(found) == {"bog": 3048**2 / 1e4}


def test_a_long_edge_stays_where_its_crs_drew_it(read):
    (site,) = read([shapely.box(450_000, 7e6, 550_000, 7.01e6)], crs=32637).sites
    middle = Transformer.from_crs(32637, 4326, always_xy=True).transform(500_050, 7e6)
    assert site.geometry.boundary.distance(shapely.Point(middle)) < 1e-7


BOW_TIE = shapely.Polygon([box(0, 0, 10, 10).exterior.coords[i] for i in (0, 2, 1, 3)])
STRAY_LINE = shapely.LineString(box(20, 20, 30, 30).exterior.coords[:-1])


@pytest.mark.parametrize(
    ("geometry", "area_ha", "is_repaired"),
    [
        (BOW_TIE, 50, True),
        (shapely.MultiPolygon([box(0, 0, 10, 10), box(5, 0, 15, 10)]), 150, True),
        (shapely.Polygon(box(0, 0, 9, 9).exterior, [box(6, 1, 10, 2).exterior]), 78, True),
        (shapely.GeometryCollection([box(0, 0, 2, 2), STRAY_LINE, box(1, 0, 3, 2)]), 6, False),
        (shapely.force_3d(box(0, 0, 2, 2), 150), 4, False),
    ],
    ids=["bow tie", "overlapping parts", "hole across the shell", "collection", "z"],
)
def test_awkward_geometry(read, geometry, area_ha, is_repaired):
    found = read([geometry])
    assert areas(found) == {"bog": area_ha}
    assert found.sites[0].geometry.is_valid
    assert ("repaired" in notices(found)) == is_repaired


def test_features_without_area_are_named(read):
    found = read([None, box(0, 0, 1, 1), STRAY_LINE], {"name": list("abc")})
    assert areas(found) == {"b": 1}
    assert notices(found)["left_out"]["features"] == "1, 3"
    with pytest.raises(InputError, match=r"no polygons.*LineString"):
        read([STRAY_LINE])


def test_the_only_polygon_layer_is_taken(tmp_path):
    for name, geometry in (("ditches", STRAY_LINE), ("sites", box(0, 0, 1, 1))):
        gpd.GeoSeries([geometry], crs=EQUAL_AREA).to_file(tmp_path / "a.gpkg", layer=name)
    assert areas(read_sites(tmp_path / "a.gpkg")) == {"a": 1}


def test_features_that_share_a_name_are_one_site(read):
    columns = {"name": ["a", " a "], "year": [2010, 2012], "use": ["peat", None]}
    found = read([box(0, 0, 10, 10), box(8, 0, 18, 10)], columns)
    assert areas(found) == {"a": 180}
    assert found.sites[0].attributes == {"name": "a", "year": None, "use": "peat"}
    assert notices(found) == {
        "joined": {"names": "a"},
        "overlap_within": {"area_ha": 20},
        "mixed_attributes": {"columns": "year"},
    }


@pytest.mark.parametrize("order", [1, -1])
def test_shared_ground_goes_to_the_smaller_site_in_any_order(read, order):
    geometries = [box(0, 0, 10, 10), box(8, 0, 13, 10), box(1, 1, 2, 2)]
    found = read(geometries[::order], {"name": ["large", "small", "plot"][::order]})
    assert areas(found) == {"large": 79, "small": 50, "plot": 1}
    assert notices(found) == {"overlap": {"area_ha": 21, "names": "large"}}


def test_covered_sites_are_left_out_and_named(read):
    geometries = [box(0, 0, 11, 11), box(0, 0, 11, 3.3), box(0, 3.3, 11, 11), box(0, 0, 11, 3.3)]
    found = read(geometries, {"name": ["outline", "south", "north", "copy"]})
    assert areas(found) == {"south": 36.3, "north": 84.7}
    assert notices(found)["covered"] == {"names": "outline, copy"}


def test_sites_always_add_up_to_their_union(read):
    corner, side = st.integers(0, 8), st.integers(1, 6)

    @given(st.lists(st.tuples(corner, corner, side, side), min_size=1, max_size=6))
    def check(boxes):
        cells = {(x + i, y + j) for x, y, w, h in boxes for i in range(w) for j in range(h)}
        sites = read([box(x, y, x + w, y + h) for x, y, w, h in boxes]).sites
        assert sum(site.area_ha for site in sites) == pytest.approx(len(cells), abs=1e-3)
        assert all(site.geometry.is_valid and site.area_ha > 0.99 for site in sites)

    check()


def test_a_thousand_overlapping_sites(read):
    found = read([box(x, 2 * y, x + 2, 2 * y + 1) for x in range(40) for y in range(25)])
    assert len(found.sites) == 1000
    assert sum(site.area_ha for site in found.sites) == pytest.approx(41 * 25, rel=1e-5)


@pytest.mark.parametrize(
    "geometry",
    [
        shapely.Polygon([(179.8, 65), (-179.9, 65), (-179.9, 65.1), (179.8, 65.1)]),
        shapely.box(179.8, 65, 180.1, 65.1),
        shapely.box(179.8, 65, 180, 65.1) | shapely.box(-180, 65, -179.9, 65.1),
    ],
    ids=["jump", "past 180", "cut"],
)
def test_the_antimeridian_in_degrees(read, geometry):
    (site,) = read([geometry], crs=4326).sites
    assert site.area_ha == pytest.approx(graticule_ha(0.3, 65, 65.1))
    assert site.geometry.bounds == (-180, 65, 180, 65.1)
    assert centre(site.geometry) == pytest.approx((179.95, 65.05))


def test_the_antimeridian_in_a_projection(read):
    holed = box(-50, 0, 50, 100) - box(10, 10, 20, 20) - box(-20, 10, -10, 20)
    crs = EQUAL_AREA.replace("lon_0=39", "lon_0=180")
    found = read([holed, box(-5, 95, 5, 105)], {"name": ["a", "b"]}, crs)
    assert areas(found) == {"a": 9750, "b": 100}


def test_a_repair_keeps_every_part_in_any_order_of_rings(read):
    """100 ha less a hole of 36, with an island of 4 in it; and a part that overlaps by 1 of 6."""
    rings = box(0, 0, 10, 10), box(2, 2, 8, 8), box(4, 4, 6, 6), box(9, 0, 15, 1)
    orders = list(itertools.permutations(ring.exterior for ring in rings))[::5]
    for first, *others in (*orders, (*orders[0], orders[0][0])):
        assert areas(read([shapely.Polygon(first, others)])) == {"bog": 73}


def test_a_closed_line_is_refused_unless_it_traces_a_polygon(read):
    site, line = box(0, 0, 2, 2), shapely.LineString(box(5, 5, 6, 6).exterior)
    with pytest.raises(InputError, match="feature 2 has a ring that is a closed line"):
        read([site, line])
    assert list(areas(read([site, shapely.LineString(site.exterior)])).values()) == [4]


def test_signs_of_a_wrong_crs(read):
    with pytest.raises(InputError, match="look like degrees"):
        read([shapely.box(39, 55, 39.1, 55.1)], crs=32637)
    with pytest.raises(InputError, match="feature 1 cannot be placed"):
        read([shapely.box(9e9, 9e9, 9e9 + 9, 9e9 + 9)], crs=32637)
    with pytest.raises(InputError, match="round a pole"):
        read([shapely.box(-1e4, -1e4, 1e4, 1e4)], crs=3995)
    assert "outside_crs" in notices(read([shapely.box(5e5, 1e6, 5.01e5, 1.001e6)], crs=3067))


def test_a_datum_without_a_shift_is_refused(read):
    square = [shapely.box(5e5, 6.1e6, 5.01e5, 6.101e6)]
    local = "+proj=tmerc +lon_0=38.48 +x_0=500000 +ellps=krass"
    with pytest.raises(InputError, match="no shift from the datum"):
        read(square, crs=local)
    assert read(square, crs=local + " +towgs84=23.57,-140.95,-79.8").notices == ()
    assert read([shapely.box(7.5e6, 6.1e6, 7.501e6, 6.101e6)], crs=28407).notices == ()


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson", ".kml"])
def test_names_stay_text(read, suffix):
    names = ["007", "7", "=1+1", "NA", "nan", "CON", "a/b", "..", "2020-01-02", "Мох", "x" * 250]
    squares = gpd.GeoSeries(row(len(names)), crs=EQUAL_AREA).to_crs(4326)
    found = read(squares, {"name": names}, 4326, suffix)
    assert [site.name for site in found.sites] == names


@pytest.mark.parametrize(
    ("columns", "names"),
    [
        ({"id": [1, 2], "Site Name": ["a", "b"]}, ["a", "b"]),
        ({"Район": ["x", "y"], "НАЗВАНИЕ": ["а", "б"]}, ["а", "б"]),
        ({"Name": [None, ""], "bog_name": ["a", "b"]}, ["a", "b"]),
        ({"region_name": ["x", "x"], "ID": [17.0, 18.0]}, ["17", "18"]),
        ({"name": [12, None]}, ["12", "bog 2"]),
        ({"name": ["bog 2", " "]}, ["bog 2", "bog 2_"]),
        ({"Id": [0, 0]}, ["bog 1", "bog 2"]),
    ],
)
def test_finding_the_name(read, columns, names):
    assert [site.name for site in read(row(2), columns).sites] == names


def test_choosing_the_name_column(read):
    columns = {"name": ["a", "b"], "Block": ["x", "x"]}
    assert areas(read(row(2), columns, name_column="block")) == {"x": 2}
    with pytest.raises(InputError, match=r"no column 'plot'.*one of: name, Block"):
        read(row(2), columns, name_column="plot")


def test_attributes_fit_json(read):
    columns = {"day": [datetime(2020, 5, 1), None], "depth": [1.5, None], "wet": [True, False]}
    stored = json.dumps([site.attributes for site in read(row(2), columns).sites], allow_nan=False)
    assert json.loads(stored) == [
        {"day": "2020-05-01", "depth": 1.5, "wet": True},
        {"day": None, "depth": None, "wet": False},
    ]


AWKWARD = ["Bog", "bog", "BOG", "a/b", "a_b", "a\\b", "..", "nul.txt", "COM1", "a.", "я" * 300]


@given(st.lists(st.sampled_from(AWKWARD) | st.text(min_size=1), unique=True))
def test_folders_are_safe_and_distinct_on_windows(names):
    folders = folder_names(names)
    assert len({folder.casefold() for folder in folders}) == len(names)
    for folder in folders:
        assert re.fullmatch(r'[^<>:"/\\|?*\x00-\x1f]{1,60}', folder)
        assert folder[-1] not in ". "
        assert folder.split(".")[0].upper() not in ("NUL", "COM1", "CON")


def test_a_safe_name_is_its_own_folder():
    names = ["Mer Bleue", "007", "=1+1", "Мох №2", "Conwy"]
    assert folder_names(names) == names


@pytest.mark.parametrize(
    ("file", "name"),
    [
        ("Bodmin_Extent.zip", "Cornwall"),
        ("1944_Shp_WGS84.shp", "1944_Shp_WGS84"),
        *((f"{name}.geojson", name) for name in ("Degero", "HatfieldThorne", "MerBleue")),
    ],
)
def test_real_boundaries_against_an_equal_area_projection(shared, file, name):
    path = shared / "data/boundaries" / file
    drawn = gpd.read_file(path)
    plane_ha = drawn.segmentize(drawn.geometry[0].length / 1e4).to_crs(6933).area.sum() / 1e4
    assert areas(read_sites(path)) == {name: plane_ha}


def test_real_boundaries_against_known_areas(shared):
    def area_ha(file):
        return read_sites(shared / "data/boundaries" / file).sites[0].area_ha

    mer_bleue = graticule_ha(75.58009416302863 - 75.4396002179461, 45.37776159126, 45.42367128992)
    assert area_ha("MerBleue.geojson") == pytest.approx(mer_bleue)
    assert area_ha("Bodmin_Extent.zip") == pytest.approx(20_900, abs=50)
    assert area_ha("1944_Shp_WGS84.shp") == pytest.approx(21, abs=0.5)
