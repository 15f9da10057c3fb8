import sqlite3
from contextlib import closing
from dataclasses import replace
from xml.etree import ElementTree

import geopandas
import pyogrio
import pytest
from pyproj import Geod

import peatwatch
from peatwatch.errors import OutputError
from peatwatch.report import geopackage
from peatwatch.report.findings import Findings
from tests.support.ground import ha


def layer(folder, name):
    return geopandas.read_file(folder / "sites.gpkg", layer=name)


def test_sites_carry_their_names_and_results(awkward, names):
    sites = layer(awkward.folder, "sites")
    assert sites.site.tolist() == names and sites.crs == "EPSG:4326"
    first, clouded = sites.iloc[0], sites.iloc[-1]
    assert (first.area_ha, first.gross_water_ha, first.net_water_ha) == (ha(600), ha(300), ha(100))
    assert (first.baseline_year, first.year, first.gwp) == (2019, 2021, "AR4 GWP100")
    assert first.simulated and first.model == "starter"
    assert (clouded.status, clouded.not_observed_ha) == ("missing", ha(500))
    assert clouded.filter(regex="^(gross|net)_").isna().all()


def test_with_a_baseline_only_new_wet_land_is_rewetted(awkward, names):
    rewetted, dried = (layer(awkward.folder, name) for name in ("rewetted", "dried"))
    assert rewetted.site.tolist() == dried.site.tolist() == names[:5]
    assert rewetted.area_ha.tolist() == [ha(200)] * 5 and set(rewetted["class"]) == {"water"}
    assert dried.area_ha.tolist() == [ha(100)] * 5


def test_without_a_baseline_all_wet_land_is(one_year):
    [patch] = layer(one_year.folder, "rewetted").itertuples()
    assert patch.area_ha == ha(600)
    west, _, east, _ = patch.geometry.bounds
    assert west == pytest.approx(one_year.site_list[0].geometry.bounds[0]) and east < 39


def test_polygons_add_up_to_the_tables_however_the_map_is_cut(demo_run, tmp_path):
    run = peatwatch.open_run(demo_run)
    run.site_list[:] = [replace(site, block_edge=50) for site in run.site_list]
    geopackage.write_geopackage(Findings(run), tmp_path / "sites.gpkg", batch_points=500)
    for folder in (demo_run, tmp_path):
        rewetted, dried = layer(folder, "rewetted"), layer(folder, "dried")
        net_ha = rewetted.area_ha.sum() - dried.area_ha.sum()
        assert net_ha == pytest.approx(run.summary["headline"]["rewetted_ha"], abs=0.001)
        assert rewetted.is_valid.all() and dried.is_valid.all()
        measure = Geod(ellps="WGS84").geometry_area_perimeter
        true_ha = [measure(shape)[0] / 1e4 for shape in rewetted.geometry.orient_polygons()]
        assert rewetted.area_ha.tolist() == pytest.approx(true_ha, rel=1e-4, abs=1e-5)


def test_each_layer_has_a_default_style_in_the_language_of_the_run(awkward):
    with closing(sqlite3.connect(awkward.folder / "sites.gpkg")) as database:
        query = "SELECT f_table_name, styleQML FROM layer_styles WHERE useAsDefault"
        styles = {name: ElementTree.fromstring(qml) for name, qml in database.execute(query)}
    assert styles.keys() == {"sites", "rewetted", "dried"}
    labels = {c.get("value"): c.get("label") for c in styles["rewetted"].iter("category")}
    assert labels == {"hydrophilic": "Стало гидрофильным", "water": "Стало водой"}
    assert styles["sites"].find(".//text-style").get("fieldName") == "site"


def test_a_folder_may_have_an_exclamation_mark_in_its_name(one_year, tmp_path):
    path = tmp_path / "!Проекты" / "sites.gpkg"
    path.parent.mkdir()
    geopackage.write_geopackage(Findings(one_year), path)
    assert path.read_bytes() == (one_year.folder / "sites.gpkg").read_bytes()


def test_a_failed_write_is_one_message_and_leaves_no_file(one_year, tmp_path, monkeypatch):
    write = pyogrio.raw.write

    def fail(*arguments, **options):
        write(*arguments, **options)
        raise pyogrio.errors.FeatureError("database or disk is full")

    monkeypatch.setattr(pyogrio.raw, "write", fail)
    with pytest.raises(OutputError, match=r"sites\.gpkg cannot be written .*disk is full"):
        geopackage.write_geopackage(Findings(one_year), tmp_path / "sites.gpkg")
    assert list(tmp_path.iterdir()) == []
