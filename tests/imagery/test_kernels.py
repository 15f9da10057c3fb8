"""Each fast kernel against the plain way."""

import warnings
from contextlib import closing

import numpy as np
import pytest
from affine import Affine
from hypothesis import given
from hypothesis import strategies as st
from rasterio.io import MemoryFile

from peatwatch.imagery import masks, observations
from peatwatch.imagery.bands import BRIGHTEST, MISSING, to_digital_number, to_reflectance
from peatwatch.imagery.composite import masked_median
from peatwatch.imagery.grid import lattice_grid
from peatwatch.imagery.loading import read_numbers
from peatwatch.imagery.network.cog import PixelFile, Recent
from peatwatch.imagery.network.rasters import Spares


def plain_median(stack):
    with warnings.catch_warnings(action="ignore"):
        median = np.nanmedian(np.where(stack == MISSING, np.nan, stack), axis=0)
    return np.nan_to_num(np.floor(median), nan=MISSING)


@pytest.mark.parametrize("count", [*range(1, 34), 47, 64, 100])
def test_the_median_equals_numpys_for_any_number_of_views(count):
    chance = np.random.default_rng(count)
    stack = chance.integers(0, BRIGHTEST, (count, 2, 500), np.uint16, endpoint=True)
    is_hidden = chance.random((count, 1, 500)) < np.linspace(0, 1, 500)
    median, counts = masked_median(stack.copy(), ~is_hidden[:, 0])
    assert (median == plain_median(np.where(is_hidden, MISSING, stack))).all()
    assert (counts == count - is_hidden.sum(axis=(0, 1))).all()


def test_the_median_holds_among_equal_values_and_zeros():
    stack = np.random.default_rng(0).integers(0, 9, (12, 1, 5000), np.uint16)
    stack[stack > np.linspace(0, 9, stack.shape[2])] = MISSING
    assert (masked_median(stack.copy(), stack[:, 0] != MISSING)[0] == plain_median(stack)).all()


@pytest.mark.parametrize(("scale", "offset"), [(1e-4, 0), (1e-4, -0.1), (2.75e-5, -0.2)])
@pytest.mark.parametrize("highest", [18_000, 18_001, 19_000, 19_001, 65_535])
def test_every_number_is_scaled_as_in_floating_point(scale, offset, highest):
    """A band with nothing over a reflectance of 1.8 takes a quicker way."""
    numbers = np.arange(highest + 1, dtype=np.uint16)
    codes = np.empty_like(numbers)
    observations._encode(numbers, scale, offset, codes)
    expected = np.minimum(numbers * scale + offset, 1.8)
    assert np.abs(to_reflectance(codes) - expected).max() < 0.501e-4


@given(st.integers(1, 15_000), st.integers(0, 15_000), st.integers(0, 15_000))
def test_the_snow_test_is_ndsi_over_a_fifth(green, nir, swir1):
    codes = (np.array([value + to_digital_number(0)], np.uint16) for value in (green, nir, swir1))
    expected = 5 * (green - swir1) > green + swir1 and nir > 1100
    assert masks.looks_like_snow(*codes)[0] == expected


@pytest.mark.parametrize(
    ("value", "state"),
    [
        *[(value, masks.CLEAR) for value in (21824, 5440)],
        *[(value, masks.WATER) for value in (21952, 5504)],
        (23888, masks.SHADOW),
        *[(value, masks.HIDDEN) for value in (0, 1, 22280, 21826, 21828)],
        *[(value, masks.SNOW) for value in (30048, 13664)],
    ],
)
def test_landsats_quality_bits(value, state):
    assert masks.mask_states("landsat", ())[value] == state


@pytest.mark.parametrize("pixel_m", [10, 20, 30])
@given(st.integers(-5, 12), st.integers(-5, 12), st.integers(1, 9), st.integers(1, 9))
def test_each_pixel_takes_the_files_pixel_under_its_centre(pixel_m, row, column, height, width):
    numbers = np.arange(60_000, 60_025, dtype=np.uint16).reshape(5, 5)
    place = {"crs": "EPSG:32637", "transform": Affine(pixel_m, 0, 0, 0, -pixel_m, 0)}
    with MemoryFile() as memory:
        with memory.open("GTiff", 5, 5, 1, dtype="uint16", **place) as file:
            file.write(numbers, 1)
        with closing(PixelFile(memory.name, None, Recent(), memory.name)) as file:
            layer = read_numbers(file, lattice_grid(32637, 10, column, row, width, height))
    fine = np.pad(numbers.repeat(pixel_m // 10, 0).repeat(pixel_m // 10, 1), 30)
    assert np.array_equal(layer.pixels(), fine[30 + row :, 30 + column :][:height, :width].ravel())
    assert np.array_equal(layer.narrowed(layer.pixels()), layer.values)


def test_a_spare_array_is_lent_to_one_user_at_a_time():
    spares = Spares()
    first, second = spares.take(6, 2**20), spares.take(4, 2**20)
    assert not np.shares_memory(first, second)
    spares.give_back(first)
    assert np.shares_memory(spares.take(4, 2**20), first)
    assert not np.shares_memory(spares.take(4, 2**20), first)
