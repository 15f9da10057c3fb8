"""What a mask missed, what it wrongly hid, and numbers that no ground can have."""

import numpy as np
import pytest
import rasterio

import peatwatch
from peatwatch.demo import products
from peatwatch.demo.landscape import reflectance_of
from peatwatch.imagery.bands import to_digital_number
from peatwatch.imagery.cloud_tests import apply_cloud_tests
from peatwatch.imagery.grid import epsg_of
from peatwatch.imagery.scene_classes import UNUSED, SceneClass, as_bands, scene_classes_of
from tests.support.ground import GRID, TRUTH, areas_of, assert_is_truth, ha, notices_of
from tests.support.plain_cloud_tests import marked_plainly

pytestmark = pytest.mark.usefixtures("no_reports")
# Invented but typical, as reflectance x 10,000.
MEADOW = np.array([350, 700, 500, 3600, 2100, 1000])
MOWN = np.array([600, 900, 1100, 2700, 3100, 1800])
SEDGE_IN_WATER = np.array([250, 450, 350, 1400, 700, 350])
WATER = np.array([200, 300, 200, 150, 80, 50])
PEAT = np.array([400, 550, 800, 1700, 2900, 1900])
BURN = np.array([300, 400, 450, 800, 1400, 1300])
CLOUD, SMOKE = np.array([5000, 5000, 5000, 5500, 4500, 3500]), np.array([400, 320, 250, 150, 30, 0])
ROW, COLUMN = np.indices(GRID.shape)


def marks(*dates):
    classes = scene_classes_of(np.int16(dates).T[..., None])
    apply_cloud_tests(np.uint16(np.int16(dates) + to_digital_number(0))[..., None], classes)
    judged = classes[:, 0]
    return "".join({SceneClass.HAZE: "h", SceneClass.SHADOW: "s"}.get(code, ".") for code in judged)


@pytest.mark.parametrize("ground", [MEADOW, PEAT, WATER], ids=["meadow", "peat", "water"])
def test_one_clear_date_shows_up_all_the_hazy_ones(ground):
    assert marks(ground + SMOKE, 0.92 * ground + 0.08 * CLOUD, ground, ground + SMOKE) == "hh.h"


@pytest.mark.parametrize("ground", [MEADOW, PEAT], ids=["meadow", "peat"])
def test_shadow_is_found_also_beside_haze(ground):
    assert marks(0.35 * ground, 0.45 * ground, ground + SMOKE, ground) == "ssh."


def test_bluish_shadow_is_found_between_two_bright_dates():
    assert marks(MEADOW, MEADOW * [0.8, 0.7, 0.65, 0.4, 0.3, 0.3], MEADOW) == ".s."


@pytest.mark.parametrize(
    "series",
    [
        (MEADOW, MOWN, MEADOW),
        (MEADOW, WATER, MEADOW),
        (PEAT, PEAT, WATER),
        (MEADOW, SEDGE_IN_WATER, SEDGE_IN_WATER),
        (MEADOW, BURN, BURN),
        (PEAT, BURN, PEAT),
    ],
    ids=["mowing", "flood", "rewetting", "water under sedge", "burn", "burn on peat"],
)
def test_a_change_of_the_ground_is_kept(series):
    assert marks(*series) == "..."


@pytest.mark.parametrize(("dates", "pixels"), [(2, 1000), (5, 1500), (12, 500), (260, 10)])
def test_the_vectorised_tests_mark_what_the_rules_do_pixel_by_pixel(dates, pixels):
    chance = np.random.default_rng(dates)
    grounds = np.array([MEADOW, MOWN, SEDGE_IN_WATER, WATER, PEAT, BURN])
    seen = grounds[chance.integers(6, size=pixels)].T * chance.uniform(0.3, 1.2, (dates, 1, pixels))
    seen += SMOKE[:, None] * chance.exponential(0.6, (dates, 1, pixels))
    numbers = (seen.round(-1) + chance.integers(2, size=seen.shape) + to_digital_number(0)).astype(
        np.uint16
    )
    classes = scene_classes_of(as_bands(numbers).transpose(1, 0, 2))
    classes *= chance.random(classes.shape) > 0.2
    classes |= (chance.random(classes.shape) < 0.2) * UNUSED
    by_pixel = zip(as_bands(numbers).transpose(2, 0, 1).tolist(), classes.T.tolist(), strict=True)
    expected = np.array([marked_plainly(*pixel) for pixel in by_pixel]).T
    apply_cloud_tests(numbers, classes)
    assert {SceneClass.HAZE, SceneClass.SHADOW} < set(np.unique(expected))
    assert (classes == expected).all()


def rewrite(ground, item, change, keys=None):
    for key, asset in item["assets"].items():
        if key in keys if keys else key not in ("SCL", "qa_pixel"):
            with rasterio.open(ground.folder / asset["href"]) as file:
                values, transform = file.read(1), file.transform
            products.write_cog(
                ground.folder / asset["href"], change(values), epsg_of(GRID), transform
            )


@pytest.mark.parametrize("fill", [1, 255, 32767, 65535])
def test_undeclared_fill_is_not_observed(ground, fill):
    def filled(values):
        values[: len(values) // 3] = fill
        return values

    rewrite(ground, ground.sentinel("2021-07-10", baseline="02.12"), filled)
    run = ground.run()
    assert (areas_of(run)["not_observed"], areas_of(run)["water"]) == (ha(1200), ha(400))
    assert run.manifest["screens"][0]["impossible"] == 1200
    assert "series.screened" in notices_of(run)


@pytest.mark.parametrize(
    ("sensor", "change", "cause"),
    [
        ("sentinel", lambda v: (v * 0.0255).astype("uint16"), "8 bits"),
        ("sentinel", lambda v: v // 10, "another scale"),
        ("sentinel", lambda v: v + 1000, "offset that it does not state"),
        ("sentinel", np.ones_like, "the same number"),
        ("landsat", lambda v: (v * 0.275 - 2000).astype("uint16"), "scaled to reflectance"),
    ],
)
def test_a_file_that_is_wrong_throughout_is_refused_with_its_cause(ground, sensor, change, cause):
    options = {"baseline": "02.12"} if sensor == "sentinel" else {}
    rewrite(ground, getattr(ground, sensor)("2021-07-10", **options), change)
    with pytest.raises(peatwatch.ImageryError, match=cause):
        ground.run()


def test_black_water_that_is_cut_off_at_zero_stays_water(ground):
    item = ground.sentinel("2021-07-10", baseline="02.12")
    rewrite(ground, item, lambda values: values * (values > 100), keys=["B11", "B12"])
    assert_is_truth(ground.run())


def test_land_that_one_band_lacks_is_not_observed(ground):
    item = ground.sentinel("2021-07-10", baseline="02.12")
    rewrite(ground, item, lambda values: values * (values < 2700), keys=["B11"])
    assert areas_of(ground.run())["not_observed"] == ha(1200)


@pytest.mark.parametrize("flag", [products.SNOW, products.SHADOW], ids=["snow", "shadow"])
def test_water_under_a_wrong_flag_is_kept_and_what_is_rightly_flagged_is_not(ground, flag):
    seen = reflectance_of(TRUTH)
    seen[:, :10, 10:] = 0.35 * seen[:, :10, 10:] if flag == products.SHADOW else 0.8
    ground.sentinel("2021-07-10", seen, sky=np.where(ROW < 10, flag, products.CLEAR))
    run = ground.run()
    assert (areas_of(run)["water"], areas_of(run)["not_observed"]) == (ha(600), ha(500))
    assert run.manifest["screens"][0]["water_kept"] == 100
