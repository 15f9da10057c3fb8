"""A new class takes a legend row and nothing else: from simulated scenes to verified tonnes."""

import numpy as np
import pytest

import peatwatch
from peatwatch.classify.fitting import fit_local
from peatwatch.classify.model import starter_statistics
from peatwatch.imagery.grid import pixels_at
from tests.classify.test_own_legend import SPECTRA, labelled
from tests.support.ground import GRID, PIXEL_HA, bands_of
from tests.support.references import answered, saved
from tests.support.spectra import SEVEN_CLASSES

PEAT, WATER, MOSS = 1, 6, 40
MAPS = {2018: bands_of(PEAT), 2020: bands_of(MOSS, WATER, PEAT), 2021: bands_of(MOSS, WATER, PEAT)}
THIRD_HA = 1200 * PIXEL_HA


def test_moss_is_mapped_accounted_assessed_reported_and_verified(ground, tmp_path, cli):
    for year, codes in MAPS.items():
        spectra = np.float32([SPECTRA[code] for code in codes.ravel()])
        ground.summer(year, spectra.T.reshape(-1, *codes.shape))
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
    rows = answered(sample, lambda x, y, year: MAPS[year][pixels_at(GRID, x, y)], SEVEN_CLASSES)
    assessed = peatwatch.assess_run(run.folder, saved(tmp_path / "reference.csv", rows))
    assert np.shape(assessed.figures["wet"]["covariance_ha2"]) == (3, 3)
    assert assessed.emissions["adjusted"]["t_co2e_per_yr"] == pytest.approx(as_reeds, rel=1e-3)
    assert "sphagnum" in (run.folder / "report.html").read_text("utf-8")
    assert peatwatch.verify_run(run.folder).verdict == "verified"
    assert cli("crt", run.folder, "--out", tmp_path / "crt.xlsx").code == 0
