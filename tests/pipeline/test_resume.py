"""Finished work is kept, and never served stale."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import peatwatch
from peatwatch.domain.legend import LandCover
from peatwatch.imagery.grid import subgrid
from tests.support.ground import TRUTH, areas_of, assert_is_truth, ha, maps_of

# Dies by SIGKILL at the given rename of a file into the run folder.
KILL_AT_RENAME = """
import os, sys
from peatwatch.cli.app import main
def count(event, arguments):
    if event == "os.rename" and str(arguments[1]).endswith(sys.argv[1]):
        os.kill(os.getpid(), 9)
sys.addaudithook(count)
main(sys.argv[2:])
"""
posix = pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")


def results_of(run):
    tables = [(run.folder / name).read_bytes() for name in ("areas.csv", "emissions.csv")]
    return maps_of(run), tables, run.summary


def tiles_read(server):
    return {path.split("_T")[1][:5] for path in server.files_read()}


@posix
def test_a_killed_run_goes_on_where_it_stopped(ground, server, tmp_path):
    names = ground.scattered(4)
    server.offer(ground.items)
    settings = {"catalog": server.api, "workers": 1}
    clean = results_of(ground.run(out=tmp_path / "clean", **settings))
    command = [sys.executable, "-m", "peatwatch", *ground.flags(**settings)]

    finished = []
    for victim in (names[1], names[3]):
        server.log.clear()
        process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        server.intercept = lambda request, name=victim, process=process: (
            f"_T{name}" in request.path and "B04" in request.path and process.kill()
        )
        assert process.wait(120) == -signal.SIGKILL
        assert not tiles_read(server) & set(finished)
        assert not (tmp_path / "run/manifest.json").exists()
        finished = names[: names.index(victim)]

    server.intercept = lambda request: None
    for moment in ("landcover_2021.tif", "run/areas.csv"):
        server.log.clear()
        killer = [sys.executable, "-c", KILL_AT_RENAME, moment, *command[3:]]
        assert subprocess.run(killer, capture_output=True).returncode == -signal.SIGKILL
        assert tiles_read(server) == set(names) - set(finished)
        with pytest.raises(peatwatch.InputError):
            peatwatch.open_run(tmp_path / "run")
        finished = names

    server.log.clear()
    assert results_of(ground.run(**settings)) == clean
    assert server.files_read() == []


def test_adding_a_year_reads_only_that_year(ground, server):
    server.offer(ground.summer(2020) + ground.summer(2021))
    ground.run(2020, catalog=server.api)
    server.log.clear()
    run = ground.run(2021, baseline_year=2020, catalog=server.api)
    assert {path.split("_")[2][:4] for path in server.files_read()} == {"2021"}
    assert_is_truth(run, 2020)


def test_the_next_year_fetches_no_supporting_year_again(ground, server):
    server.offer([item for year in range(2016, 2023) for item in ground.summer(year)])

    def years_fetched(year):
        server.log.clear()
        ground.run(year, baseline_year=2018, catalog=server.api)
        return {int(path.split("_")[2][:4]) for path in server.files_read()}

    assert years_fetched(2021) == {2016, 2017, 2018, 2020, 2021}
    assert years_fetched(2022) == {2022}


def test_other_choices_or_another_folder_read_no_scene_again(ground, server, tmp_path):
    server.offer(ground.summer(2021))
    first = ground.run(catalog=server.api)
    server.log.clear()
    assert ground.run(catalog=server.api, gwp="AR6").summary["choices"]["gwp"] == "AR6"
    assert_is_truth(ground.run(catalog=server.api, out=tmp_path / "other", reuse=first.folder))
    assert server.files_read() == []


def test_a_changed_file_is_read_again(ground):
    ground.sentinel("2021-07-10")
    ground.run()
    ground.items.clear()
    time.sleep(0.01)
    ground.sentinel("2021-07-10", np.full_like(TRUTH, LandCover.WATER))
    run = ground.run()
    assert areas_of(run)["water"] == ha(3600)
    assert len(list(run.folder.glob("composites/2021/*.tif"))) == 2  # one is the first edition's


def test_a_new_scene_or_boundary_is_never_served_stale(ground):
    ground.sentinel("2021-07-10")
    ground.run()
    for day in ("06-10", "08-10"):
        ground.sentinel(f"2021-{day}", np.full_like(TRUTH, LandCover.WATER))
    assert areas_of(ground.run())["water"] == ha(3600)
    ground.write_sites({"Moss": subgrid(ground.run().site_list[0].grid, 0, 0, 30, 60)})
    assert areas_of(ground.run())["water"] == ha(1800)


def test_a_damaged_composite_is_made_again(ground):
    ground.summer(2021)
    (kept,) = ground.run().folder.glob("composites/2021/*.tif")
    kept.write_bytes(kept.read_bytes()[:-200])
    assert_is_truth(ground.run())
