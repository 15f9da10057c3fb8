"""Every feature and every part is read, or named as left out, in each format that QGIS saves."""

import json
import math
import shutil
import socket
import sqlite3
import struct
from contextlib import closing, nullcontext

import geopandas as gpd
import pyogrio.raw
import pytest
import shapely

from peatwatch.domain.boundaries import read_sites
from peatwatch.errors import InputError
from peatwatch.files.vectors.geometry import centre
from peatwatch.files.vectors.reader import read_layers

X, Y = 500_000, 6_150_000
UTM_HA = 1 / 0.9996**2  # on the ground, of a hectare on the map at the central meridian


def read_features(path, layer=None, **limits):
    (found,), _ = read_layers(path, layer=layer, crs=None, **limits)
    return found.features.reset_index(drop=True)


def box(left, bottom, size):
    return shapely.box(X + left, Y + bottom, X + left + size, Y + bottom + size)


def bogs(names=("007", "Ławki")):
    """4 ha less a hole of 0.25 ha, and two parts of 4 ha."""
    shapes = [[box(0, 0, 200) - box(50, 50, 50)], [box(500, 0, 200), box(900, 0, 200)]]
    shapes = [shapely.MultiPolygon(parts) for parts in shapes]
    return gpd.GeoDataFrame({"name": names}, geometry=shapes, crs=32637)


def assert_are_the_bogs(path, names=("007", "Ławki"), notices=(), **options):
    found = read_sites(path, **options)
    assert tuple(site.name for site in found.sites) == names
    areas = [site.area_ha for site in found.sites]
    assert areas == pytest.approx([3.75 * UTM_HA, 8 * UTM_HA], rel=1e-3)
    assert centre(found.sites[0].geometry) == pytest.approx((39.0016, 55.497), abs=1e-3)
    assert keys(found) == list(notices)


def keys(found):
    return [notice.key.removeprefix("sites.") for notice in found.notices]


def save(path, content):
    path.write_text(content if isinstance(content, str) else json.dumps(content), "utf-8")
    return path


def zipped(folder):
    return shutil.make_archive(folder, "zip", folder)


@pytest.mark.parametrize(
    ("suffix", "driver", "options"),
    [
        (".tab", "MapInfo File", {}),
        (".mif", "MapInfo File", {}),
        (".gml", "GML", {"FORMAT": "GML2"}),
        (".gml", "GML", {"FORMAT": "GML3.2"}),
        (".sqlite", "SQLite", {}),
        (".gdb", "OpenFileGDB", {}),
        (".jml", "JML", {}),
        (".fgb", "FlatGeobuf", {"SPATIAL_INDEX": "NO"}),
        (".csv", "CSV", {"GEOMETRY": "AS_WKT", "CREATE_CSVT": "YES"}),
    ],
)
def test_the_formats_of_qgis_plain_and_zipped(tmp_path, suffix, driver, options):
    (folder := tmp_path / "bogs").mkdir()
    bogs().to_file(folder / f"a{suffix}", driver=driver, **options)
    assert_are_the_bogs(folder / f"a{suffix}")
    if suffix != ".csv":
        assert_are_the_bogs(zipped(folder))


def test_gml_in_degrees_has_latitude_first(tmp_path):
    bogs().to_crs(4326).to_file(tmp_path / "a.gml", FORMAT="GML3.2")
    assert "<gml:posList>55." in (tmp_path / "a.gml").read_text("utf-8")
    assert_are_the_bogs(tmp_path / "a.gml")


@pytest.mark.parametrize(
    ("charset", "encoding", "names"),
    [
        ("WindowsCyrillic", "cp1251", ("Мох", "Шатура")),
        ("WindowsBalticRim", "cp1257", ("Ķemeri", "Žuvintas")),
        ("Neutral", "cp1251", ("Мох", "Шатура")),
    ],
)
def test_mapinfo_keeps_names_in_its_charset(tmp_path, charset, encoding, names):
    bogs(names).to_file(tmp_path / "a.mif", driver="MapInfo File")
    for file in tmp_path.iterdir():
        file.write_text(file.read_text("utf-8").replace("Neutral", charset), encoding)
    assert_are_the_bogs(tmp_path / "a.mid", names, ["guessed_encoding"] * (charset == "Neutral"))


