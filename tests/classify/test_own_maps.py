"""A class map that was made elsewhere, put on a grid of 60 x 60 pixels."""

import numpy as np
import pytest
import rasterio.shutil
import shapely
from affine import Affine
from rasterio.features import geometry_mask
from rasterio.warp import calculate_default_transform, reproject

from peatwatch.classify.own_maps import classes_on, open_class_map
from peatwatch.domain.legend import SIX_CLASSES
from peatwatch.domain.site import Site
from peatwatch.errors import InputError
from peatwatch.imagery.grid import LONLAT, on_grid, outline_of, project, subgrid
from peatwatch.imagery.pixel_areas import pixel_shares
from tests.support.ground import GRID
from tests.support.own_maps import write_map

NOISE = np.random.default_rng(0).integers(1, 7, GRID.shape, np.uint8)
HALF_METRE = GRID.transform * Affine.scale(1 / 20)


def read(path, outline=None, grid=GRID):
    site = on_grid(Site("Moss", geometry=project(outline or outline_of(GRID), 32637, LONLAT)), 10)
    with open_class_map(path, SIX_CLASSES) as dataset:
        return classes_on(dataset, site, grid, SIX_CLASSES.codes)


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857", "EPSG:32638"])
def test_every_pixel_comes_back_from_another_projection(tmp_path, crs):
    transform, width, height = calculate_default_transform(
        "EPSG:32637", crs, 60, 60, *GRID.boundingbox, dst_width=170, dst_height=170
    )
    moved = np.zeros((height, width), np.uint8)
    reproject(
        NOISE, moved, GRID.transform, src_crs="EPSG:32637", dst_transform=transform, dst_crs=crs
    )
    classes, unknown = read(write_map(tmp_path / "m.tif", moved, transform, crs, nodata=0))
    assert (classes == NOISE).all() and not unknown


def test_a_coarse_map_keeps_its_cells(tmp_path):
    path = write_map(tmp_path / "m.tif", NOISE[:20, :20], GRID.transform * Affine.scale(3))
    assert (read(path)[0] == NOISE[:20, :20].repeat(3, 0).repeat(3, 1)).all()


@pytest.mark.parametrize("offset", [0, 9])
@pytest.mark.parametrize("is_upright", [True, False])
def test_narrow_ditches_in_step_with_the_grid_keep_their_area(tmp_path, offset, is_upright):
    """A ditch of 2 m every 20 m is a tenth of the land, on or between the pixels' centres."""
    fine = np.tile(np.where((np.arange(1200) - offset) % 40 < 4, 6, 1).astype(np.uint8), (1200, 1))
    path = write_map(tmp_path / "m.tif", fine if is_upright else fine.T, HALF_METRE)
    classes, _ = read(path)
    assert (classes == 6).mean() == pytest.approx(0.1, abs=0.004)
    assert (read(path, grid=subgrid(GRID, 7, 11, 20, 30))[0] == classes[7:27, 11:41]).all()


def test_a_map_that_is_cut_to_the_boundary_loses_no_edge(tmp_path):
    outline = outline_of(GRID).centroid.buffer(100)
    fine = np.where(geometry_mask([outline], (1200, 1200), HALF_METRE), 99, 5).astype(np.uint8)
    classes, unknown = read(write_map(tmp_path / "m.tif", fine, HALF_METRE), outline)
    shares = pixel_shares(outline, GRID)
    assert shares[classes == 5].sum() == pytest.approx(shares.sum(), rel=1e-3)
    assert not unknown


def test_nodata_masks_and_land_off_the_file_are_not_observed(tmp_path):
    codes, mask = NOISE[:50].astype(np.float32), np.ones((50, 60), bool)
    codes[0], mask[1] = np.nan, False
    expected = NOISE * ~np.isin(np.arange(60), [0, 1, *range(50, 60)])[:, None]
    assert (read(write_map(tmp_path / "masked.tif", codes, mask=mask))[0] == expected).all()
    codes[1] = -9999
    classes, unknown = read(write_map(tmp_path / "nodata.tif", codes, nodata=-9999))
    assert (classes == expected).all() and not unknown


def test_other_values_inside_the_site_are_found(tmp_path):
    codes = NOISE.astype(np.float32)
    codes[0, :3], codes[59, 59] = (0, 261, 2.5), 77
    left, bottom, right, top = GRID.boundingbox
    north = shapely.box(left, bottom + 100, right, top)
    assert read(write_map(tmp_path / "m.tif", codes), north)[1] == {0, 261, 2.5}


@pytest.mark.parametrize(
    ("codes", "options", "message"),
    [
        ([NOISE] * 3, {}, "has 3 bands"),
        (NOISE, {"crs": None}, "does not say where it lies"),
        (NOISE, {"nodata": 6}, "nodata value 6, which is also the code of 'water'"),
    ],
)
def test_a_file_that_could_be_misread_is_refused(tmp_path, codes, options, message):
    with pytest.raises(InputError, match=message):
        read(write_map(tmp_path / "m.tif", codes, **options))


def test_only_a_whole_local_file_is_read(tmp_path):
    rasterio.shutil.copy(write_map(tmp_path / "m.tif", NOISE), tmp_path / "m.vrt", driver="VRT")
    with pytest.raises(InputError, match="not one whole file"):
        read(tmp_path / "m.vrt")
    with pytest.raises(InputError, match="no map file"):
        read(tmp_path / "none.tif")
