"""Searches against the providers' recorded landing pages and result pages, on loopback."""

from dataclasses import replace

import pytest
import shapely

import peatwatch
from peatwatch.imagery.grid import LONLAT, project
from peatwatch.imagery.providers import PROVIDERS
from tests.support.recordings import recording
from tests.support.server import Reply

EMPTY = {"type": "FeatureCollection", "features": [], "links": []}
LANDINGS = {"earth-search": "earthsearch", "planetary-computer": "pc"}


@pytest.fixture
def replay(shared, server, ground, monkeypatch):
    """Lists the scenes that a provider's pages offer for a small site."""

    def listed(provider, pages, place, year, summer, **settings):
        landing = recording(shared, f"api/{LANDINGS.get(provider, provider)}-landing", server.url)
        waiting = [
            recording(shared, f"pages/{page}", server.url) if isinstance(page, str) else page
            for page in pages
        ]

        def respond(request):
            if request.path == "/api":
                return Reply(body=landing)
            return Reply(body=waiting.pop(0) if waiting else EMPTY)

        server.intercept = respond
        monkeypatch.setitem(PROVIDERS, provider, replace(PROVIDERS[provider], url=server.api))
        site = shapely.Point(place).buffer(0.001, quad_segs=1)
        sites = ground.write_sites({"Site": project(site, LONLAT, 32637)})
        seasons = {"summer": summer, "snow": "off", "spring": "off", "autumn": "off"}
        found = peatwatch.list_scenes(sites, years=[year], catalog=provider, **seasons, **settings)
        return found.scenes.set_index("id")

    return listed


def searches(server):
    return [r for r in server.log if r.path != "/api" and "range" not in r.headers]


def test_earth_search_duplicates_count_once_and_an_empty_page_ends_the_search(replay, server):
    pages = [f"earthsearch-sentinel-2-l2a-page{number}" for number in (1, 2, 3)]
    scenes = replay("earth-search", pages, (9.06, 47.8), 2020, "03-01/03-05", max_cloud=100)
    used = scenes[scenes.status == "used"]
    assert (len(scenes), len(used)) == (16, 8)
    assert all(name.endswith("_1_L2A") for name in used.index)
    assert "S2A_32TMT_20200305_1_L2A" in scenes.reason["S2A_32TMT_20200305_0_L2A"]
    first, _, last = searches(server)
    assert first.body["collections"] == ["sentinel-2-c1-l2a", "sentinel-2-l2a", "landsat-c2-l2"]
    assert first.body["query"] == {"eo:cloud_cover": {"lte": 100}}
    assert first.body["limit"] == 100
    assert not {"filter", "intersects"} & first.body.keys()
    assert last.body["next"].startswith("2020-03-02T10:27:26")


def test_a_search_that_sends_fewer_items_than_it_counts_fails(replay):
    pages = ["earthsearch-sentinel-2-l2a-page1"]
    with pytest.raises(peatwatch.ImageryError, match="counts 16 matches and sent 10"):
        replay("earth-search", pages, (9.06, 47.8), 2020, "03-01/03-05")


def test_a_filter_that_the_server_ignores_is_repeated(replay, shared, server):
    page = recording(shared, "pages/earthsearch-cql2-filter-ignored", server.url)
    cloudy = next(item for item in page["features"] if item["id"] == "S2B_24MUV_20250731_0_L2A")
    place = shapely.geometry.shape(cloudy["geometry"]).centroid.coords[0]
    page |= {"numberMatched": 10, "links": []}
    scenes = replay("earth-search", [page], place, 2025, "07-01/08-31", max_cloud=40)
    assert "56.8% cloud" in scenes.reason[cloudy["id"]]
    assert "not Sentinel-2 L2A" in scenes.reason["S2B_24MUV_20250731_0_L1C"]
    assert set(scenes.status) == {"left_out"}


def test_planetary_computer_pages_by_a_token_in_the_body(replay, server):
    pages = ["pc-sentinel-2-l2a-page1", "pc-sentinel-2-l2a-page2"]
    scenes = replay("planetary-computer", pages, (-66.0, 15.2), 2023, "02-01/02-28")
    assert sorted(scenes.status) == ["left_out", "used"]
    assert searches(server)[0].body["collections"] == ["sentinel-2-l2a", "landsat-c2-l2"]
    assert searches(server)[1].body["token"].startswith("next:S2A_MSIL2A_20230216T150721")


def test_a_next_link_may_be_a_get(replay, server):
    pages = ["pc-landsat-c2-l2-items-page1"]
    scenes = replay("planetary-computer", pages, (146.6, -44.6), 2025, "03-01/03-31")
    assert list(scenes.status) == ["used"]
    assert searches(server)[1].method == "GET"
    assert searches(server)[1].query["token"][0].startswith("next:landsat-c2-l2")


def test_copernicus_sends_one_page_with_no_count(replay):
    scenes = replay("cdse", ["cdse-sentinel-2-l2a-single-page"], (9.06, 47.5), 2020, "07-01/07-31")
    assert sorted(scenes.cloud_percent[scenes.status == "used"]) == [11.32, 31.64]


def test_usgs_is_searched_for_surface_reflectance(replay, server):
    pages = ["usgs-landsat-c2l2-sr-single-page"]
    scenes = replay("usgs", pages, (-123.3, 47.4), 2020, "12-01/12-31")
    assert list(scenes.platform) == ["landsat-8"]
    assert searches(server)[0].body["collections"] == ["landsat-c2l2-sr"]
