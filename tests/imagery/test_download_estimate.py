"""The megabytes that `scenes` estimates, against those that a server then sends."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest
import rasterio.shutil

import peatwatch
from peatwatch.demo.landscape import reflectance_of
from peatwatch.imagery.grid import subgrid
from tests.support.ground import GRID, TRUTH, Ground
from tests.support.server import Reply, Server

SCENE = subgrid(GRID, 0, 0, 768, 768)
SITE = subgrid(SCENE, 300, 300, 60, 60)
FORMATS = {
    "small blocks": (".tif", {"driver": "COG", "blocksize": 128, "compress": "deflate"}),
    "large blocks": (".tif", {"driver": "COG", "blocksize": 1024, "compress": "deflate"}),
    "strips": (".tif", {"driver": "GTiff"}),
    "jpeg 2000": (
        ".jp2",
        {"driver": "JP2OpenJPEG", "reversible": "YES", "quality": 100}
        | {"blockxsize": 256, "blockysize": 256},
    ),
}


@pytest.fixture(scope="module")
def wide(tmp_path_factory):
    """One noisy scene, far larger than its site."""
    ground = Ground(tmp_path_factory.mktemp("wide") / "ground")
    noise = np.random.default_rng(0).uniform(0.8, 1.2, (6, *SCENE.shape))
    ground.sentinel("2021-07-01", reflectance_of(np.resize(TRUTH, SCENE.shape)) * noise, grid=SCENE)
    ground.write_sites({"Moss": SITE})
    return ground


@pytest.fixture
def served(wide):
    with Server(wide.folder) as server:
        server.offer(wide.items)
        yield server


def stored_as(ground, name):
    (suffix, options), item = FORMATS[name], ground.items[0]
    assets = {key: a | {"href": f"{name} {key}{suffix}"} for key, a in item["assets"].items()}
    for key, asset in item["assets"].items():
        rasterio.shutil.copy(*(ground.folder / a["href"] for a in (asset, assets[key])), **options)
    return item | {"assets": assets}


def on_many_dates(item, count):
    """The same files under other addresses."""
    days = (date(2021, 6, 1) + timedelta(days=4 * number) for number in range(count))
    return [
        item
        | {"id": f"S2A_{day}", "properties": item["properties"] | {"datetime": f"{day}T08:36:01Z"}}
        | {"assets": {k: a | {"href": f"{a['href']}?{day}"} for k, a in item["assets"].items()}}
        for day in days
    ]


def estimated_and_sent(ground, server, out, **settings):
    settings = ground.settings(catalog=server.api, out=out, **settings)
    listed = peatwatch.list_scenes(ground.sites, **settings)
    server.sent_bytes = 0
    peatwatch.run_monitor(ground.sites, **settings)
    return listed, server.sent_bytes / 1e6


@pytest.mark.parametrize("name", FORMATS)
def test_the_figure_holds_for_any_layout(wide, served, tmp_path, name):
    served.offer([stored_as(wide, name)])
    listed, sent_mb = estimated_and_sent(wide, served, tmp_path / "run")
    assert listed.read_mb == pytest.approx(sent_mb, rel=0.4)
    assert listed.warnings == []


def test_only_the_observations_that_a_run_chooses_count(wide, served, tmp_path):
    served.offer(on_many_dates(stored_as(wide, "small blocks"), 20))
    listed, sent_mb = estimated_and_sent(wide, served, tmp_path / "run")
    assert listed.read_mb == pytest.approx(sent_mb, rel=0.4)
    unread = listed.scenes[listed.scenes.read_mb == 0]
    assert len(unread) >= 10
    assert unread.reason.str.contains("fallback scene").all()
    every = peatwatch.list_scenes(wide.sites, **wide.settings(catalog=served.api, all_views=True))
    assert every.read_mb == pytest.approx(20 * listed.scenes.read_mb.max(), rel=0.05)


@pytest.mark.parametrize(("edge", "count"), [(20, 9), (60, 11), (700, 14)])
def test_more_ground_is_expected_to_need_more_observations(wide, ground, edge, count):
    # Under 20% cloud, a pixel has under five clear dates of 7, 8, 9, 10, 11, 13 and 14 with the
    # binomial chances 0.148, 0.056, 0.020, 0.0064, 0.002, 0.00017 and 0.000046.
    # With their margins inside the scene, the sites are 25, 81 and 5,329 ha.
    item = wide.items[0]
    assets = {k: a | {"href": str(wide.folder / a["href"])} for k, a in item["assets"].items()}
    item = item | {"properties": item["properties"] | {"eo:cloud_cover": 20}}
    ground.items = [each | {"assets": assets} for each in on_many_dates(item, 20)]
    ground.write_sites({"Moss": subgrid(SCENE, 0, 0, edge, edge)})
    listed = peatwatch.list_scenes(ground.sites, **ground.settings())
    assert (~listed.scenes.reason.fillna("").str.contains("fallback scene")).sum() == count


def test_only_the_headers_of_one_scene_are_fetched(wide, served):
    served.offer(on_many_dates(wide.items[0], 5))
    peatwatch.list_scenes(wide.sites, **wide.settings(catalog=served.api))
    ranges = [request.headers["range"] for request in served.log if "range" in request.headers]
    assert ranges == ["bytes=0-16383"] * 7


def test_a_server_that_ignores_ranges_costs_whole_files(wide, served):
    served.intercept = lambda request: served.usual(replace(request, headers={}))
    listed = peatwatch.list_scenes(wide.sites, **wide.settings(catalog=served.api))
    files = [wide.folder / asset["href"] for asset in wide.items[0]["assets"].values()]
    assert listed.read_mb == pytest.approx(sum(f.stat().st_size for f in files) / 1e6, abs=0.01)
    assert "ignores requests for a byte range" in listed.warnings[0]


def test_without_a_header_the_figure_is_called_a_guess(wide, served):
    served.intercept = lambda request: request.path.endswith(".tif") and Reply(404)
    listed = peatwatch.list_scenes(wide.sites, **wide.settings(catalog=served.api))
    # Four bands of one 512-pixel block and two of 384 pixels, at 1.4 bytes; the mask at 0.1.
    assert listed.read_mb == round((4 * 512**2 * 1.4 + 384**2 * (2 * 1.4 + 0.1)) / 1e6, 2)
    assert "a guess" in listed.warnings[0]
