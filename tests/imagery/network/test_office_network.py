"""Proxies, certificates and sign-in pages."""

import base64
import pickle
import ssl
import sys

import pytest

import peatwatch
from peatwatch.imagery.network.http import Blocked, Http, RequestFailed
from tests.support.ground import assert_is_truth, scenes_of
from tests.support.proxy import Proxy
from tests.support.server import Reply

SIGN_IN = b"\r\n<!DOCTYPE html><html><body>Sign in to the network</body></html>"


@pytest.mark.parametrize("status", [407, 403])
@pytest.mark.parametrize("scheme", ["http", "https"])
@pytest.mark.parametrize("refused", ["catalogue", "files"])
def test_a_proxys_refusal_stops_the_run_at_once(
    ground, server, cli, monkeypatch, status, scheme, refused
):
    server.url = server.url.replace("http", scheme)
    server.offer([ground.sentinel("2021-07-01")])
    ground.items = server.items
    source = {"catalog": f"{server.url}/api"} if refused == "catalogue" else {}
    with Proxy(status) as proxy:
        proxy.use(monkeypatch, "me:SECRET@")
        outcome = cli(*ground.flags(**source))
    assert (outcome.code, len(proxy.log)) == (3, 1)
    assert f"The proxy http://{proxy.address} answered HTTP {status}" in outcome.err
    assert "peatwatch doctor" in outcome.err
    assert "SECRET" not in outcome.err
    assert "could not be read" not in outcome.err


def test_a_proxy_that_bars_only_the_files_is_named_too(ground, server, monkeypatch):
    server.offer([ground.sentinel("2021-07-01")], "blob/store/")
    server.intercept = lambda request: request.path.endswith(".tif") and Reply(403, SIGN_IN)
    with Proxy() as proxy, pytest.raises(Blocked, match="answered HTTP 403"):
        proxy.use(monkeypatch)
        ground.run(catalog=server.api)
    assert len(server.files_read()) == 1


def test_a_proxy_with_a_password_carries_tls(tls_server, bundle, monkeypatch):
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(bundle))
    with Proxy() as proxy:
        proxy.use(monkeypatch, "me:p%40ss@")
        assert Http().json(tls_server.api)["id"] == "loopback"
    assert base64.b64encode(b"me:p@ss").decode() in proxy.log[0]


def test_a_file_stores_own_refusal_is_not_blamed_on_the_proxy(server, monkeypatch):
    server.intercept = lambda request: Reply(403, b'<?xml version="1.0"?><Error>Denied</Error>')
    with Proxy() as proxy, pytest.raises(RequestFailed, match="HTTP 403 through the proxy"):
        proxy.use(monkeypatch)
        Http().json(server.api)


def test_a_busy_proxy_is_tried_again_and_named(tls_server, monkeypatch):
    with Proxy(503) as proxy, pytest.raises(RequestFailed, match="HTTP 503 from the proxy"):
        proxy.use(monkeypatch)
        Http(retries=2, first_wait_s=0).json(tls_server.api)
    assert len(proxy.log) == 3


@pytest.mark.parametrize(
    ("proxy", "said"),
    [
        ("http://me:SECRET@127.0.0.1:9", "no connection to the proxy http://127.0.0.1:9"),
        ("http://me:SECRET@127.0.0.1:port", "cannot be used"),
        ("ftp://me:SECRET@127.0.0.1:9", "cannot be used"),
    ],
)
def test_a_wrong_proxy_is_named_without_its_password(server, monkeypatch, proxy, said):
    monkeypatch.setenv("http_proxy", proxy)
    monkeypatch.delenv("no_proxy")
    with pytest.raises(peatwatch.PeatwatchError, match=said) as failure:
        Http(retries=0).json(server.api)
    assert "SECRET" not in str(failure.value)


def test_a_refused_certificate_is_never_tried_again(ground, tls_server, cli):
    outcome = cli(*ground.flags(catalog=tls_server.api))
    assert (outcome.code, tls_server.connections) == (3, 1)
    assert "certificate of 127.0.0.1" in outcome.err
    assert "peatwatch doctor" in outcome.err


def test_the_doctor_has_the_remedy_for_a_refused_certificate(tls_server):
    checks = {check.name: check for check in peatwatch.run_doctor(tls_server.api).checks}
    assert "REQUESTS_CA_BUNDLE" in checks["search"].remedy


def test_a_trusted_certificate_for_another_name_is_refused(tls_server, bundle, monkeypatch):
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(bundle))
    with pytest.raises(Blocked, match="certificate of localhost"):
        Http().json(tls_server.api.replace("127.0.0.1", "localhost"))
    assert tls_server.log == []


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a test cannot add to the store")
def test_the_systems_store_is_trusted(ground, tls_server, bundle, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(bundle))
    tls_server.offer([ground.sentinel("2021-07-01")])
    assert_is_truth(ground.run(catalog=tls_server.api))


def test_a_bundle_may_be_as_windows_exports_it(tls_server, bundle, monkeypatch):
    bundle.write_bytes(ssl.PEM_cert_to_DER_cert(bundle.read_text()))
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", f'"{bundle}"')
    assert Http().json(tls_server.api)["id"] == "loopback"


@pytest.mark.parametrize("variable", ["REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE"])
@pytest.mark.parametrize(("content", "said"), [(None, "does not exist"), ("", "no certificate")])
def test_a_wrong_bundle_is_named(ground, tls_server, cli, monkeypatch, variable, content, said):
    path = ground.folder / "mistyped.pem"
    if content is not None:
        path.write_text(content)
    monkeypatch.setenv(variable, str(path))
    outcome = cli(*ground.flags(catalog=tls_server.api))
    assert outcome.code == 2
    assert f"{variable} names the certificate bundle {path}" in outcome.err
    assert said in outcome.err


def test_a_transient_sign_in_page_loses_no_scene(ground, server):
    server.offer([ground.sentinel("2021-07-01")])
    pages = [Reply(body=SIGN_IN), Reply(body=b"Sign in", headers={"Content-Type": "text/html"})]
    server.intercept = lambda request: "B04" in request.path and pages and pages.pop()
    run = ground.run(catalog=server.api)
    assert_is_truth(run)
    assert (pages, [scene["status"] for scene in scenes_of(run).values()]) == ([], ["used"])


@pytest.mark.parametrize("path", ["/api", "/api/search", "SCL.tif"])
def test_a_permanent_sign_in_page_is_called_a_web_page(ground, server, cli, path):
    server.offer([ground.sentinel("2021-07-01")])
    server.intercept = lambda request: request.path.endswith(path) and Reply(body=SIGN_IN)
    outcome = cli(*ground.flags(catalog=server.api, retries=2))
    assert outcome.code == 3
    assert "a web page in place of the data" in outcome.err
    assert "damaged" not in outcome.err
    assert sum(request.path.endswith(path) for request in server.log) == 3


def test_data_that_a_server_calls_html_is_read(server):
    server.intercept = lambda request: Reply(body={"a": 1}, headers={"Content-Type": "text/html"})
    assert Http().json(server.api) == {"a": 1}


def test_a_blocked_connection_is_reported_from_a_clusters_worker():
    assert str(pickle.loads(pickle.dumps(Blocked("Barred.", "Ask.")))) == "Barred. Ask."
