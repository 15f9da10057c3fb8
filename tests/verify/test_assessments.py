"""Every figure that an assessment adds is computed again, and shown in the report."""

import copy
import shutil

import numpy as np
import pandas as pd
import pytest

from peatwatch.demo.landscape import true_classes_at
from peatwatch.imagery.run import open_run
from peatwatch.pipeline.assessing import assess_run
from peatwatch.sampling.accuracy import figures, further_figures
from peatwatch.sampling.sample import draw_sample
from peatwatch.sampling.sampled_map import choose_map
from peatwatch.verify.assessments import check_assessments
from tests.support.references import answered, saved, usable_points


@pytest.fixture(scope="module")
def assessed(demo_run, tmp_path_factory):
    folder = shutil.copytree(demo_run, tmp_path_factory.mktemp("assessed") / "run")
    rows = answered(draw_sample(folder, points=150).files["csv"], true_classes_at)
    again = [row | {"repeat": "yes", "class": "grass"} for row in rows[:15]]
    assess_run(folder, saved(folder.parent / "reference.csv", [*rows, *again]))
    return folder


def differences(folder, forge):
    run = open_run(folder)
    *_, record = vars(run)["assessments"] = copy.deepcopy(run.assessments)
    forge(record)
    return "\n".join(map(str, check_assessments(run)))


def test_the_sites_are_in_their_table_and_in_the_report(assessed):
    record = open_run(assessed).assessments[-1]
    table = pd.read_csv(assessed / "adjusted_sites.csv").query("baseline_year == 2018")
    assert ",".join(table) == (
        "site,year,baseline_year,mapped_ha,adjusted_ha,low_95_ha,high_95_ha,points,"
        "t_co2e_per_yr,t_co2e_low_95,t_co2e_high_95"
    )
    assert table["adjusted_ha"].sum() == pytest.approx(record["wet"]["rewetted_ha"])
    assert table["mapped_ha"].sum() == pytest.approx(record["wet"]["mapped_rewetted_ha"])
    assert np.all(table["low_95_ha"] < table["high_95_ha"])
    assert table["points"].sum() == usable_points(assessed)
    page = (assessed / "report.html").read_text("utf-8")
    assert (
        page.count("Labelled reference points here") == len(table) and "Labels given twice" in page
    )
    assert differences(assessed, lambda _: None) == ""


@pytest.mark.parametrize(
    ("forge", "place"),
    [
        (lambda record: record["sites"][0].update(adjusted_ha=1.0), "adjusted_ha"),
        (lambda record: record["sites"][0].update(points=99), "points"),
        (lambda record: record["sites"][0].update(wet_ha=[1.0, 0.0]), "wet_ha"),
        (lambda record: record["answers"][0].update(baseline_year=2017), "baseline_year"),
        (lambda record: record["answer_quality"].update(disagreements=0), "disagreements"),
        (lambda record: record["sites"].clear(), "sites"),
        (lambda record: record.update(lasting=record["wet"]), "lasting"),
    ],
)
def test_a_forged_figure_is_caught(assessed, forge, place):
    assert place in differences(assessed, forge)


def test_hectares_moved_between_strata_are_caught_though_every_figure_follows(assessed):
    def forge(record):
        strata = {each["stratum"]: each["area_ha"] for each in record["strata"]}
        strata["stayed_dry"] -= 20
        strata["dry_to_water"] += 20
        given = choose_map(open_run(assessed), None, None), strata, record["answers"]
        record |= figures(*given)
        record |= further_figures(*given, record["wet"])

    assert "strata.dry_to_water" in differences(assessed, forge)
