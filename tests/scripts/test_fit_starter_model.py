import numpy as np
import pandas as pd
import pytest

from peatwatch.classify.fitting import TrainingSet
from peatwatch.classify.model import load_model, starter_statistics
from peatwatch.imagery.bands import BANDS
from scripts.benchmarks import learning_curve
from scripts.fit_starter_model import from_fixtures, read_statistics
from scripts.starter import judging
from scripts.starter.data import summer
from scripts.starter.fit import draw_years
from scripts.starter.statistics import fit_components
from scripts.starter.turns import fit_turns, with_measured_turns
from tests.support.spectra import SUMMER, noisy


def test_the_fixtures_rebuild_the_packaged_model():
    """From a tenth of the simulated years, to be quick, so the classes are compared."""
    rebuilt, packaged = from_fixtures(per_class=2000), load_model()
    stored, rng = read_statistics(), np.random.default_rng(5)
    years, _ = draw_years(starter_statistics(), stored["shapes"], stored["turns"], 500, rng)
    assert (rebuilt.predict(years)[0] == packaged.predict(years)[0]).mean() > 0.88
    assert rebuilt.metadata == packaged.metadata
    assert np.array_equal(rebuilt.statistics.means, packaged.statistics.means)


def test_the_prior_is_the_highest_that_keeps_dry_land_dry():
    """Reed has 3, 2.1 and 0.5 times the probability of grass in 4, 6 and 90 of 100 dry rows."""
    table = pd.DataFrame({"class": "grass", "source": "simulated", "code": [2] * 100})
    probabilities = np.zeros((6, 100))
    probabilities[1], probabilities[4] = 1, np.repeat([3, 2.1, 0.5], [4, 6, 90])
    assert judging.choose_prior(table, probabilities) == 0.45


def test_a_fold_has_no_part_in_its_own_model_or_prior(monkeypatch):
    codes, folds = np.tile(list(SUMMER), 3), np.repeat(range(3), 6)
    table = pd.DataFrame([SUMMER[code] for code in codes], columns=BANDS)
    table = table.assign(code=codes, fold=folds, place=folds)
    trial = judging.Trial(table, table, summer(table), [], folds)
    fitted, turned, chosen = [], [], []
    monkeypatch.setattr(judging, "fit_turns", lambda rows, _: turned.append(set(rows["fold"])))
    monkeypatch.setattr(judging, "fit_components", lambda rows: fitted.append(set(rows["fold"])))
    monkeypatch.setattr(judging, "fit_starter", lambda *_: load_model())
    monkeypatch.setattr(
        judging, "choose_prior", lambda rows, _: chosen.append(set(rows["fold"])) or 1
    )
    assert list(trial.models) == [0, 1, 2]
    assert fitted[:3] == [{1, 2}, {2}, {1}]
    assert turned == fitted
    assert chosen == [{1, 2}, {0, 2}, {0, 1}]


def test_statistics_leave_out_an_island_in_a_lake():
    spectra = noisy(SUMMER[6], 100, np.random.default_rng(0)).T
    spectra[:5] = SUMMER[4]
    table = pd.DataFrame(spectra, columns=BANDS).assign(code=6, source="simulated", group="lake")
    (component,) = fit_components(table.assign(**{"class": "water"}))
    assert component["mean"][1:4] == pytest.approx(SUMMER[6][1:4], rel=0.02)


def test_a_measured_turn_reaches_only_summers_like_its_own():
    """Simulated plots whose red goes from 0.03 to 0.08: with the damping of 0.02, it doubles."""
    rng = np.random.default_rng(0)
    green, brown = np.array([[0.03, 0.05, 0.03, 0.35, 0.18, 0.08], SUMMER[1]])[:, :, np.newaxis]
    spring = green + np.array([0, 0, 0.05, 0, 0, 0])[:, np.newaxis]
    years = {"summer": green, "spring": spring, "autumn": green * np.nan}
    plots = pd.DataFrame({"class": "hydrophilic", "source": "simulated", "code": [5] * 8})
    (turn,) = fit_turns(plots, {season: bands.repeat(8, 1) for season, bands in years.items()})
    assert turn["mean"][1:] == pytest.approx([0, 0, np.log(2), 0, 0, 0], abs=0.001)
    summers = np.hstack([green, brown]).repeat(500, 1)
    turned = with_measured_turns(summers, np.full_like(summers, np.nan), [turn], rng)
    assert np.nanmedian(turned[:, :500], axis=1) == pytest.approx(spring.ravel(), abs=0.003)
    assert np.isnan(turned[:, 500:]).all()


@pytest.mark.parametrize("order", [trial[1] for trial in learning_curve.TRIALS[1:]])
def test_the_learning_curve_never_labels_a_held_out_group(monkeypatch, order):
    codes, folds = np.tile(np.repeat(list(SUMMER), 8), 5), np.repeat(range(5), 48)
    summer = np.float32([SUMMER[code] for code in codes]).T
    pixels = TrainingSet({"summer": summer}, codes, np.arange(240), folds)
    starter, seen = load_model(), []

    def fit_local(labelled, *_, **__):
        seen.append((len(set(labelled.label)), len(seen) in labelled.place))
        return starter

    monkeypatch.setattr(learning_curve, "fit_local", fit_local)
    ((far, _),) = learning_curve.measure(pixels, folds, [starter] * 5, order, 0, 0, counts=(30,))
    assert (seen, far.tolist()) == ([(30, False)] * 5, [1] * 6)
