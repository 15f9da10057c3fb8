import pytest

from peatwatch.domain.settings import Settings
from peatwatch.imagery.seasons import season_windows


def windows(latitude, year=2020, **settings):
    found = season_windows(latitude, year, Settings(**settings))
    return {season: str(window) for season, window in found.items()}


@pytest.mark.parametrize(
    ("latitude", "summer", "snow"),
    [
        (56, "2020-06-01/2020-08-31", "2019-12-01/2020-04-30"),
        (52, "2020-06-01/2020-08-31", "2019-12-01/2020-03-31"),
        (-2, "2020-01-01/2020-12-31", None),
        (-54, "2019-12-01/2020-02-29", "2019-06-01/2019-09-30"),
    ],
)
def test_defaults_follow_latitude_and_hemisphere(latitude, summer, snow):
    assert (windows(latitude)["summer"], windows(latitude).get("snow")) == (summer, snow)


def test_a_users_snow_window_is_the_one_before_the_summer():
    assert windows(56, snow="11-01/12-31")["snow"] == "2019-11-01/2019-12-31"
    assert windows(56, snow="2-15/3-31")["snow"] == "2020-02-15/2020-03-31"
    assert "snow" not in windows(56, snow="off")
