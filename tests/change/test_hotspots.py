"""One simulated fire, in each form that FIRMS gives."""

import json
import zipfile

import geopandas as gpd
import pytest
import shapely

from peatwatch.change.hotspots import read_hotspots

ROW = {"latitude": 55.5, "longitude": 39.25, "scan": 0.4, "track": 0.5, "acq_date": "2021-06-28"}
CSV = f"{','.join(ROW)}\n{','.join(map(str, ROW.values()))}\n"
POINT = {"type": "Point", "coordinates": [39.25, 55.5]}
ATTRIBUTES = {"ACQ_DATE": 1624874400000, "SCAN": 0.4, "TRACK": 0.5}
FIRE = [(55.5, 39.25, "2021-06-28", 0.4, 0.5)]


def read(path):
    return [(*spot[:2], str(spot.acq_date), *spot[3:]) for spot in read_hotspots(path)[0]]


@pytest.mark.parametrize(
    ("name", "content", "fires"),
    [
        ("a.json", [ROW | {"type": "0"}, ROW | {"type": "2"}], FIRE),
        ("a.geojson", {"type": "Feature", "geometry": POINT, "properties": ATTRIBUTES}, FIRE),
        ("a.geojson", {"type": "FeatureCollection", "features": []}, []),
    ],
)
def test_json(tmp_path, name, content, fires):
    (tmp_path / name).write_text(json.dumps(content))
    assert read(tmp_path / name) == fires


def test_a_zip_made_on_a_mac(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("fires/a.csv", CSV)
        archive.writestr("__MACOSX/fires/._a.csv", b"\0\5\26\7" + bytes(60))
    assert read(tmp_path / "a.zip") == FIRE


def test_a_zipped_shapefile(tmp_path):
    columns = {name.upper(): [value] for name, value in ROW.items()}
    fires = gpd.GeoDataFrame(columns, geometry=[shapely.Point(39.25, 55.5)], crs=4326)
    fires.to_file(tmp_path / "a.shp.zip", driver="ESRI Shapefile")
    assert read(tmp_path / "a.shp.zip") == FIRE


def test_landsat_counts_scan_and_track_in_pixels(tmp_path):
    header = "latitude,longitude,path,row,scan,track,acq_date"
    (tmp_path / "a.csv").write_text(f"{header}\n55.5,39.25,177,21,3412,7,2021-06-28\n")
    assert read(tmp_path / "a.csv") == [(55.5, 39.25, "2021-06-28", 0.03, 0.03)]
