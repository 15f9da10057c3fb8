"""Crediting periods, deductions and a claim's own factors. The claims are made up."""

import datetime as dt

import pytest

from peatwatch import check_claim
from peatwatch.errors import InputError
from tests.accounting.claims.test_doubts import GAIN, NO, REEDS, TONNES, UNSURE, YES

TEN_YEARS = {"hydrophilic_ha": 100, "water_ha": 0, "start_year": 2011, "end_year": 2020}
GROSS = -10 * 100 * REEDS
LESS = {"buffer_percent": 20, "leakage_t_co2e": 200}


@pytest.mark.parametrize(
    ("total", "values", "verdict", "slip"),
    [
        (GROSS, {}, YES, None),
        (2500, {}, YES, None),
        (1.1 * GROSS, {}, NO, None),
        ((GROSS - 200) * 0.8, LESS, YES, None),
        (GROSS * 0.8, LESS, NO, "deductions_left_out"),
        (GROSS, {"rewetting_year": 2016}, NO, None),
        (GROSS / 2, {"rewetting_year": 2016}, YES, None),
        (GROSS, {"rewetting_year": 2021}, NO, "dates"),
        (GROSS, {"duration_years": 9}, NO, None),
        (GROSS, {"end_year": dt.date.today().year + 1}, UNSURE, None),
    ],
)
def test_the_arithmetic_of_a_total(claim, total, values, verdict, slip):
    last = check_claim(claim(**TEN_YEARS | values, total_reduction_t_co2e=total)).findings[-1]
    assert (last.item, last.claimed) == ("total_reduction_t_co2e", pytest.approx(total))
    assert (last.verdict, slip and last.slip) == (verdict, slip)


def test_what_is_found_is_in_the_claims_terms(claim):
    total = check_claim(claim(**TEN_YEARS, **LESS, total_reduction_t_co2e=1)).findings[-1]
    yearly = check_claim(claim(**GAIN, **LESS, reduction_t_co2e_per_yr=-TONNES)).findings[-1]
    assert [total.found, yearly.found] == pytest.approx([(GROSS - 200) * 0.8, (TONNES + 200) * 0.8])
    assert yearly.verdict == NO


@pytest.mark.parametrize(
    ("start", "end", "years_worth", "verdict"),
    [
        (2019, 2020, 2, YES),
        (2019, 2020, 3, NO),
        (2016, 2020, 5, UNSURE),
        (2016, 2020, 2, YES),
        (2016, 2115, 100, UNSURE),
        (2100, 2109, 10, UNSURE),
    ],
)
def test_a_run_confirms_only_the_years_that_it_shows(
    claim, make_run, start, end, years_worth, verdict
):
    period = {"start_year": start, "end_year": end, "total_reduction_t_co2e": -years_worth * TONNES}
    result = check_claim(claim(**GAIN, **period), make_run(years=(2019, 2020)))
    (years,) = result.periods
    assert (result.verdict, years["seen"]) == (verdict, [2019, 2020] if start < 2021 else [])
    assert sorted(years["seen"] + years["not_seen"] + years["to_come"]) == [*range(start, end + 1)]


@pytest.mark.parametrize(("second", "verdict"), [(2011, UNSURE), (2010, NO)])
def test_periods_may_follow_each_other_but_not_overlap(write, second, verdict):
    header = "Name,Start Year,End Year,Area,Predicted Emission Reductions (t CO2e),Buffer (%)"
    path = write(header, "a,2001,2010,100,1000,20", f"a,{second},2020,100,1000,20")
    assert check_claim(path).verdict == verdict


def test_a_total_above_the_sites_is_checked_with_its_deductions(write):
    top = ["start_year = 2011", "end_year = 2020", "buffer_percent = 20", "leakage_t_co2e = 200"]
    sites = [f"[[site]]\nname = '{name}'\nhydrophilic_ha = 50" for name in "ab"]
    path = write(*top, "total_reduction_t_co2e = 1000", *sites, name="claim.toml")
    assert check_claim(path).findings[-1].found == pytest.approx((GROSS - 200) * 0.8)


@pytest.mark.parametrize(
    "baseline", [{"baseline_t_co2e_per_ha_per_yr": 25}, {"baseline_t_co2e_per_yr": 7500}]
)
def test_a_claims_own_factors_need_the_reviewers_word(claim, make_run, baseline):
    def last(tonnes, **options):
        own = {**baseline, "project_t_co2e_per_ha_per_yr": 5, "reduction_t_co2e_per_yr": tonnes}
        return check_claim(claim(**GAIN, **own), run, **options).findings[-1]

    run = make_run()
    doubted = last(6000)
    assert (doubted.verdict, "--accept-factors" in doubted.reason) == (UNSURE, True)
    assert [doubted.found, doubted.found_without_own_choices] == pytest.approx([-6000, TONNES])
    assert [last(t, accept_factors=True).verdict for t in (6000, 7500)] == [YES, NO]


def test_a_stated_baseline_takes_the_default_after_rewetting(claim):
    path = claim(hydrophilic_ha=100, baseline_t_co2e_per_yr=1100, reduction_t_co2e_per_yr=245)
    last = check_claim(path).findings[-1]
    assert (last.verdict, last.found) == (NO, pytest.approx(100 * (0.74 * 44 / 12 + 7.2) - 1100))


def test_terms_in_a_tables_own_words(write):
    header = (
        "Site,Hydrophilic (ha),Baseline emissions (t CO2e/ha/yr),Project emissions (t CO2e/yr),"
        "Leakage (kt CO2e),Reduction (t CO2e/yr)"
    )
    last = check_claim(write(header, "a,100,20,500,0.1,1400"), accept_factors=True).findings[-1]
    assert (last.verdict, last.found) == (YES, pytest.approx(-1400))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"total_reduction_t_co2e": 5}, "a total needs its years"),
        ({**TEN_YEARS, "total_reduction_t_co2e": 5, "end_year": 2000}, "not from 2011"),
        ({**TEN_YEARS, "total_reduction_t_co2e": 5, "duration_years": 30}, "give 10 years"),
        ({**TEN_YEARS, "total_reduction_t_co2e": 5, "t_co2e_per_yr": -1}, "Keep one"),
        ({"t_co2e_per_yr": -1, "buffer_percent": 100}, "buffer_percent"),
        ({"t_co2e_per_yr": -1, "baseline_t_co2e_per_yr": 9}, "needs the hectares"),
    ],
)
def test_bad_terms(claim, values, message):
    with pytest.raises(InputError, match=message):
        check_claim(claim(**values))


@pytest.mark.parametrize(("total", "verdict"), [(7000, "supported"), (30_000, "not supported")])
def test_a_registers_lifetime_reductions_are_a_total(write, total, verdict):
    """100 ha give 245 t a year as reed, and 651 as water."""
    header = "Name,Start Year,End Year,Duration,Area,Predicted Emission Reductions"
    last = check_claim(write(header, f"Moss,1990,2020,30,100,{total}")).findings[-1]
    assert (last.item, last.claimed, last.verdict) == ("total_reduction_t_co2e", total, verdict)
    with pytest.raises(InputError, match="seems to hold the tonnes"):
        check_claim(write("Name,Area,Predicted Emission Reductions", f"Moss,100,{total}"))
