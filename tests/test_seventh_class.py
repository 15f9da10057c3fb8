"""A new class takes a legend row and nothing else: from simulated scenes to verified tonnes."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import peatwatch
from peatwatch.classify.fitting import fit_local
from peatwatch.classify.model import starter_statistics
from peatwatch.imagery.grid import centres_lonlat, pixels_at
from peatwatch.labelling.server import create_app
from tests.classify.test_own_legend import SPECTRA, labelled
from tests.support.ground import GRID, PIXEL_HA, bands_of
from tests.support.labelling import Labeller
from tests.support.own_maps import SIX_ROWS, write_classes
from tests.support.references import answered, saved
from tests.support.spectra import SEVEN_CLASSES

PEAT, WATER, MOSS = 1, 6, 40
MAPS = {2018: bands_of(PEAT), 2020: bands_of(MOSS, WATER, PEAT), 2021: bands_of(MOSS, WATER, PEAT)}
THIRD_HA = 1200 * PIXEL_HA


def truth(longitude, latitude, year):
    return MAPS[year][pixels_at(GRID, longitude, latitude)]


def write_scenes(ground, years):
    for year in years:
        spectra = np.float32([SPECTRA[code] for code in MAPS[year].ravel()])
        ground.summer(year, spectra.T.reshape(-1, *GRID.shape))


def test_moss_goes_from_labels_on_the_page_to_an_assessed_report_and_tables(ground, tmp_path, cli):
    write_scenes(ground, [2018, 2021])
    classes = write_classes(tmp_path / "classes.csv", [*SIX_ROWS, (MOSS, "Bog moss", "rewetted")])
    refused = cli(*ground.flags(baseline_year=2018, classes=classes))
    assert refused.code and "cannot map Bog moss" in refused.err and "label RUN" in refused.err
    run = ground.run(baseline_year=2018).folder

    trainer = Labeller(create_app(run, classes=classes), truth=truth)
    assert "Bog moss" in trainer.page()
    trainer.label_from_truth(18)
    assert "Bog moss" in trainer.do("train")
    trainer.do("map")
    assert trainer.session.state().step == "sample"
    peatwatch.draw_sample(run, points=60)
    checker = Labeller(create_app(run), "answer", truth)
    checker.label_quickly()
    checker.do("assess")

    summary = peatwatch.open_run(run).summary
    as_reeds = peatwatch.account(hydrophilic_ha=THIRD_HA, water_ha=THIRD_HA).total_t_co2e_per_yr
    assert summary["headline"]["basis"] == "adjusted"
    assert summary["headline"]["Bog moss_ha"] == pytest.approx(THIRD_HA, abs=0.01)
    assert summary["total_t_co2e_per_yr"] == pytest.approx(as_reeds, rel=1e-3)
    assert "Bog moss" in checker.client.get("/report").text
    assert peatwatch.verify_run(run).verdict == "verified"
    (reported,) = peatwatch.crt_tables(run).to_dict()["years"]
    assert reported["basis"] == "adjusted"
    assert reported["Bog moss_ha"] == pytest.approx(THIRD_HA, abs=0.01)
    reeds = [{"site": "Moss", "year": 2021, "hydrophilic_ha": THIRD_HA, "water_ha": THIRD_HA}]
    (expected,) = peatwatch.crt_tables(pd.DataFrame(reeds)).to_dict()["years"]
    assert reported["ch4_kt"] == pytest.approx(expected["ch4_kt"], rel=1e-3)


def test_moss_is_trained_from_a_file_on_a_run_of_six_classes(ground, tmp_path, cli):
    write_scenes(ground, [2021])
    run = ground.run().folder
    longitude, latitude = centres_lonlat(GRID, *np.mgrid[5:60:20, 5:60:10].reshape(2, -1))
    labels = pd.DataFrame({"longitude": longitude, "latitude": latitude})
    labels.assign(**{"class": truth(longitude, latitude, 2021)}).to_csv(tmp_path / "labels.csv")
    classes = write_classes(tmp_path / "classes.csv", [*SIX_ROWS, (MOSS, "Bog moss", "rewetted")])
    model = tmp_path / "model.npz"
    flags = "--run", run, "--classes", classes, "--out", model
    assert cli("train", tmp_path / "labels.csv", *flags).code == 0
    headline = ground.run(model=model).summary["headline"]
    assert headline["Bog moss_ha"] == pytest.approx(THIRD_HA, abs=0.01)


def test_no_code_names_the_class():
    package = Path(peatwatch.__file__).parent
    sources = (path for path in package.rglob("*") if path.suffix in (".py", ".js", ".html"))
    assert [p for p in sources if re.search("(?i)sphagnum|bog moss", p.read_text("utf-8"))] == []


def test_moss_is_mapped_accounted_assessed_reported_and_verified(ground, tmp_path, cli):
    write_scenes(ground, MAPS)
    model = tmp_path / "moss.npz"
    model.write_bytes(fit_local(labelled([PEAT, WATER, MOSS]), starter_statistics()).to_bytes())
    outcome = cli(*ground.flags(years=[2020, 2021], baseline_year=2018, model=model, snow="off"))
    assert outcome.code == 0 and "Sphagnum ha" in outcome.out

    run = peatwatch.open_run(tmp_path / "run")
    as_reeds = peatwatch.account(hydrophilic_ha=THIRD_HA, water_ha=THIRD_HA).total_t_co2e_per_yr
    for figure in (run.summary["headline"], run.summary["lasting"]):
        assert figure["sphagnum_ha"] == pytest.approx(THIRD_HA, abs=0.01)
        assert figure["t_co2e_per_yr"] == pytest.approx(as_reeds, rel=1e-3)

    sample = peatwatch.draw_sample(run.folder, points=60).files["csv"]
    rows = answered(sample, truth, SEVEN_CLASSES)
    assessed = peatwatch.assess_run(run.folder, saved(tmp_path / "reference.csv", rows))
    assert np.shape(assessed.figures["wet"]["covariance_ha2"]) == (3, 3)
    assert assessed.emissions["adjusted"]["t_co2e_per_yr"] == pytest.approx(as_reeds, rel=1e-3)
    assert "sphagnum" in (run.folder / "report.html").read_text("utf-8")
    assert peatwatch.verify_run(run.folder).verdict == "verified"
    assert cli("crt", run.folder, "--out", tmp_path / "crt.xlsx").code == 0
