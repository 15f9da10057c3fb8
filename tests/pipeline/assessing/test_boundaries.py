"""A sample outlasts new outlines and new sites. Expected hectares are counted in whole columns."""

import json
import shutil

import pandas as pd
import pytest
import shapely
from pytest import approx

from peatwatch.domain.legend import SIX_CLASSES
from peatwatch.errors import InputError
from peatwatch.imagery.grid import epsg_of, first_column, first_row, lattice_grid, subgrid
from peatwatch.imagery.run import open_run
from peatwatch.sampling.sample import current_design, draw_sample, needed_sample, plan_sample
from peatwatch.sampling.sampled_map import choose_map, class_of
from peatwatch.sampling.strata import coverage_of
from peatwatch.sampling.strata_map import read_strata_map
from tests.support.ground import PIXEL_HA
from tests.support.references import (
    answered,
    array_run,
    array_truth,
    edit_json,
    grid_of,
    notice_keys,
    remake,
    saved,
    stripes,
)

# The first 80 columns are the site. Beyond them lie ten of grass and ten of water.
MAPS = {2023: stripes([2, 5, 6, 2, 6], [40, 20, 20, 10, 10])}
TRUTH = array_truth(MAPS)
COLUMN_HA = 50 * PIXEL_HA


def columns(first, last, east_m=0):
    left, bottom, right, top = subgrid(grid_of(MAPS[2023]), 0, first, 50, last - first).boundingbox
    return shapely.box(left, bottom, right + east_m, top)


@pytest.fixture(scope="module")
def sampled(tmp_path_factory):
    run = array_run(tmp_path_factory.mktemp("drawn") / "run", MAPS, {"Bog": columns(0, 80)})
    return run, answered(draw_sample(run, points=150, name="kept").files["csv"], TRUTH)


@pytest.fixture
def run(sampled, tmp_path):
    return shutil.copytree(sampled[0], tmp_path / "run")


@pytest.fixture
def rows(sampled):
    return sampled[1]


def wet_columns(found):
    return found["wet"]["rewetted_ha"] / COLUMN_HA


def test_an_outline_moved_by_a_metre_needs_no_word(run, rows, estimate):
    remake(run, MAPS, {"Renamed": columns(0, 80, east_m=1)})
    found = estimate(run, rows)
    assert (found["points"], notice_keys(found)) == (150, set())
    assert wet_columns(found) == approx(40) and found["assessed_area_ha"] == approx(
        80.1 * COLUMN_HA
    )
    assert draw_sample(run, extend="kept").new_points == 0


def test_within_a_smaller_outline_the_strata_are_measured_anew(run, rows, estimate):
    remake(run, MAPS, {"Bog": columns(13, 67)})
    found = estimate(run, rows)
    assert wet_columns(found) == approx(27)
    assert found["points"] + found["left_out"]["outside"] == 150


def test_without_the_map_of_the_strata_the_reader_is_told(run, rows, estimate):
    remake(run, {2023: stripes([2, 5, 6], [30, 30, 40])}, {"Bog": columns(13, 67)})
    (run / "samples" / "kept.strata.npz").write_bytes(b"damaged")
    found = estimate(run, rows)
    assert "strata_estimated" in notice_keys(found) and wet_columns(found) == approx(27, abs=6)
    with pytest.raises(InputError, match=r"NAME\.strata files"):
        draw_sample(run, extend="kept")


def test_a_new_site_gets_strata_of_its_own_and_the_old_points_stay(run, rows, estimate, cli):
    before = json.loads((run / "samples" / "kept.json").read_bytes())
    saved(run / "samples" / "kept.csv", [row | {"note": "mine"} for row in rows], sep=";")
    remake(run, MAPS, {"Bog": columns(0, 80), "Fen": columns(80, 100)})
    with pytest.raises(InputError, match=r"10\.0 of the 50\.0 ha observed, in Fen.* --extend kept"):
        estimate(run, rows)
    plan = plan_sample(run)
    assert (plan.name, plan.unsampled_sites) == ("kept", ("Fen",))

    result = cli("sample", run, "--extend", "kept", "--json").json
    design = current_design(open_run(run))
    assert 20 <= result["new_points"] == plan.points < 80 and design.format_version == 3
    assert [point.model_dump() for point in design.points[:150]] == before["points"]
    assert {(p.site, p.stratum) for p in design.points[150:]} == {
        ("Fen", "grass_2"),
        ("Fen", "water_2"),
    }
    assert list(pd.read_csv(result["files"]["csv"])["class"][:150]) == [r["class"] for r in rows]
    assert "mine" in (run / "samples" / result["notices"][0]["params"]["file"]).read_text()

    found = estimate(run, answered(run / "samples" / "kept.csv", TRUTH))
    assert wet_columns(found) == approx(50) and not notice_keys(found)
    assert [site["mapped_ha"] / COLUMN_HA for site in found["sites"]] == approx([40, 10])
    assert needed_sample(run).new_points == 0


def test_a_file_of_only_the_new_points_is_joined_with_the_earlier_labels(run, rows, estimate):
    (run / "labels").mkdir()
    saved(run / "labels" / "kept.csv", rows)
    remake(run, MAPS, {"Bog": columns(0, 100)})
    found = estimate(run, answered(draw_sample(run, extend="kept").files["csv"], TRUTH)[150:])
    assert wet_columns(found) == approx(50) and notice_keys(found) == {"earlier_answers"}


