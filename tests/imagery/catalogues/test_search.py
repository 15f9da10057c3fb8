"""Searching an API, a static catalogue and a saved search."""

import json
import socket
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import pystac
import pytest
import requests
import shapely

import peatwatch
from peatwatch.imagery.grid import grid_record, lattice_grid, outline_of, subgrid
from peatwatch.imagery.providers import OTHER, PROVIDERS
from tests.support.ground import GRID, areas_of, assert_is_truth, ha, scenes_of
from tests.support.server import Reply, moved

pytestmark = pytest.mark.usefixtures("no_reports")
SUMMER_ONLY = {"snow": "off", "spring": "off", "autumn": "off"}


def listed(ground, **settings):
    settings = ground.settings(**SUMMER_ONLY, **settings)
    return peatwatch.list_scenes(ground.sites, **settings).scenes.set_index("id")


@pytest.fixture
def rustac(ground, server):
    """Starts a real STAC API over the server's items."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    running = []

    def start():
        path = ground.folder / "served.json"
        path.write_text(json.dumps({"type": "FeatureCollection", "features": server.items}))
        command = [Path(sys.executable).with_name("rustac"), "serve", "--addr", address, path]
        running.append(subprocess.Popen(command, stdout=subprocess.DEVNULL))
        for _ in range(600):
            try:
                return requests.get(f"http://{address}", timeout=5).url
            except requests.ConnectionError:
                time.sleep(0.05)
        pytest.fail("rustac did not start")

    yield start
    for process in running:
        process.kill()
        process.wait()


def test_a_real_stac_api_and_cogs_over_http_give_the_known_hectares(ground, server, rustac, cli):
    ground.summer(2021)
    ground.landsat("2021-07-20")
    ground.sentinel("2020-07-10")
    server.offer(ground.items)
    outcome = cli(*ground.flags(catalog=rustac()), "--json")
    run = peatwatch.open_run(ground.folder.parent / "run")
    assert_is_truth(run)
    assert [scene["status"] for scene in run.manifest["scenes"]] == ["used"] * 4
    assert outcome.json["headline"]["rewetted_ha"] == ha(600)
    assert len(set(server.files_read())) == 4 * 7


@pytest.mark.parametrize("can_query", [True, False])
def test_the_cloud_limit_holds_on_a_server_that_ignores_it(ground, server, can_query):
    for item, percent in zip(ground.summer(2021), (10, 55, 20.1), strict=True):
        item["properties"]["eo:cloud_cover"] = percent
    server.offer(ground.items)
    server.can_query = can_query
    scenes = listed(ground, catalog=server.api, max_cloud=20)
    assert list(scenes.status) == ["used", "left_out", "left_out"]
    assert ("query" in server.log[-1].body) == can_query
    assert server.files_read() == []


def test_a_429_on_the_second_page_is_waited_out(ground, server):
    server.offer(ground.summer(2021))
    server.page_size, refusals = 2, [Reply(429, headers={"Retry-After": "1"})]
    server.intercept = lambda request: "next" in request.body and refusals and refusals.pop()
    assert list(listed(ground, catalog=server.api).status) == ["used"] * 3
    refused, repeated = server.log[-2:]
    assert repeated.time - refused.time >= 1


@pytest.mark.parametrize("reply", [Reply(429), Reply(400), Reply(body=b"<html>"), Reply(body={})])
def test_a_page_that_always_fails_leaves_no_result(ground, server, cli, reply):
    server.offer(ground.summer(2021))
    server.page_size = 2
    server.intercept = lambda request: "next" in request.body and reply
    outcome = cli(*ground.flags(catalog=server.api, retries=2))
    assert outcome.code == 3
    assert "search" in outcome.err
    assert not (ground.folder.parent / "run").exists()


def test_a_full_page_without_a_next_link_is_searched_in_halves(ground, server, monkeypatch):
    server.offer(ground.summer(2021))
    monkeypatch.setitem(PROVIDERS, "mine", replace(OTHER, name="mine", url=server.api, page_size=2))

    def without_next(request):
        if request.path == "/api/search":
            return Reply(body=server.usual(request).body | {"links": []})

    server.intercept = without_next
    assert list(listed(ground, catalog="mine").status) == ["used"] * 3


def test_a_failed_search_stops_the_others_that_are_waiting(ground, server):
    west, east = (shapely.box(x, 6_150_000, x + 600, 6_150_600) for x in (250_000, 500_000))
    ground.write_sites({"West": west, "East": east})  # at 35° and 39° east
    server.intercept = lambda request: (
        request.body and Reply(503 if request.body["bbox"][0] > 37 else 400)
    )
    with pytest.raises(peatwatch.ImageryError, match="HTTP 400"):
        listed(ground, catalog=server.api, retries=7)
    assert len(server.log) < 1 + 1 + 8  # the landing page, the refusal, and a full round of tries


def test_pystac_client_is_not_imported_before_an_api_is_searched():
    program = "import sys, peatwatch.monitor; print('pystac_client' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "False"


def test_a_doubled_vertex_never_reaches_the_server(ground, server):
    server.offer(ground.summer(2021))
    ring = list(outline_of(GRID).exterior.coords)
    ground.write_sites({"Moss": shapely.Polygon([ring[0], *ring])})
    server.intercept = lambda request: "intersects" in request.body and Reply(400)
    assert_is_truth(ground.run(catalog=server.api))


def test_two_distant_sites_are_both_searched_and_mapped(ground, server):
    far = lattice_grid(**grid_record(GRID) | {"epsg": 32635, "row": -580_002})
    ground.summer(2021)
    ground.summer(2021, grid=far, tile="35UNU")
    server.offer(ground.items)
    ground.write_sites({"Near": GRID, "Far": far})
    run = ground.run(catalog=server.api)
    assert [areas_of(run, site=site)["water"] for site in ("Near", "Far")] == [ha(600)] * 2


def test_neighbours_share_one_search_and_every_read(ground, server):
    server.offer(ground.summer(2021))
    ground.write_sites({f"Strip {n}": subgrid(GRID, 10 * n, 0, 10, 60) for n in range(6)})
    assert_is_truth(ground.run(catalog=server.api, **SUMMER_ONLY))
    assert sum(request.path == "/api/search" for request in server.log) == 1
    assert len(server.files_read()) == 3 * 7


@pytest.mark.parametrize("is_served", [False, True])
def test_a_static_catalogue_is_walked(ground, server, is_served):
    catalog, child = pystac.Catalog("root", "Root"), pystac.Catalog("child", "Child")
    child.add_items([pystac.Item.from_dict(moved(i, "../../")) for i in ground.summer(2021)])
    catalog.add_child(child)
    catalog.normalize_and_save(str(ground.folder), pystac.CatalogType.SELF_CONTAINED)
    assert_is_truth(
        ground.run(catalog=f"{server.url}/catalog.json" if is_served else ground.folder)
    )


def test_a_saved_search_may_hold_one_item_per_line_and_a_broken_item(ground):
    items = [*ground.summer(2021), {"type": "Feature", "id": "broken", "assets": {}}]
    path = ground.folder / "items.ndjson"
    path.write_text("\n".join(map(json.dumps, items)), "utf-16")
    run = ground.run(catalog=path)
    assert_is_truth(run)
    assert "incomplete" in scenes_of(run)["broken"]["reason"]


def test_a_servers_item_cannot_name_a_local_file(ground, server):
    server.items = [moved(item, f"{ground.folder.as_uri()}/") for item in ground.summer(2021)]
    assert set(listed(ground, catalog=server.api).status) == {"left_out"}


@pytest.mark.parametrize(
    ("content", "said"), [(None, "is no file"), ("a,b", "not JSON"), ("{}", "no STAC catalogue")]
)
def test_a_wrong_catalogue_is_named(ground, cli, content, said):
    path = ground.folder / "wrong.json"
    if content:
        path.write_text(content)
    outcome = cli(*ground.flags(catalog=path))
    assert (outcome.code, said in outcome.err) == (2, True)


def test_scenes_lists_verdicts_and_volume_without_reading(ground, server, cli):
    ground.summer(2021)[1]["properties"]["eo:cloud_cover"] = 90
    server.offer(ground.items)
    outcome = cli("scenes", ground.sites, "--year", "2021,2022", "--catalog", server.api)
    assert "90.0% cloud" in outcome.out
    assert "2 of 3 scenes would be used" in outcome.out
    assert "about 0 MB" in outcome.out  # files of 60 x 60 pixels
    assert "2022 would be missing" in outcome.out
    assert server.files_read() == []


def test_a_server_that_takes_only_get_is_searched_by_get(ground, server):
    server.offer(ground.summer(2021))

    def only_get(request):
        if request.path == "/api":
            landing = server.usual(request).body
            return Reply(body=landing | {"links": [landing["links"][0] | {"method": "GET"}]})
        return request.method == "POST" and Reply(405)

    server.intercept = only_get
    assert list(listed(ground, catalog=server.api).status) == ["used"] * 3
