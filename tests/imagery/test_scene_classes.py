"""Each rule on one pixel, on both sides of its threshold. Values are reflectance x 10,000."""

import numpy as np
import pytest

from peatwatch.imagery.scene_classes import (
    UNUSED,
    SceneClass,
    is_glint,
    is_hazy,
    is_scar,
    is_used,
    is_water_under_flag,
    scene_classes_of,
)


def pixel(bands):
    return np.int16(bands)[:, None]


@pytest.mark.parametrize(
    ("bands", "expected"),
    [
        ([400, 550, 800, 1700, 2000, 1400], "LAND"),
        ([400, 550, 800, 1700, 2001, 1400], "DRY"),  # SWIR1 over 0.2
        ([300, 600, 350, 1750, 1500, 1000], "LAND"),
        ([300, 600, 350, 1751, 1500, 1000], "GREEN"),  # NIR over 1.75 SWIR2, an NBR of 0.27
        ([200, 300, 200, 499, 399, 100], "WATER"),  # black in the infrared
        ([200, 300, 200, 500, 399, 100], "LAND"),
        ([600, 900, 900, 1499, 899, 400], "WATER"),  # turbid: green over SWIR1
        ([600, 900, 900, 1500, 899, 400], "GREEN"),
        ([300, 400, 499, 800, 1400, 1300], "CHAR"),  # red under 1.5 blue + 0.005
        ([300, 400, 500, 800, 1400, 1300], "SCAR"),
        ([300, 400, 500, 800, 1400, 1138], "LAND"),  # SWIR2 no more than 13/16 of SWIR1
        ([300, 400, 500, 560, 1400, 1300], "LAND"),  # a shore: SWIR1 is 2.5 times NIR
    ],
)
def test_scene_classes(bands, expected):
    assert SceneClass(scene_classes_of(pixel(bands))[0]).name == expected


@pytest.mark.parametrize(
    ("blue", "nir", "expected"), [(1101, 1001, True), (1100, 1001, False), (1101, 1000, False)]
)
def test_haze_is_blue_well_over_half_of_red_and_not_dark_in_nir(blue, nir, expected):
    assert is_hazy(pixel([blue, 1000, 1000, nir, 900, 800]))[0] == expected


@pytest.mark.parametrize(
    ("bands", "expected"),
    [
        ([200, 300, 200, 150, 80, 50], True),
        ([8000, 8400, 8500, 8500, 250, 200], False),
        ([100, 250, 150, 900, 200, 100], False),
        ([100, 120, 150, 190, 290, 200], False),
    ],
    ids=["lake", "snow", "shaded plants", "shaded peat"],
)
def test_only_water_is_recovered_from_under_a_flag(bands, expected):
    assert is_water_under_flag(pixel(bands))[0] == expected


def test_only_ground_that_was_needed_is_used():
    classes = np.uint8([SceneClass.SHADOW, SceneClass.LAND, SceneClass.WATER | UNUSED])
    assert is_used(classes).tolist() == [False, True, False]


def test_glint_is_no_ground_and_shallow_water_over_peat_is_no_burn():
    lake, peat = np.int16([150, 180, 150, 140, 80, 60]), np.int16([300, 400, 600, 1600, 2800, 2400])
    glint, shallow, char = lake + 1000, (4 * lake + peat) // 5, [250, 280, 300, 450, 700, 700]
    bands = np.int16([lake, peat, glint, shallow, char]).T
    assert is_glint(bands).tolist() == [False, False, True, False, False]
    assert is_scar(bands).tolist()[2:] == [False, False, True]
