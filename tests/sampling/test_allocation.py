import numpy as np
from pytest import approx

from peatwatch.sampling.draw import ReservoirSample, chance_by_area
from peatwatch.sampling.planning import allocate, planned_error


def test_every_number_has_the_same_chance_whichever_block_offers_it():
    random, counts = np.random.default_rng(0), np.zeros(20)
    for _ in range(2000):
        reservoir = ReservoirSample(5)
        for block in np.split(np.arange(20), [2, 15, 15]):
            reservoir.offer(block, random)
        assert len(set(reservoir.numbers)) == 5
        counts[reservoir.numbers[:3]] += 1  # any start of it is a random sample too
    assert counts / 2000 == approx(np.full(20, 3 / 20), abs=0.03)


def test_an_edge_pixel_takes_part_as_often_as_its_share():
    shares = np.tile([0, 0.1, 0.5, 1], (10_000, 1))
    stays = chance_by_area(shares, np.random.default_rng(0))
    assert stays.mean(axis=0) == approx([0, 0.1, 0.5, 1], abs=0.015)


def test_no_stratum_gets_more_points_than_it_has_pixels():
    assert allocate(100, [1, 1], 30, [10, 50]).tolist() == [10, 50]


def test_planned_error_by_hand():
    error = planned_error(np.array([60.0, 80]), np.array([0.5, 0.5]), np.array([100, 100]))
    assert error == approx(5)
