"""The way from a first look to a report, through the page's own calls on a simulated site."""

import json
import re
import shutil
import time
from pathlib import Path

import pandas as pd
import pytest

import peatwatch
from peatwatch.demo.landscape import SUMMER
from peatwatch.imagery.grid import pixels_at
from peatwatch.labelling.server import create_app
from tests.labelling.moss import BAND_HA, NORTH, SOUTH, moss, true_class
from tests.support.ground import GRID, checksums
from tests.support.labelling import Labeller

REFERENCE = "labels/change_2018_2023.csv"


def opened(run, step="answer"):
    """A new start of the command."""
    return Labeller(create_app(run), step, true_class)


def step_of(page):
    return re.search(r'aria-current="step" href="/\?step=(\w+)', page)[1]


def report(labeller):
    return labeller.client.get("/report")


def label_in_a_spreadsheet(run, path):
    points = pd.read_csv(run / "samples/change_2018_2023.csv", encoding="utf-8-sig")
    for column, year in (("class", 2023), ("baseline_class", 2018)):
        points[column] = true_class(points.longitude, points.latitude, year)
    points.to_csv(path, index=False)
    return points


@pytest.fixture(scope="module")
def stages(tmp_path_factory):
    """The ground, a copy of the run at each step, and the questions that were asked."""
    folder = tmp_path_factory.mktemp("steps")
    ground = moss(folder / "ground")
    ground.write_sites({"North": NORTH})
    run = ground.run(2023, baseline_year=2018).folder

    def keep(name):
        shutil.copytree(run, folder / name)

    keep("label")
    labeller = opened(run, "label")
    labeller.label_quickly(18)
    labeller.do("train")
    keep("map")
    labeller.do("map")
    keep("sample")
    peatwatch.draw_sample(run, points=44)
    keep("answer")
    asked = opened(run).label_quickly()
    keep("assess")
    opened(run).do("assess")
    keep("report")
    return ground, folder, asked


@pytest.fixture
def at(stages, tmp_path):
    return lambda step: shutil.copytree(stages[1] / step, tmp_path / "run")


@pytest.mark.parametrize("step", ["label", "map", "sample", "answer", "assess", "report"])
def test_the_page_opens_where_the_folder_stands_and_looking_changes_no_result(at, step):
    run = at(step)
    before, labeller = checksums(run), opened(run)
    assert step_of(labeller.page()) == step
    for other in ("train", "map", "assess", "report"):
        assert "<h2>" in labeller.page(other)
    assert {
        name for name, _ in checksums(run).items() - before.items() if "lock" not in name
    } == set()


def test_the_report_rests_on_the_local_model_and_the_labels(at):
    run = at("report")
    summary = peatwatch.open_run(run).summary
    assert (summary["trust"], summary["model"]["kind"]) == ("adjusted", "local")
    assert summary["headline"]["rewetted_ha"] == pytest.approx(2 * BAND_HA * 2 / 3, rel=0.02)
    assert report(opened(run)).data == (run / "report.html").read_bytes()
    assert peatwatch.verify_run(run).ok


