import hashlib
import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

import pystac
import pytest
import rasterio
import shapely
from jsonschema import Draft7Validator
from pystac.validation.local_validator import get_local_schema_cache
from referencing import Registry, Resource
from referencing.jsonschema import DRAFT7

from peatwatch.domain.site import Site
from peatwatch.imagery.grid import on_grid
from peatwatch.report.sidecars import _footprint

ITEM_SCHEMA = "https://schemas.stacspec.org/v1.1.0/item-spec/json-schema/item.json"


def schema_errors(item):
    """Against the schemas that pystac ships. The registry has no way to fetch another."""
    schemas = get_local_schema_cache()
    for uri in item["stac_extensions"]:
        name, version = uri.split("/")[-3:-1]
        path = Path(pystac.__file__).parent / f"extensions/json-schema/{name}/{version}.json"
        schemas[uri] = json.loads(path.read_bytes())
    registry = Registry().with_resources((u, Resource(s, DRAFT7)) for u, s in schemas.items())
    return [
        error.message
        for uri in (ITEM_SCHEMA, *item["stac_extensions"])
        for error in Draft7Validator(schemas[uri], registry=registry).iter_errors(item)
    ]


def read(path):
    return json.loads(path.read_bytes())


def test_items_validate_offline(awkward):
    items = [read(path) for path in sorted((awkward.folder / "maps/=1+1").glob("*.json"))]
    assert len(items) == 3 + 2
    assert [schema_errors(item) for item in items] == [[]] * 5
    assert schema_errors(items[0] | {"bbox": [1]})
    items[0]["assets"]["change"]["classification:classes"][0]["color_hint"] = "grey"
    assert schema_errors(items[0])


def test_items_describe_every_map_of_a_moved_folder(awkward, names, tmp_path):
    moved = shutil.copytree(awkward.folder, tmp_path / "moved here")
    items = [pystac.Item.from_file(path) for path in moved.glob("maps/*/*.json")]
    assert len({item.id for item in items}) == 6 * 5
    assert {item.properties["peatwatch:site"] for item in items} == set(names)
    assets = {Path(a.get_absolute_href()): a for item in items for a in item.assets.values()}
    assert assets.keys() == {*moved.glob("maps/*/*.tif"), *moved.glob("maps/*/*.qml")}
    for path in moved.glob("maps/*/*.tif"):
        digest = hashlib.sha256(path.read_bytes()).hexdigest()
        assert assets[path].extra_fields["file:checksum"] == f"1220{digest}"
    assert Path(items[0].get_single_link("describedby").absolute_href) == moved / "report.html"


def test_an_item_gives_the_grid_and_dates_and_says_when_a_year_is_missing(awkward):
    folder = awkward.folder / "maps/007"
    change = read(folder / "change_2019_2021.json")["properties"]
    with rasterio.open(folder / "change_2019_2021.tif") as dataset:
        assert change["proj:transform"] == list(dataset.transform[:6])
        assert (change["proj:code"], change["proj:shape"]) == (str(dataset.crs), [10, 54])
    assert (change["start_datetime"], change["end_datetime"]) == (
        "2019-06-01T00:00:00Z",
        "2021-08-31T23:59:59Z",
    )
    assert change["peatwatch:status"] == "observed" and change["peatwatch:simulated"]
    assert read(folder / "landcover_2020.json")["properties"]["peatwatch:status"] == "missing"


def test_a_box_across_the_antimeridian_starts_in_the_east():
    halves = shapely.MultiPolygon(
        [shapely.box(179.9, 65, 180, 66), shapely.box(-180, 65, -179.8, 66)]
    )
    site = on_grid(Site("Chukotka", "Chukotka", halves, 1.0, {}), 30)
    assert _footprint(site)["bbox"] == [179.9, 65, -179.8, 66]


@pytest.mark.parametrize(
    ("name", "code", "label"),
    [("landcover_2021", 6, "Открытая вода"), ("change_2019_2021", 5, "Высохло")],
)
def test_a_style_names_the_classes_in_the_colours_of_its_map(awkward, name, code, label):
    path = awkward.folder / f"maps/007/{name}.tif"
    style = ElementTree.parse(path.with_suffix(".qml"))
    entries = {int(entry.get("value")): entry for entry in style.iter("paletteEntry")}
    assert list(entries) == list(range(code + 1)) and entries[code].get("label") == label
    with rasterio.open(path) as dataset:
        colours = dataset.colormap(1)
    assert all(e.get("color") == f"#{bytes(colours[n][:3]).hex()}" for n, e in entries.items())


def test_a_quality_style_breaks_where_the_warnings_do(one_year):
    style = ElementTree.parse(one_year.folder / "maps/Moss/clear_views_2021.qml")
    steps = [(item.get("value"), item.get("label")) for item in style.iter("item")]
    assert steps[:3] == [("0", "Not observed"), ("2", "1–2"), ("5", "3–5")]
