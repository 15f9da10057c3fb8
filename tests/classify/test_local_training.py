import numpy as np
import pytest

from peatwatch.classify.fitting import TrainingSet, cross_validate, fit_local
from peatwatch.classify.model import starter_statistics
from peatwatch.classify.validation import assign_folds, summarise
from peatwatch.domain.legend import SIX_CLASSES
from tests.support.spectra import CONIFER_SNOW, OPEN_SNOW, REED_SNOW, SUMMER, columns, noisy

FLOODED = (0.03, 0.04, 0.04, 0.08, 0.06, 0.04)
THATCH = (0.06, 0.08, 0.11, 0.22, 0.26, 0.16)
NO_SNOW, NO_SPRING = (np.nan,) * 4, (np.nan,) * 6


def labelled(classes, count=30):
    """``classes`` is code -> season -> spectrum; every pixel is a label and a place of its own."""
    rng = np.random.default_rng(0)
    seasons = next(iter(classes.values()))
    spectra = {s: np.hstack([noisy(c[s], count, rng) for c in classes.values()]) for s in seasons}
    codes = np.repeat(list(classes), count).astype(np.uint8)
    return TrainingSet(spectra, codes, np.arange(len(codes)), np.arange(len(codes)))


@pytest.fixture(scope="module")
def all_seasons():
    """Grass and reeds that look the same in summer, and a lake that never has snow."""
    pixels = labelled(
        {
            2: {"summer": SUMMER[2], "snow": OPEN_SNOW, "spring": SUMMER[2]},
            5: {"summer": SUMMER[2], "snow": REED_SNOW, "spring": FLOODED},
            6: {"summer": SUMMER[6], "snow": NO_SNOW, "spring": SUMMER[6]},
        }
    )
    return fit_local(pixels, starter_statistics())


@pytest.mark.parametrize(
    ("summer", "snow", "spring", "code"),
    [
        (SUMMER[2], OPEN_SNOW, SUMMER[2], 2),
        (SUMMER[2], REED_SNOW, FLOODED, 5),
        (SUMMER[2], NO_SNOW, FLOODED, 5),
        (SUMMER[2], NO_SNOW, SUMMER[2], 2),
        (SUMMER[2], REED_SNOW, NO_SPRING, 5),
        (SUMMER[2], OPEN_SNOW, NO_SPRING, 2),
        (SUMMER[6], NO_SNOW, NO_SPRING, 6),
        (SUMMER[6], OPEN_SNOW, NO_SPRING, 6),
        (SUMMER[6], REED_SNOW, FLOODED, 6),
        pytest.param(SUMMER[3], CONIFER_SNOW, SUMMER[3], 3, id="filled forest"),
        pytest.param(SUMMER[1], OPEN_SNOW, NO_SPRING, 1, id="filled peat"),
    ],
)
def test_a_pixel_is_classified_by_the_seasons_it_has(all_seasons, summer, snow, spring, code):
    spectra = {"summer": columns(summer), "snow": columns(snow), "spring": columns(spring)}
    assert all_seasons.predict(spectra)[0].tolist() == [code]


def test_absent_seasons_and_filled_classes(all_seasons):
    assert all_seasons.seasons == ("summer", "snow", "spring")
    assert all_seasons.predict({"summer": columns(SUMMER[6], SUMMER[4])})[0].tolist() == [6, 4]
    assert "bare_peat, coniferous, deciduous" in str(all_seasons.notices[0])


def test_local_labels_overrule_the_starter_and_the_snow_rule_stays():
    pixels = labelled({5: {"summer": SUMMER[2]}, 3: {"summer": SUMMER[3]}}, count=10)
    model = fit_local(pixels, starter_statistics())
    spectra = {"summer": columns(SUMMER[2], SUMMER[3]), "snow": columns(NO_SNOW, OPEN_SNOW)}
    reed, felled = model.predict(spectra)[0]
    assert reed == 5
    assert felled not in (3, 4, 6)


def test_autumn_and_temporal_metrics_tell_classes_apart():
    """All three look the same in summer. The meadow is mown, and the birches shed their leaves."""
    same = {"summer": SUMMER[5], "autumn": SUMMER[5], "course": (0, 0.03)}
    classes = {2: same | {"course": (0, 0.4)}, 4: same | {"autumn": THATCH}, 5: same}
    model = fit_local(labelled(classes), starter_statistics())
    spectra = {part: columns(*(c[part] for c in classes.values())) for part in same}
    assert model.seasons == ("summer", "snow", "autumn", "course")
    assert model.predict(spectra)[0].tolist() == [2, 4, 5]


def test_a_year_without_spring_does_not_stand_for_the_classes_labelled_in_it():
    """Reed and grass look the same, and only reeds were labelled in the year that lacks spring."""
    pixels = labelled({code: {"summer": SUMMER[2], "spring": SUMMER[2]} for code in (2, 5)})
    pixels.spectra["spring"][:, 35:] = np.nan
    model = fit_local(pixels, starter_statistics())
    spectra = {"summer": columns(SUMMER[2], SUMMER[2]), "spring": columns(SUMMER[2], NO_SPRING)}
    assert "spring" in model.seasons
    with_spring, without = model.probabilities(spectra)[4]
    assert without == pytest.approx(with_spring, abs=0.1)


def test_a_place_is_judged_by_a_model_that_never_saw_it():
    """One of two grass places looks like water. A split by pixel would get some of it right."""
    pixels = labelled({code: {"summer": SUMMER[code]} for code in (2, 6, 1)})
    pixels.codes[30:45] = 2
    places = np.repeat([0, 1, 2, 3], [30, 15, 15, 30])
    pixels = TrainingSet(pixels.spectra, pixels.codes, pixels.label, places)
    probabilities = cross_validate(pixels, starter_statistics(), "network")
    assert (probabilities[:, 30:45].argmax(axis=0) + 1 == 6).all()
    assert not probabilities[:, 45:].any(), "a class with one place cannot be judged"


def test_folds_keep_places_whole_and_spread_a_rare_class():
    places = np.repeat(np.arange(42), 3)
    codes = np.where(np.isin(places, (7, 12)), 5, 2).astype(np.uint8)
    folds = assign_folds(codes, places, SIX_CLASSES, 5)
    assert len(set(zip(places, folds, strict=True))) == 42
    assert len(set(folds[codes == 5])) == 2
    assert np.bincount(folds[codes == 2]).tolist() == [24] * 5


def test_accuracy_by_hand():
    codes = np.array([2, 2, 2, 2, 5, 5, 6], np.uint8)
    predicted = np.eye(6)[[1, 1, 1, 4, 4, 4, 5]]
    predicted[5], predicted[6] = (0, 0.5, 0, 0, 0.5, 0), 0
    found = summarise(codes, np.array([0, 0, 1, 2, 3, 4, 5]), predicted, SIX_CLASSES, "by hand")
    grass, reed, water = (found.classes[code - 1] for code in (2, 5, 6))
    assert found.confusion[4] == (0, 0.5, 0, 0, 1.5, 0)
    assert (grass.places, grass.producers_accuracy, grass.users_accuracy) == (3, 0.75, 0.8571)
    assert (reed.producers_accuracy, reed.users_accuracy) == (0.75, 0.6)
    assert (water.labels, water.producers_accuracy) == (1, None)
    assert (found.overall_accuracy, found.mean_recall, found.dry_called_wet) == (0.75, 0.75, 0.25)
    assert found.classes_with_few_places == ["grass", "hydrophilic", "water"]
