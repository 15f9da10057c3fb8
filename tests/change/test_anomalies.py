import math
from datetime import date, timedelta

import numpy as np
import pytest

from peatwatch.change.anomalies import year_anomaly
from peatwatch.change.surroundings import shared_anomalies
from peatwatch.imagery.time_series import TimeSeries


def series(swir1_by_day):
    """One pixel whose SWIR1 has these levels, of which 80 are a factor of e."""
    days = np.array(list(swir1_by_day), int)
    keys = [(date(2020, 1, 1) + timedelta(int(day)), "landsat") for day in days]
    levels = [
        [[level], [150 * bool(level)], [140 * bool(level)]] for level in swir1_by_day.values()
    ]
    return TimeSeries(keys, days, np.array(levels, np.uint8).reshape(-1, 3, 1))


def test_an_observation_is_compared_with_the_same_time_of_year():
    baseline = series({100: 160, 240: 120})
    found = year_anomaly(series({100: 140, 240: 100}), baseline)
    assert (found.swir1[0], found.nir[0], found.ndvi[0]) == pytest.approx((-0.25, 0, 0), abs=1e-3)
    assert (found.observations[0], found.is_mostly_down[0]) == (2, True)


def test_baseline_dates_are_weighted_by_a_gaussian_of_25_days():
    weight = math.exp(-0.5)
    mean = (100 + weight * 180) / (1 + weight)
    found = year_anomaly(series({200: 100}), series({200: 100, 225: 180}))
    assert found.swir1[0] == pytest.approx((100 - mean) / 80, abs=3e-3)


@pytest.mark.parametrize("baseline", [{140: 120}, {200: 0}, {}])
def test_with_no_baseline_within_a_month_nothing_is_known(baseline):
    found = year_anomaly(series({200: 100}), series(baseline))
    assert (np.isnan(found.swir1[0]), found.observations[0]) == (True, 0)


def test_a_clouded_date_is_no_fall_and_two_dates_of_three_are_not_most():
    baseline = series({180: 120})
    found = year_anomaly(series({170: 100, 180: 0, 190: 100, 200: 120}), baseline)
    assert found.swir1[0] == pytest.approx(-0.25, abs=1e-3)
    assert (found.observations[0], found.is_mostly_down[0]) == (3, False)


@pytest.mark.parametrize(("around", "left"), [(-0.1, -0.15), (-0.3, 0), (0.2, -0.25)])
def test_only_a_change_that_the_surroundings_share_is_taken_off(around, left):
    shared = np.full((1, 3, 4), around, np.float32)
    found = year_anomaly(series({180: 100}), series({180: 120}), shared)
    assert (found.swir1[0], found.own_swir1[0]) == pytest.approx((left, -0.25), abs=1e-3)


def test_the_surroundings_count_by_like_ndvi_and_a_flood_there_is_no_weather():
    groups = np.repeat([0, 2, 3], [40, 50, 40])
    anomalies = np.tile(np.repeat(np.float32([-2, -0.1, 0.05]), [40, 50, 40]), (3, 1))
    assert shared_anomalies(anomalies, groups)[0] == pytest.approx(
        [math.log(0.7), -0.1, -0.1, 0.05]
    )
