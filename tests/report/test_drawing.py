"""Colours, pictures and the overview."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
import shapely

import peatwatch
from peatwatch.change.layers import MAP_LAYERS
from peatwatch.domain.legend import OUTSIDE, SIX_CLASSES, MapClass
from peatwatch.domain.site import Site
from peatwatch.imagery.grid import on_grid, subgrid
from peatwatch.report import pictures
from peatwatch.report.charts import Axis, stacked_bar
from peatwatch.report.overview import Overview
from tests.support.references import array_run

# Machado, Oliveira and Fernandes (2009), at full severity, for linear RGB; to three decimals.
VISIONS = {
    "normal": np.eye(3),
    "protanopia": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deuteranopia": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritanopia": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}
TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])


def cielab(colour, vision):
    rgb = np.array(list(bytes.fromhex(colour[1:]))) / 255
    linear = np.where(rgb <= 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)
    xyz = TO_XYZ @ (VISIONS[vision] @ linear).clip(0, 1) / TO_XYZ.sum(axis=1)
    x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116)
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])


@pytest.mark.parametrize("vision", VISIONS)
@pytest.mark.parametrize(
    "layer",
    [each for each in MAP_LAYERS if each.classes_in(SIX_CLASSES)],
    ids=lambda layer: layer.name,
)
def test_colours_stay_apart_for_colour_blind_readers(layer, vision):
    seen = [cielab(each.colour, vision) for each in layer.classes_in(SIX_CLASSES)]
    assert min(np.linalg.norm(a - b) for a, b in combinations(seen, 2)) > 15


def test_a_smaller_picture_takes_the_pixels_under_its_centres(demo_run):
    run = peatwatch.open_run(demo_run)
    site, imagery = run.site_list[1], pictures.Imagery(run)
    site = replace(site, grid=subgrid(site.grid, 0, 0, 189, 147))
    whole, third = (np.array(imagery.read(site, 2023, shape)) for shape in ((189, 147), (63, 49)))
    imagery.close()
    assert np.array_equal(third, whole[1::3, 1::3]) and third.std() > 20


def test_a_narrow_site_is_centred_in_a_frame_with_a_true_scale(awkward):
    # 600 x 100 m take 988 x 164.7 of the frame's 1000 x 200 units, so the frame is 607.3 m wide.
    frame = pictures.Frame.of(awkward.site_list[0])
    assert (frame.width, frame.height, frame.fill) == (1000, 200, "0.9880 0.8233")
    assert frame.scale_bar == pictures.ScaleBar(200, 32.93)
    assert set(frame.outline.strip("MZ").split()) == {"6", "994", "18", "182"}


def overview_of(*boxes):
    sites = [on_grid(Site("a", "a", shapely.box(*box), 1.0, {}), 100) for box in boxes]
    overview = Overview(sites)
    for code, site in enumerate(sites, 1):
        overview.add(site, np.full(pictures.picture_shape(site.grid, 50), code, np.uint8))
    return overview


@pytest.mark.parametrize("edge", [36, 180], ids=["between UTM zones", "at the antimeridian"])
def test_neighbours_stay_side_by_side(edge):
    beyond = (edge + 180) % 360 - 180
    overview = overview_of(
        (edge - 0.2, 60, edge - 0.1, 60.05), (beyond + 0.1, 60, beyond + 0.2, 60.05)
    )
    # The sites span 0.4 degrees of 55.8 km, and the drawing is 16% wider.
    assert [mark.x for mark in overview.marks] == pytest.approx([17.7, 82.3], abs=0.1)
    assert overview.codes[overview.height // 2, [177, 500, 823]].tolist() == [1, OUTSIDE, 2]
    assert overview.scale_bar.length_m == 5000
    assert overview.scale_bar.percent == pytest.approx(100 * 5 / (0.4 * 55.76 * 1.16), rel=0.005)


def test_sites_a_continent_apart_are_circles_without_a_scale():
    overview = overview_of((39, 55, 39.1, 55.1), (113, -2.1, 113.1, -2))
    assert [mark.outline for mark in overview.marks] == ["", ""] and overview.scale_bar is None
    assert {line.side for line in overview.graticule()} == {"E", "N"}


def test_many_sites_keep_their_numbers_and_no_number_covers_another():
    spots = np.random.default_rng(0).normal((39, 55), (0.5, 0.2), (120, 2))
    overview = overview_of(*((x, y, x + 0.002, y + 0.002) for x, y in spots))
    labels = overview.labels(range(120))
    assert len(labels) == 120
    # In pixels of the narrowest map, where a digit is about 7 wide and 9 high.
    across, down = 6.4, 6.4 * overview.height / overview.width
    for (i, a), (j, b) in combinations(labels.items(), 2):
        reach = 3.5 * len(f"{i + 1}{j + 1}")
        assert abs(a.x - b.x) * across > reach or abs(a.y - b.y) * down > 9


def test_a_map_of_several_blocks_is_read_under_the_centres_of_its_picture(tmp_path):
    codes = np.random.default_rng(0).integers(1, 7, (600, 1050), np.uint8)
    run = peatwatch.open_run(array_run(tmp_path / "run", {2021: codes}))
    small = pictures.read_map(run, run.site_list[0], 2021, (200, 350))
    assert np.array_equal(small, codes[1::3, 1::3])


def test_bars_are_drawn_to_scale():
    order = [MapClass(code, name, f"#00000{code}") for code, name in enumerate("abcd")]
    bar = stacked_bar({"b": 5, "a": 2, "c": 0, "d": 1}, order, '"')
    for rect in ('#000000" x="0%" width="25%', '#000001" x="25%" width="62.5%', '03" x="87.5%'):
        assert rect in bar
    assert "#000002" not in bar and 'aria-label="&#34;"' in bar
    interval = Axis(-30, 10).interval(-10, -20, 5)
    for shape in ('range" x="25%" width="62.5%', 'cx="50.0%'):
        assert shape in interval