def test_an_incomplete_or_indirect_mapinfo_table_is_refused(tmp_path):
    bogs().to_file(tmp_path / "a.tab", driver="MapInfo File")
    view = '!Table\n!Version 100\nOpen Table "a.tab" Hide\nCreate View v As Select * From a'
    with pytest.raises(InputError, match="MapInfo view"):
        read_sites(save(tmp_path / "view.tab", view))
    (tmp_path / "a.map").unlink()
    with pytest.raises(InputError, match=r"no \.map file"):
        read_sites(tmp_path / "a.tab")


@pytest.mark.parametrize("suffix", [".mif", ".mid"])
def test_a_mif_that_is_cut_short_is_refused(tmp_path, suffix):
    bogs().to_file(tmp_path / "a.mif", driver="MapInfo File")
    text = (cut := tmp_path / f"a{suffix}").read_text("utf-8")
    save(cut, text[: text.rindex("Region" if suffix == ".mif" else '"Ławki')])
    with pytest.raises(InputError, match="cut short"):
        read_sites(tmp_path / "a.mif")


@pytest.mark.parametrize(("as_lines", "area_ha"), [(False, 11.75), (True, 12)])
def test_a_drawing_has_hatches_or_closed_lines(tmp_path, as_lines, area_ha):
    shapes = bogs().explode().geometry
    (shapes.exterior if as_lines else shapes).to_file(tmp_path / "a.dxf", driver="DXF")
    with pytest.raises(InputError, match="--crs"):
        read_sites(tmp_path / "a.dxf")
    found = read_sites(tmp_path / "a.dxf", crs="32637")
    assert sum(site.area_ha for site in found.sites) == pytest.approx(area_ha * UTM_HA, rel=1e-4)
    assert ("closed_lines" in keys(found)) == as_lines


def test_a_closed_line_inside_another_is_refused(tmp_path):
    bogs().explode().boundary.explode().to_file(tmp_path / "a.dxf", driver="DXF")
    with pytest.raises(InputError, match="may be a hole"):
        read_sites(tmp_path / "a.dxf", crs="32637")


def test_topojson(tmp_path):
    shape = {"type": "Polygon", "arcs": [[0]], "properties": {"name": "a"}}
    topology = {
        "type": "Topology",
        "transform": {"scale": [0.01, 0.01], "translate": [0, 0]},
        "objects": {"bogs": {"type": "GeometryCollection", "geometries": [shape]}},
        "arcs": [[[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]]],
    }
    (site,) = read_sites(save(tmp_path / "a.json", topology)).sites
    assert (site.name, round(site.area_ha, 1)) == ("a", 123.1)  # 1,113.2 m by 1,105.7 m


def test_a_copy_in_another_format_does_not_make_an_archive_ambiguous(tmp_path):
    (folder := tmp_path / "bogs").mkdir()
    for name in ("a.shp", "a.gml"):
        bogs().to_file(folder / name)
    assert_are_the_bogs(zipped(folder))
    bogs().to_file(folder / "more.gml")
    assert_are_the_bogs(zipped(folder), notices=["other_files"])


@pytest.mark.parametrize("count", [0, 1, 5])
def test_the_stored_count_of_a_geopackage_is_not_trusted(tmp_path, count):
    bogs().to_file(tmp_path / "a.gpkg")
    with closing(sqlite3.connect(tmp_path / "a.gpkg", isolation_level=None)) as database:
        database.execute("UPDATE gpkg_ogr_contents SET feature_count = ?", [count])
    before = (tmp_path / "a.gpkg").read_bytes()
    assert_are_the_bogs(tmp_path / "a.gpkg")
    assert (tmp_path / "a.gpkg").read_bytes() == before


