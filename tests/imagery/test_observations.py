"""A run reads only the views that its pixels need, and the same ones every time."""

from datetime import date, timedelta

import numpy as np
import pytest

import peatwatch
from peatwatch.demo import products
from peatwatch.demo.landscape import reflectance_of, smooth_noise
from peatwatch.imagery import composite
from peatwatch.imagery.grid import subgrid
from tests.support.ground import GRID, TRUTH, Ground, areas_of, maps_of, table_of, without_reports
from tests.support.server import Server


@pytest.fixture(scope="module")
def ground(tmp_path_factory):
    """Forty summer dates, each with 15% of cloud in patches."""
    made, chance = Ground(tmp_path_factory.mktemp("forty") / "ground"), np.random.default_rng(0)
    for number in range(40):
        height = smooth_noise(number, 6, GRID.shape)
        sky = np.where(height > np.quantile(height, 0.85), products.CLOUD, products.CLEAR)
        seen = reflectance_of(TRUTH) * chance.normal(1, 0.04) + chance.normal(0, 0.003, (6, 60, 60))
        made.sentinel(str(date(2021, 6, 1) + timedelta(round(number * 2.3))), seen, sky)
    with without_reports():
        yield made


@pytest.fixture(scope="module")
def usual(ground):
    return ground.run()


def test_under_half_of_the_bytes_give_the_hectares_of_all_views(ground, tmp_path):
    with Server(ground.folder) as server:
        server.offer(ground.items)
        run, sent = ground.run(catalog=server.api, out=tmp_path / "few"), server.sent_bytes
    every = ground.run(all_views=True, out=tmp_path / "all")
    assert sent < 0.5 * sum(path.stat().st_size for path in ground.folder.rglob("*.tif"))
    assert areas_of(run)["water"] == pytest.approx(areas_of(every)["water"], rel=0.01)
    assert len(table_of(every, "history.csv")) == 40


def test_every_pixel_has_five_views_or_more_from_all_of_the_summer(usual):
    assert set(np.unique(usual.read_map(usual.places[0], 2021, "clear_views"))) == {5, 6, 7}
    days = table_of(usual, "history.csv").date.map(date.fromisoformat)
    assert np.diff([date(2021, 6, 1), *days, date(2021, 8, 31)]).max() <= timedelta(16)


def test_the_manifest_and_the_history_name_the_same_dates(usual):
    scenes = usual.manifest["scenes"]
    read = [scene["time"][:10] for scene in scenes if scene["status"] == "used"]
    assert read == list(table_of(usual, "history.csv").date)
    assert {scene["status"] for scene in scenes} == {"used", "not_needed"}


def test_the_choice_depends_on_neither_workers_nor_strips(ground, usual, tmp_path, monkeypatch):
    one = ground.run(workers=1, out=tmp_path / "one")
    assert (maps_of(one), one.manifest["scenes"]) == (maps_of(usual), usual.manifest["scenes"])
    monkeypatch.setattr(composite, "STACK_BYTES", 14 * 3600 * 6)
    assert maps_of(ground.run(out=tmp_path / "strips")) == maps_of(usual)


def test_a_pixel_has_the_same_views_in_a_smaller_site(ground, usual, tmp_path):
    corner = subgrid(GRID, 20, 20, 10, 10)
    sites = Ground(tmp_path / "corner").write_sites({"Corner": corner})
    small = peatwatch.run_monitor(sites, **ground.settings(out=tmp_path / "run"))
    expected = usual.reflectance(usual.places[0], 2021, grid=corner)
    assert (small.reflectance(small.places[0], 2021, grid=corner) == expected).all()
