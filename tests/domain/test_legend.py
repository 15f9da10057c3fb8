import numpy as np
import pytest

from peatwatch.domain.legend import SIX_CLASSES, LandCover, Legend, LegendClass

MOSS = LegendClass(40, "sphagnum", "#44aa99", "rewetted")
SEVEN = Legend((*SIX_CLASSES.classes, MOSS))


def test_the_six_classes_have_the_codes_of_the_paper():
    assert [(c.code, c.name) for c in SIX_CLASSES.palette] == [(c, c.label) for c in LandCover]
    assert SIX_CLASSES.wet_names == ("hydrophilic", "water")


def test_a_new_row_is_wet_wherever_the_legend_is_asked():
    assert SEVEN.is_wet(np.uint8([0, 2, 5, 6, 40, 255])).tolist() == [0, 0, 1, 1, 1, 0]
    assert SEVEN.is_accounted_as(np.uint8([5, 6, 40]), "rewetted").tolist() == [1, 0, 1]
    keys = SEVEN.area_keys([1, 2, 4], "mapped_")
    assert keys["mapped_sphagnum_ha"] == 4 and keys["mapped_rewetted_ha"] == 7
    assert SEVEN.wet_hectares(keys, "mapped_") == [1, 2, 4]
    assert Legend.from_record(SEVEN.to_record()) == SEVEN


@pytest.mark.parametrize(
    ("classes", "cause"),
    [
        ((*SIX_CLASSES.classes, LegendClass(6, "moss", "#000000")), "share a code"),
        ((*SIX_CLASSES.classes, LegendClass(7, "not_observed", "#000000")), "or a name"),
        ((*SIX_CLASSES.classes, LegendClass(255, "moss", "#000000")), "not from 1 to 254"),
        (SIX_CLASSES.classes[:4], "a dry class and a wet one"),
    ],
)
def test_an_impossible_legend_is_refused(classes, cause):
    with pytest.raises(ValueError, match=cause):
        Legend(classes)
