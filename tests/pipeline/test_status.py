"""The statuses and groups of a simulated programme, from the scenes to the files."""

import json
import shutil

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import peatwatch
from peatwatch.demo.landscape import CHAR, reflectance_of
from peatwatch.demo.products import CLEAR, CLOUD
from peatwatch.domain.legend import LandCover
from peatwatch.errors import InputError
from peatwatch.files.storing import file_checksum
from peatwatch.imagery.grid import pixels_at, subgrid
from tests.support.ground import GRID, Ground, ha, table_of

# Each site is 30 pixels wide and 20 high. All that happens does so in its western 10 columns.
SITES = {
    "sound": (2019, "LIFE"), "dam failed": (2019, "life "), "silent": (2019, None),
    "new": (2022, "=State"), "fire": (2019, "=State"), "old pond": (2019, None),
    "clouded": (2019, "Trust"),
}  # fmt: skip
WIDE = subgrid(GRID, 0, 0, 20, 30 * len(SITES))
DAYS = "06-10", "06-28", "07-15", "08-05", "08-25"


def west_of(name):
    first = 30 * list(SITES).index(name)
    return slice(first, first + 10)


def picture(day):
    cover, sky = np.full(WIDE.shape, LandCover.GRASS), np.full(WIDE.shape, CLEAR)
    if day > "2019":
        cover[:, west_of("sound")] = LandCover.WATER
    if "2019" < day < "2022-07-20":
        cover[:, west_of("dam failed")] = LandCover.WATER
    if day < "2022-07-20":
        cover[:, west_of("old pond")] = LandCover.WATER
    seen = reflectance_of(cover)
    if day > "2022-06-20":
        seen[:, :, west_of("fire")] = np.float32(CHAR)[:, None, None]
    if day > "2022":
        sky[:, west_of("clouded").start :] = CLOUD
    return seen, sky


@pytest.fixture(scope="module")
def programme(tmp_path_factory):
    ground = Ground(tmp_path_factory.mktemp("programme") / "ground")
    ground.write_sites({name: subgrid(WIDE, 0, 30 * n, 20, 30) for n, name in enumerate(SITES)})
    content = json.loads(ground.sites.read_text())
    for feature, (works, funder) in zip(content["features"], SITES.values(), strict=True):
        feature["properties"] |= {"rewetting_year": works, "Funder": funder, "phone": "555"}
    ground.sites.write_text(json.dumps(content))
    for day in (f"{year}-{day}" for year in (2018, 2021, 2022) for day in DAYS):
        ground.sentinel(day, *picture(day), grid=WIDE)
    return ground


@pytest.fixture(scope="module")
def run(programme):
    return programme.run(years=[2021, 2022], baseline_year=2018, group_by="funder")


def test_each_site_has_its_status_and_a_place_in_that_land(run):
    table = table_of(run, "site_status.csv").set_index("site")
    assert {name: (row.status, row.since, row.area_ha) for name, row in table.iterrows()} == {
        "sound": ("rewetted", "2021", ha(200)),
        "dam failed": ("drying", "2022-08-05", ha(200)),
        "silent": ("no_response", "2019", ha(600)),
        "new": ("too_early", "2022", ha(600)),
        "fire": ("burnt", "2022-06-28", ha(200)),
        "old pond": ("drying", "2022-08-05", ha(200)),
        "clouded": ("not_observed", "2022", ha(600)),
    }
    assert table.index[table.needs_visit].tolist() == ["dam failed", "silent", "fire", "old pond"]
    assert table.reason["fire"].startswith("2.0 ha have probably burnt")
    for site in run.site_list:
        status = run.site_statuses[site.name]
        assert site.geometry.contains(shapely.Point(status.longitude, status.latitude))
        if status.area_ha == ha(200):
            column, west = pixels_at(WIDE, status.longitude, status.latitude)[1], west_of(site.name)
            assert west.start <= column < west.stop


def test_groups_add_up_and_only_their_column_is_kept(run):
    groups, headline = run.groups.set_index("Funder"), run.summary["headline"]
    assert groups.sites.to_dict() == {"=State": 2, "LIFE": 2, "Trust": 1, "": 2}
    assert groups.sites_to_visit.tolist() == [1, 1, 0, 2]
    assert (groups.rewetted_ha["LIFE"], groups.area_ha["LIFE"]) == (ha(400), ha(1200))
    assert groups.t_co2e_per_yr.sum() == pytest.approx(headline["t_co2e_per_yr"])
    assert np.isnan(groups.rewetted_ha["Trust"]) and set(groups.basis) == {"mapped"}
    assert table_of(run, "groups.csv").Funder[0] == "'=State"
    assert run.manifest["sites"][0]["attributes"] == {"rewetting_year": 2019, "Funder": "LIFE"}


def test_the_geopackage_has_the_statuses_and_the_places_to_visit(run):
    sites, visits = (
        geopandas.read_file(run.folder / "sites.gpkg", layer=name) for name in ("sites", "visits")
    )
    table = table_of(run, "site_status.csv")
    assert sites.site_status.tolist() == table.status.tolist()
    assert sites.Funder.tolist() == ["LIFE", "LIFE", "", "=State", "=State", "", "Trust"]
    assert visits.site.tolist() == sites.site[sites.needs_visit].tolist()
    assert visits.geometry.x.tolist() == pytest.approx(table.longitude[table.needs_visit].tolist())


def test_an_unknown_column_is_refused_before_any_reading(programme, tmp_path):
    with pytest.raises(InputError, match=r"no column 'district'.*Funder, phone"):
        programme.run(group_by="district", catalog=tmp_path / "none.json", out=tmp_path / "run")


def test_verify_holds_and_finds_an_edited_status(run, tmp_path):
    assert peatwatch.verify_run(run.folder).verdict == "verified"
    folder = shutil.copytree(run.folder, tmp_path / "run")
    path, manifest = folder / "site_status.csv", json.loads((folder / "manifest.json").read_text())
    path.write_text(path.read_text().replace("drying,True", "rewetted,False", 1))
    manifest["outputs"][path.name] = file_checksum(path)
    (folder / "manifest.json").write_text(json.dumps(manifest))
    differences = [
        str(d) for check in peatwatch.verify_run(folder).checks for d in check.differences
    ]
    assert len(differences) == 2 and all("dam failed" in each for each in differences)


@pytest.mark.usefixtures("no_reports")
def test_assess_rewrites_the_groups_in_the_runs_language(demo_run, tmp_path, cli):
    demo = shutil.copytree(demo_run, tmp_path / "demo")
    assert (
        cli("monitor", demo / "peatwatch.toml", "--group-by", "NAME", "--language", "ru").code == 0
    )
    assert cli("assess", demo, "--reference", demo / "simulated/reference.csv").code == 0
    groups, headline = (
        pd.read_csv(demo / "groups.csv"),
        peatwatch.open_run(demo).summary["headline"],
    )
    assert len(groups) > 1 and set(groups.basis) == {"adjusted"}
    for name in ("rewetted_ha", "t_co2e_per_yr"):
        assert groups[name].sum() == pytest.approx(headline[name])
    assert pd.read_csv(demo / "site_status.csv").reason.str.contains(" га").all()
