"""Sampling and assessment with other classes than the six. Hectares are counted in columns."""

import numpy as np
import pytest
from pytest import approx

from peatwatch.domain.legend import SIX_CLASSES, Legend, LegendClass
from peatwatch.errors import InputError
from peatwatch.files.records import validated
from peatwatch.imagery.grid import outline_of, subgrid
from peatwatch.runs.records.assessment import AssessmentRecord
from peatwatch.sampling.draw import risk_of
from peatwatch.sampling.sample import draw_sample
from tests.support.ground import PIXEL_HA
from tests.support.references import answered, array_run, array_truth, grid_of, remake, stripes

COLUMN_HA = 50 * PIXEL_HA


def with_moss(code, name="sphagnum"):
    return Legend((*SIX_CLASSES.classes, LegendClass(code, name, "#00aa88", "rewetted")))


def strata_columns(design):
    return {each.stratum: each.area_ha / COLUMN_HA for each in design.strata}


@pytest.fixture(params=[7, 9, 40])
def moss(request):
    """With six classes, 7 stands for land near wet land, and 9 for unsure bare peat."""
    return request.param


def test_a_seventh_class_has_its_stratum_its_area_and_its_covariance(tmp_path, estimate, moss):
    legend = with_moss(moss)
    codes = stripes([1, 2, 0, 5, 6, moss], [10, 30, 10, 20, 10, 20])
    run = array_run(tmp_path / "run", {2023: codes}, legend=legend)
    drawn = draw_sample(run, points=150, min_per_stratum=30)
    assert strata_columns(drawn.design) == approx(
        {"bare_peat": 10, "grass": 30, "hydrophilic": 20, "water": 10, "sphagnum": 20}
    )
    rows = answered(drawn.files["csv"], array_truth({2023: codes}), legend)
    for row in [row for row in rows if row["class"] == "sphagnum"][:12]:
        row["class"] = "reeds"
    for row in [row for row in rows if row["class"] == "grass"][:10]:
        row["class"] = str(moss)
    found = estimate(run, rows)

    # Of 30 points each, 2/5 in the mapped moss are reeds, and 1/3 in the mapped grass are moss.
    wet = found["wet"]
    assert np.divide(legend.wet_hectares(wet), COLUMN_HA) == approx([20 + 8, 10, 12 + 10])
    assert np.divide(legend.wet_hectares(wet, "mapped_"), COLUMN_HA) == approx([20, 10, 20])
    assert wet["rewetted_ha"] == approx(60 * COLUMN_HA)
    in_moss = (20 * COLUMN_HA) ** 2 * (2 / 5) * (3 / 5) / 29
    in_grass = (30 * COLUMN_HA) ** 2 * (1 / 3) * (2 / 3) / 29
    assert wet["sphagnum"]["standard_error_ha"] == approx((in_moss + in_grass) ** 0.5)
    assert wet["rewetted"]["standard_error_ha"] == approx(in_grass**0.5)
    assert wet["covariance_ha2"][2] == approx([-in_moss, 0, in_moss + in_grass])
    assert found["classes"][6]["users_accuracy"]["value"] == approx(3 / 5)
    assert found["classes"][6]["producers_accuracy"]["value"] == approx(12 / 22)
    assert validated(AssessmentRecord, found, "a.json", "") is found


def test_a_buffer_and_an_extension_keep_a_seventh_class_apart(tmp_path, estimate, moss):
    legend, maps = with_moss(moss), {2023: stripes([2, moss, 0, moss], [50, 20, 10, 20])}
    west = {"Bog": outline_of(subgrid(grid_of(maps[2023]), 0, 0, 50, 70))}
    run = array_run(tmp_path / "run", maps, west, legend=legend)
    draw_sample(run, points=60, buffer_m=30, name="kept")
    remake(run, maps, legend=legend)
    drawn = draw_sample(run, extend="kept")
    # The columns on either side of the edge between dry and wet land are unsure.
    edge = {"near_wet_unsure": 1, "sphagnum_unsure": 1}
    assert strata_columns(drawn.design) == approx(
        {"grass": 47, "near_wet": 2, "sphagnum": 19, "sphagnum_2": 20} | edge
    )
    found = estimate(run, answered(drawn.files["csv"], array_truth(maps), legend))
    assert found["wet"]["sphagnum_ha"] == approx(40 * COLUMN_HA)


