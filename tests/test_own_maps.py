"""Runs on simulated class maps and legends of the user's own."""

import json
import shutil
import sqlite3
from contextlib import closing
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import pytest
from affine import Affine

import peatwatch
from peatwatch.demo.landscape import reflectance_of
from peatwatch.errors import InputError
from peatwatch.imagery.grid import pixels_at, subgrid
from peatwatch.labelling.server import create_app
from tests.support.ground import (
    GRID,
    PIXEL_HA,
    TRUTH,
    Ground,
    areas_of,
    bands_of,
    checksums,
    ha,
    notices_of,
    without_reports,
)
from tests.support.labelling import Labeller
from tests.support.own_maps import SIX_ROWS, classes_frame, write_classes, write_map
from tests.support.references import answered, saved

MOSS, SEDGE, PONDS = '=Мох <b>"red"</b>', "Cotton grass, wet", "it's a pond"
ROWS = [(10, "Milled peat", "dry"), (20, MOSS, "rewetted"), (30, SEDGE, "rewetted")]
ROWS += [(6, "heath", "dry"), (5, PONDS, "flooded")]
MAPS = {2018: bands_of(10, 10, 10, 10, 6, 5), 2023: bands_of(20, 20, 30, 5, 6, 5)}
SIXTH_HA = 600 * PIXEL_HA


def tonnes(soil_ha, water_ha):
    found = peatwatch.account(hydrophilic_ha=soil_ha, water_ha=water_ha).total_t_co2e_per_yr
    return pytest.approx(found, rel=1e-3)


def truth(longitude, latitude, year):
    return MAPS[year][pixels_at(GRID, longitude, latitude)]


def monitor(folder, **settings):
    return peatwatch.run_monitor(folder / "sites.geojson", out=folder / "run", **settings)


def assess(folder):
    run = peatwatch.open_run(folder / "run")
    rows = answered(peatwatch.draw_sample(run, points=60).files["csv"], truth, run.legend)
    peatwatch.assess_run(run, saved(folder / "reference.csv", rows))
    return peatwatch.open_run(run)


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """A run from maps alone. The suite's guard refuses any connection."""
    folder = Ground(tmp_path_factory.mktemp("own") / "project").folder
    (folder / "Secret client").mkdir()
    maps = {y: write_map(folder / f"Secret client/{y}.tif", codes) for y, codes in MAPS.items()}
    monitor(folder, maps=maps, classes=classes_frame(ROWS), baseline_year=2018)
    return folder


@pytest.fixture
def project(first, tmp_path):
    return shutil.copytree(first, tmp_path / "project")


def test_maps_alone_give_unchecked_tonnes(first):
    run = peatwatch.open_run(first / "run")
    headline = run.summary["headline"]
    assert [headline[f"{name}_ha"] for name in (MOSS, SEDGE, PONDS)] == [ha(1200), ha(600), ha(600)]
    assert headline["t_co2e_per_yr"] == tonnes(3 * SIXTH_HA, SIXTH_HA)
    assert areas_of(run, 2023)[MOSS] == ha(1200)
    assert (run.landcover("Moss").sel(year=2023) == MAPS[2023]).all()
    assert run.layers("Moss").confidence.isnull().all()
    assert run.summary["trust"] == "own" and run.site_statuses["Moss"].status == "rewetted"
    assert [each["key"] for each in run.summary["publishable"]["notices"]] == ["figure.unchecked"]
    assert not [key for key in notices_of(run) if key.startswith(("monitor.", "classify."))]
    assert (run.settings["catalog"], run.manifest["scenes"]) == (None, [])
    assert run.own_maps[2018]["sha256"] == checksums(first)["Secret client/2018.tif"]
    for path in (path for path in run.folder.rglob("*") if path.is_file()):
        assert b"Secret" not in path.read_bytes()
    assert peatwatch.verify_run(run, rerun=True).verdict == "verified"


