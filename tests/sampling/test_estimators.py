import json
from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from peatwatch.sampling import estimators
from peatwatch.sampling.accuracy import accuracy_table
from peatwatch.sampling.estimators import Stratified, score_interval, wilson
from peatwatch.sampling.planning import allocate, sample_size


def table_of_counts(names, counts, areas):
    rows, columns = np.repeat(np.indices(np.shape(counts)).reshape(2, -1), np.ravel(counts), axis=1)
    labels = np.array(names)
    return accuracy_table(
        Stratified(np.array(areas, float), rows),
        names,
        labels[rows],
        labels[columns],
        defaultdict(float),
    )


def column(table, key, inner=None):
    return [row[key][inner] if inner else row[key] for row in table["classes"]]


@pytest.fixture(scope="module")
def examples(shared):
    content = json.loads((shared / "ipcc" / "area_examples.json").read_text())
    return {example["id"]: example for example in content["examples"]}


def assert_recomputed(table, expected, whole):
    def close(values):
        return approx(np.array(values), abs=1e-7)

    assert np.array(table["matrix"]["area_shares"]) == close(expected["proportion_matrix"])
    assert np.divide(column(table, "adjusted_ha"), whole) == close(expected["area_proportion"])
    errors = np.divide(column(table, "standard_error_ha"), whole)
    assert errors == close(expected["area_proportion_se"])
    assert table["overall_accuracy"]["value"] == close(expected["overall_accuracy"])
    assert table["overall_accuracy"]["standard_error"] == close(expected["overall_accuracy_se"])
    for key in ("users_accuracy", "producers_accuracy"):
        assert column(table, key, "value") == close(expected[key])
        assert column(table, key, "standard_error") == close(expected[f"{key}_se"])


def test_olofsson_2014(examples):
    example = examples["olofsson2014_table8"]
    given, printed = example["input"], example["published"]
    hectares = np.array(given["mapped_pixels"]) * given["pixel_ha"]
    table = table_of_counts(given["classes"], given["counts"], hectares)
    assert column(table, "adjusted_ha") == approx(printed["area_ha"], abs=1)
    half_widths = 1.96 * np.array(column(table, "standard_error_ha"))
    assert half_widths == approx(printed["area_half_width_ha"], abs=1)
    for key in ("users_accuracy", "producers_accuracy"):
        assert column(table, key, "value") == approx(printed[key], abs=0.005)
    # Two printed half-widths of producer's accuracy are wrong, so those are tested as recomputed.
    assert_recomputed(table, example["recomputed"], hectares.sum())
    for row, value, half in zip(table["classes"], printed["area_ha"], half_widths, strict=True):
        low, high = row["interval_95"]
        assert low == approx(value - half, abs=1)
        assert (
            high > value + half if row["interval_widened"] else high == approx(value + half, abs=1)
        )
    assert column(table, "interval_widened")[2:] == [False, False]


@pytest.mark.parametrize("name", ["olofsson2013_example1", "olofsson2013_example2"])
def test_olofsson_2013(examples, name):
    given = examples[name]["input"]
    areas = given.get("mapped_area") or given["mapped_proportion"]
    table = table_of_counts(given["classes"], given["counts"], areas)
    assert_recomputed(table, examples[name]["recomputed"], sum(areas))


def test_stehman_2014(examples):
    example = examples["stehman2014_table2"]
    given, printed = example["input"], example["published"]
    sample = Stratified(
        np.array(list(given["stratum_pixels"].values()), float), np.array(given["stratum"], int) - 1
    )
    table = accuracy_table(
        sample,
        given["classes"],
        np.array(given["map"]),
        np.array(given["reference"]),
        defaultdict(float),
    )
    a, b, c, _ = table["classes"]
    found = {
        "area_proportion_A": a["adjusted_ha"] / 1e5,
        "area_proportion_A_se": a["standard_error_ha"] / 1e5,
        "area_proportion_C": c["adjusted_ha"] / 1e5,
        "area_proportion_C_se": c["standard_error_ha"] / 1e5,
        "overall_accuracy": table["overall_accuracy"]["value"],
        "overall_accuracy_se": table["overall_accuracy"]["standard_error"],
        "users_accuracy_B": b["users_accuracy"]["value"],
        "users_accuracy_B_se": b["users_accuracy"]["standard_error"],
        "producers_accuracy_B": b["producers_accuracy"]["value"],
        "cell_map_B_reference_C": table["matrix"]["area_shares"][1][2],
    }
    assert found == approx({key: printed[key] for key in found}, abs=example["tolerance"])
    assert_recomputed(table, example["recomputed_without_finite_population_correction"], 1e5)


