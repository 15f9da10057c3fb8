import json
from collections import Counter
from dataclasses import replace
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from pytest import approx

from peatwatch.domain.legend import SIX_CLASSES
from peatwatch.errors import InputError, OutputError
from peatwatch.imagery.grid import outline_of, pixels_at
from peatwatch.imagery.run import open_run
from peatwatch.sampling.planning import SampleSize
from peatwatch.sampling.sample import draw_sample, first_design
from peatwatch.sampling.sampled_map import choose_map, class_of
from tests.support.ground import PIXEL_HA
from tests.support.references import array_run, array_truth, grid_of

# Columns of peat, grass, reeds and water, and ten that were not seen.
CODES = np.tile(np.repeat([1, 2, 5, 6, 0], [40, 20, 20, 10, 10]).astype(np.uint8), (50, 1))


@pytest.fixture
def run(tmp_path):
    return array_run(tmp_path / "run", {2023: CODES})


def positions(design):
    return np.array([(point.longitude, point.latitude) for point in design.points]).T


def design_in_blocks(folder, block_edge, points=None, buffer_m=0):
    run = open_run(folder)
    run.site_list[:] = [replace(site, block_edge=block_edge) for site in run.site_list]
    return first_design(choose_map(run, None, None), SampleSize(points=points), buffer_m)[0]


def test_points_lie_in_their_strata_in_every_block(run):
    design = design_in_blocks(run, 32, points=200)
    names = {1: "bare_peat", 2: "grass", 5: "hydrophilic", 6: "water"}
    codes = array_truth({2023: CODES})(*positions(design), 2023)
    assert [names[code] for code in codes] == [
        class_of(p.stratum, SIX_CLASSES) for p in design.points
    ]
    assert len({(p.longitude, p.latitude) for p in design.points}) == 200
    # The columns on either side of the edge between grass and reeds are unsure.
    pixels = {
        "bare_peat": 2000,
        "grass": 950,
        "grass_unsure": 50,
        "hydrophilic": 950,
        "hydrophilic_unsure": 50,
        "water": 500,
    }
    assert {s.stratum: s.area_ha / PIXEL_HA for s in design.strata} == approx(pixels)
    assert len({point.stratum for point in design.points[:20]}) > 2


def test_size_follows_the_precision(tmp_path):
    apart = np.tile(np.repeat([1, 2, 0, 5, 6], [40, 20, 10, 20, 10]).astype(np.uint8), (50, 1))
    run = array_run(tmp_path, {2023: apart})
    # 15 ha wet at 0.8 and 30 ha dry at 0.1: (1.96 x (15 x 0.4 + 30 x 0.3) / 0.75 ha)^2 = 1,537.
    design = draw_sample(run, precision_percent=5).design
    assert len(design.points) == approx(1537, abs=4)
    assert design.planned_half_width_ha == approx(0.75, abs=0.01)


def test_for_a_rare_class_the_size_is_capped_with_a_warning(tmp_path):
    codes = np.ones((60, 60), np.uint8)
    codes[0, :40], codes[1, :3] = 6, 3
    drawn = draw_sample(array_run(tmp_path, {2023: codes}))
    assert Counter(p.stratum for p in drawn.design.points) == {
        "bare_peat": 957, "water": 40, "coniferous": 3,
    }  # fmt: skip
    assert [notice.key for notice in drawn.notices] == ["sampling.fewer_points"]


def test_edge_pixels_are_drawn_by_area_and_placed_inside_the_site(tmp_path):
    codes = np.ones((1500, 2), np.uint8)
    left, bottom, _, top = grid_of(codes).boundingbox
    outline = shapely.box(left, bottom, left + 12, top)  # a fifth of the second column
    design = draw_sample(array_run(tmp_path, {2023: codes}, {"Strip": outline}), points=900).design
    _, columns = pixels_at(grid_of(codes), *positions(design))
    assert columns.mean() == approx(1 / 6, abs=0.035)
    assert gpd.points_from_xy(*positions(design), crs=4326).to_crs(32637).within(outline).all()


def test_a_buffer_reaches_across_blocks(run):
    strata = {s.stratum: s.area_ha for s in design_in_blocks(run, 30, buffer_m=30).strata}
    assert (strata["near_wet"], strata["grass"]) == approx((150 * PIXEL_HA, 850 * PIXEL_HA))


