"""The writers on a disk that fills."""

import errno
import gc

import numpy as np
import pytest
import shapely

from peatwatch.errors import ImageryError, InputError, OutputError
from peatwatch.files.storing import writing
from peatwatch.files.tables.writer import Sheet, write_workbook
from peatwatch.files.vectors.writer import write_layer
from tests.support.disk import room_for

pytestmark = pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EDQUOT, errno.EFBIG])
def test_a_full_disk_is_named_whatever_error_it_led_to(code):
    with pytest.raises(OutputError, match=r"^a.tif cannot be written: the disk is full"), writing():
        raise ImageryError("A tile was lost.") from OSError(code, "No room", "a.tif")


def test_another_error_stays_as_it_is():
    with pytest.raises(InputError), writing():
        raise InputError("It cannot be read.") from OSError(errno.ENOENT, "No such file")


def test_a_workbook_that_does_not_fit_leaves_the_earlier_one(tmp_path):
    (path := tmp_path / "a.xlsx").write_text("earlier")
    sheets = [Sheet(name, ["n"], [[n] for n in range(500)]) for name in "ab"]
    with room_for(2000):
        with pytest.raises(OutputError, match="the disk is full"):
            write_workbook(path, sheets)
        gc.collect()
    assert [each.read_text() for each in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.parametrize("count", [0, 300])
def test_a_geopackage_is_never_cut_short_without_an_error(tmp_path, count):
    shapes = shapely.to_wkb(shapely.points(np.arange(count) / 10, 55))
    options = {"driver": "GPKG", "layer": "a", "crs": "EPSG:4326", "geometry_type": "Point"}
    write_layer(str(tmp_path / "whole.gpkg"), shapes, [], [], **options)
    size = (tmp_path / "whole.gpkg").stat().st_size
    for room in range(size - 4096, 0, -12_288):
        with pytest.raises(OSError, match="too large"), room_for(room):
            write_layer(str(tmp_path / f"{room}.gpkg"), shapes, [], [], **options)
