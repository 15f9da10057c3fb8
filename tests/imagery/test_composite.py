"""What goes into a composite: offsets, masks, duplicates, grids and snow."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import rasterio
import shapely
from affine import Affine

import peatwatch
from peatwatch.demo import products
from peatwatch.demo.landscape import SNOW, SUMMER, reflectance_of
from peatwatch.domain.legend import LandCover
from peatwatch.domain.map_layer import CLEAR_OBSERVATIONS
from peatwatch.domain.settings import Settings
from peatwatch.imagery.bands import BANDS, BRIGHTEST, MISSING, to_reflectance
from peatwatch.imagery.catalogues.items import scene_from_item
from peatwatch.imagery.composite import compose, masked_median
from peatwatch.imagery.grid import (
    LONLAT,
    centres_lonlat,
    grid_around,
    grid_slices,
    lattice_grid,
    outline_of,
    pixels_at,
    project,
    refined,
    subgrid,
)
from peatwatch.imagery.loading import read_band, read_mask
from peatwatch.imagery.network.http import Http
from peatwatch.imagery.network.rasters import Rasters
from peatwatch.imagery.observations import BlockSizes, Recipe, observe_natively
from tests.support.ground import (
    GRID,
    TRUTH,
    areas_of,
    assert_is_truth,
    bands_of,
    ha,
    notices_of,
    scenes_of,
)
from tests.support.server import moved

pytestmark = pytest.mark.usefixtures("no_reports")
ROW, COLUMN = np.indices(GRID.shape)
SUMMER_RECIPE = Recipe("summer", Settings().hidden_scl)


def counts_of(run, year=2021):
    return run.read_map(run.site_list[0], year, CLEAR_OBSERVATIONS)


def composite_of(run, season="summer", year=2021):
    return run.reflectance(run.site_list[0], year, season)


def as_earth_search(item, **properties):
    """As Earth Search's older collection lists a product: always with an offset of -0.1."""
    keys = ("blue", "green", "red", "nir", "swir16", "swir22", "scl")
    stated = {"raster:bands": [{"scale": 0.0001, "offset": -0.1}]}
    item["assets"] = {k: a | stated for k, a in zip(keys, item["assets"].values(), strict=True)}
    item["properties"] |= {"s2:processing_baseline": "05.09", **properties}
    item["id"] = item["id"].replace("_N0212", "")


def rewrite(path, change):
    with rasterio.open(path) as file:
        values, transform, epsg = file.read(1), file.transform, file.crs.to_epsg()
    products.write_cog(path, *change(values, epsg, transform))


def test_the_same_ground_under_two_baselines_gives_no_net_change(ground):
    every_class = bands_of(*map(LandCover, range(1, 7)))
    ground.summer(2020, every_class, baseline="02.14")
    ground.summer(2021, every_class, baseline="05.00")
    run = ground.run(baseline_year=2020)
    assert run.summary["headline"]["t_co2e_per_yr"] == 0
    assert (run.transitions.from_class == run.transitions.to_class).all()
    assert composite_of(run) == pytest.approx(reflectance_of(every_class), abs=6e-5)


@pytest.mark.parametrize("flag", [True, False])
@pytest.mark.parametrize("files_baseline", ["02.12", "05.09"])
def test_earth_searchs_offset_is_settled_by_the_pixels(ground, flag, files_baseline):
    for item in ground.summer(2021, baseline=files_baseline):
        as_earth_search(item, **{"earthsearch:boa_offset_applied": flag})
    run = ground.run()
    assert composite_of(run) == pytest.approx(reflectance_of(TRUTH), abs=6e-5)
    said = {True: "monitor.offset_corrected", False: "monitor.offset_from_pixels"}[flag]
    assert (said in notices_of(run)) == (not flag or files_baseline == "05.09")


