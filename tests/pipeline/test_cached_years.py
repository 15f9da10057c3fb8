"""A folder keeps its years and its model, whatever becomes of the scenes."""

import shutil

import numpy as np
import pytest

import peatwatch
from peatwatch.domain.legend import LandCover
from peatwatch.imagery.grid import subgrid
from peatwatch.monitor import remap_run
from tests.support.ground import GRID, TRUTH, areas_of, assert_is_truth, ha, notices_of, table_of
from tests.support.releases import FIRST, unpack

ALL_WATER = np.full_like(TRUTH, LandCover.WATER)


def of_year(run, year):
    history = table_of(run, "history.csv").astype(object).fillna("")
    maps = {path.name: path.read_bytes() for path in run.folder.glob(f"maps/*/*_{year}.tif")}
    return maps, history[history.year == year].to_numpy().tolist()


def delete_files(ground, items):
    for item in items:
        shutil.rmtree(ground.folder / item["id"])


@pytest.mark.parametrize("loss", ["all entries", "one entry", "the files", "the composites too"])
def test_a_year_stands_when_its_scenes_are_gone(ground, loss):
    old = ground.summer(2020)
    published = of_year(ground.run(2020), 2020)
    if loss == "the files":
        delete_files(ground, old)
    else:
        del ground.items[: 1 if loss == "one entry" else 3]
    if loss == "the composites too":
        shutil.rmtree(ground.folder.parent / "run/composites")
    ground.summer(2021, ALL_WATER)
    run = ground.run(2021)
    assert of_year(run, 2020) == published
    assert (run.years, "monitor.years_stand" in notices_of(run)) == ([2020, 2021], True)
    assert peatwatch.verify_run(run.folder).ok


def test_a_changed_outline_takes_what_was_kept_of_it(ground, no_reports):
    ground.summer(2020)
    ground.run(2020)
    ground.items.clear()
    ground.summer(2021)
    ground.write_sites({"Renamed": subgrid(GRID, 30, 0, 40, 60)})
    run = ground.run(2021)
    assert (areas_of(run, 2020)["water"], areas_of(run, 2020)["not_observed"]) == (ha(300), ha(600))
    assert table_of(run, "history.csv").water_ha[0] == ha(300)


def test_a_year_is_dropped_or_made_anew_only_on_request(ground, no_reports):
    ground.summer(2020)
    ground.summer(2021)
    ground.run(years=[2020, 2021])
    del ground.items[:3]
    ground.sentinel("2020-07-20", ALL_WATER)
    assert_is_truth(ground.run(2021), 2020)
    assert areas_of(ground.run(years=[2020, 2021], drop_years=[2020]), 2020)["water"] == ha(3600)
    assert ground.run(2021, drop_years=[2020]).years == [2021]


def test_what_cannot_be_mapped_again_is_refused_and_nothing_is_lost(ground, no_reports):
    ground.summer(2020)
    folder = ground.run(2020).folder
    ground.items.clear()
    ground.summer(2021)
    with pytest.raises(peatwatch.InputError, match=r"another resolution.*--drop-year 2020"):
        ground.run(2021, resolution=20)
    assert_is_truth(peatwatch.open_run(folder), 2020)


def test_a_run_keeps_its_model_until_it_is_given_another(ground, tmp_path, no_reports):
    model = unpack(FIRST, tmp_path / "release") / "model.npz"
    ground.summer(2021)
    folder = ground.run().folder
    delete_files(ground, ground.items)
    assert remap_run(folder, model=model).summary["trust"] == "local"
    model.unlink()
    assert ground.run().summary["trust"] == "local"
    assert ground.run(model="starter").summary["trust"] == "starter"