@pytest.mark.parametrize("index", ["YES", "NO"])
def test_a_flatgeobuf_must_hold_what_it_says(tmp_path, index):
    bogs().to_file(path := tmp_path / "a.fgb", SPATIAL_INDEX=index)
    whole = path.read_bytes()
    assert len(read_features(path)) == 2
    for content in (whole[:-20], whole.replace(struct.pack("<Q", 2), struct.pack("<Q", 1), 1)):
        path.write_bytes(content)
        with pytest.raises(InputError, match="damaged or cut short"):
            read_features(path)


def test_the_counts_of_a_shapefile_are_not_trusted(tmp_path):
    bogs().to_file(tmp_path / "a.shp")
    index, table = ((tmp_path / name).read_bytes() for name in ("a.shx", "a.dbf"))
    stale = index[:24] + struct.pack(">i", 54) + index[28:]
    (tmp_path / "a.shx").write_bytes(stale)
    with pytest.raises(InputError, match="only 1 of its 2 features"):
        read_features(tmp_path / "a.shp")
    (tmp_path / "a.shx").write_bytes(stale[:-8])
    (tmp_path / "a.dbf").write_bytes(table[:4] + struct.pack("<I", 1) + table[8:])
    with pytest.raises(InputError, match="holds more than the 1 shapes"):
        read_features(tmp_path / "a.shp")


def test_rows_marked_as_deleted_are_named(tmp_path):
    bogs().to_file(tmp_path / "a.shp")
    table = tmp_path / "a.dbf"
    table.write_bytes(table.read_bytes().replace(b" 007", b"*007"))
    found = read_sites(tmp_path / "a.shp")
    assert ([site.name for site in found.sites], keys(found)) == (["Ławki"], ["deleted_rows"])


@pytest.mark.parametrize(
    ("members", "refusal"),
    [
        ({"numberMatched": 2, "numberReturned": 2, "links": [{"rel": "next"}]}, None),
        ({"totalFeatures": "unknown", "exceededTransferLimit": False}, None),
        ({"numberMatched": 4, "numberReturned": 2}, "2 of 4 features"),
        ({"totalFeatures": "4"}, "2 of 4 features"),
        ({"properties": {"exceededTransferLimit": True}}, "2 features, of more"),
        ({"numberReturned": 2, "links": [{"rel": "next"}]}, "2 features, of more"),
    ],
)
def test_one_page_of_a_json_download(tmp_path, members, refusal):
    path = save(tmp_path / "a.json", json.loads(bogs().to_json()) | members)
    with pytest.raises(InputError, match=refusal) if refusal else nullcontext():
        assert_are_the_bogs(path)


def test_one_page_of_a_wfs_download_and_none_of_its_links_is_followed(tmp_path):
    ring = f"{X} {Y} {X + 100} {Y} {X + 100} {Y + 100} {X} {Y + 100} {X} {Y}"
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/wfs?SERVICE=WFS"
        text = f"""<wfs:FeatureCollection xmlns:wfs="http://www.opengis.net/wfs/2.0" xmlns:p="p"
            xmlns:gml="http://www.opengis.net/gml/3.2" xmlns:xlink="http://www.w3.org/1999/xlink"
            xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" numberMatched="3" next="{url}"
            xsi:schemaLocation="p {url}&amp;REQUEST=DescribeFeatureType&amp;TYPENAME=p:bog">
          <wfs:member><p:bog gml:id="b"><p:name>Suo</p:name><p:kind xlink:href="{url}"/>
            <p:area><gml:Polygon srsName="urn:ogc:def:crs:EPSG::32637"><gml:exterior>
              <gml:LinearRing><gml:posList>{ring}</gml:posList></gml:LinearRing>
            </gml:exterior></gml:Polygon></p:area>
            <p:label><gml:Point><gml:pos>{X} {Y}</gml:pos></gml:Point></p:label>
          </p:bog></wfs:member></wfs:FeatureCollection>"""
        with pytest.raises(InputError, match="1 of 3 features"):
            read_sites(save(tmp_path / "a.xml", text))
        whole = text.replace('numberMatched="3"', 'numberMatched="1"')
        found = read_sites(save(tmp_path / "a.xml", whole))
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()
    assert (found.sites[0].name, found.sites[0].area_ha) == ("Suo", pytest.approx(UTM_HA, 1e-4))


