import io
import json
import socket
import sqlite3
import zipfile
from contextlib import closing, suppress
from pathlib import Path

import geopandas as gpd
import numpy as np
import pyproj.network
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from peatwatch.errors import InputError
from peatwatch.files.text import given_encoding
from peatwatch.files.vectors.geometry import without_proj_network
from peatwatch.files.vectors.reader import read_layers

RING = [[39.0, 55.0], [39.1, 55.0], [39.1, 55.1], [39.0, 55.1], [39.0, 55.0]]
SQUARE = shapely.Polygon(RING)
NAME = "Радовицкий Мох"


def read_features(path, *, layer=None, crs=None, **limits):
    """Return the one chosen layer's features from 0, with its notices and the files read."""
    (found,), files = read_layers(Path(path), layer=layer, crs=crs, **limits)
    features = found.features.reset_index(drop=True)
    features.attrs = {"notices": found.notices, "files": files}
    return features


def frame(name=NAME, crs=4326, geometry=SQUARE):
    return gpd.GeoDataFrame({"name": [name]}, geometry=[geometry], crs=crs)


def geojson(ring=RING, **members):
    geometry = {"type": "Polygon", "coordinates": [ring]}
    feature = {"type": "Feature", "properties": {"name": NAME}, "geometry": geometry}
    collection = {"type": "FeatureCollection", "features": [feature], **members}
    return json.dumps(collection, ensure_ascii=False)


def placemark(name, coordinates="39,55,120 39.1,55,120 39.1,55.1,120 39,55.1,120", more=""):
    return (
        f"<Placemark><name>{name}</name>{more}<Polygon><outerBoundaryIs><LinearRing><coordinates>"
        f"{coordinates}</coordinates></LinearRing></outerBoundaryIs></Polygon></Placemark>"
    )


def kml(body):
    return f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{body}</Document></kml>'


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


@pytest.fixture
def save(tmp_path):
    def write(name, content):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def shapefile(tmp_path):
    """The parts of a shapefile, by suffix, without a language driver in the .dbf."""

    def parts(features=None, encoding="UTF-8"):
        (tmp_path / "made").mkdir(exist_ok=True)
        (frame() if features is None else features).to_file(
            tmp_path / "made/x.shp", encoding=encoding
        )
        return {file.suffix: file.read_bytes() for file in (tmp_path / "made").iterdir()}

    return parts


def assert_is_the_square(features):
    assert list(features["name"]) == [NAME]
    assert features.crs.equals("EPSG:4326", ignore_axis_order=True)
    assert features.geometry[0].equals(SQUARE)
    assert not features.geometry[0].has_z


def keys(features):
    return [notice.key for notice in features.attrs["notices"]]


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson", ".geojsonl", ".fgb", ".kml"])
def test_each_format_as_gdal_writes_it(tmp_path, suffix):
    driver = "KML" if suffix == ".kml" else None
    frame(geometry=shapely.force_3d(SQUARE, 120)).to_file(tmp_path / f"a{suffix}", driver=driver)
    assert_is_the_square(read_features(tmp_path / f"a{suffix}"))


@pytest.mark.parametrize("name", ["a!b; c#1.gpkg", "болото.GPKG", "saved as.zip"])
def test_the_file_name_does_not_matter(tmp_path, name):
    frame().to_file(tmp_path / "a.gpkg")
    assert_is_the_square(read_features((tmp_path / "a.gpkg").rename(tmp_path / name)))


def test_upper_case_shapefile_given_by_any_part(shapefile, save):
    paths = {suffix: save("BOG" + suffix.upper(), data) for suffix, data in shapefile().items()}
    features = read_features(paths[".dbf"])
    assert_is_the_square(features)
    assert set(features.attrs["files"]) == set(paths.values())


def test_shapefile_in_a_folder_in_a_zip_in_a_zip(shapefile, save):
    members = {f"Болота/Bog{suffix.upper()}": data for suffix, data in shapefile().items()}
    members |= {"__MACOSX/._Bog.shp": b"litter", "metadata.json": '{"type": "dataset"}'}
    assert_is_the_square(read_features(save("a.zip", zipped({"in.ZIP": zipped(members)}))))


@pytest.mark.parametrize("encoding", ["cp1251", "cp866", "koi8-r", "UTF-8"])
@pytest.mark.parametrize("cpg", ["right", "absent", "wrong"])
def test_shapefile_code_pages(shapefile, save, encoding, cpg):
    parts = shapefile(frame().assign(Тип="верховое"), encoding)
    parts[".cpg"] = {"right": encoding, "absent": "", "wrong": "UTF-8"}[cpg].encode()
    path = save("a.zip", zipped({f"a{suffix}": data for suffix, data in parts.items() if data}))
    features = read_features(path)
    assert_is_the_square(features)
    assert features["Тип"][0] == "верховое"
    is_guess = cpg != "right" and encoding != "UTF-8"
    assert keys(features) == ["sites.guessed_encoding"] * is_guess


