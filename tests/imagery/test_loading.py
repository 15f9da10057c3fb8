"""Files onto a grid: the fast path against odc-stac, and both against hand arithmetic."""

import subprocess
import sys
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import odc.stac
import pytest
import rasterio
import shapely
from affine import Affine

from peatwatch.imagery import masks
from peatwatch.imagery.grid import (
    LONLAT,
    centres_lonlat,
    grid_around,
    lattice_grid,
    outline_of,
    pixels_at,
    project,
    subgrid,
)
from peatwatch.imagery.loading import read_band, read_mask
from peatwatch.imagery.network.http import Http
from peatwatch.imagery.network.rasters import Rasters
from peatwatch.imagery.scene import Scene
from tests.support.ground import GRID

COG = {"driver": "COG", "compress": "deflate", "predictor": 2}


@pytest.fixture
def rasters():
    return Rasters(Http())


def scene_with(folder, values, pixel_m=10, shift_m=0, grid=GRID, epsg=None, **profile):
    """One file as both the red band and the mask, ``shift_m`` south-east of the grid's corner."""
    values, path = np.asarray(values, np.uint16), folder / "band.tif"
    own = grid.crs.epsg
    left, top = grid.affine.c + shift_m, grid.affine.f - shift_m
    top -= 10_000_000 * (epsg not in (None, own))
    profile |= {"crs": epsg or own, "transform": Affine(pixel_m, 0, left, 0, -pixel_m, top)}
    height, width = values.shape
    with rasterio.open(
        path, "w", width=width, height=height, count=1, dtype="uint16", **COG, **profile
    ) as file:
        file.write(values, 1)
    return Scene(
        id="S2A_example",
        platform="sentinel-2a",
        time=datetime(2021, 7, 10, 8, 36, tzinfo=UTC),
        footprint=project(outline_of(grid).buffer(1000), own, LONLAT),
        assets={"red": str(path), "mask": str(path)},
        scale=1e-4,
        offset=0,
        provider="folder",
        acquisition="example",
    )


def red(scene, grid, rasters):
    return read_band(scene, "red", [grid], rasters).pixels().reshape(grid.shape)


def red_by_odc_stac(scene, grid):
    options = {"groupby": "id", "resampling": "nearest", "dtype": "float32", "nodata": np.nan}
    return odc.stac.load([scene.to_item()], ["red"], geobox=grid, **options).red[0].fillna(0).values


def numbered(edge):
    return 60_000 + np.arange(edge**2).reshape(edge, edge)