def test_names_stay_text_in_every_file(first):
    run = first / "run"
    page = (run / "report.html").read_text("utf-8")
    assert "Мох &lt;b&gt;" in page and "Мох <b>" not in page
    assert "made elsewhere" in page and "first look" not in page
    cells = [c for sheet in openpyxl.load_workbook(run / "results.xlsx") for r in sheet for c in r]
    assert {cell.data_type for cell in cells if cell.value == MOSS} == {"s"}
    style = ElementTree.parse(run / "maps/Moss/landcover_2023.qml")
    assert MOSS in [entry.get("label") for entry in style.iter("paletteEntry")]
    with closing(sqlite3.connect(run / "sites.gpkg")) as package:
        assert f"net_{MOSS}_ha" in [row[1] for row in package.execute("pragma table_info(sites)")]


def test_the_accounts_take_the_legend(first, tmp_path, cli):
    run, expected = first / "run", tonnes(3 * SIXTH_HA, SIXTH_HA)
    assert peatwatch.account(run).total_t_co2e_per_yr == expected
    assert peatwatch.account(run / "areas.csv", baseline_year=2018).total_t_co2e_per_yr == expected
    copy = shutil.copy(run / "areas.csv", tmp_path / "copy.csv")
    assert peatwatch.account(copy, baseline_year=2018).total_t_co2e_per_yr == expected
    assert peatwatch.crt_tables(copy).to_dict()["years"][-1][f"{MOSS}_ha"] == ha(1200)
    claim = saved(tmp_path / "claim.csv", [{"site": "Moss", "year": 2023, "rewetted_ha": 24}])
    assert cli("check", claim, "--run", run, "--out", tmp_path / "finding.html").code == 0
    assert peatwatch.crt_tables(run).to_dict()["years"][-1][f"{MOSS}_ha"] == ha(1200)


def test_a_table_of_areas_says_how_a_usual_class_is_accounted():
    rows = pd.DataFrame({"site": "Moss", "class": ["hydrophilic", "water"], "area_ha": [7, 10]})
    found = peatwatch.account(rows.assign(accounted_as=["dry", "rewetted"]))
    assert found.total_t_co2e_per_yr == tonnes(10, 0)
    with pytest.raises(InputError, match="needs a dry class and a wet one"):
        peatwatch.account(rows.assign(accounted_as="dry"))


def test_the_page_leads_to_an_assessment_without_imagery(project):
    labeller = Labeller(create_app(project / "run"), "answer", truth)
    assert labeller.session.first_step() == "sample" and labeller.page("label") == labeller.page()
    peatwatch.draw_sample(project / "run", points=60)
    assert "--imagery" in labeller.page() and "Мох &lt;b&gt;" in labeller.page()
    assert labeller.get("years", id=labeller.label_from_truth(2)[0]["id"]).status_code == 200
    labeller.label_quickly()
    labeller.do("assess")
    run = peatwatch.open_run(project / "run")
    assert run.summary["publishable"]["ok"]
    assert run.summary["total_t_co2e_per_yr"] == tonnes(3 * SIXTH_HA, SIXTH_HA)
    assert peatwatch.verify_run(run).verdict == "verified"


@without_reports()
def test_the_folder_keeps_maps_whose_files_have_gone_or_changed(_, project):
    (project / "Secret client/2018.tif").unlink()
    write_map(project / "Secret client/2023.tif", bands_of(10))
    run = monitor(project, maps={2024: write_map(project / "2024.tif", MAPS[2023])})
    assert run.years == [2018, 2023, 2024] and "own_maps.changed" in notices_of(run)
    assert run.summary["lasting"]["rewetted_ha"] == ha(2400)
    with pytest.raises(InputError, match=r"2018.tif.*does not cover 'Moss'.*--map 2018=FILE"):
        monitor(project, resolution=20)

    run = monitor(project, maps=[f"2023={project}/Secret client/2023.tif"])
    assert areas_of(run, 2023)["Milled peat"] == ha(3600)
    reasons = run.manifest["replaces"][-1]["reasons"]
    assert [each["notice"]["key"] for each in reasons] == ["own_maps.maps_changed"]
    assert monitor(project, drop_years=[2023]).years == [2018, 2024]


