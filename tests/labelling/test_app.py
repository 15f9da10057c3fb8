import base64
import io
import json
import shutil
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from peatwatch.demo.landscape import SUMMER
from peatwatch.domain.class_names import ClassNames
from peatwatch.domain.legend import SIX_CLASSES
from peatwatch.errors import InputError
from peatwatch.imagery.run import open_run
from peatwatch.labelling.labels import stamp_of
from peatwatch.labelling.server import create_app
from peatwatch.labelling.tasks import TrainingTask
from peatwatch.pipeline.training_points import LabelLog, locate, read_training_labels
from tests.support.labelling import Labeller, save
from tests.support.releases import FIRST, RELEASES, unpack


def picture(data_url):
    return np.array(Image.open(io.BytesIO(base64.b64decode(data_url.split(",")[1]))))


def test_training_points_cover_every_class_site_and_year_and_train_reads_them(run):
    labeller = Labeller(create_app(run))
    shown = labeller.label_from_truth(30)
    assert min(labeller.state()["progress"]["classes"].values()) >= 2
    assert min(Counter(point["site"] for point in shown).values()) >= 10
    assert {point["asked_year"] for point in shown} == {2018, 2021, 2023}
    assert shown[0]["asked_year"] == 2023, "wetter land comes first, and only that year has any"
    assert min(point["mapped"]["confidence_percent"] for point in shown[:5]) < 60

    log, options = LabelLog(), dict.fromkeys(("class_column", "layer", "crs", "year"))
    examples = read_training_labels(
        run / "labels/training.csv", log, ClassNames(SIX_CLASSES), **options
    )
    locate(examples, open_run(run), None, log)
    assert not log.notices
    for example, point in zip(examples, shown, strict=True):
        on_the_page = list(point["composites"][0]["spectra"]["summer"].values())
        assert example.spectrum["summer"].ravel() == pytest.approx(on_the_page, abs=1e-4)


def test_a_restart_goes_on_and_can_undo_the_last_session(run):
    first = Labeller(create_app(run, year=2018))
    earlier = first.label_from_truth(3)
    first.label(skipped := first.point(), None)
    assert {point["asked_year"] for point in earlier} == {2018}

    again = Labeller(create_app(run, year=2023))
    assert again.state()["progress"]["labelled"] == 3
    assert again.undo(again.client.get("/api/undoable").json[-1]).status_code == 200
    assert again.point(id=skipped["id"]) == skipped
    assert again.label(skipped, 2).status_code == 200
    assert pd.read_csv(run / "labels/training.csv").iloc[-1]["class"] == "grass"


def test_no_pixel_is_offered_twice_and_foreign_rows_stay(run):
    (run / "labels").mkdir()
    own = "lon,lat,year,class\n10,50,2023,reed\n39.57,55.645,1999,my name\n39.57,55.645,,water\n"
    (run / "labels/training.csv").write_text(own, "utf-8")
    task, shown = TrainingTask(open_run(run), None, pool_pixels=8), []
    while point := task.next_point(task.rows()):
        save(task.file, point, point.year, SIX_CLASSES.named("grass"))
        shown.append(point.id)
    assert len(set(shown)) == len(shown) == 8
    assert pd.read_csv(run / "labels/training.csv")["class"][1] == "my name"


def test_a_sample_is_shown_in_order_and_without_the_map(run, write_sample):
    sample = write_sample(site="Total")
    pd.read_csv(sample, dtype=str).assign(stratum="SECRET", **{"class": "SECRET"}).to_csv(sample)
    shutil.rmtree(run / "maps")
    (run / "inputs/model.npz").unlink()
    labeller = Labeller(create_app(run, sample=sample))
    shown = labeller.label_from_truth()
    assert [point["id"] for point in shown] == ["001", "002", "003", "004"]
    assert [point["mapped"] for point in shown] == [None] * 4
    assert "SECRET" not in json.dumps(shown) + labeller.client.get("/").text
    assert pd.read_csv(run / "labels/check.csv")["class"][0] == "water"


def test_chips_are_centred_and_what_was_not_seen_is_not_drawn(run, write_sample):
    labeller = Labeller(create_app(run, sample=write_sample()))
    (lake,), (clouded,) = (labeller.point(id=number)["composites"] for number in ("1", "4"))
    assert list(lake["spectra"]["summer"].values()) == pytest.approx(SUMMER[6], abs=0.01)
    infrared = picture(lake["chips"]["infrared"])
    assert infrared[50, 50, 0] < 25, "water is dark in the NIR"
    assert infrared[50, 20, 0] > 80, "300 m to the west is land"
    assert picture(lake["chips"]["snow"])[50, 50].min() > 180
    assert clouded["spectra"]["summer"] is None
    assert picture(clouded["chips"]["summer"])[[50, 70], 50, 3].tolist() == [0, 255]


def test_a_change_sample_asks_for_both_years_across_a_restart(run, write_sample):
    write_sample(baseline_year=2018)
    first = Labeller(create_app(run, sample="check"))
    assert first.point()["asked_year"] == 2018
    first.label(first.point(), 1)
    again = Labeller(create_app(run, sample="check"))
    assert (again.point()["id"], again.point()["asked_year"]) == ("001", 2023)
    assert again.label(again.point(), 5).status_code == 400, "it turned wet, in some year"
    again.label(again.point(), 5, since=2021)
    (row,) = pd.read_csv(run / "labels/check.csv").to_dict("records")
    assert (row["baseline_class"], row["class"], row["since"]) == ("bare_peat", "hydrophilic", 2021)


