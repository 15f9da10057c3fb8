"""The levels of an observation are the same however much of it is clear."""

import numpy as np
import pytest

from peatwatch.imagery.bands import to_reflectance
from peatwatch.imagery.time_series import to_levels


@pytest.mark.parametrize("clear_share", [0, 0.01, 0.5, 1])
def test_levels_are_steps_of_an_eightieth_in_log_reflectance_and_ndvi(clear_share):
    chance = np.random.default_rng(0)
    numbers = chance.integers(2001, 9000, (6, 150_000), np.uint16)
    is_clear = chance.random(150_000) < clear_share
    _, _, red, nir, swir1, _ = to_reflectance(numbers).astype(float)
    logs = np.log(np.maximum([swir1, nir], 0.04) / 0.04)
    expected = 1 + 80 * np.array([*logs, 1 + (nir - red) / (nir + red)])
    levels = to_levels(numbers, is_clear)
    assert np.abs(levels - expected * is_clear).max() < 0.501
    assert np.array_equal(levels > 0, [is_clear] * 3)
