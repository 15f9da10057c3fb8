"""A token service that is down."""

from datetime import UTC, datetime, timedelta

import pytest

from peatwatch.imagery.network import access
from peatwatch.imagery.network.http import Blocked, Http
from tests.support.ground import assert_is_truth
from tests.support.server import Reply


class Clock:
    """Runs ``minutes`` ahead. The server's tokens last 45 minutes."""

    minutes = 0

    def now(self):
        return datetime.now(UTC) + timedelta(minutes=self.minutes)


def asked(server):
    return sum(request.path.startswith("/token") for request in server.log)


def test_an_outage_fails_the_run_once_and_its_wait_is_shown(ground, server, cli):
    server.offer(ground.summer(2021), "blob/store/")
    server.intercept = lambda request: request.path.startswith("/token") and Reply(503)
    outcome = cli(*ground.flags(catalog=server.api, retries=2))
    assert (outcome.code, asked(server)) == (3, 3)
    assert outcome.err.count("the token service gave HTTP 503") == 1
    assert "Waiting for the token service (HTTP 503)" in outcome.err


def test_a_token_is_used_until_it_expires(server):
    clock = Clock()
    store = access.Tokens(Http(retries=2, first_wait_s=0), clock.now)
    first = store.query_for("a/b")
    server.intercept = lambda request: Reply(503)
    clock.minutes = 44
    assert [store.query_for("a/b") for _ in range(3)] == [first] * 3
    assert asked(server) == 2
    clock.minutes = 46
    with pytest.raises(Blocked, match="token service"):
        store.query_for("a/b")


def test_a_token_is_renewed_before_its_end(server):
    clock = Clock()
    store = access.Tokens(Http(), clock.now)
    first = store.query_for("a/b")
    clock.minutes = 30
    assert store.query_for("a/b") == first
    clock.minutes = 42
    assert store.query_for("a/b") != first


def test_one_refusal_during_an_outage_does_not_cost_the_token(ground, server):
    server.offer([ground.sentinel("2021-07-01")], "blob/store/")
    refusals = [Reply(403)]

    def down_after_one_token(request):
        if request.path.startswith("/token"):
            return server.tokens and Reply(503)
        return "B04" in request.path and refusals and refusals.pop()

    server.intercept = down_after_one_token
    assert_is_truth(ground.run(catalog=server.api))
    assert refusals == []


def test_a_withdrawn_token_during_an_outage_names_the_outage(ground, server):
    server.offer([ground.sentinel("2021-07-01")], "blob/store/")
    server.intercept = lambda request: (
        server.tokens and Reply(503 if request.path.startswith("/token") else 403)
    )
    with pytest.raises(Blocked, match="the token service gave HTTP 503"):
        ground.run(catalog=server.api, retries=3)


@pytest.mark.parametrize("reply", [Reply(404), Reply(body={}), Reply(body=b"<html>")])
def test_a_transient_fault_of_the_service_is_waited_out(server, reply):
    faults = [reply] * 2
    server.intercept = lambda request: faults and faults.pop()
    assert access.Tokens(Http(first_wait_s=0)).query_for("a/b") == f"sig={server.tokens[0]}"


def test_a_refused_subscription_key_is_named_at_once(server, monkeypatch):
    monkeypatch.setenv("PC_SDK_SUBSCRIPTION_KEY", "SECRET")
    server.intercept = lambda request: Reply(401)
    with pytest.raises(Blocked, match="PC_SDK_SUBSCRIPTION_KEY") as failure:
        access.Tokens(Http()).query_for("a/b")
    assert (asked(server), "SECRET" in str(failure.value)) == (1, False)