def test_a_crs_in_gml_is_never_fetched(tmp_path):
    bogs().to_file(path := tmp_path / "a.gml")
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/crs"
        save(path, path.read_text("utf-8").replace("urn:ogc:def:crs:EPSG::32637", url))
        with pytest.raises(InputError, match="no usable coordinate system"):
            read_sites(path)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_the_virtual_tables_of_spatialite_are_its_own(tmp_path):
    bogs().to_file(tmp_path / "a.sqlite", driver="SQLite")
    with closing(sqlite3.connect(tmp_path / "a.sqlite")) as database:
        database.executescript(
            "PRAGMA writable_schema=ON; INSERT INTO sqlite_master VALUES ('table', 'SpatialIndex', "
            "'SpatialIndex', 0, 'CREATE VIRTUAL TABLE SpatialIndex USING VirtualSpatialIndex()')"
        )
    assert_are_the_bogs(tmp_path / "a.sqlite")


@pytest.mark.filterwarnings("ignore:.*(truncated|laundered)")
def test_a_name_column_that_a_shapefile_has_cut(tmp_path):
    bogs().rename(columns={"name": "peatland_title"}).to_file(tmp_path / "a.shp")
    assert_are_the_bogs(tmp_path / "a.shp", name_column="peatland_title")


def esri_area(tmp_path, **geometry):
    content = {"spatialReference": {"wkid": 3067}, "features": [{"geometry": geometry}]}
    return read_features(save(tmp_path / "a.json", content)).area[0]


@pytest.mark.parametrize(
    ("ring", "area"),
    [
        ([[-2, 0], {"c": [[2, 0], [0, 2]]}, {"c": [[-2, 0], [0, -2]]}], 4 * math.pi),
        ([[2, 0], {"c": [[2, 0], [-2, 0]]}], 4 * math.pi),
        ([[0, 0], [0, 2], {"c": [[2, 0], [0, -2]]}, [0, 0]], 3 * math.pi),
        ([[0, 0], [0, 2], {"c": [[2, 0], [1, 1]]}, [0, 0]], 2),
        ([[2, 0], {"a": [[2, 0], [0, 0], 0, 1]}], 4 * math.pi),
        ([[0, 0], [0, 2], {"a": [[2, 0], [0, 0], 1, 1]}, [0, 0]], math.pi),
        ([[0, 0], [0, 2], {"a": [[2, 0], [0, 0], 0, 0]}, [0, 0]], 3 * math.pi),
        ([[0, 4], {"a": [[0, 4], [0, 0], 0, 1, math.pi / 2, 4, 0.5]}], 8 * math.pi),
        # The parabola y = x(6 - x), as a cubic: two thirds of 6 by 9.
        ([[0, 0], {"b": [[6, 0], [2, 12], [4, 12]]}, [0, 0]], 36),
    ],
)
def test_esri_curves(tmp_path, ring, area):
    assert esri_area(tmp_path, curveRings=[ring]) == pytest.approx(area, rel=1e-4)


def test_esri_shells_that_overlap_and_an_island_in_a_hole(tmp_path):
    def rings(*boxes):
        return [shapely.box(*each, ccw=False).exterior.coords[:] for each in boxes]

    assert esri_area(tmp_path, rings=rings((0, 0, 2, 2), (1, 1, 3, 3))) == 7
    assert esri_area(tmp_path, rings=rings((2, 2, 3, 3), (0, 0, 5, 5), (1, 1, 4, 4))) == 17