def test_a_little_new_land_counts_by_its_class_and_its_site_is_not_checked(run, rows, estimate):
    remake(run, MAPS, {"Bog": columns(0, 80), "Pond": columns(97, 100)})
    found = estimate(run, rows)
    assert wet_columns(found) == approx(43) and notice_keys(found) == {
        "unsampled",
        "unchecked_sites",
    }
    assert found["sites"][1]["points"] == 0


@pytest.mark.parametrize("size", [{"points": 400}, {"precision_percent": 6}])
def test_a_finer_precision_adds_other_pixels_of_the_same_strata(run, size):
    first = current_design(open_run(run))
    grown = draw_sample(run, extend="KEPT.csv", **size).design
    assert grown.points[:150] == first.points and len(grown.points) >= size.get("points", 200)
    assert len(set(grown.positions)) == len({p.point_id for p in grown.points}) == len(grown.points)
    assert [(s.stratum, s.area_ha) for s in grown.strata] == [
        (s.stratum, s.area_ha) for s in first.strata
    ]
    assert grown.planned_half_width_ha <= (1.2 if "precision_percent" in size else 2)
    assert draw_sample(run, extend="kept", **size).new_points == 0


def test_land_that_was_away_during_an_extension_keeps_its_own_weight(run, estimate):
    """The western grass is truly reeds. More points in the eastern half must not outvote it."""
    truth = array_truth({2023: stripes([5, 2, 5, 6], [20, 20, 20, 40])})
    remake(run, MAPS, {"Bog": columns(20, 80)})
    drawn = draw_sample(run, extend="kept", points=600)
    remake(run, MAPS, {"Bog": columns(0, 80)})
    assert wet_columns(estimate(run, answered(drawn.files["csv"], truth))) == approx(60)


def test_strata_are_found_again_on_a_coarser_grid(run):
    design = current_design(open_run(run))
    fine = grid_of(MAPS[2023])
    coarse = lattice_grid(
        epsg_of(fine), 20.0, first_column(fine) // 2, first_row(fine) // 2, 50, 25
    )
    strata = read_strata_map(design, [run / "samples"]).strata(coarse)[0]
    names = [
        class_of(design.strata[index].stratum, SIX_CLASSES) if index >= 0 else None
        for index in strata
    ]
    assert names == ["grass"] * 20 + ["hydrophilic"] * 10 + ["water"] * 10 + [None] * 10


def as_first_released(design):
    design["format_version"] = 1
    del design["layers"]
    for stratum in design["strata"]:
        del stratum["cells"], stratum["risk"]
    for point in design["points"]:
        del point["draw"]


def test_a_design_of_version_2_keeps_the_strata_of_its_second_layer(run, estimate):
    def as_version_2(design):
        design["format_version"] = 2
        for stratum in design["strata"]:
            stratum["cells"] = [
                256 * (cell // 100_000) + cell % 100_000 for cell in stratum["cells"]
            ]

    remake(run, MAPS, {"Bog": columns(0, 100)})
    drawn = draw_sample(run, extend="kept")
    edit_json(drawn.files["json"], as_version_2)
    assert current_design(open_run(run)) == drawn.design
    again = draw_sample(run, extend="kept", points=300)
    assert json.loads(again.files["json"].read_bytes())["format_version"] == 3
    assert wet_columns(estimate(run, answered(again.files["csv"], TRUTH))) == approx(50)


@pytest.fixture
def old_rows(run):
    """A sample as the first release drew it: by class, and with no map of its strata."""
    drawn = draw_sample(run, points=90, min_per_stratum=30, name="old")
    edit_json(drawn.files["json"], as_first_released)
    (run / "samples" / "old.strata.npz").unlink()
    return answered(drawn.files["csv"], TRUTH)


@pytest.mark.parametrize(("outline", "wet"), [(columns(0, 80, 1), 40), (columns(13, 67), 27)])
def test_a_released_sample_outlasts_an_outline_too(run, old_rows, estimate, outline, wet):
    remake(run, MAPS, {"Bog": outline})
    assert wet_columns(estimate(run, old_rows)) == approx(wet, abs=0.06)


def test_a_released_sample_notices_a_shifted_outline(run, old_rows, estimate):
    remake(run, MAPS, {"Bog": columns(20, 100)})
    with pytest.raises(InputError, match="outside the boundaries"):
        estimate(run, old_rows)


def test_a_released_sample_is_extended_from_the_edition_with_its_map(run, old_rows, estimate):
    edition = shutil.copytree(run, run.with_name("edition"))
    remake(run, MAPS, {"Bog": columns(10, 100)})
    with pytest.raises(InputError, match="the map that it was drawn from"):
        draw_sample(run, extend="old")
    shutil.copytree(edition, run / "editions" / "1")
    drawn = draw_sample(run, extend="old")
    shutil.rmtree(run / "editions")
    assert not coverage_of(drawn.design, choose_map(open_run(run), None, None)).unsampled
    assert wet_columns(estimate(run, answered(drawn.files["csv"], TRUTH))) == approx(50)


@pytest.mark.parametrize(
    ("options", "cause"),
    [("--extend other", "Give one of: kept"), ("--extend kept --name new", "keeps its name")],
)
def test_a_wrong_extension_is_refused(run, cli, options, cause):
    outcome = cli("sample", run, *options.split())
    assert outcome.code == 2 and cause in outcome.err
