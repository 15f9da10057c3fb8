"""Footprints that wrap round at 180°."""

import pytest
import shapely
from shapely.geometry import mapping

import peatwatch
from peatwatch.imagery.catalogues.items import scene_from_item
from peatwatch.imagery.grid import lattice_grid
from tests.support.ground import assert_is_truth, scenes_of

# In zone 60 at 55.6 N, 180° lies 189 km east of the central meridian; this is 3 km short of it.
FAR_EAST = lattice_grid(32660, 10, column=68_600, row=-616_800, width=60, height=60)
UNCUT = shapely.box(-179.3, 55, 179, 56.2)
WORLD_WIDE = shapely.box(-180, 55, 180, 56.2)
TILE = {"proj:transform": [10, 0, 630_000, 0, -10, 6_220_000], "proj:shape": [10_980, 10_980]}


@pytest.mark.parametrize("footprint", [UNCUT, WORLD_WIDE])
def test_a_wrapped_scene_displaces_no_scene_on_the_other_side_of_the_earth(ground, footprint):
    real = ground.landsat("2021-07-01")
    real["properties"]["landsat:collection_category"] = "T2"
    wrapped = ground.sentinel("2021-07-02", grid=FAR_EAST, tile="60UXG")
    wrapped["geometry"] = mapping(footprint)
    scenes = peatwatch.list_scenes(ground.sites, **ground.settings()).scenes.set_index("id")
    assert scenes.status[real["id"]] == "used"
    assert scenes.reason[wrapped["id"]] == "covers no site"


def test_a_wrapped_scene_serves_the_site_that_it_truly_covers(ground):
    item = ground.sentinel("2021-07-02", grid=FAR_EAST, tile="60UXG")
    item["geometry"] = mapping(UNCUT)
    ground.write_sites({"Moss": FAR_EAST})
    run = ground.run()
    assert scenes_of(run)[item["id"]]["status"] == "used"
    assert run.areas.set_index("class").area_ha["water"] == pytest.approx(6, rel=0.01)


@pytest.mark.parametrize(
    ("extent", "grid"),
    [
        ({"geometry": mapping(UNCUT)}, {}),
        ({"geometry": mapping(UNCUT)}, {"proj:epsg": 32660}),
        ({"geometry": mapping(shapely.box(179, 55, 180.7, 56.2))}, {}),
        ({"geometry": None, "bbox": [179, 55, -179.3, 56.2]}, {}),
        ({"geometry": mapping(WORLD_WIDE)}, {"proj:epsg": 32660, **TILE}),
        ({"geometry": mapping(shapely.box(-170, 55, 170, 56.2))}, {"proj:epsg": 32660, **TILE}),
    ],
)
def test_a_footprint_ends_up_on_both_sides_of_180_and_nowhere_else(ground, extent, grid):
    item = ground.sentinel("2021-07-02")
    item["assets"] = {key: {"href": asset["href"]} for key, asset in item["assets"].items()}
    plain = {name: value for name, value in item["properties"].items() if "proj:" not in name}
    footprint = scene_from_item(item | extent | {"properties": plain | grid}).footprint
    longitudes = [179.5, -179.7, 39, 175, -175]
    assert list(shapely.contains_xy(footprint, longitudes, 55.6)) == [True] * 2 + [False] * 3


def test_a_world_wide_footprint_of_an_ordinary_scene_still_serves(ground):
    ground.sentinel("2021-07-02")["geometry"] = mapping(WORLD_WIDE)
    assert_is_truth(ground.run())
