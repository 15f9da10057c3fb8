import numpy as np
import pytest
import rasterio
import shapely

from peatwatch.classify.user_layers import layer_notices, read_layers
from peatwatch.domain.site import Site
from peatwatch.errors import InputError
from peatwatch.imagery.grid import grid_slices, lattice_grid, on_grid, subgrid
from tests.support.stripes import EPSG, SOUTH, WEST, in_degrees, write_layer

GRID = lattice_grid(EPSG, 10, WEST // 10, -(SOUTH + 3000) // 10, 120, 300)
SITES = [
    on_grid(Site("a", "a", geometry=in_degrees(shapely.box(0, 0, 1200, 3000)), area_ha=360), 10)
]


@pytest.mark.parametrize(
    ("crs", "cell", "cell_m"), [(4326, 0.0002, 23), (3035, 25, 25), (3857, 30, 17), (EPSG, 5, 5)]
)
def test_a_pixel_takes_the_value_under_its_centre_in_any_projection(tmp_path, crs, cell, cell_m):
    path = write_layer(tmp_path / "a.tif", lambda east, north: [east, north], crs, cell)
    east, north = values = read_layers([path], GRID)
    assert np.abs(east - np.arange(5, 1200, 10)).max() < 0.71 * cell_m
    assert np.abs(north.T - np.arange(2995, 0, -10)).max() < 0.71 * cell_m
    part = subgrid(GRID, 101, 33, 50, 7)
    assert np.array_equal(read_layers([path], part), values[:, *grid_slices(GRID, part)])


@pytest.mark.parametrize(
    ("empty", "profile"), [(255, {"dtype": "uint8", "nodata": 255}), (-9999, {}), (-3.4e38, {})]
)
def test_no_data_is_never_a_value(tmp_path, empty, profile):
    path = write_layer(
        tmp_path / "a.tif", lambda east, _: np.where(east < 300, empty, 0), EPSG, 10, **profile
    )
    row = read_layers([path], subgrid(GRID, 0, 0, 1, 200))[0, 0]
    assert np.isnan(row[[0, 28, 130, 199]]).all()
    assert not row[31:120].any()
    (notice,) = layer_notices([path], SITES)
    assert notice.params["percent"] == pytest.approx(25, abs=3)


def test_a_layer_that_covers_the_sites_gives_no_warning(tmp_path):
    path = write_layer(tmp_path / "a.tif", np.add, EPSG, 25)
    assert layer_notices([path], SITES) == []


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_files_that_are_no_layer_are_refused(tmp_path):
    whole = write_layer(tmp_path / "whole.tif", np.add, EPSG, 10)
    (tmp_path / "cut.tif").write_bytes(whole.read_bytes()[:9000])
    (tmp_path / "text.tif").write_text("height\n120\n", "utf-8")
    (tmp_path / "mosaic.vrt").write_text('<VRTDataset rasterXSize="1" rasterYSize="1"/>', "utf-8")
    with rasterio.open(tmp_path / "plain.tif", "w", "GTiff", 2, 2, 1, dtype="uint8"):
        pass
    write_layer(tmp_path / "many.tif", lambda east, _: [east] * 17, EPSG, 100)
    causes = dict.fromkeys(["cut.tif", "text.tif", "mosaic.vrt"], "Save it as a GeoTIFF")
    causes |= {"plain.tif": "where it lies", "many.tif": "17 bands", "absent.tif": "no layer file"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            read_layers([tmp_path / name], GRID)