def test_the_curves_of_a_geopackage(tmp_path):
    points = (X - 200, Y, X + 200, Y, X - 200, Y)
    circle = struct.pack("<BII", 1, 10, 1) + struct.pack("<BII6d", 1, 8, 3, *points)
    shapes = gpd.pd.Series([circle]).to_numpy()
    pyogrio.raw.write(
        tmp_path / "a.gpkg", shapes, [], [], geometry_type="Unknown", crs="EPSG:32637"
    )
    assert read_features(tmp_path / "a.gpkg").area[0] == pytest.approx(math.pi * 200**2, rel=1e-3)


def test_parts_and_layers_without_an_area_are_named(tmp_path):
    features = bogs()
    features.loc[0, "geometry"] |= shapely.LineString(box(-500, 0, 100).exterior.coords[:3])
    features.to_file(tmp_path / "a.gpkg")
    assert_are_the_bogs(tmp_path / "a.gpkg", notices=["in_part"])
    bogs().to_file(tmp_path / "b.gpkg", layer="bogs")
    bogs().boundary.to_file(tmp_path / "b.gpkg", layer="lines")
    assert_are_the_bogs(tmp_path / "b.gpkg", notices=["other_layers"])
    assert_are_the_bogs(tmp_path / "b.gpkg", layer="bogs")


def kml_rings(side, *boxes):
    corners = (" ".join(f"{x},{y}" for x, y in shapely.box(*b).exterior.coords) for b in boxes)
    text = "".join(f"<LinearRing><coordinates>{c}</coordinates></LinearRing>" for c in corners)
    return f"<{side}BoundaryIs>{text}</{side}BoundaryIs>" if side else text


SHELL, OTHER_SHELL = kml_rings("outer", (0, 0, 5, 3)), kml_rings("outer", (6, 0, 7, 1))


def test_kml_with_two_holes_in_one_boundary(tmp_path):
    polygon = f"<Polygon>{SHELL}{kml_rings('inner', (1, 1, 2, 2), (3, 1, 4, 2))}</Polygon>"
    path = save(tmp_path / "a.kml", f"<kml><Placemark>{polygon}</Placemark></kml>")
    assert read_features(path).geometry[0].area == 13


@pytest.mark.parametrize(
    "shapes",
    [
        f"<Polygon>{SHELL}{OTHER_SHELL}</Polygon>",
        f"<Polygon>{SHELL}</Polygon><Polygon>{OTHER_SHELL}</Polygon>",
        f"<MultiGeometry><Polygon>{SHELL}</Polygon>{kml_rings('', (6, 0, 7, 1))}</MultiGeometry>",
    ],
    ids=["two outer rings", "two polygons", "a ring alone"],
)
def test_kml_of_which_gdal_would_lose_a_part_is_refused(tmp_path, shapes):
    with pytest.raises(InputError, match=r"feature 1.*a part would be lost: KML allows"):
        read_sites(save(tmp_path / "a.kml", f"<kml><Placemark>{shapes}</Placemark></kml>"))


def test_gpx_keeps_the_columns_that_qgis_adds(tmp_path):
    points = gpd.GeoDataFrame({"cover": ["reed"]}, geometry=[shapely.Point(39, 55)], crs=4326)
    points.to_file(tmp_path / "a.gpx", driver="GPX", GPX_USE_EXTENSIONS="YES")
    assert read_features(tmp_path / "a.gpx")["cover"][0] == "reed"


@pytest.mark.parametrize(
    ("start", "opening", "closing", "end"),
    [
        ('{"features": ', "[", "]", "}"),
        ("<kml>", "<Folder>", "</Folder>", "</kml>"),
        (
            '<FeatureCollection><Box xmlns="http://www.opengis.net/gml"/>',
            "<a>",
            "</a>",
            "</FeatureCollection>",
        ),
    ],
)
def test_deep_nesting_gets_a_message(tmp_path, start, opening, closing, end):
    depth = 500_000  # newer Pythons parse JSON until the C stack runs out
    with pytest.raises(InputError, match="nested over the parser's limit"):
        read_features(save(tmp_path / "a.txt", start + opening * depth + closing * depth + end))