def test_labels_to_an_earlier_sample_of_the_same_name_are_not_mixed_in(run, write_sample):
    Labeller(create_app(run, sample=write_sample())).label_from_truth(1)
    for other in ({"cells": [(100, 100)]}, {"baseline_year": 2018}):
        with pytest.raises(InputError, match="drawn again"):
            create_app(run, sample=write_sample(**other))


@pytest.mark.parametrize(
    ("name", "text", "options", "message"),
    [
        ("a.csv", "point_id,lon,lat\n1,10,50", {}, "row 2 lies outside"),
        ("a.csv", "point_id,area\n1,5", {}, "row 2 is not a point"),
        ("a.csv", "point_id,lon,lat\n1,39.57,55.645\n01,39.56,55.645", {}, "used twice"),
        ("a.csv", "lon,lat,year\n39.57,55.645,2020", {}, "no summer imagery of 2020"),
        ("a.csv", "lon,lat,year\n39.57,55.645,2023", {"year": 2018}, "Leave out --year"),
        ("a.csv", "lon,lat,year,baseline_year\n39.57,55.645,2018,2023", {}, "not before 2018"),
        ("Training.csv", "lon,lat\n39.57,55.645", {}, "Rename the sample"),
        ("labels/a.csv", "lon,lat\n39.57,55.645", {}, "holds the labels"),
        ("a.csv", "", {"sample": "absent"}, "absent"),
        ("a.csv", "", {"sample": None, "year": 2020}, "2018, 2021, 2023"),
        ("a.csv", "", {"language": "de"}, "en or ru"),
    ],
)
def test_bad_input_is_refused_before_a_page_is_served(run, name, text, options, message):
    (run / "labels").mkdir()
    (run / name).write_text(text, "utf-8")
    with pytest.raises(InputError, match=message):
        create_app(run, **{"sample": run / name, **options})


@pytest.mark.parametrize(
    ("headers", "body", "status"),
    [
        ({"Origin": "http://localhost"}, {}, 200),
        ({"Origin": "https://other.example"}, {}, 403),
        ({"Origin": "http://localhost:81"}, {}, 403),
        ({"Origin": "null"}, {}, 403),
        ({"Host": "other.example", "Origin": "http://other.example"}, {}, 403),
        ({"Host": "localhost.other.example"}, {}, 403),
        ({"X-Peatwatch-Token": ""}, {}, 403),
        ({"X-Peatwatch-Token": "é"}, {}, 403),
        ({}, {"codes": {2023: 0}}, 400),
        ({}, {"codes": {2023: 7}}, 400),
        ({}, {"codes": {2023: True}}, 400),
        ({}, {"codes": {2018: 6}}, 400),
        ({}, {"seen": "earlier"}, 409),
        ({}, {"point": "005"}, 404),
        ({}, {"point": "5" * 5000}, 413),
    ],
)
def test_only_the_pages_own_sound_label_is_saved(run, write_sample, headers, body, status):
    app = create_app(run, sample=write_sample())
    headers = {"X-Peatwatch-Token": app.config["TOKEN"], **headers}
    body = {"point": "001", "seen": stamp_of([]), "codes": {2023: 6}, **body}
    assert app.test_client().post("/api/label", json=body, headers=headers).status_code == status
    assert (run / "labels/check.csv").exists() == (status == 200)


def test_other_sites_can_read_and_frame_nothing(run, write_sample):
    client = create_app(run, sample=write_sample()).test_client()
    assert client.get("/", headers={"Host": "other.example"}).status_code == 403
    assert client.get("/api/point").status_code == client.post("/api/finish").status_code == 403
    assert client.get("/static/..%2Fapp.py").status_code == 404
    policy = client.get("/").headers["Content-Security-Policy"]
    assert "default-src 'none'; script-src 'self';" in policy
    assert "frame-ancestors 'none'" in policy
    assert "unsafe" not in policy


def test_a_run_of_the_release_opens_at_its_report_and_keeps_its_labels(tmp_path):
    unpack(FIRST, tmp_path)
    run, labels = tmp_path / "run", tmp_path / "run/labels/change_2018_2023.csv"
    stored, labeller = labels.read_bytes(), Labeller(create_app(run))
    assert "Checked by a sample" in labeller.page()
    assert {
        len(year["indices"]) for year in labeller.get("years", id=labeller.point()["id"]).json
    } == {0}
    counts = create_app(run, sample="change_2018_2023").config["LABELLING_SESSION"].progress()
    assert counts.labelled + counts.skipped == counts.points == len(pd.read_csv(labels))
    assert labels.read_bytes() == stored


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_every_label_of_a_release_is_counted_and_can_be_shown(release, tmp_path):
    run = unpack(release, tmp_path) / "run"
    for step, name in (("label", "training"), ("answer", "change_2018_2023")):
        labeller, stored = Labeller(create_app(run), step), pd.read_csv(run / f"labels/{name}.csv")
        if step == "answer":  # a sample's progress is that of the latest year, without repeats
            stored = stored[stored["year"] == 2023].drop_duplicates("point_id")
        counts = labeller.state()["progress"]["classes"]
        assert +Counter(counts) == stored["class"].value_counts().to_dict()
        latest = labeller.get("undoable").json[-1]
        assert latest["entry"] in labeller.point(id=latest["point"])["given"].values()
        assert "Producer&#39;s accuracy" in labeller.page("map")
