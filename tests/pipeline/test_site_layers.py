"""Supporting years, surroundings and wetter land, in whole runs on simulated ground."""

import numpy as np
import pytest

import peatwatch
from peatwatch.change.wetness import SWIR1_CHANGE
from peatwatch.demo.landscape import reflectance_of
from peatwatch.domain.legend import LandCover
from peatwatch.domain.map_layer import LANDCOVER
from peatwatch.imagery.grid import grid_slices, subgrid
from peatwatch.labelling.candidates import draw_pool
from tests.support.ground import GRID, SUMMER_DAYS, Ground, bands_of, ha, maps_of, table_of

SITE = subgrid(GRID, 14, 14, 30, 30)
DAMP = subgrid(GRID, 14, 14, 30, 10)
MEADOW = reflectance_of(np.full(GRID.shape, LandCover.GRASS, np.uint8))


def with_swir(factor, where=GRID, ground=MEADOW):
    changed = ground.copy()
    changed[4:, *grid_slices(GRID, where)] *= factor
    return changed


@pytest.fixture(scope="module")
def damp(tmp_path_factory):
    """From 2022 all the land is damp, and a third of the site is damper still."""
    ground = Ground(tmp_path_factory.mktemp("damp") / "ground")
    ground.write_sites({"Moss": SITE})
    damper = with_swir(0.78, DAMP)
    for year in (2015, 2017, 2018, 2020):
        ground.summer(year, MEADOW)
    for year in (2022, 2023, 2024):
        ground.summer(year, with_swir(0.8, ground=damper))
    return ground, ground.run(2023, baseline_year=2018)


def test_the_years_around_are_read_and_counted_but_not_reported(damp):
    ground, run = damp
    used = {scene["year"] for scene in run.manifest["scenes"] if scene["status"] == "used"}
    listed = peatwatch.list_scenes(ground.sites, **ground.settings(2023, baseline_year=2018))
    assert used == set(listed.scenes.query("status == 'used'").year) == {2017, 2018, 2022, 2023}
    assert (
        run.years == sorted({*run.areas.year, *table_of(run, "history.csv").year}) == [2018, 2023]
    )


def test_land_is_wetter_only_by_what_its_surroundings_do_not_share(damp):
    _, run = damp
    (row,) = table_of(run, "wetness.csv").itertuples()
    assert (row.observed_ha, row.wetter_ha, row.drier_ha) == (ha(900), ha(300), 0)
    assert row.surroundings == "seen"
    percent = run.read_map(run.site_list[0], 2023, SWIR1_CHANGE, SITE)
    assert (percent[15, 4], percent[15, 25]) == pytest.approx((-22, 0), abs=2)
    assert table_of(run, "history.csv").swir1[0] == pytest.approx(0.26, abs=1e-3)


def test_next_years_run_leaves_every_map_as_it_was(damp, tmp_path):
    ground, run = damp
    first = maps_of(run)
    both = ground.run(years=[2023, 2024], baseline_year=2018, out=tmp_path, reuse=run.folder)
    kept = {name: content for name, content in first.items() if "lasting" not in name.name}
    assert kept.items() <= maps_of(both).items()


def test_wetter_land_in_a_dry_class_is_a_stratum_and_is_offered_first(damp):
    _, run = damp
    (row,) = table_of(run, "wetness.csv").itertuples()
    strata = {
        each.stratum: each.area_ha for each in peatwatch.draw_sample(run.folder).design.strata
    }
    assert strata["wetter"] == pytest.approx(row.wetter_outside_wet_classes_ha, abs=1e-3)
    pool = draw_pool(run, run.years, seed=0)
    first = pool.pixels[pool.priority(None, np.zeros(0, np.uint8)).argmax()]
    assert (first.year, first.column <= 10) == (2023, True)


def test_a_baseline_and_one_year_cannot_yet_tell_wetter_land(ground):
    ground.summer(2018, MEADOW)
    ground.summer(2023, with_swir(0.7))
    (row,) = table_of(ground.run(2023, baseline_year=2018), "wetness.csv").itertuples()
    assert (row.observed_ha, np.isnan(row.wetter_ha), row.surroundings) == (0, True, "not_observed")


def hazy(ground, share):
    return (1 - share) * ground + share * np.float32([0.5, 0.46, 0.42, 0.38, 0.2, 0.12])[
        :, None, None
    ]


def test_a_clearer_new_year_leaves_an_earlier_one_comparable(ground):
    for year, share in {2018: 0.04, 2021: 0.04, 2023: 0}.items():
        ground.summer(year, hazy(MEADOW, share))
    run = ground.run(years=[2021, 2023], baseline_year=2018)
    found = {each["year"]: each["not_comparable_ha"] for each in run.summary["quality"]}
    assert found == {2018: 0, 2021: 0, 2023: ha(3600)}


@pytest.mark.parametrize("first", ["sentinel", "landsat"])
def test_ditches_that_only_one_sensor_resolves_are_no_change_but_a_new_pool_is(ground, first):
    ditched = np.full(GRID.shape, LandCover.GRASS, np.uint8)
    ditched[:, 1::6] = LandCover.WATER
    pooled = ditched.copy()
    pooled[:30] = LandCover.WATER
    for year, cover in ((2018, ditched), (2023, pooled)):
        bands = reflectance_of(cover)
        coarse = bands.reshape(6, 20, 3, 20, 3).mean(axis=(2, 4)).repeat(3, 1).repeat(3, 2)
        for day in SUMMER_DAYS:
            if (first == "sentinel") == (year == 2018):
                ground.sentinel(f"{year}-{day}", bands)
            else:
                ground.landsat(f"{year}-{day}", coarse)
    run = ground.run(2023, baseline_year=2018, model=ground.local_model())
    before, after = (run.read_map(run.site_list[0], y, LANDCOVER, GRID) for y in (2018, 2023))
    assert np.array_equal(*(run.legend.is_wet(each[33:]) for each in (before, after)))
    assert (after[:30] == LandCover.WATER).all()


def test_a_clear_year_before_a_hazy_baseline_keeps_a_gain_of_reeds(ground):
    reeds = reflectance_of(bands_of(LandCover.HYDROPHILIC, LandCover.GRASS, LandCover.GRASS))
    for year, bands in {2017: MEADOW, 2018: hazy(MEADOW, 0.06), 2023: reeds}.items():
        ground.summer(year, bands)
    headline = ground.run(2023, baseline_year=2018, model=ground.local_model()).summary["headline"]
    assert (headline["rewetted_ha"], headline["not_comparable_ha"]) == (ha(1200), 0)
