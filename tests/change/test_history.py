"""Dated events and the plotted series compare only the same ground. The scenes are simulated."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from peatwatch.change import history
from peatwatch.demo.products import CLEAR, CLOUD
from peatwatch.domain.legend import LandCover
from peatwatch.report.findings import Findings
from tests.support.ground import bands_of, ha, table_of

pytestmark = pytest.mark.usefixtures("no_reports")
WATER, GRASS = LandCover.WATER, LandCover.GRASS
LAKE, FLOODED = bands_of(WATER, GRASS, GRASS), bands_of(WATER, GRASS, WATER)
CLOUDS = {"lake": bands_of(CLOUD, CLEAR, CLEAR), "fields": bands_of(CLEAR, CLEAR, CLOUD)}


def run_of(ground, dates):
    for day, (cover, hidden) in dates.items():
        ground.sentinel(day, cover, CLOUDS.get(hidden, CLEAR))
    run = ground.run(years=sorted({int(day[:4]) for day in dates}), all_views=True)
    return run, run.site_list[0], table_of(run, "history.csv")


def test_clouds_that_come_and_go_over_a_lake_change_nothing(ground):
    hidden = {
        "2020-06-10": "lake", "2020-07-10": "lake", "2021-06-10": "", "2021-06-28": "lake",
        "2021-07-15": "fields", "2022-06-10": "lake", "2022-07-10": "lake",
    }  # fmt: skip
    run, site, rows = run_of(ground, {day: (LAKE, part) for day, part in hidden.items()})
    drawn = history.same_ground(rows, site.area_ha)
    assert drawn.water.tolist() == pytest.approx([100 / 3] * 7, abs=0.01)
    assert (
        np.ptp(rows.ndvi) > 0.2 and np.ptp(drawn[["ndvi", "ndmi", "swir1"]], axis=0).max() < 0.002
    )
    assert Findings(run).water_events(site, rows) == []

    older = rows.drop(columns=list(history.SAME_GROUND_COLUMNS))
    assert history.same_ground(older, site.area_ha).date.tolist() == ["2021-06-10"]
    assert history.water_events(older, site.area_ha) == []


def test_a_flooding_is_dated_by_the_dates_that_showed_it(ground):
    dates = {
        "2021-06-05": (LAKE, ""), "2021-06-15": (LAKE, "lake"), "2021-06-28": (FLOODED, "fields"),
        "2021-07-15": (FLOODED, "lake"), "2021-08-05": (FLOODED, ""), "2021-08-25": (LAKE, ""),
    }  # fmt: skip
    run, site, rows = run_of(ground, dates)
    assert history.largest_change(rows, site.area_ha, "rise").area_ha == pytest.approx(12, abs=0.7)
    rise, fall = Findings(run).water_events(site, rows)
    assert "rose most between 2021-06-15 and 2021-07-15, from 0 to 50%" in rise
    assert "fell most between 2021-08-05 and 2021-08-25, from 67 to 33%" in fall
    thirds = history.same_ground(rows, site.area_ha).water * 3 / 100
    assert thirds.tolist() == pytest.approx([1, 1, 1, 2, 2, 1], abs=0.001)

    in_blocks = history.site_history(run.store, replace(site, block_edge=25), run.years)
    pd.testing.assert_frame_equal(in_blocks, rows, check_dtype=False, atol=2e-4)
    older = rows.drop(columns=list(history.SAME_GROUND_COLUMNS))
    event = history.largest_change(older, site.area_ha, "rise")
    assert (event.first, event.then, event.area_ha) == ("2021-06-05", "2021-08-05", ha(1200))
