"""Each site's baseline year, and ranges of years, as users type them."""

import pytest

from peatwatch.domain.assumptions import SiteAssumptions, parse_assumptions, used_attributes
from peatwatch.domain.baselines import check_years, with_baselines
from peatwatch.domain.settings import parse_settings
from peatwatch.domain.site import Site
from peatwatch.errors import InputError


def sites_with(general, *attributes):
    usual = SiteAssumptions.of(parse_assumptions())
    sites = [Site(f"Moss {n}", attributes=a).assuming(usual) for n, a in enumerate(attributes, 1)]
    return with_baselines(sites, general)


def baselines(general, *attributes):
    return [site.baseline_year for site in sites_with(general, *attributes)]


@pytest.mark.parametrize(
    "heading", ["baseline_year", "Baseline Year", "BASELINE_Y", "baseline", "Базовый год", "базов"]
)
@pytest.mark.parametrize("cell", [2015, 2015.0, " 2015 ", "2015,0", "2015 г.", "2015-06-01"])
def test_a_column_overrides_the_flag(heading, cell):
    assert baselines(2020, {heading: cell}, {}) == [2015, 2020]
    assert used_attributes({heading: cell, "owner": "state"}) == {heading: cell}


@pytest.mark.parametrize("cell", [None, "", " ", 0])
def test_an_empty_cell_takes_the_flag(cell):
    assert baselines(2020, {"baseline_year": cell}) == [2020]
    assert baselines(None, {"baseline_year": cell}) == [None]


def test_auto_is_the_year_before_the_works_unless_a_column_says_otherwise():
    works = {"rewetting_year": 2017}
    assert baselines("auto", works, works | {"baseline_year": 2012}) == [2016, 2012]
    assert baselines(2010, works, works | {"baseline_year": "Auto"}) == [2010, 2016]


@pytest.mark.parametrize(
    ("general", "second", "message"),
    [
        (None, {}, "not Moss 2. Fill in the column, or give --baseline-year"),
        ("auto", {}, "cannot be chosen for Moss 2.*rewetting_year"),
        ("auto", {"rewetting_year": 1980}, "cannot be chosen for Moss 2.*after 1984"),
        (2018, {"baseline_year": "drained"}, "'Moss 2', attribute baseline_year: 'drained'"),
        (2018, {"baseline_year": 1950}, "'1950' is not a year from 1984 on"),
        (2018, {"baseline_year": 2015, "baseline": 2016}, "two different baseline years"),
    ],
)
def test_a_site_without_a_baseline_among_others_is_refused(general, second, message):
    with pytest.raises(InputError, match=message):
        baselines(general, {"baseline_year": 2015}, second)


def test_one_site_with_a_later_year_is_enough():
    settings = parse_settings(years=2024, baseline_year=2024)
    check_years(sites_with(2024, {}, {"baseline_year": 2015}), settings)
    with pytest.raises(InputError, match="2024 must be before some --year"):
        check_years(sites_with(2024, {}, {}), settings)
    with pytest.raises(InputError, match="2015 is the baseline year, and cannot be dropped"):
        check_years(sites_with(2015, {}), parse_settings(years=2024, drop_years="2014-2016"))


@pytest.mark.parametrize(
    "typed",
    ["2019-2021,2024", "2024; 2019 – 2021", ["2019—2020", 2021, "2024"], "2019..2021 2024"],
)
def test_years_may_be_ranges(typed):
    assert parse_settings(years=typed).years == (2019, 2020, 2021, 2024)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"years": "2024-2019"}, "runs backwards. Write 2019-2024"),
        ({"years": "2019-24"}, "'2019-24' is not allowed"),
        ({"baseline_year": "first"}, "Write one such as 2018, or auto"),
        ({"baseline_year": "1900"}, "1984"),
    ],
)
def test_other_years_are_refused(values, message):
    with pytest.raises(InputError, match=message):
        parse_settings(**values)