@pytest.fixture
def change(tmp_path, estimate):
    """Thirty columns of grass become moss and last, and ten of water become moss."""
    legend, later = with_moss(40), stripes([2, 40], [60, 40])
    maps = {2018: stripes([2, 6], [90, 10]), 2022: later, 2023: later}
    run = array_run(tmp_path / "run", maps, legend=legend)
    rows = answered(draw_sample(run, points=60).files["csv"], array_truth(maps), legend)
    return estimate(run, [*rows, *(row | {"year": 2022} for row in rows)])


def test_a_seventh_class_has_a_net_and_a_lasting_area(change):
    legend = with_moss(40)
    assert np.divide(legend.wet_hectares(change["wet"]), COLUMN_HA) == approx([0, -10, 40])
    assert np.divide(legend.wet_hectares(change["lasting"]), COLUMN_HA) == approx([0, 0, 30])
    assert np.shape(change["lasting"]["covariance_ha2"]) == (3, 3)


def test_the_stored_figures_of_every_wet_class_are_validated(change):
    for key, value, cause in [
        ("sphagnum_ha", float("nan"), "wet.sphagnum_ha is nan"),
        ("mapped_sphagnum_ha", "1", "wet.mapped_sphagnum_ha is '1'"),
        ("sphagnum", {}, "wet.sphagnum.standard_error_ha is missing"),
        ("covariance_ha2", [[1, 0], [0, 1]], "a row and a column for each wet class"),
    ]:
        with pytest.raises(InputError, match=cause):
            validated(AssessmentRecord, change | {"wet": change["wet"] | {key: value}}, "a", "")


def test_a_legend_with_more_codes_than_a_byte_holds_and_numbered_names(tmp_path, estimate):
    dry = (LegendClass(code, f"type_{code}", "#000000") for code in range(1, 254))
    legend = Legend((*dry, LegendClass(254, "type_254", "#0000ff", "flooded")))
    maps = {2023: stripes([1, 253, 254], [30, 30, 40])}
    run = array_run(tmp_path / "run", maps, legend=legend)
    draw_sample(run, points=60, name="kept")
    drawn = draw_sample(run, extend="kept", points=90)
    edge = {"type_253_unsure": 1, "type_254_unsure": 1}
    assert strata_columns(drawn.design) == approx(
        {"type_1": 30, "type_253": 29, "type_254": 39} | edge
    )
    found = estimate(run, answered(drawn.files["csv"], array_truth(maps), legend))
    assert found["wet"]["type_254_ha"] == approx(40 * COLUMN_HA)


@pytest.mark.parametrize("name", ["water_2", "grass_unsure", "dried", "near_wet", "provisional"])
def test_a_class_that_is_named_like_a_stratum_is_refused(tmp_path, name):
    run = array_run(tmp_path, {2023: stripes([2, 7], [5, 5])}, legend=with_moss(7, name))
    with pytest.raises(InputError, match=f"{name!r} cannot be sampled"):
        draw_sample(run)


@pytest.mark.parametrize(("code", "risk"), [(40, 4 * 0.1), (2, 3 * 0.1)])
def test_the_risk_shares_the_rest_of_the_confidence_among_the_other_classes(code, risk):
    """At 40% each of the six others has 10%. Four of the seven classes are dry, and three wet."""
    assert risk_of(with_moss(40), (np.uint8([[code]]), np.uint8([[40]]))).item() == approx(risk)
