"""Lasting, provisional and reversed land, and the history behind them."""

import numpy as np
import pytest

import peatwatch
from peatwatch.change.lasting import LASTING_CHANGE, Lasting
from peatwatch.demo import products
from peatwatch.domain.legend import LandCover
from peatwatch.domain.map_layer import WATER_FREQUENCY
from peatwatch.imagery.grid import subgrid
from peatwatch.labelling.pictures import observations_on
from tests.support.ground import GRID, PIXEL_HA, Ground, bands_of, ha, notices_of, table_of
from tests.test_monitor import tonnes

W, P = LandCover.WATER, LandCover.BARE_PEAT
COLUMN = np.indices(GRID.shape)[1]
# By band: a lake, lasting, provisional, reversed, lasting under a cloud in 2022, dried.
YEARS = {
    2018: (W, P, P, P, P, W),
    2020: (W, P, P, W, W, W),
    2021: (W, W, P, W, W, P),
    2022: (W, W, W, P, P, P),
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    ground = Ground(tmp_path_factory.mktemp("series") / "ground")
    for year, covers in YEARS.items():
        sky = np.where((year == 2022) & (COLUMN // 10 == 4), products.CLOUD, products.CLEAR)
        ground.summer(year, bands_of(*covers), sky=sky)
    return ground.run(years=[2020, 2021, 2022], baseline_year=2018, rewetting_year=2019)


def test_each_band_has_its_outcome_hectares_and_tonnes(run):
    codes = run.read_map(run.site_list[0], 2022, LASTING_CHANGE)[0, ::10]
    assert [Lasting(code).label for code in codes] == [
        "stayed_wet", "lasting_water", "provisional", "reversed", "lasting_water", "dried",
    ]  # fmt: skip
    lasting = run.summary["lasting"]
    # The clouded band is in no figure of 2022, and the band that dried cancels the lasting one.
    for figures in (lasting, *lasting["sites"]):
        areas = [figures[f"{key}_ha"] for key in ("rewetted", "provisional", "reversed", "dried")]
        assert areas == [ha(600 - 600), ha(600), ha(600), ha(600)]
        assert figures["t_co2e_per_yr"] == pytest.approx(0, abs=0.01)
    # In 2020 and 2021 the reversed band leaves the sum, and the clouded one stays.
    by_year = [row["t_co2e_per_yr"] for row in run.summary["cumulative"]["years"]]
    assert by_year == [0, tonnes(600), tonnes(1200 - 600), tonnes(1200 - 600)]
    assert run.summary["total_t_co2e_per_yr"] == tonnes(1200 - 600)
    assert notices_of(run) >= {"series.provisional", "series.reversed"}


def test_the_history_has_each_dates_clear_ground_water_and_indices(run):
    history = table_of(run, "history.csv").set_index("date")
    assert list(history.reset_index()[["date", "site", "sensor"]].iloc[0]) == [
        "2018-06-10", "Moss", "sentinel-2",
    ]  # fmt: skip
    assert len(history) == 12
    assert list(history.loc["2022-07-10", ["clear_ha", "water_ha"]]) == [ha(3000), ha(1800)]
    peat, water = (0.16 - 0.06) / (0.16 + 0.06), (0.014 - 0.015) / (0.014 + 0.015)
    assert history.ndvi["2018-07-10"] == pytest.approx((4 * peat + 2 * water) / 6, abs=1e-3)


def test_the_report_shows_the_figures_and_marks_the_works(run):
    page = (run.folder / "report.html").read_text("utf-8")
    assert f"A further {600 * PIXEL_HA:.1f} ha are provisional" in page
    assert "Works in 2019" in page
    assert "between 2018-08-10 and 2020-06-10, from 33 to 67%" in page
    assert peatwatch.verify_run(run.folder).ok


@pytest.mark.parametrize(
    ("years", "lasting", "provisional", "summed"),
    [
        pytest.param([(W, P, P), (W, P, P)], 0, 0, [0, 0], id="a lake"),
        pytest.param([(P, W, W), (P, W, W)], 1, 0, [1, 1], id="the lake dried for good"),
        pytest.param([(W, W, W), (P, W, W)], 1, 0, [2, 1], id="a new loss counts at once"),
        pytest.param([(W, W, P), (P, W, W)], 1, 0, [1, 1], id="a new loss cancels a new gain"),
        pytest.param([(W, W, P), (W, P, W)], 0, 1, [0, 1], id="one flood after another"),
        pytest.param([(P, P, P), (W, P, P)], 0, 0, [0, 0], id="the lake came back"),
        pytest.param([(W, W, P), (W, P, P), (W, W, P)], 0, 1, [0, 0, 1], id="wet, dry, wet"),
    ],
)
def test_the_parts_add_up_and_passing_change_leaves_the_sum(
    ground, no_reports, years, lasting, provisional, summed
):
    """The baseline has a lake and two dry bands, of 1,200 pixels each."""
    for year, covers in enumerate([(W, P, P), *years], 2019):
        ground.sentinel(f"{year}-07-10", bands_of(*covers))
    run = ground.run(years=range(2020, 2020 + len(years)), baseline_year=2019)
    found, (row,) = run.summary["lasting"], table_of(run, "lasting.csv").itertuples()
    parts = [ha(1200 * lasting), ha(1200 * provisional)]
    assert [found["rewetted_ha"], found["provisional_ha"]] == parts
    assert [row.lasting_water_ha, row.provisional_ha] == parts
    assert run.summary["headline"]["rewetted_ha"] == ha(1200 * (lasting + provisional))
    for summary in (run.summary, peatwatch.account(run.folder).summary):
        by_year = [row["t_co2e_per_yr"] for row in summary["cumulative"]["years"]]
        assert by_year == pytest.approx([n * 1200 * PIXEL_HA * -6.5087 for n in summed], abs=0.02)


def test_a_warning_has_the_hectares_of_all_sites_and_is_said_once(ground, no_reports):
    ground.write_sites(
        {"Failed": subgrid(GRID, 0, 0, 60, 10), "Sound": subgrid(GRID, 0, 10, 60, 50)}
    )
    for year, covers in {2019: [P] * 12, 2020: [W] * 12, 2021: [P] * 3 + [W] * 9}.items():
        ground.sentinel(f"{year}-07-10", bands_of(*covers))
    notices = ground.run(years=[2020, 2021], baseline_year=2019).summary["notices"]
    said = {each["key"]: each["params"] for each in notices}
    assert len(said) == len(notices)
    assert said["series.reversed"]["sites"] == "Failed"
    assert said["series.reversed"]["area_ha"] == pytest.approx(900 * PIXEL_HA, abs=0.01)
    assert (said["monitor.thin"]["year"], said["monitor.thin"]["also"]) == ("2021", "2019, 2020")


def test_a_pixels_dated_observations_are_stored(run):
    flooded, clouded = (
        observations_on(run, run.site_list[0], 2022, subgrid(GRID, 5, c, 1, 1)) for c in (25, 45)
    )
    assert [(str(each.date), each.is_water.item()) for each in flooded] == [
        ("2022-06-10", True), ("2022-07-10", True), ("2022-08-10", True),
    ]  # fmt: skip
    assert clouded == []


def test_water_frequency_counts_clear_views_from_spring_to_autumn(ground, no_reports):
    sky = np.where(COLUMN >= 50, products.CLOUD, products.CLEAR)
    ground.sentinel("2021-05-10", bands_of(W, W, P), sky)
    ground.summer(2021, bands_of(W, P, P), sky=sky)
    ground.sentinel("2021-09-20", bands_of(W, W, P), sky)
    run = ground.run()
    frequency = run.read_map(run.site_list[0], 2021, WATER_FREQUENCY)
    assert frequency[0, [0, 20, 40, 50]].tolist() == [100, 40, 0, 255]
    assert run.spectra(run.site_list[0], 2021)["course"][0, 0, 20] == pytest.approx(0.4)


def test_one_monitoring_year_is_said_plainly_and_is_no_warning(ground, cli):
    ground.summer(2020, bands_of(P, P))
    ground.summer(2021, bands_of(W, P))
    outcome = cli(*ground.flags(baseline_year=2020))
    run = peatwatch.open_run(ground.folder.parent / "run")
    assert "one monitoring year" in outcome.out and "--year" in outcome.out
    assert "one monitoring year" in (run.folder / "report.html").read_text("utf-8")
    assert (run.summary["lasting"]["rewetted_ha"], run.summary["lasting"]["provisional_ha"]) == (
        0,
        ha(1800),
    )
    assert not [key for key in notices_of(run) if key.startswith("series.")]


def test_a_pool_that_was_empty_for_once_in_the_baseline_year_earns_nothing(ground, no_reports):
    for year in (2017, 2018, 2019, 2021):
        ground.sentinel(f"{year}-07-10", bands_of(W, P if year == 2019 else W, P))
    assert ground.run(2021, baseline_year=2019).summary["headline"]["rewetted_ha"] == 0


def test_a_pool_that_is_dry_on_its_last_two_dates_has_not_lasted(ground, no_reports):
    for year, cover in ((2018, P), (2021, W), (2022, W), (2023, W)):
        ground.summer(year, bands_of(cover, cover))
    for day in ("08-20", "08-30"):
        ground.sentinel(f"2023-{day}", bands_of(W, P))
    lasting = ground.run(years=[2021, 2022, 2023], baseline_year=2018).summary["lasting"]
    assert (lasting["rewetted_ha"], lasting["provisional_ha"]) == (ha(1800), ha(1800))


@pytest.mark.parametrize(("day", "pixels"), [("06-25", 1800), ("08-30", 0)])
def test_land_that_was_seen_in_another_part_of_the_season_earns_nothing(ground, day, pixels):
    ground.sentinel("2018-06-02", bands_of(P, P))
    ground.sentinel(f"2023-{day}", bands_of(W, P))
    run = ground.run(2023, baseline_year=2018)
    headline = run.summary["headline"]
    assert headline["rewetted_ha"] == ha(pixels)
    assert headline["not_comparable_ha"] == ha(3600 - 2 * pixels)
    assert peatwatch.verify_run(run.folder).ok


@pytest.mark.parametrize(("baseline", "said"), [((W, P, P), "dry"), ((W, W, W), "wet")])
def test_earlier_years_show_up_an_unusual_baseline_and_earn_nothing(ground, baseline, said):
    for year in (2012, 2013, 2021):
        ground.sentinel(f"{year}-07-10", bands_of(W, W, P))
    ground.sentinel("2019-07-10", bands_of(*baseline))
    run = ground.run(years=[2012, 2013, 2021], baseline_year=2019)
    (notice,) = [n for n in run.summary["notices"] if n["key"].startswith("series.baseline")]
    assert (notice["key"], notice["params"]["area_ha"]) == (
        f"series.baseline_{said}",
        pytest.approx(12.01),
    )
    assert set(run.transitions.year) == {2021}
    assert peatwatch.verify_run(run.folder).ok
