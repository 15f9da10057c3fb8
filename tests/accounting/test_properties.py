"""What must hold for any hectares, and how the uncertainty behaves."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from peatwatch import account
from peatwatch.accounting.factors import default_factors
from peatwatch.accounting.uncertainty import factor_draws

HEADER = "site,hydrophilic_ha,water_ha,prior_use,climate,water_as,ditch_fraction"
AREA = st.integers(0, 400_000).map(lambda quarters: quarters / 4)
SITE = st.tuples(
    AREA,
    AREA,
    st.sampled_from(["peat_extraction", "grassland", "forest"]),
    st.sampled_from(["boreal", "cool_temperate"]),
    st.sampled_from(["paper", "reservoir", "pond", "rewetted_soil"]),
    st.sampled_from(["", 0.03]),
)
SITES = st.lists(SITE, min_size=1, max_size=4)
few = settings(max_examples=12)


@pytest.fixture(scope="module", autouse=True)
def without_warming():
    """It takes half the time of an account, and no property here is about it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("peatwatch.accounting.summary.warming", lambda *_: None)
        yield


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    path = tmp_path_factory.mktemp("sites") / "sites.csv"

    def result(sites, **assumptions):
        rows = [",".join(map(str, [f"s{index}", *site])) for index, site in enumerate(sites)]
        path.write_text("\n".join([HEADER, *rows]), "utf-8")
        return account(path, **assumptions)

    return result


def figures(result):
    return [result.total_t_co2e_per_yr, *result.interval_95]


@few
@given(first=SITES, second=SITES)
def test_totals_are_additive_over_sites(result, first, second):
    parts = result(first).total_t_co2e_per_yr + result(second).total_t_co2e_per_yr
    assert result(first + second).total_t_co2e_per_yr == pytest.approx(parts, abs=1e-6)


@few
@given(sites=SITES, factor=st.sampled_from([0, 0.5, 3]))
def test_totals_and_intervals_are_linear_in_area(result, sites, factor):
    scaled = [(reeds * factor, water * factor, *rest) for reeds, water, *rest in sites]
    expected = [factor * figure for figure in figures(result(sites))]
    assert figures(result(scaled)) == pytest.approx(expected, abs=1e-6)


@few
@given(sites=SITES, data=st.data())
def test_the_order_of_rows_changes_nothing(result, sites, data):
    assert figures(result(data.draw(st.permutations(sites)))) == figures(result(sites))


@pytest.mark.parametrize("area_uncertainty", [0, 0.3])
def test_splitting_a_site_does_not_narrow_the_interval(result, area_uncertainty):
    whole = result([(5308, 3618, "", "", "", "")], area_uncertainty=area_uncertainty)
    split = result([(53.08, 36.18, "", "", "", "")] * 100, area_uncertainty=area_uncertainty)
    assert figures(split) == pytest.approx(figures(whole))


def test_the_draws_of_every_factor_keep_its_mean():
    for factor in (f for f in default_factors() if f.interval_kind == "95%"):
        width, draws = factor.high - factor.low, factor_draws(factor)
        assert draws.mean() == pytest.approx(factor.value, abs=0.005 * width), factor.name
        ends = np.percentile(draws, [2.5, 97.5])
        assert ends[1] - ends[0] == pytest.approx(width, rel=0.2), factor.name


@pytest.fixture
def exact_factors(write):
    """Nothing but 3 t C/ha before rewetting, and no intervals."""
    zero = ["drained_doc", "drained_ch4_land", "drained_ch4_ditch", "drained_n2o"]
    zero += ["rewetted_co2", "rewetted_doc", "rewetted_ch4"]
    rows = [f"{name},0,kg {'N' if 'n2o' in name else 'C'}/ha/yr,A" for name in zero]
    return write("quantity,value,unit,source", "drained_co2,3,t C/ha/yr,A", *rows, name="own.csv")


def test_an_area_error_alone_gives_its_own_interval(exact_factors, write, keys):
    by_share = account(hydrophilic_ha=100, factors=exact_factors, area_uncertainty="20%")
    header = "site,hydrophilic_ha,water_ha,hydrophilic_error_ha,water_error_ha"
    by_column = account(write(header, "a,100,0,20,0"), factors=exact_factors)
    for result in (by_share, by_column):
        assert figures(result) == pytest.approx([-1100, -1320, -880], rel=0.005)
        assert result.summary["drivers"][0]["input"] == "hydrophilic area"
        assert keys(result) == ["no_interval"]
