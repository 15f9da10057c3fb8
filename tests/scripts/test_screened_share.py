"""The screens and the search for burns on real series."""

import pytest

from peatwatch.imagery.temporal import find_burns
from scripts.benchmarks.screened_share import SERIES, dropped_of_series, screened_series


@pytest.mark.parametrize("name", SERIES)
def test_under_two_percent_of_sound_views_are_dropped(shared, name):
    assert dropped_of_series(shared / f"data/series/{name}.csv")[2] < 0.02


def burns_of(path):
    return [
        (str(views.date.iloc[burn.before[0]].date()), str(views.date.iloc[burn.after[0]].date()))
        for _, views in screened_series(path).groupby("point")
        for burn in find_burns(views.surface.to_numpy()[:, None])
    ]


def test_a_real_fire_is_found_once_between_the_views_around_it(shared):
    ((before, after),) = burns_of(shared / "data/series/burnt_pixel.csv")
    assert "2023-10" < before < "2024-03-22" < after < "2024-05"


@pytest.mark.parametrize("name", ["bog_1984_2022", "grass_plots", "forest_plots"])
def test_real_ground_that_did_not_burn_raises_no_alarm(shared, name):
    assert burns_of(shared / f"data/series/{name}.csv") == []