@without_reports()
def test_another_legend_makes_an_edition_and_reads_labels_by_name(_, project):
    assess(project)
    drier = [(code, name, "dry" if name == SEDGE else kind) for code, name, kind in ROWS]
    run = monitor(project, classes=classes_frame([*drier[::-1], (7, "reed", "rewetted")]))
    assert run.summary["headline"]["basis"] == "adjusted"
    points = pd.read_csv(project / "reference.csv", encoding="utf-8-sig")["class"]
    moss_pixels = 1800 * (points == MOSS).sum() / points.isin([MOSS, SEDGE]).sum()  # one stratum
    assert run.summary["headline"]["rewetted_ha"] == ha(moss_pixels + 600)
    assert {"own_maps.legend_changed", "own_maps.labels_before_classes"} <= notices_of(run)
    assert peatwatch.open_run(project / "run/editions/2").legend.named(SEDGE).is_wet

    swapped = classes_frame([({10: 20, 20: 10}.get(code, code), *rest) for code, *rest in ROWS])
    with pytest.raises(InputError, match=r"2018 has the classes 10 \(Milled peat\)"):
        monitor(project, classes=swapped)
    maps = {
        year: write_map(project / f"{year}.tif", np.where(np.isin(c, (10, 20)), 30 - c, c))
        for year, c in MAPS.items()
    }
    run = monitor(project, classes=swapped, maps=maps)
    assert run.summary["headline"]["basis"] == "adjusted"
    assert run.summary["headline"][f"{MOSS}_ha"] == ha(moss_pixels)
    assert {10, 20} <= run.legend.reused_codes

    run = monitor(project, classes=swapped.replace("heath", "ling"), maps=maps)
    assert run.summary["trust"] == "own" and "own_maps.labels_unread" in notices_of(run)
    mapping = {"heath": "ling"}
    assessed = peatwatch.assess_run(run, project / "reference.csv", mapping=mapping)
    assert assessed.figures["wet"]["rewetted_ha"] == ha(2400)


def test_a_legend_of_many_classes_verifies(ground):
    kinds = ["dry", "rewetted", "flooded"]
    classes = classes_frame([(code, f"type {code}", kinds[code % 3]) for code in range(1, 31)])
    noise = np.random.default_rng(2).integers(1, 31, (3, *GRID.shape), np.uint8)
    maps = {y: write_map(ground.folder / f"{y}.tif", c) for y, c in enumerate(noise, 2021)}
    run = monitor(ground.folder, classes=classes, maps=maps, baseline_year=2021)
    wet_before, _, wet_after = (noise % 3 > 0).sum(axis=(1, 2))
    assert run.summary["headline"]["rewetted_ha"] == ha(wet_after - wet_before)
    assert peatwatch.verify_run(run).verdict == "verified"


@without_reports()
def test_a_source_gives_imagery_and_no_burn_or_haze_alters_the_maps(_, ground):
    scenes = {2018: reflectance_of(TRUTH), 2023: reflectance_of(TRUTH) + 0.05}
    scenes[2023][:, :30] = np.float32([0.02, 0.025, 0.03, 0.05, 0.1, 0.13])[:, None, None]
    for year, reflectance in scenes.items():
        ground.summer(year, reflectance)
    maps = {year: write_map(ground.folder / f"{year}.tif", codes) for year, codes in MAPS.items()}
    run = ground.run(2023, baseline_year=2018, maps=maps, classes=classes_frame(ROWS))
    assert (run.landcover("Moss") == list(MAPS.values())).all()
    assert run.summary["trust"] == "own" and run.summary["headline"]["not_comparable_ha"] == 0
    assert run.composites("Moss").swir1.sel(year=2018).notnull().all()
    assert Labeller(create_app(run)).point()["mapped"]["confidence_percent"] is None


@pytest.mark.parametrize(
    ("codes", "shift_m", "message"),
    [
        (bands_of(1, 7, 0), 0, "codes inside the sites that the legend lacks: 0, 7"),
        (bands_of(1, 3) / 2, 0, "not whole numbers inside the sites: 0.5, 1.5"),
        (bands_of(1), 5000, "has no class in any site"),
    ],
)
def test_a_faulty_map_is_refused(ground, codes, shift_m, message):
    path = write_map(
        ground.folder / "m.tif", codes, Affine.translation(shift_m, 0) * GRID.transform
    )
    with pytest.raises(InputError, match=message):
        ground.run(maps={2021: path})


