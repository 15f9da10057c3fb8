"""One file of labels for a series of years, on simulated stripes of 0.5 ha a column."""

import shutil

import numpy as np
import pytest
from pytest import approx

from peatwatch.errors import InputError
from peatwatch.imagery.grid import centres_lonlat
from peatwatch.imagery.run import open_run
from peatwatch.pipeline import assessing
from peatwatch.sampling.design import designs_in
from peatwatch.sampling.reassessing import assessed_again
from peatwatch.sampling.sample import draw_sample
from tests.support.ground import PIXEL_HA
from tests.support.references import answered, array_run, array_truth, grid_of, saved, stripes

# Reeds come in 2020 and water in 2022, beside an old lake. The maps see no change before 2023.
WIDTHS = [60, 20, 10, 10]
TRUE = {
    year: stripes([2, 5 if year >= 2020 else 2, 6 if year >= 2022 else 1, 6], WIDTHS)
    for year in range(2018, 2024)
}
MAPS = {year: TRUE[2023 if year == 2023 else 2018] for year in TRUE}
TRUTH, COLUMN_HA = array_truth(TRUE), 50 * PIXEL_HA
NET = {2019: 0, 2020: 20, 2021: 20, 2022: 30, 2023: 30}
NAMES = {1: "bare_peat", 2: "grass", 5: "hydrophilic", 6: "water"}


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    run = array_run(tmp_path_factory.mktemp("years") / "run", MAPS)
    return run, answered(draw_sample(run, points=120).files["csv"], TRUTH)


@pytest.fixture
def rows(drawn):
    return [dated(row) for row in drawn[1]]


def dated(row):
    since = {"hydrophilic": 2020, "water": 2022}.get(row["class"], "")
    return row | {"since": since if row["class"] != row["baseline_class"] else ""}


def in_year(row, year):
    cover = NAMES[TRUTH(float(row["longitude"]), float(row["latitude"]), year)]
    return row | {"year": year, "class": cover, "baseline_class": "", "since": ""}


@pytest.fixture
def assess(drawn, monkeypatch, tmp_path):
    """Return the records by year and baseline year, which must be stored in one step."""

    def call(rows, **options):
        stored = []
        monkeypatch.setattr(assessing, "add_assessments", lambda _, new, **__: stored.append(new))
        assessing.assess_run(drawn[0], saved(tmp_path / "reference.csv", rows), **options)
        (records,) = stored
        return {(each["year"], each["baseline_year"]): each for each in records}

    return call


def columns(found, baseline_year=2018):
    of_kind = {year: each for (year, first), each in found.items() if first == baseline_year}
    return {year: each["wet"]["rewetted_ha"] / COLUMN_HA for year, each in of_kind.items()}


def weight_ha(run, rows):
    """The hectares that some points stand for: their stratum's, over its points."""
    (design,) = designs_in(run / "samples")
    weights = {each.stratum: each.area_ha / each.points for each in design.strata}
    strata = {point.point_id: point.stratum for point in design.points}
    return sum(weights[strata[row["point_id"]]] for row in rows)


def warnings(found):
    return [n["key"] for each in found.values() for n in each["notices"] if "wid" not in n["key"]]


def test_since_adjusts_every_year_net_and_gross_without_a_warning(assess, rows):
    found = assess(rows)
    assert columns(found) == approx(NET)
    assert columns(found, None) == approx({2018: 10} | {year: NET[year] + 10 for year in NET})
    assert found[2022, 2018]["lasting"]["rewetted_ha"] == approx(20 * COLUMN_HA)
    assert warnings(found) == []


def test_a_year_or_a_kind_can_be_chosen(assess, rows):
    assert list(assess(rows, year=2021)) == [(2021, 2018), (2021, None)]
    assert columns(assess(rows, year=2021, change=True)) == approx({2021: 20})
    assert columns(assess(rows, change=False)) == {}


