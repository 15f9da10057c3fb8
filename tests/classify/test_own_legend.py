"""Models of other classes than the six, fitted to made-up spectra."""

from dataclasses import replace

import numpy as np
import pytest

from peatwatch.classify import model_file
from peatwatch.classify.fitting import TrainingSet, cross_validate, fit_local
from peatwatch.classify.model import load_model, starter_statistics
from peatwatch.domain.legend import SIX_CLASSES, Legend
from peatwatch.errors import InputError
from tests.support.spectra import MOSS, OPEN_SNOW, SEVEN_CLASSES, SUMMER, columns, noisy

SPECTRA = SUMMER | {40: MOSS}


def labelled(codes, legend=SEVEN_CLASSES):
    """Ten pixels of each class, each a place of its own."""
    rng = np.random.default_rng(0)
    summer = np.hstack([noisy(SPECTRA[code], 10, rng) for code in codes])
    each = np.arange(summer.shape[1])
    return TrainingSet({"summer": summer}, np.uint8(codes).repeat(10), each, each, legend)


@pytest.mark.parametrize("estimator", ["network", "forest"])
def test_a_seventh_class_is_fitted_saved_loaded_and_applied(tmp_path, estimator):
    path = tmp_path / "m.npz"
    path.write_bytes(fit_local(labelled([2, 5, 40]), starter_statistics(), estimator).to_bytes())
    model = load_model(path)
    assert model.legend == SEVEN_CLASSES
    assert model.predict({"summer": columns(*SPECTRA.values())})[0].tolist() == list(SPECTRA)
    assert model.probabilities({"summer": columns(MOSS)})[:, 0].argmax() == 2
    assert model.metadata.filled_classes == ("bare_peat", "coniferous", "deciduous", "water")

    snowy = {"summer": columns(MOSS, SUMMER[3]), "snow": columns(OPEN_SNOW, OPEN_SNOW)}
    moss, felled = model.predict(snowy)[0]
    assert moss == 40
    assert felled in (1, 2, 5)

    assert model.describe().keys() == load_model().describe().keys()
    header, _ = model_file.unpack(path.read_bytes(), path)
    assert header["format_version"] == 3, "a reader of version 2 would ignore the legend"


def test_two_classes_make_a_model_without_the_snow_rule():
    legend = Legend((SEVEN_CLASSES.named("sphagnum"), replace(SIX_CLASSES.named("grass"), code=6)))
    model = fit_local(labelled([40], legend), starter_statistics())
    assert model.predict({"summer": columns(MOSS, SUMMER[2])})[0].tolist() == [40, 6]
    assert model.seasons == ("summer",)


def test_a_class_without_labels_or_statistics_is_refused():
    with pytest.raises(InputError, match=r"class sphagnum.*Label some of it"):
        fit_local(labelled([2, 5]), starter_statistics())


def test_the_only_place_of_a_new_class_leaves_its_fold_unjudged():
    pixels = replace(labelled([40, 2, 6]), place=np.repeat([0, 1], [25, 5]))
    probabilities = cross_validate(pixels, starter_statistics(), "network")
    assert not probabilities[:, :25].any()
    assert probabilities[:, 25:].argmax(axis=0).tolist() == [SEVEN_CLASSES.codes.index(6)] * 5