@without_reports()
def test_a_project_file_names_maps_and_classes(_, ground):
    write_map(ground.folder / "new.tif", MAPS[2023][:30])
    write_classes(ground.folder / "classes.csv", ROWS)
    text = "sites = 'sites.geojson'\nout = 'run'\nclasses = 'classes.csv'\n[maps]\n"
    (path := ground.folder / "peatwatch.toml").write_text(text + '2023 = ".\\new.tif"\n')
    areas = areas_of(peatwatch.run_monitor(path))
    assert (areas[MOSS], areas["not_observed"]) == (ha(600), ha(1800))
    (ground.folder / "new.tif").unlink()
    assert areas_of(peatwatch.run_monitor(path)) == areas
    with pytest.raises(InputError, match="no map file"):
        peatwatch.run_monitor(path, maps={2023: ground.folder / "mistyped/new.tif"})
    written = peatwatch.init_project(ground.folder / "other.toml", maps={2023: "a.tif"})
    assert 'maps = { 2023 = "a.tif" }' in written.read_text("utf-8")


@without_reports()
def test_no_rule_alters_a_map_beside_the_models_years(_, ground):
    """The scenes show no change at all, and the maps are speckle that no rule would let stand."""
    for year in (2018, 2021, 2022):
        ground.summer(year)
    speckle = np.random.default_rng(1).integers(0, 7, GRID.shape, np.uint8)
    maps = {2021: write_map(ground.folder / "speckle.tif", speckle, nodata=0)}
    run = ground.run(2022, baseline_year=2018, maps=maps)
    assert (run.landcover("Moss") == [TRUTH, speckle, TRUTH]).all()
    assert {"own_maps.mixed", "classify.first_look"} <= notices_of(run)
    assert set(run.series("history.csv").year) == {2018, 2021, 2022}
    assert run.series("wetness.csv").observed_ha.tolist() == [ha((speckle > 0).sum()), ha(3600)]

    run = ground.run(2022, maps={2021: "none", 2018: maps[2021]})
    assert (run.landcover("Moss").sel(year=2018) == speckle).all()
    assert (run.landcover("Moss").sel(year=2021) != speckle).any()
    assert list(run.own_maps) == [2018]


@without_reports()
def test_each_site_takes_the_map_of_its_own_baseline(_, ground):
    path = ground.write_sites({"A": subgrid(GRID, 0, 0, 30, 60), "B": subgrid(GRID, 30, 0, 30, 60)})
    sites = json.loads(path.read_text())
    for feature, year in zip(sites["features"], (2019, 2021), strict=True):
        feature["properties"]["rewetting_year"] = year
    path.write_text(json.dumps(sites))
    codes = {2018: bands_of(1)[:20], 2020: bands_of(1, 5), 2023: bands_of(5)}
    maps = {year: write_map(ground.folder / f"{year}.tif", c) for year, c in codes.items()}
    run = monitor(ground.folder, maps=maps, baseline_year="auto")
    assert run.baseline_years == [2018, 2020]
    assert run.summary["headline"]["rewetted_ha"] == ha(1200 + 900)


@without_reports()
def test_the_starter_maps_its_classes_under_other_codes_and_accounting(_, ground):
    ground.summer(2021)
    rows = [(100 - c, n.title(), "rewetted" if n == "grass" else k) for c, n, k in SIX_ROWS[::-1]]
    run = ground.run(classes=classes_frame(rows))
    assert (run.landcover("Moss") == 100 - TRUTH).all()
    assert run.summary["total_t_co2e_per_yr"] == tonnes(3 * SIXTH_HA, SIXTH_HA)
    with pytest.raises(InputError, match="also maps water, which --classes lacks"):
        ground.run(classes=classes_frame(SIX_ROWS[:5]))
    assert ground.run().legend == run.legend
