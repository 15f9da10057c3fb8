import pytest

from peatwatch.messages import Notice
from peatwatch.runs.publishable import publishable

MAPPED = {"basis": "mapped", "year": 2023, "baseline_year": 2018, "rewetted_ha": 50}
ADJUSTED = MAPPED | {"basis": "adjusted"}


def sample(area_ha=50, margin_ha=10, points=300, skipped=0, notices=()):
    """Of 1,000 ha."""
    wet = {
        "rewetted_ha": area_ha,
        "rewetted": {"interval_95": [area_ha - margin_ha, area_ha + margin_ha]},
    }
    return MAPPED | {
        "wet": wet,
        "assessed_area_ha": 1000,
        "points": points,
        "left_out": {"skipped": skipped},
        "notices": [{"key": f"sampling.{key}", "params": {"area_ha": 200}} for key in notices],
    }


def reasons(*facts):
    found = publishable(*facts)
    assert found["ok"] == (not found["reasons"])
    return [notice["key"].removeprefix("figure.") for notice in found["notices"]]


def test_only_a_checked_figure_of_real_scenes_may_be_quoted():
    assert reasons(MAPPED, "starter", False, []) == ["first_look"]
    assert reasons(MAPPED, "local", True, [sample() | {"year": 2022}]) == ["simulated", "unchecked"]
    assert reasons(None, "local", False, []) == ["no_figure"]
    assert reasons(ADJUSTED, "starter", False, [sample()]) == []


@pytest.mark.parametrize(
    ("facts", "expected"),
    [
        ({"points": 30}, ["small_sample"]),
        ({"margin_ha": 80}, ["small_sample"]),
        ({"area_ha": 0}, []),
        ({"skipped": 100}, ["patchy_sample"]),
        ({"skipped": 10, "notices": ["widened"]}, []),
        ({"notices": ["missing_in_site"]}, ["patchy_sample"]),
        ({"notices": ["unsampled"]}, ["patchy_sample"]),
    ],
)
def test_a_sample_must_carry_the_figure(facts, expected):
    assert reasons(ADJUSTED, "local", False, [sample(**facts)]) == expected


@pytest.mark.parametrize(("area_ha", "expected"), [(5, []), (20, ["controls_gained"])])
def test_a_gain_that_untreated_controls_share_may_not_be_quoted(area_ha, expected):
    warning = Notice("series.controls_gained", {"sites": "Moss", "area_ha": area_ha})
    assert reasons(ADJUSTED, "local", False, [sample()], [warning]) == expected
