"""Labels against simulated spectra. The maps show 300 ha, and the labels add 275 ha of reed."""

import numpy as np
import pytest

from peatwatch import check_claim

SPECTRA = {
    "bare_peat": [0.027, 0.037, 0.056, 0.16, 0.278, 0.214],
    "grass": [0.036, 0.068, 0.056, 0.339, 0.237, 0.121],
    "hydrophilic": [0.031, 0.057, 0.034, 0.356, 0.225, 0.087],  # SWIR1 is nearly as for grass
}
PEAT, GRASS, REED = SPECTRA


@pytest.fixture
def verdict(make_run, claim):
    """Takes groups of points: their count, true classes in both years, and labels in both."""

    def verdict(*groups, later_gain=1.0):
        random, points = np.random.default_rng(0), []
        for count, before, after, *labels in groups:
            for _ in range(count):
                bands = np.array([SPECTRA[before], SPECTRA[after]]) * [[1], [later_gain]]
                bands *= random.lognormal(0, 0.15, 6) * random.lognormal(0, 0.04, (2, 6))
                point = {"point_id": str(len(points)), "site": "Moss", "stratum": "dry"}
                point |= {"map_class": "stayed_dry", "reflectance": bands.tolist()}
                point["swir1_change_percent"] = round(
                    100 * (SPECTRA[after][4] / SPECTRA[before][4] - 1)
                )
                points.append(point | dict(zip(("baseline_class", "class"), labels, strict=True)))
        strata = [{"stratum": "dry", "area_ha": 550, "points": 100}]
        run = make_run(sample=(475, 100, 20), assessed={"answers": points, "strata": strata})
        return check_claim(claim(hydrophilic_ha=475, water_ha=100), run).findings[0].slip

    return verdict


MEADOW = 50, GRASS, GRASS, GRASS, GRASS


@pytest.mark.parametrize("later_gain", [1, 1.3], ids=["like years", "a brighter year"])
@pytest.mark.parametrize(
    ("before", "after", "slip"),
    [
        (GRASS, REED, None),
        (PEAT, REED, None),
        (GRASS, GRASS, "own_labels"),
        (PEAT, GRASS, "own_labels"),
        (GRASS, PEAT, "own_labels"),
    ],
)
def test_labels_of_reed_stand_only_where_reed_came(verdict, before, after, slip, later_gain):
    assert verdict((50, before, after, before, REED), MEADOW, later_gain=later_gain) == slip


def test_true_labels_do_not_carry_false_ones(verdict):
    true, false = (35, GRASS, REED, GRASS, REED), (15, GRASS, GRASS, GRASS, REED)
    assert verdict(true, false, MEADOW) == "own_labels"


def test_slips_that_go_both_ways_cancel(verdict):
    slips = (15, GRASS, GRASS, GRASS, REED), (15, GRASS, GRASS, REED, GRASS)
    assert verdict((50, GRASS, REED, GRASS, REED), *slips, MEADOW) is None
