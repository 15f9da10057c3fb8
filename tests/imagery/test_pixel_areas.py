import numpy as np
import pyproj
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from peatwatch.imagery.grid import LONLAT, epsg_of, grid_blocks, lattice_grid, outline_of, project
from peatwatch.imagery.pixel_areas import pixel_areas_ha, pixel_shares

GRID = lattice_grid(32637, 10, 0, -8, 8, 8)


@given(st.integers(0, 10_000))
def test_shares_equal_the_overlap_of_each_pixel(seed):
    corners = np.random.default_rng(seed).uniform(-20, 100, (9, 2))
    outline = shapely.make_valid(shapely.Polygon(corners), method="structure", keep_collapsed=False)
    outline -= shapely.Point(corners.mean(axis=0)).buffer(7)
    pixels = [outline_of(pixel) for pixel in grid_blocks(GRID, 1)]
    expected = shapely.area(shapely.intersection(pixels, outline)).reshape(GRID.shape) / 100
    assert pixel_shares(outline, GRID) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("column", [20_000, 50_000, 75_000])
def test_pixels_have_their_area_on_the_ellipsoid(column):
    grid = lattice_grid(32637, 10, column, -616_800, 50, 50)
    outline = project(outline_of(grid), epsg_of(grid), LONLAT)
    area_m2 = abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(outline)[0])
    assert pixel_areas_ha(outline_of(grid), grid).sum() == pytest.approx(area_m2 / 1e4, rel=1e-5)
