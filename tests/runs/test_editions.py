"""Nothing published is lost. The ground is simulated: 60 x 60 pixels of 0.01 ha, in six bands."""

import errno
import os
import shutil
from pathlib import Path

import openpyxl
import pytest

import peatwatch
from peatwatch import list_editions
from peatwatch.domain.legend import LandCover
from peatwatch.imagery.grid import subgrid
from tests.support.ground import GRID, Ground, bands_of, checksums
from tests.support.references import edit_json
from tests.support.stored import cover_tracks

PEAT, WATER = LandCover.BARE_PEAT, LandCover.WATER
MAP = "maps/Moss/landcover_2021.tif"
SETTINGS = {"snow": "off", "baseline_year": 2019}


def result_of(folder):
    outputs = peatwatch.open_run(folder).manifest["outputs"]
    return {name: (folder / name).read_bytes() for name in ("manifest.json", *outputs)}


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    """12 of 36 ha are flooded between 2019 and 2021."""
    ground = Ground(tmp_path_factory.mktemp("editions") / "ground")
    ground.summer(2019, bands_of(PEAT))
    ground.summer(2021, bands_of(WATER, PEAT, PEAT))
    return ground, ground.run(**SETTINGS, model=ground.local_model()).folder


@pytest.fixture
def run(published, tmp_path):
    return shutil.copytree(published[1], tmp_path / "run")


@pytest.fixture
def monitor(published, run):
    return lambda **settings: published[0].run(**SETTINGS | {"out": run} | settings)


@pytest.fixture(scope="module")
def recalculated(published, tmp_path_factory):
    """Three editions: as published, by another GWP set, and with the northern half of the site."""
    ground = Ground(tmp_path_factory.mktemp("recalculated") / "ground")
    settings = SETTINGS | {"catalog": published[0].catalog(), "gwp": "AR6"}
    shutil.copytree(published[1], ground.folder.parent / "run")
    ground.run(**settings)
    ground.write_sites({"Moss": subgrid(GRID, 0, 0, 30, 60)})
    return ground.run(**settings).folder


def test_the_same_result_makes_no_edition(run, monitor):
    before = checksums(run)
    monitor(workers=1)
    assert [name for name, sha in checksums(run).items() if before[name] != sha] == [
        "manifest.json"
    ]
    assert [each["edition"] for each in list_editions(run).editions] == [1]


def test_the_earlier_result_stays_whole_and_shares_its_maps(published, recalculated):
    first, second = (recalculated / "editions" / number for number in "12")
    assert result_of(first) == result_of(published[1])
    assert (first / MAP).samefile(second / MAP) and not (first / MAP).samefile(recalculated / MAP)


def test_a_gis_that_writes_to_a_current_map_alters_no_edition(published, run, monitor):
    monitor(gwp="AR6")
    (run / MAP).write_bytes((run / MAP).read_bytes() + b"pyramids")
    monitor(gwp="AR5")
    for folder in (run, run / "editions/1", run / "editions/2"):
        assert (folder / MAP).read_bytes() == (published[1] / MAP).read_bytes()


def test_a_map_that_an_older_release_linked_to_an_edition_is_parted_from_it(run, monitor):
    monitor(gwp="AR6")
    (run / MAP).unlink()
    (run / MAP).hardlink_to(run / "editions/1" / MAP)
    monitor()
    assert not (run / MAP).samefile(run / "editions/1" / MAP)


def test_a_first_look_is_kept_as_an_edition_but_is_no_replaced_figure(run, monitor):
    monitor(model="starter", gwp="AR6")
    assert [each["edition"] for each in monitor(gwp="AR5").manifest["replaces"]] == [1]
    assert len(list_editions(run).editions) == 3
    assert peatwatch.verify_run(run).ok