def test_the_three_files_agree_hide_the_class_and_keep_text(tmp_path, cli):
    name = '=Мох & "<Co>"'
    run = array_run(tmp_path, {2023: CODES}, {name: outline_of(grid_of(CODES))})
    result = cli("sample", run, "--points", 40, "--json").json
    files = {suffix: Path(path) for suffix, path in result["files"].items()}
    table, layer = pd.read_csv(files["csv"]), gpd.read_file(files["gpkg"])
    waypoints = gpd.read_file(files["gpx"], layer="waypoints")
    assert (
        ",".join(table)
        == "point_id,site,longitude,latitude,year,baseline_year,class,baseline_class"
    )
    assert table[["baseline_year", "class", "baseline_class"]].isna().all(axis=None)
    assert list(table["point_id"]) == list(layer["point_id"]) == list(waypoints["name"])
    assert list(layer.geometry.x) == list(waypoints.geometry.x) == approx(list(table["longitude"]))
    assert (table["site"][0], layer["site"][0], waypoints["desc"][0]) == (f"'{name}", name, name)
    assert not any(b"hydrophilic" in files[kind].read_bytes() for kind in ("csv", "gpkg", "gpx"))
    assert json.loads(files["json"].read_bytes())["format_version"] == 3


def test_the_default_map_is_that_of_the_headline(tmp_path):
    run = array_run(tmp_path, {2018: np.where(CODES == 2, 5, 1).astype(np.uint8), 2023: CODES})
    change = draw_sample(run, points=40).design
    assert [s.stratum for s in change.strata] == [
        "stayed_dry", "dry_to_hydrophilic", "dry_to_water", "dried",
    ]  # fmt: skip
    assert change.name == "change_2018_2023"
    assert draw_sample(run, points=40, change=False).design.name == "landcover_2023"
    assert draw_sample(run, points=40, year=2018).design.baseline_year is None


def test_the_same_seed_repeats_and_nothing_is_overwritten(run):
    first = draw_sample(run, points=40)
    first.files["csv"].write_text("a day's work")
    again, other = draw_sample(run, points=40), draw_sample(run, points=40, seed=1)
    assert again.design == first.design and again.notices[0].key == "sampling.drawn_before"
    assert other.design.name == "landcover_2023-2"
    assert not {p.point_id for p in other.design.points} & {p.point_id for p in first.design.points}
    (run / "labels").mkdir()
    (run / "labels" / "field.csv").write_text("answers")
    for name in ("LANDCOVER_2023", "field"):
        with pytest.raises(InputError, match="left as they are"):
            draw_sample(run, points=50, name=name)
    assert first.files["csv"].read_text() == "a day's work"


def test_a_failed_write_leaves_no_part_of_a_sample(run, monkeypatch):
    real = Path.open

    def full(path, *arguments, **options):
        if path.suffix == ".gpx":
            raise OSError(28, "No space left on device")
        return real(path, *arguments, **options)

    monkeypatch.setattr(Path, "open", full)
    with pytest.raises(OutputError, match="No space"):
        draw_sample(run, points=40)
    assert not list((run / "samples").iterdir())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--year 2020", "one of: 2023"),
        ("--change", "no change map"),
        ("--points 5", "Give 20 to"),
        ("--points 40 --min-per-stratum 30", "too few for 30"),
        ("--points 50 --precision 5", "not both"),
        ("--precision 0.1", "percent, such as 10"),
        ("--precision nan", "out of range"),
        ("--seed -1", "out of range"),
        ("--name ../up", "cannot name"),
        ("--name training", "reserved"),
    ],
)
def test_bad_options_are_refused(run, cli, options, cause):
    outcome = cli("sample", run, *options.split())
    assert outcome.code == 2 and cause in outcome.err
    assert not (run / "samples").exists()


@pytest.mark.parametrize(
    ("shape", "code", "cause"), [((9, 9), 0, "No part"), ((3, 3), 1, "about 9")]
)
def test_a_map_with_too_little_in_it_is_refused(tmp_path, shape, code, cause):
    with pytest.raises(InputError, match=cause):
        draw_sample(array_run(tmp_path, {2023: np.full(shape, code, np.uint8)}))
