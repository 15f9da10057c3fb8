"""A store that fails as a whole, beside a file that fails alone."""

import itertools
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

import peatwatch
from peatwatch.imagery.network import http as client
from peatwatch.imagery.network import outage
from peatwatch.imagery.network.http import Blocked, Http, HttpRequest, RequestFailed, Response
from tests.support.ground import assert_is_truth
from tests.support.server import Reply


@pytest.fixture
def store(server, monkeypatch):
    """A store and a client with the default retries, on a clock that only waiting moves."""
    made = SimpleNamespace(now=1.0, stages=[], fails=lambda request: False)

    def sleep(self, seconds):
        made.now += seconds

    for module in (client, outage):
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: made.now))
    monkeypatch.setattr(Http, "_sleep", sleep)
    http = Http(progress=lambda stage, *_: made.stages.append(stage))
    server.intercept = lambda request: made.fails(request) or Reply(206, b"II")
    made.read = lambda name: http.send(
        HttpRequest(f"{server.url}/{name}?sig=SECRET", headers={"Range": "bytes=0-1"}),
        Response.content,
    )
    return made


@pytest.mark.parametrize("has_served", [False, True])
@pytest.mark.parametrize("reply", [Reply(503), Reply(429), Reply(206, b"IIII", cut=True)])
def test_two_busy_minutes_cost_no_file_and_are_shown(store, has_served, reply):
    if has_served:
        store.read("first")
    store.fails = lambda request: store.now < 120 and reply
    assert store.read("second") == b"II"
    assert 120 <= store.now < 140
    assert "to recover" in store.stages[-1]


def test_a_busy_store_that_serves_now_and_then_costs_no_file(store):
    store.read("first")
    luck = itertools.cycle([False, True, True])
    store.fails = lambda r: (
        store.now < 120 and (r.path != "/first" or not next(luck)) and Reply(503)
    )
    assert store.read("second") == b"II"


def test_a_broken_file_gets_only_its_own_retries(store, server):
    store.read("first")
    store.fails = lambda request: request.path == "/broken" and Reply(500)
    with pytest.raises(RequestFailed, match="HTTP 500 on the last of 8 tries"):
        store.read("broken")
    assert store.now < 40
    assert store.read("third") == b"II"


def test_a_store_that_stops_serving_stops_the_run_after_three_minutes(store, server):
    store.read("first")
    store.fails = lambda request: Reply(503)
    with pytest.raises(Blocked, match=r"served no file for 18\d s \(HTTP 503\)") as failure:
        store.read("second")
    assert "SECRET" not in str(failure.value)
    asked = len(server.log)
    with pytest.raises(Blocked, match="go on from here"):
        store.read("third")
    assert len(server.log) == asked


def test_a_store_that_never_serves_is_awaited_once_for_all_files(store, server):
    store.fails = lambda request: Reply(503)
    for number in range(80):
        with pytest.raises(RequestFailed, match=r"HTTP 503; .* has served no file"):
            store.read(number)
    assert store.now < 200
    assert len({request.path for request in server.log}) < 10


def test_a_sign_in_page_for_every_file_ends_the_waiting_too(store):
    store.fails = lambda request: Reply(body=b"<html>Sign in</html>")
    for number in range(80):
        with pytest.raises(RequestFailed, match="a web page"):
            store.read(number)
    assert store.now < 240


def test_a_broken_first_file_does_not_condemn_its_store(store):
    store.fails = lambda request: request.path == "/broken" and Reply(500)
    with pytest.raises(RequestFailed):
        store.read("broken")
    assert store.read("second") == b"II"


def test_threads_take_turns_during_an_outage():
    health, waiting = outage.StoreHealth(3600, (1000, 1000)), []
    health.mark_down("a", "HTTP 503", outage.time.monotonic())

    def has_to_wait(_):
        def sleep(seconds):
            raise InterruptedError

        try:
            health.wait_for_turn(sleep)
        except InterruptedError:
            waiting.append(True)

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(has_to_wait, range(8)))
        assert len(waiting) == 7
        health.mark_up()
        list(pool.map(has_to_wait, range(8)))
        assert len(waiting) == 7


def test_a_run_that_loses_its_store_exits_with_the_cause_and_goes_on_later(ground, server, cli):
    server.offer(ground.summer(2021))
    server.intercept = lambda request: len(server.files_read()) > 6 and Reply(503)
    outcome = cli(*ground.flags(catalog=server.api, retries=1))
    assert outcome.code == 3
    assert "has served no file" in outcome.err
    assert "to recover (HTTP 503)" in outcome.err
    server.intercept = lambda request: None
    cli(*ground.flags(catalog=server.api))
    assert_is_truth(peatwatch.open_run(ground.folder.parent / "run"))
