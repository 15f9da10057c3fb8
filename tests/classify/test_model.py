import hashlib
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from peatwatch.classify import fitting
from peatwatch.classify.estimators import ROUNDING
from peatwatch.classify.features import features, is_observed, select
from peatwatch.classify.model import BLOCK_PIXELS, STARTER, load_model
from tests.support.spectra import CONIFER_SNOW, OPEN_SNOW, SUMMER, columns, noisy


@pytest.fixture(scope="module")
def starter():
    return load_model()


@pytest.fixture(scope="module")
def scene():
    rng = np.random.default_rng(0)
    count = 2 * BLOCK_PIXELS + 77
    spectra = {
        "summer": rng.uniform(-0.02, 0.4, (6, count)).astype(np.float32),
        "snow": rng.uniform(0, 0.9, (4, count)).astype(np.float32),
    }
    spectra["spring"] = spectra["summer"] * rng.uniform(0.7, 1.3, (6, count)).astype(np.float32)
    spectra["course"] = rng.random((2, count), np.float32)
    spectra["spring"][:, : BLOCK_PIXELS + 5] = np.nan
    spectra["summer"][:, ::9] = spectra["snow"][:, ::4] = np.nan
    return spectra


def test_features_are_roots_of_bands_and_damped_differences():
    found = features({"summer": columns((-0.01, 0.04, 0.09, 0.49, 0.25, 0.16))}, ["summer"])
    indices = [0.40 / 0.60, 0.24 / 0.76, -0.21 / 0.31, 0.09 / 0.43, -0.05 / 0.15]
    assert found[:, 0] == pytest.approx([0, 0.2, 0.3, 0.7, 0.5, 0.4, *indices], abs=1e-6)


@pytest.mark.parametrize("brightness", [0.9, 1, 1.1])
def test_the_starter_knows_textbook_spectra(starter, brightness):
    codes, _ = starter.predict({"summer": columns(*SUMMER.values()) * brightness})
    assert codes.tolist() == [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize(
    ("spectrum", "code"),
    [
        pytest.param((-0.005, 0.002, -0.004, -0.008, -0.002, 0), 6, id="overcorrected water"),
        pytest.param((0.008, 0.01, 0.014, 0.018, 0.008, 0.005), 6, id="brown bog water"),
        pytest.param((0.06, 0.1, 0.1, 0.05, 0.012, 0.008), 6, id="turbid water"),
        pytest.param((0.05, 0.05, 0.045, 0.045, 0.04, 0.035), 6, id="glint"),
        pytest.param((0.02, 0.026, 0.038, 0.09, 0.14, 0.1), 1, id="soaked peat"),
        pytest.param((0.04, 0.055, 0.09, 0.21, 0.31, 0.21), 1, id="dry milled peat"),
        pytest.param((0.01, 0.02, 0.012, 0.12, 0.05, 0.022), 3, id="dark spruce"),
        pytest.param((0.13, 0.16, 0.18, 0.24, 0.28, 0.24), 2, id="gravel"),
    ],
)
def test_the_starter_knows_other_states_of_a_class(starter, spectrum, code):
    assert starter.predict({"summer": columns(spectrum)})[0].tolist() == [code]


def test_a_pixel_without_a_summer_band_has_no_class(starter):
    summer = columns(SUMMER[6], SUMMER[6])
    summer[4, 1] = np.nan
    spectra = {"summer": summer, "snow": np.full((4, 2), 0.8, np.float32)}
    codes, confidence = starter.predict(spectra)
    assert (codes.tolist(), confidence[1]) == ([6, 0], 0)
    assert starter.probabilities(spectra).sum(axis=0) == pytest.approx([1, 0], abs=1e-6)


def test_no_pixels_give_no_classes(starter):
    assert starter.predict({"summer": np.empty((6, 0), np.float32)})[0].shape == (0,)


def test_bands_in_the_wrong_axis_are_refused(starter):
    with pytest.raises(ValueError, match="summer has shape"):
        starter.predict({"summer": np.zeros((10, 6), np.float32)})


def test_class_and_confidence_are_those_of_the_highest_probability(starter, scene):
    probabilities = starter.probabilities(scene)
    codes, confidence = starter.predict(scene)
    seen = np.isfinite(scene["summer"][0])
    assert (codes == np.where(seen, probabilities.argmax(axis=0) + 1, 0)).all()
    assert np.abs(confidence - 100 * probabilities.max(axis=0)).max() <= 0.501


@pytest.mark.parametrize("count", [1, 5, 1001, BLOCK_PIXELS + 1])
def test_a_pixel_does_not_depend_on_the_others_in_its_call(starter, scene, count):
    picked = np.random.default_rng(count).permutation(scene["summer"].shape[1])[:count]
    alone, among = starter.predict(select(scene, picked)), starter.predict(scene)
    assert np.array_equal(alone, np.array(among)[:, picked])


def test_fast_sums_stay_well_inside_the_allowance_for_rounding(starter, scene):
    network = starter.estimator
    rows = starter.metadata.feature_set.of(select(scene, is_observed(scene["summer"])))
    error = np.abs(network.probabilities(rows) - network.probabilities(rows, is_exact=True))
    assert error.max() < ROUNDING / 4


def on_the_edge(model, snow, first, second):
    """Spectra between two, so near where the class changes that rounding could decide it."""

    def spectra(shares):
        summer = columns(first) * (1 - shares) + columns(second) * shares
        return {"summer": summer.astype(np.float32), "snow": columns(*[snow] * len(shares))}

    low, high = 0, 1
    for _ in range(4):
        shares = np.linspace(low, high, 60)
        codes, _ = model.predict(spectra(shares))
        step = np.flatnonzero(codes != codes[0])[0]
        low, high = shares[step - 1], shares[step]
    return spectra(np.linspace(low - 1e-6, high + 1e-6, 400))


@pytest.mark.parametrize("snow", [(np.nan,) * 4, OPEN_SNOW, CONIFER_SNOW])
@pytest.mark.parametrize("pair", [(4, 5), (2, 5), (1, 2), (3, 6)])
def test_a_pixel_on_the_edge_of_two_classes_has_one_class_wherever_it_lies(starter, snow, pair):
    edge = on_the_edge(starter, snow, *(SUMMER[code] for code in pair))
    alone = np.hstack([starter.predict(select(edge, [pixel])) for pixel in range(0, 400, 10)])
    picked = np.random.default_rng(0).integers(40, size=5000)
    assert len(set(alone[0])) == 2
    assert np.array_equal(starter.predict(select(edge, 10 * picked)), alone[:, picked])


def test_threads_and_pickled_copies_give_the_same_classes(starter, scene):
    expected = starter.predict(scene)[0]
    models = [starter] * 3 + [pickle.loads(pickle.dumps(starter))]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda model: model.predict(scene)[0], models))
    assert (np.array(found) == expected).all()


