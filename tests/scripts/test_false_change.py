"""On simulated ground, only change that is there counts as lasting."""

import pytest

from scripts.benchmarks.false_change import CASES, SITE_HA, UNCHANGED, World
from tests.support.ground import without_reports

FLOOD = "A flood on 20 ha in the last summer"
NAMED = {FLOOD: {"series.provisional"}, "A burn on 20 ha": {"series.burnt"}}


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    with without_reports():
        yield World(tmp_path_factory.mktemp("world"))


@pytest.mark.parametrize("name", UNCHANGED)
def test_unchanged_ground_has_under_one_percent_of_change(world, name):
    summary = world.run(*CASES[name](world))
    said = {each["key"] for each in summary["notices"] if each["key"].startswith("series.")}
    assert summary["lasting"]["rewetted_ha"] < 0.01 * SITE_HA
    assert said - {"series.screened"} == NAMED.get(name, set())
    assert name == FLOOD or abs(summary["headline"]["rewetted_ha"]) < 0.01 * SITE_HA


def test_true_change_is_found_within_three_percent_and_without_a_warning(world):
    summary = world.run(*CASES["20 ha are truly rewetted"](world))
    assert summary["lasting"]["rewetted_ha"] == pytest.approx(20, rel=0.03)
    assert not [each for each in summary["notices"] if each["key"].startswith("series.")]
