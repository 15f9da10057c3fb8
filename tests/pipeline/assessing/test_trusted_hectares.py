"""Train, monitor, sample and assess on the simulated demo, labelling from its truth."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from peatwatch.demo.landscape import AFTER, BEFORE, GRID, SITES, true_classes, true_classes_at
from peatwatch.imagery.pixel_areas import pixel_areas_ha
from peatwatch.imagery.run import open_run
from peatwatch.pipeline import publishing
from peatwatch.verify.assessments import check_assessments
from tests.support.references import answered, saved


def true_net_ha():
    gain = (true_classes(AFTER) >= 5) * 1 - (true_classes(BEFORE) >= 5)
    return sum((pixel_areas_ha(outline, GRID) * gain).sum() for outline in SITES.values())


def test_from_labels_to_adjusted_tonnes(demo_run, tmp_path, cli, monkeypatch):
    monkeypatch.setattr(publishing, "write_reports", lambda *_: None)  # tested on their own
    run, model = shutil.copytree(demo_run, tmp_path / "demo"), tmp_path / "model.npz"
    assert cli("train", run / "simulated" / "labels.csv", "--run", run, "--out", model).code == 0
    monitor = ("monitor", run / "peatwatch.toml", "--json")
    assert cli(*monitor, "--model", model).json["trust"] == "local"

    sample = cli("sample", run, "--points", 60, "--json").json
    rows = answered(Path(sample["files"]["csv"]), true_classes_at)
    reference = saved(tmp_path / "answers.csv", rows)
    outcome = cli("assess", run, "--reference", reference)
    assert outcome.code == 0 and "Net change in emissions, error-adjusted" in outcome.out

    summary = json.loads((run / "summary.json").read_bytes())
    assessment, headline = summary["assessments"][-1], summary["headline"]
    low, high = assessment["wet"]["rewetted"]["interval_95"]
    assert low < true_net_ha() < high
    assert (summary["trust"], headline["kind"]) == ("adjusted", "net")
    assert headline["rewetted_ha"] == pytest.approx(assessment["wet"]["rewetted_ha"])
    assert headline["interval_covers"] == ["factors", "areas"]
    points = pd.read_csv(run / "assessed_points.csv").query("baseline_year == 2018")
    wet = points[["class", "baseline_class"]].isin(["hydrophilic", "water"]) * 1
    weights = points["stratum_ha"] / points.groupby("stratum")["stratum"].transform("size")
    assert weights @ (wet["class"] - wet["baseline_class"]) == pytest.approx(
        headline["rewetted_ha"]
    )

    assert cli(*monitor, "--model", model, "--gwp", "AR6").json["trust"] == "adjusted"
    remapped = cli(*monitor, "--model", "starter").json
    assert remapped["headline"]["rewetted_ha"] == pytest.approx(headline["rewetted_ha"])
    assert (remapped["trust"], list(check_assessments(open_run(run)))) == ("adjusted", [])
    again = cli("assess", run, "--reference", reference, "--json").json
    assert again["wet"]["rewetted_ha"] == pytest.approx(headline["rewetted_ha"])
