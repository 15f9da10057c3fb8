"""Every recorded item gives the right bands, scale, offset and mask."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from peatwatch.domain.settings import Settings
from peatwatch.imagery.bands import BANDS, to_reflectance
from peatwatch.imagery.cache import Cache
from peatwatch.imagery.catalogues.items import scene_from_item
from peatwatch.imagery.catalogues.selection import Selection, Verdict
from peatwatch.imagery.loading import read_mask
from peatwatch.imagery.network.http import Http
from peatwatch.imagery.network.rasters import Rasters
from peatwatch.imagery.observations import Recipe, read_observation
from peatwatch.pipeline.calibration import settle_offsets
from tests.support.ground import GRID
from tests.support.recordings import recording, with_pixels

EARTH_SEARCH = ("blue", "green", "red", "nir", "swir16", "swir22", "scl")
PLANETARY = ("B02", "B03", "B04", "B08", "B11", "B12", "SCL")
COPERNICUS = ("B02_10m", "B03_10m", "B04_10m", "B08_10m", "B11_20m", "B12_20m", "SCL_20m")
LANDSAT = ("blue", "green", "red", "nir08", "swir16", "swir22", "qa_pixel")
# Asset keys, platform, and what the files really hold: scale and offset.
ITEMS = {
    "cdse-sentinel-2-l2a-pb0500-reprocessed-2020": (COPERNICUS, "sentinel-2a", 1e-4, -0.1),
    "cdse-sentinel-2-l2a-pb0511-2024-low-sun": (COPERNICUS, "sentinel-2a", 1e-4, -0.1),
    "cdse-sentinel-2-l2a-pb0512-2026": (COPERNICUS, "sentinel-2c", 1e-4, -0.1),
    "earthsearch-sentinel-2-c1-l2a-pb0510-2024": (EARTH_SEARCH, "sentinel-2a", 1e-4, -0.1),
    "earthsearch-sentinel-2-c1-l2a-pb0511-2025": (EARTH_SEARCH, "sentinel-2b", 1e-4, -0.1),
    "earthsearch-sentinel-2-l2a-pb0214-original": (EARTH_SEARCH, "sentinel-2a", 1e-4, 0),
    "earthsearch-sentinel-2-l2a-pb0500-reprocessed-twin": (EARTH_SEARCH, "sentinel-2a", 1e-4, 0),
    "earthsearch-sentinel-2-l2a-pb0509-2023": (EARTH_SEARCH, "sentinel-2a", 1e-4, 0),
    "earthsearch-sentinel-2-l2a-pb0511-2025": (EARTH_SEARCH, "sentinel-2b", 1e-4, 0),
    "pc-sentinel-2-l2a-pb0212-2020": (PLANETARY, "sentinel-2b", 1e-4, 0),
    "pc-sentinel-2-l2a-pb0212-winter-low-sun": (PLANETARY, "sentinel-2a", 1e-4, 0),
    "pc-sentinel-2-l2a-pb0400-2022": (PLANETARY, "sentinel-2b", 1e-4, -0.1),
    "pc-sentinel-2-l2a-pb0511-2025": (PLANETARY, "sentinel-2b", 1e-4, -0.1),
} | {
    name: (LANDSAT, f"landsat-{name.rpartition('-landsat')[2][0]}", 2.75e-5, -0.2)
    for name in (
        "earthsearch-landsat-c2-l2-landsat8",
        "pc-landsat-c2-l2-landsat7-via-parquet",
        "pc-landsat-c2-l2-landsat8",
        "pc-landsat-c2-l2-landsat9-L2SR-no-thermal",
        "pc-landsat-c2-l2-landsat9",
        "stactools-landsat-c2-l2-landsat5-GENERATED",
        "usgs-landsat-c2l2-sr-landsat5-static-file",
        "usgs-landsat-c2l2-sr-landsat7",
        "usgs-landsat-c2l2-sr-landsat8",
        "usgs-landsat-c2l2-sr-landsat9",
    )
}
MEADOW = (0.03, 0.07, 0.05, 0.40, 0.22, 0.11)


def seen_through(item, folder):
    """Reflectance as (bands, rows, columns), after the offset has been settled as in a run."""
    verdict, rasters = Verdict(scene_from_item(item), 2021, "summer"), Rasters(Http())
    with ThreadPoolExecutor(1) as pool:
        settle_offsets(Selection([verdict], {}), Settings(), Cache(folder), rasters, pool)
    recipe = Recipe("summer", Settings().hidden_scl, with_cloud_tests=False)
    states = read_mask(verdict.scene, [GRID], recipe.hidden_scl, rasters)
    observation = read_observation(verdict.scene, states, [GRID], recipe, rasters)
    return np.where(observation.seen, to_reflectance(observation.numbers), np.nan).reshape(
        len(BANDS), *GRID.shape
    )


def test_no_recorded_item_is_left_untested(shared):
    assert {path.stem for path in (shared / "stac/items").iterdir()} == set(ITEMS)


@pytest.mark.parametrize("name", ITEMS)
def test_a_recorded_item_gives_true_reflectance(name, shared, tmp_path):
    keys, platform, scale, offset = ITEMS[name]
    clear, *hidden = (21824, 1, 22280, 23888) if keys == LANDSAT else (4, 0, 9, 3)
    mask = np.full(GRID.shape, clear)
    mask[:3] = np.array(hidden)[:, None]
    numbers = [np.full(GRID.shape, round((value - offset) / scale)) for value in MEADOW]
    numbers[4][3] = 0
    files = dict(zip(keys, [*numbers, mask], strict=True))
    item = with_pixels(recording(shared, f"items/{name}"), tmp_path, files)

    reflectance = seen_through(item, tmp_path)

    assert scene_from_item(item).platform == platform
    assert np.isnan(reflectance[:, :4]).all()
    assert np.abs(reflectance[:, 4:] - np.array(MEADOW)[:, None, None]).max() < 6e-5


@pytest.mark.parametrize(
    ("name", "number"),
    [
        ("pc-sentinel-2-l2a-pb0212-2020", 500),
        ("pc-sentinel-2-l2a-pb0400-2022", 1500),
        ("cdse-sentinel-2-l2a-pb0500-reprocessed-2020", 1500),
        ("earthsearch-sentinel-2-l2a-pb0511-2025", 500),
        ("earthsearch-sentinel-2-c1-l2a-pb0511-2025", 1500),
    ],
)
def test_one_number_in_every_band_is_read_as_five_percent(name, number, shared, tmp_path):
    keys = ITEMS[name][0]
    files = dict.fromkeys(keys, number) | {keys[-1]: 4}
    item = with_pixels(recording(shared, f"items/{name}"), tmp_path, files)
    assert seen_through(item, tmp_path) == pytest.approx(0.05)


@pytest.mark.parametrize("name", ["pc-landsat-c2-l2-landsat8", "usgs-landsat-c2l2-sr-landsat8"])
def test_landsat_ndvi_comes_from_reflectance(name, shared, tmp_path):
    files = dict.fromkeys(LANDSAT, 9091) | {"nir08": 21818, "qa_pixel": 21824}
    item = with_pixels(recording(shared, f"items/{name}"), tmp_path, files)
    red, nir = seen_through(item, tmp_path)[2:4, 0, 0]
    assert (nir - red) / (nir + red) == pytest.approx(0.78, abs=0.005)


@pytest.mark.parametrize(
    ("name", "degrees"),
    [
        ("pc-sentinel-2-l2a-pb0212-winter-low-sun", 90 - 81.3),
        ("cdse-sentinel-2-l2a-pb0511-2024-low-sun", 90 - 80),
        ("pc-landsat-c2-l2-landsat7-via-parquet", 18.1),
    ],
)
def test_the_sun_is_read_as_height_or_zenith(name, degrees, shared):
    scene = scene_from_item(recording(shared, f"items/{name}"))
    assert scene.sun_elevation == pytest.approx(degrees, abs=0.1)
