import numpy as np

from peatwatch.domain.legend import SIX_CLASSES
from peatwatch.labelling.candidates import TrainingCandidates
from tests.support.spectra import CONIFER_SNOW, OPEN_SNOW, SUMMER, columns, noisy

NONE = np.empty(0, np.uint8)


def clusters(*codes):
    rng = np.random.default_rng(0)
    return np.hstack([noisy(SUMMER[code], 20, rng) for code in codes])


def sure_of_grass(count):
    return np.tile(columns((0, 1, 0, 0, 0, 0)), count)


def test_labels_spread_over_the_spectra_before_a_lone_oddity():
    summer = np.hstack([clusters(1, 2, 3, 6), columns((0.2, 0.2, 0.2, 0.25, 0.25, 0.2))])
    candidates = TrainingCandidates({"summer": summer}, sure_of_grass(81), SIX_CLASSES)
    chosen = [candidates.worth(None, NONE).argmax()]
    for _ in range(3):
        codes = np.uint8([1, 2, 3, 6, 2])[np.array(chosen) // 20]
        chosen.append(candidates.worth({"summer": summer[:, chosen]}, codes).argmax())
    assert sorted(index // 20 for index in chosen) == [0, 1, 2, 3]


def test_of_two_like_clusters_the_uncertain_one_comes_first():
    for uncertain in (0, 1):
        probabilities = sure_of_grass(40)
        probabilities[:, 20 * uncertain :][:, :20] = columns((0, 0.5, 0, 0, 0.5, 0))
        worth = TrainingCandidates({"summer": clusters(2, 5)}, probabilities, SIX_CLASSES).worth(
            None, NONE
        )
        assert worth.argmax() // 20 == uncertain


def test_snow_tells_like_summers_apart_and_may_be_missing():
    snow = np.repeat(columns(OPEN_SNOW, CONIFER_SNOW, [np.nan] * 4), [20, 19, 1], axis=1)
    summer = np.tile(columns(SUMMER[3]), 40)
    candidates = TrainingCandidates(
        {"summer": summer, "snow": snow}, sure_of_grass(40), SIX_CLASSES
    )
    worth = candidates.worth({"summer": summer[:, :1], "snow": snow[:, :1]}, np.uint8([2]))
    assert worth.argmax() in range(20, 39)
    assert np.isfinite(candidates.worth({"summer": summer[:, :1]}, np.uint8([0]))).all()