def test_sample_size_and_allocation_of_olofsson_2014(examples):
    example = examples["olofsson2014_sample_size"]
    given, printed = example["input"], example["published"]
    weights, target = given["weights"], given["target_se_overall_accuracy"]
    assert sample_size(weights, given["expected_users_accuracy"], target) == printed["n"]
    assert allocate(641, weights, 0, 999).tolist() == printed["proportional_allocation"]
    assert allocate(640, [1] * 4, 0, 999).tolist() == printed["equal_allocation"]


def test_two_classes_by_hand():
    table = table_of_counts(["dry", "wet"], [[80, 20], [10, 40]], [900, 100])
    wet = table["classes"][1]
    error = (900**2 * 0.2 * 0.8 / 99 + 100**2 * 0.8 * 0.2 / 49) ** 0.5
    assert (wet["adjusted_ha"], wet["standard_error_ha"]) == approx((180 + 80, error))
    assert wet["interval_95"] == approx([260 - 1.96 * error, 260 + 1.96 * error])
    assert wet["users_accuracy"]["value"] == approx(0.8)
    assert wet["producers_accuracy"]["value"] == approx(80 / 260)
    assert table["overall_accuracy"]["value"] == approx(0.8)
    assert np.array(table["matrix"]["area_shares"]) == approx(np.array([[72, 18], [2, 8]]) / 100)


def test_a_sample_without_an_error_still_has_intervals():
    table = table_of_counts(["dry", "wet", "absent"], [[50, 0, 0], [0, 50, 0]], [900, 100])
    _, wet, absent = table["classes"]
    unseen = 1.96**2 / (50 + 1.96**2)  # Wilson's bound for none in 50
    assert wet["standard_error_ha"] == 0 and wet["interval_widened"]
    assert wet["interval_95"] == approx([100 - 100 * unseen, 100 + 900 * unseen])
    assert wet["users_accuracy"]["interval_95"] == approx([1 - unseen, 1])
    assert wet["producers_accuracy"]["interval_95"] == approx([100 / (100 + 900 * unseen), 1])
    assert absent["users_accuracy"] is absent["producers_accuracy"] is None


def test_errors_at_points_of_no_weight_do_not_make_an_accuracy_certain():
    sample = Stratified(np.array([1000, 0.01]), np.repeat([0, 1], [30, 5]))
    assert sample.ratio(np.repeat([1, 0], [30, 5]), np.ones(35)).low == approx(0.8865, abs=1e-3)


@pytest.mark.parametrize(
    ("hits", "points", "printed"),
    [(81, 263, (0.2553, 0.3662)), (15, 148, (0.0624, 0.1605)), (0, 20, (0, 0.1611))],
)
def test_one_stratum_gives_wilsons_interval(hits, points, printed):
    """The bounds are the roots of (share - p)^2 = 1.96^2 p (1 - p) / points."""
    share = hits / points
    assert wilson(share, points) == approx(printed, abs=1e-4)
    assert score_interval(np.ones(1), np.array([share]), np.array([points])) == approx(
        printed, abs=1e-4
    )


@given(
    st.lists(
        st.tuples(st.floats(0.01, 1e6), st.lists(st.sampled_from([-1, 0, 1]), min_size=2)),
        min_size=1,
        max_size=6,
    ),
    st.booleans(),
)
def test_an_interval_holds_its_estimate_is_possible_and_has_width(strata, signed):
    areas, labels = zip(*strata, strict=True)
    sample = Stratified(np.array(areas), np.repeat(range(len(areas)), list(map(len, labels))))
    values = np.concatenate(labels)
    total, whole = sample.total(values if signed else abs(values), signed=signed), sum(areas)
    slack = whole * 1e-12
    assert -whole * signed - slack <= total.low <= total.value + slack
    assert total.value - slack <= total.high <= whole + slack
    assert total.high - total.low > whole / 1000


@given(
    st.lists(
        st.tuples(st.floats(0.1, 1e4), st.integers(0, 40), st.integers(2, 200)),
        min_size=1,
        max_size=5,
    )
)
def test_the_quick_bound_never_hides_a_score_interval(strata):
    weights, hits, points = np.array(strata).T
    weights[::2] *= -1
    shares = np.minimum(hits / points, 1)
    margins = np.abs(np.array(score_interval(weights, shares, points)) - weights @ shares)
    assert margins.max() <= estimators._most_margin(weights, shares, points) * (1 + 1e-6)
