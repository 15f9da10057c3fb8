"""The same points in later years, and the lasting hectares."""

import shutil

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from peatwatch.domain.legend import LandCover
from peatwatch.files.storing import write_json
from peatwatch.imagery.run import open_run
from peatwatch.pipeline.assessing import assess_run, estimate_so_far
from peatwatch.sampling.design import sampled_positions
from peatwatch.sampling.permanent import LabelledRow, open_questionnaire
from peatwatch.sampling.sample import draw_sample
from peatwatch.verify.files import check_labels
from tests.support.ground import PIXEL_HA
from tests.support.references import (
    answered,
    array_run,
    array_truth,
    notice_keys,
    remake,
    saved,
    stripes,
)

# Thirty columns are wet from 2023 on. In 2024 ten more are, which the map of that year misses.
MAPS = {
    2018: stripes([2], [100]),
    2023: stripes([2, 5, 6], [70, 20, 10]),
    2024: stripes([2, 5, 6], [70, 20, 10]),
}
TRUTH = array_truth(MAPS | {2024: stripes([5, 2, 5, 6], [10, 60, 20, 10])})
COLUMN_HA = 50 * PIXEL_HA


@pytest.fixture(scope="module")
def first_year(tmp_path_factory):
    """A run that has reached 2024, with a sample that was drawn and labelled for 2023."""
    run = array_run(tmp_path_factory.mktemp("years") / "run", {y: MAPS[y] for y in (2018, 2023)})
    drawn = draw_sample(run, points=200, name="kept")
    (run / "labels").mkdir()
    saved(run / "labels" / "kept.csv", answered(drawn.files["csv"], TRUTH))
    remake(run, MAPS)
    return run, drawn.design


@pytest.fixture
def run(first_year, tmp_path):
    return shutil.copytree(first_year[0], tmp_path / "run")


def rows_in(run):
    return pd.read_csv(run / "labels" / "kept.csv", dtype=str).fillna("").to_dict("records")


def given(rows):
    return [
        LabelledRow(
            r["point_id"],
            int(r["year"]),
            bool(r.get("repeat")),
            r["class"],
            r["baseline_class"],
            False,
        )
        for r in rows
    ]


def reply(question):
    def true_class(year):
        return LandCover(TRUTH(question.longitude, question.latitude, year)).label if year else ""

    return {
        **{key: getattr(question, key) for key in ("point_id", "longitude", "latitude", "year")},
        "class": true_class(question.year),
        "baseline_class": true_class(question.baseline_year),
        "repeat": "yes" * question.is_repeat,
    }


def label_all(run, name, rows):
    plan = open_questionnaire(open_run(run), name)
    while questions := plan.remaining(given(rows)):
        rows = [*rows, *map(reply, questions)]
    return rows


def test_next_year_only_that_year_is_asked_and_a_tenth_of_it_twice(run):
    asked = open_questionnaire(open_run(run), "kept").remaining(given(rows_in(run)))
    assert {(question.year, question.baseline_year) for question in asked} == {(2024, None)}
    order = [question.point_id for question in asked]
    repeats = [index for index, question in enumerate(asked) if question.is_repeat]
    assert (len(asked), len(repeats)) == (220, 20)
    assert repeats[0] - order.index(order[repeats[0]]) >= 40


def test_points_keep_their_weights_and_correct_the_lasting_hectares(run, first_year, estimate):
    design = first_year[1]
    found = estimate(run, label_all(run, "kept", rows_in(run)))
    weights = {each.stratum: each.area_ha / each.points for each in design.strata}
    is_wet = TRUTH(*np.transpose(design.positions), 2024) >= 5
    by_hand = sum(
        weights[point.stratum] * wet for point, wet in zip(design.points, is_wet, strict=True)
    )
    assert (found["year"], found["baseline_year"], notice_keys(found)) == (2024, 2018, set())
    assert found["wet"]["rewetted_ha"] == approx(by_hand) == approx(40 * COLUMN_HA, rel=0.15)
    lasting = found["lasting"]
    assert (lasting["hydrophilic_ha"], lasting["water_ha"]) == approx(
        (20 * COLUMN_HA, 10 * COLUMN_HA)
    )
    assert lasting["provisional_ha"] == approx(by_hand - 30 * COLUMN_HA)


