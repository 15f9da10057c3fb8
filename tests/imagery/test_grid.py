"""The lattice arithmetic, by hand and against odc-geo's own."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from peatwatch.imagery.grid import (
    enclosing,
    grid_blocks,
    grid_overlap,
    grid_record,
    grid_slices,
    lattice_grid,
)

PIXELS = st.tuples(*[st.integers(-6, 6)] * 2, *[st.integers(1, 7)] * 2)


def test_a_grid_lies_on_the_lattice_of_its_hemisphere():
    north, south = (lattice_grid(epsg, 20.0, 3, 2, 4, 5) for epsg in (32637, 32719))
    assert tuple(north.boundingbox) == (60, -140, 140, -40)
    assert tuple(south.boundingbox) == (60, 9_999_860, 140, 9_999_960)
    assert grid_overlap(north, south) is None


@pytest.mark.parametrize("size_m", [10.0, 12.3, 30.0])
def test_a_grid_survives_its_stored_form(size_m):
    record = {"epsg": 32719, "resolution_m": size_m, "column": 49_968, "row": 616_801}
    record |= {"width": 3, "height": 2}
    assert grid_record(lattice_grid(**record)) == record


@given(PIXELS, PIXELS)
def test_overlap_and_union_are_those_of_odc_geo(first, second):
    a, b = (lattice_grid(32637, 10.0, *pixels) for pixels in (first, second))
    shared = grid_overlap(a, b)
    assert enclosing([a, b]) == a | b
    if shared is None:
        assert (a & b).is_empty()
    else:
        assert shared == a & b and a[grid_slices(a, shared)] == shared


def test_blocks_cover_a_grid_once():
    blocks = grid_blocks(lattice_grid(32637, 10.0, 0, 0, 5, 3), 2)
    assert [tuple(block.shape) for block in blocks] == [
        (2, 2),
        (2, 2),
        (2, 1),
        (1, 2),
        (1, 2),
        (1, 1),
    ]
