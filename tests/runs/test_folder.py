"""What a run may and may not do to its folder."""

import errno
import json
import os

import pytest

import peatwatch
from peatwatch.runs.folder import lock_run


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    kept = (path for path in files if not {".peatwatch", "composites"} & set(path.parts))
    return {path: path.read_bytes() for path in kept}


@pytest.fixture
def earlier(ground):
    ground.summer(2021)
    ground.summer(2022)
    return ground.run().folder


def test_a_folder_that_is_no_run_is_left_alone(ground, cli, tmp_path):
    ground.summer(2021)
    (tmp_path / "run").mkdir()
    (tmp_path / "run/areas.csv").write_text("mine")
    outcome = cli(*ground.flags())
    assert (outcome.code, "is not a Peatwatch run" in outcome.err) == (2, True)
    assert [path.read_text() for path in (tmp_path / "run").iterdir()] == ["mine"]


def test_a_second_run_on_one_folder_is_refused(ground, cli, earlier):
    with lock_run(earlier):
        outcome = cli(*ground.flags())
    assert (outcome.code, "Another Peatwatch command" in outcome.err) == (2, True)


def test_a_new_result_keeps_the_users_files_and_drops_its_own_old_ones(ground, earlier):
    own = [earlier / "labels/training.csv", earlier / "notes.txt", earlier / "maps/Moss/mine.qml"]
    for path in own:
        path.parent.mkdir(exist_ok=True)
        path.write_text("mine")
    ground.run(2022, drop_years=[2021])
    assert [path.read_text() for path in own] == ["mine"] * 3
    assert not list(earlier.glob("maps/*/*2021*"))
    assert (earlier / "editions/1/maps/Moss/landcover_2021.tif").is_file()


def test_a_users_file_with_an_outputs_name_is_never_replaced(ground, earlier):
    (earlier / "transitions.csv").write_text("mine")
    before = contents(earlier)
    with pytest.raises(peatwatch.InputError, match="was not written by Peatwatch"):
        ground.run(2022, baseline_year=2021)
    assert contents(earlier) == before


@pytest.mark.parametrize("writes", [0, 2, 5, 7])
def test_a_full_disk_leaves_the_earlier_result_whole(ground, cli, earlier, monkeypatch, writes):
    before, room = contents(earlier), iter(range(writes))

    def fill_up(descriptor):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fill_up)
    outcome = cli(*ground.flags(2022))
    assert (outcome.code, "the disk is full" in outcome.err) == (3, True)
    assert contents(earlier) == before


def test_a_run_of_a_newer_format_is_neither_read_nor_replaced(ground, earlier):
    manifest = json.loads((earlier / "manifest.json").read_text("utf-8"))
    (earlier / "manifest.json").write_text(json.dumps(manifest | {"format_version": 99}))
    for attempt in (ground.run, lambda: peatwatch.open_run(earlier)):
        with pytest.raises(peatwatch.InputError, match="newer"):
            attempt()
