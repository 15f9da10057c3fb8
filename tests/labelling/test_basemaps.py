"""Each source shows simulated ground of four colours that meet at a known place."""

import numpy as np
import pytest
import rasterio
from affine import Affine
from pyproj import Transformer
from rasterio.enums import ColorInterp

from peatwatch.errors import ImageryError, InputError
from peatwatch.imagery.grid import lattice_grid
from peatwatch.labelling.basemaps import open_basemaps
from tests.labelling.service import COLOURS, EAST, NORTH, painted

# The colours meet 30 m from its west edge, and 20 m from its north edge.
GRID = lattice_grid(32637, 10, column=53_600, row=-616_800, width=11, height=11)


def shown(imagery, year=2023):
    (basemap,) = open_basemaps(imagery, [GRID])
    try:
        return basemap.picture(GRID, year)
    finally:
        basemap.close()


def assert_is_in_place(rgba, colours=COLOURS, margin_m=2):
    per_m = rgba.shape[1] / 110
    for south, east in np.ndindex(2, 2):
        row, column = 20 + margin_m * (2 * south - 1), 30 + margin_m * (2 * east - 1)
        found = rgba[:, round(row * per_m), round(column * per_m)]
        assert found.tolist() == pytest.approx([*colours[south, east], 255], abs=12)


def placed(crs, step, turn=0):
    x, y = Transformer.from_crs(32637, crs, always_xy=True).transform(EAST, NORTH)
    around = Affine.rotation(turn) @ Affine.scale(step, -step) @ Affine.translation(-128, -128)
    return Affine.translation(x, y) @ around


def write(path, bands, crs=32637, transform=None, **options):
    shape = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    place = {"crs": crs and f"EPSG:{crs}", "transform": transform or placed(32637, 0.5)}
    return rasterio.open(path, "w", dtype=bands.dtype, **shape, **place, **options)


@pytest.mark.parametrize(
    ("name", "crs", "step", "turn"),
    [("a.tif", 4326, 6e-6, 0), ("снимок.tif", 28407, 0.5, 0), ("a.png", 3035, 0.5, 140)],
)
def test_a_file_in_any_projection_is_put_on_the_points_grid(tmp_path, name, crs, step, turn):
    transform = placed(crs, step, turn)
    bands = np.moveaxis(painted(crs, transform), -1, 0)
    with write(tmp_path / name, bands, crs, transform) as file:
        file.write(bands)
    rgba = shown(tmp_path / name)
    assert_is_in_place(rgba)
    assert rgba[3, -1, -1] == 0, "the file ends before the far corner"


def test_sixteen_bits_are_stretched_in_the_files_own_band_order_without_its_gaps(tmp_path):
    red, green, blue = np.moveaxis(painted(32637, placed(32637, 0.5)), -1, 0).astype(np.uint16)
    bands = 500 + 10 * np.stack([blue, green, red, red])
    bands[:, 200:] = 65_535
    with write(tmp_path / "a.tif", bands, nodata=65_535) as file:
        file.colorinterp = [ColorInterp[name] for name in ("blue", "green", "red", "undefined")]
        file.write(bands)
    rgba = shown(tmp_path / "a.tif")
    assert_is_in_place(rgba, COLOURS // 200 * 255)
    assert rgba[3, round(70 * rgba.shape[1] / 110), 100] == 0


def test_a_palette_gives_its_colours(tmp_path):
    codes = np.kron([[[0, 1], [2, 3]]], np.ones((128, 128))).astype(np.uint8)
    with write(tmp_path / "a.tif", codes) as file:
        file.write(codes)
        file.write_colormap(1, dict(enumerate(map(tuple, COLOURS.reshape(4, 3)))))
    assert_is_in_place(shown(f"2018={tmp_path / 'a.tif'}"))


def test_a_file_that_cannot_be_shown_is_refused_with_the_cause(tmp_path):
    bands = np.ones((1, 8, 8), np.uint8)
    write(tmp_path / "far.tif", bands, crs=32633).close()
    write(tmp_path / "nowhere.tif", bands, crs=None).close()
    (tmp_path / "text.tif").write_text("no raster")
    causes = {"far": "none of", "nowhere": "no coordinate", "text": "damaged", "absent": "no file"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            open_basemaps(tmp_path / f"{name}.tif", [GRID])


@pytest.mark.parametrize(
    "address",
    [
        "/SECRET/{year}/{z}/{x}/{y}",
        "/%7Byear%7D/%7BZ%7D/%7BX%7D/%7BY%7D?key=SECRET",
        "/SECRET/wmts/{year}/{z}/{x}/{y}",
        "/wms?key=SECRET&time={year}",
        "/wms?key=SECRET&crs=CRS:84&time={year}",
        "/wms?key=SECRET&layers=ortho&crs=EPSG:4326&request=GetCapabilities&time={year}",
        "/wms?key=SECRET&LAYERS=ortho&version=1.1.1&srs=EPSG:4326&bbox=0,0,1,1&time={year}",
    ],
)
def test_a_service_is_asked_for_the_points_ground_and_year(service, address):
    assert_is_in_place(shown(service.url + address, 2018))
    assert "2018" in service.asked[-1]
    assert ("TRANSPARENT=TRUE" in service.asked[-1]) == address.startswith("/wms")


@pytest.mark.parametrize(
    ("address", "error", "cause"),
    [
        ("/WRONG/{z}/{x}/{y}", ImageryError, "127.0.0.1 cannot be read: HTTP 403"),
        ("/SECRET/none/{z}/{x}/{y}", ImageryError, "address of --imagery may be wrong"),
        ("/SECRET/proxy/{z}/{x}/{y}", ImageryError, "HTTP 407 .* or give --imagery a file.$"),
        ("/wms?key=SECRET&layers=roads", ImageryError, "LayerNotDefined"),
        ("/wms?key=SECRET&offer=ortho,roads", InputError, "ortho, roads. Add LAYERS="),
        ("/wms?key=SECRET&layers=ortho&crs=EPSG:0", InputError, "unknown coordinate system"),
        ("/SECRET/20/0/0", InputError, "is no WMS"),
        ("/SECRET/{z}/{x}", InputError, "must hold"),
        ("/SECRET/{z}/{x}/{y}?key={apikey}", InputError, "write their values"),
        ("/SECRET/{z}/{x}/{y", InputError, "close each"),
    ],
)
def test_a_fault_names_its_cause_and_never_the_key(service, address, error, cause):
    with pytest.raises(error, match=cause) as raised:
        shown(service.url + address)
    assert not {"SECRET", "WRONG"} & set(str(raised.value).replace("/", " ").split())
    assert "key=" not in str(raised.value)