@pytest.mark.parametrize("nodata", [None, 0, 65535])
@pytest.mark.parametrize("shift_m", [0, 3, -7, 10, 15])
@pytest.mark.parametrize("pixel_m", [10, 20, 30, 60])
def test_the_fast_path_equals_odc_stac(tmp_path, rasters, pixel_m, shift_m, nodata):
    values = numbered(240 // pixel_m)
    values[1, 2] = values[-1, 0] = nodata or 0
    scene = scene_with(tmp_path, values, pixel_m, shift_m, nodata=nodata)
    inside, around, corner, beyond = (5, 4, 9, 12), (-4, -3, 33, 32), (17, 20, 9, 9), (0, 30, 2, 2)
    for window in (inside, around, corner, beyond):
        grid = subgrid(GRID, *window)
        # Where pixels of one size are off by exactly half, either neighbour is nearest. odc-stac
        # takes ours, the south-eastern, once the grid is moved a centimetre that way.
        is_tie = (pixel_m, shift_m) == (10, 15)
        expected = red_by_odc_stac(scene, grid.translate_pix(*[0.001 * is_tie] * 2))
        assert np.array_equal(red(scene, grid, rasters), expected), window


def test_the_fast_path_equals_odc_stac_for_southern_ground_in_a_northern_crs(tmp_path, rasters):
    south = lattice_grid(32719, 10, 49_968, 600_000, 24, 24)
    scene = scene_with(tmp_path, numbered(8), 30, 12, south, epsg=32619)
    assert red(scene, south, rasters)[1, 1] == 60_000
    assert np.array_equal(red(scene, south, rasters), red_by_odc_stac(scene, south))


def test_a_pixel_takes_the_files_pixel_under_its_centre(tmp_path, rasters):
    # Landsat's edges lie at 15, 45 and 75 m, on the centres of the second, fifth and eighth pixels.
    scene = scene_with(tmp_path, [[1, 2], [3, 4]], 30, 15)
    found = red(scene, subgrid(GRID, 0, 0, 8, 8), rasters)
    assert found[1].tolist() == [0, 1, 1, 1, 2, 2, 2, 0]
    assert found[:, 4].tolist() == [0, 2, 2, 2, 4, 4, 4, 0]


def test_a_coarser_pixel_is_the_mean_unless_a_part_of_it_has_no_data(tmp_path, rasters):
    scene = scene_with(tmp_path, [[100, 200, 100, 0], [300, 404, 100, 100]])
    grid = grid_around(subgrid(GRID, 0, 0, 2, 4).boundingbox, 32637, 20)
    assert red(scene, grid, rasters).tolist() == [[251, 0]]


def test_a_coarser_pixel_takes_the_worst_state_in_it(tmp_path, rasters):
    water, plants, shadow, cloud = 6, 4, 3, 9
    scl = [[water, water, water, shadow, cloud, plants], [water, plants, *[plants] * 4]]
    grid = grid_around(subgrid(GRID, 0, 0, 2, 6).boundingbox, 32637, 20)
    states = read_mask(scene_with(tmp_path, scl), [grid], (shadow, cloud), rasters)
    assert states.tolist() == [masks.CLEAR, masks.SHADOW, masks.HIDDEN]


def test_parts_follow_each_other_and_downsample_without_loss(tmp_path, rasters):
    scene = scene_with(tmp_path, [[1, 2], [3, 4]], 20)
    parts = subgrid(GRID, 0, 1, 1, 3), subgrid(GRID, 2, 0, 2, 1)
    layer = read_band(scene, "red", parts, rasters)
    assert (layer.values.tolist(), layer.pixels().tolist()) == ([1, 2, 3], [1, 2, 2, 3, 3])
    assert layer.downsampled(np.array([7, 8, 8, 9, 9])).tolist() == [7, 8, 9]
    assert layer.downsampled(np.array([7, 8, 0, 9, 9])) is None


@pytest.mark.parametrize(
    ("longitude", "epsg", "other"), [(41.99, 32637, 32638), (179.999, 32660, 32601)]
)
def test_a_file_of_the_next_zone_is_read_whatever_its_stated_footprint(
    tmp_path, rasters, longitude, epsg, other
):
    def around(zone, reach_m):
        centre = project(shapely.Point(longitude, 60), LONLAT, zone)
        return grid_around(centre.buffer(reach_m).bounds, zone, 10)

    grid, source = around(epsg, 100), around(other, 150)
    values = 1 + np.arange(source.height * source.width).reshape(source.shape)
    values[::3] = 0  # no data, though the file does not say so
    scene = replace(scene_with(tmp_path, values, grid=source), footprint=shapely.box(0, 0, 1, 1))
    rows, columns = pixels_at(source, *centres_lonlat(grid, *np.indices(grid.shape)))
    assert np.array_equal(red(scene, grid, rasters), values[rows, columns])


def test_a_scenes_item_names_it_and_holds_no_token(tmp_path):
    scene = replace(scene_with(tmp_path, [[1]]), assets={"red": "https://host.test/a.tif?sig=x"})
    item = scene.to_item()
    assert (item.id, item.datetime, item.bbox) == (scene.id, scene.time, [*scene.footprint.bounds])
    assert item.assets["red"].href == "https://host.test/a.tif"


def test_odc_stac_is_not_imported_until_it_is_needed():
    code = "import sys, peatwatch.monitor; sys.exit('odc.stac' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
