import numpy as np
import pytest

from peatwatch.demo.landscape import reflectance_of
from peatwatch.domain.legend import LandCover
from peatwatch.imagery.calibration import fit_adjustment, offset_of_numbers
from peatwatch.imagery.grid import lattice_grid
from tests.support.ground import bands_of, notices_of

WIDE = lattice_grid(32637, 10, 49_968, -616_800, 144, 120)


WATER, FOREST, PEAT, GRASS = (300, 200, 50), (250, 3300, 600), (590, 1340, 2550), (560, 3390, 1210)
HAY, SAND = (1050, 3200, 1500), (2500, 3000, 3500)


def raised(ground):
    return tuple(number + 1000 for number in ground)


@pytest.mark.parametrize(
    ("percents", "stated", "offset"),
    [
        ({raised(WATER): 30, raised(PEAT): 65, (300, 2340, 3550): 5}, None, -0.1),
        ({raised(GRASS): 92, (300, 4390, 2210): 8}, None, -0.1),
        ({raised(FOREST): 60, raised(WATER): 35, (300, 300, 300): 5}, None, -0.1),
        ({raised(PEAT): 95, (300, 300, 300): 5}, -0.1, None),
        ({raised(PEAT): 95, (300, 2340, 3550): 5}, None, None),
        ({SAND: 97, WATER: 3}, None, 0),
        ({HAY: 95, WATER: 5}, None, None),
        ({SAND: 70, FOREST: 30}, -0.1, 0),
    ],
)
def test_a_few_dark_pixels_outweigh_neither_the_rest_nor_the_name(percents, stated, offset):
    numbers = np.repeat(list(percents), list(percents.values()), axis=0).T
    assert offset_of_numbers(*numbers, stated=stated) == offset


def test_a_known_line_is_recovered_through_noise_and_missed_cloud():
    chance = np.random.default_rng(0)
    truth = chance.uniform(0.01, 0.4, (6, 5000))
    landsat = (truth - 0.01) / 1.1 + chance.normal(0, 0.004, truth.shape)
    sentinel = truth + chance.normal(0, 0.004, truth.shape)
    sentinel[:, :500] = 0.6
    assert fit_adjustment(landsat, sentinel) == [pytest.approx([1.1, 0.01], abs=0.005)] * 6


def test_too_few_pixels_or_a_wrong_offset_give_no_fit():
    values = np.random.default_rng(0).uniform(0.01, 0.4, (6, 1000))
    assert fit_adjustment(values[:, :100], values[:, :100]) is None
    assert fit_adjustment(values, values + 0.1) is None


@pytest.mark.parametrize(("day", "is_fitted"), [("07-12", True), ("07-20", False)])
def test_landsat_is_fitted_only_from_scenes_days_apart(ground, day, is_fitted):
    truth = reflectance_of(bands_of(*map(LandCover, range(1, 7)), grid=WIDE))
    ground.write_sites({"Moss": WIDE})
    ground.sentinel("2021-07-10", truth, grid=WIDE)
    for date in (day, "08-20"):
        ground.landsat(f"2021-{date}", 0.9 * truth + 0.02, grid=WIDE)
    run = ground.run()
    miss = np.abs(run.reflectance(run.site_list[0], 2021) - truth).max()
    assert (miss < 0.0005) == is_fitted
    assert ("monitor.not_fitted" in notices_of(run)) != is_fitted
