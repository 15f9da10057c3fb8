import json
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from peatwatch.accounting.run_accounts import _account_tables, account_areas
from peatwatch.domain.assumptions import Assumptions
from peatwatch.files.records import validated
from peatwatch.runs.records.accounts import AccountSummary

RELEASES = Path(__file__).parents[2] / "fixtures" / "releases"
# t CO2-eq/ha/yr at AR4, by hand: the changes in carbon, in methane and in N2O.
REEDS = (0.74 - 3.11) * 44 / 12 + (288 - 32.895) * 0.025 - 0.3 * 44 / 28 * 0.298


def accounts(reeds_ha, moves=()):
    areas = [("a", year, "hydrophilic", ha) for year, ha in reeds_ha.items()]
    return _account_tables(
        pd.DataFrame(areas, columns=["site", "year", "class", "area_ha"]),
        pd.DataFrame(moves, columns=["site", "year", "from_class", "to_class", "area_ha"]),
        baseline_year=2018,
        choices=Assumptions(rewetting_year=2019, avoided_fire_ha=1),
        site_attributes={},
    )


@pytest.mark.parametrize("project", sorted(RELEASES.glob("*/project.zip")))
def test_the_summary_of_a_release_fits_the_schema(project):
    with zipfile.ZipFile(project) as archive:
        summary = json.loads(archive.read("run/summary.json"))
    assert validated(AccountSummary, summary, "summary.json", "") is summary


def test_a_year_before_the_baseline_has_only_a_gross_figure():
    result = accounts({2015: 70, 2018: 10, 2020: 30}, [("a", 2020, "grass", "hydrophilic", 20)])
    summary = validated(AccountSummary, json.loads(json.dumps(result.summary)), "summary", "")
    early = summary["years"][0]
    assert (early["gross"]["t_co2e_per_yr"], early["net"]) == (pytest.approx(70 * REEDS), None)
    assert summary["total_t_co2e_per_yr"] == pytest.approx(20 * REEDS)
    assert summary["cumulative"]["t_co2e"] == pytest.approx(20 * REEDS)
    assert "accounting.before_rewetting" not in [notice.key for notice in result.notices]


def test_a_year_before_the_baseline_is_never_the_headline():
    assert accounts({2015: 70, 2018: 10}).summary["headline"] is None


def test_other_hectares_take_each_sites_choices_and_a_samples_error():
    def figure(**sample):
        return account_areas(
            {"a": (10, 0), "b": (-1, 0)},
            year=2020,
            choices=Assumptions(),
            site_attributes={"b": {"prior_use": "grassland"}},
            **sample,
        )

    mapped, sampled = figure(), figure(covariance_ha2=[[25, 0], [0, 0]])
    assert mapped["t_co2e_per_yr"] == pytest.approx(10 * REEDS - (9.913 - 29.180), abs=0.001)
    assert sampled["t_co2e_per_yr"] == pytest.approx(mapped["t_co2e_per_yr"])
    assert sampled["interval_95"][0] < mapped["interval_95"][0]
    assert figure(adjusted_ha=(20, 0))["hydrophilic_ha"] == pytest.approx(20)
