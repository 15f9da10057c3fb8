"""Servers that fail, and files that stay unreadable."""

import itertools
import logging
import random
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import rasterio.shutil

import peatwatch
from peatwatch.demo import products
from peatwatch.demo.landscape import reflectance_of
from peatwatch.domain.legend import LandCover
from peatwatch.domain.map_layer import CLEAR_OBSERVATIONS
from peatwatch.imagery.grid import subgrid
from peatwatch.imagery.network.access import Access
from peatwatch.imagery.network.http import Http, HttpRequest, RateLimiter, RequestFailed, Response
from peatwatch.imagery.network.remote import RangeFetcher
from peatwatch.imagery.providers import PROVIDERS
from tests.support.ground import GRID, TRUTH, assert_is_truth, bands_of, maps_of, scenes_of
from tests.support.server import Reply

# Large and noisy enough that a file takes several requests, and every scene moves the median.
WIDE = subgrid(GRID, 0, 0, 180, 180)


def noisy_year(ground):
    noise = np.random.default_rng(0)
    truth = bands_of(*map(LandCover, range(1, 7)), grid=WIDE)
    ground.write_sites({"Moss": WIDE})
    for day in ("03-05", "06-10", "06-30", "07-20", "08-10"):
        is_snow = day == "03-05"
        seen = reflectance_of(truth, is_snow) * noise.uniform(0.7, 1.3, (6, *WIDE.shape))
        ground.sentinel(f"2021-{day}", seen, products.SNOW if is_snow else products.CLEAR, WIDE)
    ground.landsat("2021-07-01", truth, grid=WIDE)


def text_of(folder):
    return b"".join(path.read_bytes() for path in folder.rglob("*") if path.is_file())


def test_one_request_in_five_fails_and_the_maps_are_those_of_a_clean_run(
    ground, server, cli, tmp_path
):
    noisy_year(ground)
    clean = ground.run(out=tmp_path / "clean")
    server.offer(ground.items, "blob/store/")
    server.page_size = 2
    chance, lock, met = random.Random(4), threading.Lock(), []
    kinds = itertools.cycle([429, 500, "cut", 502, "expired", 503, "stall"])

    def one_in_five(request):
        with lock:
            if chance.random() >= 0.2:
                return None
            met.append(kind := next(kinds))
        if kind == "expired":
            server.valid_tokens.clear()
            return None
        if kind in ("cut", "stall"):
            return replace(server.usual(request), cut=True, stall_s=3 * (kind == "stall"))
        return Reply(kind, headers={"Retry-After": "1"} if kind == 429 else {})

    server.intercept = one_in_five
    outcome = cli(*ground.flags(catalog=server.api, timeout=1))

    faulty = peatwatch.open_run(tmp_path / "run")
    assert len(set(met)) == 7
    assert maps_of(faulty) == maps_of(clean)
    assert {scene["status"] for scene in faulty.manifest["scenes"]} == {"used"}
    assert b"SECRET" not in text_of(faulty.folder) + (outcome.out + outcome.err).encode()


def test_a_missing_mask_is_named_and_its_pixels_never_count(ground, server, cli):
    ground.summer(2021)
    ground.sentinel("2021-06-20")
    lost = ground.sentinel("2021-07-20", np.full_like(TRUTH, LandCover.WATER))
    (ground.folder / lost["assets"]["SCL"]["href"]).unlink()
    server.offer(ground.items, "blob/store/")
    outcome = cli(*ground.flags(catalog=server.api))

    run = peatwatch.open_run(ground.folder.parent / "run")
    assert f"{lost['id']} could not be read (SCL.tif: HTTP 404)" in outcome.err
    assert scenes_of(run)[lost["id"]]["status"] == "unreadable"
    assert (run.read_map(run.site_list[0], 2021, CLEAR_OBSERVATIONS) == 4).all()
    assert_is_truth(run)


@pytest.mark.parametrize("keep", [0, 100, 0.8])
@pytest.mark.parametrize("is_served", [False, True])
def test_a_truncated_band_loses_only_its_scene(ground, server, keep, is_served):
    noisy_year(ground)
    path = ground.folder / ground.items[2]["assets"]["B11"]["href"]
    content = path.read_bytes()
    path.write_bytes(content[: keep if keep >= 1 else int(keep * len(content))])
    server.offer(ground.items)
    run = ground.run(**{"catalog": server.api, "retries": 1} if is_served else {})
    statuses = [scenes_of(run)[item["id"]]["status"] for item in ground.items]
    assert statuses == ["used", "used", "unreadable", "used", "used", "used"]
    assert run.read_map(run.site_list[0], 2021, CLEAR_OBSERVATIONS).max() == 4


def test_too_many_lost_scenes_fail_the_run_and_leave_the_earlier_result(ground, server, cli):
    server.offer(ground.summer(2021) + ground.summer(2022))
    earlier = ground.run(catalog=server.api)
    before = (earlier.folder / "manifest.json").read_bytes()
    server.intercept = lambda request: "_20220" in request.path and Reply(503)
    outcome = cli(*ground.flags(2022, catalog=server.api, retries=1))
    assert outcome.code == 3
    assert "3 of the 3 scenes of 2022" in outcome.err
    assert (earlier.folder / "manifest.json").read_bytes() == before
    assert not list(earlier.folder.rglob("*_2022.tif"))