def test_rows_for_two_years_adjust_both_and_no_other(assess, drawn):
    found = assess([*drawn[1], *(in_year(row, 2020) for row in drawn[1])])
    assert (columns(found), warnings(found)) == (approx({2020: 20, 2023: 30}), [])


def test_a_year_that_only_the_wet_points_have_is_not_adjusted(assess, drawn):
    wet = [in_year(row, 2022) for row in drawn[1] if row["class"] != "grass"]
    assert list(columns(assess([*drawn[1], *wet]))) == [2023]


def test_a_changed_point_without_since_is_named_and_not_guessed(assess, rows):
    next(row for row in rows if row["since"])["since"] = ""
    found = assess(rows)
    assert (list(columns(found)), warnings(found)) == ([2023], ["reference.years_lacking"])
    with pytest.raises(InputError, match="Fill in since"):
        assess(rows, year=2021)


def test_blanks_in_the_pages_file_of_an_earlier_release_say_nothing(assess, rows):
    assert list(columns(assess([row | {"format_version": 3} for row in rows]))) == [2023]


def test_a_point_that_went_back_and_forth_is_taken_year_by_year(assess, drawn, rows):
    grass = next(row for row in rows if row["class"] == "grass")
    grass["since"] = 2021
    flood = [in_year(grass, 2019), in_year(grass, 2020) | {"class": "water"}]
    flooded = weight_ha(drawn[0], [grass]) / COLUMN_HA
    assert columns(assess([*rows, *flood])) == approx(NET | {2020: 20 + flooded})


@pytest.mark.parametrize(("since", "cause"), [(2025, "after the label's year"), ("wet", "not a y")])
def test_a_since_that_cannot_be_is_refused(assess, rows, since, cause):
    with pytest.raises(InputError, match=cause):
        assess([rows[0] | {"since": since}, *rows[1:]])


def test_own_points_keep_the_strata_of_the_latest_map(assess):
    rows = []
    for cell in np.ndindex(25, 4):  # as many in each stripe, whatever its width
        lon, lat = centres_lonlat(grid_of(TRUE[2023]), cell[0], (5, 65, 85, 95)[cell[1]])
        now, then = (NAMES[TRUTH(lon, lat, year)] for year in (2023, 2018))
        place = {"longitude": float(lon), "latitude": float(lat), "year": 2023}
        rows.append(dated(place | {"class": now, "baseline_class": then}))
    assert columns(assess(rows)) == approx(NET)


def test_skipped_and_unsure_labels_widen_the_interval(assess, drawn, rows):
    def high_ha(rows):
        return assess(rows, year=2023)[2023, 2018]["wet"]["rewetted"]["interval_95"][1]

    grass = [row for row in rows if row["class"] == "grass"]
    others, ten_ha = [row for row in rows if row not in grass], weight_ha(drawn[0], grass[:10])
    margin_ha = high_ha(rows) - 30 * COLUMN_HA
    unsure = [*(row | {"doubt": "yes"} for row in grass[:10]), *grass[10:], *others]
    assert high_ha(unsure) == approx(30 * COLUMN_HA + np.hypot(margin_ha, ten_ha / 2))
    skipped = [*(row | {"class": "skip"} for row in grass[:10]), *grass[10:], *others]
    assert high_ha(skipped) > 30 * COLUMN_HA + ten_ha


def test_new_maps_are_assessed_again_from_the_stored_labels(assess, drawn, rows, tmp_path):
    earlier = open_run(drawn[0])
    vars(earlier)["assessments"] = old = list(assess(rows).values())
    blind = array_run(tmp_path / "new", dict.fromkeys(MAPS, TRUE[2018]))
    shutil.copytree(drawn[0] / "samples", blind / "samples")
    again = assessed_again([None] * len(old), earlier, open_run(blind))
    assert columns({(each["year"], each["baseline_year"]): each for each in again}) == approx(NET)
    assert again[0]["wet"]["mapped_rewetted_ha"] == 0
