"""The starter through the seasons. The spectra are assumed, and are no evidence of accuracy."""

import numpy as np
import pytest

from peatwatch.classify.model import load_model, starter_statistics
from peatwatch.classify.simulation import SIMULATED, simulate
from tests.support.spectra import SUMMER, columns

THATCH = (0.05, 0.07, 0.09, 0.19, 0.21, 0.14)
FRESH_GRASS = (0.025, 0.06, 0.028, 0.44, 0.19, 0.085)
REED_OR_MEADOW = (0.032, 0.06, 0.038, 0.33, 0.185, 0.088)


@pytest.fixture(scope="module")
def starter():
    return load_model()


@pytest.fixture(scope="module")
def summer():
    rng = np.random.default_rng(0)
    return np.hstack(
        [simulate(starter_statistics(), cover, 500, rng) for cover in SIMULATED.values()]
    )


def reed_chance(starter, **seasons):
    spectra = {season: columns(values) for season, values in seasons.items()}
    return starter.probabilities({"summer": columns(REED_OR_MEADOW), **spectra})[4, 0]


def test_a_brown_spring_speaks_for_reed_and_a_green_one_or_mowing_against(starter):
    alone = reed_chance(starter)
    assert reed_chance(starter, spring=THATCH) > 1.3 * alone
    assert reed_chance(starter, course=(0.3, 0)) > 1.3 * alone
    assert reed_chance(starter, spring=FRESH_GRASS) < 0.7 * alone
    assert reed_chance(starter, course=(0, 0.5)) < 0.7 * alone


def test_a_missing_season_leaves_the_class_of_summer_alone(starter, summer):
    spring, course = np.full_like(summer, np.nan), np.full((2, summer.shape[1]), np.nan)
    spring[:, 0], spring[:5, 1], course[:, 0] = THATCH, THATCH[:5], 0.5
    found = starter.predict({"summer": summer, "spring": spring, "course": course})
    assert np.array_equal(np.array(found)[:, 1:], starter.predict({"summer": summer[:, 1:]}))


@pytest.mark.parametrize("brightness", [0.9, 1, 1.1])
def test_ground_that_never_changes_keeps_the_class_of_its_summer(starter, summer, brightness):
    rng = np.random.default_rng(1)
    spring, autumn = summer * brightness + rng.normal(0, 0.003, (2, *summer.shape))
    alone, _ = starter.predict({"summer": summer})
    course = np.array([alone == 6, rng.uniform(0, 0.08, len(alone))])
    found, _ = starter.predict(
        {"summer": summer, "spring": spring, "autumn": autumn, "course": course}
    )
    assert (found == alone).mean() > 0.995


@pytest.mark.parametrize(("code", "allowed"), [(1, {1, 2, 3, 4}), (6, {6})])
def test_other_seasons_never_make_bare_peat_wet_or_water_dry(starter, code, allowed):
    """As in the year of a flood or a clearing."""
    others = columns(*SUMMER.values(), THATCH, (0.8, 0.8, 0.8, 0.75, 0.07, 0.06))
    summer = columns(*[SUMMER[code]] * others.shape[1])
    for seasons in (["spring"], ["autumn"], ["spring", "autumn"]):
        codes, _ = starter.predict({"summer": summer, **dict.fromkeys(seasons, others)})
        assert set(codes) <= allowed