def test_editions_are_runs_wherever_the_folder_goes(recalculated, tmp_path, cli):
    shutil.unpack_archive(
        shutil.make_archive(tmp_path / "sent", "zip", recalculated), tmp_path / "a"
    )
    first = tmp_path / "a/editions/1"
    assert cli("verify", first).code == 0
    headline = cli("account", first, "--json").json["headline"]
    assert headline["rewetted_ha"] == pytest.approx(12, rel=0.002)
    assert peatwatch.open_run(first).summary["gwp"] == "AR4"


def test_the_list_says_what_changed_and_why(recalculated):
    listed = list_editions(recalculated)
    hectares = [each["headline"]["rewetted_ha"] for each in listed.editions]
    assert hectares == pytest.approx([12, 12, 6], rel=0.002)
    assert [change["causes"] for change in listed.changes] == [["factors"], ["boundaries"]]
    assert "gwp was AR4, and is AR6" in listed.changes[0]["reasons"][0]["text"]
    (change,) = list_editions(recalculated / "editions/1", between=(1, 3)).changes
    assert change["causes"] == ["boundaries", "factors"]
    with pytest.raises(peatwatch.InputError, match=r"no edition 7\. It has: 1, 2, 3"):
        list_editions(recalculated, between=(1, 7))


def test_the_command_lists_and_compares(recalculated, cli):
    printed = cli("editions", recalculated).out
    assert "3 (current)" in printed and "From edition 2 to 3: boundaries" in printed
    (change,) = cli("editions", recalculated, "--between", 1, 2, "--json").json["changes"]
    assert [figure["after"]["gwp"] for figure in change["figures"]] == ["AR6 GWP100"]
    assert cli("editions", recalculated / "maps").code == 2


def test_the_report_shows_each_figure_beside_the_one_that_replaces_it(recalculated):
    page = (recalculated / "report.html").read_text("utf-8")
    assert "this replaces 12.0 ha" in page and "Sites with another boundary: Moss." in page
    rows = list(openpyxl.load_workbook(recalculated / "results.xlsx")["Recalculations"].values)
    assert [(row[0], row[1], round(row[4]), row[6], round(row[8])) for row in rows[1:]] == [
        (2021, 2, 12, "AR6 GWP100", 6),
        (2021, 1, 12, "AR4 GWP100", 6),
    ]
    assert rows[1][12] == pytest.approx(-0.5, abs=0.001)


def test_without_hard_links_the_maps_are_copied(run, monitor, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    before = result_of(run)
    monkeypatch.setattr(os, "link", refuse)
    monitor(gwp="AR6")
    assert result_of(run / "editions/1") == before


def test_an_edition_is_never_written_to(recalculated, published):
    with pytest.raises(peatwatch.InputError, match="is an edition"):
        published[0].run(out=recalculated / "editions/1", **SETTINGS)


def test_an_edited_result_is_kept_but_never_quoted(run, monitor):
    edit_json(run / "summary.json", lambda s: s["sites"][0]["years"][1]["net"].update(water_ha=99))
    cover_tracks(run)
    assert monitor(gwp="AR6").manifest["replaces"] == []
    listed = list_editions(run)
    assert [each["edition"] for each in listed.editions] == [2]
    assert "Edition 1 is left out" in str(listed.notices[0])


def test_a_kill_before_any_rename_loses_nothing(run, monitor, monkeypatch, tmp_path):
    """A copy of the folder just before a rename is what a kill at that moment leaves."""
    before, moments, rename = result_of(run), [], Path.replace

    def copy_then_rename(path, target):
        moments.append(shutil.copytree(run, tmp_path / str(len(moments))))
        return rename(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", copy_then_rename)
        after = monitor(gwp="AR6").summary
    outcomes = set()
    for folder in moments:
        numbers = [each["edition"] for each in list_editions(folder).editions]
        outcomes.add(len(numbers))
        assert result_of(folder if numbers == [1] else folder / "editions/1") == before
        assert numbers == [1] or peatwatch.open_run(folder).summary == after
    assert outcomes == {1, 2}