def test_a_step_killed_while_its_files_were_moved_is_completed(at, monkeypatch):
    run, replace = at("assess"), Path.replace

    def killed(source, target):
        if Path(target) == run / "summary.json":
            raise KeyboardInterrupt
        return replace(source, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", killed)
        peatwatch.assess_run(run, run / REFERENCE)
    assert step_of(opened(run).page()) == "report"


def test_more_labels_lead_back_to_training_and_a_new_model_can_be_discarded(at):
    run = at("sample")
    labeller = opened(run, "label")
    labeller.label_quickly(1)
    assert step_of(labeller.page()) == "label"
    assert step_of(labeller.do("train")) == "map"
    for _ in range(2):
        labeller.post("discard", seen=labeller.seen())
    assert [path.read_bytes() for path in (run / "models").iterdir()] == [
        (run / "inputs/model.npz").read_bytes()
    ]


def test_a_failed_step_shows_its_remedy_and_can_be_tried_again(at):
    labeller = opened(at("answer"))
    labeller.label_quickly(4)
    assert step_of(labeller.page("assess")) == "answer"
    assert "Label more points." in labeller.do("assess")
    assert step_of(labeller.page()) == "answer"


def test_a_damaged_file_is_named_on_the_page(at):
    labeller = opened(run := at("answer"))
    (run / REFERENCE).write_text("point_id,longitude,latitude,class\n<b>,39,55,water\n")
    assert "point &#39;&lt;b&gt;&#39; has another place" in labeller.page()


def test_nothing_else_is_done_while_a_step_works(at):
    labeller = opened(at("map"), "label")

    def endless(job):
        while True:
            job.report_progress("Composing and classifying", 3, 8)
            time.sleep(0.01)

    labeller.session.start("map", endless)
    assert "Mapping again" in labeller.page()
    assert labeller.post("start", step="sample", seen="").status_code == 503
    assert labeller.get("point").status_code == 503
    labeller.session.close()
    assert labeller.session.progress().step == "map"


def test_nothing_of_the_map_is_told_while_labels_remain(at):
    run = at("answer")
    labeller = opened(run)
    design = json.loads((run / "samples/change_2018_2023.json").read_text())
    told = json.dumps([labeller.state(), labeller.get("years", id=labeller.point()["id"]).json])
    secrets = {point[key] for point in design["points"] for key in ("stratum", "point_id")}
    assert [secret for secret in secrets if f'"{secret}"' in told] == []
    assert labeller.point()["mapped"] is None
    assert opened(run, "label").point()["mapped"] is None
    assert (report(labeller).status_code, step_of(labeller.page("report"))) == (503, "answer")


def test_the_interval_moves_only_by_whole_batches_and_publishes_nothing(at):
    labeller, widths = opened(run := at("answer")), []
    manifest = (run / "manifest.json").read_bytes()
    for points in (19, 1, 19, 1, 1):
        labeller.label_quickly(2 * points)
        widths.append(labeller.get("interval").json["half_width_ha"])
    assert widths[0] is None
    assert widths[1] == widths[2] != widths[3] == widths[4]
    labeller.label_quickly()
    assert opened(run).get("interval").json == {"half_width_ha": widths[4]}
    assert (run / "manifest.json").read_bytes() == manifest


def test_the_labels_left_count_down_and_some_points_return_unmarked(at, stages):
    labeller = opened(run := at("answer"))
    assert labeller.state()["progress"]["remaining"] == len(stages[2]) == 2 * (44 + 5)
    first = labeller.point()
    labeller.label(first, 1, is_unsure=True)
    assert labeller.state()["progress"]["remaining"] == 97
    assert pd.read_csv(run / REFERENCE).baseline_doubt.tolist() == ["yes"]

    labeller.label_quickly(79)
    again = labeller.point()
    assert again["id"] != first["id"]
    assert again | {"id": ""} == first | {"id": ""}
    entry = labeller.label(again, 6).json
    assert pd.read_csv(run / REFERENCE).iloc[-1][["baseline_class", "repeat"]].tolist() == [
        "water",
        "yes",
    ]
    assert entry in opened(run).get("undoable").json
    assert labeller.undo(entry).status_code == 200
    assert pd.read_csv(run / REFERENCE).baseline_class[0] == "bare_peat"


def test_training_keeps_clear_of_the_reference_points(at):
    run = at("answer")
    points = pd.read_csv(run / "samples/change_2018_2023.csv", encoding="utf-8-sig")
    rows, columns = pixels_at(GRID, points.longitude, points.latitude)
    for point, _ in opened(run, "label").label_quickly(15):
        row, column = pixels_at(GRID, point.longitude, point.latitude)
        assert (abs(rows - row).clip(abs(columns - column)) > 1).all()


@pytest.mark.parametrize("was_labelled_here", [True, False])
def test_next_year_asks_the_same_points_for_that_year_alone(
    at, stages, tmp_path, was_labelled_here
):
    run = at("report" if was_labelled_here else "answer")
    points = label_in_a_spreadsheet(run, tmp_path / "field.csv")
    if not was_labelled_here:
        peatwatch.assess_run(run, tmp_path / "field.csv")
        assert step_of(opened(run).page()) == "report"
    ground = moss(tmp_path / "ground", [2024])
    ground.write_sites({"North": NORTH})
    ground.run(2024, baseline_year=2018)

    labeller = opened(run)
    assert step_of(labeller.page()) == "answer"
    assert labeller.get("undoable").json == []
    asked = labeller.label_quickly()
    assert {year for _, year in asked} == {2024}
    assert {point.longitude for point, _ in asked} == set(points.longitude)
    assert step_of(labeller.do("assess")) == "report"
    headline = peatwatch.open_run(run).summary["headline"]
    (assessment,) = [
        a for a in peatwatch.open_run(run).assessments if a["year"] == 2024 and a["baseline_year"]
    ]
    low, high = assessment["wet"]["rewetted"]["interval_95"]
    assert (headline["year"], headline["basis"]) == (2024, "adjusted")
    assert low <= 3 * BAND_HA * 2 / 3 <= high


def test_new_land_and_a_finer_precision_add_points_and_keep_the_labels(at, tmp_path):
    run, ground = at("report"), moss(tmp_path / "ground")
    labelled = (run / REFERENCE).read_bytes()
    ground.write_sites({"North": NORTH, "South <b>": SOUTH})
    ground.run(2023, baseline_year=2018)

    labeller = opened(run)
    page = labeller.page()
    assert (step_of(page), "12.0 ha of new land: South &lt;b&gt;" in page) == ("sample", True)
    assert step_of(labeller.do("sample")) == "answer"
    assert labeller.point()["site"] == "South <b>"
    for_new_land = labeller.state()["progress"]["remaining"]
    labeller.do("sample", precision_percent=5)
    assert labeller.state()["progress"]["remaining"] > for_new_land
    assert (run / REFERENCE).read_bytes() == labelled


def test_the_curve_and_the_pictures_are_those_of_each_clear_date(at):
    labeller = opened(at("answer"))
    point = labeller.point()
    for year in labeller.get("years", id=point["id"]).json:
        dates = [f"{year['year']}-{month:02}-10" for month in (6, 7, 8)]
        _, _, red, nir, swir1, _ = SUMMER[
            true_class(point["longitude"], point["latitude"], year["year"])
        ]
        assert [each["date"] for each in year["indices"] + year["chips"]] == dates * 2
        assert year["indices"][0]["day"] == 160
        assert year["indices"][0]["ndvi"] == pytest.approx((nir - red) / (nir + red), abs=0.02)
        assert year["indices"][0]["ndmi"] == pytest.approx((nir - swir1) / (nir + swir1), abs=0.02)


def test_every_route_is_guarded(at):
    app = create_app(run := at("report"))
    client, before = app.test_client(), checksums(run)
    own = {"X-Peatwatch-Token": app.config["TOKEN"]}
    for rule in app.url_map.iter_rules():
        call = client.post if "POST" in rule.methods else client.get
        path = rule.rule.replace("<name>", "page.css")
        faults = [own | {"Host": "other.example"}, own | {"Origin": "https://other.example"}]
        if path not in ("/", "/static/page.css"):
            faults += [{}, {"X-Peatwatch-Token": "old"}]
        for headers in faults:
            assert call(path, headers=headers, json={"step": "assess"}).status_code == 403, path
    for body in ({"step": "report"}, {"step": "../x"}, {"step": "sample", "precision_percent": 0}):
        assert client.post("/api/start", headers=own, json=body | {"seen": ""}).status_code == 400
    policy = client.get(f"/report?token={app.config['TOKEN']}").headers["Content-Security-Policy"]
    assert policy.startswith("default-src 'none'") and "connect-src" not in policy
    assert checksums(run) == before
