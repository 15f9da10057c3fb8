from dataclasses import replace
from math import nan

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from peatwatch.domain.areas import Areas
from peatwatch.domain.legend import SIX_CLASSES, Legend, LegendClass
from peatwatch.domain.site import Site

SITES = {name: Site(name, baseline_year=2018) for name in "ab"}
SEVEN = Legend((LegendClass(9, "moss", "#00aa00", "rewetted"), *SIX_CLASSES.classes))
# Site "a" has 20 ha. Of 8 ha of water in 2018, 3 are overgrown by 2020 and 1 is under cloud.
HECTARES = [
    ("a", 2018, "grass", 12),
    ("a", 2018, "water", 8),
    ("a", 2020, "grass", 7),
    ("a", 2020, "hydrophilic", 8),
    ("a", 2020, "water", 4),
    ("a", 2020, "not_observed", 1),
    ("a", 2021, "not_observed", 20),
]
TRANSITIONS = [
    ("a", 2018, 2020, "grass", "grass", 7),
    ("a", 2018, 2020, "grass", "hydrophilic", 5),
    ("a", 2018, 2020, "water", "not_observed", 1),
    ("a", 2018, 2020, "water", "hydrophilic", 3),
    ("a", 2018, 2020, "water", "water", 4),
    ("a", 2018, 2021, "grass", "not_observed", 12),
    ("a", 2018, 2021, "water", "not_observed", 8),
]


@pytest.fixture
def mapped():
    return Areas.from_rows(SIX_CLASSES, SITES, HECTARES, TRANSITIONS)


def test_a_year_that_was_not_observed_is_missing_and_not_zero(mapped):
    assert_array_equal(mapped.gross_ha, [[0, 8], [8, 4], [nan, nan]])
    assert mapped.site_ha.tolist() == [20, 20, 20]
    assert mapped.not_observed_ha.tolist() == [0, 1, 20]


def test_the_net_change_leaves_out_land_under_cloud(mapped):
    assert_array_equal(mapped.net_ha, [[nan, nan], [8, -3], [nan, nan]])
    assert mapped.not_compared_ha.tolist() == [0, 1, 20]


def test_the_rows_of_the_tables_come_back(mapped):
    assert sorted(row for row in mapped.area_rows() if row[3]) == sorted(HECTARES)
    assert list(mapped.transition_rows()) == TRANSITIONS


def test_without_transitions_the_net_change_is_from_each_sites_own_baseline():
    a, late = SITES["a"], Site("late", baseline_year=2020)
    sites, years = [a, late, a, a, late, SITES["b"]], [2022, 2022, 2018, 2016, 2020, 2022]
    areas = Areas.from_wet(
        SIX_CLASSES, sites, years, [[9, 1], [5, 5], [2, 3], [7, 7], [1, 0], [4, 4]]
    )
    assert_array_equal(areas.net_ha, [[7, -2], [4, 5], *[[nan, nan]] * 4])
    assert np.isnan(areas.site_ha).all()
    assert dict(areas.rows_by_site()) == {"a": [3, 2, 0], "late": [4, 1], "b": [5]}
    assert list(areas.rows_by_year) == [2016, 2018, 2020, 2022]


def test_selecting_and_joining_keep_what_belongs_to_each_row(mapped):
    areas = replace(mapped, drained_ha=np.array([1.0, 2.0, 3.0]))
    joined = Areas.concatenate([areas.select([1]), areas.select([]), mapped.select([0])])
    assert joined.years == [2020, 2018]
    assert_array_equal(joined.drained_ha, [2, nan])
    assert_array_equal(joined.net_ha, [[8, -3], [nan, nan]])


def test_a_class_that_no_site_has_is_shared_by_observed_area():
    rows = [("a", 2020, "water", 1), ("a", 2020, "grass", 9), ("a", 2020, "not_observed", 70)]
    areas = Areas.from_rows(SIX_CLASSES, SITES, [*rows, ("b", 2020, "water", 30)])
    assert_allclose(areas.shares(np.arange(2), areas.gross_ha), [[0.25, 1 / 31], [0.75, 30 / 31]])


@pytest.mark.parametrize(
    "covariance_ha2",
    [
        [[100, -20, 30], [-20, 64, 10], [30, 10, 36]],
        [[0, 0, 0], [0, 64, 10], [0, 10, 36]],
        [[4, -4, 0], [-4, 4, 0], [0, 0, 9]],
    ],
)
def test_adjusted_areas_have_the_totals_and_the_covariance_of_the_sample(covariance_ha2):
    areas = Areas.from_wet(SEVEN, list(SITES.values()), [2020] * 2, [[10, 30, 0], [30, 10, 5]])
    shares = areas.shares(np.arange(2), areas.gross_ha)
    adjusted = areas.adjusted_to([48, 20, 6], covariance_ha2, shares)
    assert_allclose(adjusted.gross_ha, [[12, 15, 0], [36, 5, 6]])
    assert_allclose(adjusted.covariance_ha2, covariance_ha2, atol=1e-12)
    assert not areas.covariance_ha2.any()
