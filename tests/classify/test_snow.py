import numpy as np
import pytest

from peatwatch.classify.snow import apply_snow_rule
from peatwatch.domain.legend import SIX_CLASSES, Legend, LegendClass
from tests.support.spectra import CONIFER_SNOW, LEAFLESS_SNOW, OPEN_SNOW, REED_SNOW, columns

SURE_CONIFER = (0, 0.02, 0.95, 0.02, 0.01, 0)
SURE_DECIDUOUS = (0, 0.03, 0.01, 0.95, 0.01, 0)
GRASS_OR_FOREST = (0, 0.7, 0.2, 0.09, 0.01, 0)


@pytest.mark.parametrize(
    ("summer", "snow", "code"),
    [
        (SURE_CONIFER, OPEN_SNOW, 2),
        (SURE_DECIDUOUS, OPEN_SNOW, 2),
        pytest.param((0, 0.05, 0.6, 0, 0.35, 0), OPEN_SNOW, 5, id="sedge that looked like forest"),
        (SURE_CONIFER, CONIFER_SNOW, 3),
        (SURE_DECIDUOUS, LEAFLESS_SNOW, 4),
        (GRASS_OR_FOREST, CONIFER_SNOW, 3),
        pytest.param(GRASS_OR_FOREST, REED_SNOW, 2, id="straw is no crown"),
        pytest.param((0, 0.5, 0.3, 0, 0.2, 0), CONIFER_SNOW, 2, id="may be reed"),
        pytest.param((0.45, 0.3, 0.25, 0, 0, 0), CONIFER_SNOW, 1, id="felled since winter"),
        pytest.param((0, 0.995, 0.005, 0, 0, 0), CONIFER_SNOW, 2, id="grass in a shadow"),
        (SURE_CONIFER, (0.8, 0.8, 0.8, np.nan), 3),
    ],
)
def test_snow_separates_forest_from_open_land(summer, snow, code):
    assert apply_snow_rule(columns(summer), columns(snow), SIX_CLASSES)[0].argmax() + 1 == code


def test_no_snow_changes_water_or_reeds_or_makes_water():
    rng = np.random.default_rng(0)
    before = rng.dirichlet([0.5] * 6, 50_000).T.astype(np.float32)
    after, _ = apply_snow_rule(
        before, rng.uniform(-0.05, 1.2, (4, 50_000)).astype(np.float32), SIX_CLASSES
    )
    was, now = before.argmax(axis=0) + 1, after.argmax(axis=0) + 1
    assert np.array_equal(was == 6, now == 6)
    assert (now[was == 5] == 5).all()
    assert after.min() >= 0
    np.testing.assert_allclose(after.sum(axis=0), 1, atol=1e-5)


def test_the_rule_finds_its_classes_by_name_and_leaves_the_pixels_of_any_other():
    rng = np.random.default_rng(0)
    before = rng.dirichlet([0.5] * 7, 20_000).T.astype(np.float32)
    snow = rng.uniform(0, 1, (4, 20_000)).astype(np.float32)
    classes = (*SIX_CLASSES.classes, LegendClass(7, "road", "#000000"))
    after, _ = apply_snow_rule(before, snow, Legend(classes))
    backwards, _ = apply_snow_rule(before[::-1], snow, Legend(classes[::-1]))
    assert np.array_equal(backwards[::-1], after)
    was, now = before.argmax(axis=0), after.argmax(axis=0)
    assert np.array_equal(was == 6, now == 6)
    assert (was != now).any()
