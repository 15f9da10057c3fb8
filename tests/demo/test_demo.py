import shutil

import numpy as np
import pytest

import peatwatch
from peatwatch.change.lasting import LASTING_CHANGE, Lasting
from peatwatch.demo.landscape import AFTER, BEFORE, BETWEEN, GRID, burnt, true_classes
from peatwatch.domain.legend import OUTSIDE, LandCover
from tests.support.ground import maps_of, table_of


@pytest.mark.parametrize("year", [BEFORE, AFTER])
def test_the_demo_finds_its_simulated_water(demo_run, year):
    run = peatwatch.open_run(demo_run)
    mapped = np.minimum(*(run.read_map(site, year, grid=GRID) for site in run.site_list))
    is_seen = (mapped != OUTSIDE) & (mapped != LandCover.NOT_OBSERVED)
    is_water = true_classes(year) == LandCover.WATER
    assert np.mean(((mapped == LandCover.WATER) == is_water)[is_seen]) > 0.9


def test_the_demo_uses_both_sensors_and_snow_and_says_that_it_is_simulated(demo_run):
    run = peatwatch.open_run(demo_run)
    used = {(s["sensor"], s["season"]) for s in run.manifest["scenes"] if s["status"] == "used"}
    assert len(used) == 5
    assert "simulated" in run.summary["warnings"][0]
    assert run.summary["years"][-1]["not_observed_ha"] > 0


def test_the_demos_flood_is_reversed_and_its_burn_is_found(demo_run):
    run = peatwatch.open_run(demo_run)
    flood = (true_classes(BETWEEN) == LandCover.WATER) & (true_classes(AFTER) < 5)
    lasting = np.minimum(
        *(run.read_map(site, AFTER, LASTING_CHANGE, GRID) for site in run.site_list)
    )
    assert np.mean(lasting[flood] == Lasting.REVERSED) > 0.9
    burnt_ha = table_of(run, "fires.csv").groupby("year").likely_burnt_ha.sum()
    assert list(burnt_ha) == pytest.approx([0, burnt().sum() / 100, 0], rel=0.15, abs=0.1)


def test_the_demos_project_file_gives_the_same_maps_through_monitor(demo_run, tmp_path, cli):
    copy = shutil.copytree(demo_run, tmp_path / "copy")
    assert cli("monitor", copy / "peatwatch.toml", "--out", tmp_path / "again").code == 0
    again, first = (peatwatch.open_run(folder) for folder in (tmp_path / "again", demo_run))
    assert maps_of(again) == maps_of(first)


def test_the_demo_never_replaces_a_real_run(ground, cli):
    ground.summer(2021)
    outcome = cli("demo", "--out", ground.run().folder)
    assert (outcome.code, "not the demo" in outcome.err) == (2, True)


def test_the_demos_files_stay_simulated_when_read_as_downloads(demo_run, tmp_path):
    folder = demo_run / "simulated"
    run = peatwatch.run_monitor(
        folder / "sites.geojson", scenes=folder, years=[AFTER], out=tmp_path
    )
    assert run.summary["simulated"]