def test_a_scene_whose_offset_nothing_settles_is_left_out_until_it_is_given(ground):
    ground.summer(2021)
    sand = np.broadcast_to(
        np.float32([0.2, 0.25, 0.3, 0.35, 0.45, 0.4])[:, None, None], (6, 60, 60)
    )
    unverified = ground.sentinel("2021-07-20", sand)
    as_earth_search(unverified, **{"earthsearch:boa_offset_applied": False})
    assert "--sentinel-offset" in scenes_of(ground.run())[unverified["id"]]["reason"]
    assert scenes_of(ground.run(sentinel_offset=-1000))[unverified["id"]]["status"] == "used"


def test_files_that_lack_a_stated_offset_never_pass_for_water(ground):
    ground.summer(2021)
    lying = ground.sentinel("2021-07-20", baseline="02.12")
    lying["properties"]["s2:processing_baseline"] = "05.00"
    run = ground.run()
    assert "lack the offset" in scenes_of(run)[lying["id"]]["reason"]
    assert (counts_of(run) == 3).all()


def test_of_duplicate_products_only_the_higher_baseline_counts(ground):
    old = ground.sentinel("2021-07-10", np.full_like(TRUTH, LandCover.WATER), baseline="02.14")
    new = ground.sentinel("2021-07-10", baseline="05.00")
    run = ground.run()
    assert_is_truth(run)
    assert (counts_of(run) == 1).all()
    assert new["id"] in scenes_of(run)[old["id"]]["reason"]


def test_both_halves_of_a_split_overpass_are_used(ground):
    for second, is_empty in ((1, ROW < 20), (14, ROW >= 40)):
        half = np.where(is_empty, np.nan, reflectance_of(TRUTH))
        item = ground.sentinel(f"2021-07-10T08:36:{second:02}", half)
        item["properties"]["datetime"] = "2021-07-10T08:36:01Z"
        item["properties"]["s2:datastrip_id"] = f"DS_S20210710T0836{second:02}_N05.09"
    run = ground.run()
    assert_is_truth(run)
    assert (counts_of(run) == 1).all()


def test_overlapping_tiles_are_masked_and_scaled_before_they_merge(ground):
    ground.sentinel("2021-07-10", sky=np.where(ROW < 20, products.CLOUD, 0), tile="37UEB")
    sky = np.where(ROW >= 40, products.CLOUD, 0)
    ground.sentinel("2021-07-10", sky=sky, tile="37UDB", baseline="02.12")
    run = ground.run()
    assert composite_of(run) == pytest.approx(reflectance_of(TRUTH), abs=6e-5)
    assert (counts_of(run) == 1).all()


@pytest.mark.parametrize("is_served", [False, True])
def test_a_scene_of_the_next_zone_is_warped_onto_the_sites_grid(ground, server, is_served):
    other = refined(
        grid_around(project(outline_of(GRID), 32637, 32638).buffer(100).bounds, 32638, 20), 2
    )
    rows, columns = pixels_at(GRID, *centres_lonlat(other, *np.indices(other.shape)))
    sky = np.where(rows >= 50, products.CLOUD, products.CLEAR)
    ground.sentinel("2021-07-10", TRUTH[0, columns.clip(0, 59)], sky, other, tile="38ULG")
    server.offer(ground.items, "blob/store/")
    run = ground.run(**{"catalog": server.api} if is_served else {})
    classes = run.read_map(run.site_list[0], 2021)
    assert run.site_list[0].grid == GRID
    is_inner = (abs(COLUMN - 9.5) > 3) & (abs(COLUMN - 29.5) > 3) & (ROW < 46)
    assert (classes == TRUTH)[is_inner].all()
    assert (classes[52:] == LandCover.NOT_OBSERVED).all()


def test_southern_landsat_in_a_northern_code_meets_sentinel(ground):
    south = lattice_grid(32719, 10, 49_968, 600_000, 60, 60)
    ground.write_sites({"Turbera": south})
    ground.sentinel("2020-12-20T14:00:00", grid=south)
    ground.landsat("2021-02-10T14:00:00", grid=lattice_grid(32619, 10, 49_968, 600_000, 60, 60))
    ground.sentinel("2021-07-10T14:00:00", np.full_like(TRUTH, LandCover.WATER), grid=south)
    run = ground.run()
    assert (counts_of(run) == 2).all()
    assert areas_of(run)["water"] == pytest.approx(6, abs=0.7)


