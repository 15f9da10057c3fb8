"""An assessment outlasts an outline that was saved again, and no larger change."""

import pytest
import shapely

from peatwatch.imagery.grid import subgrid
from peatwatch.imagery.run import open_run
from peatwatch.pipeline.assessing import estimate_so_far
from peatwatch.runs.assessments import points_csv
from peatwatch.sampling.carry_over import carried_over
from peatwatch.sampling.sample import draw_sample
from peatwatch.verify.assessments import check_assessments
from tests.support.references import answered, array_run, array_truth, grid_of, saved, stripes

MAPS = {2018: stripes([2], [60]), 2023: stripes([2, 5, 6], [30, 20, 10])}


def run_within(folder, east_m, maps=MAPS):
    left, bottom, right, top = subgrid(grid_of(MAPS[2023]), 0, 0, 50, 55).boundingbox
    return open_run(
        array_run(folder, maps, {"Bog": shapely.box(left, bottom, right + east_m, top)})
    )


@pytest.fixture(scope="module")
def assessed(tmp_path_factory):
    run = run_within(tmp_path_factory.mktemp("first"), 0)
    rows = answered(draw_sample(run.folder, points=60).files["csv"], array_truth(MAPS))
    return estimate_so_far(run.folder, saved(run.folder / "answers.csv", rows)), run


def differences(run, record):
    vars(run)["assessments"] = [record]
    (run.folder / "assessed_points.csv").write_bytes(points_csv([record]))
    return [str(notice) for notice in check_assessments(run)]


@pytest.mark.parametrize("east_m", [0.004, 1, -1])
def test_a_move_of_a_metre_keeps_the_figures_and_they_verify(assessed, tmp_path, east_m):
    record, run = assessed[0], run_within(tmp_path, east_m)
    carried = carried_over(*assessed, run)
    assert carried["maps_checksum"] == run.maps_checksum(2023, 2018) != record["maps_checksum"]
    assert carried["wet"] == record["wet"] and differences(run, carried) == []
    carried["carried_areas"][0]["area_ha"] += 1
    assert "more than a sliver" in differences(run, carried)[0]


def test_a_larger_move_or_another_class_does_not(assessed, tmp_path):
    assert carried_over(*assessed, run_within(tmp_path / "wider", 3)) is None
    other = MAPS[2023].copy()
    other[3, 3] = 1
    assert carried_over(*assessed, run_within(tmp_path / "other", 1, MAPS | {2023: other})) is None
