"""A table whose sites have baseline years of their own."""

import pytest

from peatwatch import InputError, account, crt_tables

HEADER = "site,year,hydrophilic_ha,water_ha,baseline_year"
# Each site gains 8 ha of water. The late one had a lake, which was smaller before its baseline.
EARLY = "early,2015,0,0,2015", "early,2020,0,8,2015", "early,2024,0,8,2015"
LATE = "late,2015,0,1,2020", "late,2020,0,3,2020", "late,2024,0,11,2020"
# t CO2-eq/ha/yr of new water on extraction land at AR4, by hand.
WATER = (1.02 - 3.11) * 44 / 12 + (84.7 - 32.895) * 0.025 - 0.3 * 44 / 28 * 0.298


@pytest.mark.parametrize("heading", ["baseline_year", "Baseline Year", "Базовый год"])
def test_each_site_is_compared_with_its_own_year(write, heading):
    path = write(HEADER.replace("baseline_year", heading), *EARLY, *LATE)
    assert account(path).total_t_co2e_per_yr == pytest.approx(16 * WATER, rel=1e-3)
    assert account(path, year=2020).total_t_co2e_per_yr == pytest.approx(8 * WATER, rel=1e-3)


def test_the_option_fills_only_the_empty_cells(write):
    path = write(HEADER, *(row.removesuffix("2015") for row in EARLY), *LATE)
    found = account(path, baseline_year=2015).total_t_co2e_per_yr
    assert found == pytest.approx(16 * WATER, rel=1e-3)
    with pytest.raises(InputError, match="Some sites have a baseline_year, but not early"):
        account(path)


def test_the_reporting_tables_take_the_net_hectares(write):
    path = write(HEADER, *EARLY, *LATE)
    for areas, expected_ha in ((None, 16), ("gross", 19)):
        last = crt_tables(path, areas=areas).to_dict()["years"][-1]
        assert (last["year"], last["water_ha"]) == (2024, pytest.approx(expected_ha))


def test_a_survey_in_another_sites_baseline_year_counts_and_names_its_gaps(write):
    path = write(HEADER, *EARLY, *LATE, "gap,2015,0,0,2015", "gap,2024,0,1,2015")
    assert "of 2020 leaves out sites with no observation in that year: gap." in str(
        account(path, year=2020).notices[0]
    )
    first = crt_tables(path).to_dict()["years"][0]
    assert (first["year"], first["water_ha"], first["sites_unknown"]) == (2020, 8, 1)


def test_hectares_that_are_net_already_need_the_column_left_out(write):
    path = write(HEADER, "early,2024,0,8,2015")
    with pytest.raises(InputError, match='give --column "ignore=baseline_year"'):
        account(path)
    found = account(path, column="ignore=baseline_year").total_t_co2e_per_yr
    assert found == pytest.approx(8 * WATER, rel=1e-3)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ((*EARLY, LATE[0], LATE[2]), "no row of the baseline year 2020 for late"),
        ((*EARLY, "early,2025,0,8,2020"), "an earlier row of this site has 2015"),
    ],
)
def test_a_baseline_that_is_absent_or_in_doubt_is_refused(write, rows, message):
    with pytest.raises(InputError, match=message):
        account(write(HEADER, *rows))


def test_undated_hectares_have_no_use_for_a_baseline(write):
    path = write("site,hydrophilic_ha,water_ha,baseline_year", "early,0,8,2015")
    assert account(path).total_t_co2e_per_yr == pytest.approx(8 * WATER, rel=1e-3)
