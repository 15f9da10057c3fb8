"""Labels that are unsure, given twice, missing in a pattern, undated, or grouped in plots."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from pytest import approx

from peatwatch.errors import InputError
from peatwatch.imagery.grid import centres_lonlat, outline_of, subgrid
from peatwatch.sampling.sample import draw_sample
from tests.support.ground import PIXEL_HA
from tests.support.references import answered, array_run, array_truth, grid_of, notice_keys, stripes

MAP = stripes([2, 5], [75, 25], rows=60)
GRID = grid_of(MAP)
GRASS_HA, REEDS_HA = 75 * 60 * PIXEL_HA, 25 * 60 * PIXEL_HA
OTHER = {"grass": "hydrophilic", "hydrophilic": "grass"}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    halves = {
        "North": outline_of(subgrid(GRID, 0, 0, 30, 100)),
        "South": outline_of(subgrid(GRID, 30, 0, 30, 100)),
    }
    return array_run(tmp_path_factory.mktemp("run"), {2023: MAP}, halves)


@pytest.fixture(scope="module")
def drawn(run):
    return draw_sample(run, points=200)


@pytest.fixture
def rows(drawn):
    return answered(drawn.files["csv"], array_truth({2023: MAP}))


def twice(rows, wrong, **marks):
    """The first fifty again, of which some are labelled otherwise."""
    return [
        row | marks | {"class": OTHER[row["class"]] if index < wrong else row["class"]}
        for index, row in enumerate(rows[:50])
    ]


def test_labels_that_agree_change_nothing(run, rows, estimate):
    once, found = estimate(run, rows), estimate(run, [*twice(rows, 0, repeat="yes"), *rows])
    assert found["wet"] == once["wet"] and not notice_keys(found)
    assert (found["answer_quality"]["pairs"], found["points"]) == (50, 200)


@pytest.mark.parametrize("marks", [{"repeat": "да"}, {"email": "second@example.org"}])
def test_disagreement_widens_the_intervals_towards_its_bias(run, rows, estimate, marks):
    once, found = estimate(run, rows), estimate(run, [*rows, *twice(rows, 9, **marks)])
    # 18% disagree if 10% are wrong, which moves 0.1 / 0.8 of the labelled difference to the reeds.
    bias_ha = (GRASS_HA - REEDS_HA) / 8
    assert found["answer_quality"]["bias_ha"] == approx(bias_ha)
    assert found["wet"]["rewetted_ha"] == approx(REEDS_HA) and notice_keys(found) == {
        "disagreement"
    }
    assert found["wet"]["rewetted"]["interval_95"][0] < REEDS_HA - bias_ha
    assert found["wet"]["covariance_ha2"][0][0] > 2 * once["wet"]["covariance_ha2"][0][0]
    assert found["sites"][0]["interval_95"][0] == approx(
        once["sites"][0]["interval_95"][0] - bias_ha / 2
    )


def test_an_unsure_label_is_a_warning_only_where_it_could_matter(run, rows, estimate):
    reeds = [row for row in rows if row["class"] == "hydrophilic"]
    one = estimate(run, [row | {"doubt": "yes" if row is reeds[0] else "no"} for row in rows])
    assert one["answer_quality"]["doubted"] == 1 and not notice_keys(one)
    found = estimate(run, [row | {"doubt": "x" * (row in reeds)} for row in rows])
    assert found["answer_quality"]["doubt_range_ha"] == approx([0, REEDS_HA], abs=1e-6)
    assert notice_keys(found) == {"doubt"}


@pytest.mark.parametrize(
    ("is_skipped", "pattern"),
    [
        (lambda index, row: index % 8 == 0, set()),
        (lambda index, row: index % 2 and row["class"] == "hydrophilic", {"missing_in_stratum"}),
        (lambda index, row: index % 2 and row["site"] == "South", {"missing_in_site"}),
    ],
)
def test_labels_missing_in_a_pattern_are_named(run, rows, estimate, is_skipped, pattern):
    holed = [row | {"class": "skip"} if is_skipped(n, row) else row for n, row in enumerate(rows)]
    assert {key for key in notice_keys(estimate(run, holed)) if "missing" in key} == pattern


def test_sites_follow_their_own_points_and_add_up(run, drawn, estimate):
    truth = np.vstack([stripes([2, 5], [35, 65], rows=30), MAP[30:]])
    found = estimate(run, answered(drawn.files["csv"], array_truth({2023: truth})))
    north, south = found["sites"]
    assert north["adjusted_ha"] + south["adjusted_ha"] == approx(found["wet"]["rewetted_ha"])
    assert north["mapped_ha"] == approx(south["mapped_ha"]) == approx(REEDS_HA / 2)
    for site, columns in ((north, 65), (south, 25)):
        assert site["interval_95"][0] < columns * 30 * PIXEL_HA < site["interval_95"][1]
    assert south["interval_95"][1] < north["interval_95"][0]


def test_without_errors_the_sites_are_no_surer_than_the_total(run, rows, estimate):
    found = estimate(run, rows)
    margins = [site["interval_95"][1] - site["adjusted_ha"] for site in found["sites"]]
    assert np.hypot(*margins) == approx(found["wet"]["rewetted"]["interval_95"][1] - REEDS_HA)


def test_a_site_that_was_not_observed_has_no_figure(tmp_path, estimate):
    codes = stripes([2, 5, 0], [50, 30, 20])
    sites = {
        "Seen": outline_of(subgrid(GRID, 0, 0, 50, 80)),
        "Cloudy": outline_of(subgrid(GRID, 0, 80, 50, 20)),
    }
    run = array_run(tmp_path / "run", {2023: codes}, sites)
    found = estimate(
        run, answered(draw_sample(run, points=60).files["csv"], array_truth({2023: codes}))
    )
    assert found["sites"][0]["interval_95"] == found["wet"]["rewetted"]["interval_95"]
    assert found["sites"][1]["adjusted_ha"] is None and "unchecked_sites" in notice_keys(found)


def plots(steps, is_wet, **more):
    """Sixty plots, the last twenty in mapped reeds, with points at some steps from each centre."""
    centres = [(5 + 10 * (n % 6), 3 + 7 * (n // 6)) for n in range(40)]
    centres += [(5 + 10 * (n % 6), 75 + 7 * (n // 6)) for n in range(20)]
    return [
        dict(zip(("lon", "lat"), centres_lonlat(GRID, row + down, column + across), strict=True))
        | {"plotid": plot, "class": "reeds" if is_wet(plot, across) else "grass", **more}
        for plot, (row, column) in enumerate(centres)
        for down in steps
        for across in steps
    ]


def test_nine_equal_points_of_a_plot_count_as_one(run, estimate):
    one, nine = (
        estimate(run, plots(steps, lambda n, _: n % 4 == 0)) for steps in ([0], [-1, 0, 1])
    )
    error_ha = (GRASS_HA**2 * 3 / 16 / 39 + REEDS_HA**2 * 3 / 16 / 19) ** 0.5
    for found in (one, nine):
        assert found["wet"]["rewetted_ha"] == approx((GRASS_HA + REEDS_HA) / 4)
        assert found["wet"]["rewetted"]["standard_error_ha"] == approx(error_ha)
    assert (nine["points"], nine["estimator"]) == (540, "Stehman 2014, by plot")


def test_a_mixed_plot_counts_by_its_share(run, estimate):
    found = estimate(run, plots([-1, 0, 1], lambda plot, across: plot >= 40 and across >= 0))
    assert found["wet"]["rewetted_ha"] == approx(REEDS_HA * 2 / 3)


def test_too_few_plots_are_refused(run, estimate):
    rows = [row | {"plotid": row["plotid"] % 3} for row in plots([0], lambda n, _: n >= 40)]
    with pytest.raises(InputError, match="60 points lie in 3 plots"):
        estimate(run, rows)


def test_plots_round_the_points_of_a_sample_stand_for_those_points(run, rows, estimate):
    around = [
        {
            "plotid": plot,
            "lon": float(row["longitude"]) + east,
            "lat": row["latitude"],
            "class": row["class"],
        }
        for plot, row in enumerate(rows)
        for east in (-0.0001, 0.0001)
    ]
    found = estimate(run, around)
    assert found["wet"] == estimate(run, rows)["wet"] and notice_keys(found) == {"plot_centres"}


def test_points_of_one_year_never_correct_another_without_a_word(run, estimate):
    def is_wet(plot, _):
        return plot >= 40

    assert "year_assumed" in notice_keys(estimate(run, plots([0], is_wet)))
    assert "year_assumed" not in notice_keys(estimate(run, plots([0], is_wet), year=2023))
    assert "year_assumed" not in notice_keys(estimate(run, plots([0], is_wet, date="2023-07-01")))
    for options in ({}, {"year": 2023}):
        with pytest.raises(InputError, match="its column 'date' says 2021"):
            estimate(run, plots([0], is_wet, date="2021-07-01"), **options)


@pytest.mark.filterwarnings("ignore:.*(Column names longer|laundered)")
def test_columns_that_a_shapefile_has_cut_still_count(tmp_path, estimate):
    maps = {2018: stripes([2, 5], [90, 10], rows=60), 2023: MAP}
    run = array_run(tmp_path / "run", maps)
    drawn = draw_sample(run, points=90)
    table = pd.DataFrame(answered(drawn.files["csv"], array_truth(maps)))
    filled = {name: table[name] for name in ("class", "baseline_class")}
    gpd.read_file(drawn.files["gpkg"]).assign(**filled).to_file(tmp_path / "filled.shp")
    assert estimate(run, tmp_path / "filled.shp")["wet"]["rewetted_ha"] == approx(
        15 * 60 * PIXEL_HA
    )


def test_a_heading_can_be_named(run, rows, estimate):
    renamed = [{"Nr": row["point_id"], "Befund": row["class"]} for row in rows]
    found = estimate(run, renamed, column=["class=Befund", "point_id=Nr"])
    assert found["wet"]["rewetted_ha"] == approx(REEDS_HA)


def own_points(decimals):
    rng = np.random.default_rng(0)
    rows, columns = np.divmod(rng.choice(MAP.size, 60, replace=False), MAP.shape[1])
    places = np.round(centres_lonlat(GRID, rows, columns), decimals).reshape(2, -1).T
    return [
        {"longitude": x, "latitude": y, "class": "grass" if column < 75 else "reed"}
        for (x, y), column in zip(places.tolist(), columns, strict=True)
    ]


def test_an_answer_with_no_fix_is_left_out_by_name(run, estimate):
    found = estimate(run, [*own_points(7), {"longitude": 0, "latitude": 0, "class": "water"}])
    assert found["wet"]["rewetted_ha"] == approx(REEDS_HA)
    assert "row 62" in str([n for n in found["notices"] if n["key"] == "inputs.no_fix"])


def test_rounded_coordinates_are_refused(run, estimate):
    with pytest.raises(InputError, match="rounded to about 111 m, and a pixel is 10 m"):
        estimate(run, own_points(3))
