"""What a user stored with a release opens whole, and gives the figures that it gave."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio

import peatwatch
from peatwatch.runs.changes import reasons
from peatwatch.runs.migrate import FORMAT_VERSION
from tests.support.references import edit_json
from tests.support.stored import cover_tracks

pytestmark = pytest.mark.usefixtures("project")
LABELS = "run/labels/change_2018_2023.csv"


def stored(name):
    return json.loads(Path("run", name).read_bytes())


def assert_holds(opened, written):
    """The migration may add keys, and loses and changes none."""
    if isinstance(written, dict):
        for key in written.keys() - {"format_version"}:
            assert_holds(opened[key], written[key])
    elif isinstance(written, list):
        for pair in zip(opened, written, strict=True):
            assert_holds(*pair)
    else:
        assert opened == written


def class_maps(run):
    maps = {}
    for path in Path(run).glob("maps/*/landcover_*.tif"):
        with rasterio.open(path) as dataset:
            maps[path.relative_to(run)] = dataset.read(1).tolist()
    assert len(maps) == 2 * len(stored("manifest.json")["years"])
    return maps


def test_the_run_opens_whole():
    run = peatwatch.open_run("run")
    assert (run.years[-1], run.baseline_year, run.folder) == (2023, 2018, Path("run"))
    assert_holds(run.summary, stored("summary.json"))
    assert_holds(run.manifest, stored("manifest.json"))
    assert_holds(run.assessments, stored("assessment.json")["assessments"])
    for name in ("areas", "transitions", "emissions"):
        pd.testing.assert_frame_equal(getattr(run, name), pd.read_csv(f"run/{name}.csv"))


def test_each_edition_opens_and_verifies():
    listed = peatwatch.list_editions("run")
    assert not listed.notices
    assert len(listed.editions) == 1 + len(list(Path("run").glob("editions/*")))
    for edition in listed.editions:
        assert peatwatch.verify_run(edition["folder"]).ok, edition


def test_the_run_is_repeated_from_its_scenes(cli):
    outcome = cli("verify", "run", "--rerun", "--scenes", "scenes")
    assert outcome.code == 0, outcome.out + outcome.err


def test_the_run_is_accounted_as_it_was():
    published, result = stored("summary.json"), peatwatch.account("run")
    assert result.total_t_co2e_per_yr == pytest.approx(published["total_t_co2e_per_yr"])
    assert list(result.interval_95) == pytest.approx(published["interval_95"], rel=0.02)


def test_the_labels_are_assessed_as_they_were_and_the_run_still_verifies():
    (published,) = stored("assessment.json")["assessments"]
    wet = peatwatch.assess_run("run", LABELS).to_dict()["wet"]
    assert wet["rewetted_ha"] == pytest.approx(published["wet"]["rewetted_ha"])
    assert stored("manifest.json")["format_version"] == FORMAT_VERSION
    assert peatwatch.verify_run("run").verdict == "partly verified"


def test_a_warning_whose_key_was_retired_keeps_its_words():
    def retire(record):
        assert record["notices"][0]["key"] == "monitor.simulated"
        record["notices"][0]["key"] = "retired.long_ago"

    for name in ("summary.json", "manifest.json"):
        edit_json(Path("run", name), retire)
    cover_tracks(Path("run"))
    words = stored("summary.json")["warnings"][0]
    assert words in [notice.text("ru") for notice in peatwatch.account("run").notices]
    assert peatwatch.verify_run("run").ok
    peatwatch.assess_run("run", LABELS)
    assert words in stored("summary.json")["warnings"]
    assert words in Path("run/report.html").read_text("utf-8")


def test_the_project_and_model_go_on_as_a_new_edition_with_nearly_the_same_maps():
    published, maps = stored("summary.json"), class_maps("run")
    peatwatch.run_monitor("peatwatch.toml", model="model.npz", out="fresh")
    earlier = peatwatch.open_run("run").manifest["edition"]["number"]
    run = peatwatch.run_monitor("peatwatch.toml", model="model.npz")
    assert class_maps("run") == class_maps("fresh")
    for name, now in class_maps("run").items():  # neighbours settle a few unsure pixels
        assert np.mean(np.array(now) != maps[name]) < 0.005
    assert class_maps(f"run/editions/{earlier}") == maps
    said = reasons(peatwatch.open_run(f"run/editions/{earlier}"), run)
    assert "editions.method" in [each["notice"]["key"] for each in said]
    assert run.summary["trust"] == "adjusted"
    assert run.summary["total_t_co2e_per_yr"] == pytest.approx(published["total_t_co2e_per_yr"])
    assert peatwatch.verify_run("run").ok


def test_the_labels_train_a_model_on_the_stored_composites():
    labels = ["labels.csv", "run/labels/training.csv"]
    model = peatwatch.train_model(labels, out="again.npz", run="run").path
    run = peatwatch.run_monitor("peatwatch.toml", model=model, out="fresh")
    assert run.summary["trust"] == "local"