def test_a_lost_scene_is_tried_again_by_the_next_run(ground, server):
    server.offer(ground.summer(2021))
    server.intercept = lambda request: "_202106" in request.path and Reply(503)
    assert (
        ground.run(catalog=server.api, retries=0).summary["quality"][0]["median_clear_views"] == 2
    )
    server.intercept = lambda request: None
    assert ground.run(catalog=server.api).summary["quality"][0]["median_clear_views"] == 3


def test_a_server_that_ignores_ranges_still_serves(ground, server):
    noisy_year(ground)
    clean = maps_of(ground.run(out=ground.folder.parent / "clean"))
    server.offer(ground.items)
    server.intercept = lambda request: server.usual(replace(request, headers={}))
    assert maps_of(ground.run(catalog=server.api)) == clean


def test_a_providers_limit_on_parallel_reads_is_kept(ground, server, monkeypatch):
    name = "planetary-computer"
    monkeypatch.setitem(PROVIDERS, name, replace(PROVIDERS[name], parallel_reads=2))
    server.offer([ground.sentinel(f"2021-06-1{day}") for day in range(8)])
    server.delay_s = 0.02
    ground.run(catalog=server.api, snow="off")
    assert server.most_at_once == 2


def test_a_rate_limit_spaces_requests(server):
    limiter, http = RateLimiter(4, per_s=20), Http()
    http.json(server.api)
    for _ in range(5):
        http.send(HttpRequest(server.api, limiter=limiter), Response.content)
    assert server.log[-1].time - server.log[0].time >= 4 / 20


@pytest.mark.parametrize(
    ("reply", "tries", "said"),
    [
        (Reply(503), 4, "HTTP 503 on the last of 4 tries"),
        (Reply(503, headers={"Retry-After": "soon"}), 4, "HTTP 503"),
        (Reply(429, headers={"Retry-After": "Fri, 01 Jan 2100 00:00:00 GMT"}), 1, "a call to wait"),
        (Reply(404), 1, "HTTP 404"),
        (Reply(429, headers={"Retry-After": 3600}), 1, "a call to wait 3600 s"),
        (Reply(body=b"abcd", cut=True), 4, "cut connection"),
    ],
)
def test_retries_are_bounded_and_errors_and_logs_hold_no_token(server, caplog, reply, tries, said):
    caplog.set_level(logging.DEBUG)
    server.intercept = lambda request: reply
    with pytest.raises(RequestFailed, match=said) as failure:
        Http(retries=3, first_wait_s=0).send(
            HttpRequest(f"{server.url}/a.tif?sig=SECRET"), Response.content
        )
    assert len(server.log) == tries
    assert "/a.tif" in caplog.text
    assert "SECRET" not in str(failure.value) + caplog.text


@pytest.mark.parametrize(("first_wait_s", "headers"), [(15, {}), (0, {"Retry-After": 100})])
def test_closing_the_client_stops_a_thread_that_waits(server, first_wait_s, headers):
    server.intercept = lambda request: Reply(503, headers=headers)
    is_waiting = threading.Event()
    http = Http(progress=lambda *_: is_waiting.set(), first_wait_s=first_wait_s)
    with ThreadPoolExecutor(1) as pool:
        sent = pool.submit(http.send, HttpRequest(server.api, service="it"), Response.content)
        is_waiting.wait(60)
        http.close()
        with pytest.raises(peatwatch.ImageryError, match="stopped"):
            sent.result()
    assert len(server.log) == 1


def test_no_credentials_file_is_read(server, tmp_path, monkeypatch):
    (tmp_path / "netrc").write_text("machine 127.0.0.1 login me password SECRET")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    Http().json(server.api)
    assert "authorization" not in server.log[0].headers


@pytest.mark.parametrize("ignores_ranges", [False, True])
def test_any_range_of_a_remote_file_is_exact_and_fetched_once(ground, server, ignores_ranges):
    content = random.Random(0).randbytes(100_000)
    (ground.folder / "a.tif").write_bytes(content)
    if ignores_ranges:
        server.intercept = lambda request: server.usual(replace(request, headers={}))
    http = Http()
    source = RangeFetcher(http, Access(http, False)).open(f"{server.url}/a.tif", RateLimiter(1))
    ranges = [sorted(random.Random(seed).sample(range(100_001), 2)) for seed in range(30)]
    counts = []
    for _ in range(2):
        for start, stop in [*ranges, (0, 9), (16_380, 16_390), (99_999, 100_000)]:
            assert source.read(start, stop) == content[start:stop]
        counts.append(len(server.log))
    assert counts[0] == counts[1]


def test_a_file_that_changes_while_it_is_read_is_refused(ground, server):
    (ground.folder / "a.tif").write_bytes(bytes(50_000))
    http = Http()
    source = RangeFetcher(http, Access(http, False)).open(f"{server.url}/a.tif", RateLimiter(1))
    (ground.folder / "a.tif").write_bytes(bytes(60_000))
    with pytest.raises(RequestFailed, match="changed"):
        source.read(30_000, 40_000)


@pytest.mark.parametrize("is_served", [False, True])
def test_jpeg_2000_reads_alike_from_disk_and_server(ground, server, tmp_path, is_served):
    noisy_year(ground)
    clean = maps_of(ground.run(out=tmp_path / "clean"))
    for asset in ground.items[1]["assets"].values():
        source, asset["href"] = ground.folder / asset["href"], asset["href"][:-3] + "jp2"
        lossless = {"driver": "JP2OpenJPEG", "reversible": "YES", "quality": 100}
        rasterio.shutil.copy(source, ground.folder / asset["href"], **lossless)
    server.offer(ground.items)
    assert maps_of(ground.run(**{"catalog": server.api} if is_served else {})) == clean
