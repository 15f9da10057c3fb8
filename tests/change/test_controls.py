"""Sites against controls, before and after."""

import numpy as np
import pandas as pd
import pytest

import peatwatch
from peatwatch.change.controls import ControlComparison, effect_of
from peatwatch.domain.legend import LandCover
from peatwatch.domain.site import Site
from peatwatch.imagery.grid import subgrid
from tests.support.ground import GRID, Ground, ha, notices_of, table_of

ROW, COLUMN = np.indices(GRID.shape)
YEARS = range(2015, 2022)
SITE, CONTROL = subgrid(GRID, 0, 0, 20, 50), subgrid(GRID, 40, 0, 20, 50)


def test_the_worked_example():
    effect = effect_of([0.10, 0.12, 0.08, 0.10], [0.32, 0.27, 0.31])
    assert effect[:4] == pytest.approx([0.200, 0.159, 0.241, 0.0160], abs=5e-4)


def test_the_interval_covers_the_truth_in_95_percent_of_simulations():
    """Each summer has weather that all share, and each place has its own level and its own luck."""
    chance, covered = np.random.default_rng(0), 0
    for _ in range(1000):
        shares = (
            chance.normal(0, 0.1, (7, 1))
            + chance.normal(0.3, 0.1, 4)
            + chance.normal(0, 0.03, (7, 4))
        )
        differences = shares[:, 0] - shares[:, 1:].mean(axis=1)
        effect = effect_of(differences[:4], differences[4:] + 0.2)
        covered += effect.low_95 <= 0.2 <= effect.high_95
    assert 920 <= covered <= 980


def compared(**water_ha):
    rows = [
        (name, year, f"{year}-07-01", "landsat", "summer", 100, area_ha, 0.5, 0.1)
        for name, areas in water_ha.items()
        for year, area_ha in zip(YEARS, areas, strict=True)
    ]
    columns = ["site", "year", "date", "sensor", "season", "clear_ha", "water_ha", "ndvi", "ndmi"]
    site, *controls = (Site(n, area_ha=100, baseline_year=2018) for n in water_ha)
    comparison = ControlComparison(pd.DataFrame(rows, columns=columns), [site], controls)
    return {notice.key: notice.params for notice in comparison.notices(comparison.table())}


def test_a_drift_before_the_works_and_a_treated_control_are_named():
    still, treated = [5, 6, 5, 6, 5, 6, 5], [5, 5, 6, 5, 40, 41, 39]
    assert compared(site=treated, a=still, b=still[::-1]) == {}
    assert compared(site=[10, 16, 20, 26, 30, 36, 40], a=still).keys() == {"series.trend_before"}
    assert "series.control_changed" in compared(site=[5, 6, 5, 5, 60, 62, 61], a=still, b=treated)


def test_water_that_the_controls_gained_too_is_given_in_hectares():
    found = compared(site=[5] * 4 + [45] * 3, a=[5] * 4 + [35] * 3)
    assert found["series.controls_gained"]["area_ha"] == pytest.approx(30)


@pytest.fixture
def controls(ground, tmp_path):
    """The site's water share less the control's is that of the worked example, doubled."""
    for year, weather, own in zip(
        YEARS, (2, 8, 0, 4, 6, 2, 10), (10, 12, 8, 10, 32, 26, 32), strict=True
    ):
        is_water = np.where(ROW < 30, weather + own, weather) > COLUMN
        ground.sentinel(f"{year}-07-10", np.where(is_water, LandCover.WATER, LandCover.BARE_PEAT))
    ground.write_sites({"Moss": SITE})
    return Ground(tmp_path / "controls").write_sites({"Moss": CONTROL})


def test_the_weather_cancels_and_controls_earn_nothing(ground, controls):
    run = ground.run(years=list(YEARS), baseline_year=2018, controls=controls)
    effect = table_of(run, "effects.csv").set_index("measure").loc["water_share"]
    # The pooled variance is (0.0032 + 0.0096) / 5, and Student's t for 5 degrees is 2.5706.
    reach = 2.5706 * (0.00256 * (1 / 4 + 1 / 3)) ** 0.5
    assert list(effect[1:4]) == pytest.approx([0.4, 0.4 - reach, 0.4 + reach], abs=1e-3)
    assert set(run.areas.site) == set(table_of(run, "history.csv").site) == {"Moss"}
    assert run.summary["headline"]["rewetted_ha"] == ha(20 * (42 - 14))
    assert "Against control sites" in (run.folder / "report.html").read_text("utf-8")
    assert peatwatch.verify_run(run.folder).ok


def test_too_few_years_give_no_interval_and_say_so(ground, controls, no_reports):
    run = ground.run(baseline_year=2018, controls=controls)
    effect = table_of(run, "effects.csv").set_index("measure").loc["water_share"]
    assert effect.effect == pytest.approx(0.44, abs=1e-3) and np.isnan(effect.low_95)
    assert "series.few_years" in notices_of(run)


@pytest.mark.parametrize(("baseline_year", "said"), [(None, "--baseline-year"), (2018, "overlaps")])
def test_controls_need_a_baseline_and_ground_of_their_own(ground, baseline_year, said):
    with pytest.raises(peatwatch.InputError, match=said):
        ground.run(baseline_year=baseline_year, controls=ground.sites)