@pytest.mark.parametrize("estimator", ["network", "forest"])
def test_stored_arrays_predict_as_scikit_learn_does(estimator):
    rng = np.random.default_rng(1)
    summer = np.hstack([noisy(spectrum, 300, rng) for spectrum in SUMMER.values()])
    rows = features({"summer": summer + rng.normal(0, 0.02, summer.shape)}, ["summer"])
    codes = np.repeat(list(SUMMER), 300)
    if estimator == "network":
        fitted = fitting.fit_network(rows[:, ::2], codes[::2], epochs=20, rate=0.01)
        found = fitting.to_network(fitted).probabilities(rows)
    else:
        fitted = fitting.fit_forest(rows[:, ::2], codes[::2])
        found = fitting.to_forest(fitted).probabilities(rows)
    np.testing.assert_allclose(found.T, fitted.predict_proba(rows.T), atol=2e-5)
    assert np.array_equal(found.argmax(axis=0) + 1, fitted.predict(rows.T))


def test_the_starter_says_what_it_is(starter):
    assert starter.checksum == hashlib.sha256(STARTER.read_bytes()).hexdigest()
    assert (starter.kind, starter.describe()["name"]) == ("starter", "starter-3")
    assert starter.seasons == ("summer", "snow", "spring", "autumn", "course")
    assert "first look" in str(starter.notices[0])
    assert "BigEarthNet" in starter.describe()["credit"]
    assert len(starter.training_points) == 0


def test_applying_a_model_imports_no_heavy_library():
    program = (
        "import sys, numpy; from peatwatch.classify.model import load_model;"
        "load_model().predict({'summer': numpy.zeros((6, 3), 'f4')});"
        "sys.exit(sorted({'sklearn', 'scipy', 'pandas'} & set(sys.modules)) or 0)"
    )
    subprocess.run([sys.executable, "-c", program], check=True, cwd=STARTER.parents[2])
