"""Always with a catalogue on loopback, or offline: the default catalogue is a live one."""

import shutil
import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace

import pytest

from peatwatch.doctor import run_doctor
from peatwatch.imagery.providers import PROVIDERS
from tests.support.proxy import Proxy
from tests.support.server import Reply, moved

NAMES = [
    "versions", "proj", "jpeg2000", "disk", "proxy", "certificates", "keys",
    "search", "token", "read",
]  # fmt: skip


@pytest.fixture(autouse=True)
def roomy_disk(monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=5e10))


@pytest.fixture
def catalog(ground, server):
    ground.sentinel("2021-07-01"), ground.landsat("2021-07-02")
    server.offer(ground.items, "blob/store/")
    return server.api


def troubles(catalog, **options):
    """The checks that are neither ok nor skipped, by name."""
    result = run_doctor(catalog, **options)
    assert [check.name for check in result.checks] == NAMES
    assert "SECRET" not in str(result.to_dict()).replace("_SECRET_ACCESS_KEY", "")
    found = {check.name: check for check in result.checks if check.status in ("failed", "warning")}
    assert all(check.remedy for check in found.values())
    assert result.ok == all(check.status == "warning" for check in found.values())
    return found


def test_a_sound_installation_passes_with_one_small_read_a_sensor(catalog, server, cli):
    outcome = cli("doctor", "--catalog", catalog, "--json")
    assert (outcome.code, outcome.json["ok"]) == (0, True)
    assert [(c["name"], c["status"]) for c in outcome.json["checks"]] == [(n, "ok") for n in NAMES]
    assert sorted(path.rpartition("/")[2] for path in server.files_read()) == [
        "SCL.tif",
        "qa_pixel.tif",
    ]


def test_a_failure_exits_1_with_its_remedy_and_no_secret(catalog, cli, monkeypatch):
    monkeypatch.setenv("PC_SDK_SUBSCRIPTION_KEY", "SECRET1")
    with Proxy(407) as proxy:
        proxy.use(monkeypatch, "me:SECRET2@")
        outcome = cli("doctor", "--catalog", catalog.replace("//", "//a:SECRET3@") + "?k=SECRET4")
    assert outcome.code == 1
    assert f"FAILED   search        The proxy http://{proxy.address} answered" in outcome.out
    assert "Remedy: Set HTTPS_PROXY and HTTP_PROXY to http://USER:PASSWORD@HOST:PORT" in outcome.out
    assert "PC_SDK_SUBSCRIPTION_KEY" in outcome.out
    assert "SECRET" not in outcome.out + outcome.err


@pytest.mark.parametrize(
    ("path", "reply", "name", "said"),
    [
        ("/api", Reply(body=b"<html>"), "search", "web page"),
        ("/search", Reply(500), "search", "HTTP 500"),
        ("/search", Reply(body={"features": []}), "search", "no usable scene"),
        ("/store", Reply(503), "token", "the token service gave HTTP 503"),
        (".tif", Reply(404), "read", "HTTP 404"),
        (".tif", Reply(403), "read", "HTTP 403"),
    ],
)
def test_a_fault_is_pinned_on_its_step(catalog, server, path, reply, name, said):
    server.intercept = lambda request: request.path.endswith(path) and reply
    found = troubles(catalog, retries=1)
    assert (list(found), said in found[name].detail) == ([name], True)


@pytest.mark.parametrize(("status", "remedy"), [(407, "USER:PASSWORD@"), (403, "NO_PROXY")])
@pytest.mark.parametrize("scheme", ["http", "https"])
@pytest.mark.parametrize("step", ["search", "read"])
def test_a_proxys_refusal_has_its_remedy(ground, server, monkeypatch, status, remedy, scheme, step):
    url = server.url.replace("http", scheme)
    ground.items = [moved(ground.sentinel("2021-07-01"), f"{url}/")]
    with Proxy(status) as proxy:
        proxy.use(monkeypatch, "me:SECRET@")
        found = troubles(f"{url}/api" if step == "search" else ground.catalog())
    assert (list(found), remedy in found[step].remedy) == ([step], True)


@pytest.mark.parametrize("port", ["9", "port"])
def test_a_wrong_proxy_has_its_remedy(server, monkeypatch, port):
    monkeypatch.setenv("http_proxy", f"http://me:SECRET@127.0.0.1:{port}")
    monkeypatch.delenv("no_proxy")
    assert "http://HOST:PORT" in troubles(server.api, retries=0)["search"].remedy


def test_a_server_that_ignores_ranges_is_a_warning(catalog, server):
    server.intercept = lambda request: server.usual(replace(request, headers={}))
    assert troubles(catalog)["read"].status == "warning"


def test_offline_sends_nothing(catalog, server):
    assert (troubles(catalog, offline=True), server.log) == ({}, [])


def test_a_saved_search_on_disk_is_tried_too(catalog, ground):
    assert {check.status for check in run_doctor(ground.catalog()).checks} == {"ok"}


def test_a_mistyped_catalogue_is_quoted_without_its_key():
    assert "is no file" in troubles("127.0.0.1/api?key=SECRET")["search"].detail


@pytest.mark.parametrize(
    ("variable", "value", "name", "status"),
    [
        ("REQUESTS_CA_BUNDLE", "absent.pem", "certificates", "failed"),
        ("SSL_CERT_FILE", "absent.pem", "certificates", "warning"),
        ("https_proxy", "http://me:SECRET@127.0.0.1:port", "proxy", "warning"),
        ("AWS_ACCESS_KEY_ID", "SECRET", "keys", "warning"),
    ],
)
def test_a_wrong_variable_is_found(server, monkeypatch, variable, value, name, status):
    monkeypatch.setenv(variable, value)
    assert {n: c.status for n, c in troubles(server.api, offline=True).items()} == {name: status}


def test_a_provider_that_needs_keys_says_how_to_get_them(server, monkeypatch):
    monkeypatch.setitem(PROVIDERS, "cdse", replace(PROVIDERS["cdse"], url=server.api))
    assert "CDSE_ACCESS_KEY_ID" in troubles("cdse", offline=True)["keys"].remedy


def test_a_paid_file_is_not_read_without_consent(ground, server, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", server.url)
    server.items = [moved(ground.landsat("2021-07-01"), "s3://usgs-landsat/")]
    assert [check.status for check in run_doctor(server.api).checks[-2:]] == ["skipped"] * 2
    assert server.files_read() == []


@pytest.mark.parametrize(("free", "status"), [(1e9, "warning"), (1e6, "failed")])
def test_a_full_disk_is_found(server, monkeypatch, tmp_path, free, status):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=free))
    assert troubles(server.api, offline=True, out=tmp_path / "new/run")["disk"].status == status


def test_the_doctor_starts_without_the_libraries_that_it_checks():
    program = (
        "import sys; sys.modules.update(shapely=None, requests=None, rasterio=None); "
        "from peatwatch import run_doctor; print(run_doctor(offline=True).checks[0].detail)"
    )
    printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert "shapely does not load" in printed


def test_a_library_that_does_not_load_is_named(server, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    assert "pyogrio does not load" in troubles(server.api)["versions"].detail