def test_landsats_pixels_lie_half_a_pixel_off_the_lattice(ground):
    wide = subgrid(GRID, -6, -6, 72, 72)
    item = ground.landsat(
        "2021-07-10", np.pad(TRUTH, 6, "edge")[:, np.r_[0:15, 16:72, 71]], grid=wide
    )
    for asset in item["assets"].values():
        shift = Affine.translation(15, 15)
        rewrite(ground.folder / asset["href"], lambda v, epsg, t, by=shift: (v, epsg, by @ t))
    run = ground.run()
    # The water ends 150 m into the file, which starts 45 m west of the site: at 105 m.
    is_water = run.read_map(run.site_list[0], 2021) == LandCover.WATER
    assert is_water[:, :10].all()
    assert not is_water[:, 11:].any()


def test_landsat_7_stripes_fill_each_other(ground):
    for day, first in (("07-01", 0), ("07-17", 4)):
        in_gap = (ROW // 3 - first) % 9 < 2
        item = ground.landsat(
            f"2012-{day}", np.where(in_gap, np.nan, reflectance_of(TRUTH)), number=7
        )
    rewrite(  # and a gap that only one band has
        ground.folder / item["assets"]["swir22"]["href"],
        lambda values, *grid: (values * (np.arange(20) != 7)[:, None], *grid),
    )
    run = ground.run(2012)
    classes = run.read_map(run.site_list[0], 2012)
    assert [scene["status"] for scene in run.manifest["scenes"]] == ["used", "used"]
    assert (classes == classes[0]).all()
    assert areas_of(run)["not_observed"] == 0
    assert (counts_of(run, 2012)[21:24] == 1).all()


@pytest.mark.parametrize("sensor", ["sentinel", "landsat"])
def test_ground_that_is_always_clouded_is_not_observed(ground, sensor):
    sky = np.where((ROW // 6 == 2) & (COLUMN // 6 == 7), products.CLOUD, products.CLEAR)
    sky[(ROW // 6 == 4) & (COLUMN // 6 == 7)] = products.SHADOW
    for day in ("06-10", "07-10"):
        getattr(ground, sensor)(f"2021-{day}", sky=sky)
    areas = areas_of(ground.run())
    assert (areas["not_observed"], areas["grass"]) == (ha(72), ha(1800 - 72))
    assert sum(areas.values()) == ha(3600)


def test_dark_and_unclassified_ground_is_kept_unless_hidden(ground):
    path = ground.folder / ground.sentinel("2021-07-10")["assets"]["SCL"]["href"]
    rewrite(path, lambda scl, *grid: (np.where(COLUMN[::2, ::2] < 10, 2, scl + 3), *grid))
    assert_is_truth(ground.run())
    assert areas_of(ground.run(hidden_scl="0,1,2,3,8,9,10"))["not_observed"] == ha(600)


def test_one_cloudy_fine_pixel_hides_a_coarse_one(ground):
    ground.sentinel("2021-07-10", sky=np.where((ROW == 0) & (COLUMN == 59), products.CLOUD, 0))
    assert areas_of(ground.run(resolution=60))["not_observed"] == ha(36)


@pytest.mark.parametrize("sensor", ["sentinel", "landsat"])
def test_snow_is_kept_for_the_snow_composite(ground, sensor):
    ground.summer(2021)
    getattr(ground, sensor)("2021-03-10", sky=products.SNOW)
    run = ground.run()
    assert composite_of(run, "snow")[1] == pytest.approx(SNOW[LandCover.GRASS][2], abs=1e-4)
    assert "monitor.no_snow" not in notices_of(run)
    assert_is_truth(run)


def test_a_winter_scene_without_snow_makes_no_snow_composite(ground):
    ground.summer(2021)
    bare = ground.sentinel("2021-03-10")
    run = ground.run()
    assert scenes_of(run)[bare["id"]]["reason"] == "shows no clear snow here"
    assert "monitor.no_snow" in notices_of(run)
    assert_is_truth(run)


def test_low_sun_and_tier_2_give_way_to_better_scenes(ground):
    ground.summer(2021)
    dim = ground.sentinel("2021-01-10", sky=products.SNOW)
    misplaced = [ground.landsat(f"{year}-07-20") for year in (2021, 2022)]
    for item in misplaced:
        item["properties"]["landsat:collection_category"] = "T2"
    scenes = scenes_of(ground.run(years=[2021, 2022]))
    assert "under 20°" in scenes[dim["id"]]["reason"]
    assert [scenes[item["id"]]["status"] for item in misplaced] == ["left_out", "used"]


def test_the_median_outvotes_a_missed_cloud(ground):
    ground.summer(2021)
    ground.sentinel("2021-07-20", np.full((6, 60, 60), 0.6))
    assert composite_of(ground.run())[:, 0, 0] == pytest.approx(SUMMER[LandCover.WATER])


def composed(ground, parts=(GRID,), recipe=SUMMER_RECIPE, **sizes):
    scenes = [scene_from_item(item, str(ground.catalog())) for item in ground.items]
    with ThreadPoolExecutor(1) as pool:
        return compose(scenes, parts, recipe, Rasters(Http()), pool, BlockSizes(**sizes))


@pytest.mark.parametrize("dates", [5, 14])
def test_strips_and_blocks_give_the_composite_of_the_whole(ground, dates):
    """Of 14 dates, pixels take different ones, and some are never read."""
    noise = np.random.default_rng(1)
    for day in range(10, 10 + dates):
        seen = reflectance_of(TRUTH) * noise.uniform(0.5, 1.5, (6, 60, 60))
        ground.sentinel(f"2021-07-{day}", seen, 2 * (noise.random(GRID.shape) < 0.05))
    whole, whole_dated = composed(ground)
    for sizes in ({"stack_bytes": 200_000}, {"stack_values": 3333}, {"pixels": 777}):
        composite, dated = composed(ground, **sizes)
        assert np.array_equal(composite.numbers, whole.numbers), sizes
        assert np.array_equal(composite.counts, whole.counts), sizes
        assert np.array_equal(composite.temporal, whole.temporal), sizes
        if dates == 5:  # beyond the first round, a strip reads only the dates that it needs
            np.testing.assert_equal(dated.scene_classes, whole_dated.scene_classes)
            np.testing.assert_equal(dated.samples, whole_dated.samples)


def test_without_the_cloud_tests_haze_stays_in_the_composite(ground):
    clear = reflectance_of(TRUTH)
    smoke = np.float32([0.04, 0.032, 0.025, 0.015, 0.003, 0])[:, None, None]
    for day, seen in enumerate((clear + smoke, clear, clear + smoke), 10):
        ground.sentinel(f"2021-07-{day}", seen)
    tested, _ = composed(ground)
    untested, dated = composed(ground, recipe=replace(SUMMER_RECIPE, with_cloud_tests=False))
    assert to_reflectance(tested.numbers) == pytest.approx(clear.reshape(6, -1), abs=1e-4)
    assert to_reflectance(untested.numbers) == pytest.approx(
        (clear + smoke).reshape(6, -1), abs=1e-4
    )
    assert (untested.temporal.size, dated.scene_classes) == (0, {})


@pytest.mark.parametrize("corners", [[(0, 0)], [(1, 2)], [(4, 5), (200, 331)]], ids=str)
def test_landsat_worked_on_its_own_pixels_gives_each_fine_pixel_its_ground(ground, corners):
    grid, chance = subgrid(GRID, 0, 0, 270, 402), np.random.default_rng(2)
    covers = chance.integers(1, 7, (90, 134), np.uint8).repeat(3, 0).repeat(3, 1)
    is_clouded = (chance.random((90, 134)) < 0.2).repeat(3, 0).repeat(3, 1)
    item = ground.landsat("2021-07-10", covers, np.where(is_clouded, products.CLOUD, 0), grid)
    parts = [subgrid(grid, *at, 58, 59) for at in corners]
    truth = np.where(is_clouded, np.nan, reflectance_of(covers))
    expected = np.hstack([truth[:, *grid_slices(grid, part)].reshape(6, -1) for part in parts])
    for min_native_pixels in (1, 10**6):
        composite, _ = composed(ground, parts, min_native_pixels=min_native_pixels)
        assert to_reflectance(composite.numbers) == pytest.approx(expected, abs=1e-4, nan_ok=True)

    scene, rasters = scene_from_item(item, str(ground.catalog())), Rasters(Http())
    layers = [read_band(scene, band, parts, rasters) for band in BANDS]
    states, numbers = read_mask(scene, parts, (), rasters), np.empty(expected.shape, np.uint16)
    assert layers[0].values.size < states.size / 7
    native = observe_natively(scene, layers, states, SUMMER_RECIPE, numbers)
    assert np.array_equal(native.seen, ~np.isnan(expected[0]))


def test_ground_beyond_a_scenes_edge_is_not_observed(ground):
    ground.summer(2021)
    ground.write_sites({"Moss": subgrid(GRID, 0, -20, 60, 80)})
    assert areas_of(ground.run())["not_observed"] == ha(1200)


def test_a_site_on_the_antimeridian_finds_its_scene(ground):
    x, y = project(shapely.Point(179.99, 65), LONLAT, 32660).coords[0]
    east = subgrid(refined(grid_around((x - 600, y, x, y + 600), 32660, 60), 6), 0, 0, 60, 60)
    ground.write_sites({"Chukotka": east})
    item = ground.sentinel("2021-07-10T00:10:00", grid=east)
    halves = shapely.box(179, 64.5, 180, 65.5), shapely.box(-180, 64.5, -179, 65.5)
    ground.items = [
        moved(item, "") | {"geometry": shapely.geometry.mapping(shapely.union(*halves))}
    ]
    assert areas_of(ground.run(climate="boreal"))["water"] == pytest.approx(6, rel=0.01)


def test_a_file_that_is_no_image_is_never_opened_as_something_else(ground):
    path = ground.folder / ground.sentinel("2021-07-10")["assets"]["B04"]["href"]
    source = f"<SourceFilename>{path.with_name('B03.tif')}</SourceFilename>"
    band = f'<VRTRasterBand dataType="UInt16" band="1"><SimpleSource>{source}</SimpleSource>'
    path.write_text(
        f'<VRTDataset rasterXSize="60" rasterYSize="60">{band}</VRTRasterBand></VRTDataset>'
    )
    with pytest.raises(peatwatch.ImageryError, match="not a GeoTIFF"):
        ground.run()


def plain_median(stack):
    with warnings.catch_warnings(action="ignore"):
        median = np.nanmedian(np.where(stack == MISSING, np.nan, stack), axis=0)
    return np.nan_to_num(np.floor(median), nan=MISSING)


@pytest.mark.parametrize("count", [*range(1, 34), 47, 64, 100])
def test_the_median_equals_numpys_for_any_number_of_observations(count):
    chance = np.random.default_rng(count)
    stack = chance.integers(0, BRIGHTEST, (count, 2, 500), np.uint16, endpoint=True)
    is_hidden = chance.random((count, 1, 500)) < np.linspace(0, 1, 500)
    median, counts = masked_median(stack.copy(), ~is_hidden[:, 0])
    assert (median == plain_median(np.where(is_hidden, MISSING, stack))).all()
    assert (counts == count - is_hidden.sum(axis=(0, 1))).all()


def test_the_median_holds_among_equal_values_and_zeros():
    stack = np.random.default_rng(0).integers(0, 9, (12, 1, 5000), np.uint16)
    stack[stack > np.linspace(0, 9, stack.shape[2])] = MISSING
    assert (masked_median(stack.copy(), stack[:, 0] != MISSING)[0] == plain_median(stack)).all()
