"""APIs that page and describe themselves in unusual ways."""

import pytest

import peatwatch
from tests.support.server import Reply, moved

pytestmark = pytest.mark.filterwarnings("error::pystac_client.warnings.PystacClientWarning")


@pytest.fixture
def nine(ground, server):
    """Lists nine scenes, from a server that sends three a page and passes each through `edit`."""
    item = moved(ground.sentinel("2021-07-01"), f"{server.url}/")
    server.items = [item | {"id": f"S2A_{number}"} for number in range(9)]
    server.page_size = 3

    def listed(edit=lambda page, request: page, landing=lambda page: page):
        def respond(request):
            if request.path == "/api":
                return Reply(body=landing(server.usual(request).body))
            if request.path == "/api/search":
                return Reply(body=edit(server.usual(request).body, request))

        server.intercept = respond
        settings = ground.settings(catalog=server.api, retries=0)
        return sorted(peatwatch.list_scenes(ground.sites, **settings).scenes.id)

    return listed


ALL = [f"S2A_{number}" for number in range(9)]


def relinked(page, **fields):
    return page | {"links": [link | fields for link in page["links"]]}


@pytest.mark.parametrize("start", [0, 3])
def test_an_empty_page_with_a_next_link_is_followed(nine, server, start):
    def with_a_gap(page, request):
        if request.body.get("next", 0) != start or "after_gap" in request.body:
            return page
        body = request.body | {"after_gap": True}
        link = {"rel": "next", "method": "POST", "href": f"{server.api}/search", "body": body}
        return {"features": [], "links": [link]}

    assert nine(with_a_gap) == ALL


@pytest.mark.parametrize(
    "count", [{"context": {"matched": 9}}, {"numberMatched": "9"}, {"numMatched": 9}]
)
def test_a_short_list_fails_wherever_the_count_stands(nine, count):
    with pytest.raises(peatwatch.ImageryError, match="counts 9 matches and sent 3"):
        nine(lambda page, _: page | count | {"links": []} if page["features"] else page)


@pytest.mark.parametrize("href", ["search", "./search", "/api/search"])
def test_a_next_link_may_be_relative(nine, href):
    assert nine(lambda page, _: relinked(page, href=href)) == ALL


def test_a_next_link_may_give_only_what_changes(nine):
    def merged(page, request):
        return relinked(page, merge=True, body={"next": request.body.get("next", 0) + 3})

    assert nine(merged) == ALL


def test_a_next_link_without_a_body_repeats_the_search(nine, server):
    def by_header(page, request):
        start = int(request.headers.get("next", 0))
        request.body["next"] = start
        link = {"rel": "next", "method": "post", "href": "search", "headers": {"Next": start + 3}}
        page = server.usual(request).body
        return page | {"links": [link] * len(page["links"])}

    assert nine(by_header) == ALL


def test_an_empty_page_that_links_to_itself_is_the_end(nine, server):
    def looping(page, request):
        body = request.body | {"next": min(request.body.get("next", 0) + 3, 9)}
        return page | {"links": [{"rel": "next", "method": "POST", "href": "search", "body": body}]}

    assert nine(looping) == ALL


def test_a_search_costs_one_request_a_page(nine, server):
    nine()
    summer = [r for r in server.log if r.body.get("datetime", "").startswith("2021-06")]
    assert [request.body.get("next") for request in summer] == [None, 3, 6]
    assert summer[0].body["datetime"] == "2021-06-01T00:00:00Z/2021-08-31T23:59:59Z"
    assert [request.path for request in server.log if request.method == "GET"] == ["/api"]


def test_a_landing_page_needs_only_a_search_link(nine):
    assert (
        nine(landing=lambda _: {"links": ["junk", {"rel": "search", "href": "/api/search"}]}) == ALL
    )


def test_a_next_link_that_leads_nowhere_is_named(nine, server):
    with pytest.raises(peatwatch.ImageryError, match=f"{server.api}/gone: HTTP 404") as failure:
        nine(lambda page, _: relinked(page, href="gone"))
    assert "later" not in str(failure.value)


def endless(page, request):
    body = request.body | {"next": request.body.get("next", 0) + 3}
    return page | {"links": [{"rel": "next", "method": "POST", "href": "search", "body": body}]}


def test_pages_that_never_end_fail_unless_the_count_is_reached(nine):
    with pytest.raises(peatwatch.ImageryError, match="never end"):
        nine(endless)

    def counted(page, request):
        is_summer = request.body["datetime"].startswith("2021-06")
        return endless(page, request) | {"numberMatched": 9 * is_summer}

    assert nine(counted) == ALL


@pytest.mark.parametrize(
    ("reply", "most", "limits"),
    [
        (Reply(500), 30, [100, 25]),
        (Reply(400), 10, [100, 25, 6]),
        (Reply(502), 3, [100, 25, 6, 1]),
        (Reply(body=b"{}", cut=True), 30, [100, 25]),
    ],
)
def test_a_page_that_is_too_large_is_asked_for_in_smaller_ones(ground, server, reply, most, limits):
    item = moved(ground.sentinel("2021-07-01"), f"{server.url}/")
    server.items = [item | {"id": f"S2A_{number}"} for number in range(9)]
    server.intercept = lambda request: request.body.get("limit", 0) > most and reply
    found = peatwatch.list_scenes(ground.sites, **ground.settings(catalog=server.api, retries=0))
    assert sorted(found.scenes.id) == ALL
    asked = [request.body["limit"] for request in server.log if request.body]
    assert asked == limits + limits[-1:] * (len(asked) - len(limits))


def test_a_rate_limit_is_not_met_with_more_pages(ground, server):
    server.intercept = lambda request: request.body and Reply(429)
    with pytest.raises(peatwatch.ImageryError, match="HTTP 429"):
        peatwatch.list_scenes(ground.sites, **ground.settings(catalog=server.api, retries=0))
    assert {request.body["limit"] for request in server.log if request.body} == {100}
