"""Quality bands, snow, and values that no ground can have."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from peatwatch.imagery import masks
from peatwatch.imagery.bands import to_digital_number
from peatwatch.imagery.masks import CLEAR, HIDDEN, SHADOW, SNOW, WATER


def numbers_of(bands):
    """One pixel's digital numbers, from reflectance x 10,000."""
    return np.uint16(np.array(bands) + to_digital_number(0))[:, None]


def test_sentinels_scene_classification():
    states = masks.mask_states("sentinel-2", (1, 3, 8, 9, 10))[:13].tolist()
    assert states[:7] == [HIDDEN, HIDDEN, CLEAR, SHADOW, CLEAR, CLEAR, WATER]
    assert states[7:] == [CLEAR, HIDDEN, HIDDEN, HIDDEN, SNOW, HIDDEN]


@pytest.mark.parametrize(
    ("bands", "state", "is_impossible"),
    [
        ([350, 700, 500, 3600, 2100, 1000], CLEAR, False),
        ([-900, 700, 500, 3600, 2100, 1000], CLEAR, False),
        ([350, 700, -300, 3600, 2100, 1000], CLEAR, False),
        ([350, 700, -301, 3600, 2100, 1000], CLEAR, True),
        ([350, 700, 500, 12_001, 2100, 1000], CLEAR, True),
        ([350, 700, 500, 12_001, 2100, 1000], HIDDEN, False),
        ([200, 300, 200, 100, -400, -400], WATER, False),
        ([200, 300, 200, 100, -400, -400], CLEAR, True),
        ([255] * 6, WATER, True),
        ([1] * 6, CLEAR, True),
        ([1] * 6, WATER, False),
    ],
)
def test_impossible_pixels(bands, state, is_impossible):
    numbers, summary = numbers_of(bands), masks.BandSummary()
    for band in numbers:
        summary.add(band, band)
    assert bool(masks.impossible(summary, numbers, np.uint8([state])).size) == is_impossible


@pytest.mark.parametrize(
    ("bands", "state", "is_water"),
    [
        ([200, 300, 200, 399, 0, 0], CLEAR, True),
        ([200, 300, 200, 400, 0, 0], WATER, False),
        ([200, 300, 200, 0, 0, 0], WATER, True),
        ([200, 300, 200, 0, 0, 0], CLEAR, False),
        ([0, 0, 0, 100, 0, 0], WATER, False),
    ],
)
def test_a_zero_is_water_only_where_the_other_bands_show_it(bands, state, is_water):
    found = masks.clipped_water(np.array([0]), numbers_of(bands), np.uint8([state]))
    assert bool(found.size) == is_water


@pytest.mark.parametrize(
    ("value", "state"),
    [
        *[(value, CLEAR) for value in (21824, 5440)],
        *[(value, WATER) for value in (21952, 5504)],
        (23888, SHADOW),
        *[(value, HIDDEN) for value in (0, 1, 22280, 21826, 21828)],
        *[(value, SNOW) for value in (30048, 13664)],
    ],
)
def test_landsats_quality_bits(value, state):
    assert masks.mask_states("landsat", ())[value] == state


@given(st.integers(1, 15_000), st.integers(0, 15_000), st.integers(0, 15_000))
def test_the_snow_test_is_ndsi_over_a_fifth(green, nir, swir1):
    scaled = (np.array([value + to_digital_number(0)], np.uint16) for value in (green, nir, swir1))
    expected = 5 * (green - swir1) > green + swir1 and nir > 1100
    assert masks.looks_like_snow(*scaled)[0] == expected
