"""A folder keeps its settings, and no name of the user's. The ground is simulated."""

import json
import shutil
import zipfile

import pytest

import peatwatch
from peatwatch.domain.legend import LandCover
from peatwatch.errors import InputError
from peatwatch.imagery.grid import lattice_grid, subgrid
from peatwatch.runs.privacy import LocalPaths, found_anywhere, stored_anywhere
from tests.support.ground import GRID, Ground, bands_of, notices_of
from tests.support.references import edit_json

PEAT, WATER = LandCover.BARE_PEAT, LandCover.WATER
FACTORS = "quantity,value,unit,source\ndrained_co2,5,t C/ha/yr,A study\n"


def flood(ground, grid=GRID):
    for year, cover in {2019: PEAT, 2020: WATER, 2021: WATER}.items():
        ground.sentinel(f"{year}-07-10", bands_of(cover), grid=grid)


def test_next_years_command_needs_only_the_year(ground, no_reports):
    flood(ground)
    controls = ground.write_sites({"Dry": subgrid(GRID, 0, 40, 60, 20)})
    controls = controls.rename(ground.folder / "controls.geojson")
    ground.write_sites({"Moss": subgrid(GRID, 0, 0, 60, 20)})
    (factors := ground.folder / "own.csv").write_text(FACTORS)
    files = {"factors": factors, "controls": controls}
    first = ground.run(
        2020, baseline_year=2019, gwp="AR5", prior_use="grassland", snow="off", **files
    )
    for path in files.values():
        path.unlink()

    later = peatwatch.run_monitor(ground.sites, years=[2021], out=first.folder)
    assert later.summary["choices"] == first.summary["choices"]
    assert (later.years, later.baseline_year, later.settings["snow"]) == (
        [2019, 2020, 2021],
        2019,
        "off",
    )
    assert later.summary["total_t_co2e_per_yr"] == pytest.approx(
        first.summary["total_t_co2e_per_yr"]
    )
    assert later.has("effects.csv") and "figure.setting_changed" not in notices_of(later)

    changed = peatwatch.run_monitor(
        ground.sites, out=first.folder, gwp="AR6", snow="off", baseline_year="none"
    )
    named = [
        n["params"] for n in changed.summary["notices"] if n["key"] == "figure.setting_changed"
    ]
    assert named == [
        {"name": "baseline_year", "before": "2019", "after": "none"},
        {"name": "gwp", "before": "AR5", "after": "AR6"},
    ]
    assert changed.summary["choices"]["prior_use"] == "grassland"

    ground.catalog().unlink()
    with pytest.raises(InputError, match=r"no longer where they were\. Give --catalog"):
        peatwatch.run_monitor(ground.sites, out=first.folder)


@pytest.mark.parametrize("northing_km", [220, 4000, 7400])
def test_the_default_zone_is_refused_far_from_it_before_any_search(ground, northing_km):
    ground.write_sites({"Far": lattice_grid(32637, 10, 49_968, -100 * northing_km, 60, 60)})
    with pytest.raises(InputError, match=r"Far \(\d+° N\)\. Give --climate"):
        ground.run(catalog=ground.folder / "never read.json")


def test_a_zone_is_asked_for_once_for_each_site(ground, no_reports):
    north = lattice_grid(32637, 10, 49_968, -690_000, 60, 60)
    flood(ground, north)
    ground.write_sites({"North": north})
    ground.run(2020, climate="cool-temperate")
    assert ground.run(2021).summary["choices"]["climate"] == "cool_temperate"
    ground.write_sites({"North": north, "South": lattice_grid(32637, 10, 49_968, -22_000, 60, 60)})
    with pytest.raises(InputError, match=r"likely at South \(2° N\)\."):
        ground.run(2021)


def content_of(path):
    if not zipfile.is_zipfile(path):
        return path.read_bytes()
    with zipfile.ZipFile(path) as archive:
        return b"".join(map(archive.read, archive.namelist()))


def test_a_run_names_no_folder_and_no_unused_column_and_still_resumes(tmp_path):
    ground = Ground(tmp_path / "project" / "Secret client")
    flood(ground)
    ground.sentinel("2020-07-20")
    (ground.folder / ground.items[-1]["assets"]["B04"]["href"]).write_bytes(b"damaged")
    columns = {"owner": "Secret owner", "PRIOR_USE": "cropland"}
    edit_json(ground.sites, lambda sites: sites["features"][0]["properties"].update(columns))
    run = ground.run(2020, baseline_year=2019, model=ground.local_model(), max_lost=100)
    assert "monitor.unreadable" in notices_of(run)
    assert run.manifest["sites"][0]["attributes"] == {"PRIOR_USE": "cropland"}

    moved = shutil.move(tmp_path / "project", tmp_path / "moved")
    later = peatwatch.run_monitor(
        moved / "Secret client/sites.geojson", years=[2021], out=moved / "run"
    )
    assert later.years == [2019, 2020, 2021]
    assert peatwatch.verify_run(later.folder, rerun=True).ok
    for path in filter(lambda each: each.is_file(), later.folder.rglob("*")):
        for word in ("Secret", tmp_path.name):
            assert word.encode() not in content_of(path), path


@pytest.mark.parametrize("form", ["{}", "/vsizip/{{{}}}/A.SAFE/B04.jp2"])
def test_a_stored_path_leads_back_to_its_file(tmp_path, form):
    (path := tmp_path / "Мои данные" / "in" / "a.zip").parent.mkdir(parents=True)
    paths, address = LocalPaths(tmp_path / "out" / "run"), form.format(path.resolve())
    stored = paths.stored(address)
    assert "данные" not in json.dumps([stored, stored_anywhere(path)], ensure_ascii=False)
    assert (paths.found(stored), paths.stored(stored)) == (address, stored)
    assert found_anywhere(stored_anywhere(path)) == path.resolve()
