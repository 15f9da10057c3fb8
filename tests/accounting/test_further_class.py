"""Claims, tables and wells on a simulated run that maps 12 ha of moss, and 12 ha of water."""

import numpy as np
import pytest

import peatwatch
from peatwatch.classify.fitting import fit_local
from peatwatch.classify.model import starter_statistics
from tests.accounting.claims.test_doubts import NO, REEDS, WATER, YES
from tests.classify.test_own_legend import SPECTRA, labelled
from tests.support.ground import bands_of, without_reports

CODES = PEAT, POOL, MOSS = 1, 6, 40


def test_moss_counts_as_rewetted_soil(ground, write, tmp_path):
    for year, codes in {2018: bands_of(PEAT), 2021: bands_of(MOSS, POOL, PEAT)}.items():
        spectra = np.float32([SPECTRA[code] for code in codes.ravel()])
        ground.summer(year, spectra.T.reshape(-1, *codes.shape))
    model = tmp_path / "moss.npz"
    model.write_bytes(fit_local(labelled(CODES), starter_statistics()).to_bytes())
    with without_reports():
        run = ground.run(baseline_year=2018, model=model, snow="off")

    def check(header, cells):
        return peatwatch.check_claim(write(header, cells), run)

    tonnes = f"{12 * (REEDS + WATER):.1f}"
    for soil in ("hydrophilic_ha", "rewetted_ha"):
        cells = f"{12 if soil == 'hydrophilic_ha' else 24},12,{tonnes}"
        assert check(f"{soil},water_ha,t_co2e_per_yr", cells).verdict == YES
    assert check("hydrophilic_ha,water_ha", "20,12").verdict == NO
    assert check("sphagnum_ha,water_ha,t_co2e_per_yr", f"12,12,{tonnes}").verdict == YES
    assert check("sphagnum_ha,hydrophilic (kha)", "7,0.005").findings[0].claimed == pytest.approx(
        12
    )
    toml = write("[[site]]", "name = 'Moss'", "sphagnum_ha = 12", name="a.toml")
    assert peatwatch.check_claim(toml, run).findings[0].claimed == 12
    result = check("sphagnum_ha,hydrophilic_ha,water_ha", "12,12,12")
    assert result.verdict == NO
    assert "sphagnum" in result.write(tmp_path / "a.html")[0].read_text("utf-8")

    (found,) = peatwatch.crt_tables(run).years
    (reeds,) = peatwatch.crt_tables(
        write("site,year,hydrophilic_ha,water_ha", "a,2021,12,12")
    ).years
    assert found["sphagnum_ha"] == pytest.approx(12, abs=0.02)
    assert found["total_kt_co2e"] == pytest.approx(reeds["total_kt_co2e"], rel=0.002)

    account = peatwatch.account(run, wells=write("year,depth_cm", "2018,60", "2021,5"))
    whole = account.whole_site
    assert (whole["added_ha"], account.water_table["area_ha"]) == pytest.approx((12, 12), abs=0.02)
    assert whole["t_co2e_per_yr"] == pytest.approx(24 * REEDS + 12 * WATER, rel=0.002)
