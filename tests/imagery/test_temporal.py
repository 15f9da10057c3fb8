"""Temporal metrics of one pixel."""

import numpy as np
import pytest

from peatwatch.imagery.bands import MISSING, to_digital_number, to_reflectance
from peatwatch.imagery.observations import Observation
from peatwatch.imagery.scene_classes import UNUSED, SceneClass
from peatwatch.imagery.temporal import find_burns, temporal_layers, temporal_metrics

LETTERS = {
    "g": SceneClass.GREEN,
    "d": SceneClass.DRY,
    "s": SceneClass.SCAR,
    "c": SceneClass.CHAR,
    "w": SceneClass.WATER,
    "u": SceneClass.WATER | UNUSED,
    "-": SceneClass.HIDDEN,
}


def summer_layers(letters, ndvi=None):
    """The pixel's observations of water, its fall of NDVI, and whether it burnt."""
    observations = []
    for letter, index in zip(letters, ndvi or [0] * len(letters), strict=True):
        red, nir = 0.2 * (1 - index), 0.2 * (1 + index)
        numbers = np.uint16([[to_digital_number(value)] for value in (0, 0, red, nir, 0, 0)])
        observations.append(Observation(numbers, np.uint8([LETTERS[letter]])))
    return temporal_layers(observations, "summer", 1)


@pytest.mark.parametrize(
    ("letters", "burns"),
    [
        ("gss", [(0, 1)]),
        ("gg-s-s", [(1, 3)]),
        ("gsgs", []),
        ("dss", []),
        ("dsc", [(0, 1)]),
        ("wcc", []),
        ("gsssgcc", [(0, 1), (4, 5)]),
    ],
)
def test_a_burn_is_two_scars_in_a_row_on_ground_that_could_burn(letters, burns):
    series = np.uint8([[LETTERS[letter]] for letter in letters])
    assert [(burn.before[0], burn.after[0]) for burn in find_burns(series)] == burns


def test_a_burn_marks_the_composite_if_it_shows_on_a_third_of_the_observations():
    assert (summer_layers("ggggss")[2, 0], summer_layers("gggggss")[2, 0]) == (1, 0)


def test_only_used_observations_of_water_count():
    assert summer_layers("wg-uw")[0, 0] == 2


def test_the_fall_of_ndvi_is_the_largest_between_successive_clear_observations():
    layers = summer_layers("gg-gg", [0.8, 0.7, -0.5, 0.3, 0.9])
    assert to_reflectance(layers[1]) == pytest.approx([0.4])
    assert summer_layers("g-")[1, 0] == MISSING


def test_the_share_of_water_is_over_all_growing_seasons():
    layers = {"summer": summer_layers("wgg", [0.5, 0.25, 0.5]), "spring": np.uint16([[2]])}
    counts = {"summer": np.uint16([3]), "spring": np.uint16([2])}
    assert temporal_metrics(layers, counts)[:, 0] == pytest.approx([3 / 5, 0.25])
