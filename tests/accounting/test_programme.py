"""Claims, tables and wells on two simulated sites that are equal but for their years and uses.

Each has 18 ha, of which the northern 9 became water. "early" has an old lake of 3 ha as well.
"""

import re
import shutil

import numpy as np
import pandas as pd
import pytest

import peatwatch
from peatwatch.accounting.water_history import read_history
from peatwatch.change.history import same_ground
from peatwatch.demo import products
from peatwatch.domain.legend import LandCover
from peatwatch.imagery.grid import pixels_at, subgrid
from tests.support.ground import GRID, Ground
from tests.support.references import saved

YES, NO, UNSURE = "supported", "not supported", "cannot tell"
SITES = {"early": subgrid(GRID, 0, 0, 60, 30), "late": subgrid(GRID, 0, 30, 60, 30)}
WORKS, USES = (2016, 2022), ("cropland", "peat_extraction")
# t CO2-eq/ha/yr of new water at AR4, by hand.
LATE = (1.02 - 3.11) * 44 / 12 + (84.7 - 32.895) * 0.025 - 0.3 * 44 / 28 * 0.298
EARLY = (1.02 - 8.21) * 44 / 12 + (84.7 - 58.25) * 0.025 - 13 * 44 / 28 * 0.298


def truth(year):
    codes = np.full(GRID.shape, LandCover.BARE_PEAT, np.uint8)
    codes[50:, :30] = LandCover.WATER
    for number, first in enumerate(WORKS):
        if year >= first:
            codes[:30, 30 * number : 30 * number + 30] = LandCover.WATER
    return codes


@pytest.fixture(scope="module")
def mapped(tmp_path_factory):
    ground = Ground(tmp_path_factory.mktemp("programme") / "ground")
    ground.write_sites(SITES, baseline_year=[2015, 2021], rewetting_year=WORKS, prior_use=USES)
    for year in (2015, 2019, 2021, 2024):
        ground.summer(year, truth(year))
    return ground.run(years=[2019, 2024], snow="off").folder


@pytest.fixture(scope="module")
def assessed(mapped, tmp_path_factory):
    """The labels find 6 ha of reed that the maps lack, all in the south of "late"."""
    run = shutil.copytree(mapped, tmp_path_factory.mktemp("assessed") / "run")
    points = pd.read_csv(peatwatch.draw_sample(run, points=200).files["csv"])
    rows, columns = at = pixels_at(GRID, points.longitude.to_numpy(), points.latitude.to_numpy())
    before, after = truth(2015)[at], truth(2024)[at]
    after[(rows >= 40) & (columns >= 30)] = LandCover.HYDROPHILIC
    since = np.where(before != after, np.take(WORKS, columns // 30), None)
    labels = points.assign(baseline_class=before, since=since, **{"class": after})
    return peatwatch.assess_run(run, saved(run.parent / "labels.csv", labels)).run


@pytest.fixture
def wells(write):
    rows = [
        f"{site},{year},{cm}"
        for site, year, cm in [
            ("early", 2015, 60),
            ("early", 2021, 10),
            ("late", 2021, 50),
            ("early", 2024, 10),
            ("late", 2024, 10),
        ]
    ]
    return write("site,year,depth_cm", *rows, name="wells.csv")


@pytest.mark.parametrize(
    ("lines", "verdict"),
    [
        ([",2024,,18"], YES),
        ([",2024,2015,18"], YES),
        ([",2024,2021,18"], UNSURE),
        ([",2024,,30"], NO),
        ([",2019,,9"], YES),
        ([",2019,,18"], NO),
        ([",2021,,9"], UNSURE),
        (["early,2024,2015,9", "late,2024,2021,9"], YES),
        (["late,2024,2021,9", "early,2024,2015,9"], YES),
        (["early,2024,2015,9", "late,2024,2015,9"], YES),
        (["early,2024,2021,9"], UNSURE),
        (["late,2019,,9"], NO),
    ],
)
def test_a_claim_follows_each_sites_years(mapped, write, lines, verdict):
    path = write("site,year,baseline_year,water_ha", *lines)
    assert peatwatch.check_claim(path, mapped).verdict == verdict


@pytest.mark.parametrize(("times", "verdict"), [(1, YES), (1.02, YES), (1.07, NO)])
def test_a_claim_for_all_sites_is_divided_as_their_gains_are(mapped, write, times, verdict):
    """By all mapped water, the old lake would put 57% of it on the cropland."""
    path = write("water_ha,t_co2e_per_yr", f"18,{times * 9 * (EARLY + LATE):.1f}")
    result = peatwatch.check_claim(path, mapped, deductions=True)
    (year,) = result.years
    assert (result.verdict, year["t_co2e_per_yr"]) == (
        verdict,
        pytest.approx(9 * (EARLY + LATE), rel=0.005),
    )
    assert year["deductions"]["methane_t_co2e_per_yr"] == pytest.approx(90, rel=0.005)


@pytest.mark.parametrize(("late_years", "verdict"), [(3, UNSURE), (9, NO)])
def test_a_total_earns_nothing_before_a_sites_works(assessed, write, late_years, verdict):
    total = -9 * (9 * EARLY + late_years * LATE)
    path = write("start_year,end_year,water_ha,total_reduction_t_co2e", f"2016,2024,18,{total:.0f}")
    assert peatwatch.check_claim(path, assessed).findings[-1].verdict == verdict


def test_the_finding_shows_each_sites_own_baseline(mapped, write, tmp_path):
    result = peatwatch.check_claim(write("water_ha", "18"), mapped)
    page = result.write(tmp_path / "finding.html")[0].read_text("utf-8")
    maps = re.findall(r'alt="(\w+) [^:]+: Map, (\d+)"', page)
    assert sorted(maps) == [
        ("early", "2015"),
        ("early", "2024"),
        ("late", "2021"),
        ("late", "2024"),
    ]
    water = next(row for row in result.land if row["cover"] == "water")
    assert (water["before_ha"], water["after_ha"]) == pytest.approx((3, 21), abs=0.05)
    assert "than in each site's baseline year" in result.findings[1].reason


def test_a_correction_counts_only_at_its_own_site(assessed, write):
    def check(site, **options):
        path = write("site,rewetted_ha", f"{site},14")
        return peatwatch.check_claim(path, assessed, **options)

    trusted = [check(site, accept_labels=True).verdict for site in SITES]
    result = check("late")
    assert (trusted, result.findings[0].slip) == ([NO, YES], "own_labels")
    points = result.points_to_label
    assert len({point["point_id"] for point in points}) == len(points) == 30
    assert {(p["site"], p["baseline_year"]) for p in points} == {("early", 2015), ("late", 2021)}


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, {2019: 9, 2024: 18}),
        ({"year": "2015,2018,2019,2021"}, {2015: 0, 2018: None, 2019: 9, 2021: None}),
        ({"fill_years": True}, {year: 9 if year < 2022 else 18 for year in range(2016, 2025)}),
        ({"areas": "gross"}, {2019: 12, 2024: 21}),
    ],
)
def test_the_tables_follow_each_sites_years(mapped, options, expected):
    years = peatwatch.crt_tables(mapped, **options).years
    assert {y["year"]: y["water_ha"] for y in years} == pytest.approx(expected, abs=0.05)


