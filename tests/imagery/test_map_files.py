"""A map is written a block at a time, and waits on disk until it is whole."""

import tracemalloc
from contextlib import ExitStack
from unittest.mock import Mock

import numpy as np
import pytest
import rasterio
from rasterio.windows import Window

from peatwatch.domain.legend import SIX_CLASSES
from peatwatch.domain.map_layer import LANDCOVER
from peatwatch.imagery import map_files
from peatwatch.imagery.grid import lattice_grid, subgrid
from peatwatch.imagery.map_files import map_writer

GRID = lattice_grid(32637, 10, 45_000, -620_000, 600, 300)
CLASSES = np.random.default_rng(0).integers(1, 7, GRID.shape, np.uint8)


def writer(path):
    return map_writer(path, GRID, LANDCOVER, SIX_CLASSES, {})


def test_blocks_in_any_order_make_the_map_and_the_rest_is_nodata(tmp_path):
    with writer(tmp_path / "maps/a.tif") as blocks:
        for window in (Window(200, 0, 100, 300), Window(0, 0, 200, 300)):
            blocks.write(CLASSES[window.toslices()], 1, window=window)
    with rasterio.open(tmp_path / "maps/a.tif") as file:
        found = file.read(1)
    assert np.array_equal(found[:, :300], CLASSES[:, :300])
    assert (found[:, 300:] == LANDCOVER.nodata).all()
    assert [path.name for path in (tmp_path / "maps").iterdir()] == ["a.tif"]


def test_unfinished_maps_of_many_years_take_no_memory_and_leave_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(map_files, "MemoryFile", in_memory := Mock())
    with pytest.raises(KeyboardInterrupt), ExitStack() as stack:
        tracemalloc.start()
        stack.callback(tracemalloc.stop)
        for year in range(1990, 2020):
            stack.enter_context(writer(tmp_path / f"{year}.tif")).write(CLASSES.copy(), 1)
        assert tracemalloc.get_traced_memory()[0] < 3 * CLASSES.nbytes
        raise KeyboardInterrupt
    assert not in_memory.called
    assert not list(tmp_path.iterdir())


def test_a_small_map_is_cloud_optimised_and_described_like_a_large_one(tmp_path):
    found = []
    for name, grid in {"small": subgrid(GRID, 0, 0, 20, 30), "large": GRID}.items():
        with map_writer(
            tmp_path / f"{name}.tif", grid, LANDCOVER, SIX_CLASSES, {"A": "b"}
        ) as blocks:
            blocks.write(CLASSES[:20, :10], 1, window=Window(0, 0, 10, 20))
        with rasterio.open(tmp_path / f"{name}.tif") as file:
            assert file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
            header = file.tags(), file.colormap(1), file.crs
            found.append((*header, file.descriptions, file.read(1)[:20, :30].tolist()))
    assert found[0] == found[1]
