import pytest

from peatwatch.domain.assumptions import SiteAssumptions, parse_assumptions
from peatwatch.domain.site import Site
from peatwatch.errors import InputError


def test_a_site_sorts_years_by_its_baseline():
    site, years = Site("Moss", baseline_year=2018), [2017, 2018, 2019]
    assert [site.is_before_baseline(year) for year in years] == [True, False, False]
    assert [site.is_monitored(year) for year in years] == [False, False, True]
    assert site.years_after_baseline(years) == [2019]


def test_without_a_baseline_every_year_counts_and_none_is_compared():
    site = Site("Moss")
    assert site.is_monitored(1990) and site.is_monitored(None)
    assert not site.is_before_baseline(1990) and not site.is_after_baseline(2030)


def test_its_attributes_override_the_general_assumptions():
    general = SiteAssumptions.of(parse_assumptions(climate="boreal", prior_use="forest"))
    site = Site("Moss", attributes={"prior_use": "Cropland", "rewetting_year": 2016})
    own = site.assuming(general)
    assert (own.assumptions.prior_use, own.assumptions.climate) == ("cropland", "boreal")
    assert own.rewetting_year == 2016
    with pytest.raises(InputError, match="Site 'Fen', attribute climate"):
        Site("Fen", attributes={"climate": "mild"}).assuming(general)