def test_too_many_features_are_refused(tmp_path):
    bogs().to_file(tmp_path / "a.gpkg", layer="two")
    bogs().iloc[:1].to_file(tmp_path / "a.gpkg", layer="one")
    with pytest.raises(InputError, match="2 features, and the limit is 1"):
        read_features(save(tmp_path / "a.json", bogs().to_json()), most_features=1)
    with pytest.raises(InputError, match="2 features, and the limit is 1"):
        read_features(tmp_path / "a.gpkg", layer="two", most_features=1)
    assert len(read_features(tmp_path / "a.gpkg", layer="one", most_features=1)) == 1


def gml_ring(left, height=""):
    corners = box(left, 0, 100).exterior.coords
    numbers = " ".join(f"{x} {y} {height}" for x, y in corners)
    listed = f'<gml:posList srsDimension="{2 + bool(height)}">{numbers}</gml:posList>'
    return f"<gml:exterior><gml:LinearRing>{listed}</gml:LinearRing></gml:exterior>"


def gml_site(rings):
    return f"""<p:sites xmlns:p="p" xmlns:gml="http://www.opengis.net/gml/3.2"><gml:featureMember>
      <p:bog><p:area><gml:Polygon srsName="EPSG:32637">{rings}</gml:Polygon></p:area></p:bog>
    </gml:featureMember></p:sites>"""


def test_heights_are_dropped_from_a_layer_of_no_one_type(tmp_path):
    high = gpd.GeoSeries([shapely.force_3d(box(0, 0, 100), 120)], crs=32637)
    high.to_file(tmp_path / "a.gpkg", geometry_type="Unknown")
    with closing(sqlite3.connect(tmp_path / "a.gpkg", isolation_level=None)) as database:
        database.execute("UPDATE gpkg_geometry_columns SET z = 1, m = 1")
    for path in (tmp_path / "a.gpkg", save(tmp_path / "a.gml", gml_site(gml_ring(0, 120)))):
        assert read_sites(path).sites[0].area_ha == pytest.approx(UTM_HA, 1e-4)


def test_a_ring_that_gdal_drops_from_gml_is_a_refusal(tmp_path):
    with pytest.raises(InputError, match="of its 2 rings"):
        read_sites(save(tmp_path / "a.gml", gml_site(gml_ring(0) + gml_ring(200))))


def mif_point(folder, system, x, y):
    header = f'Version 300\nCharset "Neutral"\nCoordSys Earth Projection {system}\n'
    save(folder / "a.mid", '"a"\n')
    return save(folder / "a.mif", f"{header}Columns 1\n name Char(9)\nData\nPoint {x} {y}\n")


@pytest.mark.parametrize(
    ("system", "epsg", "x", "y"),
    [
        ('8, 42, "m", -8, 53.5, 1.000035, 200000, 250000', 29902, 220_000, 228_000),
        ('8, 1000, "m", 9, 0, 1, 3500000, 0', 31467, 3_480_000, 5_940_000),
        ('20, 109, "m", 5.387638889, 52.156160556, 0.9999079, 155000, 463000', 28992, 257e3, 525e3),
    ],
)
def test_mapinfos_national_datums_lie_where_their_epsg_systems_do(tmp_path, system, epsg, x, y):
    found = read_features(mif_point(tmp_path, system, x, y)).to_crs(4326).geometry[0]
    right = gpd.GeoSeries([shapely.Point(x, y)], crs=epsg).to_crs(4326)[0]
    assert found.distance(right) < 1e-5


@pytest.mark.parametrize("datum", [122, 777])
def test_an_unknown_mapinfo_datum_is_refused(tmp_path, datum):
    with pytest.raises(InputError, match="--crs"):
        read_features(mif_point(tmp_path, f'8, {datum}, "m", 27, 0, 0.9996, 500000, 0', X, Y))