def test_the_tables_hold_each_sites_own_adjusted_hectares(assessed):
    found = (
        pd.DataFrame(peatwatch.crt_tables(assessed, year=2024).sites).groupby("site").area_ha.sum()
    )
    own = {
        r["site"]: r["adjusted_ha"]
        for r in assessed.adjusted_sites
        if r["year"] == 2024 and r["baseline_year"]
    }
    assert found.to_dict() == pytest.approx(own, abs=0.05)
    assert own == pytest.approx({"early": 9, "late": 15}, abs=1.5)


@pytest.mark.parametrize("baseline_year", [None, 2015, 2021])
def test_wells_are_compared_with_their_own_sites_baseline(mapped, wells, baseline_year):
    whole = peatwatch.account(mapped, wells=wells, baseline_year=baseline_year).whole_site
    assert [(s["baseline_year"], s["rise_cm"]) for s in whole["sites"]] == [(2015, 50), (2021, 40)]
    assert (whole["area_ha"], whole["added_ha"]) == pytest.approx((33, 15), abs=0.1)


def test_wells_take_the_baselines_of_a_run_or_of_the_claim(mapped, wells, write):
    path = write("site,year,baseline_year,rewetted_ha", "early,2024,2015,15", "late,2024,2021,18")
    assert peatwatch.check_claim(path, mapped).verdict != YES
    assert peatwatch.check_claim(path, mapped, wells=wells).verdict == YES
    assert peatwatch.check_claim(path, wells=wells).verdict == YES


@pytest.mark.parametrize("language", ["en", "ru"])
def test_the_pages_show_no_stored_word(assessed, wells, write, tmp_path, language):
    path = write("site,water_ha,t_co2e_per_yr,prior_use", "late,9,-9,forest")
    finding = peatwatch.check_claim(path, assessed, wells=wells, language=language)
    account = peatwatch.account(assessed, wells=wells)
    pages = (
        finding.write(tmp_path / "a.html")[0],
        *account.write(tmp_path / "b.html", language=language),
    )
    for page in pages:
        text = re.sub("<[^>]+>", " ", page.read_text("utf-8").partition("<body>")[2])
        assert re.findall(r"\w+_\w+|`|\.\.", text) == []
    assert ("cropland, peat extraction" if language == "en" else "пашня, добыча торфа") in text


def test_a_cloud_over_the_water_is_no_dip_and_no_loss(ground, write):
    ground.summer(2018, truth(2015))
    ground.summer(2021, truth(2024))
    sky = np.where(np.indices(GRID.shape)[0] < 25, products.CLOUD, products.CLEAR)
    for day in ("08-20", "08-28"):
        ground.sentinel(f"2021-{day}", truth(2024), sky)
    run = ground.run(baseline_year=2018, snow="off")
    ((name, dates),) = read_history(run).items()
    drawn = same_ground(run.series("history.csv"), run.listed_sites[name].area_ha)
    assert [date.percent for date in dates] == drawn["water"].tolist()
    later = [date.percent for date in dates if date.year == 2021]
    assert len(later) > 3 and later == pytest.approx([100 * 21 / 36] * len(later), abs=0.1)
    assert peatwatch.check_claim(write("water_ha", "18"), run).verdict == YES
