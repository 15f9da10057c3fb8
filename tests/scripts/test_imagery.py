"""The benchmark compares like with like. Nothing here is timed."""

import os

import numpy as np
import pytest
import rasterio
import shapely

import peatwatch
from peatwatch.cli.app import app
from peatwatch.imagery.grid import epsg_of, subgrid
from scripts.benchmarks.imagery.__main__ import Bench
from scripts.benchmarks.imagery.archive import LAYOUTS, YEAR, Archive, write_sites
from scripts.benchmarks.imagery.measure import Cost
from scripts.benchmarks.imagery.mosaic import serve_mosaic
from scripts.benchmarks.imagery.usual import map_sites
from tests.support.ground import without_reports

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the benchmark needs Linux or macOS")


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    made = Bench(tmp_path_factory.mktemp("benchmark"), 192, dates="plain")
    with without_reports():
        made.prepare()
        yield made


def test_accuracy_is_within_two_points_of_the_forests(bench, tmp_path):
    archive = bench.archive
    sites = write_sites(tmp_path / "sites.geojson", [archive.site], epsg_of(archive.grid))
    settings = {"years": [YEAR], "catalog": archive.catalog, "model": bench.model}
    run = peatwatch.run_monitor(sites, out=tmp_path / "run", **settings)
    map_sites(*map(str, (sites, archive.catalog, bench.forest, tmp_path)))
    with rasterio.open(tmp_path / "1.tif") as file:
        maps = run.read_map(run.site_list[0], YEAR), file.read(1)
    ours, forests = (np.mean(classes == archive.truth()) for classes in maps)
    assert ours > forests - 0.02 > 0.8


def test_every_layout_holds_the_same_pixels_as_its_provider_stores_them(tmp_path):
    pixels, stored = [], {}
    for layout in LAYOUTS:
        archive = Archive(tmp_path / layout, 48, "summer", layout)
        archive.build()
        with rasterio.open(archive.folder / archive.items()[0]["assets"]["B04"]["href"]) as file:
            pixels.append(file.read())
            tags = file.tags(ns="IMAGE_STRUCTURE") | file.tags(1, ns="IMAGE_STRUCTURE")
            stored[layout] = file.driver, tags.get("NBITS"), tags.get("PREDICTOR")
    assert all(np.array_equal(each, pixels[0]) for each in pixels)
    assert stored == {
        "planetary-computer": ("GTiff", "15", None),
        "earth-search": ("GTiff", None, "2"),
        "cdse": ("JP2OpenJPEG", None, None),
    }


def test_the_cost_of_the_next_year_is_that_of_its_own_scenes(bench, monkeypatch, capsys):
    def run_here(_flag, _module, *arguments):
        app([str(each) for each in arguments], standalone_mode=False)
        return Cost(1, 1, 1), []

    monkeypatch.setattr("scripts.benchmarks.imagery.__main__.run_python", run_here)
    monkeypatch.setattr("scripts.benchmarks.imagery.__main__._INSET_M", 600)
    bench.years([10])
    *_, first, following = capsys.readouterr().out.splitlines()
    assert first.endswith("of 2018, 2019, 2020, 2022, 2023")
    assert following.endswith("MB, of 2024")


def test_a_site_over_four_scenes_has_no_seam(bench, tmp_path):
    grid = bench.archive.grid
    site = shapely.box(*subgrid(grid, 0, 0, 384, 384).boundingbox).buffer(-0.1)
    sites = write_sites(tmp_path / "sites.geojson", [site], epsg_of(grid))
    with serve_mosaic(bench.archive, 2, 0) as server:
        run = peatwatch.run_monitor(sites, years=[YEAR], catalog=server.api, out=tmp_path / "run")
    classes = run.read_map(run.site_list[0], YEAR)
    summer = run.reflectance(run.site_list[0], YEAR)
    assert np.array_equal(summer, np.tile(summer[:, :192, :192], (1, 2, 2)), equal_nan=True)
    quarters = classes.reshape(2, 192, 2, 192)[:, 2:-2, :, 2:-2]  # whose neighbours are alike
    assert (quarters == quarters[:1, :, :1]).all()
    assert set(np.unique(classes)) >= {1, 2, 6}
