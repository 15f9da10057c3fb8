"""A run reads only the observations that its pixels need, and the same ones every time."""

from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta
from types import SimpleNamespace

import numpy as np
import pytest

import peatwatch
from peatwatch.demo import products
from peatwatch.demo.landscape import reflectance_of, smooth_noise
from peatwatch.domain.map_layer import CLEAR_OBSERVATIONS
from peatwatch.domain.settings import Settings
from peatwatch.imagery.bands import to_reflectance
from peatwatch.imagery.catalogues.items import scene_from_item
from peatwatch.imagery.composite import compose
from peatwatch.imagery.grid import subgrid
from peatwatch.imagery.network.http import Http
from peatwatch.imagery.network.rasters import Rasters
from peatwatch.imagery.observations import BlockSizes, Recipe, in_order_of_choice, rescale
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


def test_under_half_of_the_bytes_give_the_hectares_of_all_observations(ground, tmp_path):
    with Server(ground.folder) as server:
        server.offer(ground.items)
        run, sent = ground.run(catalog=server.api, out=tmp_path / "few"), server.sent_bytes
    every = ground.run(all_views=True, out=tmp_path / "all")
    assert sent < 0.5 * sum(path.stat().st_size for path in ground.folder.rglob("*.tif"))
    assert areas_of(run)["water"] == pytest.approx(areas_of(every)["water"], rel=0.01)
    assert len(table_of(every, "history.csv")) == 40


def test_every_pixel_has_five_observations_or_more_from_all_of_the_summer(usual):
    assert set(np.unique(usual.read_map(usual.site_list[0], 2021, CLEAR_OBSERVATIONS))) == {5, 6, 7}
    days = table_of(usual, "history.csv").date.map(date.fromisoformat)
    assert np.diff([date(2021, 6, 1), *days, date(2021, 8, 31)]).max() <= timedelta(16)


def test_the_manifest_and_the_history_name_the_same_dates(usual):
    scenes = usual.manifest["scenes"]
    read = [scene["time"][:10] for scene in scenes if scene["status"] == "used"]
    assert read == list(table_of(usual, "history.csv").date)
    assert {scene["status"] for scene in scenes} == {"used", "not_needed"}


def test_the_choice_depends_on_neither_workers_nor_strips(ground, usual, tmp_path):
    one = ground.run(workers=1, out=tmp_path / "one")
    first, second = ([s | {"source": None} for s in r.manifest["scenes"]] for r in (one, usual))
    assert (maps_of(one), first) == (maps_of(usual), second)
    scenes = [scene_from_item(item, str(ground.catalog())) for item in ground.items]
    recipe, six_dates = (
        Recipe("summer", Settings().hidden_scl),
        BlockSizes(stack_bytes=14 * 3600 * 6),
    )
    with ThreadPoolExecutor(2) as pool:
        strips, _ = compose(scenes, [GRID], recipe, Rasters(Http()), pool, six_dates)
    site = usual.site_list[0]
    assert np.array_equal(strips.counts, usual.read_map(site, 2021, CLEAR_OBSERVATIONS).ravel())
    assert np.array_equal(
        to_reflectance(strips.numbers), usual.reflectance(site, 2021).reshape(6, -1)
    )


def test_the_clearest_overpass_of_each_time_bin_comes_first():
    # Spring has three bins, here of ten days, and the middle one leads.
    # Landsat, on the 12th, counts as 20 points cloudier.
    cloud = {1: 50, 8: 0, 12: 5, 18: 15, 22: 0, 30: 30}
    dated = [
        [
            SimpleNamespace(
                solar_day=date(2021, 5, day),
                cloud_percent=percent,
                sensor="landsat" if day == 12 else "sentinel-2",
            )
        ]
        for day, percent in cloud.items()
    ]
    days = [overpass[0].solar_day.day for overpass in in_order_of_choice(dated, "spring")]
    assert days == [18, 8, 22, 12, 1, 30]


def platforms_in_order(year, *overpasses):
    dated = [
        [
            SimpleNamespace(
                solar_day=date(year, 5, day),
                cloud_percent=percent,
                platform=platform,
                sensor="landsat" if "landsat" in platform else "sentinel-2",
            )
        ]
        for day, platform, percent in overpasses
    ]
    return [overpass[0].platform for overpass in in_order_of_choice(dated, "spring")]


@pytest.mark.parametrize("percent", [0, 25, 60])
def test_sentinel_2_comes_before_landsat_of_the_same_day(percent):
    order = platforms_in_order(2023, (10, "landsat-8", 0), (10, "sentinel-2a", percent))
    assert order == ["sentinel-2a", "landsat-8"]


@pytest.mark.parametrize(("year", "place"), [(2021, 0), (2022, 3), (2023, 3)])
def test_landsat_7_comes_last_once_its_orbit_was_lowered(year, place):
    others = (1, "landsat-8", 50), (2, "landsat-9", 70), (30, "sentinel-2a", 60)
    order = platforms_in_order(year, *others[:2], (15, "landsat-7", 0), others[2])
    assert order.index("landsat-7") == place


def test_a_pixel_has_the_same_observations_in_a_smaller_site(ground, usual, tmp_path):
    corner = subgrid(GRID, 20, 20, 10, 10)
    sites = Ground(tmp_path / "corner").write_sites({"Corner": corner})
    small = peatwatch.run_monitor(sites, **ground.settings(out=tmp_path / "run"))
    expected = usual.reflectance(usual.site_list[0], 2021, grid=corner)
    assert (small.reflectance(small.site_list[0], 2021, grid=corner) == expected).all()


@pytest.mark.parametrize(("scale", "offset"), [(1e-4, 0), (1e-4, -0.1), (2.75e-5, -0.2)])
@pytest.mark.parametrize("highest", [18_000, 18_001, 19_000, 19_001, 65_535])
def test_every_number_is_scaled_as_in_floating_point(scale, offset, highest):
    """A band with nothing over a reflectance of 1.8 takes a quicker way."""
    numbers = np.arange(highest + 1, dtype=np.uint16)
    scaled = np.empty_like(numbers)
    rescale(numbers, scale, offset, scaled)
    expected = np.minimum(numbers * scale + offset, 1.8)
    assert np.abs(to_reflectance(scaled) - expected).max() < 0.501e-4