def test_unsure_labels_widen_the_interval_of_the_lasting_hectares(run, estimate):
    rows = label_all(run, "kept", rows_in(run))
    unsure = [row | {"doubt": "yes" * (row["class"] == "water")} for row in rows]
    sure, doubted = (estimate(run, each)["lasting"]["rewetted"] for each in (rows, unsure))
    margins = [30 * COLUMN_HA - each["interval_95"][0] for each in (sure, doubted)]
    assert margins[1] == approx(np.hypot(margins[0], 5 * COLUMN_HA))  # half of the water


@pytest.mark.parametrize("name", ["field.csv", "field.xlsx"])
def test_a_run_keeps_no_column_of_the_labels_that_it_did_not_use(run, tmp_path, no_reports, name):
    table = pd.DataFrame(rows_in(run)).assign(landowner="Private")
    (table.to_csv if name.endswith("csv") else table.to_excel)(tmp_path / name, index=False)
    assessed = assess_run(run, tmp_path / name)
    copies = {path.name: path for path in (run / "inputs/assessed/2018_2023").iterdir()}
    assert copies.keys() == {"field.used.csv", "samples"}
    assert "Private" not in copies["field.used.csv"].read_text()
    assert not list(check_labels(assessed.run))
    again = assess_run(run, shutil.copy(copies["field.used.csv"], tmp_path))
    assert again.figures["wet"] == assessed.figures["wet"]


def test_the_earlier_year_can_still_be_assessed_from_the_same_file(run, estimate):
    found = estimate(run, label_all(run, "kept", rows_in(run)), year=2023)
    assert found["wet"]["rewetted_ha"] == approx(30 * COLUMN_HA) and not notice_keys(found)
    assert found["lasting"] is None


def test_a_list_for_the_new_year_needs_no_baseline_class(run, estimate):
    drawn = draw_sample(run, extend="kept")
    assert (drawn.new_points, drawn.files["csv"].name) == (0, "kept-for-2024.csv")
    rows = [row | {"baseline_class": ""} for row in answered(drawn.files["csv"], TRUTH)]
    found = estimate(run, rows)
    assert (found["year"], found["baseline_year"], found["points"]) == (2024, 2018, 200)


def test_the_earlier_labels_are_found_in_an_edition(run, first_year, estimate):
    record = estimate(run, rows_in(run))
    edition = shutil.copytree(first_year[0], run / "editions" / "1")
    write_json(edition / "assessment.json", {"format_version": 2, "assessments": [record]})
    shutil.rmtree(run / "labels")
    rows = answered(draw_sample(run, extend="kept").files["csv"], TRUTH)
    assert {row["baseline_year"] + row["baseline_class"] for row in rows} == {""}
    assert estimate(run, rows)["lasting"]["rewetted_ha"] == approx(30 * COLUMN_HA)


def test_a_first_sample_asks_the_year_before_only_where_land_became_wet(run, estimate):
    design = draw_sample(run, points=100, name="late").design
    rows = label_all(run, "late", [])
    wet = TRUTH(*np.transpose(design.positions), 2024) >= 5
    earlier = [row for row in rows if row["year"] == 2023]
    assert len(earlier) == wet.sum()
    assert estimate(run, rows)["lasting"]["rewetted_ha"] == approx(30 * COLUMN_HA)
    patchy = estimate(run, [row for row in rows if row not in earlier[::2]])
    assert patchy["lasting"] is None and "lasting_unanswered" in notice_keys(patchy)


def test_an_unobserved_year_neither_confirms_nor_reverses(run, estimate):
    remake(run, MAPS | {2023: stripes([2, 5, 0], [70, 20, 10])})
    lasting = estimate(run, label_all(run, "kept", rows_in(run)))["lasting"]
    assert (lasting["hydrophilic_ha"], lasting["water_ha"]) == approx((20 * COLUMN_HA, 0))


def test_the_estimate_so_far_writes_nothing(run):
    before, answers = set(run.rglob("*")), run / "labels" / "kept.csv"
    assert estimate_so_far(run, answers, first=10) is None
    assert estimate_so_far(run, answers, first=80)["points"] == 80
    assert set(run.rglob("*")) == before


def test_the_points_are_known_so_that_they_train_no_model(run, first_year):
    assert sampled_positions(run) == first_year[1].positions