def test_the_given_encoding_serves_a_shapefile_that_declares_none(shapefile, save):
    parts = shapefile(frame("МОХ"), "cp1251")
    declared = save("a.zip", zipped({f"a{suffix}": data for suffix, data in parts.items()}))
    bare = save("b.zip", zipped({f"a{s}": data for s, data in parts.items() if s != ".cpg"}))
    for path, encoding in ((bare, "cp1251"), (declared, "cp1257")):
        with given_encoding(encoding):
            features = read_features(path)
        assert (features["name"][0], keys(features)) == ("МОХ", [])
    with given_encoding("utf-8"), pytest.raises(InputError, match=r"not all utf-8.*--encoding"):
        read_features(bare)


def test_an_xml_declaration_is_no_guess(save):
    text = '<?xml version="1.0" encoding="windows-1251"?>' + kml(placemark("МОХ"))
    with given_encoding("cp1257"):
        features = read_features(save("a.kml", text.encode("cp1251")))
    assert (features["name"][0], keys(features)) == ("МОХ", [])


def test_the_names_in_a_zip_from_windows(shapefile, save):
    content = zipped({f"xxxxxx{suffix}": data for suffix, data in shapefile().items()})
    path = save("a.zip", content.replace(b"xxxxxx", "Болота".encode("cp866")))
    assert_is_the_square(read_features(path, layer="Болота"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1251"])
@pytest.mark.parametrize("text", [geojson(), '<?xml version="1.0"?>' + kml(placemark(NAME))])
def test_text_formats_in_any_encoding(save, text, encoding):
    assert_is_the_square(read_features(save("a.txt", text.encode(encoding))))


@pytest.mark.parametrize(
    "crs",
    [
        {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32637"}},
        {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG:6.6:32637"}},
        {"type": "name", "properties": {"name": "http://www.opengis.net/def/crs/EPSG/0/32637"}},
        {"type": "EPSG", "properties": {"code": 32637}},
        "epsg:32637",
    ],
)
def test_the_old_crs_member(save, crs):
    ring = [[500_000, 6e6], [501_000, 6e6], [501_000, 6_001_000]]
    assert read_features(save("a.json", geojson(ring, crs=crs))).crs.to_epsg() == 32637


def test_a_stray_byte_in_utf8_is_refused(save):
    with pytest.raises(InputError, match=r"line 1: the text is damaged.*--encoding"):
        read_features(save("a.json", geojson(note="?").encode().replace(b"?", b"\xe9")))


def test_projected_coordinates_need_a_crs(save):
    path = save("a.json", geojson([[500_000, 6e6], [501_000, 6e6], [501_000, 6_001_000]]))
    with pytest.raises(InputError, match=r"feature 1: 501000, 6001000 .* look projected.*--crs"):
        read_features(path)
    assert read_features(path, crs="32637").crs.to_epsg() == 32637
    with pytest.raises(InputError, match="--crs 'UTM' is not a known"):
        read_features(path, crs="UTM")


def test_latitude_first_is_named_where_it_shows(save):
    with pytest.raises(InputError, match="Longitude must come first"):
        read_features(save("a.json", geojson([[60, 120], [61, 120], [61, 121]])))


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
@pytest.mark.parametrize("suffix", [".shp", ".gpkg"])
def test_a_missing_crs_is_never_assumed(tmp_path, suffix):
    frame(crs=None).to_file(tmp_path / f"a{suffix}")
    with pytest.raises(InputError, match=r"no usable coordinate system.*--crs"):
        read_features(tmp_path / f"a{suffix}")


def test_esri_json_with_a_hole(save):
    rings = [[[0, 0], [0, 3], [3, 3], [3, 0], [0, 0]], [[1, 1], [2, 1], [2, 2], [1, 2], [1, 1]]]
    feature = {"attributes": {"name": "a"}, "geometry": {"rings": rings}}
    text = json.dumps({"spatialReference": {"wkid": 3067}, "features": [feature]})
    features = read_features(save("a.json", text))
    assert (features.crs.to_epsg(), features.area[0]) == (3067, 8)


def test_several_layers_need_a_choice(tmp_path):
    path = tmp_path / "a.gpkg"
    frame().to_file(path, layer="Sites")
    frame("other").to_crs(32637).to_file(path, layer="district")
    with pytest.raises(InputError, match=r"2 layers: Sites, district.*--layer"):
        read_features(path)
    with pytest.raises(InputError, match=r"no layer 'bogs'. Choose from: Sites, district"):
        read_features(path, layer="bogs")
    assert_is_the_square(read_features(path, layer="sites"))
    layers, _ = read_layers(path, layer="all", crs=None)
    assert [(each.name, each.features.crs.to_epsg()) for each in layers] == [
        ("Sites", 4326),
        ("district", 32637),
    ]


def test_edits_still_in_the_geopackage_journal_are_read(tmp_path):
    frame("old").to_file(tmp_path / "a.gpkg", SPATIAL_INDEX="NO")
    with closing(sqlite3.connect(tmp_path / "a.gpkg", isolation_level=None)) as open_in_a_gis:
        open_in_a_gis.execute("PRAGMA journal_mode=WAL")
        open_in_a_gis.execute("UPDATE a SET name = ?", [NAME])
        assert_is_the_square(read_features(tmp_path / "a.gpkg"))


def test_kmz_with_folders_in_folders(save):
    data = '<ExtendedData><Data name="code"><value>007</value></Data></ExtendedData>'
    inner = f"<Folder><name>2020</name>{placemark('b', '39, 55 40, 55 40, 56', data)}</Folder>"
    body = f"{placemark('top')}<Folder><name>East</name>{placemark('a')}{inner}</Folder>"
    path = save("a.kmz", zipped({"doc.kml": kml(body), "files/icon.png": b"x"}))
    features = read_features(path)
    assert list(features["name"]) == ["top", "a", "b"]
    assert (features["code"][2], features["kml_folder"][2]) == ("007", "East/2020")
    assert list(read_features(path, layer="East")["name"]) == ["a", "b"]
    assert list(read_features(path, layer="2020")["name"]) == ["b"]


def test_kml_with_decimal_commas_is_refused(save):
    with pytest.raises(InputError, match=r"feature 1.*'39,1,55,2' is not longitude,latitude"):
        read_features(save("a.kml", kml(placemark("a", "39,1,55,2 39,2,55,2 39,2,55,3"))))


def test_gpx_waypoints(save):
    text = '<gpx xmlns="x"><wpt lat="55.5" lon="39.5"><name>1</name><desc>water</desc></wpt></gpx>'
    features = read_features(save("a.gpx", text))
    assert features.iloc[0].tolist() == ["1", "water", shapely.Point(39.5, 55.5)]


@pytest.mark.parametrize(
    ("part", "length", "cause"),
    [(".shx", 0, "no .shx"), (".dbf", 0, "no .dbf"), (".shp", -8, "cut"), (".dbf", -8, "cut")],
)
def test_an_incomplete_shapefile_is_refused(shapefile, save, part, length, cause):
    parts = shapefile()
    parts[part] = parts[part][:length]
    with pytest.raises(InputError, match=cause):
        read_features(save("a.zip", zipped({f"a{s}": data for s, data in parts.items() if data})))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("name,x\n", "not in a format"),
        (geojson()[:-9], "cut short"),
        ('{"type": "FeatureCollection", "features": []}', "no features"),
        ('{"type": "Polygon", "coordinates": [[[1, NaN]]]}', "feature 1"),
        (b"PK\3\4 cut", "Cannot unpack"),
        (zipped({"a.txt": "x"}), "no vector data"),
        (b"SQLite format 3\0 cut", "damaged"),
    ],
    ids=["empty", "table", "cut JSON", "no features", "NaN", "cut zip", "zip of text", "cut GPKG"],
)
def test_bad_files_name_the_cause(save, content, cause):
    with pytest.raises(InputError, match=rf"bad\.gpkg.*{cause}|{cause}.*bad\.gpkg"):
        read_features(save("bad.gpkg", content))


def test_any_json_is_read_or_refused(save):
    names = st.sampled_from(["type", "features", "geometry", "coordinates", "properties", "crs"])
    leaves = st.sampled_from([None, 1, "Polygon", "Point", "Feature", RING, [RING]])

    @given(st.recursive(leaves, lambda inner: st.lists(inner) | st.dictionaries(names, inner)))
    def check(value):
        with suppress(InputError):
            assert len(read_features(save("a.json", json.dumps(value)))) > 0

    check()


def test_limits(save):
    with pytest.raises(InputError, match="2 features, and the limit is 1"):
        read_features(save("a.kml", kml(placemark("a") * 2)), most_features=1)
    padded = geojson() + " " * 2_000_000
    for path in (save("a.json", padded), save("a.zip", zipped({"a.geojson": padded}))):
        with pytest.raises(InputError, match="2 MB, and the limit is 1 MB"):
            read_features(path, most_bytes=1_000_000)


@pytest.mark.parametrize(
    "geometry",
    [
        {"type": "MultiPolygon", "coordinates": [[RING], [[1, 1], [2, 1], [2, 2]]]},
        {"type": "MultiPolygon", "coordinates": [RING]},
        {"type": "Polygon", "coordinates": [RING, [[1, 1], [2, None], [2, 2]]]},
        {"type": "Area", "coordinates": [RING]},
    ],
)
def test_geojson_of_which_gdal_would_lose_a_part_is_refused(save, geometry):
    with pytest.raises(InputError, match="feature 1: its geometry"):
        read_features(save("a.json", json.dumps(geometry)))


def test_coordinates_come_back_to_the_last_digit(save):
    ring = np.random.default_rng(0).uniform(-80, 80, (2000, 2)).tolist()
    text = kml(placemark("a", " ".join(f"{x},{y}" for x, y in ring)))
    for path in (save("a.json", geojson(ring)), save("a.kml", text)):
        assert shapely.get_coordinates(read_features(path).geometry).tolist() == [*ring, ring[0]]


def test_kml_keeps_extended_data_with_and_without_a_schema(save):
    data = (
        '<ExtendedData><Data name="prior use"><value>forest</value></Data><SchemaData>'
        '<SimpleData name="Код">007</SimpleData></SchemaData></ExtendedData>'
    )
    features = read_features(save("a.kml", kml(placemark("a", more=data))))
    assert (features["prior use"][0], features["Код"][0]) == ("forest", "007")


def test_a_gpx_waypoint_needs_its_coordinates(save):
    with pytest.raises(InputError, match="feature 1: its geometry"):
        read_features(save("a.gpx", '<gpx><wpt lat="55,5" lon="39,5"/></gpx>'))


@pytest.fixture
def url():
    """The address of a socket of our own, which nothing may call."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        yield f"http://127.0.0.1:{server.getsockname()[1]}/a"
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_no_link_is_followed(save, url):
    other = save("other.geojson", geojson())
    link = f"<NetworkLink><Link><href>{url}</href></Link></NetworkLink>"
    virtual = f'<OGRVRTDataSource><OGRVRTLayer name="other"><SrcDataSource>{other}</SrcDataSource>'
    entity = f'<!DOCTYPE kml [<!ENTITY x SYSTEM "{other.as_uri()}">]>'
    refused = {
        "does not exist": url,
        "does not exist.": f"/vsicurl/{url}",
        "not in a format": save("a.gpkg", virtual + "</OGRVRTLayer></OGRVRTDataSource>"),
        "no usable": save("a.json", geojson(crs={"type": "link", "properties": {"href": url}})),
        "follows no link": save("a.kml", kml(link)),
        "EntitiesForbidden": save("b.kml", entity + kml(placemark("&x;"))),
    }
    inner = {
        "type": "Polygon",
        "coordinates": [RING],
        "crs": {"type": "link", "properties": {"href": url}},
    }
    nested = json.dumps({"type": "GeometryCollection", "geometries": [inner]})
    assert read_features(save("b.json", nested)).geometry[0].equals(SQUARE)
    styled = kml(placemark("a", more=f"<styleUrl>{url}#style</styleUrl>"))
    assert len(read_features(save("d.kml", styled))) == 1
    for cause, path in refused.items():
        with pytest.raises(InputError, match=cause):
            read_features(path)
    assert keys(read_features(save("c.kml", kml(link + placemark("a"))))) == ["sites.links"]


def test_a_crs_may_not_name_a_grid_file(shapefile, save, url):
    parts = shapefile() | {".prj": f"+proj=longlat +ellps=krass +nadgrids={url}"}
    with pytest.raises(InputError, match="no usable coordinate system"):
        read_features(save("a.zip", zipped({f"a{s}": data for s, data in parts.items()})))


def test_a_geopackage_may_not_link_to_another_file(tmp_path):
    frame().to_file(tmp_path / "a.gpkg")
    with closing(sqlite3.connect(tmp_path / "a.gpkg")) as database:
        database.executescript(
            "PRAGMA writable_schema=ON; INSERT INTO sqlite_master VALUES "
            "('table', 'v', 'v', 0, 'CREATE VIRTUAL TABLE v USING VirtualOGR(''b.shp'')')"
        )
    with pytest.raises(InputError, match="virtual table, 'v'"):
        read_features(tmp_path / "a.gpkg")


def test_proj_downloads_are_off_while_reading_and_restored_after():
    pyproj.network.set_network_enabled(True)
    try:
        with without_proj_network():
            assert not pyproj.network.is_network_enabled()
        assert pyproj.network.is_network_enabled()
    finally:
        pyproj.network.set_network_enabled(None)
